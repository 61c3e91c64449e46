"""When compiled loops repay the second that a process waits for Numba.

Work is counted in draws or products. A process goes on in NumPy until what it has done, with what
it is asked to do next, would have saved that second; so it never loses much more than that.
"""

from __future__ import annotations

import sys

# Below this, a job takes milliseconds either way.
_LEAST = 10**7
# NumPy's twins take about a second longer than the loops over this much.
_BREAK_EVEN = 2 * 10**8
_LOOPS = "resample_accessor.kernels.compiled"
_done = 0.0


def repays(work: float) -> bool:
    """Whether a job of this much work should use the compiled loops."""
    return work >= _LEAST and (_LOOPS in sys.modules or _done + work >= _BREAK_EVEN)


def note_done(work: float) -> None:
    """Count a finished job towards the wait."""
    global _done
    _done += work if work >= _LEAST else 0

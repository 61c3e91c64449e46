"""Process-wide limits on threads and memory, and the progress bar's switch."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from typing import Any

from resample_accessor.errors import ResampleError, check_count, show

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


@dataclass(frozen=True)
class Options:
    """The settings in force for one job."""

    workers: int
    max_memory: int
    progress: bool

    def refuse_over(self, size: float, what: str, remedy: str) -> None:
        """Raise before a result of `size` bytes is allocated, if it is over the limit."""
        if size > self.max_memory:
            raise ResampleError(
                f"{what} would take {_spell(size)}, and max_memory is {_spell(self.max_memory)}. "
                f"{remedy}, or raise the limit with set_options(max_memory=...)."
            )


def _spell(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def _parse_size(size: int | str) -> int:
    if not isinstance(size, str):
        return check_count("max_memory", size, 1)
    match = re.fullmatch(r"(\d+\.?\d*) *([kmgt]?)(i?)b?", size.strip().lower())
    if not match:
        raise ResampleError(f"max_memory must be bytes or text such as '4GB'; got {show(size)}.")
    base = 1024 if match[3] else 1000
    return check_count("max_memory", int(float(match[1]) * base ** _UNITS[match[2]]), 1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_current = Options(workers=_cores(), max_memory=4 * 10**9, progress=True)


def current() -> Options:
    """The settings in force now."""
    return _current


class set_options:
    """Set limits for the process, or for the length of a ``with`` block.

    No option changes which replicates are drawn.

    Parameters
    ----------
    workers : int, optional
        Threads for built-in statistics. At first, the cores that the process may use.
    max_memory : int or str, optional
        Bytes, or text such as "500MB". A larger cube is refused, and batches of replicates are
        sized to a small part of it. At first, 4 GB.
    progress : bool, optional
        Whether work of over two seconds shows a bar in a terminal or notebook. At first, True.

    Examples
    --------
    >>> with ra.set_options(workers=1, max_memory="200MB"):
    ...     cube = ra.datasets.sawyer().resample_se.bootstrap(500, rng=1).mean()
    >>> cube.shape
    (501,)
    """

    def __init__(
        self,
        *,
        workers: int | None = None,
        max_memory: int | str | None = None,
        progress: bool | None = None,
    ) -> None:
        global _current
        changes: dict[str, Any] = {}
        if workers is not None:
            changes["workers"] = check_count("workers", workers, 1)
        if max_memory is not None:
            changes["max_memory"] = _parse_size(max_memory)
        if progress is not None:
            changes["progress"] = bool(progress)
        self._previous, _current = _current, replace(_current, **changes)

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        global _current
        _current = self._previous

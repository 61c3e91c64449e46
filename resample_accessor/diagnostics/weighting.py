"""Steps that adjust the weights, where they cannot do what was asked."""

from __future__ import annotations

from resample_accessor.errors import ReplicateWarning, plural, warn


def adjustment_failed(aim: str, failures: int, size: int, reason: str) -> None:
    """An adjustment of the weights has no solution in some replicates."""
    if failures:
        warn(
            ReplicateWarning,
            f"{aim} in {plural(failures, 'replicate')} of {size:,}, which will be NaN: {reason}.",
        )

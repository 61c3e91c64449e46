"""Tables whose tests cannot be made."""

from __future__ import annotations

from resample_accessor.errors import ReplicateWarning, plural, warn


def tables_not_tested(count: int) -> None:
    """Rao and Scott's test needs a two-way table of positive shares that vary."""
    if count:
        warn(
            ReplicateWarning,
            f"The test is NaN for {plural(count, 'table')}, with a single row or column, a "
            "negative share, or shares that no replicate moves. Use wider groups, or other keys.",
        )

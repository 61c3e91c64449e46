"""Designs that do not describe their sample, or leave part of it no variance."""

from __future__ import annotations

from resample_accessor.errors import DesignWarning, plural, warn


def groups_in_one_unit(count: int, example: str | None) -> None:
    """Their replicates cannot show any error. `example` names one, if there are groups."""
    where = "" if example is None else f" in {plural(count, 'group')}, such as {example},"
    warn(
        DesignWarning,
        f"The values{where} all lie in one sampling unit (or one half of a stratum, or lonely "
        "strata), so the standard error is 0 or nearly, and says nothing. Use wider groups "
        "or subsets, or suppress them.",
    )

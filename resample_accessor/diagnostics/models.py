"""Coefficients and curves that the rows of a group or replicate do not determine."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from resample_accessor.errors import (
    DataWarning,
    DesignWarning,
    ReplicateWarning,
    listing,
    plural,
    show,
    warn,
)
from resample_accessor.kernels.arrays import Array


class Failure(NamedTuple):
    """Values that are NaN for one cause."""

    names: Sequence[str]
    cause: str
    where: Array  # (replicates, fits), the estimate first


def fits_not_determined(failures: Sequence[Failure], what: str) -> None:
    """The reducers cannot know the cause, and are silent where the estimate itself is NaN."""
    said = []
    for names, cause, where in failures:
        estimates = int(where[0].sum())
        replicates = int((where[1:] & ~where[0]).any(axis=1).sum())
        places = [
            plural(n, noun) for n, noun in ((estimates, what), (replicates, "replicate")) if n
        ]
        verb = "is" if len(names) == 1 else "are"
        said.append(f"In {' and '.join(places)}, {listing(names)} {verb} NaN: {cause}.")
    if said:
        warn(ReplicateWarning, " ".join(said))


def times_after_follow_up(name: object, at: Array, last: float) -> None:
    """Nothing is known of survival after the last time, unless everyone had the event by then."""
    if (late := at[at > last]).size:
        warn(
            DataWarning,
            f"at has {listing(late)}, but {show(name)} ends at {last:g}, so the curve is only "
            "carried forward from there. Check the units, or ask for earlier times.",
        )


def levels_in_one_unit(levels: Mapping[str, Iterable[Any]]) -> None:
    """`levels` has those of each factor that lie in one unit."""
    if levels:
        named = "; ".join(f"{show(code)} at {listing(each)}" for code, each in levels.items())
        warn(
            DesignWarning,
            f"Some levels lie in one sampling unit ({named}), so the standard errors of their "
            "coefficients are too small. Merge those levels, or use only the other terms.",
        )

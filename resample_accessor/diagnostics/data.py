"""Data that may not have been read as they were meant."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from resample_accessor.errors import DataWarning, listing, plural, show, warn
from resample_accessor.kernels.arrays import Array

# Dask's operations after which the order of the rows may differ from one reading to the next.
_SHUFFLES = ("Shuffle", "Rearrange", "Merge", "Join", "SetIndex", "SortValues", "DropDuplicates")


def empty_rows(count: int) -> None:
    """Rows that hold nothing are no units."""
    warn(
        DataWarning,
        f"Left out {plural(count, 'row')} with no values at all. To do that yourself: "
        ".dropna(how='all').",
    )


def numbers_held_as_text(names: Sequence[Hashable]) -> None:
    """With no column named, these would vanish from the result."""
    if names:
        warn(
            DataWarning,
            f"Left out {listing(names)}, which look like numbers but are text. Name one to "
            "see how to read it, or name the columns that you want.",
        )


def near_twin_labels(name: Hashable, labels: Iterable[Any]) -> None:
    """Labels that differ only by case or spaces were probably meant as one."""
    first: dict[str, str] = {}
    for label in labels:
        if not isinstance(label, str):
            continue
        twin = first.setdefault(" ".join(label.casefold().split()), label)
        if twin != label:
            warn(
                DataWarning,
                f"{show(name)} has labels that differ only by case or spaces, such as "
                f"{listing([twin, label])}, and they are kept apart. If they are the same, use "
                ".str.strip().str.lower(); for spaces within a label, add .str.split().str.join(' "
                "').",
            )
            return


def unsorted_times(name: Hashable, backwards: Array) -> None:
    """Blocks follow the rows. `backwards` marks the steps within a series that go back in time."""
    if backwards.any():
        warn(
            DataWarning,
            f"{'The time index' if name is None else show(name)} is not sorted, and blocks follow "
            "the order of the rows. Sort it first, or give each series as a stratum.",
        )


def shuffled_partitions(operations: Iterable[str]) -> None:
    """Rows that draw by position must come in the same order at each reading."""
    if any(word in operation for operation in operations for word in _SHUFFLES):
        warn(
            DataWarning,
            "Rows draw by their position, and this frame comes from a shuffle, which may "
            "order them anew for each statistic. Each cube is sound, but they may not "
            "combine: write the frame to Parquet, or .persist() it.",
        )


def rows_kept_for_a_gap(
    query: str, count: int, columns: Sequence[str], without: str, including: str
) -> None:
    """In pandas ``x != 9`` is true where x is missing. R, SQL and most people leave those out."""
    warn(
        DataWarning,
        f"The query {query!r} keeps {plural(count, 'row')} only because {listing(columns)} is "
        f"missing there. To leave them out, write {without!r}; to keep them, {including!r}.",
    )


def periods_held_as_text(name: Hashable, as_they_occur: list[str]) -> None:
    """Blocks of clusters follow their labels, and text sorts "10/1" before "2/1"."""
    iso_dates = all(re.fullmatch(r"\d{4}\D\d\d(\D\d\d)*", label) for label in as_they_occur)
    if not iso_dates and as_they_occur != sorted(as_they_occur):
        warn(
            DataWarning,
            f"Blocks follow the order of the labels of {show(name)}, which are text, and sort as "
            f"{listing(sorted(as_they_occur), 4)}. Convert them with pd.to_datetime, or to ordered "
            "categories.",
        )

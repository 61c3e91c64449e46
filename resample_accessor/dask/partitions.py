"""Running a function on each partition, and matching rows to a small table."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from dask.base import compute
from dask.delayed import delayed

from resample_accessor.errors import ResampleError, unknown
from resample_accessor.kernels.arrays import Array

# The column that holds the conditions of `where`.
MASK = "<mask>"
COUNT = "<count>"


def check_columns(frame: Any, keys: Any) -> list[Hashable]:
    """A name or list of names, as a list of the frame's columns."""
    names = [] if keys is None else keys if isinstance(keys, list) else [keys]
    for name in names:
        if not isinstance(name, str | int | tuple):
            raise ResampleError(
                "On a Dask DataFrame a key must be a column's name. Add it with .assign() first."
            )
        if name not in frame.columns:
            raise unknown("column", name, [column for column in frame.columns if column != MASK])
    return names


def map_reduce(
    frame: Any,
    columns: Iterable[Hashable],
    work: Callable[[pd.DataFrame, int], Any],
    merge: Callable[[list[Any]], Any],
) -> Any:
    """Merge ``work(partition, its number)`` in order, reading only these columns."""
    shared = delayed(work, traverse=False)  # One copy in the graph, not one for each partition.
    parts = frame[list(dict.fromkeys(columns))].to_delayed()
    results = [delayed(_call)(shared, part, number) for number, part in enumerate(parts)]
    while True:
        results = [delayed(merge)(results[at : at + 8]) for at in range(0, len(results), 8)]
        if len(results) == 1:
            return compute(results[0])[0]


def _call(work: Callable[[pd.DataFrame, int], Any], part: pd.DataFrame, number: int) -> Any:
    return work(part, number)


def stack(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables end to end."""
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def distinct(table: pd.DataFrame, keys: Sequence[Hashable]) -> tuple[pd.DataFrame, Array]:
    """The combinations of the keys in the order of first appearance, and each row's among them."""
    codes = np.zeros(len(table), np.intp)
    for key in keys:
        own, levels = pd.factorize(table[key], use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + own)[0]
    first = np.full(codes.max(initial=-1) + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return table[list(keys)].take(first).reset_index(drop=True), codes


def locate(part: pd.DataFrame, known: pd.DataFrame) -> Array:
    """The row of a table of distinct keys that each row of a partition has."""
    keys = list(known.columns)
    seen, codes = distinct(part, keys)
    positions = distinct(stack([known, seen]), keys)[1][len(known) :]
    if (positions >= len(known)).any():
        raise ResampleError(
            "The Dask DataFrame gave other rows on a second reading. Make it reproducible, or "
            ".persist() it."
        )
    return positions.take(codes)

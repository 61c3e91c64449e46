"""Running a function on each partition, and matching rows to a small table."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from dask.base import compute
from dask.delayed import delayed
from pandas.api import types

from resample_accessor.errors import ResampleError, unknown
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.keys import Column
from resample_accessor.sources.sampling import amounts, counts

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
            if name == frame.index.name:
                raise ResampleError(
                    f"{name!r} is the index. On a Dask DataFrame, make it a column: .reset_index()."
                )
            raise unknown("column", name, [column for column in frame.columns if column != MASK])
    return names


def partitions(frame: Any, columns: Iterable[Hashable]) -> list[Any]:
    """The partitions of these columns. Dask may cut the rows differently for other columns."""
    return list(frame[list(dict.fromkeys(columns))].to_delayed())


def map_reduce(
    parts: Sequence[Any],
    work: Callable[[pd.DataFrame, int], Any],
    merge: Callable[[list[Any]], Any],
) -> Any:
    """Merge ``work(partition, its number)`` over the partitions, in order."""
    shared = delayed(work, traverse=False)  # One copy in the graph, not one for each partition.
    results = [delayed(_call)(shared, part, number) for number, part in enumerate(parts)]
    while True:
        results = [delayed(merge)(results[at : at + 8]) for at in range(0, len(results), 8)]
        if len(results) == 1:
            return compute(results[0])[0]


def _call(work: Callable[[pd.DataFrame, int], Any], part: pd.DataFrame, number: int) -> Any:
    return work(part, number)


def read_weights(
    part: pd.DataFrame, name: Hashable | None, frequency: Hashable | None = None
) -> Array | None:
    """A partition's sampling weights times its frequencies, checked; None if it has neither."""
    weights = None if name is None else amounts(Column(name, part[name], None), "weights")
    if frequency is None:
        return weights
    return counts(Column(frequency, part[frequency], None)) * (1.0 if weights is None else weights)


def stack(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables end to end. Categories that differ between them are joined, as Dask joins them."""
    tables = [table for table in tables if len(table)] or tables[:1]
    joined = pd.concat(tables, ignore_index=True)
    for name in joined.columns:
        parts = [table[name] for table in tables]
        if joined[name].dtype != "category" and all(part.dtype == "category" for part in parts):
            joined[name] = types.union_categoricals(parts)
    return joined


def distinct(table: pd.DataFrame, keys: Sequence[Hashable]) -> tuple[pd.DataFrame, Array]:
    """The combinations of the keys in the order of first appearance, and each row's among them."""
    codes = np.zeros(len(table), np.intp)
    for key in keys:
        own, levels = pd.factorize(table[key], use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + own)[0]
    first = np.full(codes.max(initial=-1) + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return table[list(keys)].take(first).reset_index(drop=True), codes


def require_same_rows(same: bool) -> None:
    """Raise if two readings of the frame disagreed."""
    if not same:
        raise ResampleError(
            "The Dask DataFrame gave other rows on a second reading. Make it reproducible, or "
            ".persist() it."
        )


def locate(part: pd.DataFrame, known: pd.DataFrame) -> Array:
    """The row of a table of distinct keys that each row of a partition has."""
    keys = list(known.columns)
    seen, codes = distinct(part, keys)
    positions = distinct(stack([known, seen]), keys)[1][len(known) :]
    require_same_rows(bool((positions < len(known)).all()))
    return positions.take(codes)

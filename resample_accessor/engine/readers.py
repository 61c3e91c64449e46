"""How a statistic gets its inputs from a source, be it the data or a simulation of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import ROW, Field, Source
from resample_accessor.sources.frames import UNNAMED
from resample_accessor.sources.keys import Column, Key, combine, encode, read_columns, restrict
from resample_accessor.sources.labels import plain_labels


class Reader(NamedTuple):
    """The columns that are needed, and the function from a source and rows to the inputs."""

    names: Sequence[Hashable]
    read: Callable[[Source, Array | None], list[Field]]
    extra: Array | None = None  # one more input, a number for each of the original rows


def joint(*names: Hashable) -> Reader:
    """Each column is one input."""
    return Reader(names, lambda source, rows: [source.field(name, rows) for name in names])


def side_by_side(names: Sequence[Hashable]) -> Reader:
    """The columns are one input, along `variable`."""

    def read(source: Source, rows: Array | None) -> list[Field]:
        table = np.stack([source.field(name, rows).variable.data for name in names]).T
        labels = plain_labels(pd.Index(names, dtype=object, tupleize_cols=False))
        name = " or ".join(
            str(name) for name, column in zip(names, table.T, strict=True) if np.isinf(column).any()
        )
        return [
            Field(name, xr.Variable((ROW, "variable"), table), {"variable": ("variable", labels)})
        ]

    return Reader(names, read)


def dimension_name(key: Key) -> str:
    """What the dimension of a key's levels is called."""
    return "level" if key.name == UNNAMED else str(key.name)


def level_numbers(source: Source, key: Any, rows: Array | None = None) -> tuple[Reader, Key]:
    """Each row's level of a key as a number (NaN if missing or not in `rows`), and the levels."""
    if source.has(key) and source.is_field(key):
        return _levels_of_a_field(source.loaded(), key)
    keys = [encode(column) for column in read_columns(source, key, "level")]
    known = np.logical_and.reduce([each.codes >= 0 for each in keys])
    known = np.flatnonzero(known) if rows is None else rows[known[rows]]
    if not len(known):
        raise ResampleError(
            f"{listing(each.name for each in keys)} is missing in every row. Choose another key."
        )
    levels = combine([restrict(each, known) for each in keys])
    numbers = np.full(source.n_rows, np.nan)
    numbers[known] = levels.codes
    used = [each.used for each in keys if each.used is not None]
    return Reader(used, lambda source, rows: [], numbers), levels


def _levels_of_a_field(source: Source, name: Hashable) -> tuple[Reader, Key]:
    values = source.values(name)
    levels = encode(Column(name, pd.Series(values.ravel()), name))
    numbers = np.where(levels.codes < 0, np.nan, levels.codes).reshape(values.shape)
    coded = source.rebuilt(np.arange(source.n_rows), {name: numbers}, [name])
    return Reader([name], lambda source, rows: [coded.field(name, rows)]), levels

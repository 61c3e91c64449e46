"""How a statistic gets its inputs from a source, be it the data or a simulation of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.cube.recipe import check_names
from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import ROW, Field, Source
from resample_accessor.sources.frames import UNNAMED
from resample_accessor.sources.keys import Column, Key, combine, encode, read_columns, restrict
from resample_accessor.sources.labels import plain_labels
from resample_accessor.sources.samplers import refuse_infinite


class Reader(NamedTuple):
    """The columns that are needed, and the function from a source and rows to the inputs."""

    names: Sequence[Hashable]
    read: Callable[[Source, Array | None], list[Field]]
    extra: Array | None = None  # one more input, a number for each of the original rows
    plain: bool = False  # the inputs are the named columns themselves


def joint(*names: Hashable) -> Reader:
    """Each column is one input."""
    return Reader(
        names, lambda source, rows: [source.field(name, rows) for name in names], plain=True
    )


def side_by_side(names: Sequence[Hashable]) -> Reader:
    """The columns are one input, along `variable`."""

    def read(source: Source, rows: Array | None) -> list[Field]:
        table = np.stack([source.field(name, rows).variable.data for name in names]).T
        labels = column_labels(names)
        name = " or ".join(
            str(name) for name, column in zip(names, table.T, strict=True) if np.isinf(column).any()
        )
        return [
            Field(name, xr.Variable((ROW, "variable"), table), {"variable": ("variable", labels)})
        ]

    return Reader(names, read)


def in_pairs(pairs: Sequence[tuple[Hashable, Hashable]]) -> Reader:
    """The first and the second columns of the pairs are one input each, along `variable`."""
    names = list(dict.fromkeys(name for pair in pairs for name in pair))

    def read(source: Source, rows: Array | None) -> list[Field]:
        fields = {name: source.field(name, rows) for name in names}
        sizes = {ROW: len(fields[names[0]].variable), **cell_sizes(list(fields.values()))}
        check_names([*sizes, "variable"])
        coords = {key: coord for field in fields.values() for key, coord in field.coords.items()}
        sides = [
            [fields[name].variable.set_dims(sizes) for name in side]
            for side in zip(*pairs, strict=True)
        ]
        stacked = [
            xr.Variable.concat(side, "variable").transpose(..., "variable") for side in sides
        ]
        return [Field(" or ".join(map(str, names)), each, coords) for each in stacked]

    return Reader(names, read)


def column_labels(names: Sequence[Hashable]) -> Array:
    """Columns' names as the labels of `variable`."""
    return plain_labels(pd.Index(names, dtype=object, tupleize_cols=_are_tuples(names)))


def _are_tuples(names: Sequence[Hashable]) -> bool:
    return len({len(name) if isinstance(name, tuple) else 0 for name in names}) == 1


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


def read(
    reader: Reader, source: Source, rows: Array | None, origin: Array | None = None
) -> list[Field]:
    """A reader's inputs. In a simulated source, `origin` is the row that each came from."""
    fields = reader.read(source, rows)
    if reader.extra is None:
        return fields
    extra = reader.extra if origin is None else reader.extra[origin]
    return [*fields, Field("key", xr.Variable(ROW, extra if rows is None else extra[rows]))]


def cell_sizes(fields: Sequence[Field]) -> dict[Hashable, int]:
    """The dimensions of the fields besides the rows."""
    sizes = {
        dim: size for field in fields for dim, size in field.variable.sizes.items() if dim != ROW
    }
    if empty := [dim for dim, size in sizes.items() if not size]:
        raise ResampleError(f"The dimension {listing(empty)} has length 0. Check the selection.")
    return sizes


def as_columns(fields: Sequence[Field], sizes: Mapping[Hashable, int]) -> list[Array]:
    """Each field as (rows, cells), or (rows, 1) if it is the same in all."""
    columns = []
    for field in fields:
        if field.variable.ndim > 1:
            field = field._replace(
                variable=field.variable.set_dims({ROW: len(field.variable), **sizes})
            )
        columns.append(field.table())
        refuse_infinite(field.name, columns[-1])
    return columns

"""A table of counts or shares by several keys, from the counts of their combinations."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.analyses.summaries import (
    check_calendar_totals,
    held_fixed,
    levels_of,
    proportion,
)
from resample_accessor.cube.recipe import RESERVED, check_names
from resample_accessor.engine.evaluate import evaluate
from resample_accessor.engine.job import Job
from resample_accessor.engine.lone_units import is_flat
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import ResampleError, check_choice, is_number, listing
from resample_accessor.kernels.arrays import Array, compact
from resample_accessor.options import current
from resample_accessor.sources.base import Source
from resample_accessor.sources.domains import ALL, margin_labels
from resample_accessor.sources.labels import plain_labels
from resample_accessor.statistics.moments import LevelCounts

# The working dimension for the combinations of the keys.
_CELL = "<cell>"


class Cells(NamedTuple):
    """A table's keys, the combinations of them that occur, and the reader of each row's."""

    keys: list[Any]
    n_index: int  # how many of the keys, from the first, label the table's rows
    levels: pd.MultiIndex
    reader: Reader

    @classmethod
    def read(cls, job: Job, index: Any, columns: Any, what: str) -> Cells:
        """Read and check the keys."""
        first, second = (_as_keys(job.source, side) for side in (index, columns))
        if not first or not second:
            raise ResampleError(f"{what} needs two keys, as in {what}('sex', 'region').")
        reader, joint = levels_of(job, first + second, what)
        assert isinstance(joint.levels, pd.MultiIndex)
        if len(set(joint.levels.names)) < joint.levels.nlevels:
            raise ResampleError(
                f"{what} needs keys with different names; got {listing(joint.levels.names)}. For "
                "one key use value_counts(). A Series takes another name with .rename()."
            )
        return cls(first + second, len(first), joint.levels, reader)


def _as_keys(source: Source, side: Any) -> list[Any]:
    if not isinstance(side, list):
        return [] if side is None else [side]
    are_values = len(side) == source.n_rows > 0 and not all(
        np.ndim(key) or callable(key) or source.has(key) for key in side
    )
    return [pd.Index(side)] if are_values else side


def crosstab(job: Job, index: Any, columns: Any, normalize: Any, margins: bool) -> xr.DataArray:
    """The weight in each cell of a table, or its share. Margins are sums of the cells."""
    cells = Cells.read(job, index, columns, "crosstab")
    dims, summed = [str(name) for name in cells.levels.names], _denominator(normalize, cells)
    over = dims[summed]
    outputs = {_CELL: np.arange(len(cells.levels))}
    listed = evaluate(job, LevelCounts(len(cells.levels)), cells.reader, outputs=outputs)
    check_names([*(set(listed.coords) - RESERVED), *dims])
    with_all = [dim for dim in dims if margins and (dim not in over or over == dims)]
    table = _as_grid(listed, cells.levels, with_all)
    if not over:
        check_calendar_totals(job)
        return held_fixed(table.rename("count"))
    totals = table.isel({dim: slice(-1) for dim in with_all if dim in over}).sum(over, skipna=False)
    shares = table / totals.where(totals != 0)
    _check_for_lone_units(job, shares, cells.keys, summed)
    return held_fixed(shares.rename("proportion"))


def _denominator(normalize: Any, cells: Cells) -> slice:
    """The keys over which the shares add up to 1."""
    if isinstance(normalize, bool | np.bool_):
        return slice(None if normalize else 0)
    if is_number(normalize):  # an axis, as pandas allows
        normalize = {0: "index", 1: "columns"}.get(normalize, normalize)
    choices = {
        "all": slice(None),
        "index": slice(cells.n_index, None),
        "columns": slice(cells.n_index),
    }
    check_choice("normalize", normalize, choices)
    return choices[normalize]


def _as_grid(listed: xr.DataArray, cells: pd.MultiIndex, with_all: Sequence[str]) -> xr.DataArray:
    """Give each key a dimension, of the levels that have weight."""
    values = listed.to_numpy()
    filled = np.flatnonzero(np.nan_to_num(values).reshape(-1, len(cells)).any(axis=0))
    if not len(filled):
        raise ResampleError(
            f"No row that has weight has all of {listing(cells.names)}. Check where() and the keys."
        )
    places: list[Any] = [...]
    labels: dict[Hashable, Array] = {}
    for name, levels, codes in zip(map(str, cells.names), cells.levels, cells.codes, strict=True):
        seen, place = compact(np.asarray(codes, np.intp)[filled], len(levels))
        places.append(place)
        labels[name] = (
            np.array([*margin_labels(name, levels.take(seen)), ALL])
            if name in with_all
            else plain_labels(levels.take(seen))
        )
    shape = (*values.shape[:-1], *map(len, labels.values()))
    current().refuse_over(8.0 * math.prod(shape), "The table's cube", "Use keys with fewer levels")
    grid = np.zeros(shape)
    grid[tuple(places)] = values[..., filled]
    for axis, dim in enumerate(labels, values.ndim - 1):
        if dim in with_all:
            np.moveaxis(grid, axis, 0)[-1] = grid.sum(axis=axis)
    coords: dict[Hashable, Any] = {**listed.drop_vars(_CELL).coords, **labels}
    return xr.DataArray(grid, coords, (*listed.dims[:-1], *labels))


def _check_for_lone_units(job: Job, shares: xr.DataArray, keys: list[Any], summed: slice) -> None:
    """Shares within one sampling unit show no error. If some may be, let `proportion` tell."""
    values = shares.to_numpy()
    hidden = job.plan.estimate is not None  # Calibration moves even those a little.
    if len(values) < 2 or not (hidden or (is_flat(values) & (values[0] > 0)).any()):
        return
    groups = list(keys)
    del groups[summed]
    if groups:
        job = job.groupby(groups, flat=False, dropna=True)
    proportion(job, keys[summed], skipna=True)

"""Run the tests that look at all of a cube's cells together, and permutation tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import checks, many, shuffles, tables
from resample_accessor.cube.intervals import Interval
from resample_accessor.cube.measures import over_cells, over_shuffles
from resample_accessor.cube.reading import Structure
from resample_accessor.cube.tables import MATRIX, RESULT, TEST
from resample_accessor.cube.variance import Replicates
from resample_accessor.errors import (
    ResampleError,
    is_number,
    listing,
)
from resample_accessor.kernels.arrays import Array


def held_together(cube: Any, structure: Structure, interval: Interval, skipna: bool) -> Interval:
    """The interval at the level that each cell needs, if all are to hold at the level asked for."""
    alpha = _rotations(cube, structure, interval, skipna).alpha(interval.level)
    return replace(interval, level=1 - alpha)


def adjusted(
    result: Any,
    adjust: str | None,
    cube: Any,
    structure: Structure,
    interval: Interval,
    skipna: bool,
) -> Any:
    """A cube's results, of which the last is a p value, with that adjusted."""
    if adjust is None:
        return result
    if adjust != "max-t":
        return _adjusted_by_number(result, adjust)
    _refuse_more_cells(cube, result)
    return _with_p(result, _rotations(cube, structure, interval, skipna).adjusted)


def _with_p(result: Any, adjust: Callable[[Array], Array]) -> Any:
    """A test's results, with its p values adjusted over all cells of all variables."""
    values = many.flatten(result).copy()
    values[:, -1] = adjust(values[:, -1])
    return many.unflatten(result, values)


def _adjusted_by_number(result: Any, method: str) -> Any:
    """A test's results, adjusted for the number of tests. A symmetric matrix holds each twice."""
    result, adjust = result.compute(), partial(many.adjusted, method=method)
    if not _is_symmetric(result):
        return _with_p(result, adjust)
    matrix = result.transpose(..., *MATRIX, RESULT).copy()
    t, _, p = np.moveaxis(matrix.data[..., -len(TEST) :], -1, 0)
    row, column = np.indices(p.shape[-2:])
    # A correlation's diagonal is no test: its t is infinite, or 0 among shuffles.
    tested = (row < column) | ((row == column) & np.isfinite(t) & (t != 0))
    p[tested] = adjust(p[tested])
    p[...] = np.where(row > column, p.swapaxes(-1, -2), p)
    return matrix.transpose(*result.dims)


def _is_symmetric(result: Any) -> bool:
    if not isinstance(result, xr.DataArray) or not set(MATRIX) <= set(result.indexes):
        return False
    rows, columns = (result.indexes[dim] for dim in MATRIX)
    p = result.isel({RESULT: -1}).transpose(..., *MATRIX).to_numpy()
    return bool(rows.equals(columns) and np.allclose(p, p.swapaxes(-1, -2), equal_nan=True))


def _refuse_more_cells(cube: Any, result: Any) -> None:
    """Refuse a null that makes several tests of one cell."""
    if extra := set(result.dims) - {*cube.dims, RESULT}:
        raise ResampleError(
            f"null adds the dimension {listing(extra)}, and 'max-t' tests each cell once. Select "
            "one null, or use adjust='holm'."
        )


def _rotations(cube: Any, structure: Structure, interval: Interval, skipna: bool) -> many.Rotations:
    """The joint law of all cells."""
    axes = min(structure.recipe.replicates, many.MOST_AXES)
    checks.check_joint(cube, axes)
    function = partial(_quietly, partial(many.directions, center=interval.center))
    directions = over_cells([cube], structure, function, skipna, new={RESULT: axes})
    return many.Rotations(many.flatten(directions), structure.recipe.df, len(interval.sides) == 2)


def _quietly(function: Callable[[Replicates], Array], replicates: Replicates) -> Array:
    """For a second pass over cells, of whose failures the other pass warns."""
    result = function(replicates)
    replicates.notes.clear()
    return result


def check_permutation_test(null: Any, **unused: Any) -> None:
    """Refuse the options of a test that have no meaning for shuffles."""
    if not is_number(null) or null != 0:
        raise ResampleError(
            "A permutation tests only that the key does not matter, so leave null out. To test a "
            "shift, subtract it from that group's values first."
        )
    if given := [name for name, value in unused.items() if value is not None]:
        raise ResampleError(f"A permutation test does not use {given[0]}. Leave it out.")


def permutation_test(
    cube: Any, structure: Structure, sides: list[int], adjust: str | None, skipna: bool
) -> xr.Dataset:
    """Each cell's place among its shuffles."""
    function, recipe = partial(shuffles.test, sides=sides), structure.recipe
    result = over_shuffles(cube, structure, function, skipna, len(TEST))
    if adjust == "max-t":
        checks.check_joint(cube, recipe.size)
        function = partial(_quietly, shuffles.compact_scores)
        scores = many.flatten(over_shuffles(cube, structure, function, skipna, recipe.size))
        step = partial(shuffles.max_t, scores=scores, sides=sides, exact=not recipe.random)
        result = _with_p(result, step)
    elif adjust is not None:
        result = _adjusted_by_number(result, adjust)
    return tables.as_dataset(result, TEST)

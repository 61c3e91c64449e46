"""The reducers that draw conclusions: intervals, tests and tables."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.cube import checks, inference
from resample_accessor.cube.intervals import ALTERNATIVES, Interval, degrees_of_freedom
from resample_accessor.cube.measures import over_cells
from resample_accessor.cube.reading import read_cube
from resample_accessor.cube.tables import RESULT, along_variable, as_dataset, as_table
from resample_accessor.cube.variance import Replicates
from resample_accessor.errors import ResampleError, check_choice, check_range, is_number, show
from resample_accessor.kernels.arrays import Array


def ci(
    data: Any,
    level: float,
    method: str | None,
    *,
    corrected: bool = False,
    df: float | None = None,
    alternative: str = "two-sided",
    se: Any = None,
    center: str | None = None,
    skipna: bool = False,
) -> Any:
    """The ends of an interval, along `bound`."""
    cube, structure = read_cube(data)
    checks.check_center(structure.recipe, center)
    interval = Interval.request(
        structure.recipe,
        level,
        method,
        corrected=corrected,
        df=df,
        alternative=alternative,
        center=center,
    )
    if corrected:
        checks.check_bias(structure.recipe, None)
    cubes = [cube, *_standard_errors(cube, interval, se)]
    result = over_cells(cubes, structure, interval.bounds, skipna, new={"bound": 2})
    result = result.assign_coords(bound=np.array(["lower", "upper"]))
    return result.assign_attrs(method=interval.method, level=interval.level)


def test(
    data: Any,
    null: float | xr.DataArray,
    *,
    corrected: bool,
    df: float | None,
    alternative: str,
    center: str | None,
    skipna: bool,
) -> xr.Dataset:
    """A t test in each cell."""
    cube, structure = read_cube(data)
    checks.check_center(structure.recipe, center)
    check_choice("alternative", alternative, ALTERNATIVES)
    if corrected:
        checks.check_bias(structure.recipe, None)
    freedom = degrees_of_freedom(structure.recipe, df)
    function = partial(
        inference.t_test,
        df=freedom,
        corrected=corrected,
        alternative=alternative,
        center=center,
    )
    result = over_cells([_less(cube, null)], structure, function, skipna, new={RESULT: 3})
    return as_dataset(result, ["tvalue", "df", "pvalue"])


def wald(
    data: Any,
    dim: Hashable,
    *,
    null: float | str | xr.DataArray,
    adjust: bool,
    df: float | None,
    center: str | None,
    skipna: bool,
) -> xr.Dataset:
    """A joint test along a dimension."""
    cube, structure = read_cube(data)
    checks.check_center(structure.recipe, center)
    equal = isinstance(null, str) and null == "equal"
    checks.check_dim(cube, dim, 1 + equal)
    checks.check_matrix(cube, dim)
    departures = cube.diff(dim) if equal else _less(cube, null)
    freedom = degrees_of_freedom(structure.recipe, df)
    function = partial(inference.wald_test, df=freedom, adjust=adjust, center=center)
    result = over_cells([departures], structure, function, skipna, [dim], {RESULT: 4})
    return as_dataset(result, ["fvalue", "df_num", "df", "pvalue"])


def summary(
    data: Any,
    level: float,
    method: str | None,
    *,
    df: float | None,
    se: Any,
    center: str | None,
    skipna: bool,
) -> pd.DataFrame:
    """A table with a row for each cell."""
    cube, structure = read_cube(data)
    checks.check_center(structure.recipe, center)
    interval = Interval.request(structure.recipe, level, method, df=df, center=center)
    columns = ["estimate", "se", *["bias"] * structure.recipe.bias, "lower", "upper"]
    cubes = [cube, *_standard_errors(cube, interval, se)]
    result = over_cells(
        cubes, structure, partial(_summary, interval), skipna, new={RESULT: len(columns)}
    )
    table = as_table(result, columns)
    table.attrs = {"method": interval.method, "level": interval.level}
    return table


def pool(
    data: Any,
    dim: Hashable,
    *,
    level: float,
    sampling_variance: str,
    df: float | None,
    center: str | None,
    skipna: bool,
) -> pd.DataFrame:
    """Rubin's rules along a dimension."""
    cube, structure = read_cube(data)
    checks.check_center(structure.recipe, center)
    check_choice("sampling_variance", sampling_variance, ("mean", "first"))
    if isinstance(cube, xr.Dataset) and dim == "variable" and dim not in cube.dims:
        cube = along_variable(cube)
    checks.check_dim(cube, dim, 2)
    function = partial(
        inference.rubins_rules,
        df=degrees_of_freedom(structure.recipe, df),
        level=check_range("level", level, 0, 1),
        first=sampling_variance == "first",
        center=center,
    )
    result = over_cells([cube], structure, function, skipna, [dim], {RESULT: 5})
    return as_table(result, ["estimate", "se", "lower", "upper", "df"])


def _summary(interval: Interval, replicates: Replicates, errors: Array | None = None) -> Array:
    columns = [replicates.estimate, np.sqrt(replicates.variance(interval.center))]
    columns += [replicates.bias()] if replicates.recipe.bias else []
    return np.column_stack([*columns, interval.bounds(replicates, errors)])


def _standard_errors(cube: Any, interval: Interval, se: Any) -> list[Any]:
    if (se is None) == (interval.method == "studentized"):
        raise ResampleError(
            "method='studentized' and se=, a cube of each resample's standard error, go together."
        )
    if se is None:
        return []
    if (
        not isinstance(se, xr.DataArray | xr.Dataset)
        or read_cube(se)[0]["recipe"] != cube["recipe"]
    ):
        raise ResampleError(
            "se must be a cube from the same Resampler, such as resampler.std() / n**0.5."
        )
    return [_matched(cube, read_cube(se)[0], "se")]


def _matched(cube: Any, other: Any, what: str) -> Any:
    """The other object in the cube's order, if it has all the cube's labels."""
    for dim in set(other.indexes) & set(cube.indexes):
        if not cube.indexes[dim].isin(other.indexes[dim]).all():
            raise ResampleError(
                f"{what} lacks some of the cube's labels along {show(dim)}. Select those it has."
            )
    for dim in (set(other.dims) & set(cube.dims)) - set(other.indexes):
        if other.sizes[dim] != cube.sizes[dim]:
            raise ResampleError(
                f"{what} has {other.sizes[dim]} values along {show(dim)}, and the cube "
                f"{cube.sizes[dim]}."
            )
    return other.reindex_like(cube)


def _less(cube: Any, null: Any) -> Any:
    if isinstance(null, xr.DataArray):
        return cube - _matched(cube, null, "null")
    if not is_number(null) or not np.isfinite(null):
        raise ResampleError(
            f"null must be a number or a DataArray (or, for wald, 'equal'); got {show(null)}."
        )
    return cube - null

"""The reducers that draw conclusions: intervals, tests and tables."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.cube import checks, comparisons, inference, many, tables
from resample_accessor.cube.intervals import Interval, sides_of
from resample_accessor.cube.margins import refuse_margin
from resample_accessor.cube.matching import by_cell, cell_dims, given_df, labelled
from resample_accessor.cube.measures import over_cells
from resample_accessor.cube.reading import Structure, read_cube
from resample_accessor.cube.tables import RESULT, TEST
from resample_accessor.cube.variance import Replicates
from resample_accessor.errors import (
    ResampleError,
    check_choice,
    check_range,
    is_number,
    show,
)
from resample_accessor.kernels.arrays import Array


def ci(
    data: Any,
    level: float,
    method: str | None,
    *,
    corrected: bool = False,
    df: Any = None,
    alternative: str = "two-sided",
    simultaneous: bool = False,
    se: Any = None,
    center: str | None = None,
    skipna: bool = False,
) -> Any:
    """The ends of an interval, along `bound`."""
    cube, structure = read_cube(data)
    interval = Interval(
        _method(structure, method, simultaneous), level, corrected, alternative, center
    )
    inputs = _inputs(cube, structure, interval, df, se)
    if simultaneous:
        interval = comparisons.held_together(cube, structure, interval, skipna)
    result = over_cells([cube], structure, interval.bounds, skipna, new={"bound": 2}, **inputs)
    result = result.assign_coords(bound=np.array(["lower", "upper"]))
    each = {"level_of_each": interval.level} if simultaneous else {}
    return result.assign_attrs(method=interval.method, level=float(level), **each)


def test(
    data: Any,
    null: Any,
    *,
    method: str | None,
    adjust: str | None,
    corrected: bool,
    df: Any,
    alternative: str,
    se: Any,
    center: str | None,
    skipna: bool,
) -> xr.Dataset:
    """A test in each cell."""
    cube, structure = read_cube(data)
    if adjust is not None:
        check_choice("adjust", adjust, many.ADJUSTMENTS)
    if structure.recipe.plan == "permutation":
        unused = {"method": method, "corrected": corrected or None, "df": df, "se": se}
        comparisons.check_permutation_test(null, center=center, **unused)
        return comparisons.permutation_test(cube, structure, sides_of(alternative), adjust, skipna)
    method = "t" if method is None else method
    interval = Interval(method, corrected=corrected, alternative=alternative, center=center)
    inputs = _inputs(cube, structure, interval, df, se)
    null = _null(cube, null)
    if "replicate" in null.dims:
        cube, null = cube - null, 0.0
    result = over_cells(
        [cube], structure, interval.test, skipna, new={RESULT: len(TEST)}, null=null, **inputs
    )
    result = comparisons.adjusted(result, adjust, cube, structure, interval, skipna)
    return tables.as_dataset(result, TEST)


def wald(
    data: Any,
    dim: Hashable,
    *,
    null: Any,
    adjust: bool,
    df: Any,
    center: str | None,
    skipna: bool,
) -> xr.Dataset:
    """A joint test along a dimension."""
    cube, structure = read_cube(data)
    checks.check_center(structure.recipe, center)
    equal = isinstance(null, str) and null == "equal"
    if checks.check_dim(cube, dim, 1 + equal) > 2:  # One group may be set against the whole.
        refuse_margin(cube, dim, "wald")
    checks.check_matrix(cube, dim)
    departures = cube.diff(dim) if equal else cube - _null(cube, null)
    df = given_df(cube, df)
    if dim in getattr(df, "dims", ()):
        df = df.min(dim, skipna=False)
    function = partial(inference.wald_test, adjust=adjust, center=center)
    result = over_cells([departures], structure, function, skipna, [dim], {RESULT: 4}, df=df)
    return tables.as_dataset(result, ["fvalue", "df_num", "df", "pvalue"])


def summary(
    data: Any,
    level: float,
    method: str | None,
    *,
    null: Any = None,
    adjust: str | None = None,
    simultaneous: bool = False,
    transform: Callable[[Any], Any] | None = None,
    df: Any = None,
    se: Any = None,
    center: str | None = None,
    skipna: bool = False,
) -> pd.DataFrame:
    """A table with a row for each cell."""
    cube, structure = read_cube(data)
    cube = tables.without_stale_counts(cube)
    interval = Interval(_method(structure, method, simultaneous), level, center=center)
    inputs = _inputs(cube, structure, interval, df, se)
    if adjust is not None:
        check_choice("adjust", adjust, many.ADJUSTMENTS)
        if null is None:
            raise ResampleError("adjust is for p values. Pass null= too, as in null=0.")
    if simultaneous:
        interval = comparisons.held_together(cube, structure, interval, skipna)
    columns = ["estimate", "se", *["bias"] * structure.recipe.bias, "lower", "upper"]
    if null is not None:
        inputs["null"], columns = _null(cube, null), columns + TEST
        if "replicate" in inputs["null"].dims:
            raise ResampleError("null is itself a cube. Subtract it, and pass null=0.")
    function = partial(_summary, interval)
    result = over_cells([cube], structure, function, skipna, new={RESULT: len(columns)}, **inputs)
    result = comparisons.adjusted(result, adjust, cube, structure, interval, skipna)
    table = tables.as_table(result, columns)
    table = table if transform is None else tables.transformed(table, transform)
    table.attrs = {"method": interval.method, "level": float(level)}
    return table


def pool(
    data: Any,
    dim: Hashable,
    *,
    level: float,
    sampling_variance: str,
    df: Any,
    center: str | None,
    skipna: bool,
) -> pd.DataFrame:
    """Rubin's rules along a dimension."""
    cube, structure = read_cube(data)
    cube = tables.without_stale_counts(cube)
    checks.check_center(structure.recipe, center)
    check_choice("sampling_variance", sampling_variance, ("mean", "first"))
    if isinstance(cube, xr.Dataset) and dim == "variable" and dim not in cube.dims:
        cube = tables.along_variable(cube)
    checks.check_dim(cube, dim, 2)
    refuse_margin(cube, dim, "pool")
    function = partial(
        inference.rubins_rules,
        level=check_range("level", level, 0, 1),
        first=sampling_variance == "first",
        center=center,
    )
    df = given_df(cube, df)
    result = over_cells([cube], structure, function, skipna, [dim], {RESULT: 5}, df=df)
    return tables.as_table(result, ["estimate", "se", "lower", "upper", "df"])


def _summary(
    interval: Interval,
    replicates: Replicates,
    null: Array | None = None,
    df: Array | None = None,
    errors: Array | None = None,
) -> Array:
    columns = [replicates.estimate, np.sqrt(replicates.variance(interval.center))]
    columns += [replicates.bias()] if replicates.recipe.bias else []
    method = interval.fit(replicates, df, errors)
    columns.append(interval.bounds_of(replicates, method))
    columns += [] if null is None else [interval.test_of(replicates, method, null)]
    return np.column_stack(columns)


def _method(structure: Structure, method: str | None, simultaneous: bool) -> str:
    """The default is t for simultaneous intervals, whose tails may lie beyond every replicate."""
    if method is not None:
        return method
    return "t" if simultaneous else structure.recipe.interval


def _inputs(
    cube: Any, structure: Structure, interval: Interval, df: Any, se: Any
) -> dict[str, Any]:
    """Check a request, and line up what its functions take besides the cube."""
    checks.refuse_shuffles(structure.recipe)
    checks.check_center(structure.recipe, interval.center)
    interval.check(structure.recipe, has_df=df is not None)
    if interval.corrected:
        checks.check_bias(structure.recipe, None)
    if (se is None) == (interval.method == "studentized"):
        raise ResampleError(
            "method='studentized' and se=, a cube of each resample's standard error, go together."
        )
    errors = None if se is None else checks.cube_like(cube, se, "se", "resampler.std() / n**0.5")
    return {"df": given_df(cube, df), "errors": errors}


def _null(cube: Any, null: Any) -> Any:
    """The null values as an array in the cube's order."""
    null = labelled(null, cell_dims(cube), "null")
    if isinstance(null, xr.DataArray | xr.Dataset):
        return by_cell(cube, null, "null")
    if not is_number(null) or not np.isfinite(null):
        raise ResampleError(
            f"null must be a number or a DataArray (or, for wald, 'equal'); got {show(null)}."
        )
    return xr.DataArray(float(null))

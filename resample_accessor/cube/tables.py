"""Reduced cubes as DataFrames, one row for each cell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.errors import ResampleError, show

# The working dimension along which a function's several results lie.
RESULT = "<result>"
TEST = ["tvalue", "df", "pvalue"]
# The dimensions of a matrix of correlations or covariances.
MATRIX = ("variable", "variable_2")
_NEVER_GROUPS = {"variable", "statistic", "term", "quantile"}


def as_table(result: Any, columns: Sequence[str]) -> pd.DataFrame:
    """A column for each position of RESULT, then the groups' counts."""
    if isinstance(result, xr.Dataset):
        return _stack({name: as_table(array, columns) for name, array in result.compute().items()})
    result = result.transpose(..., RESULT)
    dims = result.dims[:-1]
    if not dims:
        index = pd.Index([0 if result.name is None else result.name], tupleize_cols=False)
    elif len(dims) == 1:
        index = result.get_index(dims[0])
    else:
        index = pd.MultiIndex.from_product([result.get_index(dim) for dim in dims], names=dims)
    table = pd.DataFrame(result.to_numpy().reshape(-1, len(columns)), index, list(columns))
    sizes = {dim: result.sizes[dim] for dim in dims}
    for name in ("n_rows", "n_units"):
        # Arithmetic between groups drops the counts that differ; one left alone means nothing.
        if {name, "n_rows"} <= set(result.coords):
            table[name] = result[name].variable.set_dims(sizes).to_numpy().ravel()
    return table


def transformed(table: pd.DataFrame, transform: Callable[[Any], Any]) -> pd.DataFrame:
    """A summary with its estimate and ends on another scale, where `se` and `bias` do not hold."""
    if not callable(transform):
        raise ResampleError(f"transform must be a function, such as np.exp; got {show(transform)}.")
    values = table[["lower", "estimate", "upper"]].to_numpy()
    try:
        mapped = np.asarray(transform(values.copy()), float)
    except TypeError:  # A function of one number, such as math.exp.
        mapped = np.vectorize(transform, otypes=[float])(values)
    if mapped.shape != values.shape:
        raise ResampleError("transform must give one number for each number, as np.exp does.")
    slopes = np.diff(mapped) * np.diff(values)
    if (slopes[:, 0] * slopes[:, 1] < 0).any():
        raise ResampleError(
            "transform rises and falls within an interval, so the ends would not bound it. Apply "
            "it to the cube instead, and then call summary()."
        )
    lower, estimate, upper = np.where(mapped[:, :1] > mapped[:, 2:], mapped[:, ::-1], mapped).T
    kept = table.drop(columns=["se", "bias"], errors="ignore")
    return kept.assign(estimate=estimate, lower=lower, upper=upper)


def without_stale_counts(cube: Any) -> Any:
    """The cube, less counts that ``concat`` may have taken from the first of its pieces alone.

    It puts its new dimension ahead of `replicate`, where no statistic puts one.
    """
    if "n_rows" not in cube.coords:
        return cube
    arrays = cube.values() if isinstance(cube, xr.Dataset) else [cube]
    joined = {dim for array in arrays for dim in array.dims[: array.dims.index("replicate")]}
    stale = joined - set(cube["n_rows"].dims) - _NEVER_GROUPS
    return cube.drop_vars(["n_rows", "n_units"], errors="ignore") if stale else cube


def _stack(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    """One table with `variable` as its first level; variables may differ in their dimensions."""
    levels = list(
        dict.fromkeys(n for table in tables.values() for n in table.index.names if n is not None)
    )
    keys = [
        table.index.to_frame(index=False).reindex(columns=levels).assign(**{RESULT: name})
        for name, table in tables.items()
    ]
    index = pd.concat(keys).set_index([RESULT, *levels]).index
    stacked: pd.DataFrame = pd.concat(tables.values(), ignore_index=True).set_axis(index)
    return stacked.rename_axis(["data_variable" if "variable" in levels else "variable", *levels])


def _refuse_clash(result: Any, names: Sequence[str]) -> None:
    for name in names:
        if name in result.dims or name in result.coords:
            raise ResampleError(
                f"The result needs the name {name!r}, which the cube uses. Rename that: "
                f".rename({name}=...)."
            )


def along_variable(dataset: xr.Dataset) -> xr.DataArray:
    """A Dataset's variables along a new dimension `variable`."""
    _refuse_clash(dataset, ["variable"])
    return dataset.to_dataarray()


def without_attrs(result: Any) -> Any:
    """A result that is not in the data's units, such as a test."""
    result = result.copy(deep=False)
    for each in [result, *(result.values() if isinstance(result, xr.Dataset) else ())]:
        each.attrs = {}
    return result


def as_dataset(result: Any, names: Sequence[str]) -> xr.Dataset:
    """A variable for each position of RESULT."""
    if isinstance(result, xr.Dataset):
        result = along_variable(result)
    _refuse_clash(result, names)
    result = without_attrs(result)
    return xr.Dataset({name: result.isel({RESULT: i}) for i, name in enumerate(names)})

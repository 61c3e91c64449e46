"""Line up an argument with a cube's cells by their labels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.errors import ResampleError, check_range, listing, show
from resample_accessor.sources.labels import plain_labels


def labelled(values: Any, dims: list[Hashable], what: str) -> Any:
    """A Series or mapping as a DataArray with a cube's kind of labels; anything else as it is.

    An index without a name is taken to run along the only one of `dims`.
    """
    if isinstance(values, Mapping) and not isinstance(values, xr.Dataset):
        values = pd.Series(values)
    if not isinstance(values, pd.Series):
        return values
    names = list(values.index.names)
    if len(names) == len(dims) == 1:
        names = dims if names == [None] else names
    if None in names:
        raise ResampleError(
            f"{what} does not say which dimension its labels belong to. Give a Series whose index "
            f"is named after the cube's dimensions: {listing(dims)}."
        )
    if values.index.has_duplicates:
        repeated = listing(values.index[values.index.duplicated()])
        raise ResampleError(f"{what} repeats the labels {repeated}. Give one value for each.")
    levels = [plain_labels(values.index.get_level_values(i)) for i in range(len(names))]
    index = pd.MultiIndex.from_arrays(levels, names=names)
    return xr.DataArray.from_series(values.set_axis(index))


def matched(cube: Any, other: Any, what: str) -> Any:
    """The other object in the cube's order, if it has all the cube's labels."""
    for dim in set(other.indexes) & set(cube.indexes):
        if not other.indexes[dim].is_unique and not other.indexes[dim].equals(cube.indexes[dim]):
            raise ResampleError(f"{what} repeats labels along {show(dim)}. Give each once.")
        if len(lacking := cube.indexes[dim][~cube.indexes[dim].isin(other.indexes[dim])]):
            raise ResampleError(
                f"{what} lacks some of the cube's labels along {show(dim)}: {listing(lacking)}. "
                "Select those it has."
            )
    for dim in (set(other.dims) & set(cube.dims)) - (set(other.indexes) & set(cube.indexes)):
        if other.sizes[dim] != cube.sizes[dim]:
            raise ResampleError(
                f"{what} has {other.sizes[dim]} values along {show(dim)}, and the cube "
                f"{cube.sizes[dim]}."
            )
    return other.reindex_like(cube)


def cell_dims(cube: Any) -> list[Hashable]:
    """The cube's dimensions besides `replicate`."""
    return [dim for dim in cube.dims if dim != "replicate"]


def by_cell(cube: Any, values: Any, what: str) -> Any:
    """Labelled numbers in the cube's order, less any dimension from which it has picked a label."""
    if isinstance(values, xr.Dataset):
        values = _variables_like(cube, values, what)
    elif isinstance(cube, xr.Dataset) and "variable" in {*values.dims} - {*cube.dims}:
        values = _variables_like(cube, values.to_dataset("variable"), what)
    for dim in set(values.indexes) & set(cube.coords) - set(cube.dims):
        if cube[dim].ndim == 0:
            values = matched(cube[dim].expand_dims(dim), values, what).squeeze(dim)
    return matched(cube, values.reset_coords(drop=True), what)


def _variables_like(cube: Any, values: xr.Dataset, what: str) -> Any:
    names = list(cube) if isinstance(cube, xr.Dataset) else [cube.name]
    if lacking := [name for name in names if name not in values]:
        raise ResampleError(f"{what} has no variable {listing(lacking)}. Give a DataArray.")
    return values[names if isinstance(cube, xr.Dataset) else cube.name]


def given_df(cube: Any, df: Any) -> Any:
    """The user's degrees of freedom: None, a number, or an array over some of the cube's cells."""
    df = labelled(df, cell_dims(cube), "df")
    if df is None:
        return None
    if not isinstance(df, xr.DataArray | xr.Dataset):
        if np.ndim(df):
            raise ResampleError(
                "df is matched to the cells by label. Give a number, a Series, or a DataArray "
                "such as resampler.domain_df()."
            )
        return check_range("df", df, 0, np.inf, "(]")
    df = by_cell(cube, df, "df")
    if extra := set(df.dims) - set(cell_dims(cube)):
        raise ResampleError(
            f"df has the dimension {listing(extra)}, which the cube's cells lack. Select one "
            "label, or take the least along it with .min()."
        )
    for array in df.values() if isinstance(df, xr.Dataset) else [df]:
        if array.dtype.kind not in "iuf" or (array < 0).any():
            raise ResampleError("df must hold numbers that are 0 or more.")
    return df

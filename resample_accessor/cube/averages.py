"""A weighted mean of a cube's cells, which is itself a cube."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import checks
from resample_accessor.cube.margins import refuse_margin
from resample_accessor.cube.matching import by_cell, labelled
from resample_accessor.cube.reading import read_cube
from resample_accessor.errors import ResampleError, listing, show


def average(data: Any, dim: Hashable, weights: Any) -> Any:
    """The mean along `dim` in every row; NaN wherever one of its terms is."""
    cube = read_cube(data)[0]
    checks.check_dim(cube, dim)
    refuse_margin(cube, dim, "average")
    if weights is None:
        return cube.mean(dim, skipna=False, keep_attrs=True)
    shares = _shares(cube, dim, weights)
    with xr.set_options(keep_attrs=True):
        mean = (cube * shares).sum(dim, skipna=False)
    mean = mean.rename(cube.name) if isinstance(cube, xr.DataArray) else mean
    return mean.transpose(*(each for each in cube.dims if each != dim), ...)


def _shares(cube: Any, dim: Hashable, weights: Any) -> xr.DataArray:
    """The weights in the cube's order, adding up to 1."""
    weights = labelled(weights, [dim], "weights")
    if not isinstance(weights, xr.DataArray):
        if np.ndim(weights) != 1:
            raise ResampleError(
                f"weights must give a number for each label of {show(dim)}, as a dict, Series or "
                f"DataArray; got {show(weights)}."
            )
        weights = xr.DataArray(np.asarray(weights), dims=[dim])
    _check_labels(cube, dim, weights)
    if "replicate" in weights.dims:
        weights = checks.cube_like(cube, weights, "weights", "resampler.proportion(key)")
    else:
        weights = by_cell(cube, weights, "weights")
        _check_values(weights, dim)
    shares: xr.DataArray = weights / weights.sum(dim, skipna=False)
    shares.attrs = {}
    return shares.reset_coords(drop=True)


def _check_labels(cube: Any, dim: Hashable, weights: xr.DataArray) -> None:
    if dim not in weights.dims:
        raise ResampleError(
            f"weights run along {listing(weights.dims) or 'no dimension'}, not {show(dim)}. Name "
            f"their dimension or index {show(dim)}."
        )
    if dim not in weights.indexes:
        return
    ours, theirs = cube.get_index(dim), weights.indexes[dim]
    faults = {
        "Only the weights have": theirs[~theirs.isin(ours)],
        "Only the cube has": ours[~ours.isin(theirs)],
        "The cube repeats": ours[ours.duplicated()],
    }
    if said := [f"{fault} {listing(labels)}." for fault, labels in faults.items() if len(labels)]:
        raise ResampleError(
            f"The labels along {show(dim)} must match exactly. {' '.join(said)} Mend the labels, "
            "or select the same ones from both."
        )


def _check_values(weights: xr.DataArray, dim: Hashable) -> None:
    usable = weights.dtype.kind in "biuf" and (np.isfinite(weights) & (weights >= 0)).all()
    if not usable or not (weights.sum([dim]) > 0).all():
        raise ResampleError(
            "weights must be finite numbers, none negative and not all 0. For a contrast, use "
            "arithmetic on the cube."
        )

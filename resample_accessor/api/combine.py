"""Cubes of independent samples, as one."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from resample_accessor.cube.combined import combine_cubes
from resample_accessor.errors import ResampleError


def combine(cubes: Mapping[Any, Any], dim: Hashable = "sample") -> Any:
    """Join the cubes of independent samples along a new dimension, whatever their plans.

    Use it for two years of a survey, for countries, or for separate runs of a simulation. Their
    variances add in any arithmetic across the new dimension, and the degrees of freedom are Welch
    and Satterthwaite's. Cubes of one Resampler are not independent, and need no joining.

    Parameters
    ----------
    cubes : dict
        From each sample's label to its cube. They must have the same dimensions; a label that one
        lacks is NaN there.
    dim : hashable
        The new dimension.

    Returns
    -------
    cube
        Each sample's replicates in turn, with the others at their estimates. The coordinate
        `replicate_of` names the sample. It has t intervals, but none from quantiles.

    Examples
    --------
    >>> arms = ra.datasets.leukemia().groupby("arm")["weeks"]
    >>> both = ra.combine({arm: weeks.resample_se.jackknife().mean() for arm, weeks in arms}, "arm")
    >>> both.diff("arm").squeeze().resample_se.test().to_pandas().round(3).to_dict()
    {'tvalue': 3.243, 'df': 34.242, 'pvalue': 0.003}
    """
    is_cube = isinstance(cubes, Mapping) and [
        isinstance(c, xr.DataArray | xr.Dataset) for c in cubes.values()
    ]
    if not is_cube or not all(is_cube) or not isinstance(dim, str):
        raise ResampleError(
            "combine takes a dict of cubes and a dimension's name, as in ra.combine({2019: first, "
            "2020: second}, 'year')."
        )
    return combine_cubes(cubes, dim)

"""Keep a margin out of the reducers that take the cells along a dimension as its levels."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.errors import ResampleError, show
from resample_accessor.sources.domains import ALL


def refuse_margin(cube: Any, dim: Hashable, reducer: str) -> None:
    """Raise if a cell along `dim` is the margin of the others, or cannot be told from one."""
    for name, labels in cube.coords.items():
        if labels.dims != (dim,) or labels.dtype.kind not in "OUT":
            continue
        pooled = xr.DataArray(labels.to_numpy() == ALL, dims=[dim])
        if pooled.any() and not pooled.all() and not _is_a_level(cube, pooled):
            drop = (
                f".drop_sel({{{dim!r}: {ALL!r}}})"
                if name == dim
                else f".sel({{{dim!r}: cube[{name!r}] != {ALL!r}}})"
            )
            raise ResampleError(
                f"{show(name)} has the margin {ALL!r}, which {reducer} would count as one more "
                f"level. Drop it first: cube{drop}. If it is a level of your own, rename it."
            )


def _is_a_level(cube: Any, pooled: xr.DataArray) -> bool:
    """A margin has at least the rows of the others, and takes shares past a total of 1."""
    (dim,) = pooled.dims
    if "n_rows" in cube.coords and dim in cube["n_rows"].dims:
        rows = cube["n_rows"]
        return bool((rows.where(pooled).sum([dim]) < rows.where(~pooled).sum([dim])).any())
    if not isinstance(cube, xr.DataArray) or cube.name != "proportion":
        return False
    totals = cube.isel(replicate=0).sum([dim]).to_numpy()
    return bool(np.allclose(totals[totals != 0], 1))

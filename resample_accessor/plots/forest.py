"""A forest plot of intervals."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import checks, conclusions
from resample_accessor.cube.tables import cell_names
from resample_accessor.errors import ResampleError
from resample_accessor.plots.panels import (
    INK,
    as_returned,
    interval_name,
    label_axes,
    make_panels,
    quantity_name,
)

_MOST_ROWS = 200


def forest(
    cube: xr.DataArray,
    level: float,
    method: str | None,
    *,
    col: Hashable | None,
    df: float | None,
    skipna: bool,
    ax: Any,
) -> Any:
    """A row for each cell."""
    if col is not None:
        checks.check_dim(cube, col)
        cube = cube.transpose("replicate", col, ...)
    facets, dims = cube.dims[1 : 1 + (col is not None)], cube.dims[1 + (col is not None) :]
    if (count := math.prod(cube.sizes[dim] for dim in dims)) > _MOST_ROWS:
        raise ResampleError(
            f"That would be {count:,} rows; at most {_MOST_ROWS} are drawn. Select some with "
            ".sel()."
        )
    axes = make_panels(cube, facets, ax, height=max(2.2, 1.2 + 0.28 * count))
    cube = cube.compute()
    interval, rows = conclusions.ci(cube, level, method, df=df, skipna=skipna), np.arange(count)
    estimates, ends = (
        cube[0].to_numpy().reshape(-1, count),
        interval.to_numpy().reshape(-1, count, 2),
    )
    for panel, estimate, bounds in zip(axes, estimates, ends, strict=True):
        panel.hlines(rows, *bounds.T, color=INK)
        panel.plot(estimate, rows, "o", color=INK)
        panel.set_yticks(rows, cell_names(cube, dims), parse_math=False)
        panel.set_ylim(count - 0.5, -0.5)
        if panel is not axes[0] and ax is None and col not in ("variable", "statistic"):
            panel.sharex(axes[0])
            panel.autoscale(axis="x")
        label_axes(
            panel, f"{quantity_name(cube)}, {interval_name(interval)}", ", ".join(map(str, dims))
        )
    return as_returned(axes)

"""The replicates' histogram."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import conclusions, measures
from resample_accessor.plots.panels import (
    INK,
    MARK,
    as_returned,
    by_cell,
    interval_name,
    label_axes,
    make_panels,
    quantity_name,
)


def histogram(
    cube: xr.DataArray,
    level: float,
    method: str | None,
    *,
    bins: int | str | Sequence[float],
    df: float | None,
    skipna: bool,
    ax: Any,
) -> Any:
    """A panel for each cell, with its estimate and interval."""
    axes = make_panels(cube, cube.dims[1:], ax)
    cube = cube.compute()
    interval = conclusions.ci(cube, level, method, df=df, skipna=skipna)
    columns = by_cell(measures.replicates(cube))
    for panel, values, estimate, ends in zip(
        axes,
        columns,
        cube[0].to_numpy().ravel(),
        interval.to_numpy().reshape(-1, 2),
        strict=True,
    ):
        values = values[np.isfinite(values)]
        flat = len(values) and np.ptp(values) <= 1e-11 * abs(estimate)
        panel.hist(
            np.full_like(values, estimate) if flat else values, bins=bins, color=INK, alpha=0.8
        )
        if np.isfinite(ends).all():
            panel.axvspan(*ends, color=MARK, alpha=0.2, zorder=0, label=interval_name(interval))
        panel.axvline(estimate, color="black", label="estimate")
        label_axes(panel, quantity_name(cube), "replicates")
    axes[0].legend(fontsize="small", frameon=False)
    return as_returned(axes)

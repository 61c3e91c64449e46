"""The replicates' histogram."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import measures
from resample_accessor.cube.reading import read_cube
from resample_accessor.kernels.arrays import Array
from resample_accessor.plots.canvas import (
    INK,
    MARK,
    SHADE,
    Canvas,
    label_axes,
    read_reference,
    rule,
)
from resample_accessor.plots.labels import interval_name, quantities
from resample_accessor.plots.reducers import Intervals
from resample_accessor.plots.shapes import arranged

# Replicates this close together, relative to their size, differ only by rounding.
_FLAT = 1e-11
# Room for the legend above the tallest bar, as a share of it.
_HEADROOM = 0.25


def histogram(
    cube: xr.DataArray,
    ci: Intervals,
    canvas: Canvas,
    *,
    bins: int | str | Sequence[float],
    reference: Any,
) -> Any:
    """A panel for each cell, with its estimate and interval."""
    dims, references = cube.dims[1:], read_reference(reference)
    canvas.check(cube, dims)
    cube = cube.compute()
    shuffled = read_cube(cube)[1].recipe.plan == "permutation"
    interval = None if shuffled and ci.is_plain else ci(cube)
    axes, style = canvas.panels(cube, dims), canvas.style(color=INK, alpha=0.8)
    counted = "shuffles" if shuffled else "replicates"
    for panel, values, estimate, quantity in zip(
        axes,
        arranged(measures.replicates(cube), dims, ("replicate",)),
        arranged(measures.estimate(cube), dims),
        quantities(cube, dims),
        strict=True,
    ):
        canvas.draw(panel.hist, _to_count(values), bins, **style)
        panel.axvline(estimate, color="black", label="estimate")
        panel.margins(y=_HEADROOM)
        rule(panel.axvline, references)
        label_axes(panel, quantity, "density" if style.get("density") else counted)
    if interval is not None:
        _shade(axes, arranged(interval, dims, ("bound",)), interval_name(interval))
    axes[0].legend(loc="upper left", fontsize="small", framealpha=0.9, edgecolor="none")
    return canvas.finish()


def _to_count(values: Array) -> Array:
    values = values[np.isfinite(values)]
    flat = len(values) and np.ptp(values) <= _FLAT * abs(values[0])
    return np.full_like(values, values[0]) if flat else values


def _shade(axes: list[Any], intervals: Array, name: str) -> None:
    for panel, ends in zip(axes, intervals, strict=True):
        if np.isfinite(ends).all():
            panel.axvspan(*ends, color=MARK, alpha=SHADE, zorder=0, label=name)

"""A forest plot of intervals."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import measures
from resample_accessor.errors import ResampleError
from resample_accessor.plots.canvas import Canvas, label_axes, read_reference, rule
from resample_accessor.plots.labels import cell_labels, dimension_label, quantities, with_interval
from resample_accessor.plots.reducers import Intervals
from resample_accessor.plots.shapes import arranged, count_hues, on_one_scale, read_roles

_MOST_ROWS = 200
# Inches: the lowest panel, its margins, a row, and what each further hue adds to a row.
_LOWEST, _MARGINS, _ROW, _DODGE = 2.2, 1.2, 0.28, 0.1
# The letters of a row's label for which a panel has room, and the inches for each further one.
_LETTERS, _LETTER = 8, 0.075
# The share of a row's height over which its hues are spread.
_SPREAD = 0.56


def forest(
    cube: xr.DataArray,
    ci: Intervals,
    canvas: Canvas,
    *,
    hue: Hashable | None,
    col: Hashable | None,
    reference: Any,
) -> Any:
    """A row for each cell of the dimensions that are neither `hue` nor `col`."""
    (hues, facets), free = read_roles(cube, hue=hue, col=col)
    dims, n_hues, references = tuple(free), count_hues(cube, hues), read_reference(reference)
    if (count := math.prod(cube.sizes[dim] for dim in dims)) > _MOST_ROWS:
        raise ResampleError(
            f"That would be {count:,} rows; at most {_MOST_ROWS} are drawn. Select some with "
            ".sel(), or draw a curve with plot.band()."
        )
    canvas.check(cube, facets)
    cube = cube.compute()
    interval = ci(cube)
    estimates = arranged(measures.estimate(cube), facets, hues, dims)
    ends = arranged(interval, facets, hues, dims, ("bound",))
    styles = canvas.hues(n_hues, marker="o", markersize=5, linestyle="none")
    height = max(_LOWEST, _MARGINS + count * (_ROW + _DODGE * (n_hues - 1)))
    names = cell_labels(cube, dims)
    axes = canvas.panels(cube, facets, height, _LETTER * max(0, max(map(len, names)) - _LETTERS))
    rows = np.arange(count) + _SPREAD * ((np.arange(n_hues)[:, None] + 0.5) / n_hues - 0.5)
    for i, (panel, quantity) in enumerate(zip(axes, quantities(cube, facets), strict=True)):
        dots = []
        for places, estimate, bounds, style in zip(
            rows, estimates[i], ends[i], styles, strict=True
        ):
            dots += canvas.draw(panel.plot, estimate, places, **style)
            shared = {name: style[name] for name in ("alpha", "linewidth") if name in style}
            panel.hlines(places, *bounds.T, color=dots[-1].get_color(), **shared)
        rule(panel.axvline, references)
        panel.set_yticks(range(count), names, parse_math=False)
        panel.set_ylim(count - 0.5, -0.5)
        label_axes(panel, with_interval(quantity, interval), dimension_label(cube, dims))
    if on_one_scale(facets):
        canvas.share("x")
    if hues:
        canvas.legend(dots, cell_labels(cube, hues), dimension_label(cube, hues))
    return canvas.finish()

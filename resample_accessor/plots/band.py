"""A curve with its interval as a band."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import measures
from resample_accessor.kernels.arrays import Array
from resample_accessor.plots.canvas import SHADE, Canvas, read_reference, rule
from resample_accessor.plots.labels import cell_labels, dimension_label, quantities, with_interval
from resample_accessor.plots.reducers import Intervals
from resample_accessor.plots.scales import Scale
from resample_accessor.plots.shapes import arranged, count_hues, curve_roles, on_one_scale

# For each of a line's `drawstyle`s, the `step` that makes its band follow it.
_STEPS = {"steps": "pre", "steps-pre": "pre", "steps-mid": "mid", "steps-post": "post"}


def band(
    cube: xr.DataArray,
    ci: Intervals,
    canvas: Canvas,
    *,
    x: Hashable | None,
    hue: Hashable | None,
    col: Hashable | None,
    reference: Any,
) -> Any:
    """A curve for each label of `hue`, in a panel for each label of `col`."""
    along, hues, facets = curve_roles(cube, x, hue, col)
    n_hues, references = count_hues(cube, hues), read_reference(reference)
    canvas.check(cube, facets)
    cube, scale = cube.compute(), Scale(cube, along[0])
    interval = ci(cube)
    estimates = arranged(measures.estimate(cube), facets, hues, along)[:, :, scale.order]
    ends = arranged(interval, facets, hues, along, ("bound",))[:, :, scale.order]
    styles, axes = canvas.hues(n_hues), canvas.panels(cube, facets)
    for i, (panel, quantity) in enumerate(zip(axes, quantities(cube, facets), strict=True)):
        lines = [
            _draw_curve(canvas, panel, scale.places, *curve)
            for curve in zip(estimates[i], ends[i], styles, strict=True)
        ]
        rule(panel.axhline, references)
        scale.mark(panel.xaxis)
        panel.set_ylabel(with_interval(quantity, interval), parse_math=False)
    if on_one_scale(facets):
        canvas.share("y")
    if hues:
        canvas.legend(lines, cell_labels(cube, hues), dimension_label(cube, hues))
    return canvas.finish()


def _draw_curve(
    canvas: Canvas, panel: Any, places: Array, estimate: Array, ends: Array, style: dict[str, Any]
) -> Any:
    (line,) = canvas.draw(panel.plot, places, estimate, **style)
    color, step = line.get_color(), _STEPS.get(line.get_drawstyle())
    panel.fill_between(places, *ends.T, step=step, color=color, alpha=SHADE, linewidth=0)
    # A point with no neighbour would show as neither line nor band.
    known = np.pad(np.isfinite(estimate), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        panel.plot(places[alone], estimate[alone], ".", color=color)
        panel.vlines(places[alone], *ends[alone].T, color=color, alpha=2 * SHADE)
    return line

"""A field as a map, with a dot on each significant cell."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import measures
from resample_accessor.errors import is_number
from resample_accessor.kernels.arrays import Array, slices
from resample_accessor.plots.canvas import Canvas
from resample_accessor.plots.labels import quantities
from resample_accessor.plots.reducers import Significance
from resample_accessor.plots.scales import Scale
from resample_accessor.plots.shapes import arranged, map_roles, on_one_scale

# A dot's width as a share of its cell's, and at most in points.
_DOT, _LARGEST_DOT = 0.4, 3.0
# The width, in points, of a cell whose dot can still be seen.
_SMALLEST_CELL = 3.0
# The brightness of red, green and blue (ITU-R BT.601), and that below which a dot is white.
_LUMA, _DARK = np.array([0.299, 0.587, 0.114]), 0.4
# A figure of more cells than this holds them as pixels, or its PDF would be huge.
_MOST_VECTORS = 5000
_POINTS_PER_INCH = 72


def significance_map(
    cube: xr.DataArray,
    test: Significance,
    canvas: Canvas,
    *,
    x: Hashable | None,
    y: Hashable | None,
    col: Hashable | None,
) -> Any:
    """The estimate in colour, in a panel for each label of `col`."""
    across, up, facets = map_roles(cube, x, y, col)
    canvas.check(cube, facets)
    scales = Scale(cube, across[0]), Scale(cube, up[0])
    # Computed together, so that a lazy cube is made once and never held whole.
    both = xr.Dataset({"<value>": measures.estimate(cube), "<mark>": test(cube)}).compute()
    both = both.isel({across[0]: scales[0].order, up[0]: scales[1].order})
    values, marks = (arranged(array, facets, up, across) for array in both.values())
    axes, names = canvas.panels(cube, facets), quantities(cube, facets)
    places = [scale.places for scale in scales]
    step = len(axes) if on_one_scale(facets) else 1
    for some in slices(len(axes), step):
        style = canvas.style(shading="nearest", rasterized=values.size > _MOST_VECTORS)
        style = _colors(style, values[some], test.null)
        for panel, value, mark in zip(axes[some], values[some], marks[some], strict=True):
            mesh = canvas.draw(panel.pcolormesh, *places, value, **style)
            _mark(panel, mesh, places, mark, style)
            if np.isnan(value).any():  # White would pass for the middle of a diverging scale.
                panel.set_facecolor("darkgrey")
            scales[0].mark(panel.xaxis)
            scales[1].mark(panel.yaxis)
        bar = panel.figure.colorbar(mesh, ax=axes[some], extend=_extend(mesh, values[some]))
        bar.set_label(names[some.start], parse_math=False)
    canvas.caption(f"dots: {test.describe()}")
    return canvas.finish()


def _colors(style: dict[str, Any], values: Array, null: Any) -> dict[str, Any]:
    """The style with a colour scale: diverging about the null, if values lie on both sides."""
    values = values[np.isfinite(values)]
    if not len(values):
        return style
    low, high, defaults = values.min(), values.max(), {}
    if is_number(null) and style.get("vmin", low) < null < style.get("vmax", high):
        reach = max(high - null, null - low)
        low, high, defaults = null - reach, null + reach, {"cmap": "RdBu_r"}
    return {**defaults, **({} if "norm" in style else {"vmin": low, "vmax": high}), **style}


def _extend(mesh: Any, values: Array) -> str:
    """The ends of the colour bar that get an arrow, for values beyond them."""
    low, high = mesh.get_clim()
    slack = 1e-9 * (high - low)
    beyond = bool((values < low - slack).any()) + 2 * bool((values > high + slack).any())
    return ("neither", "min", "max", "both")[beyond]


def _mark(
    panel: Any, mesh: Any, places: list[Array], significant: Array, style: dict[str, Any]
) -> None:
    """A dot on each significant cell; or a stipple, where cells are too small for that."""
    inches = panel.get_position().size * panel.figure.bbox.size / panel.figure.dpi
    cell = _POINTS_PER_INCH * (inches / significant.shape[::-1]).min()
    projection = {"transform": style["transform"]} if "transform" in style else {}
    if cell < _SMALLEST_CELL and min(significant.shape) > 1:
        panel.contourf(
            *places, 1.0 * significant, [0.5, 1.5], colors="none", hatches=["..."], **projection
        )
        return
    row, column = np.nonzero(significant)
    dark = mesh.to_rgba(mesh.get_array()[row, column])[:, :3] @ _LUMA < _DARK
    panel.scatter(
        places[0][column],
        places[1][row],
        s=min(_DOT * cell, _LARGEST_DOT) ** 2,
        c=np.where(dark, "white", "black"),
        linewidths=0,
        **projection,
    )

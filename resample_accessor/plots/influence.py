"""Each unit's influence, from a jackknife or after a bootstrap."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import checks, measures, second_level
from resample_accessor.cube.measures import over_cells
from resample_accessor.cube.reading import read_cube
from resample_accessor.cube.tables import RESULT
from resample_accessor.errors import check_count
from resample_accessor.kernels.arrays import Array
from resample_accessor.plots.canvas import INK, MARK, Canvas, label_axes
from resample_accessor.plots.labels import quantities, short_labels
from resample_accessor.plots.shapes import arranged


def unit_influence(cube: xr.DataArray, resampler: Any, largest: int, canvas: Canvas) -> Any:
    """A panel for each cell, with the largest named."""
    largest = check_count("largest", largest, 0)
    canvas.check(cube, cube.dims[1:])
    if resampler is not None:
        return _after_bootstrap(cube, resampler, largest, canvas)
    influence, dims = measures.influence(cube), cube.dims[1:]
    names = _unit_names(
        *(influence[c].to_numpy() for c in ("omitted_stratum", "omitted") if c in influence.coords)
    )
    places = np.arange(len(names))
    most_ticks = 16 if max(map(len, names)) < 4 else 4
    ticks = places[:: math.ceil(len(places) / most_ticks)]
    for panel, values, quantity in zip(
        canvas.panels(cube, dims),
        arranged(influence, dims, ("replicate",)),
        quantities(cube, dims),
        strict=True,
    ):
        canvas.draw(panel.vlines, places, 0, values, **canvas.style(color=INK))
        panel.axhline(0, color="black", linewidth=0.8)
        panel.set_xticks(ticks, [names[tick] for tick in ticks], parse_math=False)
        _name_largest(panel, places, values, np.abs(values), names, largest)
        label_axes(panel, "omitted", f"influence on {quantity}")
    return canvas.finish()


def _after_bootstrap(cube: xr.DataArray, resampler: Any, largest: int, canvas: Canvas) -> Any:
    structure = read_cube(cube)[1]
    replicator = checks.bootstrap_of(structure.recipe, resampler)
    layout, dims = replicator.layout, cube.dims[1:]
    units = np.flatnonzero(layout.varying[layout.stratum])
    strata = [layout.stratum_labels[layout.stratum[units]]] * ("strata" in layout.features)
    names = _unit_names(*strata, layout.unit_labels()[units])
    function = partial(second_level.bootstrap_influence, replicator=replicator)
    points = over_cells([cube], structure, function, True, new={"omitted": len(units), RESULT: 2})
    overall = measures.se(cube).to_numpy().ravel()
    axes, style = canvas.panels(cube, dims), canvas.style(color=INK, marker="o", linestyle="none")
    for panel, (x, y), se, quantity in zip(
        axes,
        arranged(points, dims, (RESULT,), ("omitted",)),
        overall,
        quantities(cube, dims),
        strict=True,
    ):
        canvas.draw(panel.plot, x, y, **style)
        panel.axhline(se, color="black", linewidth=0.8, label="with all units")
        _name_largest(panel, x, y, np.abs(x), names, largest)
        label_axes(panel, f"influence on {quantity}", "standard error without the unit")
    axes[0].legend(fontsize="small", frameon=False)
    return canvas.finish()


def _name_largest(
    panel: Any, x: Array, y: Array, size: Array, names: Sequence[str], count: int
) -> None:
    """Mark and name the points of the largest size."""
    panel.margins(0.08)
    largest = np.argsort(-size)[: min(count, int(np.isfinite(size).sum()))]
    near = np.abs(y[largest, None] - y[largest]) < 0.05 * np.ptp(panel.get_ylim())
    # A name moves down a line for each larger one at the same height.
    for i, crowd in zip(largest, np.tril(near, -1).sum(axis=1), strict=True):
        panel.plot(x[i], y[i], "o", color=MARK)
        panel.annotate(
            names[i],
            (x[i], y[i]),
            xytext=(5, -11 * crowd),
            textcoords="offset points",
            va="center",
            parse_math=False,
        )


def _unit_names(*labels: Array) -> list[str]:
    return ["/".join(parts) for parts in zip(*map(short_labels, labels), strict=True)]

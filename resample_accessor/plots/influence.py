"""Each unit's influence, from a jackknife or after a bootstrap."""

from __future__ import annotations

import math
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
from resample_accessor.plots.panels import (
    INK,
    as_returned,
    by_cell,
    label_axes,
    make_panels,
    name_largest,
    quantity_name,
)
from resample_accessor.sources.labels import as_text


def unit_influence(cube: xr.DataArray, resampler: Any, largest: int, ax: Any) -> Any:
    """A panel for each cell, with the largest named."""
    largest = check_count("largest", largest, 0)
    if resampler is not None:
        return _after_bootstrap(cube, resampler, largest, ax)
    influence = measures.influence(cube)
    axes = make_panels(cube, cube.dims[1:], ax)
    names = _unit_names(
        *(influence[c].to_numpy() for c in ("omitted_stratum", "omitted") if c in influence.coords)
    )
    places = np.arange(len(names))
    most_ticks = 16 if max(map(len, names)) < 4 else 4
    ticks = places[:: math.ceil(len(places) / most_ticks)]
    for panel, values in zip(axes, by_cell(influence), strict=True):
        panel.vlines(places, 0, values, color=INK)
        panel.axhline(0, color="black", linewidth=0.8)
        panel.set_xticks(ticks, [names[tick] for tick in ticks], parse_math=False)
        name_largest(panel, places, values, np.abs(values), names, largest)
        label_axes(panel, "omitted", f"influence on {quantity_name(cube)}")
    return as_returned(axes)


def _after_bootstrap(cube: xr.DataArray, resampler: Any, largest: int, ax: Any) -> Any:
    structure = read_cube(cube)[1]
    replicator = checks.bootstrap_of(structure.recipe, resampler)
    layout, axes = replicator.layout, make_panels(cube, cube.dims[1:], ax)
    units = np.flatnonzero(layout.varying[layout.stratum])
    strata = [layout.stratum_labels[layout.stratum[units]]] * ("strata" in layout.features)
    names = _unit_names(*strata, layout.unit_labels()[units])
    function = partial(second_level.bootstrap_influence, replicator=replicator)
    points = over_cells([cube], structure, function, True, new={"omitted": len(units), RESULT: 2})
    overall = measures.se(cube).to_numpy().ravel()
    for panel, (x, y), se in zip(
        axes, points.to_numpy().reshape(-1, len(units), 2).swapaxes(1, 2), overall, strict=True
    ):
        panel.plot(x, y, "o", color=INK)
        panel.axhline(se, color="black", linewidth=0.8, label="with all units")
        name_largest(panel, x, y, np.abs(x), names, largest)
        label_axes(panel, f"influence on {quantity_name(cube)}", "standard error without the unit")
    axes[0].legend(fontsize="small", frameon=False)
    return as_returned(axes)


def _unit_names(*labels: Array) -> list[str]:
    return ["/".join(parts) for parts in zip(*map(as_text, labels), strict=True)]

"""How a result settles as the resamples add up."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import checks, measures
from resample_accessor.cube.reading import read_cube
from resample_accessor.errors import ResampleWarning, check_choice
from resample_accessor.kernels.arrays import Array
from resample_accessor.plots.panels import (
    INK,
    MARK,
    as_returned,
    by_cell,
    label_axes,
    make_panels,
    quantity_name,
)


def convergence(cube: xr.DataArray, quantity: str, ax: Any) -> Any:
    """A panel for each cell."""
    check_choice("quantity", quantity, ("se", "bias"))
    recipe = read_cube(cube)[1].recipe
    if quantity == "bias":
        checks.check_bias(recipe, None)
    measures.mc_error(cube)  # Refuses plans that are not random, and warns of NaN.
    axes = make_panels(cube, cube.dims[1:], ax)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResampleWarning)
        se, error = (
            r(cube, skipna=True).to_numpy().ravel() for r in (measures.se, measures.mc_error)
        )
    for i, values in enumerate(by_cell(measures.replicates(cube) - measures.estimate(cube))):
        counts, running = _running(values, quantity, recipe.center == "pair")
        if len(running):
            _draw_running(axes[i], counts, running, se[i], error[i] if quantity == "se" else None)
        name = "standard error" if quantity == "se" else "bias"
        label_axes(axes[i], "resamples", f"{name} of {quantity_name(cube)}")
    return as_returned(axes)


def _draw_running(
    panel: Any, counts: Array, running: Array, se: float, error: float | None
) -> None:
    """`error` is the Monte Carlo error of the standard error, if that is what runs."""
    if error is not None and running[-1] > 0:
        running = running * se / running[-1]  # Brings in the plan's coefficients.
    noise = 2 * (se if error is None else error * np.sqrt(counts[-1])) / np.sqrt(counts)
    panel.fill_between(
        counts, running[-1] - noise, running[-1] + noise, color=MARK, alpha=0.2, linewidth=0
    )
    panel.plot(counts, running, color=INK)


def _running(departures: Array, quantity: str, paired: bool) -> tuple[Array, Array]:
    """The counts of resamples, and the bias or spread of the first so many."""
    values = (departures[::2] - departures[1::2]) / 2 if paired else departures
    values = values[np.isfinite(values)]
    counts = np.arange(1, len(values) + 1)
    mean = np.cumsum(values) / counts
    squares = np.cumsum(values**2) - (0 if paired else counts * mean**2)
    running = (
        mean if quantity == "bias" else np.sqrt(np.maximum(squares, 0) / np.maximum(counts - 1, 1))
    )
    # The first few swing so far that they would flatten the rest.
    shown = slice(min(max(10, len(values) // 50), len(values) // 2), None)
    return counts[shown], running[shown]

"""How a result settles as the resamples add up."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import checks, measures
from resample_accessor.cube.reading import Structure, read_cube
from resample_accessor.cube.variance import Replicates
from resample_accessor.errors import check_choice
from resample_accessor.kernels.arrays import Array
from resample_accessor.plots.canvas import INK, MARK, SHADE, Canvas, label_axes
from resample_accessor.plots.labels import quantities
from resample_accessor.plots.shapes import arranged


def convergence(cube: xr.DataArray, quantity: str, canvas: Canvas, *, skipna: bool) -> Any:
    """A panel for each cell."""
    check_choice("quantity", quantity, ("se", "bias"))
    structure, dims = read_cube(cube)[1], cube.dims[1:]
    if quantity == "bias":
        checks.check_bias(structure.recipe, None)
    canvas.check(cube, dims)
    cube = cube.compute()
    measures.mc_error(cube, skipna=skipna)  # Refuses plans that are not random, and warns of NaN.
    se, error = _final_errors(arranged(cube, ("replicate",), dims), structure)
    departures = arranged(measures.replicates(cube) - measures.estimate(cube), dims, ("replicate",))
    name = "standard error" if quantity == "se" else "bias"
    for i, (panel, of) in enumerate(
        zip(canvas.panels(cube, dims), quantities(cube, dims), strict=True)
    ):
        counts, running = _running(departures[i], quantity, structure.recipe.center == "pair")
        if len(running):
            _draw_running(
                canvas, panel, counts, running, se[i], error[i] if quantity == "se" else None
            )
        label_axes(panel, "resamples", f"{name} of {of}")
    return canvas.finish()


def _final_errors(table: Array, structure: Structure) -> tuple[Array, Array]:
    """The standard error and its Monte Carlo error without the NaN, and with no second warning."""
    with np.errstate(all="ignore"):
        replicates = Replicates(table, structure, notes=Counter(), skipna=True)
        return np.sqrt(replicates.variance()), replicates.monte_carlo_error()


def _draw_running(
    canvas: Canvas, panel: Any, counts: Array, running: Array, se: float, error: float | None
) -> None:
    """`error` is the Monte Carlo error of the standard error, if that is what runs."""
    if error is not None and running[-1] > 0:
        running = running * se / running[-1]  # Brings in the plan's coefficients.
    noise = 2 * (se if error is None else error * np.sqrt(counts[-1])) / np.sqrt(counts)
    panel.fill_between(
        counts, running[-1] - noise, running[-1] + noise, color=MARK, alpha=SHADE, linewidth=0
    )
    canvas.draw(panel.plot, counts, running, **canvas.style(color=INK))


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

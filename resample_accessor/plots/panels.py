"""Axes for the cells of a cube. matplotlib is imported when one is made."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube.reading import read_cube
from resample_accessor.cube.tables import along_variable, cell_names
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array

_MOST_PANELS = 24
INK, MARK = "C0", "C1"


def make_panels(
    cube: xr.DataArray, dims: Sequence[Hashable], ax: Any, height: float = 3.2
) -> list[Any]:
    """One titled Axes for each cell of these dimensions."""
    count = math.prod(cube.sizes[dim] for dim in dims)
    if count > _MOST_PANELS:
        raise ResampleError(
            f"That would be {count:,} panels; at most {_MOST_PANELS} are drawn. Select some with "
            ".sel()."
        )
    axes = _new_axes(count, height) if ax is None else list(np.ravel(ax))
    if len(axes) != count:
        raise ResampleError(
            f"The plot has {count} panels, and ax has {len(axes)}. Select a cell with .sel(), or "
            "give one Axes for each."
        )
    for panel, name in zip(axes, cell_names(cube, dims), strict=True):
        if dims:
            panel.set_title(
                f"{', '.join(map(str, dims))} = {name}", parse_math=False, fontsize="medium"
            )
    return axes


def _new_axes(count: int, height: float) -> list[Any]:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib: install resample-accessor[plot].") from error
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = plt.figure(
        figsize=(5.6 if count == 1 else 3.9 * columns, height * rows), layout="constrained"
    )
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def as_returned(axes: list[Any]) -> Any:
    """One Axes, or an array of several."""
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def label_axes(panel: Any, x: str, y: str) -> None:
    """Label both axes, as text and never as mathematics."""
    panel.set_xlabel(x, parse_math=False)
    panel.set_ylabel(y, parse_math=False)


def name_largest(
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


def as_array(data: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """A whole cube as one array, with `replicate` first."""
    cube = read_cube(data)[0]
    if isinstance(cube, xr.Dataset) and len({frozenset(v.dims) for v in cube.values()}) > 1:
        raise ResampleError(
            "The variables have different dimensions. Plot one at a time: cube[name]."
        )
    array: xr.DataArray = along_variable(cube) if isinstance(cube, xr.Dataset) else cube
    if not array.size:
        raise ResampleError("The cube has no cells to plot. Check the selection.")
    return array.transpose("replicate", ...)


def by_cell(array: xr.DataArray) -> Array:
    """The values as (cells, replicates)."""
    values: Array = array.transpose("replicate", ...).to_numpy()
    return values.reshape(len(values), -1).T


def quantity_name(cube: xr.DataArray) -> str:
    """What an axis calls the statistic."""
    return str(cube.attrs.get("long_name", "estimate" if cube.name is None else cube.name))


def interval_name(interval: xr.DataArray) -> str:
    """What a legend calls the interval."""
    return f"{100 * interval.attrs['level']:g}% {interval.attrs['method']} interval"

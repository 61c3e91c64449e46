"""Plots of a cube."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.api.reducers import Reducers
from resample_accessor.cube import checks, second_level
from resample_accessor.cube.measures import over_cells
from resample_accessor.cube.reading import read_cube
from resample_accessor.cube.tables import RESULT, along_variable, cell_names
from resample_accessor.errors import ResampleError, ResampleWarning, check_choice, check_count
from resample_accessor.kernels.arrays import Array
from resample_accessor.plots.panels import (
    INK,
    MARK,
    as_returned,
    label_axes,
    make_panels,
    name_largest,
)
from resample_accessor.sources.labels import as_text

_MOST_ROWS = 200


class Plots:
    """``cube.resample_se.plot``. Each returns its Axes, or an array of them for several panels.

    Needs the extra `plot`. ``ax=`` takes one Axes for each panel.

    Examples
    --------
    >>> cube = ra.datasets.law_school().resample_se.bootstrap(rng=1).mean(["lsat", "gpa"])
    >>> len(cube.resample_se.plot.hist())
    2
    """

    def __init__(self, cube: xr.DataArray | xr.Dataset) -> None:
        self._data = cube

    def _cube(self) -> xr.DataArray:
        cube = read_cube(self._data)[0]
        if isinstance(cube, xr.Dataset) and len({frozenset(v.dims) for v in cube.values()}) > 1:
            raise ResampleError(
                "The variables have different dimensions. Plot one at a time: cube[name]."
            )
        array: xr.DataArray = along_variable(cube) if isinstance(cube, xr.Dataset) else cube
        if not array.size:
            raise ResampleError("The cube has no cells to plot. Check the selection.")
        return array.transpose("replicate", ...)

    def hist(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        bins: int | str | Sequence[float] = 40,
        df: float | None = None,
        skipna: bool = False,
        ax: Any = None,
    ) -> Any:
        """The replicates' histogram, with the estimate and its interval; a panel for each cell.

        Parameters
        ----------
        level, method, df, skipna
            As for `Reducers.ci`.
        bins : int, str or sequence
            As for matplotlib.
        ax : Axes or array of Axes, optional
            Where to draw.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.bootstrap(rng=1).corr("lsat", "gpa")
        >>> cube.resample_se.plot.hist().get_xlabel()
        'corr(lsat, gpa)'
        """
        cube = self._cube()
        axes = make_panels(cube, cube.dims[1:], ax)
        cube = cube.compute()
        interval = Reducers(cube).ci(level, method, df=df, skipna=skipna)
        columns = _by_cell(Reducers(cube).replicates())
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
                panel.axvspan(
                    *ends, color=MARK, alpha=0.2, zorder=0, label=_interval_name(interval)
                )
            panel.axvline(estimate, color="black", label="estimate")
            label_axes(panel, _quantity(cube), "replicates")
        axes[0].legend(fontsize="small", frameon=False)
        return as_returned(axes)

    def intervals(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        col: Hashable | None = None,
        df: float | None = None,
        skipna: bool = False,
        ax: Any = None,
    ) -> Any:
        """A forest plot: each cell's estimate and interval on a row of its own.

        Parameters
        ----------
        level, method, df, skipna
            As for `Reducers.ci`.
        col : hashable, optional
            A dimension to give a panel for each label.
        ax : Axes or array of Axes, optional
            Where to draw.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").jackknife()
        >>> cube = resampler.groupby("arm").mean("weeks")
        >>> cube.resample_se.plot.intervals().get_ylabel()
        'arm'
        """
        cube = self._cube()
        if col is not None:
            checks.check_dim(cube, col)
            cube = cube.transpose("replicate", col, ...)
        facets, dims = cube.dims[1 : 1 + (col is not None)], cube.dims[1 + (col is not None) :]
        if (count := math.prod(cube.sizes[dim] for dim in dims)) > _MOST_ROWS:
            raise ResampleError(
                f"That would be {count:,} rows; at most {_MOST_ROWS} are drawn. Select some with "
                ".sel()."
            )
        axes = make_panels(cube, facets, ax, height=max(2.2, 1.2 + 0.28 * count))
        cube = cube.compute()
        interval, rows = Reducers(cube).ci(level, method, df=df, skipna=skipna), np.arange(count)
        estimates, ends = (
            cube[0].to_numpy().reshape(-1, count),
            interval.to_numpy().reshape(-1, count, 2),
        )
        for panel, estimate, bounds in zip(axes, estimates, ends, strict=True):
            panel.hlines(rows, *bounds.T, color=INK)
            panel.plot(estimate, rows, "o", color=INK)
            panel.set_yticks(rows, cell_names(cube, dims), parse_math=False)
            panel.set_ylim(count - 0.5, -0.5)
            if panel is not axes[0] and ax is None and col not in ("variable", "statistic"):
                panel.sharex(axes[0])
                panel.autoscale(axis="x")
            label_axes(
                panel, f"{_quantity(cube)}, {_interval_name(interval)}", ", ".join(map(str, dims))
            )
        return as_returned(axes)

    def influence(self, resampler: Any = None, *, largest: int = 3, ax: Any = None) -> Any:
        """Each unit's influence, with the largest named; a panel for each cell.

        Parameters
        ----------
        resampler : Resampler, optional
            For a bootstrap cube, the Resampler that made it. The plot is then the
            jackknife-after-bootstrap: the standard error without each unit, against its influence.
        largest : int
            How many units to name.
        ax : Axes or array of Axes, optional
            Where to draw.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.jackknife().corr("lsat", "gpa")
        >>> cube.resample_se.plot.influence(largest=1).texts[0].get_text()
        '1'
        """
        cube, largest = self._cube(), check_count("largest", largest, 0)
        if resampler is not None:
            return _after_bootstrap(cube, resampler, largest, ax)
        influence = Reducers(cube).influence()
        axes = make_panels(cube, cube.dims[1:], ax)
        names = _unit_names(
            *(
                influence[c].to_numpy()
                for c in ("omitted_stratum", "omitted")
                if c in influence.coords
            )
        )
        places = np.arange(len(names))
        ticks = places[:: -(-len(places) // (16 if max(map(len, names)) < 4 else 4))]
        for panel, values in zip(axes, _by_cell(influence), strict=True):
            panel.vlines(places, 0, values, color=INK)
            panel.axhline(0, color="black", linewidth=0.8)
            panel.set_xticks(ticks, [names[tick] for tick in ticks], parse_math=False)
            name_largest(panel, places, values, np.abs(values), names, largest)
            label_axes(panel, "omitted", f"influence on {_quantity(cube)}")
        return as_returned(axes)

    def convergence(self, quantity: str = "se", *, ax: Any = None) -> Any:
        """The standard error or bias as the resamples add up; a panel for each cell.

        The band is two Monte Carlo errors either side of the final value. NaN replicates are left
        out, with a warning.

        Parameters
        ----------
        quantity : {"se", "bias"}
            What to follow.
        ax : Axes or array of Axes, optional
            Where to draw.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bootstrap(rng=1).mean()
        >>> cube.resample_se.plot.convergence().get_xlabel()
        'resamples'
        """
        check_choice("quantity", quantity, ("se", "bias"))
        cube = self._cube()
        reducers, recipe = Reducers(cube), read_cube(cube)[1].recipe
        if quantity == "bias":
            checks.check_bias(recipe, None)
        reducers.mc_error()  # Refuses plans that are not random, and warns of NaN.
        axes = make_panels(cube, cube.dims[1:], ax)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResampleWarning)
            se, error = (
                r(skipna=True).to_numpy().ravel() for r in (reducers.se, reducers.mc_error)
            )
        for i, values in enumerate(_by_cell(reducers.replicates() - reducers.estimate())):
            counts, running = _running(values, quantity, recipe.center == "pair")
            if len(running):
                _draw_running(
                    axes[i], counts, running, se[i], error[i] if quantity == "se" else None
                )
            name = "standard error" if quantity == "se" else "bias"
            label_axes(axes[i], "resamples", f"{name} of {_quantity(cube)}")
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


def _after_bootstrap(cube: xr.DataArray, resampler: Any, largest: int, ax: Any) -> Any:
    structure = read_cube(cube)[1]
    scheme = checks.bootstrap_of(structure.recipe, resampler)
    layout, axes = scheme.layout, make_panels(cube, cube.dims[1:], ax)
    units = np.flatnonzero(layout.varying[layout.stratum])
    strata = [layout.stratum_labels[layout.stratum[units]]] * ("strata" in layout.features)
    names = _unit_names(*strata, layout.unit_labels()[units])
    function = partial(second_level.bootstrap_influence, scheme=scheme)
    points = over_cells([cube], structure, function, True, new={"omitted": len(units), RESULT: 2})
    overall = Reducers(cube).se().to_numpy().ravel()
    for panel, (x, y), se in zip(
        axes, points.to_numpy().reshape(-1, len(units), 2).swapaxes(1, 2), overall, strict=True
    ):
        panel.plot(x, y, "o", color=INK)
        panel.axhline(se, color="black", linewidth=0.8, label="with all units")
        name_largest(panel, x, y, np.abs(x), names, largest)
        label_axes(panel, f"influence on {_quantity(cube)}", "standard error without the unit")
    axes[0].legend(fontsize="small", frameon=False)
    return as_returned(axes)


def _by_cell(array: xr.DataArray) -> Array:
    values: Array = array.transpose("replicate", ...).to_numpy()
    return values.reshape(len(values), -1).T


def _quantity(cube: xr.DataArray) -> str:
    return str(cube.attrs.get("long_name", "estimate" if cube.name is None else cube.name))


def _interval_name(interval: xr.DataArray) -> str:
    return f"{100 * interval.attrs['level']:g}% {interval.attrs['method']} interval"


def _unit_names(*labels: Array) -> list[str]:
    return ["/".join(parts) for parts in zip(*map(as_text, labels), strict=True)]

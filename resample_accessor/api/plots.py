"""Plots: the pictures that a cube offers."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from resample_accessor.api.arguments import checked
from resample_accessor.plots.convergence import convergence
from resample_accessor.plots.forest import forest
from resample_accessor.plots.histogram import histogram
from resample_accessor.plots.influence import unit_influence
from resample_accessor.plots.panels import as_array


@checked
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
        return histogram(
            as_array(self._data), level, method, bins=bins, df=df, skipna=skipna, ax=ax
        )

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
        return forest(as_array(self._data), level, method, col=col, df=df, skipna=skipna, ax=ax)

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
        return unit_influence(as_array(self._data), resampler, largest, ax)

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
        return convergence(as_array(self._data), quantity, ax)

"""Plots: the pictures that a cube offers."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from resample_accessor.api.arguments import checked
from resample_accessor.plots.band import band
from resample_accessor.plots.canvas import Canvas
from resample_accessor.plots.convergence import convergence
from resample_accessor.plots.forest import forest
from resample_accessor.plots.histogram import histogram
from resample_accessor.plots.influence import unit_influence
from resample_accessor.plots.maps import significance_map
from resample_accessor.plots.reducers import Intervals, Significance
from resample_accessor.plots.shapes import as_array, pick_plot

if TYPE_CHECKING:
    from resample_accessor.api.reducers import ByCell


@checked
class Plots:
    """``cube.resample_se.plot``. Call it for the picture that suits the cube, or name one.

    Each plot returns its Axes, or an array of them for several panels, and ``ax=`` takes one Axes
    for each panel. The attrs `long_name` and `units` label the axes. Needs the extra `plot`.

    Other keywords go to matplotlib: `figsize` to the figure; `title`, `xlabel`, `ylabel`, `xlim`,
    `ylim`, `xscale`, `yscale` and `aspect` to the Axes; and the rest to what is drawn.

    Examples
    --------
    >>> cube = ra.datasets.law_school().resample_se.bootstrap(rng=1).mean(["lsat", "gpa"])
    >>> len(cube.resample_se.plot.hist(color="grey"))
    2
    """

    def __init__(self, cube: xr.DataArray | xr.Dataset) -> None:
        self._data = cube

    def __call__(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        kind: str | None = None,
        **keywords: Any,
    ) -> Any:
        """The plot that suits the cube's shape.

        That is `map` for a field, `band` for ten or more numbers or dates along a dimension, `hist`
        for one cell of a bootstrap or for a permutation, and otherwise `intervals`.

        Parameters
        ----------
        level, method
            As for `Reducers.ci`.
        kind : {"hist", "intervals", "band", "map"}, optional
            The plot to draw, whatever the shape.
        **keywords
            For that plot. `x` asks for a band, and `y` for a map.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.bootstrap(rng=1).corr("lsat", "gpa")
        >>> cube.resample_se.plot().get_ylabel()
        'replicates'
        """
        kind, defaults = pick_plot(as_array(self._data), kind, keywords)
        return getattr(self, kind)(level, method, **{**keywords, **defaults})

    def hist(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        bins: int | str | Sequence[float] = 40,
        reference: float | Sequence[float] | None = None,
        simultaneous: bool = False,
        df: ByCell | None = None,
        se: xr.DataArray | xr.Dataset | None = None,
        skipna: bool = False,
        ax: Any = None,
        **keywords: Any,
    ) -> Any:
        """The replicates' histogram, with the estimate and its interval; a panel for each cell.

        A permutation plan has no interval, and its histogram shows the null hypothesis.

        Parameters
        ----------
        level, method, simultaneous, df, se, skipna
            As for `Reducers.ci`.
        bins : int, str or sequence
            As for matplotlib.
        reference : float or list of float, optional
            Where to rule a line, such as 0 for a difference.
        ax : Axes or array of Axes, optional
            Where to draw.
        **keywords
            For the figure, the Axes or matplotlib's ``hist``.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.bootstrap(rng=1).corr("lsat", "gpa")
        >>> cube.resample_se.plot.hist().get_xlabel()
        'corr(lsat, gpa)'
        """
        ci = Intervals(level, method, df, se, skipna, simultaneous)
        return histogram(
            as_array(self._data), ci, Canvas(ax, keywords), bins=bins, reference=reference
        )

    def intervals(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        hue: Hashable | None = None,
        col: Hashable | None = None,
        reference: float | Sequence[float] | None = None,
        simultaneous: bool = False,
        df: ByCell | None = None,
        se: xr.DataArray | xr.Dataset | None = None,
        skipna: bool = False,
        ax: Any = None,
        **keywords: Any,
    ) -> Any:
        """A forest plot: each cell's estimate and interval on a row of its own.

        Parameters
        ----------
        level, method, simultaneous, df, se, skipna
            As for `Reducers.ci`.
        hue : hashable, optional
            A dimension whose labels share each row, in different colours.
        col : hashable, optional
            A dimension to give a panel for each label.
        reference : float or list of float, optional
            Where to rule a line, such as 0 for a difference.
        ax : Axes or array of Axes, optional
            Where to draw.
        **keywords
            For the figure, the Axes or matplotlib's ``plot``. With `hue`, `color` is a list.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").jackknife()
        >>> cube = resampler.groupby("arm").mean("weeks")
        >>> cube.resample_se.plot.intervals(reference=10).get_ylabel()
        'arm'
        """
        ci = Intervals(level, method, df, se, skipna, simultaneous)
        return forest(
            as_array(self._data), ci, Canvas(ax, keywords), hue=hue, col=col, reference=reference
        )

    def band(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        x: Hashable | None = None,
        hue: Hashable | None = None,
        col: Hashable | None = None,
        reference: float | Sequence[float] | None = None,
        simultaneous: bool = False,
        df: ByCell | None = None,
        se: xr.DataArray | xr.Dataset | None = None,
        skipna: bool = False,
        ax: Any = None,
        **keywords: Any,
    ) -> Any:
        """The estimate as a curve, with its interval as a band.

        The band covers each point singly; with ``simultaneous=True``, all of them at once.

        Parameters
        ----------
        level, method, simultaneous, df, se, skipna
            As for `Reducers.ci`.
        x : hashable, optional
            The dimension along the curve; by default the longest of numbers or dates.
        hue, col : hashable, optional
            A dimension to give a colour, or a panel, for each label. Of the dimensions not named,
            the shortest takes the colours and the others take panels.
        reference : float or list of float, optional
            Where to rule a line, such as 0 for a difference.
        ax : Axes or array of Axes, optional
            Where to draw.
        **keywords
            For the figure, the Axes or matplotlib's ``plot``. With `hue`, `color` is a list. The
            band follows ``drawstyle="steps-post"``.

        Examples
        --------
        >>> resampler = ra.datasets.law_school().resample_se.bootstrap(rng=1)
        >>> cube = resampler.quantile(np.linspace(0.2, 0.8, 13), "gpa")
        >>> cube.resample_se.plot.band().get_xlabel()
        'quantile'
        """
        ci, canvas = Intervals(level, method, df, se, skipna, simultaneous), Canvas(ax, keywords)
        return band(as_array(self._data), ci, canvas, x=x, hue=hue, col=col, reference=reference)

    def map(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        x: Hashable | None = None,
        y: Hashable | None = None,
        col: Hashable | None = None,
        null: ByCell = 0,
        adjust: str | None = None,
        df: ByCell | None = None,
        se: xr.DataArray | xr.Dataset | None = None,
        skipna: bool = False,
        ax: Any = None,
        **keywords: Any,
    ) -> Any:
        """The estimate in colour, with a dot on each cell whose p-value is under ``1 - level``.

        Unadjusted, that share of the cells with no effect get a dot too: use ``adjust="fdr"``.

        Parameters
        ----------
        level : float
            The confidence level.
        method, null, adjust, df, se, skipna
            As for `Reducers.test`. The adjustment is over the cells of all the panels.
        x, y : hashable, optional
            The dimensions across and up; by default the two longest of numbers or dates.
        col : hashable, optional
            A dimension to give a panel for each label, as any that is not named has.
        ax : Axes or array of Axes, optional
            Where to draw.
        **keywords
            For the figure, the Axes or matplotlib's ``pcolormesh``, such as `cmap` and `vmax`.

        Examples
        --------
        >>> noise = np.random.default_rng(0).normal(size=(30, 4, 6))
        >>> field = xr.DataArray(noise, dims=("time", "lat", "lon"))
        >>> field.resample_se(dim="time").jackknife().mean().resample_se.plot.map().get_xlabel()
        'lon'
        """
        test = Significance(level, method, df, se, skipna, null, adjust)
        return significance_map(as_array(self._data), test, Canvas(ax, keywords), x=x, y=y, col=col)

    def influence(
        self, resampler: Any = None, *, largest: int = 3, ax: Any = None, **keywords: Any
    ) -> Any:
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
        **keywords
            For the figure, the Axes or matplotlib's ``vlines`` (after a bootstrap, ``plot``).

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.jackknife().corr("lsat", "gpa")
        >>> cube.resample_se.plot.influence(largest=1).texts[0].get_text()
        '1'
        """
        return unit_influence(as_array(self._data), resampler, largest, Canvas(ax, keywords))

    def convergence(
        self, quantity: str = "se", *, skipna: bool = False, ax: Any = None, **keywords: Any
    ) -> Any:
        """The standard error or bias as the resamples add up; a panel for each cell.

        The band is two Monte Carlo errors either side of the final value.

        Parameters
        ----------
        quantity : {"se", "bias"}
            What to follow.
        skipna : bool
            NaN replicates are always left out; without this, they also draw a warning.
        ax : Axes or array of Axes, optional
            Where to draw.
        **keywords
            For the figure, the Axes or matplotlib's ``plot``.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bootstrap(rng=1).mean()
        >>> cube.resample_se.plot.convergence().get_xlabel()
        'resamples'
        """
        return convergence(as_array(self._data), quantity, Canvas(ax, keywords), skipna=skipna)

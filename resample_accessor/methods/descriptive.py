"""The descriptive statistics of a Resampler."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from resample_accessor.engine import readers
from resample_accessor.engine.fields import run
from resample_accessor.engine.job import Job
from resample_accessor.errors import ResampleError, check_choice, check_range, listing, show, warn
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.labels import plain_labels
from resample_accessor.statistics import moments
from resample_accessor.statistics.base import Several, Statistic
from resample_accessor.statistics.order import QUANTILE_METHODS, Quantile, TrimmedMean
from resample_accessor.statistics.shift import HodgesLehmann

Columns = Hashable | Sequence[Hashable] | None

_JACKKNIFE_METHODS = ("jk1", "jk2", "jkn", "recs2020", "chis")


def for_columns(
    job: Job, columns: Columns, make: Callable[[readers.Reader, Hashable], xr.DataArray]
) -> Any:
    """One column's result; or several, along `variable` (pandas) or as a Dataset (xarray)."""
    chosen = job.choose(columns)
    if not isinstance(chosen, list):
        return make(readers.joint(chosen), chosen)
    if isinstance(job.source, FrameSource):
        return make(readers.side_by_side(chosen), None)
    return xr.Dataset(
        {name: make(readers.joint(name), name) for name in chosen}, job.source.passengers()
    )


def quantile_rule(job: Job, q: ArrayLike, method: str | None) -> Quantile:
    """The statistic for these probabilities, by the named rule or the design's default."""
    method = ("inverted_cdf" if job.weighted else "linear") if method is None else method
    check_choice("quantile method", method, QUANTILE_METHODS)
    given = np.atleast_1d(np.asarray(q, dtype=object))
    if given.ndim > 1 or not given.size:
        raise ResampleError(f"q must be a number or a list of numbers; got {show(q)}.")
    return Quantile(np.array([check_range("q", each, 0, 1, "[]") for each in given]), method)


def _check_steps(job: Job, what: str, remedy: str, jackknife_fails: bool = True) -> None:
    """A statistic that moves in steps has no derivative, and defeats a jackknife."""
    plan = job.plan
    if plan.family == "infinitesimal":
        raise ResampleError(
            f"{what} moves in steps, so the infinitesimal jackknife has no meaning for it. Use "
            f"{remedy}."
        )
    if jackknife_fails and (
        "jackknife" in plan.name or plan.options.get("method") in _JACKKNIFE_METHODS
    ):
        warn(
            f"The jackknife is unreliable for {what.lower()}, however large the sample. Use "
            f"{remedy}."
        )


def _ddof(ddof: float) -> float:
    return check_range("ddof", ddof, 0, math.inf, "[)")


class Descriptive:
    """Means, totals, shares, spreads and quantiles."""

    _job: Job

    def _each(
        self,
        statistic: Statistic,
        columns: Columns,
        skipna: bool,
        outputs: dict[str, Array] | None = None,
    ) -> Any:
        job = self._job
        return for_columns(
            job,
            columns,
            lambda reader, name: run(
                job, statistic, reader, name=name, outputs=outputs, skipna=skipna
            ),
        )

    def _of_two(
        self, what: str, statistic: Statistic, pair: tuple[Hashable, Hashable], skipna: bool
    ) -> xr.DataArray:
        job, chosen = self._job, self._job.selection
        if pair[0] is None and pair[1] is None and isinstance(chosen, list) and len(chosen) == 2:
            pair = (chosen[0], chosen[1])
        if pair[0] is None or pair[1] is None:
            raise ResampleError(f"{what} needs two columns, as in {what}('x', 'y').")
        job.check_chosen(pair)
        return run(
            job,
            statistic,
            readers.joint(*pair),
            name=f"{what}({pair[0]}, {pair[1]})",
            skipna=skipna,
        )

    def mean(self, columns: Columns = None, *, skipna: bool = True) -> Any:
        """The weighted mean.

        Parameters
        ----------
        columns : hashable or list, optional
            One column adds no dimension. A list adds `variable`, or from a Dataset gives a Dataset.
            By default, every numeric column that the design and the groups do not use.
        skipna : bool
            A missing value has no weight, in its own column; its unit stays in the design. False
            makes the cell NaN.

        Returns
        -------
        cube
            The estimate and then the replicates along `replicate`, followed by the groups.

        Examples
        --------
        >>> pd.Series([1.0, 2.0, 6.0]).resample_se.jackknife().mean().values.tolist()
        [3.0, 4.0, 3.5, 1.5]
        """
        return self._each(moments.MEAN, columns, skipna)

    def sum(self, columns: Columns = None, *, skipna: bool = True) -> Any:
        """The weighted total. A jackknife weights up the rest of the stratum to keep its size.

        Parameters
        ----------
        columns, skipna
            As for `mean`.

        Examples
        --------
        >>> pd.Series([1.0, 2.0, 6.0]).resample_se.jackknife().sum().values.round(6).tolist()
        [9.0, 12.0, 10.5, 4.5]
        """
        return self._each(moments.SUM, columns, skipna)

    def ratio(
        self, num: Hashable = None, den: Hashable = None, *, skipna: bool = True
    ) -> xr.DataArray:
        """The ratio of two totals, over the rows that have both.

        Parameters
        ----------
        num, den : hashable
            The columns. They may be left out if just two were chosen with ``[[...]]``.
        skipna : bool
            As for `mean`.

        Examples
        --------
        >>> cube = ra.datasets.leukemia().resample_se.jackknife().ratio("relapsed", "weeks")
        >>> round(cube.resample_se.estimate().item(), 4)
        0.0555
        """
        return self._of_two("ratio", moments.RATIO, (num, den), skipna)

    def proportion(self, key: Any = None, *, skipna: bool = True) -> xr.DataArray:
        """The weighted share of each level of a key, along a dimension named after it.

        Parameters
        ----------
        key : key
            It may be left out for a Series, or if one column was chosen.
        skipna : bool
            As for `mean`.

        Examples
        --------
        >>> cube = ra.datasets.leukemia().resample_se.jackknife().proportion("relapsed")
        >>> cube.resample_se.estimate().round(3).to_series().to_dict()
        {False: 0.286, True: 0.714}
        """
        job = self._job
        if (
            key is None
            and (key := job.source.sole if job.selection is None else job.selection) is None
        ):
            raise ResampleError("proportion needs a key, as in proportion('region').")
        reader, levels = readers.level_numbers(job.source, key)
        job.check_chosen(reader.names)
        job.check_fixed(reader.names, None, "proportion")
        outputs = {readers.dimension_name(levels): plain_labels(levels.levels)}
        return run(
            job,
            moments.Proportion(len(levels.levels)),
            reader,
            name="proportion",
            outputs=outputs,
            skipna=skipna,
        )

    def var(self, columns: Columns = None, *, ddof: float = 1, skipna: bool = True) -> Any:
        """The variance of the data: m / (m - ddof) times the weighted second moment.

        Parameters
        ----------
        columns, skipna
            As for `mean`.
        ddof : float
            m is the group's number of values in the resample. With weights, or a plan that is not
            a set of rows, it is their number in the full sample, as in R's survey.

        Examples
        --------
        >>> pd.Series([1.0, 2.0, 6.0]).resample_se.jackknife().var().values.round(6).tolist()
        [7.0, 8.0, 12.5, 0.5]
        """
        return self._each(moments.variance(_ddof(ddof)), columns, skipna)

    def std(self, columns: Columns = None, *, ddof: float = 1, skipna: bool = True) -> Any:
        """The standard deviation of the data: the root of `var`.

        Parameters
        ----------
        columns, ddof, skipna
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.jackknife().std()
        >>> round(cube.resample_se.estimate().item(), 3)
        2.678
        """
        return self._each(moments.variance(_ddof(ddof), root=True), columns, skipna)

    def cov(
        self, x: Hashable = None, y: Hashable = None, *, ddof: float = 1, skipna: bool = True
    ) -> xr.DataArray:
        """The covariance of two columns, over the rows that have both.

        Parameters
        ----------
        x, y : hashable
            The columns. They may be left out if just two were chosen with ``[[...]]``.
        ddof, skipna
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.jackknife().cov("lsat", "gpa")
        >>> round(cube.resample_se.estimate().item(), 2)
        7.9
        """
        return self._of_two("cov", moments.covariance(_ddof(ddof)), (x, y), skipna)

    def corr(self, x: Hashable = None, y: Hashable = None, *, skipna: bool = True) -> xr.DataArray:
        """Pearson's correlation, over the rows that have both columns; NaN if either is constant.

        Parameters
        ----------
        x, y, skipna
            As for `cov`.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.jackknife().corr("lsat", "gpa")
        >>> round(np.arctanh(cube).resample_se.se().item(), 3)
        0.441
        """
        return self._of_two("corr", moments.CORRELATION, (x, y), skipna)

    def median(
        self, columns: Columns = None, *, method: str | None = None, skipna: bool = True
    ) -> Any:
        """The `quantile` at 0.5.

        Parameters
        ----------
        columns, method, skipna
            As for `quantile`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bootstrap(rng=1).median()
        >>> round(cube.resample_se.estimate().item(), 2)
        15.08
        """
        return self.quantile(0.5, columns, method=method, skipna=skipna)

    def quantile(
        self,
        q: ArrayLike,
        columns: Columns = None,
        *,
        method: str | None = None,
        skipna: bool = True,
    ) -> Any:
        """Quantiles. Under a jackknife they are unreliable, and warn; see `woodruff`.

        Parameters
        ----------
        q : float or list
            From 0 to 1. A list adds the dimension `quantile`.
        columns, skipna
            As for `mean`.
        method : str, optional
            NumPy's "linear" by default; with weights or calibration, "inverted_cdf", the first
            value at which the cumulative weight reaches q. Also "hazen", "weibull",
            "median_unbiased", "normal_unbiased" and "interpolated_inverted_cdf".

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bootstrap(rng=1).quantile([0.25, 0.75])
        >>> round(cube.diff("quantile").resample_se.estimate().item(), 2)
        4.04
        """
        statistic = quantile_rule(self._job, q, method)
        _check_steps(self._job, "A quantile", "woodruff() or bootstrap()")
        return self._each(
            statistic, columns, skipna, {"quantile": statistic.q} if np.ndim(q) else None
        )

    def trimmed_mean(
        self, proportion: float, columns: Columns = None, *, skipna: bool = True
    ) -> Any:
        """The mean without the lowest and highest values, as ``scipy.stats.trim_mean``.

        Parameters
        ----------
        proportion : float
            The share to cut from each end, from 0 to under 0.5. ``int(proportion * m)`` values go,
            with weights acting as frequencies that add up to m.
        columns, skipna
            As for `mean`.

        Examples
        --------
        >>> cube = pd.Series([1.0, 2.0, 4.0, 90.0]).resample_se.bootstrap(rng=1).trimmed_mean(0.25)
        >>> cube.resample_se.estimate().item()
        3.0
        """
        return self._each(
            TrimmedMean(check_range("proportion", proportion, 0, 0.5, "[)")), columns, skipna
        )

    def hodges_lehmann(self, column: Columns = None, *, between: Any, skipna: bool = True) -> Any:
        """The median of all differences between two samples: second level minus first.

        Make the samples strata if their sizes were fixed in advance.

        Parameters
        ----------
        column, skipna
            As for `mean`.
        between : key
            It must have two levels. A pair's weight is the product of its rows' weights.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").bootstrap(rng=1)
        >>> resampler.hodges_lehmann("weeks", between="arm").resample_se.estimate().item()
        7.0
        """
        job = self._job
        _check_steps(job, "A median of differences", "bootstrap()", jackknife_fails=False)
        sides, levels = readers.level_numbers(job.source, between, job.domain.rows)
        if len(levels.levels) != 2 or sides.extra is None:
            raise ResampleError(
                f"between must have two levels, and one value a row; {show(levels.name)} has "
                f"{listing(levels.levels)}. Choose two with where()."
            )
        job.check_fixed(sides.names, np.nan_to_num(sides.extra, nan=-1), "between")
        return for_columns(
            job,
            job.choose(column, sides.names),
            lambda reader, name: run(
                job, HodgesLehmann(), reader._replace(extra=sides.extra), name=name, skipna=skipna
            ),
        )

    def agg(
        self, statistics: str | Sequence[str], columns: Columns = None, *, skipna: bool = True
    ) -> Any:
        """Several statistics from one pass over the replicates, along `statistic`.

        Parameters
        ----------
        statistics : list of str
            Any of "mean", "sum", "var", "std" and "median". One name alone adds no dimension.
        columns, skipna
            As for `mean`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.jackknife().agg(["mean", "std"])
        >>> cube.resample_se.se().round(3).to_series().to_dict()
        {'mean': 0.669, 'std': 0.347}
        """
        known: dict[str, Statistic] = {
            "mean": moments.MEAN,
            "sum": moments.SUM,
            "var": moments.variance(1),
            "std": moments.variance(1, root=True),
            "median": quantile_rule(self._job, 0.5, None),
        }
        names: list[Any] = (
            [statistics]
            if isinstance(statistics, str) or callable(statistics)
            else list(statistics)
        )
        if not names or any(callable(name) for name in names) or len(set(names)) < len(names):
            raise ResampleError(
                f"agg takes names, each once, from {listing(known)}. For a function, use apply()."
            )
        for name in names:
            check_choice("statistic", name, known)
        if "median" in names:
            _check_steps(self._job, "A quantile", "woodruff() or bootstrap()")
        outputs = None if isinstance(statistics, str) else {"statistic": np.array(names)}
        return self._each(Several([known[name] for name in names]), columns, skipna, outputs)

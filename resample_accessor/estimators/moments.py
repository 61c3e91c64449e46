"""The statistics that are functions of sums, which pandas, xarray and Dask sources share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.engine.job import Columns
from resample_accessor.errors import ResampleError, check_choice, check_range, listing
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import Selection
from resample_accessor.statistics import moments
from resample_accessor.statistics.base import Several, Statistic


def _ddof(ddof: float) -> float:
    return check_range("ddof", ddof, 0, math.inf, "[)")


class Moments(ABC):
    """Means, totals, ratios, spreads and correlations."""

    @abstractmethod
    def _each(
        self,
        statistic: Statistic,
        columns: Columns,
        skipna: bool,
        outputs: dict[str, Array] | None = None,
    ) -> Any:
        """The cube of a statistic of each column."""

    @abstractmethod
    def _jointly(
        self, statistic: Statistic, names: Sequence[Hashable], name: str, skipna: bool
    ) -> xr.DataArray:
        """The cube of a statistic of several columns."""

    @abstractmethod
    def _median(self) -> Statistic:
        """The median, for `agg`."""

    @property
    @abstractmethod
    def _selection(self) -> Selection:
        """The columns that were chosen earlier."""

    def _of_two(
        self, what: str, statistic: Statistic, pair: tuple[Hashable, Hashable], skipna: bool
    ) -> xr.DataArray:
        chosen = self._selection
        if pair[0] is None and pair[1] is None and isinstance(chosen, list) and len(chosen) == 2:
            pair = (chosen[0], chosen[1])
        if pair[0] is None or pair[1] is None:
            raise ResampleError(f"{what} needs two columns, as in {what}('x', 'y').")
        return self._jointly(statistic, pair, f"{what}({pair[0]}, {pair[1]})", skipna)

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
        known: dict[str, Callable[[], Statistic]] = {
            "mean": lambda: moments.MEAN,
            "sum": lambda: moments.SUM,
            "var": lambda: moments.variance(1),
            "std": lambda: moments.variance(1, root=True),
            "median": self._median,
        }
        alone = isinstance(statistics, str) or callable(statistics)
        names: list[Any] = [statistics] if alone else list(statistics)
        if not names or any(callable(name) for name in names) or len(set(names)) < len(names):
            raise ResampleError(
                f"agg takes names, each once, from {listing(known)}. For a function, use apply()."
            )
        for name in names:
            check_choice("statistic", name, known)
        outputs = None if alone else {"statistic": np.array(names)}
        return self._each(Several([known[name]() for name in names]), columns, skipna, outputs)

"""A Resampler's shares and order statistics, and how it runs any statistic on its columns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from resample_accessor.analyses import order_statistics as steps
from resample_accessor.engine import readers
from resample_accessor.engine.evaluate import run
from resample_accessor.engine.job import Columns, Job
from resample_accessor.engine.labelling import as_dataset
from resample_accessor.errors import ResampleError, check_choice, check_range, listing, show, warn
from resample_accessor.estimators.moments import Moments
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import Selection
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.labels import plain_labels
from resample_accessor.statistics import moments
from resample_accessor.statistics.base import Statistic
from resample_accessor.statistics.hodges_lehmann import HodgesLehmann
from resample_accessor.statistics.quantiles import QUANTILE_METHODS, Quantile, TrimmedMean


def for_columns(
    job: Job, columns: Columns, make: Callable[[readers.Reader, Hashable], xr.DataArray]
) -> Any:
    """One column's result; or several, along `variable` (pandas) or as a Dataset (xarray)."""
    chosen = job.choose(columns)
    if not isinstance(chosen, list):
        return make(readers.joint(chosen), chosen)
    if isinstance(job.source, FrameSource):
        return make(readers.side_by_side(chosen), None)
    return as_dataset(job, {name: make(readers.joint(name), name) for name in chosen})


def quantile_rule(job: Job, q: ArrayLike, method: str | None) -> Quantile:
    """The statistic for these probabilities, by the named rule or the design's default."""
    method = ("inverted_cdf" if job.weighted else "linear") if method is None else method
    check_choice("quantile method", method, QUANTILE_METHODS)
    given = np.atleast_1d(np.asarray(q, dtype=object))
    if given.ndim > 1 or not given.size or len(set(given)) < len(given):
        raise ResampleError(f"q must be a number or a list of different numbers; got {show(q)}.")
    return Quantile(np.array([check_range("q", each, 0, 1, "[]") for each in given]), method)


def _warn_of_calendar_totals(job: Job) -> None:
    """A resampled year has more or fewer days, which would pass for error in its total."""
    if "length" not in job.plan.options and job.plan.options.get("block_size") is None:
        return
    for key in job.keys:
        in_long_runs = (
            np.count_nonzero(np.diff(key.codes)) < len(key.codes) / 2.5
            and job.source.labels.dtype.kind in "MO"
        )
        if in_long_runs and not job.follows_strata(key.codes):
            warn(
                f"Blocks give each {show(key.name)} more or fewer rows, which adds to the error "
                "of its total. If the calendar fixes that number, make it strata= too, or "
                "multiply the mean by it."
            )
            return


class Descriptive(Moments):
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
        if statistic is moments.SUM:
            _warn_of_calendar_totals(job)
        return for_columns(
            job,
            columns,
            lambda reader, name: run(
                job, statistic, reader, name=name, outputs=outputs, skipna=skipna
            ),
        )

    def _jointly(
        self, statistic: Statistic, names: Sequence[Hashable], name: str, skipna: bool
    ) -> xr.DataArray:
        self._job.check_chosen(names)
        return run(self._job, statistic, readers.joint(*names), name=name, skipna=skipna)

    def _median(self) -> Statistic:
        steps.check_quantile(self._job.plan)
        return quantile_rule(self._job, 0.5, None)

    @property
    def _selection(self) -> Selection:
        return self._job.selection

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
        steps.check_quantile(self._job.plan)
        return self._each(
            statistic, columns, skipna, {"quantile": statistic.q} if np.ndim(q) else None
        )

    def trimmed_mean(
        self, proportion: float, columns: Columns = None, *, skipna: bool = True
    ) -> Any:
        """The mean without the lowest and highest values, as ``scipy.stats.trim_mean``.

        Deleting a row changes the share that is cut, so an unweighted jackknife warns.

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
        statistic = TrimmedMean(check_range("proportion", proportion, 0, 0.5, "[)"))
        if proportion:
            steps.check_trimming(self._job)
        return self._each(statistic, columns, skipna)

    def hodges_lehmann(self, column: Columns = None, *, between: Any, skipna: bool = True) -> Any:
        """The median of all differences between two samples: second level minus first.

        Make the samples strata if their sizes were fixed in advance. A jackknife is unreliable for
        tied values, and warns.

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
        sides, levels = readers.level_numbers(job.source, between, job.domain.rows)
        if len(levels.levels) != 2 or sides.extra is None:
            raise ResampleError(
                f"between must have two levels, and one value a row; {show(levels.name)} has "
                f"{listing(levels.levels)}. Choose two with where()."
            )
        job.check_fixed(sides.names, np.nan_to_num(sides.extra, nan=-1), "between")
        chosen = job.choose(column, sides.names)
        steps.check_shift(job, chosen if isinstance(chosen, list) else [chosen])
        return for_columns(
            job,
            chosen,
            lambda reader, name: run(
                job, HodgesLehmann(), reader._replace(extra=sides.extra), name=name, skipna=skipna
            ),
        )

"""A Resampler's regressions, survey tables, and functions of the user's own."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from resample_accessor.analyses import woodruff as surveys
from resample_accessor.cube.intervals import degrees_of_freedom
from resample_accessor.cube.tables import RESULT, as_table
from resample_accessor.engine.evaluate import run
from resample_accessor.engine.job import Columns, Job
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import ResampleError, check_range, listing, plural, warn
from resample_accessor.estimators.descriptive import for_columns, quantile_rule
from resample_accessor.functions.apply import apply
from resample_accessor.functions.calls import Form
from resample_accessor.sources.formulas import Model
from resample_accessor.statistics.regression import LeastSquares, Logistic


class Analytic:
    """`ols`, `logit`, `woodruff`, `deff` and `apply`."""

    _job: Job

    def _regress(
        self, formula: str, kind: type[LeastSquares | Logistic], skipna: bool
    ) -> xr.DataArray:
        job = self._job
        model = Model(formula, job.source, job.domain.rows, response=True)
        job.check_chosen(model.names)
        statistic, outputs = (
            kind(len(model.terms), model.intercept),
            {"term": np.array(model.terms)},
        )
        cube = run(
            job,
            statistic,
            Reader(model.names, model.read),
            name="coefficients",
            outputs=outputs,
            skipna=skipna,
        )
        if skipna and not model.fields:
            report_failed_fits(cube, model.terms, kind is Logistic)
        return cube

    def ols(self, formula: str, *, skipna: bool = True) -> xr.DataArray:
        """Weighted least squares: the coefficients, along `term`.

        A replicate in which the terms are collinear is NaN, and the reducers count it.

        Parameters
        ----------
        formula : str
            As formulaic reads it, such as ``"y ~ x + C(region)"``, with NumPy as ``np``. A formula
            is code: never take one from an untrusted source. Variables with other dimensions give
            a fit in each cell.
        skipna : bool
            Leave out the rows that miss any input. False makes the cell NaN.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.jackknife().ols("gpa ~ lsat")
        >>> cube.resample_se.summary()[["estimate", "se"]].round(4)
                   estimate      se
        term
        Intercept    0.3794  0.5436
        lsat         0.0045  0.0009
        """
        return self._regress(formula, LeastSquares, skipna)

    def logit(self, formula: str, *, skipna: bool = True) -> xr.DataArray:
        """Weighted logistic regression of a response from 0 to 1: the log odds, along `term`.

        A replicate that is collinear or separated is NaN, and the reducers count it.

        Parameters
        ----------
        formula, skipna
            As for `ols`.

        Examples
        --------
        >>> nhanes = ra.datasets.nhanes()
        >>> design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
        >>> odds_ratios = np.exp(design.jackknife().logit("HI_CHOL ~ C(RIAGENDR)"))
        >>> round(odds_ratios.sel(term="C(RIAGENDR)[T.2]").resample_se.estimate().item(), 2)
        1.25
        """
        return self._regress(formula, Logistic, skipna)

    def woodruff(
        self,
        q: ArrayLike,
        columns: Columns = None,
        *,
        level: float = 0.95,
        method: str | None = None,
        df: float | None = None,
        skipna: bool = False,
    ) -> pd.DataFrame:
        """Woodruff's interval for quantiles, which is sound under a jackknife too.

        It finds a t interval for the share at or below the quantile, and reads both ends off the
        full sample's quantiles. The SE is the interval's width over 2t.

        Parameters
        ----------
        q, columns, method
            As for `quantile`.
        level, df, skipna
            As for `Reducers.ci`. Missing data are always left out.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, for each group, column and quantile.

        Examples
        --------
        >>> ra.datasets.leukemia().resample_se.jackknife().woodruff(0.5, "weeks").round(1)
                  estimate   se  lower  upper
        quantile
        0.5           10.5  1.7    8.0   14.9
        """
        job = self._job
        rule, freedom = quantile_rule(job, q, method), degrees_of_freedom(job.recipe, df)
        level = check_range("level", level, 0, 1)

        def table(reader: Reader, name: Hashable) -> xr.DataArray:
            parts = surveys.woodruff(job, reader, name, rule, level, freedom, skipna)
            return parts[0].expand_dims({RESULT: 4}).copy(data=np.stack(parts))

        return as_table(for_columns(job, columns, table), ["estimate", "se", "lower", "upper"])

    def deff(self, columns: Columns = None, *, replace: bool = False, skipna: bool = False) -> Any:
        """The design effect of a mean: its variance over that of a simple random sample as large.

        Parameters
        ----------
        columns
            As for `mean`.
        replace : bool
            Compare with sampling with replacement. Required if the weights do not add up to the
            population's size.
        skipna : bool
            As for `Reducers.var`. Missing data are always left out.

        Examples
        --------
        >>> nhanes = ra.datasets.nhanes()
        >>> design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
        >>> round(design.jackknife().deff("HI_CHOL").item(), 2)
        2.34
        """
        job = self._job
        return for_columns(
            job,
            columns,
            lambda reader, name: surveys.design_effect(job, reader, name, replace, skipna),
        )

    def apply(
        self,
        func: Callable[..., Any],
        *,
        weighted: bool = False,
        split: Any = None,
        raw: bool = False,
        vectorized: bool = False,
        executor: Any = None,
    ) -> Any:
        """Any function of the data: ``func(sample)`` on the full sample and on each resample.

        The function gets a copy of the rows, missing values included, in the order drawn, once for
        each group. A cluster drawn twice has two labels, which for numbers differ in the last
        digit; a row drawn twice repeats its index label, so reset the index before a join. It sees
        no rescaling, so for a total use `sum` or `weighted`. If it fails on a group that a resample
        left empty, that replicate is NaN. It may get two more calls, which test for such faults.

        Parameters
        ----------
        func : callable
            It may return a number, array, tuple, dict, Series, DataFrame or xarray object. Labels
            become dimensions (`statistic`, for a dict or Series) and align across replicates.
        weighted : bool
            Call ``func(data, w)`` with all rows and a replicate's weights. Required if the design
            has weights, or the plan is not a set of rows.
        split : key, optional
            Call ``func(first, second, ...)`` with a sample for each level; any weights follow them.
        raw : bool
            Give NumPy arrays with the rows first: of the chosen columns, or as for `mean`.
        vectorized : bool
            Give many replicates at once along a leading axis, as NumPy for pandas data, and expect
            results along it. With `weighted`, only the weights have that axis.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Where to run. The results do not depend on it.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").bootstrap(200, rng=1)
        >>> cube = resampler["weeks"].apply(lambda a, b: b.max() - a.max(), split="arm")
        >>> cube.resample_se.estimate().item()
        12.0
        """
        return apply(
            self._job, func, Form(bool(weighted), bool(raw), bool(vectorized)), split, executor
        )


def report_failed_fits(cube: xr.DataArray, terms: list[str], logistic: bool) -> None:
    """The reducers are silent where the estimate itself is NaN, so that is reported here."""
    failed = cube[0].isnull().any("term")
    reason = f"the terms ({listing(terms)}) are collinear{' or separating' * logistic}"
    if not failed.ndim and failed:
        raise ResampleError(
            f"The model cannot be fitted to the full sample: {reason}. Drop or merge terms."
        )
    if failed.ndim and (count := int((failed & (cube["n_rows"] > 0)).sum())):
        warn(
            f"The model cannot be fitted in {plural(count, 'group')}, which will be NaN: {reason} "
            "there. Drop terms or merge groups."
        )

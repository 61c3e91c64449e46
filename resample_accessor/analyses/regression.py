"""Regressions from a formula, as cubes of coefficients along `term`."""

from __future__ import annotations

import numpy as np
import xarray as xr

from resample_accessor.diagnostics.replicates import groups_not_fitted
from resample_accessor.engine.evaluate import evaluate
from resample_accessor.engine.job import Job
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import ResampleError, listing
from resample_accessor.sources.formulas import Model
from resample_accessor.statistics.base import Statistic
from resample_accessor.statistics.regression import Logistic


def ols(job: Job, formula: str, skipna: bool) -> xr.DataArray:
    """Weighted least squares."""
    model = job.read_model(formula)
    return _fit(job, model, job.least_squares(model), skipna)


def logit(job: Job, formula: str, skipna: bool) -> xr.DataArray:
    """Weighted logistic regression."""
    model = job.read_model(formula)
    return _fit(job, model, Logistic(len(model.terms), model.intercept), skipna)


def _fit(job: Job, model: Model, statistic: Statistic, skipna: bool) -> xr.DataArray:
    job.check_chosen(model.names)
    reader, outputs = Reader(model.names, model.read), {"term": np.array(model.terms)}
    cube = evaluate(job, statistic, reader, name="coefficients", outputs=outputs, skipna=skipna)
    if skipna and not model.fields:
        _report_failed_fits(cube, model.terms, isinstance(statistic, Logistic))
    return cube


def _report_failed_fits(cube: xr.DataArray, terms: list[str], logistic: bool) -> None:
    """The reducers are silent where the estimate itself is NaN, so that is reported here."""
    failed = cube[0].isnull().any("term")
    reason = f"the terms ({listing(terms)}) are collinear{' or separating' * logistic}"
    if not failed.ndim and failed:
        raise ResampleError(
            f"The model cannot be fitted to the full sample: {reason}. Drop or merge terms."
        )
    if failed.ndim:
        groups_not_fitted(int((failed & (cube["n_rows"] > 0)).sum()), reason)

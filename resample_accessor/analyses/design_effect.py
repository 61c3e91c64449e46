"""The design effect: a mean's variance over that of a simple random sample."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.analyses.column import LoadedColumn
from resample_accessor.analyses.summaries import for_columns_and_margins
from resample_accessor.diagnostics.replicates import report
from resample_accessor.engine.job import Columns, Job
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array
from resample_accessor.statistics import moments

# A sampling fraction this near 1 is a census.
_WHOLE = 1 - 1e-9


def design_effect(job: Job, columns: Columns, *, replace: bool, skipna: bool) -> Any:
    """The design effect of each column's mean."""
    return for_columns_and_margins(
        job, columns, partial(_of_column, replace=replace, skipna=skipna)
    )


def _of_column(job: Job, reader: Reader, name: Any, replace: bool, skipna: bool) -> xr.DataArray:
    column = LoadedColumn(job, reader, "deff")
    variance = column.mean_and_variance(column.values, skipna)[1]
    if not replace and not tells_the_population(column, variance):
        raise ResampleError(
            "The weights add up to the number of rows or less, so they do not tell the "
            "population's size. Pass replace=True to compare with sampling with replacement."
        )
    report(column.notes)
    return column.label(over_simple_sampling(column, variance, replace)[..., None], None, name)


def _simple_sampling(column: LoadedColumn) -> Array:
    """A mean's variance with replacement, and the sampling fraction: each (groups, cells)."""
    return np.moveaxis(column.estimate(moments.SIMPLE_RANDOM_SAMPLING), -1, 0)


def tells_the_population(column: LoadedColumn, variance: Array) -> bool:
    """Whether each group has more weight than rows, unless it was sampled in full."""
    layout, full = column.job.plan.layout, _simple_sampling(column)[1] >= _WHOLE
    if "fpc" in layout.features and layout.weights is not None:
        return not full.any() or bool(
            np.average(layout.weights, weights=layout.observations()) * _WHOLE > 1
        )
    return not (full & (variance != 0)).any()


def over_simple_sampling(column: LoadedColumn, variance: Array, replace: bool) -> Array:
    """A mean's variance over that of as many rows drawn at random; NaN for a census."""
    simple, fraction = _simple_sampling(column)
    correction = 1 if replace else np.where(fraction < _WHOLE, 1 - fraction, np.nan)
    with np.errstate(all="ignore"):
        return np.asarray(variance / (simple * correction))

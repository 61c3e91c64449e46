"""The design effect: a mean's variance over that of a simple random sample."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.analyses.column import LoadedColumn
from resample_accessor.analyses.summaries import for_columns
from resample_accessor.diagnostics.replicates import report
from resample_accessor.engine.job import Columns, Job
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import ResampleError
from resample_accessor.statistics import moments


def design_effect(job: Job, columns: Columns, *, replace: bool, skipna: bool) -> Any:
    """The design effect of each column's mean."""
    return for_columns(job, columns, partial(_of_column, job, replace=replace, skipna=skipna))


def _of_column(job: Job, reader: Reader, name: Any, replace: bool, skipna: bool) -> xr.DataArray:
    """A mean's variance over what simple random sampling of as many rows would give."""
    column = LoadedColumn(job, reader, "deff")
    if (weights := job.domain.of(job.plan.layout.weights)) is not None:
        column.values = np.where(weights[:, None] > 0, column.values, np.nan)
    simple, fraction = np.moveaxis(column.estimate(moments.SIMPLE_RANDOM_SAMPLING), -1, 0)
    if not replace and (fraction >= 1 - 1e-9).any():
        raise ResampleError(
            "The weights add up to the number of rows or less, so they do not tell the "
            "population's size. Pass replace=True to compare with sampling with replacement."
        )
    variance = column.mean_and_variance(column.values, skipna)[1]
    report(column.notes)
    with np.errstate(all="ignore"):
        return column.label(
            (variance / (simple * (1 if replace else 1 - fraction)))[..., None], None, name
        )

"""How much of the sample a group holds: its rows, and its degrees of freedom."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.analyses.column import LoadedColumn
from resample_accessor.analyses.counts import EVERY_ROW, presence
from resample_accessor.analyses.summaries import for_columns_and_margins
from resample_accessor.engine.job import Columns, Job
from resample_accessor.engine.margins import with_margins
from resample_accessor.engine.readers import Reader
from resample_accessor.kernels.arrays import Array, compact, group_sum
from resample_accessor.plans.layout import Layout


def domain_df(job: Job, columns: Columns) -> Any:
    """Each group's degrees of freedom, among all its rows or those that have each column."""
    if columns is None and job.selection is None:
        return with_margins(job, lambda part: _of_column(part, EVERY_ROW, "df"))
    return for_columns_and_margins(
        job, columns, lambda part, reader, name: _of_column(part, presence(reader), name)
    )


def _of_column(job: Job, reader: Reader, name: Hashable) -> xr.DataArray:
    column = LoadedColumn(job, reader, "domain_df")
    return column.label(units_less_strata(job, column.values > 0)[..., None], None, name)


def rows_with_values(job: Job, present: Array) -> Array:
    """The sample size as (groups, cells), given where the domain's rows have values."""
    return group_sum(_counted(job, present), job.domain.group, job.domain.n_groups)


def _counted(job: Job, present: Array) -> Array:
    """The observations with weight and a value in each of the domain's rows."""
    observations = job.domain.of(job.plan.layout.observations())
    return present if observations is None else present * observations[:, None]


def units_less_strata(job: Job, present: Array) -> Array:
    """The degrees of freedom as (groups, cells), given where the domain's rows have values."""
    plan, layout, domain = job.plan, job.plan.layout, job.domain
    if plan.name == "replicate_weights":
        return np.full((domain.n_groups, present.shape[1]), float(plan.df))
    rows = np.arange(len(present)) if domain.rows is None else domain.rows
    each = [
        _of_stage(job, own, free, rows, _counted(job, present))
        for own, free in layout.free_strata()
    ]
    joined = np.min(each, axis=0) if "crossed" in layout.features else np.sum(each, axis=0)
    return np.asarray(np.minimum(joined, plan.df))


def _of_stage(job: Job, layout: Layout, free: Array, rows: Array, observations: Array) -> Array:
    unit = rows if layout.unit is None else layout.unit[rows]
    stratum = layout.stratum[unit]
    observations = observations * free[stratum, None]
    if layout.copies is None:
        units = _distinct(job, unit, layout.n_units, observations)
    else:
        units = group_sum(observations, job.domain.group, job.domain.n_groups)
    return np.asarray(units - _distinct(job, stratum, len(layout.sizes), observations))


def _distinct(job: Job, codes: Array, n_codes: int, present: Array) -> Array:
    """How many of the codes occur where there are values: (groups, cells)."""
    group, n_groups = job.domain.group, job.domain.n_groups
    pairs, pair = compact(codes if group is None else group * n_codes + codes, n_groups * n_codes)
    return group_sum(group_sum(present, pair, len(pairs)) > 0, pairs // n_codes, n_groups)

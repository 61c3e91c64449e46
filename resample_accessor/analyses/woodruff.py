"""Woodruff's interval for a quantile: the interval for the share below, read off the quantiles."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from resample_accessor.analyses.column import LoadedColumn
from resample_accessor.analyses.order_statistics import quantile_rule
from resample_accessor.analyses.summaries import for_columns_and_margins
from resample_accessor.cube.student import t_quantile
from resample_accessor.cube.tables import as_table
from resample_accessor.diagnostics.replicates import interval_beyond_the_data, report
from resample_accessor.engine.job import Columns, Job
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import check_range
from resample_accessor.kernels.arrays import Array
from resample_accessor.statistics.quantiles import Quantile


def woodruff(
    job: Job,
    q: ArrayLike,
    columns: Columns,
    *,
    level: float,
    method: str | None,
    df: Any,
    skipna: bool,
) -> pd.DataFrame:
    """A table of each group's, column's and quantile's estimate, SE and ends."""
    rule, tail = quantile_rule(job, q, method), (1 + check_range("level", level, 0, 1)) / 2

    def table(part: Job, reader: Reader, name: Hashable) -> xr.DataArray:
        column, outputs = LoadedColumn(part, reader, "woodruff"), {"quantile": rule.q}
        freedom = job.plan.df if df is None else column.given_df(df, outputs, name)
        # A census has no degrees of freedom, and any t gives its point.
        t = t_quantile(np.inf if df is None and not freedom else freedom, tail)
        return column.label_parts(_interval(column, rule, t, skipna), outputs, name)

    result = for_columns_and_margins(job, columns, table)
    return as_table(result, ["estimate", "se", "lower", "upper"])


def _interval(column: LoadedColumn, quantile: Quantile, t: Array, skipna: bool) -> list[Array]:
    """Estimate, SE and both ends, each (groups, cells, quantiles)."""
    estimate = column.estimate(quantile)
    ends, t = np.empty((2, *estimate.shape)), np.broadcast_to(t, estimate.shape)
    for j in range(quantile.outputs):
        share, variance = _share_below(column, estimate[..., j], quantile.q[j], skipna)
        margin = t[..., j] * np.sqrt(variance)
        ends[..., j] = share - margin, share + margin
    report(column.notes)
    outside = (ends < -1e-12) | (ends > 1 + 1e-12)
    interval_beyond_the_data(int(outside.any(axis=0).sum()))
    lower, upper = (
        column.estimate(Quantile(np.clip(np.nan_to_num(end), 0, 1), quantile.method))
        for end in ends
    )
    lower, upper = np.where(outside | np.isnan(ends), np.nan, [lower, upper])
    return [estimate, (upper - lower) / (2 * t), lower, upper]


def _share_below(column: LoadedColumn, cut: Array, q: float, skipna: bool) -> tuple[Array, Array]:
    """The share at or below each group's and cell's cut, and its variance.

    At the largest value that share is 1 in every replicate. There q stands for it, with the
    variance of the share strictly below.
    """
    values, group = column.values, column.job.domain.group
    by_row: Any = slice(None) if group is None else group
    gaps = np.where(np.isnan(values), np.nan, 0.0)
    largest = cut >= column.estimate(Quantile(np.ones(1), "inverted_cdf"))[..., 0]
    below = np.where(largest[by_row], values < cut[by_row], values <= cut[by_row])
    share, variance = column.mean_and_variance(below + gaps, skipna)
    return np.where(largest, q, share), variance

"""Results that need more than one statistic: Woodruff's interval and the design effect."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube.intervals import t_quantile
from resample_accessor.cube.reading import Notes, report
from resample_accessor.cube.variance import Replicates
from resample_accessor.engine.compute import compute, compute_checked
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import as_variable, label_groups, structure_of
from resample_accessor.engine.readers import Reader, as_columns, cell_sizes, read
from resample_accessor.errors import ResampleError, plural, warn
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.statistics import moments
from resample_accessor.statistics.base import Statistic
from resample_accessor.statistics.quantiles import Quantile


class _Column:
    """One input of a job, in memory, for several statistics in turn."""

    def __init__(self, job: Job, reader: Reader, what: str) -> None:
        if job.simulation is not None:
            raise ResampleError(
                f"{what} needs replicate weights, and this plan makes new data. Use bootstrap()."
            )
        (self.field,) = read(reader, job.source.loaded(), job.domain.rows)
        self.job, self.sizes = job, cell_sizes([self.field])
        job.refuse_if_large(math.prod(self.sizes.values()))
        (self.values,) = as_columns([self.field], self.sizes)
        self.notes: Notes = Counter()

    def estimate(self, statistic: Statistic) -> Array:
        """The statistic in the full sample: (groups, cells, outputs)."""
        estimate: Array = compute(
            statistic, [self.values], self.job.plan, self.job.domain, current(), ["estimate"]
        )[0]
        return estimate

    def mean_and_variance(self, values: Array, skipna: bool) -> tuple[Array, Array]:
        """The mean of these values, and its variance under the plan: each (groups, cells)."""
        job = self.job
        table = compute_checked(moments.MEAN, [values], job.plan, job.domain, current())
        with np.errstate(all="ignore"):
            replicates = Replicates(table[..., 0], structure_of(job), self.notes, skipna)
            return replicates.estimate, replicates.variance()

    def label(self, values: Array, outputs: dict[str, Array] | None, name: Any) -> xr.DataArray:
        """(groups, cells, outputs) as a labelled array."""
        return label_groups(
            self.job, as_variable(values[None], self.sizes), self.field.coords, outputs, name, {}
        )


def woodruff(
    job: Job, reader: Reader, name: Any, quantile: Quantile, level: float, df: float, skipna: bool
) -> list[xr.DataArray]:
    """Estimate, SE and both ends: the interval for the share below, read off the quantiles."""
    column, t = _Column(job, reader, "woodruff"), float(t_quantile(df, (1 + level) / 2))
    estimate = column.estimate(quantile)
    ends = np.empty((2, *estimate.shape))
    for j in range(quantile.outputs):
        share, variance = _share_below(column, estimate[..., j], quantile.q[j], skipna)
        ends[..., j] = share - t * np.sqrt(variance), share + t * np.sqrt(variance)
    report(column.notes)
    outside = (ends < -1e-12) | (ends > 1 + 1e-12)
    if outside.any():
        warn(
            f"In {plural(int(outside.any(axis=0).sum()), 'cell')} the interval reaches beyond the "
            "data, so that end and the standard error are NaN. Use a lower level, a less extreme "
            "quantile or larger groups."
        )
    lower, upper = (
        column.estimate(Quantile(np.clip(np.nan_to_num(end), 0, 1), quantile.method))
        for end in ends
    )
    lower, upper = np.where(outside | np.isnan(ends), np.nan, [lower, upper])
    parts = (estimate, (upper - lower) / (2 * t), lower, upper)
    return [column.label(part, {"quantile": quantile.q}, name) for part in parts]


def _share_below(column: _Column, cut: Array, q: float, skipna: bool) -> tuple[Array, Array]:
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


def design_effect(job: Job, reader: Reader, name: Any, replace: bool, skipna: bool) -> xr.DataArray:
    """A mean's variance over what simple random sampling of as many rows would give."""
    column = _Column(job, reader, "deff")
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

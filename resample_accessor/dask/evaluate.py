"""A statistic of a Dask DataFrame, from its two readings to a labelled cube."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from resample_accessor.dask.job import DaskJob
from resample_accessor.dask.overview import Inputs, Overview, Summaries, read_overview
from resample_accessor.dask.partitions import MASK
from resample_accessor.dask.sums import Summing, moments_of
from resample_accessor.engine.evaluate import evaluate_groups
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import as_variable, label_cube
from resample_accessor.engine.lone_units import is_flat, report_lone_units, warn_of_lone_units
from resample_accessor.engine.readers import Reader, cell_sizes
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.keys import encode, read_column
from resample_accessor.statistics.base import Statistic


@evaluate_groups.register
def _evaluate(
    job: DaskJob,
    statistic: Statistic,
    reader: Reader,
    *,
    name: Hashable = None,
    outputs: Mapping[str, Array] | None = None,
    skipna: bool = True,
) -> xr.DataArray:
    keys = list(dict.fromkeys([*(key for key, _ in job.groups), *job.weighting.unit_keys]))
    inputs = Inputs(
        reader, keys, MASK in job.frame.columns, job.weighting.weights, job.weighting.frequency
    )
    overview = read_overview(job.frame, inputs)
    table, fields = _on_combinations(job, overview), reader.read(FrameSource(job.frame._meta), None)
    sizes, n_groups = cell_sizes(fields), table.domain.n_groups
    n_cells, width = math.prod(sizes.values()), max(statistic.terms, statistic.outputs)
    table.refuse_if_large(job.weighting.n_layers * n_cells * width)
    group = table.domain.codes(len(overview.keys))
    groups, options = overview.summaries.merged(group, n_groups), replace(current(), workers=1)
    centers = [groups.centers(moment.center, len(fields)) for moment in moments_of(statistic)]
    summing = Summing(
        inputs,
        job.weighting,
        keys=overview.keys,
        group=group,
        n_groups=n_groups,
        statistic=statistic,
        centers=centers,
        options=options,
    )
    values = summing.compute(job.frame, groups.counts[:, :n_cells])
    if not skipna:
        values[:, groups.counts[:, :n_cells] < groups.rows] = np.nan
    _check_units(table, values, overview.summaries.counts[group >= 0, :n_cells] > 0, groups)
    coords = {key: coord for field in fields for key, coord in field.coords.items()}
    return label_cube(table, as_variable(values, sizes), coords, outputs, name)


def _on_combinations(job: DaskJob, overview: Overview) -> Job:
    """The job on the table of the keys' combinations, which labels the cube."""
    source, counts = FrameSource(overview.keys), overview.summaries.rows[:, 0]
    keys = [encode(read_column(source, key, "group"), dropna) for key, dropna in job.groups]
    units = job.weighting.units_of(overview.keys)
    return replace(job, source=source, keys=keys, row_counts=counts, row_units=units)


def _check_units(job: Job, values: Array, present: Array, groups: Summaries) -> None:
    if job.row_units is not None:
        warn_of_lone_units(job.plan, job.domain, values, lambda: present, units=job.row_units)
        return
    # The units are not known, but data that vary should give replicates that do.
    telling = ((groups.counts == 1) | (groups.low < groups.high))[:, : values.shape[2]]
    report_lone_units(job.domain, is_flat(values).all(axis=-1) & telling)

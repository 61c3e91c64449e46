"""A built-in statistic on a job's data, eager, lazy or simulated, as a labelled cube."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import singledispatch

import numpy as np
import xarray as xr

from resample_accessor.cube.attributes import Meaning
from resample_accessor.engine.compute import (
    compute_checked,
    spoil_missing,
)
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import as_variable, label_cube
from resample_accessor.engine.lazy import lazily
from resample_accessor.engine.lone_units import is_flat
from resample_accessor.engine.margins import with_margins
from resample_accessor.engine.readers import Reader, as_columns, cell_sizes, read
from resample_accessor.engine.simulated import simulate
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.statistics.base import Statistic

# How far rounding sets a calibrated total's nudges up and down apart, as a share of it.
_ROUNDING = 64 * np.finfo(float).eps


def evaluate(
    job: Job,
    statistic: Statistic,
    reader: Reader,
    *,
    name: Hashable = None,
    outputs: Mapping[str, Array] | None = None,
    skipna: bool = True,
) -> xr.DataArray:
    """The cube. `outputs` labels the statistic's own dimension, if it has one."""
    cube: xr.DataArray = with_margins(
        job,
        lambda part: evaluate_groups(
            part, statistic, reader, name=name, outputs=outputs, skipna=skipna
        ),
    )
    if statistic.title is not None and len(reader.names) == 1 and "variable" not in cube.dims:
        meaning = Meaning(statistic.title, statistic.same_units)
        cube.attrs = meaning.applied_to(job.source.attributes(reader.names[0]))
    return cube


@singledispatch
def evaluate_groups(
    job: Job,
    statistic: Statistic,
    reader: Reader,
    *,
    name: Hashable,
    outputs: Mapping[str, Array] | None,
    skipna: bool,
) -> xr.DataArray:
    """The cube of groups that share no row. Dask registers its own kind of job."""
    source = job.source if job.simulation is None else job.source.loaded()
    fields = read(reader, source, job.domain.rows)
    sizes = cell_sizes(fields)
    if any(field.variable.chunks is not None for field in fields):
        job.refuse_if_large(statistic.outputs)
        variable = lazily(job, statistic, fields, sizes, skipna)
    else:
        job.refuse_if_large(math.prod(sizes.values()) * statistic.outputs)
        columns = as_columns(fields, sizes)
        if job.simulation is None:
            values = compute_checked(statistic, columns, job.plan, job.domain, current())
            if job.plan.estimate is not None and job.plan.family == "infinitesimal":
                values = _with_controls_fixed(values)
        else:
            values = simulate(replace(job, source=source), statistic, reader, columns)
        variable = as_variable(spoil_missing(values, columns, job.domain, skipna), sizes)
    coords = {key: coord for field in fields for key, coord in field.coords.items()}
    return label_cube(job, variable, coords, outputs, name)


def _with_controls_fixed(values: Array) -> Array:
    """What calibration holds still moves only by rounding, which linearisation would magnify."""
    with np.errstate(invalid="ignore"):
        nudged = np.abs(values[1::2] - values[2::2]).max(axis=0, initial=0)
    fixed = is_flat(values) & (nudged <= _ROUNDING * np.abs(values[0]))
    return np.where(fixed, values[0], values) if fixed.any() else values

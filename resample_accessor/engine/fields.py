"""A built-in statistic on a job's data, eager, lazy or simulated, as a labelled cube."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.engine.compute import compute, evaluate_once, fill, plain_sample
from resample_accessor.engine.degenerate import presence, warn_of_lone_units
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import GROUP, OUTPUT, label_cube
from resample_accessor.engine.readers import Reader
from resample_accessor.engine.workers import Progress
from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array, group_sum
from resample_accessor.options import Options, current
from resample_accessor.plans.base import Plan
from resample_accessor.sources.base import ROW, Field, Source
from resample_accessor.sources.domains import Domain
from resample_accessor.sources.models import refuse_infinite
from resample_accessor.statistics.base import Statistic, present_in_all
from resample_accessor.statistics.moments import SUM

# The bytes in a chunk of a lazy cube, or of the data that it is made from.
_CHUNK = 2**25


def run(
    job: Job,
    statistic: Statistic,
    reader: Reader,
    *,
    name: Hashable = None,
    outputs: Mapping[str, Array] | None = None,
    skipna: bool = True,
) -> xr.DataArray:
    """The cube. `outputs` labels the statistic's own dimension, if it has one."""
    source = job.source if job.simulation is None else job.source.loaded()
    fields = read(reader, source, job.domain.rows)
    sizes = cell_sizes(fields)
    if any(field.variable.chunks is not None for field in fields):
        job.refuse_if_large(statistic.outputs)
        variable = _lazy(job, statistic, fields, sizes, skipna)
    else:
        job.refuse_if_large(math.prod(sizes.values()) * statistic.outputs)
        columns = as_columns(fields, sizes)
        if job.simulation is None:
            values = compute(statistic, columns, job.plan, job.domain, current())
            warn_of_lone_units(
                job.plan, job.domain, values, presence(columns), total=statistic is SUM
            )
        else:
            values = _simulate(replace(job, source=source), statistic, reader, columns)
        variable = as_variable(_spoil_missing(values, columns, job.domain, skipna), sizes)
    coords = {key: coord for field in fields for key, coord in field.coords.items()}
    return label_cube(job, variable, coords, outputs, name)


def read(
    reader: Reader, source: Source, rows: Array | None, origin: Array | None = None
) -> list[Field]:
    """A reader's inputs. In a simulated source, `origin` is the row that each came from."""
    fields = reader.read(source, rows)
    if reader.extra is None:
        return fields
    extra = reader.extra if origin is None else reader.extra[origin]
    return [*fields, Field("key", xr.Variable(ROW, extra if rows is None else extra[rows]))]


def cell_sizes(fields: Sequence[Field]) -> dict[Hashable, int]:
    """The dimensions of the fields besides the rows."""
    sizes = {
        dim: size for field in fields for dim, size in field.variable.sizes.items() if dim != ROW
    }
    if empty := [dim for dim, size in sizes.items() if not size]:
        raise ResampleError(f"The dimension {listing(empty)} has length 0. Check the selection.")
    return sizes


def as_columns(fields: Sequence[Field], sizes: Mapping[Hashable, int]) -> list[Array]:
    """Each field as (rows, cells), or (rows, 1) if it is the same in all."""
    columns = []
    for field in fields:
        if field.variable.ndim > 1:
            field = field._replace(
                variable=field.variable.set_dims({ROW: len(field.variable), **sizes})
            )
        columns.append(field.table())
        refuse_infinite(field.name, columns[-1])
    return columns


def as_variable(values: Array, sizes: Mapping[Hashable, int]) -> xr.Variable:
    """(replicates, groups, cells, outputs) with the cells' dimensions restored."""
    shape = (*values.shape[:2], *sizes.values(), values.shape[-1])
    return xr.Variable(("replicate", GROUP, *sizes, OUTPUT), values.reshape(shape))


def _spoil_missing(values: Array, columns: Sequence[Array], domain: Domain, skipna: bool) -> Array:
    present = None if skipna else present_in_all(columns)
    if present is not None:
        spoiled = group_sum(~present, domain.group, domain.n_groups) > 0
        values[:, np.broadcast_to(spoiled, values.shape[1:3])] = np.nan
    return values


def _simulate(job: Job, statistic: Statistic, reader: Reader, columns: Sequence[Array]) -> Array:
    """Stack a batch's data sets, and evaluate them at once as so many groups."""
    simulation, domain, options = job.simulation, job.domain, current()
    assert simulation is not None
    job.check_simulated(reader.names)
    estimate = compute(statistic, columns, job.plan, domain, options, ["estimate"])
    codes, n_rows = domain.codes(job.source.n_rows), job.source.n_rows

    def evaluate(positions: Array) -> Array:
        data = simulation.data(positions)
        origin = data.rows.ravel()
        new = {name: table.reshape(len(origin), -1) for name, table in data.columns.items()}
        inside = np.flatnonzero(codes[origin] >= 0)
        if not len(inside):
            return np.full(1, np.nan)
        stacked = job.source.rebuilt(origin, new, reader.names)
        fields = read(reader, stacked, None if len(inside) == len(origin) else inside, origin)
        group = inside // n_rows * domain.n_groups + codes[origin[inside]]
        sample = plain_sample(
            as_columns(fields, cell_sizes(fields)), group, len(positions) * domain.n_groups, None
        )
        return evaluate_once(statistic, sample).reshape(len(positions), *estimate.shape[1:])

    out = np.repeat(estimate, job.plan.size, axis=0)
    footprint = 8 * n_rows * estimate.shape[2] * (statistic.terms + 4 * len(simulation.columns))
    with Progress(simulation.size, options) as progress:
        fill(
            out[1:],
            evaluate,
            footprint,
            options if simulation.threadsafe else replace(options, workers=1),
            progress,
        )
    return out


def _lazy(
    job: Job,
    statistic: Statistic,
    fields: Sequence[Field],
    sizes: Mapping[Hashable, int],
    skipna: bool,
) -> xr.Variable:
    """Each chunk of cells holds all rows and draws the same replicates for itself."""
    from dask.array.core import normalize_chunks

    plan, domain = job.plan, job.domain
    depth = max(len(fields[0].variable), plan.size * domain.n_groups * statistic.outputs)
    held = {dim: max(c) for field in fields for dim, c in field.variable.chunksizes.items()}
    wanted = tuple(held.get(dim, size) for dim, size in sizes.items())
    if 8 * depth * math.prod(wanted) > _CHUNK and sizes:
        shape, limit = tuple(sizes.values()), max(8, _CHUNK // depth)
        cut: Any = normalize_chunks
        wanted = cut("auto", shape, limit=limit, dtype=float, previous_chunks=cut(wanted, shape))
    chunks = {ROW: -1, **dict(zip(sizes, wanted, strict=True))}
    inputs = [f.variable.chunk({dim: chunks[dim] for dim in f.variable.dims}) for f in fields]
    options = replace(current(), workers=1, progress=False)
    names = [field.name for field in fields]
    variable: xr.Variable = xr.apply_ufunc(
        partial(_chunk, statistic, plan, domain, options, names, skipna),
        *inputs,
        input_core_dims=[[ROW]] * len(inputs),
        output_core_dims=[["replicate", GROUP, OUTPUT]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={
            "output_sizes": {
                "replicate": plan.size,
                GROUP: domain.n_groups,
                OUTPUT: statistic.outputs,
            }
        },
    )
    return variable.transpose("replicate", GROUP, *sizes, OUTPUT)


def _chunk(
    statistic: Statistic,
    plan: Plan,
    domain: Domain,
    options: Options,
    names: Sequence[Hashable],
    skipna: bool,
    *arrays: Array,
) -> Array:
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    columns = []
    for name, array in zip(names, arrays, strict=True):
        refuse_infinite(name, array)
        full = array if array.size == shape[-1] else np.broadcast_to(array, shape)
        columns.append(np.moveaxis(full, -1, 0).reshape(shape[-1], -1))
    values = compute(statistic, columns, plan, domain, options)
    warn_of_lone_units(plan, domain, values, presence(columns), total=statistic == SUM)
    values = _spoil_missing(values, columns, domain, skipna)
    return np.moveaxis(values, 2, 0).reshape(*shape[:-1], *values.shape[:2], -1)

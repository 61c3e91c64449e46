"""A built-in statistic on chunked arrays, as a lazy cube."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.engine.compute import (
    compute_checked,
    spoil_missing,
)
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import GROUP, OUTPUT
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import Options, current
from resample_accessor.plans.base import Plan
from resample_accessor.sources.base import ROW, Field
from resample_accessor.sources.domains import Domain
from resample_accessor.sources.samplers import refuse_infinite
from resample_accessor.statistics.base import Statistic

# The bytes in a chunk of a lazy cube, or of the data that it is made from.
_CHUNK = 2**25


def lazily(
    job: Job,
    statistic: Statistic,
    fields: Sequence[Field],
    sizes: Mapping[Hashable, int],
    skipna: bool,
) -> xr.Variable:
    """Each chunk of cells holds all rows and draws the same replicates for itself."""
    plan, domain = job.plan, job.domain
    depth = max(len(fields[0].variable), plan.size * domain.n_groups * statistic.outputs)
    chunks = {ROW: -1, **_cell_chunks(fields, sizes, depth)}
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


def _cell_chunks(
    fields: Sequence[Field], sizes: Mapping[Hashable, int], depth: int
) -> dict[Hashable, Any]:
    """The data's own chunks, cut smaller if they would be too large with `depth` values a cell."""
    from dask.array.core import normalize_chunks

    held = {dim: max(c) for field in fields for dim, c in field.variable.chunksizes.items()}
    wanted, shape = tuple(held.get(dim, size) for dim, size in sizes.items()), tuple(sizes.values())
    if sizes and 8 * depth * math.prod(wanted) > _CHUNK:
        previous = normalize_chunks(wanted, shape)
        wanted = normalize_chunks("auto", shape, max(8, _CHUNK // depth), float, previous)
    return dict(zip(sizes, wanted, strict=True))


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
    values = compute_checked(statistic, columns, plan, domain, options)
    values = spoil_missing(values, columns, domain, skipna)
    return np.moveaxis(values, 2, 0).reshape(*shape[:-1], *values.shape[:2], -1)

"""Put a cube's dimensions and coordinates on its values."""

from __future__ import annotations

import zlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.cube.reading import Structure
from resample_accessor.cube.recipe import RESERVED, Recipe, check_names
from resample_accessor.engine.job import Job
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.plans.base import Plan
from resample_accessor.plans.layout import Layout
from resample_accessor.sources.frames import UNNAMED
from resample_accessor.sources.labels import plain_labels, with_filler

# Working names for all groups in one dimension, and for the statistic's outputs.
GROUP, OUTPUT = "<group>", "<output>"


def fingerprint(layout: Layout, labels: pd.Index[Any]) -> str:
    """A checksum of the design and the rows' labels, but not of the data, which may be lazy."""
    parts = [layout.sizes, layout.fractions, layout.unit, layout.weights, _as_numbers(labels)]
    parts += [] if layout.frequency is None else [layout.frequency]
    parts += [
        part for stage in layout.stages for part in (stage.layout.unit, stage.layout.fractions)
    ]
    checksum = zlib.crc32(f"{layout.n_rows} {layout.inflation}".encode())
    for part in parts:
        checksum = zlib.crc32(b"-" if part is None else np.ascontiguousarray(part).data, checksum)
    return f"{checksum:08x}"


def _as_numbers(labels: pd.Index[Any]) -> Array | None:
    if labels.equals(pd.RangeIndex(len(labels))):
        return None
    # Two subsets of one frame differ nearly everywhere, so a thousand labels tell them apart.
    some = plain_labels(labels[:: 1 + len(labels) // 1000])
    return some.view(np.uint8)


def recipe_for(plan: Plan, design: str) -> Recipe:
    """All that the reducers need to know of a plan."""
    return Recipe(
        plan=plan.name,
        options=dict(plan.options),
        seed=plan.seed,
        replicates=plan.replicates.size,
        helpers={role: replicator.size for role, replicator in plan.helpers.items()},
        df=float(plan.df),
        family=plan.family,
        center=plan.center,
        interval=plan.interval,
        bias=plan.bias,
        spread=plan.spread,
        random=plan.random,
        design=design,
    )


def replicate_coords(plan: Plan, recipe: Recipe) -> dict[Hashable, Any]:
    """The coordinates along `replicate`, and the recipe."""
    replicators = plan.replicators
    coefficients = np.zeros(plan.size)
    coefficients[1 : 1 + plan.replicates.size] = plan.coefficients
    along: dict[Hashable, Array] = {
        "replicate": recipe.labels(),
        "role": np.repeat(
            np.array(list(replicators)), [replicator.size for replicator in replicators.values()]
        ),
        "coefficient": coefficients,
    }
    start = 0
    for replicator in replicators.values():
        for name, values in replicator.coords().items():
            labels, filler = with_filler(values)
            if name not in along:
                _refuse_long_labels(plan.size, labels)
                along[name] = np.full(plan.size, filler, labels.dtype)
            along[name][start : start + replicator.size] = labels
        start += replicator.size
    return {
        **{name: ("replicate", values) for name, values in along.items()},
        "recipe": recipe.text,
    }


def _refuse_long_labels(size: int, labels: Array) -> None:
    if labels.dtype.kind == "U":
        what = f"The labels of {size:,} replicates"
        current().refuse_over(
            size * labels.itemsize, what, "Use shorter labels, or .reset_index(drop=True)"
        )


def structure_of(job: Job) -> Structure:
    """What the reducers would read from the job's cubes."""
    coords = replicate_coords(job.plan, job.recipe)
    return Structure(
        job.recipe, {name: coord[1] for name, coord in coords.items() if name != "recipe"}
    )


def as_dataset(job: Job, cubes: Mapping[Hashable, xr.DataArray]) -> xr.Dataset:
    """Cubes by name, with the source's variables that have no rows as coordinates."""
    passengers = job.source.passengers()
    inner = {name for cube in cubes.values() for name in (*cube.dims, *cube.coords)}
    check_names([*cubes, *({*inner, *passengers} - RESERVED), *(RESERVED & set(passengers))])
    return xr.Dataset(cubes, passengers)


def as_variable(values: Array, sizes: Mapping[Hashable, int]) -> xr.Variable:
    """(replicates, groups, cells, outputs) with the cells' dimensions restored."""
    shape = (*values.shape[:2], *sizes.values(), values.shape[-1])
    return xr.Variable(("replicate", GROUP, *sizes, OUTPUT), values.reshape(shape))


def label_cube(
    job: Job,
    variable: xr.Variable,
    coords: Mapping[Hashable, Any],
    outputs: Mapping[str, Array] | None,
    name: Hashable,
) -> xr.DataArray:
    """A cube from values with the dimensions replicate, GROUP, the cells' and OUTPUT."""
    return label_groups(
        job, variable, coords, outputs, name, replicate_coords(job.plan, job.recipe)
    )


def label_groups(
    job: Job,
    variable: xr.Variable,
    coords: Mapping[Hashable, Any],
    outputs: Mapping[str, Array] | None,
    name: Hashable,
    replicates: Mapping[Hashable, Any],
) -> xr.DataArray:
    """The same, with these coordinates along `replicate`; with none, that dimension is dropped."""
    assert not job.margins or job.pooled is not None, "This calculation needs with_margins."
    domain, outputs, cells = job.domain, outputs or {}, variable.dims[2:-1]
    check_names([*domain.coords, *{*cells, *coords}, *outputs])
    leading = ("replicate",) if replicates else ()
    shape = (*variable.shape[: len(leading)], *domain.sizes.values(), *variable.shape[2:-1])
    data = variable.data.reshape(shape + variable.shape[-1:] * len(outputs))
    own = {dim: (dim, labels) for dim, labels in outputs.items()}
    groups = {key: (dim, labels.copy()) for key, (dim, labels) in domain.coords.items()}
    dims = (*leading, *domain.sizes, *cells, *outputs)
    name = (
        None
        if name in (None, UNNAMED) or str(name) in {*RESERVED, *domain.coords, *outputs}
        else str(name)
    )
    return xr.DataArray(data, {**replicates, **groups, **job.counts(), **coords, **own}, dims, name)

"""The groups labelled "All": the same calculation again, with a key's levels pooled."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import xarray as xr

from resample_accessor.engine.job import Job
from resample_accessor.errors import ResampleError
from resample_accessor.options import current
from resample_accessor.sources.labels import plain_labels


def with_margins(job: Job, run: Callable[[Job], Any]) -> Any:
    """What `run` gives for the job's groups and for their margins, as one labelled object."""
    if not job.margins or job.pooled is not None:
        return run(job)
    return _joined(replace(job, pooled=frozenset()), job.margins, run)


def _joined(job: Job, names: tuple[str, ...], run: Callable[[Job], Any]) -> Any:
    if not names:
        return run(job)
    assert job.pooled is not None
    pooled = replace(job, pooled=job.pooled | {names[0]})
    parts = [_joined(each, names[1:], run) for each in (job, pooled)]
    return _end_to_end(parts, "group" if job.flat else names[0])


def _end_to_end(parts: list[Any], dim: Hashable) -> Any:
    """A function may give the margin other labels than the groups; they keep their order."""
    size = sum(part.nbytes for part in parts if not part.chunks)
    current().refuse_over(size, "The groups with their margins", "Leave out margins")
    for name in set(parts[0].indexes) & set(parts[1].indexes) - {dim}:
        first, second = (part.indexes[name] for part in parts)
        if not first.equals(second):
            labels = plain_labels(first.union(second, sort=False))
            parts = [part.reindex({name: labels}) for part in parts]
    options: dict[str, Any] = {"data_vars": "minimal"} if isinstance(parts[0], xr.Dataset) else {}
    try:
        return xr.concat(parts, dim, coords="minimal", compat="override", join="exact", **options)
    except ValueError as error:
        raise ResampleError(
            "The result has another shape for the margins than for the groups. Return a dict or "
            "Series, whose labels can be aligned, or leave out margins."
        ) from error

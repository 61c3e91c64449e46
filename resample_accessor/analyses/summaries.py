"""Run a statistic on each column, on a pair of columns, or on the levels of a key."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from resample_accessor.diagnostics.plans import totals_of_calendar_blocks
from resample_accessor.engine import readers
from resample_accessor.engine.evaluate import evaluate
from resample_accessor.engine.job import Columns, Job
from resample_accessor.engine.labelling import as_dataset
from resample_accessor.engine.lone_units import is_flat
from resample_accessor.engine.margins import with_margins
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.keys import Key
from resample_accessor.sources.labels import plain_labels
from resample_accessor.statistics import moments
from resample_accessor.statistics.base import Statistic

_Cube = TypeVar("_Cube", xr.DataArray, Array)


def for_columns(
    job: Job, columns: Columns, make: Callable[[readers.Reader, Hashable], xr.DataArray]
) -> Any:
    """One column's result; or several, along `variable` (pandas) or as a Dataset (xarray)."""
    chosen = job.choose(columns)
    if not isinstance(chosen, list):
        return make(readers.joint(chosen), chosen)
    if isinstance(job.source, FrameSource):
        return make(readers.side_by_side(chosen), None)
    return as_dataset(job, {name: make(readers.joint(name), name) for name in chosen})


def for_columns_and_margins(
    job: Job, columns: Columns, make: Callable[[Job, readers.Reader, Hashable], xr.DataArray]
) -> Any:
    """`for_columns`, for a calculation that reads the job's groups itself."""
    return for_columns(
        job, columns, lambda reader, name: with_margins(job, lambda part: make(part, reader, name))
    )


def of_each(
    job: Job,
    statistic: Statistic,
    columns: Columns,
    skipna: bool,
    outputs: dict[str, Array] | None = None,
) -> Any:
    """The cube of a statistic of each column."""
    if statistic is moments.SUM:
        check_calendar_totals(job)
    return for_columns(
        job,
        columns,
        lambda reader, name: evaluate(
            job, statistic, reader, name=name, outputs=outputs, skipna=skipna
        ),
    )


def check_calendar_totals(job: Job) -> None:
    """Warn of totals by season or the like, whose sizes a plan of blocks lets vary."""
    in_blocks = "length" in job.plan.options or job.plan.options.get("block_size") is not None
    if in_blocks and job.source.labels.dtype.kind in "MO":
        totals_of_calendar_blocks(
            {key.name: key.codes for key in job.keys if not job.follows_strata(key.codes)}
        )


def levels_of(job: Job, key: Any, what: str) -> tuple[readers.Reader, Key]:
    """The levels of the key that is named, or was chosen, and the reader of their numbers."""
    if key is None:
        key = job.source.sole if job.selection is None else job.selection
    if key is None:
        raise ResampleError(f"{what} needs a key, as in {what}('region').")
    reader, levels = job.read_levels(key)
    job.check_chosen(reader.names)
    job.check_fixed(reader.names, None, what)
    return reader, levels


def proportion(job: Job, key: Any, skipna: bool) -> xr.DataArray:
    """The share of each level of a key."""
    reader, levels = levels_of(job, key, "proportion")
    statistic = moments.Proportion(len(levels.levels))
    outputs = along_levels(levels)
    cube = evaluate(job, statistic, reader, name="proportion", outputs=outputs, skipna=skipna)
    return held_fixed(cube)


def held_fixed(cube: _Cube) -> _Cube:
    """Counts or shares, without the rounding in those that strata or calibration hold fixed.

    The reducers would warn of it, as of an error that is lost in a large offset.
    """
    values = cube.data if isinstance(cube, xr.DataArray) else cube
    if isinstance(values, np.ndarray) and len(values) > 1:
        fixed = is_flat(values[..., None])[..., 0]
        np.copyto(values, values[0], where=fixed)
    return cube


def along_levels(levels: Key) -> dict[str, Array]:
    """The dimension for a key's levels, and its labels."""
    return {readers.dimension_name(levels): plain_labels(levels.levels)}

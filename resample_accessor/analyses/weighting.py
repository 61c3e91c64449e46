"""Steps that adjust the weights, and the weights themselves as a cube."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.cube.recipe import check_names
from resample_accessor.engine.compute import batches
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import replicate_coords
from resample_accessor.errors import ResampleError, check_count, check_range
from resample_accessor.options import current
from resample_accessor.plans.calibration import Adjustment, Raking, calibrated
from resample_accessor.sources.labels import plain_labels
from resample_accessor.sources.margins import read_linear, read_margin

KnownTotals = Mapping[Any, float] | pd.Series


def poststratify(job: Job, key: Any, totals: KnownTotals) -> Job:
    """The job with its weights scaled to one margin."""
    margin = read_margin(job.source, key, totals)
    raking = Raking([margin], max_iterations=1, tolerance=1e-10)
    return _adjusted(job, raking, f"poststratify by {margin.name}")


def rake(
    job: Job, margins: Mapping[Any, KnownTotals], max_iterations: int, tolerance: float
) -> Job:
    """The job with its weights fitted to several margins."""
    if not isinstance(margins, Mapping) or not margins:
        raise ResampleError(
            "rake needs a dict from each column to its totals, such as "
            "{'sex': {'f': 510, 'm': 490}}."
        )
    read = [read_margin(job.source, key, totals) for key, totals in margins.items()]
    raking = Raking(
        read,
        check_count("max_iterations", max_iterations, 1),
        check_range("tolerance", tolerance, 0, 1),
    )
    return _adjusted(job, raking, f"rake by {', '.join(margin.name for margin in read)}")


def calibrate(job: Job, formula: str, totals: KnownTotals) -> Job:
    """The job with its weights adjusted to the totals of a formula's terms."""
    return _adjusted(job, read_linear(job.source, formula, totals), f"calibrate to {formula}")


def _adjusted(job: Job, adjustment: Adjustment, step: str) -> Job:
    if job.mask is not None:
        raise ResampleError(
            "After where() it is unclear whom the totals describe. Adjust the weights first "
            "and then call where(); to adjust respondents only, give the other rows a weight "
            "of 0."
        )
    return replace(
        job, plan=calibrated(job.plan, adjustment), steps=(*job.steps, ("adjusted", step))
    )


def all_weights(job: Job) -> xr.DataArray:
    """Every row's weight in every row of the cube."""
    options = current()
    source, plan = job.source, job.plan
    if job.keys:
        raise ResampleError(
            "The weights are the same for all groups. Call weights() before groupby(), or "
            "use where()."
        )
    check_names([source.dim])
    what = f"The weights of {source.n_rows:,} rows in {plan.size:,} replicates"
    options.refuse_over(8.0 * plan.size * source.n_rows, what, "Use fewer replicates")
    values, start = np.empty((plan.size, source.n_rows)), 0
    for replicator in plan.replicators.values():
        for part in batches(replicator.size, replicator.footprint + 16 * source.n_rows, options):
            values[start + part.start : start + part.stop] = replicator.row_weights(
                np.arange(part.start, part.stop)
            )
        start += replicator.size
    if job.mask is not None:
        values[:, ~job.mask] = 0
    labels = (
        source.labels if isinstance(source.labels, xr.CFTimeIndex) else plain_labels(source.labels)
    )
    coords = {**replicate_coords(plan, job.recipe), source.dim: labels}
    return xr.DataArray(values, coords, ("replicate", source.dim), "weight")

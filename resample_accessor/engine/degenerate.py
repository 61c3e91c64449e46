"""Notice groups whose replicates cannot vary because all their data lie in one unit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from resample_accessor.engine.job import Job
from resample_accessor.errors import plural, warn
from resample_accessor.kernels.arrays import Array, group_reduce
from resample_accessor.plans.supplied import Supplied
from resample_accessor.statistics.base import present_in_all


def warn_of_lone_units(job: Job, columns: Sequence[Array], values: Array) -> None:
    """Warn if that makes an interval of zero width. Where it makes NaN, the reducers warn."""
    domain = job.domain
    if len(values) < 2:
        return
    # Almost every cell differs between its first two rows, which spares a pass over the cube.
    flat = np.isclose(values[0], values[1], rtol=1e-11, atol=0).all(axis=-1)
    if flat.any():
        some = values[:, flat]
        flat[flat] = (np.ptp(some, axis=0) <= 1e-11 * np.abs(some[0])).all(axis=-1)
    if not flat.any():
        return
    lone = np.flatnonzero((flat & _moves_as_one(job, columns)).any(axis=1))
    if len(lone):
        which = (
            f"{plural(len(lone), 'group')}, such as {domain.name(lone[0])},"
            if domain.sizes
            else "the data"
        )
        warn(
            f"The values of {which} all lie in one sampling unit, so the standard error is 0 and "
            "says nothing. Merge such groups with others, or suppress them."
        )


def _moves_as_one(job: Job, columns: Sequence[Array]) -> Array:
    """For each group and cell, whether there are rows and they all belong to one unit."""
    domain, scheme, layout = job.domain, job.plan.replicates, job.plan.layout
    if isinstance(scheme, Supplied):
        # Supplied weights do not name their units, but a unit's rows share their factors.
        mixture = sum(
            scheme.row_weights(np.array([r]))[0] * np.sqrt(r + 2) for r in range(scheme.size)
        )
        main = np.ones(layout.n_rows) if layout.weights is None else layout.weights
        signature, tolerance = mixture / np.where(main > 0, main, np.nan), 1e-6
    else:
        signature, tolerance = (
            (np.arange(layout.n_rows) if layout.unit is None else layout.unit) * 1.0,
            0,
        )
    signature = (signature if domain.rows is None else signature[domain.rows])[:, None]
    present = present_in_all(columns)
    signature = signature if present is None else np.where(present, signature, np.nan)
    low = group_reduce(np.fmin, signature, domain.group, domain.n_groups, np.inf)
    high = group_reduce(np.fmax, signature, domain.group, domain.n_groups, -np.inf)
    same: Array = (low <= high) & np.isclose(low, high, rtol=tolerance, atol=0)
    return same

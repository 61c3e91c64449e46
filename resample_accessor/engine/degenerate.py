"""Notice groups whose data all lie in one unit, so that their replicates cannot show any error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from resample_accessor.engine.job import Job
from resample_accessor.errors import plural, warn
from resample_accessor.kernels.arrays import Array, group_reduce
from resample_accessor.plans.supplied import Supplied
from resample_accessor.statistics.base import present_in_all

# Signatures for rows in strata that no plan varies: those of one unit, and those sampled in full.
_LONELY, _CENSUS = -1.0, -2.0


def warn_of_lone_units(
    job: Job, values: Array, present: Callable[[], Array | None], total: bool = False
) -> None:
    """Warn where that gives a zero or tiny error. Where it gives NaN, the reducers warn.

    `values` is (replicates, groups, cells, outputs), and `present` gives where the domain's rows
    have data. A total is sound even from one unit, whose absence elsewhere is information.
    """
    if len(values) < 2:
        return
    # Calibration moves a unit's rows apart a little, which hides the symptom.
    hidden = job.plan.estimate is not None and not total
    suspects = np.ones(values.shape[1:3], bool) if hidden else _flat(values)
    if not suspects.any():
        return
    lone = np.flatnonzero((suspects & _in_one_unit(job, suspects, present())).any(axis=1))
    if len(lone):
        domain = job.domain
        where = (
            f" in {plural(len(lone), 'group')}, such as {domain.name(lone[0])},"
            if domain.sizes
            else ""
        )
        warn(
            f"The values{where} all lie in one sampling unit (or in lonely strata), so the "
            "standard error is 0 or nearly, and says nothing. Use wider groups or subsets, or "
            "suppress them."
        )


def presence(columns: Sequence[Array]) -> Callable[[], Array | None]:
    """Where all of these columns have data, for `warn_of_lone_units`."""
    return partial(present_in_all, columns)


def _flat(values: Array) -> Array:
    """The groups and cells in which some output is the same in every replicate."""
    # Almost every value differs between the first two rows, which spares a pass over the cube.
    with np.errstate(invalid="ignore"):
        flat = np.abs(values[1] - values[0]) <= 1e-11 * np.abs(values[0])
        if flat.any():
            some = values[:, flat]
            flat[flat] = np.ptp(some, axis=0) <= 1e-11 * np.abs(some[0])
    return np.asarray(flat.any(axis=-1))


def _in_one_unit(job: Job, suspects: Array, present: Array | None) -> Array:
    """For each group and cell, whether its rows with data and weight all belong to one unit."""
    domain = job.domain
    codes = domain.codes(job.source.n_rows)
    inside = np.flatnonzero(codes >= 0)
    chosen = np.flatnonzero(suspects[codes[inside]].any(axis=1))
    signature, tolerance = _signatures(job, inside[chosen])
    signature = (
        signature[:, None]
        if present is None
        else np.where(present[chosen], signature[:, None], np.nan)
    )
    group = codes[inside[chosen]]
    low = group_reduce(np.fmin, signature, group, domain.n_groups, np.inf)
    high = group_reduce(np.fmax, signature, group, domain.n_groups, -np.inf)
    return np.asarray(
        (low != _CENSUS) & (low <= high) & np.isclose(low, high, rtol=tolerance, atol=0)
    )


def _signatures(job: Job, rows: Array) -> tuple[Array, float]:
    """A number that the rows of a unit share, to a tolerance; NaN for a row with no weight."""
    scheme, layout = job.plan.replicates.uncalibrated(), job.plan.layout
    weights = (
        np.ones(len(rows))
        if layout.weights is None or job.row_units is not None
        else layout.weights[rows]
    )
    weights = np.where(weights > 0, weights, np.nan)
    if isinstance(scheme, Supplied):
        # Supplied weights do not name their units, but a unit's rows share their factors.
        mixture = sum(column[rows] * np.sqrt(r + 2) for r, column in enumerate(scheme.columns))
        return mixture / (weights if scheme.weights is None else weights / weights), 1e-6
    unit = job.units_of(rows)
    stratum = layout.stratum[unit]
    fixed = np.where(layout.fractions[stratum] < 1, _LONELY, _CENSUS)
    return np.where(layout.varying[stratum], unit, fixed) * (weights / weights), 0.0

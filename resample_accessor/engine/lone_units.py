"""Notice groups whose data all lie in one unit, so that their replicates cannot show any error."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from resample_accessor.diagnostics.designs import groups_in_one_unit
from resample_accessor.kernels.arrays import Array, group_reduce
from resample_accessor.plans.base import Plan
from resample_accessor.plans.supplied import Supplied
from resample_accessor.sources.domains import Domain

# Signatures for rows in strata that no plan varies: those of one unit, and those sampled in full.
_LONELY, _CENSUS = -1.0, -2.0
_MANY_GROUPS = 100


def warn_of_lone_units(
    plan: Plan,
    domain: Domain,
    values: Array,
    present: Callable[[], Array | None],
    total: bool = False,
    units: Array | None = None,
) -> bool:
    """Warn where that gives a zero or tiny error, and say whether it did. NaN is for the reducers.

    `values` is (replicates, groups, cells, outputs), and `present` gives where the domain's rows
    have data. A total is sound even from one unit, whose absence elsewhere is information.
    `units` gives each row's unit, where the rows are not the design's own.
    """
    if len(values) < 2:
        return False
    # Calibration moves a unit's rows apart a little, which hides the symptom.
    hidden = plan.estimate is not None and not total
    # A small group moves in so few of a jackknife's replicates that its rows are quicker to read.
    rows_first = hidden or (plan.replicates.local and domain.n_groups > _MANY_GROUPS)
    suspects: Any = np.ones(values.shape[1:3], bool) if rows_first else is_flat(values).any(axis=-1)
    if not suspects.any():
        return False
    lone = suspects & in_one_unit(plan, domain, suspects, present(), units)
    if rows_first and not hidden:
        lone[lone] = is_flat(values[:, lone]).any(axis=-1)
    report_lone_units(domain, lone)
    return bool(lone.any())


def report_lone_units(domain: Domain, cells: Array) -> None:
    """Warn of the groups that have any of these (groups, cells)."""
    lone = np.flatnonzero(cells.any(axis=1))
    if len(lone):
        groups_in_one_unit(len(lone), domain.name(lone[0]) if domain.sizes else None)


def is_flat(values: Array) -> Array:
    """Which values are the same in every replicate."""
    table = values.reshape(len(values), -1)
    flat, near = np.arange(table.shape[1]), 1e-11 * np.abs(table[0])
    # Almost every value moves within a few rows from here and there, which spares a whole pass.
    for stride in sorted(
        {len(table) // 2 + 1, len(table) // 500 + 1, len(table) // 20_000 + 1, 1}, reverse=True
    ):
        with np.errstate(invalid="ignore"):
            flat = flat[np.ptp(table[::stride][:, flat], axis=0) <= near[flat]]
    mask = np.zeros(table.shape[1], bool)
    mask[flat] = True
    return mask.reshape(values.shape[1:])


def in_one_unit(
    plan: Plan, domain: Domain, suspects: Array, present: Array | None, units: Array | None
) -> Array:
    """For each group and cell, whether its rows with data and weight all belong to one unit."""
    codes = domain.codes(plan.layout.n_rows if units is None else len(units))
    inside = np.flatnonzero(codes >= 0)
    chosen = np.flatnonzero(suspects[codes[inside]].any(axis=1))
    signature, tolerance = _signatures(plan, inside[chosen], units)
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


def _signatures(plan: Plan, rows: Array, units: Array | None) -> tuple[Array, float]:
    """A number that the rows of a unit share, to a tolerance; NaN for a row with no weight."""
    replicator, layout = plan.replicates.uncalibrated(), plan.layout
    weights = np.ones(len(rows))
    if layout.row_weights is not None and units is None:
        weights = layout.row_weights[rows]
    live = np.where(weights > 0, 1.0, np.nan)
    if isinstance(replicator, Supplied):
        # Supplied weights do not name their units, but a unit's rows share their factors.
        mixture = sum(column[rows] * np.sqrt(r + 2) for r, column in enumerate(replicator.columns))
        return mixture / (live * weights if replicator.weights is None else live), 1e-6
    units = layout.unit if units is None else units
    unit = rows if units is None else units[rows]
    stratum = layout.stratum[unit]
    fixed = np.where(layout.fractions[stratum] < 1, _LONELY, _CENSUS)
    signatures = np.where(layout.varying[stratum], replicator.companions(unit), fixed)
    if layout.copies is not None:  # A counted row is many units by itself.
        signatures[layout.copies[unit] > 1] = _CENSUS
    return live * signatures, 0.0

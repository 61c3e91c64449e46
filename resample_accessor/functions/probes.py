"""Trial calls of a user's function, for faults that its replicates would not show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from resample_accessor.diagnostics.functions import cluster_labels_as_data, clusters_without_labels
from resample_accessor.functions.calls import Caller
from resample_accessor.functions.outcomes import Placed
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.base import FullSample, Rows
from resample_accessor.plans.layout import Layout


class _Trial(FullSample):
    def __init__(self, layout: Layout, rows: Rows) -> None:
        super().__init__(layout)
        self.rows = rows

    def resamples(self, positions: Array) -> Sequence[Rows]:
        return [self.rows]


def _flat(placed: Sequence[Placed]) -> Array:
    parts = [outcome.values.ravel() for each in placed for outcome in each.outcomes.values()]
    return np.concatenate([[], *parts])


def _value_on(caller: Caller, rows: Rows) -> Array:
    """The function's values on these rows, or none: the user did not ask for this call."""
    plan = replace(caller.plan, estimate=_Trial(caller.plan.layout, rows))
    try:
        return _flat(replace(caller, plan=plan).run("estimate", 0, 1))
    except Exception:
        return np.empty(0)


def _same(first: Array, second: Array) -> bool:
    noise = 1e-9 * np.abs(first[np.isfinite(first)]).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, 1e-6, noise, equal_nan=True)


def is_total(caller: Caller, estimate: Sequence[Placed]) -> bool:
    """Whether some value doubles when every row does."""
    once = _flat(estimate)
    twice = _value_on(caller, Rows(np.tile(np.arange(caller.source.n_rows), 2)))
    if once.shape != twice.shape:
        return False
    # A sum of residuals is rounding error, which may double by chance.
    sizeable = np.isfinite(once) & (np.abs(once) > 1e-9)
    return bool(np.isclose(twice, 2 * once, 1e-7, 0)[sizeable].any())


def check_cluster_labels(caller: Caller, estimate: Sequence[Placed]) -> None:
    """Warn if the function cannot tell a cluster's copies apart, or treats them unalike."""
    plan, form, rows = caller.plan, caller.form, np.arange(caller.source.n_rows)
    if form.weighted or plan.name != "bootstrap" or "cluster" not in plan.layout.features:
        return
    if caller.cluster is None:
        if not form.raw and caller.selection is None and caller.source.sole is None:
            clusters_without_labels()
        return
    first = _flat(estimate)
    if _same(first, _value_on(caller, Rows(rows, np.ones_like(rows)))):
        return
    if _same(first, _value_on(caller, Rows(rows, np.zeros_like(rows)))):  # or it is just random
        cluster_labels_as_data(caller.cluster)

"""Trial calls of a user's function, for faults that its replicates would not show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from resample_accessor.errors import show, warn
from resample_accessor.functions.calls import Task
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


def _value_on(task: Task, rows: Rows) -> Array:
    """The function's values on these rows, or none: the user did not ask for this call."""
    plan = replace(task.plan, estimate=_Trial(task.plan.layout, rows))
    try:
        return _flat(replace(task, plan=plan).run("estimate", 0, 1))
    except Exception:
        return np.empty(0)


def _same(first: Array, second: Array) -> bool:
    noise = 1e-9 * np.abs(first[np.isfinite(first)]).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, 1e-6, noise, equal_nan=True)


def is_total(task: Task, estimate: Sequence[Placed]) -> bool:
    """Whether some value doubles when every row does."""
    once = _flat(estimate)
    twice = _value_on(task, Rows(np.tile(np.arange(task.source.n_rows), 2)))
    if once.shape != twice.shape:
        return False
    # A sum of residuals is rounding error, which may double by chance.
    sizeable = np.isfinite(once) & (np.abs(once) > 1e-9)
    return bool(np.isclose(twice, 2 * once, 1e-7, 0)[sizeable].any())


def check_cluster_labels(task: Task, estimate: Sequence[Placed]) -> None:
    """Warn if the function cannot tell a cluster's copies apart, or treats them unalike."""
    plan, form, rows = task.plan, task.form, np.arange(task.source.n_rows)
    if form.weighted or plan.name != "bootstrap" or "cluster" not in plan.layout.features:
        return
    if task.cluster is None:
        if not form.raw and task.selection is None and task.source.sole is None:
            warn(
                "The cluster key is not a column, so a cluster drawn twice cannot be given two "
                "labels, and grouping by cluster in the function would merge them. Assign the key "
                "as a column, or choose the function's columns with [[...]]."
            )
        return
    first = _flat(estimate)
    if _same(first, _value_on(task, Rows(rows, np.ones_like(rows)))):
        return
    if _same(first, _value_on(task, Rows(rows, np.zeros_like(rows)))):  # or it is just random
        warn(
            f"The function depends on the exact values of {show(task.cluster)}, which change "
            "slightly in a cluster that is drawn again, so the standard error is wrong. Copy the "
            "column, and use the copy for comparisons and look-ups."
        )

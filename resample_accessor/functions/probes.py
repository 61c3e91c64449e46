"""Trial calls of a user's function, for faults that its replicates would not show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.diagnostics.functions import (
    cluster_labels_as_data,
    clusters_without_labels,
    repeated_row_labels,
)
from resample_accessor.diagnostics.silence import silence
from resample_accessor.engine.job import as_list
from resample_accessor.functions.calls import Caller
from resample_accessor.functions.outcomes import Placed
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.base import FullSample, Rows
from resample_accessor.plans.bootstrap import Draws
from resample_accessor.plans.layout import Layout
from resample_accessor.sources.frames import FrameSource


class _Trial(FullSample):
    """One made-up replicate in the place of the full sample."""

    def __init__(self, layout: Layout, rows: Rows, weights: Array | None) -> None:
        super().__init__(layout)
        self.rows, self.trial_weights = rows, weights

    def resamples(self, positions: Array) -> Sequence[Rows]:
        return [self.rows]

    def row_weights(self, positions: Array) -> Array:
        assert self.trial_weights is not None
        return self.trial_weights[None]


def _flat(placed: Sequence[Placed], position: int = 0) -> Array:
    """The values at one position of the cube, group by group."""
    by_group = {
        int(np.asarray(each.group)[i]): [o.values[i].ravel() for o in each.outcomes.values()]
        for each in placed
        for i in np.flatnonzero(each.positions == position)
    }
    return np.concatenate([[], *(part for group in sorted(by_group) for part in by_group[group])])


def _try(caller: Caller, role: str = "estimate") -> Array:
    """The values in the first row of a role, or none: the user did not ask for this call."""
    try:
        with silence():
            return _flat(caller.run(role, 0, 1).placed, caller.plan.first_row(role))
    except Exception:
        return np.empty(0)


def _value_on(caller: Caller, rows: Rows, weights: Array | None = None) -> Array:
    trial = _Trial(caller.plan.layout, rows, weights)
    return _try(replace(caller, plan=replace(caller.plan, estimate=trial)))


def _same(first: Array, second: Array) -> bool:
    noise = 1e-9 * np.abs(first[np.isfinite(first)]).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, 1e-6, noise, equal_nan=True)


def is_total(caller: Caller, estimate: Sequence[Placed]) -> bool:
    """Whether some value doubles when every unit does."""
    once = _flat(estimate)
    twice = _value_on(caller, _copies([np.arange(caller.source.n_rows)] * 2))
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


def without_unused_attrs(caller: Caller, estimate: Sequence[Placed]) -> Caller:
    """A codebook in `attrs` can take longer to copy than the function takes to run."""
    if (
        caller.form.raw
        or not isinstance(caller.source, FrameSource)
        or not caller.source.data.attrs
    ):
        return caller
    bare = replace(caller, attrs=False)
    return bare if _same(_flat(estimate), _try(bare)) else caller


def check_row_labels(caller: Caller, estimate: Sequence[Placed], rest: Sequence[Placed]) -> None:
    """Warn if the function does not care what the rows' labels are, but minds that they repeat."""
    form, source = caller.form, caller.source
    draws = isinstance(caller.plan.replicates, Draws)
    if form.raw or form.weighted or form.vectorized or form.ignore_index or not draws:
        return
    renumbered = replace(caller, form=form._replace(ignore_index=True))
    repeated, distinct = _flat(rest, 1), _try(renumbered, "replicate")
    if not len(repeated) or repeated.shape != distinct.shape or _same(repeated, distinct):
        return

    def on_other_labels(*samples: Any) -> Any:
        return caller.func(*(source.renumbered(sample, source.n_rows) for sample in samples))

    if _same(_flat(estimate), _try(replace(caller, func=on_other_labels))):
        repeated_row_labels()


def part_of_a_deletion(caller: Caller, position: int, parts: int) -> Array:
    """How far the values move when one of so many parts of a replicate's deleted unit goes.

    A function of rows gets that many copies of the data, of which one lacks the unit.
    """
    plan, at = caller.plan, np.array([position])
    rows = np.arange(plan.layout.n_rows)
    if caller.form.weighted:
        whole = plan.replicators["estimate"].row_weights(np.arange(1))[0]
        moved = whole + (plan.replicates.row_weights(at)[0] - whole) / parts**3
        before, after = (_value_on(caller, Rows(rows), weights) for weights in (whole, moved))
    else:
        before, after = (
            _value_on(caller, _copies([first, *[rows] * (parts - 1)]))
            for first in (rows, plan.replicates.resamples(at)[0].rows)
        )
    return after - before if after.shape == before.shape else np.empty(0)


def _copies(sets: Sequence[Array]) -> Rows:
    return Rows(np.concatenate(sets), np.repeat(np.arange(len(sets)), [len(each) for each in sets]))


def data_vary(caller: Caller) -> bool:
    """Whether the chosen rows differ in any column that the function is given."""
    source, rows = caller.source, caller.domain.rows
    names = [name for name in source.names() if name not in (*source.labels.names, source.dim)]
    for name in names if caller.selection is None else as_list(caller.selection):
        values = source.values(name)
        if values.ndim and len(values) == source.n_rows:
            values = values if rows is None else values[rows]
            if not xr.Variable("v", values[1:].ravel()).equals(
                xr.Variable("v", values[:-1].ravel())
            ):
                return True
    return False

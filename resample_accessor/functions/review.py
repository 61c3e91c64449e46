"""Where a user's function cannot see what a plan does: refuse beforehand, or warn afterwards."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from resample_accessor.cube.variance import Replicates
from resample_accessor.diagnostics import functions as diagnose
from resample_accessor.diagnostics.plans import understated
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import structure_of
from resample_accessor.engine.lone_units import is_flat
from resample_accessor.errors import ResampleError
from resample_accessor.functions import probes
from resample_accessor.functions.calls import Caller
from resample_accessor.functions.outcomes import Placed
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.base import Plan
from resample_accessor.plans.layout import Layout
from resample_accessor.plans.random_weights import FEWEST_UNITS

# With fewer replicates, their ties say nothing.
_FEWEST_REPLICATES = 10
# The rows of the copies that a trial call may be given.
_MOST_TRIAL_ROWS = 2_000_000


def require_rows(job: Job) -> None:
    """Refuse a function of rows alone if there are weights for it to miss."""
    plan, layout, hint = job.plan, job.plan.layout, ""
    if job.weighted or layout.frequency is not None:
        what = f"The design has {'weights' if job.weighted else 'frequencies'}"
    elif plan.is_rows or plan.draws_rows or job.simulation:
        return
    else:
        what = f"This {plan.name} plan reweights rows instead of choosing them"
        if plan.name == "bootstrap" and _efron_suits(layout):
            hint = " (or use bootstrap(rescale=False))"
    raise ResampleError(
        f"{what}, and a function of the rows alone would ignore that. Pass weighted=True and "
        f"write it as func(data, w){hint}."
    )


def _efron_suits(layout: Layout) -> bool:
    """Whether plain draws of rows would honour the design, and not understate its variance."""
    plain = not layout.stages and "fpc" not in layout.features
    return plain and not understated(layout.sampled[layout.varying]).any()


def _bootstrap_for(plan: Plan) -> str:
    """A plain bootstrap would lose a series' order, and the clusters behind supplied weights."""
    if plan.name == "replicate_weights":
        return "woodruff() for a quantile, or bootstrap() with the file's strata= and cluster="
    if "length" in plan.options or plan.options.get("block_size") or plan.options.get("blocks"):
        return "block_bootstrap() for a series, and otherwise bootstrap()"
    return "bootstrap()"


def review(job: Job, caller: Caller, estimate: list[Placed], table: Array) -> None:
    """Warn, once, if the (replicates, values) table shows that function and plan do not suit."""
    if not table.size:
        return
    plan, of_rows = job.plan, not caller.form.weighted
    with np.errstate(all="ignore"):
        if np.isnan(table[0]).all():
            diagnose.no_estimate()
        elif of_rows and _is_total(job, caller, estimate, table):
            diagnose.total_of_rows()
        elif _never_moves(job, caller, estimate, table):
            diagnose.replicates_never_move(plan.replicates.local, _bootstrap_for(plan))
        elif plan.deletes and _moves_in_steps(caller, table):
            diagnose.jackknife_of_steps(_bootstrap_for(plan))
        elif plan.family == "infinitesimal":
            diagnose.lopsided_nudges(table, _bootstrap_for(plan))
        elif plan.spread:
            diagnose.estimate_outside_replicates(table[: 1 + plan.replicates.size])
        if of_rows and _pools_strata(job, caller.parts) and not _shrinks(job, table):
            _review_pooling(job, table)


def _is_total(job: Job, caller: Caller, estimate: list[Placed], table: Array) -> bool:
    # Near 0, a total's shrinking is lost in the noise of a half-sample or of drawn rows.
    noisy = job.plan.family == "other" or job.plan.draws_rows
    return _shrinks(job, table) or (noisy and probes.is_total(caller, estimate))


def _never_moves(job: Job, caller: Caller, estimate: list[Placed], table: Array) -> bool:
    """Whether the replicates all equal the estimate, and not because the design holds them so."""
    plan, known = job.plan, np.isfinite(table[0])
    if plan.replicates.size < _FEWEST_REPLICATES or plan.estimate is not None:
        return False
    flat = is_flat(table[:, known])
    # Beside values that move, a round one is a count or a parameter; strata may fix a share.
    fixed_parts = job.keys or ("strata" in plan.layout.features and plan.family != "infinitesimal")
    measured = np.round(table[0, known], 4) != table[0, known]
    if not (flat.all() or (not fixed_parts and (flat & measured).any())):
        return False
    sizes = np.isin(table[0, known], _fixed_sizes(job, caller))
    return not sizes[flat].all() and probes.data_vary(caller)


def _fixed_sizes(job: Job, caller: Caller) -> Array:
    """The counts of rows and units that a plan may hold fixed."""
    layout = job.plan.layout
    parts: Any = [] if caller.parts is None else np.bincount(caller.parts[caller.parts >= 0])
    return np.concatenate(
        [[layout.n_rows, layout.n_units], layout.sizes, layout.rows_per_unit(), parts]
    )


def _moves_in_steps(caller: Caller, table: Array) -> bool:
    """Whether some value moves just as far, or as little, when half as much is deleted."""
    size = caller.plan.replicates.size
    if size < _FEWEST_REPLICATES:
        return False
    observed = caller.observed_groups
    table = table.reshape(len(table), caller.domain.n_groups, -1)[:, observed].reshape(
        len(table), -1
    )
    departures = table[1 : 1 + size] - table[0]
    parts = int(np.clip(_MOST_TRIAL_ROWS // (2 * caller.source.n_rows), 2, 8))
    for column in _with_many_ties(departures / np.abs(table).max(axis=0))[:2]:
        position = int(np.abs(departures[:, column]).argmax())
        some, half = (probes.part_of_a_deletion(caller, position, n) for n in (parts, 2 * parts))
        comparable = len(some) == len(half) == table.shape[1]
        if comparable and abs(some[column] - half[column]) < 1e-9 * abs(
            departures[position, column]
        ):
            return True
    return False


def _with_many_ties(departures: Array) -> Array:
    """The columns whose deletions take few sizes: those of steps, but also those of binary data."""
    departures = np.round(departures, 12)
    moved = (departures != 0).sum(axis=0)
    sizes = 1 + (np.diff(np.sort(departures, axis=0), axis=0) > 0).sum(axis=0)
    tied = (moved > 0) & (sizes <= 0.8 * moved + 2) & (sizes < 0.8 * len(departures))
    return np.flatnonzero(tied & np.isfinite(departures).all(axis=0))


def _shrinks(job: Job, table: Array) -> bool:
    """A total or a count shrinks with the resample, whose rows the plan would have weighted up."""
    plan, size = job.plan, job.plan.replicates.size
    if plan.family == "bootstrap" or size < 2:
        return False
    kept = {"jackknife": 1 - 1 / size}.get(plan.family, 0.5)
    if plan.name == "moving_block_jackknife":
        kept = 1 - plan.options["length"] / plan.layout.n_rows
    replicates = table[1 : 1 + size]
    shift = replicates.mean(axis=0) - table[0]
    miss = np.abs(shift / ((kept - 1) * table[0]) - 1)
    clear = np.abs(shift) > 2 * replicates.std(axis=0)
    return bool(((miss < 1e-6) | ((miss < 0.2) & clear)).any())


def _pools_strata(job: Job, parts: Array | None) -> bool:
    layout = job.plan.layout
    if len(layout.sizes) == 1 or parts is None:
        return len(layout.sizes) > 1
    inside = parts >= 0
    pairs = np.unique(parts[inside] * len(layout.sizes) + layout.stratum_of_rows()[inside])
    return len(pairs) > len(np.unique(parts[inside]))


def _review_pooling(job: Job, table: Array) -> None:
    """A function of pooled rows sees the strata's sizes change."""
    plan, layout = job.plan, job.plan.layout
    if plan.name == "subsamples":
        diagnose.pooled_subsamples()
    if plan.center != "stratum" or layout.stages:
        return
    length = plan.options["length"] if plan.name == "moving_block_jackknife" else 1
    smallest = layout.sizes[layout.varying].min() / length
    if smallest < FEWEST_UNITS:
        diagnose.pooled_small_strata(smallest)
    elif plan.bias:
        structure = structure_of(job)
        replicates, sizes = Replicates(table, structure, Counter(), skipna=True), structure.strata()
        equal = np.allclose(structure.along("omitted_share"), np.repeat(1 / sizes, sizes))
        if not equal and (replicates.variance("estimate") > 3 * replicates.variance()).any():
            diagnose.pooled_unequal_blocks()
        elif (replicates.bias() ** 2 > replicates.variance() / 16).any():
            diagnose.pooled_bias()

"""Where a user's function cannot see what a plan does: refuse beforehand, or warn afterwards."""

from __future__ import annotations

from collections import Counter

import numpy as np

from resample_accessor.cube.variance import Replicates
from resample_accessor.diagnostics import functions as diagnose
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import structure_of
from resample_accessor.errors import ResampleError
from resample_accessor.functions.calls import Caller
from resample_accessor.functions.outcomes import Placed
from resample_accessor.functions.probes import is_total
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.random_weights import FEWEST_UNITS


def require_rows(job: Job) -> None:
    """Refuse a function of rows alone if there are weights for it to miss."""
    plan = job.plan
    if not job.weighted and (plan.is_rows or job.simulation):
        return
    what = (
        "The design has weights"
        if job.weighted
        else f"This {plan.name} plan reweights rows instead of choosing them"
    )
    hint = (
        " (or use bootstrap(rescale=False))"
        if plan.name == "bootstrap" and not job.weighted
        else ""
    )
    raise ResampleError(
        f"{what}, and a function of the rows alone would ignore that. Pass weighted=True and "
        f"write it as func(data, w){hint}."
    )


def review(job: Job, caller: Caller, estimate: list[Placed], table: Array) -> None:
    """Warn, once, if the (replicates, values) table shows that function and plan do not suit."""
    family = job.plan.family
    with np.errstate(all="ignore"):
        if table.size and np.isnan(table[0]).all():
            diagnose.no_estimate()
        elif caller.form.weighted:
            if family == "infinitesimal":
                diagnose.lopsided_nudges(table)
        # Near 0, a total's shrinking is lost in the noise of a half-sample.
        elif _shrinks(job, table) or (family == "other" and is_total(caller, estimate)):
            diagnose.total_of_rows()
        elif _pools_strata(job, caller.parts):
            _review_pooling(job, table)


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
    if plan.center != "stratum":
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

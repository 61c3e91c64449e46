"""Statistics that move in steps, and the plans that they defeat."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import pandas as pd

from resample_accessor.engine.job import Job
from resample_accessor.errors import ResampleError, warn
from resample_accessor.plans.base import Plan

_JACKKNIFE_METHODS = ("jk1", "jk2", "jkn", "recs2020", "chis")


def _is_jackknife(plan: Plan) -> bool:
    return "jackknife" in plan.origin or plan.options.get("method") in _JACKKNIFE_METHODS


def _refuse_derivatives(plan: Plan, what: str, remedy: str) -> None:
    if plan.origin == "infinitesimal_jackknife":
        raise ResampleError(
            f"{what} moves in steps, so the infinitesimal jackknife has no meaning for it. Use "
            f"{remedy}."
        )


def check_quantile(plan: Plan) -> None:
    """A jackknife sees only the few values next to a quantile."""
    remedy = "woodruff() or bootstrap()"
    _refuse_derivatives(plan, "A quantile", remedy)
    if _is_jackknife(plan):
        warn(f"The jackknife is unreliable for a quantile, however large the sample. Use {remedy}.")


def check_shift(job: Job, names: Sequence[Hashable]) -> None:
    """The differences between two samples lie densely enough for a jackknife, unless values tie."""
    _refuse_derivatives(job.plan, "A median of differences", "bootstrap()")
    if _is_jackknife(job.plan) and any(_has_ties(job, name) for name in names):
        warn(
            "The jackknife is unreliable for a median of differences when values are tied or "
            "rounded, as these are: the standard error is often 0. Use bootstrap()."
        )


def _has_ties(job: Job, name: Hashable) -> bool:
    """Whether over a tenth of the values repeat another. A few cells speak for a field."""
    variable = job.source.field(name, job.domain.rows).variable
    some = variable.isel(
        {dim: slice(0, None, 1 + variable.sizes[dim] // 4) for dim in variable.dims[1:]}
    )
    table = pd.DataFrame(some.to_numpy().reshape(len(some), -1))
    return bool(table.nunique().sum() < 0.9 * table.count().sum())


def check_trimming(job: Job) -> None:
    """Whole rows are cut, so the share cut jumps with m, and many small deletions magnify that."""
    plan = job.plan
    many = plan.df**2 > plan.layout.n_rows / job.domain.n_groups
    if _is_jackknife(plan) and plan.is_rows and not job.weighted and many:
        warn(
            "A trimmed mean cuts whole rows, so the share that it cuts jumps when a jackknife "
            "deletes one. The bias means nothing, and with groups or missing values the standard "
            "error may be far too high. Use infinitesimal_jackknife() or bootstrap()."
        )

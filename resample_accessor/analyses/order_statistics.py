"""Quantiles, trimmed means and the Hodges-Lehmann shift, with the plans that they defeat."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from resample_accessor.analyses.summaries import for_columns, of_each
from resample_accessor.diagnostics import plans as diagnose
from resample_accessor.engine import readers
from resample_accessor.engine.evaluate import evaluate
from resample_accessor.engine.job import Columns, Job, as_list
from resample_accessor.errors import ResampleError, check_choice, check_range, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.base import Plan
from resample_accessor.statistics.hodges_lehmann import HodgesLehmann
from resample_accessor.statistics.quantiles import QUANTILE_METHODS, Quantile
from resample_accessor.statistics.trimmed_mean import TrimmedMean


def quantile_rule(job: Job, q: ArrayLike, method: str | None) -> Quantile:
    """The statistic for these probabilities, by the named rule or the design's default."""
    method = ("inverted_cdf" if job.weighted else "linear") if method is None else method
    check_choice("quantile method", method, QUANTILE_METHODS)
    given = np.atleast_1d(np.asarray(q, dtype=object))
    if given.ndim > 1 or not given.size or len(set(given)) < len(given):
        raise ResampleError(f"q must be a number or a list of different numbers; got {show(q)}.")
    return Quantile(np.array([check_range("q", each, 0, 1, "[]") for each in given]), method)


def quantile_statistic(job: Job, q: ArrayLike, method: str | None) -> Quantile:
    """`quantile_rule`, if the plan's replicates can show its error."""
    statistic = quantile_rule(job, q, method)
    _refuse_derivatives(job.plan, "A quantile", "woodruff() or bootstrap()")
    if job.plan.deletes:
        diagnose.jackknife_of_a_quantile()
    return statistic


def quantile(job: Job, q: ArrayLike, columns: Columns, method: str | None, skipna: bool) -> Any:
    """The cube of each column's quantiles."""
    statistic = quantile_statistic(job, q, method)
    return of_each(
        job, statistic, columns, skipna, {"quantile": statistic.q} if np.ndim(q) else None
    )


def trimmed_mean(job: Job, proportion: float, columns: Columns, skipna: bool) -> Any:
    """The cube of each column's trimmed mean."""
    statistic, plan = TrimmedMean(check_range("proportion", proportion, 0, 0.5, "[)")), job.plan
    if proportion and plan.deletes and plan.is_rows and not job.weighted:
        diagnose.jackknife_of_a_trimmed_mean(plan.df, plan.layout.n_rows / job.domain.n_groups)
    return of_each(job, statistic, columns, skipna)


def hodges_lehmann(job: Job, column: Columns, between: Any, skipna: bool) -> Any:
    """The cube of the median difference between two samples."""
    sides, levels = readers.level_numbers(job.source, between, job.domain.rows)
    if len(levels.levels) != 2 or sides.extra is None:
        raise ResampleError(
            f"between must have two levels, and one value a row; {show(levels.name)} has "
            f"{listing(levels.levels)}. Choose two with where()."
        )
    job.check_fixed(sides.names, np.nan_to_num(sides.extra, nan=-1), "between")
    chosen = job.choose(column, sides.names)
    _refuse_derivatives(job.plan, "A median of differences", "bootstrap()")
    if job.plan.deletes:
        diagnose.jackknife_of_tied_differences(_a_few_cells(job, name) for name in as_list(chosen))
    return for_columns(
        job,
        chosen,
        lambda reader, name: evaluate(
            job, HodgesLehmann(), reader._replace(extra=sides.extra), name=name, skipna=skipna
        ),
    )


def _refuse_derivatives(plan: Plan, what: str, remedy: str) -> None:
    if plan.origin == "infinitesimal_jackknife":
        raise ResampleError(
            f"{what} moves in steps, so the infinitesimal jackknife has no meaning for it. Use "
            f"{remedy}."
        )


def _a_few_cells(job: Job, name: Hashable) -> Array:
    """A column as (rows, cells). A few cells speak for a field."""
    variable = job.source.field(name, job.domain.rows).variable
    some = variable.isel(
        {dim: slice(0, None, 1 + variable.sizes[dim] // 4) for dim in variable.dims[1:]}
    )
    table, copies = some.to_numpy().reshape(len(some), -1), job.domain.of(job.plan.layout.frequency)
    # A row's copies are ties, and two show it as well as all.
    return table if copies is None else np.repeat(table, np.minimum(copies, 2).astype(int), axis=0)

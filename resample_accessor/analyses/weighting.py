"""Steps that adjust the weights, and the weights themselves as a cube."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.cube.recipe import check_names
from resample_accessor.engine.compute import batches
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import recipe_for, replicate_coords
from resample_accessor.errors import (
    ResampleError,
    check_choice,
    check_count,
    check_range,
    listing,
    show,
)
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.balancing import Curve, Exponential, Line, Sigmoid
from resample_accessor.options import current
from resample_accessor.plans.adjusted import adjusted, rescaled
from resample_accessor.plans.base import Plan
from resample_accessor.plans.calibration import (
    Adjustment,
    Curved,
    Linear,
    Raking,
    ResponseClasses,
    ResponseModel,
)
from resample_accessor.plans.trimming import trimmed
from resample_accessor.sources.conditions import read_condition
from resample_accessor.sources.keys import Key
from resample_accessor.sources.labels import plain_labels
from resample_accessor.sources.margins import match_totals, read_cells, read_margin, read_terms

KnownTotals = Mapping[Any, float] | pd.Series
Bounds = tuple[float | None, float | None]

_NOT_POSITIVE = (
    "no positive weights give them, or a term is empty. Check that they are totals and not means, "
    "or use fewer terms"
)


def poststratify(job: Job, key: Any, totals: KnownTotals) -> Job:
    """The job with its weights scaled to one margin."""
    margin = read_margin(job.source, key, totals, _rows_to_adjust(job))
    raking = Raking([margin], max_iterations=1, tolerance=1e-10)
    return _after(job, adjusted(job.plan, raking), f"poststratify by {margin.name}")


def rake(
    job: Job, margins: Mapping[Any, KnownTotals], max_iterations: int, tolerance: float
) -> Job:
    """The job with its weights fitted to several margins."""
    if not isinstance(margins, Mapping) or not margins:
        raise ResampleError(
            "rake needs a dict from each column to its totals, such as "
            "{'sex': {'f': 510, 'm': 490}}."
        )
    rows = _rows_to_adjust(job)
    read = [read_margin(job.source, key, totals, rows) for key, totals in margins.items()]
    raking = Raking(
        read,
        check_count("max_iterations", max_iterations, 1),
        check_range("tolerance", tolerance, 0, 1),
    )
    step = f"rake by {', '.join(margin.name for margin in read)}"
    return _after(job, adjusted(job.plan, raking), step)


def calibrate(
    job: Job, formula: str, totals: KnownTotals, method: str, bounds: Bounds | None
) -> Job:
    """The job with its weights adjusted to the totals of a formula's terms."""
    check_choice("calibration method", method, ("linear", "raking", "logit"))
    curve = _curve(method, bounds)
    terms, names = read_terms(job.source, formula, _rows_to_adjust(job), "calibration")
    known = match_totals(names, totals, f"the formula {formula!r}")
    adjustment: Adjustment = Linear(terms, known)
    step = f"calibrate to {formula}" + ("" if method == "linear" else f" by {method}")
    if bounds is not None:
        failure = _too_tight(job, adjustment, curve)
        adjustment = Curved(terms, known, curve, failure)
        step += f" within {curve.low:g} and {curve.high:g}"
    elif method != "linear":
        adjustment = Curved(terms, known, curve, _NOT_POSITIVE)
    return _after(job, adjusted(job.plan, adjustment), step)


def _curve(method: str, bounds: Any) -> Curve:
    """The factor as a function of x'lambda."""
    ends = [None, None] if bounds is None else list(bounds) if np.iterable(bounds) else []
    if len(ends) != 2:
        raise ResampleError(
            f"bounds must be the lowest and highest factor, such as (0.5, 2); got {show(bounds)}."
        )
    low = check_range("The lower bound", _default(ends[0], -math.inf), -math.inf, math.inf, "[)")
    least = max(low, 0) if method == "raking" else low
    high = check_range("The upper bound", _default(ends[1], math.inf), least, math.inf, "(]")
    if method != "logit":
        return Line(low, high) if method == "linear" else Exponential(low, high)
    if not -math.inf < low < 1 < high < math.inf:
        raise ResampleError(
            "method='logit' needs finite bounds on either side of 1, such as bounds=(0.5, 2). "
            "They are on the new weight over the old."
        )
    return Sigmoid(low, high)


def _default(value: Any, default: float) -> Any:
    return default if value is None else value


def _too_tight(job: Job, unbounded: Adjustment, curve: Curve) -> str:
    """Why bounded calibration would fail, with bounds that are known to be wide enough."""
    full = replace(job.plan, replicates=job.plan.replicators["estimate"], helpers={})
    low, high = _range_of_factors(full_weights(full), full_weights(adjusted(full, unbounded)))
    return (
        f"the bounds {curve.low:g} and {curve.high:g} are too tight, or a term is empty. They are "
        f"on the new weight over the old, which without bounds runs from {low:.3g} to {high:.3g} "
        "in the full sample. Widen them, or use fewer terms"
    )


def trim(job: Job, upper: float | None, lower: float | None) -> Job:
    """The job with its full sample's weights capped, and its replicates' changed in proportion."""
    if upper is None and lower is None:
        raise ResampleError("trim needs upper=, lower= or both: the largest and smallest weight.")
    low = check_range("lower", _default(lower, 0), 0, math.inf, "[)")
    high = check_range("upper", _default(upper, math.inf), low, math.inf, "[]")
    _refuse_subset(job)
    weights = full_weights(job.plan)
    if (weights < 0).any():
        raise ResampleError(
            "Some weights are negative, and trimming cannot carry a change of sign over to the "
            "replicates. Keep them positive: calibrate(..., method='raking'), or bounds=."
        )
    live, ratios = weights > 0, np.ones(len(weights))
    counts = copies(job.plan)[live]
    each = weights[live] / counts
    ratios[live] = trimmed(each, counts, low, high) / each
    limits = {"at least": lower, "at most": upper}
    step = " and ".join(f"{word} {end:,.10g}" for word, end in limits.items() if end is not None)
    return _after(job, rescaled(job.plan, ratios), f"trim to {step}")


def nonresponse(
    job: Job, condition: Any, scope: Mapping[str, Any], classes: Any, formula: str | None
) -> Job:
    """The job with the weight of the rows that did not respond handed to those that did."""
    if classes is not None and formula is not None:
        raise ResampleError("Give nonresponse classes= or formula=, not both.")
    rows, weights = _rows_to_adjust(job), full_weights(job.plan)
    responded = read_condition(job.source, condition, scope, job.counted_rows)
    if not weights[responded].any():
        raise ResampleError("No row that has weight responded. Check the condition.")
    adjustment: Adjustment
    if formula is not None:
        terms, _ = read_terms(job.source, formula, rows, "a model of response")
        adjustment, step = ResponseModel(terms, responded), f"nonresponse by a logit on {formula}"
    elif classes is not None:
        key = read_cells(job.source, classes, rows, "a nonresponse class")
        _require_respondents(key, weights * responded, weights)
        adjustment = ResponseClasses(key.codes, len(key.levels), responded)
        step = f"nonresponse by {key.name}"
    else:
        adjustment = ResponseClasses(np.zeros(len(responded), np.intp), 1, responded)
        step = "nonresponse"
    return _after(job, adjusted(job.plan, adjustment), step)


def _require_respondents(classes: Key, responding: Array, weights: Array) -> None:
    present, whole = (np.bincount(classes.codes, each) for each in (responding, weights))
    if (empty := (present <= 0) & (whole != 0)).any():
        raise ResampleError(
            f"There is no respondent in {listing(classes.levels[empty])} of {show(classes.name)}, "
            "so nobody can take over the weight. Merge each such class with another."
        )


def _refuse_subset(job: Job) -> None:
    if job.mask is not None:
        raise ResampleError(
            "After where() it is unclear whom the adjustment is for. Adjust the weights first "
            "and then call where(); to adjust respondents only, begin with nonresponse()."
        )


def _rows_to_adjust(job: Job) -> Array | None:
    """The rows that have weight, in the full sample or in any replicate; None for all."""
    _refuse_subset(job)
    return None if job.counted_rows is None else np.flatnonzero(job.counted_rows)


def full_weights(plan: Plan) -> Array:
    """Each row's weight in the full sample, after any adjustments."""
    weights: Array = plan.replicators["estimate"].row_weights(np.zeros(1, np.intp))[0]
    return weights


def copies(plan: Plan) -> Array:
    """How many observations share each row's weight."""
    frequency = plan.layout.frequency
    return np.ones(plan.layout.n_rows) if frequency is None else np.maximum(frequency, 1.0)


def _after(job: Job, plan: Plan, step: str) -> Job:
    """The job with an adjusted plan, and a line for the repr on what the step did."""
    old, new = full_weights(job.plan), full_weights(plan)
    low, high = _range_of_factors(old, new)
    before, after = (_kish(weights, copies(plan)) for weights in (old, new))
    effect = f"factors {low:.3g} to {high:.3g}, effective size {before:,.0f} to {after:,.0f}"
    recipe = job.recipe
    if plan.layout.df < job.plan.layout.df and plan.name != "replicate_weights":
        plan = replace(plan, df=min(plan.df, plan.layout.df))
        recipe = recipe_for(plan, recipe.design)
    steps = (*job.steps, ("adjusted", f"{step}: {effect}"))
    return replace(job, plan=plan, recipe=recipe, steps=steps)


def _range_of_factors(old: Array, new: Array) -> tuple[float, float]:
    """Of new over old weight, in the rows that keep some."""
    kept = (old != 0) & (new != 0)
    factors = new[kept] / old[kept] if kept.any() else np.zeros(1)
    return factors.min(), factors.max()


def _kish(weights: Array, counts: Array) -> float:
    """The number of equal weights that would give a mean the same variance."""
    return float(weights.sum() ** 2 / (weights @ (weights / counts))) if weights.any() else 0.0


def all_weights(job: Job) -> xr.DataArray:
    """Every row's weight in every row of the cube."""
    options = current()
    source, plan = job.source, job.plan
    if job.keys:
        raise ResampleError(
            "The weights are the same for all groups. Call weights() before groupby(), or "
            "use where(). For the weights of df.groupby(keys), begin df.resample_se(strata=keys)."
        )
    check_names([source.dim])
    what = f"The weights of {source.n_rows:,} rows in {plan.size:,} replicates"
    options.refuse_over(8.0 * plan.size * source.n_rows, what, "Use fewer replicates")
    values, start = np.empty((plan.size, source.n_rows)), 0
    for replicator in plan.replicators.values():
        for part in batches(replicator.size, replicator.footprint + 16 * source.n_rows, options):
            values[start + part.start : start + part.stop] = replicator.row_weights(
                np.arange(part.start, part.stop)
            )
        start += replicator.size
    if job.mask is not None:
        values[:, ~job.mask] = 0
    labels = (
        source.labels if isinstance(source.labels, xr.CFTimeIndex) else plain_labels(source.labels)
    )
    coords = {**replicate_coords(plan, job.recipe), source.dim: labels}
    return xr.DataArray(values, coords, ("replicate", source.dim), "weight")

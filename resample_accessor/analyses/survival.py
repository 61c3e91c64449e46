"""Censored times: Kaplan and Meier's curve, and Cox's model."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from resample_accessor.analyses.fitting import Causes, Input, Slopes, explained, names_of
from resample_accessor.diagnostics.models import times_after_follow_up
from resample_accessor.engine.evaluate import evaluate
from resample_accessor.engine.job import Job
from resample_accessor.engine.readers import Reader, as_columns, cell_sizes
from resample_accessor.errors import ResampleError, check_choice, is_number, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.sources.base import Field, Source
from resample_accessor.sources.frames import UNNAMED
from resample_accessor.sources.numbers import holds_numbers, looks_like_numbers
from resample_accessor.statistics.cox import Cox
from resample_accessor.statistics.survival import KaplanMeier, check_outcomes

_CAUSES = Causes(
    nothing="there is no event, or the terms are constant or collinear among those at risk. Drop "
    "terms, or merge groups",
    unbounded="there is separation, as when a level has no event, so the likelihood has no "
    "maximum. Merge rare levels, or drop terms",
)


def cox(job: Job, formula: str, *, time: Any, event: Any, ties: str, skipna: bool) -> xr.DataArray:
    """Cox's proportional hazards model."""
    check_choice("ties", ties, ("efron", "breslow"))
    _check_terms(formula)
    inputs = _outcomes(job, time, event)
    slopes = Slopes.of(job, formula, inputs, response=False)
    if not job.source.is_lazy and not _observed(job, inputs)[1].any():
        raise ResampleError(
            f"{show(inputs[1].name)} marks no event. It must be 1 or True where a time is observed."
        )

    def read(source: Source, rows: Array | None) -> list[Field]:
        terms, outcomes = slopes.read(source, rows)
        return outcomes + terms

    outputs = slopes.outputs(_CAUSES)
    cube = evaluate(
        job,
        Cox(len(outputs.names), ties == "efron", _names(inputs)),
        Reader(names_of(slopes.model, inputs), read),
        name="coefficients",
        outputs={"term": np.array(outputs.names)},
        skipna=skipna,
    )
    return explained(job, cube, outputs, skipna, slopes.model)


def _check_terms(formula: Any) -> None:
    """Refuse what R's and lifelines' models take."""
    example = "cox('x + C(group)', time=, event=)"
    if not isinstance(formula, str):
        raise ResampleError(f"cox takes its terms as a formula: {example}.")
    if formula.partition("~")[0].strip() not in ("", formula.strip()):
        raise ResampleError(f"{formula!r} has a left side. Give only the terms: {example}.")
    if re.search(r"\bstrata\(", formula):
        raise ResampleError(
            "cox fits one baseline hazard, and has no strata(). Fit each stratum by groupby(key), "
            "or give it a term, C(key)."
        )
    if re.search(r"\bcluster\(", formula):
        raise ResampleError("Clusters belong to the design: data.resample_se(cluster=key).")


def kaplan_meier(
    job: Job, time: Any, event: Any, *, at: ArrayLike | None, skipna: bool
) -> xr.DataArray:
    """The product-limit estimate of survival."""
    inputs = _outcomes(job, time, event)
    job.check_chosen(names_of(None, inputs))
    name = inputs[0].name
    times = _event_times(job, inputs) if at is None else _chosen_times(at)
    cutoffs = times.astype(float) if at is None else _cutoffs(job, inputs, times)
    dim = "time" if name == UNNAMED else str(name)
    cube = evaluate(
        job,
        KaplanMeier(cutoffs, _names(inputs)),
        Reader(names_of(None, inputs), lambda *where: [each.read(*where) for each in inputs]),
        name="survival",
        outputs={dim: times},
        skipna=skipna,
    )
    return cube.squeeze(dim) if at is not None and not np.ndim(at) else cube


def _outcomes(job: Job, time: Any, event: Any) -> list[Input]:
    if job.source.has(event) and not job.source.is_field(event):
        column = job.source.lookup(event)
        is_label = isinstance(column.dtype, pd.CategoricalDtype) or not holds_numbers(column)
        example = max(column.dropna().unique(), key=str, default=0) if is_label else 0
        if isinstance(example, str) and not looks_like_numbers(column):
            raise ResampleError(
                f"{show(event)} must be 1 for an event and 0 for a censored time, but has labels "
                f"such as {show(example)}. If that is the event, pass event=data[{show(event)}] "
                f"== {show(example)}."
            )
    return [Input.of(job, time, "time"), Input.of(job, event, "event")]


def _names(inputs: Sequence[Input]) -> tuple[Hashable, Hashable]:
    return inputs[0].name, inputs[1].name


def _observed(job: Job, inputs: Sequence[Input]) -> tuple[Array, Array]:
    """The full sample's times, from all groups and cells, and which are events."""
    fields = [each.read(job.source, job.domain.rows) for each in inputs]
    times, events = np.broadcast_arrays(*as_columns(fields, cell_sizes(fields)))
    known = ~np.isnan(times + events)
    check_outcomes(times[known], events[known], _names(inputs))
    return times[known], events[known] == 1


def _event_times(job: Job, inputs: Sequence[Input]) -> Array:
    times, events = _observed(job, inputs)
    if not events.any():
        raise ResampleError(
            f"{show(inputs[1].name)} marks no event, so there are no times to report. It must be 1 "
            "or True where a time is observed; or give the times with at=."
        )
    distinct = np.unique(times[events])
    n_values = job.plan.size * job.domain.n_groups * len(distinct)
    current().refuse_over(
        8.0 * n_values, f"A cube of {len(distinct):,} event times", "Choose fewer with at="
    )
    return distinct


def _chosen_times(at: ArrayLike) -> Array:
    given = np.atleast_1d(np.asarray(at, dtype=object))
    valid = given.ndim == 1 and all(is_number(each) and 0 <= each < np.inf for each in given)
    if not valid or not len(given) or len(set(given)) < len(given):
        raise ResampleError(f"at must be a list of different times, from 0 up; got {show(at)}.")
    return np.array(given.tolist())


def _cutoffs(job: Job, inputs: Sequence[Input], at: Array) -> Array:
    """The chosen times as the data hold them, with a warning of any after the follow-up."""
    if job.source.is_lazy:
        return at.astype(float)
    times, events = _observed(job, inputs)
    if len(times) and not events[times == times.max()].all():
        times_after_follow_up(inputs[0].name, at, times.max())
    # A time of 4.3 that was held as float32 lies just after 4.3, and is still by then.
    if (times.astype(np.float32) == times).all():
        return np.asarray(np.maximum(at.astype(float), at.astype(np.float32)))
    return at.astype(float)

"""Notice a model's levels that lie in one unit, where no replicate leaves that unit out.

The model fits such a level exactly, so its coefficient hardly moves and looks precise.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from resample_accessor.diagnostics.models import levels_in_one_unit
from resample_accessor.engine.job import Job
from resample_accessor.engine.lone_units import in_one_unit
from resample_accessor.kernels.arrays import Array, compact
from resample_accessor.sources.domains import Domain
from resample_accessor.sources.formulas import Model, levels_of

# Enough rows to show that most columns are no dummies.
_GLIMPSE = 100


def warn_of_lone_levels(job: Job, model: Model) -> None:
    """For a cube whose replicates have not failed, as they would have for want of a level."""
    plan, domain = job.plan, job.domain
    if plan.is_rows or job.simulation is not None or model.source is not job.source:
        return
    frame, complete = model.frame(job.source, domain.rows)
    rows = np.flatnonzero(complete) if domain.rows is None else domain.rows[complete]
    group = np.zeros(len(rows), np.intp) if domain.group is None else domain.group[complete]
    found = {}
    for code, values in _factors(model, frame).items():
        level, labels = pd.factorize(values)
        cells, cell = compact(group * len(labels) + level, domain.n_groups * len(labels))
        lone = _lone(job, rows, cell, len(cells))
        if lone.any():  # A group that lies in one unit has a warning of its own.
            lone &= ~_lone(job, rows, group, domain.n_groups)[cells // len(labels)]
        if lone.any():
            found[model.parsed.spelled_out(code)] = labels[np.unique(cells[lone] % len(labels))]
    levels_in_one_unit(found)


def _lone(job: Job, rows: Array, part: Array, n_parts: int) -> Array:
    parts, suspects = Domain(rows, part, {"part": n_parts}), np.ones((n_parts, 1), bool)
    return in_one_unit(job.plan, parts, suspects, None, None)[:, 0]


def _factors(model: Model, frame: pd.DataFrame) -> dict[str, pd.Series[Any]]:
    """The values of each factor that has levels, and of each number that takes only two values."""
    parsed, spec = model.parsed, model.specs[-1]
    columns, categorical, found = dict(frame.items()), levels_of(spec), {}
    for code in dict.fromkeys(factor.expr for term in spec.terms for factor in term.factors):
        if code not in parsed.bare and code not in parsed.codes:  # The intercept, or a constant.
            continue
        values = parsed.factor(code, columns)
        values = getattr(values, "__wrapped__", values)
        if np.ndim(values) == 1 and (code in categorical or _is_dummy(np.asarray(values))):
            found[code] = pd.Series(values)
    return found


def _is_dummy(values: Array) -> bool:
    return len(pd.unique(values[:_GLIMPSE])) <= 2 and len(pd.unique(values)) == 2

"""The area under the ROC curve and Gini's index."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.analyses.summaries import for_columns, of_each
from resample_accessor.engine import readers
from resample_accessor.engine.evaluate import evaluate
from resample_accessor.engine.job import Columns, Job
from resample_accessor.errors import ResampleError, listing, plural, show
from resample_accessor.statistics.concordance import Auc, Gini


def gini(job: Job, columns: Columns, skipna: bool) -> Any:
    """The cube of each column's Gini index."""
    return of_each(job.in_memory("gini"), Gini(), columns, skipna)


def auc(job: Job, truth: Any, score: Columns, skipna: bool) -> Any:
    """The cube of each score's area under the ROC curve. The truth's later level is positive."""
    job = job.in_memory("auc")
    statistic, outcome, used = _read_truth(job, truth)
    chosen = job.choose(score, used)
    if score is None and isinstance(chosen, list):
        others = [name for name in chosen if name not in used] or chosen
        chosen = others if len(others) > 1 else others[0]

    def of_score(scores: readers.Reader, name: Hashable) -> xr.DataArray:
        both = readers.Reader(
            [*scores.names, *outcome.names],
            lambda source, rows: [*scores.read(source, rows), *outcome.read(source, rows)],
            outcome.extra,
        )
        label = "auc" if name is None else f"auc({name})"
        return evaluate(job, statistic, both, name=label, skipna=skipna)

    return for_columns(job, chosen, of_score)


def _read_truth(job: Job, truth: Any) -> tuple[Auc, readers.Reader, Sequence[Hashable]]:
    """The statistic for the truth's two levels, the truth's reader, and the columns it names."""
    source, rows = job.source, job.domain.rows
    simulated = () if job.simulation is None else job.simulation.columns
    if source.has(truth) and (source.is_field(truth) or truth in simulated):
        values = np.unique(source.field(truth, rows).table())
        numbers = values[~np.isnan(values)].tolist()
        _check_two_levels(truth, numbers)
        return Auc(*numbers), readers.joint(truth), [truth]
    reader, key = readers.level_numbers(source, truth, rows)
    _check_two_levels(key.name, key.levels.tolist())
    assert reader.extra is not None
    job.check_fixed(reader.names, np.nan_to_num(reader.extra, nan=-1), "auc's truth")
    return Auc(), reader._replace(names=()), reader.names


def _check_two_levels(name: Hashable, levels: Sequence[Any]) -> None:
    if len(levels) == 2:
        return
    fix = (
        "Include rows of both outcomes"
        if len(levels) < 2
        else "The truth comes first, as in auc(truth, score). For one level against the rest, "
        f"give a column of booleans, such as data[{show(name)}] == {show(levels[-1])}"
    )
    raise ResampleError(
        f"auc needs a truth of two levels, and {show(name)} has "
        f"{plural(len(levels), 'level')}: {listing(levels, 4)}. {fix}."
    )

"""Several statistics by name, along `statistic`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from resample_accessor.analyses.order_statistics import quantile_statistic
from resample_accessor.analyses.summaries import of_each
from resample_accessor.engine.job import Columns, Job
from resample_accessor.errors import ResampleError, check_choice, listing
from resample_accessor.statistics import moments
from resample_accessor.statistics.base import Several, Statistic


def aggregate(job: Job, statistics: str | Sequence[str], columns: Columns, skipna: bool) -> Any:
    """The named statistics from one pass over the replicates."""
    known: dict[str, Callable[[], Statistic]] = {
        "mean": lambda: moments.MEAN,
        "sum": lambda: moments.SUM,
        "var": lambda: moments.variance(1),
        "std": lambda: moments.variance(1, root=True),
        "median": lambda: quantile_statistic(job.in_memory("median"), 0.5, None),
    }
    if isinstance(statistics, Mapping):
        raise ResampleError("agg takes a list of names, not a dict.")
    alone = isinstance(statistics, str) or callable(statistics)
    names: list[Any] = [statistics] if alone else list(statistics)
    if not names or any(callable(name) for name in names) or len(set(names)) < len(names):
        raise ResampleError(
            f"agg takes names, each once, from {listing(known)}. For a function, use apply()."
        )
    for name in names:
        check_choice("statistic", name, known)
    outputs = None if alone else {"statistic": np.array(names)}
    return of_each(job, Several([known[name]() for name in names]), columns, skipna, outputs)

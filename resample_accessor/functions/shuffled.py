"""Calling a user's function on shuffles of a key."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from resample_accessor.engine.job import as_list
from resample_accessor.engine.shuffled_job import Recode, ShuffledJob
from resample_accessor.functions.calls import Caller, Taker, _Call
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.base import Replicator, Rows
from resample_accessor.plans.permutation import Shuffles
from resample_accessor.sources.keys import encode, read_columns


@dataclass(frozen=True, kw_only=True)
class ShuffledCaller(Caller):
    """The function sees the shuffled key in its rows, and groups and samples follow that key."""

    job: ShuffledJob
    samples: Recode | None  # gives each row its sample, if `split` follows the key

    def _calls(self, replicator: Replicator, positions: Array) -> tuple[Taker, Iterator[_Call]]:
        if not isinstance(replicator, Shuffles):
            return super()._calls(replicator, positions)
        job, n_rows = self.job, self.source.n_rows
        labels = job.row_labels(positions, np.arange(n_rows)).ravel()
        rows = np.tile(np.arange(n_rows), len(positions))
        resamples = [Rows(each) for each in np.arange(len(rows)).reshape(-1, n_rows)]
        calls = self._on_rows(resamples, self._parts(rows, labels))
        return self._taker(job.relabelled(rows, labels)), map(self._with_weights, calls)

    def _parts(self, rows: Array, labels: Array) -> Array | None:
        if self.parts is None:
            return None
        groups, parts = self.job.regrouper(self.domain)(rows, labels), self.parts[rows]
        sample = parts % self.n_samples if self.samples is None else self.samples(rows, labels)
        return np.where(
            (parts < 0) | (groups < 0) | (sample < 0), -1, groups * self.n_samples + sample
        )

    def _with_weights(self, call: _Call) -> _Call:
        weights = self.plan.layout.weights
        if weights is None:
            return call
        pairs = zip(call.weights, call.samples, strict=True)
        return call._replace(weights=[ones * weights[s.rows % len(weights)] for ones, s in pairs])


def following_shuffles(caller: Caller, job: ShuffledJob, split: Any) -> ShuffledCaller:
    """The caller for a permutation plan."""
    keys = [] if split is None else [encode(c) for c in read_columns(job.source, split, "split")]
    samples = None
    if caller.parts is not None and any(map(job.is_shuffled, keys)):
        samples = job.codes_by_label(
            keys, np.where(caller.parts < 0, -1, caller.parts % caller.n_samples)
        )
    seen = job.key.used is not None and (
        caller.selection is None or job.key.used in as_list(caller.selection)
    )
    if not (seen or job.groups_name_key or samples is not None):
        raise job.key_unused()
    own = {field.name: getattr(caller, field.name) for field in fields(caller)}
    return ShuffledCaller(**own, job=replace(job, source=caller.source), samples=samples)

"""The second reading of a Dask DataFrame: every replicate's sums, and the statistic from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from resample_accessor.dask.overview import Inputs
from resample_accessor.dask.partitions import (
    locate,
    map_reduce,
    partitions,
)
from resample_accessor.dask.weighting import Run, Weighting
from resample_accessor.diagnostics.replicates import digits_lost
from resample_accessor.engine.compute import batches, plain_sample
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.payback import note_done
from resample_accessor.options import Options
from resample_accessor.sources.domains import Domain
from resample_accessor.statistics.base import Sample, Several, Statistic
from resample_accessor.statistics.moments import Moment, Proportion, Sums


@dataclass(frozen=True)
class Summing:
    """A statistic's sums, partition by partition."""

    inputs: Inputs
    weighting: Weighting
    keys: pd.DataFrame
    group: Array  # of each combination of the keys; -1 for none
    n_groups: int
    statistic: Statistic
    centers: Sequence[list[Array]]  # for each of its moments
    options: Options

    @property
    def _counted(self) -> bool:
        plan = self.weighting.plan
        return plan.is_rows and plan.layout.weights is None

    def compute(self, frame: Any, full_sizes: Array) -> Array:
        """The statistic as (replicates, groups, cells, outputs), given each group's m."""
        parts = partitions(frame, [*self.inputs.columns, *self.weighting.columns])
        sums, notes = map_reduce(parts, replace(self, weighting=self.weighting.placed(parts)), _add)
        by_layer = sums.reshape(len(sums), -1, self.n_groups, *sums.shape[2:])
        with np.errstate(all="ignore"):
            sums = self.weighting.finish(by_layer, notes)
            if isinstance(self.statistic, Proportion):
                return self.statistic.finish(sums).values
            sizes, *terms = np.moveaxis(sums, -1, 0)
            # The mean resample, which comes last, is not a set of rows.
            counted = len(sizes) - ("mean" in self.weighting.plan.helpers) if self._counted else 0
            sizes[counted:] = full_sizes
            return self._finish(terms, sizes)

    def __call__(self, part: pd.DataFrame, number: int) -> tuple[Any, Any]:
        """One partition's (replicates, layers * groups, cells, sums), and the weighting's notes."""
        if not len(part):
            return 0.0, 0.0
        weighted, rows = self.weighting.weigh(part, number), self.inputs.rows(part)
        group = self.group[locate(part[list(self.keys.columns)].take(rows), self.keys)]
        rows, group = rows[group >= 0], group[group >= 0]
        if weighted.layer is not None:
            group = weighted.layer[rows] * self.n_groups + group
        n_groups, columns = self.n_groups * self.weighting.n_layers, self.inputs.read(part, rows)
        sample = plain_sample(columns, group if n_groups > 1 else None, n_groups, None)
        domain = Domain(None if len(rows) == len(part) else rows)
        sums = [each for run in weighted.runs for each in self._run(run, sample, domain)]
        return np.concatenate(sums), weighted.notes

    def _run(self, run: Run, sample: Sample, domain: Domain) -> list[Array]:
        unit = domain.rows if run.unit is None else domain.of(run.unit)
        summing = self._prepare(
            replace(sample, weights=domain.of(run.weights), unit=unit, n_units=run.n_units)
        )
        footprint = run.footprint + 64 * sample.n_groups * sample.n_cells
        note_done(run.size * run.n_units)  # No one partition may repay Numba, but many do.
        parts = batches(run.size, footprint, self.options)
        return [summing(run.batch(np.arange(part.start, part.stop))) for part in parts]

    def _prepare(self, sample: Sample) -> Callable[[Batch], Array]:
        if isinstance(self.statistic, Proportion):
            return self.statistic.histogram(sample)
        layers = (self.weighting.n_layers, 1)
        ready = [
            moment.summing(sample, [np.tile(center, layers) for center in centers])
            for moment, centers in zip(moments_of(self.statistic), self.centers, strict=True)
        ]

        def summing(batch: Batch) -> Array:
            sums = [term for each in ready for term in each(batch)]
            sizes = ready[0](batch.counts())[0] if self._counted else sums[0]
            full = (len(batch), sample.n_groups, sample.n_cells)
            return np.stack([np.broadcast_to(term, full) for term in (sizes, *sums)], axis=-1)

        return summing

    def _finish(self, terms: list[Array], sizes: Array) -> Array:
        results = []
        for moment, centers in zip(moments_of(self.statistic), self.centers, strict=True):
            count = 1 + len(moment.make_terms(*centers))
            own, terms = terms[:count], terms[count:]
            results.append(moment.finish(Sums(own[0], own[1:], centers, sizes)))
        values, doubtful, _ = Several.join(results)
        if doubtful is not None:
            digits_lost(int((doubtful & np.isfinite(values).all(axis=-1)).sum()))
        return values


def moments_of(statistic: Statistic) -> list[Moment]:
    """The moments that a statistic consists of."""
    parts = statistic.parts if isinstance(statistic, Several) else [statistic]
    return [part for part in parts if isinstance(part, Moment)]


def _add(parts: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    return sum(part[0] for part in parts), sum(part[1] for part in parts)

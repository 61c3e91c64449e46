"""Spearman's correlation: Pearson's, of the weighted mid-ranks, from one sort of each column."""

from __future__ import annotations

import numpy as np

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.changes import Changes, OneUnitChanged
from resample_accessor.kernels.totals import Memo
from resample_accessor.statistics.base import Evaluator, Result, Sample, Statistic
from resample_accessor.statistics.ranked import CANCELLED, Entries, Weigher

# The columns that are multiplied for the covariance and for each variance.
_PRODUCTS = ((0, 1), (0, 0), (1, 1))


class Spearman(Statistic):
    """The rank correlation of two columns, over the rows that have both."""

    terms = 24

    def prepare(self, sample: Sample) -> Evaluator:
        ranks = sample.memo("ranks of two", lambda: _Ranks(Entries(sample)))
        entries, memo = ranks.entries, Memo()
        weigher = Weigher(sample, entries.row[ranks.rankings[0].order])

        def updates(changes: Changes) -> _Updates | None:
            simple = _changes_one_entry(entries, entries.units(sample), changes.stratum)
            return _Updates(ranks, sample) if simple else None

        def evaluate(batch: Batch) -> Result:
            shape = (len(batch), sample.n_groups, sample.n_cells)
            if isinstance(batch, OneUnitChanged):
                changes = batch.changes()
                if (update := memo("updates", lambda: updates(changes))) and changes.rest.all():
                    values, doubtful = update(changes)
                    return Result(values.reshape(*shape, 1), doubtful.reshape(shape))
            values = weigher.map(batch, lambda w: ranks.correlations(w, weigher.compiled))
            return Result(values.reshape(*shape, 1))

        return Evaluator(evaluate, len(entries) // 8 + 12 * entries.n_segments)


def _correlation(xy: Array, xx: Array, yy: Array) -> Array:
    """From sums of products of signed ranks, whose weighted mean is always 0."""
    scale = np.sqrt(xx * yy)
    values: Array = np.clip(xy / np.where(scale > 0, scale, np.nan), -1, 1)
    return values


class _Ranks:
    """The entries in the order of each column."""

    def __init__(self, entries: Entries) -> None:
        self.entries = entries
        x, y = self.rankings = [entries.ranking(column) for column in entries.columns]
        self._to_y, self._to_x = x.place[y.order], y.place[x.order]

    def correlations(self, weights: Array, compiled: bool) -> Array:
        """Each segment's, under (batch, entries) weights in the order of the first column."""
        by_x, by_y = self.rankings
        x = by_x.ranks(weights, compiled)
        y = by_y.ranks(weights.take(self._to_y, axis=1), compiled).take(self._to_x, axis=1)
        weighted_x = weights * x
        return _correlation(*map(by_x.sums, (weighted_x * y, weighted_x * x, weights * y * y)))

    def agreement(self, weights: Array, first: int, second: int) -> Array:
        """For each entry, the weight that two columns put on the same side of it, less opposite."""
        entries, levels = self.entries, self.rankings[second].levels()
        if first == second:
            tie = np.cumsum(self.rankings[first].opens)[self.rankings[first].place]
            untied: Array = entries.sums(weights)[entries.segment] - np.bincount(tie, weights)[tie]
            return untied
        # Two levels are ordered by the highest bit in which they differ, so take each bit in turn.
        total = np.zeros(len(entries))
        for bit in range(int(levels.max(initial=0)).bit_length()):
            ranking = entries.ranking(entries.columns[first], within=levels >> (bit + 1))
            high = (levels >> bit) & 1 == 1
            total += np.where(high, ranking.of(weights * ~high), -ranking.of(weights * high))
        return total


def _changes_one_entry(entries: Entries, unit: Array, strata: Array) -> bool:
    """Whether each segment lies in one stratum, and has at most one entry of any unit."""
    example = np.zeros(entries.n_segments, strata.dtype)
    example[entries.segment] = strata[unit]
    if (example[entries.segment] != strata[unit]).any():
        return False
    return len(np.unique(unit * entries.n_segments + entries.segment)) == len(entries)


class _Updates:
    """The correlation when one entry's weight changes, in a time that no row adds to.

    The change moves every other signed rank up or down by its own size, so each sum of products is
    a quadratic in it. A factor that a whole segment shares makes no difference.
    """

    def __init__(self, ranks: _Ranks, sample: Sample) -> None:
        entries, by = ranks.entries, ranks.rankings
        w, unit = entries.weights(sample), entries.units(sample)
        r = [ranking.of(w) for ranking in by]
        self.whole = [entries.sums(w * r[i] * r[j]) for i, j in _PRODUCTS]
        linear = (r[i] * r[j] - by[i].of(w * r[j]) - by[j].of(w * r[i]) for i, j in _PRODUCTS)
        square = (ranks.agreement(w, i, j) for i, j in _PRODUCTS)
        self.linear = [entries.table(w * each, unit, sample.n_units) for each in linear]
        self.square = [entries.table(w * w * each, unit, sample.n_units) for each in square]

    def __call__(self, changes: Changes) -> tuple[Array, Array]:
        """The correlations, and where too little of a variance is left to trust them."""
        step, units = (changes.own / changes.rest - 1)[:, None], changes.units
        xy, xx, yy = (
            whole + step * (linear[units] + step * square[units])
            for whole, linear, square in zip(self.whole, self.linear, self.square, strict=True)
        )
        doubtful = (xx < CANCELLED * self.whole[1]) | (yy < CANCELLED * self.whole[2])
        return _correlation(xy, xx, yy), doubtful

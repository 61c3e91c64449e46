"""The area under the ROC curve and Gini's index: sums over pairs of rows, from one sort.

Each pair adds the product of its weights times the difference of its scores, taken in the order of
a ranked column. For the area the score is the truth, and for Gini's index the value itself. That
sum is also the sum over rows of weight times score times signed rank.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch, Whole
from resample_accessor.kernels.changes import Changes, OneUnitChanged
from resample_accessor.kernels.totals import Memo
from resample_accessor.statistics.base import Evaluator, Result, Sample, Statistic
from resample_accessor.statistics.ranked import CANCELLED, Entries, Weigher

# An area this close to 0 or 1 is a perfect separation, but for rounding.
_ROUNDING = 1e-13


class Concordance(Statistic):
    """A sum over pairs, ranked by the first column, divided by the product of two plain sums."""

    terms = 16

    @abstractmethod
    def scores(self, columns: Sequence[Array]) -> Array:
        """Each entry's score."""

    @abstractmethod
    def divisors(self, columns: Sequence[Array]) -> tuple[Array, Array]:
        """The two terms whose weighted sums divide the sum over pairs."""

    def finish(self, ratio: Array) -> Array:
        """The statistic, from that ratio."""
        return ratio

    def prepare(self, sample: Sample) -> Evaluator:
        pairs = sample.memo((self, "pairs"), lambda: _Pairs(Entries(sample), self))
        weigher, memo = Weigher(sample, pairs.entries.row[pairs.ranking.order]), Memo()
        first, second = (
            sample.totals([np.where(sample.ones(), term, 0.0)])
            for term in self.divisors(sample.columns)
        )

        def divisor(batch: Batch) -> Array:
            product = batch.sums(first) * batch.sums(second)
            return np.where(product > 0, product, np.nan)

        def evaluate(batch: Batch) -> Result:
            below, doubtful = divisor(batch), None
            if isinstance(batch, OneUnitChanged):
                changes = batch.changes()
                above = memo("updates", lambda: _Updates(pairs, sample, changes.stratum))(changes)
                doubtful = below < CANCELLED * memo("whole", lambda: divisor(Whole()))
            else:
                above = weigher.map(batch, lambda weights: pairs.sums(weights, weigher.compiled))
            ratio = above.reshape(len(batch), sample.n_groups, sample.n_cells) / below
            if doubtful is not None:
                doubtful = np.broadcast_to(doubtful, ratio.shape)
            return Result(self.finish(ratio)[..., None], doubtful)

        return Evaluator(evaluate, len(pairs.entries) // 8 + 8 * pairs.entries.n_segments)


class Auc(Concordance):
    """Given a column of scores, and one of the truth, which is `negative` or `positive`."""

    def __init__(self, negative: float = 0, positive: float = 1) -> None:
        self.negative, self.positive = negative, positive

    def scores(self, columns: Sequence[Array]) -> Array:
        truth = columns[1]
        if (other := (truth != self.negative) & (truth != self.positive)).any():
            raise ResampleError(
                f"auc needs a truth that is {listing([self.negative, self.positive])} in every "
                f"resample, but this plan simulates values such as {show(truth[other][0])}. Leave "
                "the truth out of the plan's columns=, or use bootstrap()."
            )
        scores: Array = 1.0 * (truth == self.positive)
        return scores

    def divisors(self, columns: Sequence[Array]) -> tuple[Array, Array]:
        return columns[1] == self.negative, columns[1] == self.positive

    def finish(self, ratio: Array) -> Array:
        # The ratio is Somers' D, from -1 to 1.
        perfect = np.abs(np.abs(ratio) - 1) < _ROUNDING
        area: Array = (1 + np.where(perfect, np.sign(ratio), ratio)) / 2
        return area


class Gini(Concordance):
    """Half the mean absolute difference, over the mean; NaN unless the mean is positive."""

    title = "Gini index of {}"

    def scores(self, columns: Sequence[Array]) -> Array:
        return columns[0]

    def divisors(self, columns: Sequence[Array]) -> tuple[Array, Array]:
        return np.ones((len(columns[0]), 1)), columns[0]


class _Pairs:
    """The entries in order, and their scores."""

    def __init__(self, entries: Entries, statistic: Concordance) -> None:
        self.entries, self.ranking = entries, entries.ranking(entries.columns[0])
        scores, order = statistic.scores(entries.columns), self.ranking.order
        # Only differences of scores count. About a middling score, the sums keep their digits.
        middles = (self.ranking.bounds[:-1] + self.ranking.bounds[1:]) // 2
        self.scores = scores - scores[order[middles[entries.segment]]]
        self._sorted_scores = self.scores[order]

    def sums(self, weights: Array, compiled: bool) -> Array:
        """The sum over each segment's pairs, under (batch, entries) weights in sorted order."""
        return self.ranking.rank_sums(weights, self._sorted_scores, compiled)

    def shares(self, weights: Array, within: Array | None = None) -> Array:
        """Half the sum over each entry's pairs: all of them, or those that share its code."""
        entries, scores = self.entries, self.scores
        ranking = self.ranking if within is None else entries.ranking(entries.columns[0], within)
        shares: Array = weights * (scores * ranking.of(weights) - ranking.of(weights * scores)) / 2
        return shares


class _Updates:
    """The sum over pairs when one unit and its stratum change, in a time that no row adds to.

    The sum is a quadratic form in the factors, which are 1, plus a step on the stratum, plus a step
    on the unit. So it needs only the form's value for each two of these three sets.
    """

    def __init__(self, pairs: _Pairs, sample: Sample, strata: Array) -> None:
        entries = pairs.entries
        weights, unit = entries.weights(sample), entries.units(sample)
        stratum, n_strata = strata[unit], int(strata.max()) + 1
        shares = [pairs.shares(weights, within) for within in (None, stratum, unit)]
        self.whole = entries.sums(shares[0])
        self.of_stratum = [entries.table(each, stratum, n_strata) for each in shares[:2]]
        self.of_unit = [entries.table(each, unit, sample.n_units) for each in shares]

    def __call__(self, changes: Changes) -> Array:
        wide, narrow = (changes.rest - 1)[:, None], (changes.own - changes.rest)[:, None]
        stratum_all, stratum_own = (t[changes.stratum[changes.units]] for t in self.of_stratum)
        unit_all, unit_stratum, unit_own = (t[changes.units] for t in self.of_unit)
        sums: Array = (
            self.whole
            + wide * (2 * stratum_all + wide * stratum_own)
            + narrow * (2 * unit_all + 2 * wide * unit_stratum + narrow * unit_own)
        )
        return sums

"""Cox's model. The columns are the time, the event, then the terms."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch, Whole
from resample_accessor.kernels.changes import Changes
from resample_accessor.kernels.linear import unpack
from resample_accessor.statistics.base import Sample
from resample_accessor.statistics.model_matrix import ModelMatrix, Shape
from resample_accessor.statistics.partial_likelihood import PartialLikelihood
from resample_accessor.statistics.refitting import CACHED, UNBOUNDED, Anchor, Refitter
from resample_accessor.statistics.risk_sets import RiskSets, SecondOrder, nudges_in
from resample_accessor.statistics.segments import MOST_PRODUCTS, Block, BySegment, Fitter
from resample_accessor.statistics.series import Series
from resample_accessor.statistics.survival import check_outcomes

# The step of a central difference, as the most that it moves a row's linear predictor.
_DIFFERENCE = 1e-3


class Cox(BySegment):
    """The maximum of the partial likelihood."""

    def __init__(
        self, n_terms: int, efron: bool, names: tuple[Hashable, Hashable], again: bool = False
    ) -> None:
        """`again` is for a resample's own rows, after which there is nothing more to try."""
        self.again = again
        self.outputs, self.efron, self.names, self.terms = n_terms, efron, names, 4 * (n_terms + 4)

    def prepare_block(self, block: Block, sample: Sample) -> Fitter:
        matrix, sets = block.memo("model", lambda: self._model(block))
        refitter = _CoxRefitter(block, sample, matrix, sets, self.efron)

        careful = Cox(self.outputs, self.efron, self.names, again=True)

        def coefficients(batch: Batch) -> tuple[Array, Array]:
            fit = refitter.fit(batch)
            values = matrix.coefficients(fit.solution, fit.null)
            values[fit.unbounded] = UNBOUNDED
            if not self.efron or self.again:
                return values, fit.doubtful
            # The engine would fit these again without the rows' counts, which Efron's rule needs.
            for replicate in np.flatnonzero(fit.doubtful.any(axis=0)):
                segments = np.flatnonzero(fit.doubtful[:, replicate])
                own = _own_rows(block, sample, batch.select(np.array([replicate])), segments)
                values[segments, replicate] = careful.prepare(own).evaluate(Whole()).values[0, :, 0]
            return values, np.zeros_like(fit.doubtful)

        return Fitter(coefficients, refitter.footprint)

    def _model(self, block: Block) -> tuple[ModelMatrix, RiskSets]:
        times, events = block.table[:, 0], block.table[:, 1]
        check_outcomes(times, events, self.names)
        shape = Shape(self.outputs, intercept=False)
        matrix = ModelMatrix.of(block.table[:, 2:], block.real, shape, center=True)
        return matrix, RiskSets.of(times, events == 1)


def _own_rows(block: Block, sample: Sample, one: Batch, segments: Array) -> Sample:
    """The rows that one replicate keeps of some segments, with each segment as a group."""
    weights = block.weights(sample, one, segments)[:, 0]
    group, place = np.nonzero(weights)
    columns = list(block.table[segments[group], :, place].T[..., None])
    counts = sample.row_counts(one, block.rows[segments[group], place])[0]
    return Sample(
        columns, group, len(segments), weights[group, place], 0 * group, 1, frequency=counts
    )


class _CoxRefitter(Refitter):
    workspace = CACHED

    def __init__(
        self, block: Block, sample: Sample, matrix: ModelMatrix, sets: RiskSets, efron: bool
    ) -> None:
        super().__init__(block, sample, matrix)
        self.sets, self.efron = sets, efron

    def likelihood(self, batch: Batch, segments: Array | slice = slice(None)) -> PartialLikelihood:
        block, sets = self.block, self.sets.take(segments)
        weights, ties = block.weights(self.sample, batch, segments), None
        if self.efron:
            counts = self.sample.row_counts(batch, block.rows[segments]).swapaxes(0, 1)
            ties = np.rint(sets.of_events(counts))
        matrix = self.matrix.take(segments)
        return PartialLikelihood(matrix, sets, weights, sets.of_events(weights), ties)

    def shortcut(self, batch: Batch, anchor: Anchor) -> tuple[Array, Array] | None:
        changes = nudges_in(batch, self.sample, self.block.rows.size)
        if changes is None or self.block.rows.size * self.matrix.n_terms**2 > MOST_PRODUCTS:
            return None
        return self.memo("nudged", lambda: _Nudged(self, anchor, changes.stratum))(batch, changes)


class _Nudged:
    """The series for a unit whose weight is nudged.

    Unlike a sum over rows, the score bends with the weights. The likelihood's derivatives in the
    weights are exact, and central differences then give those in the coefficients.
    """

    def __init__(self, refitter: _CoxRefitter, anchor: Anchor, stratum: Array) -> None:
        block, sample, matrix = refitter.block, refitter.sample, refitter.matrix
        self.likelihood, self.center = refitter.likelihood(Whole()), anchor.fit.solution
        self.step = _DIFFERENCE / np.maximum(matrix.reach, 1)[..., None]
        self.second, axes = (
            SecondOrder(block, sample, refitter.sets, stratum),
            np.eye(matrix.n_terms),
        )
        third = [self._slope(lambda b: self.likelihood.curvature(b)[0], axis) for axis in axes]
        for axis in axes:
            self.second.add(self._slope(self._bends, axis))
        self.series = Series(
            self.center,
            matrix.reach,
            self.likelihood.curvature(self.center),
            np.concatenate(third, axis=1),
        )
        self.score = self.likelihood.score(self.center)
        self.first = block.totals(sample, self._rows_derivatives(axes))
        self.whole = self.first.whole()

    def __call__(self, batch: Batch, changes: Changes) -> tuple[Array, Array]:
        first, p = (batch.sums(self.first) - self.whole).swapaxes(0, 1), self.score.shape[-1]
        score = self.score + first[..., :p] + self.second(changes)
        return self.series.solve(score, -unpack(first[..., p:], p))

    def _slope(self, function: Callable[[Array], Array], axis: Array) -> Array:
        change = function(self.center + self.step * axis) - function(self.center - self.step * axis)
        return np.asarray(change.reshape(*change.shape[:2], -1) / (2 * self.step))

    def _bends(self, coefficients: Array) -> Array:
        at, eta = (
            self.likelihood.partials(coefficients),
            self.likelihood.matrix.predict(coefficients),
        )
        return self.second.bends(at, self.likelihood.weights, np.exp(eta))

    def _influence(self, coefficients: Array) -> Array:
        sets, eta = self.likelihood.sets, self.likelihood.matrix.predict(coefficients)
        by_times = self.likelihood.partials(coefficients).influence(sets, np.exp(eta))
        return np.asarray(sets.events * eta + by_times)

    def _rows_derivatives(self, axes: Array) -> Array:
        """Each row's influence on the score, then on the Hessian's upper triangle."""
        middle = self._influence(self.center)

        def bend(axis: Array) -> Array:
            ends = (self._influence(self.center + sign * self.step * axis) for sign in (1, -1))
            return np.asarray((sum(ends) - 2 * middle) / self.step**2)

        plain = [bend(axis) for axis in axes]
        hessian = [
            plain[i] if i == j else (bend(axes[i] + axes[j]) - plain[i] - plain[j]) / 2
            for i, j in zip(*np.triu_indices(len(axes)), strict=True)
        ]
        return np.concatenate(
            [self._slope(self._influence, axis) for axis in axes] + hessian, axis=1
        )

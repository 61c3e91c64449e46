"""Predictive margins: a model's mean prediction with every row set to each of some scenarios."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from resample_accessor.kernels.arrays import Array, slices
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.linear import gram
from resample_accessor.kernels.totals import Memo, Totals
from resample_accessor.statistics.base import WORKSPACE, Sample
from resample_accessor.statistics.families import Family
from resample_accessor.statistics.glm import DIFFERENCE, Glm, GlmRefitter
from resample_accessor.statistics.model_matrix import Shape
from resample_accessor.statistics.newton import Fit
from resample_accessor.statistics.refitting import UNBOUNDED, Anchor
from resample_accessor.statistics.segments import MOST_PRODUCTS, Block, Fitter
from resample_accessor.statistics.series import SERIES_ERROR

# A scenario is not determined if this share of its sum of squares lies in the null space.
_UNDETERMINED = 1e-12


class Margins(Glm):
    """After the model's columns come, for each scenario, its changes to the `changed` ones."""

    def __init__(
        self,
        family: Family,
        shape: Shape,
        response: Hashable,
        changed: Sequence[int],
        n_scenarios: int,
    ) -> None:
        super().__init__(family, shape, [response])
        self.changed, self.outputs = list(changed), n_scenarios
        self.terms += 2 * len(changed) * n_scenarios

    @property
    def is_least_squares(self) -> bool:
        return False

    def prepare_block(self, block: Block, sample: Sample) -> Fitter:
        refitter = self.refitter(block, sample)
        changes = np.split(block.table[:, 1 + self.shape.n_columns :], self.outputs, axis=1)
        loadings = refitter.matrix.basis[:, self.changed]
        scenarios = [_Scenario(refitter, each, loadings) for each in changes]
        small = block.rows.size * refitter.matrix.n_terms * self.outputs <= MOST_PRODUCTS
        by_series = small and refitter.matrix.is_dense and refitter.stays_near

        def margins(batch: Batch) -> tuple[Array, Array]:
            fit = refitter.fit(batch)
            values = np.full((*fit.unbounded.shape, self.outputs), np.nan)
            if by_series:
                values = np.stack([each.by_series(batch, fit) for each in scenarios], axis=-1)
            left = np.flatnonzero((np.isnan(values).any(axis=2) & ~fit.unbounded).any(axis=0))
            for part in slices(len(left), WORKSPACE // block.rows.size):
                some = left[part]
                weights = block.weights(sample, batch.select(some))
                solution, null = fit.solution[:, some], fit.null[:, some]
                eta = refitter.matrix.predict(solution)
                for k, scenario in enumerate(scenarios):
                    values[:, some, k] = scenario.by_rows(weights, eta, solution, null)
            values = refitter.response.center + refitter.response.spread * values
            values[fit.unbounded] = UNBOUNDED
            return values, fit.doubtful

        return Fitter(margins, refitter.footprint)


class _Scenario:
    def __init__(self, refitter: GlmRefitter, changes: Array, loadings: Array) -> None:
        self.refitter, self.mean = refitter, refitter.unweighted.family.mean
        self.memo = Memo()
        self.changes = changes  # (segments, changed, rows)
        self.loadings = (
            loadings  # (segments, changed, terms): from a solution to their coefficients
        )

    def by_rows(self, weights: Array, eta: Array, solution: Array, null: Array) -> Array:
        """The mean prediction, given the observed rows' linear predictors."""
        eta = eta + solution @ self.loadings.swapaxes(1, 2) @ self.changes
        means: Array = np.einsum("sbn,sbn->sb", weights, self.mean(eta)) / weights.sum(axis=2)
        if null.any():
            # The observed rows' predictions are determined, so only the changes can fail to be.
            products = gram(self.changes.swapaxes(1, 2), np.abs(weights))
            loose, whole = (
                (products @ each * each).sum(axis=(2, 3))
                for each in (self.loadings[:, None] @ null, self.loadings[:, None])
            )
            means[loose > _UNDETERMINED * whole] = np.nan
        return means

    def by_series(self, batch: Batch, fit: Fit) -> Array:
        """The same to the second order in the move from the full sample; NaN if that is too far."""
        anchor = self.refitter.anchor(batch)
        totals, bend, reach = self.memo("series", lambda: self._expand(anchor))
        sums, move = batch.sums(totals).swapaxes(0, 1), fit.solution - anchor.fit.solution
        weight, level, slope = sums[..., 0], sums[..., 1], sums[..., 2:]
        means = (level + ((slope + move @ bend / 2) * move).sum(axis=-1)) / weight
        length = np.linalg.norm(move, axis=-1)
        change = np.abs(weight / anchor.weights.sum(axis=2) - 1)
        error = length**2 * (length * reach + change) * reach / 6
        return np.where((error <= SERIES_ERROR) & ~fit.null.any(axis=(2, 3)), means, np.nan)

    def _expand(self, anchor: Anchor) -> tuple[Totals, Array, Array]:
        refitter = self.refitter
        x = refitter.matrix.dense + self.loadings.swapaxes(1, 2) @ self.changes
        eta = anchor.fit.solution @ x
        below, level, above = (self.mean(eta + k * DIFFERENCE) for k in (-1, 0, 1))
        slope, bend = (
            (above - below) / (2 * DIFFERENCE),
            (above + below - 2 * level) / DIFFERENCE**2,
        )
        terms = np.concatenate([np.ones_like(level), level, x * slope], axis=1)
        return (
            refitter.block.totals(refitter.sample, terms),
            gram(x.swapaxes(1, 2), anchor.weights * bend)[:, 0],
            np.linalg.norm(x, axis=1).max(axis=1, keepdims=True),
        )

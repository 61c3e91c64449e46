"""Generalised linear models. The columns are the response, the offset, then the model matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from resample_accessor.errors import ResampleError, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.linear import invert, times, triple_products, unpack
from resample_accessor.statistics.base import Sample
from resample_accessor.statistics.families import Family
from resample_accessor.statistics.model_matrix import ModelMatrix, Response, Shape
from resample_accessor.statistics.refitting import UNBOUNDED, Anchor, Refitter
from resample_accessor.statistics.segments import Block, BySegment, Fitter

# The step of a central difference in eta, which leaves about eight digits.
DIFFERENCE = 1e-4
# A series stands for a fit if a bound on its error is under both: in eta, and as a share of the
# move from the full sample. The bound takes every row to be the most extreme.
SERIES_ERROR, _SERIES_SHARE = 1e-9, 1e-6
# A replicate whose curvature differs by more than this share may leave a direction open.
_NEAR = 0.25


class GlmLikelihood(NamedTuple):
    """The `Likelihood` of a family."""

    family: Family
    matrix: ModelMatrix
    y: Array  # (segments, 1, rows)
    offset: Array | None  # (segments, 1, rows)
    weights: Array

    @property
    def reach(self) -> Array:
        return self.matrix.reach

    def eta(self, coefficients: Array, rows: slice = slice(None)) -> Array:
        """The linear predictor."""
        eta = self.matrix.predict(coefficients, rows)
        if self.offset is not None:
            eta += self.offset[..., rows]
        return eta

    def value(self, coefficients: Array) -> Array:
        total = np.zeros(coefficients.shape[:2])
        for rows in self.matrix.tiles(coefficients.shape[1]):
            values = self.family.value(self.y[..., rows], self.eta(coefficients, rows))
            total += np.einsum("sbn,sbn->sb", values, self.weights[..., rows])
        return total

    def score(self, coefficients: Array) -> Array:
        total = np.zeros(coefficients.shape)
        for rows in self.matrix.tiles(coefficients.shape[1]):
            scores = self.family.score(self.y[..., rows], self.eta(coefficients, rows))
            scores *= self.weights[..., rows]
            total += self.matrix.project(scores, rows)
        return total

    def curvature(self, coefficients: Array) -> tuple[Array, Array]:
        weights = np.empty(self.weights.shape)
        for rows in self.matrix.tiles(coefficients.shape[1]):
            bends = self.family.curvature(self.y[..., rows], self.eta(coefficients, rows))
            np.multiply(bends, self.weights[..., rows], out=weights[..., rows])
        return _with_scale(self.matrix.gram(weights))

    def take(self, segments: Array | slice, replicates: Array | slice) -> GlmLikelihood:
        offset = None if self.offset is None else self.offset[segments]
        weights = self.weights[segments][:, replicates]
        return GlmLikelihood(
            self.family, self.matrix.take(segments), self.y[segments], offset, weights
        )


def _with_scale(matrix: Array) -> tuple[Array, Array]:
    return matrix, np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)).max(axis=-1)


class Glm(BySegment):
    """Maximum likelihood, or for a response that is not of the family, quasi-likelihood."""

    def __init__(
        self, family: Family, shape: Shape, response: str = "y", offset: bool = False
    ) -> None:
        self.family, self.shape, self.response, self.offset = family, shape, response, offset
        self.outputs, self.terms = shape.n_terms, 4 * (shape.n_columns + 2)

    @property
    def is_least_squares(self) -> bool:
        """Whether the values are linear in the response."""
        return self.family.is_linear

    def refitter(self, block: Block, sample: Sample) -> GlmRefitter:
        """What fits the block's replicates."""
        matrix, response = self.model(block)
        offset = block.table[:, 1:2] / response.spread if self.offset else None
        return GlmRefitter(block, sample, matrix, self.family, response, offset)

    def prepare_block(self, block: Block, sample: Sample) -> Fitter:
        refitter = self.refitter(block, sample)

        def coefficients(batch: Batch) -> tuple[Array, Array]:
            fit = refitter.fit(batch)
            values = refitter.response.restore(refitter.matrix.coefficients(fit.solution, fit.null))
            values[fit.unbounded] = UNBOUNDED
            return values, fit.doubtful

        return Fitter(coefficients, refitter.footprint)

    def model(self, block: Block) -> tuple[ModelMatrix, Response]:
        """The block's terms and response, as they are fitted."""
        return block.memo("model", lambda: self._model(block))

    def _model(self, block: Block) -> tuple[ModelMatrix, Response]:
        y, first = block.table[:, :1], 1 + self.offset
        if (outside := block.real & ~self.family.allows(y[:, 0])).any():
            value = y[:, 0][outside][0]
            raise ResampleError(
                f"{show(self.response)} has values such as {value:g}, but this model needs a "
                f"response {self.family.needs.format(value=value)}."
            )
        columns = block.table[:, first : first + self.shape.n_columns]
        matrix = ModelMatrix.of(columns, block.real, self.shape)
        if self.family.is_linear:
            return matrix, Response.standardized(y, block.real, self.shape.intercept)
        return matrix, Response.as_it_is(y)


class GlmRefitter(Refitter):
    """The fits of a generalised linear model."""

    def __init__(
        self,
        block: Block,
        sample: Sample,
        matrix: ModelMatrix,
        family: Family,
        response: Response,
        offset: Array | None,
    ) -> None:
        super().__init__(block, sample, matrix)
        self.response = response
        self.unweighted = GlmLikelihood(
            family, matrix, response.values, offset, block.real[:, None]
        )

    def likelihood(self, batch: Batch, segments: Array | slice = slice(None)) -> GlmLikelihood:
        weights = self.block.weights(self.sample, batch, segments)
        return self.unweighted.take(segments, slice(None))._replace(weights=weights)

    def first_guess(self) -> Array:
        family, matrix, y, offset, real = self.unweighted
        sizes = np.maximum(real.sum(axis=2, keepdims=True), 1)
        eta = family.guess(y, y.sum(axis=2, keepdims=True) / sizes)
        sums = matrix.project(real * (eta if offset is None else eta - offset))
        if matrix.is_dense:  # Its columns are orthogonal.
            return np.asarray(sums / sizes)
        return times(invert(*_with_scale(matrix.gram(1.0 * real))).matrix, sums)

    def shortcut(self, batch: Batch, anchor: Anchor) -> tuple[Array, Array] | None:
        if not self.matrix.is_dense or not self.block.can_hold_products(
            self.sample, self.matrix.n_terms + 1
        ):
            return None
        return self.memo("series", lambda: _Series(self, anchor))(batch)


class _Series:
    """The score as a series in the move d from the full sample: U - Hd - T[d, d] / 2.

    U and H are sums under each replicate's own weights, and T is the full sample's. So the solution
    is right to the second order, as an estimate of bias needs, and takes no pass over the rows.
    """

    def __init__(self, refitter: GlmRefitter, anchor: Anchor) -> None:
        family, matrix, y, *_ = refitter.unweighted
        block, sample, weights = refitter.block, refitter.sample, anchor.weights
        x, eta = matrix.dense, refitter.unweighted.eta(anchor.fit.solution)
        bends = family.curvature(y, eta)
        self.anchor, self.reach = anchor.fit.solution, matrix.reach
        residuals = family.score(y, eta) / np.where(bends > 0, bends, np.inf)
        self.products = block.products(sample, [x, residuals], bends)
        self.curvature, scale = _with_scale(matrix.gram(weights * bends))
        self.inverse = invert(self.curvature, scale).matrix[:, 0]
        twists = family.curvature(y, eta + DIFFERENCE) - family.curvature(y, eta - DIFFERENCE)
        self.third = triple_products(x, weights * twists / (2 * DIFFERENCE))

    def __call__(self, batch: Batch) -> tuple[Array, Array]:
        sums = unpack(batch.sums(self.products).swapaxes(0, 1), self.anchor.shape[-1] + 1)
        score, change = sums[..., :-1, -1], sums[..., :-1, :-1] - self.curvature
        relative = change.reshape(len(change), -1, score.shape[-1]) @ self.inverse
        relative = relative.reshape(*score.shape[:2], -1)
        distance = np.sqrt(np.einsum("sbk,sbk->sb", relative, relative))
        move = score @ self.inverse
        for _ in range(2):
            bent = change + (move @ self.third).reshape(change.shape) / 2
            last, move = move, (score - times(bent, move)) @ self.inverse
        length = np.linalg.norm(move, axis=-1)
        farthest = length * self.reach
        error = length * farthest * (farthest / 6 + distance / 2)
        error += np.linalg.norm(move - last, axis=-1) * (farthest + distance)
        near = (distance < _NEAR) & (farthest < _NEAR)
        solved = near & (error <= np.minimum(SERIES_ERROR, _SERIES_SHARE * length))
        return self.anchor + np.where(near[..., None], move, 0.0), solved

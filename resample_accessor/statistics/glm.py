"""Generalised linear models. The columns are the response, the offset, then the model matrix."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from resample_accessor.errors import ResampleError, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch, Whole
from resample_accessor.kernels.linear import invert, times, triple_products, unpack
from resample_accessor.kernels.totals import Totals
from resample_accessor.statistics.base import Evaluator, Sample, present_in_all
from resample_accessor.statistics.families import Family
from resample_accessor.statistics.model_matrix import ModelMatrix, Response, Shape
from resample_accessor.statistics.refitting import UNBOUNDED, Anchor, Refitter
from resample_accessor.statistics.segments import Block, BySegment, Fitter
from resample_accessor.statistics.series import Series

# The step of a central difference in eta, which leaves about eight digits.
DIFFERENCE = 1e-4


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

    def __init__(self, family: Family, shape: Shape, names: Sequence[Hashable] = ("y",)) -> None:
        """`names` are those of the response and, if there is one, the offset."""
        self.family, self.shape, self.names, self.offset = family, shape, names, len(names) > 1
        self.outputs, self.terms = shape.n_terms, 4 * (shape.n_columns + 2)

    def prepare(self, sample: Sample) -> Evaluator:
        if self.offset:
            y, offset, *terms = sample.columns
            others = present_in_all([y, *terms])
            if (lacking := np.isnan(offset) & (True if others is None else others)).any():
                raise ResampleError(
                    f"The offset {show(self.names[1])} is missing in {lacking.any(axis=1).sum():,} "
                    "of the rows. Fill it in, or leave those rows out with where()."
                )
        return super().prepare(sample)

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
                f"{show(self.names[0])} has values such as {value:g}, but this model needs a "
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
        series, products = self.memo("series", lambda: self._expand(anchor))
        sums = unpack(batch.sums(products).swapaxes(0, 1), self.matrix.n_terms + 1)
        return series.solve(sums[..., :-1, -1], sums[..., :-1, :-1] - series.curvature)

    def _expand(self, anchor: Anchor) -> tuple[Series, Totals]:
        """The series, and the totals whose sums are a replicate's curvature and then its score."""
        family, matrix, y, *_ = self.unweighted
        eta = self.unweighted.eta(anchor.fit.solution)
        below, bends, above = (family.curvature(y, eta + k * DIFFERENCE) for k in (-1, 0, 1))
        third = triple_products(matrix.dense, anchor.weights * (above - below) / (2 * DIFFERENCE))
        residuals = family.score(y, eta) / np.where(bends > 0, bends, np.inf)
        products = self.block.products(self.sample, [matrix.dense, residuals], bends)
        if np.array_equal(anchor.weights, self.block.weights(self.sample, Whole())):
            curvature = unpack(products.whole(), matrix.n_terms + 1)[:, None, :-1, :-1]
        else:
            curvature = matrix.gram(anchor.weights * bends)
        return Series(anchor.fit.solution, matrix.reach, _with_scale(curvature), third), products

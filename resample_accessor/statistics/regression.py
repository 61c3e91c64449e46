"""Linear regression. The columns are the response, then the model matrix."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.linear import (
    ILL_CONDITIONED,
    determined,
    invert,
    times,
    unpack,
    whitening,
)
from resample_accessor.statistics.base import Evaluator, Result, Sample, Statistic
from resample_accessor.statistics.families import GAUSSIAN
from resample_accessor.statistics.glm import Glm
from resample_accessor.statistics.model_matrix import Shape
from resample_accessor.statistics.moments import Moment, Sums
from resample_accessor.statistics.segments import Block, Fitter

# A model of so few terms has too few products for it to matter how they are made.
_FEW_TERMS = 2


class LeastSquares(Glm):
    """Weighted least squares from sums of cross-products, wherever those can be held."""

    def __init__(self, n_terms: int, intercept: bool) -> None:
        super().__init__(GAUSSIAN, Shape(n_terms, intercept))
        self.intercept, self.terms = intercept, (n_terms + 2) ** 2

    def careful(self) -> Statistic:
        return Glm(GAUSSIAN, self.shape)

    def prepare(self, sample: Sample) -> Evaluator:
        # As a moment, the cells of a field share the products of the terms that they share.
        if sample.n_cells > 1 or self.outputs <= _FEW_TERMS:
            return sample.memo("moment", lambda: self.as_moment(sample.columns)).prepare(sample)
        return super().prepare(sample)

    def prepare_block(self, block: Block, sample: Sample) -> Fitter:
        p = self.outputs
        if not block.can_hold_products(sample, p + 1):
            return super().prepare_block(block, sample)
        matrix, response = self.model(block)
        products = block.products(sample, [matrix.dense, response.values])
        weights = block.totals(sample, block.real[:, None])

        def coefficients(batch: Batch) -> tuple[Array, Array]:
            sums = unpack(batch.sums(products).swapaxes(0, 1), p + 1)
            inverse = invert(sums[..., :p, :p], np.abs(batch.sums(weights)[..., 0].T))
            values = matrix.coefficients(times(inverse.matrix, sums[..., :p, p]), inverse.null)
            return response.restore(values), inverse.condition < ILL_CONDITIONED

        return Fitter(coefficients, 6 * len(block.segments) * (p + 1) ** 2)

    def as_moment(self, columns: Sequence[Array]) -> Moment:
        """The regression as a record, with its predictors turned to be orthogonal in these rows."""
        slopes = columns[1 + self.intercept :]
        basis = np.eye(len(slopes))
        if len(slopes) > 1 and all(column.shape[1] == 1 for column in slopes):
            x = np.hstack(slopes)
            x = x[~np.isnan(x).any(axis=1)]
            turned = whitening(x - x.mean(axis=0) if self.intercept and len(x) else x)
            basis = turned if np.isfinite(turned).all() else basis
        return Moment(
            partial(_cross_products, basis=basis),
            partial(_solve_normal_equations, basis=basis, intercept=self.intercept),
            "edge" if self.intercept else "none",
            outputs=self.outputs,
            terms=self.terms,
        )


def _cross_products(y: Array, *columns: Array, basis: Array) -> list[Array]:
    slopes = list(columns[len(columns) - len(basis) :])
    if not np.array_equal(basis, np.eye(len(basis))):
        slopes = list(np.moveaxis(np.stack(np.broadcast_arrays(*slopes), axis=-1) @ basis, -1, 0))
    products = [a * b for a, b in itertools.combinations_with_replacement(slopes, 2)]
    return [y, *slopes, *(x * y for x in slopes), *products]


def _solve_normal_equations(sums: Sums, basis: Array, intercept: bool) -> Result:
    k = len(basis)
    moments = np.stack(np.broadcast_arrays(sums.weight, *sums.terms), axis=-1)
    used = slice(0 if intercept else 1, None)
    matrix = unpack(
        moments[..., [0, *range(2, k + 2), *range(2 * k + 2, moments.shape[-1])]], k + 1
    )
    matrix, vector = matrix[..., used, used], moments[..., [1, *range(k + 2, 2 * k + 2)]][..., used]
    scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    scale[scale == 0] = 1
    inverse = invert(matrix / scale[..., None] / scale[..., None, :], np.ones(1))
    # From the solution to the coefficients of the columns as they were, not turned or centred.
    centers = np.stack(np.broadcast_arrays(*sums.centers), axis=-1)
    back = np.zeros((*centers.shape[:-1], k + 1, k + 1))
    back[..., 0, 0], back[..., 1:, 1:] = 1, basis
    back[..., 0, 1:] = -centers[..., 1 + intercept :] @ basis
    solution = times(inverse.matrix, vector / scale)
    fitted = determined(back[..., used, used] / scale[..., None, :], solution, inverse.null)
    fitted[..., 0] += centers[..., 0]
    return Result(fitted, (inverse.condition < ILL_CONDITIONED) & (np.abs(moments[..., 0]) > 0))

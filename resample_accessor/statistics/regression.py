"""Linear and logistic regression. The columns are the response, then the model matrix."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array, padded
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.linear import gram, solve, whitening
from resample_accessor.statistics.base import WORKSPACE, Evaluator, Result, Sample, Statistic
from resample_accessor.statistics.moments import Moment, Sums, find_centers

# Normal equations worse conditioned than this are solved again from the resample's own rows.
_ILL_CONDITIONED = 1e-6
# The most row products that are stored; wider or longer models multiply out in each replicate.
_MOST_PRODUCTS = 2**25
_MOST_ITERATIONS = 40


class _Block(NamedTuple):
    """Segments (a group in a cell) of like length, centred and whitened."""

    segments: Array
    rows: Array  # (segments, rows)
    real: Array  # (segments, rows): neither padding nor missing
    y: Array  # (segments, rows)
    x: Array  # (segments, rows, p)
    basis: Array  # (segments, p, p): from whitened coefficients to those of the centred columns
    centers: Array  # (segments, 1 + p)


class _RowByRow(Statistic):
    """A regression fitted from each replicate's row weights. An intercept is the first column."""

    def __init__(self, n_terms: int, intercept: bool) -> None:
        self.outputs, self.intercept, self.terms = n_terms, intercept, 4 * (n_terms + 1)

    center_response = True

    @abstractmethod
    def fit(self, block: _Block, weights: Array, sample: Sample) -> tuple[Array, Array]:
        """Whitened coefficients for (segments, batch, rows) weights, and which are in doubt."""

    def prepare(self, sample: Sample) -> Evaluator:
        blocks = sample.memo("blocks", lambda: self._blocks(sample))
        shape = (sample.n_groups, sample.n_cells)

        def evaluate(batch: Batch) -> Result:
            values = np.full((shape[0] * shape[1], len(batch), self.outputs), np.nan)
            doubtful = np.zeros(values.shape[:2], bool)
            for block in blocks:
                weights = (sample.row_weights(batch, block.rows) * block.real).swapaxes(0, 1)
                fitted, doubtful[block.segments] = self.fit(block, weights, sample)
                fitted = fitted @ block.basis.swapaxes(1, 2)
                values[block.segments] = _uncenter(fitted, block.centers[:, None])
            by_replicate = values.swapaxes(0, 1).reshape(len(batch), *shape, -1)
            return Result(by_replicate, doubtful.T.reshape(len(batch), *shape))

        return Evaluator(evaluate, 4 * max((block.rows.size for block in blocks), default=1))

    def _blocks(self, sample: Sample) -> list[_Block]:
        order, bounds = sample.by_group()
        n_cells, full = sample.n_cells, (sample.n_rows, sample.n_cells)
        centers = np.zeros((sample.n_groups, n_cells, len(sample.columns)))
        if self.intercept:
            for j, center in enumerate(find_centers(sample, "mean")):
                centers[..., j] = center
            centers[..., 0] = find_centers(sample, "edge")[0] if self.center_response else 0
            centers[..., 1] = 0
        blocks = []
        for segments, steps, real in padded(np.repeat(np.diff(bounds), n_cells), WORKSPACE // 8):
            group, cell = np.divmod(segments, n_cells)
            rows = order[bounds[group, None] + steps]
            table = np.stack(
                [np.broadcast_to(c, full)[rows, cell[:, None]] for c in sample.columns], -1
            )
            real = real & ~np.isnan(table).any(axis=-1)
            table = np.where(real[..., None], table - centers[group, cell, None], 0.0)
            basis = whitening(table[..., 1:])
            x = table[..., 1:] @ basis
            blocks.append(
                _Block(segments, rows, real, table[..., 0], x, basis, centers[group, cell])
            )
        return blocks


def _uncenter(coefficients: Array, centers: Array) -> Array:
    """Move the intercept to where it belongs for columns that were not centred."""
    coefficients[..., 0] += centers[..., 0] - (coefficients * centers[..., 1:]).sum(axis=-1)
    return coefficients


class _LeastSquaresByRow(_RowByRow):
    def fit(self, block: _Block, weights: Array, sample: Sample) -> tuple[Array, Array]:
        fitted, condition = solve(gram(block.x, weights), (weights * block.y[:, None]) @ block.x)
        return fitted, (condition < _ILL_CONDITIONED) & np.isfinite(block.basis[:, :1, 0])


class LeastSquares(Statistic):
    """Weighted least squares from sums of cross-products."""

    def __init__(self, n_terms: int, intercept: bool) -> None:
        self.outputs, self.intercept, self.terms = n_terms, intercept, (n_terms + 2) ** 2

    def careful(self) -> Statistic:
        return _LeastSquaresByRow(self.outputs, self.intercept)

    def prepare(self, sample: Sample) -> Evaluator:
        if sample.n_cells == 1 and sample.n_rows * self.terms > 2 * _MOST_PRODUCTS:
            return self.careful().prepare(sample)
        return sample.memo("moment", lambda: self.as_moment(sample.columns)).prepare(sample)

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
    matrix = np.empty((*moments.shape[:-1], k + 1, k + 1))
    matrix[..., 0, :] = matrix[..., :, 0] = moments[..., [0, *range(2, k + 2)]]
    i, j = np.triu_indices(k)
    matrix[..., i + 1, j + 1] = matrix[..., j + 1, i + 1] = moments[..., 2 * k + 2 :]
    vector = moments[..., [1, *range(k + 2, 2 * k + 2)]]
    used = slice(0 if intercept else 1, None)
    fitted, condition = solve(matrix[..., used, used], vector[..., used])
    fitted[..., intercept:] = fitted[..., intercept:] @ basis.T
    if intercept:
        centers = np.stack(np.broadcast_arrays(*sums.centers), axis=-1)
        centers[..., 1] = 0
        fitted = _uncenter(fitted, centers)
    return Result(fitted, (condition < _ILL_CONDITIONED) & (np.abs(moments[..., 0]) > 0))


class Logistic(_RowByRow):
    """Logistic regression by Newton's method, started from the full sample's coefficients."""

    center_response = False

    def prepare(self, sample: Sample) -> Evaluator:
        y = sample.columns[0]
        if (outside := y[(y < 0) | (y > 1)]).size:
            raise ResampleError(
                "logit needs a response from 0 to 1, and this one has values such as "
                f"{outside[0]:g}. Write it as I(column == {outside[0]:g})."
            )
        return super().prepare(sample)

    def fit(self, block: _Block, weights: Array, sample: Sample) -> tuple[Array, Array]:
        cold = np.zeros((len(weights), 1, self.outputs))
        full = block.real * (1.0 if sample.weights is None else sample.weights[block.rows])
        warm = sample.memo(("start", id(block)), lambda: _newton(block, full[:, None], cold))
        fitted = _newton(block, weights, np.nan_to_num(warm))
        # Newton's method can overshoot from a warm start that is far off; it seldom does from zero.
        failed = np.flatnonzero((np.isnan(fitted) & ~np.isnan(warm)).any(axis=(0, 2)))
        if len(failed):
            again = _newton(block, weights[:, failed], cold)
            fitted[:, failed] = np.where(np.isnan(fitted[:, failed]), again, fitted[:, failed])
        return fitted, np.zeros(fitted.shape[:2], bool)


def _newton(block: _Block, weights: Array, start: Array) -> Array:
    """Coefficients as (segments, batch, p); NaN where they do not settle, as under separation."""
    fitted = np.broadcast_to(start, (*weights.shape[:2], start.shape[-1])).copy()
    moving = np.ones(weights.shape[:2], bool)
    x, y = block.x, block.y[:, None]
    reach = np.linalg.norm(x, axis=-1).max(axis=-1)[:, None]
    for _ in range(_MOST_ITERATIONS):
        active = np.flatnonzero(moving.any(axis=0))
        if not len(active):
            break
        odds = np.exp(np.clip(fitted[:, active] @ x.swapaxes(1, 2), -300, 300))
        against = 1 / (1 + odds)
        weighted = weights[:, active] * against
        # Written without 1 - p, which rounds to zero and would make separation look settled.
        score = (weighted * (y - (1 - y) * odds)) @ x
        step = solve(gram(x, weighted * odds * against), score)[0]
        fitted[:, active] += np.where(moving[:, active, None], step, 0.0)
        moving[:, active] &= np.linalg.norm(step, axis=-1) * reach > 1e-7
    fitted[moving] = np.nan
    return fitted

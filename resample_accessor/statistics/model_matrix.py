"""A block's model matrix, in coordinates that make it well conditioned, and its products."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from resample_accessor.kernels.arrays import Array, offsets
from resample_accessor.kernels.linear import determined, gather, gram, orthonormal, scatter, tiles


class Shape(NamedTuple):
    """How a statistic's columns hold a model matrix.

    The dense columns come first, an intercept first among them. Then each sparse term has two: the
    number of the one column of its own in which a row is not 0, and the value there.
    """

    n_dense: int
    intercept: bool
    sparse: tuple[int, ...] = ()  # each sparse term's number of columns

    @property
    def n_terms(self) -> int:
        """The number of coefficients."""
        return self.n_dense + sum(self.sparse)

    @property
    def n_columns(self) -> int:
        """The number of columns that hold them."""
        return self.n_dense + 2 * len(self.sparse)


class ModelMatrix(NamedTuple):
    """Columns with a mean square of 1, the dense ones orthogonal; a redundant one is all 0."""

    dense: Array  # (segments, p, rows)
    codes: Array  # (segments, sparse terms, rows): places among all the coefficients
    values: Array  # (segments, sparse terms, rows)
    basis: Array  # (segments, terms, terms): from these coordinates to the model's own
    reach: Array  # (segments, 1): the most that a step of length 1 can move a row's prediction

    @classmethod
    def of(cls, table: Array, real: Array, shape: Shape, center: bool = False) -> ModelMatrix:
        """From (segments, columns, rows). `center` is for a model that ignores a constant."""
        p, sizes = shape.n_dense, np.maximum(real.sum(axis=1), 1)[:, None]
        means = table[:, :p].sum(axis=2) / sizes * (shape.intercept or center)
        means[:, : int(shape.intercept)] = 0
        dense = table[:, :p] - means[..., None]
        if not real.all():
            dense *= real[:, None]
        turn, kept = orthonormal(dense)
        turn *= np.sqrt(sizes)[..., None]
        for rows in tiles(real.shape[1], p * len(table)):
            dense[..., rows] = (turn * kept[:, None]).swapaxes(1, 2) @ dense[..., rows]
        if shape.intercept:
            turn[:, :1] -= means[:, None] @ turn
        codes = table[:, p::2].astype(np.intp) + p + offsets(np.array(shape.sparse))[:-1, None]
        values, scales = _scaled(table[:, p + 1 :: 2], codes, shape.n_terms, sizes)
        basis = np.eye(shape.n_terms) * scales[:, None]
        basis[:, :p, :p] = turn
        squares = sum(np.einsum("spn,spn->sn", each, each) for each in (dense, values))
        return cls(dense, codes, values, basis, np.sqrt(np.max(squares, axis=1, keepdims=True)))

    @property
    def n_terms(self) -> int:
        """The number of coefficients."""
        return int(self.basis.shape[-1])

    @property
    def is_dense(self) -> bool:
        """Whether no term is sparse."""
        return not self.codes.shape[1]

    def take(self, segments: Array | slice) -> ModelMatrix:
        """Some of the segments."""
        return ModelMatrix(*(part[segments] for part in self))

    def tiles(self, batch: int) -> list[slice]:
        """Runs of rows so short that arithmetic on all their replicates stays in cache."""
        segments, _, rows = self.dense.shape
        return tiles(rows, segments * batch) if self.is_dense else [slice(None)]

    def predict(self, coefficients: Array, rows: slice = slice(None)) -> Array:
        """X times (segments, batch, terms) coefficients: (segments, batch, rows)."""
        eta: Array = coefficients[..., : self.dense.shape[1]] @ self.dense[..., rows]
        for codes, values in self._sparse(rows):
            eta += gather(coefficients, codes) * values
        return eta

    def project(self, residuals: Array, rows: slice = slice(None)) -> Array:
        """X' times (segments, batch, rows) values: (segments, batch, terms)."""
        sums = np.zeros((*residuals.shape[:2], self.n_terms))
        sums[..., : self.dense.shape[1]] = residuals @ self.dense[..., rows].swapaxes(1, 2)
        for codes, values in self._sparse(rows):
            sums += scatter(residuals * values, codes, self.n_terms)
        return sums

    def gram(self, weights: Array) -> Array:
        """X'WX for (segments, batch, rows) weights: (segments, batch, terms, terms)."""
        p, size = self.dense.shape[1], self.n_terms
        out = np.zeros((*weights.shape[:2], size, size))
        out[..., :p, :p] = gram(self.dense.swapaxes(1, 2), weights)
        sparse = self._sparse(slice(None))
        for codes, values in sparse:
            weighted = weights * values
            for j in range(p):
                out[..., j, :] += scatter(weighted * self.dense[:, j, None], codes, size)
            for other_codes, others in sparse:
                pairs = scatter(weighted * others, codes * size + other_codes, size * size)
                out += pairs.reshape(out.shape)
        out[..., p:, :p] = out[..., :p, p:].swapaxes(2, 3)
        return out

    def coefficients(self, solution: Array, null: Array) -> Array:
        """The model's own coefficients; NaN for those that the rows do not determine."""
        return determined(self.basis[:, None], solution, null)

    def _sparse(self, rows: slice) -> list[tuple[Array, Array]]:
        terms = range(self.codes.shape[1])
        return [(self.codes[:, k, rows], self.values[:, k, None, rows]) for k in terms]


def _scaled(values: Array, codes: Array, n_terms: int, sizes: Array) -> tuple[Array, Array]:
    """Sparse terms' values, scaled so that each column has a mean square of 1; and the scales."""
    squares, scaled = np.zeros((len(values), n_terms)), np.empty(values.shape)
    for k in range(values.shape[1]):
        squares += scatter(values[:, k, None] ** 2, codes[:, k], n_terms)[:, 0]
    scales = 1 / np.sqrt(np.where(squares > 0, squares / sizes, 1.0))
    for k in range(values.shape[1]):
        scaled[:, k] = values[:, k] * np.take_along_axis(scales, codes[:, k], axis=1)
    return scaled, scales


class Response(NamedTuple):
    """A response as `center + spread * values`, so that a linear fit keeps its digits."""

    values: Array  # (segments, 1, rows)
    center: Array  # (segments, 1, 1)
    spread: Array  # (segments, 1, 1)

    @classmethod
    def as_it_is(cls, y: Array) -> Response:
        """For a model that is not linear in its response."""
        return cls(y, np.zeros((len(y), 1, 1)), np.ones((len(y), 1, 1)))

    @classmethod
    def standardized(cls, y: Array, real: Array, center: bool) -> Response:
        """Centred on the point of its range nearest 0, which makes no value larger."""
        edge = np.zeros((len(y), 1, 1))
        if center:
            low = y.min(axis=2, keepdims=True, where=real[:, None], initial=np.inf)
            high = y.max(axis=2, keepdims=True, where=real[:, None], initial=-np.inf)
            edge = np.where(low <= high, np.clip(edge, low, high), 0.0)
        y = (y - edge) * real[:, None]
        # Division by a power of 2 is exact.
        spread = np.ldexp(1.0, np.frexp(np.abs(y).mean(axis=2, keepdims=True))[1])
        return cls(y / spread, edge, spread)

    def restore(self, coefficients: Array) -> Array:
        """The coefficients of the response itself, from those of its `values`."""
        restored: Array = coefficients * self.spread
        restored[..., :1] += self.center
        return restored

"""Least squares with fixed effects swept out. The columns are y, the terms, then the keys."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from resample_accessor.kernels.arrays import Array, compact, group_sum, slices
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.linear import (
    ILL_CONDITIONED,
    determined,
    gram,
    invert,
    orthonormal,
    times,
    unpack,
)
from resample_accessor.statistics.base import WORKSPACE, Sample
from resample_accessor.statistics.model_matrix import Response
from resample_accessor.statistics.segments import Block, BySegment, Fitter

# What conjugate gradients may leave of a column, as a share of it; and what then counts as nothing.
_TOLERANCE, _SWEPT_AWAY = 1e-12, 1e-8
_MOST_STEPS = 10_000


class Swept(NamedTuple):
    """Columns less the full sample's effects: that changes no replicate's slopes."""

    effects: _Effects
    columns: Array  # (segments, p + 1, rows): orthogonal terms with a mean square of 1, then y
    basis: Array  # (segments, p, p): from their slopes to those of the terms as they were
    spread: Array  # (segments, 1, 1): the unit of y


class Absorbed(BySegment):
    """The slopes, by Frisch, Waugh and Lovell's theorem. Only sums by level enter a replicate."""

    def __init__(self, n_terms: int, n_keys: int) -> None:
        self.outputs, self.terms = n_terms, 6 * (n_terms + 1) + 4 * n_keys

    def prepare_block(self, block: Block, sample: Sample) -> Fitter:
        p, n_segments = self.outputs, len(block.segments)
        effects, columns, basis, spread = block.memo("swept", lambda: self.sweep(block))
        with_ones = np.concatenate([columns, block.real[:, None]], axis=1)
        by_cell = block.totals(sample, with_ones, effects.cell, effects.n_cells)
        products = block.products(sample, [columns]) if block.can_hold_products(sample, p) else None

        def slopes(batch: Batch) -> tuple[Array, Array]:
            if products is None:
                whole = gram(columns.swapaxes(1, 2), block.weights(sample, batch))
            else:
                whole = unpack(batch.sums(products).swapaxes(0, 1), p + 1)
            sums = batch.sums(by_cell)
            cells = sums.reshape(len(batch), n_segments, effects.n_cells, p + 2).swapaxes(0, 1)
            weights, totals = cells[..., -1], cells[..., :-1]
            within = whole - totals.swapaxes(2, 3) @ effects.fitted(weights, totals)
            inverse = invert(within[..., :p, :p], np.abs(weights).sum(axis=2))
            solution = times(inverse.matrix, within[..., :p, p])
            values = determined(basis[:, None], solution, inverse.null) * spread
            return values, inverse.condition < ILL_CONDITIONED

        footprint = 4 * n_segments * (p + 2) * (effects.n_cells + p)
        return Fitter(slopes, footprint + (2 * block.rows.size if products is None else 0))

    def sweep(self, block: Block) -> Swept:
        """Take out the full sample's effects, which leaves each replicate little to subtract."""
        p, real = self.outputs, block.real
        effects = _Effects(block.table[:, 1 + p :].astype(np.intp), real)
        parts = [
            Response.standardized(block.table[:, j, None], real, True)
            for j in (*range(1, p + 1), 0)
        ]
        columns = np.concatenate([part.values for part in parts], axis=1)
        norms = np.linalg.norm(columns[:, :p], axis=2)
        columns = effects.residuals(columns, real)
        turn, kept = orthonormal(columns[:, :p], norms, _SWEPT_AWAY)
        turn *= np.sqrt(np.maximum(real.sum(axis=1), 1))[:, None, None]
        columns[:, :p] = (turn * kept[:, None]).swapaxes(1, 2) @ columns[:, :p]
        spreads = np.concatenate([part.spread for part in parts], axis=1)
        return Swept(effects, columns, turn / spreads[:, :p], spreads[:, p:])


class _Effects:
    """The keys' levels in each segment, and their combinations, the cells."""

    def __init__(self, codes: Array, real: Array) -> None:
        keys = [_renumbered(codes[:, k]) for k in range(codes.shape[1])]
        self.cell = keys[0]
        for key in keys[1:]:
            self.cell = _renumbered(self.cell * (key.max() + 1) + key)
        self.n_cells = int(self.cell.max()) + 1
        self.bins = (self.cell + self.n_cells * np.arange(len(codes))[:, None]).ravel()
        self.dummies = self._dummies(keys) if len(keys) > 1 else None

    def _dummies(self, keys: list[Array]) -> Any:
        """The sparse matrix of every segment's cells by every segment's levels of every key."""
        from scipy import sparse

        n_segments, blocks = len(self.cell), []
        size = n_segments * self.n_cells
        for key in keys:
            level = np.zeros(size, np.intp)
            level[self.bins] = (key + (key.max() + 1) * np.arange(n_segments)[:, None]).ravel()
            blocks.append(sparse.csr_array((np.ones(size), level, np.arange(size + 1))))
        return sparse.hstack(blocks, format="csr")

    def residuals(self, columns: Array, real: Array) -> Array:
        """(segments, K, rows) columns less their unweighted fit to the effects."""
        n_segments, width, _ = columns.shape
        terms = np.concatenate([columns, real[:, None]], axis=1).swapaxes(0, 1)
        sums = group_sum(terms.reshape(width + 1, -1).T, self.bins, n_segments * self.n_cells)
        cells = sums.reshape(n_segments, 1, self.n_cells, width + 1)
        fitted = self.fitted(cells[..., -1], cells[..., :-1]).reshape(-1, width).T
        of_rows = fitted.take(self.bins, axis=1).reshape(width, n_segments, -1).swapaxes(0, 1)
        return np.asarray((columns - of_rows) * real[:, None])

    def fitted(self, weights: Array, totals: Array) -> Array:
        """Each cell's fitted value, from its weight and totals: (segments, batch, cells, K)."""
        if self.dummies is None:
            return np.asarray(totals / np.where(weights == 0, np.inf, weights)[..., None])
        n_segments, batch, n_cells, width = totals.shape
        out = np.empty(totals.shape)
        for part in slices(batch, WORKSPACE // 4 // (n_segments * n_cells * width)):
            some = _conjugate_gradients(
                self.dummies,
                weights[:, part].swapaxes(1, 2).reshape(n_segments * n_cells, -1).repeat(width, 1),
                totals[:, part].swapaxes(1, 2).reshape(n_segments * n_cells, -1),
            )
            out[:, part] = some.reshape(n_segments, n_cells, -1, width).swapaxes(1, 2)
        return out


def _renumbered(codes: Array) -> Array:
    """(segments, rows) codes, numbered from 0 in each segment."""
    n_codes = int(codes.max()) + 1
    apart = codes + n_codes * np.arange(len(codes))[:, None]
    numbers = compact(apart.ravel(), n_codes * len(codes))[1].reshape(codes.shape)
    return np.asarray(numbers - numbers.min(axis=1, keepdims=True))


def _conjugate_gradients(dummies: Any, weights: Array, totals: Array) -> Array:
    """Za, where Z'WZa = Z't, for each column of (cells, K) weights and totals; NaN if unsettled."""
    sizes = dummies.T @ np.abs(weights)
    scaling, floor = 1 / np.where(sizes > 0, sizes, np.inf), _TOLERANCE**2 * sizes.sum(axis=0)
    residual = dummies.T @ totals
    direction, effects = scaling * residual, np.zeros(residual.shape)
    left = (residual * direction).sum(axis=0)
    for _ in range(_MOST_STEPS):
        moving = left > floor
        if not moving.any():
            break
        image = dummies.T @ (weights * (dummies @ direction))
        step = np.where(moving, left / (direction * image).sum(axis=0), 0.0)
        effects += step * direction
        residual -= step * image
        before, left = left, (residual * scaling * residual).sum(axis=0)
        direction = scaling * residual + np.where(moving, left / before, 0.0) * direction
    effects[:, left > floor] = np.nan
    return np.asarray(dummies @ effects)

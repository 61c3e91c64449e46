"""Statistics that fit each segment, a group in a cell, to its own rows: many segments at once."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from resample_accessor.kernels.arrays import Array, compact, offsets, padded, sort_by_code
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.linear import TILE, row_products, tiles
from resample_accessor.kernels.totals import Memo, Totals
from resample_accessor.statistics.base import WORKSPACE, Evaluator, Result, Sample, Statistic

# The most products of rows that are stored; wider or longer models multiply out in each replicate.
MOST_PRODUCTS = 2**26
# With this many rows to a unit, a matrix product for each unit beats products row by row.
_ROWS_FOR_A_PRODUCT = 4


@dataclass(frozen=True)
class Block:
    """Segments of like length, padded to one length. Their weights are (segments, batch, rows)."""

    segments: Array
    rows: Array  # (segments, rows)
    real: Array  # (segments, rows): neither padding nor missing
    table: Array  # (segments, columns, rows): 0 where not real
    memo: Memo = field(default_factory=Memo)

    def weights(self, sample: Sample, batch: Batch, segments: Array | slice = slice(None)) -> Array:
        """The rows' weights in each replicate."""
        weights, real = sample.row_weights(batch, self.rows[segments]), self.real[segments]
        return (weights if real.all() else weights * real).swapaxes(0, 1)

    def totals(
        self, sample: Sample, terms: Array, codes: Array | None = None, n_codes: int = 1
    ) -> Totals:
        """The weighted totals of (segments, K, rows) terms, for each code of each segment."""
        weighted = _end_to_end(terms) * self._base_weights(sample)
        n_groups, group = len(self.segments) * n_codes, self._groups(codes, n_codes)
        return Totals.of_rows(weighted.T, self._units(sample), sample.n_units, group, n_groups)

    def can_hold_products(self, sample: Sample, p: int) -> bool:
        """Whether `products` of so many columns are few enough to store."""
        pieces = min(self.rows.size, sample.n_units * len(self.segments))
        return pieces * p * (p + 1) // 2 <= MOST_PRODUCTS

    def products(
        self, sample: Sample, parts: Sequence[Array], factors: Array | None = None
    ) -> Totals:
        """The totals of the products of (segments, p, rows) columns, as upper triangles."""
        n_segments, n_units = len(self.segments), sample.n_units
        weights = self._base_weights(sample) * (1.0 if factors is None else factors.ravel())
        if n_units == 1:
            each = np.arange(n_segments)
            values = _products_of_segments(parts, weights.reshape(n_segments, 1, -1))
            return Totals(values, 0 * each, 1, each, n_segments)
        columns = [_end_to_end(part) for part in parts]
        unit, group = self._units(sample), self._groups(None, 1)
        if unit is not None:
            codes = unit if group is None else group * n_units + unit
            pieces, piece = compact(codes, n_segments * n_units)
            if len(piece) >= _ROWS_FOR_A_PRODUCT * len(pieces):
                values = _products_of_pieces(columns, weights, piece, len(pieces))
                group = None if group is None else pieces // n_units
                return Totals(values, pieces % n_units, n_units, group, n_segments)
        return Totals.of_rows(_products_of_rows(columns, weights), unit, n_units, group, n_segments)

    def _base_weights(self, sample: Sample) -> Array:
        weights = self.real * (1.0 if sample.weights is None else sample.weights[self.rows])
        return np.ravel(weights)

    def _units(self, sample: Sample) -> Array | None:
        if sample.unit is not None:
            return sample.unit[self.rows.ravel()]
        # A lone segment has its rows in order.
        return None if self.rows.shape == (1, sample.n_units) else self.rows.ravel()

    def _groups(self, codes: Array | None, n_codes: int) -> Array | None:
        if codes is None and len(self.segments) == 1:
            return None
        first = np.repeat(np.arange(len(self.segments)) * n_codes, self.rows.shape[1])
        return first if codes is None else first + codes.ravel()


def _end_to_end(columns: Array) -> Array:
    return columns.swapaxes(0, 1).reshape(columns.shape[1], -1)


def _weighted_products(x: Array, weights: Array) -> Array:
    # BLAS takes half the time over a matrix and its own transpose.
    products: Array = (x if (weights == 1).all() else x * weights) @ x.swapaxes(1, 2)
    return products


def _products_of_segments(parts: Sequence[Array], weights: Array) -> Array:
    p = sum(part.shape[1] for part in parts)
    sums, (i, j) = np.zeros((len(weights), p, p)), np.triu_indices(p)
    for rows in tiles(weights.shape[2], p * len(weights)):
        x = np.concatenate([part[..., rows] for part in parts], axis=1)
        sums += _weighted_products(x, weights[..., rows])
    return sums[:, i, j]


def _products_of_pieces(
    columns: Sequence[Array], weights: Array, piece: Array, n_pieces: int
) -> Array:
    p = sum(map(len, columns))
    lengths, order, (i, j) = np.bincount(piece), sort_by_code(piece, n_pieces), np.triu_indices(p)
    starts, values = offsets(lengths), np.empty((n_pieces, len(i)))
    table = np.empty((len(piece), p))  # Whole rows are much faster to gather.
    for rows in tiles(len(piece), p):
        table[rows] = np.concatenate([part[:, rows] for part in columns]).T
    for some, steps, real in padded(lengths, TILE // p):
        members = order[starts[some, None] + steps]
        x = table.take(members, axis=0)
        x[~real] = 0
        values[some] = _weighted_products(x.swapaxes(1, 2), weights.take(members)[:, None])[:, i, j]
    return values


def _products_of_rows(columns: Sequence[Array], weights: Array) -> Array:
    p = sum(map(len, columns))
    values = np.empty((len(weights), p * (p + 1) // 2))
    for rows in tiles(len(weights), p):
        x = np.concatenate([part[:, rows] for part in columns])
        values[rows] = (row_products(x) * weights[rows]).T
    return values


def _blocks(sample: Sample) -> list[Block]:
    order, bounds = sample.by_group()
    n_cells, blocks = sample.n_cells, []
    for segments, steps, real in padded(np.repeat(np.diff(bounds), n_cells), WORKSPACE // 8):
        group, cell = np.divmod(segments, n_cells)
        rows = order[bounds[group, None] + steps]
        table = np.empty((len(segments), len(sample.columns), rows.shape[1]))
        for j, column in enumerate(sample.columns):
            if column.shape[1] > 1:
                table[:, j] = column[rows, cell[:, None]]
            else:
                table[:, j] = column[:, 0] if sample.group is None else column[:, 0].take(rows)
        real = real & ~np.isnan(table).any(axis=1)
        if not real.all():
            np.copyto(table, 0.0, where=~real[:, None])
        blocks.append(Block(segments, rows, real, table))
    return blocks


class Fitter(NamedTuple):
    """A statistic made ready for one block."""

    # Gives values as (segments, batch, outputs), and which (segments, batch) are in doubt.
    fit: Callable[[Batch], tuple[Array, Array]]
    footprint: int  # numbers held for each replicate


class BySegment(Statistic):
    """A statistic that works on blocks."""

    @abstractmethod
    def prepare_block(self, block: Block, sample: Sample) -> Fitter:
        """Do all the work that the block's replicates share."""

    def prepare(self, sample: Sample) -> Evaluator:
        blocks = sample.memo("blocks", lambda: _blocks(sample))
        fitters = [self.prepare_block(block, sample) for block in blocks]
        n_segments = sample.n_groups * sample.n_cells

        def evaluate(batch: Batch) -> Result:
            values = np.full((n_segments, len(batch), self.outputs), np.nan)
            doubtful = np.zeros(values.shape[:2], bool)
            for block, fitter in zip(blocks, fitters, strict=True):
                values[block.segments], doubtful[block.segments] = fitter.fit(batch)
            shape = (len(batch), sample.n_groups, sample.n_cells)
            return Result(values.swapaxes(0, 1).reshape(*shape, -1), doubtful.T.reshape(shape))

        footprint = max((fitter.footprint for fitter in fitters), default=0)
        return Evaluator(evaluate, footprint + n_segments * self.outputs)

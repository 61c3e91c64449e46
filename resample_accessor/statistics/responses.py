"""How a statistic that is linear in its first column responds to a change in that column.

A response is itself a statistic. Its first column is a direction, and a batch's factors say how far
each unit's rows move along it. The rows have no weights.
"""

from __future__ import annotations

import numpy as np

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.linear import invert
from resample_accessor.statistics.absorption import Absorbed
from resample_accessor.statistics.base import Result, Sample, Statistic
from resample_accessor.statistics.glm import Glm
from resample_accessor.statistics.moments import MEAN, SUM, Moment, Sums
from resample_accessor.statistics.segments import Block, BySegment, Fitter


def response_of(statistic: Statistic) -> Statistic | None:
    """The statistic's response, if it is linear."""
    if statistic == SUM:
        return SUM
    if statistic == MEAN:
        return Moment(SUM.make_terms, _per_row, "none", needs_size=True)
    if isinstance(statistic, Absorbed):
        return _OfSlopes(statistic)
    if isinstance(statistic, Glm) and statistic.is_least_squares:
        return _OfCoefficients(statistic)
    return None


def _per_row(sums: Sums) -> Result:
    return Result((sums.terms[0] / sums.sizes)[..., None])


def _by_sums(block: Block, sample: Sample, x: Array, basis: Array) -> Fitter:
    """`basis` times the sums of (segments, p, rows) columns times the moves."""
    totals = block.totals(sample, x * block.table[:, :1])

    def respond(batch: Batch) -> tuple[Array, Array]:
        values = batch.sums(totals).swapaxes(0, 1) @ basis.swapaxes(1, 2)
        return values, np.zeros(values.shape[:2], bool)

    return Fitter(respond, 2 * x.shape[0] * x.shape[1])


class _OfCoefficients(BySegment):
    def __init__(self, model: Glm) -> None:
        self.model, self.outputs = model, model.outputs

    def prepare_block(self, block: Block, sample: Sample) -> Fitter:
        matrix, ones = self.model.model(block)[0], 1.0 * block.real[:, None]
        basis = matrix.basis @ invert(matrix.gram(ones), ones.sum(axis=2)).matrix[:, 0]
        if matrix.is_dense:
            return _by_sums(block, sample, matrix.dense, basis)

        def respond(batch: Batch) -> tuple[Array, Array]:
            moves = block.weights(sample, batch) * block.table[:, :1]
            return matrix.project(moves) @ basis.swapaxes(1, 2), np.zeros(moves.shape[:2], bool)

        return Fitter(respond, 3 * block.rows.size)


class _OfSlopes(BySegment):
    def __init__(self, model: Absorbed) -> None:
        self.model, self.outputs = model, model.outputs

    def prepare_block(self, block: Block, sample: Sample) -> Fitter:
        swept = self.model.sweep(block)
        sizes = np.maximum(block.real.sum(axis=1), 1)[:, None, None]
        return _by_sums(block, sample, swept.columns[:, :-1], swept.basis / sizes)

"""The Hodges-Lehmann shift: the weighted median of all differences between two samples."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array, offsets, padded, ranges
from resample_accessor.kernels.batches import Batch
from resample_accessor.statistics.base import WORKSPACE, Evaluator, Result, Sample, Statistic

# Up to this many pairs, sorting them all and weighing a batch at a time is the faster way.
_FEW_PAIRS = 20_000
_ROUNDING = 1e-12


class HodgesLehmann(Statistic):
    """Given a column of values, and one that is 0 in the first sample and 1 in the second."""

    title, same_units = "shift in {}", True

    def prepare(self, sample: Sample) -> Evaluator:
        sides = _Sides(sample)
        pairs = sides.sizes[0] * sides.sizes[1]
        many = {s: _ManyPairs(sides, s) for s in np.flatnonzero(pairs > _FEW_PAIRS).tolist()}

        def evaluate(batch: Batch) -> Result:
            if batch.negative_mass() is not None:
                raise ResampleError(
                    "hodges_lehmann has no meaning with negative weights. Compare medians instead: "
                    "groupby(key).median(column).diff(key)."
                )
            out = np.full((len(batch), len(pairs)), np.nan)
            few = np.where(pairs > _FEW_PAIRS, 0, pairs)
            for segments, steps, real in padded(few, WORKSPACE // len(batch)):
                out[:, segments] = _from_all_pairs(sides, batch, segments, steps, real)
            for segment, search in many.items():
                out[:, segment] = search.medians(batch)
            return Result(out.reshape(len(batch), sample.n_groups, sample.n_cells, 1))

        return Evaluator(evaluate, 3 * max(sample.n_rows, min(int(pairs.max()), _FEW_PAIRS)))


class _Sides:
    """The rows of each segment (a group in a cell), by sample and then by value."""

    def __init__(self, sample: Sample) -> None:
        values, side = np.broadcast_arrays(*sample.columns)
        row, cell = np.nonzero(~np.isnan(values + side))
        segment = cell if sample.group is None else sample.group[row] * sample.n_cells + cell
        code = 2 * segment + side[row, cell].astype(np.intp)
        order = np.lexsort((values[row, cell], code))
        counts = np.bincount(code, minlength=2 * sample.n_groups * sample.n_cells)
        self.sample, self.rows, self.values = sample, row[order], values[row, cell][order]
        self.sizes, self.starts = counts.reshape(-1, 2).T, offsets(counts)[:-1].reshape(-1, 2).T


def _from_all_pairs(
    sides: _Sides, batch: Batch, segments: Array, steps: Array, real: Array
) -> Array:
    i, j = np.divmod(steps, sides.sizes[1][segments, None])
    i, j = i + sides.starts[0][segments, None], j + sides.starts[1][segments, None]
    order = np.argsort(sides.values[j] - sides.values[i], axis=1)
    i, j, real = (np.take_along_axis(each, order, axis=1) for each in (i, j, real))
    weights = sides.sample.row_weights(batch, sides.rows[i]) * real
    weights *= sides.sample.row_weights(batch, sides.rows[j])
    running = np.cumsum(weights, axis=-1)
    half, differences = running[..., -1:] / 2, sides.values[j] - sides.values[i]
    middles = [
        differences[np.arange(len(segments)), np.argmax(running >= half * nudge, axis=-1)]
        for nudge in (1 - _ROUNDING, 1 + _ROUNDING)
    ]
    return np.where(half[..., 0] > 0, (middles[0] + middles[1]) / 2, np.nan)


class _ManyPairs:
    """Bisects on the difference until few enough pairs are left to list."""

    def __init__(self, sides: _Sides, segment: int) -> None:
        parts = [
            slice(a[segment], a[segment] + n[segment])
            for a, n in zip(sides.starts, sides.sizes, strict=True)
        ]
        self.sample, self.rows = sides.sample, [sides.rows[part] for part in parts]
        (self.x, x_runs), (self.y, y_runs) = (
            np.unique(sides.values[part], return_index=True) for part in parts
        )
        self.runs = (x_runs, y_runs)
        # All replicates pass through the same first cuts, so those are kept, within a budget.
        self.room = 8 * WORKSPACE
        self.root = _Band(self, np.zeros(len(self.x), np.intp), np.full(len(self.x), len(self.y)))

    def medians(self, batch: Batch) -> Array:
        first, second = (
            np.add.reduceat(self.sample.row_weights(batch, rows), runs, axis=1)
            for rows, runs in zip(self.rows, self.runs, strict=True)
        )
        return np.array([self._median(*pair) for pair in zip(first, second, strict=True)])

    def _median(self, wx: Array, wy: Array) -> float:
        below_y = np.concatenate([[0], np.cumsum(wy)])
        half = wx.sum() * below_y[-1] / 2
        if not half > 0:
            return np.nan
        middles, band = [], None
        for target in half * (1 - _ROUNDING), half * (1 + _ROUNDING):
            if band is None or wx @ below_y[band.stop] < target:
                band = self.root
                while halves := band.halves():
                    band = halves[0] if wx @ below_y[halves[0].stop] >= target else halves[1]
                i, j = band.pairs
                running = wx @ below_y[band.start] + np.cumsum(wx[i] * wy[j])
            at = min(np.searchsorted(running, target), len(running) - 1)
            middles.append(self.y[j[at]] - self.x[i[at]])
        return float(np.mean(middles))


class _Band:
    """The pairs whose difference lies between two cuts: for each x, a range of the sorted y."""

    def __init__(self, search: _ManyPairs, start: Array, stop: Array) -> None:
        self.search, self.start, self.stop = search, start, stop
        self.size = int((stop - start).sum())
        self._halves: tuple[_Band, _Band] | None = None

    def halves(self) -> tuple[_Band, _Band] | None:
        """The band cut near its middle difference; None if it is small enough to list."""
        x, y = self.search.x, self.search.y
        if self._halves or self.size <= len(x):
            return self._halves
        # The weighted median of the ranges' medians leaves at least a quarter on each side.
        middles = y[np.minimum((self.start + self.stop) // 2, len(y) - 1)] - x
        order = np.argsort(middles)
        pivot = middles[
            order[np.searchsorted(np.cumsum((self.stop - self.start)[order]), self.size / 2)]
        ]
        cut = np.clip(np.searchsorted(y, x + pivot), self.start, self.stop)
        halves = _Band(self.search, self.start, cut), _Band(self.search, cut, self.stop)
        if not (halves[0].size and halves[1].size):
            return None
        if self.search.room > 0:
            self.search.room -= 3 * len(x)
            self._halves = halves
        return halves

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """Positions in x and y of the band's pairs, in the order of their differences."""
        lengths = self.stop - self.start
        i, j = np.repeat(np.arange(len(lengths)), lengths), ranges(self.start, lengths)
        order = np.argsort(self.search.y[j] - self.search.x[i])
        return i[order], j[order]

"""Quantiles: sort once, then walk a short bracket in each replicate.

Lay the sorted rows along a line, each as long as its weight, scaled to a total of m. An
interpolated quantile is the mean value over a window of length one on that line, and a trimmed mean
the mean over a long window. With whole frequencies these are NumPy's and scipy's definitions; with
fractional ones they stay continuous, and symmetric under negation.

The weight below a bracket round the window is a plain sum, so only the bracket's rows need a
running total. A replicate whose window falls outside is done again with a wider bracket.
"""

from __future__ import annotations

import itertools
from abc import abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from resample_accessor.kernels.arrays import Array, padded, slices
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.totals import Memo
from resample_accessor.statistics.base import (
    WORKSPACE,
    Evaluator,
    Histogram,
    Result,
    Sample,
    Statistic,
)
from resample_accessor.statistics.sorting import Sorted, sort_all, sort_between

# Hyndman and Fan's (1996) alpha and beta, under NumPy's names.
_PLOTTING_POSITIONS = {
    "linear": (1, 1),
    "hazen": (1 / 2, 1 / 2),
    "weibull": (0, 0),
    "median_unbiased": (1 / 3, 1 / 3),
    "normal_unbiased": (3 / 8, 3 / 8),
    "interpolated_inverted_cdf": (0, 1),
}
QUANTILE_METHODS = ("inverted_cdf", *_PLOTTING_POSITIONS)

# Running totals this close to a target, relative to the whole, are taken to be on it.
ROUNDING = 1e-12


class Windowed(Statistic):
    """A statistic that reads the sorted sample between two cumulative frequencies."""

    terms, title, same_units = 10, "{}", True
    crossing = False  # take the value at which the window starts, not the mean over it

    @abstractmethod
    def window(self, sizes: Array) -> tuple[Array, Array]:
        """Start and end for each output, given m as (..., groups, cells, 1)."""

    def prepare(self, sample: Sample) -> Evaluator:
        walker = Walker(self, sample)
        return Evaluator(walker.evaluate, 8 * sample.n_groups * sample.n_cells * self.outputs)


class Quantile(Windowed):
    """Quantiles at `q`, whose last axis is the outputs; it may also vary by group and cell."""

    def __init__(self, q: Array, method: str) -> None:
        self.q, self.method = q, method
        self.outputs, self.crossing = q.shape[-1], method == "inverted_cdf"

    def on_cells(self, cells: slice) -> Statistic:
        return Quantile(self.q[:, cells], self.method) if self.q.ndim > 1 else self

    def window(self, sizes: Array) -> tuple[Array, Array]:
        if self.crossing:
            target = np.maximum(self.q - ROUNDING, ROUNDING**2) * sizes
            return target, target
        alpha, beta = _PLOTTING_POSITIONS[self.method]
        start = np.clip(self.q * (sizes + (1 - alpha - beta)) + (alpha - 1), 0, sizes - 1)
        return start, start + 1


class _Brackets(NamedTuple):
    """Sorted positions `low` to `high` for each group, cell and output, and the weight below."""

    rows: Sorted
    low: Array
    high: Array
    histogram: Histogram  # the weight between the starts of successive brackets
    place: Array  # (groups, cells, outputs): each bracket's place among those starts


class _Targets(NamedTuple):
    """For each replicate and bracket, in units of frequency."""

    scale: Array  # frequency per unit of weight
    below: Array
    start: Array
    stop: Array


class Walker:
    """Evaluates a windowed statistic within brackets, which it widens where they fall short."""

    def __init__(self, statistic: Windowed, sample: Sample) -> None:
        self.statistic, self.sample, self.memo = statistic, sample, Memo()
        self.shape = (sample.n_groups, sample.n_cells, statistic.outputs)
        self.brackets(0)

    def _sort(self, fully: bool) -> tuple[Sorted, tuple[Array, Array]]:
        """The rows in order, and where the window lies among them in the full sample."""
        # The window of a huge sample, over its size, is the window as shares of the weight.
        start, stop = self.statistic.window(np.full((1, 1, 1), 1e9))
        rows = (
            sort_all(self.sample)
            if fully
            else sort_between(self.sample, start.min() / 1e9, stop.max() / 1e9)
        )
        return rows, self._span(rows)

    def _span(self, rows: Sorted) -> tuple[Array, Array]:
        first, lengths = rows.first, rows.end - rows.first
        window = [np.broadcast_to(end, self.shape) for end in self.statistic.window(lengths * 1.0)]
        shares = [end / np.maximum(lengths, 1) for end in window]
        weights = self.sample.weights
        if weights is None:
            return first + window[0].astype(np.intp), first + window[1].astype(np.intp)
        # One running total through all cells and groups: it only places the brackets.
        weights = np.abs(weights.take(rows.order))
        if self.sample.present is not None:
            weights[np.isnan(rows.values)] = 0
        running = np.zeros(weights.size + 1)
        np.cumsum(weights.T, out=running[1:])
        base = np.arange(self.shape[1])[:, None] * len(weights)
        before, after = running[base + first], running[base + rows.end]
        low, high = (np.searchsorted(running, before + s * (after - before)) - base for s in shares)
        return low, high

    def reach(self, rows: Sorted) -> Array:
        """How many rows a bracket extends to either side of the full sample's window, at first."""
        # A bootstrap moves a quantile by at most sqrt(n) / 2 rows for each standard error.
        return np.asarray(4 + 2 * np.sqrt(rows.end - rows.first) * (not self.sample.local))

    def brackets(self, level: int) -> _Brackets:
        return self.memo(level, lambda: self._make_brackets(level))

    def _make_brackets(self, level: int) -> _Brackets:
        key = (self.statistic, self.sample.local, level)
        rows, low, high, levels = self.sample.memo(key, lambda: self._place_brackets(level))
        place = np.argsort(np.argsort(low, axis=-1), axis=-1)
        return _Brackets(rows, low, high, Histogram(self.sample, levels, self.shape[2] + 1), place)

    def _place_brackets(self, level: int) -> tuple[Sorted, Array, Array, Array]:
        """Also gives, for each row, the number of brackets that start at or below it."""
        for fully in False, True:
            # The full sample is prepared first, so its weights place every replicator's brackets.
            rows, span = self.sample.memo((self.statistic, fully), partial(self._sort, fully))
            reach = self.reach(rows) * 4.0**level
            low = np.clip(span[0] - reach, rows.first, rows.end).astype(np.intp)
            high = np.clip(span[1] + reach, rows.first, rows.end).astype(np.intp)
            if rows.band[0] <= low.min() and high.max() <= rows.band[1]:
                break
        n_rows, n_cells = rows.order.shape
        marks = np.zeros((n_rows + 1, n_cells), np.int32)
        np.add.at(marks, (low, np.arange(n_cells)[:, None]), 1)
        stretch = np.cumsum(marks[:-1], axis=0, dtype=np.int32)
        if rows.group is not None:
            stretch -= (rows.group * self.shape[2]).astype(np.int32)[:, None]
        if self.sample.present is not None:
            stretch[np.isnan(rows.values)] = -1
        return rows, low, high, rows.unsort(stretch.astype(np.min_scalar_type(-1 - self.shape[2])))

    def evaluate(self, batch: Batch) -> Result:
        out = np.full((len(batch), int(np.prod(self.shape))), np.nan)
        replicates, wanted = np.arange(len(batch)), np.arange(out.shape[1])
        for level in itertools.count():
            values, missed = self._attempt(batch, self.brackets(level), wanted)
            out[np.ix_(replicates, wanted)] = values
            if not missed.any():
                break
            again = np.flatnonzero(missed.any(axis=1))
            batch, replicates = batch.select(again), replicates[again]
            wanted = wanted[missed.any(axis=0)]
        return Result(out.reshape(-1, *self.shape))

    def targets(self, batch: Batch, brackets: _Brackets, wanted: Array) -> _Targets:
        running = np.cumsum(brackets.histogram(batch), axis=-1)
        total = running[..., -1:]
        sizes = self.sample.full_sizes()[..., None]
        if self.sample.counted:
            counts = batch.counts()
            sizes = total if counts is batch else brackets.histogram(counts).sum(-1, keepdims=True)
            sizes = self.sample.whole(sizes)
        scale = np.where(total > 0, sizes / total, np.nan)
        below = np.take_along_axis(running, brackets.place[None], axis=-1)
        parts = (scale, below * scale, *self.statistic.window(sizes))
        flat = (np.broadcast_to(part, below.shape).reshape(len(batch), -1) for part in parts)
        return _Targets(*(part[:, wanted] for part in flat))

    def _attempt(self, batch: Batch, brackets: _Brackets, wanted: Array) -> tuple[Array, Array]:
        """Values for the wanted brackets, and where the window fell outside its bracket."""
        rows, targets = brackets.rows, self.targets(batch, brackets, wanted)
        group, cell, output = np.unravel_index(wanted, self.shape)
        low, high = brackets.low[group, cell, output], brackets.high[group, cell, output]
        negative = batch.negative_mass()
        values, reached = np.full((2, *targets.scale.shape), np.nan)
        for part, steps, real in padded(high - low, WORKSPACE // len(batch)):
            at = (low[part, None] + steps, cell[part, None])
            for some in slices(len(batch), WORKSPACE // steps.size):
                whole = some.stop - some.start == len(batch)
                few = batch if whole else batch.select(np.arange(some.start, some.stop))
                aims = _Targets(*(target[some, part, None] for target in targets))
                running = self._running(few, rows, at, real, aims, signed=negative is not None)
                values[some, part] = self._read(running, rows.values[at], aims)
                reached[some, part] = running[..., -1]
        # Negative weights below the bracket could hide an earlier crossing.
        peak = targets.below
        if negative is not None:
            heaviest = 1 if self.sample.weights is None else self.sample.weights.max()
            peak = peak + negative[:, None] * heaviest * targets.scale
        early = (peak >= targets.start) & (low > rows.first[group, cell, 0])
        late = (reached < targets.stop) & (high < rows.end[group, cell, 0])
        return values, early | late

    def _running(
        self,
        batch: Batch,
        rows: Sorted,
        at: tuple[Array, Array],
        real: Array,
        aims: _Targets,
        signed: bool,
    ) -> Array:
        """The cumulative frequency through each row of the brackets."""
        running = self.sample.row_weights(batch, rows.order[at])
        if not real.all():
            running *= real
        np.cumsum(running, axis=-1, out=running)
        running *= aims.scale
        running += aims.below
        if signed:
            # Tied rows count together, and the first crossing stands even if the total falls back.
            position, cell = at
            following = np.minimum(position + 1, self.sample.n_rows - 1)
            tied = (rows.values[following, cell] == rows.values[at]) & (following > position)
            if rows.group is not None:
                tied &= rows.group[following] == rows.group[position]
            running = np.maximum.accumulate(np.where(tied, running - np.inf, running), axis=-1)
        return running

    def _read(self, running: Array, values: Array, aims: _Targets) -> Array:
        """The statistic, from (batch, brackets, rows) running totals and their rows' values."""
        slack = 0 if self.statistic.crossing else ROUNDING * aims.stop
        last = running.shape[-1] - 1
        first = np.minimum(np.count_nonzero(running < aims.start + slack, axis=-1), last)
        origin = values[np.arange(len(values)), first]
        if self.statistic.crossing:
            return np.where(np.isnan(aims.scale[..., 0]), np.nan, origin)
        # A share that is only rounding must not let in a neighbour, which may be an outlier.
        shares = np.diff(np.clip(running, aims.start, aims.stop), axis=-1, prepend=aims.start)
        shares[shares < slack] = 0
        excess = np.einsum("...i,...i", shares, values - origin[..., None])
        mean: Array = origin + excess / shares.sum(axis=-1)
        return mean

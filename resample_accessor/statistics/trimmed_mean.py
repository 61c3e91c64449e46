"""The trimmed mean: a window over the sorted rows, as `quantiles` has it, but a long one.

The rows in its middle count in full in nearly every replicate, so they need only a plain sum. Only
the rows near its two ends are walked.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from resample_accessor.kernels.arrays import Array, padded, ranges
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.totals import Totals
from resample_accessor.statistics.base import WORKSPACE, Evaluator, Result, Sample
from resample_accessor.statistics.quantiles import ROUNDING, Walker, Windowed

# Walking only the ends pays once the middles hold this share of the rows.
_WORTH_HOLLOWING = 0.25


class TrimmedMean(Windowed):
    """The mean without the lowest and the highest ``int(proportion * m)`` observations."""

    def __init__(self, proportion: float) -> None:
        self.proportion = proportion

    def window(self, sizes: Array) -> tuple[Array, Array]:
        cut = np.floor(self.proportion * sizes)
        return cut, sizes - cut

    def prepare(self, sample: Sample) -> Evaluator:
        walker = Walker(self, sample)
        hollow = _Hollow(walker)
        pays = (
            hollow.resume - hollow.pause
        ).sum() > _WORTH_HOLLOWING * sample.n_rows * sample.n_cells
        return Evaluator(
            hollow.evaluate if pays else walker.evaluate, 16 * sample.n_groups * sample.n_cells
        )


class _Hollow:
    """A walk from `low` to `pause`, and from `resume` to `high`, in each group and cell."""

    def __init__(self, walker: Walker) -> None:
        self.walker, self.sample = walker, walker.sample
        self.brackets = brackets = walker.brackets(0)
        self.rows, self.low, self.high = brackets.rows, brackets.low.ravel(), brackets.high.ravel()
        reach = 2 * walker.reach(self.rows).ravel().astype(np.intp)
        self.pause = np.minimum(self.low + reach, self.high)
        self.resume = np.maximum(self.high - reach, self.pause)
        self.cell = np.arange(len(self.low)) % self.sample.n_cells
        # Values are summed from a middle one, so that an offset costs no digits.
        middle = np.clip((self.low + self.high - 1) // 2, 0, self.sample.n_rows - 1)
        self.origin = self.rows.values[middle, self.cell]

    @cached_property
    def _middles(self) -> Totals:
        """The weight and the sum of each middle."""
        lengths = self.resume - self.pause
        at = ranges(self.pause, lengths), np.repeat(self.cell, lengths)
        inside, excess = np.zeros((2, *self.rows.values.shape))
        inside[at], excess[at] = 1, self.rows.values[at] - np.repeat(self.origin, lengths)
        return self.sample.totals([self.rows.unsort(inside), self.rows.unsort(excess)])

    def evaluate(self, batch: Batch) -> Result:
        if batch.negative_mass() is not None:
            return self.walker.evaluate(batch)
        values, missed = self._attempt(batch)
        values = values.reshape(len(batch), *self.walker.shape)
        if len(again := np.flatnonzero(missed.any(axis=1))):
            values[again] = self.walker.evaluate(batch.select(again)).values
        return Result(values)

    def _attempt(self, batch: Batch) -> tuple[Array, Array]:
        """Each mean as (batch, segments), and where an end of the window lay outside the walk."""
        scale, below, start, stop = self.walker.targets(
            batch, self.brackets, np.arange(len(self.low))
        )
        middles = np.split(batch.sums(self._middles), 2, axis=-1)
        weight, excess = (each.reshape(len(batch), -1) * scale for each in middles)
        paused, first_weight, first_excess = self._walk(
            batch, self.low, self.pause, (scale, below, start, stop)
        )
        resumed = paused + weight
        reached, last_weight, last_excess = self._walk(
            batch, self.resume, self.high, (scale, resumed, start, stop)
        )
        early = (below >= start) & (self.low > self.rows.first.ravel())
        late = (reached < stop) & (self.high < self.rows.end.ravel())
        cut = (weight > 0) & ((paused < start) | (resumed > stop))
        mean = (first_excess + excess + last_excess) / (first_weight + weight + last_weight)
        return self.origin + mean, early | late | cut

    def _walk(
        self, batch: Batch, low: Array, high: Array, targets: tuple[Array, Array, Array, Array]
    ) -> tuple[Array, Array, Array]:
        """The frequency reached after these rows, and their weight and sum within the window."""
        reached, (weight, excess) = targets[1].copy(), np.zeros((2, *targets[1].shape))
        for part, steps, real in padded(high - low, WORKSPACE // len(batch)):
            scale, below, start, stop = (each[:, part, None] for each in targets)
            at = low[part, None] + steps, self.cell[part, None]
            running = np.cumsum(self.sample.row_weights(batch, self.rows.order[at]) * real, axis=-1)
            running = running * scale + below
            shares = np.diff(
                np.clip(running, start, stop), axis=-1, prepend=np.clip(below, start, stop)
            )
            shares[shares < ROUNDING * stop] = 0  # Rounding must not let in an outlier.
            reached[:, part], weight[:, part] = running[..., -1], shares.sum(axis=-1)
            excess[:, part] = np.einsum(
                "bsi,si->bs", shares, self.rows.values[at] - self.origin[part, None]
            )
        return reached, weight, excess

"""Intervals read off the sorted replicates, and the tail probability at which each meets a value.

Every array of two rows holds the lower end's, then the upper end's.
"""

from __future__ import annotations

import numpy as np

from resample_accessor.cube.variance import Replicates
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array

SIDES = np.array([[-1.0], [1.0]])
# Arithmetic on a cube hides the size of the numbers that were rounded. Replicates that crowd
# within this share of the spread round one value are taken to tie with it.
_CROWDED = 1e-6
# If more replicates than this tie at an extreme, more resamples would not move it.
_PILE = 10
# A median of ratings spans no more than this many of its smallest steps, which are half a point.
_FEW_STEPS = 4


def interpolate(ordered: Array, position: Array, count: Array) -> Array:
    """Values at fractional positions in sorted columns, of which the first `count` are numbers."""
    if not len(ordered):
        return np.zeros(position.shape)
    last = np.maximum(count - 1, 0)
    position = np.clip(np.nan_to_num(position), 0, last)
    below = position.astype(np.intp)
    low, high = (
        np.take_along_axis(ordered, at, axis=0) for at in (below, np.minimum(below + 1, last))
    )
    values: Array = low + (high - low) * (position - below)
    return values


def range_se(replicates: Replicates) -> Array:
    """Half the distance from the 16% to the 84% point, by Efron's (1981) order statistics."""
    count = replicates.count
    ranks = np.outer([16, 84], count + 1) // 100
    low, high = interpolate(np.sort(replicates.departures, axis=0), ranks - 1, count)
    return replicates.finish((high - low) / 2)


class Percentile:
    """The replicates' own quantiles. Each other method changes one step of this one."""

    mirrored = False
    warns_of_extremes = True

    def __init__(self, replicates: Replicates, df: Array) -> None:
        self.replicates, self.df = replicates, df
        self.ordered = np.sort(self._pivots(), axis=0)
        self.count: Array = (~np.isnan(self.ordered)).sum(axis=0)

    def ends(self, tail: float | Array, sides: list[int]) -> Array:
        """The ends with this probability beyond each, of which `sides` will be shown."""
        shares = self._shares(np.array([[0.0], [1.0]]) - SIDES * tail + np.zeros(self.count.shape))
        quantiles = interpolate(self.ordered, self._position(shares), self.count)
        if self.warns_of_extremes:
            self._note_extremes(quantiles, shares, [side ^ self.mirrored for side in sides])
        departures = -quantiles[::-1] if self.mirrored else quantiles
        ends: Array = self.replicates.estimate + departures * self._scale
        return ends

    def tails(self, null: Array) -> Array:
        """For each end, the largest tail probability at which it still takes in the null."""
        gap = null - self.replicates.estimate
        pivot = np.where(gap == 0, 0.0, gap / self._scale) * (-1 if self.mirrored else 1)
        below, up_to = self.ranks(pivot)
        last = np.stack([up_to - 1, below - 1])
        low, high = (interpolate(self.ordered, at, self.count) for at in (last, last + 1))
        position = last + np.clip(np.nan_to_num((pivot - low) / (high - low)), 0, 1)
        probability = self._probabilities(np.clip(self._share(position), 0, 1))
        tails = np.stack([probability[0], 1 - probability[1]])
        beyond = np.stack([up_to == 0, below == self.count])
        within = np.stack([up_to == self.count, below == 0])
        tails = np.where(within, 1.0, np.maximum(np.where(beyond, 0, tails), 1 / (self.count + 1)))
        return tails[::-1] if self.mirrored else tails

    def _pivots(self) -> Array:
        return self.replicates.departures

    @property
    def _scale(self) -> float | Array:
        return 1.0

    def _shares(self, probabilities: Array) -> Array:
        """The share of the replicates that lies below the end of each nominal probability."""
        return probabilities

    def _probabilities(self, shares: Array) -> Array:
        """The inverse of `_shares`."""
        return shares

    def _position(self, shares: Array) -> Array:
        """Where each share falls among the sorted replicates, counting from 0."""
        position: Array = shares * (self.count - 1)
        return position

    def _share(self, position: Array) -> Array:
        """The inverse of `_position`."""
        share: Array = position / (self.count - 1)
        return share

    def ranks(self, value: Array) -> tuple[Array, Array]:
        """How many replicates are below a value, and how many are not above, rounding apart."""
        marks = np.array([[0.0], [0.05], [0.95], [1.0]]) * (self.count - 1)
        least, low, high, most = interpolate(self.ordered, marks, self.count)
        rounding = 2 * np.spacing(np.abs(self.replicates.estimate)) / self._scale
        rounding = np.nan_to_num(rounding, posinf=0) + 1e-13 * np.maximum(-least, most)

        def count(width: Array) -> Array:
            below, up_to = self.ordered < value - width, self.ordered <= value + width
            return np.stack([below.sum(axis=0), up_to.sum(axis=0)])

        loose = count(rounding + _CROWDED * (high - low))
        below, up_to = np.where(loose[1] - loose[0] > 1, loose, count(rounding))
        return below, up_to

    def _note_extremes(self, quantiles: Array, shares: Array, sides: list[int]) -> None:
        """An end on the last replicate is sound if many tie there, unless they hem in a minimum."""
        replicates, count = self.replicates, self.count
        extremes = interpolate(self.ordered, np.stack([0 * count, count - 1]), count)
        rounding = 1e-11 * np.abs(extremes).max(axis=0) + 4 * np.spacing(
            np.abs(replicates.estimate)
        )
        varies = (extremes[1] - extremes[0] > rounding) & ~replicates.spoiled
        inner = interpolate(self.ordered, np.stack([0 * count + _PILE, count - 1 - _PILE]), count)
        too_few = (np.minimum(shares, 1 - shares) * (count + 1) <= 1) & (inner != extremes)
        hemmed = ((quantiles == extremes) & (np.abs(extremes) <= rounding))[sides].any(axis=0)
        if hemmed.any():
            hemmed &= varies & self._could_reach_further(extremes, rounding)
        replicates.notes["hemmed"] += int(hemmed.sum())
        replicates.notes["extreme"] += int((too_few[sides].any(axis=0) & varies & ~hemmed).sum())

    def _could_reach_further(self, extremes: Array, rounding: Array) -> Array:
        """Not so a median of a few possible values, nor a share of 0 or 1."""
        estimate = self.replicates.estimate
        gaps = np.diff(self.ordered, axis=0)
        step = np.min(gaps, axis=0, where=gaps > rounding, initial=np.inf)
        is_coarse = extremes[1] - extremes[0] <= _FEW_STEPS * step + rounding
        low, high = estimate + extremes
        is_share = (low >= -rounding) & (high <= 1 + rounding)
        at_bound = np.minimum(np.abs(estimate), np.abs(estimate - 1)) <= rounding
        return np.asarray(~is_coarse & ~(is_share & at_bound))


class Basic(Percentile):
    """The percentile interval reflected in the estimate."""

    mirrored = True


class Studentized(Basic):
    """The basic interval of each departure over its own standard error."""

    def __init__(self, replicates: Replicates, df: Array, errors: Array) -> None:
        if (errors < 0).any():
            raise ResampleError(
                "se must hold standard errors, and some of its values are negative."
            )
        self.errors = errors
        super().__init__(replicates, df)

    @property
    def _scale(self) -> Array:
        return np.asarray(self.errors[0])

    def _pivots(self) -> Array:
        replicates, rows = self.replicates, self.replicates.recipe.rows("replicate")
        table = np.zeros_like(self.errors)
        table[0] = np.where(replicates.spoiled, np.nan, 0)
        departures = replicates.departures
        table[rows] = np.where(departures == 0, 0.0, departures / self.errors[rows])
        checked = Replicates(table, replicates.structure, replicates.notes, replicates.skipna)
        replicates.spoiled |= checked.spoiled
        return checked.departures


class Typical(Percentile):
    """Hartigan's (1969) order statistics, which are never interpolated."""

    def _position(self, shares: Array) -> Array:
        rank = np.floor(shares[0] * (self.count + 1) + 1e-9)
        return np.stack([rank - 1, self.count - rank])

    def tails(self, null: Array) -> Array:
        """As for the percentile interval, in whole ranks."""
        below, up_to = self.ranks(null - self.replicates.estimate)
        tails: Array = (np.stack([up_to, self.count - below]) + 1) / (self.count + 1)
        return tails


class BiasCorrected(Percentile):
    """Efron's BC interval: percentiles shifted by the share of replicates below the estimate."""

    def __init__(self, replicates: Replicates, df: Array) -> None:
        from scipy.special import ndtri

        super().__init__(replicates, df)
        self.bias: Array = ndtri(sum(self.ranks(np.zeros(self.count.shape))) / (2 * self.count))
        self.acceleration = self._acceleration()
        one_sided = np.isinf(self.bias) & ~replicates.spoiled
        replicates.notes["one-sided"] += int(one_sided.sum())
        replicates.spoiled |= one_sided

    def _acceleration(self) -> float | Array:
        return 0.0

    def _acceleration_at(self, z: Array) -> float | Array:
        """The acceleration for scores of this sign."""
        return self.acceleration

    def _score(self, probabilities: Array) -> Array:
        """The quantile of the law to which the transformed estimate is referred."""
        from scipy.special import ndtri

        return np.asarray(ndtri(probabilities))

    def _probability(self, score: Array) -> Array:
        """The inverse of `_score`."""
        from scipy.special import ndtr

        return np.asarray(ndtr(score))

    def _shares(self, probabilities: Array) -> Array:
        from scipy.special import ndtr

        z = self.bias + self._score(probabilities)
        return np.asarray(
            ndtr(self.bias + z / np.maximum(1 - self._acceleration_at(z) * z, 1e-300))
        )

    def _probabilities(self, shares: Array) -> Array:
        from scipy.special import ndtri

        # Shares of 0 and 1 would have infinite scores, and the ratio below no value.
        z = ndtri(np.clip(shares, 1e-15, 1 - 1e-15)) - self.bias
        return self._probability(
            z / np.maximum(1 + self._acceleration_at(z) * z, 1e-300) - self.bias
        )


class Accelerated(BiasCorrected):
    """Efron's BCa interval, which also allows for an error that grows with the estimate."""

    def _acceleration(self) -> Array:
        return self.replicates.acceleration()

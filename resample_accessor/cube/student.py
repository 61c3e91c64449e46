"""Intervals from the standard error and Student's law, and the tails at which they meet a value.

Every array of two rows holds the lower end's, then the upper end's.
"""

from __future__ import annotations

import numpy as np

from resample_accessor.cube.percentiles import SIDES
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array

# scipy's Student functions are the normal's here, and some releases fail beyond.
_MOST_DF = 1e12


def t_quantile(df: float | Array, probability: float | Array) -> Array:
    """Student's t; the normal where df is infinite, and NaN where it is 0."""
    from scipy.special import ndtri, stdtrit

    if np.size(df) > 1 and np.ndim(probability) == 0 and np.min(df) == np.max(df):
        return np.full(np.shape(df), t_quantile(np.max(df), probability))  # stdtrit is slow.
    quantile = stdtrit(np.where(np.greater(df, 0), np.minimum(df, _MOST_DF), np.nan), probability)
    return np.where(np.isinf(df), ndtri(probability), quantile)


def t_below(df: float | Array, t: float | Array) -> Array:
    """The probability that Student's t is below a value; NaN where df is 0."""
    from scipy.special import stdtr

    return np.asarray(stdtr(np.where(np.greater(df, 0), np.minimum(df, _MOST_DF), np.nan), t))


class Student:
    """The estimate, less and plus t standard errors."""

    def __init__(self, estimate: Array, se: Array, df: Array) -> None:
        self.estimate, self.se, self.df = estimate, se, df

    def ends(self, tail: float | Array, sides: list[int]) -> Array:
        """The ends with this probability beyond each."""
        t = -t_quantile(self.df, tail) * SIDES
        return np.where(self.se == 0, self.estimate, self._value(t))

    def tails(self, null: Array) -> Array:
        """For each end, the tail probability at which it meets the null."""
        return t_below(self.df, -self._t(null) * SIDES)

    def _value(self, t: Array) -> Array:
        """The value that lies t errors above the estimate."""
        value: Array = self.estimate + t * self.se
        return value

    def _t(self, value: Array) -> Array:
        """The inverse of `_value`."""
        t: Array = (value - self.estimate) / self.se
        return t


class Logit(Student):
    """Student's interval for a proportion's log odds, by the delta method."""

    def __init__(self, estimate: Array, se: Array, df: Array) -> None:
        if ((estimate < -1e-12) | (estimate > 1 + 1e-12)).any():
            raise ResampleError(
                "The 'logit' interval is for proportions, from 0 to 1. Use method='t'."
            )
        super().__init__(estimate, np.where(se < 1e-14, 0.0, se), df)
        self.odds = estimate / (1 - estimate)
        self.log_odds_se = se / (estimate * (1 - estimate))

    def _value(self, t: Array) -> Array:
        value: Array = 1 / (1 + 1 / (self.odds * np.exp(t * self.log_odds_se)))
        return value

    def _t(self, value: Array) -> Array:
        share = np.clip(value, 0, 1)
        t = np.log(share / (1 - share) / self.odds) / self.log_odds_se
        return np.where(self.se == 0, super()._t(value), t)

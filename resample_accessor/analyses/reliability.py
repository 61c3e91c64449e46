"""Korn and Graubard's (1998) limits for a share, and flags after the rules of NCHS."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from resample_accessor.cube.student import t_quantile
from resample_accessor.kernels.arrays import Array

FLAGS = np.array(["", "review", "suppress"])

_FLAG_LEVEL = 0.95
_FEWEST_ROWS, _FEWEST_DF = 30, 8
# An interval is too wide from the first width up, or above the second if it is also above the
# third times the share.
_TOO_WIDE, _NARROW, _RELATIVE_WIDTH = 0.30, 0.05, 1.3
# A share this near 0 or 1, or an error this near 0, is off by rounding alone.
_ROUNDING = 1e-12
_NO_ERROR = 1e-9


class Shares(NamedTuple):
    """Estimated shares. The arrays broadcast together."""

    p: Array
    se: Array
    n: Array  # the rows in the denominator
    df: Array

    @property
    def extreme(self) -> Array:
        """Where the share is 0 or 1."""
        return np.asarray(np.minimum(np.abs(self.p), np.abs(1 - self.p)) < _ROUNDING)

    @property
    def effective_size(self) -> Array:
        """The size of a simple random sample with this error; n where there is none."""
        variance = self.p * (1 - self.p)
        exact = self.se <= _NO_ERROR * np.sqrt(np.abs(variance)) + _ROUNDING * self.extreme
        return np.where(exact, self.n, variance / self.se**2)

    def limits(self, level: float) -> tuple[Array, Array]:
        """Clopper and Pearson's limits at the effective size, which few df cut down."""
        from scipy.special import betaincinv

        tail = (1 - level) / 2
        penalty = (t_quantile(np.maximum(self.n - 1, 1), tail) / t_quantile(self.df, tail)) ** 2
        size = np.where(self.extreme, self.n, np.minimum(self.effective_size * penalty, self.n))
        size = np.where((self.df > 0) & np.isfinite(self.se) & (size > 0), size, np.nan)
        cases = size * np.where(self.extreme, np.round(self.p), self.p)
        lower = np.where(cases == 0, 0.0, betaincinv(cases, size - cases + 1, tail))
        upper = np.where(cases == size, 1.0, betaincinv(cases + 1, size - cases, 1 - tail))
        return lower, upper

    def flags(self) -> Array:
        """Each share's position in FLAGS."""
        lower, upper = self.limits(_FLAG_LEVEL)
        width = upper - lower
        narrow = (width < _TOO_WIDE) & ((width <= _NARROW) | (width <= _RELATIVE_WIDTH * self.p))
        sound = narrow & (np.minimum(self.n, self.effective_size) >= _FEWEST_ROWS)
        return np.where(sound, (self.df < _FEWEST_DF) | self.extreme, 2)

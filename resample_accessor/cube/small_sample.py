"""The small-sample interval: each plan's usual one, allowing for an unsteady standard error."""

from __future__ import annotations

import numpy as np

from resample_accessor.cube import freedom
from resample_accessor.cube.percentiles import Accelerated
from resample_accessor.cube.student import Student, t_below, t_quantile
from resample_accessor.cube.variance import Replicates
from resample_accessor.kernels.arrays import Array

# A sample that has missed its long tail also shows too little skewness. On that side the
# acceleration grows by this over the root of the df. The number comes from simulation.
_UNSEEN_SKEW = 2.0


def fit(replicates: Replicates, center: str | None, most_df: Array | None) -> Student | Expanded:
    """The method that suits the cube's plan."""
    spread = freedom.spread_of(replicates, center)
    df = replicates.finish(spread.effective_df(most_df))
    if freedom.is_efrons(replicates.recipe):
        return Expanded(replicates, df, spread.expansion)
    return Student(replicates.estimate, np.sqrt(replicates.finish(spread.variance)), df)


class Expanded(Accelerated):
    """BCa with Student's quantile in place of the normal's, and more room on the skewed side."""

    warns_of_extremes = False  # In a small skewed sample an extreme end is usual.

    def __init__(self, replicates: Replicates, df: Array, expansion: Array | float) -> None:
        super().__init__(replicates, df)
        self.expansion = expansion

    def _acceleration_at(self, z: Array) -> Array:
        long_side = z * self.acceleration > 0
        return np.asarray(self.acceleration * (1 + long_side * _UNSEEN_SKEW / np.sqrt(self.df)))

    def _score(self, probabilities: Array) -> Array:
        return np.asarray(t_quantile(self.df, probabilities) * self.expansion)

    def _probability(self, score: Array) -> Array:
        return t_below(self.df, score / self.expansion)

    def _position(self, shares: Array) -> Array:
        return np.asarray(shares * (self.count + 1) - 1)

    def _share(self, position: Array) -> Array:
        return np.asarray((position + 1) / (self.count + 1))

"""The small-sample interval: each plan's usual one, allowing for an unsteady standard error."""

from __future__ import annotations

import numpy as np

from resample_accessor.cube import freedom
from resample_accessor.cube.percentiles import Accelerated
from resample_accessor.cube.recipe import Recipe
from resample_accessor.cube.student import Student, t_below, t_quantile
from resample_accessor.cube.variance import Replicates
from resample_accessor.kernels.arrays import Array

# A sample that has missed its long tail also shows too little skewness. On that side the
# acceleration grows by this over the root of the df. The number comes from simulation.
_UNSEEN_SKEW = 2.0


def fit(replicates: Replicates, center: str | None, most_df: Array | None) -> Student | Expanded:
    """The method that suits the cube's plan."""
    recipe, strata = replicates.recipe, freedom.strata_of(replicates)
    df = strata.pooled_df(freedom.most_df(replicates, strata) if most_df is None else most_df)
    df = replicates.finish(df if most_df is None else np.where(np.isnan(most_df), np.nan, df))
    if freedom.is_moving(recipe):
        return Student(replicates.estimate, np.sqrt(strata.variance.sum(axis=0)), df)
    if is_percentile(recipe):
        return Expanded(replicates, df, _expansion(strata, replicates.design_df()))
    return Student(replicates.estimate, np.sqrt(replicates.variance(center)), df)


def is_percentile(recipe: Recipe) -> bool:
    """Whether the interval is read off the replicates, as for a bootstrap that is not rescaled."""
    return "jackknife" in recipe.helpers and not recipe.options.get("rescale")


def _expansion(strata: freedom.Strata, design_df: Array) -> Array:
    """The unbiased standard error over Efron's, whose variance has (n - 1) / n in each stratum."""
    # Very many units are deleted in groups, and only the design's df tells how many there were.
    grouping = np.maximum((design_df + len(strata.units)) / strata.units.sum(axis=0), 1)
    shrunk = strata.variance * (1 - 1 / (grouping * np.maximum(strata.units, 2)))
    return np.asarray(np.sqrt(np.fmax(strata.variance.sum(axis=0) / shrunk.sum(axis=0), 1)))


class Expanded(Accelerated):
    """BCa with Student's quantile in place of the normal's, and more room on the skewed side."""

    warns_of_extremes = False  # In a small skewed sample an extreme end is usual.

    def __init__(self, replicates: Replicates, df: Array, expansion: Array) -> None:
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

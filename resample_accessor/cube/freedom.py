"""Effective degrees of freedom: how steady a standard error is, judged from the cube's own rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from resample_accessor.cube.recipe import Recipe
from resample_accessor.cube.variance import Replicates, mean_by_run
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array, offsets

# Satterthwaite's formula is biased low when its variances are themselves estimates. The cure for
# normal data adds 2 to each stratum's df; by simulation, that trusts long tails too much.
_SLACK = 0.5
# Overlapping blocks give a variance with 2/3 the variance of that from separate ones.
_OVERLAP = 1.5
# The largest share of a series' variance that is taken to be lost at the ends of its blocks.
_MOST_LOST = 0.5


class Strata(NamedTuple):
    """The independent parts of a variance. Each array is (strata, cells), or broadcasts to it."""

    variance: Array
    df: Array
    units: Array

    def pooled_df(self, most: Array) -> Array:
        """The degrees of freedom of the parts' sum; `most` at most, and where nothing varies."""
        shares = self.variance / self.variance.sum(axis=0)
        return np.asarray(np.fmin(most, 1 / (shares**2 / (self.df + _SLACK)).sum(axis=0) - _SLACK))


def check_rows(recipe: Recipe, what: str) -> None:
    """Refuse a cube that has no rows from which units were left out."""
    deletes = recipe.family in ("jackknife", "infinitesimal") or "jackknife" in recipe.helpers
    if deletes or is_moving(recipe) or recipe.options.get("method") == "jk1":
        return
    instead = {
        "bootstrap": "bootstrap(bca=True)",
        "block_bootstrap": "moving_block_jackknife('long')",
        "replicate_weights": "method='t', or jackknife() if the file has strata and clusters",
    }.get(recipe.plan, "jackknife() or bootstrap(bca=True)")
    raise ResampleError(
        f"{what} needs units left out one at a time, which this {recipe.plan} cube does not have. "
        f"Use {instead}."
    )


def is_moving(recipe: Recipe) -> bool:
    """Whether the rows delete blocks that overlap."""
    return recipe.plan == "moving_block_jackknife"


def effective_df(replicates: Replicates) -> Array:
    """Each cell's degrees of freedom."""
    strata = strata_of(replicates)
    return replicates.finish(strata.pooled_df(most_df(replicates, strata)))


def most_df(replicates: Replicates, strata: Strata) -> Array:
    """The degrees of freedom of normal data that vary alike in all strata."""
    if is_moving(replicates.recipe):
        return np.full(replicates.estimate.shape, strata.df.sum())
    return replicates.design_df()


def strata_of(replicates: Replicates) -> Strata:
    """Each stratum's part of the variance, and how steady that part is."""
    if is_moving(replicates.recipe):
        return _series(replicates)
    values, runs = _deletions(replicates)
    units = _sum_by_run(~np.isnan(values), runs)
    squares = np.nan_to_num(values - mean_by_run(values, runs)) ** 2
    squares /= squares.max(axis=0, initial=np.finfo(float).tiny)  # Fourth powers overflow early.
    kurtosis = units * _sum_by_run(squares**2, runs) / _sum_by_run(squares, runs) ** 2
    excess = ((units + 1) * (kurtosis - 3) + 6) * (units - 1) / ((units - 2) * (units - 3))
    excess = np.where(units < 4, 0.0, np.fmax(excess, 0))
    df = np.fmax(1, 2 / (2 / (units - 1) + excess / units))
    return Strata(_sum_by_run(np.nan_to_num(values) ** 2, runs), df, units)


def _sum_by_run(values: Array, runs: Array) -> Array:
    if len(runs) == 1 or not len(values):
        return np.asarray(values.sum(axis=0, keepdims=True, dtype=float))
    return np.asarray(np.add.reduceat(values, offsets(runs)[:-1], axis=0, dtype=float))


def _deletions(replicates: Replicates) -> tuple[Array, Array]:
    """A row for each unit, scaled so that the squares add up to the variance; and the strata."""
    structure = replicates.structure
    if "jackknife" in replicates.recipe.helpers:
        departures, runs = replicates.departures_of("jackknife"), structure.strata("jackknife")
        scale = (1 / structure.along("omitted_share", "jackknife") - 1) / np.repeat(runs, runs)
        if "omitted_fpc" in structure.coords:
            scale = scale * (1 - structure.along("omitted_fpc", "jackknife"))
        return (departures - mean_by_run(departures, runs)) * replicates.column(scale**0.5), runs
    values = np.where(np.isnan(replicates.departures), np.nan, replicates.contributions(None))
    if replicates.recipe.family == "infinitesimal":
        return (values[::2] - values[1::2]) / np.sqrt(2), structure.strata() // 2
    return values, structure.strata()


def _series(replicates: Replicates) -> Strata:
    """The parts of a moving-block jackknife, without the two biases that make it low."""
    length, runs = replicates.recipe.options["length"], replicates.structure.strata()
    rows = (runs + length - 1.0)[:, None]
    variance = np.zeros((len(runs), *replicates.estimate.shape))
    coefficients = replicates.structure.along("coefficient")
    for h, start in enumerate(offsets(runs)[:-1] if len(coefficients) else ()):
        values, n = replicates.departures[start : start + runs[h]], rows[h, 0]
        if replicates.recipe.center == "stratum":
            # Blocks that lie end to end average to the estimate, but for any shift that comes of
            # the stratum's having fewer rows.
            tiles = np.linspace(0, len(values) - 1, max(2, round(n / length))).round().astype(int)
            values = values - _mean(values[tiles])
        # The estimate is fitted to the same rows, which takes length / n off the mean square.
        square = _mean(values**2) * n / (n - length)
        lost = _lost_at_the_ends(square, _mean(np.diff(values, axis=0) ** 2), length)
        variance[h] = coefficients[start] * len(values) * square / (1 - lost)
    return Strata(variance, np.minimum(rows - 1, _OVERLAP * (rows / length - 1)), rows)


def _lost_at_the_ends(square: Array, step_square: Array, length: int) -> Array:
    """The share of the variance that blocks miss, if the rows' pulls follow an AR(1).

    Two neighbouring blocks differ in two rows, so the steps between them show one row's variance.
    """
    rows_per_draw = 2 * square / (length * step_square)
    lost = np.nan_to_num((rows_per_draw - 1 / rows_per_draw) / (2 * length))
    return np.asarray(np.clip(lost, 0, _MOST_LOST))


def _mean(values: Array) -> Array:
    return np.asarray(mean_by_run(values, np.array([len(values)]))[0])

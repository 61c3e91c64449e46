"""Effective degrees of freedom: how steady a standard error is, judged from the cube's own rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from resample_accessor.cube.combined import Combined, welch_satterthwaite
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


class Spread(NamedTuple):
    """A variance without its plan's known bias, and how steady it is. Each is by cell."""

    variance: Array
    df: Array  # NaN where nothing varies
    most_df: Array  # that of normal data which vary alike in all strata
    expansion: Array | float = 1.0  # of an unrescaled bootstrap's standard error

    def effective_df(self, most: Array | None = None) -> Array:
        """The degrees of freedom, within a limit; by default the design's."""
        most = self.most_df if most is None else most
        return np.where(np.isnan(self.df), most, np.minimum(self.df, most))


def check_rows(recipe: Recipe, what: str) -> None:
    """Refuse a cube that has no rows from which units were left out."""
    for part in recipe.parts:
        check_rows(part, what)
    deletes = recipe.family in ("jackknife", "infinitesimal") or "jackknife" in recipe.helpers
    if deletes or recipe.parts or is_moving(recipe) or recipe.options.get("method") == "jk1":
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


def is_efrons(recipe: Recipe) -> bool:
    """Whether this is a bootstrap with delete-one rows that is not rescaled."""
    return "jackknife" in recipe.helpers and not (recipe.parts or recipe.options.get("rescale"))


def effective_df(replicates: Replicates) -> Array:
    """Each cell's degrees of freedom."""
    return replicates.finish(spread_of(replicates, None).effective_df())


def spread_of(replicates: Replicates, center: str | None) -> Spread:
    """The variance of any cube that passes `check_rows`, and its degrees of freedom."""
    if isinstance(replicates, Combined):
        parts = [spread_of(part, center) for part in replicates.parts]
        replicates.departures_of("jackknife")  # Only the whole table reports failures.
        variances = [part.variance for part in parts]
        df = _pooled_df(np.stack(variances), np.stack([part.effective_df() for part in parts]))
        most = welch_satterthwaite(variances, [part.most_df for part in parts])
        return Spread(np.sum(variances, axis=0), df, most)
    if is_moving(replicates.recipe):
        return _of_series(replicates)
    return _of_deletions(replicates, center)


def _pooled_df(variances: Array, dfs: Array) -> Array:
    """The degrees of freedom of a sum of independent variances, along the first axis."""
    shares = variances / variances.sum(axis=0)
    return np.asarray(1 / (shares**2 / (dfs + _SLACK)).sum(axis=0) - _SLACK)


def _of_deletions(replicates: Replicates, center: str | None) -> Spread:
    values, copies, runs = _deletions(replicates)
    copies, values = copies * ~np.isnan(values), np.nan_to_num(values)
    values /= np.abs(values).max(axis=0, initial=np.finfo(float).tiny)  # Fourth powers overflow.
    units, shares = _sum_by_run(copies, runs), _sum_by_run(copies * values**2, runs)
    mean = np.nan_to_num(_sum_by_run(copies * values, runs) / units)
    squares = (values - np.repeat(mean, runs if len(values) else 0, axis=0)) ** 2
    second, fourth = (_sum_by_run(copies * power, runs) for power in (squares, squares**2))
    df = _pooled_df(shares, _df_of_a_variance(units, units * fourth / second**2))
    variance, most = replicates.variance(center), replicates.design_df()
    if not is_efrons(replicates.recipe):
        return Spread(variance, df, most)
    # Very many units are deleted in groups, and only the design's df tells how many there were.
    sizes = np.maximum(units, 2) * np.maximum((most + len(units)) / units.sum(axis=0), 1)
    ratio = np.fmax(shares.sum(axis=0) / (shares * (sizes - 1) / sizes).sum(axis=0), 1)
    return Spread(variance * ratio, df, most, np.sqrt(ratio))


def _df_of_a_variance(n: Array, kurtosis: Array) -> Array:
    """N - 1 for normal values, and fewer for long-tailed ones."""
    excess = ((n + 1) * (kurtosis - 3) + 6) * (n - 1) / ((n - 2) * (n - 3))
    excess = np.where(n < 4, 0.0, np.fmax(excess, 0))
    return np.asarray(np.fmax(1, 2 / (2 / (n - 1) + excess / n)))


def _sum_by_run(values: Array, runs: Array) -> Array:
    if len(runs) == 1 or not len(values):
        return np.asarray(values.sum(axis=0, keepdims=True, dtype=float))
    return np.asarray(np.add.reduceat(values, offsets(runs)[:-1], axis=0, dtype=float))


def _deletions(replicates: Replicates) -> tuple[Array, Array, Array]:
    """Each deletion's signed root of the variance, the units that it stands for, and the strata."""
    structure, column = replicates.structure, replicates.column
    if "jackknife" in replicates.recipe.helpers:
        departures, runs = replicates.departures_of("jackknife"), structure.strata("jackknife")
        copies = column(structure.copies("jackknife"))
        known = np.where(np.isnan(departures), np.nan, copies)
        centre = mean_by_run(departures * known, runs) / mean_by_run(known, runs)
        scale = 1 / structure.along("omitted_share", "jackknife") - 1
        if "omitted_fpc" in structure.coords:
            scale = scale * (1 - structure.along("omitted_fpc", "jackknife"))
        units = np.repeat(_sum_by_run(copies, runs), runs, axis=0)
        return (departures - centre) * np.sqrt(column(scale) / units), copies, runs
    copies = column(structure.copies())
    values = np.where(np.isnan(replicates.departures), np.nan, replicates.contributions(None))
    values /= np.sqrt(copies)
    if replicates.recipe.family == "infinitesimal":
        return (values[::2] - values[1::2]) / np.sqrt(2), copies[::2], structure.strata() // 2
    return values, copies, structure.strata()


def _of_series(replicates: Replicates) -> Spread:
    """A moving-block jackknife's variance, without the two biases that make it low."""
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
    dfs = np.minimum(rows - 1, _OVERLAP * (rows / length - 1))
    most = np.full(replicates.estimate.shape, dfs.sum())
    return Spread(variance.sum(axis=0), _pooled_df(variance, dfs), most)


def _lost_at_the_ends(square: Array, step_square: Array, length: int) -> Array:
    """The share of the variance that blocks miss, if the rows' pulls follow an AR(1).

    Two neighbouring blocks differ in two rows, so the steps between them show one row's variance.
    """
    rows_per_draw = 2 * square / (length * step_square)
    lost = np.nan_to_num((rows_per_draw - 1 / rows_per_draw) / (2 * length))
    return np.asarray(np.clip(lost, 0, _MOST_LOST))


def _mean(values: Array) -> Array:
    return np.asarray(mean_by_run(values, np.array([len(values)]))[0])

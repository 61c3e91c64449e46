"""Confidence intervals from a cube's values, for all cells at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resample_accessor.cube.recipe import Recipe
from resample_accessor.cube.variance import Replicates
from resample_accessor.errors import ResampleError, check_choice, check_range
from resample_accessor.kernels.arrays import Array

_FROM_SE = ("normal", "t", "logit")
_FROM_QUANTILES = ("percentile", "basic", "bc", "bca", "studentized", "typical")
ALTERNATIVES = ("two-sided", "less", "greater")


def degrees_of_freedom(recipe: Recipe, df: float | None) -> float:
    """The user's, or else the plan's."""
    return recipe.df if df is None else check_range("df", df, 0, np.inf, "(]")


def t_quantile(df: float | Array, probability: float) -> Array:
    """Student's t; the normal where df is infinite."""
    from scipy.special import ndtri, stdtrit

    return np.where(np.isinf(df), ndtri(probability), stdtrit(np.clip(df, 1e-9, 1e12), probability))


def require_spread(recipe: Recipe, what: str, instead: str) -> None:
    """Refuse to read quantiles of replicates that are not spread like the estimate."""
    if not recipe.spread:
        raise ResampleError(
            f"{what} reads the replicates' quantiles, but under this {recipe.plan} plan their "
            f"spread is not the sampling spread. Use {instead}, or a bootstrap."
        )


@dataclass(frozen=True)
class Interval:
    """A checked request for an interval."""

    level: float
    method: str
    df: float
    corrected: bool = False
    alternative: str = "two-sided"
    center: str | None = None

    @classmethod
    def request(
        cls,
        recipe: Recipe,
        level: float,
        method: str | None,
        *,
        corrected: bool = False,
        df: float | None = None,
        alternative: str = "two-sided",
        center: str | None = None,
    ) -> Interval:
        """Settle the method, and refuse options that it would not use."""
        method = recipe.interval if method is None else method
        check_choice("interval method", method, _FROM_SE + _FROM_QUANTILES)
        check_choice("alternative", alternative, ALTERNATIVES)
        unused = {
            "corrected": corrected and method not in ("normal", "t"),
            "df": df is not None and method not in ("t", "logit"),
            "center": center is not None and method not in _FROM_SE,
        }
        for option in filter(unused.get, unused):
            raise ResampleError(
                f"The {method!r} interval does not use {option}. Pass method='t', or leave it out."
            )
        if method in _FROM_QUANTILES:
            require_spread(recipe, f"The {method!r} interval", "method='t'")
        if method == "bca" and "jackknife" not in recipe.helpers:
            raise ResampleError(
                "The 'bca' interval needs jackknife values. Use bootstrap(bca=True), or "
                "method='bc'."
            )
        freedom = np.inf if method == "normal" else degrees_of_freedom(recipe, df)
        return cls(
            check_range("level", level, 0, 1), method, freedom, corrected, alternative, center
        )

    @property
    def tail(self) -> float:
        """The probability beyond each finite end."""
        return (1 - self.level) / (2 if self.alternative == "two-sided" else 1)

    def bounds(self, replicates: Replicates, errors: Array | None = None) -> Array:
        """Lower and upper ends: (cells, 2). `errors` is a studentized interval's table of SEs."""
        ends = (
            self._from_se(replicates)
            if self.method in _FROM_SE
            else self._from_quantiles(replicates, errors)
        )
        if self.alternative != "two-sided":
            unbounded = int(self.alternative == "greater")
            ends[unbounded] = (-np.inf, np.inf)[unbounded]
        return replicates.finish(ends.T)

    def _from_se(self, replicates: Replicates) -> Array:
        se, estimate = np.sqrt(replicates.variance(self.center)), replicates.estimate
        margin = np.where(se == 0, 0.0, se * t_quantile(self.df, 1 - self.tail)) * [[-1], [1]]
        if self.method != "logit":
            ends: Array = margin + estimate - (replicates.bias() if self.corrected else 0)
            return ends
        if ((estimate < -1e-12) | (estimate > 1 + 1e-12)).any():
            raise ResampleError(
                "The 'logit' interval is for proportions, from 0 to 1. Use method='t'."
            )
        odds = estimate / (1 - estimate) * np.exp(margin / (estimate * (1 - estimate)))
        return np.where(se < 1e-14, estimate, 1 / (1 + 1 / odds))

    def _from_quantiles(self, replicates: Replicates, errors: Array | None) -> Array:
        departures, estimate = replicates.departures, replicates.estimate
        tails = np.array([[self.tail], [1 - self.tail]]) + np.zeros_like(estimate)
        if self.method in ("bc", "bca"):
            tails = self._shifted(replicates, tails)
        if errors is not None:
            departures = _studentize(replicates, errors)
        ordered, count = np.sort(departures, axis=0), (~np.isnan(departures)).sum(axis=0)
        position = tails * (count - 1)
        if self.method == "typical":
            rank = np.floor(self.tail * (count + 1) + 1e-9)
            position = np.stack([rank - 1, count - rank])
        ends = interpolate(ordered, position, count)
        mirrored = self.method in ("basic", "studentized")
        self._note_extremes(replicates, ordered, count, ends, tails, mirrored)
        bounds: Array = estimate + (-ends[::-1] if mirrored else ends) * (
            1 if errors is None else errors[0]
        )
        return bounds

    def _shifted(self, replicates: Replicates, tails: Array) -> Array:
        """The tail probabilities after correction for bias, and for BCa, acceleration."""
        from scipy.special import ndtr, ndtri

        departures = replicates.departures
        largest = np.fmax.reduce(np.abs(departures), axis=0, initial=0)
        # Resamples that tie with the estimate may differ from it by the order of their sums.
        rounding = 2 * np.spacing(np.abs(replicates.estimate)) + 1e-13 * largest
        below = (departures < -rounding).sum(axis=0) + (departures <= rounding).sum(axis=0)
        bias = ndtri(below / (2 * replicates.count))
        acceleration = replicates.acceleration() if self.method == "bca" else 0.0
        one_sided = np.isinf(bias) & ~replicates.spoiled
        replicates.notes["one-sided"] += int(one_sided.sum())
        replicates.spoiled |= one_sided
        z = bias + ndtri(tails)
        shifted: Array = ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-300))
        return shifted

    def _note_extremes(
        self,
        replicates: Replicates,
        ordered: Array,
        count: Array,
        ends: Array,
        tails: Array,
        mirrored: bool,
    ) -> None:
        extremes = interpolate(ordered, np.stack([0 * count, count - 1]), count)
        reached = (ends == extremes) | (np.minimum(tails, 1 - tails) * (count + 1) <= 1)
        if self.alternative != "two-sided":
            reached = reached[[int((self.alternative == "less") != mirrored)]]
        varies = extremes[1] - extremes[0] > 1e-11 * np.abs(extremes).max(axis=0) + 4 * np.spacing(
            np.abs(replicates.estimate)
        )
        replicates.notes["extreme"] += int(
            (reached.any(axis=0) & varies & ~replicates.spoiled).sum()
        )


def _studentize(replicates: Replicates, errors: Array) -> Array:
    departures = replicates.departures
    pivots = np.where(
        departures == 0, 0.0, departures / errors[replicates.recipe.rows("replicate")]
    )
    if (errors < 0).any():
        raise ResampleError("se must hold standard errors, and some of its values are negative.")
    table = np.zeros_like(errors)
    table[0], table[replicates.recipe.rows("replicate")] = (
        np.where(replicates.spoiled, np.nan, 0),
        pivots,
    )
    checked = Replicates(table, replicates.structure, replicates.notes, replicates.skipna)
    replicates.spoiled |= checked.spoiled
    return checked.departures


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

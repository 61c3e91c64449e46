"""A request for an interval, and the test that agrees with it, for all cells at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from resample_accessor.cube import checks, freedom, percentiles, small_sample
from resample_accessor.cube.recipe import Recipe
from resample_accessor.cube.student import Logit, Student, t_quantile
from resample_accessor.cube.variance import Replicates
from resample_accessor.errors import ResampleError, check_choice, check_range
from resample_accessor.kernels.arrays import Array

__all__ = ["Interval", "degrees_of_freedom", "require_spread", "t_quantile"]

_FROM_SE = {"normal": Student, "t": Student, "logit": Logit}
_FROM_QUANTILES: dict[str, Callable[..., percentiles.Percentile]] = {
    "percentile": percentiles.Percentile,
    "basic": percentiles.Basic,
    "bc": percentiles.BiasCorrected,
    "bca": percentiles.Accelerated,
    "studentized": percentiles.Studentized,
    "typical": percentiles.Typical,
}
_SMALL = "small-sample"
# The ends that each alternative keeps finite: 0 is the lower.
_SIDES = {"two-sided": [0, 1], "less": [1], "greater": [0]}

Method = Student | percentiles.Percentile


def degrees_of_freedom(recipe: Recipe, df: float | None) -> float:
    """The user's, or else the plan's."""
    return recipe.df if df is None else check_range("df", df, 0, np.inf, "(]")


def sides_of(alternative: str) -> list[int]:
    """The ends that an alternative keeps finite: 0 is the lower."""
    check_choice("alternative", alternative, _SIDES)
    return _SIDES[alternative]


def require_spread(recipe: Recipe, what: str, instead: str) -> None:
    """Refuse to read quantiles of replicates that are not spread like the estimate."""
    checks.refuse_shuffles(recipe)
    if recipe.parts:
        raise ResampleError(
            f"{what} reads the replicates' quantiles, but in a combined cube each moves one sample "
            f"only. Use {instead}."
        )
    if not recipe.spread:
        raise ResampleError(
            f"{what} reads the replicates' quantiles, but under this {recipe.plan} plan their "
            f"spread is not the sampling spread. Use {instead}, or a bootstrap."
        )


@dataclass(frozen=True)
class Interval:
    """A request for an interval. Its functions take tables, and `df` and `null` by cell."""

    method: str
    level: float = 0.95
    corrected: bool = False
    alternative: str = "two-sided"
    center: str | None = None

    def check(self, recipe: Recipe, has_df: bool) -> None:
        """Refuse a method that the cube cannot give, and options that it would not use."""
        method = self.method
        check_choice("interval method", method, [*_FROM_SE, *_FROM_QUANTILES, _SMALL])
        sides_of(self.alternative)
        check_range("level", self.level, 0, 1)
        from_se = method in _FROM_SE
        if method == _SMALL:
            freedom.check_rows(recipe, f"The {_SMALL!r} interval")
            parts = recipe.parts or [recipe]
            from_se = not freedom.is_efrons(recipe) and not any(map(freedom.is_moving, parts))
        unused = {
            "corrected": self.corrected and method not in ("normal", "t"),
            "df": has_df and method not in ("t", "logit", _SMALL),
            "center": self.center is not None and not from_se,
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

    @property
    def sides(self) -> list[int]:
        """The finite ends: 0 is the lower."""
        return sides_of(self.alternative)

    def fit(self, replicates: Replicates, df: Array | None, errors: Array | None) -> Method:
        """The method, ready for these cells. `errors` is a studentized interval's table of SEs."""
        if self.method == _SMALL:
            return small_sample.fit(replicates, self.center, df)
        df = replicates.design_df() if df is None else df
        if self.method in _FROM_SE:
            df = np.full_like(df, np.inf) if self.method == "normal" else df
            return _FROM_SE[self.method](*self._estimate_and_se(replicates), df)
        if errors is not None:
            return percentiles.Studentized(replicates, df, errors)
        return _FROM_QUANTILES[self.method](replicates, df)

    def bounds(
        self, replicates: Replicates, df: Array | None = None, errors: Array | None = None
    ) -> Array:
        """Lower and upper ends: (cells, 2)."""
        return self.bounds_of(replicates, self.fit(replicates, df, errors))

    def bounds_of(self, replicates: Replicates, method: Method) -> Array:
        """The same, from a method that is already fitted."""
        ends = percentiles.SIDES * np.full(replicates.estimate.shape, np.inf)
        ends[self.sides] = method.ends((1 - self.level) / len(self.sides), self.sides)[self.sides]
        # A census has no degrees of freedom and needs none: its interval is a point.
        census = (replicates.design_df() == 0) & (ends[self.sides] == replicates.estimate).all(0)
        return replicates.finish(np.where((method.df > 0) | census, ends, np.nan).T)

    def test(
        self,
        replicates: Replicates,
        null: Array,
        df: Array | None = None,
        errors: Array | None = None,
    ) -> Array:
        """The t value, df and p value: (cells, 3)."""
        return self.test_of(replicates, self.fit(replicates, df, errors), null)

    def test_of(self, replicates: Replicates, method: Method, null: Array) -> Array:
        """The same, from a method that is already fitted."""
        estimate, se = (
            (method.estimate, method.se)
            if isinstance(method, Student)
            else self._estimate_and_se(replicates)
        )
        p = np.minimum(method.tails(null)[self.sides].min(axis=0) * len(self.sides), 1)
        p = np.where((method.df > 0) & ~np.isnan(null), p, np.nan)
        return np.stack([(estimate - null) / se, method.df, replicates.finish(p)], axis=-1)

    def _estimate_and_se(self, replicates: Replicates) -> tuple[Array, Array]:
        bias = replicates.bias() if self.corrected else 0
        return replicates.estimate - bias, np.sqrt(replicates.variance(self.center))

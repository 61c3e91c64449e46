"""Adjustments of the weights, to known totals or for nonresponse.

Rows that an adjustment cannot tell apart form a cell. It sees a replicate only as the weight in
each cell, and answers with a few parameters, from which each cell's multiplier follows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array, compact, group_sum, offsets
from resample_accessor.kernels.balancing import Curve, Sigmoid, balance
from resample_accessor.kernels.linear import gram, solve, whitening

# A fitted chance of response below this is the limit 0, which Newton's method never reaches.
_NO_CHANCE = 1e-7


class Adjustment(ABC):
    """A multiplier for the weights in each cell, found from the cells' weights."""

    cell: Array  # of each row
    n_cells: int
    n_parameters: int
    failure: str  # why parameters may be NaN, and what to do about it
    aim = "The totals cannot be met"
    kept: Array | None = None  # the cells that keep some weight; None for all

    @abstractmethod
    def fit(self, table: Array, start: Array) -> Array:
        """The parameters for (batch, cells) weights; NaN where there are none.

        `start` holds the full sample's parameters, or zeros until they are known.
        """

    @abstractmethod
    def multipliers(self, parameters: Array) -> Array:
        """What the weights are multiplied by: (batch, cells)."""


class Margin(NamedTuple):
    """The known total at each level of a key."""

    name: str
    levels: Array  # of each row
    totals: Array


class Raking(Adjustment):
    """Iterative proportional fitting of the cells. With one margin, it is post-stratification."""

    def __init__(self, margins: Sequence[Margin], max_iterations: int, tolerance: float) -> None:
        self.margins, self.max_iterations, self.tolerance = margins, max_iterations, tolerance
        sums = np.array([margin.totals.sum() for margin in margins])
        if np.ptp(sums) > 1e-6 * sums.max():
            raise ResampleError(
                f"The margins {listing(margin.name for margin in margins)} add up to different "
                f"populations: {listing(sums)}. Scale them to one total."
            )
        # What is left is rounding in the published totals, which would stop the fit from settling.
        self.targets = [
            margin.totals * (sums[0] / total) for margin, total in zip(margins, sums, strict=True)
        ]
        self.cell, self.n_cells = np.zeros(len(margins[0].levels), np.intp), 1
        for margin in margins:
            n_levels = len(margin.totals)
            seen, self.cell = compact(self.cell * n_levels + margin.levels, self.n_cells * n_levels)
            self.n_cells = len(seen)
        self.levels = np.empty((len(margins), self.n_cells), np.intp)
        self.levels[:, self.cell] = [margin.levels for margin in margins]
        self.bounds = offsets(np.array([len(margin.totals) for margin in margins]))
        self.n_parameters = int(self.bounds[-1])
        filled = [t[levels] > 0 for t, levels in zip(self.targets, self.levels, strict=True)]
        self.kept = np.logical_and.reduce(filled)
        self.failure = f"a level of {listing(m.name for m in margins)} is empty" + (
            ". Merge its small levels"
            if len(margins) == 1
            else f", or raking did not converge in {max_iterations} iterations. Merge small "
            "levels, or raise max_iterations"
        )

    def fit(self, table: Array, start: Array) -> Array:
        table = np.ascontiguousarray(table.T)
        parameters = np.ones((self.n_parameters, table.shape[1]))
        moving = np.ones(table.shape[1], bool)
        for _ in range(self.max_iterations + 1):
            change = np.zeros(table.shape[1])
            for levels, targets, first in zip(self.levels, self.targets, self.bounds, strict=False):
                sums = group_sum(table, levels, len(targets))
                step = targets[:, None] / np.where(sums > 0, sums, np.nan)
                step[targets == 0] = 0
                step[:, ~moving] = 1
                table = table * step[levels]
                parameters[first : first + len(targets)] *= step
                change = np.maximum(change, np.abs(step[targets > 0] - 1).max(axis=0))
            moving &= change > self.tolerance
            if not moving.any():
                break
        parameters[:, moving | np.isnan(parameters).any(axis=0)] = np.nan
        return parameters.T

    def multipliers(self, parameters: Array) -> Array:
        by_cell: Array = parameters[:, self.levels + self.bounds[:-1, None]].prod(axis=1)
        return by_cell


class Terms(NamedTuple):
    """A formula's matrix, with each distinct row once."""

    x: Array  # (cells, terms)
    cell: Array  # of each row


class _OnTerms(Adjustment):
    """An adjustment whose parameters are the coefficients of terms, which it makes orthogonal."""

    def __init__(self, terms: Terms) -> None:
        self.cell, (self.n_cells, self.n_parameters) = terms.cell, terms.x.shape
        self.basis = whitening(terms.x) * np.sqrt(self.n_cells)
        if not np.isfinite(self.basis).all():
            raise ResampleError(f"{self.aim} in the full sample: {Linear.failure}.")
        self.x = terms.x @ self.basis


class Linear(_OnTerms):
    """The regression (GREG) adjustment: weights times 1 + x'lambda."""

    failure = "the terms are collinear or one of them is empty. Use fewer terms"

    def __init__(self, terms: Terms, totals: Array) -> None:
        super().__init__(terms)
        self.totals = totals @ self.basis

    def fit(self, table: Array, start: Array) -> Array:
        return solve(gram(self.x, table), self.totals - table @ self.x)[0]

    def products(self) -> Array:
        """The terms and their products in each cell. The fit needs only their weighted sums."""
        first, second = np.triu_indices(self.n_parameters)
        return np.hstack([self.x, self.x[:, first] * self.x[:, second]])

    def fit_sums(self, sums: Array) -> Array:
        """The parameters, from the (batch, products) sums."""
        p = self.n_parameters
        matrix, (first, second) = np.empty((len(sums), p, p)), np.triu_indices(p)
        matrix[:, first, second] = matrix[:, second, first] = sums[:, p:]
        return solve(matrix, self.totals - sums[:, :p])[0]

    def multipliers(self, parameters: Array) -> Array:
        multipliers: Array = 1 + parameters @ self.x.T
        return multipliers


class Curved(_OnTerms):
    """Deville and Sarndal's (1992) calibration: weights times a curve at x'lambda."""

    def __init__(self, terms: Terms, totals: Array, curve: Curve, failure: str) -> None:
        super().__init__(terms)
        self.totals, self.curve, self.failure = totals @ self.basis, curve, failure

    def fit(self, table: Array, start: Array) -> Array:
        return balance(self.curve, self.x, table, np.tile(self.totals, (len(table), 1)), start)

    def multipliers(self, parameters: Array) -> Array:
        # Only a cell that has no weight in the replicate can be far enough out to overflow.
        with np.errstate(over="ignore"):
            return np.minimum(self.curve(parameters @ self.x.T), np.finfo(float).max ** 0.5)


class ResponseClasses(Adjustment):
    """The respondents of each class take over its weight. A class is two cells."""

    aim = "The weights cannot be adjusted for nonresponse"
    failure = "a class is left with no respondent. Merge small classes"

    def __init__(self, classes: Array, n_classes: int, responded: Array) -> None:
        self.cell, self.n_cells = 2 * classes + responded, 2 * n_classes
        self.n_parameters, self.kept = n_classes, np.tile([False, True], n_classes)

    def fit(self, table: Array, start: Array) -> Array:
        lost, present = table[:, ::2], table[:, 1::2]
        return np.where(lost == 0, 1.0, 1 + lost / np.where(present > 0, present, np.nan))

    def multipliers(self, parameters: Array) -> Array:
        return np.asarray(np.repeat(parameters, 2, axis=1) * self.kept)


class ResponseModel(_OnTerms):
    """Respondents are divided by their chance of response under a weighted logit."""

    aim = ResponseClasses.aim
    failure = (
        "the terms single out rows of which none responded, so nobody can take their weight. "
        "Merge small levels, or use fewer terms"
    )
    chance = Sigmoid(0.0, 1.0, middle=0.5)
    kept: Array

    def __init__(self, terms: Terms, responded: Array) -> None:
        seen, cell = compact(2 * terms.cell + responded, 2 * len(terms.x))
        super().__init__(Terms(terms.x[seen // 2], cell))
        self.kept = seen % 2 == 1

    def fit(self, table: Array, start: Array) -> Array:
        fitted = balance(self.chance, self.x, table, (table * self.kept) @ self.x, start)
        hopeless = (self.chance(fitted @ self.x.T) < _NO_CHANCE) & (table != 0)
        return np.where(hopeless.any(axis=1, keepdims=True), np.nan, fitted)

    def multipliers(self, parameters: Array) -> Array:
        with np.errstate(over="ignore"):
            chances = self.chance(parameters @ self.x.T)
        return np.asarray(self.kept / np.maximum(chances, _NO_CHANCE))

"""Solve sum(w F(x'b) x) = T for b, for many sets of weights at once.

With F the factor of a calibration, these are Deville and Sarndal's (1992) equations; with F the
logistic function, a logit's. Either way the solution minimises sum(w G(x'b)) - T'b, where G is the
integral of F. That is convex, so Newton's method with step halving finds it if it exists.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.linear import gram

_MOST_STEPS, _MOST_HALVINGS = 60, 60
# The miss of a total, for weights that add up to 1 and terms of size 1. Linearisation takes
# differences of solutions, so it must be near rounding.
_TOLERANCE = 1e-12
# Keeps a step finite where rows at their bounds, or without weight, leave no curvature.
_RIDGE = 1e-13
# A rise of the objective that is only rounding.
_NOISE = 1e-13


@dataclass(frozen=True)
class Curve(ABC):
    """A rising function that stays between two bounds."""

    low: float
    high: float

    @abstractmethod
    def __call__(self, u: Array) -> Array:
        """F."""

    @abstractmethod
    def slope(self, value: Array) -> Array:
        """The derivative of F, where it has this value."""

    @abstractmethod
    def integral(self, u: Array, value: Array) -> Array:
        """G, up to a constant."""

    def _inside(self, value: Array) -> Array:
        return (self.low < value) & (value < self.high)


class Line(Curve):
    """1 + u, cut off at the bounds."""

    def __call__(self, u: Array) -> Array:
        return np.asarray(np.clip(1 + u, self.low, self.high))

    def slope(self, value: Array) -> Array:
        return self._inside(value).astype(float)

    def integral(self, u: Array, value: Array) -> Array:
        return np.asarray(value * u - (value - 1) ** 2 / 2)


class Exponential(Curve):
    """exp(u), cut off at the bounds."""

    def __call__(self, u: Array) -> Array:
        return np.clip(np.exp(u), max(self.low, np.finfo(float).tiny), self.high)

    def slope(self, value: Array) -> Array:
        return np.asarray(value * self._inside(value))

    def integral(self, u: Array, value: Array) -> Array:
        return np.asarray(value * (u - np.log(value) + 1))


@dataclass(frozen=True)
class Sigmoid(Curve):
    """The logistic function, stretched between the bounds. It is `middle` at 0."""

    middle: float = 1.0

    @property
    def _shift(self) -> float:
        return float(np.log((self.middle - self.low) / (self.high - self.middle)))

    def __call__(self, u: Array) -> Array:
        return np.asarray(self.low + (self.high - self.low) / (1 + np.exp(-u - self._shift)))

    def slope(self, value: Array) -> Array:
        return np.asarray((value - self.low) * (self.high - value) / (self.high - self.low))

    def integral(self, u: Array, value: Array) -> Array:
        z = u + self._shift
        softplus = np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))  # np.logaddexp is slower.
        return np.asarray(self.low * u + (self.high - self.low) * softplus)


def balance(curve: Curve, x: Array, weights: Array, totals: Array, start: Array) -> Array:
    """The coefficients for (batch, rows) weights and (batch, p) totals; NaN where none exist.

    The columns of `x` should be orthogonal, with a mean square of 1.
    """
    size = weights.sum(axis=1, keepdims=True)
    weights, totals = weights / size, totals / size
    solved, active = np.full(totals.shape, np.nan), np.arange(len(totals))
    coefficients = np.broadcast_to(start, totals.shape)
    values, objective = _evaluate(curve, x, weights, totals, coefficients)
    for _ in range(_MOST_STEPS):
        misses = totals - (weights * values) @ x
        worst = np.abs(misses).max(axis=1) / np.maximum(np.abs(totals).max(axis=1), 1)
        solved[active[worst <= _TOLERANCE]] = coefficients[worst <= _TOLERANCE]
        going = (worst > _TOLERANCE) & np.isfinite(objective)
        if not going.any():
            break
        active, weights, totals = active[going], weights[going], totals[going]
        curvature = gram(x, weights * curve.slope(values[going]))
        ridge = _RIDGE * np.maximum(np.abs(curvature).max(axis=(1, 2), keepdims=True), 1)
        step = np.linalg.solve(curvature + ridge * np.eye(x.shape[1]), misses[going, :, None])
        coefficients, values, objective = _descend(
            curve, x, weights, totals, coefficients[going], step[..., 0], objective[going]
        )
    return solved


def _evaluate(
    curve: Curve, x: Array, weights: Array, totals: Array, coefficients: Array
) -> tuple[Array, Array]:
    """F in each row, and the objective."""
    u = np.where(weights == 0, 0.0, coefficients @ x.T)
    values = curve(u)
    area = np.einsum("ri,ri->r", weights, curve.integral(u, values))
    return values, area - np.einsum("rp,rp->r", totals, coefficients)


def _descend(
    curve: Curve, x: Array, weights: Array, totals: Array, start: Array, step: Array, before: Array
) -> tuple[Array, Array, Array]:
    """Halve each step until the objective does not rise. If it always does, it is left NaN."""
    coefficients, values = start.copy(), np.empty_like(weights)
    objective, trying = np.full(len(start), np.nan), np.arange(len(start))
    scale = 1 + np.abs(before) + np.abs(totals * start).sum(axis=1)
    for halvings in range(_MOST_HALVINGS):
        coefficients[trying] = start[trying] + step[trying] / 2.0**halvings
        values[trying], after = _evaluate(
            curve, x, weights[trying], totals[trying], coefficients[trying]
        )
        lower = after <= (before + _NOISE * scale)[trying]
        objective[trying[lower]], trying = after[lower], trying[~lower]
        if not len(trying):
            break
    return coefficients, values, objective

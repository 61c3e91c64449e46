"""Cox's partial likelihood.

At an event time, let S be the sum of weight times exp(eta) over the rows at risk, rho the share of
it that has the event, and W those rows' weight. The time adds -W (log S + g(rho)) to the
log-likelihood. Breslow's g is 0. Efron's, for d events, is the mean of log(1 - rho k / d) for k <
d.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from resample_accessor.kernels.arrays import Array, ranges
from resample_accessor.statistics.model_matrix import ModelMatrix
from resample_accessor.statistics.risk_sets import Partials, RiskSets

# Efron's mean over more tied events than this is taken in closed form.
_MANY_TIES = 64


class _Times(NamedTuple):
    """Some coefficients' sums at each time, as (segments, batch, times)."""

    risks: Array  # of the rows: weight times exp(eta)
    inverse: Array  # 1 / S, or 0 where no event has weight
    share: Array  # rho


class PartialLikelihood:
    """Cox's `Likelihood`."""

    def __init__(
        self, matrix: ModelMatrix, sets: RiskSets, weights: Array, events: Array, ties: Array | None
    ) -> None:
        self.matrix, self.sets, self.weights = matrix, sets, weights
        self.events, self.ties = events, ties  # each time's W and d

    @property
    def reach(self) -> Array:
        return self.matrix.reach

    def take(self, segments: Array | slice, replicates: Array | slice) -> PartialLikelihood:
        if isinstance(segments, slice) and isinstance(replicates, slice):
            return self
        return PartialLikelihood(
            self.matrix.take(segments),
            self.sets.take(segments),
            self.weights[segments][:, replicates],
            self.events[segments][:, replicates],
            None if self.ties is None else self.ties[segments][:, replicates],
        )

    def value(self, coefficients: Array) -> Array:
        at = self._times(coefficients)
        logs = np.log(np.abs(np.where(self.events == 0, 1.0, at.inverse)))
        logs -= self._efron(at.share, 0)
        value: Array = (self._observed * coefficients).sum(-1) + (self.events * logs).sum(-1)
        return value

    def score(self, coefficients: Array) -> Array:
        at = self._times(coefficients)
        expected = self._expected(at, self._efron(at.share, 1))
        score: Array = self._observed - self.matrix.project(expected)
        return score

    def curvature(self, coefficients: Array) -> tuple[Array, Array]:
        at = self._times(coefficients)
        slope = self._efron(at.share, 1)
        whole = self.matrix.gram(self._expected(at, slope))
        means, shifts = self._means(at)
        weighted = means * self.events[:, :, None]
        between = weighted @ means.swapaxes(2, 3)
        if self._efron.matters:
            cross = (weighted * slope[:, :, None]) @ shifts.swapaxes(2, 3)
            bend = (self.events * self._efron(at.share, 2))[:, :, None]
            between += cross + cross.swapaxes(2, 3) - (shifts * bend) @ shifts.swapaxes(2, 3)
        return whole - between, np.abs(np.diagonal(whole, axis1=2, axis2=3)).max(axis=-1)

    def partials(self, coefficients: Array) -> Partials:
        """The derivatives of each time's term in its sums."""
        _, inverse, share = self._times(coefficients)
        g, slope, bend = (self._efron(share, derivative) for derivative in range(3))
        by_r, by_e = -inverse * (1 - share * slope), -inverse * slope
        scale = self.events * inverse**2
        return Partials(
            w=np.log(np.where(self.events == 0, 1.0, inverse)) - g,
            r=self.events * by_r,
            e=self.events * by_e,
            wr=by_r,
            we=by_e,
            rr=scale * (1 - 2 * share * slope - share**2 * bend),
            re=scale * (slope + share * bend),
            ee=-scale * bend,
        )

    @cached_property
    def _efron(self) -> _Efron:
        return _Efron(np.zeros(self.events.shape) if self.ties is None else self.ties)

    @cached_property
    def _observed(self) -> Array:
        """The weighted sum of the terms over the events."""
        return self.matrix.project(self.weights * self.sets.events)

    def _times(self, coefficients: Array) -> _Times:
        risks = np.exp(self.matrix.predict(coefficients))
        risks *= self.weights
        at_risk, events = self.sets.sums(risks)
        inverse = 1 / np.where(self.events == 0, np.inf, at_risk)
        return _Times(risks, inverse, events * inverse)

    def _expected(self, at: _Times, slope: Array) -> Array:
        """Each row's weight times its cumulative hazard."""
        hazard = self.events * at.inverse
        own = hazard * slope
        return at.risks * self.sets.accumulate(hazard - own * at.share, own)

    def _means(self, at: _Times) -> tuple[Array, Array]:
        """The gradients of log S and of rho, as (segments, batch, p, times)."""
        x = self.matrix.dense
        shape = (*self.events.shape[:2], x.shape[1], -1)
        terms = (at.risks[:, :, None] * x[:, None]).reshape(len(x), -1, x.shape[2])
        means, events = (s.reshape(shape) * at.inverse[:, :, None] for s in self.sets.sums(terms))
        return means, events - at.share[:, :, None] * means


class _Efron:
    """Efron's g and its first two derivatives, for these numbers of tied events."""

    def __init__(self, ties: Array) -> None:
        ties = ties.ravel()
        self.few = np.flatnonzero((ties > 1) & (ties <= _MANY_TIES))
        self.many = np.flatnonzero(ties > _MANY_TIES)
        self.matters = bool(len(self.few) or len(self.many))
        self.few_ties, self.many_ties = ties[self.few], ties[self.many]
        # The term for k = 0 is 0.
        lengths = self.few_ties.astype(np.intp) - 1
        self.owner = np.repeat(np.arange(len(lengths)), lengths)
        self.fractions = ranges(np.ones_like(lengths), lengths) / self.few_ties[self.owner]

    def __call__(self, share: Array, derivative: int) -> Array:
        out, share_of = np.zeros(share.size), share.ravel()
        if len(self.few):
            left = 1 - share_of[self.few][self.owner] * self.fractions
            terms = -((self.fractions / left) ** derivative) if derivative else np.log(np.abs(left))
            out[self.few] = np.bincount(self.owner, terms) / self.few_ties
        if len(self.many):
            out[self.many] = _closed_form(share_of[self.many], self.many_ties, derivative)
        return out.reshape(share.shape)


def _closed_form(share: Array, d: Array, derivative: int) -> Array:
    """With a = d / rho, each 1 - rho k / d is (a - k) / a, whose product is a gamma ratio."""
    from scipy import special

    share = np.where(share == 0, 1.0, share)  # Such a time has no weight.
    a = d / share
    if derivative == 0:
        logs = special.gammaln(a + 1) - special.gammaln(a + 1 - d)
        return np.asarray(logs / d - np.log(np.abs(a)))
    first = (special.digamma(a + 1) - special.digamma(a + 1 - d)) / share
    if derivative == 1:
        return np.asarray((1 - first) / share)
    second = (special.polygamma(1, a + 1 - d) - special.polygamma(1, a + 1)) * a / share
    return np.asarray((2 * first - second - 1) / share**2)

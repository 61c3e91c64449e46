"""The one solver: damped Newton steps up a concave log-likelihood, for many fits at once."""

from __future__ import annotations

from typing import NamedTuple, Protocol, Self

import numpy as np

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.linear import SINGULAR, Inverse, invert, times

# The error that may be left, as the root mean square change in the rows' linear predictors.
TOLERANCE = 1e-11
_MOST_STEPS = 60
# A curvature is used again while each step is at most this share of the last.
_CONTRACTION = 0.02
# A step that moves no linear predictor further than this cannot lower the likelihood.
_SAFE = 1.0
# The share of its predicted gain that a longer step must achieve, and the likelihood's rounding.
_SUFFICIENT, _ROUNDING = 0.1, 1e-12
# Iteration mends rounding, so it can start from a worse condition than a direct solution.
_DOUBTFUL = 1e-9
# A score under this share of the largest curvature is no slope at all.
_LEVEL = 1e-9


class Likelihood(Protocol):
    """Log-likelihoods for (segments, batch) sets of weights, of (segments, batch, p) coefficients.

    Their third derivatives are about as large as their second, as with a log or logit link. So a
    curvature is out of date by about the distance that the linear predictors have moved.
    """

    @property
    def reach(self) -> Array:
        """(segments, 1): the most that a step of length 1 can move a linear predictor."""

    def value(self, coefficients: Array) -> Array:
        """The log-likelihood, less a constant."""

    def score(self, coefficients: Array) -> Array:
        """Its gradient."""

    def curvature(self, coefficients: Array) -> tuple[Array, Array]:
        """Its negative Hessian, and the size of the sums from which that was made."""

    def take(self, segments: Array | slice, replicates: Array | slice) -> Self:
        """Some of the fits."""


class Fit(NamedTuple):
    """Solutions, as (segments, batch, ...)."""

    solution: Array  # 0 where unbounded
    null: Array  # the projection on the directions that the rows leave open
    unbounded: Array  # the likelihood has no maximum, as under separation
    doubtful: Array  # the coordinates suit these weights badly

    @classmethod
    def blank(cls, segments: int, batch: int, p: int) -> Fit:
        """Fits to be filled in."""
        flags = (np.zeros((segments, batch), bool) for _ in range(2))
        return cls(np.zeros((segments, batch, p)), np.zeros((segments, batch, p, p)), *flags)


def maximize(likelihood: Likelihood, start: Array, polish: bool = False) -> Fit:
    """The maximum from (segments, batch, p) starts.

    Each fit begins with its own curvature, which shows what its weights leave undetermined. If the
    curvature later vanishes in another direction, the coefficients are running off to infinity.
    To `polish` is to take one step more than the tolerance asks, which leaves only rounding.
    """
    first = invert(*likelihood.curvature(start))
    shape = start.shape[:2]
    fit = Fit(start.copy(), first.null, np.ones(shape, bool), first.condition < _DOUBTFUL)
    climb = _Climb(likelihood, start.copy(), first, polish)
    for _ in range(_MOST_STEPS):
        settled = climb.advance()
        places = tuple(climb.places[:, settled])
        fit.solution[places], fit.unbounded[places] = climb.solution[settled], False
        if not climb.moving.any():
            break
        climb.narrow()
    # Without a curvature there is no fit at all, which `null` already says.
    fit.unbounded[first.condition == 0] = False
    fit.solution[fit.unbounded] = 0
    return fit


def _rectangle(wanted: Array) -> tuple[Array | slice, Array | slice]:
    """The segments and the replicates that have any of these fits; a slice where that is all."""
    segments, replicates = (
        slice(None) if each.all() else np.flatnonzero(each)
        for each in (wanted.any(axis=1), wanted.any(axis=0))
    )
    return segments, replicates


class _Climb:
    """The fits that are under way. Each takes the same steps, whatever others share its batch."""

    def __init__(self, likelihood: Likelihood, start: Array, first: Inverse, polish: bool) -> None:
        shape = start.shape[:2]
        self.likelihood, self.solution = likelihood, start
        self.places: Array = np.indices(shape)  # each fit's segment and replicate
        self.inverse, self.null = first.matrix, first.null
        self.moving, self.ready = np.ones(shape, bool), np.full(shape, not polish)
        self.last = np.full(shape, np.inf)  # the length of the last step
        self.drift = np.zeros(shape)  # the distance moved since the curvature was taken

    def advance(self) -> Array:
        """Take one step, and give the fits that it settles."""
        score = self.likelihood.score(self.solution)
        length = np.linalg.norm(times(self.inverse, score), axis=-1)
        stale = self.moving & (length > _CONTRACTION * self.last)
        if stale.any():
            self._refresh(stale, score[stale])
        step = times(self.inverse, score)
        length = np.linalg.norm(step, axis=-1)
        self.moving &= np.isfinite(length)
        step[~self.moving], length[~self.moving] = 0, 0
        share = self._damping(step, score, length * self.likelihood.reach)
        self.solution += share[..., None] * step
        self.last = share * length
        self.drift += self.last
        error = length * np.minimum(self.drift * self.likelihood.reach, 1)
        settled: Array = self.moving & self.ready & (error <= TOLERANCE)
        self.ready |= error <= TOLERANCE
        self.moving &= ~settled
        return settled

    def narrow(self) -> None:
        """Drop the segments and the replicates in which all fits have ended."""
        segments, replicates = _rectangle(self.moving)
        self.likelihood = self.likelihood.take(segments, replicates)
        self.places = self.places[:, segments][..., replicates]
        for name in "solution", "inverse", "null", "moving", "ready", "last", "drift":
            setattr(self, name, getattr(self, name)[segments][:, replicates])

    def _refresh(self, stale: Array, score: Array) -> None:
        segments, replicates = _rectangle(stale)
        some, wanted = self.likelihood.take(segments, replicates), stale[segments][:, replicates]
        curvature, scale = some.curvature(self.solution[segments][:, replicates])
        fresh, scale = invert(curvature[wanted], scale[wanted]), scale[wanted]
        flat = fresh.null - self.null[stale]
        flattened = np.trace(flat, axis1=1, axis2=2) > 0.5
        # Where it is flat but still slopes, a step went too far, and a long one must lead back.
        overshot = flattened & (np.linalg.norm(times(flat, score), axis=1) > _LEVEL * scale)
        fresh.matrix[overshot] += flat[overshot] / (SINGULAR * scale[overshot, None, None])
        self.inverse[stale], self.drift[stale] = fresh.matrix, 0
        self.moving[stale] = ~flattened | overshot

    def _damping(self, step: Array, score: Array, moves: Array) -> Array:
        """The share of each step to take: halved until it is safe, or gains enough."""
        share, gain = np.ones(moves.shape), (step * score).sum(axis=-1)
        # Negative weights can make the solution a saddle, which no search for a gain would find.
        risky = (moves > _SAFE) & (gain > 0)
        before = self._values(self.solution, risky)
        while risky.any():
            after = self._values(self.solution + share[..., None] * step, risky)
            risky &= ~(after - before >= _SUFFICIENT * share * gain - _ROUNDING * np.abs(before))
            share[risky] /= 2
            risky &= share * moves > _SAFE
        return share

    def _values(self, solution: Array, wanted: Array) -> Array:
        values = np.zeros(wanted.shape)
        if wanted.any():
            segments, replicates = _rectangle(wanted)
            some = self.likelihood.take(segments, replicates)
            found = some.value(solution[segments][:, replicates])
            values[wanted] = found[wanted[segments][:, replicates]]
        return values

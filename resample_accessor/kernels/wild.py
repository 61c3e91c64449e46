"""The wild cluster bootstrap-t from cluster sums, after Roodman and others (2019).

With the null imposed, residuals are linear in the gap between the estimate and the null. So five
numbers for each draw give its t under every null, and the interval costs little more than the test.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.generator import streams, uniforms

_ROOT_5 = math.sqrt(5)
# The values that multiply a cluster's residuals, and their chances if those are not equal.
LAWS: dict[str, tuple[list[float], list[float] | None]] = {
    "rademacher": ([-1.0, 1.0], None),
    "webb": ([sign * math.sqrt(square) for sign in (-1, 1) for square in (0.5, 1, 1.5)], None),
    "mammen": ([(1 - _ROOT_5) / 2, (1 + _ROOT_5) / 2], [0.5 + _ROOT_5 / 10, 0.5 - _ROOT_5 / 10]),
}
# A draw that treats all clusters alike repeats the observed t, but for rounding.
_TIED = 1e-9
# An end of the interval is sought this many doublings of the error away, and then so many halvings.
_DOUBLINGS, _HALVINGS = 24, 40


class Multipliers:
    """A value of the law for each draw and cluster; all combinations, if they are few enough."""

    def __init__(self, law: str, n_clusters: int, n_resamples: int, seed: int) -> None:
        values, chances = LAWS[law]
        self.values, self.n_clusters, self.seed = np.array(values), n_clusters, seed
        combinations = len(values) ** min(n_clusters, 64)
        self.exact = chances is None and combinations <= n_resamples
        self.size = combinations if self.exact else n_resamples
        self.steps = np.cumsum(chances or np.full(len(values), 1 / len(values)))[:-1]

    def at(self, positions: Array) -> Array:
        """(draws, clusters)."""
        base = len(self.values)
        if self.exact:
            return self.values.take(positions[:, None] // base ** np.arange(self.n_clusters) % base)
        noise = uniforms(streams(self.seed, positions), self.n_clusters)
        return np.asarray(self.values[sum((noise > step).view(np.uint8) for step in self.steps)])


class _Sums(NamedTuple):
    """Of one vector of residuals, by cluster: its pull on the estimate, and on each basis."""

    pull: Array
    along: list[Any]


class Coefficient:
    """One coefficient's cluster sums.

    `pulls` is each row's factor in the estimate, `bases` are blocks of orthonormal columns that
    span the model, and `clusters` is a sparse (clusters, rows) matrix of ones.
    """

    def __init__(self, pulls: Array, residuals: Array, bases: Sequence[Any], clusters: Any) -> None:
        def sums(values: Array) -> _Sums:
            weighted = clusters.multiply(values).tocsr()
            return _Sums(clusters @ (values * pulls), [weighted @ basis for basis in bases])

        self.fitted, self.own = sums(residuals), sums(pulls)
        self.length = float(pulls @ pulls)
        self.se = float(np.linalg.norm(self.fitted.pull))  # with no small-sample factor

    def draw(self, multipliers: Array) -> Array:
        """(5, draws): the numerator's two terms in the gap, then the squared error's three."""
        tops, scores = [], []
        for sums, scale in (self.fitted, 1.0), (self.own, 1 / self.length):
            score = multipliers * sums.pull
            tops.append(score.sum(axis=1) * scale)
            for along, own in zip(sums.along, self.own.along, strict=True):
                score -= multipliers @ along @ own.T
            scores.append(score * scale)
        pairs = (0, 0), (0, 1), (1, 1)
        return np.stack([*tops, *(np.einsum("rg,rg->r", scores[i], scores[j]) for i, j in pairs)])


class WildTest:
    """P values for any null, and the nulls that they do not reject."""

    def __init__(self, se: float, draws: Iterable[Array], exact: bool) -> None:
        self.se, self.terms, self.exact = se, np.concatenate(list(draws), axis=1), exact

    def pvalue(self, gap: float) -> float:
        """The share of draws with as large an absolute t, for a null that is `gap` below."""
        top, top_slope, square, cross, slope_square = self.terms
        variance = square + gap * (2 * cross + gap * slope_square)
        reached = (top + gap * top_slope) ** 2 >= (1 - _TIED) * (gap / self.se) ** 2 * variance
        extra = int(not self.exact)
        return float((np.count_nonzero(reached) + extra) / (len(reached) + extra))

    def reach(self, alpha: float, side: int) -> float:
        """How far from the estimate, on one side, the p value falls to alpha; perhaps never."""

        def rejects(distance: float) -> bool:
            return self.pvalue(-side * distance) <= alpha * (1 + _TIED)

        far = next(filter(rejects, self.se * 2.0 ** np.arange(_DOUBLINGS)), math.inf)
        near = far / 2 if far > self.se else 0.0
        for _ in range(_HALVINGS if math.isfinite(far) else 0):
            middle = (near + far) / 2
            near, far = (near, middle) if rejects(middle) else (middle, far)
        return float(far)

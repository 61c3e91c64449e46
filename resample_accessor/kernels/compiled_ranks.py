"""Numba's twins of `Ranking.ranks` and `Ranking.rank_sums`, for a job that `repays` them."""

from __future__ import annotations

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.compiled import _loop


@_loop
def _rank_segment(weights: Array, opens: Array, out: Array) -> None:
    running = below = 0.0
    for i in range(len(weights)):
        below = running if opens[i] else below
        out[i] = below
        running += weights[i]
    running = above = 0.0
    for i in range(len(weights) - 1, -1, -1):
        out[i] -= above
        running += weights[i]
        above = running if opens[i] else above


@_loop
def signed_ranks(weights: Array, opens: Array, bounds: Array, out: Array) -> None:
    """The weight below each entry's ties, less the weight above them."""
    for r in range(len(weights)):
        for s in range(len(bounds) - 1):
            part = slice(bounds[s], bounds[s + 1])
            _rank_segment(weights[r, part], opens[part], out[r, part])


@_loop
def _sum_segment(weights: Array, scores: Array, opens: Array) -> float:
    """One pass: each pair adds its weights' product times the upper score less the lower."""
    total = weight = scored = weight_below = scored_below = 0.0
    for i in range(len(weights)):
        if opens[i]:
            weight_below, scored_below = weight, scored
        total += weights[i] * (scores[i] * weight_below - scored_below)
        weight += weights[i]
        scored += weights[i] * scores[i]
    return total


@_loop
def rank_sums(weights: Array, scores: Array, opens: Array, bounds: Array, out: Array) -> None:
    """Each segment's sum of weight times score times signed rank."""
    for r in range(len(weights)):
        for s in range(len(bounds) - 1):
            part = slice(bounds[s], bounds[s + 1])
            out[r, s] = _sum_segment(weights[r, part], scores[part], opens[part])

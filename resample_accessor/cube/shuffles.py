"""Tests from a permutation plan's cube, whose replicates show the null and not the error."""

from __future__ import annotations

import numpy as np

from resample_accessor.cube import many
from resample_accessor.cube.percentiles import Percentile
from resample_accessor.cube.variance import Replicates
from resample_accessor.kernels.arrays import Array

# Standard scores are held in single precision, and those this near each other are ties.
_TIED = 1e-6


def test(replicates: Replicates, sides: list[int]) -> Array:
    """The estimate's standard score among the shuffles, no df, and the p value: (cells, 3)."""
    nothing = np.full(replicates.estimate.shape, np.nan)
    below, up_to = Percentile(replicates, nothing).ranks(np.zeros_like(nothing))
    # The observed data are one of the shuffles, unless all were made and they are there already.
    extra = int(replicates.recipe.random)
    tails = (np.stack([replicates.count - below, up_to]) + extra) / (replicates.count + extra)
    p = np.minimum(tails[sides].min(axis=0) * len(sides), 1)
    return replicates.finish(np.stack([scores(replicates)[:, 0], nothing, p], axis=-1))


def scores(replicates: Replicates) -> Array:
    """(cells, 1 + shuffles): the estimate, then each shuffle, as a standard score."""
    values = np.concatenate([np.zeros((1, *replicates.estimate.shape)), replicates.departures])
    pool, count = values[int(not replicates.recipe.random) :], replicates.count
    count = count + replicates.recipe.random
    values -= np.nansum(pool, axis=0) / count
    spread = np.sqrt(np.nansum(pool**2, axis=0) / count)
    # A cell that no shuffle moves, rounding apart, is never extreme.
    moves = spread > 16 * np.spacing(np.abs(replicates.estimate))
    return replicates.finish(np.where(moves, values / spread, 0.0).T)


def compact_scores(replicates: Replicates) -> Array:
    """The same in half the memory."""
    return scores(replicates).astype(np.float32)


def max_t(p: Array, scores: Array, sides: list[int], exact: bool) -> Array:
    """Westfall and Young's step-down p values, never below the cells' own. Overwrites `scores`."""
    if len(sides) == 2:
        np.abs(scores, out=scores)
    elif sides == [1]:
        np.negative(scores, out=scores)
    observed = scores[:, 0] - _TIED * (1 + np.abs(scores[:, 0].astype(float)))
    stepped = many.step_down(observed, lambda cells: scores[cells, 1:], scores.shape[1] - 1, exact)
    return np.asarray(np.maximum(stepped, p))

"""Fit a likelihood to the full sample once, and to each replicate from there."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from resample_accessor.kernels.arrays import Array, slices
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.totals import Memo
from resample_accessor.statistics.base import WORKSPACE, Sample
from resample_accessor.statistics.model_matrix import ModelMatrix
from resample_accessor.statistics.newton import Fit, Likelihood, maximize
from resample_accessor.statistics.segments import Block

# Stands for each value of a fit that has no maximum, until the cause has been reported.
UNBOUNDED = np.inf
# With this many units, most replicates that differ by one unit need no pass over the rows.
MANY_UNITS = 1000
# Under this many rows, fitting every replicate costs less than preparing a shortcut.
_FEW_ROWS = 200
# The entries of an array of rows by fits that stays in cache.
CACHED = 2**17
# The arrays of terms by terms that one fit holds.
SQUARES = 6


class Anchor(NamedTuple):
    """The fit to the first replicate that is asked for, which the engine makes the full sample.

    A sample cannot tell its own full weights: they may be supplied, or calibrated.
    """

    fit: Fit
    weights: Array  # (segments, 1, rows)
    batch: Batch


class Refitter(ABC):
    """A block's fits under one run of replicates."""

    workspace = 8 * WORKSPACE  # the rows of all the replicates that are fitted together

    def __init__(self, block: Block, sample: Sample, matrix: ModelMatrix) -> None:
        self.block, self.sample, self.matrix, self.memo = block, sample, matrix, Memo()

    @abstractmethod
    def likelihood(self, batch: Batch, segments: Array | slice = slice(None)) -> Likelihood:
        """The likelihood of these replicates."""

    def first_guess(self) -> Array:
        """Coefficients from which to start without the full sample's: (segments, 1, p)."""
        return np.zeros((len(self.block.segments), 1, self.matrix.n_terms))

    def shortcut(self, batch: Batch, anchor: Anchor) -> tuple[Array, Array] | None:
        """Starts for replicates near the full sample, and which are already solutions."""
        return None

    @property
    def stays_near(self) -> bool:
        """Whether replicates differ little from the full sample, and have rows enough to save."""
        return self.sample.local and self.sample.n_units > 1 and self.sample.n_rows >= _FEW_ROWS

    @property
    def footprint(self) -> int:
        """The numbers held for each replicate."""
        few_rows = self.sample.local and self.sample.n_units >= MANY_UNITS
        return self.square + (0 if few_rows else 3 * self.block.rows.size)

    @property
    def square(self) -> int:
        """The numbers that a replicate's curvatures and their inverses take."""
        return SQUARES * len(self.block.segments) * self.matrix.n_terms**2

    def anchor(self, batch: Batch) -> Anchor:
        """The block's anchor, made from this batch if it is the first."""

        def fit_first() -> Anchor:
            first = batch.select(np.arange(1))
            # An estimate of bias adds up the estimate's own error, once for every replicate.
            fit = maximize(self.likelihood(first), self.first_guess(), polish=True)
            return Anchor(fit, self.block.weights(self.sample, first), batch)

        return self.block.memo("anchor", fit_first)

    def fit(self, batch: Batch) -> Fit:
        """Every replicate's fit."""
        anchor = self.anchor(batch)
        full = anchor.fit
        if anchor.batch is batch and len(batch) == 1:
            return full
        fit = Fit.blank(len(full.solution), len(batch), self.matrix.n_terms)
        fit.solution[:], fit.null[:] = full.solution, full.null
        # Without an estimate the replicates are of no use, and they are the slowest to fit.
        hopeless = full.unbounded & ~full.doubtful
        fit.unbounded[:] = hopeless
        wanted = ~fit.unbounded
        if self.stays_near and (near := self.shortcut(batch, anchor)):
            fit.solution[:] = near[0]
            wanted &= ~near[1] | full.doubtful
        replicates = np.flatnonzero(wanted.any(axis=0))
        for part in slices(len(replicates), self.workspace // self.block.rows.size):
            self._refit(batch, replicates[part], wanted[:, replicates[part]], fit)
        # A start far from a replicate's own solution can pass for separation.
        fit.doubtful[:] |= fit.unbounded & ~hopeless
        return fit

    def _refit(self, batch: Batch, replicates: Array, wanted: Array, fit: Fit) -> None:
        """Fill in the wanted fits of some replicates, a few segments at a time."""
        batch, all_segments = batch.select(replicates), np.flatnonzero(wanted.any(axis=1))
        size = len(replicates) * self.block.rows.shape[1]
        for part in slices(len(all_segments), CACHED // size):
            segments = all_segments[part]
            # A slice spares a copy of the model matrix.
            chosen = slice(segments[0], segments[0] + 1) if len(segments) == 1 else segments
            found = maximize(self.likelihood(batch, chosen), fit.solution[chosen][:, replicates])
            segment, position = np.nonzero(wanted[segments])
            for whole, some in zip(fit, found, strict=True):
                whole[segments[segment], replicates[position]] = some[segment, position]

"""Weights adjusted to known totals, afresh in every replicate.

Each replicate's few adjustment parameters are solved for once and kept; its row weights are rebuilt
from them a batch at a time.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from resample_accessor.diagnostics.replicates import totals_not_met
from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array, compact, group_sum, offsets, slices
from resample_accessor.kernels.batches import Batch, Dense
from resample_accessor.kernels.linear import gram, solve, whitening
from resample_accessor.kernels.totals import Totals
from resample_accessor.options import current
from resample_accessor.plans.base import Plan, Replicator


class Adjustment(ABC):
    """A way to make weights meet known totals."""

    n_parameters: int
    failure: str  # why parameters may be NaN, and what to do about it

    @abstractmethod
    def solve(self, replicator: Replicator, batches: Sequence[Array]) -> Array:
        """The parameters of the replicates in these batches; NaN where the totals cannot be met."""

    @abstractmethod
    def multipliers(self, parameters: Array) -> Array:
        """What each row's weight is multiplied by: (batch, rows)."""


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
        self.failure = f"a level of {listing(m.name for m in margins)} is empty" + (
            ". Merge its small levels"
            if len(margins) == 1
            else f", or raking did not converge in {max_iterations} iterations. Merge small "
            "levels, or raise max_iterations"
        )

    def solve(self, replicator: Replicator, batches: Sequence[Array]) -> Array:
        weights = np.ones(len(self.cell)) if replicator.weights is None else replicator.weights
        totals = Totals.of_rows(
            weights[:, None], replicator.unit, replicator.n_units, self.cell, self.n_cells
        )
        return np.concatenate(
            [self._fit(replicator.batch(b).sums(totals)[..., 0].T).T for b in batches]
        )

    def _fit(self, table: Array) -> Array:
        """Multipliers for each level, from a (cells, batch) table of weights."""
        parameters = np.ones((self.n_parameters, table.shape[1]))
        moving = np.ones(table.shape[1], bool)
        for _ in range(self.max_iterations + 1):
            change = np.zeros(table.shape[1])
            for levels, targets, start in zip(self.levels, self.targets, self.bounds, strict=False):
                sums = group_sum(table, levels, len(targets))
                step = targets[:, None] / np.where(sums > 0, sums, np.nan)
                step[targets == 0] = 0
                step[:, ~moving] = 1
                table = table * step[levels]
                parameters[start : start + len(targets)] *= step
                change = np.maximum(change, np.abs(step[targets > 0] - 1).max(axis=0))
            moving &= change > self.tolerance
            if not moving.any():
                break
        parameters[:, moving | np.isnan(parameters).any(axis=0)] = np.nan
        return parameters

    def multipliers(self, parameters: Array) -> Array:
        by_cell: Array = parameters[:, self.levels + self.bounds[:-1, None]].prod(axis=1)
        return by_cell.take(self.cell, axis=1)


class Linear(Adjustment):
    """The regression (GREG) adjustment: weights times 1 + x'lambda."""

    failure = "the terms are collinear or one of them is empty. Use fewer terms"

    def __init__(self, x: Array, totals: Array) -> None:
        basis = whitening(x)
        self.x, self.totals, self.n_parameters = x @ basis, totals @ basis, x.shape[1]

    def solve(self, replicator: Replicator, batches: Sequence[Array]) -> Array:
        each = (replicator.row_weights(positions) for positions in batches)
        return np.concatenate([solve(gram(self.x, w), self.totals - w @ self.x)[0] for w in each])

    def multipliers(self, parameters: Array) -> Array:
        multipliers: Array = 1 + parameters @ self.x.T
        return multipliers


class _Calibrated(Replicator):
    def __init__(self, replicator: Replicator, adjustment: Adjustment) -> None:
        super().__init__(replicator.layout, replicator.size)
        self.replicator, self.adjustment, self.local = replicator, adjustment, replicator.local
        self.unit, self.n_units, self.weights = None, replicator.layout.n_rows, replicator.weights
        size = 8.0 * replicator.size * adjustment.n_parameters
        current().refuse_over(size, "The adjustments of all replicates", "Use fewer replicates")
        step = min(2**23, current().max_memory // 8) // (8 * self.n_units)
        batches = [np.arange(part.start, part.stop) for part in slices(replicator.size, step)]
        with np.errstate(invalid="ignore", over="ignore"):
            self.parameters = adjustment.solve(replicator, batches) if batches else np.empty((0, 1))
        self.failures = int(np.isnan(self.parameters).any(axis=1).sum())

    def batch(self, positions: Array) -> Batch:
        factors = self.replicator.batch(positions).at(
            self.replicator.units_of(np.arange(self.n_units))
        )
        factors *= self.adjustment.multipliers(self.parameters[positions])
        return Dense(factors, self.size, signed=True)

    def uncalibrated(self) -> Replicator:
        return self.replicator.uncalibrated()

    def coords(self) -> dict[str, Array]:
        return self.replicator.coords()


def calibrated(plan: Plan, adjustment: Adjustment) -> Plan:
    """The plan with the adjustment made in the full sample and in every replicate."""
    replicators = plan.replicators
    estimate = _Calibrated(replicators.pop("estimate"), adjustment)
    if estimate.failures:
        raise ResampleError(f"The totals cannot be met in the full sample: {adjustment.failure}.")
    adjusted = {
        role: _Calibrated(replicator, adjustment) for role, replicator in replicators.items()
    }
    failures = sum(replicator.failures for replicator in adjusted.values())
    totals_not_met(failures, plan.size - 1, adjustment.failure)
    replicates = adjusted.pop("replicate")
    return replace(plan, estimate=estimate, replicates=replicates, helpers=adjusted, is_rows=False)

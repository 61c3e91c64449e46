"""A plan whose weights are adjusted afresh in every replicate.

Each replicate's few parameters are solved for once and kept. Its sums are the unadjusted plan's
sums in each cell, times the cells' multipliers, so a jackknife of rows stays linear in the rows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from resample_accessor.diagnostics.weighting import adjustment_failed
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array, compact, group_sum, offsets, slices
from resample_accessor.kernels.batches import Batch, Dense
from resample_accessor.kernels.totals import Totals
from resample_accessor.options import current
from resample_accessor.plans.base import Plan, Replicator
from resample_accessor.plans.calibration import Adjustment, Linear

# Numbers in one temporary array for some replicates; and in a table that all replicates share.
_WORKSPACE, _LARGEST_TABLE = 2**19, 2**25
# Sums by cell pay once there are this many times as many pieces as cells.
_GAIN = 4


class _Reweighted(Replicator):
    """Another replicator's replicates, with other weights."""

    def __init__(self, inner: Replicator) -> None:
        super().__init__(inner.layout, inner.size)
        self.inner, self.local = inner, inner.local
        self.unit, self.n_units, self.weights = inner.unit, inner.n_units, inner.weights

    def weightless(self) -> Array | None:
        own, before = super().weightless(), self.inner.weightless()
        return before if own is None else own if before is None else own | before

    def uncalibrated(self) -> Replicator:
        return self.inner.uncalibrated()

    def coords(self) -> dict[str, Array]:
        return self.inner.coords()


class _Rescaled(_Reweighted):
    """Each row's weight times a ratio that is the same in every replicate."""

    def __init__(self, inner: Replicator, ratios: Array) -> None:
        super().__init__(inner)
        self.weights = _times(inner.weights, ratios)

    @property
    def footprint(self) -> int:
        return self.inner.footprint

    def batch(self, positions: Array) -> Batch:
        return self.inner.batch(positions)


class _Adjusted(_Reweighted):
    """Its units are the rows that share both an inner unit and a cell."""

    def __init__(self, inner: Replicator, adjustment: Adjustment, start: Array) -> None:
        super().__init__(inner)
        self.adjustment, n_cells = adjustment, adjustment.n_cells
        if inner.unit is None:
            self.inner_unit, self.cell = np.arange(inner.n_units), adjustment.cell
        else:
            codes = inner.unit * n_cells + adjustment.cell
            pieces, self.unit = compact(codes, inner.n_units * n_cells)
            (self.inner_unit, self.cell), self.n_units = np.divmod(pieces, n_cells), len(pieces)
        size = 8.0 * inner.size * adjustment.n_parameters
        current().refuse_over(size, "The adjustments of all replicates", "Use fewer replicates")
        with np.errstate(all="ignore"):
            self.parameters = self._solve(start)
        self.failures = int(np.isnan(self.parameters).any(axis=1).sum())
        if adjustment.kept is not None and not adjustment.kept.all():
            kept = adjustment.kept[adjustment.cell]
            self.weights = _times(inner.weights, kept)
            self.layout = replace(inner.layout, weights=_times(inner.layout.weights, kept))

    @property
    def footprint(self) -> int:
        return self.inner.footprint + 8 * self.adjustment.n_parameters

    def batch(self, positions: Array) -> Batch:
        return _AdjustedBatch(self, self.inner.batch(positions), self.parameters[positions])

    def _solve(self, start: Array) -> Array:
        fit, width = self._fitting(start)
        parameters = np.empty((self.size, self.adjustment.n_parameters))
        for part in slices(self.size, _room() // max(width, self.inner.footprint // 8)):
            parameters[part] = fit(self.inner.batch(np.arange(part.start, part.stop)))
        return parameters

    def _fitting(self, start: Array) -> tuple[Callable[[Batch], Array], int]:
        """The function from an inner batch to parameters, and the numbers it holds for each."""
        adjustment, inner, n_cells = self.adjustment, self.inner, self.adjustment.n_cells
        weights = (
            np.ones((len(adjustment.cell), 1)) if self.weights is None else self.weights[:, None]
        )
        own = weights if self.unit is None else group_sum(weights, self.unit, self.n_units)
        square = adjustment.n_parameters**2
        if self.cells_pay(n_cells, self.n_units, 1):
            totals = Totals.of_rows(weights, inner.unit, inner.n_units, adjustment.cell, n_cells)
            return lambda batch: adjustment.fit(batch.sums(totals)[..., 0], start), n_cells
        if isinstance(adjustment, Linear) and self.terms_pay(self.n_units * square // 2):
            products = adjustment.products()[self.cell] * own
            totals = Totals.of_rows(products, self.inner_unit, inner.n_units, None, 1)
            return lambda batch: adjustment.fit_sums(batch.sums(totals)[:, 0]), square
        in_order = np.array_equal(self.cell, np.arange(n_cells))

        def fit(batch: Batch) -> Array:
            table = batch.at(self.inner_unit) * own.T
            return adjustment.fit(
                table if in_order else group_sum(table.T, self.cell, n_cells).T, start
            )

        return fit, max(self.n_units, n_cells)

    def cells_pay(self, n_cells: int, n_pieces: int, width: int) -> bool:
        """Whether sums of this many terms are better taken in each cell than in each piece."""
        by_stratum = len(self.layout.sizes) * n_cells * width * self.local
        return _GAIN * n_cells <= n_pieces and _fits(by_stratum)

    def terms_pay(self, numbers: int) -> bool:
        """Whether a linear adjustment is better taken term by term, in a table of this size."""
        many = self.size > _GAIN * self.adjustment.n_parameters
        return self.local and many and _fits(numbers)


@dataclass(frozen=True)
class _AdjustedBatch(Batch):
    replicator: _Adjusted
    inner: Batch
    parameters: Array

    def __len__(self) -> int:
        return len(self.parameters)

    def select(self, replicates: Array) -> _AdjustedBatch:
        return replace(
            self, inner=self.inner.select(replicates), parameters=self.parameters[replicates]
        )

    def counts(self) -> Batch:
        return Dense(self.inner.counts().at(self.replicator.inner_unit), self.replicator.size)

    def multipliers(self) -> Array:
        return self.replicator.adjustment.multipliers(self.parameters)

    def at(self, units: Array) -> Array:
        factors, cells = (
            self.inner.at(self.replicator.inner_unit[units]),
            self.replicator.cell[units],
        )
        for part in slices(len(self), _room() // self.replicator.adjustment.n_cells):
            factors[part] *= self.replicator.adjustment.multipliers(self.parameters[part]).take(
                cells, axis=1
            )
        return factors

    def sums(self, totals: Totals) -> Array:
        summing, width = totals.memo("adjusted", lambda: _summing(self.replicator, totals))
        return self._in_parts(partial(summing, totals), width)

    def negative_mass(self) -> Array | None:
        lowest = self._in_parts(
            lambda batch: batch.multipliers().min(axis=1), self.replicator.adjustment.n_cells
        )
        if not (lowest < 0).any() and self.inner.negative_mass() is None:
            return None
        units = self.replicator.units_of(np.arange(self.replicator.layout.n_rows))
        return self._in_parts(lambda batch: -np.fmin(batch.at(units), 0).sum(axis=1), len(units))

    def _in_parts(self, work: Callable[[_AdjustedBatch], Array], width: int) -> Array:
        """The work on a few replicates at a time, given the numbers that it holds for each."""
        parts = slices(len(self), _room() // width)
        if len(parts) == 1:
            return work(self)
        return np.concatenate([work(self.select(np.arange(p.start, p.stop))) for p in parts])


Summing = Callable[[Totals, _AdjustedBatch], Array]


def _summing(replicator: _Adjusted, totals: Totals) -> tuple[Summing, int]:
    """The cheapest way to these totals' sums, and the numbers that it holds for each replicate."""
    adjustment, n_cells, n_units = (
        replicator.adjustment,
        replicator.adjustment.n_cells,
        replicator.inner.n_units,
    )
    own = slice(None) if totals.unit is None else totals.unit
    unit, cell = replicator.inner_unit[own], replicator.cell[own]
    codes = cell if totals.group is None else totals.group * n_cells + cell
    pairs, pair = compact(codes, totals.n_groups * n_cells)
    if replicator.cells_pay(len(pairs), len(cell), totals.width):
        by_pair = Totals.of_rows(totals.values, unit, n_units, pair, len(pairs))
        width = max(len(pairs) * totals.width, n_cells)
        return partial(_by_cell, by_pair, *np.divmod(pairs, n_cells)), width
    size = totals.values.size * adjustment.n_parameters
    if isinstance(adjustment, Linear) and replicator.terms_pay(size):
        each = [totals.values, *(totals.values * x[cell, None] for x in adjustment.x.T)]
        terms = [Totals.of_rows(v, unit, n_units, totals.group, totals.n_groups) for v in each]
        return partial(_by_term, terms), totals.n_groups * totals.width
    # A matrix product needs more replicates at once than the workspace would allow.
    return _by_unit, replicator.n_units // _GAIN + 1


def _by_cell(
    by_pair: Totals, group: Array, cell: Array, totals: Totals, batch: _AdjustedBatch
) -> Array:
    """From the sums in each pair of a group and a cell, which come group by group."""
    weighted = batch.inner.sums(by_pair) * batch.multipliers()[:, cell, None]
    sizes = np.bincount(group, minlength=totals.n_groups)
    sums = np.zeros((len(batch), totals.n_groups, totals.width))
    sums[:, sizes > 0] = np.add.reduceat(weighted, offsets(sizes)[:-1][sizes > 0], axis=1)
    return sums


def _by_term(terms: list[Totals], totals: Totals, batch: _AdjustedBatch) -> Array:
    """The sum of w (1 + x'lambda) y is that of w y, and lambda times those of w x y."""
    sums = batch.inner.sums(terms[0])
    for coefficients, term in zip(batch.parameters.T, terms[1:], strict=True):
        sums = sums + coefficients[:, None, None] * batch.inner.sums(term)
    return sums


def _by_unit(totals: Totals, batch: _AdjustedBatch) -> Array:
    return totals.weigh(batch.at(np.arange(totals.n_units)), batch.replicator.size)


def _room() -> int:
    """The numbers in a temporary array. Each thread holds several."""
    return min(_WORKSPACE, current().max_memory // 512)


def _fits(numbers: int) -> bool:
    """Whether a table that all replicates share, and its few copies, are small enough."""
    return numbers <= min(_LARGEST_TABLE, current().max_memory // 128)


def _times(weights: Array | None, factors: Array) -> Array:
    return factors.astype(float) if weights is None else weights * factors


def _with_replicators(plan: Plan, replicators: dict[str, Replicator]) -> Plan:
    estimate, replicates = replicators.pop("estimate"), replicators.pop("replicate")
    return replace(
        plan,
        estimate=estimate,
        replicates=replicates,
        helpers=replicators,
        is_rows=False,
        draws_rows=False,
    )


def adjusted(plan: Plan, adjustment: Adjustment) -> Plan:
    """The plan with the adjustment made in the full sample and in every replicate."""
    others = plan.replicators
    estimate = _Adjusted(others.pop("estimate"), adjustment, np.zeros(adjustment.n_parameters))
    if estimate.failures:
        raise ResampleError(f"{adjustment.aim} in the full sample: {adjustment.failure}.")
    rest = {role: _Adjusted(r, adjustment, estimate.parameters[0]) for role, r in others.items()}
    failures = sum(replicator.failures for replicator in rest.values())
    adjustment_failed(adjustment.aim, failures, plan.size - 1, adjustment.failure)
    return _with_replicators(plan, {"estimate": estimate, **rest})


def rescaled(plan: Plan, ratios: Array) -> Plan:
    """The plan with each row's weight times its ratio, in the full sample and every replicate."""
    plan.replicates.batch(np.arange(min(plan.replicates.size, 1)))  # A simulation refuses.
    return _with_replicators(
        plan, {role: _Rescaled(each, ratios) for role, each in plan.replicators.items()}
    )

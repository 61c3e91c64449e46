"""Jackknives for series: delete a moving block, or a cycle between crossings of a threshold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from resample_accessor.errors import ResampleError, check_count
from resample_accessor.kernels.arrays import Array, group_sum, offsets, ranges, sum_of_others
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.totals import Totals
from resample_accessor.plans.base import Plan, Replicator
from resample_accessor.plans.blocks import by_unit, check_length
from resample_accessor.plans.jackknife import deletion_center, deletion_plan, deletions
from resample_accessor.plans.joining import Blocks, join_units
from resample_accessor.plans.layout import Layout

# The automatic length minimises the squared error of the variance. By simulation, an interval
# covers best with blocks this many times as long.
_LONGER = 4


class _MovingBlocks(Replicator):
    local = True
    footprint = 64

    def __init__(self, layout: Layout, length: int) -> None:
        self.length = length
        self.first = ranges(layout.starts[:-1], (layout.sizes - length + 1) * layout.varying)
        super().__init__(layout, len(self.first))

    def batch(self, positions: Array) -> Batch:
        first = self.first[positions]
        sizes = self.layout.sizes[self.layout.stratum[first]]
        return _Gaps(self.layout, self.length, first, sizes / (sizes - self.length))

    def coords(self) -> dict[str, Array]:
        layout, labels = self.layout, self.layout.unit_labels()
        coords = {
            "omitted": labels[self.first],
            "omitted_last": labels[self.first + self.length - 1],
        }
        if "strata" in layout.features:
            coords["omitted_stratum"] = layout.stratum_labels[layout.stratum[self.first]]
        return coords


@dataclass(frozen=True)
class _Gaps(Batch):
    layout: Layout
    length: int
    first: Array
    rest: Array

    def __len__(self) -> int:
        return len(self.first)

    def sums(self, totals: Totals) -> Array:
        outside, inside = totals.memo("remainders", lambda: self._remainders(totals))
        sums: Array = (
            outside[self.layout.stratum[self.first]] + self.rest[:, None] * inside[self.first]
        )
        return sums.reshape(len(self), totals.n_groups, -1)

    def _remainders(self, totals: Totals) -> tuple[Array, Array]:
        """The sums of the other strata, and of a stratum without the block from each unit on."""
        layout, length = self.layout, self.length
        table = totals.table().reshape(totals.n_units, -1)
        inside = np.zeros_like(table)
        for h in np.flatnonzero(layout.varying):
            start, stop = layout.starts[h : h + 2]
            inside[start + 1 : stop - length + 1] = np.cumsum(table[start : stop - length], axis=0)
            inside[start : stop - length] += np.cumsum(table[start + length : stop][::-1], axis=0)[
                ::-1
            ]
        strata = group_sum(table, layout.stratum, len(layout.sizes))
        return sum_of_others(strata, np.array([len(strata)])), inside

    def at(self, units: Array) -> Array:
        each = (slice(None),) + (None,) * units.ndim
        stratum, first = self.layout.stratum, self.first[each]
        factors = np.where(stratum[units] == stratum[first], self.rest[each], 1.0)
        return np.where((first <= units) & (units < first + self.length), 0.0, factors)

    def select(self, replicates: Array) -> Batch:
        return replace(self, first=self.first[replicates], rest=self.rest[replicates])

    def counts(self) -> Batch:
        return replace(self, rest=np.ones(len(self)))


def long_length(layout: Layout, automatic: float) -> int:
    """A length that suits an interval: less bias, for a rougher variance that t allows for."""
    third = (layout.sizes[layout.varying] // 3).min(initial=layout.n_units)
    return max(1, int(min(_LONGER * automatic, third)))


def moving_block_jackknife(layout: Layout, length: float) -> Plan:
    """Kuensch's (1989) jackknife, with no taper."""
    length = check_count("length", length, 1)
    df = check_length(layout, length)
    replicator = _MovingBlocks(layout, length)
    n = layout.sizes[layout.stratum[replicator.first]].astype(float)
    coefficients = layout.inflation * (n - length) ** 2 / (n * length * (n - length + 1))
    center = deletion_center(layout)
    return Plan(
        "moving_block_jackknife",
        {"length": length},
        replicator,
        coefficients=coefficients,
        df=df,
        center=center,
        is_rows=True,
    )


def number_cycles(layout: Layout, series: Array, threshold: float | None) -> Array:
    """Each unit's cycle, from 0 in each stratum. A cycle is a run on each side of the threshold."""
    stratum, first = layout.stratum, layout.starts[:-1]
    values = by_unit(layout, series[:, None])[:, 0]
    present = ~np.isnan(values)
    level = np.full(len(first), threshold, float)
    if threshold is None:
        level = np.bincount(stratum, np.nan_to_num(values)) / np.maximum(
            np.bincount(stratum, present), 1
        )
    known = np.flatnonzero(present)
    above, owner = values[known] > level[stratum[known]], stratum[known]
    crossed = np.zeros(layout.n_units, np.intp)
    crossed[known[1:]] = (above[1:] != above[:-1]) & (owner[1:] == owner[:-1])
    crossings = np.cumsum(crossed)
    cycles: Array = (crossings - crossings[first][stratum]) // 2
    return cycles


def chunks_of_cycles(layout: Layout, cycle: Array, length: float) -> Blocks:
    """Blocks of `length` cycles each."""
    within = cycle // check_count("length", length, 1)
    counts = within[layout.starts[1:] - 1] + 1
    if (few := layout.varying & (counts < 2)).any():
        raise ResampleError(
            f"The series crosses its threshold too seldom in {layout.name_strata(few)} to give two "
            "blocks of cycles. Remove any trend, or choose another threshold or a smaller length."
        )
    block = offsets(counts)[layout.stratum] + within
    return join_units(layout, block, counts, np.arange(layout.n_units))


def threshold_jackknife(cycles: Blocks, options: dict[str, object]) -> Plan:
    """Delete one block of cycles at a time."""
    singles = deletions(cycles)
    # Long cycles also swing further, so the variance is that of a cluster jackknife. The formula
    # for unequal blocks assumes that a block's mean steadies as it grows, and would be too low.
    layout = cycles.layout
    singles.blocks = replace(cycles, shares=1 / layout.sizes[layout.stratum])
    return deletion_plan("threshold_jackknife", options, singles)

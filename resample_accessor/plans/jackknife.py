"""Jackknives: change one unit's weight at a time, and make up for it within its stratum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from resample_accessor.errors import ResampleError, check_count
from resample_accessor.kernels.arrays import Array, group_sum, offsets, ranges, sum_of_others
from resample_accessor.kernels.batches import Batch, Dense
from resample_accessor.kernels.changes import Changes, OneUnitChanged, Patched
from resample_accessor.kernels.totals import NARROW, Totals
from resample_accessor.plans.base import Plan, Replicator, refuse_too_many
from resample_accessor.plans.composite import Sequential
from resample_accessor.plans.joining import Blocks, contiguous_blocks, random_blocks, single_units
from resample_accessor.plans.layout import Layout, Stage

# BCa's acceleration comes from an exact jackknife up to this many units, then from random groups.
_MOST_EXACT = 10_000
# The infinitesimal jackknife moves a unit's weight by about this share of itself. The error of the
# derivative is of the order of its square; a smaller step would lose the bias estimate to rounding.
_STEP = 0.01
# Of identical units, as many are nudged together as make up this share of their stratum.
_SHARE_MOVED = 1e-4


class OneAtATime(Replicator):
    """In each replicate one unit has the factor `own`, and the rest of its stratum `rest`."""

    local = True
    footprint = 64

    def __init__(
        self, blocks: Blocks, units: Array, own: Array, rest: Array, deletes: bool = False
    ) -> None:
        super().__init__(blocks.layout, len(units))
        self.blocks, self.units, self.own, self.rest = blocks, units, own, rest
        self.deletes = deletes  # or only changes the unit's weight
        self.reach: Array | None = None  # as a Stage has it, where this is one of several

    def batch(self, positions: Array) -> Batch:
        return _Changes(self.layout, self.deletes, self.units, self.own, self.rest).select(
            positions
        )

    def coords(self) -> dict[str, Array]:
        layout, units = self.layout, self.units
        coords = {
            "omitted": layout.unit_labels()[units],
            "omitted_share": self.blocks.shares[units],
        }
        if self.blocks.last_labels is not None:
            coords["omitted_last"] = self.blocks.last_labels[units]
        if "strata" in layout.features:
            coords["omitted_stratum"] = layout.stratum_labels[layout.stratum[units]]
        if "fpc" in layout.features:
            fractions = layout.fractions
            # The one fraction that would shrink the variance as all the stages together do.
            fractions = fractions if self.reach is None else 1 - self.reach * (1 - fractions)
            coords["omitted_fpc"] = fractions[layout.stratum[units]]
        if layout.copies is not None:
            coords["omitted_count"] = layout.copies[units]
        return coords


def _varying_units(layout: Layout) -> tuple[Array, Array]:
    """The units that add variance, and how many identical ones each stands for."""
    varying = layout.varying[layout.stratum]
    if layout.copies is None:
        return np.flatnonzero(varying), np.broadcast_to(1.0, int(varying.sum()))
    units = np.flatnonzero(varying & (layout.copies > 0))
    return units, layout.copies[units].astype(float)


def deletions(blocks: Blocks) -> OneAtATime:
    """Delete each block of each stratum that adds variance; of identical units, one copy."""
    units, copies = _varying_units(blocks.layout)
    rest = 1 / (1 - blocks.shares[units])
    return OneAtATime(blocks, units, rest * (1 - 1 / copies), rest, deletes=True)


@dataclass(frozen=True)
class _Changes(OneUnitChanged):
    layout: Layout
    deletes: bool
    units: Array
    own: Array
    rest: Array

    def __len__(self) -> int:
        return len(self.units)

    def changes(self) -> Changes:
        return Changes(self.layout.stratum, self.units, self.own, self.rest)

    def sums(self, totals: Totals) -> Array:
        parts = totals.memo("remainders", lambda: _Remainders(totals, self.layout))
        stratum = self.layout.stratum[self.units]
        if parts.by_unit is None:
            # Term by term, as the totals are stored: NumPy is slow along a short last axis.
            changed: Array = self.rest * parts.others.T.take(self.units, axis=1)
            if self.own.any():
                changed += self.own * totals.values.T.take(self.units, axis=1)
            changed += parts.outside[:, 0].T.take(stratum, axis=1)
            return changed.T[:, None]
        short = self.patched(totals)
        return short.fill(short.bases, short.patches)

    def patched(self, totals: Totals) -> Patched:
        parts = totals.memo("remainders", lambda: _Remainders(totals, self.layout))
        assert parts.by_unit is not None
        stratum = self.layout.stratum[self.units]
        # Two real numbers as one complex number, which np.unique can sort.
        _, first, base = np.unique(stratum + 1j * self.rest, return_index=True, return_inverse=True)
        bases = (
            parts.outside[stratum[first]]
            + self.rest[first, None, None] * parts.inside[stratum[first]]
        )
        counts = parts.bounds[self.units + 1] - parts.bounds[self.units]
        piece = parts.by_unit[ranges(parts.bounds[self.units], counts)]
        r, group = np.repeat(np.arange(len(self)), counts), parts.group[piece]
        changed = (
            self.rest[r, None] * parts.others[piece] + self.own[r, None] * totals.values[piece]
        )
        return Patched(bases, base, r, group, parts.outside[stratum[r], group] + changed)

    def at(self, units: Array) -> Array:
        each = (slice(None),) + (None,) * units.ndim
        stratum = self.layout.stratum
        factors = np.where(stratum[units] == stratum[self.units][each], self.rest[each], 1.0)
        return np.where(units == self.units[each], self.own[each], factors)

    def select(self, replicates: Array) -> Batch:
        chosen = (each[replicates] for each in (self.units, self.own, self.rest))
        return _Changes(self.layout, self.deletes, *chosen)

    def counts(self) -> Batch:
        ones = np.ones(len(self))
        return replace(self, own=self.own / self.rest if self.deletes else ones, rest=ones)


class _Remainders:
    """Sums of all but one stratum, and of all of a stratum but one unit, by group."""

    def __init__(self, totals: Totals, layout: Layout) -> None:
        n_strata, n_groups, values = len(layout.sizes), totals.n_groups, totals.values
        unit = np.arange(len(values)) if totals.unit is None else totals.unit
        self.group = np.zeros(len(values), np.intp) if totals.group is None else totals.group
        cell = layout.stratum[unit] * n_groups + self.group
        inside = group_sum(values, cell, n_strata * n_groups).reshape(n_strata, -1)
        self.outside = sum_of_others(inside, np.array([n_strata])).reshape(n_strata, n_groups, -1)
        self.inside = inside.reshape(self.outside.shape)
        self.by_unit: Array | None = None
        if totals.unit is None and totals.group is None and totals.width <= NARROW:
            self.others = np.asfortranarray(sum_of_others(values, layout.sizes))
            return
        order = np.argsort(cell, kind="stable")
        self.others = np.empty_like(values)
        self.others[order] = sum_of_others(values[order], np.bincount(cell))
        self.by_unit = np.argsort(unit, kind="stable")
        self.bounds = offsets(np.bincount(unit, minlength=layout.n_units))


class Pairs(Replicator):
    """Delete two units, in the order of ``numpy.triu_indices`` over the single deletions."""

    local = True

    def __init__(self, singles: OneAtATime) -> None:
        super().__init__(singles.layout, singles.size * (singles.size - 1) // 2)
        self.singles = singles
        self.first, self.second = np.triu_indices(singles.size, 1)

    def batch(self, positions: Array) -> Batch:
        layout, each = self.layout, np.arange(len(positions))
        kept = np.ones((len(positions), self.n_units))
        left = np.tile(layout.sizes, (len(positions), 1))
        for which in self.first, self.second:
            unit = self.singles.units[which[positions]]
            kept[each, unit] = 0
            left[each, layout.stratum[unit]] -= 1
        return Dense(kept * (layout.sizes / left)[:, layout.stratum], self.size, rescaled=True)

    def coords(self) -> dict[str, Array]:
        coords = self.singles.coords()
        last = coords.get("omitted_last", coords["omitted"])
        return {"omitted": coords["omitted"][self.first], "omitted_last": last[self.second]}


def _pairs(singles: OneAtATime) -> Pairs:
    layout = singles.layout
    count = singles.size * (singles.size - 1) // 2
    refuse_too_many(
        count,
        f"all pairs of {singles.size:,} units",
        "Use blocks= (on shuffled rows, unless they are a series)",
    )
    layout.refuse("jackknife(pairs=True)", "fpc", instead="Leave out pairs")
    if (small := layout.varying & (layout.sizes < 3)).any():
        raise ResampleError(
            f"pairs=True needs 3 units or more, and there are 2 in {layout.name_strata(small)}. "
            "Leave out pairs."
        )
    if not np.allclose(singles.blocks.shares * layout.sizes[layout.stratum], 1, rtol=1e-12):
        raise ResampleError(
            "pairs=True needs blocks of equal size. Choose blocks that divide the units evenly."
        )
    return Pairs(singles)


def jackknife(layout: Layout, blocks: int | None, block_size: int | None, pairs: bool) -> Plan:
    """Delete one unit, or one block of contiguous units."""
    if blocks is not None and block_size is not None:
        raise ResampleError("Give blocks (how many) or block_size (how long), not both.")
    blocks = None if blocks is None else check_count("blocks", blocks, 2)
    block_size = None if block_size is None else check_count("block_size", block_size, 1)
    options: dict[str, object] = {"blocks": blocks, "block_size": block_size, "pairs": bool(pairs)}
    if not (blocks or block_size or pairs):
        return over_stages(
            layout, lambda own: deletion_plan("jackknife", options, deletions(single_units(own)))
        )
    layout.refuse_special("pairs=True" if pairs else "A jackknife of blocks")
    joined = contiguous_blocks(layout, blocks, block_size) if blocks or block_size else None
    singles = deletions(joined or single_units(layout))
    plan = deletion_plan("jackknife", options, singles)
    return replace(plan, helpers={"pair": _pairs(singles)}) if pairs else plan


def deletion_plan(name: str, options: dict[str, object], singles: OneAtATime) -> Plan:
    """The plan for single deletions, after Busing, Meijer and van der Leeden (1999)."""
    layout = singles.layout
    stratum, shares = layout.stratum[singles.units], singles.blocks.shares[singles.units]
    coefficients = (1 / shares - 1) / layout.sampled[stratum] * (1 - layout.fractions[stratum])
    if layout.copies is not None:
        coefficients *= layout.copies[singles.units]
    return Plan(
        name,
        options,
        singles,
        coefficients=coefficients * layout.inflation,
        df=layout.df,
        family="jackknife",
        center=deletion_center(layout),
        bias=True,
        is_rows=True,
    )


def deletion_center(layout: Layout) -> str:
    """A function of unweighted rows sees the strata's sizes change; this centring undoes it."""
    return "stratum" if "strata" in layout.features and layout.weights is None else "mean"


def for_acceleration(layout: Layout, seed: int) -> Replicator:
    """The jackknife that BCa needs: of units, or of random groups of them where they are many."""
    if layout.stages:
        return jackknife(layout, None, None, pairs=False).replicates
    if layout.n_units <= _MOST_EXACT or layout.copies is not None:
        return deletions(single_units(layout))
    return deletions(random_blocks(layout, _MOST_EXACT, seed))


def infinitesimal_jackknife(layout: Layout) -> Plan:
    """Nudge each unit's weight up, then down."""
    return over_stages(layout, _nudging_plan)


def _nudging_plan(layout: Layout) -> Plan:
    units, copies = (np.repeat(each, 2) for each in _varying_units(layout))
    stratum = layout.stratum[units]
    sizes = layout.sampled[stratum]
    # One of billions of identical units would move nothing but rounding, so several move together.
    moved = np.clip(sizes * _SHARE_MOVED, 1, copies)
    shares = np.zeros(layout.n_units)
    shares[units] = moved / sizes
    step = np.tile([_STEP, -_STEP], len(units) // 2) * moved / sizes
    coefficients = layout.inflation / (2 * _STEP**2) * copies / moved**2
    if layout.is_complex:
        coefficients *= (1 - layout.fractions[stratum]) * sizes / (sizes - 1)
    else:
        layout.warn_of_small_strata()
    return Plan(
        "infinitesimal_jackknife",
        {"step": _STEP},
        OneAtATime(Blocks(layout, shares), units, 1 + step * (sizes / copies - 1), 1 - step),
        coefficients=coefficients,
        df=layout.df,
        family="infinitesimal",
        center="pair",
        bias=True,
    )


class _AgainstAll(OneAtATime):
    """A lonely unit against the mean of all N units: all gain 1/N, and it loses 1, times a step."""

    def __init__(self, layout: Layout, steps: Sequence[float]) -> None:
        alone = layout.lonely[layout.stratum] & (
            True if layout.copies is None else layout.copies > 0
        )
        units = np.repeat(np.flatnonzero(alone), len(steps))
        step = np.tile(steps, len(units) // len(steps))
        rest = 1 + step / layout.sampled.sum()
        # A share of a half makes a deletion's influence its own departure; a nudge's needs 1.
        shares = np.full(layout.n_units, 0.5 if len(steps) == 1 else 1.0)
        super().__init__(Blocks(layout, shares), units, rest - step, rest)
        self.pooled = replace(layout, sizes=np.array([layout.n_units]))

    def batch(self, positions: Array) -> Batch:
        return _Changes(self.pooled, self.deletes, self.units, self.own, self.rest).select(
            positions
        )


def over_stages(layout: Layout, make: Callable[[Layout], Plan]) -> Plan:
    """One plan from that of each stage or crossed key, and the replicates of lonely="adjust"."""
    if not layout.features & {"stages", "crossed", "adjust"}:
        return make(layout)
    parts: list[OneAtATime] = []
    names, coefficients = [], []
    for name, own, reach in layout.stages or [Stage("", layout, np.ones(len(layout.sizes)))]:
        plan = make(own)
        for part, scale in _with_adjustment(plan):
            part.reach = reach
            parts.append(part)
            names.append(name)
            coefficients.append(scale * reach[own.stratum[part.units]])
    nudges = plan.family == "infinitesimal"
    return replace(
        plan,
        options={**plan.options, "lonely": "adjust"}
        if "adjust" in layout.features
        else plan.options,
        replicates=Sequential(layout, parts, names),
        coefficients=np.concatenate(coefficients),
        df=layout.df,
        center="stratum" if layout.stages and not nudges else plan.center,
        bias="crossed" not in layout.features,  # Each key's replicates hold the rows' own bias.
        is_rows=plan.is_rows and "adjust" not in layout.features,
    )


def _with_adjustment(plan: Plan) -> list[tuple[OneAtATime, Array]]:
    """A plan's replicates and then those of its lonely units, each with their coefficients."""
    layout, parts = (
        plan.layout,
        [(cast(OneAtATime, plan.replicates), np.asarray(plan.coefficients))],
    )
    if "adjust" in layout.features:
        steps = [-_STEP, _STEP] if plan.family == "infinitesimal" else [1.0]
        lone = _AgainstAll(layout, steps)
        parts.append(
            (lone, (1 - layout.fractions[layout.stratum[lone.units]]) / np.dot(steps, steps))
        )
    return parts

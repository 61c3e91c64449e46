"""Block bootstraps for series: one series to a stratum, in the order of its rows."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from resample_accessor.diagnostics.plans import (
    CLEAR_TREND,
    blocks_too_long,
    length_set_by_a_trend,
    series_too_short,
)
from resample_accessor.errors import ResampleError, check_count, check_range
from resample_accessor.kernels import generator
from resample_accessor.kernels.arrays import Array, ceil_div, group_sum, offsets, ranges, slices
from resample_accessor.kernels.batches import Batch, Dense
from resample_accessor.kernels.totals import NARROW, Totals
from resample_accessor.plans.base import Plan
from resample_accessor.plans.block_length import optimal_lengths, without_trends
from resample_accessor.plans.bootstrap import Draws, bootstrap_plan, check_resamples
from resample_accessor.plans.jackknife import deletions
from resample_accessor.plans.joining import Blocks, contiguous_blocks
from resample_accessor.plans.layout import Layout

KINDS = ("circular", "moving", "stationary", "threshold")


class _BlockDraws(Draws):
    """Blocks drawn until each series is as long as it was; the last is cut to fit.

    Positions count along a line on which each series stands twice, so that a block can wrap round.
    """

    def __init__(self, layout: Layout, size: int, seed: int, per_round: Array) -> None:
        super().__init__(layout, size)
        self.seed, self.bounds = seed, offsets(per_round)
        self.stratum = np.repeat(np.arange(len(per_round)), per_round)  # of each block in a round
        self.line = ranges(np.repeat(layout.starts[:-1], 2), np.repeat(layout.sizes, 2))

    @cached_property
    def copies(self) -> tuple[Array | slice, Array | slice]:
        """Where each unit stands on the line, the first and the second time."""
        layout, n = self.layout, self.n_units
        if len(layout.sizes) == 1:
            return slice(0, n), slice(n, 2 * n)
        first = np.arange(n) + layout.starts[layout.stratum]
        return first, first + layout.sizes[layout.stratum]

    @abstractmethod
    def propose(self, keys: Array) -> tuple[Array, Array]:
        """A round of blocks for each stream: their starts within the series, and lengths."""

    @property
    def footprint(self) -> int:
        return 96 * len(self.stratum)

    def _blocks(self, positions: Array) -> tuple[Array, Array]:
        keys, layout = generator.streams(self.seed, positions), self.layout
        wanted = np.tile(layout.sizes, (len(keys), 1))
        rounds = []
        while wanted.any():
            starts, lengths = self.propose(keys)
            filled = np.zeros((len(keys), len(self.stratum) + 1), np.intp)
            np.cumsum(np.broadcast_to(lengths, starts.shape), axis=1, out=filled[:, 1:])
            limit = np.repeat(wanted + filled[:, self.bounds[:-1]], np.diff(self.bounds), axis=1)
            lengths = np.clip(limit - filled[:, :-1], 0, lengths)
            wanted = wanted - np.add.reduceat(lengths, self.bounds[:-1], axis=1)
            rounds.append((starts + 2 * layout.starts[self.stratum], lengths))
            keys = generator.mix(keys)
        if len(rounds) == 1:
            return rounds[0]
        order = np.argsort(np.tile(self.stratum, len(rounds)), kind="stable")
        starts, lengths = (np.hstack(part)[:, order] for part in zip(*rounds, strict=True))
        return starts, lengths

    def drawn(self, positions: Array) -> Array:
        return _Stretches(self, *self._blocks(positions)).units()

    def batch(self, positions: Array) -> Batch:
        return _Stretches(self, *self._blocks(positions))


@dataclass(frozen=True)
class _Stretches(Batch):
    replicator: _BlockDraws
    starts: Array
    lengths: Array

    def __len__(self) -> int:
        return len(self.starts)

    def units(self) -> Array:
        along = ranges(self.starts.ravel(), self.lengths.ravel())
        return self.replicator.line.take(along).reshape(len(self), -1)

    def _in_parts(self) -> Iterator[Dense]:
        # The batch was sized for its blocks, so counts of rows are made a few replicates at a time.
        for part in slices(len(self), 2**20 // self.replicator.n_units):
            yield Dense(self.select(part)._counts(), self.replicator.size)

    def _counts(self) -> Array:
        """Mark where blocks start and stop on the line, add up, and fold its two copies."""
        layout, each = self.replicator.layout, np.arange(len(self))[:, None]
        marks = np.zeros((len(self), 2 * layout.n_units + 1), np.int32)
        starts = (each * marks.shape[1] + self.starts).ravel()
        np.add.at(marks.ravel(), starts, np.int32(1))
        np.add.at(marks.ravel(), starts + self.lengths.ravel(), np.int32(-1))
        np.cumsum(marks, axis=1, out=marks)
        first, second = self.replicator.copies
        counts: Array = marks[:, first] + marks[:, second]
        return counts.astype(np.uint8) if counts.max() < 256 else counts

    def sums(self, totals: Totals) -> Array:
        prefix = totals.memo("prefix", lambda: _prefix_sums(totals, self.replicator.line))
        if prefix is None:
            return np.concatenate([part.sums(totals) for part in self._in_parts()])
        stops = self.starts + self.lengths
        sums = [(term.take(stops) - term.take(self.starts)).sum(axis=1) for term in prefix]
        return np.stack(sums, axis=1).reshape(len(self), totals.n_groups, -1)

    def at(self, units: Array) -> Array:
        return np.concatenate([part.at(units) for part in self._in_parts()])

    def select(self, replicates: Array | slice) -> _Stretches:
        return replace(self, starts=self.starts[replicates], lengths=self.lengths[replicates])


def _prefix_sums(totals: Totals, line: Array) -> Array | None:
    """Running totals of each term along the line; None if they would be slow or lose digits."""
    if totals.n_groups * totals.width > 2 * NARROW:
        return None
    terms = totals.table().reshape(totals.n_units, -1).T
    for term in np.abs(terms):
        some = term[term > 0]
        if len(some) and some.mean() > 1e3 * np.median(some[:: 1 + len(some) // 1000]):
            return None
    prefix = np.zeros((len(terms), len(line) + 1))
    np.cumsum(terms.take(line, axis=1), axis=1, out=prefix[:, 1:])
    return prefix


class _FixedBlocks(_BlockDraws):
    def __init__(self, layout: Layout, size: int, seed: int, length: int, wrap: bool) -> None:
        lengths = np.where(layout.varying, length, layout.sizes)
        super().__init__(layout, size, seed, ceil_div(layout.sizes, lengths))
        self.lengths = lengths[self.stratum]
        self.choices = (layout.sizes - (0 if wrap else lengths - 1))[self.stratum]

    def propose(self, keys: Array) -> tuple[Array, Array]:
        return generator.bounded(keys, self.choices), self.lengths


def _with_spares(expected: Array) -> Array:
    count: Array = np.ceil(expected + 5 * np.sqrt(expected)).astype(np.intp)
    return count


class _GeometricBlocks(_BlockDraws):
    """Politis and Romano's (1994) stationary bootstrap."""

    def __init__(self, layout: Layout, size: int, seed: int, length: float) -> None:
        super().__init__(layout, size, seed, _with_spares(layout.sizes / length))
        self.rate = -math.log1p(-1 / length) if length > 1 else math.inf

    def propose(self, keys: Array) -> tuple[Array, Array]:
        waits = np.log(generator.uniforms(generator.mix(~keys), len(self.stratum))) / -self.rate
        return generator.bounded(keys, self.layout.sizes[self.stratum]), 1 + waits.astype(np.intp)


class _CycleBlocks(_BlockDraws):
    """Park and Willemain's (1999) threshold bootstrap."""

    def __init__(self, layout: Layout, size: int, seed: int, cycles: Blocks) -> None:
        self.cycles = chunks = cycles.layout
        super().__init__(layout, size, seed, _with_spares(chunks.sizes))
        self.lengths = np.rint(cycles.shares * layout.sizes[chunks.stratum]).astype(np.intp)
        self.starts = offsets(self.lengths)[:-1] - layout.starts[chunks.stratum]

    def propose(self, keys: Array) -> tuple[Array, Array]:
        cycles = self.cycles
        chosen = generator.bounded(keys, cycles.sizes[self.stratum]) + cycles.starts[self.stratum]
        return self.starts[chosen], self.lengths[chosen]


def check_series(layout: Layout, name: str) -> None:
    """Refuse designs that are not one series to a stratum."""
    layout.refuse(
        name, "fpc", instead="Leave it out; or, if the rows are independent, use bootstrap()"
    )


def by_unit(layout: Layout, table: Array) -> Array:
    """A (rows, cells) table in the order of the units. A cluster has the mean of its values."""
    if "cluster" not in layout.features:
        return table if layout.unit is None else table[layout.rows_of(np.arange(layout.n_units))]
    totals, counts = (
        group_sum(each, layout.unit, layout.n_units)
        for each in (np.nan_to_num(table), ~np.isnan(table))
    )
    return np.asarray(totals / np.where(counts > 0, counts, np.nan))


def automatic_length(layout: Layout, columns: list[Array], stationary: bool) -> int:
    """The longest of the best lengths for each column in each stratum, as far as all allow."""
    columns = [by_unit(layout, column) for column in columns]
    series = [
        column[layout.starts[h] : layout.starts[h + 1]]
        for h in np.flatnonzero(layout.varying)
        for column in columns
    ]
    lengths = [optimal_lengths(each, stationary) for each in series]
    best = max([1.0, *(float(each.max()) for each in lengths)])
    _review_trends(series, lengths, best, stationary)
    allowed = np.maximum(layout.sizes // 3, 1)
    length = min(math.ceil(best), int(allowed[layout.varying].min()))
    series_too_short(best, length, np.where(layout.varying, allowed, np.inf), layout.name_strata)
    return length


def _review_trends(
    series: list[Array], lengths: list[Array], best: float, stationary: bool
) -> None:
    """Look again, without their trends, at the series that ask for the longest blocks."""
    tables = [each[:, own > best / 1.5] for each, own in zip(series, lengths, strict=True)]
    detrended = [
        without_trends(table[:, :: 1 + table.shape[1] // 200]) for table in tables if table.size
    ]
    if detrended and max(t.max() for _, t in detrended) > CLEAR_TREND:
        shorter = [optimal_lengths(residuals, stationary) for residuals, _ in detrended]
        length_set_by_a_trend(
            best, np.concatenate(shorter), np.concatenate([t for _, t in detrended])
        )


def check_length(layout: Layout, length: float) -> float:
    """The degrees of freedom that blocks of this length leave, if they leave any."""
    sizes, varying = layout.sizes, layout.varying
    if (short := varying & (sizes <= length)).any():
        raise ResampleError(
            f"length={length:g} must be less than the {sizes[short].min()} rows in "
            f"{layout.name_strata(short)}. Use a shorter one."
        )
    blocks_too_long(length, sizes, varying, layout.name_strata)
    return float(np.maximum(layout.weighted_sizes[varying] / length - 1, 0).sum())


def block_bootstrap(
    layout: Layout, n_resamples: int, seed: int, *, length: float, kind: str, bca: bool
) -> Plan:
    """The circular, moving or stationary bootstrap."""
    size = check_resamples(n_resamples)
    replicator: _BlockDraws
    if kind == "stationary":
        length = check_range("length", length, 1, math.inf, "[)")
        replicator = _GeometricBlocks(layout, size, seed, length)
    else:
        length = check_count("length", length, 1)
        replicator = _FixedBlocks(layout, size, seed, length, wrap=kind == "circular")
    df = check_length(layout, length)
    helpers = (
        {"jackknife": deletions(contiguous_blocks(layout, None, int(length), by_label=True))}
        if bca
        else {}
    )
    options = {"kind": kind, "length": length}
    return bootstrap_plan(
        "block_bootstrap", options, replicator, seed, df=df, helpers=helpers, is_rows=True
    )


def threshold_bootstrap(
    layout: Layout,
    n_resamples: int,
    seed: int,
    cycles: Blocks,
    options: dict[str, object],
    *,
    bca: bool,
) -> Plan:
    """The bootstrap of whole cycles."""
    replicator = _CycleBlocks(layout, check_resamples(n_resamples), seed, cycles)
    return bootstrap_plan(
        "block_bootstrap",
        {"kind": "threshold", **options},
        replicator,
        seed,
        df=cycles.layout.df,
        helpers={"jackknife": deletions(cycles)} if bca else {},
        is_rows=True,
    )

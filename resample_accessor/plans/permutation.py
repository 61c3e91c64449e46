"""Permutations: deal the units' labels out again, within each stratum."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np

from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array, compact, offsets
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.generator import Purpose, mix, streams, words
from resample_accessor.kernels.subsets import random_subsets
from resample_accessor.kernels.totals import NARROW, Totals
from resample_accessor.options import current
from resample_accessor.plans.base import Plan, Replicator
from resample_accessor.plans.bootstrap import check_resamples
from resample_accessor.plans.layout import Layout

# Two labels are dealt as a random subset, stratum by stratum, where strata are this large.
_LARGE_STRATUM = 500
# From this many units on, a compiled loop repays its import. It draws other shuffles than the sort
# does, so the choice must rest on the data alone.
_MANY_UNITS = 1000


def not_for_permutations(what: str) -> ResampleError:
    """The error for a step that needs replicates of the sample."""
    return ResampleError(
        f"{what} needs a plan that resamples, and permutation() only relabels. Use bootstrap() or "
        "jackknife(); to test, follow permutation() with a statistic and .resample_se.test()."
    )


class Shuffles(Replicator):
    """Random shuffles. `observed` is each unit's label as a code; a unit with -1 keeps it."""

    def __init__(self, layout: Layout, observed: Array, size: int, seed: int) -> None:
        super().__init__(layout, size)
        self.seed, self.n_labels = seed, int(observed.max()) + 1
        self.observed = observed.astype(np.min_scalar_type(-self.n_labels))
        self.units = movable(layout, observed)
        self._movable_labels: Array = self.observed[self.units]
        self._stratum = compact(layout.stratum[self.units], len(layout.sizes))[1]
        self._bounds = offsets(np.bincount(self._stratum))

    def batch(self, positions: Array) -> Batch:
        raise not_for_permutations("This")

    def labels(self, positions: Array) -> Array:
        """Each unit's label in these shuffles: (batch, units)."""
        dealt = self._deal(positions)
        if len(self.units) == self.n_units:
            return dealt
        labels = np.tile(self.observed, (len(positions), 1))
        labels[:, self.units] = dealt
        return labels

    def _deal(self, positions: Array) -> Array:
        keys, labels = streams(self.seed, positions, Purpose.SHUFFLE), self._movable_labels
        if self.n_labels == 2 and len(labels) >= _LARGE_STRATUM * (len(self._bounds) - 1):
            return self._as_subsets(keys)
        if len(labels) < _MANY_UNITS:
            return self._by_sorting(keys)
        from resample_accessor.kernels import compiled

        dealt = np.tile(labels, (len(keys), 1))
        compiled.shuffle_runs(keys, self._bounds, dealt)
        return dealt

    def _as_subsets(self, keys: Array) -> Array:
        work = self.size * len(self.units)
        subsets = [
            random_subsets(mix(keys + np.uint64(h)), len(part), int(np.count_nonzero(part)), work)
            for h, part in enumerate(np.split(self._movable_labels, self._bounds[1:-1]))
        ]
        return (np.concatenate(subsets, axis=1) if subsets[1:] else subsets[0]).view(np.int8)

    def _by_sorting(self, keys: Array) -> Array:
        """One sort does all strata, if their numbers stand in the highest bits."""
        bits = len(self._bounds).bit_length()
        noise = words(keys, len(self.units)) >> np.uint64(bits)
        noise |= self._stratum.astype(np.uint64) << np.uint64(64 - bits)
        return self._movable_labels.take(np.argsort(noise, axis=1))


class AllShuffles(Shuffles):
    """Every distinct shuffle once, the observed one among them."""

    def __init__(self, layout: Layout, observed: Array, size: int) -> None:
        super().__init__(layout, observed, size, seed=0)
        what = f"All {size:,} shuffles of {len(self.units):,} units"
        current().refuse_over(2.0 * size * len(self.units), what, "Lower n_resamples")
        labels, rest, parts = self._movable_labels, np.arange(size), []
        for part in np.split(labels, self._bounds[1:-1]):
            orders = _distinct_orders(part)
            rest, which = np.divmod(rest, len(orders))
            parts.append(orders[which])
        self.table = np.concatenate(parts, axis=1)

    def _deal(self, positions: Array) -> Array:
        return np.asarray(self.table[positions])


def _distinct_orders(labels: Array) -> Array:
    """All orders of some labels, by how many orders begin with each: (orders, labels)."""
    levels, counts = np.unique(labels, return_counts=True)
    size = math.prod(map(math.comb, np.cumsum(counts).tolist(), counts.tolist()))
    each, orders = np.arange(size), np.empty((size, len(labels)), labels.dtype)
    rank, total, left = np.arange(size), np.full(size, size), np.tile(counts[:, None], size)
    for place in range(len(labels)):
        beginning = total * left // (len(labels) - place)
        up_to = np.cumsum(beginning, axis=0)
        pick = (rank >= up_to).sum(axis=0)
        total = beginning[pick, each]
        rank -= up_to[pick, each] - total
        left[pick, each] -= 1
        orders[:, place] = levels[pick]
    return orders


class Memberships(Replicator):
    """Shuffles as weights: the rows have a copy under each label, and one copy of each counts."""

    def __init__(self, shuffles: Shuffles, observed: bool = False) -> None:
        super().__init__(shuffles.layout, 1 if observed else shuffles.size)
        self.shuffles, self.observed = shuffles, observed
        count, units = shuffles.n_labels, shuffles.units_of(np.arange(self.layout.n_rows))
        self.unit = (np.arange(count)[:, None] * shuffles.n_units + units).ravel()
        self.n_units = count * shuffles.n_units
        self.weights = None if self.weights is None else np.tile(self.weights, count)

    @property
    def footprint(self) -> int:
        return 2 * self.n_units

    def batch(self, positions: Array) -> Batch:
        labels = self.shuffles.observed[None] if self.observed else self.shuffles.labels(positions)
        return _Members(labels, self.shuffles.n_labels, self.size)


@dataclass(frozen=True)
class _Members(Batch):
    """A factor of 1 for the copy of each unit that has its label, and 0 for its other copies."""

    labels: Array
    n_labels: int
    n_replicates: int

    def __len__(self) -> int:
        return len(self.labels)

    def at(self, units: Array) -> Array:
        label, unit = np.divmod(units, self.labels.shape[1])
        return np.asarray(self.labels.take(unit, axis=1) == label, float)

    def select(self, replicates: Array) -> Batch:
        return replace(self, labels=self.labels[replicates])

    def sums(self, totals: Totals) -> Array:
        members = ((self.labels == label).view(np.uint8) for label in range(self.n_labels))
        copies = totals.memo("copies", lambda: self._by_label(totals))
        if copies is None:
            return totals.weigh(np.concatenate(list(members), axis=1), self.n_replicates)
        sums = np.zeros((len(self), totals.n_groups, totals.width))
        for group, copy in copies:
            sums[:, group] += copy.weigh(next(members), self.n_replicates)[:, 0]
        return sums

    def _by_label(self, totals: Totals) -> list[tuple[int, Totals]] | None:
        """Each label's group and totals, if its copy lies in one group: the quickest to sum."""
        if totals.group is None or totals.n_groups > self.n_labels or totals.width > NARROW:
            return None
        copies = []
        for table in np.split(totals.table(), self.n_labels):
            groups = np.flatnonzero(table.any(axis=(0, 2)))
            if len(groups) != 1:
                return None
            copies.append((int(groups[0]), Totals(table[:, groups[0]], None, len(table), None, 1)))
        return copies


def movable(layout: Layout, observed: Array) -> Array:
    """The units that have a label, in the strata that have more than one."""
    units = np.flatnonzero(observed >= 0)
    stratum, labels = layout.stratum[units], observed[units]
    mixed = np.zeros(len(layout.sizes), bool)
    mixed[stratum[1:][(np.diff(stratum) == 0) & (np.diff(labels) != 0)]] = True
    return np.asarray(units[mixed[stratum]])


def _count_shuffles(layout: Layout, observed: Array) -> float:
    """How many distinct shuffles there are; exact as long as a cube could hold them."""
    from scipy.special import gammaln

    units = movable(layout, observed)
    stratum = layout.stratum[units]
    alike = np.unique(stratum * (observed.max() + 1) + observed[units], return_counts=True)[1]
    with np.errstate(over="ignore"):
        count = np.exp(gammaln(np.bincount(stratum) + 1).sum() - gammaln(alike + 1).sum())
    return float(np.round(count))


def permutation(layout: Layout, observed: Array, key: str, n_resamples: int, seed: int) -> Plan:
    """All distinct shuffles if they are no more than `n_resamples`, or else random ones."""
    size, count = check_resamples(n_resamples), _count_shuffles(layout, observed)
    exact = count <= size
    return Plan(
        "permutation",
        {"key": key, "exact": exact, "checksum": zlib.crc32(observed.astype("<i8").data)},
        AllShuffles(layout, observed, int(count))
        if exact
        else Shuffles(layout, observed, size, seed),
        coefficients=0.0,
        df=layout.df,
        seed=None if exact else seed,
        random=not exact,
        is_rows=True,
    )

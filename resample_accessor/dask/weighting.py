"""How each kind of plan weights the rows of one partition."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from resample_accessor.dask.partitions import locate, map_reduce, read_weights, require_same_rows
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch, Dense, Whole
from resample_accessor.kernels.generator import streams
from resample_accessor.plans.base import Plan
from resample_accessor.plans.random_weights import poisson_counts
from resample_accessor.plans.supplied import Supplied, Tally, check_tally, tally
from resample_accessor.sources.numbers import to_floats
from resample_accessor.sources.supplied import evidence, refuse_impostors


class Run(NamedTuple):
    """Consecutive rows of the cube, for one partition."""

    size: int
    batch: Callable[[Array], Batch]
    footprint: int
    unit: Array | None
    n_units: int
    weights: Array | None


class Weighted(NamedTuple):
    """A partition's runs; the layer of the sums that each row goes to; and notes that add up."""

    runs: Sequence[Run]
    layer: Array | None = None
    notes: Array = np.zeros(0)


@dataclass(frozen=True)
class Weighting(ABC):
    """A plan, and the columns that tie a partition's rows to it."""

    plan: Plan
    weights: Hashable | None
    frequency: Hashable | None = field(default=None, kw_only=True)

    @property
    def n_layers(self) -> int:
        """Into how many parts the sums are kept apart until all partitions are in."""
        return 1

    @property
    def unit_keys(self) -> list[Hashable]:
        """The columns that name a row's cluster."""
        return []

    def units_of(self, table: pd.DataFrame) -> Array | None:
        """The cluster of each row of a table, if the design has clusters."""
        return None

    @property
    def columns(self) -> list[Hashable]:
        """The columns to read."""
        return [name for name in (self.weights, self.frequency) if name is not None]

    def main_weights(self, part: pd.DataFrame) -> Array | None:
        """The rows' sampling weights, times their frequencies."""
        return read_weights(part, self.weights, self.frequency)

    def placed(self, parts: Sequence[Any]) -> Weighting:
        """The weighting, ready for these very partitions."""
        return self

    @abstractmethod
    def weigh(self, part: pd.DataFrame, number: int) -> Weighted:
        """The replicates for the partition with this number."""

    def finish(self, sums: Array, notes: Array) -> Array:
        """From (replicates, layers, ...) sums over all partitions to (replicates, ...)."""
        return sums[:, 0]


def _full_sample(n_rows: int, weights: Array | None) -> Run:
    return Run(1, lambda _: Whole(), 0, np.zeros(n_rows, np.intp), 1, weights)


@dataclass(frozen=True)
class ByCluster(Weighting):
    """The plan was made for a table with one row for each cluster."""

    clusters: pd.DataFrame

    @property
    def columns(self) -> list[Hashable]:
        return [*super().columns, *self.unit_keys]

    @property
    def unit_keys(self) -> list[Hashable]:
        return list(self.clusters.columns)

    def units_of(self, table: pd.DataFrame) -> Array | None:
        units = self.plan.layout.unit
        return None if units is None else units.take(locate(table, self.clusters))

    def weigh(self, part: pd.DataFrame, number: int) -> Weighted:
        row, weights = locate(part, self.clusters), self.main_weights(part)
        if self.weights is None and (implied := self.plan.layout.weights) is not None:
            weights = implied[row] * (1 if weights is None else weights)
        replicators = self.plan.replicators.values()
        return Weighted(
            [
                Run(s.size, s.batch, s.footprint, s.units_of(row), s.n_units, weights)
                for s in replicators
            ]
        )


@dataclass(frozen=True)
class ByColumns(Weighting):
    """Supplied weights. They are checked in the same reading that uses them."""

    names: list[Hashable]
    firsts: list[float]  # each one's value in the first row
    multipliers: bool

    @property
    def columns(self) -> list[Hashable]:
        return [*super().columns, *self.names]

    def weigh(self, part: pd.DataFrame, number: int) -> Weighted:
        weights, columns = (
            self.main_weights(part),
            [to_floats(part[name], name) for name in self.names],
        )
        layout = replace(
            self.plan.layout, n_rows=len(part), sizes=np.array([len(part)]), weights=weights
        )
        replicator = Supplied(layout, self.names, columns, self.multipliers)
        run = Run(
            replicator.size,
            replicator.batch,
            replicator.footprint,
            None,
            len(part),
            replicator.weights,
        )
        for replicate in range(replicator.size):
            replicator.read(replicate)
        found = [
            evidence(*each, weights, self.multipliers)
            for each in zip(self.names, columns, self.firsts, strict=True)
        ]
        notes = np.hstack([*tally(replicator), *np.transpose(found)])
        return Weighted([_full_sample(len(part), weights), run], notes=notes)

    def finish(self, sums: Array, notes: Array) -> Array:
        rows, main, orphans, zeros, *by_column = notes
        totals, *found = np.reshape(by_column, (3, -1))
        refuse_impostors(self.names, np.transpose(found))
        check_tally(self.plan, self.names, Tally(rows, main, orphans, zeros, totals))
        return super().finish(sums, notes)


@dataclass(frozen=True)
class ByPoisson(Weighting):
    """Each row draws by its place in its stratum; the strata's scaling is applied to the sums."""

    strata: pd.DataFrame  # their keys, in the layout's order
    places: Array | None = None  # (partitions + 1, strata): where each partition's rows start

    @property
    def n_layers(self) -> int:
        return len(self.strata)

    @property
    def columns(self) -> list[Hashable]:
        return [*super().columns, *self.strata.columns]

    def _strata(self, part: pd.DataFrame) -> Array:
        return locate(part, self.strata) if self.strata.shape[1] else np.zeros(len(part), np.intp)

    def _sizes(self, part: pd.DataFrame, number: int) -> Array:
        return np.bincount(self._strata(part), minlength=self.n_layers)[None]

    def placed(self, parts: Sequence[Any]) -> Weighting:
        starts = self.plan.layout.starts
        places = np.cumsum([starts[:-1], *map_reduce(parts, self._sizes, np.vstack)], axis=0)
        require_same_rows(np.array_equal(places[-1], starts[1:]))
        return replace(self, places=places)

    def weigh(self, part: pd.DataFrame, number: int) -> Weighted:
        assert self.places is not None
        stratum, firsts, size = self._strata(part), self.places[number], self.plan.replicates.size
        sizes = np.bincount(stratum, minlength=self.n_layers)
        require_same_rows(np.array_equal(firsts + sizes, self.places[number + 1]))
        unit = np.argsort(np.argsort(stratum, kind="stable")) if self.n_layers > 1 else None
        drawn = np.zeros((size, self.n_layers))

        def batch(positions: Array) -> Batch:
            keys, pieces = streams(self.plan.seed or 0, positions), []
            for h in np.flatnonzero(sizes):
                pieces.append(poisson_counts(keys, sizes[h], firsts[h], size))
                drawn[positions, h] = pieces[-1].sum(axis=1, dtype=np.uint32)
            return Dense(np.hstack(pieces), size)

        weights = self.main_weights(part)
        run = Run(size, batch, 16 * len(part), unit, len(part), weights)
        return Weighted([_full_sample(len(part), weights), run], stratum, drawn)

    def finish(self, sums: Array, notes: Array) -> Array:
        scale = np.vstack([np.ones(self.n_layers), self.plan.layout.sizes / notes])
        scaled: Array = np.einsum("rh,rh...->r...", scale, sums)
        return scaled

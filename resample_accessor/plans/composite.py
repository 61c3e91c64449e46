"""Replicates made of those of several stages or keys: one after another, or multiplied together."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from resample_accessor.kernels.arrays import Array, compact, offsets, slices
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.totals import Totals
from resample_accessor.plans.base import Replicator
from resample_accessor.plans.layout import Layout

_FACTORS_AT_ONCE = 2**19
# A matrix product over a grid beats going unit by unit while one cell in this many is filled.
_SPARSEST_GRID = 10


class Sequential(Replicator):
    """The replicates of each part in turn. Its units are the rows."""

    def __init__(self, layout: Layout, parts: Sequence[Replicator], names: Sequence[str]) -> None:
        """A part's name stands in `omitted_stratum`, if it has no strata of its own."""
        super().__init__(layout, sum(part.size for part in parts))
        self.unit, self.n_units = None, layout.n_rows
        self.parts, self.names = parts, names
        self.bounds = offsets(np.array([part.size for part in parts]))
        self.local = all(part.local for part in parts)

    @property
    def footprint(self) -> int:
        return max(part.footprint for part in self.parts)

    def batch(self, positions: Array) -> Batch:
        return _InTurn(self, positions)

    def stretches(self) -> Sequence[Replicator]:
        return self.parts

    def coords(self) -> dict[str, Array]:
        each = [part.coords() for part in self.parts]
        for coords, part, name in zip(each, self.parts, self.names, strict=True):
            coords.setdefault("omitted_stratum", np.full(part.size, name))
        return {
            name: _end_to_end([coords[name] for coords in each])
            for name in each[0]
            if all(name in coords for coords in each)
        }


def _end_to_end(labels: Sequence[Array]) -> Array:
    alike = len({part.dtype.kind for part in labels}) == 1
    return np.concatenate([part if alike else part.astype(str) for part in labels])


@dataclass(frozen=True)
class _InTurn(Batch):
    replicator: Sequential
    positions: Array
    as_counts: bool = False

    def __len__(self) -> int:
        return len(self.positions)

    def _from_each(self, ask: Callable[[Replicator, Batch], Array]) -> Array:
        bounds, answers, places = self.replicator.bounds, [], []
        for part, start, stop in zip(self.replicator.parts, bounds, bounds[1:], strict=False):
            own = np.flatnonzero((start <= self.positions) & (self.positions < stop))
            if len(own):
                batch = part.batch(self.positions[own] - start)
                answers.append(ask(part, batch.counts() if self.as_counts else batch))
                places.append(own)
        return (
            answers[0]
            if len(answers) == 1
            else np.concatenate(answers)[np.argsort(np.concatenate(places))]
        )

    def sums(self, totals: Totals) -> Array:
        return self._from_each(
            lambda part, batch: batch.sums(totals.merged(part.unit, part.n_units, part))
        )

    def at(self, units: Array) -> Array:
        return self._from_each(lambda part, batch: batch.at(part.units_of(units)))

    def select(self, replicates: Array) -> Batch:
        return replace(self, positions=self.positions[replicates])

    def counts(self) -> Batch:
        return replace(self, as_counts=True)


class Product(Replicator):
    """The product of the parts' factors, each part's first drawn towards 1 by its `scale`.

    Its units are the rows that share a unit in every part.
    """

    def __init__(
        self, layout: Layout, parts: Sequence[Replicator], scales: Sequence[Array]
    ) -> None:
        """A scale has one value for each unit of its part."""
        super().__init__(layout, parts[0].size)
        rows = np.arange(layout.n_rows)
        self.unit, self.n_units = np.zeros(layout.n_rows, np.intp), 1
        for part in parts:
            seen, self.unit = compact(
                self.unit * part.n_units + part.units_of(rows), self.n_units * part.n_units
            )
            self.n_units = len(seen)
        example = np.empty(self.n_units, np.intp)
        example[self.unit] = rows
        self.parts, self.scales = parts, scales
        self.members = [part.units_of(example) for part in parts]

    @property
    def footprint(self) -> int:
        return 24 * sum(part.n_units for part in self.parts) + self.n_units

    def batch(self, positions: Array) -> Batch:
        factors = [
            1 + scale * (part.batch(positions).at(np.arange(part.n_units)) - 1)
            for part, scale in zip(self.parts, self.scales, strict=True)
        ]
        return _Multiplied(self, factors)


@dataclass(frozen=True)
class _Multiplied(Batch):
    replicator: Product
    factors: Sequence[Array]  # each part's (batch, units)

    def __len__(self) -> int:
        return len(self.factors[0])

    def sums(self, totals: Totals) -> Array:
        grid = totals.memo("grid", lambda: self._grid(totals))
        if grid is not None:
            rows, columns = self.factors
            by_column = (rows @ grid).reshape(len(self), columns.shape[1], -1)
            return np.asarray(columns[:, None] @ by_column).reshape(len(self), totals.n_groups, -1)
        units, size = np.arange(totals.n_units), self.replicator.size
        some = [
            self.select(np.arange(part.start, part.stop))
            for part in slices(len(self), _FACTORS_AT_ONCE // len(units))
        ]
        return np.concatenate([totals.weigh(batch.at(units), size) for batch in some])

    def _grid(self, totals: Totals) -> Array | None:
        """The totals by the units of two crossed parts, if they fill much of that grid."""
        shape = [each.shape[1] for each in self.factors]
        if len(shape) > 2 or math.prod(shape) * totals.n_groups > _SPARSEST_GRID * len(
            totals.values
        ):
            return None
        own = slice(None) if totals.unit is None else totals.unit
        first, second = (members[own] for members in self.replicator.members)
        grid = np.zeros((*shape, totals.n_groups, totals.width))
        grid[first, second, 0 if totals.group is None else totals.group] = totals.values
        return grid.reshape(shape[0], -1)

    def at(self, units: Array) -> Array:
        each = (
            factors.take(members[units], axis=1)
            for factors, members in zip(self.factors, self.replicator.members, strict=True)
        )
        return functools.reduce(operator.imul, each)

    def select(self, replicates: Array) -> _Multiplied:
        return replace(self, factors=[each[replicates] for each in self.factors])

    def negative_mass(self) -> Array | None:
        if all(each.min() >= 0 for each in self.factors):
            return None
        units = self.replicator.units_of(np.arange(self.replicator.layout.n_rows))
        return np.asarray(-np.minimum(self.at(units), 0).sum(axis=1))

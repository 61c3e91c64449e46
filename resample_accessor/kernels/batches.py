"""A batch of replicates: all that a statistic sees of a plan."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.totals import Totals


class Batch(ABC):
    """A few replicates, each a factor for every unit. The factors need not exist as a matrix."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def sums(self, totals: Totals) -> Array:
        """Factors times totals, summed over units: (batch, groups, terms)."""

    @abstractmethod
    def at(self, units: Array) -> Array:
        """A new float array of these units' factors: (batch, *units.shape)."""

    @abstractmethod
    def select(self, replicates: Array) -> Batch:
        """The replicates at these positions of the batch."""

    def counts(self) -> Batch:
        """For a set of rows: how often each unit is in it, with no rescaling."""
        return self

    def negative_mass(self) -> Array | None:
        """The size of each replicate's negative factors together; None if there are none."""
        return None


@dataclass(frozen=True)
class Whole(Batch):
    """The full sample: one replicate in which every factor is 1."""

    def __len__(self) -> int:
        return 1

    def sums(self, totals: Totals) -> Array:
        return totals.whole()[None]

    def at(self, units: Array) -> Array:
        return np.ones((1, *units.shape))

    def select(self, replicates: Array) -> Batch:
        return self


@dataclass(frozen=True)
class Dense(Batch):
    """Factors held as a (batch, units) matrix, in a job of `n_replicates`."""

    factors: Array
    n_replicates: int
    rescaled: bool = False  # each unit is in or out, and those that are in are weighted up
    signed: bool = False

    def __len__(self) -> int:
        return len(self.factors)

    def sums(self, totals: Totals) -> Array:
        return totals.weigh(self.factors, self.n_replicates)

    def at(self, units: Array) -> Array:
        return self.factors.take(units, axis=1).astype(float, copy=False)

    def select(self, replicates: Array) -> Batch:
        return replace(self, factors=self.factors[replicates])

    def counts(self) -> Batch:
        return (
            Dense((self.factors > 0).view(np.uint8), self.n_replicates) if self.rescaled else self
        )

    def negative_mass(self) -> Array | None:
        if not self.signed or not self.factors.min() < 0:
            return None
        mass: Array = -np.minimum(self.factors, 0).sum(axis=1)
        return mass


@dataclass(frozen=True)
class Affine(Batch):
    """Factors ``offset + scale * count``, applied to the totals so that the counts stay bytes."""

    drawn: Batch
    scale: Array
    offset: Array

    def __len__(self) -> int:
        return len(self.drawn)

    def sums(self, totals: Totals) -> Array:
        scaled = totals.memo("scaled", lambda: totals.scaled(self.scale))
        fixed = totals.memo("fixed", lambda: totals.scaled(self.offset).whole())
        sums: Array = self.drawn.sums(scaled) + fixed
        return sums

    def at(self, units: Array) -> Array:
        factors: Array = self.drawn.at(units) * self.scale[units] + self.offset[units]
        return factors

    def select(self, replicates: Array) -> Batch:
        return replace(self, drawn=self.drawn.select(replicates))

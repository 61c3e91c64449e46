"""Batches that can say how little they differ from the full sample."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.totals import Totals


class Changes(NamedTuple):
    """In replicate r, `units[r]` has the factor `own[r]`, and the rest of its stratum `rest[r]`.

    Every other unit has the factor 1.
    """

    stratum: Array  # of every unit; the same in all the batches of a run
    units: Array
    own: Array
    rest: Array


class Patched(NamedTuple):
    """A batch's sums in short: each replicate's are a base's, but for its own unit's groups."""

    bases: Array  # (bases, groups, terms)
    base: Array  # of each replicate
    replicate: Array  # of each patch
    group: Array  # of each patch
    patches: Array  # (patches, terms)

    def fill(self, bases: Array, patches: Array) -> Array:
        """(batch, groups, ...) values, from those of the bases and of the patches."""
        values: Array = bases.take(self.base, axis=0)
        values[self.replicate, self.group] = patches
        return values


class OneUnitChanged(Batch):
    """A batch for which a statistic of pairs of rows can be updated, and not computed again."""

    @abstractmethod
    def changes(self) -> Changes:
        """The factors, in short."""

    @abstractmethod
    def patched(self, totals: Totals) -> Patched:
        """`sums` of totals that have groups, in short."""

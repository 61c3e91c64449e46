"""Batches that can say how little they differ from the full sample."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch


class Changes(NamedTuple):
    """In replicate r, `units[r]` has the factor `own[r]`, and the rest of its stratum `rest[r]`.

    Every other unit has the factor 1.
    """

    stratum: Array  # of every unit; the same in all the batches of a run
    units: Array
    own: Array
    rest: Array


class OneUnitChanged(Batch):
    """A batch for which a statistic of pairs of rows can be updated, and not computed again."""

    @abstractmethod
    def changes(self) -> Changes:
        """The factors, in short."""

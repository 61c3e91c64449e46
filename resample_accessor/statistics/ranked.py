"""What the rank statistics share: a sample's values as one list, and its weights in their order."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from resample_accessor.kernels.arrays import Array, slices
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.payback import repays
from resample_accessor.kernels.ranks import Ranking
from resample_accessor.statistics.base import Sample

# Weights gathered at a time: few enough to be ranked while they are still in cache.
_CACHED = 2**16
# A statistic is not told how many replicates will follow. This many is usual.
_USUAL_REPLICATES = 1000
# An update that leaves this share of a sum has lost too many digits to cancellation.
CANCELLED = 1e-4


class Entries:
    """Each row of each cell that misses no column. A segment is one group in one cell."""

    def __init__(self, sample: Sample) -> None:
        shape = (sample.n_rows, sample.n_cells)
        self.row, cell = np.nonzero(np.broadcast_to(sample.ones(), shape))
        self.columns = [np.broadcast_to(c, shape)[self.row, cell] for c in sample.columns]
        self.n_segments = sample.n_groups * sample.n_cells
        self.segment = cell if sample.group is None else sample.group[self.row] * shape[1] + cell

    def __len__(self) -> int:
        return len(self.row)

    def ranking(self, values: Array, within: Array | None = None) -> Ranking:
        """The entries ranked in their segments, or in the parts of them that share a code."""
        if within is None:
            return Ranking(values, self.segment, self.n_segments)
        parts, part = np.unique(within * self.n_segments + self.segment, return_inverse=True)
        return Ranking(values, part, len(parts))

    def weights(self, sample: Sample) -> Array:
        """Each entry's weight in the full sample."""
        return np.ones(len(self)) if sample.weights is None else sample.weights[self.row]

    def units(self, sample: Sample) -> Array:
        """Each entry's unit."""
        return self.row if sample.unit is None else sample.unit[self.row]

    def sums(self, terms: Array) -> Array:
        """Each segment's sum of one term for each entry."""
        return np.bincount(self.segment, terms, self.n_segments)

    def table(self, terms: Array, codes: Array, n_codes: int) -> Array:
        """The sums for each code in each segment: (codes, segments)."""
        bins = codes * self.n_segments + self.segment
        return np.bincount(bins, terms, n_codes * self.n_segments).reshape(n_codes, -1)


class Weigher:
    """Gives a function the weights of some rows, a few replicates at a time."""

    def __init__(self, sample: Sample, rows: Array) -> None:
        self.units = rows if sample.unit is None else sample.unit[rows]
        self.weights = None if sample.weights is None else sample.weights[rows]
        self.compiled = sample.n_units > 1 and repays(_USUAL_REPLICATES * len(rows))

    def map(self, batch: Batch, function: Callable[[Array], Array]) -> Array:
        """The function's values for all the batch, given (replicates, rows) weights."""
        parts = slices(len(batch), _CACHED // max(len(self.units), 1))
        return np.concatenate([function(self._weights(batch, part)) for part in parts])

    def _weights(self, batch: Batch, part: slice) -> Array:
        factors = batch.select(np.arange(part.start, part.stop)).at(self.units)
        if self.weights is not None:
            factors *= self.weights
        return factors

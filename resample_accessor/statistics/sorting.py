"""A sample's rows in the order of their values, throughout or only where it matters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from resample_accessor.kernels.arrays import Array, sort_by_code
from resample_accessor.statistics.base import Sample

# A pilot of this many rows places a quantile to within about 1% of the rows; the margin is ample.
_PILOT, _MARGIN = 4096, 0.04


class Sorted(NamedTuple):
    """Each cell's rows in the order of group, then value, with the missing last in each group."""

    order: Array  # (rows, cells)
    values: Array  # (rows, cells)
    group: Array | None  # the group at each sorted position
    first: Array  # (groups, cells, 1): where each group starts
    end: Array  # (groups, cells, 1): where its values end
    band: tuple[int, int]  # the positions that are in order; the rest are only on the right side

    def unsort(self, array: Array) -> Array:
        """Values at the sorted positions, put back in the rows' own order."""
        out = np.empty(array.shape, array.dtype)
        out.ravel()[_flat(self.order).ravel()] = array.ravel()
        return out


def _flat(order: Array) -> Array:
    """Rows of each cell as positions in the flattened array, which NumPy reads much faster."""
    n_cells = order.shape[1]
    return order if n_cells == 1 else order * n_cells + np.arange(n_cells)


def _describe(sample: Sample, order: Array, band: tuple[int, int]) -> Sorted:
    group = None if sample.group is None else sample.group[order[:, 0]]
    starts = (
        np.zeros(1, np.intp) if group is None else np.searchsorted(group, range(sample.n_groups))
    )
    first = np.broadcast_to(starts[:, None, None], (sample.n_groups, sample.n_cells, 1))
    end = first + sample.count_present().astype(np.intp)[..., None]
    return Sorted(order, np.take(sample.columns[0], _flat(order)), group, first, end, band)


def sort_all(sample: Sample) -> Sorted:
    """Sort every row, once for all who ask."""

    def sort() -> Sorted:
        order = np.argsort(sample.columns[0], axis=0)
        if sample.group is not None:
            order = np.take_along_axis(
                order, sort_by_code(sample.group[order], sample.n_groups), axis=0
            )
        return _describe(sample, order, (0, sample.n_rows))

    return sample.memo("sorted", sort)


def sort_between(sample: Sample, low: float, high: float) -> Sorted:
    """Sort the rows round these shares of the weight, if that saves much."""
    if (
        sample.group is not None
        or sample.n_cells > 1
        or sample.n_rows < 8 * _PILOT
        or high - low > 0.5
    ):
        return sort_all(sample)
    values = sample.columns[0][:, 0]
    pilot = np.arange(0, sample.n_rows, sample.n_rows // _PILOT)
    pilot = pilot[np.argsort(values[pilot])]
    weights = ~np.isnan(values[pilot]) * (
        1.0 if sample.weights is None else np.abs(sample.weights[pilot])
    )
    running = np.cumsum(weights)
    if not running[-1] > 0:
        return sort_all(sample)
    ends = np.searchsorted(running, np.clip([low - _MARGIN, high + _MARGIN], 0, 1) * running[-1])
    below, above = values < values[pilot[ends[0]]], values > values[pilot[ends[1]]]
    missing = np.isnan(values)
    inside = np.flatnonzero(~(below | above | missing))
    parts = [
        np.flatnonzero(below),
        inside[np.argsort(values[inside])],
        *map(np.flatnonzero, (above, missing)),
    ]
    return _describe(
        sample, np.concatenate(parts)[:, None], (len(parts[0]), len(parts[0]) + len(inside))
    )

"""The first reading of a Dask DataFrame: which groups there are, and where their values lie."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from resample_accessor.dask.partitions import (
    MASK,
    distinct,
    map_reduce,
    partitions,
    read_weights,
    stack,
)
from resample_accessor.engine.readers import Reader, as_columns, cell_sizes
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array, group_reduce, group_sum
from resample_accessor.sources.frames import FrameSource
from resample_accessor.statistics.base import present_in_all
from resample_accessor.statistics.moments import center_within


@dataclass(frozen=True)
class Inputs:
    """What to read from each partition."""

    reader: Reader
    keys: Sequence[Hashable]  # the groups', and the clusters' if there are any
    masked: bool
    weights: Hashable | None = None
    frequency: Hashable | None = None

    @property
    def columns(self) -> list[Hashable]:
        weights = [name for name in (self.weights, self.frequency) if name is not None]
        return [*self.reader.names, *self.keys, *weights, *[MASK] * self.masked]

    def rows(self, part: pd.DataFrame) -> Array:
        return np.flatnonzero(part[MASK].to_numpy(bool)) if self.masked else np.arange(len(part))

    def observations(self, part: pd.DataFrame, rows: Array) -> Array:
        """How many observations that have weight each of these rows stands for."""
        weights, copies = read_weights(part, self.weights), read_weights(part, None, self.frequency)
        counts = np.ones(len(rows)) if copies is None else copies[rows]
        return counts if weights is None else counts * (weights[rows] > 0)

    def read(self, part: pd.DataFrame, rows: Array) -> list[Array]:
        fields = self.reader.read(FrameSource(part), rows)
        return as_columns(fields, cell_sizes(fields))


class Summaries(NamedTuple):
    """For some sets of rows: their number, and each input's count, sum and range in each cell."""

    rows: Array  # (sets, 1): those that have weight
    counts: Array  # (sets, inputs * cells), as are the rest
    totals: Array
    low: Array
    high: Array

    def merged(self, codes: Array, size: int) -> Summaries:
        """The summaries of unions of the sets. A set with the code -1 is left out."""
        rows, counts, totals = (group_sum(part, codes + 1, size + 1)[1:] for part in self[:3])
        low = group_reduce(np.fmin, self.low, codes + 1, size + 1, np.inf)[1:]
        high = group_reduce(np.fmax, self.high, codes + 1, size + 1, -np.inf)[1:]
        return Summaries(rows, counts, totals, low, high)

    def centers(self, kind: str, n_inputs: int) -> list[Array]:
        """What `statistics.moments.find_centers` would give for these sets."""
        target = self.totals / np.maximum(self.counts, 1) if kind == "mean" else np.zeros(1)
        centers = center_within(target, self.low, self.high) * (kind != "none")
        return np.split(centers, n_inputs, axis=1)


class Overview(NamedTuple):
    """The combinations of the keys that occur, and a summary of each."""

    keys: pd.DataFrame
    summaries: Summaries


def read_overview(frame: Any, inputs: Inputs) -> Overview:
    """Read the inputs and keys of the rows that meet the conditions."""
    overview: Overview = map_reduce(
        partitions(frame, inputs.columns), partial(_summarise, inputs), _merge
    )
    if not len(overview.keys):
        raise ResampleError("No row meets the conditions. Check where().")
    return overview


def _summarise(inputs: Inputs, part: pd.DataFrame, number: int) -> Overview:
    rows = inputs.rows(part)
    columns = inputs.read(part, rows)
    present, tally = present_in_all(columns), inputs.observations(part, rows)[:, None]
    counted = (tally > 0) if present is None else (tally > 0) & present
    values = np.hstack([np.where(counted, column, np.nan) for column in columns])
    keys, codes = distinct(part[list(inputs.keys)].take(rows), inputs.keys)
    each = Summaries(
        tally, tally * ~np.isnan(values), tally * np.nan_to_num(values), values, values
    )
    return Overview(keys, each.merged(codes, len(keys)))


def _merge(parts: list[Overview]) -> Overview:
    table = stack([part.keys for part in parts])
    keys, codes = distinct(table, list(table.columns))
    each = Summaries(
        *(np.vstack(arrays) for arrays in zip(*(part.summaries for part in parts), strict=True))
    )
    return Overview(keys, each.merged(codes, len(keys)))

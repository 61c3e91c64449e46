"""What a statistic is given, and what it gives back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from resample_accessor.kernels.arrays import Array, group_sum, offsets, sort_by_code
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.totals import Memo, Totals, stack_terms

# Entries in one temporary array of a statistic that works row by row.
WORKSPACE = 2**19


@dataclass(frozen=True)
class Sample:
    """The rows that count, with their groups, and the units to which a batch's factors apply."""

    columns: Sequence[Array]  # each (rows, cells) or (rows, 1); NaN is missing
    group: Array | None
    n_groups: int
    weights: Array | None
    unit: Array | None  # None when row i is unit i
    n_units: int
    counted: bool = False  # the sample size m is the resample's, not the full sample's
    local: bool = False  # replicates differ from the full sample by about one unit
    sizes: Array | None = None  # m as (groups, cells), where it is not the count of these rows
    frequency: Array | None = None  # the observations in each row, which its weight includes
    memo: Memo = field(default_factory=Memo)  # for what depends on neither weights nor units

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.columns[0])

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return int(max(column.shape[1] for column in self.columns))

    @property
    def present(self) -> Array | None:
        """Where no column is missing; None if that is everywhere."""
        return self.memo("present", lambda: present_in_all(self.columns))

    def ones(self) -> Array:
        """1 where no column is missing, else 0: (rows, cells) or (rows, 1)."""
        return np.broadcast_to(1.0, (self.n_rows, 1)) if self.present is None else self.present

    def full_sizes(self) -> Array:
        """The sample size m of the full sample: (groups, cells) or (groups, 1)."""
        if self.sizes is not None:
            return self.sizes
        if self.frequency is None:
            return self.memo("sizes", self.count_present)
        observations = self.ones() * self.frequency[:, None]
        return self.memo("sizes", lambda: group_sum(observations, self.group, self.n_groups))

    def whole(self, counts: Array) -> Array:
        """Counts that were summed as weights, without the rounding that frequencies leave."""
        return counts if self.frequency is None else np.rint(counts)

    def count_present(self) -> Array:
        """The rows that miss no column: (groups, cells) or (groups, 1)."""
        if self.present is not None:
            return group_sum(self.present, self.group, self.n_groups)
        counts = (
            [self.n_rows]
            if self.group is None
            else np.bincount(self.group, minlength=self.n_groups)
        )
        return np.array(counts, float)[:, None]

    def by_group(self) -> tuple[Array, Array]:
        """The rows in the order of their groups, and where each group starts."""
        group, n_groups = self.group, self.n_groups
        if group is None:
            return np.arange(self.n_rows), np.array([0, self.n_rows])
        return self.memo(
            "by group",
            lambda: (
                sort_by_code(group, n_groups),
                offsets(np.bincount(group, minlength=n_groups)),
            ),
        )

    def totals(self, terms: Sequence[Array]) -> Totals:
        """The weighted totals of blocks of terms, side by side."""
        stacked = stack_terms(terms, self.weights)
        return Totals.of_rows(stacked, self.unit, self.n_units, self.group, self.n_groups)

    def row_weights(self, batch: Batch, rows: Array) -> Array:
        """The weights of these rows in each replicate: (batch, *rows.shape)."""
        factors = batch.at(rows if self.unit is None else self.unit[rows])
        if self.weights is not None:
            factors *= self.weights[rows]
        return factors

    def row_counts(self, batch: Batch, rows: Array) -> Array:
        """How many observations each of these rows is, in each replicate: (batch, *rows.shape)."""
        if self.counted:
            return self.whole(self.row_weights(batch.counts(), rows))
        present: Array = (self.row_weights(batch, rows) != 0).astype(float)
        if self.frequency is None:
            return present
        if self.local:  # A jackknife deletes one of a row's copies, and the others stay.
            present *= batch.counts().at(rows if self.unit is None else self.unit[rows])
        return self.whole(present * self.frequency[rows])


def present_in_all(columns: Sequence[Array]) -> Array | None:
    """Where none of the columns is NaN; None if that is everywhere."""
    present: Array | None = None
    for column in columns:
        missing = np.isnan(column)
        if missing.any():
            present = ~missing if present is None else present & ~missing
    return present


class Result(NamedTuple):
    """A statistic's values for one batch."""

    values: Array  # (batch, groups, cells, outputs)
    doubtful: Array | None = None  # (batch, groups, cells): where rounding took too many digits
    sizes: Array | None = None  # the m that was used, for computing doubtful values again


class Evaluator(NamedTuple):
    """A statistic made ready for one sample."""

    evaluate: Callable[[Batch], Result]
    footprint: int  # numbers held for each replicate of a batch


class Statistic(ABC):
    """A function of weighted rows, for every group and cell."""

    outputs: int = 1  # values for each group and cell
    terms: int = 4  # arrays of the data's size that it holds while it works
    title: str | None = None  # what to call it, with the column's long name in place of "{}"
    same_units: bool = False  # as the column has

    @abstractmethod
    def prepare(self, sample: Sample) -> Evaluator:
        """Do all the work that the replicates share."""

    def on_cells(self, cells: slice) -> Statistic:
        """The statistic for some of the cells, if its parameters differ between them."""
        return self

    def careful(self) -> Statistic:
        """The form that computes doubtful values again, given only their own rows."""
        return self


class Several(Statistic):
    """Statistics of one output each, computed from the same batches."""

    def __init__(self, parts: Sequence[Statistic]) -> None:
        self.parts = parts
        self.outputs, self.terms = len(parts), sum(part.terms for part in parts)
        self.title = parts[0].title if len(parts) == 1 else "{}"
        self.same_units = all(part.same_units for part in parts)

    def prepare(self, sample: Sample) -> Evaluator:
        ready = [part.prepare(sample) for part in self.parts]
        return Evaluator(
            lambda batch: self.join([part.evaluate(batch) for part in ready]),
            sum(part.footprint for part in ready),
        )

    @staticmethod
    def join(results: Sequence[Result]) -> Result:
        """One result from those of the parts."""
        values = np.concatenate([result.values for result in results], axis=-1)
        unsure = [result for result in results if result.doubtful is not None]
        if not unsure:
            return Result(values)
        doubtful = np.logical_or.reduce([cast(Array, result.doubtful) for result in unsure])
        sizes = [result.sizes for result in unsure if result.sizes is not None]
        return Result(values, doubtful, sizes[0] if sizes else None)  # All have the same column.


class Histogram:
    """The weight that each group and cell has at each of a few levels."""

    def __init__(self, sample: Sample, levels: Array, n_levels: int) -> None:
        """`levels` is (rows, cells) of integers; -1 is no level."""
        n_groups, n_cells = sample.n_groups, levels.shape[1]
        self.shape = (n_groups, n_levels, n_cells)
        if n_levels <= 4:
            self.totals = sample.totals([levels == level for level in range(n_levels)])
            return
        # Indicators of many levels would be nearly all zero, so levels become groups instead.
        row, cell = np.nonzero(levels >= 0)
        group = 0 if sample.group is None else sample.group[row]
        bins = (group * n_levels + levels[row, cell].astype(np.intp)) * n_cells + cell
        weights = np.ones(len(row)) if sample.weights is None else sample.weights[row]
        unit = row if sample.unit is None else sample.unit[row]
        n_bins = n_groups * n_levels * n_cells
        self.totals = Totals.of_rows(weights[:, None], unit, sample.n_units, bins, n_bins)

    def __call__(self, batch: Batch) -> Array:
        """The weights: (batch, groups, cells, levels)."""
        return batch.sums(self.totals).reshape(len(batch), *self.shape).swapaxes(2, 3)

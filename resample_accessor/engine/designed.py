"""The data with their design, before a plan is chosen."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.cube.recipe import Recipe
from resample_accessor.diagnostics.data import empty_rows, unsorted_times
from resample_accessor.engine.description import describe_design
from resample_accessor.engine.job import Job, as_list, as_selection, free_columns
from resample_accessor.engine.labelling import fingerprint, recipe_for
from resample_accessor.engine.workers import for_each
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.plans import supplied
from resample_accessor.plans.base import Plan
from resample_accessor.plans.layout import Layout
from resample_accessor.plans.random_weights import random_weights
from resample_accessor.sources.arrays import ArraySource, choose_dim, read_from_file
from resample_accessor.sources.base import Selection, Source
from resample_accessor.sources.design_keys import (
    DesignColumns,
    DesignKeys,
    read_design_columns,
    used_columns,
)
from resample_accessor.sources.frames import FrameSource, TrimmedFrame, snapshot
from resample_accessor.sources.sampling import build_layout, review_design
from resample_accessor.sources.supplied import (
    ReplicateColumns,
    evidence,
    order_coefficients,
    read_replicates,
    refuse_impostors,
)


def open_source(data: Any, dim: Hashable | None) -> Source:
    """A snapshot of the data, so that a later change to them cannot mix old and new."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        return ArraySource(read_from_file(data.copy(deep=True)), choose_dim(data, dim))
    if not isinstance(data, pd.DataFrame | pd.Series):
        raise ResampleError(
            f"Expected a pandas or xarray object; got a {type(data).__name__}. Wrap it in one."
        )
    if dim is not None:
        raise ResampleError(
            "dim is for xarray objects; a pandas object is resampled by its rows. Leave it out."
        )
    return FrameSource(snapshot(data))


@singledispatch
def read_design(data: Any, dim: Hashable | None, keys: DesignKeys) -> Plannable:
    """The data with their design. Dask registers its own containers."""
    return read_and_review(open_source(data, dim), keys)


def read_and_review(source: Source, keys: DesignKeys) -> DesignedData:
    """The source with its design, after warning of one that is hardly meant."""
    designed = DesignedData.read(source, keys)
    review_design(designed.columns, designed.layout)
    return designed


class Plannable(ABC):
    """What a Design asks of its data, whether they lie in memory or in partitions."""

    @abstractmethod
    def describe(self) -> Sequence[tuple[str, str]]:
        """What was understood, as headings and text."""

    @abstractmethod
    def start_units(self, name: str, make: Callable[[Layout], Plan], ordered: bool = False) -> Job:
        """The job for a plan that reweights units. It is `ordered` if it follows the rows."""

    @abstractmethod
    def start_supplied(
        self, columns: Any, declared: supplied.Declaration, multipliers: bool
    ) -> Job:
        """The job for replicate weights that come with the data."""

    def start_poisson(self, n_resamples: int, seed: int) -> Job:
        """The job for the Poisson bootstrap, which partitions can draw each for itself."""
        return self.start_units(
            "poisson_bootstrap",
            lambda layout: random_weights(layout, "poisson_bootstrap", n_resamples, seed),
        )

    @abstractmethod
    def in_memory(self, method: str) -> DesignedData:
        """The data, for a method that needs all the rows at once."""


class _Untrimmed(NamedTuple):
    """The data as they were given, with their empty rows."""

    source: Source
    columns: DesignColumns
    empty: Array


class Grouping(NamedTuple):
    """What a pandas GroupBy has settled for every job."""

    keys: list[pd.Index[Any]]
    dropna: bool
    columns: list[Hashable] | None  # if some were chosen
    stratifies: bool  # the keys are the design's strata too

    def applied(self, job: Job) -> Job:
        """The job in these groups, on these columns."""
        job = job.groupby(self.keys, flat=False, dropna=self.dropna)
        return job if self.columns is None else job.select(self.columns)


@dataclass(frozen=True)
class DesignedData(Plannable):
    """A source, the values of the design's keys, and the layout that they make."""

    source: Source
    columns: DesignColumns
    lonely: str
    layout: Layout
    whole: _Untrimmed | None = None  # if there were empty rows
    grouping: Grouping | None = None  # for the data of a pandas GroupBy

    @classmethod
    def read(cls, source: Source, keys: DesignKeys) -> DesignedData:
        """Read and check the design."""
        columns, empty, whole = read_design_columns(source, keys), source.empty_rows(), None
        for part in columns.values():
            for column in part:
                empty = empty[column.values.iloc[empty].isna().to_numpy()]
        if len(empty):
            if len(empty) == source.n_rows:
                raise ResampleError("Every row of the data is empty. Check how they were read.")
            whole, source = _Untrimmed(source, columns, empty), TrimmedFrame(source, empty)
            columns = _at_rows(columns, source.kept)
        return cls(
            source, columns, keys.lonely, build_layout(source.labels, columns, keys.lonely), whole
        )

    def in_memory(self, method: str) -> DesignedData:
        self.layout.check_plan(method)
        if self.grouping is not None and method == "prediction_error":
            raise ResampleError(
                "prediction_error does not follow a pandas groupby. Call it on each group's rows."
            )
        return self

    def without_gaps(self) -> DesignedData:
        """The data for plans that ignore the order of the rows."""
        if self.whole is not None:
            empty_rows(len(self.whole.empty))
        return self

    def with_gaps(self) -> DesignedData:
        """The data for plans of blocks: an empty row stays, in the design of the row before it."""
        designed = self._untrimmed()
        _check_order(designed)
        return designed

    def _untrimmed(self) -> DesignedData:
        if self.whole is None:
            return self
        source, columns, empty = self.whole
        kept = np.delete(np.arange(source.n_rows), empty)
        before = kept[np.maximum(np.searchsorted(kept, np.arange(source.n_rows), "right") - 1, 0)]
        columns = _at_rows(columns, before)
        layout = build_layout(source.labels, columns, self.lonely)
        return replace(self, source=source, columns=columns, layout=layout, whole=None)

    def _cluster_column(self) -> Hashable | None:
        """The column that labels the clusters; of several, the finest."""
        keys = self.columns.get("cluster", [])
        if len(keys) > 1:
            keys = [max(reversed(keys), key=lambda key: key.values.nunique())]
        return keys[0].column(self.source) if keys else None

    def choose(self, columns: Selection) -> list[Hashable]:
        """The named columns, or every numeric one that the design does not use."""
        taken = used_columns(self.columns)
        if self.grouping is not None:
            columns = self.grouping.columns if columns is None else columns
            taken |= {key.name for key in self.grouping.keys}
        if columns is not None:
            return as_list(as_selection(columns))
        sole = self.source.sole
        return free_columns(self.source, taken) if sole is None else [sole]

    def start(self, plan: Plan, reserved: Sequence[Hashable] = ()) -> Job:
        """The job for a plan of this design."""
        recipe = recipe_for(plan, fingerprint(self.layout, self.source.labels))
        taken = frozenset({*used_columns(self.columns), *reserved})
        job = Job(self.source, plan, recipe, taken, self._cluster_column(), self.describe())
        return job if self.grouping is None else self.grouping.applied(job)

    def start_units(self, name: str, make: Callable[[Layout], Plan], ordered: bool = False) -> Job:
        self.layout.check_plan(name)
        designed = self.with_gaps() if ordered else self.without_gaps()
        return designed.start(make(designed.layout))

    def start_supplied(
        self, columns: Any, declared: supplied.Declaration, multipliers: bool
    ) -> Job:
        designed = self.without_gaps()
        layout = designed.layout
        layout.check_plan("replicate_weights")
        main = next((key.used for key in designed.columns.get("weights", [])), None)
        found = read_replicates(designed.source, columns, main, layout.weights)
        named = zip(found.names, found.columns, strict=True)
        refuse_impostors(
            found.names, [evidence(name, c, c[0], layout.weights, multipliers) for name, c in named]
        )
        replicator = supplied.Supplied(layout, found.names, found.columns, multipliers, found.owner)
        declared = declared._replace(
            coefficients=order_coefficients(declared.coefficients, found.names)
        )
        plan = supplied.supplied(replicator, declared, _carried(found))
        for_each(
            replicator.read,
            range(replicator.size),
            current().workers if layout.n_rows > 10**5 else 1,
        )
        supplied.check_tally(plan, found.names, supplied.tally(replicator))
        if declared.coefficients is None and found.coefficients is None:
            supplied.check_method(plan, found.columns, layout.weights)
        return designed.start(plan, found.used)

    def describe(self) -> tuple[tuple[str, str], ...]:
        along = "" if isinstance(self.source, FrameSource) else f" along {self.source.dim}"
        empty = "" if self.whole is None else f" (and {len(self.whole.empty):,} empty)"
        rows = ("rows", f"{self.layout.n_rows:,}{along}{empty}")
        return (rows, *describe_design(self.columns, self.layout, self.lonely))


def _check_order(designed: DesignedData) -> None:
    layout, labels = designed.layout, designed.source.labels
    if "cluster" in layout.features:
        return
    for level in range(labels.nlevels):
        index = labels.get_level_values(level)
        timed = index.dtype.kind in "mM" or isinstance(index, pd.PeriodIndex | xr.CFTimeIndex)
        # An integer index of a frame is often left over from before it was sorted.
        coordinate = not isinstance(designed.source, FrameSource) and index.dtype.kind in "iuf"
        if not (timed or coordinate) or index.is_monotonic_increasing:
            continue
        ordered = index.take(layout.rows_of(np.arange(layout.n_units)))
        unsorted_times(index.name, (ordered[1:] < ordered[:-1]) & (np.diff(layout.stratum) == 0))


def _at_rows(columns: DesignColumns, rows: Array) -> DesignColumns:
    return {
        what: [c._replace(values=c.values.take(rows)) for c in part]
        for what, part in columns.items()
    }


def _carried(found: ReplicateColumns) -> supplied.Carried:
    if found.recipe is None:
        return supplied.Carried(found.coefficients)
    recipe = Recipe.parse(found.recipe)
    df = min(recipe.df, len(found.columns))  # They may be only some of the replicates.
    origin = recipe.options.get("origin", recipe.plan)
    return supplied.Carried(found.coefficients, df, recipe.center, origin)

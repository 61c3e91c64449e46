"""The data with their design, before a plan is chosen."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.engine.job import Job, as_selection, free_columns
from resample_accessor.engine.labelling import fingerprint, recipe_for
from resample_accessor.errors import ResampleError, plural, show, warn
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.base import Plan
from resample_accessor.plans.layout import Layout
from resample_accessor.sources.arrays import ArraySource, choose_dim
from resample_accessor.sources.base import Selection, Source
from resample_accessor.sources.frames import FrameSource, TrimmedFrame, snapshot
from resample_accessor.sources.sampling import (
    DesignColumns,
    build_layout,
    read_design,
    used_columns,
)


def open_source(data: Any, dim: Hashable | None) -> Source:
    """A snapshot of the data, so that a later change to them cannot mix old and new."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        return ArraySource(data.copy(deep=True), choose_dim(data, dim))
    if not isinstance(data, pd.DataFrame | pd.Series):
        raise ResampleError(
            f"Expected a pandas or xarray object; got a {type(data).__name__}. Wrap it in one."
        )
    if dim is not None:
        raise ResampleError(
            "dim is for xarray objects; a pandas object is resampled by its rows. Leave it out."
        )
    return FrameSource(snapshot(data))


@dataclass(frozen=True)
class Study:
    """A source, the values of the design's keys, and the layout that they make."""

    source: Source
    columns: DesignColumns
    lonely: str
    layout: Layout
    whole: tuple[Source, DesignColumns, Array] | None = (
        None  # with the empty rows, and where they are
    )

    @classmethod
    def read(
        cls, source: Source, strata: Any, cluster: Any, weights: Any, fpc: Any, lonely: str
    ) -> Study:
        """Read and check the design."""
        columns, empty, whole = (
            read_design(source, strata, cluster, weights, fpc),
            source.empty_rows(),
            None,
        )
        for part in columns.values():
            for column in part:
                empty = empty[column.values.iloc[empty].isna().to_numpy()]
        if len(empty):
            if len(empty) == source.n_rows:
                raise ResampleError("Every row of the data is empty. Check how they were read.")
            whole, source = (source, columns, empty), TrimmedFrame(source, empty)
            columns = _at_rows(columns, source.kept)
        return cls(source, columns, lonely, build_layout(source.labels, columns, lonely), whole)

    def without_gaps(self) -> Study:
        """The study for plans that ignore the order of the rows."""
        if self.whole is not None:
            warn(
                f"Left out {plural(len(self.whole[2]), 'row')} with no values at all. To do that "
                "yourself: .dropna(how='all')."
            )
        return self

    def with_gaps(self) -> Study:
        """The study for plans of blocks: an empty row stays, in the design of the row before it."""
        study = self._whole_study()
        _warn_if_unsorted(study)
        return study

    def _whole_study(self) -> Study:
        if self.whole is None:
            return self
        source, columns, empty = self.whole
        kept = np.delete(np.arange(source.n_rows), empty)
        before = kept[np.maximum(np.searchsorted(kept, np.arange(source.n_rows), "right") - 1, 0)]
        columns = _at_rows(columns, before)
        return Study(
            source, columns, self.lonely, build_layout(source.labels, columns, self.lonely)
        )

    def used(self, what: str) -> Hashable | None:
        """The column that is the key for this part of the design; of several, the finest."""
        keys = self.columns.get(what, [])
        if len(keys) > 1:
            keys = [max(reversed(keys), key=lambda key: key.values.nunique())]
        return keys[0].used if keys else None

    def choose(self, columns: Selection) -> list[Hashable]:
        """The named columns, or every numeric one that the design does not use."""
        if columns is None:
            sole = self.source.sole
            return free_columns(self.source, used_columns(self.columns)) if sole is None else [sole]
        chosen = as_selection(columns)
        return chosen if isinstance(chosen, list) else [chosen]

    def start(self, plan: Plan, reserved: Sequence[Hashable] = ()) -> Job:
        """The job for a plan of this study."""
        recipe = recipe_for(plan, fingerprint(self.layout, self.source.labels))
        taken = frozenset({*used_columns(self.columns), *reserved})
        return Job(self.source, plan, recipe, taken, self.used("cluster"), self.describe())

    def describe(self) -> tuple[tuple[str, str], ...]:
        """What was understood, as headings and text."""
        layout, lines = self.layout, []

        def named(what: str) -> str:
            return ", ".join(str(column.name) for column in self.columns[what])

        along = "" if isinstance(self.source, FrameSource) else f" along {self.source.dim}"
        empty = "" if self.whole is None else f" (and {len(self.whole[2]):,} empty)"
        lines.append(("rows", f"{layout.n_rows:,}{along}{empty}"))
        if "strata" in self.columns:
            lines.append(
                (
                    "strata",
                    f"{len(layout.sizes):,} by {named('strata')}, of {_span(layout.sizes)} units",
                )
            )
        units = f"clusters by {named('cluster')}" if "cluster" in self.columns else "rows"
        lines.append(("units", f"{layout.n_units:,} {units}"))
        if layout.weights is not None:
            origin = named("weights") if "weights" in self.columns else "implied by fpc"
            lines.append(("weights", f"{origin}, adding up to {layout.weights.sum():,.10g}"))
        if "fpc" in self.columns:
            lines.append(("fpc", f"{named('fpc')}, sampling fraction {_span(layout.fractions)}"))
        if self.lonely != "raise":
            lines.append(("lonely", self.lonely))
        return tuple(lines)


def _warn_if_unsorted(study: Study) -> None:
    layout, labels = study.layout, study.source.labels
    for level in range(labels.nlevels):
        index = labels.get_level_values(level)
        timed = index.dtype.kind in "mM" or isinstance(index, pd.PeriodIndex | xr.CFTimeIndex)
        # An integer index of a frame is often left over from before it was sorted.
        coordinate = not isinstance(study.source, FrameSource) and index.dtype.kind in "iuf"
        if not (timed or coordinate) or index.is_monotonic_increasing:
            continue
        ordered = index.take(layout.rows_of(np.arange(layout.n_units)))
        if ((ordered[1:] < ordered[:-1]) & (np.diff(layout.stratum) == 0)).any():
            name = "The time index" if index.name is None else show(index.name)
            warn(
                f"{name} is not sorted, and blocks follow the order of the rows. Sort it first, "
                "or give each series as a stratum."
            )


def _span(values: Array) -> str:
    ends = [
        f"{value:,}" if values.dtype.kind == "i" else f"{value:.3g}"
        for value in (values.min(), values.max())
    ]
    return " to ".join(dict.fromkeys(ends))


def _at_rows(columns: DesignColumns, rows: Array) -> DesignColumns:
    return {
        what: [c._replace(values=c.values.take(rows)) for c in part]
        for what, part in columns.items()
    }

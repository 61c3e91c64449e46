"""A statistic of a Dask DataFrame in two readings: its groups and centres, then its sums."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.dask.partitions import (
    MASK,
    distinct,
    locate,
    map_reduce,
    partitions,
    stack,
)
from resample_accessor.dask.weighting import ByCluster, Weighting
from resample_accessor.engine.compute import batches, plain_sample
from resample_accessor.engine.degenerate import is_flat, report_lone_units, warn_of_lone_units
from resample_accessor.engine.fields import as_columns, as_variable, cell_sizes
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import label_cube
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import ResampleError, plural, warn
from resample_accessor.kernels.arrays import Array, group_reduce, group_sum
from resample_accessor.kernels.batches import Batch
from resample_accessor.options import Options, current
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.keys import encode, read_column
from resample_accessor.statistics.base import Sample, Several, Statistic, present_in_all
from resample_accessor.statistics.moments import Moment, Proportion, Sums, center_within


@dataclass(frozen=True)
class Inputs:
    """What to read from each partition."""

    reader: Reader
    keys: Sequence[Hashable]  # the groups', and the clusters' if there are any
    masked: bool

    @property
    def columns(self) -> list[Hashable]:
        return [*self.reader.names, *self.keys, *[MASK] * self.masked]

    def rows(self, part: pd.DataFrame) -> Array:
        return np.flatnonzero(part[MASK].to_numpy(bool)) if self.masked else np.arange(len(part))

    def read(self, part: pd.DataFrame, rows: Array) -> list[Array]:
        fields = self.reader.read(FrameSource(part), rows)
        return as_columns(fields, cell_sizes(fields))


@dataclass(frozen=True)
class _Overview:
    """For each combination of the keys: its rows, and for each input and cell, four summaries."""

    keys: pd.DataFrame
    rows: Array  # (combinations, 1)
    count: Array  # (combinations, inputs * cells), as are the rest
    total: Array
    low: Array
    high: Array

    def merged(self, keys: pd.DataFrame, codes: Array, size: int) -> _Overview:
        sums = (group_sum(part, codes, size) for part in (self.rows, self.count, self.total))
        low = group_reduce(np.fmin, self.low, codes, size, np.inf)
        return _Overview(keys, *sums, low, group_reduce(np.fmax, self.high, codes, size, -np.inf))  # type: ignore[call-arg]


def _overview(inputs: Inputs, part: pd.DataFrame, number: int) -> _Overview:
    rows = inputs.rows(part)
    columns = inputs.read(part, rows)
    present = present_in_all(columns)
    values = np.hstack(
        columns if present is None else [np.where(present, c, np.nan) for c in columns]
    )
    keys, codes = distinct(part[list(inputs.keys)].take(rows), inputs.keys)
    each = _Overview(
        keys, np.ones((len(rows), 1)), ~np.isnan(values), np.nan_to_num(values), values, values
    )
    return each.merged(keys, codes, len(keys))


def _merge_overviews(parts: list[_Overview]) -> _Overview:
    table = stack([part.keys for part in parts])
    keys, codes = distinct(table, list(table.columns))
    arrays = (
        np.vstack([getattr(part, name) for part in parts])
        for name in ("rows", "count", "total", "low", "high")
    )
    return _Overview(table, *arrays).merged(keys, codes, len(keys))


@dataclass(frozen=True)
class _Summing:
    """The second reading of one partition: (replicates, layers * groups, cells, sums)."""

    inputs: Inputs
    weighting: Weighting
    keys: pd.DataFrame
    group: Array  # of each combination of the keys; -1 for none
    n_groups: int
    parts: Sequence[tuple[Moment | Proportion, list[Array]]]  # each with its centres
    counted: bool
    options: Options

    def __call__(self, part: pd.DataFrame, number: int) -> tuple[Any, Any]:
        if not len(part):
            return 0.0, 0.0
        weighted, rows = self.weighting.weigh(part, number), self.inputs.rows(part)
        group = self.group[locate(part[list(self.keys.columns)].take(rows), self.keys)]
        rows, group = rows[group >= 0], group[group >= 0]
        if weighted.layer is not None:
            group = weighted.layer[rows] * self.n_groups + group
        n_groups = self.n_groups * self.weighting.n_layers
        sample = plain_sample(
            self.inputs.read(part, rows), group if n_groups > 1 else None, n_groups, None
        )
        sums = []
        for run in weighted.runs:
            unit = (
                (None if len(rows) == len(part) else rows) if run.unit is None else run.unit[rows]
            )
            weights = None if run.weights is None else run.weights[rows]
            summing = self._prepare(
                replace(sample, weights=weights, unit=unit, n_units=run.n_units)
            )
            for some in batches(
                run.size, run.footprint + 64 * n_groups * sample.n_cells, self.options
            ):
                sums.append(summing(run.batch(np.arange(some.start, some.stop))))
        return np.concatenate(sums), weighted.notes

    def _prepare(self, sample: Sample) -> Callable[[Batch], Array]:
        (statistic, _), layers = self.parts[0], (self.weighting.n_layers, 1)
        if isinstance(statistic, Proportion):
            return statistic.histogram(sample)
        ready = [
            m.summing(sample, [np.tile(c, layers) for c in centers])
            for m, centers in self.parts
            if isinstance(m, Moment)
        ]

        def summing(batch: Batch) -> Array:
            sums = [term for each in ready for term in each(batch)]
            sizes = ready[0](batch.counts())[0] if self.counted else sums[0]
            full = (len(batch), sample.n_groups, sample.n_cells)
            return np.stack([np.broadcast_to(term, full) for term in (sizes, *sums)], axis=-1)

        return summing


def _add(parts: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    return sum(part[0] for part in parts), sum(part[1] for part in parts)


@dataclass(frozen=True)
class Request:
    """A Dask DataFrame with its plan, subset and groups."""

    frame: Any
    job: Job
    weighting: Weighting
    groups: tuple[
        tuple[Hashable, bool], ...
    ] = ()  # each key, and whether missing values are dropped

    def run(
        self,
        statistic: Statistic,
        reader: Reader,
        name: Hashable,
        outputs: dict[str, Array] | None,
        skipna: bool,
    ) -> xr.DataArray:
        """The cube."""
        clusters = (
            list(self.weighting.clusters.columns) if isinstance(self.weighting, ByCluster) else []
        )
        keys = list(dict.fromkeys([*(key for key, _ in self.groups), *clusters]))
        inputs = Inputs(reader, keys, MASK in self.frame.columns)
        overview = map_reduce(
            partitions(self.frame, inputs.columns), partial(_overview, inputs), _merge_overviews
        )
        job, fields = self._job_for(overview), reader.read(FrameSource(self.frame._meta), None)
        sizes, n_inputs = cell_sizes(fields), len(fields)
        job.refuse_if_large(
            self.weighting.n_layers
            * overview.count.shape[1]
            // n_inputs
            * max(statistic.terms, statistic.outputs)
        )
        group = job.domain.codes(len(overview.keys))
        by_group = overview.merged(overview.keys, group + 1, job.domain.n_groups + 1)
        values = self._values(job, statistic, inputs, overview.keys, group, by_group, n_inputs)
        count = by_group.count[1:, : values.shape[2]]
        if not skipna:
            values[:, count < by_group.rows[1:]] = np.nan
        if clusters:
            present = overview.count[group >= 0, : values.shape[2]] > 0
            warn_of_lone_units(job.plan, job.domain, values, lambda: present, units=job.row_units)
        else:  # The units are not known, but data that vary should give replicates that do.
            telling = (count == 1) | (by_group.low < by_group.high)[1:, : count.shape[1]]
            report_lone_units(job.domain, is_flat(values).all(axis=-1) & telling)
        coords = {key: coord for field in fields for key, coord in field.coords.items()}
        return label_cube(job, as_variable(values, sizes), coords, outputs, name)

    def _job_for(self, overview: _Overview) -> Job:
        """The job on the table of combinations, which labels the cube."""
        if not len(overview.keys):
            raise ResampleError("No row meets the conditions. Check where().")
        source, units = FrameSource(overview.keys), None
        keys = [encode(read_column(source, key, "group"), dropna) for key, dropna in self.groups]
        if isinstance(self.weighting, ByCluster):
            units = self.job.plan.layout.unit[locate(overview.keys, self.weighting.clusters)]  # type: ignore[index]
        return replace(
            self.job, source=source, keys=keys, row_counts=overview.rows[:, 0], row_units=units
        )

    def _values(
        self,
        job: Job,
        statistic: Statistic,
        inputs: Inputs,
        keys: pd.DataFrame,
        group: Array,
        by_group: _Overview,
        n_inputs: int,
    ) -> Array:
        plan, n_groups = job.plan, job.domain.n_groups
        members: Any = statistic.parts if isinstance(statistic, Several) else [statistic]
        parts = [(each, _centers(each, by_group, n_inputs)) for each in members]
        counted = plan.is_rows and plan.layout.weights is None
        pieces = partitions(self.frame, [*inputs.columns, *self.weighting.columns])
        weighting, options = self.weighting.placed(pieces), replace(current(), workers=1)
        summing = _Summing(inputs, weighting, keys, group, n_groups, parts, counted, options)
        sums, notes = map_reduce(pieces, summing, _add)
        with np.errstate(all="ignore"):
            sums = self.weighting.finish(
                sums.reshape(plan.size, -1, n_groups, *sums.shape[2:]), notes
            )
            if isinstance(statistic, Proportion):
                return statistic.finish(sums).values
            sizes, *terms = np.moveaxis(sums, -1, 0)
            sizes = (
                sizes.copy()
                if counted
                else np.broadcast_to(by_group.count[1:, : sums.shape[2]], sizes.shape)
            )
            if counted and "mean" in plan.helpers:  # The mean resample is not a set of rows.
                sizes[job.recipe.rows("mean")] = sizes[0]
            return _finish(parts, terms, sizes)


def _centers(statistic: Any, by_group: _Overview, n_inputs: int) -> list[Array]:
    kind = getattr(statistic, "center", "none")
    target = by_group.total / np.maximum(by_group.count, 1) if kind == "mean" else np.zeros(1)
    return np.split(
        center_within(target, by_group.low, by_group.high)[1:] * (kind != "none"), n_inputs, axis=1
    )


def _finish(parts: Sequence[tuple[Moment, list[Array]]], terms: list[Array], sizes: Array) -> Array:
    results = []
    for moment, centers in parts:
        count = 1 + len(moment.make_terms(*centers))
        own, terms = terms[:count], terms[count:]
        results.append(moment.finish(Sums(own[0], own[1:], centers, sizes)))
    values, doubtful, _ = Several.join(results)
    if doubtful is not None and (
        unsure := int((doubtful & np.isfinite(values).all(axis=-1)).sum())
    ):
        warn(
            f"{plural(unsure, 'value')} lost over six digits to rounding, through outliers, ties "
            "or nearly collinear terms. pandas data are recomputed exactly in that case: use "
            ".compute() on these columns."
        )
    return values

"""Weighted counts: of rows, of values, and of a key's levels."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.analyses.summaries import (
    along_levels,
    check_calendar_totals,
    for_columns,
    held_fixed,
    levels_of,
)
from resample_accessor.engine.evaluate import evaluate
from resample_accessor.engine.job import Columns, Job
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import ROW, Field, Source
from resample_accessor.sources.labels import plain_labels
from resample_accessor.statistics import moments


def _ones(source: Source, rows: Array | None) -> list[Field]:
    return [Field("size", xr.Variable(ROW, np.ones(source.n_rows if rows is None else len(rows))))]


EVERY_ROW = Reader([], _ones)


class _Presence(NamedTuple):
    """Stands for a source before a reader: its columns, of whatever type, as 1 or if missing 0."""

    source: Source

    def field(self, name: Hashable, rows: Array | None) -> Field:
        if self.source.is_field(name):
            field = self.source.field(name, rows)
            return field._replace(variable=field.variable.notnull().astype(float))
        known = self.source.lookup(name).notna().to_numpy(float)
        return Field(name, xr.Variable(ROW, known if rows is None else known[rows]))


def presence(reader: Reader) -> Reader:
    """The reader of 1 where another's columns have a value, and else 0."""
    return reader._replace(read=partial(_read_presence, reader))


def _read_presence(reader: Reader, source: Source, rows: Array | None) -> list[Field]:
    return reader.read(cast(Source, _Presence(source)), rows)


def size(job: Job) -> xr.DataArray:
    """The total weight."""
    check_calendar_totals(job)
    return held_fixed(evaluate(job, moments.SUM, EVERY_ROW, name="size"))


def count(job: Job, columns: Columns) -> Any:
    """The total weight of each column's values."""
    if columns is None and job.selection is None and job.source.sole is None:
        columns = _free_columns(job)
    check_calendar_totals(job)

    def of_column(reader: Reader, name: Hashable) -> xr.DataArray:
        cube = evaluate(job, moments.SUM, presence(reader), name=name)
        cube.attrs = {}  # Those of a total would give the count its column's units.
        return held_fixed(cube)

    return for_columns(job, columns, of_column)


def _free_columns(job: Job) -> list[Hashable]:
    data, taken = job.source.select(None), {*job.reserved, *(key.used for key in job.keys)}
    names = [name for name in data if name not in taken and name not in job.source.passengers()]
    if not names:
        raise ResampleError("There is no column besides the keys. To count rows, use size().")
    return names


def value_counts(job: Job, key: Any, normalize: bool, dropna: bool) -> xr.DataArray:
    """The weight, or its share, at each level of a key."""
    reader, levels = levels_of(job, key, "value_counts")
    ((dim, labels),) = along_levels(levels).items()
    if not dropna:
        reader = _with_gaps_as(len(labels), reader)
        labels = plain_labels(pd.Index([*pd.Index(labels), None], dtype=object))
    if not normalize:
        check_calendar_totals(job)
    statistic = (moments.Proportion if normalize else moments.LevelCounts)(len(labels))
    name = "proportion" if normalize else "count"
    return held_fixed(evaluate(job, statistic, reader, name=name, outputs={dim: labels}))


def _with_gaps_as(number: int, reader: Reader) -> Reader:
    if reader.extra is not None:
        return reader._replace(extra=np.nan_to_num(reader.extra, nan=number))
    return reader._replace(read=partial(_read_filled, number, reader))


def _read_filled(number: int, reader: Reader, source: Source, rows: Array | None) -> list[Field]:
    return [f._replace(variable=f.variable.fillna(number)) for f in reader.read(source, rows)]

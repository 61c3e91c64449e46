"""The job on a Dask DataFrame: its groups, subsets, levels and formulas, read by partition."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.cube.recipe import check_names
from resample_accessor.dask.overview import Inputs
from resample_accessor.dask.partitions import (
    MASK,
    check_columns,
    distinct,
    locate,
    map_reduce,
    partitions,
    require_row_by_row,
    stack,
)
from resample_accessor.dask.weighting import Weighting
from resample_accessor.engine import readers
from resample_accessor.engine.job import Job
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import ROW, Field, Source
from resample_accessor.sources.domains import read_condition
from resample_accessor.sources.formulas import Model, mentioned
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.keys import Key
from resample_accessor.statistics.base import Statistic
from resample_accessor.statistics.regression import LeastSquares

_MOST_LEVELS = 10_000


def unavailable(method: str) -> ResampleError:
    """The error that says what a Dask DataFrame can do instead."""
    return ResampleError(
        f"A Dask DataFrame cannot do {method}. It can do mean, sum, ratio, proportion, var, "
        "std, cov, corr and ols, under replicate_weights, a plan for clusters, or "
        "poisson_bootstrap. For the rest, .compute() the columns that you need."
    )


@dataclass(frozen=True, kw_only=True)
class DaskJob(Job):
    """The source is the frame's empty model, which names its columns."""

    frame: Any
    weighting: Weighting
    groups: tuple[tuple[Hashable, bool], ...] = ()  # each key, with its dropna

    def in_memory(self, method: str) -> Job:
        raise unavailable(method)

    def describe(self) -> list[tuple[str, str]]:
        return super().describe() + [("groups", f"by {key}") for key, _ in self.groups]

    def groupby(self, keys: Any, *, flat: bool, dropna: bool) -> Job:
        names = check_columns(self.frame, keys)
        groups = (*self.groups, *((name, dropna) for name in names))
        check_names(str(key) for key, _ in groups)
        return replace(
            self, groups=groups, flat=flat or self.flat, reserved=self.reserved | set(names)
        )

    def where(self, condition: Any, scope: Mapping[str, Any]) -> Job:
        frame = self.frame
        step = ("subset", condition if isinstance(condition, str) else "by a mask")
        if isinstance(condition, str):
            used = {name: scope[name] for name in re.findall(r"@(\w+)", condition) if name in scope}
            require_row_by_row(
                condition, "Pass a function instead, such as lambda d: d.x > d.x.mean()"
            )
            columns = [name for name in frame.columns if name in mentioned(condition)]
            if not columns:
                read_condition(self.source, condition, used)  # Names the column that is not there.
            mask = frame[columns].map_partitions(
                partial(_meets, condition, used), meta=(MASK, bool)
            )
        else:
            mask = condition(frame) if callable(condition) else condition
            if not hasattr(mask, "map_partitions") or not pd.api.types.is_bool_dtype(
                getattr(mask, "dtype", object)
            ):
                raise ResampleError(
                    "On a Dask DataFrame a condition is a query, or a boolean Series of the same "
                    "frame."
                )
            mask = mask.fillna(False).astype(bool)
        frame = frame.assign(**{MASK: mask & frame[MASK] if MASK in frame.columns else mask})
        return replace(self, frame=frame, steps=(*self.steps, step))

    def read_levels(self, key: Any) -> tuple[Reader, Key]:
        names = check_columns(self.frame, key)
        table = map_reduce(partitions(self.frame, names), partial(_levels, names), stack)
        table = distinct(table, names)[0]
        numbers, levels = readers.level_numbers(FrameSource(table), names)
        return Reader(names, partial(_level_numbers, table, numbers.extra)), levels

    def read_model(self, formula: str) -> Model:
        require_row_by_row(formula, "Compute it as a column first")
        names = [name for name in self.frame.columns if name in mentioned(formula)]
        self.check_chosen(names)
        inputs = Inputs(readers.joint(*names), [], MASK in self.frame.columns)
        parts = partitions(self.frame, inputs.columns)
        specimen = map_reduce(parts, partial(_specimen, inputs, formula), stack)
        return Model(formula, FrameSource(specimen), None, response=True)

    def least_squares(self, model: Model) -> Statistic:
        columns = [field.table() for field in model.read(model.source, None)]
        return LeastSquares(len(model.terms), model.intercept).as_moment(columns)


def _meets(query: str, scope: Mapping[str, Any], part: pd.DataFrame) -> pd.Series[Any]:
    return pd.Series(read_condition(FrameSource(part), query, scope), part.index, name=MASK)


def _levels(names: Sequence[Hashable], part: pd.DataFrame, number: int) -> pd.DataFrame:
    return distinct(part, names)[0]


def _level_numbers(
    table: pd.DataFrame, numbers: Any, source: Source, rows: Array | None
) -> list[Field]:
    values = numbers[locate(source.frame(), table)]
    return [Field("key", xr.Variable(ROW, values if rows is None else values[rows]))]


def _specimen(inputs: Inputs, formula: str, part: pd.DataFrame, number: int) -> pd.DataFrame:
    """A few complete rows that show every level of whatever the formula may treat as categories."""
    names = list(inputs.reader.names)
    complete = part[names].take(inputs.rows(part)).dropna()
    categories = {
        name
        for term in re.split(r"[~]|\)\s*[-+*:]", formula)
        if "C(" in term
        for name in mentioned(term[term.index("C(") + 2 :])
    }
    rows = [np.arange(0, len(complete), 1 + len(complete) // 100)]
    for name in names:
        if name in categories or complete[name].dtype.kind not in "iuf":
            rows.append(np.flatnonzero(~complete[name].duplicated()))
            if len(rows[-1]) > _MOST_LEVELS:
                raise ResampleError(
                    f"{name!r} has over {_MOST_LEVELS:,} levels. Convert it to numbers, or bin "
                    "it, as a column."
                )
    return complete.take(np.unique(np.concatenate(rows)))

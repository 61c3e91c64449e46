"""The job on a Dask DataFrame: its groups, subsets, levels and formulas, read by partition."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api import types

from resample_accessor.cube.recipe import check_names
from resample_accessor.dask.overview import Inputs
from resample_accessor.dask.partitions import (
    MASK,
    check_columns,
    distinct,
    locate,
    map_reduce,
    partitions,
    stack,
)
from resample_accessor.dask.row_by_row import require_row_by_row
from resample_accessor.dask.weighting import Weighting
from resample_accessor.engine import readers
from resample_accessor.engine.job import Job
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import ROW, Field, Source
from resample_accessor.sources.conditions import read_condition
from resample_accessor.sources.expressions import Expression
from resample_accessor.sources.formulas import Model
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.keys import Key
from resample_accessor.sources.number_types import widened, with_each_column
from resample_accessor.sources.terms import factors_of, levels_by_row
from resample_accessor.statistics.base import Statistic
from resample_accessor.statistics.regression import LeastSquares

_MOST_LEVELS = 10_000
# The rows of each partition from which a model learns how its columns lie.
_SPECIMEN_ROWS = 100


def unavailable(method: str) -> ResampleError:
    """The error that says what a Dask DataFrame can do instead."""
    return ResampleError(
        f"A Dask DataFrame cannot do {method}. It can do mean, sum, ratio, proportion, size, "
        "count, value_counts, crosstab, var, "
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

    def groupby(self, keys: Any, *, flat: bool, dropna: bool, margins: bool = False) -> Job:
        names = check_columns(self.frame, keys)
        groups = (*self.groups, *((name, dropna) for name in names))
        check_names(str(key) for key, _ in groups)
        return replace(
            self,
            groups=groups,
            flat=flat or self.flat,
            margins=(*self.margins, *(str(name) for name in names if margins)),
            reserved=self.reserved | set(names),
        )

    def where(self, condition: Any, scope: Mapping[str, Any]) -> Job:
        frame, is_query = self.frame, isinstance(condition, str)
        mask = self._meets_query(condition, scope) if is_query else _as_mask(frame, condition)
        frame = frame.assign(**{MASK: mask & frame[MASK] if MASK in frame.columns else mask})
        step = ("subset", condition if is_query else "by a mask")
        return replace(self, frame=frame, steps=(*self.steps, step))

    def _meets_query(self, query: str, scope: Mapping[str, Any]) -> Any:
        expression, frame = Expression(query, query=True), self.frame
        remedy = "Pass a function instead, such as lambda d: d.x > d.x.mean()"
        require_row_by_row(expression, [*frame.columns, frame.index.name, "index"], remedy)
        names = expression.names()
        # The partitions are read later, when the variables may have changed.
        used = {name: _frozen(name, value) for name, value in scope.items() if f"@{name}" in names}
        columns = [name for name in frame.columns if name in names]
        if not columns:
            read_condition(self.source, query, used)  # Names the column that is not there.
        columns += [MASK] * (MASK in frame.columns)
        return frame[columns].map_partitions(partial(_meets, query, used), meta=(MASK, bool))

    def read_levels(self, key: Any) -> tuple[Reader, Key]:
        names = check_columns(self.frame, key)
        table = map_reduce(partitions(self.frame, names), partial(_levels, names), stack)
        table = distinct(table, names)[0]
        numbers, levels = readers.level_numbers(FrameSource(table), names)
        return Reader(names, partial(_level_numbers, table, numbers.extra)), levels

    def read_model(self, formula: str) -> Model:
        bare, coded = factors_of(formula)
        for expression in coded:
            require_row_by_row(expression, self.frame.columns, "Compute it as a column first")
        used = bare.union(*(expression.names() for expression in coded))
        names = [name for name in self.frame.columns if name in used]
        self.check_chosen([*names, *bare])
        inputs = Inputs(
            readers.joint(*names),
            [],
            MASK in self.frame.columns,
            self.weighting.weights,
            self.weighting.frequency,
        )
        parts = partitions(self.frame, inputs.columns)
        specimen = map_reduce(parts, partial(_specimen, inputs, formula), stack)
        return Model(formula, FrameSource(specimen), None, response=True)

    def least_squares(self, model: Model) -> Statistic:
        columns = [field.table() for field in model.read(model.source, None)]
        return LeastSquares(len(model.terms), model.intercept).as_moment(columns)


def _as_mask(frame: Any, condition: Any) -> Any:
    if callable(condition):
        condition = condition(
            frame.map_partitions(with_each_column, partial(widened, keep_floats=True))
        )
    if not hasattr(condition, "map_partitions") or not types.is_bool_dtype(
        getattr(condition, "dtype", object)
    ):
        raise ResampleError(
            "On a Dask DataFrame a condition is a query, or a boolean Series of the same frame."
        )
    return condition.fillna(False).astype(bool)


def _frozen(name: str, value: Any) -> Any:
    if hasattr(value, "dask"):
        raise ResampleError(
            f"@{name} is lazy, and a query reads it in each partition. Use {name}.compute()."
        )
    return value if inspect.ismodule(value) else copy.deepcopy(value)


def _meets(query: str, scope: Mapping[str, Any], part: pd.DataFrame) -> pd.Series[Any]:
    among = part[MASK].to_numpy(bool) if MASK in part.columns else None
    return pd.Series(read_condition(FrameSource(part), query, scope, among), part.index, name=MASK)


def _levels(names: Sequence[Hashable], part: pd.DataFrame, number: int) -> pd.DataFrame:
    return distinct(part, names)[0]


def _level_numbers(
    table: pd.DataFrame, numbers: Any, source: Source, rows: Array | None
) -> list[Field]:
    values = numbers[locate(source.frame(), table)]
    return [Field("key", xr.Variable(ROW, values if rows is None else values[rows]))]


def _specimen(inputs: Inputs, formula: str, part: pd.DataFrame, number: int) -> pd.DataFrame:
    """A few rows in which every term is known, and which show each level of every factor."""
    chosen = inputs.rows(part)
    table = part[list(inputs.reader.names)].take(chosen[inputs.observations(part, chosen) > 0])
    known, factors = levels_by_row(formula, FrameSource(table))
    rows = [np.arange(0, len(known), 1 + len(known) // _SPECIMEN_ROWS)]
    for code, levels in factors.items():
        rows.append(np.flatnonzero(~levels.duplicated()))
        if len(rows[-1]) > _MOST_LEVELS:
            raise ResampleError(
                f"{code!r} has over {_MOST_LEVELS:,} levels. Convert it to numbers, or bin "
                "it, as a column."
            )
    return table.take(known[np.unique(np.concatenate(rows))])

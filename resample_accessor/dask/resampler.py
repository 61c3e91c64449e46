"""The Resampler of a Dask DataFrame: the statistics that reduce to sums."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.api.display import Described
from resample_accessor.dask.job import Request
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
from resample_accessor.engine.job import Columns, Job, as_selection
from resample_accessor.engine.labelling import check_names
from resample_accessor.errors import ResampleError
from resample_accessor.estimators.analytic import report_failed_fits
from resample_accessor.estimators.moments import Moments
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import ROW, Field, Selection, Source
from resample_accessor.sources.domains import read_condition
from resample_accessor.sources.formulas import Model, mentioned
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.labels import plain_labels
from resample_accessor.statistics.base import Statistic
from resample_accessor.statistics.moments import Proportion
from resample_accessor.statistics.regression import LeastSquares

_MOST_LEVELS = 10_000


def unavailable(what: str) -> Callable[..., NoReturn]:
    """A method that says what a Dask DataFrame can do instead."""

    def refuse(*arguments: Any, **options: Any) -> NoReturn:
        """Not available for a Dask DataFrame."""
        raise ResampleError(
            f"A Dask DataFrame cannot do {what}. It can do mean, sum, ratio, proportion, var, "
            "std, cov, corr and ols, under replicate_weights, a plan for clusters, or "
            "poisson_bootstrap. For the rest, .compute() the columns that you need."
        )

    return refuse


class DaskResampler(Moments, Described):
    """As `resample_accessor.Resampler`. Each statistic reads the data; cubes are in memory."""

    def __init__(
        self,
        frame: Any,
        job: Job,
        weighting: Weighting,
        groups: tuple[tuple[Hashable, bool], ...] = (),
    ) -> None:
        # The job names columns from the frame's empty model, and takes its plan from the design.
        meta = FrameSource(frame._meta.drop(columns=MASK, errors="ignore"))
        job = replace(
            job,
            source=meta,
            reserved=job.reserved | {*weighting.columns, *(key for key, _ in groups)},
        )
        self._request = Request(frame.copy(), job, weighting, groups)

    def _changed(self, **changes: Any) -> DaskResampler:
        request = replace(self._request, **changes)
        return DaskResampler(request.frame, request.job, request.weighting, request.groups)

    def _describe(self) -> Sequence[tuple[str, str]]:
        request = self._request
        lines = [*request.job.description, *request.job.recipe.describe(), *request.job.steps]
        return lines + [("groups", f"by {key}") for key, _ in request.groups]

    def __getitem__(self, columns: Hashable | Sequence[Hashable]) -> DaskResampler:
        """Choose a column or a list of columns."""
        job = self._request.job
        return self._changed(job=replace(job, selection=job.choose(as_selection(columns))))

    __iter__ = None

    def groupby(self, keys: Any, *, flat: bool = False, dropna: bool = True) -> DaskResampler:
        """Estimate for each group; keys are column names."""
        request = self._request
        groups = (*request.groups, *((key, dropna) for key in check_columns(request.frame, keys)))
        check_names(str(key) for key, _ in groups)
        return self._changed(job=replace(request.job, flat=flat or request.job.flat), groups=groups)

    def where(self, condition: Any) -> DaskResampler:
        """Estimate for a subpopulation: a query, a boolean Dask Series, or a function for one."""
        frame, job = self._request.frame, self._request.job
        step = ("subset", condition if isinstance(condition, str) else "by a mask")
        if isinstance(condition, str):
            caller = sys._getframe(1)
            scope = {**caller.f_globals, **caller.f_locals}
            used = {name: scope[name] for name in re.findall(r"@(\w+)", condition) if name in scope}
            require_row_by_row(
                condition, "Pass a function instead, such as lambda d: d.x > d.x.mean()"
            )
            columns = [name for name in frame.columns if name in mentioned(condition)]
            if not columns:
                read_condition(job.source, condition, used)  # Names the column that is not there.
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
        return self._changed(frame=frame, job=replace(job, steps=(*job.steps, step)))

    @property
    def _selection(self) -> Selection:
        return self._request.job.selection

    def _each(
        self,
        statistic: Statistic,
        columns: Columns,
        skipna: bool,
        outputs: dict[str, Array] | None = None,
    ) -> Any:
        chosen = self._request.job.choose(columns)
        if isinstance(chosen, list):
            return self._request.run(statistic, readers.side_by_side(chosen), None, outputs, skipna)
        return self._request.run(statistic, readers.joint(chosen), chosen, outputs, skipna)

    def _jointly(
        self, statistic: Statistic, names: Sequence[Hashable], name: str, skipna: bool
    ) -> xr.DataArray:
        self._request.job.check_chosen(names)
        return self._request.run(statistic, readers.joint(*names), name, None, skipna)

    def proportion(self, key: Any = None, *, skipna: bool = True) -> xr.DataArray:
        """The weighted share of each level of a column."""
        request = self._request
        names = check_columns(request.frame, self._selection if key is None else key)
        if not names:
            raise ResampleError("proportion needs a key, as in proportion('region').")
        request.job.check_chosen(names)
        table = map_reduce(partitions(request.frame, names), partial(_levels, names), stack)
        table = distinct(table, names)[0]
        numbers, levels = readers.level_numbers(FrameSource(table), names)
        reader = readers.Reader(names, partial(_level_numbers, table, numbers.extra))
        outputs = {readers.dimension_name(levels): plain_labels(levels.levels)}
        return request.run(Proportion(len(levels.levels)), reader, "proportion", outputs, skipna)

    def ols(self, formula: str, *, skipna: bool = True) -> xr.DataArray:
        """Weighted least squares. Transforms that learn from the data (``center``) are refused."""
        request = self._request
        require_row_by_row(formula, "Compute it as a column first")
        names = [name for name in request.frame.columns if name in mentioned(formula)]
        request.job.check_chosen(names)
        inputs = Inputs(readers.joint(*names), [], MASK in request.frame.columns)
        specimen = FrameSource(
            map_reduce(
                partitions(request.frame, inputs.columns),
                partial(_specimen, inputs, formula),
                stack,
            )
        )
        model = Model(formula, specimen, None, response=True)
        columns = [field.table() for field in model.read(specimen, None)]
        moment = LeastSquares(len(model.terms), model.intercept).as_moment(columns)
        outputs = {"term": np.array(model.terms)}
        cube = request.run(
            moment, readers.Reader(model.names, model.read), "coefficients", outputs, skipna
        )
        if skipna:
            report_failed_fits(cube, model.terms, logistic=False)
        return cube

    _median = median = quantile = woodruff = trimmed_mean = hodges_lehmann = unavailable(
        "order statistics"
    )
    poststratify = rake = calibrate = unavailable("calibration")
    logit, apply, deff, weights = (
        unavailable(name) for name in ("logit", "apply", "deff", "weights")
    )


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

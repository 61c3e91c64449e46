"""What all models share: their inputs besides a formula, and the account of fits that fail."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.analyses.lone_levels import warn_of_lone_levels
from resample_accessor.diagnostics.models import Failure, fits_not_determined
from resample_accessor.engine.job import Job
from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import ROW, Field, Source
from resample_accessor.sources.formulas import Model
from resample_accessor.sources.keys import Column, encode, read_column
from resample_accessor.sources.numbers import to_floats


class Input(NamedTuple):
    """A key as numbers: a column by name, or else values that are held here."""

    name: Hashable
    values: Array | None = None
    is_label: bool = False

    @classmethod
    def of(cls, job: Job, key: Any, what: str) -> Input:
        """The input for a key of numbers."""
        if job.source.has(key):
            return cls(key)
        is_code = isinstance(key, str) and re.search(r"[(=<>*/]", key)
        if is_code or key is None or isinstance(key, bool | float):
            raise ResampleError(
                f"{what} must be a column's name, or its values; got {show(key)}. Compute it "
                f"first, as in {what}=lambda data: ..."
            )
        column = read_column(job.source, key, what)
        if column.used is not None:
            return cls(column.used)
        return cls._held(job, column.name, to_floats(column.values, column.name))

    @classmethod
    def of_labels(cls, job: Job, column: Column) -> Input:
        """The input for a key of labels, as the numbers of its levels."""
        if (used := column.column(job.source)) is not None:
            return cls(used, is_label=True)
        return cls._held(job, column.name, _level_numbers(column.name, column.values))

    @classmethod
    def _held(cls, job: Job, name: Hashable, values: Array) -> Input:
        if job.simulation is not None:
            raise ResampleError(
                f"This plan makes new data, so {show(name)} must be one of their columns. Assign "
                "it first, and give its name."
            )
        return cls(name, values)

    def read(self, source: Source, rows: Array | None) -> Field:
        """The numbers in these rows."""
        values = self.values
        if values is None:
            if not self.is_label:
                return source.field(self.name, rows)
            values = _level_numbers(self.name, source.lookup(self.name))
        return Field(self.name, xr.Variable(ROW, values if rows is None else values[rows]))


def _level_numbers(name: Hashable, values: pd.Series[Any]) -> Array:
    codes = encode(Column(name, values, None)).codes
    return np.where(codes < 0, np.nan, codes)


def names_of(model: Model | None, inputs: Sequence[Input]) -> list[Hashable]:
    """The source's columns that a model and its other inputs use."""
    named = [each.name for each in inputs if each.values is None]
    return list(dict.fromkeys([*(model.names if model else ()), *named]))


def known_rows(fields: Sequence[Field]) -> Array | None:
    """The rows that have all of these inputs, fields apart; None if that is every row."""
    gaps = [np.isnan(field.variable.to_numpy()) for field in fields if field.variable.ndim == 1]
    return ~np.logical_or.reduce(gaps) if any(each.any() for each in gaps) else None


class Slopes(NamedTuple):
    """A model whose intercept gives way to something else: fixed effects, or a baseline hazard."""

    model: Model
    inputs: Sequence[Input]

    @classmethod
    def of(cls, job: Job, formula: str, inputs: Sequence[Input], response: bool) -> Slopes:
        """Levels are those of the rows that have the other inputs too."""
        rows = job.domain.rows
        among = known_rows([each.read(job.source, rows) for each in inputs])
        if among is not None:
            rows = np.flatnonzero(among) if rows is None else rows[among]
            if not len(rows):
                names = listing(each.name for each in inputs)
                raise ResampleError(f"No row has all of {names}. Check those columns.")
        model = Model(formula, job.source, rows, response)
        if not model.intercept:  # Or a factor would have one level too many.
            model = Model(f"{formula} + 1", job.source, rows, response)
        if len(model.terms) == 1:
            raise ResampleError(f"{formula!r} has no terms, and this model no intercept. Add one.")
        job.check_chosen([name for name in names_of(model, inputs) if name in job.source.names()])
        return cls(model, inputs)

    def read(self, source: Source, rows: Array | None) -> tuple[list[Field], list[Field]]:
        """The response, if any, and the terms; then the other inputs."""
        others = [each.read(source, rows) for each in self.inputs]
        columns = self.model.read(source, rows, known_rows(others))
        del columns[self.model.response is not None]
        return columns, others

    def outputs(self, causes: Causes) -> Outputs:
        """The slopes, with these causes of failure."""
        outputs = Outputs.of(self.model)
        return Outputs(outputs.names[1:], outputs.levels[1:], causes)


class Causes(NamedTuple):
    """Why a model may give no value, and what to do about it."""

    absent: str = "a level is absent{twins}. Merge rare levels, or use only the other terms"
    constant: str = (
        "it is constant, as a dummy is when its level is absent. Drop it, or merge levels"
    )
    collinear: str = "the terms are collinear. Drop or merge some"
    nothing: str = "there are too few rows, or the terms are collinear. Drop terms, or merge groups"
    unbounded: str = (
        "there is separation, with the terms separating the outcomes, so the likelihood has no "
        "maximum. Merge rare levels, or drop terms"
    )


class Outputs(NamedTuple):
    """The names along a cube's last dimension, and why a value may be missing."""

    names: Sequence[str]
    levels: Array  # the number of the categorical term that each belongs to; otherwise -1
    causes: Causes = Causes()

    @classmethod
    def of(cls, model: Model) -> Outputs:
        """A model's coefficients."""
        levels = np.full(len(model.terms), -1)
        for number, span in enumerate(model.spans):
            levels[span.columns] = number if span.has_levels else -1
        return cls(model.terms, levels)


def explained(
    job: Job, cube: xr.DataArray, outputs: Outputs, skipna: bool, model: Model | None = None
) -> xr.DataArray:
    """The cube with NaN for fits that have no maximum, once the user knows why any is missing."""
    if cube.chunks is not None:
        return cube.where(np.isfinite(cube))
    values = cube.to_numpy()
    finite = np.isfinite(values)
    if model is not None and finite[0].any() and (finite == finite[0]).all():
        warn_of_lone_levels(job, model)
    if finite.all():
        return cube
    n_rows = cube.coords.get("n_rows", xr.DataArray(1))
    has_cells = cube.ndim > 2 + n_rows.ndim
    table = values.reshape(len(values), -1, len(outputs.names))
    # A fit without data, or one that skipna=False has spoiled, needs no account.
    excused = np.isnan(table[0]).all(axis=1)
    if skipna and not has_cells:
        excused &= np.ravel(n_rows == 0)
    failures = _failures(table[:, ~excused], outputs, calibrated=job.plan.estimate is not None)
    if cube.ndim == 2 and (fatal := [each for each in failures if each.where[0].any()]):
        names = np.array(outputs.names)[~np.isfinite(table[0, 0])]
        raise ResampleError(
            f"The full sample does not determine {listing(names)}: {fatal[0].cause}."
        )
    fits_not_determined(failures, "cell" if has_cells else "group")
    return cube.copy(data=np.where(np.isinf(values), np.nan, values))


def _failures(table: Array, outputs: Outputs, calibrated: bool) -> list[Failure]:
    """Sort the missing values of (replicates, fits, outputs) by their cause."""
    missing, names, causes = np.isnan(table), np.array(outputs.names), outputs.causes
    has_levels = outputs.levels >= 0
    # The intercept tells nothing: it goes with a factor's first level, and with any constant.
    levels = missing[..., has_levels].sum(axis=2)
    numbers = missing[..., ~has_levels & (names != "Intercept")].sum(axis=2)
    factors = set(outputs.levels[has_levels & missing.any(axis=(0, 1))])
    twins = ", or the levels of two terms are collinear" if len(factors) > 1 else ""
    signs = [
        (causes.unbounded, np.isinf(table).any(axis=2)),
        (causes.nothing, missing.all(axis=2) & (numbers > 0)),
        (causes.absent.format(twins=twins), (levels > 0) & (numbers == 0)),
        (causes.constant, (levels == 0) & (numbers == 1)),
        (causes.collinear, numbers > 0),
    ]
    # Once the estimate has lost everything, there is nothing to add about its replicates.
    unexplained = np.ones(table.shape[:2], bool)
    unexplained[1:] = np.isfinite(table[0]).any(axis=1)
    if calibrated:  # A replicate whose totals cannot be met has been reported already.
        unexplained[1:] &= ~np.asarray(missing[1:].all(axis=(1, 2)))[:, None]
    found: dict[str, Array] = {}
    for cause, sign in signs:
        found[cause] = found.get(cause, False) | (sign & unexplained)
        unexplained &= ~sign
    return [
        Failure(names[~np.isfinite(table[where]).all(axis=0)].tolist(), cause, where)
        for cause, where in found.items()
        if where.any()
    ]

"""Regressions from a formula: cubes of coefficients along `term`, and predictive margins."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api import types

from resample_accessor.analyses.fitting import Causes, Input, Outputs, Slopes, explained, names_of
from resample_accessor.cube.recipe import check_names
from resample_accessor.engine.evaluate import evaluate
from resample_accessor.engine.job import Job
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.sources.base import Field, Source
from resample_accessor.sources.formulas import Model, Span
from resample_accessor.sources.keys import read_columns
from resample_accessor.sources.labels import plain_labels
from resample_accessor.sources.scenarios import Scenarios
from resample_accessor.statistics.absorption import Absorbed
from resample_accessor.statistics.base import Statistic
from resample_accessor.statistics.families import GAUSSIAN, find_family
from resample_accessor.statistics.glm import Glm
from resample_accessor.statistics.margins import Margins
from resample_accessor.statistics.model_matrix import Shape
from resample_accessor.statistics.refitting import MANY_UNITS, SQUARES
from resample_accessor.statistics.segments import MOST_PRODUCTS

# The working name of the dimension that holds every combination of the values in `at`.
_SCENARIO = "<scenario>"

_SWEPT = (
    "the terms are collinear with the absorbed effects or each other, as one that is constant "
    "within each level is. Drop terms"
)
_ABSORBED = Causes(f"a level is absent, or {_SWEPT}", _SWEPT, _SWEPT, _SWEPT)
_UNSEEN = "a level is absent, or the terms are collinear. Merge rare levels, or drop terms"
_UNDETERMINED = Causes(_UNSEEN, _UNSEEN, _UNSEEN, _UNSEEN)


def ols(job: Job, formula: str, *, absorb: Any, skipna: bool) -> xr.DataArray:
    """Weighted least squares."""
    if isinstance(formula, str) and re.search(r"~[^(`]*\|[^)`]*$", formula):
        raise ResampleError(
            f"{formula!r} has a bar. Give fixed effects as ols('y ~ x', absorb=['firm', 'year'])."
        )
    if absorb is not None:
        return _absorbed(job.in_memory("ols with absorb="), formula, absorb, skipna)
    model = job.read_model(formula)
    job.check_chosen(model.names)
    sparse = _sparse_terms(job, model)
    statistic = Glm(GAUSSIAN, _shape(model, sparse)) if sparse else job.least_squares(model)
    reader = Reader(model.names, partial(model.read, sparse=sparse))
    return _coefficients(job, statistic, reader, model, sparse, skipna)


def glm(
    job: Job,
    formula: str,
    *,
    family: str,
    link: str | None = None,
    offset: Any = None,
    skipna: bool,
) -> xr.DataArray:
    """A generalised linear model."""
    record = find_family(family, link)
    if record is GAUSSIAN and offset is None:
        return ols(job, formula, absorb=None, skipna=skipna)
    model = _read_model(job, formula, family)
    inputs = [] if offset is None else [Input.of(job, offset, "offset")]
    job.check_chosen(names_of(model, inputs))
    sparse = _sparse_terms(job, model)

    def read(source: Source, rows: Array | None) -> list[Field]:
        y, *x = model.read(source, rows, sparse=sparse)
        return [y, *(each.read(source, rows) for each in inputs), *x]

    statistic = Glm(record, _shape(model, sparse), [model.response, *(i.name for i in inputs)])
    return _coefficients(
        job, statistic, Reader(names_of(model, inputs), read), model, sparse, skipna
    )


def _read_model(job: Job, formula: str, family: str) -> Model:
    if isinstance(formula, str) and re.search(r"\boffset\(", formula):
        raise ResampleError("Give the offset as glm(..., offset=), by a column's name or values.")
    return Model(formula, job.source, job.domain.rows, response=True, binary=family == "binomial")


def _sparse_terms(job: Job, model: Model, dense: Sequence[Span] = ()) -> list[Span]:
    """The factors of many levels, unless the stored products of dense rows would be faster."""
    p, replicator = len(model.terms), job.plan.replicates
    current().refuse_over(
        8.0 * SQUARES * p * p * job.domain.n_groups,
        f"The cross-products of {p:,} terms",
        "Use fewer terms or levels, or ols(..., absorb=) for fixed effects",
    )
    one_at_a_time = replicator.local and replicator.n_units >= MANY_UNITS
    in_partitions = model.source is not job.source  # Their sums are of dense columns.
    if in_partitions or (one_at_a_time and job.source.n_rows * (p + 2) ** 2 // 2 <= MOST_PRODUCTS):
        return []
    return [span for span in model.spans if span.can_be_sparse and span not in dense]


def _shape(model: Model, sparse: Sequence[Span]) -> Shape:
    widths = tuple(len(span.columns) for span in sparse)
    return Shape(len(model.terms) - sum(widths), model.intercept, widths)


def _as_read(model: Model, sparse: Sequence[Span]) -> list[int]:
    """The model's columns in the order in which a statistic has them."""
    spans = [*(span for span in model.spans if span not in sparse), *sparse]
    return [column for span in spans for column in span.columns]


def _coefficients(
    job: Job,
    statistic: Statistic,
    reader: Reader,
    model: Model,
    sparse: Sequence[Span],
    skipna: bool,
) -> xr.DataArray:
    order = _as_read(model, sparse)
    terms = {"term": np.array(model.terms)[order]}
    cube = evaluate(job, statistic, reader, name="coefficients", outputs=terms, skipna=skipna)
    if sparse:
        cube = cube.isel(term=np.argsort(order))
    return explained(job, cube, Outputs.of(model), skipna, model)


def _absorbed(job: Job, formula: str, absorb: Any, skipna: bool) -> xr.DataArray:
    keys = [Input.of_labels(job, column) for column in read_columns(job.source, absorb, "absorb")]
    slopes = Slopes.of(job, formula, keys, response=True)

    def read(source: Source, rows: Array | None) -> list[Field]:
        columns, codes = slopes.read(source, rows)
        return columns + codes

    outputs = slopes.outputs(_ABSORBED)
    cube = evaluate(
        job,
        Absorbed(len(outputs.names), len(keys)),
        Reader(names_of(slopes.model, keys), read),
        name="coefficients",
        outputs={"term": np.array(outputs.names)},
        skipna=skipna,
    )
    return explained(job, cube, outputs, skipna, slopes.model)


def predictive_margins(
    job: Job,
    formula: str,
    at: Mapping[Hashable, Any],
    *,
    family: str,
    link: str | None,
    skipna: bool,
) -> xr.DataArray:
    """The weighted mean prediction in each scenario."""
    record, model = find_family(family, link), _read_model(job, formula, family)
    job.check_chosen(model.names)
    scenarios = Scenarios(model, at)
    check_names(map(str, [*job.domain.coords, *at]))
    sparse, names = _sparse_terms(job, model, scenarios.spans), scenarios.names()
    order = _as_read(model, sparse)
    changed = [order.index(column) for span in scenarios.spans for column in span.columns]
    current().refuse_over(
        16.0 * job.source.n_rows * len(changed) * len(names),
        f"The model's columns in {len(names):,} scenarios",
        "Give at fewer values",
    )

    def read(source: Source, rows: Array | None) -> list[Field]:
        return model.read(source, rows, sparse=sparse) + scenarios.read(source, rows)

    cube = evaluate(
        job,
        Margins(record, _shape(model, sparse), model.response, changed, len(names)),
        Reader(model.names, read),
        name="margins",
        outputs={_SCENARIO: np.arange(len(names))},
        skipna=skipna,
    )
    cube = explained(job, cube, Outputs(names, np.full(len(names), -1), _UNDETERMINED), skipna)
    return _by_variable(cube, scenarios.values).squeeze(
        [str(name) for name, values in at.items() if not types.is_list_like(values)]
    )


def _by_variable(cube: xr.DataArray, values: Mapping[Hashable, list[Any]]) -> xr.DataArray:
    """The scenarios as a grid."""
    labels = {str(name): plain_labels(pd.Index(each)) for name, each in values.items()}
    check_names([*map(str, cube.dims[1:]), *labels])
    data = cube.data.reshape(*cube.shape[:-1], *map(len, labels.values()))
    coords: dict[Any, Any] = {**cube.drop_vars(_SCENARIO).coords, **labels}
    return xr.DataArray(data, coords, (*cube.dims[:-1], *labels), cube.name)

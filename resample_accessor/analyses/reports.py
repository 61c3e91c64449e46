"""Tables to publish: shares and means, with their sample sizes, indexed by the user's own keys."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.analyses.column import LoadedColumn
from resample_accessor.analyses.design_effect import over_simple_sampling, tells_the_population
from resample_accessor.analyses.domain_sizes import rows_with_values, units_less_strata
from resample_accessor.analyses.reliability import FLAGS, Shares
from resample_accessor.analyses.summaries import (
    along_levels,
    for_columns_and_margins,
    held_fixed,
    levels_of,
)
from resample_accessor.analyses.weighting import copies, full_weights
from resample_accessor.cube.conclusions import summary
from resample_accessor.cube.tables import as_table
from resample_accessor.cube.variance import Replicates
from resample_accessor.diagnostics.replicates import report
from resample_accessor.engine.evaluate import evaluate
from resample_accessor.engine.job import Columns, Job
from resample_accessor.engine.labelling import structure_of
from resample_accessor.engine.margins import with_margins
from resample_accessor.engine.readers import Reader, dimension_name
from resample_accessor.errors import check_range
from resample_accessor.sources.domains import ALL, flat_name, margin_labels
from resample_accessor.sources.keys import Key, restrict
from resample_accessor.sources.labels import plain_labels
from resample_accessor.statistics import moments

# Weights whose mean is below this were scaled to the sample's size, and not the population's.
_SCALED = 1.2
_TAKE_DF = ("t", "logit", "small-sample")


def tabulate(job: Job, key: Any, level: float, skipna: bool) -> pd.DataFrame:
    """Each group's and level's share, with Korn and Graubard's limits and a flag."""
    level = check_range("level", level, 0, 1)
    reader, levels = levels_of(job, key, "tabulate")
    result = with_margins(job, lambda part: _shares(part, reader, levels, level, skipna))
    table = _as_report(job, result, ["n", "count", "share", "se", "lower", "upper", "df", "flag"])
    dim = dimension_name(levels)
    own = levels.levels.take(result.get_index(dim).get_indexer(table.index.get_level_values(dim)))
    index = _replaced(table.index, dim, own if own.nlevels > 1 else own.rename(dim))
    table = table.assign(flag=FLAGS[table["flag"].astype(int)]).set_axis(index)
    table.attrs = {"method": "korn-graubard", "level": level}
    return table


def _shares(job: Job, reader: Reader, levels: Key, level: float, skipna: bool) -> xr.DataArray:
    column, n_levels = LoadedColumn(job, reader, "tabulate"), len(levels.levels)
    table = held_fixed(column.table(moments.Proportion(n_levels), column.values))
    n = rows_with_values(job, column.present)[..., None]
    df = units_less_strata(job, column.present)[..., None]
    with np.errstate(all="ignore"):
        replicates = Replicates(table, structure_of(job), column.notes, skipna)
        shares = Shares(table[0], np.sqrt(replicates.variance()), n, df)
        judged = [*shares.limits(level), df, shares.flags()]
    report(column.notes)
    counts = column.estimate(moments.LevelCounts(n_levels))
    return column.label_parts([n, counts, shares.p, shares.se, *judged], along_levels(levels), None)


def describe(
    job: Job, columns: Columns, *, level: float, method: str | None, df: Any, skipna: bool
) -> pd.DataFrame:
    """Each group's and column's mean, with its interval and design effect."""
    method = job.recipe.interval if method is None else method
    means = partial(_means, level=level, method=method, df=df, skipna=skipna)
    result = for_columns_and_margins(job, columns, means)
    table = _as_report(job, result, ["n", "mean", "se", "lower", "upper", "df", "deff"])
    table.attrs = {"method": method, "level": float(level)}
    return table


def _means(
    job: Job, reader: Reader, name: Hashable, level: float, method: str, df: Any, skipna: bool
) -> xr.DataArray:
    column = LoadedColumn(job, reader, "describe")
    n = rows_with_values(job, column.present)[..., None]
    own = units_less_strata(job, column.present)[..., None]
    if df is None and method in _TAKE_DF:
        df = column.label(own, None, name)
    # Only a test reports the degrees of freedom that Student's t was given.
    null = 0.0 if method in (*_TAKE_DF, "normal") else None
    cube = evaluate(job, moments.MEAN, reader, name=name)
    table = summary(cube, level, method, null=null, df=df, skipna=skipna)
    mean, se, *ends = table[["estimate", "se", "lower", "upper"]].to_numpy().T.reshape(4, *n.shape)
    freedom = own if null is None else table["df"].to_numpy().reshape(n.shape)
    ends = [np.where((freedom > 0) | (job.plan.df == 0), end, np.nan) for end in ends]
    variance = se[..., 0] ** 2
    replace = _is_scaled(job) or not tells_the_population(column, variance)
    deff = over_simple_sampling(column, variance, replace)[..., None]
    return column.label_parts([n, mean, se, *ends, freedom, deff], None, name)


def _is_scaled(job: Job) -> bool:
    weights = full_weights(job.plan)
    mean = weights.sum() / copies(job.plan)[weights != 0].sum()
    return "fpc" not in job.plan.layout.features and bool(mean < _SCALED)


def _as_report(job: Job, result: Any, columns: Sequence[str]) -> pd.DataFrame:
    """A row for each cell, indexed by the values that the groups' keys have in the data."""
    table = as_table(result, columns)[list(columns)].astype({"n": int})
    if not job.keys:
        return table
    dims = ["group" if job.flat else str(key.name) for key in job.keys]
    own = []
    for key, dim in zip(job.keys, dims, strict=True):
        places = result.get_index(dim).get_indexer(table.index.get_level_values(dim))
        own.append(
            _own_values(job, key, result[flat_name(key) if job.flat else dim].to_numpy()).take(
                places
            )
        )
    index = table.index
    for dim, values in (
        [("group", pd.MultiIndex.from_arrays(own))] if job.flat else zip(dims, own, strict=True)
    ):
        index = _replaced(index, dim, values)
    return table.set_axis(index)


def _own_values(job: Job, key: Key, labels: Any) -> pd.Index[Any]:
    """The key's values for some of a cube's labels."""
    name, rows = str(key.name), job.chosen_domain.rows
    if name in job.margins:
        levels = pd.Index([*key.levels, ALL], dtype=object, tupleize_cols=False)
        known: Any = [*margin_labels(name, key.levels), ALL]
    else:
        levels = (key if rows is None else restrict(key, rows)).levels
        known = plain_labels(levels)
    return levels.take(pd.Index(known).get_indexer(labels)).rename(name)


def _replaced(index: pd.Index[Any], name: str, values: pd.Index[Any]) -> pd.Index[Any]:
    """The index with one level replaced by all of another index's."""
    parts = [
        values if each == name else index.get_level_values(i) for i, each in enumerate(index.names)
    ]
    levels = [part.get_level_values(i) for part in parts for i in range(part.nlevels)]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

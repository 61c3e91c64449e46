"""Several statistics by name: of the same columns, or each of a column of its own."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.analyses.counts import count, size
from resample_accessor.analyses.order_statistics import quantile_statistic
from resample_accessor.analyses.summaries import of_each
from resample_accessor.cube.recipe import check_names
from resample_accessor.engine.job import Columns, Job
from resample_accessor.engine.labelling import as_dataset
from resample_accessor.engine.readers import column_labels
from resample_accessor.errors import ResampleError, check_choice, listing, no_extremes
from resample_accessor.functions.apply import apply
from resample_accessor.functions.calls import Form
from resample_accessor.sources.frames import FrameSource
from resample_accessor.statistics import moments
from resample_accessor.statistics.base import Several, Statistic
from resample_accessor.statistics.concordance import Gini


def _gini(job: Job) -> Statistic:
    job.in_memory("gini")
    return Gini()


_STATISTICS: dict[str, Callable[[Job], Statistic]] = {
    "mean": lambda job: moments.MEAN,
    "sum": lambda job: moments.SUM,
    "var": lambda job: moments.variance(1),
    "std": lambda job: moments.variance(1, root=True),
    "median": lambda job: quantile_statistic(job.in_memory("median"), 0.5, None),
    "count": lambda job: moments.COUNT,
    "skew": lambda job: moments.SKEWNESS,
    "kurt": lambda job: moments.KURTOSIS,
    "gini": _gini,
    "size": lambda job: moments.COUNT,  # holds the place; a shared pass sees no missing rows
}
# Names that `agg` takes for one column, which may hold anything, and not in a shared pass.
_COUNTS: dict[str, Callable[[Job, Hashable], Any]] = {
    "size": lambda job, _: size(replace(job, selection=None)),
    "count": count,
}


def aggregate(
    job: Job, statistics: Any, columns: Columns, named: Mapping[str, Any], skipna: bool
) -> Any:
    """The cube for any of the ways in which pandas' ``agg`` is called."""
    if (statistics is None) != bool(named):
        raise ResampleError(
            "agg takes names, as in agg(['mean', 'std']); or a dict, as in agg({'x': 'mean'}); or "
            "named pairs, as in agg(level=('x', 'mean')). Give one of these."
        )
    if named:
        cubes = [
            _one(job, *_read_named(job, name, asked, columns), skipna)
            for name, asked in named.items()
        ]
        return _along("statistic", list(named), cubes)
    if isinstance(statistics, Mapping):
        if columns is not None or not statistics:
            raise ResampleError("A dict names its own columns, at least one. Leave out columns.")
        return _by_column(job, statistics, skipna)
    return _in_one_pass(job, statistics, columns, skipna)


def _in_one_pass(job: Job, statistics: Any, columns: Columns, skipna: bool) -> Any:
    alone = isinstance(statistics, str) or not isinstance(statistics, Iterable)
    names: list[Any] = [statistics] if alone else list(statistics)
    if (
        not names
        or not all(isinstance(name, str) for name in names)
        or len(set(names)) < len(names)
    ):
        raise ResampleError(
            f"agg takes names, each once, from {listing(_STATISTICS)}. For a function, use apply()."
        )
    for name in names:
        if name in ("min", "max"):
            raise no_extremes(name)
        if name == "sem":
            raise ResampleError("Leave 'sem' out: .resample_se.se() gives every statistic's error.")
        check_choice("statistic", name, _STATISTICS)
    statistic = Several([_STATISTICS[name](job) for name in names])
    cube = of_each(
        job, statistic, columns, skipna, None if alone else {"statistic": np.array(names)}
    )
    if "size" not in names:
        return cube
    others = False if alone else cube["statistic"] != "size"
    return cube.where(others, size(replace(job, selection=None)))


def _read_named(job: Job, name: str, asked: Any, columns: Columns) -> tuple[Hashable, Any]:
    """The column and the statistic of ``name=(column, statistic)``, or of ``name=statistic``."""
    if isinstance(asked, pd.NamedAgg) and not (
        getattr(asked, "args", ()) or getattr(asked, "kwargs", {})
    ):
        asked = asked.column, asked.aggfunc
    if isinstance(asked, tuple) and len(asked) == 2 and columns is None:
        return asked[0], asked[1]
    if (isinstance(asked, str) or callable(asked)) and not isinstance(
        chosen := job.choose(columns), list
    ):
        return chosen, asked
    raise ResampleError(
        f"Write {name}=(column, statistic), or choose one column first and write {name}=statistic."
    )


def _one(job: Job, column: Hashable, statistic: Any, skipna: bool) -> xr.DataArray:
    """One statistic of one column; a function goes through `apply`."""
    if callable(statistic):
        if job.weighted or job.plan.layout.frequency is not None:
            raise ResampleError(
                "agg would call this function on the rows alone, without their weights. Name a "
                "statistic, such as 'mean', or use apply(func, weighted=True)."
            )
        form = Form(weighted=False, raw=False, vectorized=False)
        cube = apply(job.in_memory("apply").select(column), statistic, form, None, None)
    elif statistic in _COUNTS:
        cube = _COUNTS[statistic](job, column)
    else:
        cube = _in_one_pass(job, statistic, column, skipna)
    if not isinstance(cube, xr.DataArray) or "statistic" in cube.dims:
        raise ResampleError("Each statistic in agg must give one number. Name each on its own.")
    return cube


def _by_column(job: Job, asked: Mapping[Hashable, Any], skipna: bool) -> Any:
    """As in pandas: a result for each column, and with any list, a table with NaN where unasked."""
    listed = any(isinstance(each, list | tuple) for each in asked.values())
    if not listed:
        cubes = {column: _one(job, column, each, skipna) for column, each in asked.items()}
    else:
        lists = {
            column: list(each) if isinstance(each, list | tuple) else [each]
            for column, each in asked.items()
        }
        names = list(dict.fromkeys(name for each in lists.values() for name in each))
        cubes = {
            column: _in_one_pass(job, each, column, skipna).reindex(statistic=names)
            for column, each in lists.items()
        }
    if not isinstance(job.source, FrameSource):
        return as_dataset(job, cubes)
    joined = _along("variable", list(cubes), list(cubes.values()))
    return joined.transpose(..., "statistic") if listed else joined


def _along(dim: str, labels: Sequence[Hashable], cubes: Sequence[xr.DataArray]) -> xr.DataArray:
    check_names([dim, *({dim} & {name for cube in cubes for name in cube.coords})])
    joined = xr.concat(
        xr.broadcast(*cubes),
        dim,
        coords="minimal",
        compat="override",
        combine_attrs="drop_conflicts",
    )
    joined.name = None
    joined.attrs = {
        key: value
        for key, value in joined.attrs.items()
        if all(key in cube.attrs for cube in cubes)
    }
    return joined.assign_coords({dim: column_labels(labels)}).transpose(..., dim)

"""Statistics of two columns: of one pair, of lists of pairs, or of all pairs as a matrix."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube.recipe import check_names
from resample_accessor.cube.tables import MATRIX
from resample_accessor.engine import readers
from resample_accessor.engine.evaluate import evaluate
from resample_accessor.engine.job import Columns, Job, as_list, as_selection
from resample_accessor.errors import ResampleError, check_choice
from resample_accessor.statistics import moments
from resample_accessor.statistics.base import Statistic
from resample_accessor.statistics.spearman import Spearman


def of_two(
    job: Job, what: str, statistic: Statistic, pair: tuple[Any, Any], skipna: bool
) -> xr.DataArray:
    """The cube of a statistic of two columns: those named, or the two that were chosen."""
    chosen = job.selection
    if pair[0] is None and pair[1] is None and isinstance(chosen, list) and len(chosen) == 2:
        pair = (chosen[0], chosen[1])
    if pair[0] is None or pair[1] is None:
        raise ResampleError(f"{what} needs two columns, as in {what}('x', 'y').")
    job.check_chosen(pair)
    name = f"{what}({pair[0]}, {pair[1]})"
    return evaluate(job, statistic, readers.joint(*pair), name=name, skipna=skipna)


def of_pairs(
    job: Job, what: str, statistic: Statistic, first: Columns, second: Columns, skipna: bool
) -> xr.DataArray:
    """`of_two`, along `variable` if either side is a list."""
    left, right = as_selection(first, repeats=True), as_selection(second, repeats=True)
    if None in (left, right) or not (isinstance(left, list) or isinstance(right, list)):
        return of_two(job, what, statistic, (left, right), skipna)
    if isinstance(left, list) and isinstance(right, list):
        if len(left) != len(right):
            raise ResampleError(f"{what} pairs two lists in order, so they must be of one length.")
        pairs = list(zip(left, right, strict=True))
        labels: list[Hashable] = [f"{a}{'/' if what == 'ratio' else ', '}{b}" for a, b in pairs]
    else:
        pairs = list(itertools.product(as_list(left), as_list(right)))
        labels = left if isinstance(left, list) else as_list(right)
    cube = _of_each_pair(job, what, statistic, pairs, skipna)
    return cube.assign_coords(variable=readers.column_labels(labels))


def association(
    job: Job, what: str, statistic: Statistic, x: Columns, y: Columns, skipna: bool
) -> xr.DataArray:
    """A symmetric statistic of the pairs that are named, or else a matrix of all the columns."""
    two_chosen = x is None and isinstance(job.selection, list) and len(job.selection) == 2
    names = None if y is not None or two_chosen else job.choose(x)
    if not isinstance(names, list) or len(names) < 2:
        return of_pairs(job, what, statistic, x, y, skipna)
    rows, columns = np.triu_indices(len(names))
    cube = _of_each_pair(
        job,
        what,
        statistic,
        [(names[i], names[j]) for i, j in zip(rows, columns, strict=True)],
        skipna,
    )
    place = np.empty((len(names), len(names)), np.intp)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    labels = readers.column_labels(names)
    check_names(["variable_2", *({"variable_2"} & set(cube.coords))])
    matrix = cube.rename(variable="<pair>").isel({"<pair>": xr.Variable(MATRIX, place)})
    return matrix.assign_coords(variable=labels, variable_2=labels)


def correlation(job: Job, x: Columns, y: Columns, method: str, skipna: bool) -> xr.DataArray:
    """Pearson's or Spearman's correlation."""
    check_choice("correlation method", method, ("pearson", "spearman"))
    statistic: Statistic = moments.CORRELATION
    if method == "spearman":
        job, statistic = job.in_memory("corr(method='spearman')"), Spearman()
    cube = association(job, "corr", statistic, x, y, skipna)
    if not set(MATRIX) <= set(cube.dims):
        return cube
    # Rounding would give the diagonal a standard error, and a t value.
    diagonal = xr.DataArray(np.eye(cube.sizes["variable"], dtype=bool), dims=MATRIX)
    return cube.where(~diagonal | cube.isnull(), 1.0)


def _of_each_pair(
    job: Job,
    what: str,
    statistic: Statistic,
    pairs: Sequence[tuple[Hashable, Hashable]],
    skipna: bool,
) -> xr.DataArray:
    reader = readers.in_pairs(pairs)
    job.check_chosen(reader.names)
    return evaluate(job, statistic, reader, name=what, skipna=skipna)

"""Rao and Scott's (1984) second-order test of independence in a two-way table."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.analyses.column import LoadedColumn
from resample_accessor.analyses.crosstab import Cells
from resample_accessor.analyses.domain_sizes import units_less_strata
from resample_accessor.cube.tables import as_dataset
from resample_accessor.cube.variance import Replicates
from resample_accessor.diagnostics.replicates import report
from resample_accessor.diagnostics.tables import tables_not_tested
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import structure_of
from resample_accessor.engine.margins import with_margins
from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array, compact
from resample_accessor.options import current
from resample_accessor.statistics.moments import Proportion

# A share's standard error below this is rounding.
_NO_ERROR = 1e-10
# From here up, chi-squared stands in for F.
_MOST_DF = 1e10


def chi2(job: Job, index: Any, columns: Any, df: Any, skipna: bool) -> xr.Dataset:
    """The test in each group."""
    cells = Cells.read(job, index, columns, "chi2")
    result = with_margins(job, lambda part: _in_groups(part, cells, df, skipna))
    return as_dataset(result, ["fvalue", "df_num", "df", "pvalue"])


def _in_groups(job: Job, cells: Cells, df: Any, skipna: bool) -> xr.DataArray:
    column = LoadedColumn(job, cells.reader, "chi2")
    table = column.table(Proportion(len(cells.levels)), column.values)[:, :, 0]
    codes = np.array(cells.levels.codes).T
    rows, columns = (
        np.unique(side, axis=0, return_inverse=True)[1].ravel()
        for side in np.split(codes, [cells.n_index], axis=1)
    )
    filled = table[0, 0] > 0
    if not job.keys and min(len(set(rows[filled])), len(set(columns[filled]))) < 2:
        raise ResampleError(
            f"chi2 needs two levels of each of {listing(cells.levels.names)} among the rows that "
            "have weight. Check where() and the keys."
        )
    with np.errstate(all="ignore"):
        replicates = Replicates(table, structure_of(job), column.notes, skipna)
        spread, sound = replicates.contributions(None), ~replicates.spoiled.any(axis=1)
    tests = np.full((job.domain.n_groups, 2), np.nan)
    for group in np.flatnonzero(sound):
        tests[group] = rao_scott(table[0, group], spread[:, group], rows, columns)
    report(column.notes)
    tables_not_tested(int((sound & np.isnan(tests[:, 0])).sum()))
    design = (
        units_less_strata(job, column.present)[..., None]
        if df is None
        else column.given_df(df, None, "df")
    )
    fvalue, df_num = tests.T[..., None, None]
    parts = [fvalue, df_num, df_num * design, _f_above(fvalue, df_num, df_num * design)]
    return column.label_parts(parts, None, None)


def rao_scott(shares: Array, spread: Array, rows: Array, columns: Array) -> tuple[float, float]:
    """F and its numerator's degrees of freedom; NaN if the table cannot be tested.

    Each share lies in the given row and column. Their covariance is ``spread.T @ spread``. The
    sample size cancels out, and so does the choice of a basis for the interactions.
    """
    filled = shares != 0
    (row_levels, row), (column_levels, column) = (
        compact(codes[filled], codes.max() + 1) for codes in (rows, columns)
    )
    shape, shares, spread = (len(row_levels), len(column_levels)), shares[filled], spread[:, filled]
    if min(shape) < 2 or shares.min() < 0 or not np.linalg.norm(spread) > _NO_ERROR:
        return np.nan, np.nan
    size = 32.0 * (shape[0] * shape[1]) ** 2
    current().refuse_over(size, f"The test of a {shape[0]} x {shape[1]} table", "Merge levels")
    table = np.zeros(shape)
    table[row, column] = shares
    expected = np.outer(table.sum(axis=1), table.sum(axis=0))
    pearson = ((table - expected) ** 2 / expected).sum()
    # Products of centred dummies are orthogonal to both main effects.
    down, across = ((np.eye(levels) - 1 / levels)[:, 1:] for levels in shape)
    contrasts = (down[row, :, None] * across[column, None, :]).reshape(len(shares), -1)
    scaled = contrasts / shares[:, None]
    projected = spread @ scaled
    effects = np.linalg.pinv(contrasts.T @ scaled, 1e-12, hermitian=True) @ (
        projected.T @ projected
    )
    trace = np.trace(effects)
    if not trace > _NO_ERROR**2:
        return np.nan, np.nan
    return pearson / trace, trace**2 / (effects * effects.T).sum()


def _f_above(value: Array, df_num: Array, df: Array) -> Array:
    from scipy.special import chdtrc, fdtrc

    finite = fdtrc(df_num, np.where(df > 0, np.minimum(df, _MOST_DF), np.nan), value)
    return np.where(df > _MOST_DF, chdtrc(df_num, value * df_num), finite)

"""What a weighting step reads: keys and formulas, and known totals matched to them by label.

`rows` are those that have weight, or None for all. The others may hold anything.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.calibration import Margin, Terms
from resample_accessor.sources.base import Source
from resample_accessor.sources.formulas import Model
from resample_accessor.sources.keys import Key, complete_key, read_columns
from resample_accessor.sources.numbers import to_floats


def match_totals(labels: list[Any], totals: Any, owner: str) -> Array:
    """The total for each label."""
    if isinstance(totals, xr.DataArray):
        totals = totals.to_series()
    if not isinstance(totals, Mapping | pd.Series):
        raise ResampleError(
            f"The totals for {owner} must be a dict or Series by label: {listing(labels)}."
        )
    amounts = to_floats(pd.Series([total for _, total in totals.items()]), "totals")
    known = dict(zip((label for label, _ in totals.items()), amounts, strict=True))
    if len(known) < len(amounts) or not np.isfinite(amounts).all():
        raise ResampleError(f"The totals for {owner} must have one finite number for each label.")
    if absent := [label for label in labels if label not in known]:
        raise ResampleError(
            f"The sample has {listing(absent)} in {owner}, with no total; the totals are for "
            f"{listing(known)}. Add them, spelled as in the sample."
        )
    sampled = set(labels)
    if empty := [label for label, total in known.items() if total and label not in sampled]:
        raise ResampleError(
            f"There are totals for {listing(empty)} in {owner}, which is empty in the sample; it "
            f"has {listing(labels)}. Merge each empty one with another."
        )
    return np.array([known[label] for label in labels])


def _for_all_rows(codes: Array, rows: Array | None, n_rows: int) -> Array:
    """Rows without weight join the first cell, to which they add nothing."""
    if rows is None:
        return codes
    spread = np.zeros(n_rows, np.intp)
    spread[rows] = codes
    return spread


def read_cells(source: Source, key: Any, rows: Array | None, what: str) -> Key:
    """The combinations of a key, or of a list or tuple of keys."""
    keys = list(key) if isinstance(key, tuple) and not source.has(key) else key
    columns = read_columns(source, keys, "key")
    if rows is not None:
        columns = [column._replace(values=column.values.take(rows)) for column in columns]
    joint = complete_key(columns, what)
    return joint._replace(codes=_for_all_rows(joint.codes, rows, source.n_rows))


def read_margin(source: Source, key: Any, totals: Any, rows: Array | None) -> Margin:
    """The total for each level of a key, or of a list or tuple of keys."""
    joint = read_cells(source, key, rows, "a calibration key")
    amounts = match_totals(joint.levels.tolist(), totals, show(joint.name))
    if amounts.min() < 0 or not amounts.any():
        raise ResampleError(
            f"The totals for {show(joint.name)} must be counts of the population; got "
            f"{listing(amounts)}."
        )
    return Margin(str(joint.name), joint.codes, amounts)


def read_terms(
    source: Source, formula: str, rows: Array | None, step: str
) -> tuple[Terms, list[str]]:
    """A formula's matrix, and the names of its columns."""
    model = Model(formula, source, rows, response=False)
    if model.fields:
        raise ResampleError(
            f"{listing(model.fields)} has other dimensions, and {step} needs one value for each "
            "row. Select or average along them first."
        )
    x = np.hstack([field.table() for field in model.read(source, rows)])
    if (gaps := np.flatnonzero(np.isnan(x).any(axis=1))).size:
        gaps = gaps if rows is None else rows[gaps]
        names = [name for name in model.names if source.lookup(name).take(gaps).hasnans]
        raise ResampleError(
            f"{listing(names or [formula])} is missing in {len(gaps):,} of the rows, and {step} "
            "needs all that have weight. Fill it in, or leave it out of the formula."
        )
    cell = np.zeros(len(x), np.intp)
    for column in x.T:
        codes, values = pd.factorize(column)
        cell = pd.factorize(cell * len(values) + codes)[0]
    distinct = np.empty((cell.max() + 1, x.shape[1]))
    distinct[cell] = x
    return Terms(distinct, _for_all_rows(cell, rows, source.n_rows)), model.terms

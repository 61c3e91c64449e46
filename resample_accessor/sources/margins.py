"""Match known population totals, by label, to the levels of a key or the terms of a formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.calibration import Linear, Margin
from resample_accessor.sources.base import Source
from resample_accessor.sources.formulas import Model
from resample_accessor.sources.keys import complete_key, read_columns
from resample_accessor.sources.numbers import to_floats


def _match(labels: list[Any], totals: Any, owner: str) -> Array:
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


def read_margin(source: Source, key: Any, totals: Any) -> Margin:
    """The total for each level of a key, or of a list or tuple of keys."""
    keys = list(key) if isinstance(key, tuple) and not source.has(key) else key
    joint = complete_key(read_columns(source, keys, "key"), "a calibration key")
    amounts = _match(joint.levels.tolist(), totals, show(joint.name))
    if amounts.min() < 0 or not amounts.any():
        raise ResampleError(
            f"The totals for {show(joint.name)} must be counts of the population; got "
            f"{listing(amounts)}."
        )
    return Margin(str(joint.name), joint.codes, amounts)


def read_linear(source: Source, formula: str, totals: Any) -> Linear:
    """The total for each term of a formula."""
    model = Model(formula, source, None, response=False)
    for name in model.names:
        if missing := int(source.lookup(name).isna().sum()):
            raise ResampleError(
                f"{show(name)} is missing in {missing:,} of the rows, and calibration needs all. "
                "Fill it in."
            )
    x = np.hstack([field.table() for field in model.read(source, None)])
    return Linear(x, _match(model.terms, totals, f"the formula {formula!r}"))

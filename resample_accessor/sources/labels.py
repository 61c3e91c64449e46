"""Labels as plain NumPy values, which every file format keeps."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current

MISSING = "NaN"


def plain_labels(index: pd.Index[Any]) -> Array:
    """Numbers, truth values, dates and durations as themselves; anything else as text."""
    if isinstance(index, pd.MultiIndex):
        levels = [as_text(plain_labels(index.get_level_values(i))) for i in range(index.nlevels)]
        joined = [", ".join(parts) for parts in zip(*levels, strict=True)]
        if len(set(joined)) < index.nunique():  # such as ("a, b", "c") and ("a", "b, c")
            joined = [repr(parts) for parts in zip(*levels, strict=True)]
        return _fixed_width(joined)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufmM":
        return index.to_numpy(copy=True)
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        return _local_times(pd.DatetimeIndex(index))
    objects = pd.Index(index.astype(object), dtype=object)
    kind, gaps = types.infer_dtype(objects, skipna=True), objects.isna()
    if kind in ("integer", "boolean") and not gaps.any():
        whole = np.array(list(objects))
        return whole if whole.dtype != object else whole.astype(str)
    if kind in ("integer", "floating", "mixed-integer-float"):
        floats = np.where(gaps, np.nan, objects).astype(float)
        if kind == "floating" or np.nanmax(np.abs(floats)) < 2**53:
            return floats
    if kind in ("datetime", "datetime64", "timedelta"):
        inferred = pd.Index(list(objects.where(~gaps, pd.NaT)))
        if inferred.dtype != object:
            return plain_labels(inferred)
    return _distinct_text(objects, gaps, kind)


def _local_times(index: pd.DatetimeIndex) -> Array:
    """Times as the clock on the wall showed them, unless that makes two of them alike."""
    local = index.tz_localize(None)
    return local.to_numpy() if local.nunique() == index.nunique() else np.array(index.map(str), str)


def _distinct_text(objects: pd.Index[Any], gaps: Array, kind: str) -> Array:
    values = np.where(gaps, MISSING, objects.to_numpy())
    if kind == "string" and not gaps.any():
        return _fixed_width(values)
    texts = [str(value) for value in values]
    if len(set(texts)) < objects.nunique(dropna=False):  # such as 1 and "1"
        texts = [MISSING if gap else repr(value) for value, gap in zip(values, gaps, strict=True)]
    return _fixed_width(texts)


def _fixed_width(texts: Any) -> Array:
    """NumPy gives every label the room of the longest, at four bytes a character."""
    longest = max(map(len, texts), default=0)
    what = f"{len(texts):,} labels of up to {longest:,} characters"
    current().refuse_over(
        4.0 * len(texts) * longest, what, "Use shorter labels, or .reset_index(drop=True)"
    )
    return np.array(texts, dtype=str)


def as_text(labels: Array) -> list[str]:
    """Plain labels as a person would write them."""
    if labels.dtype.kind in "mM":
        return [str(label) for label in pd.Index(labels).astype(str)]
    return [str(label) for label in labels]


def with_filler(labels: Array) -> tuple[Array, Any]:
    """The labels, and a value of their type that is none of them, for rows that have no label."""
    kind = labels.dtype.kind
    if kind == "u" and labels.max(initial=0) >= 2**63:
        return labels.astype(str), ""
    # With NaT among them, xarray cannot read such dates back from a file.
    if kind == "M" and (np.abs(labels.astype("M8[Y]").astype(int)[~np.isnat(labels)]) > 291).any():
        return np.array(as_text(labels)), ""
    if kind in "biu":
        return labels.astype(np.int64), min(int(labels.min(initial=0)), 0) - 1
    return labels, {"f": np.nan, "M": "NaT", "m": "NaT"}.get(kind, "")

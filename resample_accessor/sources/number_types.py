"""The one rule for narrow and odd number types: they count as the int64 or float64 they stand for.

Statistics only need floats. This is for code that the user writes (queries, formulas, keys and
functions), which would otherwise overflow a short integer or compare a short float wrongly.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd

from resample_accessor.kernels.arrays import Array

# pandas.read_sas reads a transport file's 0 as this, the least number of IBM's format.
_SAS_ZERO = 16.0**-65
# Enough values to tell whether a column of short floats was typed as decimals.
_GLIMPSE = 1000
# An int64 holds the fourth power of an integer up to this.
MOST_EXACT_POWERS = 2**15


def true_zeros(values: Array) -> Array:
    """Float64 values with 0 for SAS's stand-in; not a copy if they have none."""
    stand_ins = values == _SAS_ZERO
    return np.where(stand_ins, 0.0, values) if stand_ins.any() else values


def in_native_order(data: Any) -> Any:
    """A frame or Series without big-endian columns, which pandas can neither take nor group."""
    if data.ndim == 1:
        swapped = isinstance(data.dtype, np.dtype) and not data.dtype.isnative
        return data.astype(data.dtype.newbyteorder("=")) if swapped else data
    if all(getattr(dtype, "isnative", True) for dtype in set(data.dtypes)):
        return data
    return with_each_column(data, in_native_order)


def with_each_column(
    frame: pd.DataFrame, change: Callable[[pd.Series[Any]], pd.Series[Any]]
) -> pd.DataFrame:
    """A frame with each column changed, sharing those that come back as they were."""
    changed: pd.DataFrame = without_attrs(frame)
    for position, (_, column) in enumerate(list(changed.items())):
        if (new := change(column)) is not column:
            changed.isetitem(position, cast(Any, new.array))
    changed.attrs = frame.attrs
    return changed


def without_attrs(data: Any) -> Any:
    """The same values without `attrs`, which pandas would copy deeply at every step."""
    bare = data.copy(deep=False)
    bare.attrs = {}
    return bare


def widened_array(values: Array, keep_floats: bool = False) -> Array:
    """Integers as int64 and floats as float64; the very array if there is nothing to change.

    With `keep_floats`, short floats stay short. That suits code that only tests rows, in which
    NumPy rounds the other side of a comparison to match.
    """
    kind, short = values.dtype.kind, values.dtype.itemsize < 8
    if kind == "f" and short:
        return values if keep_floats else _as_printed(values)
    if kind == "f":
        return true_zeros(values)
    if kind == "i" or (kind == "u" and (short or values.max(initial=0) < 2**63)):
        return values.astype(np.int64, copy=False)
    return values


def widened(column: pd.Series[Any], keep_floats: bool = False) -> pd.Series[Any]:
    """`widened_array` for a column. One that may hold NA still may."""
    dtype: Any = column.dtype
    if dtype.kind not in "iuf":
        return column
    plain = isinstance(dtype, np.dtype)
    sparse = isinstance(dtype, pd.SparseDtype)
    values = (
        np.asarray(column) if plain or sparse else column.to_numpy(dtype.numpy_dtype, na_value=0)
    )
    new = widened_array(values, keep_floats)
    # Arrow would compare a short float as a long one, so it does not stay as it is.
    if new is values and (plain or values.dtype.itemsize == 8):
        return column
    result = pd.Series(new if plain or sparse else pd.array(new), column.index, name=column.name)
    return result if plain or sparse else result.mask(column.isna().to_numpy())


def _as_printed(values: Array) -> Array:
    """Short floats as float64. Where they were decimals, 4.7 stays 4.7 and not 4.6999998."""
    glimpse = values.flat[:: 1 + values.size // _GLIMPSE]
    glimpse = glimpse[np.isfinite(glimpse) & (glimpse != 0)]
    if 2 * np.count_nonzero(_decimals(glimpse).astype(values.dtype) == glimpse) < len(glimpse):
        return values.astype(float)
    decimals = _decimals(values)
    return np.where(decimals.astype(values.dtype) == values, decimals, values)


def _decimals(values: Array) -> Array:
    """The values rounded to as many significant digits as their type always keeps."""
    exact = values.astype(float)
    with np.errstate(all="ignore"):
        places = np.finfo(values.dtype).precision - 1 - np.floor(np.log10(np.abs(exact)))
        scale = 10.0 ** np.maximum(places, 0)
        return np.asarray(np.round(exact * scale) / scale)

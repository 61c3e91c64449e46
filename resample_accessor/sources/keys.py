"""Keys (names, arrays, Series, functions, or lists of them) as integer codes and sorted levels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from pandas.api import types

from resample_accessor.diagnostics.data import near_twin_labels
from resample_accessor.errors import ResampleError, show
from resample_accessor.kernels.arrays import Array, compact
from resample_accessor.sources.base import Source
from resample_accessor.sources.groupers import labels_from_pandas, labels_from_xarray
from resample_accessor.sources.number_types import widened, with_each_column


class Column(NamedTuple):
    """A key's value in each row."""

    name: Hashable  # for messages and dimensions
    values: pd.Series[Any]
    used: Hashable | None  # the source's column, if the key is one or bins one

    def column(self, source: Source) -> Hashable | None:
        """The source's column that holds these very values, as a grouper's does not."""
        same = self.used is not None and self.values.array.equals(source.lookup(self.used).array)
        return self.used if same else None


class Key(NamedTuple):
    """A key as codes that index its levels; -1 is missing."""

    name: Hashable
    codes: Array
    levels: pd.Index[Any]
    used: Hashable | None = None


def read_column(source: Source, key: Any, what: str) -> Column:
    """One key's values. `what` names it if it has no name of its own."""
    if hasattr(key, "relation") and not hasattr(key, "shape"):
        raise ResampleError(f"ra.{key!r} is for cluster= alone. For {what}, give a list of keys.")
    if isinstance(key, pd.Grouper):
        labels = labels_from_pandas(source, key, what)
        return Column(labels.name, labels, cast(Any, key).key)
    if isinstance(key, getattr(pd.api.typing, "Expression", ())):  # pd.col, from pandas 3
        expression: Any = key
        frame = with_each_column(source.frame(), partial(widened, keep_floats=True))
        key = frame.assign(**{what: expression})[what]
    if callable(key):
        data = source.widened(source.select(None), keep_floats=True)
        key = key(source.take(data, np.arange(source.n_rows)))
    if not types.is_list_like(key) or isinstance(key, tuple):
        virtual = isinstance(key, str) and key not in source.names()
        return Column(key.rpartition(".")[2] if virtual else key, source.lookup(key), key)
    values = source.align(key, what)
    name = values.name
    same = source.has(name) and not source.is_field(name) and _same(values, source.lookup(name))
    return Column(what if name is None else name, values, name if same else None)


def _same(first: pd.Series[Any], second: pd.Series[Any]) -> bool:
    return first.reset_index(drop=True).equals(second.reset_index(drop=True))


def read_columns(source: Source, keys: Any, what: str) -> list[Column]:
    """The values of a key, or of each in a list of keys."""
    if isinstance(keys, Mapping) and any(hasattr(each, "factorize") for each in keys.values()):
        labelled = {name: labels_from_xarray(source, name, each) for name, each in keys.items()}
        return [Column(labels.name, labels, name) for name, labels in labelled.items()]
    if not isinstance(keys, list):
        return [read_column(source, keys, what)]
    if not keys:
        raise ResampleError(f"The list of keys for {what} is empty. Name a column.")
    is_key = [
        types.is_list_like(key) or callable(key) or source.has(key) or isinstance(key, pd.Grouper)
        for key in keys[:64]
    ]
    if len(keys) >= source.n_rows and not all(is_key):  # a list of values, one for each row
        return [read_column(source, keys, what)]
    return [
        read_column(source, key, what if len(keys) == 1 else f"{what}_{i}")
        for i, key in enumerate(keys)
    ]


def encode(column: Column, dropna: bool = True) -> Key:
    """Codes for the levels that occur, sorted or in category order; missing last if it is kept."""
    codes, levels = _factorize(column.values)
    if levels.dtype == object or types.is_string_dtype(levels.dtype):
        near_twin_labels(column.name, levels.tolist())
    if not dropna and (codes < 0).any():
        codes = np.where(codes < 0, len(levels), codes)
        levels = pd.Index([*levels, None], dtype=object, tupleize_cols=False)
    return Key(column.name, codes, levels, column.used)


def _factorize(values: pd.Series[Any]) -> tuple[Array, pd.Index[Any]]:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "i" and len(values):
        numbers = values.to_numpy()
        low, high = int(numbers.min()), int(numbers.max())
        if high - low <= len(numbers):  # Counting is several times as fast as hashing.
            seen, codes = compact(np.subtract(numbers, low, dtype=np.intp), high - low + 1)
            return codes, pd.Index((seen + low).astype(numbers.dtype))
    if values.dtype == np.float64:
        values = widened(values)
    if values.dtype == object and len(values) and not isinstance(values.iloc[0], Hashable):
        raise ResampleError(
            f"{show(values.name)} holds {type(values.iloc[0]).__name__}s, which cannot be labels. "
            "Convert them to text."
        )
    try:
        codes, levels = pd.factorize(values, sort=True)
    except TypeError:  # Labels of types that cannot be compared.
        codes, levels = pd.factorize(values)
        order = np.argsort([f"{type(level).__name__} {level}" for level in levels])
        codes, levels = np.append(np.argsort(order), -1)[codes], levels[order]
    index: pd.Index[Any] = levels
    if isinstance(index, pd.CategoricalIndex):
        index = index.categories.take(index.codes)
    return codes.astype(np.intp, copy=False), index


def restrict(key: Key, rows: Array) -> Key:
    """The key in some rows, none of them missing, with only the levels that occur there."""
    seen, codes = compact(key.codes[rows], len(key.levels))
    return key._replace(codes=codes, levels=key.levels.take(seen))


def combine(keys: Sequence[Key]) -> Key:
    """One key for the combinations that occur, in order. None of the codes may be missing."""
    if len(keys) == 1:
        return keys[0]
    codes, count = keys[0].codes, len(keys[0].levels)
    for key in keys[1:]:
        seen, codes = compact(codes * len(key.levels) + key.codes, count * len(key.levels))
        count = len(seen)
    example = np.empty(count, np.intp)
    example[codes] = np.arange(len(codes))
    parts: Any = [key.levels for key in keys], [key.codes[example] for key in keys]
    levels = pd.MultiIndex(parts[0], parts[1], names=[key.name for key in keys])
    return Key(", ".join(str(key.name) for key in keys), codes, levels)


def complete_key(columns: Sequence[Column], what: str) -> Key:
    """One key from columns in which nothing may be missing or blank."""
    keys = [encode(column) for column in columns]
    for key in keys:
        text = key.levels.dtype.kind not in "biufmM"
        blank = [
            i
            for i, v in enumerate(key.levels.tolist() if text else [])
            if isinstance(v, str) and not v.strip()
        ]
        if missing := np.count_nonzero(key.codes < 0) + (
            np.isin(key.codes, blank).sum() if blank else 0
        ):
            raise missing_values(key.name, what, int(missing), bool(blank))
    return combine(keys)


def missing_values(name: Hashable, what: str, count: int, blank: bool = False) -> ResampleError:
    """The error for gaps in a column that every row needs."""
    key, advice = show(name), "Fill it in, or drop those rows first"
    if blank:
        advice += f": data[data[{key}].str.strip().str.len() > 0]"
    elif name != what:  # A key that was given as an array is named after its part.
        advice += f": .dropna(subset={key})"
    return ResampleError(f"{key} ({what}) is missing in {count:,} of the rows. {advice}.")

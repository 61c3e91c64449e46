"""The groups of pandas' and xarray's own groupers, as one label for each row."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.errors import ResampleError, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import Source

_POSITION = "<position>"


def labels_from_pandas(source: Source, grouper: pd.Grouper, what: str) -> pd.Series[Any]:
    """Each row's label under a ``pd.Grouper``."""
    given: Any = grouper
    columns: dict[Any, Any] = {_POSITION: np.arange(source.n_rows)}
    if given.key is not None:
        columns[given.key] = source.lookup(given.key).array
    try:
        grouped = pd.DataFrame(columns, source.labels).groupby(copy.copy(grouper), observed=True)[
            _POSITION
        ]
        name = grouped.size().index.name
    except (TypeError, ValueError) as error:
        raise ResampleError(
            f"The Grouper does not fit these data: {error}. Name a column of times with key=."
        ) from error
    members = {label: rows.to_numpy() for label, rows in grouped if len(rows)}
    labels = pd.Series(list(members), name=what if name is None else name)
    return labels.reindex(_codes(members.values(), source.n_rows))


def labels_from_xarray(source: Source, name: Hashable, grouper: Any) -> pd.Series[Any]:
    """Each row's label under one of ``xarray.groupers``."""
    if not hasattr(grouper, "factorize"):
        raise ResampleError(
            f"Give {show(name)} one of xarray.groupers too, such as UniqueGrouper()."
        )
    values = pd.Index(source.lookup(name), name=name)
    variable = xr.DataArray(values.to_numpy(), {name: values.to_numpy()}, [name], name)
    groups = copy.deepcopy(grouper).factorize(variable)
    labels = pd.Categorical.from_codes(groups.codes.to_numpy(), pd.Index(groups.full_index))
    own = str(groups.codes.name or name)  # such as "x_bins", or a working name of xarray's
    return pd.Series(labels, name=name if own.startswith("__") else own)


def keys_of_groupby(grouped: Any) -> list[pd.Index[Any]]:
    """Each key of a pandas GroupBy, with a value for each row of its object."""
    sizes = grouped.size()
    index = sizes.index if sizes.ndim == 1 else pd.MultiIndex.from_frame(sizes.iloc[:, :-1])
    members = {label: rows for label, rows in grouped.indices.items() if len(rows)}
    codes, keys = _codes(members.values(), len(grouped.obj)), []
    for i, name in enumerate(index.names):
        labels = pd.Series([label[i] if index.nlevels > 1 else label for label in members])
        if isinstance(dtype := index.get_level_values(i).dtype, pd.CategoricalDtype):
            labels = labels.astype(object).astype(dtype)
        name = ("group" if index.nlevels == 1 else f"group_{i}") if name is None else name
        keys.append(pd.Index(labels.reindex(codes), name=name))
    return keys


def _codes(members: Iterable[Any], n_rows: int) -> Array:
    """Each row's place among some sets of rows; -1 if it is in none."""
    codes = np.full(n_rows, -1)
    for code, rows in enumerate(members):
        codes[rows] = code
    return codes

"""Find the replicate weights that the user names, and read them without copying."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import Source
from resample_accessor.sources.frames import snapshot
from resample_accessor.sources.labels import plain_labels
from resample_accessor.sources.numbers import to_floats


class ReplicateColumns(NamedTuple):
    """Each replicate's name and weights."""

    names: list[Hashable]
    columns: list[Array]
    used: list[Hashable]  # the source's own columns among them
    owner: Any = None  # a separate frame that the columns are views of


def match_columns(names: list[Hashable], columns: Any, main: Hashable | None) -> list[Hashable]:
    """The names in a list, or those that a pattern matches whole, in the order of their numbers."""
    if isinstance(columns, str | re.Pattern):
        chosen = _matches(names, columns)
    else:
        chosen = list(columns)
        if len(set(chosen)) < len(chosen):
            raise ResampleError("A replicate weight is listed twice. Give each column once.")
    if main is not None and main in chosen:
        raise ResampleError(
            f"The replicate weights include the main weight {show(main)}. Leave it out; in a "
            "pattern, "
            r"[1-9]\d* matches the numbers from 1 up."
        )
    return chosen


def _matches(names: list[Hashable], pattern: str | re.Pattern[str]) -> list[Hashable]:
    try:
        compiled = re.compile(pattern)
    except re.error as error:
        raise ResampleError(f"{pattern!r} is not a regular expression: {error}.") from error
    texts = [name for name in dict.fromkeys(names) if isinstance(name, str)]
    found = [name for name in texts if compiled.fullmatch(name)]
    if not found:
        near = [name for name in texts if re.search(compiled.pattern, name, re.IGNORECASE)]
        hint = f"These match in part or in another case: {listing(near, 3)}. " if near else ""
        raise ResampleError(
            f"The pattern {compiled.pattern!r} matches no whole column name. {hint}"
            r"For PWGTP1, PWGTP2, ... write r'PWGTP\d+'."
        )
    return [*sorted(found, key=lambda name: ([int(n) for n in re.findall(r"\d+", name)], name))]


def read_replicates(source: Source, columns: Any, main: Hashable | None) -> ReplicateColumns:
    """From a list, a pattern, a separate frame, or the output of `weights()`."""
    if isinstance(columns, xr.DataArray):
        columns = _as_frame(source, columns)
    if isinstance(columns, np.ndarray) and columns.ndim == 2:
        if len(columns) != source.n_rows:
            raise ResampleError(
                f"The replicate weights have {len(columns):,} rows, and the data {source.n_rows:,}."
            )
        columns = pd.DataFrame(columns, source.labels, range(1, columns.shape[1] + 1), copy=True)
    if not isinstance(columns, pd.DataFrame):
        names = match_columns(source.names(), columns, main)
        return ReplicateColumns(
            names, [_weights(source.lookup(name), name) for name in names], names
        )
    names = match_columns([], columns.columns, main)
    frame = snapshot(columns).iloc[
        source.positions_in(columns.index, "The frame of replicate weights")
    ]
    used = [name for name in names if source.has(name)]
    return ReplicateColumns(names, [_weights(frame[name], name) for name in names], used, frame)


def _as_frame(source: Source, weights: xr.DataArray) -> pd.DataFrame:
    if weights.ndim != 2 or "replicate" not in weights.dims:
        raise ResampleError(
            "An array of replicate weights needs two dimensions, one named 'replicate'."
        )
    if "role" in weights.coords:
        weights = weights.isel(replicate=(weights["role"] == "replicate").to_numpy())
    weights = weights.transpose(..., "replicate")
    index = weights.indexes.get(weights.dims[0])
    same = index is None or np.array_equal(plain_labels(index), plain_labels(source.labels))
    if same and len(weights) != source.n_rows:
        raise ResampleError(
            f"The replicate weights have {len(weights):,} rows, and the data {source.n_rows:,}."
        )
    names = range(1, weights.shape[1] + 1)
    return pd.DataFrame(weights.to_numpy(), source.labels if same else index, names, copy=True)


def _weights(column: pd.Series[Any], name: Hashable) -> Array:
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "if"
    return column.to_numpy() if plain else to_floats(column, name)


def refuse_flags(found: ReplicateColumns, main: Array | None, multipliers: bool) -> None:
    """Refuse a column that holds one value throughout, as IPUMS's REPWTP does."""

    def is_full_sample(value: float) -> bool:
        # A small bootstrap may draw every unit once. A flag's name has no number.
        return bool(value == 1 if multipliers or main is None else (main == value).all())

    flags = [
        name
        for name, column in zip(found.names, found.columns, strict=True)
        if (column[:64] == column[0]).all()
        and (column == column[0]).all()
        and not (is_full_sample(column[0]) and re.search(r"\d", str(name)))
    ]
    if flags:
        raise flag_error(flags)


def flag_error(flags: list[Hashable]) -> ResampleError:
    """The error for constant columns among the replicate weights."""
    return ResampleError(
        f"{listing(flags)} holds the same value in every row, so it is a flag and not a replicate "
        "weight. "
        r"Leave it out; in a pattern, \d+ asks for a number."
    )

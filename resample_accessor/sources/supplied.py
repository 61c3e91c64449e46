"""Find the replicate weights that the user names, and read them without copying."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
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
    coefficients: Array | None = None  # those that came with the output of `weights()`
    recipe: str | None = None  # and its recipe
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


def read_replicates(
    source: Source, columns: Any, main: Hashable | None, main_weights: Array | None
) -> ReplicateColumns:
    """From a list, a pattern, a separate frame, or the output of `weights()`."""
    if source.has(columns) and source.is_field(columns):
        columns = source.select(columns)
    if isinstance(columns, xr.DataArray):
        used = [columns.name] if source.has(columns.name) else []
        return _from_array(source, columns, main_weights)._replace(used=used)
    if isinstance(columns, np.ndarray) and columns.ndim == 2:
        if len(columns) != source.n_rows:
            raise ResampleError(
                f"The replicate weights have {len(columns):,} rows, and the data {source.n_rows:,}."
            )
        columns = pd.DataFrame(columns, source.labels, range(1, columns.shape[1] + 1), copy=True)
    if not isinstance(columns, pd.DataFrame):
        names = match_columns(source.names(), columns, main)
        weights = [_weights(source.lookup(name), name) for name in names]
        return ReplicateColumns(names, weights, names)
    names = match_columns([], columns.columns, main)
    frame = snapshot(columns).iloc[
        source.positions_in(columns.index, "The frame of replicate weights")
    ]
    used = [name for name in names if source.has(name)]
    weights = [_weights(frame[name], name) for name in names]
    return ReplicateColumns(names, weights, used, owner=frame)


def _from_array(source: Source, weights: xr.DataArray, main: Array | None) -> ReplicateColumns:
    found = read_replicates(source, _as_frame(source, weights), None, None)
    if "role" not in weights.coords:
        return found
    roles = weights["role"].to_numpy()
    if roles[0] == "estimate" and not np.allclose(found.columns[0], 1 if main is None else main):
        raise ResampleError(
            "These replicates belong to other main weights than the design's, as after "
            "calibration. Pass their own: resample_se(weights=weights[0])."
        )
    kept = np.flatnonzero(roles == "replicate")
    coefficients = (
        weights["coefficient"].to_numpy()[kept] if "coefficient" in weights.coords else None
    )
    recipe = (
        str(weights["recipe"].to_numpy().astype(str).flat[0])
        if "recipe" in weights.coords
        else None
    )
    return ReplicateColumns(
        [*range(1, len(kept) + 1)], [found.columns[r] for r in kept], [], coefficients, recipe
    )


def order_coefficients(coefficients: Any, names: list[Hashable]) -> Any:
    """Coefficients in the order of the columns: by name if they have those names, else as given."""
    if (
        isinstance(coefficients, xr.DataArray)
        and "role" in coefficients.coords
        and coefficients.ndim
    ):
        return coefficients.to_numpy()[coefficients["role"].to_numpy() == "replicate"]
    if isinstance(coefficients, dict):
        coefficients = pd.Series(coefficients)
    if isinstance(coefficients, pd.Series) and not pd.api.types.is_integer_dtype(
        coefficients.index
    ):
        if set(coefficients.index) != set(names):
            raise ResampleError(
                f"coefficients must be labelled by the columns {listing(names)}, or be a plain "
                "array."
            )
        return coefficients.reindex(names)
    by_number = isinstance(coefficients, pd.Series) and set(coefficients.index) == set(names)
    return coefficients.loc[names] if by_number else coefficients


def _as_frame(source: Source, weights: xr.DataArray) -> pd.DataFrame:
    if weights.ndim != 2 or "replicate" not in weights.dims:
        raise ResampleError(
            "An array of replicate weights needs two dimensions, one named 'replicate'."
        )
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
    try:
        return column.to_numpy() if plain else to_floats(column, name)
    except ResampleError as error:
        reason = str(error).partition(" For the share")[0]
        raise ResampleError(f"{reason} If it is not a replicate weight, leave it out.") from None


def evidence(
    name: Hashable, column: Array, first: float, main: Array | None, multipliers: bool
) -> tuple[bool, bool]:
    """Whether a column varies from its first value, and whether it may differ from the full sample.

    Each holds for a whole column if it holds for a part, so partitions can be asked one by one.
    """
    varies = bool((column[:64] != first).any() or (column != first).any())
    if varies and not _numbered_zero(name):
        return True, True
    as_weights = main is not None and np.allclose(column, main)
    as_factors = (multipliers or main is None) and np.allclose(column, 1)
    return varies, not (as_weights or as_factors)


def _numbered_zero(name: Hashable) -> bool:
    return bool(re.fullmatch(r"\D*0+", str(name)))


def refuse_impostors(names: Sequence[Hashable], found: Iterable[Iterable[Any]]) -> None:
    """Raise for a constant flag (IPUMS's REPWTP), or a copy of the main weight (CPS's PWWGT0).

    A true replicate may equal the full sample too, but then it is numbered from 1 up.
    """
    for name, (varies, differs) in zip(names, found, strict=True):
        if not differs and _numbered_zero(name):
            raise ResampleError(
                f"{show(name)} is a copy of the main weight, not a replicate. Leave it out; in a "
                r"pattern, [1-9]\d* matches the numbers from 1 up. If it is one of the survey's "
                "replicates, number them from 1."
            )
        if not varies and (differs or not re.search(r"\d", str(name))):
            raise ResampleError(
                f"{show(name)} holds the same value in every row, so it is a flag and not a "
                r"replicate weight. Leave it out; in a pattern, \d+ asks for a number."
            )

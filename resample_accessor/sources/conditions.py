"""Which rows meet a query, a mask or a function."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
from pandas.api import types

from resample_accessor.diagnostics.data import rows_kept_for_a_gap
from resample_accessor.errors import ResampleError, unknown
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import Source
from resample_accessor.sources.expressions import Expression
from resample_accessor.sources.keys import read_column
from resample_accessor.sources.number_types import MOST_EXACT_POWERS, widened
from resample_accessor.sources.numbers import holds_numbers, looks_like_numbers, to_floats
from resample_accessor.sources.rewriting import with_gaps_settled, with_members_rounded


def read_condition(
    source: Source, condition: Any, scope: Mapping[str, Any], among: Array | None = None
) -> Array:
    """Which rows meet it. A mask's missing values count as no.

    `among` marks the rows that count so far: only their missing values are worth a warning.
    """
    if not isinstance(condition, str):
        return _as_mask(source, condition)
    query = Expression(condition, query=True)
    columns = _columns(source, query)
    evaluate = partial(_evaluate, source, columns, scope)
    mask = _as_mask(source, evaluate(condition))

    def value(node: ast.expr) -> Any:
        return evaluate(query.code(node))

    kept = query.unknown(columns, value) & (mask if among is None else mask & among)
    if kept.any():
        gaps = [name for name, column in columns.items() if column.isna().to_numpy()[kept].any()]
        rewrite = partial(with_gaps_settled, query, columns, value, kept)
        rows_kept_for_a_gap(
            condition, int(kept.sum()), gaps or list(columns), rewrite(False), rewrite(True)
        )
    return mask


def _as_mask(source: Source, condition: Any) -> Array:
    values = read_column(source, condition, "The condition").values
    if (
        not types.is_bool_dtype(values.dtype)
        and types.infer_dtype(values, skipna=True) != "boolean"
    ):
        raise ResampleError(
            f"A condition must be true or false in each row; got {values.dtype}. Compare it with "
            "a value."
        )
    mask: Array = values.to_numpy(dtype=object if values.hasnans else bool, na_value=False).astype(
        bool
    )
    return mask


def _columns(source: Source, query: Expression) -> dict[str, pd.Series[Any]]:
    """The columns that a query names, in types in which it cannot overflow."""
    labels = {str(label): label for label in source.names()}
    names = sorted(query.names() & set(labels))
    columns = {name: widened(source.lookup(labels[name]), keep_floats=True) for name in names}
    for name, column in columns.items():
        if column.dtype == object and holds_numbers(column):
            columns[name] = column = _unboxed(column, name)
        if (
            column.dtype.kind == "i"
            and query.multiplies()
            and (column.abs() > MOST_EXACT_POWERS).any()
        ):
            columns[name] = column.astype(float)
    return columns


def _unboxed(column: pd.Series[Any], name: str) -> pd.Series[Any]:
    """Numbers held as objects. A database's Decimal("4.7") would not equal 4.7."""
    if types.infer_dtype(column) in ("integer", "boolean"):
        return column.infer_objects()
    return pd.Series(to_floats(column, name), column.index)


def _evaluate(
    source: Source, columns: Mapping[str, pd.Series[Any]], scope: Mapping[str, Any], query: str
) -> Any:
    frame = pd.DataFrame(
        {name: column.array for name, column in columns.items()}, source.labels, copy=False
    )

    def run(code: str, **more: Any) -> Any:
        return frame.eval(code, local_dict={**scope, **more}, global_dict={}, engine="python")

    try:
        code, members = with_members_rounded(query, columns, run)
        return run(code, **members)
    except Exception as error:
        _explain(source, query, error)
        raise ResampleError(f"The query {query!r} failed: {error}") from error


def _explain(source: Source, query: str, error: Exception) -> None:
    """Raise a better error, if a column is misspelt or was read as text."""
    for name in sorted(Expression(query, query=True).names()):
        if source.has(name):
            if isinstance(error, TypeError) and looks_like_numbers(source.lookup(name)):
                to_floats(source.lookup(name), name)  # Says how to read it as numbers.
        elif f"name '{name}' is not defined" in str(error):
            odd = [
                each for each in map(str, source.names()) if each.startswith(name) and each in query
            ]
            hint = f" In a query, write `{odd[0]}` with backticks." if odd else ""
            raise ResampleError(f"{unknown('column', name, source.names())}{hint}") from None

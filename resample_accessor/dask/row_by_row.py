"""Allow only code whose value in a row depends on that row: it sees one partition at a time."""

from __future__ import annotations

import ast
from collections.abc import Collection, Hashable

import numpy as np

from resample_accessor.errors import ResampleError
from resample_accessor.sources.expressions import Expression, called

_METHODS = frozenset(
    [
        "between",
        "isin",
        "isna",
        "isnull",
        "notna",
        "notnull",
        "clip",
        "fillna",
        "round",
        "where",
        "mask",
        "astype",
        "abs",
        "eq",
        "ne",
        "lt",
        "le",
        "gt",
        "ge",
    ]
)
_NUMPY = frozenset(["where", "clip", "round", "isin", "nan_to_num"])
# Of .str and .dt, those that join rows or size their result by them.
_NOT_BY_ROW = frozenset(["cat", "get_dummies", "extractall", "freq"])
_PLAIN = (
    ast.Name,
    ast.Constant,
    ast.BinOp,
    ast.UnaryOp,
    ast.BoolOp,
    ast.Compare,
    ast.List,
    ast.Tuple,
    ast.Set,
    ast.Dict,
    ast.keyword,
)


def require_row_by_row(expression: Expression, columns: Collection[Hashable], remedy: str) -> None:
    """Refuse any part of a query or a term that is not known to work row by row."""

    def has_columns(node: ast.AST) -> bool:
        return any(name in columns for name in expression.names(node))

    for node in ast.walk(expression.tree):
        if not has_columns(node):
            continue
        if any(map(has_columns, _looked_up(node))) or not _is_allowed(node):
            raise ResampleError(
                f"{expression.code(node)!r} may need all the data at once. {remedy}."
            )


def _looked_up(node: ast.AST) -> list[ast.expr]:
    """The collections that a node searches."""
    if isinstance(node, ast.Compare):
        pairs = zip(node.ops, node.comparators, strict=True)
        return [right for operator, right in pairs if isinstance(operator, ast.In | ast.NotIn)]
    if isinstance(node, ast.Call) and called(node) == "isin":
        return [*node.args[_is_numpy(node.func) :], *(each.value for each in node.keywords)]
    return []


def _is_numpy(function: ast.expr) -> bool:
    owner = getattr(function, "value", None)
    return isinstance(owner, ast.Name) and owner.id == "np"


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        accessor = getattr(node.value, "attr", "") in ("str", "dt")
        return node.attr not in _NOT_BY_ROW if accessor else node.attr in {"str", "dt", *_METHODS}
    if isinstance(node, ast.Subscript):
        return getattr(node.value, "attr", "") == "str"
    if not isinstance(node, ast.Call):
        return isinstance(node, _PLAIN) and not isinstance(getattr(node, "op", None), ast.MatMult)
    name = called(node)
    by_element = isinstance(getattr(np, name, None), np.ufunc) and not getattr(np, name).signature
    if isinstance(node.func, ast.Name):
        return by_element or name in ("C", "I", "exp10")
    if _is_numpy(node.func):
        return by_element or name in _NUMPY
    fills_from_neighbours = any(each.arg in ("method", "limit") for each in node.keywords)
    return _is_allowed(node.func) and not fills_from_neighbours

"""Queries written anew, so that they say what their author meant."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.expressions import Expression, called

Columns = Mapping[Any, "pd.Series[Any]"]
_SEARCHES: dict[type[ast.cmpop], type[ast.cmpop]] = {
    ast.In: ast.In,
    ast.Eq: ast.In,
    ast.NotIn: ast.NotIn,
    ast.NotEq: ast.NotIn,
}


def with_gaps_settled(
    query: Expression, columns: Columns, value: Callable[[ast.expr], Any], rows: Array, keep: bool
) -> str:
    """The query, saying outright whether to keep these rows, which it kept for a missing value.

    Each test is settled in its place: a clause at the end would bind to the last test alone, or
    overrule all the others.
    """

    def settled(node: ast.expr, wanted: bool) -> ast.expr:
        if isinstance(node, ast.BoolOp):
            return ast.BoolOp(node.op, [settled(each, wanted) for each in node.values])
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert):
            return ast.UnaryOp(node.op, settled(node.operand, not wanted))
        helps = (pd.Series(value(node)) == wanted).fillna(False).to_numpy(bool)
        at_fault = rows & helps & query.unknown(columns, value, node)
        gaps = {
            name: each
            for each in ast.walk(node)
            if (name := query.name(each)) in columns and columns[name].isna()[at_fault].any()
        }
        operator, method = (ast.Or(), "isna") if keep == wanted else (ast.And(), "notna")
        tests = [
            ast.parse(f"{ast.unparse(each)}.{method}()", mode="eval") for each in gaps.values()
        ]
        return ast.BoolOp(operator, [node, *(each.body for each in tests)]) if tests else node

    return query.code(settled(query.tree, True))


def with_members_rounded(
    code: str, columns: Columns, run: Callable[[str], Any]
) -> tuple[str, dict[str, Array]]:
    """The query, with the variables that it now needs, once its lists are as short as its floats.

    NumPy rounds the 4.7 of ``x == 4.7`` to match a float32 x. pandas' ``x in [4.7]`` does not.
    """
    dtypes: dict[Any, Any] = {name: column.dtype for name, column in columns.items()}
    short = {
        name: f"f{dtype.itemsize}"
        for name, dtype in dtypes.items()
        if dtype.kind == "f" and dtype.itemsize < 8
    }
    if not short:
        return code, {}
    query = Expression(code, query=True)
    members: dict[str, Array] = {}
    for node in list(ast.walk(query.tree)):
        subject, operands = _search(node)
        if (name := query.name(subject)) in short and not query.names(operands[0]) & set(columns):
            found = pd.Series(list(run(query.code(operands[0]))))
            if found.dtype.kind in "iuf":
                variable = f"_members_{len(members)}"
                members[variable] = found.to_numpy(short[name], na_value=np.nan)
                operands[0] = ast.Name(f"@{variable}")
                if isinstance(node, ast.Compare):  # Only a written list is searched by ==.
                    node.ops[0] = _SEARCHES[type(node.ops[0])]()
    return query.code(query.tree) if members else code, members


def _search(node: ast.AST) -> tuple[ast.AST, list[ast.expr]]:
    """What a test of membership seeks, and its operands, of which the first is the collection."""
    if isinstance(node, ast.Compare) and type(node.ops[0]) in _SEARCHES:
        is_written = isinstance(node.comparators[0], ast.List | ast.Tuple)
        if is_written or isinstance(node.ops[0], ast.In | ast.NotIn):
            return node.left, node.comparators
    if isinstance(node, ast.Call) and called(node) == "isin" and len(node.args) == 1:
        return getattr(node.func, "value", node), node.args
    return ast.Pass(), []

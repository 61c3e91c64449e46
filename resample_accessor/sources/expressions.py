"""The code in a query or in a formula's term: what it names, and where its value is unknown.

pandas answers a comparison with a missing value by True or False, so that a result alone does not
show which rows it knew nothing about.
"""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array

# Calls that look at neighbouring rows.
ORDERED = frozenset(
    [
        "lag",
        "shift",
        "diff",
        "pct_change",
        "rolling",
        "expanding",
        "ewm",
        "cumcount",
        "cumsum",
        "cumprod",
        "cummax",
        "cummin",
        "ffill",
        "bfill",
        "interpolate",
        "roll",
        "gradient",
    ]
)
# Calls whose result says for itself where it is missing.
_AWARE = ORDERED | frozenset(
    [
        "fillna",
        "isna",
        "isnull",
        "notna",
        "notnull",
        "isnan",
        "isfinite",
        "nan_to_num",
        "where",
        "mask",
        "combine_first",
        "fmax",
        "fmin",
        "transform",
        "replace",
    ]
)
# Calls that only prepare for the method that follows them.
_WINDOWS = frozenset(["rolling", "expanding", "ewm"])
_TOKEN = re.compile(
    r"""`[^`]*`|\bQ\((?:'[^']*'|"[^"]*")\)|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|@\w+|[&|]"""
)
_STAND_IN = re.compile(r"_quoted_\d+_")


class Expression:
    """Code as a tree. Quoted columns and a query's ``@names`` have plain names that stand in."""

    def __init__(self, code: str, query: bool = False) -> None:
        self._quoted: dict[str, str] = {}
        plain = _TOKEN.sub(lambda token: self._plain(token[0], query), code)
        try:
            self.tree: ast.expr = ast.parse(plain.strip(), mode="eval").body
        except SyntaxError as error:
            raise ResampleError(f"{code!r} failed to parse: {error.msg}.") from None

    def _plain(self, token: str, query: bool) -> str:
        if token in "&|":  # A query gives them the precedence of the words.
            return {"&": " and ", "|": " or "}[token] if query else token
        if token[0] in "'\"" or (token[0] == "@" and not query):
            return token
        stand_in = f"_quoted_{len(self._quoted)}_"
        self._quoted[stand_in] = token
        return stand_in

    def code(self, node: ast.AST) -> str:
        """A part of the tree, as the user would write it."""
        return _STAND_IN.sub(lambda name: self._quoted.get(name[0], name[0]), ast.unparse(node))

    def name(self, node: ast.AST) -> str | None:
        """The column that this node could be; a query's variable keeps its ``@``."""
        if not isinstance(node, ast.Name):
            return None
        token = self._quoted.get(node.id, node.id)
        if token.startswith("Q("):
            return token[3:-2]
        return token.strip("`")

    def names(self, node: ast.AST | None = None) -> set[str]:
        """Every name in the code, or in a part of it, but those of the functions that it calls."""
        nodes = list(ast.walk(node or self.tree))
        called = [each.func for each in nodes if isinstance(each, ast.Call)]
        return {name for each in nodes if each not in called and (name := self.name(each))}

    def multiplies(self) -> bool:
        """Whether it has a product or a power, which could overflow even an int64."""
        return any(isinstance(node, ast.Mult | ast.Pow) for node in ast.walk(self.tree))

    def unknown(
        self,
        columns: Mapping[Any, pd.Series[Any]],
        evaluate: Callable[[ast.expr], Any],
        node: ast.AST | None = None,
    ) -> Array:
        """Where the value, or a part's, rests on a missing one: by row, or one False for all."""
        return _Unknown(self, columns, evaluate)(node or self.tree)


def called(node: ast.AST) -> str:
    """The name of the function or method that a node calls; "" if it is no call."""
    if not isinstance(node, ast.Call):
        return ""
    name = str(getattr(node.func, "attr", getattr(node.func, "id", "")))
    window = called(getattr(node.func, "value", node.func))
    return window if window in _WINDOWS else name


class _Unknown:
    """Kleene's logic of three values, as in R and SQL."""

    def __init__(
        self,
        expression: Expression,
        columns: Mapping[Any, pd.Series[Any]],
        evaluate: Callable[[ast.expr], Any],
    ) -> None:
        self.expression, self.columns, self.evaluate = expression, columns, evaluate

    def __call__(self, node: ast.AST) -> Array:
        if (name := self.expression.name(node)) in self.columns:
            return self.columns[name].isna().to_numpy()
        if isinstance(node, ast.Compare) and ast.dump(node.left) == ast.dump(node.comparators[0]):
            return np.asarray(False)  # x != x asks whether x is missing.
        if isinstance(node, ast.Call) and _is_aware(node):
            chooses = called(node) in ("where", "mask")
            tests = [*filter(_is_test, node.args), *node.args[:chooses]]
            return np.asarray(self._any(tests) | self._is_missing(node))
        unknown = self._any(ast.iter_child_nodes(node))
        if not unknown.any():
            return unknown
        if isinstance(node, ast.BoolOp):
            return np.asarray(unknown & ~self._decided(node.values, isinstance(node.op, ast.Or)))
        if isinstance(node, ast.BinOp) and _is_test(node):
            by = isinstance(node.op, ast.BitOr)
            return np.asarray(unknown & ~self._decided([node.left, node.right], by))
        return np.asarray(False) if self._is_summary(node) else unknown

    def _any(self, nodes: Iterable[ast.AST]) -> Array:
        return np.asarray(functools.reduce(np.logical_or, map(self, nodes), np.asarray(False)))

    def _is_missing(self, node: ast.expr) -> Array:
        return np.asarray(pd.isna(self.evaluate(node)))

    def _decided(self, operands: Sequence[ast.expr], by: bool) -> Array:
        """Where some operand is known to have the value that settles an `and` or an `or`."""
        values = (pd.Series(self.evaluate(each)).astype("boolean") for each in operands)
        settled = [
            (value == by).fillna(False).to_numpy(bool) & ~self(each)
            for value, each in zip(values, operands, strict=True)
        ]
        return np.asarray(functools.reduce(np.logical_or, settled))

    def _is_summary(self, node: ast.AST) -> bool:
        """Whether it is one number, such as x.mean(), which no single row's gap makes unknown."""
        is_method = isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
        if not (is_method or isinstance(node, ast.Subscript)):
            return False
        try:
            return bool(np.isscalar(self.evaluate(cast(ast.expr, node))))
        except Exception:  # Some parts have a meaning only within the whole, or on complete rows.
            return False


def _is_aware(call: ast.Call) -> bool:
    fills = any(keyword.arg in ("na", "fill_value") for keyword in call.keywords)
    return fills or called(call) in _AWARE


def _is_test(node: ast.AST) -> bool:
    operator = getattr(node, "op", None)
    return isinstance(node, ast.Compare | ast.BoolOp) or isinstance(
        operator, ast.BitAnd | ast.BitOr | ast.Invert | ast.Not
    )

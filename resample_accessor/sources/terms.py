"""The columns behind a formula's terms, and the rows in which every term is known."""

from __future__ import annotations

import ast
import zlib
from collections.abc import Collection, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import Source
from resample_accessor.sources.expressions import ORDERED, Expression, called
from resample_accessor.sources.number_types import MOST_EXACT_POWERS, widened
from resample_accessor.sources.numbers import holds_numbers, looks_like_numbers, to_floats


class Terms:
    """A parsed formula.

    A row counts if the value of every term is known there. A summary within a term, such as
    ``center(x)``, is of those rows; a part such as ``lag(x)`` sees all the rows, in their order.
    """

    def __init__(self, formula: str, source: Source, response: bool) -> None:
        self.text, self.n_rows = formula, source.n_rows
        self.sides = parse_sides(formula, response)
        factors = [factor for side in self.sides for term in side for factor in term.factors]
        self.bare = {factor.expr for factor in factors if factor.eval_method.value == "lookup"}
        coded = [factor for factor in factors if factor.eval_method.value == "python"]
        inside = {name for f in coded for name in Expression(f.expr).names() if source.has(name)}
        self.names: list[Hashable] = sorted(self.bare | inside)
        self.fields = {name for name in self.names if source.is_field(name)}
        if transformed := self.fields & inside:
            raise ResampleError(
                f"A formula cannot transform {listing(transformed)}, which has other dimensions. "
                "Transform it first, and use the result by name."
            )
        self.ordered: dict[str, str] = {}  # the code of each part like lag(x), by its stand-in
        for factor in coded:
            factor.expr = self._without_ordered_parts(factor.expr)
        self.codes = sorted({factor.expr for factor in coded})
        self.labels: set[Hashable] = set()  # the integer columns that name levels

    def _without_ordered_parts(self, code: str) -> str:
        """The code with a name for each part that looks at neighbouring rows."""
        expression = Expression(code)
        for node in ast.walk(expression.tree):
            if called(node) in ORDERED:
                part = expression.code(node)
                stand_in = f"_ordered_{zlib.crc32(part.encode())}_"
                self.ordered[stand_in] = part
                whole = expression.code(expression.tree)
                return self._without_ordered_parts(whole.replace(part, stand_in))
        return code

    def spelled_out(self, name: str) -> str:
        """A column of the matrix under the name that the user wrote."""
        for stand_in, part in self.ordered.items():
            name = name.replace(stand_in, part)
        return name

    def find_labels(self, categorical: Collection[str], source: Source) -> None:
        """Keep the integers of these factors, unless another term could overflow them."""
        computed = self._names_in(set(self.codes) - set(categorical))
        for name in self._names_in(categorical):
            column = widened(source.lookup(name))
            if column.dtype.kind in "iu" and not (
                name in computed and (column.abs() > MOST_EXACT_POWERS).any()
            ):
                self.labels.add(name)

    def _names_in(self, codes: Collection[str]) -> set[Hashable]:
        names = {name for code in self.codes if code in codes for name in Expression(code).names()}
        return {name for name in self.names if name in names}

    def frame(self, source: Source, rows: Array | None) -> tuple[pd.DataFrame, Array]:
        """The rows in which every term is known, and which of `rows` they are."""
        if self.ordered and source.n_rows != self.n_rows:
            raise ResampleError(
                f"{listing(self.ordered.values())} looks at neighbouring rows, which this plan "
                "makes anew. Assign it as a column first, or fit the model in apply()."
            )
        columns = {
            name: self._plain(source.lookup(name), name)
            for name in self.names
            if name not in self.fields
        }
        for stand_in, code in self.ordered.items():
            columns[stand_in] = self._ordered_part(code, columns)
        if rows is not None:
            columns = {name: column.take(rows) for name, column in columns.items()}
        complete = np.ones(source.n_rows if rows is None else len(rows), bool)
        for name in self.bare - self.fields:
            complete &= columns[name].notna().to_numpy()
        for code in self.codes:
            complete &= ~self._unknown(Expression(code), columns)
        kept = {name: self._kept(column, complete) for name, column in columns.items()}
        ones = dict.fromkeys(self.fields, 1.0)
        return pd.DataFrame({**kept, **ones}, pd.RangeIndex(int(complete.sum()))), complete

    def _plain(self, column: pd.Series[Any], name: Hashable) -> pd.Series[Any]:
        """A column in one of the few types that formulaic treats alike."""
        column = widened(column.reset_index(drop=True))
        if isinstance(column.dtype, pd.CategoricalDtype) or name in self.labels:
            return column
        if types.is_bool_dtype(column.dtype):
            return column.astype("boolean" if column.hasnans else bool)
        is_time = column.dtype.kind in "mM"
        if holds_numbers(column) or (name in self.bare and (looks_like_numbers(column) or is_time)):
            return pd.Series(to_floats(column, name))
        return column if is_time else column.astype(object)

    def _kept(self, column: pd.Series[Any], complete: Array) -> pd.Series[Any]:
        column = (column if complete.all() else column[complete]).reset_index(drop=True)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_unused_categories()
        # formulaic would take a masked column of numbers or truth values for labels.
        if (
            hasattr(column.dtype, "numpy_dtype")
            and column.dtype.kind in "biu"
            and not column.hasnans
        ):
            return pd.Series(column.to_numpy(column.dtype.numpy_dtype))
        return column

    def _ordered_part(self, code: str, columns: Mapping[Any, pd.Series[Any]]) -> pd.Series[Any]:
        expression = Expression(code)
        values = pd.Series(self.value(expression, columns, expression.tree))
        return self._plain(values, code).mask(self._unknown(expression, columns) | values.isna())

    def _unknown(self, expression: Expression, columns: Mapping[Any, pd.Series[Any]]) -> Array:
        return expression.unknown(columns, partial(self.value, expression, columns))

    def factor(self, code: str, columns: Mapping[Any, pd.Series[Any]]) -> Any:
        """The value of a factor, be it a column or a piece of code."""
        if code not in self.codes:
            return columns[code]
        expression = Expression(code)
        return self.value(expression, columns, expression.tree)

    def value(
        self, expression: Expression, columns: Mapping[Any, pd.Series[Any]], node: ast.expr
    ) -> Any:
        """The value of a part of a term."""
        from formulaic.transforms import TRANSFORMS

        named = {
            each: expression.name(each) for each in ast.walk(node) if isinstance(each, ast.Name)
        }
        scope = {each.id: columns[name] for each, name in named.items() if name in columns}
        try:
            with np.errstate(all="ignore"):
                return eval(ast.unparse(node), {**TRANSFORMS, **scope})
        except Exception as error:
            raise ResampleError(
                f"The formula {self.text!r} cannot be evaluated: {error}"
            ) from error


def parse_sides(formula: str, response: bool) -> list[Any]:
    """The response, if the formula should have one, and the right-hand side, as formulaic reads."""
    import formulaic

    try:
        parsed: Any = formulaic.Formula(formula)
    except Exception as error:
        hint = " Put a chain of calls inside I(...)." if ")." in str(formula) else ""
        raise ResampleError(f"The formula {formula!r} cannot be read: {error}.{hint}") from error
    if hasattr(parsed, "lhs") != response or isinstance(getattr(parsed, "rhs", parsed), tuple):
        shape = "y ~ x + C(group)" if response else "x + C(group)"
        raise ResampleError(f"The formula {formula!r} must have the form {shape!r}.")
    return [parsed.lhs, parsed.rhs] if response else [parsed]


def factors_of(formula: str) -> tuple[set[str], list[Expression]]:
    """A regression's factors: the columns that stand alone, and the pieces of code."""
    factors = {f for side in parse_sides(formula, True) for term in side for f in term.factors}
    bare = {factor.expr for factor in factors if factor.eval_method.value == "lookup"}
    return bare, [Expression(f.expr) for f in factors if f.eval_method.value == "python"]


def levels_by_row(formula: str, source: Source) -> tuple[Array, dict[str, pd.Series[Any]]]:
    """The rows in which a regression's terms are known, and there each factor that has levels."""
    terms = Terms(formula, source, response=True)
    frame, complete = terms.frame(source, None)
    columns = {name: frame[name] for name in frame.columns}
    values = {code: terms.factor(code, columns) for code in (*terms.bare, *terms.codes)}
    series = {code: pd.Series(getattr(each, "__wrapped__", each)) for code, each in values.items()}
    return np.flatnonzero(complete), {
        code: each
        for code, each in series.items()
        if each.dtype.kind not in "biuf" or _is_marked_categorical(values[code])
    }


def _is_marked_categorical(value: Any) -> bool:
    kind = getattr(getattr(value, "__formulaic_metadata__", None), "kind", None)
    return getattr(kind, "value", None) == "categorical"

"""Model matrices by formulaic, for columns and for fields."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api import types

from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import ROW, Field, Source
from resample_accessor.sources.numbers import holds_numbers, looks_like_numbers, to_floats


class Model:
    """A formula with its levels and transforms fixed, so that every replicate has the same terms.

    A variable with other dimensions stands in the matrix as a column of ones, and then multiplies
    the columns of each term that it is in.
    """

    def __init__(self, formula: str, source: Source, rows: Array | None, response: bool) -> None:
        self.text, self.source = formula, source
        parsed = self._parse(response)
        sides = [parsed.lhs, parsed.rhs] if response else [parsed]
        factors = [factor for side in sides for term in side for factor in term.factors]
        self.bare = {factor.expr for factor in factors if factor.eval_method.value == "lookup"}
        inside = _names_in([f.expr for f in factors if f.eval_method.value == "python"], source)
        self.names: list[Hashable] = sorted(self.bare | inside)
        self.fields = {name for name in self.names if source.is_field(name)}
        if transformed := self.fields & inside:
            raise ResampleError(
                f"A formula cannot transform {listing(transformed)}, which has other dimensions. "
                "Transform it first, and use the result by name."
            )
        frame, _ = self._frame(source, rows)
        if not len(frame):
            raise ResampleError(f"No row has all of {listing(self.names)}. Use fewer variables.")
        self.specs = [self._matrix(side, frame).model_spec for side in sides]
        if response and len(self.specs[0].column_names) != 1:
            raise ResampleError(
                f"The left of {formula!r} must be one numeric column. For a label, write "
                "I(column == 'label')."
            )
        self.terms = list(self.specs[-1].column_names)
        self.intercept = self.terms[:1] == ["Intercept"]
        if not self.terms:
            raise ResampleError(f"{formula!r} has no terms. Add one, or 1 for the intercept.")

    def __getstate__(self) -> dict[str, Any]:
        # Workers get the terms, and bring their own rows.
        return {**self.__dict__, "source": None}

    def _parse(self, response: bool) -> Any:
        import formulaic

        try:
            parsed = formulaic.Formula(self.text)
        except Exception as error:
            raise ResampleError(f"The formula {self.text!r} cannot be read: {error}") from error
        if hasattr(parsed, "lhs") != response or isinstance(getattr(parsed, "rhs", parsed), tuple):
            shape = "y ~ x + C(group)" if response else "x + C(group)"
            raise ResampleError(f"The formula {self.text!r} must have the form {shape!r}.")
        return parsed

    def _frame(self, source: Source, rows: Array | None) -> tuple[pd.DataFrame, Array]:
        """The complete rows, in types that formulaic treats alike, and which rows they are."""
        rows = np.arange(source.n_rows) if rows is None else rows
        columns = {
            name: source.lookup(name).take(rows) for name in self.names if name not in self.fields
        }
        complete = np.ones(len(rows), bool)
        for column in columns.values():
            complete &= column.notna().to_numpy()
        plain = {name: self._plain(column[complete], name) for name, column in columns.items()}
        ones = dict.fromkeys(self.fields, 1.0)
        return pd.DataFrame({**plain, **ones}, pd.RangeIndex(int(complete.sum()))), complete

    def _plain(self, column: pd.Series[Any], name: Hashable) -> Any:
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_unused_categories().array
        if types.is_bool_dtype(column.dtype):
            return column.to_numpy(bool)
        if types.is_integer_dtype(column.dtype) and f"C({name}" in self.text.replace("`", ""):
            # So that levels read [T.2] and not [T.2.0].
            return column.to_numpy(np.uint64 if (column >= 2**63).any() else np.int64)
        if holds_numbers(column) or (
            name in self.bare and (looks_like_numbers(column) or column.dtype.kind in "mM")
        ):
            return to_floats(column, name)
        return (
            pd.Series(column.to_numpy(object), dtype=object)
            if column.dtype.kind not in "mM"
            else column.array
        )

    def _matrix(self, spec: Any, frame: pd.DataFrame) -> Any:
        import formulaic

        options = (
            {}
            if isinstance(spec, formulaic.ModelSpec)
            else {"output": "numpy", "na_action": "ignore"}
        )
        try:
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(frame, context={"np": np}, **options)
        except formulaic.errors.FormulaicError as error:
            raise ResampleError(
                f"The formula {self.text!r} cannot be evaluated: {error}"
            ) from error

    def read(self, source: Source, rows: Array | None) -> list[Field]:
        """The response, if any, then each column of the matrix; NaN in rows that miss an input."""
        frame, complete = self._frame(source, rows)
        fields = {name: source.field(name, rows) for name in self.fields}
        out = []
        for spec in self.specs:
            matrix = np.full((len(complete), len(spec.column_names)), np.nan, order="F")
            if len(frame):
                matrix[complete] = self._finite(np.asarray(self._matrix(spec, frame), float), spec)
            for term, columns in spec.term_indices.items():
                within = [fields[f.expr] for f in term.factors if f.expr in fields]
                out += [_times(spec.column_names[j], matrix[:, j], within) for j in columns]
        return out

    def _finite(self, matrix: Array, spec: Any) -> Array:
        bad = np.count_nonzero(~np.isfinite(matrix), axis=0)
        if bad.any():
            raise ResampleError(
                f"{show(spec.column_names[bad.argmax()])} is infinite or undefined in "
                f"{bad.max():,} of the rows. Change the term, or leave those rows out with "
                "where()."
            )
        return matrix


def _times(name: str, column: Array, fields: list[Field]) -> Field:
    variable = xr.Variable(ROW, column)
    coords: dict[Hashable, Any] = {}
    for field in fields:
        variable, coords = variable * field.variable, {**coords, **field.coords}
    return Field(name, variable, coords)


def _names_in(expressions: list[str], source: Source) -> set[str]:
    """The source's columns that stand in these pieces of code."""
    return {name for code in expressions for name in mentioned(code) if source.has(name)}


def mentioned(code: str) -> set[str]:
    """The words in a formula or query that could be columns."""
    quoted = re.findall(r"`([^`]*)`|Q\(['\"](.*?)['\"]\)", code)
    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", " ", code)
    words = re.findall(r"(?<![\w.@])[^\W\d]\w*(?![\w(]|\s*=[^=])", bare)
    return {*words, *(a or b for a, b in quoted)}

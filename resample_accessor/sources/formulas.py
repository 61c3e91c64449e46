"""Model matrices by formulaic, for columns and for fields."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.sources.base import ROW, Field, Source
from resample_accessor.sources.terms import Terms

# A term of this many columns is worth holding as the one column that each row has.
_WIDE = 32


class Span(NamedTuple):
    """One term of a formula, and its columns of the matrix."""

    term: Any  # formulaic's
    columns: list[int]
    has_levels: bool
    can_be_sparse: bool


class Model:
    """A formula with its levels and transforms fixed, so that every replicate has the same terms.

    A variable with other dimensions stands in the matrix as a column of ones, and then multiplies
    the columns of each term that it is in. With `binary`, the response may be a label with two
    levels, of which the second is 1.
    """

    def __init__(
        self, formula: str, source: Source, rows: Array | None, response: bool, binary: bool = False
    ) -> None:
        self.text, self.source = formula, source
        self.parsed = Terms(formula, source, response)
        self.names, self.fields = self.parsed.names, self.parsed.fields
        matrices = self._learn(source, rows)
        self.parsed.find_labels(
            {code for m in matrices for code in levels_of(m.model_spec)}, source
        )
        if self.parsed.labels:
            matrices = self._learn(source, rows)  # So that levels read [T.2] and not [T.2.0].
        self.specs = [matrix.model_spec for matrix in matrices]
        self.response = self._response(binary) if response else None
        self.terms = self._column_names(self.specs[-1])
        self.intercept = self.terms[:1] == ["Intercept"]
        if not self.terms:
            raise ResampleError(f"{formula!r} has no terms. Add one, or 1 for the intercept.")
        self.spans = [
            self._span(matrices[-1], *each) for each in self.specs[-1].term_indices.items()
        ]

    def __getstate__(self) -> dict[str, Any]:
        # Workers get the terms, and bring their own rows.
        return {**self.__dict__, "source": None, "_learnt": None}

    def _column_names(self, spec: Any) -> list[str]:
        return [self.parsed.spelled_out(name) for name in spec.column_names]

    def _response(self, binary: bool) -> str:
        spec = self.specs[0]
        names = self._column_names(spec)
        is_label = binary and len(spec.terms) == 1 and len(levels_of(spec)) == 1
        if len(names) != (2 if is_label else 1):
            label = " or a label with two levels" if binary else ""
            raise ResampleError(
                f"The left of {self.text!r} must be one numeric column{label}. For one level of "
                "a label, write I(column == 'label')."
            )
        return names[-1]

    def _span(self, matrix: Any, term: Any, columns: list[int]) -> Span:
        codes = {factor.expr for factor in term.factors}
        has_levels = bool(codes & set(levels_of(self.specs[-1])))
        can_be_sparse = has_levels and len(columns) >= _WIDE and not codes & self.fields
        if can_be_sparse:
            can_be_sparse = np.bincount(matrix[:, columns].nonzero()[0], minlength=1).max() <= 1
        return Span(term, columns, has_levels, bool(can_be_sparse))

    def _learn(self, source: Source, rows: Array | None) -> list[Any]:
        """Each side's levels and transforms. No dense matrix is made, as it might not fit."""
        self._learnt = rows, self.parsed.frame(source, rows)
        frame = self._learnt[1][0]
        if not len(frame):
            raise ResampleError(f"No row has all of {listing(self.names)}. Use fewer variables.")
        # Plain numbers have nothing to teach.
        return [
            self._matrix(side, frame.head(1), "numpy")
            if all(self._is_plain(term, frame) for term in side)
            else self._matrix(side, frame, "sparse")
            for side in self.parsed.sides
        ]

    def _is_plain(self, term: Any, frame: pd.DataFrame) -> bool:
        """Whether the term is the intercept, or a column of numbers as it stands."""
        code = term.factors[0].expr
        return len(term.factors) == 1 and (
            code == "1" or (code in self.parsed.bare and frame[code].dtype == float)
        )

    def _matrix(self, spec: Any, frame: pd.DataFrame, output: str) -> Any:
        import formulaic

        try:
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(
                    frame, context={"np": np}, output=output, na_action="ignore"
                )
        except formulaic.errors.FormulaicError as error:
            raise ResampleError(
                f"The formula {self.text!r} cannot be evaluated: {error}"
            ) from error

    def frame(
        self, source: Source, rows: Array | None, among: Array | None = None
    ) -> tuple[pd.DataFrame, Array]:
        """The rows that have every input, and which they are. `among` is a mask over `rows`."""
        if among is None and source is self.source and rows is self._learnt[0]:
            return self._learnt[1]
        if among is None:
            return self.parsed.frame(source, rows)
        frame, known = self.parsed.frame(
            source, np.flatnonzero(among) if rows is None else rows[among]
        )
        complete = among.copy()
        complete[among] = known
        return frame, complete

    def read(
        self,
        source: Source,
        rows: Array | None,
        among: Array | None = None,
        sparse: Collection[Span] = (),
    ) -> list[Field]:
        """The response, if any, then each column of the matrix; NaN in rows that miss an input.

        The `sparse` terms come last, each as two fields: a row's column among its own, and value.
        """
        frame, complete = self.frame(source, rows, among)
        dense = [span for span in self.spans if span not in sparse]
        n_dense = sum(len(span.columns) for span in dense)
        current().refuse_over(
            8.0 * len(complete) * n_dense,
            f"A model matrix of {len(complete):,} rows x {n_dense:,} terms",
            "Use fewer terms or levels",
        )
        fields = {name: source.field(name, rows) for name in self.fields}
        out = []
        if self.response is not None:
            (term,) = self.specs[0].terms
            y = self.columns(term, frame, side=0)[-1]
            out += as_fields(term, [self.response], [y], complete, fields)
        for span in dense:
            names = [self.terms[j] for j in span.columns]
            out += as_fields(span.term, names, self.columns(span.term, frame), complete, fields)
        for span in sparse:
            pair = self._sparse_columns(span, frame)
            out += as_fields(span.term, [str(span.term)] * 2, pair, complete, fields)
        return out

    def columns(self, term: Any, frame: pd.DataFrame, side: int = -1) -> list[Array]:
        """A term's columns in the rows of a `frame`."""
        spec = self.specs[side]
        width = len(spec.term_indices[term])
        if not len(frame) or not width:
            return [np.empty(0)] * width
        if self._is_plain(term, frame):
            code = term.factors[0].expr
            return [np.ones(len(frame)) if code == "1" else frame[code].to_numpy()]
        return list(np.asarray(self._matrix(spec.subset([term]), frame, "numpy"), float).T.copy())

    def _sparse_columns(self, span: Span, frame: pd.DataFrame) -> list[Array]:
        codes, values = np.zeros((2, len(frame)))
        if len(frame):
            matrix = self._matrix(self.specs[-1].subset([span.term]), frame, "sparse").tocoo()
            filled = matrix.data != 0
            rows = matrix.row[filled]
            codes[rows], values[rows] = matrix.col[filled], matrix.data[filled]
        return [codes, values]


def levels_of(spec: Any) -> dict[str, list[Any]]:
    """The levels of each of a side's categorical factors, by its code."""
    return {
        code: list(state.get("categories", ()))
        for code, (kind, state) in spec.encoder_state.items()
        if kind.value == "categorical"
    }


def as_fields(
    term: Any,
    names: Sequence[str],
    columns: Sequence[Array],
    complete: Array,
    fields: dict[Hashable, Field],
) -> list[Field]:
    """A term's columns over all the rows, times those of the `fields` that are in it."""
    within = [fields[factor.expr] for factor in term.factors if factor.expr in fields]
    out = []
    for name, values in zip(names, columns, strict=True):
        if bad := len(values) - np.count_nonzero(np.isfinite(values)):
            raise ResampleError(
                f"{show(name)} is infinite or undefined in {bad:,} of the rows. Change the term, "
                "or leave those rows out with where()."
            )
        column = values
        if len(values) < len(complete):
            column = np.full(len(complete), np.nan)
            column[complete] = values
        out.append(_times(name, column, within))
    return out


def _times(name: str, column: Array, fields: list[Field]) -> Field:
    variable = xr.Variable(ROW, column)
    coords: dict[Hashable, Any] = {}
    for field in fields:
        variable, coords = variable * field.variable, {**coords, **field.coords}
    return Field(name, variable, coords)

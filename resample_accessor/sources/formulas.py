"""Model matrices by formulaic, for columns and for fields."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.sources.base import ROW, Field, Source
from resample_accessor.sources.terms import Terms


class Model:
    """A formula with its levels and transforms fixed, so that every replicate has the same terms.

    A variable with other dimensions stands in the matrix as a column of ones, and then multiplies
    the columns of each term that it is in.
    """

    def __init__(self, formula: str, source: Source, rows: Array | None, response: bool) -> None:
        self.text, self.source = formula, source
        self.parsed = Terms(formula, source, response)
        self.names, self.fields = self.parsed.names, self.parsed.fields
        self.specs = self._learn(source, rows)
        states = [state for spec in self.specs for state in spec.encoder_state.items()]
        self.parsed.find_labels(
            {code for code, (kind, _) in states if kind.value == "categorical"}, source
        )
        if self.parsed.labels:
            self.specs = self._learn(source, rows)  # So that levels read [T.2] and not [T.2.0].
        if response and len(self.specs[0].column_names) != 1:
            raise ResampleError(
                f"The left of {formula!r} must be one numeric column. For a label, write "
                "I(column == 'label')."
            )
        self.terms = self._column_names(self.specs[-1])
        self.intercept = self.terms[:1] == ["Intercept"]
        if not self.terms:
            raise ResampleError(f"{formula!r} has no terms. Add one, or 1 for the intercept.")

    def __getstate__(self) -> dict[str, Any]:
        # Workers get the terms, and bring their own rows.
        return {**self.__dict__, "source": None}

    def _column_names(self, spec: Any) -> list[str]:
        return [self.parsed.spelled_out(name) for name in spec.column_names]

    def _learn(self, source: Source, rows: Array | None) -> list[Any]:
        """Each side's levels and transforms. No dense matrix is made, as it might not fit."""
        frame, _ = self.parsed.frame(source, rows)
        if not len(frame):
            raise ResampleError(f"No row has all of {listing(self.names)}. Use fewer variables.")
        return [self._matrix(side, frame, "sparse").model_spec for side in self.parsed.sides]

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

    def read(self, source: Source, rows: Array | None) -> list[Field]:
        """The response, if any, then each column of the matrix; NaN in rows that miss an input."""
        frame, complete = self.parsed.frame(source, rows)
        current().refuse_over(
            8.0 * len(complete) * len(self.terms),
            f"A model matrix of {len(complete):,} rows x {len(self.terms):,} terms",
            "Use fewer terms or levels",
        )
        fields = {name: source.field(name, rows) for name in self.fields}
        out = []
        for spec in self.specs:
            names = self._column_names(spec)
            matrix = np.full((len(complete), len(names)), np.nan, order="F")
            if len(frame):
                matrix[complete] = _finite(
                    np.asarray(self._matrix(spec, frame, "numpy"), float), names
                )
            for term, columns in spec.term_indices.items():
                within = [fields[f.expr] for f in term.factors if f.expr in fields]
                out += [_times(names[j], matrix[:, j], within) for j in columns]
        return out


def _finite(matrix: Array, names: Sequence[str]) -> Array:
    bad = np.count_nonzero(~np.isfinite(matrix), axis=0)
    if bad.any():
        raise ResampleError(
            f"{show(names[bad.argmax()])} is infinite or undefined in "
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

"""Scenarios for predictive margins: a model's columns, with some variables set in every row."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from resample_accessor.errors import ResampleError, is_number, listing, show, unknown
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import Field, Source
from resample_accessor.sources.expressions import Expression
from resample_accessor.sources.formulas import Model, Span, as_fields, levels_of


class Scenarios:
    """Every combination of the values in `at`, the last variable changing fastest."""

    def __init__(self, model: Model, at: Any) -> None:
        if not isinstance(at, Mapping) or not at:
            raise ResampleError(
                "at must be a dict from a column to its values, such as {'treated': [0, 1]}; got "
                f"{show(at)}."
            )
        self.model = model
        self.values = {name: self._values(name, values) for name, values in at.items()}
        self.settings = [
            dict(zip(at, values, strict=True))
            for values in itertools.product(*self.values.values())
        ]
        self.spans = [span for span in model.spans if self._variables(span) & set(at)]

    def _variables(self, span: Span) -> set[Hashable]:
        bare, codes = self.model.parsed.bare, [factor.expr for factor in span.term.factors]
        return {n for code in codes for n in ([code] if code in bare else Expression(code).names())}

    def _values(self, name: Hashable, given: Any) -> list[Any]:
        model = self.model
        lagged = any(name in Expression(code).names() for code in model.parsed.ordered.values())
        if lagged or name in model.fields:
            reason = "is used with neighbouring rows" if lagged else "has other dimensions"
            raise ResampleError(
                f"at cannot set {show(name)}, which {reason}. Use a column with one value a row."
            )
        used = set().union(*map(self._variables, model.spans))
        if name not in (predictors := [each for each in model.names if each in used]):
            raise unknown("predictor", name, predictors)
        values = list(given) if types.is_list_like(given) else [given]
        if not values or not all(map(types.is_scalar, values)) or pd.isna(values).any():
            raise ResampleError(f"at needs a list of values for {show(name)}; got {show(given)}.")
        if len(set(values)) < len(values):
            raise ResampleError(f"at repeats a value of {show(name)}. Give each once.")
        return values

    def names(self) -> list[str]:
        """Each scenario, for a message."""
        return [", ".join(f"{k}={v}" for k, v in setting.items()) for setting in self.settings]

    def read(self, source: Source, rows: Array | None) -> list[Field]:
        """For each scenario in turn, how much it changes each column of the `spans`."""
        model, out = self.model, []
        frame, complete = model.frame(source, rows)
        fields = {name: source.field(name, rows) for name in model.fields}
        observed = [model.columns(span.term, frame) for span in self.spans]
        for setting in self.settings:
            both = self._followed_by(frame, setting)
            for span, before in zip(self.spans, observed, strict=True):
                names = [model.terms[j] for j in span.columns]
                changes = [
                    _change(*each)
                    for each in zip(names, before, model.columns(span.term, both), strict=True)
                ]
                out += as_fields(span.term, names, changes, complete, fields)
        return out

    def _followed_by(self, frame: pd.DataFrame, setting: Mapping[Any, Any]) -> pd.DataFrame:
        """The rows as they are, then the same rows with the setting."""
        for name, value in setting.items():
            if frame[name].dtype.kind in "biuf" and not (
                isinstance(value, bool | np.bool_) or is_number(value)
            ):
                raise ResampleError(f"{show(name)} holds numbers, but at gives it {show(value)}.")
        changed = frame.copy()
        for name, value in setting.items():
            changed[name] = _filled(frame[name], value)
        self._check_levels(changed)
        return pd.concat([frame, changed], ignore_index=True)

    def _check_levels(self, frame: pd.DataFrame) -> None:
        parsed, codes = self.model.parsed, {f.expr for s in self.spans for f in s.term.factors}
        for code, levels in levels_of(self.model.specs[-1]).items():
            if code not in codes:
                continue
            if code in parsed.bare:
                values = frame[code]
            else:
                expression = Expression(code)
                values = parsed.value(expression, dict(frame.items()), expression.tree)
            seen = pd.Series(getattr(values, "__wrapped__", values)).unique()
            if new := [level for level in seen if level not in levels]:
                raise ResampleError(
                    f"{show(code)} has no level {show(new[0])} in the rows that are fitted. Choose "
                    f"among {listing(levels)}."
                )


def _filled(column: pd.Series[Any], value: Any) -> pd.Series[Any]:
    """One value in every row, in the column's own type if that can hold it."""
    filled = pd.Series(value, column.index)
    if isinstance(column.dtype, pd.CategoricalDtype):
        fits = value in column.dtype.categories
    else:
        fits = column.dtype.kind in "fO" or (column == value).any()
    return filled.astype(column.dtype) if fits else filled


def _change(name: str, before: Array, both: Array) -> Array:
    if not np.allclose(both[: len(before)], before, rtol=1e-12, atol=0):
        raise ResampleError(
            f"{show(name)} depends on all the rows, so setting a value would change its meaning. "
            "Write it with center() or scale(), or with the number itself."
        )
    change: Array = both[len(before) :] - before
    return change

"""The one place where a column becomes float64, or is refused with the reason."""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.number_types import true_zeros

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_LOOKS_NUMERIC = re.compile(r"\s*[<>$€£]?[-+−]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*%?\s*")  # noqa: RUF001
# Words that only ever mean that a value is missing. Any other may stand for a number.
_NO_VALUE = re.compile(
    r"\W*(n\W?[ad]|nan|null|missing|unknown|refused|not (available|applicable)|#[\w/]+)?\W*", re.I
)
_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?P<mark>[.,'\s])\d{3}((?P=mark)\d{3})*(?P<point>[.,]\d+)?")


def holds_numbers(values: pd.Series[Any]) -> bool:
    """Whether a column counts as numeric when none is named. Categories do not."""
    if values.dtype == object:
        known = values.dropna()
        return len(known) > 0 and _all_numbers(known)
    return types.is_numeric_dtype(values.dtype) or types.is_bool_dtype(values.dtype)


def _all_numbers(values: pd.Series[Any]) -> bool:
    if types.infer_dtype(values) in _NUMBER_KINDS:
        return True
    return all(isinstance(value, numbers.Real | Decimal | np.bool_) for value in values)


def looks_like_numbers(values: pd.Series[Any]) -> bool:
    """Whether a text column is mostly digits, as when a file was read with the wrong options."""
    if not (values.dtype == object or types.is_string_dtype(values.dtype)):
        return False
    distinct = {str(value) for value in values.dropna().iloc[:1000]}
    return sum(bool(_LOOKS_NUMERIC.fullmatch(text)) for text in distinct) > len(distinct) / 2


def to_floats(values: pd.Series[Any], name: Hashable) -> Array:
    """The column as float64, with NaN for missing values; not a copy if it is that already."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        used = values.cat.remove_unused_categories().cat
        levels: Array = np.append(to_floats(pd.Series(used.categories), name), np.nan)
        return levels.take(used.codes.to_numpy())
    if dtype.kind in "cmM":
        raise not_real(name, dtype)
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return true_zeros(values.to_numpy().astype(float, copy=False))
    if dtype.kind in "biuf":
        return true_zeros(values.to_numpy(dtype=float, na_value=np.nan))
    known = values.notna().to_numpy()
    objects = values[known].astype(object)
    if not _all_numbers(objects):
        raise _not_numbers(objects, name)
    floats = np.full(len(values), np.nan)
    floats[known] = objects.to_numpy().astype(float)
    return floats


def not_real(name: Hashable, dtype: Any) -> ResampleError:
    """The error for complex numbers, dates and durations."""
    fixes = {
        "c": "Take its real part, imaginary part or modulus first",
        "m": "Divide it by a unit first, such as pd.Timedelta(days=1)",
        "M": "Subtract a start date and divide by a unit first, such as pd.Timedelta(days=1)",
    }
    fix = fixes.get(dtype.kind, "Convert it with .astype(float), or use proportion() for labels")
    return ResampleError(f"{show(name)} holds {dtype}, not real numbers. {fix}.")


def _not_numbers(values: pd.Series[Any], name: Hashable) -> ResampleError:
    texts = list(dict.fromkeys(value for value in values if isinstance(value, str)))
    if not texts:
        example = next(value for value in values if not isinstance(value, numbers.Real))
        return ResampleError(
            f"{show(name)} holds {show(example)}, not a real number. Convert it first."
        )
    odd = [text for text in texts if not _is_float(text)]
    digits = [text.strip() for text in odd if _LOOKS_NUMERIC.fullmatch(text)]
    words = [text for text in odd if not _LOOKS_NUMERIC.fullmatch(text)]
    options = _separators(digits)
    mostly_words = len(words) == len(texts) and len(values) == sum(
        isinstance(v, str) for v in values
    )
    if mostly_words:
        fix = "For the share of each label use proportion(); to split by it, groupby()"
    elif not odd:
        fix = "Convert it with pd.to_numeric"
    elif all(map(_NO_VALUE.fullmatch, words)) and (options or not digits):
        options += [f"na_values=[{listing(words, 4)}]"] if words else []
        fix = f"Read the file with pd.read_csv(..., {', '.join(options)})"
    else:
        fix = (
            "Give each such label its number, or NaN if it means missing: "
            ".astype(object).replace({...}). For a Stata or SPSS file, read it with "
            "convert_categoricals=False"
        )
    examples = (digits[:1] + words[:2]) or texts[:1]
    return ResampleError(
        f"{show(name)} holds text such as {listing(examples)}, not numbers. {fix}."
    )


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _separators(texts: list[str]) -> list[str]:
    """The read_csv options under which these would be numbers."""
    grouped = [match for text in texts if (match := _THOUSANDS.fullmatch(text))]
    marks = {match["mark"] for match in grouped}
    with_comma = [text for text in texts if "," in text]
    decimal_comma = any(
        re.search(r",(\d{1,2}|\d{4,})$|\d{4},|[.'\s].*,", text) for text in with_comma
    )
    options = ["decimal=','"] if decimal_comma else []
    options += [
        f"thousands={mark!r}" for mark in sorted(marks - ({","} if decimal_comma else set()))
    ][:1]
    return options

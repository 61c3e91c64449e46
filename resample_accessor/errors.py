"""The package's error and warnings, and the argument checks that raise them."""

from __future__ import annotations

import difflib
import itertools
import math
import numbers
import sys
import warnings
from collections.abc import Collection, Iterable
from types import FrameType
from typing import Any

import numpy as np


class ResampleError(ValueError):
    """The data or the request cannot give a trustworthy result. The message names the fix.

    Examples
    --------
    >>> try:
    ...     ra.datasets.law_school().resample_se.jackknife().mean("gap")
    ... except ra.ResampleError as error:
    ...     print(error)
    There is no column 'gap'. Did you mean 'gpa'? The choices are 'lsat', 'gpa', 'school'.
    """


class ResampleWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it.

    Examples
    --------
    Make every such doubt an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ra.ResampleWarning)
    ...     cube = ra.datasets.sawyer().resample_se.jackknife().mean()
    """


class DataWarning(ResampleWarning):
    """The data, a query or a formula may not have been read as you meant.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ra.DataWarning)
    ...     design = pd.DataFrame({"g": ["a", "a", "A", "A"]}).resample_se(strata="g")
    """


class DesignWarning(ResampleWarning):
    """The clusters, strata or weights may not describe the sample, or leave it no variance.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ra.DesignWarning)
    ...     design = ra.datasets.leukemia().resample_se(cluster="weeks")
    ...     cube = design.bayesian_bootstrap(rng=1).where("weeks == 8").mean("relapsed")
    """


class PlanWarning(ResampleWarning):
    """The plan does not suit these data or this statistic.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ra.PlanWarning)
    ...     cube = ra.datasets.sawyer().resample_se.jackknife().median()
    """


class FunctionWarning(ResampleWarning):
    """A function given to ``apply`` cannot see what the plan does, or fails on it.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ra.FunctionWarning)
    ...     cube = ra.datasets.sawyer().resample_se.jackknife().apply(np.sum)
    """


class ReplicateWarning(ResampleWarning):
    """Some replicates or cells have no value, or too few digits, for the result asked for.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ra.ReplicateWarning)
    ...     ends = ra.datasets.sawyer().resample_se.bootstrap(9, rng=1).mean().resample_se.ci()
    """


def warn(category: type[ResampleWarning], message: str) -> None:
    """Issue a warning that points at the user's line. Only `diagnostics` calls this."""
    warnings.warn(message, category, stacklevel=1 + users_frame()[1])


def show(value: Any) -> str:
    """A value as a user would type it."""
    plain = isinstance(value, np.generic) and value.dtype.kind not in "mM"
    return repr(value.item() if plain else value)


def listing(values: Iterable[Any], most: int = 8) -> str:
    """The first few values, for a message."""
    first = [show(value) for value in itertools.islice(values, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def plural(count: int, noun: str, nouns: str | None = None) -> str:
    """A count with its noun: "1 row", "2 rows"."""
    return f"{count:,} {noun if count == 1 else nouns or noun + 's'}"


def unknown(what: str, name: Any, valid: Collection[Any]) -> ResampleError:
    """The error for a name that is not among the valid ones."""
    return ResampleError(f"There is no {what} {show(name)}.{nearest_and_choices(name, valid)}")


def nearest_and_choices(name: Any, valid: Collection[Any]) -> str:
    """Sentences that give the valid name nearest to this one, and the first few of them."""
    folded = {str(each).strip().casefold(): each for each in valid}
    nearest = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    hint = f" Did you mean {show(folded[nearest[0]])}?" if nearest else ""
    return hint + (f" The choices are {listing(valid, 15)}." if len(valid) else "")


def check_choice(name: str, value: Any, valid: Collection[str]) -> None:
    """Refuse an option that is not one of the valid words."""
    if not isinstance(value, str) or value not in valid:
        raise unknown(name, value, valid)


def check_flags(**flags: Any) -> None:
    """Refuse a yes-or-no option that is something else, such as the text "False"."""
    for name, value in flags.items():
        if not isinstance(value, numbers.Real | np.bool_) or value not in (True, False):
            raise ResampleError(f"{name} must be True or False; got {show(value)}.")


def check_count(name: str, value: Any, least: int) -> int:
    """The value as an int, if it is a whole number of at least `least`."""
    if not is_number(value) or not math.isfinite(value) or value != int(value) or value < least:
        raise ResampleError(f"{name} must be a whole number, {least} or more; got {show(value)}.")
    return int(value)


def check_range(name: str, value: Any, low: float, high: float, ends: str = "()") -> float:
    """The value as a float, if it lies in the interval; `ends` marks closed ends by brackets."""
    inside = is_number(value) and (
        low < value < high or (value, ends[0]) == (low, "[") or (value, ends[1]) == (high, "]")
    )
    if inside:
        return float(value)
    percent = is_number(value) and high <= 1 < value < 100
    hint = f" For {value:g}%, write {value / 100:g}." if percent else ""
    if name == "level" and isinstance(value, str):
        hint = f" For a method, write method={value!r}."
    interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    raise ResampleError(f"{name} must be a number in {interval}; got {show(value)}.{hint}")


def is_number(value: Any) -> bool:
    """Whether the value is a real number and not a truth value."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def users_frame() -> tuple[FrameType, int]:
    """The innermost frame outside this package, and how far it lies from the caller's."""
    frame, distance = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("resample_accessor."):
        frame, distance = frame.f_back, distance + 1
    return frame, distance


def users_variables() -> dict[str, Any]:
    """What a query's ``@name`` can refer to."""
    frame, _ = users_frame()
    return {**frame.f_globals, **frame.f_locals}


class NoSuchMethod(ResampleError, AttributeError):
    """An AttributeError, so that ``hasattr`` still answers."""


def no_extremes(name: str) -> NoSuchMethod:
    """The error for a minimum or a maximum."""
    return NoSuchMethod(
        f"Resampling cannot give the error of {name}(), as no resample reaches beyond the data. "
        "For a tail, use quantile(0.01) or quantile(0.99)."
    )

"""The checks that all public methods share: switches, and keywords guessed from other packages."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar

from resample_accessor.errors import ResampleError, check_flags, is_number, nearest_and_choices

Class = TypeVar("Class", bound=type)

# Keywords that other packages use, with ours, or with what to do instead.
_OURS = {
    "rng": ("seed", "random_state", "random_seed"),
    "n_resamples": (
        "n",
        "B",
        "R",
        "n_boot",
        "n_bootstrap",
        "n_samples",
        "n_iterations",
        "reps",
        "size",
    ),
    "level": ("confidence_level", "confidence", "conf_level", "ci"),
    "cluster": ("clusters", "psu", "ids", "id"),
    "strata": ("stratum", "stratify"),
    "weights": ("weight", "sample_weight"),
    "frequency": ("freq", "counts", "fweights"),
    "keys": ("by",),
    "columns": ("column",),
    "length": ("block_length", "block_size"),
    "skipna": ("na_rm", "nan_policy"),
}
_INSTEAD = {
    "dim": (
        "Every statistic reduces over the dimension that is resampled: name it first, as in "
        "data.resample_se(dim='time').bootstrap().mean()"
    ),
    "axis": (
        "Every statistic reduces over the rows. For another axis, use xarray and "
        "resample_se(dim=...)"
    ),
    "numeric_only": "Statistics take only numeric columns, unless you name others. Leave it out",
    "observed": "Groups are only the levels that occur. Leave it out",
    **dict.fromkeys(
        ["values", "aggfunc"],
        "For a statistic in each cell, write groupby([index, columns]).mean(y)",
    ),
    "exposure": "Give its logarithm as glm(..., offset=np.log(data['exposure']))",
    "absorb": "Only ols and wild_test absorb. Add the key to the formula, as + C(key)",
    "statistic": (
        "Follow the plan with a statistic, as in .bootstrap().median() or .bootstrap().apply(func)"
    ),
    **dict.fromkeys(
        ["strata", "cluster", "weights", "fpc", "frequency"],
        "It describes the design: data.resample_se({name}=...).bootstrap()",
    ),
}


class UnknownKeyword(ResampleError, TypeError):
    """A TypeError, as Python's own would be."""


def checked(cls: Class) -> Class:
    """Give every public method of a class the shared checks."""
    for name, member in list(vars(cls).items()):
        if inspect.isfunction(member) and (not name.startswith("_") or name == "__call__"):
            setattr(cls, name, _with_checks(member))
    return cls


def _with_checks(method: Callable[..., Any]) -> Callable[..., Any]:
    parameters = inspect.signature(method).parameters
    called = "resample_se" if method.__name__ == "__call__" else method.__name__
    switches = {
        name for name, each in parameters.items() if each.annotation in ("bool", "bool | None")
    }
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    positional = [name for name, p in parameters.items() if p.kind < p.KEYWORD_ONLY]
    named = [f"{name}=" for name, p in parameters.items() if p.kind == p.KEYWORD_ONLY]
    takes_many = any(each.kind == each.VAR_POSITIONAL for each in parameters.values())

    @wraps(method)
    def with_checks(*arguments: Any, **keywords: Any) -> Any:
        if len(arguments) > len(positional) and named and not takes_many:
            raise _too_many(called, positional[1:], named)
        for name, value in keywords.items():
            if name not in parameters and not takes_any:
                raise _unknown_keyword(called, name, value, list(parameters)[1:])
        for name, value in (*zip(parameters, arguments, strict=False), *keywords.items()):
            if name in switches and value is not None:
                check_flags(**{name: value})
        return method(*arguments, **keywords)

    return with_checks


def _too_many(method: str, positional: list[str], named: list[str]) -> UnknownKeyword:
    taken = f"only {', '.join(positional)}" if positional else "nothing"
    several = " Several keys go in one list." * bool(
        {"key", "keys", "columns"} & {*positional[-1:]}
    )
    return UnknownKeyword(
        f"{method}() takes {taken} by position.{several} Give the rest by name: {', '.join(named)}."
    )


def _unknown_keyword(method: str, name: str, value: Any, valid: list[str]) -> UnknownKeyword:
    start = f"{method}() has no argument {name!r}."
    for ours, theirs in _OURS.items():
        if name in theirs and ours in valid:
            return UnknownKeyword(f"{start} Write {ours}= instead.")
    if name == "alpha" and "level" in valid and is_number(value):
        return UnknownKeyword(f"{start} Write level={1 - value:g} instead.")
    if name in _INSTEAD:
        return UnknownKeyword(f"{start} {_INSTEAD[name].format(name=name)}.")
    return UnknownKeyword(f"{start}{nearest_and_choices(name, valid)}")


def group_keys(keys: Any, groupers: Mapping[str, Any]) -> Any:
    """The keys of `groupby`, which come by position or as xarray's groupers by name."""
    for name, value in groupers.items():
        if not hasattr(value, "factorize") or hasattr(value, "shape"):
            raise _unknown_keyword("groupby", name, value, ["keys", "flat", "dropna", "margins"])
    if (keys is None) != bool(groupers):
        raise ResampleError(
            "groupby needs either keys, as in groupby('region'), or groupers by name."
        )
    return groupers or keys

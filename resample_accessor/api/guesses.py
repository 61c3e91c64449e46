"""What to say when a method is asked of the wrong step, or of none."""

from __future__ import annotations

from collections.abc import Collection

import xarray as xr

from resample_accessor.errors import NoSuchMethod, nearest_and_choices, no_extremes, unknown

_INSTEAD = {
    "sem": "The standard error of a mean is .mean().resample_se.se()",
    "average": "It is called mean(); give weights in the design: resample_se(weights=...)",
    "total": "It is called sum()",
    "percentile": "It is called quantile(), from 0 to 1",
    "kurtosis": "It is called kurt()",
    "aggregate": "It is called agg()",
    **dict.fromkeys(
        ["query", "filter", "subset", "loc", "sel"],
        "Choose rows with where(), and columns with [...]",
    ),
    **dict.fromkeys(["map", "reduce", "transform"], "For a function of each resample, use apply()"),
}
_REDUCERS = ("se", "ci", "summary", "test", "bias", "estimate", "replicates", "plot", "wald")


def not_of_a_design(
    name: str, valid: Collection[str], statistics: Collection[str], is_cube: bool
) -> NoSuchMethod:
    """The error for an attribute that the accessor or a Design lacks."""
    if is_cube:
        hint = (
            f" For arithmetic on the cube, leave out resample_se: cube.{name}(...)."
            if hasattr(xr.DataArray, name)
            else nearest_and_choices(name, valid)
        )
        return NoSuchMethod(f"A cube has no reducer {name!r}.{hint}")
    if name in statistics:
        return NoSuchMethod(
            f"Choose a plan before {name}, as in data.resample_se.bootstrap().{name}(...)."
        )
    if name in _REDUCERS:
        return NoSuchMethod(
            f"Choose a plan and a statistic before {name}, as in "
            f"data.resample_se.bootstrap().mean().resample_se.{name}()."
        )
    return _unknown("plan", name, valid)


def not_of_a_resampler(name: str, valid: Collection[str]) -> NoSuchMethod:
    """The error for an attribute that is neither a Resampler's nor a column."""
    if name in (*_REDUCERS, "resample_se"):
        return NoSuchMethod(
            f"Choose a statistic before {name}, as in resampler.mean().resample_se.se()."
        )
    return _unknown("statistic or column", name, valid)


def not_of_groups(example: str) -> NoSuchMethod:
    """The error for grouped objects that have no accessor of their own."""
    return NoSuchMethod(
        f"Group after the plan, as in data.resample_se.bootstrap().{example}.mean()."
    )


def _unknown(what: str, name: str, valid: Collection[str]) -> NoSuchMethod:
    if name in ("min", "max"):
        return no_extremes(name)
    if name in _INSTEAD:
        return NoSuchMethod(f"There is no {name}. {_INSTEAD[name]}.")
    return NoSuchMethod(str(unknown(what, name, valid)))


def public_names(cls: type) -> list[str]:
    """A class's public methods."""
    return [name for name in dir(cls) if not name.startswith("_")]

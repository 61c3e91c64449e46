"""Short text for ticks, titles and axes."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Sequence

import xarray as xr

from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.labels import as_text

# The coordinate in which a Dataset's variables keep their own names and units.
QUANTITY = "<quantity>"
# Numbers get at least this many significant digits, and a float needs at most that many.
_FEWEST_DIGITS, _ALL_DIGITS = 4, 17
# The characters in a tick's label, and in one line of an axis's.
_LONGEST_TICK, _LONGEST_LINE = 36, 36


def short_labels(labels: Array) -> list[str]:
    """Labels as short as they can be without any two becoming alike."""
    full = as_text(labels)
    tries: Iterable[list[str]] = [[_elided(text) for text in full]]
    if labels.dtype.kind == "f":
        tries = (
            [_rounded(label, digits) for label in labels.tolist()]
            for digits in range(_FEWEST_DIGITS, _ALL_DIGITS)
        )
    return next((texts for texts in tries if len(set(texts)) == len(set(full))), full)


def _rounded(number: float, digits: int) -> str:
    """Never rounded before the point, so that a year or a code reads as itself."""
    return f"{number:.0f}" if 10**digits <= abs(number) < 2**53 else f"{number:.{digits}g}"


def _elided(text: str) -> str:
    """Cut in the middle, since labels tend to differ at one end or the other."""
    half = _LONGEST_TICK // 2
    return text if len(text) <= _LONGEST_TICK else f"{text[:half]}…{text[1 - half :]}"


def cell_labels(cube: xr.DataArray, dims: Sequence[Hashable]) -> list[str]:
    """Text for each combination of these dimensions' labels, in C order."""
    labels = (short_labels(cube[dim].to_numpy()) for dim in dims)
    return [", ".join(parts) for parts in itertools.product(*labels)]


def described(array: xr.DataArray) -> str:
    """An array's `long_name` or name, with its `units` in brackets as xarray writes them."""
    name = array.attrs.get("long_name", "estimate" if array.name is None else array.name)
    units = str(array.attrs.get("units", ""))
    return str(name) if units in ("", "1") else f"{name} [{units}]"


def dimension_label(cube: xr.DataArray, dims: Sequence[Hashable]) -> str:
    """What an axis or a legend calls these dimensions."""
    return ", ".join(described(cube[dim]) for dim in dims)


def quantities(cube: xr.DataArray, dims: Sequence[Hashable]) -> list[str]:
    """What an axis calls the statistic, in each cell of these dimensions."""
    own = cube.coords.variables.get(QUANTITY, xr.Variable((), described(cube)))
    if not set(own.dims) <= set(dims):
        alike = len(set(own.values.tolist())) == 1
        own = xr.Variable((), own.values[0] if alike else described(cube))
    return [str(name) for name in own.set_dims({d: cube.sizes[d] for d in dims}).values.ravel()]


def interval_name(interval: xr.DataArray) -> str:
    """What a legend calls the interval."""
    kind = "simultaneous " * bool(interval.attrs.get("simultaneous")) + interval.attrs["method"]
    return f"{100 * interval.attrs['level']:g}% {kind} interval"


def with_interval(quantity: str, interval: xr.DataArray) -> str:
    """The label of an axis along which intervals are drawn."""
    name = interval_name(interval)
    return (", " if len(quantity + name) < _LONGEST_LINE else ",\n").join([quantity, name])

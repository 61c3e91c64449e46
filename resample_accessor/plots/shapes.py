"""Which dimension of a cube goes where in a picture, and which picture suits its shape."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from resample_accessor.cube import checks
from resample_accessor.cube.reading import read_cube
from resample_accessor.cube.tables import along_variable
from resample_accessor.errors import ResampleError, check_choice, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.plots.labels import QUANTITY, described

Dims = tuple[Hashable, ...]

# The dimensions whose labels are different quantities, each on a scale of its own.
_UNLIKE = frozenset({"variable", "statistic", "term"})
_EASTWARD = frozenset({"x", "lon", "longitude"})
# The fewest labels that make a curve, and the side of a map.
_CURVE, _SIDE = 10, 3
# The most labels that can be told apart by colour: in all, and side by side in a forest's row.
_MOST_HUES, _MOST_DODGED = 24, 4


def as_array(data: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """A whole cube as one array, with `replicate` first."""
    cube = read_cube(data)[0]
    array: xr.DataArray = _joined(cube) if isinstance(cube, xr.Dataset) else cube
    if not array.size:
        raise ResampleError("The cube has no cells to plot. Check the selection.")
    return array.transpose("replicate", ...)


def _joined(cube: xr.Dataset) -> xr.DataArray:
    if len({frozenset(array.dims) for array in cube.values()}) > 1:
        raise ResampleError(
            "The variables have different dimensions. Plot one at a time: cube[name]."
        )
    names = [described(array) for array in cube.values()]
    return along_variable(cube).assign_coords({QUANTITY: ("variable", names)})


def arranged(array: xr.DataArray, *roles: Dims) -> Array:
    """The values, with one axis for each set of dimensions. Any left out must have length 1."""
    values: Array = array.transpose(*(dim for dims in roles for dim in dims), ...).to_numpy()
    return values.reshape([math.prod(array.sizes[dim] for dim in dims) for dims in roles])


def on_one_scale(dims: Dims) -> bool:
    """Whether the cells along these dimensions are values of one quantity."""
    return not _UNLIKE & set(dims)


def read_roles(cube: xr.DataArray, **roles: Hashable | None) -> tuple[list[Dims], list[Hashable]]:
    """The dimension that each keyword names, if any, and the dimensions that are left."""
    named: list[Dims] = [
        () if name is None else (_dimension(cube, name),) for name in roles.values()
    ]
    taken = [dim for dims in named for dim in dims]
    if len(set(taken)) < len(taken):
        raise ResampleError(
            f"{', '.join(roles)} must be different dimensions; got {listing(taken)}."
        )
    return named, [dim for dim in cube.dims[1:] if dim not in taken]


def _dimension(cube: xr.DataArray, name: Any) -> Hashable:
    if isinstance(name, Hashable) and name in cube.coords and name not in cube.dims:
        along = cube[name].dims
        if len(along) == 1 and along != ("replicate",):
            raise ResampleError(
                f"{show(name)} is a coordinate along {show(along[0])}, not a dimension. Make it "
                f"one first: cube.swap_dims({{{show(along[0])}: {show(name)}}})."
            )
    checks.check_dim(cube, name)
    dim: Hashable = name
    return dim


def _is_ordered(cube: xr.DataArray, dim: Hashable) -> bool:
    return cube[dim].dtype.kind in "iufmM" or isinstance(cube.indexes.get(dim), xr.CFTimeIndex)


def _is_curve(cube: xr.DataArray, dim: Hashable) -> bool:
    return _is_ordered(cube, dim) and cube.sizes[dim] >= _CURVE


def _is_side(cube: xr.DataArray, dim: Hashable) -> bool:
    """Whether a dimension can be a map's. A few groups, even if numbered, are better as hues."""
    of_groups = "n_rows" in cube.coords and dim in cube["n_rows"].dims
    return _is_ordered(cube, dim) and cube.sizes[dim] >= (_CURVE if of_groups else _SIDE)


def _take_longest(
    cube: xr.DataArray, free: list[Hashable], suits: Callable[[xr.DataArray, Hashable], bool]
) -> Dims:
    """Remove from the free dimensions the longest of those that suit, or else of all."""
    if not free:
        raise ResampleError(
            f"This plot needs more dimensions than the cube's {cube.ndim - 1} besides 'replicate' "
            "and those of hue and col. Use plot.intervals()."
        )
    dim = max(free, key=lambda dim: (suits(cube, dim), cube.sizes[dim]))
    free.remove(dim)
    return (dim,)


def _long(cube: xr.DataArray, dims: Sequence[Hashable]) -> Dims:
    return tuple(dim for dim in dims if cube.sizes[dim] > 1)


def curve_roles(
    cube: xr.DataArray, x: Hashable | None, hue: Hashable | None, col: Hashable | None
) -> tuple[Dims, Dims, Dims]:
    """The dimensions of a band's axis, colours and panels. Those not named are found places."""
    (along, hues, panels), free = read_roles(cube, x=x, hue=hue, col=col)
    along = along or _take_longest(cube, free, _is_ordered)
    left = _long(cube, free)
    if not hues:
        alike = [dim for dim in left if on_one_scale((dim,))]
        hues = tuple(sorted(alike, key=cube.sizes.__getitem__)[:1])
    return along, hues, (*panels, *(dim for dim in left if dim not in hues))


def map_roles(
    cube: xr.DataArray, x: Hashable | None, y: Hashable | None, col: Hashable | None
) -> tuple[Dims, Dims, Dims]:
    """The dimensions of a map's two axes and of its panels. Those not named are found places."""
    (across, up, panels), free = read_roles(cube, x=x, y=y, col=col)
    found = [_take_longest(cube, free, _is_side) for given in (across, up) if not given]
    # As in xarray the later dimension runs across, but longitude always does.
    found.sort(key=lambda dims: (str(dims[0]).lower() in _EASTWARD, cube.dims.index(dims[0])))
    across = across or found.pop()
    return across, up or found.pop(), (*panels, *_long(cube, free))


def pick_plot(
    cube: xr.DataArray, kind: str | None, keywords: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """The name of the plot that suits a cube and these keywords, and defaults for it."""
    if kind is not None:
        check_choice("kind of plot", kind, ("hist", "intervals", "band", "map"))
        return kind, {}
    roles = {name: keywords.get(name) for name in ("x", "y", "hue", "col")}
    (x, y, hue, col), free = read_roles(cube, **roles)
    left = _long(cube, free)
    if y or (not (x or hue) and sum(_is_side(cube, dim) for dim in left) >= 2):
        return "map", {}
    if x or any(_is_curve(cube, dim) for dim in left):
        return "band", {}
    single, recipe = not (left or hue or col), read_cube(cube)[1].recipe
    if "bins" in keywords or recipe.plan == "permutation" or (single and recipe.spread):
        return "hist", {}
    return "intervals", _forest_defaults(cube, list(left), bool(hue), bool(col))


def _forest_defaults(
    cube: xr.DataArray, left: list[Hashable], has_hue: bool, has_col: bool
) -> dict[str, Any]:
    """Unlike quantities get panels and a few labels colours, while a dimension is left for rows."""
    defaults = {}
    unlike = [dim for dim in left if not on_one_scale((dim,))]
    if unlike and len(left) > 1 and not has_col and cube.sizes[unlike[0]] <= _CURVE:
        defaults["col"] = left.pop(left.index(unlike[0]))
    if len(left) > 1 and not has_hue and cube.sizes[left[-1]] <= _MOST_DODGED:
        defaults["hue"] = left[-1]
    return defaults


def count_hues(cube: xr.DataArray, hues: Dims) -> int:
    """The number of colours, if they can be told apart."""
    count = math.prod(cube.sizes[dim] for dim in hues)
    if count > _MOST_HUES:
        raise ResampleError(
            f"{listing(hues)} would need {count:,} colours; at most {_MOST_HUES} are drawn. Select "
            "some with .sel(), or use plot.map()."
        )
    return count

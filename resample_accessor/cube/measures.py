"""The reducers that measure a cube: its parts, variance, bias and influence."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube import checks, freedom, second_level
from resample_accessor.cube.attributes import Meaning, described
from resample_accessor.cube.combined import replicates_of
from resample_accessor.cube.intervals import require_spread
from resample_accessor.cube.percentiles import range_se
from resample_accessor.cube.reading import Structure, read_cube, reduce
from resample_accessor.cube.streaming import streamed_variance
from resample_accessor.cube.tables import RESULT, without_attrs
from resample_accessor.diagnostics.replicates import Notes, merge
from resample_accessor.errors import ResampleError, check_choice
from resample_accessor.kernels.arrays import Array, slices

# The values that are reduced at once. The working copies of a large cube then stay small.
_SLAB = 2**20
_ERROR = Meaning("standard error of {}")
_INFLUENCE, _ERROR_OF_SE = Meaning("influence on {}"), Meaning("error of the standard error of {}")


def over_cells(
    cubes: Sequence[Any],
    structure: Structure,
    function: Callable[..., Array],
    skipna: bool,
    core: Sequence[Hashable] = (),
    new: Mapping[Hashable, int] | None = None,
    **named: Any,
) -> Any:
    """Reduce by a function of the first cube's `Replicates` and any other cubes' tables.

    Each `named` argument that is not None is passed on by name: a cube as its table, and a number
    or an array without replicates as one value for each cell.
    """
    checks.refuse_shuffles(structure.recipe)
    named = {name: value for name, value in named.items() if value is not None}
    tables = {name: "replicate" in getattr(value, "dims", ()) for name, value in named.items()}
    others = [
        value if tables[name] else _as_row(value, cubes[0], core) for name, value in named.items()
    ]
    call = partial(_with_replicates, function, structure, skipna, tables)
    return reduce([*cubes, *others], call, core=core, new=new)


def over_shuffles(
    cube: Any, structure: Structure, function: Callable[..., Array], skipna: bool, size: int
) -> Any:
    """Reduce a permutation plan's cube, which `over_cells` refuses, to results along RESULT."""
    return reduce(
        [cube], partial(_with_replicates, function, structure, skipna, {}), new={RESULT: size}
    )


def _as_row(values: Any, cube: Any, core: Sequence[Hashable]) -> Any:
    values = values if isinstance(values, xr.DataArray | xr.Dataset) else xr.DataArray(values)
    lacking = {dim: cube.sizes[dim] for dim in core if dim not in values.dims}
    row = values.expand_dims({"replicate": 1, **lacking})
    row = row.rename(cube.name) if isinstance(cube, xr.DataArray) else row
    return without_attrs(row)


def _with_replicates(
    function: Callable[..., Array],
    structure: Structure,
    skipna: bool,
    is_table: Mapping[str, bool],
    notes: Notes,
    table: Array,
    *others: Array,
) -> Array:
    first = len(others) - len(is_table)

    def on_slab(cells: slice) -> Array:
        own: Notes = Counter()
        tables = [other[:, cells] for other in others]
        named = {
            name: values if is_table[name] else values[0]
            for name, values in zip(is_table, tables[first:], strict=True)
        }
        result = function(
            replicates_of(table[:, cells], structure, own, skipna), *tables[:first], **named
        )
        merge(notes, own)
        return result

    count = table.shape[1]
    head, *rest = slices(count, _SLAB * count // max(table.size, 1)) or [slice(0)]
    result = on_slab(head)
    if rest:
        result = np.resize(result, (count, *result.shape[1:]))
    for cells in rest:
        result[cells] = on_slab(cells)
    return result


def _estimate(cube: Any) -> Any:
    return cube.isel(replicate=0, drop=True).drop_vars("recipe")


def _rows(cube: Any, rows: slice) -> Any:
    return cube.isel(replicate=rows).drop_vars("recipe")


def estimate(data: Any) -> Any:
    """The full-sample row."""
    return _estimate(read_cube(data)[0])


def replicates(data: Any) -> Any:
    """The replicates, numbered from 1."""
    cube, structure = read_cube(data)
    numbers = np.arange(1, structure.recipe.replicates + 1)
    return _rows(cube, structure.recipe.rows("replicate")).assign_coords(replicate=numbers)


def variance(data: Any, *, center: str | None = None, skipna: bool = False) -> Any:
    """The variance of each cell."""
    cube, structure = read_cube(data)
    checks.check_center(structure.recipe, center)
    result = _variances(cube, structure, center, skipna, root=False)
    return described(result, cube, Meaning("sampling variance of {}", same_units=False))


def se(
    data: Any, method: str | None = None, *, center: str | None = None, skipna: bool = False
) -> Any:
    """The standard error of each cell."""
    cube, structure = read_cube(data)
    checks.check_center(structure.recipe, center)
    if method is None:
        return described(_variances(cube, structure, center, skipna, root=True), cube, _ERROR)
    check_choice("se method", method, ["range"])
    require_spread(structure.recipe, "se('range')", "se()")
    if center is not None:
        raise ResampleError("se('range') does not use center. Leave it out.")
    return described(over_cells([cube], structure, range_se, skipna), cube, _ERROR)


def _variances(
    cube: Any, structure: Structure, center: str | None, skipna: bool, root: bool
) -> Any:
    checks.refuse_shuffles(structure.recipe)

    def of_table(notes: Notes, table: Array) -> Array:
        result = streamed_variance(table, structure, center)
        if (left := np.isnan(result)).any():
            rest = table if left.all() else table[:, left]
            result[left] = _with_replicates(
                methodcaller("variance", center), structure, skipna, {}, notes, rest
            )
        return np.sqrt(result) if root else result

    return reduce([cube], of_table)


def cov(data: Any, dim: Hashable, *, center: str | None, skipna: bool) -> Any:
    """The covariances along a dimension."""
    cube, structure = read_cube(data)
    checks.check_center(structure.recipe, center)
    size, twin = checks.check_dim(cube, dim), f"{dim}_2"
    checks.check_matrix(cube, dim)
    if twin in cube.dims or twin in cube.coords:
        raise ResampleError(
            f"cov adds a dimension {twin!r}, which the cube has already. Rename that one."
        )
    function = methodcaller("covariance", center)
    result = over_cells([cube], structure, function, skipna, [dim], {dim: size, twin: size})
    labels = {twin: cube[dim].to_numpy()} if dim in cube.coords else {}
    return described(
        result.assign_coords(labels), cube, Meaning("covariance of {}", same_units=False)
    )


def effective_df(data: Any, *, skipna: bool) -> Any:
    """The degrees of freedom of each cell's standard error."""
    cube, structure = read_cube(data)
    checks.refuse_shuffles(structure.recipe)
    freedom.check_rows(structure.recipe, "effective_df()")
    result = over_cells([cube], structure, freedom.effective_df, skipna)
    return without_attrs(result)


def bias(data: Any, method: str | None, *, skipna: bool) -> Any:
    """The bias of each cell."""
    cube, structure = read_cube(data)
    checks.check_bias(structure.recipe, method)
    result = over_cells([cube], structure, methodcaller("bias", method), skipna)
    return described(result, cube, Meaning("bias of {}"))


def corrected(data: Any, method: str | None, *, skipna: bool) -> Any:
    """The estimate less its bias."""
    return described(estimate(data) - bias(data, method, skipna=skipna), data, Meaning())


def influence(data: Any) -> Any:
    """Each unit's pull on the estimate."""
    cube, structure = read_cube(data)
    recipe = structure.recipe
    checks.refuse_combined(recipe, "Influence")
    if recipe.family == "infinitesimal":
        up, down = (_rows(cube, slice(first, None, 2)) for first in (1, 2))
        step = recipe.options["step"] * xr.Variable(
            "replicate", structure.along("omitted_share")[::2]
        )
        down = down.drop_vars(list(structure.coords))
        return described((up - down) / (2 * step), cube, _INFLUENCE)
    role = "replicate" if recipe.family == "jackknife" else "jackknife"
    if role not in (*recipe.helpers, "replicate"):
        raise ResampleError(
            "Influence and pseudovalues need units left out one at a time, which "
            f"{recipe.plan}() does not do. Use jackknife(), infinitesimal_jackknife() or "
            "bootstrap(bca=True)."
        )
    others = xr.Variable("replicate", 1 / structure.along("omitted_share", role) - 1)
    return described((_rows(cube, recipe.rows(role)) - _estimate(cube)) * -others, cube, _INFLUENCE)


def pseudovalues(data: Any) -> Any:
    """The estimate plus each influence."""
    return described(influence(data) + estimate(data), data, Meaning())


def se_of_se(data: Any, resampler: Any, *, skipna: bool) -> Any:
    """The jackknife error of the standard error."""
    cube, structure = read_cube(data)
    checks.refuse_combined(structure.recipe, "se_of_se")
    function: Callable[..., Array] = second_level.jackknife_after_jackknife
    if "pair" not in structure.recipe.helpers:
        replicator = checks.bootstrap_of(structure.recipe, resampler)
        function = partial(second_level.jackknife_after_bootstrap, replicator=replicator)
    elif resampler is not None:
        raise ResampleError(
            "A cube from jackknife(pairs=True) holds all that is needed. Leave out the resampler."
        )
    return described(over_cells([cube], structure, function, skipna), cube, _ERROR_OF_SE)


def mc_error(data: Any, *, skipna: bool = False) -> Any:
    """The Monte Carlo error of the standard error."""
    cube, structure = read_cube(data)
    if not structure.recipe.random:
        raise ResampleError(
            f"The replicates of this {structure.recipe.plan} plan are not drawn at random, so "
            "there is no Monte Carlo error. For the sampling error of the SE, use se_of_se()."
        )
    result = over_cells([cube], structure, methodcaller("monte_carlo_error"), skipna)
    return described(result, cube, _ERROR_OF_SE)

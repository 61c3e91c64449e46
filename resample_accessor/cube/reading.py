"""Check that an object is a whole cube, and run array functions over its cells."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube.recipe import Recipe
from resample_accessor.diagnostics.replicates import Notes, report
from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array

_REUSE = (
    "Cubes combine only if they come from one Resampler: make it once and reuse it. To compare "
    "independent samples, join their cubes with ra.combine({label: cube}, dim)."
)


@dataclass(frozen=True)
class Structure:
    """What is known of each row of a cube, besides its values."""

    recipe: Recipe
    coords: Mapping[Hashable, Array]
    precision: float = 2.0**-52  # of the values, as they were stored

    def along(self, name: str, role: str = "replicate") -> Array:
        """A coordinate, in the rows of one role."""
        if name not in self.coords:
            raise ResampleError(
                f"The cube has lost its {name!r} coordinate. To subtract the estimate, use "
                "cube.resample_se.estimate() and not cube[0]; otherwise keep its coordinates."
            )
        return self.coords[name][self.recipe.rows(role)]

    def copies(self, role: str = "replicate") -> Array:
        """How many identical deletions each row of a jackknife stands for."""
        rows = self.recipe.rows(role)
        if "omitted_count" not in self.coords:
            return np.broadcast_to(1.0, rows.stop - rows.start)
        return self.along("omitted_count", role).astype(float)

    def parts(self) -> list[tuple[Array, Structure]]:
        """For a combined cube: each sample's rows, and their structure."""
        found = []
        for recipe, rows in zip(self.recipe.parts, self.recipe.rows_of_parts(), strict=True):
            coords = {name: values[rows] for name, values in self.coords.items()}
            found.append((rows, Structure(recipe, coords, self.precision)))
        return found

    def strata(self, role: str = "replicate") -> Array:
        """The number of rows in each stratum of a jackknife; its rows come stratum by stratum."""
        rows = self.recipe.rows(role)
        if "omitted_stratum" not in self.coords and self.recipe.center != "stratum":
            return np.array([rows.stop - rows.start])
        labels = self.along("omitted_stratum", role)
        return np.diff(np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1], [True]])))


def read_cube(cube: Any) -> tuple[Any, Structure]:
    """The cube in its own order, and its structure; or the reason that it is not a whole cube."""
    if "replicate" not in cube.dims:
        raise ResampleError(
            "This is not a cube: it has no 'replicate' dimension. Choose a plan and a statistic "
            "first, as in data.resample_se.bootstrap().mean().resample_se.se()."
        )
    recipe = _read_recipe(cube)
    cube = _in_order(cube, recipe)
    coords = {
        name: coord.to_numpy()
        for name, coord in cube.coords.variables.items()
        if coord.dims == ("replicate",)
    }
    if isinstance(cube, xr.Dataset):
        cube = cube.set_coords(
            [name for name, array in cube.items() if "replicate" not in array.dims]
        )
    dtypes = [variable.dtype for variable in _variables(cube)]
    if odd := [dtype for dtype in dtypes if dtype.kind not in "biuf"]:
        fix = (
            "Reduce its .real and .imag separately"
            if odd[0].kind == "c"
            else "Turn it into numbers first"
        )
        raise ResampleError(f"The cube holds {odd[0]}, not real numbers. {fix}.")
    if any(dtype != np.float64 for dtype in dtypes):
        cube = cube.astype(float)
    precision = max(
        [np.finfo(dtype if dtype.kind == "f" else float).eps for dtype in dtypes], default=0.0
    )
    return cube, Structure(recipe, coords, float(precision))


def _read_recipe(cube: Any) -> Recipe:
    recipe = cube.coords.variables.get("recipe")
    texts = set() if recipe is None else set(recipe.to_numpy().ravel().tolist())
    if len(texts) != 1:
        raise ResampleError(
            "The cube has lost its recipe, as happens when different plans are combined. "
            f"{_REUSE} If xarray merely dropped it, as quantile and polyfit do, put it back: "
            ".assign_coords(cube.replicate.coords)."
        )
    text = texts.pop()
    return Recipe.parse(text.decode(errors="replace") if isinstance(text, bytes) else str(text))


def _variables(cube: Any) -> list[xr.DataArray]:
    return list(cube.values()) if isinstance(cube, xr.Dataset) else [cube]


def _in_order(cube: Any, recipe: Recipe) -> Any:
    labels = cube["replicate"].to_numpy()
    if len(labels) < recipe.size:
        raise ResampleError(
            f"The cube has {len(labels):,} of its {recipe.size:,} rows: it is a subset, or was "
            "truncated, or combined with another plan's. Reducers need all rows; for NaN use "
            f"skipna=True. {_REUSE}"
        )
    expected = recipe.labels()
    if np.array_equal(labels, expected):
        return cube
    if labels.dtype.kind in "iuf" and np.array_equal(np.sort(labels), expected):
        return cube.isel(replicate=np.argsort(labels))
    raise ResampleError(
        f"The cube's replicate labels are not its recipe's: one was changed or damaged. {_REUSE}"
    )


def reduce(
    cubes: Sequence[Any],
    function: Callable[..., Array],
    *,
    core: Sequence[Hashable] = (),
    new: Mapping[Hashable, int] | None = None,
) -> Any:
    """Apply ``function(notes, *tables)`` to each variable or chunk of some cubes.

    A table is (replicates, cells, *core), and the function returns (cells, *new).
    """
    notes: Notes = Counter()
    new = new or {}
    if taken := set(new) & {name for cube in cubes for name in cube.dims} - {"replicate", *core}:
        raise ResampleError(
            f"The result needs the dimension {listing(taken)}, which the cube has. Use .rename()."
        )
    lazy = any(v.chunks is not None for cube in cubes for v in _variables(cube))
    inner = ["replicate", *core]
    bare = [
        cube.drop_vars(
            [n for n, c in cube.coords.variables.items() if n == "recipe" or "replicate" in c.dims]
        )
        for cube in cubes
    ]
    result = xr.apply_ufunc(
        partial(_on_tables, function, None if lazy else notes, len(inner)),
        *(cube.chunk(dict.fromkeys(inner, -1)) if lazy else cube for cube in bare),
        input_core_dims=[inner] * len(cubes),
        output_core_dims=[list(new)],
        exclude_dims={"replicate"},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": new},
        keep_attrs="drop_conflicts",
    )
    report(notes)
    return result


def _on_tables(
    function: Callable[..., Array], notes: Notes | None, n_inner: int, *arrays: Array
) -> Array:
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    cells, inner = shape[:-n_inner], shape[-n_inner:]
    full = (np.broadcast_to(np.asarray(array, float), shape) for array in arrays)
    tables = [np.moveaxis(array, -n_inner, 0).reshape(inner[0], -1, *inner[1:]) for array in full]
    own: Notes = Counter()
    with np.errstate(all="ignore"):
        result = function(own if notes is None else notes, *tables)
    report(own)
    return result.reshape(cells + result.shape[1:])

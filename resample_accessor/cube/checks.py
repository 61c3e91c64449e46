"""Refuse reducers that have no meaning for a cube's plan, and name one that has."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import xarray as xr

from resample_accessor.cube.matching import matched
from resample_accessor.cube.reading import read_cube
from resample_accessor.cube.recipe import Recipe
from resample_accessor.errors import ResampleError, check_choice, show, unknown
from resample_accessor.options import current
from resample_accessor.plans.bootstrap import Multinomial


def refuse_shuffles(recipe: Recipe) -> None:
    """Refuse to measure an estimate's error by replicates that were made under a null."""
    if recipe.plan == "permutation":
        raise ResampleError(
            "A permutation plan shows what the statistic would be if the key did not matter, not "
            "the estimate's error. Use .resample_se.test() for its p value, and bootstrap() or "
            "jackknife() for errors and intervals."
        )


def check_center(recipe: Recipe, center: str | None) -> None:
    """Refuse a centre that the plan does not have."""
    if center is None:
        return
    check_choice("center", center, ("mean", "stratum", "estimate"))
    if (
        center == "stratum"
        and recipe.family != "jackknife"
        and recipe.plan != "moving_block_jackknife"
    ):
        raise ResampleError(
            "center='stratum' is for jackknives, whose replicates each belong to a stratum; this "
            f"cube is from {recipe.plan}. Use 'mean' or 'estimate'."
        )


def refuse_combined(recipe: Recipe, what: str) -> None:
    """Refuse a reducer that looks at the units of one sample."""
    if recipe.parts:
        raise ResampleError(
            f"{what} belongs to one sample. Ask it of that sample's own cube, before ra.combine."
        )


def check_bias(recipe: Recipe, method: str | None) -> None:
    """Refuse an estimate of bias that the cube cannot give."""
    refuse_shuffles(recipe)
    if not recipe.bias:
        smoothed = recipe.plan == "smoothed_bootstrap"
        why = (
            "its added noise would be taken for bias. Pass shrink=True"
            if smoothed
            else "use bootstrap() or jackknife(), with no crossed clusters"
        )
        raise ResampleError(f"This {recipe.plan} cube gives no estimate of bias: {why}.")
    if method is None:
        return
    needs = {
        "better": ("mean", "bootstrap(better_bias=True)"),
        "second-order": ("pair", "jackknife(pairs=True)"),
    }
    check_choice("bias method", method, needs)
    role, plan = needs[method]
    if any(role not in part.helpers for part in recipe.parts or [recipe]):
        raise ResampleError(f"bias({method!r}) needs a cube from {plan}.")


def check_dim(cube: Any, dim: Hashable, least: int = 1) -> int:
    """The length of a dimension along which a reducer joins cells."""
    dims = [each for each in cube.dims if each != "replicate"]
    if dim not in dims:
        raise unknown("dimension", dim, dims)
    lacking = [
        name for name, array in getattr(cube, "data_vars", {}).items() if dim not in array.dims
    ]
    if lacking:
        raise ResampleError(
            f"{show(lacking[0])} has no dimension {show(dim)}. Select the variables that do."
        )
    if cube.sizes[dim] < least:
        raise ResampleError(
            f"{show(dim)} has length {cube.sizes[dim]}, and this needs at least {least}."
        )
    return int(cube.sizes[dim])


def check_matrix(cube: Any, dim: Hashable) -> None:
    """Refuse covariance matrices along a dimension that would not fit in memory."""
    arrays = cube.values() if hasattr(cube, "data_vars") else [cube]
    cells = sum(array.size // array.sizes["replicate"] for array in arrays if array.chunks is None)
    size = cube.sizes[dim]
    current().refuse_over(
        8.0 * max(cells, size) * size, f"The covariances of {size:,} estimates", "Select fewer"
    )


def check_joint(cube: Any, width: int) -> None:
    """Refuse to compare more cells than would fit in memory, at `width` single floats each."""
    arrays = cube.values() if isinstance(cube, xr.Dataset) else [cube]
    cells = sum(array.size // array.sizes["replicate"] for array in arrays)
    current().refuse_over(
        4.0 * cells * width,
        f"Max-t over {cells:,} cells",
        "Select fewer, or use test(adjust='holm')",
    )


def cube_like(cube: Any, other: Any, what: str, example: str) -> Any:
    """A second cube in the order of the first, if one Resampler made both."""
    is_array = isinstance(other, xr.DataArray | xr.Dataset)
    if not is_array or read_cube(other)[0]["recipe"] != cube["recipe"]:
        raise ResampleError(f"{what} must be a cube from the same Resampler, such as {example}.")
    return matched(cube, read_cube(other)[0], what)


def bootstrap_of(recipe: Recipe, resampler: Any) -> Multinomial:
    """The draws behind a cube, from the Resampler that made it."""
    if recipe.plan != "bootstrap":
        raise ResampleError(
            "This needs a cube from jackknife(pairs=True), or from bootstrap() with its "
            f"resampler; this one is from {recipe.plan}()."
        )
    job = getattr(resampler, "_job", None)
    if job is None or job.recipe.text != recipe.text:
        raise ResampleError(
            "Pass the Resampler that made this cube: only it knows what each resample drew."
        )
    replicator: Multinomial = job.plan.replicates.uncalibrated()
    if not isinstance(replicator, Multinomial):
        raise ResampleError(
            "Leaving a unit out needs one plain set of units, without stages, crossed keys or "
            "frequencies. Use mc_error() to judge the number of resamples."
        )
    if (small := replicator.layout.varying & (replicator.layout.sizes < 3)).any():
        raise ResampleError(
            "Leaving a unit out needs 3 or more, and there are 2 in "
            f"{replicator.layout.name_strata(small)}. Use mc_error() to judge the number of "
            "resamples."
        )
    return replicator

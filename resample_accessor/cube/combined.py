"""Independent samples as one cube: how it is made, and how it is reduced."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.cube.reading import Structure, read_cube
from resample_accessor.cube.recipe import RESERVED, Recipe, check_names
from resample_accessor.cube.variance import Replicates
from resample_accessor.diagnostics.designs import groups_taken_as_independent
from resample_accessor.diagnostics.replicates import Notes
from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.sources.domains import ALL
from resample_accessor.sources.labels import as_text, plain_labels, with_filler

# What a coordinate along `replicate` holds for the samples that do not have it. Others get a
# filler.
_NEUTRAL = {"omitted_count": 1, "omitted_fpc": 0.0}


def combine_cubes(cubes: Mapping[Any, Any], dim: Hashable) -> Any:
    """Each sample's replicates in turn, with the other samples at their estimates."""
    labels = plain_labels(pd.Index(list(cubes), tupleize_cols=False))
    whole, structures = zip(*map(read_cube, cubes.values()), strict=True)
    _check_alike(whole, dim)
    groups_taken_as_independent(
        [s.recipe.text for s in structures], [_selected(cube) for cube in whole]
    )
    recipe = _joint_recipe([s.recipe for s in structures], as_text(labels))
    held = sum(cube.nbytes / cube.sizes["replicate"] for cube in whole if not cube.chunks)
    current().refuse_over(
        held * recipe.size, "The combined cube", "Use fewer replicates (groups= for a jackknife)"
    )
    shared = set.intersection(*(set(cube.coords) for cube in whole))
    spread = [
        _spread(cube, rows, recipe.size, shared)
        for cube, rows in zip(whole, recipe.rows_of_parts(), strict=True)
    ]
    options: dict[str, Any] = {"data_vars": "all"} if isinstance(whole[0], xr.Dataset) else {}
    joined = xr.concat(
        spread,
        dim,
        coords="different",
        compat="equals",
        join="outer",
        combine_attrs="drop_conflicts",
        **options,
    )
    joined = joined.sel(_orders(whole))
    if isinstance(joined, xr.DataArray) and len({cube.name for cube in whole}) > 1:
        joined.name = None
    coords = {name: ("replicate", values) for name, values in _coords(recipe, structures).items()}
    return joined.assign_coords({**coords, dim: labels, "recipe": recipe.text}).transpose(
        "replicate", dim, ...
    )


def _orders(cubes: Sequence[Any]) -> dict[Hashable, list[str]]:
    """Text labels that a join would sort, in the order in which they came; a margin last."""
    orders = {}
    for dim in set(cubes[0].dims) - {"replicate"}:
        indexes = [cube.get_index(dim) for cube in cubes]
        if all(index.equals(indexes[0]) for index in indexes):
            continue
        if all(index.inferred_type == "string" for index in indexes):
            labels = dict.fromkeys(label for index in indexes for label in index)
            orders[dim] = sorted(labels, key=lambda label: label == ALL)
    return orders


def _check_alike(cubes: Sequence[Any], dim: Hashable) -> None:
    check_names([dim, *({name for cube in cubes for name in (*cube.dims, *cube.coords)} & {dim})])
    shapes = [(set(cube.dims), set(getattr(cube, "data_vars", ()))) for cube in cubes]
    if odd := [shape for shape in shapes if shape != shapes[0]]:
        differing = (odd[0][0] ^ shapes[0][0]) | (odd[0][1] ^ shapes[0][1])
        raise ResampleError(
            "The cubes must have the same dimensions and variables, and only some have "
            f"{listing(differing)}. Select or rename until they agree."
        )


def _selected(cube: Any) -> dict[Hashable, str]:
    """The group that was picked out of a cube of groups, if one was."""
    scalars = {name: str(coord.values) for name, coord in cube.coords.items() if not coord.ndim}
    return (
        {name: label for name, label in scalars.items() if name not in RESERVED}
        if "n_rows" in cube.coords
        else {}
    )


def _joint_recipe(parts: Sequence[Recipe], labels: list[str]) -> Recipe:
    if any(part.plan == "permutation" for part in parts):
        raise ResampleError(
            "A permutation cube holds no sampling error. Combine cubes from bootstrap() or "
            "jackknife()."
        )
    helpers: Counter[str] = Counter()
    for part in parts:
        helpers.update(part.helpers)
    return Recipe(
        plan="combine",
        seed=None,
        replicates=sum(part.replicates for part in parts),
        options={"labels": labels},
        helpers=dict(helpers),
        df=sum(part.df for part in parts),
        family="other",
        center="parts",
        interval="t",
        bias=all(part.bias for part in parts),
        spread=False,
        random=any(part.random for part in parts),
        design="",
        parts=tuple(parts),
    )


def _spread(cube: Any, rows: Array, size: int, shared: Collection[Hashable]) -> Any:
    """A sample's own rows in their places, and its estimate in all the others."""
    source = np.zeros(size, np.intp)
    source[rows] = np.arange(len(rows))
    own = [
        name
        for name, coord in cube.coords.items()
        if "replicate" in coord.dims or name == "recipe" or name not in shared
    ]
    return cube.drop_vars(own).isel(replicate=source)


def _coords(recipe: Recipe, structures: Sequence[Structure]) -> dict[Hashable, Array]:
    """The samples' coordinates along `replicate`, and which sample each row belongs to."""
    places = recipe.rows_of_parts()
    own = [
        {**structure.coords, "replicate_of": np.array(["", *[label] * (len(rows) - 1)])}
        for structure, label, rows in zip(structures, recipe.options["labels"], places, strict=True)
    ]
    coords: dict[Hashable, Array] = {"replicate": recipe.labels()}
    for name in dict.fromkeys(name for each in own for name in each if name != "replicate"):
        found = [(rows, each[name]) for rows, each in zip(places, own, strict=True) if name in each]
        alike = len({values.dtype.kind for _, values in found}) == 1 and found[0][1].dtype != object
        joined, filler = with_filler(
            np.concatenate([values if alike else as_text(values) for _, values in found])
        )
        coords[name] = np.full(recipe.size, _NEUTRAL.get(str(name), filler), joined.dtype)
        coords[name][np.concatenate([rows for rows, _ in found])] = joined
    return coords


def replicates_of(table: Array, structure: Structure, notes: Notes, skipna: bool) -> Replicates:
    """A table of any cube, ready for the reducers."""
    return (Combined if structure.recipe.parts else Replicates)(table, structure, notes, skipna)


class Combined(Replicates):
    """Each sample's replicates keep their own centre and coefficients, so the variances add."""

    def __init__(self, table: Array, structure: Structure, notes: Notes, skipna: bool) -> None:
        super().__init__(table, structure, notes, skipna)
        # The whole table has made the notes already.
        self.parts = [
            replicates_of(table[rows], own, Counter(), skipna) for rows, own in structure.parts()
        ]
        for part in self.parts:
            self.spoiled |= part.spoiled

    @cached_property
    def coefficients(self) -> Array:
        """Those of each sample, scaled up to make good its own failures."""
        each = [part.coefficients for part in self.parts]
        cells = np.broadcast_shapes(*(own.shape[1:] for own in each))
        return np.concatenate([np.broadcast_to(own, (len(own), *cells)) for own in each])

    def deviations(self, center: str | None) -> Array:
        """Each replicate less the centre of its own sample."""
        return np.concatenate([part.deviations(center) for part in self.parts])

    def design_df(self) -> Array:
        """Welch and Satterthwaite's degrees of freedom."""
        return welch_satterthwaite(
            [part.variance() for part in self.parts], [part.design_df() for part in self.parts]
        )

    def bias(self, method: str | None = None) -> Array:
        """The sum of the samples' biases."""
        return self.finish(np.sum([part.bias(method) for part in self.parts], axis=0))

    def monte_carlo_error(self) -> Array:
        """From the samples whose replicates are random."""
        random = [part for part in self.parts if part.recipe.random]
        squares = np.sum(
            [part.variance() * part.monte_carlo_error() ** 2 for part in random], axis=0
        )
        return self.finish(np.where(squares > 0, np.sqrt(squares / self.variance()), 0.0))


def welch_satterthwaite(variances: Sequence[Array], dfs: Sequence[Array]) -> Array:
    """The degrees of freedom of a sum of independent variances; of all of them, if it is 0."""
    total = np.sum(variances, axis=0)
    # A sample that does not bear on a cell may still leave rounding in it.
    shares = np.where(variances > 1e-20 * total, variances / total, 0.0)
    spread = np.where(shares > 0, shares**2 / dfs, 0.0).sum(axis=0)
    return np.asarray(np.where(total > 0, 1 / spread, np.sum(dfs, axis=0)))

"""Designs that do not describe their sample, or leave part of it no variance."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from resample_accessor.errors import DesignWarning, listing, plural, show, warn
from resample_accessor.kernels.arrays import Array


def groups_in_one_unit(count: int, example: str | None) -> None:
    """Their replicates cannot show any error. `example` names one, if there are groups."""
    where = "" if example is None else f" in {plural(count, 'group')}, such as {example},"
    warn(
        DesignWarning,
        f"The values{where} all lie in one sampling unit (or one half of a stratum, or lonely "
        "strata), so the standard error is 0 or nearly, and says nothing. Use wider groups "
        "or subsets, or suppress them.",
    )


def keys_that_undo_clusters(
    names: Sequence[Hashable], own: Array, joint: int, strata: int, alone: float
) -> None:
    """A list of keys is one key made of them all, which is seldom what stages or crossings mean.

    `own` counts each key's clusters within the strata, and `joint` those of all together. `alone`
    is the share of the rows that have a cluster to themselves.
    """
    coarse = (strata < own) & (own < joint)
    if not coarse.any() or not (alone > 0.5 or own.max() == joint):
        return
    effect = (
        "most rows are alone in their cluster"
        if alone > 0.5
        else f"{show(names[int(own.argmax())])} alone decides the clusters"
    )
    keys = listing(names)
    warn(
        DesignWarning,
        f"cluster=[{keys}] is one key made of them all, so {effect} and standard errors may be far "
        f"too small. For stages of sampling write ra.nested({keys}); for keys that cross, such as "
        f"firms and years, ra.crossed({keys}). If this is what you mean, give one key, and the "
        "strata as strata=.",
    )


def census_with_weights(weights: Array, everywhere: bool, where: str) -> None:
    """These rows lie in strata whose units were all taken, so they should stand for themselves."""
    # In a part of the sample, a modest weight may only make up for nonresponse.
    if weights.mean() > 1.5 or (everywhere and not np.allclose(weights, 1, atol=0.01)):
        warn(
            DesignWarning,
            f"fpc says that every unit was taken in {where}, which leaves no variance there, but "
            f"the weights (about {weights.mean():.3g}) say that rows were sampled. Describe the "
            "later stage with cluster=ra.nested(...) and an fpc for each, or leave out fpc.",
        )


def groups_taken_as_independent(
    recipes: Sequence[str], groups: Sequence[Mapping[Hashable, str]]
) -> None:
    """Groups of one Resampler share its units, and their cubes hold that covariance already."""
    for (recipe, group), (other_recipe, other) in itertools.pairwise(
        zip(recipes, groups, strict=True)
    ):
        if recipe == other_recipe and group and group.keys() == other.keys() and group != other:
            warn(
                DesignWarning,
                "These cubes look like groups of one Resampler, and ra.combine takes them as "
                "independent samples, which loses their covariance. Use xr.concat, or arithmetic "
                "on the cubes themselves. If they are independent, select with drop=True.",
            )
            return

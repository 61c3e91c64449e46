"""The standard error of a standard error: a jackknife of the jackknife, or of the bootstrap."""

from __future__ import annotations

import math

import numpy as np

from resample_accessor.cube.variance import Replicates, mean_by_run
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array, slices
from resample_accessor.plans.bootstrap import Multinomial


def _jackknife_se(values: Array, strata: Array, scale: Array | float = 1.0) -> Array:
    sizes = np.repeat(strata, strata)
    se: Array = np.sqrt((scale * (sizes - 1) / sizes) @ (values - mean_by_run(values, strata)) ** 2)
    return se


def jackknife_after_jackknife(replicates: Replicates) -> Array:
    """Park (2003): the jackknife SE without each unit, from the delete-two values."""
    strata = replicates.structure.strata()
    stratum = np.repeat(np.arange(len(strata)), strata)
    # Coefficients carry lonely="average", and are otherwise (n_h - 1) / n_h.
    inflation = replicates.structure.along("coefficient")[0] * strata[0] / (strata[0] - 1)
    runs = strata if replicates.recipe.center == "stratum" else strata.sum(keepdims=True)
    without = []
    for unit, values in enumerate(replicates.pair_matrix()):
        sizes = strata[stratum] - (stratum == stratum[unit])
        squares = np.nan_to_num((values - mean_by_run(values, runs)) ** 2)
        without.append(np.sqrt(inflation * (sizes - 1) / sizes @ squares))
    return replicates.finish(_jackknife_se(np.array(without), strata, inflation))


def jackknife_after_bootstrap(replicates: Replicates, replicator: Multinomial) -> Array:
    """Efron (1992): the bootstrap SE without each unit, from the resamples that lack it."""
    layout = replicator.layout
    units = np.flatnonzero(layout.varying[layout.stratum])
    se = np.sqrt(_absent_moments(replicates, replicator, units)[1] * layout.inflation)
    scale = layout.inflation * (1 - layout.fractions[layout.stratum[units]])
    result = replicates.finish(_jackknife_se(se, layout.sizes[layout.varying], scale))
    noise = (math.e - 1) * len(units) * replicates.variance() / (2 * replicates.count)
    if (noisy := noise > result**2 / 4).any():
        # Where the result is mostly noise it says little of the truth; normal theory stands in.
        theory = replicates.variance() / (2 * len(units))
        signal = np.where(result**2 > 2 * noise, result**2 - noise, np.minimum(theory, noise))
        replicates.notes["noisy"] += int(noisy.sum())
        needed = np.nanmax(np.where(noisy, 3 * replicates.count * noise / signal, 0))
        replicates.notes["needed"] = max(replicates.notes["needed"], int(min(needed, 1e15)) + 1)
    return result


def _absent_moments(
    replicates: Replicates, replicator: Multinomial, units: Array
) -> tuple[Array, Array]:
    """For each unit, the mean and the variance of the replicates in which it was not drawn."""
    deviations = replicates.deviations("mean")
    known = np.nan_to_num(deviations)
    terms = np.stack([~np.isnan(deviations), known, known**2])
    sums = np.zeros((3, len(units), known.shape[1]))
    for part in slices(replicator.size, 2**20 // replicator.n_units):
        absent = replicator.counts(np.arange(part.start, part.stop))[:, units] == 0
        sums += absent.T.astype(float) @ terms[:, part]
    count, total, squares = sums
    if ((count < 2) & ~replicates.spoiled).any():
        raise ResampleError(
            "Some unit is absent from fewer than two resamples. Use more resamples."
        )
    return total / count, np.maximum(squares - total**2 / count, 0) / (count - 1)


def bootstrap_influence(replicates: Replicates, replicator: Multinomial) -> Array:
    """For each unit: its influence, and the SE without it, from the resamples that lack it."""
    layout = replicator.layout
    units = np.flatnonzero(layout.varying[layout.stratum])
    mean, variance = _absent_moments(replicates, replicator, units)
    strata = layout.sizes[layout.varying]
    influence = (np.repeat(strata, strata) - 1)[:, None] * (mean_by_run(mean, strata) - mean)
    return np.stack([influence.T, np.sqrt(variance * layout.inflation).T], axis=-1)

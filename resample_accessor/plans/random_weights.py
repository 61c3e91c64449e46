"""Bootstraps that draw each unit's weight independently: Bayesian and Poisson."""

from __future__ import annotations

from functools import partial

import numpy as np

from resample_accessor.errors import ResampleError
from resample_accessor.kernels import generator
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch, Dense
from resample_accessor.kernels.payback import repays
from resample_accessor.plans.base import Plan, Replicator
from resample_accessor.plans.bootstrap import bootstrap_plan, check_resamples
from resample_accessor.plans.counted import Counted, random_weight_law
from resample_accessor.plans.layout import Layout

# Below this the variance is off by more than 5%, and no rescaling keeps the weights positive.
FEWEST_UNITS = 20


def poisson_counts(keys: Array, count: int, first: int, n_replicates: int) -> Array:
    """Poisson(1) counts for `count` units from `first` on, in a job of `n_replicates`."""
    if not repays(n_replicates * count):
        return generator.poisson(keys, count, first)
    from resample_accessor.kernels.compiled import poisson

    counts = np.empty((len(keys), count), np.uint8)
    poisson(keys, first, counts)
    return counts


class _RandomWeights(Replicator):
    def __init__(self, layout: Layout, size: int, seed: int, poisson: bool) -> None:
        super().__init__(layout, size)
        self.seed, self.poisson = seed, poisson

    def _draw(self, keys: Array) -> tuple[Array, Array]:
        """Each unit's weight up to a factor for each stratum, and the strata's totals."""
        layout = self.layout
        if self.poisson:
            drawn = poisson_counts(keys, self.n_units, 0, self.size).astype(float)
        else:
            # Exponentials, but for the sign.
            drawn = generator.uniforms(keys, self.n_units, np.log, self.size)
        if not layout.varying.all():
            drawn[:, ~layout.varying[layout.stratum]] = 1
        return drawn, np.add.reduceat(drawn, layout.starts[:-1], axis=1)

    def batch(self, positions: Array) -> Batch:
        layout, keys = self.layout, generator.streams(self.seed, positions)
        factors, totals = self._draw(keys)
        # A small sample may get no Poisson weight at all; such a replicate is drawn again.
        while (empty := (totals == 0).any(axis=1)).any():
            keys = generator.mix(keys)
            factors[empty], totals[empty] = self._draw(keys[empty])
        scale = layout.sizes / totals
        factors *= scale if len(layout.sizes) == 1 else np.repeat(scale, layout.sizes, axis=1)
        return Dense(factors, self.size)


def random_weights(layout: Layout, name: str, n_resamples: int, seed: int) -> Plan:
    """The Bayesian or the Poisson bootstrap, by name."""
    layout.refuse(name, "fpc", instead="Use bootstrap(), which rescales")
    small = layout.varying & (layout.sampled < FEWEST_UNITS)
    if layout.features & {"strata", "cluster"} and small.any():
        raise ResampleError(
            f"{name} needs {FEWEST_UNITS} units in a stratum to get its variance right, and there "
            f"are as few as {layout.sampled[small].min()} in {layout.name_strata(small)}. Use "
            "bootstrap(rescale=True) or jackknife()."
        )
    size, poisson = check_resamples(n_resamples), name == "poisson_bootstrap"
    replicator: Replicator = _RandomWeights(layout, size, seed, poisson)
    if layout.copies is not None:
        replicator = Counted(layout, size, seed, partial(random_weight_law, layout, poisson))
    return bootstrap_plan(name, {}, replicator, seed)

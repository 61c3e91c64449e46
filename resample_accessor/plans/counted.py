"""Random draws for rows that each stand for many identical units.

They cost in proportion to the rows, however large the counts. The package's own generator has no
binomial or gamma law, so NumPy's draws them, seeded from its streams.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from resample_accessor.kernels.arrays import Array, padded
from resample_accessor.kernels.batches import Affine, Batch, Dense
from resample_accessor.kernels.generator import streams
from resample_accessor.plans.base import Replicator
from resample_accessor.plans.layout import Layout

# Replicates are drawn in blocks of about this many numbers, each from a Generator of its own.
_BLOCK = 2**14

# From a Generator and a number of replicates, each unit's total over its copies: (replicates,
# units).
Law = Callable[[np.random.Generator, int], Array]


class Counted(Replicator):
    """A unit's factor is the mean of those that its copies draw."""

    def __init__(
        self,
        layout: Layout,
        size: int,
        seed: int,
        law: Law,
        affine: tuple[Array, Array] | None = None,
    ) -> None:
        super().__init__(layout, size)
        assert layout.copies is not None
        self.seed, self.law, self.affine = seed, law, affine
        self.copies, self.per_block = (
            np.maximum(layout.copies, 1),
            int(np.clip(_BLOCK // self.n_units, 1, 256)),
        )

    def batch(self, positions: Array) -> Batch:
        blocks, block = np.unique(positions // self.per_block, return_inverse=True)
        drawn = [
            self.law(np.random.default_rng(int(key)), self.per_block)
            for key in streams(self.seed, blocks)
        ]
        factors = Dense(np.stack(drawn)[block, positions % self.per_block] / self.copies, self.size)
        return factors if self.affine is None else Affine(factors, *self.affine)


def multinomial_law(layout: Layout, draws: Array, rng: np.random.Generator, count: int) -> Array:
    """So many draws from the copies in each stratum."""
    assert layout.copies is not None
    out = np.zeros((count, layout.n_units))
    for strata, steps, real in padded(layout.sizes * (layout.sampled > 0), _BLOCK):
        # NumPy gives what rounding leaves to the last unit, so the padding must come first.
        units, real = (layout.starts[strata, None] + steps)[:, ::-1], real[:, ::-1]
        chances = layout.copies[units] * real / layout.sampled[strata, None]
        out[:, units[real]] = rng.multinomial(draws[strata], chances, (count, len(strata)))[:, real]
    return out


def random_weight_law(layout: Layout, poisson: bool, rng: np.random.Generator, count: int) -> Array:
    """A Poisson or exponential weight for each copy, scaled to keep the strata's sizes."""
    assert layout.copies is not None
    out, todo = np.empty((count, layout.n_units)), np.arange(count)
    while len(todo):  # A small sample may get no Poisson weight at all.
        drawn = (rng.poisson if poisson else rng.standard_gamma)(
            layout.copies, (len(todo), layout.n_units)
        )
        drawn = np.where(layout.varying[layout.stratum], drawn, layout.copies)
        totals = np.add.reduceat(drawn, layout.starts[:-1], axis=1)
        out[todo] = drawn * (layout.sampled / np.where(totals > 0, totals, 1))[:, layout.stratum]
        todo = todo[((totals == 0) & layout.varying).any(axis=1)]
    return out

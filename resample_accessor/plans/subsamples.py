"""Hartigan's (1969) random subsamples: distinct subsets of the units, all equally likely."""

from __future__ import annotations

import numpy as np

from resample_accessor.diagnostics.plans import subsamples_of_pairs
from resample_accessor.errors import ResampleError, check_count
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch, Dense
from resample_accessor.kernels.generator import Purpose, ranks_within, streams, uniforms
from resample_accessor.plans.base import Plan, Replicator
from resample_accessor.plans.bootstrap import check_resamples
from resample_accessor.plans.layout import Layout


class _Subsets(Replicator):
    """Draw how many units each stratum keeps, then which."""

    def __init__(self, layout: Layout, size: int, seed: int, min_size: int) -> None:
        from scipy.special import gammaln, logsumexp

        super().__init__(layout, size)
        self.seed, self.min_size = seed, min_size
        self.size_cdfs: dict[int, Array] = {}
        log_subsets = 0.0
        for n, strata in zip(
            *np.unique(layout.sizes[layout.varying], return_counts=True), strict=True
        ):
            kept = np.arange(min_size, n + 1)
            log_ways = gammaln(n + 1) - gammaln(kept + 1) - gammaln(n - kept + 1)
            self.size_cdfs[n] = np.cumsum(np.exp(log_ways - logsumexp(log_ways)))[:-1]
            log_subsets += strata * float(logsumexp(log_ways))
        if log_subsets < np.log(size - 0.5):
            raise ResampleError(
                f"There are only {round(np.exp(log_subsets)):,} such subsets, and n_resamples is "
                f"{size:,}. Ask for fewer, or lower min_size."
            )
        # Beyond this, the chance of any repeat is under 1e-17.
        may_repeat = log_subsets < 2 * np.log(size) + 40
        self.candidates = self._first_distinct() if may_repeat else np.arange(size)

    def _kept(self, candidates: Array) -> Array:
        layout = self.layout
        chance = uniforms(streams(self.seed, candidates, Purpose.NOISE), len(layout.sizes))
        counts = np.tile(layout.sizes, (len(candidates), 1))
        for n, cdf in self.size_cdfs.items():
            strata = layout.varying & (layout.sizes == n)
            counts[:, strata] = self.min_size + np.searchsorted(cdf, chance[:, strata])
        ranks = ranks_within(streams(self.seed, candidates), layout.stratum, layout.starts)
        kept: Array = ranks < counts[:, layout.stratum]
        return kept

    def _first_distinct(self) -> Array:
        found: dict[bytes, int] = {}
        start, step = 0, min(self.size, 1 + 2**20 // self.n_units)
        while len(found) < self.size:
            subsets = np.packbits(self._kept(np.arange(start, start + step)), axis=1)
            for candidate, subset in enumerate(subsets, start):
                found.setdefault(subset.tobytes(), candidate)
            start += step
        return np.array(list(found.values())[: self.size])

    def batch(self, positions: Array) -> Batch:
        layout, kept = self.layout, self._kept(self.candidates[positions]).astype(float)
        scale = layout.sizes / np.add.reduceat(kept, layout.starts[:-1], axis=1)
        return Dense(kept * scale[:, layout.stratum], self.size, rescaled=True)


def subsamples(layout: Layout, n_resamples: int, seed: int, min_size: int) -> Plan:
    """Random subsets, with at least `min_size` units of each stratum."""
    if layout.fractions[layout.varying].any():
        layout.refuse("subsamples", "fpc", instead="Use bootstrap() or jackknife()")
    min_size = check_count("min_size", min_size, 1)
    if (small := layout.varying & (layout.sizes <= min_size)).any():
        raise ResampleError(
            f"min_size={min_size} leaves nothing to omit from {layout.name_strata(small)}. Lower "
            "it."
        )
    subsamples_of_pairs(layout.varying & (layout.sizes == 2), layout.name_strata)
    replicator = _Subsets(layout, check_resamples(n_resamples), seed, min_size)
    return Plan(
        "subsamples",
        {"min_size": min_size},
        replicator,
        coefficients=layout.inflation / (replicator.size - 1),
        df=layout.df,
        seed=seed,
        spread=layout.inflation == 1,
        random=True,
        is_rows=True,
    )

"""The bootstrap of units: Efron's, Rao and Wu's, and balanced."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from resample_accessor.errors import ResampleError, check_count
from resample_accessor.kernels import generator
from resample_accessor.kernels.arrays import Array, offsets, slices
from resample_accessor.kernels.batches import Affine, Batch, Dense
from resample_accessor.kernels.totals import repays
from resample_accessor.plans.base import Plan, Replicator, Rows, refuse_too_many
from resample_accessor.plans.jackknife import for_acceleration
from resample_accessor.plans.layout import Layout


class Draws(Replicator):
    """Units drawn with replacement, in an order that a function of the rows can see."""

    @abstractmethod
    def drawn(self, positions: Array) -> Array:
        """The units of these replicates: (batch, draws)."""

    def resamples(self, positions: Array) -> Sequence[Rows]:
        layout = self.layout
        if "cluster" not in layout.features:
            return [Rows(layout.rows_of(units)) for units in self.drawn(positions)]
        lengths = layout.rows_per_unit()
        return [
            Rows(layout.rows_of(units), np.repeat(_earlier_copies(units), lengths[units]))
            for units in self.drawn(positions)
        ]


def _earlier_copies(units: Array) -> Array:
    order = np.argsort(units, kind="stable")
    copies = np.empty_like(units)
    copies[order] = np.arange(len(units)) - np.searchsorted(units[order], units[order])
    return copies


def _count_units(drawn: Array, n_units: int) -> Array:
    """How often each unit occurs in each row of draws."""
    flat = (drawn + n_units * np.arange(len(drawn))[:, None]).ravel()
    return np.bincount(flat, minlength=len(drawn) * n_units).reshape(len(drawn), n_units)


class Multinomial(Draws):
    """n_h draws in each stratum, or n_h - 1 draws weighted up."""

    def __init__(self, layout: Layout, size: int, seed: int, rescale: bool = False) -> None:
        super().__init__(layout, size)
        self.seed, self.draws = seed, layout.sizes - rescale
        self.compiled = repays(size * self.n_units)
        self.affine = None
        if rescale or layout.fractions.any():
            reach = np.sqrt(1 - layout.fractions) * layout.varying
            scale = reach * layout.sizes / np.maximum(self.draws, 1)
            self.affine = scale[layout.stratum], (1 - reach)[layout.stratum]

    @property
    def footprint(self) -> int:
        return (1 if self.compiled else 64) * self.n_units

    def drawn(self, positions: Array) -> Array:
        keys = generator.streams(self.seed, positions)
        drawn = generator.bounded(keys, np.repeat(self.layout.sizes, self.draws))
        if len(self.draws) > 1:
            drawn += np.repeat(self.layout.starts[:-1], self.draws)
        return drawn

    def batch(self, positions: Array) -> Batch:
        counts = Dense(self.counts(positions), self.size)
        return counts if self.affine is None else Affine(counts, *self.affine)

    def counts(self, positions: Array) -> Array:
        """How often each unit is drawn in these replicates."""
        if self.compiled:
            from resample_accessor.kernels.compiled import multinomial

            counts = np.empty((len(positions), self.n_units), np.uint8)
            keys = generator.streams(self.seed, positions)
            if multinomial(keys, self.layout.starts, self.draws, counts):
                return counts
        return _count_units(self.drawn(positions), self.n_units)


class Balanced(Multinomial):
    """All the replicates' draws together are one shuffle of equal numbers of every unit."""

    def __init__(self, layout: Layout, size: int, seed: int, rescale: bool) -> None:
        super().__init__(layout, size, seed, rescale)
        self.compiled = False

    def drawn(self, positions: Array) -> Array:
        layout = self.layout
        stratum = np.repeat(np.arange(len(self.draws)), self.draws)
        draws, sizes = self.draws[stratum], layout.sizes[stratum]
        keys = generator.streams(self.seed, np.arange(len(self.draws)))[stratum]
        slot = positions[:, None] * draws + np.arange(len(stratum)) - offsets(self.draws)[stratum]
        # With n_h - 1 draws the slots may not divide evenly; a random turn shares out the extras.
        turn = (keys % sizes.astype(np.uint64)).astype(np.intp)
        units: Array = (generator.permute(slot, self.size * draws, keys) + turn) % sizes
        return units + layout.starts.take(stratum)


class MeanResample(Replicator):
    """One row: the mean of a replicator's factors, for Efron's (1990) better estimate of bias."""

    def __init__(self, replicator: Replicator) -> None:
        super().__init__(replicator.layout, 1)
        units, total = np.arange(self.n_units), np.zeros(self.n_units)
        for part in slices(replicator.size, 2**20 // self.n_units):
            total += replicator.batch(np.arange(part.start, part.stop)).at(units).sum(axis=0)
        self.factors = total[None] / replicator.size

    def batch(self, positions: Array) -> Batch:
        return Dense(self.factors, 1)


def check_resamples(n_resamples: int) -> int:
    """The number of resamples, if a variance can be had from so many."""
    count = check_count("n_resamples", n_resamples, 2)
    refuse_too_many(count, "n_resamples", "Ask for fewer")
    return count


def bootstrap_plan(
    name: str,
    options: Mapping[str, Any],
    replicator: Replicator,
    seed: int,
    *,
    df: float | None = None,
    helpers: Mapping[str, Replicator] | None = None,
    percentile: bool = True,
    bias: bool = True,
    is_rows: bool = False,
) -> Plan:
    """The rules that all bootstraps share."""
    layout = replicator.layout
    # lonely="average" widens the variance but not the replicates, so their quantiles fall short.
    spread = layout.inflation == 1
    if not spread and "jackknife" in (helpers or {}):
        raise ResampleError("bca=True cannot honour lonely='average'. Use lonely='collapse'.")
    interval = "percentile" if percentile and spread else "t"
    return Plan(
        name,
        options,
        replicator,
        coefficients=layout.inflation / (replicator.size - 1),
        df=layout.df if df is None else df,
        seed=seed,
        helpers=helpers or {},
        family="bootstrap",
        interval="bca" if "jackknife" in (helpers or {}) else interval,
        bias=bias,
        spread=spread,
        random=True,
        is_rows=is_rows,
    )


def bootstrap(
    layout: Layout,
    n_resamples: int,
    seed: int,
    *,
    rescale: bool | None,
    balanced: bool,
    bca: bool,
    better_bias: bool,
) -> Plan:
    """Draw units with replacement within each stratum."""
    rescale = layout.is_complex if rescale is None else bool(rescale)
    if not rescale:
        if layout.fractions[layout.varying].any():
            layout.refuse("bootstrap(rescale=False)", "fpc", instead="Leave rescale out")
        layout.warn_of_small_strata()
    replicator = (Balanced if balanced else Multinomial)(
        layout, check_resamples(n_resamples), seed, rescale
    )
    helpers: dict[str, Replicator] = {}
    if bca:
        helpers["jackknife"] = for_acceleration(layout, seed)
    if better_bias:
        helpers["mean"] = MeanResample(replicator)
    options = {"rescale": rescale, "balanced": bool(balanced)}
    plan = bootstrap_plan(
        "bootstrap",
        options,
        replicator,
        seed,
        helpers=helpers,
        percentile=not rescale,
        is_rows=not rescale,
    )
    alike = layout.varying.all() and not layout.fractions.any() and np.ptp(layout.sizes) == 0
    return replace(plan, draws_rows=bool(rescale and alike))

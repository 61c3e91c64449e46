"""The bootstrap of units: Efron's, Rao and Wu's, and balanced."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from resample_accessor.errors import ResampleError, check_count
from resample_accessor.kernels import generator
from resample_accessor.kernels.arrays import Array, offsets, slices
from resample_accessor.kernels.batches import Affine, Batch, Dense
from resample_accessor.kernels.payback import repays
from resample_accessor.plans.base import Plan, Replicator, Rows, refuse_too_many
from resample_accessor.plans.composite import Product
from resample_accessor.plans.counted import Counted, multinomial_law
from resample_accessor.plans.jackknife import for_acceleration
from resample_accessor.plans.layout import Layout

# Few enough that they are counted while in cache.
_DRAWS_AT_ONCE = 2**16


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
    flat = (drawn if len(drawn) == 1 else drawn + n_units * np.arange(len(drawn))[:, None]).ravel()
    return np.bincount(flat, minlength=len(drawn) * n_units).reshape(len(drawn), n_units)


def _rescaling(layout: Layout, rescale: bool) -> tuple[Array, Array] | None:
    """The scale and the offset that turn each unit's count into Rao and Wu's factor."""
    if not rescale and not layout.fractions.any():
        return None
    reach = np.sqrt(1 - layout.fractions) * layout.varying
    scale = reach * layout.sampled / np.maximum(layout.sampled - rescale, 1)
    return scale[layout.stratum], (1 - reach)[layout.stratum]


class Multinomial(Draws):
    """n_h draws in each stratum, or n_h - 1 draws weighted up."""

    def __init__(self, layout: Layout, size: int, seed: int, rescale: bool = False) -> None:
        super().__init__(layout, size)
        self.seed, self.draws = seed, layout.sizes - rescale
        self.affine = _rescaling(layout, rescale)

    @property
    def compiled(self) -> bool:
        """Whether a compiled loop draws and counts."""
        return repays(self.size * self.n_units)

    @property
    def footprint(self) -> int:
        return (1 if self.compiled else 16) * self.n_units

    @cached_property
    def _choices(self) -> tuple[Array, Array]:
        """For each draw, how many units it chooses among, and the first of them."""
        return np.repeat(self.layout.sizes, self.draws), np.repeat(
            self.layout.starts[:-1], self.draws
        )

    def drawn(self, positions: Array) -> Array:
        keys = generator.streams(self.seed, positions)
        drawn = generator.bounded(keys, self._choices[0])
        if len(self.draws) > 1:
            drawn += self._choices[1]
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
        floats = np.empty((len(positions), self.n_units))
        for part in slices(len(positions), _DRAWS_AT_ONCE // self.n_units):
            floats[part] = _count_units(self.drawn(positions[part]), self.n_units)
        return floats


class Balanced(Multinomial):
    """All the replicates' draws together are one shuffle of equal numbers of every unit."""

    @property
    def compiled(self) -> bool:
        return False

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
        self.unit, self.n_units = replicator.unit, replicator.n_units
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
    rescale, size = (
        layout.is_complex if rescale is None else bool(rescale),
        check_resamples(n_resamples),
    )
    if balanced:
        layout.refuse_special("balanced=True")
    if not rescale:
        _check_unrescaled(layout)
    replicator = (
        Balanced(layout, size, seed, rescale) if balanced else _draws(layout, size, seed, rescale)
    )
    helpers: dict[str, Replicator] = {}
    if bca:
        helpers["jackknife"] = for_acceleration(layout, seed)
    if better_bias:
        helpers["mean"] = MeanResample(replicator)
    plan = bootstrap_plan(
        "bootstrap",
        {"rescale": rescale, "balanced": bool(balanced)},
        replicator,
        seed,
        helpers=helpers,
        percentile=not rescale,
        bias="crossed" not in layout.features,  # Each key's draws hold the rows' own bias.
        is_rows=not rescale and not layout.stages,
    )
    alike = layout.varying.all() and not layout.fractions.any() and np.ptp(layout.sizes) == 0
    return replace(plan, draws_rows=bool(rescale and alike and isinstance(replicator, Draws)))


def _check_unrescaled(layout: Layout) -> None:
    if layout.fractions[layout.varying].any() or "stages" in layout.features:
        layout.refuse("bootstrap(rescale=False)", "fpc", instead="Leave rescale out")
    for each in [stage.layout for stage in layout.stages] or [layout]:
        each.warn_of_small_strata()


def _draws(layout: Layout, size: int, seed: int, rescale: bool) -> Replicator:
    if layout.copies is not None:
        law = partial(multinomial_law, layout, np.maximum(layout.sampled - rescale, 0))
        return Counted(layout, size, seed, law, _rescaling(layout, rescale))
    if not layout.stages:
        return Multinomial(layout, size, seed, rescale)
    seeds = generator.streams(
        seed, np.arange(len(layout.stages)), generator.Purpose.SHUFFLE
    ).tolist()
    parts = [
        Multinomial(stage.layout, size, own, rescale)
        for stage, own in zip(layout.stages, seeds, strict=True)
    ]
    if "crossed" in layout.features:  # Owen (2007).
        return Product(layout, parts, [np.ones(1)] * len(parts))
    return Product(layout, parts, _stage_scales(layout))


def _stage_scales(layout: Layout) -> list[Array]:
    """How much of each stage's own draws to keep (Rao, Wu, Yue and Beaumont).

    A stage should add its variance times the earlier sampling fractions, but its draws are also
    multiplied by the earlier factors, and so its variance by their mean square.
    """
    scales, mean_square = [], np.ones(layout.n_rows)
    for _, own, reach in layout.stages:
        stratum = own.stratum_of_rows()
        earlier = np.bincount(stratum, mean_square) / np.bincount(stratum)
        squared = reach * own.inflation / layout.inflation / earlier
        scales.append(np.sqrt(squared)[own.stratum])
        mean_square = mean_square * (1 + squared * (1 - own.fractions) * own.varying)[stratum]
    return scales

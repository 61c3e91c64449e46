"""A sampling design as numbers: which rows form which units in which strata."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from resample_accessor.diagnostics.plans import small_strata
from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array, offsets, ranges, sort_by_code

_UNIT_PLANS = ("bootstrap", "jackknife", "infinitesimal_jackknife")
_RANDOM_WEIGHTS = ("bayesian_bootstrap", "poisson_bootstrap")
# Features that a plan must know of to honour: what to call each, and the plans that do.
_SPECIAL = {
    "stages": ("later stages", _UNIT_PLANS),
    "crossed": ("crossed clusters", _UNIT_PLANS),
    "frequency": ("frequency=", (*_UNIT_PLANS, *_RANDOM_WEIGHTS)),
    "counts in clusters": (
        "frequency=",
        (
            *_UNIT_PLANS,
            *_RANDOM_WEIGHTS,
            "brr",
            "half_samples",
            "subsamples",
            "block_bootstrap",
            "moving_block_jackknife",
            "wild_test",
        ),
    ),
    "adjust": ("lonely='adjust'", _UNIT_PLANS[1:]),
}


class Stage(NamedTuple):
    """One way in which the rows fall into units: a stage of sampling, or one of crossed keys."""

    name: str
    layout: Layout  # a later stage's strata are the units of the stage before
    reach: Array  # for each of its strata, the product of the earlier sampling fractions


@dataclass(frozen=True)
class Layout:
    """Units are numbered stratum by stratum."""

    n_rows: int
    unit: Array | None  # of each row; None when row i is unit i
    sizes: Array  # n_h: the units in each stratum
    fractions: Array  # f_h: 0 without a finite population correction
    weights: Array | None
    inflation: float  # on the variance, to stand in for strata of one unit
    features: frozenset[str]  # any of strata, cluster, weights, fpc and those of _SPECIAL
    stratum_labels: Array
    unit_labels: Callable[[], Array]  # made only for plans that show them
    frequency: Array | None = None  # the identical observations that each row stands for
    stages: tuple[Stage, ...] = ()  # all of them, this one first, if there are several

    @cached_property
    def starts(self) -> Array:
        """The first unit of each stratum, and the number of units."""
        return offsets(self.sizes)

    @property
    def n_units(self) -> int:
        """The number of units."""
        return int(self.starts[-1])

    @cached_property
    def stratum(self) -> Array:
        """The stratum of each unit."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def copies(self) -> Array | None:
        """How many identical units each one stands for, where rows are counted units."""
        if self.frequency is None or "frequency" not in self.features:
            return None
        return self.frequency.take(self.rows_of(np.arange(self.n_units)))

    @cached_property
    def sampled(self) -> Array:
        """The units in each stratum, with all their copies."""
        return self.sizes if self.copies is None else np.add.reduceat(self.copies, self.starts[:-1])

    @cached_property
    def row_weights(self) -> Array | None:
        """What each row weighs, with all its copies."""
        if self.frequency is None:
            return self.weights
        return self.frequency * (1.0 if self.weights is None else self.weights)

    @cached_property
    def lonely(self) -> Array:
        """Which strata have one unit out of a larger population."""
        return np.asarray((self.sampled == 1) & (self.fractions < 1))

    @cached_property
    def varying(self) -> Array:
        """Which strata add variance. Every plan leaves the others as they are."""
        varying: Array = (self.sampled > 1) & (self.fractions < 1)
        return varying

    @property
    def df(self) -> int:
        """Units minus strata. A stratum sampled in full counts those of its next stage."""
        each = [
            int(np.maximum(layout.weighted_sizes[strata] - 1, 0).sum())
            for layout, strata in self.free_strata()
        ]
        return min(each) if "crossed" in self.features else sum(each)

    def free_strata(self) -> list[tuple[Layout, Array]]:
        """Each stage, with those of its strata that give degrees of freedom."""
        if not self.stages:
            return [(self, self.varying)]
        # Weights may have been changed since the stages were read.
        layouts = [replace(stage.layout, weights=self.weights) for stage in self.stages]
        return [
            (each, each.varying & (stage.reach == 1))
            for each, stage in zip(layouts, self.stages, strict=True)
        ]

    @cached_property
    def weighted_sizes(self) -> Array:
        """The units in each stratum that have any weight."""
        weights = self.row_weights
        if weights is None or weights.all():
            return self.sampled
        weights = weights if self.unit is None else np.bincount(self.unit, weights, self.n_units)
        counts = (weights > 0) * (1 if self.copies is None else self.copies)
        return np.add.reduceat(counts.astype(np.int64), self.starts[:-1])

    @property
    def is_complex(self) -> bool:
        """Whether this is a survey design, for which variances are made unbiased."""
        return bool(self.features & {"cluster", "weights", "fpc"})

    @cached_property
    def _members(self) -> tuple[Array, Array]:
        assert self.unit is not None
        counts = np.bincount(self.unit, minlength=self.n_units)
        return sort_by_code(self.unit, self.n_units), offsets(counts)

    def rows_per_unit(self) -> Array:
        """How many rows each unit has."""
        return np.ones(self.n_units, np.intp) if self.unit is None else np.diff(self._members[1])

    def observations(self) -> Array | None:
        """How many observations that have weight each row stands for; None if that is 1 for all."""
        if self.weights is None or self.weights.all():
            return self.frequency
        return (self.weights > 0) * (1 if self.frequency is None else self.frequency)

    def rows_of(self, units: Array) -> Array:
        """The rows of these units, one unit after another."""
        if self.unit is None:
            return units
        order, bounds = self._members
        if self.n_units == self.n_rows:
            return order.take(units)
        return order.take(ranges(bounds[units], bounds[units + 1] - bounds[units]))

    def stratum_of_rows(self) -> Array:
        """The stratum of each row."""
        return self.stratum if self.unit is None else self.stratum[self.unit]

    def name_strata(self, which: Array) -> str:
        """Some strata, for a message."""
        return (
            f"strata {listing(self.stratum_labels[which])}"
            if "strata" in self.features
            else "the sample"
        )

    def warn_of_small_strata(self) -> None:
        """For a plan that gives (n_h - 1) / n_h of the variance: say if the SE is over 5% low."""
        if self.features & {"strata", "cluster"}:
            small_strata(np.maximum(self.sampled, 1), self.varying, self.name_strata)

    def refuse(self, plan: str, *features: str, instead: str) -> None:
        """Raise if the design has a feature that the plan cannot honour."""
        for feature in features:
            if feature in self.features:
                raise ResampleError(f"{plan} cannot honour the design's {feature}. {instead}.")

    def check_plan(self, plan: str) -> None:
        """Raise if the design has a special feature that this plan does not know."""
        for feature, (called, plans) in _SPECIAL.items():
            if feature in self.features and plan not in plans:
                other = ", or lonely='collapse'" if feature == "adjust" else ""
                raise ResampleError(
                    f"{plan} cannot honour the design's {called}. Use {plans[0]}() or "
                    f"{plans[1]}(){other}."
                )

    def refuse_special(self, option: str) -> None:
        """Raise for an option that needs one plain set of units."""
        for feature in ("stages", "crossed", "frequency", "adjust"):
            if feature in self.features:
                raise ResampleError(
                    f"{option} cannot honour the design's {_SPECIAL[feature][0]}. Leave it out."
                )

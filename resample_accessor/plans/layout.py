"""A sampling design as numbers: which rows form which units in which strata."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resample_accessor.diagnostics.plans import small_strata
from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array, offsets, ranges, sort_by_code


@dataclass(frozen=True)
class Layout:
    """Units are numbered stratum by stratum."""

    n_rows: int
    unit: Array | None  # of each row; None when row i is unit i
    sizes: Array  # n_h: the units in each stratum
    fractions: Array  # f_h: 0 without a finite population correction
    weights: Array | None
    inflation: float  # on the variance, to stand in for strata of one unit
    features: frozenset[str]  # which of strata, cluster, weights and fpc were given
    stratum_labels: Array
    unit_labels: Callable[[], Array]  # made only for plans that show them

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
    def varying(self) -> Array:
        """Which strata add variance. Every plan leaves the others as they are."""
        varying: Array = (self.sizes > 1) & (self.fractions < 1)
        return varying

    @property
    def df(self) -> int:
        """Units minus strata. A stratum sampled in full tells nothing of the variance."""
        return int(np.maximum(self.weighted_sizes[self.varying] - 1, 0).sum())

    @cached_property
    def weighted_sizes(self) -> Array:
        """The units in each stratum that have any weight."""
        if self.weights is None or self.weights.all():
            return self.sizes
        weights = (
            self.weights
            if self.unit is None
            else np.bincount(self.unit, self.weights, self.n_units)
        )
        return np.bincount(self.stratum[weights > 0], minlength=len(self.sizes))

    @property
    def is_complex(self) -> bool:
        """Whether this is a survey design, for which variances are made unbiased."""
        return bool(self.features - {"strata"})

    @cached_property
    def _members(self) -> tuple[Array, Array]:
        assert self.unit is not None
        counts = np.bincount(self.unit, minlength=self.n_units)
        return sort_by_code(self.unit, self.n_units), offsets(counts)

    def rows_per_unit(self) -> Array:
        """How many rows each unit has."""
        return np.ones(self.n_units, np.intp) if self.unit is None else np.diff(self._members[1])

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
            small_strata(self.sizes, self.varying, self.name_strata)

    def refuse(self, plan: str, *features: str, instead: str) -> None:
        """Raise if the design has a feature that the plan cannot honour."""
        for feature in features:
            if feature in self.features:
                raise ResampleError(f"{plan} cannot honour the design's {feature}. {instead}.")

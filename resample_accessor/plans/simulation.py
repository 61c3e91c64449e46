"""Bootstraps that make new data: smoothed, parametric and residual."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from resample_accessor.diagnostics.plans import (
    model_fills_gaps,
    noise_of_ragged_cells,
    residuals_off_center,
)
from resample_accessor.errors import ResampleError, check_choice, check_range
from resample_accessor.kernels import generator
from resample_accessor.kernels.arrays import Array, offsets
from resample_accessor.kernels.batches import Batch
from resample_accessor.plans.base import Plan, Replicator
from resample_accessor.plans.bootstrap import (
    Multinomial,
    bootstrap_plan,
    check_resamples,
)
from resample_accessor.plans.layout import Layout
from resample_accessor.plans.noise import Noise

# By name, each (rows, cells). The columns of one mapping have the same cells.
Columns = Mapping[Hashable, Array]
# From a stratum's rows and a Generator, new values for those rows.
Sampler = Callable[[Array, np.random.Generator], Columns]


class NewData(NamedTuple):
    """A batch of data sets: rows of the old one, with some columns replaced."""

    rows: Array  # (batch, rows)
    columns: Columns  # each (batch, rows, cells)

    def stacked(self) -> tuple[Array, Columns]:
        """The rows and columns of the data sets, end to end."""
        tables = {name: table.reshape(self.rows.size, -1) for name, table in self.columns.items()}
        return self.rows.ravel(), tables


class Moves(NamedTuple):
    """Data sets in short: one column as it was observed, plus a direction times units' factors."""

    observed: Array  # (rows, cells)
    direction: Array  # (rows, cells)
    factors: Callable[[Array], Array]  # from positions to (batch, units)
    span: tuple[float, float]  # two factors that, with 0, are as far apart as any


class Simulation(Replicator):
    """A replicator whose replicates are data sets, not weights."""

    detached = False  # the new values keep no tie to the columns that are left alone
    draws_rows = False  # those other columns are resampled, not fixed
    threadsafe = True  # no code of the user's is called

    def __init__(self, layout: Layout, size: int, seed: int, columns: Sequence[Hashable]) -> None:
        super().__init__(layout, check_resamples(size))
        self.seed, self.columns = seed, list(columns)

    @abstractmethod
    def data(self, positions: Array) -> NewData:
        """The data sets at these positions."""

    def moves(self) -> Moves | None:
        """The data sets in short, if they have that form."""
        return None

    def batch(self, positions: Array) -> Batch:
        raise ResampleError(
            "This plan makes new data, so it has no replicate weights. Use bootstrap() or "
            "jackknife()."
        )

    def same_rows(self, count: int) -> Array:
        """The rows in their own order, for `count` replicates."""
        return np.broadcast_to(np.arange(self.layout.n_rows), (count, self.layout.n_rows))


def _rows_by_stratum(layout: Layout) -> list[Array]:
    rows = layout.rows_of(np.arange(layout.n_units))
    strata = np.split(rows, layout.starts[1:-1])
    return [each for each, varying in zip(strata, layout.varying, strict=True) if varying]


class _Smoothed(Simulation):
    """mean + keep * (a drawn row - mean) + spread * noise. The normal model keeps nothing."""

    def __init__(
        self,
        layout: Layout,
        size: int,
        seed: int,
        data: Sequence[Columns],
        kernel: str,
        mix: tuple[float, float],
    ) -> None:
        super().__init__(layout, size, seed, [name for columns in data for name in columns])
        self.names, self.kernel, (self.keep, self.spread) = [list(c) for c in data], kernel, mix
        self.detached, self.draws_rows = self.keep == 0, self.keep > 0
        self.tables = [np.stack([c.T for c in columns.values()], axis=-1) for columns in data]
        self.strata = _rows_by_stratum(layout)
        self.noise = [Noise([table[:, rows] for table in self.tables]) for rows in self.strata]
        if any(noise.ragged for noise in self.noise):
            noise_of_ragged_cells()
        self.draws = Multinomial(layout, size, seed)

    def data(self, positions: Array) -> NewData:
        rows = self.same_rows(len(positions))
        if not self.detached:
            drawn = self.layout.rows_of(self.draws.drawn(positions))
            rows = drawn if self.unit is None else drawn[:, self.unit]
        keys = generator.streams(self.seed, positions, generator.Purpose.NOISE)
        tables = [table.take(rows, axis=1) for table in self.tables]
        for members, noise in zip(self.strata, self.noise, strict=True):
            keys = generator.mix(keys)
            draws = noise.draw(keys, len(members), self.kernel, self.size)
            at = members if len(members) < self.layout.n_rows else slice(None)
            for table, mean, extra in zip(tables, noise.means, draws, strict=True):
                values = table[:, :, at]
                if self.keep != 1:
                    values = self.keep * (values - mean[:, None]) + mean[:, None]
                extra *= self.spread
                values += extra.reshape(values.shape)
                table[:, :, at] = values
        columns = {
            name: np.moveaxis(table[..., j], 0, -1)
            for names, table in zip(self.names, tables, strict=True)
            for j, name in enumerate(names)
        }
        return NewData(rows, columns)


class _Sampled(Simulation):
    """Data from a sampler, called for each replicate and stratum with a Generator of their own."""

    threadsafe = False

    def __init__(
        self, layout: Layout, size: int, seed: int, data: Columns, sampler: Sampler, detached: bool
    ) -> None:
        super().__init__(layout, size, seed, list(data))
        self.original, self.sampler, self.detached = data, sampler, detached
        self.strata = _rows_by_stratum(layout)

    def data(self, positions: Array) -> NewData:
        columns = {
            name: np.tile(old, (len(positions), 1, 1)) for name, old in self.original.items()
        }
        for r, key in enumerate(generator.streams(self.seed, positions)):
            rng = np.random.default_rng(int(key))
            for rows in self.strata:
                for name, values in self.sampler(rows, rng).items():
                    columns[name][r, rows] = values
        return NewData(self.same_rows(len(positions)), columns)


class _Residuals(Simulation):
    def __init__(
        self,
        layout: Layout,
        size: int,
        seed: int,
        response: Columns,
        fitted: Array,
        wild: str | None,
    ) -> None:
        super().__init__(layout, size, seed, list(response))
        (observed,) = response.values()
        self.observed, self.fitted, self.wild = observed, fitted, wild
        self.residuals = observed - fitted
        missing = np.isnan(self.residuals)
        if (missing & ~np.isnan(observed)).any():
            raise ResampleError(
                "fitted is missing where the response is not. Drop those rows first."
            )
        gaps = missing.all(axis=1)
        if not wild and (missing[~gaps].any(axis=0) & ~missing.all(axis=0)).any():
            raise ResampleError(
                "Residuals cannot be exchanged when cells miss different rows. Use "
                "wild='rademacher'."
            )
        stratum = layout.stratum_of_rows()
        self.rows = np.flatnonzero(~gaps)[np.argsort(stratum[~gaps], kind="stable")]
        counts = np.bincount(stratum[self.rows])
        self.choices, self.first = (
            np.repeat(counts, counts),
            np.repeat(offsets(counts)[:-1], counts),
        )

    def data(self, positions: Array) -> NewData:
        if self.wild:
            units = self.units_of(np.arange(self.layout.n_rows))
            residuals = self._multipliers(positions)[:, units, None] * self.residuals
        else:
            residuals = self._exchanged(positions)
        return NewData(self.same_rows(len(positions)), {self.columns[0]: self.fitted + residuals})

    def moves(self) -> Moves | None:
        if self.wild:
            low, high, _ = _WILD[self.wild]
            span = (low - 1, high - 1 or -1.0)
            return Moves(self.observed, self.residuals, lambda at: self._multipliers(at) - 1, span)
        widest = np.ptp(self.residuals[self.rows]) if len(self.rows) else 0.0
        if self.residuals.shape[1] > 1 or not widest > 0:
            return None

        def by_unit(positions: Array) -> Array:
            changes: Array = np.nan_to_num(self._exchanged(positions) - self.residuals)[..., 0]
            return changes.take(self.layout.rows_of(np.arange(self.n_units)), axis=1)

        return Moves(self.observed, np.ones((1, 1)), by_unit, (-widest, widest))

    def _multipliers(self, positions: Array) -> Array:
        assert self.wild
        low, high, chance = _WILD[self.wild]
        draws = generator.uniforms(generator.streams(self.seed, positions), self.n_units)
        signs = np.where(draws < chance, low, high)
        signs[:, ~self.layout.varying[self.layout.stratum]] = 1
        return signs

    def _exchanged(self, positions: Array) -> Array:
        keys, donors = (
            generator.streams(self.seed, positions),
            self.same_rows(len(positions)).copy(),
        )
        donors[:, self.rows] = self.rows[self.first + generator.bounded(keys, self.choices)]
        residuals: Array = self.residuals[donors]
        return residuals


# Two-point multipliers with mean 0 and variance 1: the values, and the chance of the first.
_WILD = {
    "rademacher": (-1.0, 1.0, 0.5),
    "mammen": ((1 - 5**0.5) / 2, (1 + 5**0.5) / 2, (5 + 5**0.5) / 10),
}


def _check_design(layout: Layout, name: str, *more: str) -> None:
    layout.refuse(name, "weights", "fpc", *more, instead="Use bootstrap() or jackknife()")
    layout.warn_of_small_strata()


def _describe(replicator: Simulation, **options: Any) -> dict[str, Any]:
    return {**options, "columns": [str(name) for name in replicator.columns]}


def smoothed_bootstrap(
    layout: Layout,
    n_resamples: int,
    seed: int,
    data: Sequence[Columns],
    *,
    kernel: str,
    bandwidth: float,
    shrink: bool,
) -> Plan:
    """Drawn rows plus noise."""
    _check_design(layout, "smoothed_bootstrap", "cluster")
    check_choice("kernel", kernel, ("normal", "uniform"))
    bandwidth = check_range("bandwidth", bandwidth, 0, math.inf, "[)")
    keep = 1 / math.hypot(1, bandwidth) if shrink else 1.0
    replicator = _Smoothed(layout, n_resamples, seed, data, kernel, (keep, keep * bandwidth))
    options = _describe(replicator, kernel=kernel, bandwidth=bandwidth, shrink=bool(shrink))
    return bootstrap_plan(
        "smoothed_bootstrap", options, replicator, seed, percentile=False, bias=bool(shrink)
    )


def normal_bootstrap(layout: Layout, n_resamples: int, seed: int, data: Sequence[Columns]) -> Plan:
    """Draws from the multivariate normal fitted to each stratum."""
    _check_design(layout, "parametric_bootstrap", "cluster")
    replicator = _Smoothed(layout, n_resamples, seed, data, "normal", (0.0, 1.0))
    return bootstrap_plan(
        "parametric_bootstrap", _describe(replicator, model="normal"), replicator, seed
    )


def sampled_bootstrap(
    layout: Layout, n_resamples: int, seed: int, data: Columns, sampler: Sampler, *, detached: bool
) -> Plan:
    """Draws from a distribution or from the user's model."""
    replicator = _Sampled(layout, n_resamples, seed, data, sampler, detached)
    drawn = replicator.data(np.arange(1)).columns
    model_fills_gaps(data, drawn)
    # The first draw stands for the model, so that the cubes of different models do not combine.
    first = sum(float(np.nansum(table)) for table in drawn.values())
    options = _describe(
        replicator, model="distribution" if detached else "function", checksum=f"{first:.6g}"
    )
    return bootstrap_plan("parametric_bootstrap", options, replicator, seed)


def _is_shift(fitted: Array) -> bool:
    """Whether the fit is 0 in one sample and a constant in the other, to compare the two."""
    shift = np.abs(fitted).max(axis=0)
    zero = fitted == 0
    return bool(shift.any() and zero.any() and (zero | (np.abs(fitted) == shift)).all())


def residual_bootstrap(
    layout: Layout,
    n_resamples: int,
    seed: int,
    *,
    response: Columns,
    fitted: Array,
    wild: str | bool | None,
) -> Plan:
    """Fitted values plus residuals, resampled or multiplied at random."""
    wild = "rademacher" if wild is True else wild or None
    if wild is None:
        layout.refuse("residual_bootstrap", "cluster", instead="Pass wild='rademacher'")
    else:
        check_choice("wild", wild, _WILD)
    _check_design(layout, "residual_bootstrap")
    replicator = _Residuals(layout, n_resamples, seed, response, fitted, wild)
    if wild is None and not _is_shift(fitted[replicator.rows]):
        residuals_off_center(replicator.residuals[replicator.rows])
    options = _describe(replicator, wild=wild, checksum=f"{np.nansum(replicator.residuals**2):.6g}")
    return bootstrap_plan("residual_bootstrap", options, replicator, seed)

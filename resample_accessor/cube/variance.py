"""Variance, bias and influence from a cube's values. Replicates run down the first axis."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from resample_accessor.cube.reading import Structure
from resample_accessor.diagnostics.replicates import Notes
from resample_accessor.kernels.arrays import Array, is_all_finite, offsets


def mean_by_run(values: Array, sizes: Array) -> Array:
    """For each row, the mean of its run of rows, leaving out NaN."""
    if len(sizes) == 1 or not len(values):
        mean = values.sum(axis=0, keepdims=True) / len(values)
        if np.isnan(mean).any():
            mean = np.nansum(values, axis=0, keepdims=True) / (~np.isnan(values)).sum(axis=0)
        return np.asarray(mean)
    known, starts = ~np.isnan(values), offsets(sizes)[:-1]
    totals = np.add.reduceat(np.nan_to_num(values), starts, axis=0)
    return np.repeat(totals / np.add.reduceat(known, starts, axis=0, dtype=float), sizes, axis=0)


def rounding_variance(structure: Structure, estimate: Array) -> Array:
    """The variance below which the cube's rounding would be much of it."""
    gain = structure.along("coefficient").sum()
    # Only large coefficients magnify rounding. Elsewhere a variance this small is a constant's.
    magnified = gain * (structure.precision / np.finfo(float).eps) > 1000
    return np.asarray(5 * gain * magnified * (structure.precision * estimate) ** 2)


class Replicates:
    """One table of a cube, as departures from the estimate, with failed replicates as NaN."""

    def __init__(self, table: Array, structure: Structure, notes: Notes, skipna: bool) -> None:
        self.table, self.structure, self.recipe = table, structure, structure.recipe
        self.notes, self.skipna = notes, skipna
        self.estimate: Array = table[0]
        self.spoiled: Array = ~np.isfinite(self.estimate)
        self._rough: Array = np.zeros(self.estimate.shape, bool)
        self.complete = True  # No row that was read has failed.
        self.departures = self.departures_of("replicate")

    def column(self, values: Array) -> Array:
        """One number for each row, shaped to broadcast over the cells."""
        return values.reshape(-1, *[1] * (self.table.ndim - 1))

    def departures_of(self, role: str) -> Array:
        """The rows of a role less the estimate. Failures spoil their cell, unless skipped."""
        departures: Array = self.table[self.recipe.rows(role)] - self.estimate
        if is_all_finite(departures):
            return departures
        failed, self.complete = ~np.isfinite(departures), False
        departures[failed] = np.nan
        hit = failed.any(axis=0) & ~self.spoiled
        if self.skipna:
            if role == "replicate" and self.recipe.center == "pair":
                departures[np.repeat(failed[::2] | failed[1::2], 2, axis=0)] = np.nan
            spread = np.fmax.reduce(departures, axis=0) - np.fmin.reduce(departures, axis=0)
            too_few = (~np.isnan(departures)).sum(axis=0) < 2
            flat = hit & ~too_few & (spread <= 1e-11 * np.abs(self.estimate))
            self.notes["flat"] += int(flat.sum()) if role == "replicate" else 0
            hit &= too_few
        self.notes["failed"] += int(hit.sum())
        self.notes["replicates"] += int((failed & hit).reshape(len(failed), -1).any(axis=1).sum())
        self.spoiled |= hit
        return departures

    def finish(self, result: Array) -> Array:
        """The result, with NaN in the spoiled cells."""
        return np.where(
            self.spoiled.reshape(self.spoiled.shape + (1,) * (result.ndim - self.spoiled.ndim)),
            np.nan,
            result,
        )

    @cached_property
    def count(self) -> Array:
        """The number of replicates that did not fail."""
        if self.complete:
            return np.full(self.estimate.shape, len(self.departures))
        return np.asarray((~np.isnan(self.departures)).sum(axis=0))

    @cached_property
    def coefficients(self) -> Array:
        """Each replicate's coefficient, scaled up to make good those that failed."""
        coefficients, total = self.column(self.structure.along("coefficient")), len(self.departures)
        if (self.count == total).all():
            return coefficients
        known = ~np.isnan(self.departures)
        if self.recipe.random and self.recipe.center != "pair" and np.ptp(coefficients) == 0:
            scale = (total - 1) / (self.count - 1)
        else:
            scale = coefficients.sum() / (coefficients * known).sum(axis=0)
        rescaled: Array = coefficients * known * scale
        return rescaled

    def deviations(self, center: str | None) -> Array:
        """Each replicate less its centre."""
        center, departures = center or self.recipe.center, self.departures
        if center == "estimate":
            return departures
        if center == "pair":
            middles: Array = (departures[::2] + departures[1::2]) / 2
            return np.asarray(departures - np.repeat(middles, 2, axis=0))
        runs = self.structure.strata() if center == "stratum" else np.array([len(departures)])
        if self.recipe.family != "jackknife":
            counted = self.column(self.structure.along("coefficient") > 0)
            return departures - mean_by_run(
                departures if counted.all() else np.where(counted, departures, np.nan), runs
            )
        # Busing, Meijer and van der Leeden (1999). With equal blocks both factors are 1.
        share, blocks = self._shares()
        # The one replicate of a lonely unit is taken about the estimate, and is in no mean.
        scaled = departures * ((1 - share) * blocks / np.maximum(blocks - 1, 1))
        mean = self._mean_of_copies(
            scaled if blocks.min(initial=2) > 1 else np.where(blocks > 1, scaled, np.nan),
            runs,
            "replicate",
        )
        return np.asarray(departures - np.nan_to_num(mean) * ((blocks - 1) / (1 / share - 1)))

    def _mean_of_copies(self, values: Array, runs: Array, role: str) -> Array:
        """`mean_by_run`, in which a row counts once for each deletion that it stands for."""
        if "omitted_count" not in self.structure.coords:
            return mean_by_run(values, runs)
        copies = np.where(np.isnan(values), np.nan, self.column(self.structure.copies(role)))
        return np.asarray(mean_by_run(values * copies, runs) / mean_by_run(copies, runs))

    def _shares(self) -> tuple[Array, Array]:
        """Each deleted block's share of its stratum, and the number of blocks there."""
        strata = self.structure.strata()
        blocks = strata
        if "omitted_count" in self.structure.coords and strata.all():
            blocks = np.add.reduceat(self.structure.copies(), offsets(strata)[:-1])
        return self.column(self.structure.along("omitted_share")), self.column(
            np.repeat(blocks, strata)
        )

    def contributions(self, center: str | None) -> Array:
        """Deviations scaled so that their squares add up to the variance."""
        scaled: Array = self.deviations(center) * np.sqrt(self.coefficients)
        return scaled if (self.count == len(scaled)).all() else np.nan_to_num(scaled)

    def variance(self, center: str | None = None) -> Array:
        """The sum of coefficient times squared deviation."""
        deviations = self.deviations(center)
        deviations = deviations if self.complete else np.nan_to_num(deviations)
        variance = self.finish(
            np.einsum("r...,r...,r...->...", self.coefficients, deviations, deviations)
        )
        rough = (variance > 0) & (variance < rounding_variance(self.structure, self.estimate))
        self.notes["rounding"] += int((rough & ~self._rough).sum())
        self._rough = rough
        return variance

    def design_df(self) -> Array:
        """The plan's degrees of freedom, in each cell."""
        return np.full(self.estimate.shape, self.recipe.df)

    @property
    def _resolution(self) -> Array:
        """About the gap between the numbers that the cube could hold, near each estimate."""
        return np.asarray(self.structure.precision * np.abs(self.estimate))

    def covariance(self, center: str | None = None) -> Array:
        """For a (replicates, cells, k) table: (cells, k, k)."""
        scaled = self.contributions(center)
        matrix = scaled.transpose(1, 2, 0) @ scaled.transpose(1, 0, 2)
        return np.where(self.spoiled[:, :, None] | self.spoiled[:, None, :], np.nan, matrix)

    def bias(self, method: str | None = None) -> Array:
        """The plan's own estimate of bias, or the "better" or "second-order" one."""
        if method == "second-order":
            return self.finish(self._second_order_bias())
        if self.recipe.family == "bootstrap":
            bias = np.nansum(self.departures, axis=0) / self.count
            return self.finish(bias - self.departures_of("mean")[0] if method == "better" else bias)
        weights = self.coefficients
        if self.recipe.family == "jackknife":
            share, blocks = self._shares()
            weights = weights * share * blocks * (blocks > 1)
        bias = np.nansum(weights * self.departures, axis=0)
        # The estimate's own rounding is in every departure, and the weights add it up.
        return self.finish(
            np.where(np.abs(bias) > 2 * weights.sum(axis=0) * self._resolution, bias, 0.0)
        )

    def pair_matrix(self) -> Array:
        """The delete-two departures as symmetric (units, units, cells), NaN on the diagonal."""
        size = len(self.departures)
        matrix = np.full((size, *self.departures.shape), np.nan)
        first, second = np.triu_indices(size, 1)
        matrix[first, second] = matrix[second, first] = self.departures_of("pair")
        return matrix

    def _second_order_bias(self) -> Array:
        """Schucany, Gray and Owen's (1971) extrapolation, in each stratum and each pair of them."""
        strata = self.structure.strata()
        starts, n = offsets(strata)[:-1], strata[:, None] * 1.0
        matrix, singles = self.pair_matrix(), mean_by_run(self.departures, strata)[starts]
        sums = [np.nan_to_num(matrix), (~np.isnan(matrix)) * 1.0]
        sums = [
            np.add.reduceat(np.add.reduceat(each, starts, axis=0), starts, axis=1) for each in sums
        ]
        pairs = sums[0] / sums[1]
        within = (n - 1) ** 2 * singles - (n - 2) ** 2 * np.einsum("hhc->hc", pairs) / 2
        h, k = np.triu_indices(len(strata), 1)
        across = (n[h] - 1) * (n[k] - 1) * (singles[h] + singles[k] - pairs[h, k])
        bias: Array = within.sum(axis=0) + across.sum(axis=0)
        return bias

    def acceleration(self) -> Array:
        """BCa's acceleration, from the jackknife rows, as scipy has it for several samples."""
        structure = self.structure
        departures = self.departures_of("jackknife")
        scale = 1 - structure.along("omitted_share", "jackknife")
        if "omitted_fpc" in structure.coords:
            scale = scale * np.sqrt(1 - structure.along("omitted_fpc", "jackknife"))
        influence = np.nan_to_num(
            self._mean_of_copies(departures, structure.strata("jackknife"), "jackknife")
            - departures
        )
        influence *= self.column(scale)
        squares = influence * influence * self.column(structure.copies("jackknife"))
        spread = squares.sum(axis=0) ** 1.5
        return np.where(spread > 0, (squares * influence).sum(axis=0) / (6 * spread), 0.0)

    def monte_carlo_error(self) -> Array:
        """The standard error of the standard error, by the delta method on the mean square."""
        squares = np.where(np.isnan(self.departures), np.nan, self.contributions(None) ** 2)
        if self.recipe.center == "pair":
            squares = squares[::2] + squares[1::2]
        variance = np.nansum(squares, axis=0)
        scatter = np.nansum((squares - mean_by_run(squares, np.array([len(squares)]))) ** 2, axis=0)
        return self.finish(np.where(variance > 0, np.sqrt(scatter / variance) / 2, 0.0))

"""Statistics that are a function of a few weighted sums, each declared as a record."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Literal, NamedTuple, cast

import numpy as np

from resample_accessor.kernels.arrays import Array, group_reduce, group_sum, offsets
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.changes import OneUnitChanged, Patched
from resample_accessor.kernels.totals import NARROW
from resample_accessor.statistics.base import Evaluator, Histogram, Result, Sample, Statistic

# A variance this small beside the mean square has lost six digits to cancellation.
_CANCELLED = 1e-6
# From this many groups on, a jackknife finishes only those that its deletion touches.
_MANY_GROUPS = 8
# Rows enough to show that data lie on both sides of 0, if they do so in earnest.
_GLIMPSE = 32


class Sums(NamedTuple):
    """What a finishing function is given. Arrays broadcast to (batch, groups, cells)."""

    weight: Array
    terms: Sequence[Array]
    centers: Sequence[Array]
    sizes: Array  # the sample size m

    def means(self) -> list[Array]:
        """The weighted mean of each term."""
        weight = np.where(self.weight == 0, np.nan, self.weight)
        return [term / weight for term in self.terms]


class Summing:
    """The sums of some blocks of terms under any batch, each (batch, groups, cells)."""

    def __init__(self, sample: Sample, terms: Sequence[Array]) -> None:
        # With many cells, each term is a matrix product of its own, with no copy.
        packs = [[term] for term in terms] if sample.n_cells > NARROW else [terms]
        self.totals = [sample.totals(pack) for pack in packs]
        self.bounds = [offsets(np.array([term.shape[1] for term in pack])) for pack in packs]

    def _split(self, packs: Sequence[Array]) -> list[Array]:
        each = zip(packs, self.bounds, strict=True)
        return [pack[..., start:stop] for pack, bounds in each for start, stop in pairwise(bounds)]

    def __call__(self, batch: Batch) -> list[Array]:
        return self._split([batch.sums(totals) for totals in self.totals])

    def patched(self, batch: OneUnitChanged) -> tuple[Patched, list[Array], list[Array]]:
        """Where the patches go; the bases' sums; and the patches', as of one replicate."""
        each = [batch.patched(totals) for totals in self.totals]
        return (
            each[0],
            self._split([p.bases for p in each]),
            self._split([p.patches[None] for p in each]),
        )


def _filled(short: Patched, bases: Result, patches: Result) -> Result:
    values = short.fill(bases.values, patches.values[0])
    if bases.doubtful is None or patches.doubtful is None:
        return Result(values)
    doubtful = short.fill(bases.doubtful, patches.doubtful[0])
    if bases.sizes is None or patches.sizes is None or not doubtful.any():
        return Result(values, doubtful)
    shapes = bases.doubtful.shape, patches.doubtful.shape
    sizes = short.fill(
        np.broadcast_to(bases.sizes, shapes[0]), np.broadcast_to(patches.sizes, shapes[1])[0]
    )
    return Result(values, doubtful, sizes)


@dataclass(frozen=True)
class Moment(Statistic):
    """The terms to sum, made from centred columns, and the function that finishes the sums."""

    make_terms: Callable[..., Sequence[Array]]
    finish: Callable[[Sums], Result]
    center: Literal["none", "edge", "mean"]
    needs_size: bool = False
    outputs: int = 1
    terms: int = 6
    title: str | None = None
    same_units: bool = False

    def prepare(self, sample: Sample) -> Evaluator:
        centers = sample.memo(("centers", self.center), lambda: find_centers(sample, self.center))
        summing = self.summing(sample, centers)
        full_sizes = (
            sample.full_sizes() if self.needs_size else np.full((sample.n_groups, 1), np.nan)
        )
        counted = self.needs_size and sample.counted

        def evaluate(batch: Batch) -> Result:
            if isinstance(batch, OneUnitChanged) and sample.n_groups >= _MANY_GROUPS:
                return from_patches(batch)
            weight, *terms = summing(batch)
            sizes = full_sizes
            if counted:
                counts = batch.counts()
                sizes = sample.whole(weight if counts is batch else summing(counts)[0])
            return self.finish(Sums(weight, terms, centers, sizes))

        def from_patches(batch: OneUnitChanged) -> Result:
            """Most groups lack the unit that changes, and so have one value in many replicates."""
            short, bases, patches = summing.patched(batch)
            sizes = [full_sizes, full_sizes[short.group]]
            if counted:
                # Without their rescaling, the replicates of a stratum still share a base.
                own, *counts = summing.patched(cast(OneUnitChanged, batch.counts()))
                example = np.unique(short.base, return_index=True)[1]
                sizes = [sample.whole(counts[0][0][own.base[example]]), sample.whole(counts[1][0])]
            most = self.finish(Sums(bases[0], bases[1:], centers, sizes[0]))
            some = self.finish(
                Sums(patches[0], patches[1:], [c[short.group] for c in centers], sizes[1])
            )
            return _filled(short, most, some)

        return Evaluator(evaluate, self.terms * sample.n_groups * sample.n_cells)

    def summing(self, sample: Sample, centers: Sequence[Array]) -> Summing:
        """The function from a batch to the sums of the weights and of each term."""
        key = ("terms", self.make_terms, self.center)
        return Summing(sample, sample.memo(key, lambda: self._terms(sample, centers)))

    def _terms(self, sample: Sample, centers: Sequence[Array]) -> list[Array]:
        columns = [_centered(sample, *pair) for pair in zip(sample.columns, centers, strict=True)]
        return [sample.ones(), *self.make_terms(*columns)]


def find_centers(sample: Sample, kind: str) -> list[Array]:
    """What to subtract from each column, by group and cell, so that sums keep their digits.

    "edge" is the point of the data's range that is nearest to zero: subtracting it makes no value
    larger, however far out another lies. Both kinds turn constant data into exact zeros.
    """
    if kind == "none":
        return [np.zeros((sample.n_groups, 1)) for _ in sample.columns]
    group, n_groups, present = sample.group, sample.n_groups, sample.present
    centers = []
    for column in sample.columns:
        values = column if present is None else np.where(present, column, np.nan)
        if kind == "edge" and group is None and _straddles_zero(values[:_GLIMPSE]):
            centers.append(np.zeros((1, values.shape[1])))
            continue
        low = group_reduce(np.fmin, values, group, n_groups, np.inf)
        high = group_reduce(np.fmax, values, group, n_groups, -np.inf)
        target = np.zeros(1)
        if kind == "mean":
            total = group_sum(values if present is None else np.nan_to_num(values), group, n_groups)
            target = total / np.maximum(sample.count_present(), 1)
        centers.append(center_within(target, low, high))
    return centers


def _straddles_zero(values: Array) -> bool:
    return bool((values <= 0).any(axis=0).all() and (values >= 0).any(axis=0).all())


def center_within(target: Array, low: Array, high: Array) -> Array:
    """The point from `low` to `high` nearest to the target; 0 where there are no data."""
    return np.where(low <= high, np.clip(target, low, high), 0.0)


def _centered(sample: Sample, column: Array, center: Array) -> Array:
    if center.any():
        column = column - (center if sample.group is None else center.take(sample.group, axis=0))
    return column if sample.present is None else np.where(sample.present, column, 0.0)


def _columns(*columns: Array) -> Sequence[Array]:
    return columns


def _with_square(x: Array) -> Sequence[Array]:
    return x, x * x


def _with_powers(x: Array) -> Sequence[Array]:
    square = x * x
    return x, square, square * x, square * square


def _with_products(x: Array, y: Array) -> Sequence[Array]:
    return x, x * x, y, y * y, x * y


def _central(mean: Array, square: Array) -> tuple[Array, Array]:
    """The second central moment, and where too little of it is left to trust."""
    moment = square - mean * mean
    moment[np.abs(moment) < 1e-15 * square] = 0.0
    return moment, np.abs(moment) < _CANCELLED * square


def _correction(sizes: Array, ddof: float) -> Array:
    if not ddof:
        return np.ones(1)
    return np.where(sizes > ddof, sizes / (sizes - ddof), np.nan)


def _mean(sums: Sums) -> Result:
    return Result((sums.centers[0] + sums.means()[0])[..., None])


def _total(sums: Sums) -> Result:
    return Result(sums.terms[0][..., None])


def _count(sums: Sums) -> Result:
    return Result(np.broadcast_to(sums.weight, sums.terms[0].shape)[..., None].copy())


def _ratio(sums: Sums) -> Result:
    numerator, denominator = sums.terms
    return Result((numerator / np.where(denominator == 0, np.nan, denominator))[..., None])


def _variance(sums: Sums, ddof: float, root: bool) -> Result:
    moment, doubtful = _central(*sums.means())
    values = moment * _correction(sums.sizes, ddof)
    return Result((np.sqrt(values) if root else values)[..., None], doubtful, sums.sizes)


def _covariance(sums: Sums, ddof: float) -> Result:
    x, xx, y, yy, xy = sums.means()
    values = (xy - x * y) * _correction(sums.sizes, ddof)
    return Result(values[..., None], _central(x, xx)[1] | _central(y, yy)[1], sums.sizes)


def _correlation(sums: Sums) -> Result:
    x, xx, y, yy, xy = sums.means()
    (var_x, unsure_x), (var_y, unsure_y) = _central(x, xx), _central(y, yy)
    scale = np.sqrt(var_x) * np.sqrt(var_y)
    values = np.clip((xy - x * y) / np.where(scale > 0, scale, np.nan), -1, 1)
    return Result(values[..., None], unsure_x | unsure_y)


def _shape(sums: Sums) -> tuple[Array, Array, Array]:
    """The third and fourth standardised moments, 0 for constant data; and where to doubt them."""
    mean, square, cube, fourth = sums.means()
    variance, _ = _central(mean, square)
    third = cube - 3 * mean * square + 2 * mean**3
    fourth = fourth - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4
    scale = np.where(variance == 0, np.inf, variance)
    # A fourth power loses twice the digits of a square.
    return third / scale**1.5, fourth / scale**2, np.abs(variance) < _CANCELLED**0.5 * square


def _skewness(sums: Sums) -> Result:
    third, _, doubtful = _shape(sums)
    m = np.where(sums.sizes > 2, sums.sizes, np.nan)
    return Result((third * np.sqrt(m * (m - 1)) / (m - 2))[..., None], doubtful, sums.sizes)


def _kurtosis(sums: Sums) -> Result:
    _, fourth, doubtful = _shape(sums)
    m = np.where(sums.sizes > 3, sums.sizes, np.nan)
    excess = ((m + 1) * fourth - 3 * (m - 1) * (fourth != 0)) * (m - 1) / ((m - 2) * (m - 3))
    return Result(excess[..., None], doubtful, sums.sizes)


def _simple_random_sampling(sums: Sums) -> Result:
    variance = _variance(sums, 1, root=False).values[..., 0] / sums.sizes
    return Result(np.stack(np.broadcast_arrays(variance, sums.sizes / sums.weight), axis=-1))


MEAN = Moment(_columns, _mean, "edge", terms=4, title="{}", same_units=True)
SUM = Moment(_columns, _total, "none", terms=3, title="total of {}", same_units=True)
COUNT = Moment(_columns, _count, "none", terms=3)
RATIO = Moment(_columns, _ratio, "none")
CORRELATION = Moment(_with_products, _correlation, "mean", terms=12)
SKEWNESS = Moment(
    _with_powers, _skewness, "mean", needs_size=True, terms=10, title="skewness of {}"
)
KURTOSIS = Moment(
    _with_powers, _kurtosis, "mean", needs_size=True, terms=10, title="kurtosis of {}"
)
# The variance of a mean under simple random sampling with replacement, and the sampling fraction.
SIMPLE_RANDOM_SAMPLING = Moment(_with_square, _simple_random_sampling, "mean", True, outputs=2)


def variance(ddof: float, root: bool = False) -> Moment:
    """The variance, or its root."""
    finish, title = (
        partial(_variance, ddof=ddof, root=root),
        "standard deviation of {}" if root else "variance of {}",
    )
    return Moment(_with_square, finish, "mean", needs_size=ddof > 0, title=title, same_units=root)


def covariance(ddof: float) -> Moment:
    """The covariance of two columns."""
    return Moment(_with_products, partial(_covariance, ddof=ddof), "mean", True, terms=12)


class Proportion(Statistic):
    """The weighted share of each level, given a column of level numbers."""

    terms = 8

    def __init__(self, n_levels: int) -> None:
        self.outputs = n_levels

    def prepare(self, sample: Sample) -> Evaluator:
        histogram = self.histogram(sample)
        footprint = 2 * sample.n_groups * sample.n_cells * self.outputs
        return Evaluator(lambda batch: self.finish(histogram(batch)), footprint)

    def histogram(self, sample: Sample) -> Histogram:
        """The function from a batch to the weight at each level."""
        levels = np.nan_to_num(sample.columns[0], nan=-1).astype(np.intp)
        return Histogram(sample, levels, self.outputs)

    @staticmethod
    def finish(weights: Array) -> Result:
        """Shares from the weights at each level."""
        total = weights.sum(axis=-1, keepdims=True)
        return Result(weights / np.where(total == 0, np.nan, total))


class LevelCounts(Proportion):
    """The weight at each level."""

    @staticmethod
    def finish(weights: Array) -> Result:
        return Result(weights)

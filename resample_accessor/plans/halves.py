"""Half-samples: balanced (BRR, Fay), all of them, or random."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from resample_accessor.diagnostics.plans import halves_of_few_strata
from resample_accessor.errors import ResampleError, check_range
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch, Dense
from resample_accessor.kernels.generator import Purpose, ranks_within, streams
from resample_accessor.kernels.hadamard import hadamard, hadamard_order
from resample_accessor.options import current
from resample_accessor.plans.base import Plan, Replicator, refuse_too_many
from resample_accessor.plans.bootstrap import check_resamples
from resample_accessor.plans.layout import Layout


class _Halves(Replicator):
    """Each stratum is cut in two, and a replicate weights up one part or the other.

    The parts have a <= b units. Moving weight by ``t * b`` on the first and ``-t * a`` on the
    second keeps the stratum's size, and ``t = +-1 / sqrt(a * b)`` makes a total's variance
    unbiased. When a < b the negative step would make weights negative, so it stops at zero and the
    positive step is longer by as much: the variance about the replicates' mean depends only on the
    distance between the two.
    """

    def __init__(self, layout: Layout, size: int, seed: int, fay: float, complement: bool) -> None:
        super().__init__(layout, size)
        self.seed, self.complement = seed, complement
        self.a = layout.sizes // 2
        self.b = layout.sizes - self.a
        reach = (1 - fay) * np.sqrt(1 - layout.fractions) * layout.varying
        self.step = reach / np.sqrt(np.maximum(self.a * self.b, 1))
        self.down = np.minimum(self.step, 1 / self.b)
        self.up = 2 * self.step - self.down

    @abstractmethod
    def halves(self, numbers: Array) -> tuple[Array, Array]:
        """For these half-samples: which units are in the first part, and which strata favour it."""

    def batch(self, positions: Array) -> Batch:
        first, favoured = self.halves(positions // 2 if self.complement else positions)
        if self.complement:
            favoured = favoured ^ (positions % 2 == 1)[:, None]
        step, stratum = np.where(favoured, self.up, -self.down), self.layout.stratum
        factors = np.where(first, (1 + step * self.b)[:, stratum], (1 - step * self.a)[:, stratum])
        factors[factors < 1e-12] = 0
        return Dense(factors, self.size, rescaled=True)

    def random_parts(self, keys: Array) -> Array:
        """For each stream, a random choice of the units in the first part."""
        ranks = ranks_within(keys, self.layout.stratum, self.layout.starts)
        first: Array = ranks < self.a[self.layout.stratum]
        return first


class _RandomHalves(_Halves):
    def __init__(self, layout: Layout, size: int, seed: int, complement: bool) -> None:
        super().__init__(layout, size, seed, 0.0, complement)
        if not complement:
            self.up = self.step

    def halves(self, numbers: Array) -> tuple[Array, Array]:
        first = self.random_parts(streams(self.seed, numbers))
        return first, np.ones((len(numbers), len(self.a)), bool)


class _FixedHalves(_Halves):
    """One cut for all replicates. `signs` is a Hadamard matrix, or None to count in binary."""

    def __init__(
        self,
        layout: Layout,
        size: int,
        seed: int,
        fay: float,
        complement: bool,
        signs: Array | None,
    ) -> None:
        super().__init__(layout, size, seed, fay, complement)
        self.signs, stratum = signs, layout.stratum
        shuffled = self.random_parts(streams(seed, np.arange(1), Purpose.SHUFFLE))[0]
        leading = np.arange(self.n_units) == layout.starts[stratum]
        self.first = np.where(layout.sizes[stratum] > 2, shuffled, leading)

    def companions(self, units: Array) -> Array:
        return np.asarray(2 * self.layout.stratum[units] + self.first[units])

    def halves(self, numbers: Array) -> tuple[Array, Array]:
        varying = self.layout.varying
        columns = np.arange(np.count_nonzero(varying))
        favoured = np.zeros((len(numbers), len(varying)), bool)
        if self.signs is None:
            favoured[:, varying] = (numbers[:, None] >> columns) & 1 == 0
        else:
            favoured[:, varying] = self.signs[numbers][:, columns + 1] > 0
        return self.first, favoured


def _plan(name: str, options: dict[str, Any], replicator: _Halves, fay: float = 0.0) -> Plan:
    layout, random = replicator.layout, isinstance(replicator, _RandomHalves)
    varying = layout.varying
    divisor = replicator.size - (random and not replicator.complement)
    shuffled = random or bool((layout.sizes[varying] > 2).any())
    even = not (layout.sizes[varying] % 2).any()
    return Plan(
        name,
        options,
        replicator,
        coefficients=layout.inflation / (divisor * (1 - fay) ** 2),
        df=layout.df if random else int(np.count_nonzero(varying & (layout.weighted_sizes > 1))),
        seed=replicator.seed if shuffled else None,
        center="pair" if replicator.complement else "mean",
        spread=fay == 0 and layout.inflation == 1,
        random=random,
        is_rows=fay == 0 and even and bool(varying.all()),
    )


def _require_strata(layout: Layout, name: str) -> int:
    if "strata" not in layout.features:
        raise ResampleError(
            f"{name} halves each stratum, and the design has no strata. Give strata=, or use "
            "random halves: half_samples(n_resamples)."
        )
    strata = int(np.count_nonzero(layout.varying))
    halves_of_few_strata(name, strata, layout.df)
    return strata


def brr(layout: Layout, fay: float, complement: bool, seed: int) -> Plan:
    """Balanced repeated replication."""
    fay = check_range("fay", fay, 0, 1, "[)")
    order = hadamard_order(_require_strata(layout, "brr") + 1)
    current().refuse_over(
        3.0 * order**2, f"A Hadamard matrix of order {order:,}", "Use bootstrap()"
    )
    size = order * (2 if complement else 1)
    replicator = _FixedHalves(layout, size, seed, fay, bool(complement), hadamard(order))
    return _plan("brr", {"fay": fay, "complement": bool(complement)}, replicator, fay)


def half_samples(layout: Layout, n_resamples: int | None, complement: bool, seed: int) -> Plan:
    """All half-samples, or a number of random ones."""
    options = {"all": n_resamples is None, "complement": bool(complement)}
    if n_resamples is not None:
        size = check_resamples(n_resamples) * (2 if complement else 1)
        return _plan("half_samples", options, _RandomHalves(layout, size, seed, bool(complement)))
    strata = _require_strata(layout, "half_samples()")
    refuse_too_many(
        2**strata, f"all half-samples of {strata:,} strata", "Use brr() or give n_resamples"
    )
    # With complements, the first half of the binary count and their opposites are all of them.
    replicator = _FixedHalves(layout, max(2**strata, 2), seed, 0.0, bool(complement), None)
    return _plan("half_samples", options, replicator)

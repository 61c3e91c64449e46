"""The delete-a-group jackknife (Kott, 2001): a set number of replicates for any design."""

from __future__ import annotations

import numpy as np

from resample_accessor.errors import ResampleError, check_count
from resample_accessor.kernels.arrays import Array, compact, offsets
from resample_accessor.kernels.batches import Batch, Dense
from resample_accessor.kernels.generator import Purpose, ranks_within, streams
from resample_accessor.plans.base import Plan, Replicator
from resample_accessor.plans.layout import Layout


class _Groups(Replicator):
    """Its units are the parts of the strata that fall in each group."""

    def __init__(self, layout: Layout, size: int, seed: int) -> None:
        super().__init__(layout, size)
        shuffled = ranks_within(
            streams(seed, np.arange(1), Purpose.SHUFFLE), layout.stratum, layout.starts
        )[0]
        dealt_before = offsets(layout.sizes * layout.varying)[layout.stratum]
        group = (dealt_before + shuffled) % size * layout.varying[layout.stratum]
        parts, self.part = compact(layout.stratum * size + group, len(layout.sizes) * size)
        self.unit, self.n_units = (
            self.part if layout.unit is None else self.part[layout.unit],
            len(parts),
        )
        self.stratum, self.group = np.divmod(parts, size)
        self.own, self.rest = _factors(layout, self.stratum, np.bincount(self.part), size)

    def batch(self, positions: Array) -> Batch:
        replicate, part = np.nonzero(self.group == positions[:, None])
        by_stratum = np.ones((len(positions), len(self.layout.sizes)))
        by_stratum[replicate, self.stratum[part]] = self.rest[part]
        factors = by_stratum.take(self.stratum, axis=1)
        factors[replicate, part] = self.own[part]
        return Dense(factors, self.size, rescaled=True)

    def companions(self, units: Array) -> Array:
        return np.asarray(self.part[units])

    def coords(self) -> dict[str, Array]:
        return {
            "omitted": np.arange(1, self.size + 1),
            "omitted_share": np.full(self.size, 1 / self.size),
        }


def _factors(layout: Layout, stratum: Array, deleted: Array, groups: int) -> tuple[Array, Array]:
    """When a part's group is deleted: its own factor, and that of the rest of its stratum."""
    n = np.maximum(layout.sizes[stratum], 2)
    # Kott's extended factors. A stratum with fewer units than groups would count nearly double.
    z = np.sqrt(groups / ((groups - 1) * n * (n - 1)))
    own = np.where(n < groups, 1 - (n - 1) * z, 0.0)
    rest = np.where(n < groups, 1 + z, n / np.maximum(n - deleted, 1))
    reach = (np.sqrt(1 - layout.fractions) * layout.varying)[stratum]
    return 1 + reach * (own - 1), 1 + reach * (rest - 1)


def group_jackknife(layout: Layout, groups: int, seed: int) -> Plan:
    """Delete each of so many random groups of units."""
    layout.refuse_special("groups=")
    groups, units = check_count("groups", groups, 2), int(layout.sizes[layout.varying].sum())
    if groups > units:
        raise ResampleError(
            f"groups={groups:,} is more than the {units:,} units that add variance. Leave it out."
        )
    whole_units = (layout.sizes[layout.varying] >= groups).all() and not layout.fractions[
        layout.varying
    ].any()
    return Plan(
        "jackknife",
        {"groups": groups},
        _Groups(layout, groups, seed),
        coefficients=layout.inflation * (groups - 1) / groups,
        df=min(groups - 1, layout.df),
        seed=seed,
        family="jackknife",
        bias=True,
        is_rows=bool(whole_units),
    )

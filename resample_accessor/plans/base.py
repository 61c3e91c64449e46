"""What a plan is: runs of replicates, and the rules for reducing them."""

from __future__ import annotations

import secrets
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from resample_accessor.errors import ResampleError, is_number, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch, Whole
from resample_accessor.options import current
from resample_accessor.plans.layout import Layout

Seed = int | np.random.Generator | None

# A cube's value, label, role and coefficient, for one replicate of one cell.
_BYTES_PER_REPLICATE = 56


class Rows(NamedTuple):
    """A resample as rows of the data."""

    rows: Array
    copies: Array | None = None  # for each row, how often its cluster had been drawn before


class Replicator(ABC):
    """A run of like replicates. Each can be made alone, from its position in the run."""

    local = False  # replicates differ from the full sample by about one unit

    def __init__(self, layout: Layout, size: int) -> None:
        self.layout, self.size = layout, size
        self.unit, self.n_units = layout.unit, layout.n_units
        self.weights = layout.row_weights  # of the rows; the factors multiply these

    @abstractmethod
    def batch(self, positions: Array) -> Batch:
        """The replicates at these positions."""

    @property
    def footprint(self) -> int:
        """The bytes that a batch holds for each replicate."""
        return 16 * self.n_units

    def units_of(self, rows: Array) -> Array:
        """The unit of each of these rows."""
        return rows if self.unit is None else self.unit.take(rows)

    def stretches(self) -> Sequence[Replicator]:
        """These replicates, cut where their units change: statistics are fastest on each."""
        return [self]

    def row_weights(self, positions: Array) -> Array:
        """Every row's weight in these replicates: (batch, rows)."""
        factors = self.batch(positions).at(self.units_of(np.arange(self.layout.n_rows)))
        return factors if self.weights is None else factors * self.weights

    def resamples(self, positions: Array) -> Sequence[Rows]:
        """The rows of these replicates, for a plan that is a set of rows."""
        kept = self.batch(positions).at(self.units_of(np.arange(self.layout.n_rows))) > 0
        return [Rows(np.flatnonzero(each)) for each in kept]

    def companions(self, units: Array) -> Array:
        """A number for each of the design's units, shared by those that always get one factor."""
        return units

    def weightless(self) -> Array | None:
        """The rows that have no weight in any of these replicates; None if there are none."""
        return None if self.weights is None or self.weights.all() else self.weights == 0

    def uncalibrated(self) -> Replicator:
        """The replicator as it was before any calibration."""
        return self

    def coords(self) -> dict[str, Array]:
        """What a person inspecting each replicate wants to know."""
        return {}


class FullSample(Replicator):
    """The estimate: position 0 of every cube."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, 1)
        self.unit, self.n_units = np.broadcast_to(np.intp(0), layout.n_rows), 1

    def batch(self, positions: Array) -> Batch:
        return Whole()


@dataclass(frozen=True)
class Plan:
    """Replicates, their variance coefficients, and what the reducers may do with them."""

    name: str
    options: Mapping[str, Any]
    replicates: Replicator
    coefficients: Array | float
    df: float
    seed: int | None = None
    helpers: Mapping[str, Replicator] = field(default_factory=dict)  # by role
    family: Literal["bootstrap", "jackknife", "infinitesimal", "other"] = "other"
    center: str = "mean"
    interval: str = "t"
    bias: bool = False  # the replicates estimate bias
    spread: bool = False  # their spread is the sampling spread, so their quantiles mean something
    random: bool = False  # they are a Monte Carlo sample
    is_rows: bool = False  # each is a set of rows, perhaps with repeats
    draws_rows: bool = False  # each is a set of rows, all weighted up alike
    estimate: Replicator | None = None  # where the full sample's weights are not the design's

    @property
    def origin(self) -> str:
        """The plan's name; for weights that were handed back, that of the plan that made them."""
        return str(self.options.get("origin", self.name))

    @property
    def deletes(self) -> bool:
        """Whether this is a jackknife of any kind, ours or supplied."""
        supplied = self.options.get("method") in ("jk1", "jk2", "jkn", "recs2020", "chis")
        return supplied or "jackknife" in self.origin

    @property
    def layout(self) -> Layout:
        """The design."""
        return self.replicates.layout

    @property
    def replicators(self) -> dict[str, Replicator]:
        """Every run of a cube's rows, by role."""
        estimate = self.estimate or FullSample(self.layout)
        return {"estimate": estimate, "replicate": self.replicates, **self.helpers}

    def first_row(self, role: str) -> int:
        """Where a role's rows start in a cube."""
        sizes = {name: replicator.size for name, replicator in self.replicators.items()}
        return sum(list(sizes.values())[: list(sizes).index(role)])

    @property
    def size(self) -> int:
        """The length of a cube."""
        return 1 + self.replicates.size + sum(helper.size for helper in self.helpers.values())


def resolve_seed(rng: Seed) -> int:
    """The seed to record. A Generator is advanced by one draw, as any use of it would."""
    if rng is None:
        return secrets.randbits(53)
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**53))
    if not is_number(rng) or not isinstance(rng, int | np.integer) or rng < 0:
        raise ResampleError(
            "rng must be a whole number from 0 up, a numpy.random.Generator or None; got "
            f"{show(rng)}."
        )
    return int(rng)


def refuse_too_many(count: int, what: str, remedy: str) -> None:
    """Raise, before anything is allocated, if no cube of this many replicates could be held."""
    size = float(min(count, 10**300)) * _BYTES_PER_REPLICATE
    shown = f"{count:,}" if count < 10**12 else f"{float(min(count, 10**300)):.3g}"
    current().refuse_over(size, f"A cube of {shown} replicates ({what})", remedy)
    if count >= 10**8:
        raise ResampleError(f"A cube holds under 100 million replicates, not {shown}. {remedy}.")

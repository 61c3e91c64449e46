"""Replicate weights that come with the data, and each method's variance formula."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from resample_accessor.diagnostics.supplied import (
    factors_against_method,
    odd_totals,
    on_the_same_scale,
    other_coefficients,
    other_scale,
    rows_without_replicates,
)
from resample_accessor.errors import ResampleError, check_choice, check_range, listing
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.totals import Totals, add_up
from resample_accessor.plans.base import Plan, Replicator
from resample_accessor.plans.layout import Layout

# Each survey's number of replicates and their coefficient. All centre on the estimate.
_SURVEYS = {
    "acs": (80, 4 / 80),
    "cps": (160, 4 / 160),
    "pisa": (80, 1 / 20),
    "recs2020": (60, 59 / 60),
    "chis": (80, 1.0),
}
# Below this a weight is 0, or what a SAS transport file has for it.
_NO_WEIGHT = 1e-30
# Enough rows to tell how far the replicates lie from the main weight.
_GLIMPSE = 128
_METHODS = ("sdr", "brr", "fay", "jk1", "jk2", "jkn", "bootstrap", "other", *_SURVEYS)


class Declaration(NamedTuple):
    """The user's description of the weights; None leaves a part to the method."""

    method: str
    fay: float | None
    coefficients: ArrayLike | None
    center: str | None
    df: float | None


class Carried(NamedTuple):
    """What the output of `weights()` says of itself."""

    coefficients: Array | None = None
    df: float | None = None
    center: str | None = None
    origin: str | None = None  # the plan that made them


@dataclass(frozen=True)
class _Columns(Batch):
    """Replicates that are read where they lie."""

    replicator: Supplied
    positions: Array

    def __len__(self) -> int:
        return len(self.positions)

    def sums(self, totals: Totals) -> Array:
        return totals.weigh(
            [self.replicator.columns[r] for r in self.positions], self.replicator.size
        )

    def at(self, units: Array) -> Array:
        return np.stack(
            [self.replicator.columns[r].take(units) for r in self.positions], dtype=float
        )

    def select(self, replicates: Array) -> Batch:
        return _Columns(self.replicator, self.positions[replicates])

    def negative_mass(self) -> Array | None:
        mass = -self.replicator.sums[1, self.positions]
        return mass if mass.any() else None


class Supplied(Replicator):
    """One column for each replicate: full weights, or multipliers of the main weight."""

    def __init__(
        self,
        layout: Layout,
        names: Sequence[Any],
        columns: Sequence[Array],
        multipliers: bool,
        owner: object = None,
    ) -> None:
        super().__init__(layout, len(columns))
        self.names, self.columns = names, columns
        self.owner = owner  # pandas copies before writing only while the columns' frame is alive
        self.weights = layout.weights if multipliers else None
        self.sums = np.full((2, self.size), np.nan)  # filled in by `read`

    @property
    def footprint(self) -> int:
        return 8 * self.n_units

    def batch(self, positions: Array) -> Batch:
        return _Columns(self, positions)

    def read(self, replicate: int) -> None:
        """Note a replicate's total weight (NaN if any is missing), and its negative part."""
        column = self.columns[replicate]
        total, negative = add_up(column, self.size * len(column))
        with np.errstate(invalid="ignore"):
            self.sums[:, replicate] = (
                total if self.weights is None else column @ self.weights,
                negative,
            )

    def weightless(self) -> Array | None:
        if self.weights is not None:
            return super().weightless()
        return (
            None
            if self.layout.weights is None or self.layout.weights.all()
            else self.unweighted(self.layout.weights == 0)
        )

    def unweighted(self, among: Array) -> Array:
        """Which of these rows are 0 in every column. Few are in the first two, so this is quick."""
        rows = np.flatnonzero(among)
        for column in self.columns:
            rows = rows[np.abs(column.take(rows)) < _NO_WEIGHT]
        mask = np.zeros(len(among), bool)
        mask[rows] = True
        return mask

    def coords(self) -> dict[str, Array]:
        return {"weight_column": np.array([str(name) for name in self.names])}


def _own_coefficient(method: str, count: int, fay: float | None) -> float | None:
    if method in _SURVEYS:
        expected, coefficient = _SURVEYS[method]
        if count != expected:
            raise ResampleError(
                f"method={method!r} has {expected} replicate weights, and {count} were given. "
                "Check the columns, or name a general method such as 'sdr'."
            )
        return coefficient
    if method == "fay":
        if fay is None:
            raise ResampleError("method='fay' needs fay=, the survey's Fay factor, such as 0.5.")
        return 1 / (count * (1 - check_range("fay", fay, 0, 1, "[)")) ** 2)
    known = {"sdr": 4 / count, "brr": 1 / count, "jk1": 1 - 1 / count, "jk2": 1.0}
    return {**known, "bootstrap": 1 / (count - 1)}.get(method)


def _coefficients(declared: Declaration, count: int) -> Array:
    method = declared.method
    if declared.fay is not None and (method != "fay" or declared.coefficients is not None):
        raise ResampleError(
            "fay= belongs to method='fay' without coefficients. Change one of them."
        )
    overridden = declared.coefficients is not None and method == "fay"
    own = None if overridden else _own_coefficient(method, count, declared.fay)
    if declared.coefficients is None and own is None:
        raise ResampleError(
            f"method={method!r} needs coefficients=: one number, or one for each replicate, from "
            "the survey's documentation."
        )
    given = np.asarray(own if declared.coefficients is None else declared.coefficients)
    valid = given.dtype.kind in "iuf" and given.shape in ((), (count,))
    if not valid or not (np.isfinite(given) & (given >= 0)).all() or not given.any():
        raise ResampleError(
            f"coefficients must be one positive number, or {count} that are not negative, one for "
            f"each replicate; got {given.size}: {listing(given.ravel(), 4)}."
        )
    return np.broadcast_to(given, count).astype(float)


def _df(declared: Declaration, count: int, carried: float | None) -> float:
    if declared.df is not None:
        return check_range("df", declared.df, 0, np.inf, "(]")
    if carried is not None:
        return carried
    if declared.method == "jkn":
        raise ResampleError("method='jkn' needs df=: the survey's clusters minus its strata.")
    return count if declared.method == "jk2" else count - 1


def _carried_or_given(declared: Declaration, count: int, carried: Array | None) -> Array:
    method = declared.method
    if declared.coefficients is None and method in ("jkn", "other"):
        declared = declared._replace(coefficients=carried)
    coefficients = _coefficients(declared, count)
    if declared.coefficients is None and carried is not None:
        other_coefficients(method, coefficients, carried)
    return coefficients


def _options(replicator: Supplied, declared: Declaration, coefficients: Array) -> dict[str, Any]:
    """What the recipe records. A few values tell one file's weights from another's."""
    glimpses = [c[:: 1 + len(c) // 64].astype(float) for c in replicator.columns]
    return {
        "method": declared.method,
        "fay": None if declared.fay is None else float(declared.fay),
        "multipliers": replicator.weights is not None,
        "checksum": zlib.crc32(np.concatenate([coefficients, *glimpses]).tobytes()),
    }


def supplied(replicator: Supplied, declared: Declaration, carried: Carried) -> Plan:
    """The plan for supplied weights."""
    replicator.layout.refuse(
        "replicate_weights",
        "strata",
        "cluster",
        "fpc",
        instead="Supplied weights hold the whole design already: give only weights=",
    )
    method, count = declared.method, replicator.size
    check_choice("method", method, _METHODS)
    if count < 2:
        raise ResampleError(
            f"There must be 2 replicate weights or more; got {listing(replicator.names)}."
        )
    coefficients = _carried_or_given(declared, count, carried.coefficients)
    on_estimate = method in ("sdr", "jk2", *_SURVEYS) or (
        method in ("jkn", "other") and carried.center == "estimate"
    )
    center = declared.center or ("estimate" if on_estimate else "mean")
    check_choice("center", center, ("mean", "estimate"))
    options = _options(replicator, declared, coefficients)
    if carried.origin is not None:
        options["origin"] = carried.origin
    plain = method == "bootstrap" and np.allclose(
        coefficients, 1 / count, rtol=1.01 / (count - 1), atol=0
    )
    df = _df(declared, count, carried.df)
    return Plan(
        "replicate_weights",
        options,
        replicator,
        coefficients=coefficients,
        df=df,
        center=center,
        spread=bool(plain),
        random=method == "bootstrap",
    )


class Tally(NamedTuple):
    """What the checks need to know of the weights. The tallies of partitions add up."""

    rows: float
    main: float  # the total of the main weight
    orphans: float  # the rows that have a main weight and no other
    zeros: float  # the rows that have a main weight and are 0 in the first replicate
    totals: Array  # of each replicate; NaN if any of its weights is missing


def tally(replicator: Supplied) -> Tally:
    """The tally of weights that have been read."""
    layout = replicator.layout
    zeros = np.abs(replicator.columns[0]) < _NO_WEIGHT
    if layout.weights is not None:
        zeros &= layout.weights > 0
    main = layout.n_rows if layout.weights is None else layout.weights.sum()
    orphans = np.count_nonzero(replicator.unweighted(zeros))
    return Tally(layout.n_rows, main, int(orphans), int(zeros.sum()), replicator.sums[0])


def check_tally(plan: Plan, names: Sequence[Any], tally: Tally) -> None:
    """Refuse or warn of replicates that do not fit the main weight."""
    if not (known := np.isfinite(tally.totals)).all():
        raise ResampleError(
            f"Replicate weights {listing(itertools.compress(names, ~known))} have missing or "
            "infinite values. Merge in those rows' weights, or drop the rows if they are outside "
            "the sample. Fill in 0 only if a blank means that one replicate leaves the row out."
        )
    ratios = tally.totals / tally.main
    if plan.layout.weights is None and not on_the_same_scale(ratios):
        raise ResampleError(
            f"The replicate weights total about {np.median(ratios):.3g} times the main weight. The "
            "design has no weights: name the main one with weights=."
        )
    by_chance = tally.rows * (tally.zeros / tally.rows) ** len(names) if plan.random else 0.0
    rows_without_replicates(int(tally.orphans), by_chance)
    if on_the_same_scale(ratios):
        odd_totals(names, ratios)
    if tally.orphans <= by_chance or not on_the_same_scale(ratios):
        other_scale(
            ratios, plan.center == "estimate", tally.main / tally.rows, plan.options["multipliers"]
        )


def check_method(plan: Plan, columns: Sequence[Array], main: Array | None) -> None:
    """Warn if some rows' weights contradict the method that gave the coefficients."""
    rows = np.arange(0, len(columns[0]), 1 + len(columns[0]) // _GLIMPSE)
    rows = rows if main is None else rows[main[rows] > 0]
    factors = np.column_stack([column.take(rows) for column in columns]).astype(float)
    if main is not None and not plan.options["multipliers"]:
        factors /= main[rows, None]
    factors = factors[np.isfinite(factors).all(axis=1) & factors.any(axis=1)]
    if len(factors) and abs(np.median(factors.mean(axis=1)) - 1) < 0.2:
        factors_against_method(factors, np.asarray(plan.coefficients), plan.options["method"])

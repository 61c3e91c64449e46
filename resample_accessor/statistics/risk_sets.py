"""Who is at risk at each event time, and how a sum over those times moves with the rows' weights.

Each time adds a function of three sums: `w`, the weight of its events; `r`, weight times risk over
the rows at risk; and `e`, the same over its events.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from resample_accessor.kernels.arrays import Array, offsets, padded
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.changes import Changes, OneUnitChanged
from resample_accessor.kernels.linear import gather, scatter
from resample_accessor.statistics.base import WORKSPACE, Sample
from resample_accessor.statistics.segments import Block

# The largest change in a factor whose cube is negligible.
_NUDGE = 0.02
# Under this many units times their entries, computing each replicate is quick enough.
_WORTH_A_SERIES = 2**22


class RiskSets(NamedTuple):
    """Each row's place among its segment's event times, which are numbered from 1.

    A row is at risk at every time up to its own number. Time 0 stands before all events.
    """

    codes: Array  # (segments, rows): twice the row's number, plus 1 for an event
    times: Array  # (segments, times): -inf, the event times, then inf

    @classmethod
    def of(cls, times: Array, events: Array) -> RiskSets:
        """From (segments, rows) times and truth values."""
        # A time that is censored at an event's was still at risk then.
        order = np.lexsort((~events, times), axis=1)
        ordered, opens = (np.take_along_axis(each, order, 1) for each in (times, events))
        opens[:, 1:] &= ordered[:, 1:] != ordered[:, :-1]
        numbers, codes = opens.cumsum(axis=1), np.empty(times.shape, np.intp)
        np.put_along_axis(codes, order, 2 * numbers, 1)
        distinct = np.full((len(times), numbers.max() + 1), np.inf)
        distinct[:, 0], distinct[np.nonzero(opens)[0], numbers[opens]] = -np.inf, ordered[opens]
        return cls(codes + events, distinct)

    @property
    def n_codes(self) -> int:
        """The number of codes."""
        return 2 * int(self.times.shape[1])

    @property
    def events(self) -> Array:
        """1 for each row that is an event: (segments, 1, rows)."""
        return (self.codes & 1)[:, None]

    def sums(self, values: Array) -> tuple[Array, Array]:
        """At each time, the sum of (segments, batch, rows) values at risk, and of its events'."""
        return at_risk_and_events(scatter(values, self.codes, self.n_codes))

    def of_events(self, values: Array) -> Array:
        """At each time, the sum of its events' values."""
        return np.ascontiguousarray(scatter(values, self.codes, self.n_codes)[..., 1::2])

    def accumulate(self, at_risk: Array, at_event: Array) -> Array:
        """For each row, the sum of one value over its times at risk, plus another at its event."""
        by_code = np.empty((*at_risk.shape[:2], self.n_codes))
        np.cumsum(at_risk, axis=-1, out=by_code[..., ::2])
        np.add(by_code[..., ::2], at_event, out=by_code[..., 1::2])
        return gather(by_code, self.codes)

    def take(self, segments: Array | slice) -> RiskSets:
        """Some of the segments."""
        return RiskSets(self.codes[segments], self.times[segments])


def at_risk_and_events(by_code: Array) -> tuple[Array, Array]:
    """From sums by code, those of the rows at risk at each time, and of its events."""
    events = by_code[..., 1::2]
    return (by_code[..., ::2] + events)[..., ::-1].cumsum(axis=-1)[..., ::-1], events


def nudges_in(batch: Batch, sample: Sample, entries: int) -> Changes | None:
    """A batch's changes, if they are slight, and passing over `entries` for each would be slow."""
    if not isinstance(batch, OneUnitChanged) or sample.n_units * entries < _WORTH_A_SERIES:
        return None
    changes = batch.changes()
    largest = max(np.abs(changes.own - 1).max(), np.abs(changes.rest - 1).max())
    return changes if largest <= _NUDGE else None


class Partials(NamedTuple):
    """The partial derivatives of each time's function, as (segments, K, times)."""

    w: Array
    r: Array
    e: Array
    wr: Array
    we: Array
    rr: Array
    re: Array
    ee: Array

    def influence(self, sets: RiskSets, risks: Array) -> Array:
        """The derivative of the sum over times in each row's weight: (segments, K, rows)."""
        by_weight = sets.accumulate(np.zeros_like(self.w), self.w)
        return np.asarray(by_weight + risks * sets.accumulate(self.r, self.e))


class Sets:
    """Rows in sets, such as units or strata. A piece is a set's rows at one time."""

    def __init__(self, sets: RiskSets, member: Array) -> None:
        """`member` is each row's set, as (segments, rows)."""
        n_times, n_sets = sets.times.shape[1], int(member.max()) + 1
        apart = member + n_sets * np.arange(len(member))[:, None]
        pieces, piece = np.unique((apart * n_times + sets.codes // 2).ravel(), return_inverse=True)
        self.piece, self.is_event = piece, sets.events.ravel()
        self.segment, self.time = pieces // n_times // n_sets, pieces % n_times
        self.sizes = np.unique(pieces // n_times, return_counts=True)[1]

    def bends(self, at: Partials, weights: Array, risks: Array) -> Array:
        """The second derivative in each row's factor and its set's: all as (segments, 1, rows)."""
        wr, we, rr, re, ee = (
            each[self.segment, 0, self.time]
            for each in (at.wr, at.we, at.rr.cumsum(axis=-1), at.re, at.ee)
        )
        at_risk = (weights * risks).ravel()
        events, failing = weights.ravel() * self.is_event, at_risk * self.is_event
        w, here, e = (np.bincount(self.piece, each) for each in (events, at_risk, failing))
        later = self._running(here[::-1], self.sizes[::-1])[::-1]
        so_far = self._running(wr * w + re * e + rr * here, self.sizes) + rr * (later - here)
        bends = events * (wr * later + we * e)[self.piece] + at_risk * so_far[self.piece]
        bends += failing * (we * w + re * later + ee * e)[self.piece]
        return np.asarray(bends.reshape(weights.shape))

    @staticmethod
    def _running(values: Array, sizes: Array) -> Array:
        """Cumulative sums that start afresh in each set."""
        out, starts = np.empty(len(values)), offsets(sizes)
        for some, steps, real in padded(sizes, WORKSPACE):
            places = starts[some, None] + steps
            out[places[real]] = values[places].cumsum(axis=1)[real]
        return out


class SecondOrder:
    """The second-order term when one unit's factor is nudged, and its stratum's makes up for it."""

    def __init__(self, block: Block, sample: Sample, sets: RiskSets, stratum: Array) -> None:
        self.unit = block.rows if sample.unit is None else sample.unit[block.rows]
        self.stratum, self.tables = stratum, list[Array]()
        self.sets = Sets(sets, self.unit), Sets(sets, stratum[self.unit])

    def bends(self, at: Partials, weights: Array, risks: Array) -> Array:
        """The second derivatives in each unit's factor, with itself and with its stratum's."""
        each = np.concatenate([sets.bends(at, weights, risks) for sets in self.sets], axis=1)
        return scatter(each, self.unit, len(self.stratum))

    def add(self, bends: Array) -> None:
        """Keep one more output's (segments, 2, units) `bends`."""
        members = np.broadcast_to(self.stratum, (len(bends), len(self.stratum)))
        whole = scatter(bends[:, 1:], members, int(self.stratum.max()) + 1)
        self.tables.append(np.concatenate([bends, gather(whole, members)], axis=1))

    def __call__(self, changes: Changes) -> Array:
        """The term for each output: (segments, batch, outputs)."""
        own, rest = changes.own - changes.rest, changes.rest - 1
        factors = np.array([own**2 / 2, own * rest, rest**2 / 2])
        terms = [(table[..., changes.units] * factors).sum(axis=1) for table in self.tables]
        return np.stack(terms, axis=-1)

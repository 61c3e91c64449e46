"""Risk sets, and Kaplan and Meier's curve. The columns are the time and the event."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from resample_accessor.errors import ResampleError, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch
from resample_accessor.kernels.linear import gather, scatter
from resample_accessor.statistics.base import Sample
from resample_accessor.statistics.segments import Block, BySegment, Fitter


def check_outcomes(times: Array, events: Array, names: tuple[Hashable, Hashable]) -> None:
    """Refuse a negative time, and an event that is not 0 or 1."""
    if (negative := times < 0).any():
        raise ResampleError(
            f"{show(names[0])} has negative times, such as {times[negative][0]:g}. Measure from "
            "the start of follow-up, or leave those rows out with where()."
        )
    if (other := (events != 0) & (events != 1) & ~np.isnan(events)).any():
        value = events[other].max()
        raise ResampleError(
            f"{show(names[1])} must be 1 for an event and 0 for a censored time, but has values "
            f"such as {value:g}. If that is the event, pass event=data[{show(names[1])}] == "
            f"{value:g}."
        )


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

    def sums(self, values: Array) -> tuple[Array, Array]:
        """At each time, the sum of (segments, batch, rows) values at risk, and of its events'."""
        return _at_risk_and_events(scatter(values, self.codes, self.n_codes))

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


def _at_risk_and_events(by_code: Array) -> tuple[Array, Array]:
    events = by_code[..., 1::2]
    return (by_code[..., ::2] + events)[..., ::-1].cumsum(axis=-1)[..., ::-1], events


class KaplanMeier(BySegment):
    """The product-limit estimate at some times. It stays level once no one is at risk."""

    terms = 12

    def __init__(self, at: Array, names: tuple[Hashable, Hashable]) -> None:
        self.at, self.names, self.outputs = at, names, len(at)

    def prepare_block(self, block: Block, sample: Sample) -> Fitter:
        sets, places = block.memo("risk sets", lambda: self._risk_sets(block))
        totals = block.totals(sample, block.real[:, None], sets.codes, sets.n_codes)

        def curves(batch: Batch) -> tuple[Array, Array]:
            by_code = batch.sums(totals).reshape(len(batch), -1, sets.n_codes).swapaxes(0, 1)
            at_risk, events = _at_risk_and_events(by_code)
            shares = 1 - events / np.where(at_risk == 0, np.inf, at_risk)
            shares[at_risk[..., 0] == 0] = np.nan
            return gather(shares.cumprod(axis=-1), places), np.zeros(shares.shape[:2], bool)

        return Fitter(curves, 4 * len(block.segments) * sets.n_codes)

    def _risk_sets(self, block: Block) -> tuple[RiskSets, Array]:
        times, events = block.table[:, 0], block.table[:, 1]
        check_outcomes(times, events, self.names)
        sets = RiskSets.of(times, (events == 1) & (times <= self.at.max()))
        # The number of each segment's times, after time 0, that are no later than each of `at`.
        order = np.argsort(self.at)
        first = np.searchsorted(self.at[order], sets.times[:, 1:])
        passed = scatter(np.ones((len(first), 1, first.shape[1])), first, len(order) + 1)
        return sets, passed[:, 0].cumsum(axis=1).astype(np.intp)[:, np.argsort(order)]

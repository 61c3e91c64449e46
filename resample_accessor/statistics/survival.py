"""Kaplan and Meier's curve. The columns are the time and the event."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from resample_accessor.errors import ResampleError, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Batch, Whole
from resample_accessor.kernels.changes import Changes
from resample_accessor.kernels.linear import gather, scatter
from resample_accessor.kernels.totals import Memo
from resample_accessor.statistics.base import Sample
from resample_accessor.statistics.risk_sets import (
    Partials,
    RiskSets,
    SecondOrder,
    at_risk_and_events,
    nudges_in,
)
from resample_accessor.statistics.segments import Block, BySegment, Fitter

# A series for each time that is asked for pays if there are this many codes to each.
_TIMES_FOR_EACH = 100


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


class KaplanMeier(BySegment):
    """The product-limit estimate at some times. It stays level once no one is at risk."""

    terms = 12

    def __init__(self, at: Array, names: tuple[Hashable, Hashable]) -> None:
        self.at, self.names, self.outputs = at, names, len(at)

    def prepare_block(self, block: Block, sample: Sample) -> Fitter:
        sets, places = block.memo("risk sets", lambda: self._risk_sets(block))
        totals, memo = block.totals(sample, block.real[:, None], sets.codes, sets.n_codes), Memo()
        few_times = _TIMES_FOR_EACH * self.outputs < sets.n_codes

        def curves(batch: Batch) -> tuple[Array, Array]:
            doubtful = np.zeros((len(places), len(batch)), bool)
            if few_times and (changes := nudges_in(batch, sample, sets.times.size)):
                nudged = memo("nudged", lambda: _Nudged(block, sample, sets, places, changes))
                return nudged(batch, changes), doubtful
            by_code = batch.sums(totals).reshape(len(batch), -1, sets.n_codes).swapaxes(0, 1)
            return _product_limit(*at_risk_and_events(by_code), places), doubtful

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


def _product_limit(at_risk: Array, events: Array, places: Array) -> Array:
    shares = 1 - events / np.where(at_risk == 0, np.inf, at_risk)
    shares[at_risk[..., 0] == 0] = np.nan
    return gather(shares.cumprod(axis=-1), places)


class _Nudged:
    """The curve's logarithm, a sum of log(r - e) - log(r), to the second order in the weights."""

    def __init__(
        self, block: Block, sample: Sample, sets: RiskSets, places: Array, changes: Changes
    ) -> None:
        weights, ones = block.weights(sample, Whole()), np.ones(1)
        at_risk, events = sets.sums(weights)
        self.curves = _product_limit(at_risk, events, places)
        self.second, influences = SecondOrder(block, sample, sets, changes.stratum), []
        for place in places.T:
            # A curve that has reached 0 stays there.
            counts = (np.arange(events.shape[2]) <= place[:, None, None]) & (at_risk > events)
            before, after = (1 / np.where(counts, r, np.inf) for r in (at_risk, at_risk - events))
            none, square = np.zeros(events.shape), after**2
            at = Partials(
                none, after - before, -after, none, none, before**2 - square, square, -square
            )
            influences.append(at.influence(sets, ones))
            self.second.add(self.second.bends(at, weights, ones))
        self.first = block.totals(sample, np.concatenate(influences, axis=1))
        self.whole = self.first.whole()

    def __call__(self, batch: Batch, changes: Changes) -> Array:
        first = (batch.sums(self.first) - self.whole).swapaxes(0, 1)
        return np.asarray(self.curves * np.exp(first + self.second(changes)))

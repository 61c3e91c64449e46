"""Weighted ranks of values that are sorted once, under any number of sets of weights."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from resample_accessor.kernels.arrays import Array, offsets, padded, sort_by_code

# Entries in one rectangle of segments.
_RECTANGLE = 2**19


class Ranking:
    """Entries in the order of their segment, then of their value.

    An entry's *signed rank* is the weight of its segment's lower values less that of its higher
    ones. That is twice its mid-rank's distance from the middle, so ties count half.
    """

    def __init__(self, values: Array, segment: Array, n_segments: int) -> None:
        self.order = np.argsort(values)
        if n_segments > 1:
            self.order = self.order[sort_by_code(segment[self.order], n_segments)]
        self.bounds = offsets(np.bincount(segment, minlength=n_segments))
        ordered = values[self.order]
        self.opens = np.ones(len(values), bool)  # where a run of ties begins
        self.opens[1:] = ordered[1:] != ordered[:-1]
        self.opens[self.bounds[self.bounds < len(values)]] = True

    @cached_property
    def place(self) -> Array:
        """Where each entry stands in the order."""
        place = np.empty_like(self.order)
        place[self.order] = np.arange(len(place))
        return place

    def levels(self) -> Array:
        """The number of distinct lower values in each entry's segment, in the entries' order."""
        run = np.cumsum(self.opens)
        levels: Array = run - run[np.repeat(self.bounds[:-1], np.diff(self.bounds))]
        return levels.take(self.place)

    def of(self, weights: Array) -> Array:
        """Signed ranks under one set of weights, both in the entries' own order."""
        ranks: Array = self.ranks(weights.take(self.order)[None])[0]
        return ranks.take(self.place)

    def ranks(self, weights: Array, compiled: bool = False) -> Array:
        """Signed ranks under (batch, entries) weights, both in sorted order."""
        if compiled:
            from resample_accessor.kernels.compiled_ranks import signed_ranks

            out = np.empty(weights.shape)
            signed_ranks(np.ascontiguousarray(weights), self.opens, self.bounds, out)
            return out
        running = self._running(weights)
        below, through, total = (running.take(at, axis=1) for at in self._marks)
        ranks: Array = below - (total - through)
        return ranks

    def rank_sums(self, weights: Array, scores: Array, compiled: bool = False) -> Array:
        """Each segment's sum of weight times score times signed rank: (batch, segments)."""
        if not compiled:
            return self.sums(weights * scores * self.ranks(weights))
        from resample_accessor.kernels.compiled_ranks import rank_sums

        out = np.empty((len(weights), len(self.bounds) - 1))
        rank_sums(np.ascontiguousarray(weights), scores, self.opens, self.bounds, out)
        return out

    def sums(self, terms: Array) -> Array:
        """Each segment's sum of (batch, entries) terms in sorted order."""
        filled = np.diff(self.bounds) > 0
        out = np.zeros((len(terms), len(filled)))
        out[:, filled] = np.add.reduceat(terms, self.bounds[:-1][filled], axis=1)
        return out

    def _running(self, weights: Array) -> Array:
        """The weight through each entry, and a last column of 0.

        Each segment starts afresh, so that a heavy one costs the next no digits.
        """
        running = np.zeros((len(weights), len(self.order) + 1))
        if len(self.bounds) == 2:
            np.cumsum(weights, axis=1, out=running[:, :-1])
            return running
        for segments, steps, real in padded(np.diff(self.bounds), _RECTANGLE // len(weights)):
            at = self.bounds[segments, None] + steps
            running[:, at[real]] = np.cumsum(weights.take(at, axis=1), axis=-1)[:, real]
        return running

    @cached_property
    def _marks(self) -> tuple[Array, Array, Array]:
        """For each entry: the one before its ties (or -1), the last of them, its segment's last."""
        runs = np.append(np.flatnonzero(self.opens), len(self.opens))
        first, stop = (np.repeat(ends, np.diff(runs)) for ends in (runs[:-1], runs[1:]))
        start, end = (
            np.repeat(ends, np.diff(self.bounds)) for ends in (self.bounds[:-1], self.bounds[1:])
        )
        return np.where(first > start, first - 1, -1), stop - 1, end - 1

"""Calling a user's function on resamples. A `Caller` holds all that a remote worker needs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.diagnostics.silence import silence
from resample_accessor.functions.outcomes import Placed, merged, placed_numbers, read_outcomes
from resample_accessor.kernels.arrays import Array, sort_by_code
from resample_accessor.plans.base import Plan, Replicator, Rows
from resample_accessor.plans.simulation import Simulation
from resample_accessor.sources.base import Selection, Source
from resample_accessor.sources.domains import Domain
from resample_accessor.sources.number_types import without_attrs

# From sets of rows to a copy of each, as the function wants it.
Taker = Callable[[Sequence[Array]], Iterator[Any]]


class Form(NamedTuple):
    """How the function wants its arguments."""

    weighted: bool
    raw: bool
    vectorized: bool
    ignore_index: bool = False
    errors: str = "raise"


class Answers(NamedTuple):
    """What the calls of a chunk gave, and how many raised each type of exception."""

    placed: list[Placed]
    errors: Counter[str]


class _Call(NamedTuple):
    """One call: its places in the batch, its group, and each sample's rows and weights."""

    members: Array
    group: int
    samples: Sequence[Rows]
    weights: Sequence[Array] = ()


@dataclass(frozen=True)
class Caller:
    """A function, its data and its plan."""

    func: Callable[..., Any]
    form: Form
    source: Source
    selection: Selection
    plan: Plan
    domain: Domain
    parts: Array | None  # of each row: its group times n_samples plus its sample; -1 for none
    n_samples: int
    cluster: Hashable | None
    attrs: bool = True  # samples keep the data's, which pandas copies deeply at every step

    @cached_property
    def _take_rows(self) -> Taker:
        return self._taker(self.source)

    def _taker(self, source: Source) -> Taker:
        data = source.widened(source.select(self.selection))
        if self.form.raw:
            return partial(map, partial(source.to_numpy(data).take, axis=0))
        if not self.attrs:
            data = without_attrs(data)
        return partial(source.take_each, data)

    def run(self, role: str, start: int, stop: int) -> Answers:
        """The answers for these rows of one role of the cube."""
        replicator, positions = self.plan.replicators[role], np.arange(start, stop)
        first = self.plan.first_row(role) + start
        take, pending = self._calls(replicator, positions)
        calls, placed = list(pending), []
        numbers: list[tuple[int, int, float]] = []
        errors: Counter[str] = Counter()
        samples = take([sample.rows for call in calls for sample in call.samples])
        for call in calls:
            try:
                result = self._call(samples, call)
            except Exception as error:
                if self.form.errors == "nan" and role != "estimate":
                    errors[type(error).__name__] += len(call.members)
                    continue
                error.add_note(
                    self._describe(replicator, role, positions[call.members], call.group)
                )
                raise
            if isinstance(result, float) and not self.form.vectorized:
                numbers.append((first + call.members[0], call.group, result))  # Usual, so cheap.
            elif result is not _NOTHING:
                batch = len(call.members) if self.form.vectorized else None
                outcomes = read_outcomes(self._without_passengers(result), batch)
                placed.append(Placed(call.members + first, call.group, outcomes))
        return Answers(merged(placed) + placed_numbers(numbers), errors)

    def _without_passengers(self, result: Any) -> Any:
        """A reduced Dataset still holds the variables that had no rows; they are not results."""
        if not isinstance(result, xr.Dataset):
            return result
        riding = self._passengers
        return result.drop_vars(
            [n for n, v in result.items() if n in riding and v.variable.equals(riding[n])]
        )

    @cached_property
    def _passengers(self) -> dict[Hashable, Any]:
        return self.source.passengers()

    def _describe(self, replicator: Replicator, role: str, positions: Array, group: int) -> str:
        which = "the full sample" if role == "estimate" else f"{role} {positions[0] + 1}"
        which += f" to {positions[-1] + 1}" if len(positions) > 1 else ""
        omitted = replicator.coords().get("omitted")
        which += "" if omitted is None else f" (omitting {omitted[positions[0]]})"
        which += f", group {self.domain.name(group)}" if self.domain.sizes else ""
        skip = "" if role == "estimate" else " To make such replicates NaN, pass errors='nan'."
        return f"Raised by the function on {which}.{skip}"

    def _calls(self, replicator: Replicator, positions: Array) -> tuple[Taker, Iterator[_Call]]:
        if isinstance(replicator, Simulation):
            new = replicator.data(positions)
            origin, columns = new.stacked()
            take = self._taker(self.source.rebuilt(origin, columns, None))
            resamples = [Rows(rows) for rows in np.arange(len(origin)).reshape(new.rows.shape)]
            return take, self._on_rows(
                resamples, None if self.parts is None else self.parts[origin]
            )
        if self.form.weighted:
            return self._take_rows, self._on_weights(replicator.row_weights(positions))
        return self._take_rows, self._on_rows(replicator.resamples(positions), self.parts)

    def _divide(self, resample: Rows, parts: Array | None) -> list[tuple[int, list[Rows]]]:
        """Each observed group's samples."""
        if parts is None:
            return [(0, [resample])]
        codes, n_samples = parts[resample.rows] + 1, self.n_samples
        order = sort_by_code(codes, 1 + self.domain.n_groups * n_samples)
        edges = np.searchsorted(
            codes[order], 1 + self.observed_groups[:, None] * n_samples + np.arange(n_samples + 1)
        )
        rows, copies = (
            resample.rows[order],
            None if resample.copies is None else resample.copies[order],
        )
        return [
            (
                group,
                [
                    Rows(rows[a:b], None if copies is None else copies[a:b])
                    for a, b in pairwise(cuts)
                ],
            )
            for group, cuts in zip(self.observed_groups.tolist(), edges.tolist(), strict=True)
        ]

    @cached_property
    def observed_groups(self) -> Array:
        """The groups that have any rows."""
        if self.parts is None:
            return np.zeros(1, np.intp)
        groups: Array = np.unique(self.parts[self.parts >= 0] // self.n_samples)
        return groups

    def _on_weights(self, weights: Array) -> Iterator[_Call]:
        everyone = np.arange(len(weights))
        for group, samples in self._divide(Rows(np.arange(weights.shape[1])), self.parts):
            for members in [everyone] if self.form.vectorized else everyone[:, None]:
                chosen = weights if self.form.vectorized else weights[members[0]]
                yield _Call(
                    members, group, samples, [chosen.take(s.rows, axis=-1) for s in samples]
                )

    def _on_rows(self, resamples: Sequence[Rows], parts: Array | None) -> Iterator[_Call]:
        alike: dict[Any, list[tuple[int, list[Rows]]]] = {}
        for member, resample in enumerate(resamples):
            for group, samples in self._divide(resample, parts):
                if self.form.vectorized and not self.form.weighted:
                    alike.setdefault((group, *(len(s.rows) for s in samples)), []).append(
                        (member, samples)
                    )
                    continue
                lead = (1,) * self.form.vectorized
                ones = (
                    [np.ones((*lead, len(s.rows))) for s in samples] if self.form.weighted else ()
                )
                yield _Call(np.array([member]), group, samples, ones)
        # Only resamples of one size can share an array.
        for (group, *_), batch in alike.items():
            members, each = zip(*batch, strict=True)
            yield _Call(
                np.array(members), group, [_stacked(samples) for samples in zip(*each, strict=True)]
            )

    def _call(self, taken: Iterator[Any], call: _Call) -> Any:
        samples = [self._relabelled(next(taken), sample) for sample in call.samples]
        if self.form.ignore_index:
            samples = [self.source.renumbered(sample) for sample in samples]
        weights = call.weights
        if weights and not self.form.raw:
            weights = [
                self.source.label_weights(*pair) for pair in zip(samples, weights, strict=True)
            ]
        if all(s.rows.size for s in call.samples) and all(w.any() for w in call.weights):
            return self.func(*samples, *weights)
        # A count or a total of nothing is 0, so the function is asked; if it cannot say, NaN.
        with silence():
            try:
                return self.func(*samples, *weights)
            except Exception:
                return _NOTHING

    def _relabelled(self, taken: Any, sample: Rows) -> Any:
        if sample.copies is None or self.cluster is None:
            return taken
        change = partial(_distinct_labels, sample.copies)
        if not self.form.raw:
            return self.source.relabel(taken, self.cluster, change)
        if self.selection == self.cluster:
            return change(taken)
        if (
            isinstance(self.selection, list)
            and self.cluster in self.selection
            and taken.ndim == sample.rows.ndim + 1
        ):
            column = self.selection.index(self.cluster)
            taken[..., column] = change(taken[..., column])
        return taken


_NOTHING = object()


def _stacked(samples: Sequence[Rows]) -> Rows:
    copies = [sample.copies for sample in samples if sample.copies is not None]
    return Rows(np.stack([sample.rows for sample in samples]), np.stack(copies) if copies else None)


def _distinct_labels(copies: Array, labels: Array) -> Array:
    """Cluster labels in which each further copy of a cluster has a label of its own.

    Numbers and times move by the smallest step, as a function may use a year or dose as data.
    """
    if labels.dtype.kind in "mM":
        return np.asarray(labels + copies)
    if labels.dtype.kind in "iuf" and len(labels):
        step = np.spacing(2.0 * max(np.abs(labels.astype(float)).max(), 1e-9))
        if labels.dtype.kind == "f" or step * len(labels) < 1:
            return np.asarray(labels + copies * step)
    texts = pd.Index(labels.ravel(), dtype=object).map(str)
    marked = [
        text + (f" #{copy + 1}" if copy else "")
        for text, copy in zip(texts, copies.ravel(), strict=True)
    ]
    return np.array(marked, dtype=object).reshape(labels.shape)

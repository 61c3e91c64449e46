"""The job of a permutation plan: which key is shuffled, and the groups that follow it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from resample_accessor.engine.job import Job
from resample_accessor.engine.readers import Reader
from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.layout import Layout
from resample_accessor.plans.permutation import (
    Shuffles,
    movable,
    not_for_permutations,
)
from resample_accessor.sources.base import Field, Source
from resample_accessor.sources.domains import Domain
from resample_accessor.sources.keys import (
    Key,
    combine,
    encode,
    missing_values,
    read_columns,
    restrict,
)
from resample_accessor.sources.relabelled import relabelled

# From rows and their new labels to their groups or samples; -1 is none.
Recode = Callable[[Array, Array], Array]
# The methods that measure an error, or that adjust or hand out replicate weights.
_NEED_RESAMPLES = {
    *("poststratify", "rake", "calibrate", "trim", "nonresponse", "weights"),
    *("woodruff", "deff", "tabulate", "describe", "chi2", "domain_df"),
}


def _look_up(table: Array, rest: Array, rows: Array, labels: Array) -> Array:
    return np.asarray(table[rest[rows], labels])


def unit_labels(layout: Layout, key: Key) -> Array:
    """Each unit's code; -1 if it has no weight."""
    rows = np.arange(layout.n_rows) if layout.weights is None else np.flatnonzero(layout.weights)
    codes, units = key.codes[rows], rows if layout.unit is None else layout.unit[rows]
    if (codes < 0).any():
        raise missing_values(key.name, "the key to shuffle", int((codes < 0).sum()))
    labels = np.full(layout.n_units, -1)
    labels[units] = codes
    if len(mixed := np.unique(units[labels[units] != codes])):
        raise ResampleError(
            f"{show(key.name)} varies within the clusters {listing(layout.unit_labels()[mixed])}, "
            "and clusters are shuffled whole. If it was assigned within them, as in pairs, make "
            "them strata= and not cluster=."
        )
    if not len(movable(layout, labels)):
        fix = (
            "never varies within a stratum, and shuffles stay within strata. Leave it out of "
            "strata="
            if len(key.levels) > 1
            else "has one value, so there is nothing to shuffle. Choose another key"
        )
        raise ResampleError(f"{show(key.name)} {fix}.")
    return labels


@dataclass(frozen=True)
class LevelsByLabel:
    """Reads no column. It holds each row's level under each label of the key: (labels, rows)."""

    numbers: Array

    def __call__(self, source: Source, rows: Array | None) -> list[Field]:
        return []


@dataclass(frozen=True, kw_only=True)
class ShuffledJob(Job):
    """A job whose replicates relabel the rows. A label is a code of `key`."""

    key: Key

    @property
    def shuffles(self) -> Shuffles:
        """The plan's replicates."""
        assert isinstance(self.plan.replicates, Shuffles)
        return self.plan.replicates

    def in_memory(self, method: str) -> Job:
        if method in _NEED_RESAMPLES:
            raise not_for_permutations(method)
        return self

    def is_shuffled(self, key: Key) -> bool:
        """Whether another key is the one that is shuffled: by name, or as an array by value."""
        if key.used is not None and self.key.used is not None:
            return key.used == self.key.used
        return np.array_equal(key.codes, self.key.codes)

    def row_labels(self, positions: Array, rows: Array) -> Array:
        """These rows' labels in some shuffles: (batch, rows). Rows without weight keep theirs."""
        labels = self.shuffles.labels(positions).take(self.shuffles.units_of(rows), axis=1)
        return np.where(labels < 0, self.key.codes[rows], labels)

    def relabelled(self, rows: Array, labels: Array, keep: Any = None) -> Source:
        """A source of these rows with these labels."""
        if self.key.used is None:
            return self.source.rebuilt(rows, {}, keep)
        donors = np.where(labels < 0, rows, self._examples[labels])
        return relabelled(self.source, self.key.used, rows, donors, keep)

    @cached_property
    def _examples(self) -> Array:
        """A row that has each label."""
        rows = np.flatnonzero(self.key.codes >= 0)
        examples = np.empty(len(self.key.levels), np.intp)
        examples[self.key.codes[rows]] = rows
        return examples

    def where(self, condition: Any, scope: Mapping[str, Any]) -> Job:
        job = Job.where(self, condition, scope)
        assert job.mask is not None
        mask, known = job.mask, self.key.codes >= 0
        if isinstance(condition, str) or callable(condition):
            depends = not np.array_equal(
                mask, np.asarray(Job.where(self._turned(), condition, scope).mask)
            )
        else:  # An array is taken to come from the key if it picks whole levels of several rows.
            by_label = (mask == mask[self._examples[self.key.codes]])[known].all()
            depends = by_label and not mask[known].all() and 2 * len(self.key.levels) <= known.sum()
        if depends:
            raise self._settled_once("where")
        return job

    def groupby(self, keys: Any, **options: Any) -> Job:
        job = Job.groupby(self, keys, **options)
        if any(map(callable, keys if isinstance(keys, list) else [keys])):
            turned = Job.groupby(self._turned(), keys, **options)
            for key, other in zip(job.keys, turned.keys, strict=True):
                if not self.is_shuffled(key) and not np.array_equal(key.codes, other.codes):
                    raise self._settled_once("groupby")
        return job

    def _turned(self) -> ShuffledJob:
        """The job with each label turned into the next, to see what depends on them."""
        codes = self.key.codes
        labels = np.where(codes < 0, codes, (codes + 1) % len(self.key.levels))
        return replace(self, source=self.relabelled(np.arange(len(codes)), labels))

    def key_unused(self) -> ResampleError:
        """The error for a statistic that would be the same in every shuffle."""
        name = show(self.key.name)
        return ResampleError(
            f"This statistic does not use {name}, so no shuffle would change it. Follow "
            f"permutation() with groupby({name}), or name {name} in the statistic."
        )

    def _settled_once(self, step: str) -> ResampleError:
        name = show(self.key.name)
        return ResampleError(
            f"{step} is settled once, on the observed data, but this one depends on {name}, "
            f"which is shuffled. Use groupby({name}) and select from the cube; to compare only "
            "some levels, select their rows before permutation()."
        )

    def read_levels(self, key: Any) -> tuple[Reader, Key]:
        reader, levels = super().read_levels(key)
        if reader.extra is None:
            return reader, levels
        keys = [encode(column) for column in read_columns(self.source, key, "level")]
        if not any(map(self.is_shuffled, keys)):
            return reader, levels
        # A shuffle can make combinations of levels that the data do not have.
        rows, count = np.flatnonzero(~np.isnan(reader.extra)), len(self.key.levels)
        copies = [
            each._replace(codes=np.repeat(np.arange(count), len(rows)))
            if self.is_shuffled(each)
            else restrict(each, np.tile(rows, count))
            for each in keys
        ]
        levels, numbers = combine(copies), np.full((count, self.source.n_rows), np.nan)
        numbers[:, rows] = levels.codes.reshape(count, -1)
        observed = numbers[self.key.codes, np.arange(self.source.n_rows)]
        return Reader(reader.names, LevelsByLabel(numbers), observed), levels

    @property
    def grouped_by_key(self) -> bool:
        """Whether the groups follow the shuffles."""
        return any(map(self.is_shuffled, self._group_keys))

    @property
    def groups_name_key(self) -> bool:
        """Whether they do, or are the margin of groups that do."""
        return any(map(self.is_shuffled, self.keys))

    @property
    def _group_keys(self) -> list[Key]:
        return [key for key in self.keys if str(key.name) not in (self.pooled or ())]

    def codes_by_label(self, keys: Sequence[Key], codes: Array) -> Recode:
        """For `codes` that number some keys' combinations: the same from rows and new labels."""
        inside = np.flatnonzero(codes >= 0)
        others = [restrict(key, inside) for key in keys if not self.is_shuffled(key)]
        rest = np.zeros_like(codes)
        rest[inside] = combine(others).codes if others else 0
        table = np.full((rest.max() + 1, len(self.key.levels) + 1), -1)
        table[rest[inside], self.key.codes[inside]] = codes[inside]
        return partial(_look_up, table, rest)

    def regrouper(self, domain: Domain) -> Recode:
        """The function from a domain's rows and their new labels to their groups; -1 for none."""
        groups = domain.codes(self.source.n_rows)
        if not self.grouped_by_key:
            return lambda rows, labels: groups[rows]
        if self.flat:
            return self.codes_by_label(self._group_keys, groups)
        inside, count = np.flatnonzero(groups >= 0), len(self.key.levels)
        observed = self.key.codes[inside]
        axis = next(i for i, key in enumerate(self.keys) if self.is_shuffled(key))
        sizes = list(domain.sizes.values())
        stride = math.prod(sizes[axis + 1 :])
        own = groups // stride % sizes[axis] * stride
        shift = np.full(count + 1, -domain.n_groups)  # A label that no chosen row has is no group.
        shift[observed] = own[inside]
        return lambda rows, labels: np.maximum((groups - own)[rows] + shift[labels], -1)

"""Start a permutation plan, and evaluate a built-in statistic under it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.engine.compute import (
    compute,
    evaluate_once,
    fill,
    plain_sample,
    spoil_missing,
)
from resample_accessor.engine.designed import DesignedData
from resample_accessor.engine.evaluate import evaluate_groups
from resample_accessor.engine.labelling import as_variable, label_cube
from resample_accessor.engine.readers import Reader, as_columns, cell_sizes, read
from resample_accessor.engine.shuffled_job import LevelsByLabel, ShuffledJob, unit_labels
from resample_accessor.engine.workers import Progress
from resample_accessor.errors import ResampleError, show
from resample_accessor.kernels.arrays import Array, slices
from resample_accessor.options import current
from resample_accessor.plans.permutation import Memberships, permutation
from resample_accessor.sources.base import Field
from resample_accessor.sources.keys import encode, read_columns
from resample_accessor.statistics.base import Statistic
from resample_accessor.statistics.moments import CORRELATION, Moment, Proportion, Sums
from resample_accessor.statistics.regression import LeastSquares

# Up to this many labels, it is quicker to hold a copy of the rows under each than to move them.
_FEW_LABELS = 12
# Statistics of a few sums, for which a shuffle is then one row of a matrix product.
_OF_SUMS = (Moment, Proportion, LeastSquares)


def start(designed: DesignedData, key: Any, n_resamples: int, seed: int) -> ShuffledJob:
    """The job that shuffles a key among the design's units."""
    designed = designed.without_gaps()
    layout = designed.layout
    layout.refuse("permutation", "fpc", instead="Leave it out: a shuffle draws no sample")
    columns = read_columns(designed.source, key, "key")
    if len(columns) > 1:
        raise ResampleError(
            "permutation shuffles one key. To shuffle within the levels of another, make that "
            "one strata=."
        )
    shuffled = encode(columns[0])
    _refuse_own_groups(designed, shuffled.name)
    plan = permutation(layout, unit_labels(layout, shuffled), str(shuffled.name), n_resamples, seed)
    job = designed.start(plan, [] if shuffled.used is None else [shuffled.used])
    return ShuffledJob(
        **{f.name: getattr(job, f.name) for f in dataclasses.fields(job)}, key=shuffled
    )


def _refuse_own_groups(designed: DesignedData, name: Hashable) -> None:
    grouping = designed.grouping
    if grouping is not None and grouping.stratifies and name in [key.name for key in grouping.keys]:
        raise ResampleError(
            f"After a pandas groupby, shuffles stay within its groups, so {show(name)} cannot "
            f"move. Group after the plan: df.resample_se.permutation({name!r}).groupby({name!r})."
        )


@evaluate_groups.register
def _evaluate(
    job: ShuffledJob,
    statistic: Statistic,
    reader: Reader,
    *,
    name: Hashable,
    outputs: Mapping[str, Array] | None,
    skipna: bool,
) -> xr.DataArray:
    job = replace(job, source=job.source.loaded())
    fields = read(reader, job.source, job.domain.rows)
    sizes, options = cell_sizes(fields), current()
    job.refuse_if_large(math.prod(sizes.values()) * statistic.outputs)
    inputs = _Inputs(job, reader, fields)
    estimate = compute(statistic, inputs.columns, job.plan, job.domain, options, ["estimate"])
    ways = (way(job, statistic, inputs, estimate) for way in _WAYS)
    values = next(each for each in ways if each is not None)
    variable = as_variable(spoil_missing(values, inputs.columns, job.domain, skipna), sizes)
    coords = {key: coord for field in fields for key, coord in field.coords.items()}
    return label_cube(job, variable, coords, outputs, name)


class _Inputs:
    """A statistic's columns and groups, for the domain's rows under any labels."""

    def __init__(self, job: ShuffledJob, reader: Reader, fields: Sequence[Field]) -> None:
        self.job, self.reader, self.names = job, reader, [field.name for field in fields]
        self.columns = as_columns(fields, cell_sizes(fields))
        self.rows = np.flatnonzero(job.domain.codes(job.source.n_rows) >= 0)
        self.regroup = job.regrouper(job.domain)
        self.levels = self._levels_by_label()
        self.reads_key = job.key.used in reader.names and len(fields) > (reader.extra is not None)
        if not (self.reads_key or job.groups_name_key or self.levels is not None):
            raise job.key_unused()

    def _levels_by_label(self) -> Array | None:
        """The reader's extra input as (labels, rows), if it is made from the shuffled key."""
        job, extra = self.job, self.reader.extra
        if isinstance(self.reader.read, LevelsByLabel):
            numbers = self.reader.read.numbers
            return np.where(np.isnan(numbers), np.asarray(extra), numbers)
        if extra is None or len(self.names) == 1 or job.key.used in self.names[:-1]:
            return None
        # The two sides of a comparison, as in auc, if they are the key's labels.
        labels, sides = job.key.codes[self.rows], extra[self.rows]
        side = np.full(len(job.key.levels), np.nan)
        side[labels] = sides
        if job.grouped_by_key or len(np.unique(labels)) > 2 or (side[labels] != sides).any():
            return None
        return np.broadcast_to(side[:, None], (len(side), len(extra)))

    def under(self, labels: Array) -> tuple[Array, Array, list[Array]]:
        """For (copies, rows) of labels: the flat places that are in a group, groups and columns."""
        count, labels = len(labels), labels.ravel()
        rows = np.tile(self.rows, count)
        groups = self.regroup(rows, labels)
        places = np.flatnonzero(groups >= 0)
        if len(places) < len(rows):
            rows, labels, groups = rows[places], labels[places], groups[places]
        if self.reads_key and len(rows):
            fields = (
                self._read_alone(rows, labels) if count == 1 else self._read_stacked(rows, labels)
            )
            columns = as_columns(fields, cell_sizes(fields))
        else:
            origin = places % len(self.rows)
            columns = [column.take(origin, axis=0) for column in self.columns]
        if self.levels is not None:
            columns[-1] = self.levels[labels, rows][:, None]
        return places, groups, columns

    def _read_alone(self, rows: Array, labels: Array) -> list[Field]:
        codes = self.job.key.codes.copy()
        codes[rows] = labels
        source = self.job.relabelled(np.arange(len(codes)), codes, self.reader.names)
        return read(self.reader, source, rows)

    def _read_stacked(self, rows: Array, labels: Array) -> list[Field]:
        return read(self.reader, self.job.relabelled(rows, labels, self.reader.names), None, rows)

    @cached_property
    def can_stack(self) -> bool:
        """Whether a copy of the rows reads the same beside another.

        I(x / x.sum()) does not, and lag(x) or an array given for the original rows cannot.
        """
        if not self.reads_key:
            return True
        try:
            twice = self.under(np.tile(self.job.key.codes[self.rows], (2, 1)))[2]
        except (ValueError, IndexError):
            return False
        pairs = zip(twice, self.columns, strict=True)
        return all(_same(both, np.concatenate([once, once])) for both, once in pairs)


def _by_one_product(
    job: ShuffledJob, statistic: Statistic, inputs: _Inputs, estimate: Array
) -> Array | None:
    """The values of a covariance or correlation with the key, if only their cross-product moves."""
    layout = job.plan.layout
    plain = job.domain.rows is None and job.domain.group is None and layout.weights is None
    paired = isinstance(statistic, Moment) and statistic.make_terms is CORRELATION.make_terms
    if not (
        plain
        and paired
        and layout.n_units == layout.n_rows
        and inputs.names.count(job.key.used) == 1
    ):
        return None
    assert isinstance(statistic, Moment)
    x, y = inputs.columns[:: 1 if inputs.names[0] == job.key.used else -1]
    if (np.isnan(y).any(axis=0) != np.isnan(y).all(axis=0)).any():
        return None
    x, y, size = x[:, 0] - x.mean(), y - y.mean(axis=0), np.full((1, 1, 1), float(len(x)))
    by_label, by_unit = np.empty(len(job.key.levels)), np.empty_like(y)
    by_label[job.key.codes], by_unit[job.shuffles.units_of(inputs.rows)] = x, y
    fixed = [0 * size, x @ x + 0 * size, 0 * size, (y * y).sum(axis=0) + 0 * size]

    def evaluate(positions: Array) -> Array:
        # With few cells a product gains nothing from many shuffles, and one stays in cache.
        labels, parts = job.shuffles.labels(positions), slices(len(positions), y.shape[1])
        products = np.concatenate([by_label.take(labels[part]) @ by_unit for part in parts])
        return statistic.finish(Sums(size, [*fixed, products[:, None]], (), size)).values

    return _filled(job, estimate, evaluate, 32 * len(x))


def _filled(
    job: ShuffledJob, estimate: Array, evaluate: Callable[[Array], Array], footprint: int
) -> Array:
    """The estimate, then each shuffle's values from a function of their positions."""
    values, options = np.repeat(estimate, job.plan.size, axis=0), current()
    with Progress(job.shuffles.size, options) as progress:
        fill(values[1:], evaluate, footprint, options, progress)
    return values


def _by_memberships(
    job: ShuffledJob, statistic: Statistic, inputs: _Inputs, estimate: Array
) -> Array | None:
    """The cube's values from a copy of the rows under each label; None where that will not do."""
    count, n_rows, options = job.shuffles.n_labels, len(inputs.rows), current()
    size = count * sum(column.nbytes for column in inputs.columns)
    if count > _FEW_LABELS or not isinstance(statistic, _OF_SUMS) or size > options.max_memory / 4:
        return None
    if not inputs.can_stack:
        return None
    places, groups, columns = inputs.under(np.repeat(np.arange(count)[:, None], n_rows, axis=1))
    copies = places // n_rows * job.source.n_rows + inputs.rows[places % n_rows]
    domain = replace(job.domain, rows=copies, group=None if job.domain.group is None else groups)
    observed = Memberships(job.shuffles, observed=True)
    plan = replace(job.plan, replicates=Memberships(job.shuffles), estimate=observed)
    # The size of a weighted sample, for one, would count the other copies.
    if not _same(compute(statistic, columns, plan, domain, options, ["estimate"]), estimate):
        return None
    values = compute(statistic, columns, plan, domain, options)
    values[0] = estimate[0]
    return values


def _same(first: Array, second: Array) -> bool:
    noise = 1e-12 * np.abs(second[np.isfinite(second)]).max(initial=0)
    return first.shape == second.shape and np.allclose(
        first, second, rtol=1e-9, atol=noise, equal_nan=True
    )


def _by_stacking(job: ShuffledJob, statistic: Statistic, inputs: _Inputs, estimate: Array) -> Array:
    """The cube's values from each batch's relabelled rows, evaluated at once as so many groups."""
    n_groups, n_rows = job.domain.n_groups, len(inputs.rows)
    weights = job.domain.of(job.plan.layout.weights)

    def evaluate(positions: Array) -> Array:
        places, groups, columns = inputs.under(job.row_labels(positions, inputs.rows))
        if not len(places):
            return np.full((len(positions), *estimate.shape[1:]), np.nan)
        sample = plain_sample(
            columns,
            places // n_rows * n_groups + groups,
            len(positions) * n_groups,
            None if weights is None else weights[places % n_rows],
        )
        return evaluate_once(statistic, sample).reshape(len(positions), *estimate.shape[1:])

    def one_by_one(positions: Array) -> Array:
        return np.concatenate([evaluate(position) for position in positions[:, None]])

    footprint = 8 * n_rows * (estimate.shape[2] * (statistic.terms + len(inputs.columns)) + 6)
    return _filled(job, estimate, evaluate if inputs.can_stack else one_by_one, footprint)


# The quickest first. Each gives None where it does not apply, and the last always does.
_WAYS = (_by_one_product, _by_memberships, _by_stacking)

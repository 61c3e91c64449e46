"""One statistic over every row of a cube: arrays in, (replicates, groups, cells, outputs) out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from resample_accessor.engine.lone_units import warn_of_lone_units
from resample_accessor.engine.workers import Progress, for_each
from resample_accessor.kernels.arrays import Array, ceil_div, group_sum, ranges, slices
from resample_accessor.kernels.batches import Batch, Whole
from resample_accessor.kernels.payback import note_done
from resample_accessor.options import Options
from resample_accessor.plans.base import Plan, Replicator
from resample_accessor.sources.domains import Domain
from resample_accessor.statistics.base import (
    WORKSPACE,
    Evaluator,
    Result,
    Sample,
    Statistic,
    present_in_all,
)
from resample_accessor.statistics.moments import SUM, LevelCounts

# Bytes: of a batch that stays in cache, of any batch, and of the cells that are worked on at once.
_CACHED_BATCH, _LARGEST_BATCH, _LARGEST_SLAB = 2**22, 2**26, 2**28
# The replicates in a batch at which a matrix product runs at full speed.
_PRODUCT_ROWS = 100
# The bytes of all batches together below which threads cost more than they save.
_WORTH_THREADS = 2**24


def batches(size: int, footprint: int, options: Options) -> list[slice]:
    """Cut a run into batches, given the bytes that each replicate holds.

    A batch fits in cache where it can, but has enough replicates to make a matrix product pay.
    """
    footprint = max(footprint, 1)
    step = max(_CACHED_BATCH // footprint, min(_PRODUCT_ROWS, _LARGEST_BATCH // footprint))
    step = max(1, min(step, options.max_memory // (4 * options.workers * footprint)))
    # Equal batches, in an even number, so that no thread is left with the tail.
    count = ceil_div(size, step)
    count += count % 2 if count > 1 else 0
    return slices(size, ceil_div(size, max(count, 1)))


def plain_sample(
    columns: Sequence[Array], group: Array | None, n_groups: int, weights: Array | None
) -> Sample:
    """Rows to be evaluated once, as they are."""
    one_unit = np.broadcast_to(np.intp(0), len(columns[0]))
    return Sample(columns, group, n_groups, weights, unit=one_unit, n_units=1, local=True)


def evaluate_once(statistic: Statistic, sample: Sample) -> Array:
    """The statistic on a plain sample: (groups, cells, outputs)."""
    values: Array = _evaluate(statistic, statistic.prepare(sample), sample, Whole())[0]
    return values


def _bind(sample: Sample, replicator: Replicator, domain: Domain, counted: bool) -> Sample:
    unit = domain.rows if replicator.unit is None else domain.of(replicator.unit)
    weights = domain.of(replicator.weights)
    return replace(
        sample,
        weights=weights,
        unit=unit,
        n_units=replicator.n_units,
        counted=counted,
        local=replicator.local,
        frequency=domain.of(replicator.layout.frequency),
    )


def compute(
    statistic: Statistic,
    columns: Sequence[Array],
    plan: Plan,
    domain: Domain,
    options: Options,
    roles: Sequence[str] | None = None,
) -> Array:
    """Evaluate the runs with these roles (all, by default), a slab of cells at a time."""
    replicators = {
        role: replicator
        for role, replicator in plan.replicators.items()
        if roles is None or role in roles
    }
    size, n_cells = (
        sum(replicator.size for replicator in replicators.values()),
        max(c.shape[1] for c in columns),
    )
    out = np.empty((size, domain.n_groups, n_cells, statistic.outputs))
    budget = min(_LARGEST_SLAB, options.max_memory // 4)
    slabs = slices(n_cells, budget // (8 * statistic.terms * len(columns[0])))
    stretches = [(role, each) for role, whole in replicators.items() for each in whole.stretches()]
    counted = plan.is_rows and plan.layout.weights is None
    with Progress(size * len(slabs), options) as progress, np.errstate(all="ignore"):
        for cells in slabs:
            slab = [column if column.shape[1] == 1 else column[:, cells] for column in columns]
            sample, start = plain_sample(slab, domain.group, domain.n_groups, None), 0
            for role, replicator in stretches:
                # The mean resample of the better bias estimate is not a set of rows.
                bound = _bind(sample, replicator, domain, counted and role != "mean")
                _run(
                    statistic.on_cells(cells),
                    bound,
                    replicator,
                    out[start : start + replicator.size, :, cells],
                    options,
                    progress,
                )
                start += replicator.size
                note_done(0 if replicator.local else replicator.size * replicator.n_units)
    return out


def compute_checked(
    statistic: Statistic, columns: Sequence[Array], plan: Plan, domain: Domain, options: Options
) -> Array:
    """`compute` every row, and warn of groups whose replicates can show no error."""
    values = compute(statistic, columns, plan, domain, options)
    is_total = statistic == SUM or isinstance(statistic, LevelCounts)
    warn_of_lone_units(plan, domain, values, partial(present_in_all, columns), total=is_total)
    return values


def spoil_missing(values: Array, columns: Sequence[Array], domain: Domain, skipna: bool) -> Array:
    """Without `skipna`, make NaN each group and cell that has a missing value."""
    present = None if skipna else present_in_all(columns)
    if present is not None:
        spoiled = group_sum(~present, domain.group, domain.n_groups) > 0
        values[:, np.broadcast_to(spoiled, values.shape[1:3])] = np.nan
    return values


def _run(
    statistic: Statistic,
    sample: Sample,
    replicator: Replicator,
    out: Array,
    options: Options,
    progress: Progress,
) -> None:
    evaluator = statistic.prepare(sample)

    def evaluate(positions: Array) -> Array:
        return _evaluate(statistic, evaluator, sample, replicator.batch(positions))

    fill(out, evaluate, replicator.footprint + 8 * evaluator.footprint, options, progress)


def fill(
    out: Array,
    evaluate: Callable[[Array], Array],
    footprint: int,
    options: Options,
    progress: Progress,
) -> None:
    """Fill an array's rows from a function of their positions, batch by batch."""

    def work(part: slice) -> None:
        with np.errstate(all="ignore"):  # An empty group is NaN; the reducers report it.
            out[part] = evaluate(np.arange(part.start, part.stop))
        progress.advance(part.stop - part.start)

    workers = options.workers if len(out) * footprint >= _WORTH_THREADS else 1
    for_each(work, batches(len(out), footprint, options), workers)


def _evaluate(statistic: Statistic, evaluator: Evaluator, sample: Sample, batch: Batch) -> Array:
    result = evaluator.evaluate(batch)
    if result.doubtful is not None and result.doubtful.any():
        _repair(statistic.careful(), sample, batch, result)
    return result.values


def _repair(statistic: Statistic, sample: Sample, batch: Batch, result: Result) -> None:
    """Compute doubtful values again, each from its own resample's rows and centred on them."""
    assert result.doubtful is not None
    order, bounds = sample.by_group()
    lengths, unsure = np.diff(bounds), np.flatnonzero(result.doubtful.any(axis=(1, 2)))
    sizes = np.broadcast_to(np.nan if result.sizes is None else result.sizes, result.doubtful.shape)
    for some in slices(len(unsure), WORKSPACE // sample.n_rows):
        replicates = unsure[some]
        weights = sample.row_weights(batch.select(replicates), np.arange(sample.n_rows))
        targets = np.array(np.nonzero(result.doubtful[replicates]))
        for part in slices(targets.shape[1], WORKSPACE // int(lengths[targets[1]].mean() + 1)):
            r, group, cell = targets[:, part]
            target = np.repeat(np.arange(len(r)), lengths[group])
            rows = order[ranges(bounds[group], lengths[group])]
            kept = weights[r[target], rows] != 0
            target, rows = target[kept], rows[kept]
            if not len(rows):
                continue
            columns = [
                c[rows, cell[target] if c.shape[1] > 1 else 0][:, None] for c in sample.columns
            ]
            again = plain_sample(columns, target, len(r), weights[r[target], rows])
            again = replace(again, sizes=sizes[replicates[r], group, cell][:, None])
            values = statistic.prepare(again).evaluate(Whole()).values
            result.values[replicates[r], group, cell] = values[0, :, 0]

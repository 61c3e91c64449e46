"""A built-in statistic under a plan that makes new data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from resample_accessor.engine.compute import compute, evaluate_once, fill, plain_sample
from resample_accessor.engine.job import Job
from resample_accessor.engine.readers import Reader, as_columns, cell_sizes, read
from resample_accessor.engine.workers import Progress
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.batches import Dense
from resample_accessor.options import current
from resample_accessor.plans.simulation import Moves
from resample_accessor.statistics.base import Sample, Statistic
from resample_accessor.statistics.responses import response_of

# The function from positions to their rows of the cube, and the bytes that each replicate holds.
_Way = tuple[Callable[[Array], Array], int]
_ROUNDING = 1e-14


def simulate(job: Job, statistic: Statistic, reader: Reader, columns: Sequence[Array]) -> Array:
    """Every row of the cube: (replicates, groups, cells, outputs)."""
    simulation, domain, options = job.simulation, job.domain, current()
    assert simulation is not None
    options = options if simulation.threadsafe else replace(options, workers=1)
    job.check_simulated(reader.names)
    estimate = compute(statistic, columns, job.plan, domain, options, ["estimate"])
    out = np.repeat(estimate, job.plan.size, axis=0)
    evaluate, footprint = (
        _by_moves(job, statistic, reader, columns, estimate)
        or _by_cells(job, statistic, reader, columns)
        or _by_data_sets(job, statistic, reader, estimate)
    )
    with Progress(simulation.size, options) as progress:
        fill(out[1:], evaluate, footprint, options, progress)
    return out


def _by_moves(
    job: Job, statistic: Statistic, reader: Reader, columns: Sequence[Array], estimate: Array
) -> _Way | None:
    """A statistic that is linear in the simulated values needs no data sets made."""
    simulation, domain = job.simulation, job.domain
    assert simulation is not None
    response, moves = response_of(statistic), simulation.moves()
    if response is None or moves is None:
        return None
    direction = _direction(job, reader, columns, moves)
    if direction is None:
        return None
    unit = domain.rows if simulation.unit is None else domain.of(simulation.unit)
    inputs = [direction, *columns[1:]]
    sample = Sample(inputs, domain.group, domain.n_groups, None, unit, simulation.n_units)
    with np.errstate(all="ignore"):
        evaluator = response.prepare(sample)

    def evaluate(positions: Array) -> Array:
        batch = Dense(moves.factors(positions), simulation.size, signed=True)
        values: Array = estimate + evaluator.evaluate(batch).values
        return values

    return evaluate, 2 * simulation.footprint + 8 * evaluator.footprint


def _direction(job: Job, reader: Reader, columns: Sequence[Array], moves: Moves) -> Array | None:
    """How the first input moves with the factors; None unless it alone does, and in a line.

    The reader may be a formula, as in ``log(y) ~ x``, so it is tried on the extreme data sets.
    """
    assert job.simulation is not None
    rows, (name,), directions = np.arange(job.source.n_rows), job.simulation.columns, []
    for factor in moves.span:
        moved = {name: moves.observed + factor * moves.direction}
        try:
            fields = read(reader, job.source.rebuilt(rows, moved, reader.names), job.domain.rows)
            first, *others = as_columns(fields, cell_sizes(fields))
        except ResampleError:  # If a replicate goes as far, its own data set will say so.
            return None
        if not all(map(_same, others, columns[1:])):
            return None
        directions.append((first - columns[0]) / factor)
    rounding = _ROUNDING * (np.abs(directions[0]) + np.abs(columns[0] / moves.span[0]))
    straight = (np.abs(directions[0] - directions[1]) <= rounding) | np.isnan(columns[0])
    return directions[0] if straight.all() else None


def _same(first: Array, second: Array) -> bool:
    differ = first != second
    return bool((np.isnan(first[differ]) & np.isnan(second[differ])).all())


def _by_cells(
    job: Job, statistic: Statistic, reader: Reader, columns: Sequence[Array]
) -> _Way | None:
    """Where each row keeps its group, a batch's data sets are so many cells of the same rows."""
    simulation, domain = job.simulation, job.domain
    assert simulation is not None
    regrouped = simulation.draws_rows and not job.follows_strata(domain.codes(job.source.n_rows))
    if (
        regrouped
        or not reader.plain
        or reader.extra is not None
        or any(c.shape[1] > 1 for c in columns)
    ):
        return None
    inside = slice(None) if domain.rows is None else domain.rows
    fixed = {
        name: job.source.field(name).table()[:, 0]
        for name in reader.names
        if name not in simulation.columns
    }

    def evaluate(positions: Array) -> Array:
        new = simulation.data(positions)
        tables = [
            fixed[name][new.rows] if name in fixed else new.columns[name][..., 0]
            for name in reader.names
        ]
        sample = plain_sample(
            [table[:, inside].T for table in tables], domain.group, domain.n_groups, None
        )
        return evaluate_once(statistic, sample).swapaxes(0, 1)[:, :, None]

    return evaluate, 8 * job.source.n_rows * (statistic.terms + 4 * len(simulation.columns))


def _by_data_sets(job: Job, statistic: Statistic, reader: Reader, estimate: Array) -> _Way:
    """Stack a batch's data sets, and evaluate them at once as so many groups."""
    simulation, domain = job.simulation, job.domain
    assert simulation is not None
    codes, n_rows = domain.codes(job.source.n_rows), job.source.n_rows

    def evaluate(positions: Array) -> Array:
        origin, new = simulation.data(positions).stacked()
        inside = np.flatnonzero(codes[origin] >= 0)
        if not len(inside):
            return np.full(1, np.nan)
        stacked = job.source.rebuilt(origin, new, reader.names)
        fields = read(reader, stacked, None if len(inside) == len(origin) else inside, origin)
        group = inside // n_rows * domain.n_groups + codes[origin[inside]]
        sample = plain_sample(
            as_columns(fields, cell_sizes(fields)), group, len(positions) * domain.n_groups, None
        )
        return evaluate_once(statistic, sample).reshape(len(positions), *estimate.shape[1:])

    numbers = n_rows * estimate.shape[2] * (statistic.terms + 4 * len(simulation.columns))
    return evaluate, 8 * numbers

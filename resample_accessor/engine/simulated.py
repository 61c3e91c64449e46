"""A built-in statistic under a plan that makes new data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from resample_accessor.engine.compute import compute, evaluate_once, fill, plain_sample
from resample_accessor.engine.job import Job
from resample_accessor.engine.readers import Reader, as_columns, cell_sizes, read
from resample_accessor.engine.workers import Progress
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.statistics.base import Statistic


def simulate(job: Job, statistic: Statistic, reader: Reader, columns: Sequence[Array]) -> Array:
    """Stack a batch's data sets, and evaluate them at once as so many groups."""
    simulation, domain, options = job.simulation, job.domain, current()
    assert simulation is not None
    options = options if simulation.threadsafe else replace(options, workers=1)
    job.check_simulated(reader.names)
    estimate = compute(statistic, columns, job.plan, domain, options, ["estimate"])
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

    out = np.repeat(estimate, job.plan.size, axis=0)
    footprint = 8 * n_rows * estimate.shape[2] * (statistic.terms + 4 * len(simulation.columns))
    with Progress(simulation.size, options) as progress:
        fill(out[1:], evaluate, footprint, options, progress)
    return out

"""One input of a job, held in memory for analyses that run several statistics on it."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube.variance import Replicates
from resample_accessor.diagnostics.replicates import Notes
from resample_accessor.engine.compute import compute, compute_checked
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import as_variable, label_groups, structure_of
from resample_accessor.engine.readers import Reader, as_columns, cell_sizes, read
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.statistics import moments
from resample_accessor.statistics.base import Statistic


class LoadedColumn:
    """One input of a job, in memory, for several statistics in turn."""

    def __init__(self, job: Job, reader: Reader, what: str) -> None:
        if job.simulation is not None:
            raise ResampleError(
                f"{what} needs replicate weights, and this plan makes new data. Use bootstrap()."
            )
        (self.field,) = read(reader, job.source.loaded(), job.domain.rows)
        self.job, self.sizes = job, cell_sizes([self.field])
        job.refuse_if_large(math.prod(self.sizes.values()))
        (self.values,) = as_columns([self.field], self.sizes)
        self.notes: Notes = Counter()

    def estimate(self, statistic: Statistic) -> Array:
        """The statistic in the full sample: (groups, cells, outputs)."""
        estimate: Array = compute(
            statistic, [self.values], self.job.plan, self.job.domain, current(), ["estimate"]
        )[0]
        return estimate

    def mean_and_variance(self, values: Array, skipna: bool) -> tuple[Array, Array]:
        """The mean of these values, and its variance under the plan: each (groups, cells)."""
        job = self.job
        table = compute_checked(moments.MEAN, [values], job.plan, job.domain, current())
        with np.errstate(all="ignore"):
            replicates = Replicates(table[..., 0], structure_of(job), self.notes, skipna)
            return replicates.estimate, replicates.variance()

    def label(self, values: Array, outputs: dict[str, Array] | None, name: Any) -> xr.DataArray:
        """(groups, cells, outputs) as a labelled array."""
        return label_groups(
            self.job, as_variable(values[None], self.sizes), self.field.coords, outputs, name, {}
        )

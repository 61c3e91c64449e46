"""One input of a job, held in memory for analyses that run several statistics on it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube.matching import given_df, labelled
from resample_accessor.cube.tables import RESULT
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


def with_weight(job: Job, present: Array) -> Array:
    """A (rows, cells) mask, less any rows that have weight only in supplied replicates."""
    weights = job.domain.of(job.plan.layout.weights)
    return present if weights is None else present & (weights > 0)[:, None]


class LoadedColumn:
    """One input of a job, in memory, for several statistics in turn."""

    def __init__(self, job: Job, reader: Reader, what: str) -> None:
        (self.field,) = read(reader, job.source.loaded(), job.domain.rows)
        self.job, self.sizes = job, cell_sizes([self.field])
        job.refuse_if_large(math.prod(self.sizes.values()))
        (self.values,) = as_columns([self.field], self.sizes)
        self.notes: Notes = Counter()
        self.what = what

    def estimate(self, statistic: Statistic) -> Array:
        """The statistic in the full sample: (groups, cells, outputs)."""
        values = np.where(with_weight(self.job, self.present), self.values, np.nan)
        estimate: Array = compute(
            statistic, [values], self.job.plan, self.job.domain, current(), ["estimate"]
        )[0]
        return estimate

    def table(self, statistic: Statistic, values: Array) -> Array:
        """The statistic of these values in every row: (replicates, groups, cells, outputs)."""
        job = self.job
        if job.simulation is not None:
            raise ResampleError(
                f"{self.what} needs replicate weights, and this plan makes new data. Use "
                "bootstrap()."
            )
        job.refuse_if_large(values.shape[1] * statistic.outputs)
        return compute_checked(statistic, [values], job.plan, job.domain, current())

    def mean_and_variance(self, values: Array, skipna: bool) -> tuple[Array, Array]:
        """The mean of these values, and its variance under the plan: each (groups, cells)."""
        with np.errstate(all="ignore"):
            means = self.table(moments.MEAN, values)[..., 0]
            replicates = Replicates(means, structure_of(self.job), self.notes, skipna)
            return replicates.estimate, replicates.variance()

    @property
    def present(self) -> Array:
        """Where there is a value: (rows, cells)."""
        return np.asarray(~np.isnan(self.values))

    def label_parts(
        self, parts: Sequence[Array], outputs: dict[str, Array] | None, name: Any
    ) -> xr.DataArray:
        """Several results that broadcast to (groups, cells, outputs), along RESULT."""
        values = np.stack(np.broadcast_arrays(*parts), dtype=float)
        first = self.label(values[0], outputs, name).expand_dims({RESULT: len(parts)})
        return first.copy(data=values.reshape(first.shape))

    def given_df(self, given: Any, outputs: dict[str, Array] | None, name: Any) -> Array:
        """The user's degrees of freedom, matched by label, as (groups, cells, outputs)."""
        width = math.prod(len(labels) for labels in (outputs or {}).values())
        shape = (self.job.domain.n_groups, self.values.shape[1], width)
        cells = self.label(np.zeros(shape), outputs, name)
        given = labelled(given, [*(self.job.domain.sizes or cells.dims)], "df")
        df = xr.DataArray(given_df(cells, given)).variable
        return np.reshape(df.set_dims(cells.sizes).to_numpy(), shape)

    def label(self, values: Array, outputs: dict[str, Array] | None, name: Any) -> xr.DataArray:
        """(groups, cells, outputs) as a labelled array."""
        return label_groups(
            self.job, as_variable(values[None], self.sizes), self.field.coords, outputs, name, {}
        )

"""A statistic of a Dask DataFrame, from its two readings to a labelled cube."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.dask.overview import Inputs, Overview, Summaries, read_overview
from resample_accessor.dask.partitions import MASK
from resample_accessor.dask.sums import Summing, moments_of
from resample_accessor.dask.weighting import Weighting
from resample_accessor.engine.job import Job
from resample_accessor.engine.labelling import as_variable, label_cube
from resample_accessor.engine.lone_units import is_flat, report_lone_units, warn_of_lone_units
from resample_accessor.engine.readers import Reader, cell_sizes
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.keys import encode, read_column
from resample_accessor.statistics.base import Statistic


@dataclass(frozen=True)
class Request:
    """A Dask DataFrame with its plan, subset and groups."""

    frame: Any
    job: Job
    weighting: Weighting
    groups: tuple[tuple[Hashable, bool], ...] = ()  # each key, with its dropna

    def run(
        self,
        statistic: Statistic,
        reader: Reader,
        name: Hashable,
        outputs: dict[str, Array] | None,
        skipna: bool,
    ) -> xr.DataArray:
        """The cube."""
        keys = list(dict.fromkeys([*(key for key, _ in self.groups), *self.weighting.unit_keys]))
        inputs = Inputs(reader, keys, MASK in self.frame.columns, self.weighting.weights)
        overview = read_overview(self.frame, inputs)
        job, fields = self._job_for(overview), reader.read(FrameSource(self.frame._meta), None)
        sizes, n_groups = cell_sizes(fields), job.domain.n_groups
        n_cells, width = math.prod(sizes.values()), max(statistic.terms, statistic.outputs)
        job.refuse_if_large(self.weighting.n_layers * n_cells * width)
        group = job.domain.codes(len(overview.keys))
        groups, options = overview.summaries.merged(group, n_groups), replace(current(), workers=1)
        centers = [groups.centers(moment.center, len(fields)) for moment in moments_of(statistic)]
        summing = Summing(
            inputs, self.weighting, overview.keys, group, n_groups, statistic, centers, options
        )
        values = summing.compute(self.frame, groups.counts[:, :n_cells])
        if not skipna:
            values[:, groups.counts[:, :n_cells] < groups.rows[:, :1]] = np.nan
        _check_units(job, values, overview.summaries.counts[group >= 0, :n_cells] > 0, groups)
        coords = {key: coord for field in fields for key, coord in field.coords.items()}
        return label_cube(job, as_variable(values, sizes), coords, outputs, name)

    def _job_for(self, overview: Overview) -> Job:
        """The job on the table of combinations, which labels the cube."""
        source, counts = FrameSource(overview.keys), overview.summaries.rows[:, 1]
        keys = [encode(read_column(source, key, "group"), dropna) for key, dropna in self.groups]
        units = self.weighting.units_of(overview.keys)
        return replace(self.job, source=source, keys=keys, row_counts=counts, row_units=units)


def _check_units(job: Job, values: Array, present: Array, groups: Summaries) -> None:
    if job.row_units is not None:
        warn_of_lone_units(job.plan, job.domain, values, lambda: present, units=job.row_units)
        return
    # The units are not known, but data that vary should give replicates that do.
    telling = ((groups.counts == 1) | (groups.low < groups.high))[:, : values.shape[2]]
    report_lone_units(job.domain, is_flat(values).all(axis=-1) & telling)

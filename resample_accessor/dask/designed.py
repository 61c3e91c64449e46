"""The design of a Dask DataFrame. Plans are made for a small table that stands for its rows."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from resample_accessor.dask.job import DaskJob, unavailable
from resample_accessor.dask.partitions import (
    COUNT,
    check_columns,
    distinct,
    map_reduce,
    partitions,
    read_weights,
    stack,
)
from resample_accessor.dask.weighting import ByCluster, ByColumns, ByPoisson, Weighting
from resample_accessor.diagnostics.data import shuffled_partitions
from resample_accessor.engine.designed import DesignedData, Plannable, read_design
from resample_accessor.engine.job import Job, as_list
from resample_accessor.errors import ResampleError, is_number
from resample_accessor.plans import supplied
from resample_accessor.plans.base import Plan
from resample_accessor.plans.layout import Layout
from resample_accessor.plans.random_weights import random_weights
from resample_accessor.sources.design_keys import DesignKeys
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.keys import complete_key, missing_values, read_columns
from resample_accessor.sources.labels import plain_labels
from resample_accessor.sources.numbers import to_floats
from resample_accessor.sources.sampling import review_design
from resample_accessor.sources.supplied import match_columns, order_coefficients

_WEIGHT = "<weight>"


def _tally(
    keys: Sequence[Hashable],
    weights: Hashable | None,
    frequency: Hashable | None,
    part: pd.DataFrame,
    number: int,
) -> pd.DataFrame:
    """A partition's observations and weight in each combination of the keys."""
    table, codes = distinct(part, keys)
    table[COUNT] = np.bincount(codes, read_weights(part, None, frequency)).astype(np.int64)
    table[_WEIGHT] = np.bincount(codes, read_weights(part, weights, frequency))
    return table


@read_design.register(dd.DataFrame)
@read_design.register(dd.Series)
def _read_design(data: Any, dim: Hashable | None, keys: DesignKeys) -> Plannable:
    if dim is not None:
        raise ResampleError(
            "dim is for xarray objects; a frame is resampled by its rows. Leave it out."
        )
    return DaskData(data, keys)


class DaskData(Plannable):
    """A Dask DataFrame with its design, whose keys are column names."""

    def __init__(self, data: Any, keys: DesignKeys) -> None:
        frame = data.to_frame() if data.ndim == 1 else data.copy()
        self._sole = frame.columns[0] if data.ndim == 1 else None
        self._frame, self._given = frame, keys
        self._weights, self._frequency = keys.weights, keys.frequency
        self._strata = check_columns(frame, keys.strata)
        self._cluster = [
            name for key in keys.clusters().values() for name in check_columns(frame, key)
        ]
        fpcs = [
            key
            for key in keys.fpcs(None).values()
            if key is not None and (not is_number(key) or key in frame.columns)
        ]
        self._keys = list(
            dict.fromkeys([*self._strata, *self._cluster, *check_columns(frame, fpcs)])
        )
        amounts = [key for key in (keys.weights, keys.frequency) if key is not None]
        self._used = [*self._keys, *check_columns(frame, amounts)]
        if keys.frequency is not None and not self._cluster:
            raise ResampleError(
                "On a Dask DataFrame frequency= needs cluster=. Otherwise add up the counts of "
                "like rows with groupby, and .compute() that small table."
            )

    def describe(self) -> Sequence[tuple[str, str]]:
        given = {
            part: key
            for part, key in self._given._asdict().items()
            if key is not None and part != "lonely"
        }
        named = [(part, ", ".join(map(str, as_list(key)))) for part, key in given.items()]
        return [("partitions", f"{self._frame.npartitions:,}"), *named]

    @cached_property
    def _tallies(self) -> pd.DataFrame:
        """Each partition's rows and weight in each combination of the design's keys."""
        columns = self._used or list(self._frame.columns[:1])
        tallies: pd.DataFrame = map_reduce(
            partitions(self._frame, columns),
            partial(_tally, self._keys, self._weights, self._frequency),
            stack,
        )
        for what, names in {"strata": self._strata, "cluster": self._cluster}.items():
            for name in names:
                gaps = tallies[name].isna()
                if gaps.any():
                    raise missing_values(name, what, int(tallies.loc[gaps, COUNT].sum()))
        return tallies

    def _with_design(self, table: pd.DataFrame) -> DesignedData:
        """The design of a table whose rows each stand for many of the frame's."""
        keys = self._given
        if self._frequency is not None:
            keys = keys._replace(frequency=table[COUNT].rename(self._frequency))
        if self._weights is not None:
            each = 1 if self._frequency is None else table[COUNT].clip(lower=1)
            keys = keys._replace(weights=(table[_WEIGHT] / each).rename(self._weights))
        return DesignedData.read(FrameSource(table), keys)

    def start_units(self, name: str, make: Callable[[Layout], Plan], ordered: bool = False) -> Job:
        if not self._cluster:
            raise ResampleError(
                "On a Dask DataFrame this plan needs cluster=. For independent rows use "
                "poisson_bootstrap(), or replicate_weights() if there are some. With an fpc or "
                "small strata, .compute() the columns that you need."
            )
        table, codes = distinct(self._tallies, self._keys)
        table[_WEIGHT] = np.bincount(codes, self._tallies[_WEIGHT])
        table[COUNT] = np.bincount(codes, self._tallies[COUNT])
        designed = self._with_design(table)
        review_design(designed.columns, designed.layout, table[COUNT].to_numpy())
        job = designed.start_units(name, make, ordered)
        rows = ("rows", f"{self._tallies[COUNT].sum():,} in {self._frame.npartitions:,} partitions")
        job = replace(job, description=(rows, *job.description[1:]))
        return self._on_frame(
            job,
            ByCluster(
                job.plan, self._weights, job.source.frame()[self._keys], frequency=self._frequency
            ),
        )

    def _on_frame(self, job: Job, weighting: Weighting) -> Job:
        """The job with its plan from the small table, and its columns from the frame's model."""
        return DaskJob(
            source=FrameSource(self._frame._meta),
            plan=job.plan,
            recipe=job.recipe,
            reserved=job.reserved | set(weighting.columns),
            cluster=job.cluster,
            description=job.description,
            selection=self._sole,
            frame=self._frame,
            weighting=weighting,
        )

    def _stand_in(self) -> DesignedData:
        """Two rows with the design's features, for plans that need no table of units."""
        table = pd.DataFrame({name: [1.0, 1.0] for name in (*self._keys, _WEIGHT, COUNT)})
        designed = self._with_design(table.assign(**{str(name): [0, 1] for name in self._cluster}))
        return replace(designed, layout=replace(designed.layout, unit=None))

    def start_poisson(self, n_resamples: int, seed: int) -> Job:
        """With the same draws, whatever the partitions."""
        if self._cluster:
            return super().start_poisson(n_resamples, seed)
        shuffled_partitions(type(step).__name__ for step in self._frame.expr.walk())
        tallies, designed = self._tallies, self._stand_in()
        codes, labels = np.zeros(len(tallies), np.intp), designed.layout.stratum_labels
        if self._strata:
            key = complete_key(read_columns(FrameSource(tallies), self._strata, "strata"), "strata")
            codes, labels = key.codes, plain_labels(key.levels)
        sizes = np.bincount(codes, tallies[COUNT]).astype(np.intp)
        if sizes.min() < 2:
            raise ResampleError(
                "The data, or one of their strata, have fewer than 2 rows. Merge such strata."
            )
        layout = replace(
            designed.layout,
            n_rows=int(sizes.sum()),
            sizes=sizes,
            fractions=0.0 * sizes,
            stratum_labels=labels,
        )
        plan = random_weights(layout, "poisson_bootstrap", n_resamples, seed)
        strata = (
            tallies[self._strata]
            .take(np.unique(codes, return_index=True)[1])
            .reset_index(drop=True)
        )
        job = replace(
            replace(designed, layout=layout).start(plan), description=tuple(self.describe())
        )
        return self._on_frame(job, ByPoisson(plan, self._weights, strata))

    def start_supplied(
        self, columns: Any, declared: supplied.Declaration, multipliers: bool
    ) -> Job:
        """From a list or a pattern. The weights are checked when they are used."""
        if hasattr(columns, "columns") or hasattr(columns, "dims"):
            raise ResampleError(
                "On a Dask DataFrame the replicate weights must be its own columns. Merge them "
                "in first."
            )
        names = check_columns(
            self._frame, match_columns(list(self._frame.columns), columns, self._weights)
        )
        designed = self._stand_in()
        # The first rows tell this file's weights from another's in the recipe.
        heads = (part.head(64).compute() for part in partitions(self._frame, [*names, *self._used]))
        first = next((head for head in heads if len(head)), None)
        if first is None:
            raise ResampleError("The Dask DataFrame has no rows. Check its files and filters.")
        glimpses = [to_floats(first[name], name) for name in names]
        replicator = supplied.Supplied(designed.layout, names, glimpses, multipliers)
        declared = declared._replace(coefficients=order_coefficients(declared.coefficients, names))
        plan = supplied.supplied(replicator, declared, supplied.Carried())
        if declared.coefficients is None:
            main = read_weights(first, self._weights)
            supplied.check_method(plan, glimpses, main)
        job = replace(designed.start(plan), description=tuple(self.describe()))
        weighting = ByColumns(plan, self._weights, names, [c[0] for c in glimpses], multipliers)
        return self._on_frame(job, weighting)

    def in_memory(self, method: str) -> DesignedData:
        raise unavailable(method)

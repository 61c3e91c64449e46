"""The design of a Dask DataFrame. Plans are made for a small table that stands for its rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resample_accessor.api.display import Described
from resample_accessor.dask.partitions import (
    COUNT,
    check_columns,
    distinct,
    map_reduce,
    partitions,
    read_weights,
    stack,
)
from resample_accessor.dask.resampler import DaskResampler, unavailable
from resample_accessor.dask.weighting import ByCluster, ByColumns, ByPoisson
from resample_accessor.engine.designed import Study
from resample_accessor.engine.job import Job
from resample_accessor.errors import ResampleError, is_number, warn
from resample_accessor.planning.units import UnitPlans
from resample_accessor.plans import supplied
from resample_accessor.plans.base import Seed, resolve_seed
from resample_accessor.plans.random_weights import random_weights
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.keys import complete_key, missing_values, read_columns
from resample_accessor.sources.labels import plain_labels
from resample_accessor.sources.numbers import to_floats
from resample_accessor.sources.supplied import match_columns, order_coefficients

_WEIGHT = "<weight>"
# Dask's operations after which the order of the rows may differ from one reading to the next.
_SHUFFLES = ("Shuffle", "Rearrange", "Merge", "Join", "SetIndex", "SortValues", "DropDuplicates")


def _tally(
    keys: Sequence[Hashable], weights: Hashable | None, part: pd.DataFrame, number: int
) -> pd.DataFrame:
    """A partition's rows and weight in each combination of the keys."""
    table, codes = distinct(part, keys)
    values = None if weights is None else read_weights(part, weights)
    table[COUNT], table[_WEIGHT] = np.bincount(codes), np.bincount(codes, values)
    return table


def _warn_if_shuffled(frame: Any) -> None:
    if any(word in type(step).__name__ for step in frame.expr.walk() for word in _SHUFFLES):
        warn(
            "Rows draw by their position, and this frame comes from a shuffle, which may "
            "order them anew for each statistic. Each cube is sound, but they may not "
            "combine: write the frame to Parquet, or .persist() it."
        )


class DaskDesign(UnitPlans[DaskResampler], Described):
    """As `resample_accessor.Design`, with column names for keys."""

    def __init__(
        self,
        frame: Any,
        strata: Any = None,
        cluster: Any = None,
        weights: Any = None,
        fpc: Any = None,
        lonely: str = "raise",
    ) -> None:
        self._frame, self._lonely, self._weights, self._fpc = frame, lonely, weights, fpc
        self._strata, self._cluster = check_columns(frame, strata), check_columns(frame, cluster)
        fpc_column = (
            [] if is_number(fpc) and fpc not in frame.columns else check_columns(frame, fpc)
        )
        self._keys = list(dict.fromkeys([*self._strata, *self._cluster, *fpc_column]))
        self._used = [*self._keys, *check_columns(frame, None if weights is None else [weights])]

    def _describe(self) -> Sequence[tuple[str, str]]:
        given = {
            "strata": self._strata,
            "cluster": self._cluster,
            "weights": [self._weights],
            "fpc": [self._fpc],
        }
        named = [
            (what, ", ".join(map(str, keys)))
            for what, keys in given.items()
            if keys and keys[0] is not None
        ]
        return [("partitions", f"{self._frame.npartitions:,}"), *named]

    def _read_tallies(self) -> pd.DataFrame:
        """Each partition's rows and weight in each combination of the design's keys."""
        columns = self._used or list(self._frame.columns[:1])
        tallies: pd.DataFrame = map_reduce(
            partitions(self._frame, columns), partial(_tally, self._keys, self._weights), stack
        )
        for what, names in {"strata": self._strata, "cluster": self._cluster}.items():
            for name in names:
                gaps = tallies[name].isna()
                if gaps.any():
                    raise missing_values(name, what, int(tallies.loc[gaps, COUNT].sum()))
        return tallies

    @cached_property
    def _tallies(self) -> pd.DataFrame:
        return self._read_tallies()

    def _small_study(self, table: pd.DataFrame, cluster: Any) -> Study:
        weights = None if self._weights is None else table[_WEIGHT].rename(self._weights)
        return Study.read(
            FrameSource(table), self._strata or None, cluster, weights, self._fpc, self._lonely
        )

    def _study(self) -> Study:
        if not self._cluster:
            raise ResampleError(
                "On a Dask DataFrame this plan needs cluster=. For independent rows use "
                "poisson_bootstrap(), or replicate_weights() if there are some."
            )
        table, codes = distinct(self._tallies, self._keys)
        table[_WEIGHT] = np.bincount(codes, self._tallies[_WEIGHT])
        return self._small_study(table, self._cluster)

    def _resampler(self, job: Job) -> DaskResampler:
        rows = ("rows", f"{self._tallies[COUNT].sum():,} in {self._frame.npartitions:,} partitions")
        job = replace(job, description=(rows, *job.description[1:]))
        return DaskResampler(
            self._frame, job, ByCluster(job.plan, self._weights, job.source.frame()[self._keys])
        )

    def _stand_in(self) -> Study:
        """Two rows with the design's features, for plans that need no table of units."""
        table = pd.DataFrame({name: [1.0, 1.0] for name in (*self._keys, _WEIGHT)})
        study = self._small_study(
            table.assign(**{str(name): [0, 1] for name in self._cluster}), self._cluster or None
        )
        return replace(study, layout=replace(study.layout, unit=None))

    def poisson_bootstrap(self, n_resamples: int = 2000, *, rng: Seed = None) -> DaskResampler:
        """As for pandas, and with the same draws, whatever the partitions."""
        if self._cluster:
            return super().poisson_bootstrap(n_resamples, rng=rng)
        _warn_if_shuffled(self._frame)
        tallies, study = self._tallies, self._stand_in()
        codes, labels = np.zeros(len(tallies), np.intp), study.layout.stratum_labels
        if self._strata:
            key = complete_key(read_columns(FrameSource(tallies), self._strata, "strata"), "strata")
            codes, labels = key.codes, plain_labels(key.levels)
        sizes = np.bincount(codes, tallies[COUNT]).astype(np.intp)
        if sizes.min() < 2:
            raise ResampleError(
                "The data, or one of their strata, have fewer than 2 rows. Merge such strata."
            )
        layout = replace(
            study.layout,
            n_rows=int(sizes.sum()),
            sizes=sizes,
            fractions=0.0 * sizes,
            stratum_labels=labels,
        )
        plan = random_weights(layout, "poisson_bootstrap", n_resamples, resolve_seed(rng))
        strata = (
            tallies[self._strata]
            .take(np.unique(codes, return_index=True)[1])
            .reset_index(drop=True)
        )
        job = replace(
            replace(study, layout=layout).start(plan), description=tuple(self._describe())
        )
        return DaskResampler(self._frame, job, ByPoisson(plan, self._weights, strata))

    def replicate_weights(
        self,
        columns: Any,
        *,
        method: str,
        fay: float | None = None,
        coefficients: ArrayLike | None = None,
        center: str | None = None,
        df: float | None = None,
        multipliers: bool = False,
    ) -> DaskResampler:
        """As for pandas, from a list or a pattern. The weights are checked when they are used."""
        if hasattr(columns, "columns") or hasattr(columns, "dims"):
            raise ResampleError(
                "On a Dask DataFrame the replicate weights must be its own columns. Merge them "
                "in first."
            )
        names = check_columns(
            self._frame, match_columns(list(self._frame.columns), columns, self._weights)
        )
        study = self._stand_in()
        # The first rows tell this file's weights from another's in the recipe.
        heads = (part.head(64).compute() for part in partitions(self._frame, names))
        first = next((head for head in heads if len(head)), None)
        if first is None:
            raise ResampleError("The Dask DataFrame has no rows. Check its files and filters.")
        glimpses = [to_floats(first[name], name) for name in names]
        scheme = supplied.Supplied(study.layout, names, glimpses, multipliers)
        formula = supplied.Formula(method, fay, order_coefficients(coefficients, names), center, df)
        plan = supplied.supplied(scheme, formula, supplied.Carried())
        job = replace(study.start(plan), description=tuple(self._describe()))
        weighting = ByColumns(plan, self._weights, names, [c[0] for c in glimpses], multipliers)
        return DaskResampler(self._frame, job, weighting)

    block_bootstrap = moving_block_jackknife = threshold_jackknife = unavailable(
        "a plan for series"
    )
    smoothed_bootstrap = parametric_bootstrap = residual_bootstrap = unavailable(
        "a plan that makes new data"
    )
    prediction_error = unavailable("prediction_error")


class DaskAccessor(DaskDesign):
    """Resample independent rows, or call it to describe a design."""

    @property
    def _tallies(self) -> pd.DataFrame:
        return self._read_tallies()  # Dask keeps an accessor, and its frame may change.

    def __call__(
        self,
        strata: Any = None,
        cluster: Any = None,
        weights: Any = None,
        fpc: Any = None,
        lonely: str = "raise",
    ) -> DaskDesign:
        """Describe how the data were sampled. See `resample_accessor.Design`."""
        return DaskDesign(self._frame.copy(), strata, cluster, weights, fpc, lonely)


class SeriesAccessor(DaskAccessor):
    """A Dask Series is a frame of one column, which is chosen already."""

    def __init__(self, series: Any) -> None:
        super().__init__(series.to_frame())

    def poisson_bootstrap(self, n_resamples: int = 2000, *, rng: Seed = None) -> DaskResampler:
        """As for pandas."""
        return super().poisson_bootstrap(n_resamples, rng=rng)[self._frame.columns[0]]

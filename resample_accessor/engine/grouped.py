"""The data of a pandas GroupBy with their design."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from resample_accessor.engine.designed import DesignedData, Plannable, read_design
from resample_accessor.engine.job import Job
from resample_accessor.sources.design_keys import DesignKeys
from resample_accessor.sources.groupers import keys_of_groupby
from resample_accessor.sources.labels import MISSING


@read_design.register(pd.api.typing.DataFrameGroupBy)
@read_design.register(pd.api.typing.SeriesGroupBy)
def read_grouped(grouped: Any, dim: Hashable | None, design: DesignKeys) -> Plannable:
    """Its keys are groups. They are strata too, unless that might split another design's units."""
    data, keys = grouped.obj, keys_of_groupby(grouped)
    if all(key is None for key in (design.strata, design.cluster, design.weights, design.fpc)):
        data, keys, design = _within_groups(data, keys, design, grouped.dropna)
    designed = read_design(data, dim, design)
    assert isinstance(designed, DesignedData)
    chosen = grouped.head(0)
    columns = list(chosen.columns) if chosen.ndim == 2 and chosen.shape[1] < data.shape[1] else None
    return replace(designed, preset=partial(_preset, keys, grouped.dropna, columns))


def _within_groups(
    data: Any, keys: list[pd.Index[Any]], design: DesignKeys, dropna: bool
) -> tuple[Any, list[pd.Index[Any]], DesignKeys]:
    complete = np.logical_and.reduce([key.notna() for key in keys])
    if dropna and not complete.all():
        data, keys = data[complete], [key[complete] for key in keys]
    strata = [key.astype(object).fillna(MISSING) if key.hasnans else key for key in keys]
    # A group of one row has no error to show, which draws a warning but need not stop the others.
    lonely = "certainty" if design.lonely == "raise" else design.lonely
    return data, keys, design._replace(strata=strata, lonely=lonely)


def _preset(
    keys: list[pd.Index[Any]], dropna: bool, columns: list[Hashable] | None, job: Job
) -> Job:
    job = job.groupby(keys, flat=False, dropna=dropna)
    return job if columns is None else job.select(columns)

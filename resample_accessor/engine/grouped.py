"""The data of a pandas GroupBy with their design."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from resample_accessor.engine.designed import (
    Grouping,
    Plannable,
    open_source,
    read_and_review,
    read_design,
)
from resample_accessor.errors import ResampleError, show
from resample_accessor.sources.design_keys import DesignKeys
from resample_accessor.sources.frames import FrameSource, snapshot
from resample_accessor.sources.groupers import keys_of_groupby
from resample_accessor.sources.labels import MISSING


class _GroupedSeries(FrameSource):
    """The column of ``df.groupby(...)["y"]``, which pandas has parted from the others."""

    def check(self, name: Any) -> None:
        if isinstance(name, str) and not self.has(name):
            raise ResampleError(
                f"There is no column {name!r}: a groupby of one column holds only that one. Choose "
                f"it after the plan, as in df.groupby(...).resample_se(...).bootstrap()"
                f"[{show(self.sole)}], or give the values, as df[{name!r}]."
            )
        super().check(name)


@read_design.register(pd.api.typing.DataFrameGroupBy)
@read_design.register(pd.api.typing.SeriesGroupBy)
def read_grouped(grouped: Any, dim: Hashable | None, design: DesignKeys) -> Plannable:
    """Its keys are groups. They are strata too, unless that might split another design's units."""
    data, keys = grouped.obj, keys_of_groupby(grouped)
    within = all(key is None for key in (design.strata, design.cluster, design.weights, design.fpc))
    if within:
        data, keys, design = _within_groups(data, keys, design, grouped.dropna)
    source = open_source(data, dim)
    if isinstance(data, pd.Series):
        source = _GroupedSeries(snapshot(data))
    chosen = grouped.head(0)
    columns = list(chosen.columns) if chosen.ndim == 2 and chosen.shape[1] < data.shape[1] else None
    grouping = Grouping(keys, grouped.dropna, columns, within)
    return replace(read_and_review(source, design), grouping=grouping)


def _within_groups(
    data: Any, keys: list[pd.Index[Any]], design: DesignKeys, dropna: bool
) -> tuple[Any, list[pd.Index[Any]], DesignKeys]:
    complete = np.logical_and.reduce([key.notna() for key in keys])
    if dropna and not complete.all():
        data, keys = data[complete], [key[complete] for key in keys]
        if isinstance(design.frequency, np.ndarray | list) and len(design.frequency) == len(
            complete
        ):
            design = design._replace(frequency=np.asarray(design.frequency)[complete])
    strata = [key.astype(object).fillna(MISSING) if key.hasnans else key for key in keys]
    # A group of one row has no error to show, which draws a warning but need not stop the others.
    lonely = "certainty" if design.lonely == "raise" else design.lonely
    return data, keys, design._replace(strata=strata, lonely=lonely)

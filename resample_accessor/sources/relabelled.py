"""A source whose rows carry other rows' values of one key."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import Source
from resample_accessor.sources.frames import FrameSource


def relabelled(
    source: Source, name: Hashable, rows: Array, donors: Array, keep: Sequence[Hashable] | None
) -> Source:
    """These rows, each with its donor's value of a column, index level or coordinate.

    `keep` names the columns that are needed; None is all. The key keeps its type.
    """
    taken, is_frame = source.rebuilt(rows, {}, keep), isinstance(source, FrameSource)
    if not taken.has(name):
        return taken
    values: Any = (source.lookup(name).array if is_frame else source.values(name)).take(donors)
    data = taken.select(None)
    if name != source.sole:
        data = taken.relabel(data, name, lambda _: values)
    elif is_frame:
        data = pd.Series(values, data.index, name=data.name)
    else:
        data = data.copy(data=values)
    return FrameSource(data) if is_frame else source.wrap(data)

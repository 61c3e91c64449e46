"""A dimension laid along an axis."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.plots.labels import described, short_labels

# The characters that fit along a panel's width, and the lines along its height.
_CHARACTERS, _LINES = 44, 16
_DURATIONS = ("days", "hours", "minutes", "seconds")


class Scale:
    """Numbers and dates lie at their values, sorted; other labels at 0, 1, 2 and so on."""

    def __init__(self, cube: xr.DataArray, dim: Hashable) -> None:
        labels, self.name = cube[dim].to_numpy(), described(cube[dim])
        self._ticks: list[str] = []
        if labels.dtype.kind == "m":
            longest = pd.TimedeltaIndex(np.abs(labels)).max()
            long = (unit for unit in _DURATIONS if longest >= pd.Timedelta(f"3 {unit}"))
            unit = next(long, _DURATIONS[-1])
            labels, self.name = labels / pd.Timedelta(f"1 {unit}"), f"{self.name} [{unit}]"
        if labels.dtype.kind not in "iufM" or pd.isna(labels).any():
            self._ticks, labels = short_labels(labels), np.arange(len(labels))
        self.order = np.argsort(labels, kind="stable")
        self.places = labels[self.order]

    def mark(self, axis: Any) -> None:
        """Name an axis, and give it ticks that do not collide."""
        from matplotlib import dates, ticker

        axis.set_label_text(self.name, parse_math=False)
        if self._ticks:
            width = max(map(len, self._ticks)) + 1
            room = _LINES if axis.axis_name == "y" else max(2, _CHARACTERS // width)
            step = math.ceil(len(self._ticks) / room)
            axis.set_ticks(self.places[::step], self._ticks[::step], parse_math=False)
        elif self.places.dtype.kind == "M":
            concise: Any = dates.ConciseDateFormatter
            axis.set_major_formatter(concise(axis.get_major_locator()))
        elif self.places.dtype.kind in "iu" and axis.get_scale() == "linear":
            axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))

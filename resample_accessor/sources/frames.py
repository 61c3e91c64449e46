"""A pandas DataFrame or Series as a source."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.diagnostics.data import numbers_held_as_text
from resample_accessor.errors import ResampleError, show
from resample_accessor.kernels.arrays import Array, offsets, slices
from resample_accessor.sources.base import ROW, Field, Selection, Source
from resample_accessor.sources.number_types import (
    in_native_order,
    widened,
    with_each_column,
    without_attrs,
)
from resample_accessor.sources.numbers import (
    holds_numbers,
    looks_like_numbers,
    to_floats,
)

# Stands for the name of a Series that has none.
UNNAMED = "<values>"


# Samples of at most this many values are taken together, up to 16 times as many at once.
_SMALL = 2**14


def _copies_on_write() -> bool:
    return int(pd.__version__.split(".")[0]) >= 3 or pd.get_option("mode.copy_on_write") is True


def snapshot(data: Any) -> Any:
    """A copy that later changes to the original cannot reach; free under copy-on-write."""
    return in_native_order(data.copy(deep=not _copies_on_write()))


def _take_together(data: Any, samples: Sequence[Array]) -> Iterator[Any]:
    """Slices of one `take`, which cost a fraction of one each. No two share a value."""
    # With the spare rows no sample is the whole, so its layout in memory, and with it the last bit
    # of a sum, does not depend on its company; nor can pandas give a view of the data.
    rows = np.concatenate([*samples, [0, 0]])
    taken, safe = data.take(rows).iloc, _copies_on_write()
    for start, stop in pairwise(offsets(np.array([len(each) for each in samples])).tolist()):
        sample = taken[start:stop]
        yield sample if safe else sample.copy()  # Or writing to it draws a warning.


class FrameSource(Source):
    """A Series is held as a frame of one column."""

    dim = "row"

    def __init__(self, data: pd.DataFrame | pd.Series[Any]) -> None:
        self.data: Any = data
        self.table: Any = without_attrs(data) if data.attrs else data
        if isinstance(data, pd.Series):
            self.sole = UNNAMED if data.name is None else data.name
            self.table = cast(Any, self.table).to_frame(self.sole)

    @property
    def labels(self) -> pd.Index[Any]:
        index: pd.Index[Any] = self.table.index
        return index

    def names(self) -> list[Hashable]:
        return [
            *self.table.columns.tolist(),
            *(name for name in self.labels.names if name is not None),
        ]

    def lookup(self, name: Hashable) -> pd.Series[Any]:
        self.check(name)
        if name not in self.table.columns:
            return pd.Series(
                self.labels.get_level_values(self.labels.names.index(name)), self.labels
            )
        column: pd.Series[Any] = self.table[name]
        if column.ndim > 1:
            raise ResampleError(
                f"{column.shape[-1]} columns are named {show(name)}. Rename or drop one."
            )
        return column

    def _attrs(self, name: Hashable) -> Mapping[Any, Any]:
        return self.data.attrs if name == self.sole else {}  # A frame's are not one column's.

    def field(self, name: Hashable, rows: Array | None = None) -> Field:
        values = to_floats(self.lookup(name), name)
        return Field(name, xr.Variable(ROW, values if rows is None else values.take(rows)))

    def numeric_names(self, without: Collection[Hashable]) -> list[Hashable]:
        columns = [(name, column) for name, column in self.table.items() if name not in without]
        numeric = [name for name, column in columns if holds_numbers(column)]
        suspects = [
            name for name, column in columns if name not in numeric and looks_like_numbers(column)
        ]
        numbers_held_as_text(suspects)
        return numeric

    def select(self, columns: Selection) -> Any:
        if columns is None or (not isinstance(columns, list) and columns == self.sole):
            return self.data
        if isinstance(columns, list):
            chosen: Any = pd.concat([self.lookup(name) for name in columns], axis=1).copy()
        else:
            chosen = self.lookup(columns).copy(deep=False)
        chosen.attrs = self.data.attrs
        return chosen

    def take(self, data: Any, rows: Array) -> Any:
        sample = data.take(rows)
        if sample.ndim == 2 and sample.columns is data.columns:  # as in pandas 2
            sample.columns = data.columns.view()
        # Taking every row in order may give a view, which a function could write through.
        return sample.copy() if len(rows) == len(data) and (rows[:-1] < rows[1:]).all() else sample

    def widened(self, data: Any, keep_floats: bool = False) -> Any:
        widen = partial(widened, keep_floats=keep_floats)
        return widen(data) if data.ndim == 1 else with_each_column(data, widen)

    def take_each(self, data: Any, samples: Sequence[Array]) -> Iterator[Any]:
        most = _SMALL * len(data) // max(data.size, 1)
        for small, run in groupby(samples, lambda rows: len(rows) <= most):
            alike = list(run)
            if not small:
                yield from super().take_each(data, alike)
                continue
            for part in slices(len(alike), 16 * most // max(1, *map(len, alike))):
                yield from _take_together(data, alike[part])

    def to_numpy(self, data: Any) -> Array:
        table = data.to_frame() if data.ndim == 1 else data
        columns = [
            to_floats(column, name) if holds_numbers(column) else column.to_numpy(object)
            for name, column in table.items()
        ]
        return columns[0] if data.ndim == 1 else np.stack(columns, axis=1)

    def label_weights(self, sample: Any, weights: Array) -> Any:
        return pd.Series(weights, sample.index, name="weight")

    def relabel(self, sample: Any, name: Hashable, change: Callable[[Array], Array]) -> Any:
        if sample.ndim == 2 and name in sample.columns:
            sample[name] = change(sample[name].to_numpy())
        elif name in sample.index.names:
            levels = sample.index.to_frame(index=False)
            levels[name] = change(levels[name].to_numpy())
            index = pd.MultiIndex.from_frame(levels, names=sample.index.names)
            sample.index = index if index.nlevels > 1 else index.get_level_values(0)
        return sample

    def renumbered(self, sample: Any, first: int = 0) -> Any:
        sample.index = pd.RangeIndex(first, first + len(sample))
        return sample

    def rebuilt(
        self, rows: Array, columns: Mapping[Hashable, Array], keep: Sequence[Hashable] | None
    ) -> Source:
        table = self.table if keep is None else self.table.loc[:, self.table.columns.isin(keep)]
        table = table.take(rows)
        for name in table.columns.intersection(list(columns)):
            table[name] = columns[name][:, 0]
        return FrameSource(table if self.sole is None else table[self.sole].rename(self.data.name))

    def wrap(self, data: Any) -> Source:
        if self.sole is not None:
            return FrameSource(pd.Series(np.asarray(data), name=self.data.name))
        return FrameSource(pd.DataFrame(data))

    def frame(self) -> pd.DataFrame:
        table: pd.DataFrame = self.table
        return table

    def empty_rows(self) -> Array:
        if self.table.shape[1] < 2:
            return super().empty_rows()
        rows = np.flatnonzero(self.table.iloc[:, 0].isna().to_numpy())
        for position in range(1, self.table.shape[1]):
            if not len(rows):
                break
            rows = rows[self.table.iloc[rows, position].isna().to_numpy()]
        return rows


class TrimmedFrame(FrameSource):
    """A frame without its empty rows. Arrays and Series given for the whole frame still fit."""

    def __init__(self, whole: Source, empty: Array) -> None:
        self.whole, self.kept = whole, np.delete(np.arange(whole.n_rows), empty)
        super().__init__(whole.frame().take(self.kept))

    def align(self, values: Any, what: str) -> pd.Series[Any]:
        if np.shape(values) == (self.whole.n_rows,) and not isinstance(values, pd.Series):
            return self.whole.align(values, what).iloc[self.kept]
        return super().align(values, what)

    def positions_in(self, index: pd.Index[Any], what: str) -> Array | slice:
        return self.kept if index.equals(self.whole.labels) else super().positions_in(index, what)

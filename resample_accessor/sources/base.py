"""What the rest of the package asks of a container."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.errors import ResampleError, show, unknown
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.number_types import in_native_order

# The dimension of the rows while they are being reduced; no user's dimension can share the name.
ROW = "<row>"

# One name, a list of names, or None for the default.
Selection = Hashable | list[Hashable] | None


class Field(NamedTuple):
    """Numbers with the rows first, and the coordinates of their other dimensions."""

    name: Hashable
    variable: xr.Variable
    coords: Mapping[Hashable, Any] = {}

    def table(self) -> Array:
        """The numbers as (rows, cells)."""
        values: Array = self.variable.to_numpy()
        return values.reshape(len(values), int(np.prod(values.shape[1:])))


class Source(ABC):
    """A private snapshot of the user's data, as rows and named columns."""

    dim: Hashable  # what a person calls the rows' dimension
    sole: Hashable | None = None  # the only column of a Series or DataArray
    is_lazy = False

    @property
    @abstractmethod
    def labels(self) -> pd.Index[Any]:
        """The rows' labels."""

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.labels)

    @abstractmethod
    def names(self) -> list[Hashable]:
        """Every name that `lookup` or `field` knows."""

    def has(self, name: Any) -> bool:
        """Whether this is one of the names."""
        return isinstance(name, Hashable) and not isinstance(name, bool) and name in self._known

    @cached_property
    def _known(self) -> frozenset[Hashable]:
        return frozenset(self.names())

    def check(self, name: Any) -> None:
        """Refuse a name that is not known."""
        if not isinstance(name, Hashable):
            raise ResampleError(f"Expected the name of one column; got a {type(name).__name__}.")
        if not self.has(name):
            raise ResampleError(f"{unknown('column', name, self.names())}{self._misread(name)}")

    def _misread(self, name: Hashable) -> str:
        """What the columns' names tell of a file that was read with the wrong options."""
        texts = [str(each) for each in self.names()]
        if any(name in re.split(r"[,;|\t]", text) for text in texts):
            return " The file's columns ran together: give read_csv sep=."
        if sum(text.startswith("Unnamed: ") for text in texts) > 1:
            return " If the file's header is not on its first line, give read_csv skiprows=."
        return ""

    @abstractmethod
    def lookup(self, name: Hashable) -> pd.Series[Any]:
        """One value for each row, in the column's own type."""

    @abstractmethod
    def field(self, name: Hashable, rows: Array | None = None) -> Field:
        """A column as numbers."""

    def values(self, name: Hashable) -> Array:
        """A column as an array of its own type."""
        return self.lookup(name).to_numpy()

    def attributes(self, name: Hashable) -> dict[str, Any]:
        """A column's `units` and `long_name`, as far as it has them."""
        return {
            key: value for key, value in self._attrs(name).items() if key in ("units", "long_name")
        }

    @abstractmethod
    def _attrs(self, name: Hashable) -> Mapping[Any, Any]: ...

    def holds_lazily(self, name: Hashable) -> bool:
        """Whether reading the column would start a Dask computation."""
        return False

    def is_field(self, name: Hashable) -> bool:
        """Whether the column has dimensions besides the rows."""
        return False

    @abstractmethod
    def numeric_names(self, without: Collection[Hashable]) -> list[Hashable]:
        """The columns that a statistic uses when none is named."""

    @abstractmethod
    def select(self, columns: Selection) -> Any:
        """Some columns, in the user's own type. The result shares memory: `take` from it."""

    @abstractmethod
    def take(self, data: Any, rows: Array) -> Any:
        """A copy of some rows of what `select` gave; 2-D `rows` add a leading replicate axis."""

    @abstractmethod
    def widened(self, data: Any, keep_floats: bool = False) -> Any:
        """What `select` gave, for the user's code: see `number_types`."""

    def take_each(self, data: Any, samples: Sequence[Array]) -> Iterator[Any]:
        """`take` for each set of rows in turn."""
        return (self.take(data, rows) for rows in samples)

    @abstractmethod
    def to_numpy(self, data: Any) -> Array:
        """What `select` gave as an array, rows first."""

    @abstractmethod
    def label_weights(self, sample: Any, weights: Array) -> Any:
        """Weights labelled like the rows of a sample."""

    @abstractmethod
    def relabel(self, sample: Any, name: Hashable, change: Callable[[Array], Array]) -> Any:
        """The sample with one key's labels changed, if it holds that key."""

    @abstractmethod
    def renumbered(self, sample: Any, first: int = 0) -> Any:
        """The sample with its rows labelled by the numbers from `first` on."""

    @abstractmethod
    def rebuilt(
        self, rows: Array, columns: Mapping[Hashable, Array], keep: Sequence[Hashable] | None
    ) -> Source:
        """A source of these rows, with some columns replaced by (rows, cells) arrays."""

    @abstractmethod
    def wrap(self, data: Any) -> Source:
        """A source for another object of this kind."""

    @abstractmethod
    def frame(self) -> pd.DataFrame:
        """The columns that have one value for each row, for queries."""

    def loaded(self) -> Source:
        """The source in memory."""
        return self

    def passengers(self) -> dict[Hashable, Any]:
        """Data that have no rows, which ride along as coordinates."""
        return {}

    def empty_rows(self) -> Array:
        """The positions of rows that hold nothing at all."""
        return np.empty(0, np.intp)

    def align(self, values: Any, what: str) -> pd.Series[Any]:
        """An array or labelled object as one value for each row. Labels are matched."""
        if isinstance(values, xr.DataArray) and values.ndim == 1:
            labelled = values.dims[0] in values.indexes
            values = (
                values.to_series() if labelled else pd.Index(values.to_numpy(), name=values.name)
            )
        if isinstance(values, Mapping):
            raise ResampleError(
                f"{what} needs one value for each row. Spread a dict first: data[key].map(...)."
            )
        if np.ndim(values) != 1:
            raise ResampleError(
                f"{what} needs one value for each row; got the shape {np.shape(values)}."
            )
        if isinstance(values, pd.Series):
            values = in_native_order(values).iloc[self.positions_in(values.index, what)]
            return cast("pd.Series[Any]", values)
        if len(values) != self.n_rows:
            raise ResampleError(f"{what} has {len(values):,} values for {self.n_rows:,} rows.")
        column: pd.Series[Any] = in_native_order(pd.Series(values, copy=True))
        return column

    def positions_in(self, index: pd.Index[Any], what: str) -> Array | slice:
        """Where each row's label is in another index."""
        if index.equals(self.labels):
            return slice(None)
        if not index.is_unique:
            raise ResampleError(
                f"{what} cannot be aligned: its index has repeated labels and is not the data's. "
                "Pass a column name, or .to_numpy() to match by position."
            )
        positions: Array = index.get_indexer(self.labels)
        if (absent := positions < 0).any():
            raise ResampleError(
                f"{what} lacks {absent.sum():,} of the data's row labels, such as "
                f"{show(self.labels[absent][0])}. Give it the same index (for values by stratum, "
                "data[strata].map(...)), or use .to_numpy() to match by position."
            )
        return positions

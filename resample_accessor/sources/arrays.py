"""An xarray DataArray or Dataset as a source, resampled along one dimension."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.errors import ResampleError, listing, show, unknown
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.sources.base import ROW, Field, Selection, Source
from resample_accessor.sources.frames import UNNAMED
from resample_accessor.sources.labels import plain_labels
from resample_accessor.sources.number_types import in_native_order, true_zeros, widened_array
from resample_accessor.sources.numbers import not_real, to_floats


def choose_dim(data: xr.DataArray | xr.Dataset, dim: Hashable | None) -> Hashable:
    """The dimension to resample along."""
    if "recipe" in data.coords and "replicate" in data.dims and dim in (None, "replicate"):
        raise ResampleError(
            "This is already a cube of replicates. Reduce it with se(), ci() or summary(); to "
            "resample again, start from the data."
        )
    dims = list(data.sizes)
    if dim is None and len(dims) != 1:
        raise ResampleError(
            f"Say which dimension to resample: resample_se(dim=...), one of {listing(dims)}."
        )
    if dim is not None and dim not in dims:
        raise unknown("dimension", dim, dims)
    return dims[0] if dim is None else dim


def read_from_file(data: Any) -> Any:
    """Load in place what still points at a file, which may change, as far as memory allows."""
    is_dataset = isinstance(data, xr.Dataset)
    variables = (
        data.variables.values() if is_dataset else [data.variable, *data.coords.variables.values()]
    )
    room = current().max_memory
    for variable in sorted(variables, key=lambda each: each.nbytes):
        if variable.chunks is None and variable.nbytes <= room:
            room -= variable.load().nbytes
    return data


class ArraySource(Source):
    """A DataArray is held as a Dataset of one variable."""

    def __init__(self, data: xr.DataArray | xr.Dataset, dim: Hashable) -> None:
        self.data: Any = data
        self.dim = dim
        if isinstance(data, xr.DataArray):
            self.sole = UNNAMED if data.name is None or data.name in data.coords else data.name
            data = data.to_dataset(name=self.sole)
        self.dataset = data
        self.is_lazy = any(variable.chunks is not None for variable in data.data_vars.values())

    @cached_property
    def labels(self) -> pd.Index[Any]:
        index: pd.Index[Any] = self.dataset.get_index(self.dim)
        return index

    def names(self) -> list[Hashable]:
        return list(dict.fromkeys([*self.dataset.variables, self.dim]))

    def has(self, name: Any) -> bool:
        if isinstance(name, str) and not super().has(name) and super().has(name.partition(".")[0]):
            owner, _, part = name.partition(".")  # such as "time.season"
            return isinstance(
                getattr(getattr(self.dataset[owner], "dt", None), part, None), xr.DataArray
            )
        return super().has(name)

    def _along_rows(self, name: Hashable) -> xr.DataArray:
        self.check(name)
        array = self.dataset[name]
        if self.dim not in array.dims:
            raise ResampleError(
                f"{show(name)} does not vary along {show(self.dim)}, so it cannot be resampled. "
                "Choose a variable that does."
            )
        return array

    def values(self, name: Hashable) -> Array:
        return self.dataset[name].transpose(self.dim, ..., missing_dims="ignore").to_numpy()

    def _attrs(self, name: Hashable) -> Mapping[Any, Any]:
        return dict(self.dataset[name].attrs)

    def holds_lazily(self, name: Hashable) -> bool:
        return self._along_rows(name).chunks is not None

    def is_field(self, name: Hashable) -> bool:
        return self._along_rows(name).ndim > 1

    def lookup(self, name: Hashable) -> pd.Series[Any]:
        array = self._along_rows(name)
        if array.ndim > 1:
            raise ResampleError(
                f"{show(name)} has the dimensions {listing(array.dims)}, and a key needs one "
                f"value for each {show(self.dim)}. Select one, or mask the data themselves with "
                ".where()."
            )
        column: pd.Series[Any] = in_native_order(array.to_series())
        return column.set_axis(self.labels)

    def field(self, name: Hashable, rows: Array | None = None) -> Field:
        array = self._along_rows(name)
        variable = array.variable.to_base_variable().transpose(self.dim, ...)
        if rows is not None:
            variable = variable[rows]
        if isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "biuf":
            data = variable.data.astype(float, copy=False)
            data = true_zeros(data) if variable.ndim == 1 and variable.chunks is None else data
        elif variable.chunks is None:
            flat = pd.Series(variable.to_numpy().ravel())
            data = to_floats(flat, name).reshape(variable.shape)
        else:
            raise not_real(name, variable.dtype)
        return Field(name, xr.Variable((ROW, *variable.dims[1:]), data), self._coords(array))

    def _coords(self, array: xr.DataArray) -> dict[Hashable, Any]:
        coords: dict[Hashable, Any] = {}
        for name, coord in array.coords.items():
            if self.dim in coord.dims:
                continue
            variable = coord.variable.to_base_variable().copy()
            index = array.indexes.get(name) if name in coord.dims else None
            if isinstance(
                index, pd.MultiIndex | pd.IntervalIndex | pd.CategoricalIndex | pd.PeriodIndex
            ):
                variable = xr.Variable(coord.dims, plain_labels(index), coord.attrs)
            coords[name] = variable
        return coords

    def numeric_names(self, without: Collection[Hashable]) -> list[Hashable]:
        return [
            name
            for name, variable in self.dataset.data_vars.items()
            if self.dim in variable.dims and variable.dtype.kind in "biufc" and name not in without
        ]

    def passengers(self) -> dict[Hashable, Any]:
        coords: dict[Hashable, Any] = {}
        for name, array in self.dataset.data_vars.items():
            if self.dim not in array.dims:
                coords |= {**self._coords(array), name: array.variable.copy()}
        return coords

    def select(self, columns: Selection) -> Any:
        if columns is None or columns == self.sole:
            return self.data
        for name in columns if isinstance(columns, list) else [columns]:
            self._along_rows(name)
        return self.dataset[columns]

    def take(self, data: Any, rows: Array) -> Any:
        if rows.ndim == 1:
            return data.isel({self.dim: rows}).copy(deep=True)
        unlabelled = data.drop_indexes([n for n in data.xindexes if self.dim in data[n].dims])
        stacked = isinstance(self.labels, pd.MultiIndex)
        batch = unlabelled.drop_vars([self.dim] * stacked, errors="ignore")
        indexer = xr.Variable(("replicate", self.dim), rows)
        return batch.isel({self.dim: indexer}).transpose("replicate", ...).copy(deep=True)

    def to_numpy(self, data: Any) -> Array:
        if isinstance(data, xr.Dataset):
            data = data.to_dataarray().transpose(..., "variable")
        values: Array = data.transpose(self.dim, ...).to_numpy()
        return values.astype(float) if values.dtype.kind in "biuf" else values

    def label_weights(self, sample: Any, weights: Array) -> Any:
        dims = ("replicate", self.dim)[-weights.ndim :]
        coords = sample[self.dim].coords if self.dim in sample.coords else None
        return xr.DataArray(weights, coords, dims, name="weight")

    def relabel(self, sample: Any, name: Hashable, change: Callable[[Array], Array]) -> Any:
        if name in self.dataset.data_vars and name not in getattr(sample, "data_vars", ()):
            return sample
        # A coordinate named "time.year" is found before the year of the times.
        new = {name: (sample[name].dims, change(sample[name].to_numpy()))}
        if name in self.dataset.data_vars:
            return sample.assign(new)
        stacked = name in sample.xindexes and name != self.dim and self.dim in sample.xindexes
        return (sample.reset_index(self.dim) if stacked else sample).assign_coords(new)

    def renumbered(self, sample: Any, first: int = 0) -> Any:
        if isinstance(self.labels, pd.MultiIndex) and self.dim in sample.xindexes:
            sample = sample.reset_index(self.dim)
        return sample.assign_coords({self.dim: np.arange(first, first + sample.sizes[self.dim])})

    def widened(self, data: Any, keep_floats: bool = False) -> Any:
        variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
        wide = {
            name: variable.copy(deep=False, data=widened_array(variable.data, keep_floats))
            for name, variable in variables.items()
            if name not in data.xindexes and isinstance(variable.data, np.ndarray)
        }
        data = data.assign_coords({name: wide[name] for name in wide if name in data.coords})
        if isinstance(data, xr.Dataset):
            return data.assign({name: wide[name] for name in wide if name in data.data_vars})
        in_memory = isinstance(data.data, np.ndarray)
        return (
            data.copy(deep=False, data=widened_array(data.data, keep_floats)) if in_memory else data
        )

    def align(self, values: Any, what: str) -> pd.Series[Any]:
        if (
            isinstance(values, xr.DataArray)
            and values.ndim == 1
            and values.dims[0] != self.dim
            and values.dims[0] in self.dataset.dims
        ):
            raise ResampleError(
                f"{what} lies along {show(values.dims[0])}, and the rows along {show(self.dim)}. "
                "Use another key."
            )
        return super().align(values, what)

    def rebuilt(
        self, rows: Array, columns: Mapping[Hashable, Array], keep: Sequence[Hashable] | None
    ) -> Source:
        unused = [name for name in self.dataset.data_vars if keep is not None and name not in keep]
        replaced = [name for name in columns if name not in unused]
        dataset = self.dataset.drop_vars(unused + replaced).isel(
            {self.dim: rows}, missing_dims="ignore"
        )
        for name in replaced:
            old = self.dataset[name].variable.transpose(self.dim, ...)
            new = xr.Variable(old.dims, columns[name].reshape(-1, *old.shape[1:]))
            dataset[name] = new.transpose(*self.dataset[name].dims)
        return ArraySource(
            dataset if self.sole is None else dataset[self.sole].rename(self.data.name), self.dim
        )

    def wrap(self, data: Any) -> Source:
        if not isinstance(data, xr.DataArray | xr.Dataset):
            raise ResampleError(
                f"Expected an xarray object like the data; got a {type(data).__name__}."
            )
        return ArraySource(
            data.rename(self.data.name) if isinstance(data, xr.DataArray) else data, self.dim
        )

    def frame(self) -> pd.DataFrame:
        names = [name for name in self.names() if self.dataset[name].dims == (self.dim,)]
        return pd.DataFrame({name: self.lookup(name).array for name in names}, self.labels)

    def loaded(self) -> Source:
        if not self.is_lazy:
            return self
        what = "This needs the data in memory, which"
        current().refuse_over(
            self.data.nbytes, what, "Select a part, or use a built-in statistic and plan"
        )
        return ArraySource(self.data.compute(), self.dim)

    def positions_in(self, index: pd.Index[Any], what: str) -> Array | slice:
        if self.dim not in self.dataset.indexes and not index.sort_values().equals(self.labels):
            raise ResampleError(
                f"{what} has labels, but {show(self.dim)} has no coordinate to match them with. "
                "Use .to_numpy() to match by position."
            )
        return super().positions_in(index, what)

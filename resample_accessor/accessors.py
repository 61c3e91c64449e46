"""Registers ``.resample_se`` on pandas and xarray objects.

xarray keeps an accessor on its object, so pickled cubes name `XarrayAccessor` in this module, and
its attribute `_data`. Neither may move.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NoReturn, cast

import pandas as pd
import xarray as xr
from xarray.core.groupby import GroupBy as XarrayGroupBy

from resample_accessor.api.arguments import checked
from resample_accessor.api.design import Design
from resample_accessor.api.guesses import not_of_groups
from resample_accessor.api.reducers import Reducers
from resample_accessor.engine import grouped as grouped
from resample_accessor.engine.designed import Plannable


class _IndependentRows(Design):
    _data: Any

    _repr_html_ = None  # type: ignore[assignment]

    def __init__(self, data: Any) -> None:
        self._data = data

    def _designed(self) -> Plannable:
        return Design(self._data)._designed()

    def __repr__(self) -> str:
        return "<resample_se accessor: call it to describe a design, or use a plan or a reducer>"


@checked
class PandasAccessor(_IndependentRows):
    """Resample independent rows, or call it to describe a `Design`."""

    def __call__(
        self,
        strata: Any = None,
        cluster: Any = None,
        weights: Any = None,
        fpc: Any = None,
        lonely: str = "raise",
        *,
        frequency: Any = None,
    ) -> Design:
        """Describe how the data were sampled. See `resample_accessor.Design`."""
        return Design(
            self._data,
            strata=strata,
            cluster=cluster,
            weights=weights,
            fpc=fpc,
            lonely=lonely,
            frequency=frequency,
        )


@checked
class XarrayAccessor(_IndependentRows, Reducers[Any]):
    """Resample data, call it to describe a `Design`, or reduce a cube."""

    def __call__(
        self,
        dim: Hashable | None = None,
        *,
        strata: Any = None,
        cluster: Any = None,
        weights: Any = None,
        fpc: Any = None,
        lonely: str = "raise",
        frequency: Any = None,
    ) -> Design:
        """Describe how the data were sampled along a dimension. See `resample_accessor.Design`."""
        return Design(
            self._data,
            dim=dim,
            strata=strata,
            cluster=cluster,
            weights=weights,
            fpc=fpc,
            lonely=lonely,
            frequency=frequency,
        )


_registrars: list[tuple[Any, type]] = [
    (pd.api.extensions.register_dataframe_accessor, PandasAccessor),
    (pd.api.extensions.register_series_accessor, PandasAccessor),
    (xr.register_dataarray_accessor, XarrayAccessor),
    (xr.register_dataset_accessor, XarrayAccessor),
]
for _register, _accessor in _registrars:
    _register("resample_se")(_accessor)


# pandas has no registrar for these.
for _grouped in pd.api.typing.DataFrameGroupBy, pd.api.typing.SeriesGroupBy:
    cast(Any, _grouped).resample_se = property(PandasAccessor)


class _GroupLater:
    """Stands on other kinds of groups, to name the call that works."""

    def __init__(self, example: str) -> None:
        self._example = example

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise not_of_groups(self._example)

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(name) if name.startswith("_") else not_of_groups(self._example)


cast(Any, pd.api.typing.Resampler).resample_se = _GroupLater("groupby(pd.Grouper(freq='MS'))")
cast(Any, XarrayGroupBy).resample_se = _GroupLater("groupby('time.month')")

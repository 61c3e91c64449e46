"""The reducers that plots draw, with the user's options settled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import xarray as xr

from resample_accessor.cube import conclusions
from resample_accessor.errors import check_range, is_number
from resample_accessor.plots.shapes import as_array

_USUAL_LEVEL = 0.95


@dataclass(frozen=True)
class _Reducer:
    level: float
    method: str | None
    df: Any
    se: Any
    skipna: bool

    def _options(self) -> dict[str, Any]:
        se = as_array(self.se) if isinstance(self.se, xr.Dataset) else self.se
        return {"method": self.method, "df": self.df, "se": se, "skipna": self.skipna}


@dataclass(frozen=True)
class Intervals(_Reducer):
    """The intervals of a histogram, a forest or a band."""

    simultaneous: bool

    @property
    def is_plain(self) -> bool:
        """Whether the user asked for no particular interval."""
        unset = all(option is None for option in (self.method, self.df, self.se))
        return unset and self.level == _USUAL_LEVEL and not self.simultaneous

    def __call__(self, cube: xr.DataArray) -> xr.DataArray:
        """The ends, along `bound`."""
        ends: xr.DataArray = conclusions.ci(
            cube, self.level, simultaneous=self.simultaneous, **self._options()
        )
        return ends.assign_attrs(simultaneous=self.simultaneous)


@dataclass(frozen=True)
class Significance(_Reducer):
    """The two-sided test that marks a map's cells."""

    null: Any
    adjust: str | None

    def __call__(self, cube: xr.DataArray) -> xr.DataArray:
        """Whether each cell differs from the null."""
        size = 1 - check_range("level", self.level, 0, 1)
        tests = conclusions.test(
            cube,
            self.null,
            adjust=self.adjust,
            corrected=False,
            alternative="two-sided",
            center=None,
            **self._options(),
        )
        return tests["pvalue"] < size

    def describe(self) -> str:
        """What a mark means."""
        against = f" against {self.null:g}" if is_number(self.null) else ""
        adjusted = "unadjusted" if self.adjust is None else f"adjusted by {self.adjust}"
        return f"p < {1 - self.level:.4g}{against}, {adjusted}"

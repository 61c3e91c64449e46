"""What the plans that make new data need from a source: columns, fitted values and samplers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.layout import Layout
from resample_accessor.plans.simulation import Columns, Sampler
from resample_accessor.sources.base import ROW, Field, Source
from resample_accessor.sources.keys import read_column
from resample_accessor.sources.numbers import to_floats


def finite_table(field: Field) -> Array:
    """The field as (rows, cells), if nothing in it is infinite."""
    table = field.table()
    refuse_infinite(field.name, table)
    return table


def refuse_infinite(name: Hashable, values: Array) -> None:
    """An infinite value has no finite standard error, and would turn sums into NaN."""
    if np.isinf(values).any():
        raise ResampleError(
            f"{show(name)} has infinite values ({np.isinf(values).sum():,}). To treat them as "
            "missing, replace them first: .replace([np.inf, -np.inf], np.nan)."
        )


def columns_by_shape(source: Source, names: Sequence[Hashable]) -> list[Columns]:
    """The columns, gathered by their other dimensions."""
    gathered: dict[Any, dict[Hashable, Array]] = {}
    for name in names:
        field = source.field(name)
        gathered.setdefault(field.variable.dims, {})[name] = finite_table(field)
    return list(gathered.values())


def read_fitted(source: Source, response: Field, fitted: Any) -> Array:
    """Fitted values as a (rows, cells) table like the response's."""
    if isinstance(fitted, xr.DataArray) and isinstance(
        like := source.select(response.name), xr.DataArray
    ):
        try:
            values = xr.align(fitted, like, join="exact")[0].variable.set_dims(dict(like.sizes))
        except ValueError as error:
            raise ResampleError(
                f"fitted must have the response's dimensions and labels: {error}"
            ) from error
        variable = xr.Variable(
            (ROW, *response.variable.dims[1:]), values.transpose(source.dim, ...).data
        )
    elif source.has(fitted):
        variable = source.field(fitted).variable
    else:
        variable = xr.Variable(
            ROW, to_floats(read_column(source, fitted, "fitted").values, "fitted")
        )
    return finite_table(Field("fitted", variable.set_dims(dict(response.variable.sizes))))


def distribution_sampler(layout: Layout, data: Columns, model: Any) -> Sampler:
    """Draw from a frozen scipy distribution, or from one fitted to each stratum."""
    if any(table.shape[1] > 1 for table in data.values()):
        raise ResampleError(
            "A scipy distribution cannot simulate a field. Use model='normal' or a function."
        )
    table, stratum = np.hstack(list(data.values())), layout.stratum_of_rows()
    frozen = dict.fromkeys(np.flatnonzero(layout.varying), model)
    if callable(model):
        if not hasattr(model, "fit"):
            raise ResampleError(
                "This distribution cannot fit itself. Freeze it by giving its parameters."
            )
        if len(data) > 1:
            raise ResampleError(
                f"This distribution cannot be fitted to {listing(data)}. Choose one column with "
                "columns=, or freeze the distribution by giving its parameters."
            )
        known = ~np.isnan(table[:, 0])
        frozen = {h: model(*model.fit(table[known & (stratum == h), 0])) for h in frozen}
    return partial(_draw, frozen, stratum, table, list(data))


def _draw(
    frozen: dict[int, Any],
    stratum: Array,
    table: Array,
    names: list[Hashable],
    rows: Array,
    rng: np.random.Generator,
) -> Columns:
    model = frozen[stratum[rows[0]]]
    # scipy's newer distributions, such as stats.Normal(), have `sample` in place of `rvs`.
    drawn = (
        model.rvs(size=len(rows), random_state=rng)
        if hasattr(model, "rvs")
        else model.sample(len(rows), rng=rng)
    )
    drawn = np.reshape(drawn, (len(rows), -1))
    if drawn.shape[1] != len(names):
        raise ResampleError(
            f"The distribution gives {drawn.shape[1]} values a row for {listing(names)}. Choose "
            "with columns=."
        )
    drawn = np.where(np.isnan(table[rows]), np.nan, drawn)
    return {name: drawn[:, [j]] for j, name in enumerate(names)}


class FunctionSampler:
    """Calls ``model(data, rng)`` and reads the columns that it changes."""

    def __init__(
        self, source: Source, model: Callable[..., Any], names: Sequence[Hashable] | None
    ) -> None:
        self.source, self.model = source, model
        self.names = list(names or self._probe())

    def _simulate(self, rows: Array, rng: np.random.Generator) -> tuple[Source, list[Hashable]]:
        """The model's output, and which columns differ from its input."""
        source = self.source
        data = source.widened(source.select(None), keep_floats=True)
        old, new = (
            source.wrap(source.take(data, rows)),
            source.wrap(self.model(source.take(data, rows), rng)),
        )
        if new.n_rows != len(rows):
            raise ResampleError(
                f"model(data, rng) returned {new.n_rows:,} rows for {len(rows):,}. Keep the rows."
            )
        names = [
            name
            for name in old.names()
            if new.has(name) and name not in (*old.labels.names, source.dim)
        ]
        return new, [name for name in names if _differs(old.values(name), new.values(name))]

    def _probe(self) -> list[Hashable]:
        rng, rows = np.random.default_rng(0), np.arange(self.source.n_rows)
        names = list(dict.fromkeys(name for _ in range(3) for name in self._simulate(rows, rng)[1]))
        if not names:
            raise ResampleError(
                "model(data, rng) returned the data unchanged. It must return simulated data."
            )
        return names

    def __call__(self, rows: Array, rng: np.random.Generator) -> Columns:
        new, changed = self._simulate(rows, rng)
        if stray := [name for name in changed if name not in self.names]:
            raise ResampleError(
                f"model(data, rng) changed {listing(stray)}. List every column it changes in "
                "columns=."
            )
        return {name: finite_table(new.field(name)) for name in self.names}


def _differs(old: Array, new: Array) -> bool:
    return not xr.Variable("x", old.ravel()).equals(xr.Variable("x", new.ravel()))

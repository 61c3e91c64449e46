"""From the design's keys to a Layout: units, strata, weights, fractions and lonely strata."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from resample_accessor.diagnostics.designs import census_with_weights, keys_that_undo_clusters
from resample_accessor.errors import ResampleError, check_choice, is_number, listing, plural, show
from resample_accessor.kernels.arrays import Array, compact, sort_by_code
from resample_accessor.plans.layout import Layout
from resample_accessor.sources.base import Source
from resample_accessor.sources.keys import (
    Column,
    Key,
    complete_key,
    missing_values,
    read_column,
    read_columns,
)
from resample_accessor.sources.labels import as_text, plain_labels
from resample_accessor.sources.numbers import to_floats

LONELY = ("raise", "certainty", "average", "collapse")

# The columns of each of strata, cluster, weights and fpc that was given.
DesignColumns = dict[str, list[Column]]


class DesignKeys(NamedTuple):
    """The design as the user gave it."""

    strata: Any = None
    cluster: Any = None
    weights: Any = None
    fpc: Any = None
    lonely: str = "raise"


def read_design_columns(source: Source, keys: DesignKeys) -> DesignColumns:
    """The values of the design's keys."""
    strata, cluster, weights, fpc, _ = keys
    if is_number(fpc) and not source.has(fpc):
        fpc = np.full(source.n_rows, fpc)
    columns = {}
    for what, key in {"strata": strata, "cluster": cluster}.items():
        if key is not None:
            columns[what] = read_columns(source, key, what)
    for what, key in {"weights": weights, "fpc": fpc}.items():
        if key is not None:
            listed = isinstance(key, list) and len(key) == 1
            columns[what] = [read_column(source, key[0] if listed else key, what)]
    return columns


class _Units(NamedTuple):
    of_row: Array | None
    sizes: Array
    labels: partial[Array]


def build_layout(labels: pd.Index[Any], columns: DesignColumns, lonely: str) -> Layout:
    """Check the design and number its units. `labels` are the rows'."""
    check_choice("lonely", lonely, LONELY)
    strata = complete_key(columns["strata"], "strata") if "strata" in columns else None
    cluster = complete_key(columns["cluster"], "cluster") if "cluster" in columns else None
    units = _number_units(labels, strata, cluster)
    if units.sizes.sum() < 2:
        noun = "row" if cluster is None else "cluster"
        raise ResampleError(
            f"The data have {plural(int(units.sizes.sum()), noun)}; resampling needs at least 2."
        )
    names = np.array([""]) if strata is None else plain_labels(strata.levels)
    stratum = np.zeros(len(labels), np.intp) if strata is None else strata.codes
    fractions = np.zeros(len(names))
    if "fpc" in columns:
        fractions = _fractions(columns["fpc"][0], stratum, units.sizes, names)
    weights = _weights(columns, fractions, stratum)
    layout = Layout(
        n_rows=len(labels),
        unit=units.of_row,
        sizes=units.sizes,
        fractions=fractions,
        weights=weights,
        inflation=1.0,
        features=frozenset(columns),
        stratum_labels=names,
        unit_labels=units.labels,
    )
    return _remedy_lonely(layout, lonely)


def _labels_at(index: pd.Index[Any], positions: Array | None) -> Array:
    labels = plain_labels(index)
    return labels if positions is None else labels.take(positions)


def _number_units(labels: pd.Index[Any], strata: Key | None, cluster: Key | None) -> _Units:
    if cluster is not None:
        n_clusters, n_strata = len(cluster.levels), 1 if strata is None else len(strata.levels)
        codes = cluster.codes if strata is None else strata.codes * n_clusters + cluster.codes
        seen, unit = compact(codes, n_strata * n_clusters)
        stratum, within = np.divmod(seen, max(n_clusters, 1))
        return _Units(
            unit,
            np.bincount(stratum, minlength=n_strata),
            partial(_labels_at, cluster.levels, within),
        )
    if strata is None:
        return _Units(None, np.array([len(labels)]), partial(_labels_at, labels, None))
    sizes = np.bincount(strata.codes, minlength=len(strata.levels))
    if (strata.codes[:-1] <= strata.codes[1:]).all():
        return _Units(None, sizes, partial(_labels_at, labels, None))
    order = sort_by_code(strata.codes, len(sizes))
    unit = np.empty_like(order)
    unit[order] = np.arange(len(order))
    return _Units(unit, sizes, partial(_labels_at, labels, order))


def amounts(column: Column, what: str) -> Array:
    """A new float array, if no value is missing or negative."""
    values = to_floats(column.values, column.name).copy()
    if missing := np.count_nonzero(np.isnan(values)):
        raise missing_values(column.name, what, int(missing))
    if values.min(initial=0) < 0:
        raise ResampleError(
            f"{show(column.name)} ({what}) is negative in "
            f"{plural(int((values < 0).sum()), 'row')}, such as {values.min():g}. If that is a "
            "code for missing, drop those rows first."
        )
    return values


def _given_weights(column: Column) -> Array:
    weights = amounts(column, "weights")
    if not 0 < weights.max() < np.inf:
        problem = "is zero in every row" if weights.max() == 0 else "has infinite values"
        raise ResampleError(f"{show(column.name)} (weights) {problem}. Check the column.")
    return weights


def _weights(columns: DesignColumns, fractions: Array, stratum: Array) -> Array | None:
    if "weights" in columns:
        return _given_weights(columns["weights"][0])
    if "fpc" not in columns:
        return None
    if not fractions.all():
        raise ResampleError(
            "fpc marks an infinite population, which implies no weights. Give weights=."
        )
    implied: Array = 1 / fractions[stratum]
    return implied


def _fractions(column: Column, stratum: Array, sizes: Array, names: Array) -> Array:
    values = amounts(column, "fpc")
    each = np.empty(len(sizes))
    each[stratum] = values

    def where(which: Array) -> str:
        return f" in strata {listing(names[which])}" if len(sizes) > 1 else ""

    if (varies := ~np.isclose(values, each[stratum], rtol=1e-6, atol=0)).any():
        raise ResampleError(
            f"{show(column.name)} (fpc) varies{where(np.unique(stratum[varies]))}. It must be the "
            "population's count of units, the same for every row of a stratum."
        )
    if each.max() <= 1:
        return each
    if (small := each < sizes).any():
        raise ResampleError(
            f"{show(column.name)} (fpc) is {each[small][0]:g}{where(small)}, less than the "
            f"{sizes[small][0]} units sampled. Give population counts throughout, or fractions "
            "throughout."
        )
    fractions: Array = sizes / each
    return fractions


def _remedy_lonely(layout: Layout, remedy: str) -> Layout:
    lonely = (layout.sizes == 1) & (layout.fractions < 1)
    if not lonely.any():
        return layout
    if remedy == "raise":
        unit = "cluster" if "cluster" in layout.features else "row"
        raise ResampleError(
            f"There is only one {unit} in {layout.name_strata(lonely)} ({lonely.sum():,} in all), "
            "so their variance cannot be estimated. Pass lonely='certainty' (they add none), "
            "'average' (each adds the mean of the others) or 'collapse' (each joins its "
            "neighbour). For a subpopulation, keep all rows and use where()."
        )
    if remedy == "collapse":
        return _collapse(layout, lonely)
    if not layout.varying.any():
        raise ResampleError(
            "No stratum has two units to estimate a variance from. Use lonely='collapse', or check "
            "that strata and cluster are not swapped."
        )
    return (
        layout
        if remedy == "certainty"
        else replace(layout, inflation=len(lonely) / int((~lonely).sum()))
    )


def _collapse(layout: Layout, lonely: Array) -> Layout:
    """Join each lonely stratum to the next (the last, to the one before), skipping full ones."""
    sampled = np.flatnonzero(layout.fractions < 1)
    if len(sampled) < 2:
        raise ResampleError("The lonely stratum has no sampled neighbour. Use lonely='certainty'.")
    target = np.arange(len(lonely))
    for place, h in enumerate(sampled):
        joined = place > 0 and target[sampled[place - 1]] == h
        if lonely[h] and not joined:
            target[h] = (
                sampled[place + 1] if place + 1 < len(sampled) else target[sampled[place - 1]]
            )
    seen, merged = compact(target, len(target))
    sizes = np.bincount(merged, layout.sizes).astype(np.intp)
    with np.errstate(divide="ignore"):
        fractions = sizes / np.bincount(merged, layout.sizes / layout.fractions)
    names: list[list[str]] = [[] for _ in seen]
    for new, name in zip(merged, as_text(layout.stratum_labels), strict=True):
        names[new].append(name)
    order = sort_by_code(merged[layout.stratum], len(seen))
    renumbered = np.argsort(order)
    return replace(
        layout,
        unit=renumbered if layout.unit is None else renumbered[layout.unit],
        sizes=sizes,
        fractions=fractions,
        stratum_labels=np.array(["+".join(parts) for parts in names]),
        unit_labels=partial(np.asarray, layout.unit_labels()[order]),
    )


def used_columns(columns: DesignColumns) -> set[Hashable]:
    """The source's columns that the design uses."""
    return {column.used for part in columns.values() for column in part if column.used is not None}


def review_design(columns: DesignColumns, layout: Layout, row_counts: Array | None = None) -> None:
    """Warn of a design that is valid but hardly meant. A row may stand for `row_counts` rows."""
    if len(keys := columns.get("cluster", [])) > 1:
        assert layout.unit is not None
        stratum, n_strata = layout.stratum_of_rows(), len(layout.sizes)
        own = [len(pd.unique(pd.factorize(key.values)[0] * n_strata + stratum)) for key in keys]
        rows = np.bincount(layout.unit, row_counts)
        alone = np.count_nonzero(rows == 1) / rows.sum()
        keys_that_undo_clusters(
            [key.name for key in keys], np.array(own), layout.n_units, n_strata, alone
        )
    full = layout.fractions == 1
    if "weights" in columns and (full.all() or (full.any() and "cluster" in columns)):
        assert layout.weights is not None
        weights = layout.weights if row_counts is None else layout.weights / row_counts
        weights = weights[full[layout.stratum_of_rows()] & (weights > 0)]
        if len(weights):
            census_with_weights(weights, bool(full.all()), layout.name_strata(full))

"""From the design's keys to a Layout: units, strata, weights, fractions and lonely strata."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from resample_accessor.diagnostics.designs import census_with_weights, keys_that_undo_clusters
from resample_accessor.errors import ResampleError, check_choice, listing, plural, show
from resample_accessor.kernels.arrays import Array, compact, sort_by_code
from resample_accessor.plans.layout import Layout, Stage
from resample_accessor.sources.design_keys import DesignColumns, key_names, later_parts
from resample_accessor.sources.keys import (
    Column,
    Key,
    complete_key,
    missing_values,
)
from resample_accessor.sources.labels import as_text, plain_labels
from resample_accessor.sources.lonely import LONELY, remedy_lonely
from resample_accessor.sources.numbers import to_floats


class _Units(NamedTuple):
    of_row: Array | None
    sizes: Array
    labels: partial[Array]


def build_layout(labels: pd.Index[Any], columns: DesignColumns, lonely: str) -> Layout:
    """Check the design and number its units. `labels` are the rows'."""
    check_choice("lonely", lonely, LONELY)
    strata = complete_key(columns["strata"], "strata") if "strata" in columns else None
    base = _first_stage(labels, columns, "cluster", strata)
    if later_parts(columns, "crossed"):
        base.refuse("ra.crossed", "strata", "fpc", instead="Leave it out, or use one cluster key")
        stages = _crossed_keys(labels, columns, base)
    else:
        stages = _nested_stages(columns, base)
    weights = (
        _given_weights(columns["weights"][0])
        if "weights" in columns
        else _implied_weights(columns, stages)
    )
    parents = [None, *(stage.name for stage in stages)]
    stages = [
        _remedied(stage, weights, lonely, parent)
        for stage, parent in zip(stages, parents, strict=False)
    ]
    stages = [stage for stage in stages if stage.reach.any()]
    if len(stages) == 1:
        return stages[0].layout
    relation = "crossed" if later_parts(columns, "crossed") else "stages"
    features = frozenset({relation}).union(
        *(stage.layout.features & {"adjust"} for stage in stages), stages[0].layout.features
    )
    return replace(stages[0].layout, stages=tuple(stages), features=features)


def _first_stage(
    labels: pd.Index[Any], columns: DesignColumns, part: str, strata: Key | None
) -> Layout:
    cluster = complete_key(columns[part], "cluster") if part in columns else None
    units = _number_units(labels, strata, cluster)
    features: set[str] = {
        name for name in ("strata", "cluster", "weights", "fpc") if name in columns
    }
    if "frequency" in columns:
        features.add("frequency" if cluster is None else "counts in clusters")
    layout = Layout(
        n_rows=len(labels),
        unit=units.of_row,
        sizes=units.sizes,
        fractions=np.zeros(len(units.sizes)),
        weights=None,
        inflation=1.0,
        features=frozenset(features),
        stratum_labels=np.array([""]) if strata is None else plain_labels(strata.levels),
        unit_labels=units.labels,
        frequency=counts(columns["frequency"][0]) if "frequency" in columns else None,
    )
    if (total := int(layout.sampled.sum()) if len(labels) else 0) < 2:
        noun = "row" if cluster is None else "cluster"
        raise ResampleError(f"The data have {plural(total, noun)}; resampling needs at least 2.")
    return _with_fractions(layout, columns.get("fpc"))


def _crossed_keys(labels: pd.Index[Any], columns: DesignColumns, first: Layout) -> list[Stage]:
    parts = later_parts(columns, "crossed")
    layouts = {
        "cluster": first,
        **{part: _first_stage(labels, columns, part, None) for part in parts},
    }
    return [Stage(key_names(columns, part), layout, np.ones(1)) for part, layout in layouts.items()]


def _nested_stages(columns: DesignColumns, first: Layout) -> list[Stage]:
    """Every stage. Without a first-stage fpc, the first holds the variance of all."""
    name = key_names(columns, "cluster") if "cluster" in columns else "row"
    stages = [Stage(name, first, np.ones(len(first.sizes)))]
    for k, part in enumerate(later_parts(columns, "stage") if "fpc" in columns else [], 2):
        parent = stages[-1].layout
        assert parent.unit is not None
        paths = np.array(as_text(parent.unit_labels()))
        if "strata" in parent.features:
            paths = np.char.add(
                np.char.add(np.array(as_text(parent.stratum_labels))[parent.stratum], "/"), paths
            )
        parents = Key(stages[-1].name, parent.unit, pd.Index(paths))
        units = _number_units(parents.levels, parents, complete_key(columns[part], "cluster"))
        layout = replace(
            parent,
            unit=units.of_row,
            sizes=units.sizes,
            fractions=np.zeros(len(paths)),
            features=parent.features | {"strata"},
            stratum_labels=paths,
            unit_labels=units.labels,
        )
        reach = (stages[-1].reach * parent.fractions)[parent.stratum]
        stages.append(
            Stage(key_names(columns, part), _with_fractions(layout, columns.get(f"fpc {k}")), reach)
        )
    return stages


def _remedied(stage: Stage, weights: Array | None, lonely: str, parents: str | None) -> Stage:
    # Under a parent from an infinite population a stage adds nothing, as if it were taken in full.
    fractions = np.where(stage.reach > 0, stage.layout.fractions, 1.0)
    layout = remedy_lonely(
        replace(stage.layout, weights=weights, fractions=fractions), lonely, parents
    )
    if len(layout.sizes) == len(stage.reach):
        return stage._replace(layout=layout)
    merged = layout.stratum_of_rows()
    reach = np.bincount(merged, stage.reach[stage.layout.stratum_of_rows()]) / np.bincount(merged)
    return Stage(stage.name, layout, reach)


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


def counts(column: Column) -> Array:
    """A column of frequencies as integers."""
    values = amounts(column, "frequency")
    if (odd := (values != np.round(values)) | (values >= 2**53)).any():
        raise ResampleError(
            f"{show(column.name)} (frequency) must count whole rows, and has values such as "
            f"{values[odd][0]:g}. If they are sampling weights, give them as weights=."
        )
    return values.astype(np.int64)


def _implied_weights(columns: DesignColumns, stages: Sequence[Stage]) -> Array | None:
    if not any(part.startswith("fpc") for part in columns):
        return None
    by_stage = [stage.layout.fractions[stage.layout.stratum_of_rows()] for stage in stages]
    chances = np.prod(by_stage, axis=0)
    frequency = stages[0].layout.frequency
    if not chances[slice(None) if frequency is None else frequency > 0].all():
        raise ResampleError(
            "fpc is missing for a stage or marks an infinite population, so it implies no "
            "weights. Give weights=."
        )
    return np.asarray(1 / np.where(chances > 0, chances, np.inf))


def _with_fractions(layout: Layout, fpc: list[Column] | None) -> Layout:
    if fpc is None:
        return layout
    fractions = _fractions(fpc[0], layout.stratum_of_rows(), layout.sampled, layout.stratum_labels)
    return replace(layout, fractions=fractions)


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


def review_design(columns: DesignColumns, layout: Layout, row_counts: Array | None = None) -> None:
    """Warn of a design that is valid but hardly meant. A row may stand for `row_counts` rows."""
    if len(keys := columns.get("cluster", [])) > 1:
        assert layout.unit is not None
        stratum, n_strata = layout.stratum_of_rows(), len(layout.sizes)
        own = [len(pd.unique(pd.factorize(key.values)[0] * n_strata + stratum)) for key in keys]
        rows = np.bincount(layout.unit, layout.frequency if row_counts is None else row_counts)
        alone = np.count_nonzero(rows == 1) / rows.sum()
        keys_that_undo_clusters(
            [key.name for key in keys], np.array(own), layout.n_units, n_strata, alone
        )
    full = layout.fractions == 1
    if (
        "weights" in columns
        and not layout.stages
        and (full.all() or (full.any() and "cluster" in columns))
    ):
        assert layout.weights is not None
        weights = (
            layout.weights
            if row_counts is None or layout.frequency is not None
            else layout.weights / row_counts
        )
        weights = weights[full[layout.stratum_of_rows()] & (weights > 0)]
        if len(weights):
            census_with_weights(weights, bool(full.all()), layout.name_strata(full))

"""Start the plans for series: read block lengths and cycles from the data."""

from __future__ import annotations

import math
from collections.abc import Hashable

import pandas as pd
from pandas.api import types

from resample_accessor.diagnostics.data import periods_held_as_text
from resample_accessor.engine.designed import DesignedData
from resample_accessor.engine.job import Columns, Job
from resample_accessor.errors import ResampleError, check_choice, check_range, listing
from resample_accessor.kernels.arrays import Array
from resample_accessor.plans import blocks, series_jackknife
from resample_accessor.plans.joining import Blocks
from resample_accessor.sources.samplers import finite_table


def block_bootstrap(
    designed: DesignedData,
    n_resamples: int,
    seed: int,
    *,
    length: float | str,
    kind: str,
    columns: Columns,
    threshold: float | None,
    bca: bool,
) -> Job:
    """A bootstrap of blocks of rows, or of cycles."""
    check_choice("kind", kind, blocks.KINDS)
    designed = _as_series(designed, "block_bootstrap")
    if kind == "threshold":
        cycles, options = _cycles(designed, columns, threshold, length)
        return designed.start(
            blocks.threshold_bootstrap(designed.layout, n_resamples, seed, cycles, options, bca=bca)
        )
    if threshold is not None:
        raise ResampleError(
            "threshold belongs to kind='threshold'. Change the kind, or leave it out."
        )
    length = _length(designed, length, columns, stationary=kind == "stationary")
    return designed.start(
        blocks.block_bootstrap(
            designed.layout, n_resamples, seed, length=length, kind=kind, bca=bca
        )
    )


def moving_block_jackknife(designed: DesignedData, length: int | str, columns: Columns) -> Job:
    """A jackknife of every run of rows."""
    designed = _as_series(designed, "moving_block_jackknife")
    if isinstance(length, str):
        check_choice("length", length, ["auto", "long"])
    rows = _length(designed, "auto" if length == "long" else length, columns, stationary=False)
    if length == "long":
        rows = series_jackknife.long_length(designed.layout, rows)
    return designed.start(series_jackknife.moving_block_jackknife(designed.layout, rows))


def threshold_jackknife(
    designed: DesignedData, length: int | str, columns: Columns, threshold: float | None
) -> Job:
    """A jackknife of blocks of cycles."""
    designed = _as_series(designed, "threshold_jackknife")
    cycles, options = _cycles(designed, columns, threshold, length)
    return designed.start(series_jackknife.threshold_jackknife(cycles, options))


def _as_series(designed: DesignedData, plan: str) -> DesignedData:
    designed = designed.with_gaps()
    blocks.check_series(designed.layout, plan)
    for key in designed.columns.get("cluster", []):
        if types.infer_dtype(key.values) == "string":
            periods_held_as_text(key.name, pd.unique(key.values).tolist())
    return designed


def _tables(designed: DesignedData, names: list[Hashable]) -> list[Array]:
    return [finite_table(designed.source.field(name)) for name in names]


def _length(
    designed: DesignedData, length: float | str, columns: Columns, stationary: bool
) -> float:
    if not isinstance(length, str):
        if columns is not None:
            raise ResampleError(
                "columns is only what length='auto' looks at. Leave it out, and choose columns "
                "in the statistic."
            )
        return length
    if length != "auto":
        raise ResampleError(f"length must be a number of rows, or 'auto'; got {length!r}.")
    names = designed.choose(columns)
    if any(designed.source.holds_lazily(name) for name in names):
        raise ResampleError(
            "length='auto' would read all of a lazy source. Give a number: the repr of the same "
            "plan on a few loaded cells shows a good one."
        )
    return blocks.automatic_length(designed.layout, _tables(designed, names), stationary)


def _cycles(
    designed: DesignedData, columns: Columns, threshold: float | None, length: float | str
) -> tuple[Blocks, dict[str, object]]:
    """The blocks of cycles, and the options to record."""
    layout, names = designed.layout, designed.choose(columns)
    if len(names) > 1 or designed.source.is_field(names[0]):
        raise ResampleError(
            f"Cycles follow one series, and {listing(names)} has several. Choose one with "
            "columns=; for a field, add a coordinate such as its spatial mean."
        )
    threshold = (
        None if threshold is None else check_range("threshold", threshold, -math.inf, math.inf)
    )
    (series,) = _tables(designed, names)
    cycle = series_jackknife.number_cycles(layout, series[:, 0], threshold)
    if isinstance(length, str):
        check_choice("length", length, ["auto"])
        per_row = (cycle[layout.starts[1:] - 1] + 1).sum() / layout.n_units
        length = math.ceil(blocks.automatic_length(layout, [series], False) * per_row)
    chunks = series_jackknife.chunks_of_cycles(layout, cycle, length)
    return chunks, {"length": int(length), "threshold": threshold, "checksum": int(cycle.sum())}

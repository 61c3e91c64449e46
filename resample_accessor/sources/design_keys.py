"""The design as the user gave it, and the values of its keys."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from resample_accessor.errors import ResampleError, is_number, listing, plural
from resample_accessor.sources.base import Source
from resample_accessor.sources.keys import Column, read_column, read_columns

# The columns of each part of the design that was given: "strata", "cluster", "weights", "fpc" and
# "frequency"; "stage 2" and "fpc 2" for the second stage, and so on; "crossed 2" for a second key.
DesignColumns = dict[str, list[Column]]


@dataclass(frozen=True)
class Clusters:
    """Several cluster keys, and how they relate: "nested" or "crossed"."""

    relation: str
    keys: tuple[Any, ...]

    def __repr__(self) -> str:
        return f"{self.relation}({listing(self.keys)})"


class DesignKeys(NamedTuple):
    """The arguments of a design."""

    strata: Any = None
    cluster: Any = None
    weights: Any = None
    fpc: Any = None
    lonely: str = "raise"
    frequency: Any = None

    def clusters(self) -> dict[str, Any]:
        """Each cluster key under its part of the design."""
        if not isinstance(self.cluster, Clusters):
            return {"cluster": self.cluster}
        first, *others = self.cluster.keys
        part = "stage" if self.cluster.relation == "nested" else "crossed"
        return {"cluster": first, **{f"{part} {k}": key for k, key in enumerate(others, 2)}}

    def fpcs(self, n_rows: int | None) -> dict[str, Any]:
        """Each stage's fpc under its part of the design. A list of `n_rows` holds values."""
        stages = 1 + sum(part.startswith("stage") for part in self.clusters())
        if not isinstance(self.fpc, list | tuple) or (stages == 1 and isinstance(self.fpc, tuple)):
            return {"fpc": self.fpc}
        if len(self.fpc) == n_rows and len(self.fpc) > stages:
            return {"fpc": self.fpc}
        if not 0 < len(self.fpc) <= stages:
            raise ResampleError(
                f"fpc has {plural(len(self.fpc), 'entry', 'entries')} for "
                f"{plural(stages, 'stage')}. Name each stage's units, the rows too if they are the "
                "last: cluster=ra.nested(first, second)."
            )
        return {"fpc" if k == 1 else f"fpc {k}": key for k, key in enumerate(self.fpc, 1)}


def read_design_columns(source: Source, keys: DesignKeys) -> DesignColumns:
    """The values of the design's keys."""
    columns = {}
    for part, key in {"strata": keys.strata, **keys.clusters()}.items():
        if key is not None:
            columns[part] = read_columns(source, key, part)
    amounts = {"weights": keys.weights, **keys.fpcs(source.n_rows), "frequency": keys.frequency}
    for part, key in amounts.items():
        key = key[0] if isinstance(key, list) and len(key) == 1 else key
        if part.startswith("fpc") and is_number(key) and not source.has(key):
            key = np.full(source.n_rows, key)
        if key is not None:
            columns[part] = [read_column(source, key, part)]
    return columns


def later_parts(columns: DesignColumns, kind: str) -> list[str]:
    """The parts "stage 2", "stage 3" and so on, or likewise for "crossed"."""
    return [part for part in columns if part.startswith(f"{kind} ")]


def key_names(columns: DesignColumns, part: str) -> str:
    """What the keys of a part are called."""
    return ", ".join(str(column.name) for column in columns[part])


def used_columns(columns: DesignColumns) -> set[Hashable]:
    """The source's columns that the design uses."""
    return {column.used for part in columns.values() for column in part if column.used is not None}

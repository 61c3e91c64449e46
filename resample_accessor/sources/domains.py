"""The rows that a statistic looks at (`where`), and their groups (`groupby`)."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.keys import Key, combine, restrict
from resample_accessor.sources.labels import MISSING, as_text, plain_labels

ALL = "All"


@dataclass(frozen=True)
class Domain:
    """`group` has one entry for each of `rows`; either is None when it would say nothing."""

    rows: Array | None = None
    group: Array | None = None
    sizes: Mapping[str, int] = field(default_factory=dict)  # of the groups' dimensions
    coords: Mapping[Hashable, Any] = field(default_factory=dict)

    @property
    def n_groups(self) -> int:
        """The number of groups, observed or not."""
        return math.prod(self.sizes.values())

    def of(self, values: Array | None) -> Array | None:
        """The part of an array over all rows that lies in the domain."""
        return values if values is None or self.rows is None else values.take(self.rows)

    def within(self, mask: Array | None) -> Domain:
        """The same groups with only the rows of a mask, unless that would leave none at all."""
        kept = self.of(mask)
        if kept is None or not kept.any():
            return self
        rows = np.flatnonzero(kept) if self.rows is None else self.rows[kept]
        return replace(self, rows=rows, group=None if self.group is None else self.group[kept])

    def codes(self, n_rows: int) -> Array:
        """Every row's group; -1 outside the domain."""
        codes = np.full(n_rows, -1)
        codes[slice(None) if self.rows is None else self.rows] = (
            0 if self.group is None else self.group
        )
        return codes

    def name(self, group: int) -> str:
        """A group, for a message."""
        places = np.unravel_index(group, tuple(self.sizes.values()))
        pairs = zip(self.sizes, places, strict=True)
        return ", ".join(f"{dim}={listing([self.coords[dim][1][place]])}" for dim, place in pairs)


def margin_labels(name: Hashable, levels: pd.Index[Any]) -> list[str]:
    """Levels as text, beside which "All" can stand."""
    known = levels[levels.notna()]
    texts = as_text(plain_labels(known)) if len(known) else []
    if ALL in texts:
        raise ResampleError(
            f"{show(name)} has a level {ALL!r}, which is the label of its margin. Rename that "
            "level."
        )
    return texts + [MISSING] * (len(levels) - len(known))


def for_margins(key: Key, pooled: bool) -> Key:
    """A key that has a margin: its levels as text, or if it is `pooled`, all as one."""
    if pooled:
        return key._replace(codes=np.minimum(key.codes, 0), levels=pd.Index([ALL]))
    return key._replace(levels=pd.Index(margin_labels(key.name, key.levels), dtype=object))


def make_domain(mask: Array | None, keys: Sequence[Key], flat: bool) -> Domain:
    """The rows that meet the mask and have every key, in a grid or a list of groups."""
    for key in keys:
        if not len(key.levels):
            raise ResampleError(f"{show(key.name)} is missing in every row. Group by another key.")
        if key.codes.min() < 0:
            mask = key.codes >= 0 if mask is None else mask & (key.codes >= 0)
    rows = None if mask is None else np.flatnonzero(mask)
    if rows is not None and not len(rows):
        raise ResampleError(
            "No row both meets the conditions and has its group keys. Check where() and groupby()."
        )
    if not keys:
        return Domain(rows)
    keys = keys if rows is None else [restrict(key, rows) for key in keys]
    return _listed(rows, keys) if flat else _gridded(rows, keys)


def _gridded(rows: Array | None, keys: Sequence[Key]) -> Domain:
    sizes = {str(key.name): len(key.levels) for key in keys}
    if math.prod(sizes.values()) >= 2**62:
        raise ResampleError(
            "The grid of these keys is too large to number. Use groupby(..., flat=True)."
        )
    group = keys[0].codes
    for key in keys[1:]:
        group = group * len(key.levels) + key.codes
    coords: dict[Hashable, Any] = {str(k.name): (str(k.name), plain_labels(k.levels)) for k in keys}
    return Domain(rows, group, sizes, coords)


def flat_name(key: Key) -> str:
    """A key's coordinate along `group`. netCDF lists such names with spaces between them."""
    return "_".join(str(key.name).split())


def _listed(rows: Array | None, keys: Sequence[Key]) -> Domain:
    joint = combine(keys)
    coords: dict[Hashable, Any] = {"group": ("group", plain_labels(joint.levels))}
    for position, key in enumerate(keys):
        if key.name == "group" and len(keys) > 1:
            raise ResampleError(
                "flat=True makes a dimension 'group', so no key can have that name. Rename it."
            )
        coords[flat_name(key)] = (
            "group",
            plain_labels(pd.Index(joint.levels.get_level_values(position))),
        )
    return Domain(rows, joint.codes, {"group": len(joint.levels)}, coords)

"""What a stratum of one unit does."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from resample_accessor.errors import ResampleError, listing
from resample_accessor.kernels.arrays import Array, compact, sort_by_code
from resample_accessor.plans.layout import Layout
from resample_accessor.sources.labels import as_text

LONELY = ("raise", "certainty", "average", "collapse", "adjust")


def remedy_lonely(layout: Layout, remedy: str, parents: str | None = None) -> Layout:
    """The layout with its lonely strata dealt with. A later stage's strata are its `parents`."""
    lonely = layout.lonely
    if not lonely.any():
        return layout
    if remedy == "raise":
        unit = "cluster" if "cluster" in layout.features else "row"
        where = (
            f"{unit} in {layout.name_strata(lonely)}"
            if parents is None
            else f"unit of the next stage in {parents} {listing(layout.stratum_labels[lonely])}"
        )
        raise ResampleError(
            f"There is only one {where} ({lonely.sum():,} in all), "
            "so their variance cannot be estimated. Pass lonely='certainty' (they add none), "
            "'average' (each adds the mean of the others), 'adjust' (each is compared with all "
            "units) or 'collapse' (each joins its "
            "neighbour). For a subpopulation, keep all rows and use where()."
        )
    if remedy == "collapse":
        return _collapse(layout, lonely)
    if not layout.varying.any() and (parents is None or remedy == "average"):
        raise ResampleError(
            "No stratum has two units to estimate a variance from. Use lonely='collapse', or check "
            "that strata and cluster are not swapped."
        )
    if remedy == "average":
        return replace(layout, inflation=len(lonely) / int((~lonely).sum()))
    return replace(layout, features=layout.features | {"adjust"}) if remedy == "adjust" else layout


def _collapse(layout: Layout, lonely: Array) -> Layout:
    """Join each lonely stratum to the next (the last, to the one before), skipping full ones."""
    sampled = np.flatnonzero((layout.fractions < 1) & (layout.sampled > 0))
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
    with np.errstate(all="ignore"):
        fractions = np.bincount(merged, layout.sampled) / np.bincount(
            merged, np.where(layout.sampled > 0, layout.sampled / layout.fractions, 0)
        )
    names: list[list[str]] = [[] for _ in seen]
    for new, name in zip(merged, as_text(layout.stratum_labels), strict=True):
        names[new].append(name)
    order = sort_by_code(merged[layout.stratum], len(seen))
    renumbered = np.argsort(order)
    return replace(
        layout,
        unit=renumbered if layout.unit is None else renumbered[layout.unit],
        sizes=sizes,
        fractions=np.nan_to_num(fractions),
        stratum_labels=np.array(["+".join(parts) for parts in names]),
        unit_labels=partial(np.asarray, layout.unit_labels()[order]),
    )

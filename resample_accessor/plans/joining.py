"""Units joined into blocks: contiguous ones, or at random."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array, ceil_div, offsets
from resample_accessor.kernels.generator import Purpose, streams, words
from resample_accessor.plans.layout import Layout


@dataclass(frozen=True)
class Blocks:
    """Units joined into blocks, which take their place in a jackknife."""

    layout: Layout  # with a block for a unit
    shares: Array  # each block's part of its stratum's units
    last_labels: Array | None = None


def join_units(layout: Layout, block: Array, counts: Array, order: Array | None) -> Blocks:
    """Blocks from each unit's block and each stratum's count; `order` runs through the blocks."""
    members = np.bincount(block)
    labels, last = partial(np.arange, len(members)), None
    if order is not None:
        names, bounds = layout.unit_labels(), offsets(members)
        labels, last = partial(np.asarray, names[order[bounds[:-1]]]), names[order[bounds[1:] - 1]]
    unit = block if layout.unit is None else block[layout.unit]
    joined = replace(layout, unit=unit, sizes=counts, unit_labels=labels)
    return Blocks(joined, members / np.repeat(layout.sizes, counts), last)


def contiguous_blocks(
    layout: Layout, blocks: int | None, block_size: int | None, by_label: bool = False
) -> Blocks:
    """Blocks of units that follow each other in the data, or by label, within each stratum."""
    sizes, stratum = layout.sizes, layout.stratum
    first_rows = layout.rows_of(np.arange(layout.n_units))[offsets(layout.rows_per_unit())[:-1]]
    order = np.arange(layout.n_units) if by_label else np.lexsort((first_rows, stratum))
    rank = np.arange(layout.n_units) - layout.starts[stratum]
    if blocks is None:
        assert block_size is not None
        counts, within = ceil_div(sizes, block_size), rank // block_size
    else:
        counts = np.minimum(blocks, sizes)
        # As numpy.array_split: the first `longer` blocks have one unit more.
        length, longer = (part[stratum] for part in np.divmod(sizes, counts))
        within = np.maximum(rank // (length + 1), (rank - longer) // length)
    short = layout.varying & (counts < (blocks or 2))
    if short.any():
        raise ResampleError(
            f"There are too few units in {layout.name_strata(short)} for {blocks or 2} blocks: "
            f"{sizes[short].min()}. Use {'fewer blocks' if blocks else 'a smaller block size'}."
        )
    block = np.empty_like(order)
    block[order] = offsets(counts)[stratum] + within
    return join_units(layout, block, counts, order)


def single_units(layout: Layout) -> Blocks:
    """Each unit as a block of its own."""
    return Blocks(layout, 1 / np.maximum(layout.sampled, 1)[layout.stratum])


def random_blocks(layout: Layout, count: int, seed: int) -> Blocks:
    """About `count` blocks of random units, shared among the strata by their sizes."""
    sizes, stratum = layout.sizes, layout.stratum
    counts = np.clip(sizes * count // layout.n_units, np.minimum(sizes, 3), None)
    block = offsets(counts)[stratum] + np.arange(layout.n_units) % counts[stratum]
    starts, key = layout.starts, streams(seed, np.arange(1), Purpose.SHUFFLE)
    for h in np.flatnonzero(counts < sizes):
        part = block[starts[h] : starts[h + 1]]
        part[:] = part[np.argsort(words(key, len(part), starts[h])[0])]
    return join_units(layout, block, counts, None)

"""Small NumPy idioms for rows that fall into groups."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def offsets(sizes: Array) -> Array:
    """Where each of consecutive runs of these sizes starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.intp)


def ceil_div(numerator: Any, denominator: Any) -> Any:
    """Whole numbers divided, and rounded up."""
    return (numerator + denominator - 1) // denominator


def is_all_finite(values: Array) -> bool:
    """Whether no value is NaN or infinite, from one sum; False also if that overflows."""
    with np.errstate(all="ignore"):
        return bool(np.isfinite(values.sum()))


def ranges(starts: Array, lengths: Array) -> Array:
    """The integers of each range ``start .. start + length``, one range after another."""
    bounds = offsets(lengths)
    positions: Array = np.repeat(starts - bounds[:-1], lengths) + np.arange(bounds[-1])
    return positions


def sort_by_code(codes: Array, n_codes: int) -> Array:
    """The stable order of small non-negative integers, along the first axis."""
    # NumPy sorts 16-bit integers by radix, in linear time.
    return np.argsort(codes.astype(np.uint16) if n_codes < 2**16 else codes, axis=0, kind="stable")


def compact(codes: Array, n_codes: int) -> tuple[Array, Array]:
    """The codes that occur, in order, and the codes renumbered to index them."""
    if n_codes > 8 * len(codes) + 1024:
        return np.unique(codes, return_inverse=True)
    seen = np.zeros(n_codes, dtype=bool)
    seen[codes] = True
    return np.flatnonzero(seen), codes if seen.all() else (np.cumsum(seen) - 1)[codes]


def group_sum(values: Array, group: Array | None, n_groups: int) -> Array:
    """Column sums of a 2-D array in each group of rows."""
    if group is not None and values.shape[1] <= 8:
        sums = [np.bincount(group, column, n_groups) for column in values.T]
        return np.stack(sums, axis=1).astype(float, copy=False)
    return group_reduce(np.add, values.astype(float, copy=False), group, n_groups, 0.0)


def group_reduce(
    ufunc: np.ufunc, values: Array, group: Array | None, n_groups: int, empty: float
) -> Array:
    """Reduce the columns of a 2-D array in each group of rows; `empty` is the ufunc's identity."""
    out = np.full((n_groups, values.shape[1]), empty)
    if group is None:
        out[0] = ufunc.reduce(values, axis=0, initial=empty)
    elif values.shape[1] == 1:
        with np.errstate(invalid="ignore"):
            ufunc.at(out[:, 0], group, values[:, 0])
    elif len(group):
        sizes = np.bincount(group, minlength=n_groups)
        if (group[1:] < group[:-1]).any():
            values = values[sort_by_code(group, n_groups)]
        out[sizes > 0] = ufunc.reduceat(values, offsets(sizes)[:-1][sizes > 0], axis=0)
    return out


def padded(lengths: Array, most: int) -> Iterator[tuple[Array, Array, Array]]:
    """Ragged segments as rectangles, so that NumPy can work on many at once.

    Yields the segments' numbers, the position of each entry within its segment, and which entries
    are real; padding repeats the last position. A rectangle has about `most` entries or one
    segment, and is at most half padding. Empty segments are left out.
    """
    classes = np.where(lengths > 0, np.frexp(lengths)[1], -1)
    for size_class in np.unique(classes[classes >= 0]):
        members = np.flatnonzero(classes == size_class)
        steps = np.arange(lengths[members].max())
        for part in slices(len(members), most // len(steps)):
            length = lengths[members[part], None]
            yield members[part], np.minimum(steps, length - 1), steps < length


def slices(total: int, step: int) -> list[slice]:
    """Consecutive slices of at most `step` (and at least one) items that cover `total`."""
    step = max(1, step)
    return [slice(start, min(start + step, total)) for start in range(0, total, step)]


def sum_of_others(values: Array, sizes: Array) -> Array:
    """For each row of a 2-D array in runs of these sizes, the sum of the rest of its run.

    Built from the rows before and the rows after. Subtracting a row from the total would leave only
    rounding error when that row dominates.
    """
    if len(sizes) == 1:
        # Sums run fastest along memory, which for a few terms holds one term after another.
        by_term = values.flags.f_contiguous
        others = _before_and_after(values.T if by_term else values[None])
        return np.asarray(others.T if by_term else others[0])
    out, starts = np.empty_like(values), offsets(sizes)
    for runs, steps, real in padded(sizes, 2**20 // values.shape[1]):
        rows = starts[runs, None] + steps
        out[rows[real]] = _before_and_after(values[rows] * real[..., None])[real]
    return out


def _before_and_after(runs: Array) -> Array:
    out = np.zeros_like(runs)
    np.cumsum(runs[:, :-1], axis=1, out=out[:, 1:])
    out[:, :-1] += np.cumsum(runs[:, :0:-1], axis=1)[:, ::-1]
    return out

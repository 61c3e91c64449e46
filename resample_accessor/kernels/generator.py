"""SplitMix64 (Steele, Lea and Flood, 2014), used as a counter-based generator.

Word ``i`` of a stream is ``mix(key + (i + 1) * GAMMA)`` and each replicate has its own key, so any
draw can be made alone, in any order, on any worker. `compiled` repeats `bounded`, `uniforms` and
`poisson` bit for bit. Changing anything here changes every seeded result.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any

import numpy as np

from resample_accessor.kernels.arrays import Array, slices, sort_by_code
from resample_accessor.kernels.payback import repays

GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)
HALF = np.uint64(32)
LOW = np.uint64(2**32 - 1)
_ONE = np.float64(1).view(np.uint64)
# Words made at a time.
_TILE = 2**15
# The words in a stream that repay a call of its own.
_LONG_STREAM = 2**10

# The Poisson(1) distribution function in units of 2**-64, as far as a double resolves it.
POISSON_STEPS = np.array(
    [
        int(math.fsum(math.exp(-1) / math.factorial(j) for j in range(k)) * 2**64)
        for k in range(1, 18)
    ],
    dtype=np.uint64,
)


class Purpose(IntEnum):
    """Keeps apart the streams that one seed feeds."""

    DRAWS = 0
    NOISE = 1
    SHUFFLE = 2


def mix(state: Array) -> Array:
    """SplitMix64's output function."""
    return _mix_in_place(state.copy(), np.empty_like(state))


def _mix_in_place(z: Array, spare: Array) -> Array:
    z ^= np.right_shift(z, np.uint64(30), out=spare)
    z *= MIX_1
    z ^= np.right_shift(z, np.uint64(27), out=spare)
    z *= MIX_2
    z ^= np.right_shift(z, np.uint64(31), out=spare)
    return z


@functools.lru_cache(maxsize=16)
def _roots(seed: int) -> Array:
    return np.random.SeedSequence(seed).generate_state(len(Purpose), np.uint64)


def streams(seed: int, replicates: Array, purpose: Purpose = Purpose.DRAWS) -> Array:
    """The key of each replicate's stream."""
    root = _roots(seed)[purpose]
    return mix(root + (replicates.astype(np.uint64) + np.uint64(1)) * GAMMA)


def _tiles(keys: Array, count: int, first: int = 0) -> Iterator[tuple[slice, slice, Array]]:
    """The streams' words a few at a time, so that they are used while in cache.

    Yields some streams, some of their positions, and those words, which the next tile overwrites.
    """
    width = min(max(count, 1), _TILE)
    steps = np.arange(1, width + 1, dtype=np.uint64) * GAMMA
    tile, spare = np.empty((2, min(len(keys), _TILE // width), width), np.uint64)
    for across in slices(count, width):
        starts = keys + np.array([first + across.start], np.uint64) * GAMMA
        for down in slices(len(keys), len(tile)):
            part = slice(down.stop - down.start), slice(across.stop - across.start)
            np.add(starts[down, None], steps[part[1]], out=tile[part])
            yield down, across, _mix_in_place(tile[part], spare[part])


def words(keys: Array, count: int, first: int = 0) -> Array:
    """`count` 64-bit words of each stream, from word `first` on."""
    out = np.empty((len(keys), count), np.uint64)
    for down, across, tile in _tiles(keys, count, first):
        out[down, across] = tile
    return out


def uniforms(
    keys: Array, count: int, then: Callable[..., Any] | None = None, n_replicates: int = 0
) -> Array:
    """Numbers strictly between 0 and 1, or a ufunc of them, in a job of `n_replicates`."""
    out = np.empty((len(keys), count))
    for values in _fill_uniforms(keys, out, n_replicates):
        if then is not None:
            then(values, out=values)
    return out


def _fill_uniforms(keys: Array, out: Array, n_replicates: int) -> Iterator[Array]:
    """Fill (streams, count) part by part, and yield each part while it is in cache."""
    count = out.shape[1]
    if count >= _LONG_STREAM and repays(n_replicates * count):
        from resample_accessor.kernels import compiled

        for key, row in zip(keys, out, strict=True):
            compiled.uniforms(key, row)
            yield row
        return
    for down, across, tile in _tiles(keys, count):
        # 52 bits under the exponent of 1.0 are a number from 1 to 2; the rest moves it half a step.
        tile >>= np.uint64(12)
        tile |= _ONE
        yield np.subtract(tile.view(float), 1 - 2.0**-53, out=out[down, across])


def normals(keys: Array, count: int, n_replicates: int = 0) -> Array:
    """Standard normal numbers, by inversion."""
    from scipy.special import ndtri

    return uniforms(keys, count, ndtri, n_replicates)


def poisson(keys: Array, count: int, first: int = 0) -> Array:
    """Poisson(1) counts, by inversion."""
    out = np.empty((len(keys), count), np.uint8)
    for down, across, tile in _tiles(keys, count, first):
        # Comparing is faster than searching, and all but 1 in 1,700 counts are under 6.
        counts = sum((tile >= step).view(np.uint8) for step in POISSON_STEPS[:6])
        rare = np.nonzero(np.equal(counts, 6))
        out[down, across] = counts
        out[down, across][rare] = np.searchsorted(POISSON_STEPS, tile[rare], "right")
    return out


def bounded(keys: Array, bounds: Array) -> Array:
    """For each stream, one exactly uniform integer below each of `bounds` (all under 2**32).

    Lemire's (2019) multiply and reject, on half a word per draw. A rejected draw is made again from
    a stream of its own, so that it does not shift the draws after it.
    """
    bounds = np.ascontiguousarray(bounds, np.int64)
    out = np.empty((len(keys), len(bounds)), np.uint64)
    for down, across, tile in _tiles(keys, (len(bounds) + 1) // 2):
        draws = slice(2 * across.start, 2 * across.stop)
        limits, products = bounds[draws].view(np.uint64), out[down, draws]
        halves = tile.astype("<u8", copy=False).view("<u4")[:, : len(limits)]
        np.multiply(halves, limits, out=products)
        # A rejected draw's remainder is under its bound, which few are.
        doubtful = products.astype(np.uint32) < np.uint32(limits.max())
        if doubtful.any():
            _redraw(
                products,
                np.divmod(np.flatnonzero(doubtful), len(limits)),
                keys[down],
                limits,
                draws.start,
            )
        products >>= HALF
    return out.view(np.int64)


def _redraw(
    products: Array, doubtful: tuple[Array, Array], keys: Array, bounds: Array, first: int
) -> None:
    stream, draw = doubtful
    state = mix(keys[stream] + (first + draw).astype(np.uint64))
    while (failed := products[stream, draw] & LOW < (LOW + np.uint64(1)) % bounds[draw]).any():
        stream, draw, state = stream[failed], draw[failed], state[failed] + GAMMA
        products[stream, draw] = (mix(state) >> HALF) * bounds[draw]


def permute(positions: Array, sizes: Array, keys: Array) -> Array:
    """Where a keyed shuffle of ``range(size)`` sends each position, without building the shuffle.

    A Feistel network on the next even number of bits, repeated until it lands in range.
    """
    shape = positions.shape
    values = positions.astype(np.uint64).ravel()
    sizes, keys = (np.broadcast_to(a.astype(np.uint64), shape).ravel() for a in (sizes, keys))
    bits = np.maximum((np.frexp(sizes - np.uint64(1))[1] + 1) // 2, 2).astype(np.uint64)
    todo = np.arange(len(values))
    while len(todo):
        values[todo] = _feistel(values[todo], bits[todo], keys[todo])
        todo = todo[values[todo] >= sizes[todo]]
    return values.view(np.int64).reshape(shape)


def _feistel(values: Array, bits: Array, keys: Array) -> Array:
    mask = (np.uint64(1) << bits) - np.uint64(1)
    left: Array = values >> bits
    right: Array = values & mask
    for turn in range(6):
        left, right = right, (left + mix(keys + np.uint64(turn) + right * GAMMA)) & mask
    joined: Array = (left << bits) | right
    return joined


def ranks_within(keys: Array, stratum: Array, starts: Array) -> Array:
    """For each stream, a random rank of each unit in its stratum; units come sorted by stratum."""
    order = np.argsort(words(keys, len(stratum)), axis=1)  # No two words of a stream are equal.
    if len(starts) > 2:
        order = np.take_along_axis(order, sort_by_code(stratum[order].T, len(starts)).T, axis=1)
    ranks = np.empty(order.shape, dtype=np.intp)
    np.put_along_axis(ranks, order, (np.arange(len(stratum)) - starts[stratum])[None], axis=1)
    return ranks

"""SplitMix64 (Steele, Lea and Flood, 2014), used as a counter-based generator.

Word ``i`` of a stream is ``mix(key + (i + 1) * GAMMA)`` and each replicate has its own key, so any
draw can be made alone, in any order, on any worker. `compiled` repeats `bounded` and `poisson` bit
for bit. Changing anything here changes every seeded result.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from resample_accessor.kernels.arrays import Array

GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)
HALF = np.uint64(32)
LOW = np.uint64(2**32 - 1)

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
    z: Array = state ^ (state >> np.uint64(30))
    z *= MIX_1
    z ^= z >> np.uint64(27)
    z *= MIX_2
    z ^= z >> np.uint64(31)
    return z


def streams(seed: int, replicates: Array, purpose: Purpose = Purpose.DRAWS) -> Array:
    """The key of each replicate's stream."""
    root = np.random.SeedSequence(seed).generate_state(len(Purpose), np.uint64)[purpose]
    return mix(root + (replicates.astype(np.uint64) + np.uint64(1)) * GAMMA)


def words(keys: Array, count: int, first: int = 0) -> Array:
    """`count` 64-bit words of each stream, from word `first` on."""
    return mix(keys[:, None] + np.arange(first + 1, first + count + 1, dtype=np.uint64) * GAMMA)


def uniforms(keys: Array, count: int) -> Array:
    """Numbers strictly between 0 and 1."""
    values: Array = ((words(keys, count) >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52
    return values


def normals(keys: Array, count: int) -> Array:
    """Standard normal numbers, by inversion."""
    from scipy.special import ndtri

    values: Array = ndtri(uniforms(keys, count))
    return values


def poisson(keys: Array, count: int, first: int = 0) -> Array:
    """Poisson(1) counts, by inversion."""
    return np.searchsorted(POISSON_STEPS, words(keys, count, first), "right").astype(np.uint8)


def bounded(keys: Array, bounds: Array) -> Array:
    """For each stream, one exactly uniform integer below each of `bounds` (all under 2**32).

    Lemire's (2019) multiply and reject, on half a word per draw. A rejected draw is made again from
    a stream of its own, so that it does not shift the draws after it.
    """
    bounds = bounds.astype(np.uint64)
    halves = words(keys, (len(bounds) + 1) // 2).astype("<u8", copy=False).view("<u4")
    products = halves[:, : len(bounds)] * bounds
    floors = ((LOW + np.uint64(1)) % bounds).astype(np.uint32)
    rejected = products.astype(np.uint32) < floors
    if rejected.any():
        stream, draw = np.nonzero(rejected)
        state = mix(keys[stream] + draw.astype(np.uint64))
        while len(draw):
            state += GAMMA
            products[stream, draw] = again = (mix(state) >> HALF) * bounds[draw]
            failed = again.astype(np.uint32) < floors[draw]
            stream, draw, state = stream[failed], draw[failed], state[failed]
    products >>= HALF
    result: Array = products.view(np.int64)
    return result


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
    noise = words(keys, len(stratum))
    order = np.lexsort((noise, np.broadcast_to(stratum, noise.shape)), axis=1)
    ranks = np.empty(order.shape, dtype=np.intp)
    np.put_along_axis(ranks, order, (np.arange(len(stratum)) - starts[stratum])[None], axis=1)
    return ranks

"""Numba loops for draws and sums. Import this module only for a job that `repays` it.

Each caller has a way in NumPy too. Draws agree bit for bit, and sums to rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.generator import GAMMA, HALF, LOW, MIX_1, MIX_2, POISSON_STEPS

Loop = TypeVar("Loop", bound=Callable[..., Any])

# Words made at a time: few enough to stay in the first-level cache, enough to use vector units.
_WORDS = 512
# Units summed at a time, so that their totals stay in cache for all the replicates of a batch.
_TILE = 2048


def _loop(function: Loop) -> Loop:
    # Reordering a sum lets it use vector units. NaN and infinity keep their meaning.
    jit: Any = numba.njit
    options = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        return cast(Loop, jit(cache=True, **options)(function))
    except RuntimeError:  # No folder can be written to: compile in each process instead.
        return cast(Loop, jit(**options)(function))


@_loop
def _mix(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * MIX_1
    z = (z ^ (z >> np.uint64(27))) * MIX_2
    return z ^ (z >> np.uint64(31))


@_loop
def _fill(words: Array, key: Any, first: int) -> None:
    state = key + np.uint64(first) * GAMMA
    for i in range(len(words)):
        state += GAMMA
        words[i] = _mix(state)


@_loop
def _redraw(key: Any, draw: int, bound: Any, floor: Any) -> Any:
    state = _mix(key + np.uint64(draw))
    while True:
        state += GAMMA
        product = (_mix(state) >> HALF) * bound
        if product & LOW >= floor:
            return product


@_loop
def _scale(words: Array, picks: Array, bound: Any) -> Any:
    """Scale both halves of each word to below the bound, in place; give the least remainder."""
    least = LOW
    for i in range(len(words)):
        first, second = (words[i] & LOW) * bound, (words[i] >> HALF) * bound
        picks[i] = (first >> HALF) | (second & ~LOW)
        least = min(least, first & LOW, second & LOW)
    return least


@_loop
def _mend(picks: Array, halves: Array, key: Any, first: int, bound: Any, floor: Any) -> None:
    for i in range(len(halves)):
        if (np.uint64(halves[i]) * bound) & LOW < floor:
            picks[i] = _redraw(key, first + i, bound, floor) >> HALF


@_loop
def _tally(counts: Array, picks: Array) -> None:
    for i in range(len(picks)):
        counts[picks[i]] += 1


@_loop
def multinomial(keys: Array, starts: Array, draws: Array, out: Array) -> bool:
    """Count `draws[h]` draws among the units of each stratum. False if a one-byte count wrapped."""
    words, scaled = np.empty(_WORDS, np.uint64), np.empty(_WORDS, np.uint64)
    halves, picks = words.view(np.uint32), scaled.view(np.uint32)
    floors = (LOW + np.uint64(1)) % (starts[1:] - starts[:-1]).astype(np.uint64)
    for r in range(len(keys)):
        row = out[r]
        row[:] = 0
        done = 0
        for h in range(len(draws)):
            counts, end = row[starts[h] : starts[h + 1]], done + draws[h]
            while done < end:
                at = done % (2 * _WORDS)
                if at == 0:
                    _fill(words, keys[r], done // 2)
                to, bound = min(at + end - done, 2 * _WORDS), np.uint64(len(counts)) & LOW
                low, high = at // 2, (to + 1) // 2
                if _scale(words[low:high], scaled[low:high], bound) < floors[h]:
                    _mend(picks[at:to], halves[at:to], keys[r], done, bound, floors[h])
                _tally(counts, picks[at:to])
                done += to - at
        total = np.uint32(0)
        for u in range(len(row)):
            total = np.uint32(total + row[u])
        if total != done:
            return False
    return True


@_loop
def poisson(keys: Array, first: int, out: Array) -> None:
    """Poisson(1) counts for the units from `first` on."""
    for r in range(len(keys)):
        row = out[r]
        state = keys[r] + np.uint64(first) * GAMMA
        for u in range(len(row)):
            state += GAMMA
            word, count = _mix(state), 0
            for k in range(len(POISSON_STEPS)):
                count += word >= POISSON_STEPS[k]
            row[u] = count


@_loop
def uniforms(key: Any, out: Array) -> None:
    """One stream's numbers between 0 and 1."""
    for u in range(len(out)):
        key += GAMMA
        out[u] = (np.int64(_mix(key) >> np.uint64(12)) + 0.5) * 2.0**-52


@_loop
def total_and_negatives(column: Array) -> tuple[float, float]:
    """The sum of a column, and of its negative values, in one reading."""
    total = negative = 0.0
    for i in range(len(column)):
        total += column[i]
        negative += column[i] if column[i] < 0 else 0.0
    return total, negative


@_loop
def _dots(f: Array, g: Array, x: Array, y: Array) -> tuple[float, float, float, float]:
    """Two replicates by two terms, so that each number loaded is used twice."""
    fx = fy = gx = gy = 0.0
    for i in range(len(x)):
        fx += f[i] * x[i]
        fy += f[i] * y[i]
        gx += g[i] * x[i]
        gy += g[i] * y[i]
    return fx, fy, gx, gy


@_loop
def run_sums(factors: Any, values: Array, bounds: Array, groups: Array, out: Array) -> None:
    """Add factors times values, where each run of consecutive units is in one group.

    `factors` is a matrix or a tuple of rows. `out` is (replicates, groups, terms), with the first
    and last rounded up to be even.
    """
    last, final = len(factors) - 1, len(values) - 1
    for run in range(len(groups)):
        sums = out[:, groups[run]]
        for start in range(bounds[run], bounds[run + 1], _TILE):
            stop = min(start + _TILE, bounds[run + 1])
            for k in range(0, len(values), 2):
                x, y = values[k, start:stop], values[min(k + 1, final), start:stop]
                for r in range(0, len(factors), 2):
                    f, g = factors[r][start:stop], factors[min(r + 1, last)][start:stop]
                    fx, fy, gx, gy = _dots(f, g, x, y)
                    sums[r, k] += fx
                    sums[r, k + 1] += fy
                    sums[r + 1, k] += gx
                    sums[r + 1, k + 1] += gy


@_loop
def scattered_sums(
    rows: tuple[Array, Array, Array, Array], values: Array, units: Array, groups: Array, out: Array
) -> None:
    """Add four replicates' factors times values, for pieces of any unit and group.

    `out` is (groups, terms, 4), with the terms rounded up to be even.
    """
    a, b, c, d = rows
    for k in range(0, len(values), 2):
        first, second = values[k], values[min(k + 1, len(values) - 1)]
        for p in range(len(units)):
            # Unsigned indexes spare the test for counting from the end.
            unit, group, x, y = np.uint64(units[p]), np.uint64(groups[p]), first[p], second[p]
            factors, sums = (a[unit], b[unit], c[unit], d[unit]), out[group]
            for r in range(4):
                sums[k, r] += factors[r] * x
                sums[k + 1, r] += factors[r] * y


@_loop
def subsets(keys: Array, count: int, threshold: int, chosen: Array) -> None:
    """Mark `count` random places in each row, as `subsets.random_subsets` does."""
    size, limit = chosen.shape[1], np.uint8(threshold)
    words = np.empty((size + 7) // 8, np.uint64)
    coins = words.view(np.uint8)
    for r in range(len(keys)):
        _fill(words, keys[r], 0)
        row, marked = chosen[r], np.uint32(0)
        for i in range(size):
            row[i] = coins[i] < limit
            marked = np.uint32(marked + row[i])
        excess, state = np.int64(marked) - count, keys[r] + np.uint64(len(words)) * GAMMA
        surplus, left = np.uint8(excess > 0), abs(excess)
        while left:
            state += GAMMA
            place = int(np.int64(_mix(state) >> np.uint64(11)) * (size * 2.0**-53))
            left -= row[place] == surplus
            row[place] = 1 - surplus


@_loop
def shuffle_runs(keys: Array, bounds: Array, values: Array) -> None:
    """Fisher and Yates's shuffle of each run of each row, in place. It has no NumPy twin."""
    words = np.empty(values.shape[1], np.uint64)
    for r in range(len(keys)):
        _fill(words, keys[r], 0)
        row = values[r]
        for run in range(len(bounds) - 1):
            start = bounds[run]
            for i in range(start + 1, bounds[run + 1]):
                uniform = np.int64(words[i] >> np.uint64(11)) * 2.0**-53
                j = min(start + int(uniform * (i - start + 1)), i)
                row[i], row[j] = row[j], row[i]

"""Every Numba loop of the package. Import this module only for a job that `repays` it.

Each loop has a NumPy twin beside its caller. Draws agree bit for bit, and sums to rounding.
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
def _tally(counts: Array, halves: Array, key: Any, first: int, floor: Any) -> None:
    bound = np.uint64(len(counts))
    for i in range(len(halves)):
        product = np.uint64(halves[i]) * bound
        if product & LOW < floor:
            product = _redraw(key, first + i, bound, floor)
        counts[product >> HALF] += 1


@_loop
def multinomial(keys: Array, starts: Array, draws: Array, out: Array) -> bool:
    """Count `draws[h]` draws among the units of each stratum. False if a one-byte count wrapped."""
    words = np.empty(_WORDS, np.uint64)
    halves = words.view(np.uint32)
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
                step = min(end - done, 2 * _WORDS - at)
                _tally(counts, halves[at : at + step], keys[r], done, floors[h])
                done += step
        total = 0
        for u in range(len(row)):
            total += row[u]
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
def _dot(factors: Array, values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += factors[i] * values[i]
    return total


@_loop
def run_sums(factors: Array, values: Array, bounds: Array, groups: Array, out: Array) -> None:
    """Add factors times values, where each run of consecutive units is in one group."""
    for run in range(len(groups)):
        for start in range(bounds[run], bounds[run + 1], _TILE):
            stop = min(start + _TILE, bounds[run + 1])
            for k in range(len(values)):
                tile = values[k, start:stop]
                for r in range(len(factors)):
                    out[r, groups[run], k] += _dot(factors[r, start:stop], tile)


@_loop
def scattered_sums(factors: Array, values: Array, units: Array, groups: Array, out: Array) -> None:
    """Add factors times values, for pieces of any unit and group; two terms a pass."""
    for r in range(len(factors)):
        row, sums = factors[r], out[r]
        for k in range(0, len(values) - 1, 2):
            first, second = values[k], values[k + 1]
            for p in range(len(units)):
                factor, group = row[units[p]], groups[p]
                sums[group, k] += factor * first[p]
                sums[group, k + 1] += factor * second[p]
        if len(values) % 2:
            k = len(values) - 1
            last = values[k]
            for p in range(len(units)):
                sums[groups[p], k] += row[units[p]] * last[p]

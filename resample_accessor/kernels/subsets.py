"""Random subsets of a fixed size, several times as fast as a shuffle."""

from __future__ import annotations

import numpy as np

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.generator import GAMMA, mix, words
from resample_accessor.kernels.payback import repays

_BYTE = 256
# Below this share it is quicker to pick each member than to toss a coin for everyone.
_RARE = 0.04


def random_subsets(keys: Array, size: int, count: int, work: float = 0) -> Array:
    """For each stream, `count` of `size` places, every choice being as likely: (streams, size).

    Coins choose about the right number, and then random places are switched until it is exact.
    No step favours any place, so all subsets have one chance. `work` is the whole job's size.
    """
    fewer = min(count, size - count)
    threshold = round(_BYTE * fewer / size) if fewer > _RARE * size else 0
    if repays(work):
        from resample_accessor.kernels import compiled

        chosen = np.empty((len(keys), size), bool)
        compiled.subsets(keys, fewer, threshold, chosen.view(np.uint8))
    else:
        chosen = _subsets(keys, size, fewer, threshold)
    return chosen if fewer == count else np.logical_not(chosen, out=chosen)


def _subsets(keys: Array, size: int, count: int, threshold: int) -> Array:
    n_words = -(-size // 8)
    coins = words(keys, n_words).astype("<u8", copy=False).view(np.uint8)
    chosen = coins < threshold
    chosen[:, size:] = False
    excess = np.fromiter(map(np.count_nonzero, chosen), np.intp, len(keys)) - count
    flat, state = chosen.reshape(-1), keys + np.full(1, n_words, np.uint64) * GAMMA
    while len(stream := np.repeat(np.arange(len(keys)), np.abs(excess))):
        # One try for each member too many or too few, so that no round can overshoot.
        tries = np.abs(excess).astype(np.uint64)
        state += tries * GAMMA
        back = np.arange(len(stream), dtype=np.uint64) - (np.cumsum(tries) - tries)[stream]
        uniform = (mix(state[stream] - back * GAMMA) >> np.uint64(11)).view(np.int64) * 2.0**-53
        places = stream * chosen.shape[1] + (uniform * size).astype(np.intp)
        places = np.sort(places[flat[places] == (excess > 0)[stream]])
        places = places[np.diff(places, prepend=-1) > 0]
        flat[places] ^= True
        excess -= np.sign(excess) * np.bincount(places // chosen.shape[1], minlength=len(keys))
    return np.asarray(chosen[:, :size])

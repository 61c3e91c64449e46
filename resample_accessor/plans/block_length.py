"""Politis and White's (2004) block length, as corrected by Patton, Politis and White (2009)."""

from __future__ import annotations

import math

import numpy as np

from resample_accessor.kernels.arrays import Array, slices


def optimal_length(series: Array, stationary: bool) -> float:
    """The longest of the best lengths for the columns of a (time, cells) array with gaps."""
    parts = slices(series.shape[1], 2**20 // len(series))
    return max(float(_lengths(series[:, part], stationary).max()) for part in parts)


def _lengths(series: Array, stationary: bool) -> Array:
    n = len(series)
    quiet = max(5, int(math.log10(n)))
    most_lags = min(math.ceil(math.sqrt(n)) + quiet, n - 1)
    present = ~np.isnan(series)
    mean = np.nansum(series, axis=0) / np.maximum(present.sum(axis=0), 1)
    centered = np.where(present, series - mean, 0.0)
    covariances = _autocovariances(centered, most_lags)
    # Each lag is scaled by the rows that overlap at the next, as in the package arch.
    head, tail = (np.cumsum(x**2, axis=0)[-2::-1][:most_lags] for x in (centered, centered[::-1]))
    noise = 2 * math.sqrt(math.log10(n) / n) * np.sqrt(head * tail) / n
    # Correlation has died out at the first lag that starts a run of `quiet` insignificant ones.
    loud = np.abs(covariances[:-1]) > noise
    heard = np.cumsum(np.concatenate([loud, np.ones((quiet, loud.shape[1]), bool)]), axis=0)
    silent = heard[quiet:] == heard[:-quiet]
    window = np.where(silent.any(axis=0), 2 * (silent.argmax(axis=0) + 1), most_lags)
    lags = np.arange(1, most_lags + 1)[:, None]
    flat_top = np.clip(2 * (1 - lags / np.minimum(window, most_lags)), 0, 1)
    slope = 2 * (flat_top * lags * covariances[1:]).sum(axis=0)
    level = covariances[0] + 2 * (flat_top * covariances[1:]).sum(axis=0)
    spread = (2 if stationary else 4 / 3) * level**2
    cubes = np.divide(2 * n * slope**2, spread, out=np.zeros_like(slope), where=spread > 0)
    lengths: Array = np.minimum(np.cbrt(cubes), math.ceil(min(3 * math.sqrt(n), n / 3)))
    return lengths


def _autocovariances(centered: Array, most_lags: int) -> Array:
    size = 2 ** math.ceil(math.log2(len(centered) + most_lags))
    spectrum = np.fft.rfft(centered, size, axis=0)
    covariances: Array = np.fft.irfft(np.abs(spectrum) ** 2, size, axis=0)[: most_lags + 1]
    return covariances / len(centered)

"""Politis and White's (2004) block length, as corrected by Patton, Politis and White (2009)."""

from __future__ import annotations

import math

import numpy as np

from resample_accessor.kernels.arrays import Array, slices

_VALUES_AT_ONCE = 2**20


def optimal_lengths(series: Array, stationary: bool) -> Array:
    """The best length for each column of a (time, cells) array with gaps."""
    parts = slices(series.shape[1], _VALUES_AT_ONCE // len(series))
    return np.concatenate([_lengths(series[:, part], stationary) for part in parts])


def without_trends(series: Array) -> tuple[Array, Array]:
    """Each column less its straight line, and the slope's t value allowing for AR(1) residuals."""
    present = ~np.isnan(series)
    count = np.maximum(present.sum(axis=0), 1)
    time = np.arange(len(series))[:, None] * present
    time = (time - time.sum(axis=0) / count) * present
    values = np.nan_to_num(series - np.nansum(series, axis=0) / count)
    with np.errstate(all="ignore"):
        slope = np.nan_to_num((time * values).sum(axis=0) / (time**2).sum(axis=0))
        residuals = values - slope * time
        squares = (residuals**2).sum(axis=0)
        straight = squares <= 1e-20 * (values**2).sum(axis=0)
        lag_one = np.clip((residuals[1:] * residuals[:-1]).sum(axis=0) / squares, 0, 1)
        long_run = squares / count * (1 + lag_one) / (1 - lag_one)
        t = np.abs(slope) * np.sqrt((time**2).sum(axis=0) / long_run)
    t = np.where(straight, np.where(slope == 0, 0, np.inf), t)
    return np.where(present, residuals * ~straight, np.nan), t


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

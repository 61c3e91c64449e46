"""Batched least-squares algebra that answers a singular system with NaN."""

from __future__ import annotations

import numpy as np

from resample_accessor.kernels.arrays import Array


def gram(x: Array, weights: Array) -> Array:
    """X'WX for (..., rows, p) designs and (..., batch, rows) weights: (..., batch, p, p)."""
    *stack, rows, p = x.shape
    if weights.shape[-2] > p and x.size * p <= 2**23:
        products = (x[..., :, None] * x[..., None, :]).reshape(*stack, rows, p * p)
        grams: Array = (weights @ products).reshape(*weights.shape[:-1], p, p)
        return grams
    each = [x.swapaxes(-1, -2) @ (x * w[..., None]) for w in np.moveaxis(weights, -2, 0)]
    return np.stack(each, axis=-3)


def solve(matrix: Array, vector: Array, least: float = 1e-11) -> tuple[Array, Array]:
    """Solve symmetric (..., p, p) systems; also give each one's inverse condition number.

    Conditioning is judged on a unit diagonal. Below `least` the solution is NaN.
    """
    scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    usable = (scale > 0).all(axis=-1) & np.isfinite(matrix).all(axis=(-2, -1))
    scale = np.where(usable[..., None], scale, 1.0)
    identity = np.eye(matrix.shape[-1])
    unit = np.where(
        usable[..., None, None], matrix / (scale[..., None] * scale[..., None, :]), identity
    )
    spectrum = np.abs(np.linalg.eigvalsh(unit))
    condition = np.where(usable, spectrum.min(axis=-1) / spectrum.max(axis=-1), 0.0)
    unit[condition < least] = identity
    solution = np.linalg.solve(unit, (vector / scale)[..., None])[..., 0] / scale
    return np.where((condition < least)[..., None], np.nan, solution), condition


def whitening(x: Array) -> Array:
    """For (..., rows, p) designs, T such that XT has orthonormal columns; NaN if collinear."""
    p = x.shape[-1]
    if x.shape[-2] < p:
        return np.full((*x.shape[:-2], p, p), np.nan)
    triangle = np.linalg.qr(x, mode="r")
    norms = np.linalg.norm(triangle, axis=-2, keepdims=True)
    norms[norms == 0] = 1
    _, spectrum, axes = np.linalg.svd(triangle / norms)
    spectrum = np.where(spectrum[..., -1:] > 1e-11, spectrum, np.nan)
    basis: Array = (axes / norms / spectrum[..., None]).swapaxes(-1, -2)
    return basis

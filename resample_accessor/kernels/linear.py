"""Batched least-squares algebra, for systems that may be singular."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from resample_accessor.kernels.arrays import Array, offsets, slices

# An eigenvalue of sums of products, or a singular value of rows, this small is rounding.
SINGULAR = 1e-11
# Sums of products that are conditioned worse than this have lost too many digits.
ILL_CONDITIONED = 1e-6
# A combination of coefficients is not determined if this share of it lies in the null space.
_UNDETERMINED = 1e-8
# Entries of a temporary array that stays in cache, and the fewest rows that repay NumPy's overhead.
TILE, _FEWEST_ROWS = 2**15, 512


def tiles(n_rows: int, depth: int) -> list[slice]:
    """Runs of rows so short that arithmetic on `depth` numbers for each stays in cache."""
    return slices(n_rows, max(TILE // max(depth, 1), _FEWEST_ROWS))


def row_products(x: Array) -> Array:
    """The products of (..., p, rows) columns, in the order of `numpy.triu_indices`."""
    *stack, p, rows = x.shape
    out, starts = np.empty((*stack, p * (p + 1) // 2, rows), x.dtype), offsets(np.arange(p, 0, -1))
    for j in range(p):
        np.multiply(x[..., j, None, :], x[..., j:, :], out=out[..., starts[j] : starts[j + 1], :])
    return out


def gram(x: Array, weights: Array) -> Array:
    """X'WX for (..., rows, p) designs and (..., batch, rows) weights: (..., batch, p, p)."""
    columns, (*stack, batch, n_rows), p = x.swapaxes(-1, -2), weights.shape, x.shape[-1]
    depth = p * math.prod(stack)
    if 2 * batch >= p:
        triangles = np.zeros((*stack, batch, p * (p + 1) // 2))
        for rows in tiles(n_rows, depth):
            triangles += weights[..., rows] @ row_products(columns[..., rows]).swapaxes(-1, -2)
        return unpack(triangles, p)
    grams = np.zeros((*stack, batch, p, p))
    for rows, r in itertools.product(tiles(n_rows, depth), range(batch)):
        grams[..., r, :, :] += (columns[..., rows] * weights[..., r, None, rows]) @ x[..., rows, :]
    return grams


def triple_products(x: Array, weights: Array) -> Array:
    """Weighted sums of the products of three (segments, p, rows) columns: (segments, p, p * p).

    They are for small corrections, so they are made in single precision, which is twice as fast.
    """
    segments, p, n_rows = x.shape
    scale = np.abs(weights).max(axis=2, keepdims=True)
    weights = (weights / np.where(scale > 0, scale, 1.0)).astype(np.float32)
    sums = np.zeros((segments, p, p * (p + 1) // 2))
    for rows in tiles(n_rows, p * segments):
        some = x[..., rows].astype(np.float32)
        sums += (some * weights[..., rows]) @ row_products(some).swapaxes(1, 2)
    return unpack(sums * scale, p).reshape(segments, p, -1)


def solve(matrix: Array, vector: Array, least: float = SINGULAR) -> tuple[Array, Array]:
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


class Inverse(NamedTuple):
    """Symmetric (..., p, p) matrices, inverted in the directions in which they can be."""

    matrix: Array
    null: Array  # the projection on the other directions
    condition: Array  # about the least eigenvalue, over the scale; rows of zeros apart


def invert(matrix: Array, scale: Array) -> Inverse:
    """Pseudo-inverses. `scale` is the size of the sums from which each matrix was made."""
    identity = np.eye(matrix.shape[-1])
    finite = np.asarray(np.isfinite(matrix).all(axis=(-2, -1)))
    scale = np.where(finite & (scale > 0), scale, np.inf)[..., None, None]
    unit = (matrix if finite.all() else np.where(finite[..., None, None], matrix, 0.0)) / scale
    null = identity * ~unit.any(axis=-1, keepdims=True)
    unit += null
    try:
        inverse = np.linalg.inv(unit)
        condition = np.array(1 / np.abs(inverse).sum(axis=-1).max(axis=-1))
    except np.linalg.LinAlgError:
        inverse, condition = np.empty_like(unit), np.zeros(finite.shape)
    # Eigenvectors cost several times as much, so only the matrices that need them get them.
    if (close := ~(condition > 10 * SINGULAR)).any():
        spectrum, axes = np.linalg.eigh(unit[close])
        kept, across = (np.abs(spectrum) > SINGULAR)[:, None], axes.swapaxes(1, 2)
        inverse[close] = (axes / np.where(kept, spectrum[:, None], np.inf)) @ across
        null[close] += (axes * ~kept) @ across
        condition[close] = np.abs(spectrum).min(axis=-1)
    return Inverse(inverse / scale, null, condition * finite)


def times(matrix: Array, vector: Array) -> Array:
    """Each (..., p, q) matrix times its (..., q) vector."""
    product: Array = (matrix @ vector[..., None])[..., 0]
    return product


def determined(basis: Array, solution: Array, null: Array) -> Array:
    """`basis` times the solution; NaN where a move in the null space would change that."""
    values = times(basis, solution)
    singular = np.asarray(null.any(axis=(-2, -1)))
    if singular.any():
        rows = np.broadcast_to(basis, (*singular.shape, *basis.shape[-2:]))[singular]
        loose = np.linalg.norm(rows @ null[singular], axis=-1)
        free = loose > _UNDETERMINED * np.linalg.norm(rows, axis=-1)
        values[singular] = np.where(free, np.nan, values[singular])
    return values


def unpack(triangles: Array, p: int) -> Array:
    """Symmetric (..., p, p) matrices from their entries in the order of `numpy.triu_indices`."""
    place, (i, j) = np.empty((p, p), np.intp), np.triu_indices(p)
    place[i, j] = place[j, i] = np.arange(len(i))
    return triangles.take(place, axis=-1)


def scatter(values: Array, codes: Array, n_codes: int) -> Array:
    """Sum (segments, batch, rows) values by (segments, rows) codes: (segments, batch, codes)."""
    segments, batch, _ = values.shape
    bins = (codes + n_codes * np.arange(segments)[:, None]).ravel()
    if batch > len(bins):  # A loop would be all overhead.
        bins = (bins + segments * n_codes * np.arange(batch)[:, None]).ravel()
        sums = np.bincount(bins, values.swapaxes(0, 1).ravel(), batch * segments * n_codes)
    else:
        each = values.swapaxes(0, 1)
        sums = np.stack([np.bincount(bins, one.ravel(), segments * n_codes) for one in each])
    return sums.reshape(batch, segments, n_codes).swapaxes(0, 1)


def gather(values: Array, codes: Array) -> Array:
    """Each row's entry of (segments, batch, codes) values: (segments, batch, rows)."""
    segments, batch, n_codes = values.shape
    bins = codes + n_codes * np.arange(segments)[:, None]
    of_rows: Array = values.swapaxes(0, 1).reshape(batch, -1).take(bins, axis=1)
    return of_rows.swapaxes(0, 1)


def whitening(x: Array) -> Array:
    """For (..., rows, p) designs, T such that XT has orthonormal columns; NaN if collinear."""
    basis, kept = _by_rows(x, np.linalg.norm(x, axis=-2), SINGULAR)
    return np.where(kept[..., None, -1:], basis, np.nan)


def orthonormal(
    x: Array, norms: Array | None = None, least: float = SINGULAR
) -> tuple[Array, Array]:
    """For (segments, p, rows) designs, T such that T'X has rows that are orthonormal, or else 0.

    Also gives which are not 0. Directions under `least` times the columns' `norms` count as 0.
    """
    products = x @ x.swapaxes(1, 2)
    norms = np.sqrt(np.diagonal(products, axis1=1, axis2=2)) if norms is None else norms
    norms = np.where(norms > 0, norms, 1.0)
    spectrum, axes = np.linalg.eigh(products / norms[:, None] / norms[..., None])
    basis = axes / norms[..., None] / np.sqrt(np.maximum(spectrum, ILL_CONDITIONED))[:, None]
    kept = spectrum > ILL_CONDITIONED
    if (close := ~kept.all(axis=1)).any():
        basis[close], kept[close] = _by_rows(x[close].swapaxes(1, 2), norms[close], least)
    return basis, kept


def _by_rows(x: Array, norms: Array, least: float) -> tuple[Array, Array]:
    """The same from (..., rows, p) designs themselves, which keeps twice the digits."""
    *stack, rows, p = x.shape
    triangle, norms = np.zeros((*stack, p, p)), np.where(norms > 0, norms, 1.0)[..., None, :]
    if rows:
        triangle[..., :rows, :] = np.linalg.qr(x, mode="r")
    _, spectrum, axes = np.linalg.svd(triangle / norms)
    kept = spectrum > least
    return (axes / norms / np.where(kept, spectrum, 1.0)[..., None]).swapaxes(-1, -2), kept

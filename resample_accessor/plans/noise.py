"""Noise that has the covariance of the data, for the smoothed and the normal bootstrap."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from resample_accessor.kernels import generator
from resample_accessor.kernels.arrays import Array, offsets


class Noise:
    """Noise with the covariance (divisor n) of one stratum's data, across columns and cells."""

    def __init__(self, tables: Sequence[Array]) -> None:
        """Each table is (cells, rows, columns)."""
        self.means, self.roots, frames = [], [], []
        for table in tables:
            counts = np.maximum((~np.isnan(table)).sum(axis=1, keepdims=True), 1)
            mean = np.nansum(table, axis=1, keepdims=True) / counts
            centered = np.nan_to_num(table - mean) / np.sqrt(counts)
            deviation = np.linalg.norm(centered, axis=1, keepdims=True)
            standard = centered / np.where(deviation > 0, deviation, 1)
            left, spectrum, right = np.linalg.svd(standard, full_matrices=False)
            root = right.swapaxes(1, 2) * spectrum[:, None] @ right
            present = ~np.isnan(table)
            if (ragged := (present != present[..., :1]).any(axis=(1, 2))).any():
                root[ragged] = _root_from_pairs(standard[ragged], present[ragged] * 1.0)
            self.means.append(mean)
            self.roots.append(root * deviation)
            frames.append((left @ right).swapaxes(0, 1).reshape(table.shape[1], -1))
        self.ragged = _cells_miss_different_rows(tables)
        # Standard normals times these are white within a cell, and tie the cells as the data do.
        self.loadings = np.asarray(np.linalg.qr(np.hstack(frames), mode="r"))
        self.loadings *= np.where(np.diagonal(self.loadings) < 0, -1, 1)[:, None]
        self.cuts = offsets(np.array([frame.shape[1] for frame in frames]))[1:-1]

    def draw(self, keys: Array, n_rows: int, kernel: str, n_replicates: int) -> list[Array]:
        """For each table, noise as (cells, batch * rows, columns)."""
        from scipy.special import ndtr

        rank = len(self.loadings)
        normals = generator.normals(keys, n_rows * rank, n_replicates)
        white = _times(normals.reshape(-1, rank), self.loadings)
        if kernel == "uniform":
            norms = np.linalg.norm(self.loadings, axis=0)
            white = (ndtr(white / np.where(norms > 0, norms, 1)) - 0.5) * math.sqrt(12) * norms
        return [
            _times(part.reshape(len(part), len(root), -1).swapaxes(0, 1), root)
            for part, root in zip(np.split(white, self.cuts, axis=1), self.roots, strict=True)
        ]


def _times(values: Array, matrix: Array) -> Array:
    """A matrix product, which NumPy is slow at when the matrix is a single number."""
    return np.asarray(values * matrix if matrix.shape[-2:] == (1, 1) else values @ matrix)


def _cells_miss_different_rows(tables: Sequence[Array]) -> bool:
    gaps = np.concatenate([np.isnan(table).all(axis=2) for table in tables])
    gaps = gaps[~gaps.all(axis=1)]
    return bool((gaps != gaps[:1]).any())


def _root_from_pairs(values: Array, present: Array) -> Array:
    """The root of the correlation matrix, each entry from the rows that have both columns."""
    across = values.swapaxes(1, 2)
    counts = np.maximum(present.swapaxes(1, 2) @ present, 1)
    sums = across @ present
    squares = across**2 @ present - sums**2 / counts
    products = across @ values - sums * sums.swapaxes(1, 2) / counts
    scale = np.sqrt(np.abs(squares * squares.swapaxes(1, 2)))
    spectrum, axes = np.linalg.eigh(products / np.where(scale > 0, scale, np.inf))
    # Pairs from different rows may contradict each other; that part is dropped.
    root = axes * np.sqrt(np.maximum(spectrum, 0))[:, None] @ axes.swapaxes(1, 2)
    norms = np.linalg.norm(root, axis=1, keepdims=True)
    return np.asarray(root / np.where(norms > 0, norms, 1))

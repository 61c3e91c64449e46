"""The variance of a large cube in one pass, where its centre allows that.

`Replicates` makes several copies of a table to deal with every plan and every failure. Here rows
are taken a few at a time, while in cache, and only the cells that need more are handed on.
"""

from __future__ import annotations

import numpy as np

from resample_accessor.cube.reading import Structure
from resample_accessor.cube.variance import rounding_variance
from resample_accessor.kernels.arrays import Array, slices

_VALUES_AT_ONCE = 2**16
# A variance this small beside the squares that it came from has lost six digits.
_CANCELLED = 1e-6


def streamed_variance(table: Array, structure: Structure, center: str | None) -> Array:
    """The variance of each cell of a (rows, cells) table; NaN where it takes `Replicates`."""
    recipe, center = structure.recipe, center or structure.recipe.center
    about_mean = center == "mean" and recipe.family == "bootstrap"
    if (
        table.size < _VALUES_AT_ONCE
        or recipe.parts
        or not (about_mean or center in ("pair", "estimate"))
    ):
        return np.full(table.shape[1], np.nan)
    coefficients, rows = structure.along("coefficient"), table[recipe.rows("replicate")]
    if center == "pair":  # Each lies half their gap from their middle.
        squares, total = _sums(rows[::2], rows[1::2], (coefficients[::2] + coefficients[1::2]) / 4)
    else:
        squares, total = _sums(rows, np.broadcast_to(table[0], rows.shape), coefficients)
    variance = squares - total**2 / coefficients.sum() if about_mean else squares
    least = np.maximum(_CANCELLED * squares, rounding_variance(structure, table[0]))
    return np.where(np.isfinite(variance) & (variance >= least), variance, np.nan)


def _sums(first: Array, second: Array, coefficients: Array) -> tuple[Array, Array]:
    """The weighted sums of the squares of two tables' differences, and of the differences."""
    squares, total = np.zeros((2, first.shape[1]))
    for part in slices(len(first), _VALUES_AT_ONCE // first.shape[1]):
        gaps = first[part] - second[part]
        total += coefficients[part] @ gaps
        gaps *= gaps
        squares += coefficients[part] @ gaps
    return squares, total

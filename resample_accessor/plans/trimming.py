"""Cap weights, and keep their total."""

from __future__ import annotations

import numpy as np

from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array

# A cap this near the mean weight is taken to be on it.
_ROUNDING = 1e-12


def trimmed(weights: Array, copies: Array, lower: float, upper: float) -> Array:
    """Positive weights brought within the limits. Each of the others takes an equal share.

    A row stands for `copies` units of its weight.
    """
    total = weights @ copies
    _check_limits(total / copies.sum(), lower, upper)
    new = np.clip(weights, lower, upper)
    rest = new == weights
    while True:
        excess = total - new @ copies
        if rest.any():
            new[rest] += excess / copies[rest].sum()
            if lower <= new.min() and new.max() <= upper:
                return new
            new = np.clip(new, lower, upper)
        rest = new < upper if excess > 0 else new > lower
        if not rest.any():
            return new


def _check_limits(mean: float, lower: float, upper: float) -> None:
    if upper < mean * (1 - _ROUNDING):
        raise ResampleError(
            f"upper={upper:g} is below the mean weight, {mean:.6g}, so the weights cannot keep "
            "their total. It is a weight, and not a quantile or a factor: give a larger one, such "
            f"as {5 * mean:.3g}."
        )
    if lower > mean * (1 + _ROUNDING):
        raise ResampleError(
            f"lower={lower:g} is above the mean weight, {mean:.6g}, so the weights cannot keep "
            f"their total. Give a smaller one, such as {mean / 5:.3g}."
        )

"""Supplied replicate weights that do not fit their main weight or their method."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from resample_accessor.errors import DesignWarning, listing, warn
from resample_accessor.kernels.arrays import Array


def other_coefficients(method: str, own: Array, carried: Array) -> None:
    """The output of `weights()` knows its coefficients."""
    if not np.allclose(own, carried):
        warn(
            DesignWarning,
            f"These weights carry other coefficients than method={method!r} has. To use theirs, "
            "pass method='other'.",
        )


def odd_totals(names: Sequence[Any], ratios: Array) -> None:
    """A column whose total, over the main weight's, is far from the others' is something else."""
    misses = np.abs(ratios - np.median(ratios))
    odd = misses > max(0.75, 10 * float(np.median(misses)))
    if len(names) > 4 and odd.any():
        warn(
            DesignWarning,
            f"The totals of {listing(itertools.compress(names, odd))} are far from the main "
            "weight's. Are they replicate weights?",
        )


def other_scale(ratio: float, multipliers: bool) -> None:
    """Replicates should total about what the main weight does."""
    kind = "full weights, leave out" if multipliers else "multipliers of the main weight, pass"
    warn(
        DesignWarning,
        f"The replicate weights total about {ratio:.3g} times the main weight. If they are "
        f"{kind} multipliers=True.",
    )

"""Supplied replicate weights that do not fit their main weight or their method."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from resample_accessor.errors import DesignWarning, listing, plural, warn
from resample_accessor.kernels.arrays import Array

# The sums that `factors_against_method` accepts. Factors of one set size tell their method. Others
# may hold an fpc or an agency's adjustments, so only a mistake of about four times stands out.
_GAIN_OF_SET_FACTORS, _GAIN_OF_ANY_FACTORS = (0.6, 1.7), (0.28, 2.5)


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
            "weight's. Are they replicate weights? If not, leave them out.",
        )


def other_scale(ratios: Array, on_estimate: bool, mean_weight: float, multipliers: bool) -> None:
    """Replicates should total what the main weight does, to within their own scatter.

    About the estimate, even a small offset passes for variance; about their mean it only scales it.
    """
    ratio, scatter = float(ratios.mean()), float(ratios.std())
    allowed = max(scatter * max(1, 4 / math.sqrt(len(ratios))), 0.002 if on_estimate else 0.06)
    if abs(ratio - 1) <= allowed and on_the_same_scale(ratios):
        return
    if multipliers and mean_weight > 1.5 and 0.9 < ratio / mean_weight < 10:
        advice = "If they are full weights, leave out multipliers=True"
    elif not multipliers and abs(ratio * mean_weight - 1) < 0.1 + scatter * mean_weight:
        advice = "If they are multipliers of the main weight, pass multipliers=True"
    else:
        advice = (
            "Whatever was done to the main weight, such as dividing it by the number of pooled "
            "years, do it to each replicate too"
        )
    warn(
        DesignWarning,
        f"The replicate weights total about {ratio:.3g} times the main weight, so the standard "
        f"error of a total will be wrong. {advice}.",
    )


def on_the_same_scale(ratios: Array) -> bool:
    """Whether replicates with these totals, over the main weight's, could be its own."""
    return bool(2 / 3 <= np.median(ratios) <= 3 / 2)


def rows_without_replicates(count: int, expected: float) -> None:
    """Such rows are in the estimate and in no replicate. Chance would leave out `expected`."""
    if count > expected + 4 * math.sqrt(expected):
        warn(
            DesignWarning,
            f"{plural(count, 'row')} with a main weight are 0 in every replicate, so standard "
            "errors are wrong. Merge in their replicate weights, or drop them if they are outside "
            "the sample.",
        )


def factors_against_method(factors: Array, coefficients: Array, method: str) -> None:
    """Under the right method, coefficient times (factor - 1)^2 adds up to about 1 for each row.

    `factors` is (rows, replicates): each weight over the main one.
    """
    departures = np.abs(factors - 1)
    gains = departures**2 @ coefficients
    varied = departures.max(axis=1, initial=0) > 0.05  # A row taken with certainty never varies.
    if not varied.any():
        return
    gain, departures = float(np.median(gains[varied])), departures[varied]
    low, middle, high = np.quantile(
        departures[departures > 0.2 * np.quantile(departures, 0.9)], [0.25, 0.5, 0.75]
    )
    set_sizes = high - low < 0.3 * middle and method != "bootstrap"
    least, most = _GAIN_OF_SET_FACTORS if set_sizes else _GAIN_OF_ANY_FACTORS
    if not least < gain < most:
        warn(
            DesignWarning,
            f"These replicate weights do not look like method={method!r}: by how far they lie from "
            f"the main weight, standard errors will be about {math.sqrt(gain):.2g} times the right "
            "ones. Check the survey's documentation; to confirm a formula, pass its coefficients=.",
        )

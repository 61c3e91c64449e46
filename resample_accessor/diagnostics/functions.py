"""Functions of the user's own that their plan defeats.

A `table` is (rows of the cube, values), with the estimate first. `bootstrap` names the one that
keeps the design.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from resample_accessor.errors import FunctionWarning, show, warn
from resample_accessor.kernels.arrays import Array

_BLIND = "A function of pooled rows cannot see a stratified jackknife's reweighting"
_WEIGHTED = "weighted=True and write it as func(data, w)"
_REMEDY = f"Pass {_WEIGHTED}, or split= the strata."


def no_estimate() -> None:
    """The usual cause is a missing value, which built-in statistics would have skipped."""
    warn(
        FunctionWarning,
        "The function gave NaN for the full sample. It is given missing values as they "
        "are: drop them inside it, or beforehand with where().",
    )


def total_of_rows() -> None:
    """A plan that keeps only some rows weights them up."""
    warn(
        FunctionWarning,
        "The function's value shrinks with the number of rows, as a total or a count does, and it "
        "cannot see that this plan weights up the rows it keeps. The standard error and bias are "
        f"wrong: use sum(), or pass {_WEIGHTED}.",
    )


def lopsided_nudges(table: Array, bootstrap: str) -> None:
    """A smooth function moves as far for a nudge up as for a nudge down."""
    up, down = table[1::2] - table[0], table[2::2] - table[0]
    lopsided = np.linalg.norm(up + down, axis=0)
    beyond_rounding = lopsided > 1e-9 * np.abs(table[0])
    if ((lopsided > 0.3 * np.linalg.norm(up - down, axis=0)) & beyond_rounding).any():
        warn(
            FunctionWarning,
            "The function does not change smoothly with the weights, as a quantile does not, so "
            f"the infinitesimal jackknife's standard error is wrong. Use {bootstrap}.",
        )


def pooled_subsamples() -> None:
    """Each stratum keeps another share of its rows."""
    warn(
        FunctionWarning,
        "Subsamples change the strata's sizes, so a function of pooled rows varies too much. "
        f"{_REMEDY}",
    )


def pooled_small_strata(units: float) -> None:
    """The rest of the stratum should have made up for the deleted unit."""
    warn(
        FunctionWarning,
        f"{_BLIND}: with {units:.3g} units in a stratum, the standard error may be "
        f"{1 / units:.0%} too low. {_REMEDY}",
    )


def pooled_unequal_blocks() -> None:
    """Each block takes another part of its stratum's share away."""
    warn(
        FunctionWarning, f"{_BLIND}: with unequal blocks, the standard error is too high. {_REMEDY}"
    )


def pooled_bias() -> None:
    """A stratum's replicates all lean away from it."""
    warn(
        FunctionWarning,
        f"{_BLIND}. The standard error allows for that, but the bias and pseudovalues do not. "
        f"{_REMEDY}",
    )


def clusters_without_labels() -> None:
    """Two copies of a cluster can be told apart only by a column."""
    warn(
        FunctionWarning,
        "The cluster key is not a column, so a cluster drawn twice cannot be given two "
        "labels, and grouping by cluster in the function would merge them. Assign the key "
        "as a column, or choose the function's columns with [[...]].",
    )


def cluster_labels_as_data(name: Hashable) -> None:
    """A further copy of a cluster has a slightly different label."""
    warn(
        FunctionWarning,
        f"The function depends on the exact values of {show(name)}, which change "
        "slightly in a cluster that is drawn again, so the standard error is wrong. Copy the "
        "column, and use the copy for comparisons and look-ups.",
    )


def replicates_never_move(local: bool, bootstrap: str) -> None:
    """The data vary, yet every replicate has the estimate's value."""
    steps = (
        f"If it moves in steps, as a median does, use {bootstrap}."
        if local
        else "If it is a quantile or an extreme of tied values, resampling cannot give its error."
    )
    warn(
        FunctionWarning,
        "The function gave the same value in every replicate although the data vary, so its "
        "standard error of 0 says nothing. Check that it uses its arguments, and not the original "
        f"data. {steps}",
    )


def jackknife_of_steps(bootstrap: str) -> None:
    """A jackknife scales up single deletions, which tell nothing of steps further off."""
    warn(
        FunctionWarning,
        "The function moves in steps, as a median does, so the jackknife's standard error is "
        f"unreliable however large the sample. Use {bootstrap}.",
    )


def estimate_outside_replicates(table: Array) -> None:
    """Resamples repeat some rows and lack others, which some functions mind."""
    departures = table[1:] - table[0]
    one_sided = (departures > 0).all(axis=0) | (departures < 0).all(axis=0)
    shift = np.abs(departures.mean(axis=0))
    far = shift > np.maximum(4 * departures.std(axis=0), 1e-9 * np.abs(table[0]))
    if len(departures) >= 20 and (one_sided & far).any():
        warn(
            FunctionWarning,
            "The estimate lies far outside its own replicates, so they do not show its error. "
            "That happens when a function minds repeated or absent rows, as a count of distinct "
            "values or a nearest neighbour does. Resampling cannot give its error: do not report "
            "one.",
        )


def repeated_row_labels() -> None:
    """Pandas aligns on labels, so a repeated one joins each copy with every other."""
    warn(
        FunctionWarning,
        "The function's value changes when a row that is drawn twice repeats its index label, as "
        "in a join or in arithmetic on Series of different lengths, so the standard error is "
        "wrong. Pass ignore_index=True.",
    )


def failed_calls(errors: Mapping[str, int]) -> None:
    """Exceptions that errors="nan" turned into NaN, by type."""
    if errors:
        counts = ", ".join(f"{count:,} {name}" for name, count in sorted(errors.items()))
        warn(
            FunctionWarning,
            f"The function failed in some replicates, which are NaN: {counts}. The reducers use "
            "the others if given skipna=True, which understates the error if many failed.",
        )

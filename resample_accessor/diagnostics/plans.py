"""Plans that do not suit the data or the statistic."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from resample_accessor.errors import PlanWarning, listing, show, warn
from resample_accessor.kernels.arrays import Array

# From a mask over the strata to their names, for a message.
NameStrata = Callable[[Array], str]
# The t value of a slope that a stationary series seldom reaches, even with a long memory.
CLEAR_TREND = 5.0
# A short series, whose blocks are short too, reaches it more easily. This margin, over the blocks'
# length, was set by simulating AR(1) series of 30 to 300 rows.
_SHORT_SERIES_MARGIN = 15.0
# A plain bootstrap would lose a series' order, and the clusters behind supplied weights.
_SAME_DESIGN = (
    "For a series that is block_bootstrap(); in place of supplied weights it needs the file's "
    "strata= and cluster=."
)


def understated(sizes: Array) -> Array:
    """The strata in which (n_h - 1) / n_h of the variance makes the SE over 5% low."""
    return np.asarray(np.sqrt(1 - 1 / sizes) < 0.95)


def small_strata(sizes: Array, varying: Array, name: NameStrata) -> None:
    """For a plan that gives (n_h - 1) / n_h of the variance: say if the SE is over 5% low."""
    shortfall = (1 - np.sqrt(1 - 1 / sizes)) * varying
    if (small := varying & understated(sizes)).any():
        warn(
            PlanWarning,
            f"There are as few as {sizes[shortfall.argmax()]} units in "
            f"{name(small)}, so this plan's standard errors are up to "
            f"{shortfall.max():.0%} too low. Use bootstrap(rescale=True) or jackknife().",
        )


def subsamples_of_pairs(pairs: Array, name: NameStrata) -> None:
    """A third of a pair's subsets are the pair itself."""
    if pairs.any():
        warn(
            PlanWarning,
            f"With two units in {name(pairs)}, subsamples give standard errors up to "
            "18% too low. Use brr() or jackknife().",
        )


def halves_of_few_strata(plan: str, strata: int, df: int) -> None:
    """One cut of each stratum wastes large ones."""
    if 0 < strata < 10 and df >= 10 * strata:
        warn(
            PlanWarning,
            f"{plan} cuts each stratum in two just once, which leaves {strata} of the design's "
            f"{df:,} degrees of freedom, so the standard error will be very rough. Use "
            "jackknife(), or half_samples(n_resamples).",
        )


def jackknife_of_a_quantile() -> None:
    """A jackknife sees only the few values next to a quantile."""
    warn(
        PlanWarning,
        "The jackknife is unreliable for a quantile, however large the sample. Use woodruff(), "
        f"which keeps the design, or bootstrap(). {_SAME_DESIGN}",
    )


def jackknife_of_a_trimmed_mean(df: float, rows_per_group: float) -> None:
    """Whole rows are cut, so the share cut jumps with m, and many small deletions magnify that."""
    if df**2 > rows_per_group:
        warn(
            PlanWarning,
            "A trimmed mean cuts whole rows, so the share that it cuts jumps when a jackknife "
            "deletes one. The bias means nothing, and with groups or missing values the standard "
            "error may be far too high. Use infinitesimal_jackknife() or bootstrap(); for a "
            "series, "
            "block_bootstrap().",
        )


def jackknife_of_tied_differences(tables: Iterable[Array]) -> None:
    """Two samples' differences lie densely enough for a jackknife, unless over a tenth tie."""
    frames = map(pd.DataFrame, tables)
    if any(frame.nunique().sum() < 0.9 * frame.count().sum() for frame in frames):
        warn(
            PlanWarning,
            "The jackknife is unreliable for a median of differences when values are tied or "
            "rounded, as these are: the standard error is often 0. Use bootstrap(). "
            f"{_SAME_DESIGN}",
        )


def series_too_short(best: float, length: int, allowed: Array, name: NameStrata) -> None:
    """The shortest series caps the blocks of all. `allowed` is each one's longest block."""
    if best > 1.5 * length + 1:
        warn(
            PlanWarning,
            f"The series need blocks of about {best:.0f} rows, but "
            f"{name(allowed < best / 1.5)} allow only {length}, "
            "so standard errors will be too low. Drop short series, or join them to others.",
        )


def blocks_too_long(length: float, sizes: Array, varying: Array, name: NameStrata) -> None:
    """Under three blocks to a series, resamples are too like it."""
    if length > 1 and (short := varying & (sizes < 3 * length)).any():
        warn(
            PlanWarning,
            f"length={length:g} is over a third of {name(short)}, so standard errors "
            "are likely to be too low. Use a shorter one.",
        )


def totals_of_calendar_blocks(keys: Mapping[Hashable, Array]) -> None:
    """A resampled year has more or fewer days, which would pass for error in its total."""
    for name, codes in keys.items():
        in_long_runs = np.count_nonzero(np.diff(codes)) < len(codes) / 2.5
        if in_long_runs:
            warn(
                PlanWarning,
                f"Blocks give each {show(name)} more or fewer rows, which adds to the error "
                "of its total. If the calendar fixes that number, make it strata= too, or "
                "multiply the mean by it.",
            )
            return


def noise_of_pooled_groups(step: str) -> None:
    """Smoothing works within strata, and knows no groups."""
    warn(
        PlanWarning,
        "The noise has the variance of the pooled rows, which includes any differences "
        f"that {step} sets apart, so standard errors may be too high. Make the groups "
        "strata: resample_se(strata=...).",
    )


def noise_of_ragged_cells() -> None:
    """The noise of two cells is tied only through the rows that both have."""
    warn(
        PlanWarning,
        "The cells miss different rows, which weakens the ties between their noise. Each "
        "cell's own error is sound, but not that of a sum or difference of cells: for "
        "those, use bootstrap().",
    )


def model_fills_gaps(observed: Mapping[Hashable, Array], drawn: Mapping[Hashable, Array]) -> None:
    """Simulated data should miss what the sample misses."""
    filled = [
        name
        for name in observed
        if np.isnan(observed[name]).any() and not np.isnan(drawn[name]).any()
    ]
    if filled:
        warn(
            PlanWarning,
            f"The model fills in the missing values of {listing(filled)}, so resamples hold more "
            "data than the sample and standard errors are too low. Return NaN where they are.",
        )


def residuals_off_center(residuals: Array) -> None:
    """A fit of means or of medians leaves one of the two at 0; otherwise replicates are shifted."""
    offset = np.minimum(np.abs(residuals.mean(axis=0)), np.abs(np.median(residuals, axis=0)))
    noise = residuals.std(axis=0) / np.sqrt(len(residuals))
    if (offset > noise).sum() > np.isfinite(offset).sum() / 2:
        warn(
            PlanWarning,
            "The residuals are not centred on 0, as after a fit without an intercept, so the "
            "replicates are shifted, and with them the bias and the percentile interval. Fit an "
            "intercept, or pass wild='rademacher'.",
        )


def length_set_by_a_trend(best: float, detrended: Array, t_values: Array) -> None:
    """A trend looks like endless memory. The arrays are of the series that ask for long blocks."""
    needed = float(np.median(detrended))
    if (
        np.mean(t_values > CLEAR_TREND + _SHORT_SERIES_MARGIN / best) > 0.5
        and best > 1.5 * needed + 2
    ):
        warn(
            PlanWarning,
            f"A trend makes the automatic blocks about {best:.0f} rows long, which leaves few "
            "degrees of freedom. If the statistic allows for the trend, as a slope does, pass "
            f"length={max(1, math.ceil(needed))}, or name columns= that have none. Otherwise "
            "remove the trend first.",
        )

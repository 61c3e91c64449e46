"""Coverage of the default 95% intervals: python benchmarks/interval_coverage.py [trials]."""

import sys
import warnings

import numpy as np
import xarray as xr
from measure import print_row, print_setting
from scipy import stats
from scipy.signal import lfilter

import resample_accessor as ra

B = 2000


def skewed(n):
    return lambda rng, trials: rng.lognormal(size=(n, trials)) - np.exp(0.5)


def stratified(rng, trials):
    """Ten strata of four rows, with unequal weights, means and spreads."""
    stratum = np.arange(40) // 4
    return (stratum - np.average(stratum, weights=1 + stratum))[:, None] + rng.normal(
        size=(40, trials)
    ) * (1 + stratum % 3)[:, None]


def clustered(rng, trials):
    """Twelve clusters of ten rows, which share a third of their variance."""
    return np.repeat(rng.normal(size=(12, trials)), 10, axis=0) + rng.normal(
        0, 2**0.5, (120, trials)
    )


def autoregressive(n):
    return lambda rng, trials: lfilter([1], [1, -0.6], rng.normal(size=(n + 100, trials)), axis=0)[
        100:
    ]


def plan(name, **options):
    seeded = name not in (
        "jackknife",
        "infinitesimal_jackknife",
        "brr",
        "moving_block_jackknife",
        "threshold_jackknife",
    )
    return lambda design, seed: getattr(design, name)(
        **options, **({"rng": seed} if seeded else {})
    )


INDEPENDENT = {
    "bootstrap()": plan("bootstrap"),
    "bootstrap(bca=True)": plan("bootstrap", bca=True),
    "jackknife()": plan("jackknife"),
    "bayesian_bootstrap()": plan("bayesian_bootstrap"),
    "smoothed_bootstrap()": plan("smoothed_bootstrap", n_resamples=200),
}
SURVEY = {
    "bootstrap()": plan("bootstrap"),
    "jackknife()": plan("jackknife"),
    "infinitesimal_jackknife()": plan("infinitesimal_jackknife"),
}
SERIES = {
    "bootstrap()": plan("bootstrap"),
    "block_bootstrap()": plan("block_bootstrap"),
    'block_bootstrap(kind="stationary")': plan("block_bootstrap", kind="stationary"),
    "moving_block_jackknife()": plan("moving_block_jackknife"),
    "threshold_jackknife()": plan("threshold_jackknife"),
}
STRATA = {"strata": np.arange(40) // 4, "weights": 1 + np.arange(40) // 4}
# Data whose mean is 0, their design, the plans, and how many trials may share one plan. Series go
# one at a time, because the block length is chosen from the data.
SCENARIOS = {
    "Lognormal, 20 rows": (skewed(20), {}, INDEPENDENT, 100),
    "Lognormal, 200 rows": (skewed(200), {}, INDEPENDENT, 100),
    "10 weighted strata of 4": (stratified, STRATA, {**SURVEY, "brr()": plan("brr")}, 100),
    "12 clusters of 10": (clustered, {"cluster": np.arange(120) // 10}, SURVEY, 100),
    "AR(1) 0.6, 100 rows": (autoregressive(100), {}, SERIES, 1),
    "AR(1) 0.6, 1,000 rows": (autoregressive(1000), {}, SERIES, 1),
}


def ours(values, design, make, together):
    covered = []
    for seed, part in enumerate(np.split(values, values.shape[1] // together, axis=1)):
        data = xr.DataArray(part, dims=("row", "trial")).squeeze()
        ends = make(data.resample_se("row", **design), seed).mean().resample_se.ci()
        covered.append(ends.prod("bound") <= 0)
    return ends.attrs["method"], np.mean(covered)


def scipys(values, method):
    options = {"n_resamples": B, "method": method, "batch": 200}
    parts = np.split(values.T.copy(), values.shape[1] // 100)
    ends = [
        stats.bootstrap((part,), np.mean, axis=1, rng=seed, **options).confidence_interval
        for seed, part in enumerate(parts)
    ]
    return np.mean(np.prod(ends, axis=1) <= 0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ra.ResampleWarning)
    trials = int(next(iter(sys.argv[1:]), 4000))
    print_setting("scipy")
    print_row("Data", "Plan", "Interval", "Coverage", "scipy", header=True)
    for title, (simulate, design, plans, together) in SCENARIOS.items():
        values = simulate(np.random.default_rng(0), trials)
        for name, make in plans.items():
            method, coverage = ours(values, design, make, together)
            applies = name.startswith("bootstrap") and not design
            peer = f"{100 * scipys(values, method):.1f}" if applies else ""
            print_row(title, f"`{name}`", method, f"{100 * coverage:.1f}", peer)
            title = ""

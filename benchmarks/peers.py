"""Each job beside its peer, in one process: python benchmarks/peers.py [name ...].

A time covers the whole chain from the data to the reducer, after a warm-up, with nothing kept
between runs. Where a peer has settings, each is tried and the fastest stands.
"""

import sys
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from measure import peak_megabytes, print_row, print_setting, seconds
from scipy import stats

import resample_accessor.kernels.compiled  # noqa: F401  (as in a process that has done some work)


class Case(NamedTuple):
    title: str
    ours: object
    peers: dict
    rtol: float  # for random plans, about four Monte Carlo errors


def rng():
    return np.random.default_rng(0)


def scipy_se(x, statistic, n_resamples, batch):
    options = {"n_resamples": n_resamples, "batch": batch, "method": "percentile", "rng": 1}
    return stats.bootstrap((x,), statistic, **options).standard_error


def one_column(name):
    frame = pd.DataFrame({"x": rng().normal(size=100_000)})
    return Case(
        f"Bootstrap {name}, 100,000 rows x 1,000",
        lambda: getattr(frame.resample_se.bootstrap(1000, rng=1), name)("x").resample_se.se(),
        {
            f"scipy, batch {b}": partial(
                scipy_se, frame["x"].to_numpy(), getattr(np, name), 1000, b
            )
            for b in (1, 3, 10, 50)
        },
        0.15,
    )


def bca():
    x, y = rng().multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 10_000).T.copy()
    frame = pd.DataFrame({"x": x, "y": y})

    def correlation(x, y, axis):
        x, y = x - x.mean(axis, keepdims=True), y - y.mean(axis, keepdims=True)
        return np.vecdot(x, y) / np.sqrt(np.vecdot(x, x) * np.vecdot(y, y))

    def peer(batch):
        return stats.bootstrap(
            (x, y), correlation, paired=True, n_resamples=2000, batch=batch, rng=1
        ).confidence_interval

    return Case(
        "BCa interval of a correlation, 10,000 x 2,000",
        lambda: frame.resample_se.bootstrap(2000, rng=1, bca=True).corr("x", "y").resample_se.ci(),
        {f"scipy, batch {batch}": partial(peer, batch) for batch in (10, 30, 100)},
        0.006,
    )


def strata():
    frame = pd.DataFrame({"h": rng().integers(200, size=200_000), "x": rng().normal(size=200_000)})
    return Case(
        "Means within 200 strata, 200,000 x 500",
        lambda: (
            frame.resample_se(strata="h")
            .bootstrap(500, rng=1)
            .groupby("h")
            .mean("x")
            .resample_se.se()
        ),
        {
            f"scipy per group, batch {batch}": lambda batch=batch: [
                scipy_se(x.to_numpy(), np.mean, 500, batch) for _, x in frame.groupby("h")["x"]
            ]
            for batch in (50, 500)
        },
        0.2,
    )


def jackknife():
    from resample import jackknife

    frame = pd.DataFrame({"x": rng().normal(size=20_000)})
    return Case(
        "Jackknife of a variance, 20,000 rows",
        lambda: frame.resample_se.jackknife().var("x", ddof=0).resample_se.var(),
        {"resample": lambda: jackknife.variance(np.var, frame["x"].to_numpy())},
        1e-8,
    )


def supplied(statistic):
    import polars as pl
    import svy

    random, n = rng(), 500_000
    columns = {
        "y": random.lognormal(size=n),
        "g": random.integers(50, size=n),
        "w": random.uniform(1, 3, n),
    }
    columns |= {f"r{i}": columns["w"] * random.uniform(0.5, 1.5, n) for i in range(1, 81)}
    frame, polars = pd.DataFrame(columns), pl.DataFrame(columns)

    def resampler():
        return frame.resample_se(weights="w").replicate_weights(r"r\d+", method="sdr")

    def peer(name, **options):
        sample = svy.Sample(
            polars, svy.Design(wgt="w", rep_wgts=svy.SdrWgts(prefix="r", n_reps=80))
        )
        return svy_se(
            getattr(sample.estimation, name)(
                "y", method="replication", variance_center="estimate", **options
            )
        )

    if statistic == "mean":
        title = "80 supplied weights, 500,000 rows, mean by 50 groups"
        return Case(
            title,
            lambda: resampler().groupby("g").mean("y").resample_se.se(),
            {"svy": partial(peer, "mean", by="g")},
            1e-8,
        )
    return Case(
        "80 supplied weights, 500,000 rows, median",
        lambda: resampler().median("y").resample_se.se(),
        {"svy": partial(peer, "median")},
        0.02,
    )


def svy_se(result):
    return [
        each.se
        for each in sorted(
            result.estimates, key=lambda each: int(each.by_level[0]) if each.by_level else 0
        )
    ]


def rao_wu():
    import polars as pl
    import svy

    random, n = rng(), 200_000
    psu = random.integers(1000, size=n)
    columns = {
        "y": random.normal(size=n),
        "g": random.integers(20, size=n),
        "w": random.uniform(1, 3, n),
        "psu": psu,
        "h": psu // 10,
    }
    frame, polars = pd.DataFrame(columns), pl.DataFrame(columns)

    def ours():
        design = frame.resample_se(strata="h", cluster="psu", weights="w")
        return design.bootstrap(500, rng=1).groupby("g").mean("y").resample_se.se()

    def peer():
        sample = svy.Sample(polars, svy.Design(stratum="h", psu="psu", wgt="w"))
        return svy_se(
            sample.weighting.create_bs_wgts(500, rstate=1).estimation.mean(
                "y", by="g", method="replication"
            )
        )

    return Case("Rao-Wu, 200,000 rows, 1,000 PSUs x 500, by 20 groups", ours, {"svy": peer}, 0.2)


def linearised():
    import polars as pl
    import svy

    random, n = rng(), 100_000
    columns = {
        "y": random.normal(size=n),
        "g": random.integers(200, size=n),
        "w": random.uniform(1, 3, n),
    }
    frame, polars = pd.DataFrame(columns), pl.DataFrame(columns)
    return Case(
        "Linearised means by 200 groups, 100,000 rows as units",
        lambda: (
            frame.resample_se(weights="w")
            .infinitesimal_jackknife()
            .groupby("g")
            .mean("y")
            .resample_se.se()
        ),
        {
            "svy": lambda: svy_se(
                svy.Sample(polars, svy.Design(wgt="w")).estimation.mean("y", by="g")
            )
        },
        1e-6,
    )


def field():
    import xskillscore

    data = xr.DataArray(rng().normal(size=(500, 50, 100)), {"time": range(500)}, ("time", "y", "x"))

    def peer(batch):
        means = [
            xskillscore.resample_iterations_idx(data, batch, "time").mean("time", skipna=False)
            for _ in range(200 // batch)
        ]
        return xr.concat(means, "iteration").std("iteration", ddof=1).mean()

    return Case(
        "Mean of a 500 x 50 x 100 field x 200",
        lambda: data.resample_se("time").bootstrap(200, rng=1).mean().resample_se.se().mean(),
        {f"xskillscore, {batch} at a time": partial(peer, batch) for batch in (1, 10, 200)},
        0.03,
    )


def function():
    from arch.bootstrap import IIDBootstrap

    frame = pd.DataFrame(rng().normal(5, size=(1000, 5)), columns=list("abcde"))

    def ratio(sample):
        return sample["a"].mean() / sample["b"].mean()

    return Case(
        "A Python function on a 1,000 x 5 frame x 2,000",
        lambda: frame.resample_se.bootstrap(2000, rng=1).apply(ratio).resample_se.se(),
        {"arch": lambda: IIDBootstrap(frame, seed=1).apply(ratio, 2000).std(ddof=1)},
        0.1,
    )


def stationary():
    from arch.bootstrap import StationaryBootstrap

    frame = pd.DataFrame({"x": rng().normal(size=100_000)})
    return Case(
        "Stationary bootstrap mean, 100,000 x 1,000, length 50",
        lambda: (
            frame.resample_se.block_bootstrap(1000, rng=1, length=50, kind="stationary")
            .mean("x")
            .resample_se.se()
        ),
        {
            "arch": lambda: (
                StationaryBootstrap(50, frame["x"].to_numpy(), seed=1)
                .apply(np.mean, 1000)
                .std(ddof=1)
            )
        },
        0.15,
    )


CASES = {
    "mean": partial(one_column, "mean"),
    "median": partial(one_column, "median"),
    "bca": bca,
    "strata": strata,
    "jackknife": jackknife,
    "supplied-mean": partial(supplied, "mean"),
    "supplied-median": partial(supplied, "median"),
    "rao-wu": rao_wu,
    "linearised": linearised,
    "field": field,
    "function": function,
    "stationary": stationary,
}


def compare(case):
    peer = min(case.peers, key=lambda name: seconds(case.peers[name], 0))
    answer, expected = case.ours(), case.peers[peer]()
    # In turns, so that a busy spell on the machine slows both.
    ours, theirs = np.min(
        [(seconds(case.ours, 0.5), seconds(case.peers[peer], 0.5)) for _ in range(3)], axis=0
    )
    np.testing.assert_allclose(
        np.ravel(answer), np.ravel(expected), rtol=case.rtol, err_msg=case.title
    )
    memory = f"{peak_megabytes(case.ours):,.0f} / {peak_megabytes(case.peers[peer]):,.0f}"
    print_row(
        case.title,
        peer,
        f"{1000 * theirs:,.0f}",
        f"{1000 * ours:,.1f}",
        f"{theirs / ours:,.1f}x",
        memory,
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="xskillscore|svy")
    print_setting("scipy", "resample", "svy", "arch", "xskillscore")
    print_row(
        "Work",
        "Peer",
        "Peer, ms",
        "Ours, ms",
        "Ratio",
        "Peak MB, ours / peer's",
        header=True,
    )
    for name in sys.argv[1:] or CASES:
        compare(CASES[name]())

"""Every plan with every statistic and reducer: python benchmarks/sweep.py [word ...].

Each pairing is timed at a usual size, at ten times the rows and units, and at ten times the groups.
The worst against their floors are printed, and any that grows faster than its floor does. Words
keep only the pairings whose names hold them all. Times are of the CPU, on one thread.

A floor is what NumPy needs for the bare job: to sort the rows once, to write the cube, and to draw
one number for each unit in each replicate, where the plan is not a jackknife.
"""

import sys
import time
import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from measure import print_row, print_setting
from threadpoolctl import threadpool_limits

import resample_accessor as ra

R, SHOWN = 200, 25
# A pairing is not tried at ten times the size if it may then take longer than this, in seconds.
PATIENCE = 12.0


class Size(NamedTuple):
    rows: int
    groups: int


USUAL = Size(2000, 4)
LARGER = {"rows and units": Size(20_000, 4), "groups": Size(2000, 40)}


@cache
def data(size):
    rng, row = np.random.default_rng(0), np.arange(size.rows)
    x, w = rng.normal(size=size.rows), rng.uniform(1, 3, size.rows)
    columns = {
        "x": x,
        "y": np.exp(x + rng.normal(size=size.rows)),
        "b": 1 * (x + rng.logistic(size=size.rows) > 0),
        "k": rng.integers(3, size=size.rows),
        "g": rng.integers(size.groups, size=size.rows),
        "t": rng.exponential(size=size.rows).round(2),
        "n": rng.integers(1, 1000, size.rows),
        "w": w,
        "row": row,
        "psu": row // 20,
        "pair": row // 40,
        "year": row % 20,
    }
    supplied = {f"r{i}": w * rng.choice([0.5, 1.5], size.rows) for i in range(1, 81)}
    return pd.DataFrame(columns | supplied)


def survey(frame):
    return frame.resample_se(strata="pair", cluster="psu", weights="w")


def stages(frame):
    return frame.resample_se(cluster=ra.nested("psu", "row"), fpc=[0.5, 0.1])


def crossed(frame):
    return frame.resample_se(cluster=ra.crossed("psu", "year"))


MARGINS, XY = {"b": {0: 50, 1: 50}, "k": {0: 30, 1: 30, 2: 40}}, ["x", "y"]
# Each plan, and how many rows make one of the units that it draws; None for a jackknife.
PLANS = {
    "bootstrap": (lambda d: d.resample_se.bootstrap(R, rng=1), 1),
    "bca": (lambda d: d.resample_se.bootstrap(R, rng=1, bca=True), 1),
    "balanced": (lambda d: d.resample_se.bootstrap(R, rng=1, balanced=True), 1),
    "rao-wu": (lambda d: survey(d).bootstrap(R, rng=1), 20),
    "bayesian": (lambda d: d.resample_se.bayesian_bootstrap(R, rng=1), 1),
    "poisson": (lambda d: d.resample_se.poisson_bootstrap(R, rng=1), 1),
    "counted bootstrap": (lambda d: d.resample_se(frequency="n").bootstrap(R, rng=1), 1),
    "staged bootstrap": (lambda d: stages(d).bootstrap(R, rng=1), 1),
    "crossed bootstrap": (lambda d: crossed(d).bootstrap(R, rng=1), 20),
    "jackknife": (lambda d: d.resample_se.jackknife(), None),
    "survey jackknife": (lambda d: survey(d).jackknife(), None),
    "group jackknife": (lambda d: d.resample_se.jackknife(groups=100, rng=1), None),
    "block jackknife": (lambda d: d.resample_se.jackknife(blocks=100), None),
    "counted jackknife": (lambda d: d.resample_se(frequency="n").jackknife(), None),
    "staged jackknife": (lambda d: stages(d).jackknife(), None),
    "crossed jackknife": (lambda d: crossed(d).jackknife(), None),
    "raked jackknife": (lambda d: d.resample_se.jackknife().rake(MARGINS), None),
    "linearised": (lambda d: d.resample_se(weights="w").infinitesimal_jackknife(), None),
    "survey linearised": (lambda d: survey(d).infinitesimal_jackknife(), None),
    "brr": (lambda d: survey(d).brr(fay=0.3), 20),
    "halves": (lambda d: d.resample_se.half_samples(R, rng=1), 1),
    "subsamples": (lambda d: d.resample_se.subsamples(R, rng=1), 1),
    "supplied": (lambda d: d.resample_se(weights="w").replicate_weights(r"r\d+", method="sdr"), 1),
    "circular": (lambda d: d.resample_se.block_bootstrap(R, rng=1, length=20), 1),
    "stationary": (
        lambda d: d.resample_se.block_bootstrap(R, rng=1, length=20, kind="stationary"),
        1,
    ),
    "moving blocks": (lambda d: d.resample_se.moving_block_jackknife(20), None),
    "cycles": (lambda d: d.resample_se.threshold_jackknife(5, columns="x"), None),
    "smoothed": (lambda d: d.resample_se.smoothed_bootstrap(R, rng=1, columns=XY), 1),
    "parametric": (
        lambda d: d.resample_se(strata="g").parametric_bootstrap(R, rng=1, columns=XY),
        1,
    ),
    "residual": (lambda d: d.resample_se.residual_bootstrap(R, rng=1, response="y", fitted="x"), 1),
    "permutation": (lambda d: d.resample_se.permutation("g", R, rng=1), 1),
}
STATISTICS = {
    "mean": lambda r: r.mean("y"),
    "sum": lambda r: r.sum("y"),
    "ratio": lambda r: r.ratio("y", "w"),
    "var": lambda r: r.var("y"),
    "kurt": lambda r: r.kurt("y"),
    "skew": lambda r: r.skew("y"),
    "cov": lambda r: r.cov("x", "y"),
    "corr": lambda r: r.corr("x", "y"),
    "proportion": lambda r: r.proportion("k"),
    "count": lambda r: r.count("y"),
    "crosstab": lambda r: r.crosstab("b", "k"),
    "median": lambda r: r.median("y"),
    "trimmed_mean": lambda r: r.trimmed_mean(0.1, "y"),
    "hodges_lehmann": lambda r: r.hodges_lehmann("y", between="b"),
    "spearman": lambda r: r.corr("x", "y", method="spearman"),
    "auc": lambda r: r.auc("b", "y"),
    "gini": lambda r: r.gini("y"),
    "ols": lambda r: r.ols("y ~ x"),
    "absorb": lambda r: r.ols("y ~ x", absorb="k"),
    "logit": lambda r: r.logit("b ~ x"),
    "predictive_margins": lambda r: r.predictive_margins("y ~ x", {"x": [0, 1]}),
    "cox": lambda r: r.cox("x", time="t", event="b"),
    "kaplan_meier": lambda r: r.kaplan_meier("t", "b", at=[0.5, 1]),
    "woodruff": lambda r: r.woodruff(0.5, "y"),
    "deff": lambda r: r.deff("y", replace=True),
    "describe": lambda r: r.describe("y"),
    "tabulate": lambda r: r.tabulate("k"),
    "chi2": lambda r: r.chi2("b", "k"),
}
REDUCERS = {
    "se": lambda r: r.se(),
    "cov matrix": lambda r: r.cov("g"),
    "bias": lambda r: r.bias(),
    "ci": lambda r: r.ci(),
    "small-sample": lambda r: r.ci(method="small-sample"),
    "simultaneous": lambda r: r.ci(simultaneous=True),
    "test": lambda r: r.test(adjust="holm"),
    "max-t": lambda r: r.test(adjust="max-t"),
    "wald": lambda r: r.wald("g", null="equal"),
    "pool": lambda r: r.pool("g"),
    "average": lambda r: r.average("g"),
    "summary": lambda r: r.summary(),
    "influence": lambda r: r.influence(),
    "effective_df": lambda r: r.effective_df(),
    "mc_error": lambda r: r.mc_error(),
}


def cpu_seconds(work):
    """The better of two runs, unless the first is long; and the result."""
    times = []
    while len(times) < 2 and sum(times) < 0.3:
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result


@cache
def unit_costs():
    """The seconds to sort one of many values, to write one, and to draw one."""
    rng, n = np.random.default_rng(0), 10**6
    values = rng.normal(size=n)
    works = lambda: np.argsort(values), lambda: values + 1, lambda: rng.random(n)
    return [cpu_seconds(work)[0] / n for work in works]


@cache
def mean_cube(plan, size):
    return PLANS[plan][0](data(size)).groupby("g").mean("y")


def measure(plan, name, size):
    """The seconds that a pairing takes, and its floor; None if the plan refuses it."""
    make, rows_per_unit = PLANS[plan]
    sort, write, draw = unit_costs()
    try:
        cube = mean_cube(plan, size)
        if name in REDUCERS:
            return cpu_seconds(lambda: REDUCERS[name](cube.resample_se))[0], write * cube.size
        seconds, result = cpu_seconds(lambda: STATISTICS[name](make(data(size)).groupby("g")))
    except ra.ResampleError:
        return None
    draws = 0 if rows_per_unit is None else len(cube) * size.rows / rows_per_unit
    values = result.size if "replicate" in getattr(result, "dims", ()) else cube.size
    return seconds, sort * size.rows + write * values + draw * draws


def sweep(words):
    """A row for each pairing at each larger size."""
    names = [(plan, name) for plan in PLANS for name in (*STATISTICS, *REDUCERS)]
    for plan, name in names:
        if not all(word in f"{plan}, {name}" for word in words):
            continue
        if (usual := measure(plan, name, USUAL)) is None:
            continue
        for grown, size in LARGER.items():
            patient = usual[0] * (size.rows / USUAL.rows) ** 2 < PATIENCE
            large = measure(plan, name, size) if patient else (np.nan, np.nan)
            if large is not None:
                yield f"{plan}, {name}", grown, usual[0], large[0], large[1], large[1] / usual[1]


def show(title, table):
    print(f"\n{title}\n")
    print_row("Pairing", "Ten times the", "ms before", "ms", "Floor, ms", header=True)
    for row in table.itertuples():
        times = (f"{1000 * seconds:,.1f}" for seconds in (row.before, row.seconds, row.floor))
        print_row(row.pairing, row.grown, *times)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ra.ResampleWarning)
    print_setting()
    ra.set_options(workers=1, progress=False)
    with threadpool_limits(1):
        columns = ["pairing", "grown", "before", "seconds", "floor", "growth"]
        table = pd.DataFrame(sweep(sys.argv[1:]), columns=columns)
    # A few milliseconds go to labels and checks, whatever the size.
    table["excess"] = table["seconds"] / (table["floor"] + 0.005)
    print(f"{table['pairing'].nunique():,} pairings; median {table['excess'].median():.1f} floors")
    show("The worst against their floors", table.nlargest(SHOWN, "excess"))
    faster = (table["seconds"] > 3 * table["growth"] * table["before"]) & (table["seconds"] > 0.1)
    show("Growing over three times as fast as their floors", table[faster])
    show("Too slow at the usual size to be tried larger", table[table["seconds"].isna()])

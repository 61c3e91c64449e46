"""Survey tables and weighting steps, at two sizes: python benchmarks/tables.py.

A jackknife of rows has as many replicates as rows, so ten times the time shows that it is linear.
"""

from functools import partial

import numpy as np
import pandas as pd
from measure import print_row, print_setting, seconds

import resample_accessor  # noqa: F401

SIZES = 10_000, 100_000
LEVELS = {"sex": 2, "age": 8, "region": 5}


def sample(n):
    rng = np.random.default_rng(1)
    keys = {name: rng.integers(0, count, n) for name, count in {**LEVELS, "psu": 200}.items()}
    x, y = rng.normal(size=(2, n))
    return pd.DataFrame(keys).assign(x=x, y=y, w=rng.uniform(1, 3, n), seen=rng.random(n) < 0.7)


def margins(n):
    return {name: dict.fromkeys(range(count), 2 * n / count) for name, count in LEVELS.items()}


def totals(n):
    return {"Intercept": 2 * n, "x": 0, "sex": n}


WORK = {
    "crosstab": lambda r, n: r.crosstab("age", "region", normalize="index", margins=True),
    "chi2": lambda r, n: r.chi2("age", "region"),
    "tabulate by age": lambda r, n: r.groupby("age", margins=True).tabulate("region"),
    "describe by age": lambda r, n: r.groupby("age", margins=True).describe("y"),
    "rake, mean": lambda r, n: r.rake(margins(n)).mean("y"),
    "calibrate, mean": lambda r, n: r.calibrate("x + sex", totals(n)).mean("y"),
    "nonresponse, mean": lambda r, n: r.nonresponse("seen", classes=["age", "sex"]).mean("y"),
    "trim, mean": lambda r, n: r.trim(upper=2.5).mean("y"),
}
# These pass over all rows in each replicate.
CURVED = {
    "logit calibration to a continuous term, mean": lambda r, n: r.calibrate(
        "x + sex", totals(n), method="logit", bounds=(0.5, 2)
    ).mean("y"),
}

if __name__ == "__main__":
    print_setting()
    print_row("Jackknife of", "Work", *(f"{n:,} rows, ms" for n in SIZES), header=True)
    for units, cluster, cases in ("200 PSUs", "psu", WORK | CURVED), ("rows", None, WORK):
        plans = {n: sample(n).resample_se(cluster=cluster, weights="w").jackknife() for n in SIZES}
        for name, work in cases.items():
            times = (seconds(partial(work, plans[n], n), budget=0.5) for n in SIZES)
            print_row(units, name, *(f"{1000 * time:,.0f}" for time in times))

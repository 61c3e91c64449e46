"""How often true nulls are rejected at 5%: python benchmarks/error_rates.py [trials].

It prints the tables of docs/inference.md, from simulated data.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from interval_coverage import TOGETHER, UNEQUAL, clustered, table
from measure import print_row, print_setting

import resample_accessor as ra

SHUFFLES = 999


def p_values(cube, **options):
    return cube.resample_se.test(**options)["pvalue"].to_numpy().ravel()


def gap(plan):
    return plan.groupby("arm").mean("y").diff("arm")


def two_samples(draw, sizes, rng):
    arm = np.repeat([0, 1], sizes)
    data = table(arm=arm, y=draw(rng, arm[:, None] + np.zeros(TOGETHER)))
    jackknife = gap(data.resample_se("row", strata="arm").jackknife())
    shuffles = data.resample_se("row").permutation("arm", SHUFFLES, rng=rng)
    return p_values(jackknife), p_values(jackknife, method="small-sample"), p_values(gap(shuffles))


def treated_clusters(sizes, treated, rng):
    psu, y = clustered(rng, sizes)
    return np.hstack([experiment(psu, each, treated, rng) for each in y.T])


def experiment(psu, y, treated, rng):
    """Each trial assigns its own clusters at random."""
    arm = 1 * np.isin(psu, rng.permutation(psu.max() + 1)[:treated])
    design = pd.DataFrame({"psu": psu, "arm": arm, "y": y}).resample_se(cluster="psu")
    jackknife, shuffles = gap(design.jackknife()), gap(design.permutation("arm", SHUFFLES, rng=rng))
    wild = design.wild_test("y ~ arm", n_resamples=SHUFFLES, rng=rng)["pvalue"]
    return p_values(jackknife), p_values(jackknife, method="small-sample"), p_values(shuffles), wild


SINGLE = {
    "Lognormal samples of 10 and 30": partial(
        two_samples, lambda rng, arm: rng.lognormal(0 * arm), [10, 30]
    ),
    "Normal samples of 80 and 8, spreads 1 and 3": partial(
        two_samples, lambda rng, arm: rng.normal(0, 1 + 2 * arm), [80, 8]
    ),
    "3 treated clusters of 20": partial(treated_clusters, [20] * 20, 3),
    "5 treated clusters of 10, of 2 to 250 rows": partial(treated_clusters, UNEQUAL, 5),
}


def family(units, cells, shared, law, rng):
    """Whether each method rejects for any cell. `shared` is the cells' correlation."""
    parts = law(rng, (units, cells + 1))
    data = table(y=(1 - shared) ** 0.5 * parts[:, 1:] + shared**0.5 * parts[:, :1])
    cube = data.resample_se("row").jackknife().mean("y")
    design = data.assign(arm=("row", np.arange(units) % 2)).resample_se("row")
    together = partial(cube.resample_se.ci, simultaneous=True)
    return [
        p_values(cube).min() <= 0.05,
        p_values(cube, adjust="holm").min() <= 0.05,
        (together().prod("bound") > 0).any(),
        (together(method="small-sample").prod("bound") > 0).any(),
        p_values(gap(design.permutation("arm", 199, rng=rng)), adjust="max-t").min() <= 0.05,
    ]


def normal(rng, shape):
    return rng.normal(size=shape)


def skewed(rng, shape):
    return rng.exponential(size=shape) - 1


JOINT = {
    "8 units, 10 independent cells": partial(family, 8, 10, 0, normal),
    "8 units, 100 cells, correlation 0.5": partial(family, 8, 100, 0.5, normal),
    "30 units, 200 independent cells": partial(family, 30, 200, 0, normal),
    "30 units, 50 cells, correlation 0.9": partial(family, 30, 50, 0.9, normal),
    "50 exponential units, 20 independent cells": partial(family, 50, 20, 0, skewed),
}


def percentages(rates):
    return [f"{100 * rate:.1f}" for rate in rates]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ra.ResampleWarning)
    trials = int(next(iter(sys.argv[1:]), 2000))
    print_setting("scipy")
    print_row("Simulated data", "t", "Small-sample", "Permutation", "Wild", header=True)
    for title, case in SINGLE.items():
        p = np.hstack(
            [case(np.random.default_rng([seed, 2])) for seed in range(trials // TOGETHER)]
        )
        print_row(title, *percentages((p <= 0.05).mean(axis=1)), *[""] * (4 - len(p)))
    print()
    columns = "Unadjusted", "Holm", "Simultaneous", "The same, small-sample", "Permutation, max-t"
    print_row("Simulated data", *columns, header=True)
    for title, case in JOINT.items():
        rejected = [case(np.random.default_rng([seed, 3])) for seed in range(trials // 2)]
        print_row(title, *percentages(np.mean(rejected, axis=0)))

"""Permutation and wild cluster tests beside their peers: python benchmarks/inference.py."""

from functools import partial

import numpy as np
import pandas as pd
from measure import print_row, print_setting
from peers import Case, compare
from scipy import stats

DRAWS = 9999


def permutation():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": rng.integers(2, size=10_000), "y": rng.normal(size=10_000)})
    samples = [y.to_numpy() for _, y in frame.groupby("arm")["y"]]

    def ours():
        means = frame.resample_se.permutation("arm", DRAWS, rng=1).groupby("arm").mean("y")
        return means.diff("arm").resample_se.test()["pvalue"]

    def gap(first, second, axis):
        return second.mean(axis) - first.mean(axis)

    def peer(batch):
        return stats.permutation_test(samples, gap, n_resamples=DRAWS, batch=batch, rng=1).pvalue

    return Case(
        title="Permutation test of two means, 10,000 rows x 9,999",
        ours=ours,
        peers={f"scipy, batch {batch}": partial(peer, batch) for batch in (3, 20, 200)},
        rtol=0.25,
    )


def wild():
    import pyfixest

    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(100_000, 3)), columns=["x", "z", "y"])
    frame["state"] = rng.integers(50, size=len(frame))

    def ours():
        design = frame.resample_se(cluster="state")
        return design.wild_test("y ~ x + z", "x", n_resamples=DRAWS, rng=1)["pvalue"]

    def peer():
        fit = pyfixest.feols("y ~ x + z", frame, vcov={"CRV1": "state"})
        return float(fit.wildboottest(param="x", reps=DRAWS, seed=1)["Pr(>|t|)"])

    return Case(
        title="Wild cluster test, 100,000 rows in 50 clusters x 9,999",
        ours=ours,
        peers={"pyfixest": peer},
        rtol=0.15,
    )


if __name__ == "__main__":
    print_setting("scipy", "pyfixest", "wildboottest")
    columns = "Work", "Peer", "Peer, ms", "Ours, ms", "Ratio", "Peak MB, ours / peer's"
    print_row(*columns, header=True)
    for case in permutation, wild:
        compare(case())

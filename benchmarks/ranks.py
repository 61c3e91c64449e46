"""Rank statistics beside scipy's bootstrap of a peer's: python benchmarks/ranks.py [name ...]."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from measure import print_row, print_setting
from peers import Case, compare, rng
from scipy import stats
from sklearn.metrics import roc_auc_score

import resample_accessor  # noqa: F401

ROWS, RESAMPLES = 100_000, 200


def scores():
    random = rng()
    x, noise = random.normal(size=(2, ROWS))
    return pd.DataFrame({"x": x, "y": x + noise, "truth": 1 * (x + noise > 0)})


def scipy_se(frame, columns, statistic, batch):
    options = {"n_resamples": RESAMPLES, "batch": batch, "method": "percentile", "rng": 1}
    data = [frame[name].to_numpy() for name in columns]
    return stats.bootstrap(data, statistic, paired=True, vectorized=False, **options).standard_error


def case(title, ours, peer, columns, statistic):
    frame = scores()
    return Case(
        title=f"Bootstrap {title}, {ROWS:,} rows x {RESAMPLES:,}",
        ours=lambda: ours(frame.resample_se.bootstrap(RESAMPLES, rng=1)).resample_se.se(),
        peers={f"scipy of {peer}": partial(scipy_se, frame, columns, statistic, batch=10)},
        rtol=4 / np.sqrt(RESAMPLES),
    )


CASES = {
    "auc": partial(
        case,
        "AUC",
        lambda plan: plan.auc("truth", "x"),
        "scikit-learn",
        ["truth", "x"],
        roc_auc_score,
    ),
    "spearman": partial(
        case,
        "Spearman's correlation",
        lambda plan: plan.corr("x", "y", method="spearman"),
        "spearmanr",
        ["x", "y"],
        lambda x, y: stats.spearmanr(x, y).statistic,
    ),
}

if __name__ == "__main__":
    print_setting("scipy", "scikit-learn")
    headings = "Work", "Peer", "Peer, ms", "Ours, ms", "Ratio", "Peak MB, ours / peer's"
    print_row(*headings, header=True)
    for name in sys.argv[1:] or CASES:
        compare(CASES[name]())

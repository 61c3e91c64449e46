"""Calls whose cubes every release must reproduce.

Each folder here was written once, by the release that it is named after, with
``python calls.py <folder>``. Never write one again.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import resample_accessor  # noqa: F401

i = np.arange(72)
FRAME = pd.DataFrame(
    {
        "region": i // 12,
        "town": i // 6,
        "kind": np.where(i * i % 7 < 2, "old", "new"),
        "w": 2.0 + i * 5 % 3,
        "x": np.cos(2.3 * i),
        "y": np.where(i == 9, np.nan, np.cos(2.3 * i) + np.sin(i**1.5) ** 3),
        "hit": np.cos(i**1.3) > 0,
    }
)
ROWS = FRAME.resample_se
SURVEY = FRAME.resample_se(strata="region", cluster="town", weights="w")
FACTORS = 1 + 0.4 * np.cos(np.outer(i // 6, range(1, 9)))

CALLS = {
    "efron": lambda: (
        ROWS.bootstrap(60, rng=3, bca=True).groupby("kind").agg(["median", "var"], "y")
    ),
    "rao_wu": lambda: SURVEY.bootstrap(40, rng=3).where("x < 0.5").quantile([0.3, 0.6], "y"),
    "jackknife": lambda: SURVEY.jackknife().where("x < 0.9").ols("y ~ center(x) + kind"),
    "blocks": lambda: ROWS.jackknife(blocks=7).corr("x", "y"),
    "linearised": lambda: SURVEY.infinitesimal_jackknife().logit("hit ~ x"),
    "fay": lambda: SURVEY.brr(fay=0.5).poststratify("kind", {"old": 3, "new": 4}).sum("y"),
    "supplied": lambda: (
        FRAME.resample_se(weights="w")
        .replicate_weights(FACTORS, method="other", coefficients=0.4, multipliers=True)
        .proportion("kind")
    ),
    "bayesian": lambda: ROWS.bayesian_bootstrap(60, rng=3).ratio("y", "w"),
    "circular": lambda: ROWS.block_bootstrap(60, rng=3, length=4).mean(["x", "y"]),
    "moving": lambda: ROWS.moving_block_jackknife(5).std("x"),
    "smoothed": lambda: ROWS.smoothed_bootstrap(40, rng=3, columns=["x", "y"]).mean(["x", "y"]),
    "wild": lambda: (
        FRAME.resample_se(cluster="town")
        .residual_bootstrap(60, rng=3, response="y", fitted="x", wild="mammen")
        .ols("y ~ x")
    ),
    "function": lambda: ROWS.bootstrap(60, rng=3).apply(lambda rows: rows[["x", "y"]].std()),
}


def answers(cube):
    return xr.Dataset({"se": cube.resample_se.se(), "ci": cube.resample_se.ci(0.5)})


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name, call in CALLS.items():
        call().to_netcdf(folder / f"{name}.nc", engine="scipy")
        answers(call()).to_netcdf(folder / f"{name}.answers.nc", engine="scipy")

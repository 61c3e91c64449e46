"""Models beside their peers, on simulated data: python benchmarks/models.py [name ...]."""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from measure import peak_megabytes, print_row, print_setting, seconds
from peers import Case, compare, rng
from scipy.special import expit

ROWS = 100_000


def simulated(n_terms, n_clusters):
    """Normal terms, with clusters in no order; the terms' names, and a linear predictor."""
    random, names = rng(), [f"x{j}" for j in range(n_terms)]
    frame = pd.DataFrame({name: random.normal(size=ROWS) for name in names})
    eta = frame.to_numpy() @ np.linspace(-0.4, 0.5, n_terms)
    frame["psu"], frame["w"] = random.integers(n_clusters, size=ROWS), random.uniform(1, 3, ROWS)
    frame["y"] = eta + random.normal(size=n_clusters)[frame["psu"]] + random.normal(size=ROWS)
    frame["hit"] = 1.0 * (random.random(ROWS) < expit(eta - 0.5))
    return frame, names, eta


def svy_logit(frame, names, method, **design):
    import polars as pl
    import svy

    polars = pl.DataFrame({name: frame[name].to_numpy() for name in frame})

    def fit():
        sample = svy.Sample(polars, svy.Design(wgt="w", **design))
        model = sample.glm.fit("hit", x=names, family="binomial", method=method)
        return [coefficient.se for coefficient in model.coefs]

    return fit


def linearised():
    frame, names, _ = simulated(10, 200)

    def ours():
        resampler = frame.resample_se(cluster="psu", weights="w").infinitesimal_jackknife()
        return resampler.logit("hit ~ " + " + ".join(names)).resample_se.se()

    return Case(
        title="Logit, 10 terms, linearised, 200 PSUs",
        ours=ours,
        peers={"svy, Taylor": svy_logit(frame, names, "taylor", psu="psu")},
        rtol=1e-5,
    )


def supplied():
    import svy

    frame, names, _ = simulated(10, 200)
    factors = np.random.default_rng(1).choice([0.29, 1, 1, 1.71], (80, ROWS))
    columns = {f"r{i}": frame["w"] * each for i, each in enumerate(factors, 1)}
    frame = pd.concat([frame, pd.DataFrame(columns)], axis=1)

    def ours():
        resampler = frame.resample_se(weights="w").replicate_weights(r"r\d+", method="sdr")
        return resampler.logit("hit ~ " + " + ".join(names)).resample_se.se(center="mean")

    peer = svy_logit(frame, names, "replication", rep_wgts=svy.SdrWgts(prefix="r", n_reps=80))
    return Case(
        title="Logit, 10 terms, 80 supplied weights",
        ours=ours,
        peers={"svy, replication": peer},
        rtol=1e-5,
    )


def absorbed():
    import pyfixest

    frame, *_ = simulated(2, 50)
    frame["k"] = np.random.default_rng(1).integers(300, size=ROWS)

    def ours():
        fit = frame.resample_se(cluster="psu").jackknife().ols("y ~ x0 + x1", absorb="k")
        return fit.resample_se.se(center="estimate")

    def peer():
        return pyfixest.feols("y ~ x0 + x1 | k", frame, vcov={"CRV3": "psu"}).se()

    # Its small-sample factor is G / (G - 1), where the jackknife's is (G - 1) / G.
    return Case(
        title="2 slopes, 300 absorbed levels, jackknife of 50 clusters",
        ours=ours,
        peers={"pyfixest, CRV3": peer},
        rtol=0.03,
    )


def wild():
    import pyfixest

    frame, names, _ = simulated(2, 50)
    formula = "y ~ x0 + x1"

    def ours():
        x = np.column_stack([np.ones(ROWS), frame[names]])
        fitted = x @ np.linalg.solve(x.T @ x, x.T @ frame["y"].to_numpy())
        resampler = frame.resample_se(cluster="psu").residual_bootstrap(
            999, rng=1, response="y", fitted=fitted, wild="rademacher"
        )
        return resampler.ols(formula).sel(term="x0").resample_se.se()

    def peer():
        fit = pyfixest.feols(formula, frame, vcov={"CRV1": "psu"})
        fit.wildboottest(999, param="x0", seed=1)
        return fit.se()["x0"]

    return Case(
        title="Wild bootstrap of 2 slopes, 50 clusters x 999",
        ours=ours,
        peers={"pyfixest, wildboottest": peer},
        rtol=0.1,
    )


def wide():
    frame, names, _ = simulated(20, 200)

    def ours():
        resampler = frame.resample_se(cluster="psu").jackknife()
        return resampler.ols("y ~ " + " + ".join(names)).resample_se.se()

    def floor():
        psu = frame["psu"].to_numpy()
        table = np.column_stack([np.ones(ROWS), frame[[*names, "y"]]])[np.argsort(psu)]
        sums = np.array([x.T @ x for x in np.split(table, np.bincount(psu).cumsum()[:-1])])
        rest = sums.sum(axis=0) - sums
        return np.sqrt(199 * np.linalg.solve(rest[:, :-1, :-1], rest[:, :-1, -1:]).var(axis=0))

    return Case(
        title="OLS, 20 terms, jackknife of 200 PSUs",
        ours=ours,
        peers={"one pass of cross-products in NumPy": floor},
        rtol=1e-8,
    )


def cox(n_resamples=200, n_timed=2):
    """The peer is too slow to run in full, so its time is that of a few refits, scaled up."""
    from statsmodels.duration.hazard_regression import PHReg

    frame, names, eta = simulated(5, 50)
    lives, ends = np.random.default_rng(1).exponential(365, (2, ROWS)) * [np.exp(-eta), 2 + 0 * eta]
    frame["days"], frame["died"] = np.ceil(np.minimum(lives, ends)), lives <= ends

    def ours(size=n_resamples):
        resampler = frame.resample_se.bootstrap(size, rng=1)
        return resampler.cox(" + ".join(names), time="days", event="died")

    cube = ours(n_timed).to_numpy()
    counts = frame.resample_se.bootstrap(n_timed, rng=1).weights().to_numpy()[1:].astype(int)

    def peer():
        samples = (frame.take(np.repeat(np.arange(ROWS), each)) for each in counts)
        models = (PHReg(s["days"], s[names], s["died"], ties="efron") for s in samples)
        return [model.fit(start_params=cube[0]).params for model in models]

    np.testing.assert_allclose(cube[1:], peer(), rtol=1e-6)
    mine = seconds(lambda: ours().resample_se.se())
    theirs = seconds(peer) * n_resamples / n_timed
    print_row(
        f"Cox, 5 terms, {n_resamples} bootstraps",
        f"statsmodels' PHReg, from {n_timed} refits",
        f"{1000 * theirs:,.0f}",
        f"{1000 * mine:,.1f}",
        f"{theirs / mine:,.1f}x",
        f"{peak_megabytes(ours):,.0f} / {peak_megabytes(peer):,.0f}",
    )


def beside_peer(case):
    compare(case())


CASES = {
    **{
        case.__name__: partial(beside_peer, case)
        for case in (linearised, supplied, absorbed, wild, wide)
    },
    "cox": cox,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="svy|pyfixest|wildboottest")
    print_setting("svy", "pyfixest", "statsmodels")
    print(f"{ROWS:,} rows throughout.\n")
    headings = "Work", "Peer", "Peer, ms", "Ours, ms", "Ratio", "Peak MB, ours / peer's"
    print_row(*headings, header=True)
    for name in sys.argv[1:] or CASES:
        CASES[name]()

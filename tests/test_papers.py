"""The five papers' identities, and small seeded versions of their tables.

A simulated figure may miss the paper's by 3.5 standard errors of the difference, counting the
Monte Carlo error of both. The notebooks have the full tables.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, special

import resample_accessor as ra

DIMS = ("row", "trial")
LAW = ra.datasets.law_school()


def normal_pairs(rng, n, n_trials):
    points = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], (n, n_trials))
    return xr.Dataset({"u": (DIMS, points[..., 0]), "v": (DIMS, points[..., 1])})


def over_seeds(experiment, n_seeds=8):
    """(seed, trial, ...): trials that share a seed share their draws."""
    return np.array([experiment(np.random.default_rng(seed)) for seed in range(n_seeds)])


def assert_mean_near(values, paper, paper_trials, rounding=0.0005):
    ours = values.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(len(values))
    theirs = values.std(axis=(0, 1)) / np.sqrt(paper_trials)
    miss = np.abs(values.mean(axis=(0, 1)) - paper)
    np.testing.assert_array_less(miss, 3.5 * np.hypot(ours, theirs) + rounding)


# Efron (1981)

TABLE_1 = [
    ("bootstrap", {"n_resamples": 128}, 0.206, 0.301),
    ("bootstrap", {"n_resamples": 512}, 0.206, 0.301),
    ("smoothed_bootstrap", {"n_resamples": 128}, 0.200, 0.296),
    ("smoothed_bootstrap", {"n_resamples": 128, "kernel": "uniform"}, 0.205, 0.298),
    ("smoothed_bootstrap", {"n_resamples": 512, "kernel": "uniform"}, 0.205, 0.296),
    ("jackknife", {}, 0.223, 0.314),
    ("infinitesimal_jackknife", {}, 0.175, 0.244),
    ("half_samples", {}, 0.244, 0.364),
    ("half_samples", {"n_resamples": 128}, 0.248, 0.368),
    ("brr", {}, 0.244, 0.366),
    ("half_samples", {"complement": True}, 0.223, 0.336),
    ("brr", {"complement": True}, 0.222, 0.335),
    ("subsamples", {"n_resamples": 128, "min_size": 4}, 0.267, 0.423),
    ("subsamples", {"n_resamples": 128, "min_size": 4}, 0.242, 0.354),
]


@pytest.mark.parametrize("line", range(1, 15))
def test_efron_table_1(line):
    plan, options, *paper = TABLE_1[line - 1]
    strata = np.arange(14) // 2 if line in (8, 10, 11, 12) else None

    def experiment(rng):
        design = normal_pairs(rng, 14, 60).resample_se(dim="row", strata=strata)
        seed = {"rng": rng} if "n_resamples" in options else {}
        r = getattr(design, plan)(**options, **seed).corr("u", "v")
        method = "range" if line == 14 else None
        return np.column_stack([each.resample_se.se(method) for each in (r, np.arctanh(r))])

    assert_mean_near(over_seeds(experiment), paper, 200)


def test_normal_theory_is_a_parametric_bootstrap():
    cube = np.arctanh(LAW.resample_se.parametric_bootstrap(20_000, rng=1).corr("lsat", "gpa"))
    assert cube.resample_se.se().item() == pytest.approx(1 / np.sqrt(15 - 3), rel=0.03)


def correlation_of_means(u, v, uu, uv, vv):
    return (uv - u * v) / np.sqrt((uu - u**2) * (vv - v**2))


def five_terms():
    u, v = ((LAW - LAW.mean()) / LAW.std() + 1).to_numpy().T
    return pd.DataFrame({"u": u, "v": v, "uu": u * u, "uv": u * v, "vv": v * v})


@pytest.fixture(params=["built in", "cube arithmetic"])
def nudged_correlation(request):
    resampler = five_terms().resample_se.infinitesimal_jackknife()
    if request.param == "built in":
        return resampler.corr("u", "v")
    return correlation_of_means(**resampler.mean().to_dataset("variable"))


def test_infinitesimal_jackknife_is_formula_6_4(nudged_correlation):
    u, v = (LAW - LAW.mean()).to_numpy().T
    mu = np.array([[np.mean(u**g * v**h) for h in range(5)] for g in range(5)])
    bracket = (
        mu[4, 0] / mu[2, 0] ** 2
        + mu[0, 4] / mu[0, 2] ** 2
        + 2 * mu[2, 2] / (mu[2, 0] * mu[0, 2])
        + 4 * mu[2, 2] / mu[1, 1] ** 2
        - 4 * mu[3, 1] / (mu[1, 1] * mu[2, 0])
        - 4 * mu[1, 3] / (mu[1, 1] * mu[0, 2])
    )
    expected = np.sqrt(np.corrcoef(u, v)[0, 1] ** 2 / (4 * 15) * bracket)
    assert_allclose(nudged_correlation.resample_se.se(), expected, rtol=1e-4)


def test_infinitesimal_influence_of_a_correlation(nudged_correlation):
    u, v = ((LAW - LAW.mean()) / LAW.std(ddof=0)).to_numpy().T
    expected = u * v - np.mean(u * v) * (u**2 + v**2) / 2
    assert_allclose(nudged_correlation.resample_se.influence(), expected, atol=1e-4)


def test_infinitesimal_bias_is_the_delta_method(nudged_correlation):
    """tr(covariance times Hessian) / 2n, with the Hessian by differences in the five means."""
    terms, steps = five_terms().to_numpy(), np.eye(5) * 1e-4

    def second(a, b):
        corners = itertools.product([1, -1], repeat=2)
        at = terms.mean(axis=0)
        return sum(i * j * correlation_of_means(*(at + i * a + j * b)) for i, j in corners) / 4e-8

    hessian = np.array([[second(a, b) for a in steps] for b in steps])
    expected = np.trace(np.cov(terms.T, ddof=0) @ hessian) / (2 * 15)
    assert_allclose(nudged_correlation.resample_se.bias(), expected, rtol=1e-3)


def test_complements_make_balanced_halves_exact_for_a_quadratic():
    pairs = ra.datasets.sawyer()[:14].resample_se(strata=np.arange(14) // 2)
    balanced, every = pairs.brr(complement=True), pairs.half_samples(complement=True)
    assert_allclose((balanced.mean() ** 2).resample_se.se(), (every.mean() ** 2).resample_se.se())


def test_typical_values_cover_a_centre_of_symmetry():
    def experiment(rng):
        x = xr.DataArray(rng.standard_cauchy((8, 500)), dims=DIMS)
        cube = x.resample_se(dim="row").subsamples(19, rng=rng).mean()
        bounds = cube.resample_se.ci(0.8, "typical")
        return (bounds.min("bound") < 0) & (bounds.max("bound") > 0)

    assert_mean_near(over_seeds(experiment), 0.8, np.inf)


# Efron and Gong (1983)


def test_law_school():
    """The paper's one run of 1,000, within 3 of its own Monte Carlo errors."""
    r = LAW.resample_se.bootstrap(20_000, rng=1).corr("lsat", "gpa").resample_se
    assert_allclose(r.estimate(), 0.776, atol=5e-4)
    assert_allclose(r.se(), 0.127, atol=0.012)
    assert_allclose(r.ci(0.68), [0.65, 0.91], atol=0.025)
    assert_allclose(r.ci(0.68, "bc") - r.estimate(), [-0.17, 0.10], atol=0.03)


def test_table_1_trimmed_means():
    def experiment(rng):
        errors = []
        for values in (rng.normal(size=(15, 60)), rng.exponential(size=(15, 60))):
            rows = xr.DataArray(values, dims=DIMS).resample_se(dim="row")
            plans = rows.bootstrap(200, rng=rng), rows.jackknife()
            with pytest.warns(ra.ResampleWarning, match="cuts whole rows"):
                errors += [plan.trimmed_mean(0.25).resample_se.se() for plan in plans]
        return np.column_stack(errors)

    assert_mean_near(over_seeds(experiment), [0.287, 0.280, 0.242, 0.224], 200)


def test_table_3_intervals():
    def experiment(rng):
        rows = normal_pairs(rng, 15, 20).resample_se(dim="row")
        plain = rows.bootstrap(500, rng=rng).corr("u", "v").resample_se
        smoothed = rows.smoothed_bootstrap(500, rng=rng).corr("u", "v").resample_se
        intervals = plain.ci(0.68), plain.ci(0.68, "bc"), smoothed.ci(0.68, "bc")
        return np.hstack([(ci - plain.estimate()).transpose("trial", "bound") for ci in intervals])

    assert_mean_near(over_seeds(experiment), [-0.21, 0.19, -0.26, 0.18, -0.25, 0.18], 10, 0.005)


def test_section_6_bias_of_a_correlation():
    def experiment(rng):
        rows = normal_pairs(rng, 14, 200).resample_se(dim="row")
        plans = rows.bootstrap(128, rng=rng), rows.jackknife()
        return np.column_stack([plan.corr("u", "v").resample_se.bias() for plan in plans])

    assert_mean_near(over_seeds(experiment), [-0.014, -0.017], 200)


def test_table_4_two_samples():
    def experiment(rng):
        data = xr.DataArray(rng.uniform(size=(15, 30)), {"y": ("row", np.arange(15) >= 6)}, DIMS)
        with pytest.warns(ra.ResampleWarning, match="too low"):
            separate = data.resample_se(dim="row", strata="y").bootstrap(100, rng=rng)
        shift = separate.hodges_lehmann(between="y").resample_se
        fitted = data["y"] * shift.estimate()
        combined = data.resample_se(dim="row").residual_bootstrap(100, rng=rng, fitted=fitted)
        return np.column_stack([shift.se(), combined.hodges_lehmann(between="y").resample_se.se()])

    assert_mean_near(over_seeds(experiment), [0.165, 0.145], 100)


def test_leukemia():
    def cox(rows):
        weeks, relapsed, control = rows.T
        at_risk = weeks >= weeks[relapsed == 1, None]
        odds = (at_risk @ (1 - control), at_risk @ control)

        def score(beta):
            return relapsed @ control - np.sum(odds[1] / (odds[1] + odds[0] * np.exp(-beta)))

        return optimize.brentq(score, -10, 10) if score(10) < 0 else np.nan

    data = ra.datasets.leukemia().eval("control = arm == 'control'")
    data = data[["weeks", "relapsed", "control"]].astype(float)
    resampler = data.resample_se(strata="control").bootstrap(2000, rng=1)
    beta = resampler[list(data)].apply(cox, raw=True).resample_se
    assert_allclose(beta.estimate(), 1.51, atol=0.005)
    assert_allclose(beta.se(skipna=True), 0.42, atol=0.05)
    assert_allclose(beta.ci(0.9, skipna=True), [0.98, 2.35], atol=0.15)


class Discriminant:
    def __init__(self, train):
        values = train.to_numpy()
        t, y = values[:, :-1], values[:, -1].astype(int)
        means = np.array([t[y == k].sum(axis=0) / max(np.sum(y == k), 1) for k in (0, 1)])
        within = t - means[y]
        self.slope = np.linalg.pinv(within.T @ within / len(y)) @ (means[1] - means[0])
        self.middle = means.mean(axis=0)

    def predict_proba(self, rows):
        return special.expit((rows.to_numpy()[:, :-1] - self.middle) @ self.slope)

    def predict(self, rows):
        return self.predict_proba(rows) > 0.5


def test_table_6_optimism_in_five_dimensions():
    methods = ["cross-validation", "jackknife", "bootstrap", "bootrand", "bootave"]

    def experiment(rng):
        y = rng.integers(2, size=14)
        t = rng.normal(size=(14, 5)) + np.outer(2 * y - 1, [1, 0, 0, 0, 0])
        train = pd.DataFrame(np.column_stack([t, y]), columns=list("abcdey"))
        result = train.resample_se.prediction_error(
            Discriminant, "y", loss="zero-one", n_resamples=30, rng=rng, methods=methods
        )
        return [result["optimism"].values]

    assert_mean_near(over_seeds(experiment, 30), [0.170, 0.167, 0.103, 0.147, 0.172], 100)


# Sawyer (2005)


def test_pseudovalues_of_means_and_variances():
    x, n = ra.datasets.sawyer(), 16
    resampler, squares = x.resample_se.jackknife(), (x - x.mean()) ** 2
    assert_allclose(resampler.mean().resample_se.pseudovalues(), x)
    expected = n / (n - 2) * squares - squares.sum() / ((n - 1) * (n - 2))
    assert_allclose(resampler.var().resample_se.pseudovalues(), expected)
    assert_allclose(resampler.var(ddof=0).resample_se.pseudovalues(), n / (n - 1) * squares)


def test_sawyer_log_variance():
    result = np.log(ra.datasets.sawyer().resample_se.jackknife().var()).resample_se
    assert_allclose(result.pseudovalues()[:4], [1.605, 1.151, 0.998, 0.942], atol=5e-4)
    assert_allclose(result.corrected(), 2.00389, atol=5e-6)
    assert_allclose(result.ci(0.95, "normal", corrected=True), [1.492, 2.516], atol=5e-4)


def test_sawyer_block_pseudovalues():
    x = ra.datasets.sawyer()
    expected = [4 * x.var() - 3 * x[x.index // 4 != i].var() for i in range(4)]
    cube = x.resample_se.jackknife(block_size=4).var()
    assert_allclose(cube.resample_se.pseudovalues(), expected)


def test_sawyer_coverage():
    def experiment(rng):
        beta = xr.DataArray(rng.beta(2, 3, (20, 1000)), dims=DIMS)
        variance = beta.resample_se(dim="row").jackknife().var()
        r = normal_pairs(rng, 20, 1000).resample_se(dim="row").jackknife().corr("u", "v")
        errors = variance - 0.04, np.log(variance / 0.04), r - 0.5
        return np.column_stack(
            [
                error.resample_se.ci(level, "normal", corrected=True).prod("bound") < 0
                for level in (0.95, 0.99)
                for error in errors
            ]
        )

    paper = [0.9025, 0.9390, 0.9017, 0.9503, 0.9779, 0.9556]
    assert_mean_near(over_seeds(experiment), paper, 10_000)


# Park (2003)


@pytest.mark.parametrize(
    ("distribution", "errors", "second_level"),
    [
        ("normal", [0.221, 0.160, 0.216, 0.144], [0.037, 0.045, 0.055, 0.046]),
        ("exponential", [0.212, 0.243, 0.207, 0.204], [0.056, 0.124, 0.069, 0.096]),
    ],
)
def test_park_tables_for_twenty_values(distribution, errors, second_level):
    """Mean then SD, by jackknife then bootstrap. Table 2's mean is its true value plus its bias."""

    def experiment(rng):
        x = xr.DataArray(getattr(rng, distribution)(size=(20, 50)), dims=DIMS)
        rows = x.resample_se(dim="row")
        resampler = rows.bootstrap(400, rng=rng)
        jackknife = rows.jackknife(pairs=True).agg(["mean", "std"]).resample_se
        bootstrap = resampler.agg(["mean", "std"]).resample_se
        with pytest.warns(ra.ResampleWarning, match="noise"):
            jab = bootstrap.se_of_se(resampler)
        parts = jackknife.se(), bootstrap.se(), jackknife.se_of_se(), jab
        return np.hstack([part.transpose("trial", "statistic") for part in parts])

    assert_mean_near(over_seeds(experiment, 12), errors + second_level, 5000, rounding=0.001)


# Kadivar, section 6. With five rows the ideal bootstrap is a sum over 5**5 resamples.

FIVE = pd.DataFrame({"x": [9.0, 11.5, 10.2, 8.1, 12.0], "y": [2.5, 1.2, 3.0, 1.9, 2.2]})
RESAMPLES = np.eye(5)[list(itertools.product(range(5), repeat=5))].mean(axis=1)
DELETIONS = (1 - np.eye(5)) / 4


def ratio_at(p):
    return (p @ FIVE["x"].to_numpy()) / (p @ FIVE["y"].to_numpy())


def test_jackknife_variance_is_the_bootstrap_variance_of_a_plane():
    plane = np.linalg.solve(DELETIONS, ratio_at(DELETIONS))
    variance = FIVE.resample_se.jackknife().ratio("x", "y").resample_se.var()
    assert_allclose(4 / 5 * variance, np.var(RESAMPLES @ plane))


def test_jackknife_bias_is_the_bootstrap_bias_of_a_quadratic():
    def terms(p):
        return (p[:, :, None] * p[:, None, :]).reshape(len(p), -1)

    points = np.vstack([np.full(5, 0.2), DELETIONS])
    quadratic = np.linalg.lstsq(terms(points), ratio_at(points), rcond=None)[0]
    bias = FIVE.resample_se.jackknife().ratio("x", "y").resample_se.bias()
    assert_allclose(4 / 5 * bias, np.mean(terms(RESAMPLES) @ quadratic) - ratio_at(points[0]))


def test_bootstrap_converges_to_the_ideal_bootstrap():
    ideal = ratio_at(RESAMPLES)
    resampler = FIVE.resample_se.bootstrap(50_000, rng=1, better_bias=True)
    result = resampler.ratio("x", "y").resample_se
    assert_allclose(result.se(), ideal.std(), rtol=0.015)
    assert_allclose(result.bias("better"), ideal.mean() - ratio_at(np.full(5, 0.2)), rtol=0.04)

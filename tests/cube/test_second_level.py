"""se_of_se, mc_error and the refined estimates of bias, against loops and closed forms."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra

DESIGNS = [{}, {"strata": "h"}, {"cluster": "c"}, {"strata": "h", "cluster": "c"}]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    cluster = rng.permutation(np.arange(27) % 11)
    frame = pd.DataFrame({"x": rng.exponential(size=27), "y": rng.uniform(1, 3, 27)})
    return frame.assign(c=cluster, h=cluster % 2, w=rng.uniform(1, 4, 27), row=np.arange(27))


def units_by_stratum(data, design):
    strata = data["h"] * ("strata" in design)
    return [set(units) for _, units in data[design.get("cluster", "row")].groupby(strata)]


def jackknife_se(function, strata, pooled=False):
    """Of a function of the units that each stratum keeps."""
    values = [
        np.array([function([other - {unit} for other in strata]) for unit in units])
        for units in strata
    ]
    centers = [np.concatenate(values).mean() if pooled else each.mean() for each in values]
    squares = [(len(v) - 1) * np.mean((v - c) ** 2) for v, c in zip(values, centers, strict=True)]
    return np.sqrt(sum(squares))


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_jackknife_after_jackknife(data, design, weights):
    strata, unit = units_by_stratum(data, design), data[design.get("cluster", "row")].tolist()
    x, y, w = data["x"].values, data["y"].values, data[weights].values if weights else 1

    def ratio(kept):
        factors = {u: len(a) / len(b) for a, b in zip(strata, kept, strict=True) for u in b}
        total = w * np.array([factors.get(u, 0) for u in unit])
        return total @ x / (total @ y)

    def se(kept):
        return jackknife_se(ratio, kept, pooled=bool(weights))

    result = data.resample_se(**design, weights=weights).jackknife(pairs=True).ratio("x", "y")
    assert_allclose(result.resample_se.se(), se(strata))
    assert_allclose(result.resample_se.se_of_se(), jackknife_se(se, strata))


def test_jackknife_after_jackknife_of_means_and_of_blocks():
    x = ra.datasets.sawyer()
    for size in (1, 2):
        means = x.groupby(x.index // size).mean()
        without = np.array([means.drop(i).sem() for i in means.index])
        cube = x.resample_se.jackknife(block_size=size, pairs=True).mean()
        assert_allclose(cube.resample_se.se_of_se(), np.sqrt((len(means) - 1) * without.var()))


@pytest.mark.filterwarnings("ignore::resample_accessor.ResampleWarning")
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_jackknife_after_bootstrap(data, design):
    resampler = data.resample_se(**design).bootstrap(300, rng=1)
    cube, strata = resampler.ratio("x", "y"), units_by_stratum(data, design)
    weights, unit = resampler.weights().values[1:], data[design.get("cluster", "row")]
    values = weights @ data["x"] / (weights @ data["y"])

    def se(kept):
        omitted = ~unit.isin(set.union(*kept))
        return values[(weights[:, omitted] == 0).all(axis=1)].std(ddof=1)

    assert_allclose(cube.resample_se.se_of_se(resampler), jackknife_se(se, strata))


def test_jackknife_after_bootstrap_converges_for_a_mean():
    """The resamples that lack a value are n draws from the other n - 1."""
    x = ra.datasets.sawyer()
    without = np.array([x.drop(i).std(ddof=0) / 4 for i in x.index])
    resampler = x.resample_se.bootstrap(100_000, rng=1)
    result = resampler.mean().resample_se.se_of_se(resampler)
    assert_allclose(result, np.sqrt(15 * without.var()), rtol=0.06)


def test_the_warning_names_enough_resamples():
    x = pd.Series(np.random.default_rng(0).normal(size=40))

    def se_of_se(n_resamples):
        resampler = x.resample_se.bootstrap(n_resamples, rng=1)
        return resampler.mean().resample_se.se_of_se(resampler)

    with pytest.warns(ra.ResampleWarning, match="noise") as caught:
        se_of_se(200)
    needed = int(re.search(r"([\d,]+) resamples", str(caught[0].message))[1].replace(",", ""))
    without = np.array([x.drop(i).std(ddof=0) / np.sqrt(40) for i in x.index])
    assert_allclose(se_of_se(2 * needed), np.sqrt(39 * without.var()), rtol=0.25)


def test_each_cell_has_its_own_se_of_se(data):
    def se_of_se(columns):
        resampler = data.resample_se.jackknife(pairs=True)
        return resampler.std(columns).resample_se.se_of_se()

    assert_allclose(se_of_se(["x", "y"]), [se_of_se("x"), se_of_se("y")])


@pytest.mark.parametrize(
    ("plan", "options"),
    [
        ("bootstrap", {}),
        ("bootstrap", {"balanced": True}),
        ("bayesian_bootstrap", {}),
        ("half_samples", {}),
        ("half_samples", {"complement": True}),
        ("subsamples", {}),
        ("smoothed_bootstrap", {}),
    ],
)
def test_mc_error_is_the_spread_over_seeds(data, plan, options):
    """Cubing a mean makes its replicates far from normal. 80 seeds give their SD to about 9%."""
    make = getattr(data["x"][:26].resample_se, plan)
    cubes = [make(600, rng=seed, **options).mean() ** 3 for seed in range(80)]
    se, errors = np.array([[c.resample_se.se(), c.resample_se.mc_error()] for c in cubes]).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(se.std(ddof=1), rel=0.25)


def test_mc_error_of_normal_replicates(data):
    result = data["x"].resample_se.parametric_bootstrap(20_000, rng=1).mean().resample_se
    assert_allclose(result.mc_error(), result.se() / np.sqrt(2 * 20_000), rtol=0.05)


@pytest.mark.parametrize("design", [{}, {"strata": "h", "cluster": "c", "weights": "w"}], ids=str)
def test_better_bias(data, design):
    resampler = data.resample_se(**design).bootstrap(200, rng=1, better_bias=True)
    weights = resampler.weights().resample_se.replicates().values
    x, y = weights @ data["x"], weights @ data["y"]
    bias = resampler.ratio("x", "y").resample_se.bias("better")
    assert_allclose(bias, np.mean(x / y) - x.mean() / y.mean())
    assert_allclose(resampler.sum("x").resample_se.bias("better"), 0, atol=1e-10)


def test_better_bias_of_a_plug_in_variance(data):
    cube = data.resample_se.bootstrap(B := 4000, rng=1, better_bias=True).var("x", ddof=0)
    expected = -data["x"].var(ddof=0) / 27
    assert_allclose(cube.resample_se.bias("better"), expected, rtol=3.5 * np.sqrt(2 / B))


def unbiased_power(x, k):
    """The U-statistic for the kth power of the mean."""
    return np.mean([np.prod(each) for each in itertools.combinations(x, k)])


def test_second_order_bias_is_exact_for_a_cubed_mean(data):
    cube = data.resample_se.jackknife(pairs=True).mean("x") ** 3
    assert_allclose(cube.resample_se.corrected("second-order"), unbiased_power(data["x"], 3))


def test_second_order_bias_is_exact_within_and_across_strata(data):
    means = data.resample_se(strata="h").jackknife(pairs=True).groupby("h").mean("x")
    a, b = means.sel(h=0, drop=True), means.sel(h=1, drop=True)
    x, y = (rows for _, rows in data.groupby("h")["x"])
    expected = unbiased_power(x, 3) + unbiased_power(x, 2) * unbiased_power(y, 2)
    assert_allclose((a**3 + a**2 * b**2).resample_se.corrected("second-order"), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.jackknife().mean().resample_se.se_of_se(), "pairs"),
        (lambda d: d.bootstrap(50).mean().resample_se.se_of_se(), "(?i)resampler"),
        (lambda d: d.bootstrap(50).mean().resample_se.se_of_se(d.bootstrap(50)), "(?i)resampler"),
        (lambda d: (r := d.bootstrap(3, rng=1)).mean().resample_se.se_of_se(r), "more resamples"),
        (lambda d: (r := d.bayesian_bootstrap(50)).mean().resample_se.se_of_se(r), "bootstrap"),
        (lambda d: d.jackknife().mean().resample_se.mc_error(), "se_of_se"),
        (lambda d: d.jackknife().mean().resample_se.bias("second-order"), "pairs"),
        (lambda d: d.bootstrap(50).mean().resample_se.bias("better"), "better_bias"),
    ],
)
def test_refusals(data, call, message):
    with pytest.raises(ra.ResampleError, match=message):
        call(data["x"].resample_se)

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import resample_accessor as ra
from resample_accessor.statistics.quantiles import QUANTILE_METHODS
from tests import reference
from tests.reference import quietly

Q = [0, 0.03, 0.25, 0.5, 0.8, 1]


@pytest.mark.parametrize("method", QUANTILE_METHODS)
@pytest.mark.parametrize("digits", [0, 9])
def test_quantiles_are_numpys(method, digits):
    resampler = pd.Series(
        np.random.default_rng(0).normal(size=1001).round(digits)
    ).resample_se.bootstrap(40, rng=1)
    expected = resampler.apply(lambda x: np.quantile(x, Q, method=method), raw=True)
    assert_allclose(resampler.quantile(Q, method=method), expected, atol=1e-12)


@pytest.mark.parametrize(
    "plan", [lambda d: d.jackknife(), lambda d: d.bootstrap(30, rng=1, rescale=False)]
)
def test_brackets_widen_when_whole_clusters_move_the_quantile(plan):
    rng = np.random.default_rng(1)
    cluster = rng.integers(12, size=3000)
    frame = pd.DataFrame(
        {"c": cluster, "g": rng.integers(2, size=3000), "x": cluster + rng.normal(size=3000)}
    )
    resampler = plan(frame.resample_se(cluster="c")).groupby("g")["x"]
    with quietly():
        assert_allclose(
            resampler.quantile(Q), resampler.apply(lambda x: np.quantile(x, Q), raw=True)
        )
    assert_allclose(
        resampler.trimmed_mean(0.3), resampler.apply(lambda x: stats.trim_mean(x, 0.3), raw=True)
    )


@pytest.mark.parametrize("digits", [1, 9])
@pytest.mark.filterwarnings("ignore:These replicate weights do not look like")
def test_negative_weights_take_the_first_crossing_among_distinct_values(digits):
    rng = np.random.default_rng(2)
    x, weights = rng.normal(size=600).round(digits), rng.normal(1, 3, (600, 8))
    weights[np.argsort(x)[:2], 0] = 400, -400
    cube = (
        pd.Series(x)
        .resample_se(weights=np.ones(600))
        .replicate_weights(weights, method="sdr")
        .quantile(Q[1:-1])
    )
    assert_array_equal(
        cube[1:], [[reference.first_crossing(x, w, q) for q in Q[1:-1]] for w in weights.T]
    )


def test_a_neighbouring_outlier_does_not_leak_in_through_rounding():
    with quietly():
        cube = pd.Series([1, 2, 3, 1e15, 2e15, 0.5, 0.7]).resample_se.jackknife().quantile(0.6)
    assert_array_equal(cube[1:], [3, 3, 2, 2, 2, 3, 3])


def test_a_jackknife_of_a_quantile_warns_and_the_infinitesimal_one_refuses():
    accessor = ra.datasets.sawyer().resample_se
    with pytest.warns(ra.ResampleWarning, match="unreliable.*woodruff"):
        accessor.jackknife().median()
    with pytest.raises(ra.ResampleError, match="bootstrap"):
        accessor.infinitesimal_jackknife().median()


@pytest.mark.parametrize("q", [50, -0.1, [], "x", [[0.5]], np.nan])
def test_bad_probabilities_are_refused(q):
    with pytest.raises(ra.ResampleError, match="q must"):
        ra.datasets.sawyer().resample_se.bootstrap().quantile(q)


@pytest.mark.parametrize("q", [0.5, [0.01, 0.2], 1])
@pytest.mark.parametrize("kind", ["smooth", "ties", "gaps", "periodic", "clustered"])
def test_a_large_sample_is_sorted_only_as_far_as_it_needs(kind, q):
    rng, rows = np.random.default_rng(3), np.arange(40_960)
    x = rng.normal(size=len(rows))
    shapes = {
        "ties": x.round(),
        "gaps": np.where(rows % 3, x, np.nan),
        "periodic": x + 5 * (rows % 10 == 0),
    }
    x = {**shapes, "clustered": x + rows % 12}.get(kind, x)
    cluster = rows % 12 if kind == "clustered" else None
    resampler = pd.Series(x).resample_se(cluster=cluster).bootstrap(6, rng=1, rescale=False)
    assert_allclose(
        resampler.quantile(q), resampler.apply(lambda s: np.nanquantile(s, q), raw=True), atol=1e-9
    )
    weights = np.exp(np.nan_to_num(x) / 2)
    weighted = pd.Series(x).resample_se(weights=weights).jackknife(blocks=3)
    order = np.argsort(x)[: np.isfinite(x).sum()]
    running = weighted.weights().to_numpy()[:, order].cumsum(axis=1)
    expected = [x[order][np.searchsorted(r, (np.array(q) - 1e-12) * r[-1])] for r in running]
    with quietly():
        assert_array_equal(weighted.quantile(q), expected)


@pytest.mark.filterwarnings("ignore::resample_accessor.PlanWarning")
@pytest.mark.parametrize(
    "plan",
    [
        lambda d: d.bootstrap(30, rng=1),
        lambda d: d.jackknife(blocks=25),
        lambda d: d.jackknife(blocks=1000),
    ],
)
@pytest.mark.parametrize("proportion", [0, 0.002, 0.2])
def test_a_long_trimmed_mean_is_scipys(plan, proportion):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": np.sort(random.standard_cauchy(3000)).round(1), "y": 1e6 + random.normal(size=3000)}
    )
    frame = frame.assign(g=np.minimum(random.integers(400, size=3000), 2 + np.arange(3000) % 2))
    frame.loc[5, "y"] = np.nan
    resampler = plan(frame.resample_se).groupby("g")[["x", "y"]]
    some = np.arange(0, 26)
    weights = plan(frame.resample_se).weights().to_numpy()[some].round().astype(int)
    cube = resampler.trimmed_mean(proportion)
    for g, name in itertools.product((2, 3), "xy"):
        rows = (frame["g"] == g) & frame[name].notna()
        right = [
            stats.trim_mean(np.repeat(frame.loc[rows, name], w[rows]), proportion) for w in weights
        ]
        assert_allclose(cube.sel(g=g, variable=name)[some], right, rtol=1e-11, atol=1e-12)

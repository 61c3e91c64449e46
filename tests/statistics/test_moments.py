import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import resample_accessor as ra
from tests.reference import quietly

rng = np.random.default_rng(0)
# Multiples of 1/64, so that adding 1e9 loses nothing.
FRAME = pd.DataFrame(rng.integers(0, 640, (30, 2)) / 64, columns=["x", "y"]).assign(
    w=rng.uniform(1, 2, 30)
)
PLANS = {
    "jackknife": lambda design: design.jackknife(),
    "bootstrap": lambda design: design.bootstrap(300, rng=1),
    "blocks": lambda design: design.block_bootstrap(300, rng=1, length=1),
    "moving": lambda design: design.moving_block_jackknife(1),
}


@pytest.mark.parametrize("plan", [*PLANS.values(), lambda design: design.infinitesimal_jackknife()])
@pytest.mark.parametrize(
    ("statistic", "rtol"),
    [
        (lambda r: r.mean("x"), 1e-4),
        (lambda r: r.var("x"), 1e-9),
        (lambda r: r.corr("x", "y"), 1e-9),
        (lambda r: r.ols("y ~ x").sel(term="x"), 1e-9),
    ],
)
def test_a_large_offset_leaves_the_se_alone(plan, statistic, rtol):
    near, far = (
        statistic(plan((FRAME + offset).resample_se)).resample_se.se() for offset in (0, 1e9)
    )
    assert_allclose(far, near, rtol=rtol)


def test_groups_on_different_scales_keep_their_digits():
    x = FRAME["x"].to_numpy()
    frame = pd.DataFrame(
        {"g": np.repeat([0, 1, 2], 30), "x": np.concatenate([x * 2.0**-40, x + 1e12, x * 2.0**40])}
    )
    cube = frame.resample_se(strata="g").jackknife().groupby("g").var("x")
    expected = [np.delete(x, i).var(ddof=1) for i in range(30)]
    for group, scale in enumerate([2.0**-80, 1, 2.0**80]):
        assert_allclose(
            cube.sel(g=group)[1 + 30 * group : 31 + 30 * group],
            np.multiply(expected, scale),
            rtol=1e-12,
        )


@pytest.mark.parametrize("plan", PLANS.values())
@pytest.mark.parametrize(
    "values",
    [
        [1, 2, 3, 4, 1e12],
        [1e12, 0.1, 0.2, 0.7, -1e13],
        [1, 2, 3, 1e12, 1e12 + 1],
        [0, 1e9, 1e9 + 1, 1e9 + 3, 1e9],
    ],
)
def test_resamples_without_an_outlier_are_exact(plan, values):
    resampler = plan(pd.Series(values).resample_se)
    assert_allclose(
        resampler.var(), resampler.apply(lambda x: np.var(x - x[0], ddof=1), raw=True), rtol=1e-9
    )
    assert_allclose(resampler.mean(), resampler.apply(np.mean, raw=True), rtol=1e-12)


def test_deleting_a_point_of_extreme_leverage_gives_the_slope_of_the_rest():
    frame = pd.DataFrame({"x": [1, 2, 3, 4, 1e12], "y": [2, 4, 6, 8, 0]})
    assert_allclose(frame.resample_se.jackknife().ols("y ~ x")[-1], [0, 2], atol=1e-12)


def test_identical_values_have_no_variance_and_no_correlation():
    frame = pd.DataFrame({"x": [0.1, 0.1, 0.7], "y": [0.3, 0.3, 2.1]})
    resampler = frame.resample_se.bootstrap(200, rng=0)
    identical = resampler.apply(lambda rows: rows["x"].nunique() == 1).to_numpy() == 1
    variance, correlation = resampler.var("x").to_numpy(), resampler.corr("x", "y").to_numpy()
    assert identical.any()
    assert_array_equal(variance == 0, identical)
    assert_array_equal(np.isnan(correlation), identical)
    assert (variance >= 0).all()
    assert np.nanmax(correlation) <= 1


@pytest.mark.parametrize("scale", [1e-9, 2e9])
def test_the_scale_of_the_weights_does_not_matter(scale):
    plain, scaled = (
        FRAME.resample_se(weights=FRAME["w"] * s).jackknife().mean("x") for s in (1, scale)
    )
    assert_allclose(scaled.resample_se.se(), plain.resample_se.se(), rtol=1e-11)


def test_missing_values_are_skipped_column_by_column_or_spoil_their_cell():
    frame = pd.DataFrame(
        {"g": list("aaabbb"), "x": [1, 2, np.nan, 4, 5, 9], "y": [1, 2, 6, 4, 5, 6]}
    )
    grouped = frame.resample_se.jackknife().groupby("g")
    assert_allclose(grouped.mean()[0], frame.groupby("g").mean())
    assert_allclose(grouped.mean(skipna=False)[0], [[np.nan, 3], [6, 5]])
    assert_allclose(grouped.ratio("x", "y")[0], [1, 18 / 15])


def test_shares_of_many_levels():
    frame = pd.DataFrame({"level": rng.integers(9, size=200), "g": rng.integers(3, size=200)})
    resampler = frame.resample_se.bootstrap(20, rng=1).groupby("g")["level"]
    counted = resampler.apply(lambda x: np.bincount(x.astype(int), minlength=9) / len(x), raw=True)
    assert_allclose(resampler.proportion(), counted)


def test_two_chosen_columns_need_no_names():
    resampler = FRAME.resample_se.jackknife()
    assert_allclose(resampler[["x", "y"]].corr()[0], FRAME["x"].corr(FRAME["y"]))
    with pytest.raises(ra.ResampleError, match="two columns"):
        resampler.corr("x")


@pytest.mark.parametrize("statistics", [["mean", "mean"], [np.mean], ["man"], []])
def test_agg_refuses_what_it_does_not_know(statistics):
    with pytest.raises(ra.ResampleError, match="mean"), quietly():
        FRAME.resample_se.jackknife().agg(statistics)


@pytest.mark.parametrize("plan", ["jackknife", "infinitesimal_jackknife"])
@pytest.mark.parametrize(
    "design", [{}, {"strata": "h"}, {"strata": "h", "cluster": "c", "weights": "w"}]
)
def test_many_groups_equal_each_as_a_subset(plan, design):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(300, 2)), columns=["x", "y"]).assign(
        g=random.integers(9, size=300),
        h=np.arange(300) % 3,
        c=np.arange(300) // 9,
        w=random.uniform(1, 2, 300),
    )
    frame.loc[7, "x"], frame.loc[8, "x"] = 1e9, np.nan
    resampler = getattr(frame.resample_se(**design), plan)()
    for call in lambda r: r.agg(["mean", "std", "kurt"], ["x", "y"]), lambda r: r.corr("x", "y"):
        each = [call(resampler.where(frame["g"] == g)) for g in range(9)]
        assert_allclose(call(resampler.groupby("g")), np.stack(each, axis=1), rtol=1e-7)

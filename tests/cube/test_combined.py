"""Independent samples as one cube."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import resample_accessor as ra

rng = np.random.default_rng(0)
A = pd.DataFrame({"y": rng.normal(size=40), "g": np.arange(40) % 2, "h": list("ab") * 20})
B = pd.DataFrame({"y": rng.normal(1, 3, 15), "g": np.arange(15) % 3, "n": 2})
PLANS = [
    A.resample_se(strata="h").jackknife(),
    A.resample_se.bootstrap(30, rng=1, bca=True),
    A.resample_se.half_samples(10, rng=1, complement=True),
    B.resample_se.infinitesimal_jackknife(),
    B.resample_se(frequency="n").jackknife(),
    B.resample_se.jackknife(block_size=4),
]


def welch():
    return ra.combine(
        {name: d.resample_se.jackknife().mean("y") for name, d in {"a": A, "b": B}.items()}
    )


def test_two_means_give_welchs_test():
    right = stats.ttest_ind(B["y"], A["y"], equal_var=False)
    gap = welch().diff("sample").squeeze("sample").resample_se
    assert_allclose(gap.test().to_array(), [right.statistic, right.df, right.pvalue])
    assert_allclose(gap.ci(), right.confidence_interval())
    assert_allclose(welch().resample_se.test()["df"], [39, 14])


def test_each_sample_keeps_its_own_rules():
    cubes = [plan.std("y") for plan in PLANS]
    joined = ra.combine(dict(enumerate(cubes)), "k")
    variances = [cube.resample_se.var() for cube in cubes]
    assert_allclose(joined.resample_se.cov("k"), np.diag(variances), atol=1e-12)
    assert_allclose(joined.sum("k").resample_se.var(), np.sum(variances))
    assert_allclose(joined.resample_se.ci(), [cube.resample_se.ci(method="t") for cube in cubes])
    assert_allclose(joined.resample_se.mc_error()[1], cubes[1].resample_se.mc_error())
    again = ra.combine({"first": joined.sum("k"), "second": cubes[0]}, "round")
    assert_allclose(again.sum("round").resample_se.var(), np.sum(variances) + variances[0])


def test_groups_align_and_biases_add():
    cubes = {"a": PLANS[1].groupby("g").std("y"), "b": PLANS[3].groupby("g").std("y")}
    table = ra.combine(cubes).resample_se.summary()
    for name, cube in cubes.items():
        own = cube.resample_se.summary(method="t")
        assert_allclose(table.loc[name].loc[own.index], own)
    assert table.loc[("a", 2)].isna().all()


def test_a_combined_cube_saves_and_the_fixture_still_opens(tmp_path):
    welch().to_netcdf(tmp_path / "both.nc")
    for path in tmp_path / "both.nc", Path(__file__).with_name("format_2.nc"):
        saved = xr.load_dataarray(path)
        assert json.loads(saved["recipe"].item())["format"] == 2
        assert_allclose((saved - welch()).resample_se.se(), 0, atol=1e-12)
        assert_allclose(saved.resample_se.se(), [A["y"].sem(), B["y"].sem()])


def test_groups_of_one_resampler_warn():
    cube = PLANS[1].groupby("g").mean("y")
    with pytest.warns(ra.DesignWarning, match="covariance"):
        ra.combine({g: cube.sel(g=g) for g in (0, 1)})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: welch().resample_se.ci(method="percentile"), "combined.*method='t'"),
        (lambda: welch().resample_se.pseudovalues(), "one sample"),
        (lambda: welch().resample_se.se_of_se(), "one sample"),
        (lambda: ra.combine([PLANS[0].mean("y")], "k"), "dict of cubes"),
        (lambda: ra.combine({1: PLANS[0].mean("y"), 2: PLANS[1].groupby("g").mean("y")}), "'g'"),
        (lambda: ra.combine({1: PLANS[1].groupby("g").mean("y")}, "g"), "named 'g'"),
        (lambda: (PLANS[0].mean("y") - PLANS[1].mean("y")).resample_se.se(), "ra.combine"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(ra.ResampleError, match=message):
        call()


def test_labels_keep_their_order_and_a_margin_stays_last():
    def cube(levels):
        key = pd.Categorical(np.resize(levels, 40), levels)
        return A.assign(h=key).resample_se.jackknife().groupby("h", margins=True).mean("y")

    first = cube(["low", "mid"])
    both = ra.combine({1: first, 2: cube(["low", "mid", "high"])})
    assert both["h"].to_numpy().tolist() == ["low", "mid", "high", "All"]
    assert_allclose(both.sel(sample=1, h=first["h"]).resample_se.se(), first.resample_se.se())

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import resample_accessor as ra

X = ra.datasets.sawyer()


def test_the_rest_of_the_stratum_makes_up_for_the_deleted_cluster():
    frame = pd.DataFrame({"h": list("babbaa"), "psu": [1, 1, 2, 3, 2, 2]})
    weights = frame.resample_se(strata="h", cluster="psu").jackknife().weights()
    expected = [
        [1, 0, 1, 1, 2, 2],
        [1, 2, 1, 1, 0, 0],
        [0, 1, 1.5, 1.5, 1, 1],
        [1.5, 1, 0, 1.5, 1, 1],
        [1.5, 1, 1.5, 0, 1, 1],
    ]
    assert_allclose(weights[1:], expected)
    assert_allclose(weights["coefficient"], [0, 1 / 2, 1 / 2, 2 / 3, 2 / 3, 2 / 3])
    assert weights["omitted"].values.tolist() == [-1, 1, 2, 1, 2, 3]
    assert weights["omitted_stratum"].values.tolist() == ["", *"aabbb"]


@pytest.mark.parametrize(
    ("options", "parts"),
    [
        ({"blocks": 5}, np.array_split(np.arange(16), 5)),
        ({"block_size": 7}, np.split(np.arange(16), [7, 14])),
    ],
)
def test_unequal_blocks_follow_busing(options, parts):
    h = 16 / np.array([len(part) for part in parts])
    deleted = np.array([np.log(X.drop(part).var()) for part in parts])
    pseudovalues = h * np.log(X.var()) - (h - 1) * deleted
    corrected = np.sum(pseudovalues / h)
    cube = np.log(X.resample_se.jackknife(**options).var())
    assert_allclose(cube.resample_se.pseudovalues(), pseudovalues)
    assert_allclose(cube.resample_se.corrected(), corrected)
    assert_allclose(cube.resample_se.var(), np.mean((pseudovalues - corrected) ** 2 / (h - 1)))
    assert_array_equal(cube["omitted_last"][1:], [part[-1] for part in parts])
    assert cube.resample_se.test()["df"] == len(parts) - 1


def test_blocks_lie_within_strata_and_follow_the_data_not_the_labels():
    frame = pd.DataFrame({"h": [0, 1] * 4, "psu": list("zzaaymbb")})
    weights = frame.resample_se(strata="h", cluster="psu").jackknife(blocks=2).weights()[1:]
    assert [np.flatnonzero(row == 0).tolist() for row in weights] == [
        [0, 2],
        [4, 6],
        [1, 3],
        [5, 7],
    ]


def test_stratified_bias_makes_a_sum_of_variances_unbiased():
    frame = pd.DataFrame({"x": X, "h": np.repeat([0, 1], [6, 10])})
    cube = frame.resample_se(strata="h").jackknife().groupby("h").var("x", ddof=0).sum("h")
    assert_allclose(cube.resample_se.corrected(), frame.groupby("h")["x"].var().sum())


def test_a_census_has_no_variance():
    summary = X.resample_se(fpc=16).jackknife().mean().resample_se.summary().iloc[0]
    assert_allclose(summary[["se", "lower", "upper"]], [0, X.mean(), X.mean()])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": 17}, "fewer blocks"),
        ({"blocks": 1}, "2 or more"),
        ({"block_size": 16}, "smaller block"),
        ({"blocks": 2, "block_size": 8}, "not both"),
        ({"blocks": 5, "pairs": True}, "equal size"),
        ({"blocks": 2, "pairs": True}, "3 units"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ra.ResampleError, match=message):
        X.resample_se.jackknife(**options)


def test_a_stratum_sampled_in_full_adds_no_degrees_of_freedom():
    design = X.resample_se(strata=X.index >= 12, fpc=np.where(X.index >= 12, 400, 12))
    assert design.jackknife().sum().resample_se.test()["df"] == 3


def test_the_infinitesimal_jackknife_warns_of_small_strata_without_weights():
    with pytest.warns(ra.ResampleWarning, match="29% too low"):
        X.resample_se(strata=np.arange(16) // 2).infinitesimal_jackknife()


def test_a_block_counts_as_one_unit_of_a_group():
    x = pd.Series(np.arange(80.0))
    cube = x.resample_se.jackknife(blocks=10).groupby(np.arange(80) // 10).mean()
    assert_array_equal(cube["n_units"], 2)

"""Rao and Scott's test. `R` is printed by tests/tables_reference.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import resample_accessor as ra

R = {
    "jkn": [0.958967719, 3.315371207, 36.46908328, 0.4292772261],
    "taylor": [0.9742319995, 3.319960594, 36.51956653, 0.421968698],
    "rows": [0.9261215025, 5.876333001, 969.5949451, 0.4737960549],
    "two_by_two": [4.154034358, 1, 11, 0.06631542975],
    "women": [0.02676526298, 1.951917119, 21.47108831, 0.9716317284],
    "men": [0.69984355, 1.995021431, 21.94523574, 0.5070727141],
    "few_units": [0.2250056939, 1, 6, 0.6520225656],
    "empty_cell": [1.889637018, 3.43258736, 37.75846096, 0.1408918161],
    "missing": [0.7383676954, 1.961722111, 21.57894322, 0.4871192132],
}  # fmt: skip

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
SAMPLE["band"] = pd.cut(SAMPLE["x"], [0, 3, 5, 7, 99])
SAMPLE["high"] = (SAMPLE["y"] > 22).where(SAMPLE["y"].notna())
DESIGN = SAMPLE.resample_se(strata="stratum", cluster="psu", weights="w")
TAYLOR = DESIGN.infinitesimal_jackknife()
ROWS = SAMPLE.resample_se(strata="stratum", weights="w").jackknife()


@pytest.mark.parametrize(
    ("name", "test"),
    {
        "jkn": lambda: DESIGN.jackknife().chi2("region", "band"),
        "taylor": lambda: TAYLOR.chi2("band", "region"),
        "rows": lambda: ROWS.chi2("region", "band"),
        "two_by_two": lambda: (
            TAYLOR.groupby("region", margins=True).chi2("sex", "z").sel(region="All")
        ),
        "few_units": lambda: TAYLOR.groupby("region").chi2("sex", "z").sel(region="c"),
        "women": lambda: TAYLOR.groupby("sex").chi2("region", "z").sel(sex="f"),
        "men": lambda: TAYLOR.where("sex == 'm'").chi2("region", "z"),
        "empty_cell": lambda: TAYLOR.where("region != 'c' or x <= 7").chi2("region", "band"),
        "missing": lambda: TAYLOR.chi2("region", "high"),
    }.items(),
)
def test_matches_r(name, test):
    assert_allclose(test().to_dataarray(), R[name], rtol=1e-4)


def test_a_level_that_a_group_lacks_is_left_out():
    fewer = SAMPLE.assign(region=SAMPLE["region"].where(SAMPLE["region"] != "b"))
    plan = fewer.resample_se(strata="stratum", cluster="psu", weights="w").infinitesimal_jackknife()
    ours = TAYLOR.where("region != 'b'").chi2("region", "band")
    assert_allclose(ours.to_dataarray(), plan.chi2("region", "band").to_dataarray())


def test_a_simple_random_sample_gives_pearsons_test():
    plan = SAMPLE.resample_se.infinitesimal_jackknife()
    pearson = stats.chi2_contingency(pd.crosstab(SAMPLE["sex"], SAMPLE["z"]), correction=False)
    assert_allclose(plan.chi2("sex", "z", df=np.inf)["pvalue"], pearson.pvalue, rtol=1e-3)


def test_lists_of_keys_are_their_combinations():
    joint = (SAMPLE["sex"] + SAMPLE["region"]).rename("joint")
    expected = TAYLOR.chi2(joint, "z").to_dataarray()
    assert_allclose(TAYLOR.chi2(["sex", "region"], "z").to_dataarray(), expected)


def test_df_is_matched_by_label():
    test = TAYLOR.groupby("sex").chi2("region", "z", df={"m": 5, "f": 0})
    assert_allclose(test["df"] / test["df_num"], [0, 5])
    assert test["pvalue"].isnull().values.tolist() == [True, False]


def test_what_cannot_be_tested_is_nan_and_reported():
    with pytest.warns(ra.ReplicateWarning, match="NaN for 1 table"):
        test = TAYLOR.where("sex == 'f' or z == 1").groupby("sex").chi2("region", "z")
    assert test["pvalue"].isnull().values.tolist() == [False, True]
    cells = SAMPLE.groupby(["sex", "z"])["w"].sum()
    with pytest.warns(ra.ReplicateWarning, match="no replicate moves"):
        assert TAYLOR.poststratify(["sex", "z"], cells).chi2("sex", "z")["pvalue"].isnull()
    with pytest.warns(ra.ReplicateWarning, match="1 replicate is NaN"):
        assert DESIGN.jackknife().where("id == 5").chi2("sex", "z")["pvalue"].isnull()
    with pytest.raises(ra.ResampleError, match="two levels of each"):
        TAYLOR.where("z == 1").chi2("sex", "z")

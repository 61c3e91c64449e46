"""Counts and crosstabs. `R` is printed by tests/tables_reference.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import resample_accessor as ra

R = {
    "size": [2500.4, 2331.1, 1499.8, 274.2922013, 358.4661072, 368.8352975],
    "count": [5757.4, 6331.3, 334.7588958, 409.8255096],
    "value_counts": [1875.9, 1976.4, 992.9, 208.5153112, 280.106572, 319.7425058],
    "cells": [984.3, 1516.1, 1200, 1131.1, 909, 590.8, 181.265335, 202.7339184, 173.0405877,
        288.3766547, 247.4098489, 170.2308286],
    "all": [0.1554657021, 0.2394610901, 0.1895345348, 0.1786520936, 0.1435724101, 0.09331416929,
        0.02269168598, 0.03307922626, 0.02153511947, 0.04048894602, 0.04113717785, 0.02763554848],
    "index": [0.3936570149, 0.6063429851, 0.5147784308, 0.4852215692, 0.6060808108, 0.3939191892,
        0.05407214683, 0.05407214683, 0.07094117873, 0.07094117873, 0.0645025726, 0.0645025726],
    "columns": [0.31820386, 0.4682211242, 0.3879352148, 0.3493205683, 0.2938609252, 0.1824583076,
        0.04991817848, 0.06605155244, 0.04903532113, 0.06411441608, 0.07264729736, 0.05787818381],
}  # fmt: skip

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
KEYS = {"strata": "stratum", "cluster": "psu", "weights": "w"}
JKN = SAMPLE.resample_se(**KEYS).jackknife()
GAPS = SAMPLE.assign(
    sex=SAMPLE["sex"].where(SAMPLE["y"].notna()),
    region=SAMPLE["region"].where(SAMPLE["x"] < 8).astype(pd.CategoricalDtype([*"cdab"])),
)


@pytest.mark.parametrize(
    ("name", "cube"),
    {
        "size": lambda: JKN.groupby("region").size(),
        "count": lambda: JKN.count(["y", "sex"]),
        "value_counts": lambda: JKN.where("x > 4")["region"].value_counts(),
        "cells": lambda: JKN.crosstab("region", "sex"),
        "all": lambda: JKN.crosstab("region", "sex", normalize=True),
        "index": lambda: JKN.crosstab("region", "sex", normalize="index"),
        "columns": lambda: JKN.crosstab("region", "sex", normalize="columns"),
    }.items(),
)
def test_matches_r(name, cube):
    table = cube().resample_se.summary()
    assert_allclose(table[["estimate", "se"]].to_numpy().T.ravel(), R[name], rtol=1e-8)


@pytest.mark.parametrize("margins", [False, True])
@pytest.mark.parametrize("normalize", [False, True, "all", "index", "columns", 0, 1])
def test_a_replicate_is_the_crosstab_of_pandas(normalize, margins):
    plan, options = GAPS.resample_se(**KEYS).bootstrap(3, rng=1), {"margins": margins}
    ours = plan.crosstab("sex", "region", normalize=normalize, **options)[2].to_pandas()
    known = GAPS.assign(w=plan.weights()[2]).dropna(subset=["sex", "region"])
    normalize = ["index", "columns"][normalize] if type(normalize) is int else normalize
    theirs = pd.crosstab(
        known["sex"],
        known["region"].astype(str),
        known["w"],
        aggfunc="sum",
        normalize=normalize,
        **options,
    )
    assert list(ours.columns) == [*"cab", "All"][: theirs.shape[1]]
    assert list(ours.index) == list(theirs.index)
    assert_allclose(ours, theirs[ours.columns])


def test_lists_of_keys_groups_and_arrays_make_the_same_table():
    grouped = JKN.groupby("z").crosstab("region", "sex", normalize="index")
    listed = JKN.crosstab(["z", "region"], "sex", normalize="index")
    xr.testing.assert_allclose(listed, grouped.drop_vars(["n_rows", "n_units"]))
    arrays = JKN.crosstab(SAMPLE["region"].tolist(), SAMPLE["sex"].to_numpy())
    assert_allclose(arrays, JKN.crosstab("region", lambda d: d["sex"]))


def test_a_crosstab_has_the_levels_of_its_subset_and_zeros_in_empty_cells():
    table = JKN.where("region == 'a' or (region == 'b' and sex == 'f')").crosstab("region", "sex")
    assert table["region"].values.tolist() == ["a", "b"]
    assert (table.sel(region="b", sex="m") == 0).all()


def test_missing_values_can_be_a_level():
    cube = GAPS.resample_se.jackknife().value_counts("sex", dropna=False)
    assert cube[0].to_series().to_dict() == GAPS["sex"].fillna("NaN").value_counts().to_dict()


def test_counts_of_one_resampler_merge():
    cubes = [JKN.crosstab("region", "sex"), JKN.crosstab("z", "sex"), JKN.value_counts("sex")]
    merged = xr.Dataset({**dict(zip("abc", cubes, strict=True)), "n": JKN.size()})
    assert_allclose(merged["a"].sum("region"), merged["c"])
    assert_allclose(merged["c"] / merged["n"], JKN.value_counts("sex", normalize=True))


def test_count_takes_every_free_column_of_any_type():
    data = GAPS[["w", "z", "sex", "region", "y"]].assign(day=pd.Timestamp(0), far=np.inf)
    cube = data.resample_se(weights="w").bootstrap(2, rng=1).groupby("z").count()
    expected = data.drop(columns=["w", "z"]).notna().mul(data["w"], axis=0).groupby(data["z"]).sum()
    pd.testing.assert_frame_equal(
        cube[0].to_pandas(), expected, check_names=False, check_column_type=False
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_count_of_a_field(lazy):
    field = xr.DataArray(SAMPLE[["x", "y"]].to_numpy(), dims=["row", "site"])
    data = xr.Dataset(
        {"f": field.chunk() if lazy else field, "name": ("row", GAPS["sex"].to_numpy())}
    )
    cubes = data.resample_se(dim="row").jackknife().count()
    assert cubes["f"][0].values.tolist() == [170, 156]
    assert cubes["name"][0] == 156
    assert field.resample_se(dim="row").jackknife().count()[0].values.tolist() == [170, 156]


def test_what_calibration_fixes_has_no_error_and_no_warning():
    plan = SAMPLE.resample_se(**KEYS).infinitesimal_jackknife()
    plan = plan.calibrate("x + sex", {"Intercept": 6000, "x": 31000, "sex[T.m]": 2900})
    tables = [plan.crosstab("z", "sex", normalize=n, margins=True) for n in (False, "index")]
    cubes = [plan.size(), plan.count("x"), plan.value_counts("sex"), plan.proportion("sex")]
    for cube in *cubes, *(table.sel(z="All") for table in tables):
        assert (cube.resample_se.se() == 0).all()
    assert (tables[0].sel(z="1").resample_se.se() > 1).all()
    assert plan.tabulate("sex")["se"].tolist() == [0, 0]


def test_the_sizes_of_strata_have_no_error_and_no_warning():
    plan = SAMPLE.resample_se(strata="region").infinitesimal_jackknife()
    for cube in plan.size(), plan.groupby("region").size(), plan.value_counts("region"):
        assert (cube.resample_se.se() == 0).all()


def test_shares_within_one_unit_warn_and_counts_do_not():
    plan = SAMPLE.resample_se(**KEYS).infinitesimal_jackknife()
    for adjusted in plan, plan.poststratify("sex", {"f": 3100, "m": 2900}):
        adjusted.crosstab("id", "region")
        adjusted.crosstab("id", "region", normalize="columns")
        with pytest.warns(ra.DesignWarning, match="one sampling unit"):
            adjusted.crosstab("id", "region", normalize="index")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.crosstab("sex", "sex"), "different names"),
        (lambda r: r.crosstab("sex", []), "two keys"),
        (lambda r: r.crosstab("sex", "regoin"), "Did you mean 'region'"),
        (lambda r: r.crosstab("sex", "region", normalize="rows"), "'index'"),
        (lambda r: r.groupby("sex").crosstab("sex", "region"), "two dimensions"),
        (lambda r: r.where("y.isna()").crosstab("sex", "y"), "No row"),
        (lambda r: r.value_counts(), "needs a key"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ra.ResampleError, match=message):
        call(JKN)

"""Stages, crossed keys and lonely="adjust". `R` is from survey 4.1 on the same data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import resample_accessor as ra
from tests.reference import jackknife_se

ROW = np.arange(144)
# Two strata of 3 schools, each with 4 classes of 6 pupils.
PUPILS = pd.DataFrame({"h": ROW // 72, "school": ROW // 24, "room": ROW // 6 % 4, "pupil": ROW % 6})
PUPILS = PUPILS.assign(
    N=np.where(ROW < 72, 3, 5),
    M=5 + ROW // 24,
    K=8 + ROW // 6 % 3,
    g=ROW * 7 % 5 < 2,
    y=np.sin(ROW**1.3) + 0.3 * np.cos(ROW // 6),
    x=2 + np.cos(ROW),
)
STAGES = {"strata": "h", "cluster": ra.nested("school", "room", "pupil"), "fpc": ["N", "M", "K"]}
R = {
    "total": [-0.940582529, 28.96325955],
    "ratios": [0.0277088278, 0.03699027252],
    "thin": 34.90447177,
}
PANEL = PUPILS.assign(firm=ROW // 12, year=ROW % 12)[ROW % 7 > 0]


def se(cube):
    return cube.resample_se.se().to_numpy()


def test_three_stages_match_r():
    design = PUPILS.resample_se(**STAGES)
    for plan in design.jackknife(), design.infinitesimal_jackknife():
        assert_allclose([plan.sum("y")[0], se(plan.sum("y"))], R["total"])
    linearised = design.infinitesimal_jackknife()
    assert_allclose(se(linearised.groupby("g").ratio("y", "x")), R["ratios"], rtol=1e-4)
    assert_allclose(se(design.bootstrap(20_000, rng=1).sum("y")), R["total"][1], rtol=0.02)
    assert design.bootstrap(50, rng=1).weights().min() >= 0


def test_a_stratum_taken_in_full_counts_its_next_stage():
    plan = PUPILS.resample_se(**STAGES).jackknife()
    assert plan.mean("y").resample_se.test()["df"] == (12 - 3) + (3 - 1)
    assert plan.groupby("h").domain_df().values.tolist() == [9, 2]


def test_without_an_fpc_it_is_the_first_key():
    cubes = [
        PUPILS.resample_se(cluster=key).bootstrap(9, rng=1).mean("y")
        for key in (STAGES["cluster"], "school")
    ]
    xr.testing.assert_identical(*cubes)


@pytest.mark.parametrize("plan", ["jackknife", "bootstrap"])
def test_two_stages_estimate_the_true_variance(plan):
    rng, trials = np.random.default_rng(0), 3000
    population = rng.normal(size=(8, 10)) + 0.3 * rng.normal(size=(8, 1))
    schools = rng.permuted(np.tile(np.arange(8), (trials, 1)), axis=1)[:, :6]
    y = rng.permuted(population[schools], axis=2)[..., :3].reshape(trials, -1)
    data = xr.DataArray(
        y, {"school": ("row", np.arange(18) // 3), "row": range(18)}, ("trial", "row")
    )
    design = data.resample_se("row", cluster=ra.nested("school", "row"), fpc=[8, 10])
    total = (design.jackknife() if plan == "jackknife" else design.bootstrap(2000, rng=1)).sum()
    true = 8**2 * (1 - 6 / 8) * population.sum(axis=1).var(ddof=1) / 6
    true += 8 / 6 * (10**2 * (1 - 3 / 10) * population.var(axis=1, ddof=1) / 3).sum()
    assert total.resample_se.var().mean() == pytest.approx(true, rel=0.04)


def test_a_later_stage_follows_lonely():
    thin = PUPILS.query("school != 4 or room == 0")
    with pytest.raises(ra.ResampleError, match=r"school '1/4'"):
        thin.resample_se(**STAGES)
    errors = {
        remedy: se(thin.resample_se(**STAGES, lonely=remedy).jackknife().sum("y"))
        for remedy in ("certainty", "average", "adjust", "collapse")
    }
    assert_allclose(errors["certainty"], R["thin"])
    assert errors["certainty"] < min(errors["average"], errors["adjust"])


def test_crossed_jackknives_add():
    design = PANEL.resample_se(cluster=ra.crossed("firm", "year"))
    deleted = [
        [PANEL[PANEL[key] != k][["x", "y"]].corr().iloc[0, 1] for k in range(12)]
        for key in ("firm", "year")
    ]
    cube = design.jackknife().corr("x", "y")
    assert_allclose(se(cube), np.hypot(*map(jackknife_se, deleted)))
    assert cube["omitted_stratum"][[1, -1]].values.tolist() == ["firm", "year"]
    assert_allclose(design.jackknife().apply(lambda rows: rows["x"].corr(rows["y"])), cube)
    assert_allclose(se(design.infinitesimal_jackknife().sum("y")), se(design.jackknife().sum("y")))


@pytest.mark.parametrize(("shared", "jackknife", "bootstrap"), [(0, 2, 3), (3, 1, 1)])
def test_crossed_plans_err_high_only_when_the_keys_do_not_matter(shared, jackknife, bootstrap):
    rng = np.random.default_rng(0)
    effects = rng.normal(size=(20, 1, 400)) + rng.normal(size=(1, 15, 400))
    field = xr.DataArray(
        shared * effects + rng.normal(size=(20, 15, 400)), dims=("member", "year", "trial")
    )
    design = field.stack(run=["member", "year"]).resample_se(
        "run", cluster=ra.crossed("member", "year")
    )
    true = shared**2 * (1 / 20 + 1 / 15) + 1 / 300
    for plan, excess in (design.jackknife(), jackknife), (design.bootstrap(2000, rng=1), bootstrap):
        assert plan.mean().resample_se.var().mean() == pytest.approx(excess * true, rel=0.07)


@pytest.mark.parametrize("plan", ["jackknife", "infinitesimal_jackknife"])
def test_adjust_compares_a_lonely_unit_with_all(plan):
    frame = PUPILS.assign(h=np.array([0, 0, 0, 1, 1, 2])[PUPILS["school"]])
    totals = frame.groupby("school")["y"].sum()
    right = 3 * totals[:3].var() + 2 * totals[3:5].var() + (totals[5] - totals.mean()) ** 2
    cube = getattr(frame.resample_se(strata="h", cluster="school", lonely="adjust"), plan)().sum(
        "y"
    )
    assert_allclose(cube.resample_se.var(), right)
    assert cube.resample_se.test()["df"] == 3
    assert abs(cube.resample_se.bias()) < 1e-9


@pytest.mark.parametrize(
    "design",
    [
        STAGES,
        {"cluster": ra.crossed("school", "pupil")},
        {"cluster": "school", "frequency": "K", "weights": "x"},
    ],
)
def test_dask_gives_the_same_cubes(design):
    dd = pytest.importorskip("dask.dataframe")
    pytest.importorskip("resample_accessor.dask")
    lazy, eager = (
        data.resample_se(**design) for data in (dd.from_pandas(PUPILS, npartitions=3), PUPILS)
    )
    for plan in lambda d: d.jackknife(), lambda d: d.bootstrap(9, rng=1):
        got, right = (plan(each).groupby("g").var("y") for each in (lazy, eager))
        assert_allclose(got, right)
        assert_allclose(got["n_rows"], right["n_rows"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d(**STAGES).brr(), r"later stages.*bootstrap\(\) or jackknife"),
        (lambda d: d(**STAGES).jackknife(groups=3), "later stages"),
        (lambda d: d(**STAGES).bootstrap(rescale=False), "rescale"),
        (lambda d: d(cluster="school", fpc=["N", "M"]), "ra.nested"),
        (lambda d: d(cluster=ra.nested("school", "room"), fpc=9), "Give weights="),
        (lambda d: d(cluster=ra.crossed("school", "room"), strata="h"), "strata"),
        (lambda d: d(cluster=ra.crossed("school", "room")).block_bootstrap(), "crossed"),
        (
            lambda d: (
                d(cluster=ra.crossed("school", "room")).jackknife().mean("y").resample_se.bias()
            ),
            "crossed",
        ),
        (lambda d: d(strata=ra.nested("school", "room")), "cluster= alone"),
        (lambda d: d(cluster=ra.nested(["school", "room"])), "two keys or more"),
        (
            lambda d: d(strata=np.minimum(ROW, 1), lonely="adjust").bootstrap(),
            r"adjust.*jackknife\(\)",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused(call, message):
    with pytest.raises(ra.ResampleError, match=message):
        call(PUPILS.resample_se)

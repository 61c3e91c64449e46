"""A table of counts gives what its expanded rows give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra
from tests.reference import STATISTICS

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"x": rng.normal(size=30), "y": rng.normal(5, size=30), "n": rng.integers(0, 9, 30)}
)
TABLE = TABLE.assign(
    b=np.arange(30) % 2,
    h=np.arange(30) % 3,
    g=np.arange(30) % 5 < 2,
    w=rng.uniform(1, 3, 30),
    psu=np.arange(30) // 2,
)
ROWS = TABLE.loc[TABLE.index.repeat(TABLE["n"])].reset_index(drop=True)
DESIGNS = [{}, {"strata": "h"}, {"strata": "h", "weights": "w", "fpc": 200}, {"cluster": "psu"}]
MORE = [
    lambda r: r.groupby("g").mean("x"),
    lambda r: r.rake({"b": {0: 40, 1: 60}}).var("x"),
    lambda r: r.trim(upper=2.5).mean("x"),
    lambda r: r.cox("x", time="h", event="b", ties="breslow"),
    lambda r: r.cox("x", time="h", event="b"),
    lambda r: r.rake({"g": {False: 40, True: 60}}).cox("x", time="h", event="b"),
    lambda r: r.kaplan_meier("h", "b"),
    lambda r: r.glm("y ~ x", family="poisson"),
]


def both(design, plan):
    return plan(TABLE.resample_se(**design, frequency="n")), plan(ROWS.resample_se(**design))


@pytest.mark.filterwarnings("ignore::resample_accessor.PlanWarning")
@pytest.mark.parametrize("design", DESIGNS)
def test_the_jackknife_is_that_of_the_rows(design):
    counted, expanded = both(design, lambda d: d.jackknife())
    for call in [call for call, *_ in STATISTICS.values()] + MORE:
        got, right = (call(each).resample_se.summary() for each in (counted, expanded))
        assert_allclose(got, right, rtol=1e-6, atol=1e-7)
    pd.testing.assert_frame_equal(
        *(each.groupby("g").describe("x") for each in (counted, expanded))
    )
    pd.testing.assert_frame_equal(*(each.tabulate("b") for each in (counted, expanded)))
    assert_allclose(*(each.chi2("b", "g").to_array() for each in (counted, expanded)))


@pytest.mark.parametrize("design", DESIGNS)
def test_linearisation_is_that_of_the_rows(design):
    counted, expanded = both(design, lambda d: d.infinitesimal_jackknife())
    for call in lambda r: r.corr("x", "y"), lambda r: r.logit("b ~ x"):
        assert_allclose(
            *(call(each).resample_se.summary() for each in (counted, expanded)), rtol=1e-4
        )


@pytest.mark.parametrize("design", DESIGNS[:3])
def test_the_bootstrap_is_that_of_the_rows_in_distribution(design):
    counted, expanded = both(design, lambda d: d.bootstrap(8000, rng=1, bca=True))
    for call in lambda r: r.var("x"), lambda r: r.trimmed_mean(0.2, "x"):
        got, right = (call(each).resample_se for each in (counted, expanded))
        assert_allclose(got.estimate(), right.estimate())
        assert_allclose(got.se(), right.se(), rtol=0.05)
        assert_allclose(got.ci(), right.ci(), atol=0.2 * right.se().item())


def test_a_resample_is_a_table_of_counts():
    plan = TABLE.resample_se(frequency="n").bootstrap(20, rng=1)
    drawn = plan.weights().to_numpy().round().astype(int)
    assert_allclose(
        plan.median("x"), [np.median(np.repeat(TABLE["x"], counts)) for counts in drawn]
    )
    assert_allclose(plan["x"].apply(lambda x, w: x @ w / w.sum(), weighted=True), plan.mean("x"))


@pytest.mark.parametrize(
    "plan",
    [
        "jackknife",
        "infinitesimal_jackknife",
        "bootstrap",
        "poisson_bootstrap",
        "bayesian_bootstrap",
    ],
)
def test_billions_of_rows(plan):
    design = pd.DataFrame({"y": [0, 1], "n": [4_900_000_000, 100_000_000]}).resample_se(
        frequency="n"
    )
    random = {"rng": 1} if "bootstrap" in plan else {}
    se = getattr(design, plan)(**random).mean("y").resample_se.se()
    assert se == pytest.approx(np.sqrt(0.02 * 0.98 / 5e9), rel=0.05 if random else 1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d(frequency="w"), "whole rows.*weights="),
        (lambda d: d(frequency=-TABLE["n"]), "negative"),
        (lambda d: d(frequency="n").jackknife().apply(len), "weighted=True"),
        (lambda d: d(frequency="n").jackknife(groups=3), "frequency"),
        (lambda d: d(frequency="n").smoothed_bootstrap(), r"Use bootstrap\(\)"),
        (lambda d: d(frequency="n").half_samples(9), r"Use bootstrap\(\)"),
    ],
)
def test_what_cannot_be_honoured_is_refused(call, message):
    with pytest.raises(ra.ResampleError, match=message):
        call(TABLE.resample_se)


def test_efrons_ties_count_each_copy_as_an_event():
    fits = [each.cox("x", time="h", event="b") for each in both({}, lambda d: d.jackknife())]
    assert_allclose(*(fit.resample_se.summary() for fit in fits), rtol=1e-6)


def test_a_rows_copies_are_ties_that_defeat_a_jackknife_of_differences():
    with pytest.warns(ra.PlanWarning, match="tied"):
        TABLE.resample_se(frequency="n").jackknife().hodges_lehmann("y", between="b")


def test_the_wild_test_is_that_of_the_rows():
    tables = both({"cluster": "psu", "weights": "w"}, lambda d: d.wild_test("y ~ x", rng=1))
    assert_allclose(*tables, rtol=1e-6)

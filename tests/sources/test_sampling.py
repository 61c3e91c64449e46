"""Strata, clusters, fpc and lonely strata. `R` is printed by tests/survey_reference.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra
from tests.reference import quietly

R = {
    "plain": [9399.204078, 0.7592309453, 0.7638825783],
    "fpc": [7928.876943, 0.6424320536, 0.6482617182],
    "full": [7885.214431, 0.6416694604, 0.6475001958],
    "implied": [14323.41733, 898.8192031],
    "certainty": [9392.868014, 0.8148889828],
    "certainty_fpc": [7924.145557],
    "average": [12126.14046, 1.052017153],
    "average_fpc": [10230.02793],
    "average_domain": [2824.401146],
    "collapse": [10137.70949, 0.9478231028],
    "collapse_fpc": [8700.259686],
}  # fmt: skip

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
LONE = SAMPLE.query("not (stratum in ['A', 'D'] and psu == 2)")
UNITS = SAMPLE.groupby("stratum")["psu"].transform("nunique")
EXACT = {"jackknife": lambda d: d.jackknife(), "taylor": lambda d: d.infinitesimal_jackknife()}
RANDOM = {
    "bootstrap": lambda d: d.bootstrap(20_000, rng=1),
    "balanced": lambda d: d.bootstrap(20_000, rng=1, balanced=True),
    "random halves": lambda d: d.half_samples(20_000, rng=1),
    "random complements": lambda d: d.half_samples(20_000, rng=1, complement=True),
}
FIXED_HALVES = {
    "brr": lambda d: d.brr(),
    "fay": lambda d: d.brr(fay=0.3),
    "complements": lambda d: d.brr(complement=True),
    "all halves": lambda d: d.half_samples(),
}


def design(data=SAMPLE, **options):
    return data.resample_se(**{"strata": "stratum", "cluster": "psu", "weights": "w", **options})


def se(cube):
    return cube.resample_se.se().item()


with quietly():  # The weights of the strata that are taken in full are made up.
    DESIGNS = {
        "plain": design(),
        "fpc": design(fpc="N"),
        "fpc fractions": design(fpc=UNITS / SAMPLE["N"]),
        "full": design(fpc=SAMPLE["N"].mask(SAMPLE["stratum"] == "B", 3)),
        "full fractions": design(fpc=(UNITS / SAMPLE["N"]).mask(SAMPLE["stratum"] == "B", 1)),
        **{remedy: design(LONE, lonely=remedy) for remedy in ("certainty", "average", "collapse")},
        **{
            f"{remedy}_fpc": design(LONE, lonely=remedy, fpc="N")
            for remedy in ("certainty", "average", "collapse")
        },
    }


@pytest.mark.parametrize("plan", [*EXACT, *RANDOM])
@pytest.mark.parametrize("name", DESIGNS)
def test_the_error_of_a_total_matches_r(name, plan):
    cube = {**EXACT, **RANDOM}[plan](DESIGNS[name]).sum("y")
    assert_allclose(se(cube), R[name.split()[0]][0], rtol=1e-7 if plan in EXACT else 0.02)


@pytest.mark.parametrize("plan", EXACT)
def test_a_domain_averages_over_all_the_designs_strata(plan):
    cube = EXACT[plan](DESIGNS["average"]).where("stratum != 'E'").sum("x")
    assert_allclose(se(cube), R["average_domain"][0], rtol=1e-7)


@pytest.mark.parametrize("name", [name for name in DESIGNS if "_" not in name])
def test_the_error_of_a_mean_matches_r(name):
    expected = R[name.split()[0]][1:]
    found = [se(EXACT[plan](DESIGNS[name]).mean("y")) for plan in ("taylor", "jackknife")]
    assert_allclose(found[: len(expected)], expected, rtol=1e-6)


@pytest.mark.parametrize("plan", [*EXACT, *FIXED_HALVES])
@pytest.mark.parametrize(
    ("lonely", "variance"), [("certainty", 0.5 * 9), ("average", 0.5 * 9 * 4 / 2)]
)
def test_lonely_and_full_strata_in_closed_form(plan, lonely, variance):
    # A stratum of two adds (1 - f)(y1 - y2)^2. "b" is sampled in full; "c" and "d" are lonely.
    data = pd.DataFrame(
        {"h": [*"aabbcd"], "y": [1, 4, 2, 9, 5, 20], "w": 1, "N": [4, 4, 2, 2, 3, 3]}
    )
    sampled = data.resample_se(strata="h", weights="w", fpc="N", lonely=lonely)
    cube = {**EXACT, **FIXED_HALVES}[plan](sampled).sum("y")
    assert_allclose(cube.resample_se.var(), variance, rtol=1e-7)


@pytest.mark.parametrize("plan", [*EXACT, *FIXED_HALVES])
def test_collapse_joins_neighbours(plan):
    data = pd.DataFrame({"h": [*"abccde"], "y": [1, 4, 2, 9, 5, 20]})
    sampled = data.resample_se(strata="h", lonely="collapse", weights=np.ones(6))
    cube = {**EXACT, **FIXED_HALVES}[plan](sampled).sum("y")
    assert_allclose(cube.resample_se.var(), 3**2 + 7**2 + 15**2, rtol=1e-7)
    assert cube.resample_se.test()["df"] == 3


@pytest.mark.parametrize("fay", [0, 0.3])
def test_brr_of_larger_strata_is_unbiased_over_the_splits(fay):
    # A stratum of three has three splits, whose mean variance is the textbook one.
    data = pd.DataFrame({"h": [*"aaabb"], "y": [1, 4, 11, 2, 9], "w": 1})
    sampled = data.resample_se(strata="h", weights="w")
    resamplers = [sampled.brr(fay=fay, rng=seed) for seed in range(12)]
    variances = {round(se(resampler.sum("y")) ** 2, 8) for resampler in resamplers}
    assert_allclose(np.mean(list(variances)), 3 * np.var([1, 4, 11], ddof=1) + 7**2)
    assert all(resampler.weights().min() >= 0 for resampler in resamplers)


@pytest.mark.parametrize(
    "plan",
    [
        lambda d: d.bootstrap(50, rng=1, rescale=False),
        lambda d: d.jackknife(blocks=5),
        lambda d: d.subsamples(50, rng=1),
        lambda d: d.bayesian_bootstrap(50, rng=1),
        lambda d: d.poisson_bootstrap(50, rng=1),
        lambda d: d.block_bootstrap(50, rng=1, length=3),
    ],
    ids=["efron", "blocks", "subsamples", "bayesian", "poisson", "block bootstrap"],
)
def test_other_plans_hold_a_lonely_stratum_fixed_or_average_it(plan):
    data = SAMPLE.assign(h=np.repeat([0, 1, 2], [100, 69, 1]))
    certain, average = (
        plan(data.resample_se(strata="h", lonely=r)) for r in ("certainty", "average")
    )
    assert_allclose(certain.weights()[:, -1], 1)
    assert_allclose(se(average.sum("x")) ** 2, se(certain.sum("x")) ** 2 * 3 / 2)


def test_fpc_implies_weights():
    cube = design(weights=None, fpc="N").jackknife().sum("y")
    assert_allclose([cube[0], se(cube)], R["implied"], rtol=1e-8)


@pytest.mark.parametrize("fpc", [1700, 0.1])
def test_fpc_as_a_number(fpc):
    cube = SAMPLE.resample_se(fpc=fpc).jackknife().mean("x")
    assert_allclose(se(cube), SAMPLE["x"].sem() * 0.9**0.5)


@pytest.mark.filterwarnings("ignore:fpc says that every unit")
def test_a_single_unit_taken_with_certainty_is_not_lonely():
    counts = LONE["N"].mask(LONE["stratum"].isin(["A", "D"]), 1)
    cube = design(LONE, fpc=counts).jackknife().sum("y")
    assert_allclose(se(cube), R["certainty_fpc"], rtol=1e-8)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LONE, {}, "strata 'A', 'D'.*'certainty'.*'average'.*'collapse'.*where"),
        (LONE, {"lonely": "remove"}, "no lonely 'remove'"),
        (SAMPLE, {"strata": "id", "lonely": "certainty"}, "No stratum has two"),
        (SAMPLE.query("id == 1"), {}, "1 cluster"),
        (SAMPLE, {"strata": "strata"}, "Did you mean 'stratum'"),
        (SAMPLE, {"strata": "y"}, "missing"),
        (SAMPLE, {"cluster": "y"}, "missing"),
        (SAMPLE, {"weights": "y"}, "missing"),
        (SAMPLE, {"weights": "sex"}, "'sex'"),
        (SAMPLE, {"weights": SAMPLE["w"] - 10}, "negative"),
        (SAMPLE, {"weights": SAMPLE["w"] * 0}, "zero in every row"),
        (SAMPLE, {"weights": SAMPLE["w"] * np.inf}, "infinite"),
        (SAMPLE, {"fpc": "w"}, "varies"),
        (SAMPLE, {"fpc": 4}, "'E', less than the 5 units"),
        (SAMPLE, {"fpc": SAMPLE["N"].replace(10, 0.2)}, "fractions throughout"),
        (SAMPLE, {"fpc": 0, "weights": None}, "Give weights="),
    ],
)
def test_errors_name_the_cause(data, options, message):
    with pytest.raises(ra.ResampleError, match=message):
        design(data, **options)


@pytest.mark.parametrize(
    "plan",
    [
        lambda d: d.bayesian_bootstrap(),
        lambda d: d.poisson_bootstrap(),
        lambda d: d.bootstrap(rescale=False),
        lambda d: d.subsamples(50),
    ],
    ids=["bayesian", "poisson", "efron", "subsamples"],
)
def test_plans_that_cannot_honour_fpc_raise(plan):
    with pytest.raises(ra.ResampleError, match="fpc"):
        plan(SAMPLE.resample_se(fpc=1000))

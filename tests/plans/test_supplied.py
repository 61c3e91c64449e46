"""Supplied replicate weights. `R` is printed by tests/survey_reference.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import resample_accessor as ra

# These weights are made up, to try each formula, and fit no method.
pytestmark = pytest.mark.filterwarnings("ignore:These replicate weights do not look like")

R = {
    "sdr": [0.9938050745, 14791.24007],
    "brr": [0.4935190238, 6284.78887],
    "fay": [0.7050271769, 8978.269814],
    "jk1": [1.636817429, 20844.28657],
    "jk2": [1.721320882, 25619.17931],
    "jkn": [0.9584222634, 13816.33986],
    "bootstrap": [0.515463809, 6564.247888],
    "other": [0.7645563841, 9736.353051],
    "brr_on_estimate": [0.4969025373, 7395.620036],
    "sdr_on_mean": [0.9870380477, 12569.57774],
    "some_zero": [0.846674253, 13356.35037],
    "acs": [1.192925711, 17728.26417],
    "cps": [1.098012881, 18247.91299],
    "pisa": [1.192925711, 17728.26417],
    "recs2020": [4.469068724, 67573.35349],
    "chis": [5.334925963, 79283.20762],
    "acs_by_region": [22.73987969, 21.99413608, 21.4069093, 2.149251824, 1.207664113, 2.082296515],
    "acs_ratio": [3.994524047, 0.1773254861],
    "acs_var": [5.240345116, 1.78934857],
    "acs_poststratified": [22.11686018, 1.202148896],
}  # fmt: skip

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
UNEVEN = np.arange(1, 13) / 12
SURVEYS = {"acs": 80, "cps": 160, "pisa": 80, "recs2020": 60, "chis": 80}


def factors(count=12):
    rows, numbers = np.arange(1, len(SAMPLE) + 1), np.arange(1, count + 1)
    values = 1 + 1.2 * np.sin(0.37 * np.outer(rows**2, numbers))
    return pd.DataFrame(values, columns=[f"w{r}" for r in numbers])


def full(count=12):
    return factors(count).mul(SAMPLE["w"], axis=0)


def supply(data, columns=r"w\d+", method="sdr", **options):
    return data.resample_se(weights="w").replicate_weights(columns, method=method, **options)


def errors(resampler):
    return [cube.resample_se.se().item() for cube in (resampler.mean("y"), resampler.sum("y"))]


@pytest.mark.parametrize(
    ("name", "options", "df"),
    [
        ("sdr", {"method": "sdr"}, 11),
        ("brr", {"method": "brr"}, 11),
        ("fay", {"method": "fay", "fay": 0.3}, 11),
        ("jk1", {"method": "jk1"}, 11),
        ("jk2", {"method": "jk2"}, 12),
        ("jkn", {"method": "jkn", "coefficients": UNEVEN, "df": 7}, 7),
        ("bootstrap", {"method": "bootstrap"}, 11),
        ("other", {"method": "other", "coefficients": 0.2}, 11),
        ("other", {"method": "jk1", "coefficients": 0.2, "df": 30}, 30),
        ("brr_on_estimate", {"method": "brr", "center": "estimate"}, 11),
        ("sdr_on_mean", {"method": "sdr", "center": "mean"}, 11),
        ("some_zero", {"method": "other", "coefficients": [0, 0, *UNEVEN[2:]]}, 11),
        *((name, {"method": name}, count - 1) for name, count in SURVEYS.items()),
    ],
)
def test_methods_match_r(name, options, df):
    resampler = supply(SAMPLE.join(full(SURVEYS.get(name, 12))), **options)
    assert_allclose(errors(resampler), R[name], rtol=1e-8)
    row = resampler.mean("y").resample_se.summary().iloc[0]
    assert_allclose(row["upper"] - row["estimate"], R[name][0] * stats.t.ppf(0.975, df), rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "statistic"),
    [
        ("acs_by_region", lambda r: r.groupby("region").mean("y")),
        ("acs_ratio", lambda r: r.ratio("y", "x")),
        ("acs_var", lambda r: r.var("x")),
        ("acs_poststratified", lambda r: r.poststratify("sex", {"f": 3100, "m": 2900}).mean("y")),
    ],
)
@pytest.mark.parametrize("multipliers", [False, True])
def test_statistics_with_negative_weights_match_r(name, statistic, multipliers):
    columns = factors(80) if multipliers else full(80)
    assert (columns < 0).any(axis=None)
    cube = statistic(supply(SAMPLE, columns, "acs", multipliers=multipliers))
    assert_allclose(
        cube.resample_se.summary()[["estimate", "se"]].values.T.ravel(), R[name], rtol=1e-8
    )


@pytest.mark.parametrize(
    ("data", "columns"),
    [
        (SAMPLE.join(full()), list(full())),
        (SAMPLE.join(full().sort_index(axis=1)), r"w\d+"),
        (SAMPLE.join(full().astype("Float64")), r"w\d+"),
        (SAMPLE, full().sample(frac=1, random_state=1)),
        (SAMPLE.sample(frac=1, random_state=1), full()),
        (SAMPLE, pd.concat([full().set_axis(SAMPLE.index + 1000) * 9, full()])),
        (SAMPLE, full().to_numpy()),
    ],
    ids=["list", "by number", "nullable", "shuffled", "data shuffled", "more rows", "array"],
)
def test_ways_to_give_the_columns(data, columns):
    # Uneven coefficients tell whether the columns are in the right order.
    resampler = supply(data, columns, "jkn", coefficients=UNEVEN, df=7)
    assert_allclose(errors(resampler), R["jkn"], rtol=1e-8)


def test_a_series_of_coefficients_aligns_by_name():
    coefficients = pd.Series(UNEVEN, full().columns).iloc[::-1]
    resampler = supply(SAMPLE, full(), "jkn", coefficients=coefficients, df=7)
    assert_allclose(errors(resampler), R["jkn"], rtol=1e-8)


def test_a_copy_of_the_main_weight_is_not_silent():
    with pytest.raises(ra.ResampleError, match="'w0' is a copy"):
        supply(SAMPLE.join(full()).assign(w0=SAMPLE["w"]))


def test_weights_are_not_clipped_and_are_not_analysed():
    resampler = supply(SAMPLE[["w", "x", "y"]].join(full()))
    assert_allclose(resampler.weights()[1:].T, full())
    assert resampler.mean()["variable"].values.tolist() == ["x", "y"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"columns": r"rep\d+"}, "matches no whole column"),
        ({}, {"columns": r"W\d+"}, "another case: 'w1'"),
        ({}, {"columns": "w("}, "not a regular expression"),
        ({}, {"columns": r"w\d*"}, "main weight 'w'"),
        ({}, {"columns": ["w1", "w2", "w1"]}, "listed twice"),
        ({}, {"columns": ["w1"]}, "2 replicate weights or more"),
        ({}, {"columns": ["w1", "w13"]}, "no column 'w13'"),
        ({}, {"columns": full().iloc[1:]}, "frame of replicate weights"),
        ({}, {"columns": full().to_numpy()[1:]}, "169 rows"),
        ({"wp": 1}, {"columns": r"w(p|\d+)"}, "'wp'.* flag"),
        ({"w3": "n/a"}, {}, "'w3'"),
        ({"w3": lambda d: d["w3"].mask(d.index == 5)}, {}, "'w3' have missing"),
        ({"w3": lambda d: d["w3"].mask(d.index == 5, np.inf)}, {}, "'w3' have missing or inf"),
        *(({}, {"method": name}, f"{count} replicate.* 12") for name, count in SURVEYS.items()),
        ({}, {"method": "jackknife"}, "no method 'jackknife'"),
        ({}, {"method": "fay"}, "needs fay="),
        ({}, {"method": "fay", "fay": 1}, "fay must be"),
        ({}, {"method": "brr", "fay": 0.5}, "belongs to method='fay'"),
        ({}, {"method": "other"}, "needs coefficients="),
        ({}, {"method": "jkn", "df": 7}, "needs coefficients="),
        ({}, {"method": "jkn", "coefficients": 0.5}, "needs df="),
        ({}, {"coefficients": [1, 2]}, "one for each replicate"),
        ({}, {"coefficients": -1}, "positive"),
        ({}, {"center": "median"}, "no center 'median'"),
        ({}, {"df": 0}, "df must be"),
    ],
)
def test_errors_name_the_cause(change, options, message):
    with pytest.raises(ra.ResampleError, match=message):
        supply(SAMPLE.join(full()).assign(**change), **options)


@pytest.mark.parametrize("design", [{"strata": "stratum"}, {"cluster": "id"}, {"fpc": 1000}])
def test_the_design_gives_only_the_main_weight(design):
    with pytest.raises(ra.ResampleError, match="give only weights="):
        SAMPLE.resample_se(weights="w", **design).replicate_weights(full(), method="sdr")


def test_a_forgotten_main_weight_raises():
    with pytest.raises(ra.ResampleError, match="weights="):
        SAMPLE.resample_se.replicate_weights(full(), method="sdr")


@pytest.mark.parametrize(
    ("columns", "multipliers", "message"),
    [
        (factors(), False, "pass multipliers=True"),
        (full(), True, "leave out multipliers=True"),
        (full().assign(person=SAMPLE.index), False, "'person' are far"),
        (full().assign(w7=factors()["w7"]), False, "'w7' are far"),
    ],
)
def test_totals_far_from_the_main_weights_warn(columns, multipliers, message):
    with pytest.warns(ra.ResampleWarning, match=message):
        supply(SAMPLE, columns, multipliers=multipliers)


def test_only_bootstrap_weights_give_percentiles():
    with pytest.raises(ra.ResampleError, match="method='t'"):
        supply(SAMPLE, full()).mean("y").resample_se.ci(method="percentile")


def test_cubes_of_other_weights_do_not_combine():
    one, other = (supply(SAMPLE, w).mean("y") for w in (full(), full().iloc[:, ::-1]))
    with pytest.raises(ra.ResampleError, match="Resampler"):
        (one - other).resample_se.se()


DESIGN = SAMPLE.resample_se(strata="stratum", cluster="psu", weights="w", fpc="N")


@pytest.mark.parametrize(
    "make",
    [
        DESIGN.jackknife,
        DESIGN.infinitesimal_jackknife,
        DESIGN.brr,
        lambda: DESIGN.brr(fay=0.3),
        lambda: DESIGN.half_samples(30, rng=1),
        lambda: DESIGN.bootstrap(30, rng=1, bca=True),
        lambda: DESIGN.jackknife().poststratify("sex", {"f": 3100, "m": 2900}),
        lambda: DESIGN.jackknife().where("sex == 'f'"),
    ],
    ids=["jkn", "taylor", "brr", "fay", "halves", "bootstrap", "poststratified", "subset"],
)
def test_round_trip(make):
    resampler = make()
    weights = resampler.weights()
    coefficients = weights["coefficient"][weights["role"] == "replicate"]
    again = SAMPLE.resample_se(weights=weights[0].to_numpy()).replicate_weights(
        weights, method="other", coefficients=coefficients
    )
    assert_allclose(errors(again), errors(resampler), rtol=1e-7)
    carried = SAMPLE.resample_se(weights=weights[0]).replicate_weights(weights, method="other")
    assert_allclose(errors(carried), errors(resampler), rtol=1e-7)


def test_round_trip_by_a_method_with_other_coefficients_warns():
    with pytest.warns(ra.ResampleWarning, match="other coefficients"):
        supply(SAMPLE, DESIGN.brr(fay=0.5).weights(), "brr")


def test_round_trip_with_the_unadjusted_main_weight_is_not_silent():
    weights = DESIGN.jackknife().poststratify("sex", {"f": 4000, "m": 2000}).weights()
    with pytest.raises(ra.ResampleError, match="other main weights"):
        supply(SAMPLE, weights, "other", coefficients=weights["coefficient"][1:])


def test_weights_that_are_handed_back_keep_their_degrees_of_freedom():
    people = ra.datasets.nhanes()
    design = people.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
    again = people.resample_se(weights="WTMEC2YR").replicate_weights(
        design.jackknife().weights(), method="other"
    )
    assert again.mean("HI_CHOL").resample_se.test()["df"] == 31 - 15

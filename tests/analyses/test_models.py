"""GLMs, fixed effects, margins and survival. `R` is printed by tests/models_reference.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, special

import resample_accessor as ra
from tests import reference
from tests.reference import MODELS, quietly

R = {
    "poisson": [0.3924913927, 0.08036973819, -0.1594247098, 0.05116478563, 0.07870906399,
        0.05845469359],
    "gamma": [2.568608101, 0.08809390868, 0.03667071564, 0.05837118337, 0.01233155923,
        0.05262089458],
    "probit": [-1.45460181, 0.2362955221, 0.5522272376, 0.445184948, 0.07546539665, 0.2195652503],
    "label": [0.08780685166, -0.007563248508, 0.6574246874, 0.1112393199],
    "absorbed": [2.163936049, -0.5798714483, 0.1688233047, 0.6682837508],
    "margins": [0.4434256069, 0.6396581202, 0.05082878411, 0.04559974083],
    "cox_linearised": [-0.2835441765, 0.1987502601, 0.07202737161, 0.2254989164],
    "efron": [-0.2835441765, 0.1987502601, 0.08276431031, 0.2318177198],
    "breslow": [-0.2671108156, 0.183397551, 0.07516221839, 0.1985184979],
    "kaplan_meier": [0.8714823858, 0.6201107014, 0.342803218, 0.02937611681, 0.05511962621,
        0.06285078661],
}  # fmt: skip

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
SAMPLE = SAMPLE.assign(time=np.ceil(SAMPLE["pv1"] / 3), exposure=np.log(SAMPLE["x"]))
DESIGN = SAMPLE.resample_se(strata="stratum", cluster="id", weights="w")
JACKKNIFE, LINEARISED = DESIGN.jackknife(), DESIGN.infinitesimal_jackknife()
SURVIVAL = {"time": "time", "event": "z"}

CALLS = {
    "poisson": lambda: LINEARISED.glm("time ~ sex + z", family="poisson", offset="exposure"),
    "gamma": lambda: JACKKNIFE.glm("pv2 ~ x + sex", family="gamma"),
    "probit": lambda: JACKKNIFE.glm("z ~ x + sex", family="binomial", link="probit"),
    "label": lambda: LINEARISED.logit("sex ~ x"),
    "absorbed": lambda: JACKKNIFE.ols("y ~ x + z", absorb=["id", "region"]),
    "margins": lambda: JACKKNIFE.predictive_margins(
        "z ~ x * sex", {"sex": ["f", "m"]}, family="binomial"
    ),
    "cox_linearised": lambda: LINEARISED.cox("x + sex", **SURVIVAL),
    "efron": lambda: JACKKNIFE.cox("x + sex", **SURVIVAL),
    "breslow": lambda: JACKKNIFE.cox("x + sex", **SURVIVAL, ties="breslow"),
    "kaplan_meier": lambda: JACKKNIFE.kaplan_meier(**SURVIVAL, at=[6, 8, 10]),
}


@pytest.mark.parametrize("name", CALLS)
def test_matches_r(name):
    table = CALLS[name]().resample_se.summary()
    assert_allclose(table[["estimate", "se"]].values.T.ravel(), R[name], rtol=5e-6)


def simulated(n, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=n), "y": rng.uniform(1, 8, n).round()})
    codes = {"b": 2, "g": 3, "firm": 40, "year": 6}
    return frame.assign(
        w=rng.uniform(1, 3, n), **{k: rng.integers(m, size=n) for k, m in codes.items()}
    )


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("design", [{}, {"cluster": "firm", "weights": "w"}])
def test_uneven_groups_in_a_subset_match_the_reference(name, design):
    frame = simulated(90).assign(g=np.repeat([0, 1, 2], [16, 22, 52]))
    frame.loc[::11, "x"] = np.nan
    resampler = frame.resample_se(**design).bootstrap(5, rng=1)
    weights = resampler.weights().to_numpy()
    with quietly():
        cube = MODELS[name][0](resampler.where("year > 0").groupby("g"))
    for group in range(3):
        rows = ((frame["year"] > 0) & (frame["g"] == group)).to_numpy()
        some = weights[:, rows]
        expected = reference.evaluate(name, frame[rows], some, some > 0 if design else some)
        assert_allclose(cube.sel(g=group), expected, rtol=1e-7, atol=1e-9)


def test_damping_finds_a_maximum_that_plain_newton_steps_miss():
    rng = np.random.default_rng(212)
    x, w = rng.lognormal(0, 2, (60, 2)), rng.lognormal(0, 2, 60)
    y = 1.0 * (rng.random(60) < special.expit(-1 + 0.4 * np.log(x[:, 0])))
    frame = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": y, "w": w})
    resampler, design = frame.resample_se(weights="w").jackknife(), np.c_[np.ones(60), x]
    fitted = special.expit(resampler.logit("y ~ a + b").to_numpy() @ design.T)
    assert_allclose(resampler.weights().to_numpy() * (y - fitted) @ design, 0, atol=1e-7)


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_a_saturated_log_model_gives_means_that_lie_far_apart(family):
    frame = simulated(60)
    resampler = frame.assign(y=frame["y"] * 1e4 ** (frame["g"] - 1.0)).resample_se.jackknife()
    means = resampler.groupby("g").mean("y").to_numpy()
    assert_allclose(resampler.glm("y ~ 0 + C(g)", family=family), np.log(means), atol=1e-9)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_share_is_as_good_as_its_successes_and_failures(link):
    shares = pd.DataFrame({"x": [0, 1, 2, 4.0], "y": [0.1, 0.5, 0.4, 0.9], "w": [10, 4, 5, 10]})
    rows = pd.concat(
        [shares.eval("w = w * y").assign(y=1), shares.eval("w = w - w * y").assign(y=0)]
    )
    first, second = (
        each.resample_se(weights="w")
        .infinitesimal_jackknife()
        .glm("y ~ x", family="binomial", link=link)[0]
        for each in (shares, rows.reset_index(drop=True))
    )
    assert_allclose(first, second)


def test_an_offset_may_be_values_and_a_gaussian_one_is_subtracted():
    fit = JACKKNIFE.glm("y ~ x", family="gaussian", offset=SAMPLE["pv2"].to_numpy())
    assert_allclose(fit, JACKKNIFE.ols("I(y - pv2) ~ x"))


def test_a_group_keeps_the_terms_that_it_determines():
    frame = simulated(120)
    frame["k"] = np.where(frame["g"] == 0, frame["year"] % 2, frame["year"] % 3)
    resampler = frame.resample_se.jackknife()
    for fit in (
        lambda r: r.ols("y ~ x + C(k)"),
        lambda r: r.glm("y ~ x + C(k)", family="poisson"),
        lambda r: r.cox("x + C(k)", time="y", event="b"),
    ):
        with pytest.warns(
            ra.ReplicateWarning, match=r"1 group, 'C\(k\)\[T.2\]' .* level is absent"
        ):
            cube = fit(resampler.groupby("g")).sel(g=0)
        assert cube.sel(term="C(k)[T.2]").isnull().all()
        assert_allclose(cube.drop_sel(term="C(k)[T.2]"), fit(resampler.where("g == 0")), atol=1e-9)


def test_fields_and_partitions_keep_them_too():
    dd = pytest.importorskip("dask.dataframe")
    pytest.importorskip("resample_accessor.dask")
    frame = simulated(100).assign(k=lambda d: d["year"] // 2)
    field = frame.to_xarray().assign(y=lambda d: d["y"] * xr.DataArray([1, 2], dims="site"))
    with quietly():
        cubes = [
            each.resample_se(cluster="year", **more).bootstrap(20, rng=1).ols("y ~ x + C(k)")
            for each, more in (
                (frame, {}),
                (field, {"dim": "index"}),
                (dd.from_pandas(frame, 2), {}),
            )
        ]
    assert cubes[0].isnull().any()
    assert cubes[0].sel(term="x").notnull().all()
    assert_allclose(cubes[1].isel(site=0), cubes[0])
    assert_allclose(cubes[2], cubes[0])


@pytest.mark.parametrize(
    "fit",
    [
        lambda r: r.ols("y ~ C(firm) + x"),
        lambda r: r.ols("y ~ 0 + C(firm) + x:C(firm)"),
        lambda r: r.glm("y ~ C(firm) + x", family="poisson", offset="w"),
        lambda r: r.predictive_margins("y ~ C(firm) + x * b", {"b": [0, 1]}, family="gamma"),
    ],
)
def test_a_factor_of_many_levels_gives_the_same_sparse_or_dense(fit, monkeypatch):
    frame = simulated(900).assign(g=lambda d: d["g"] > 0)
    resampler = frame.resample_se(cluster="firm").bootstrap(6, rng=1).groupby("g")
    with quietly():
        sparse = fit(resampler)
        monkeypatch.setattr("resample_accessor.sources.formulas._WIDE", 1000)
        xr.testing.assert_allclose(sparse, fit(resampler), rtol=1e-7, atol=1e-9)
    assert sparse[1:].notnull().any()


def test_a_factor_of_many_levels_is_never_dense():
    frame = simulated(20_000).assign(firm=np.arange(20_000) % 100)
    resampler = frame.resample_se.bootstrap(3, rng=1)
    with ra.set_options(max_memory=8 * 20_000 * 50):
        slope = resampler.ols("y ~ x + C(firm)").sel(term=["x"])
    assert_allclose(slope, resampler.ols("y ~ x", absorb="firm"))


@pytest.mark.parametrize("keys", [["firm"], ["firm", "year"], ["year", "g", "firm"]])
def test_absorbed_effects_equal_dummies(keys):
    frame = simulated(300).assign(z=lambda d: d["year"] * d["w"] + 1e6)
    frame.loc[:3, "firm"] = np.nan
    resampler = frame.resample_se(cluster=frame.index // 3, weights="w").bootstrap(8, rng=1)
    known = frame.dropna()
    design = np.column_stack(
        [known["x"], known["z"] - 1e6, *(pd.get_dummies(known[k]) for k in keys)]
    )
    expected = [
        np.linalg.lstsq(design * root[:, None], known["y"] * root, rcond=None)[0][:2]
        for root in np.sqrt(resampler.weights().to_numpy()[:, 4:])
    ]
    assert_allclose(resampler.ols("y ~ x + z", absorb=keys), expected, rtol=1e-7)


def test_a_slope_that_one_cluster_determines_is_lost_with_it():
    frame = simulated(200).assign(treated=lambda d: (d["firm"] == 3) * d["b"] + d["firm"] / 7)
    with pytest.warns(ra.ReplicateWarning, match="1 replicate, 'treated' .* absorbed"):
        cube = frame.resample_se(cluster="firm").jackknife().ols("y ~ x + treated", absorb="firm")
    assert np.argwhere(cube.isnull().to_numpy()).tolist() == [[4, 1]]


def test_margins_of_a_linear_model_are_its_predictions_at_the_means():
    resampler = simulated(80).resample_se(weights="w").bootstrap(10, rng=1)
    cube = resampler.predictive_margins("y ~ x * b + g", {"b": [0, 1], "x": [-1, 0, 2]})
    beta = resampler.ols("y ~ x * b + g").to_dataset("term")
    x, b = cube["x"], cube["b"]
    beta = beta.rename(x="of x", b="of b")
    expected = beta["Intercept"] + beta["g"] * resampler.mean("g") + beta["of b"] * b
    expected = expected + (beta["of x"] + beta["x:b"] * b) * x
    assert cube.dims == ("replicate", "b", "x")
    assert_allclose(cube, expected.transpose(*cube.dims))


def test_a_margin_is_nan_only_where_its_level_is_absent():
    frame = simulated(60).assign(k=np.repeat(list("abc"), [28, 28, 4]), c=np.arange(60) // 4)
    resampler = frame.resample_se(cluster="c").jackknife()
    with pytest.warns(ra.ReplicateWarning, match="1 replicate, 'k=c' is NaN"):
        cube = resampler.predictive_margins("y ~ k", {"k": list("abc")})
    assert_allclose(cube, resampler.groupby("k").mean("y"))


@pytest.mark.parametrize("n", [40, 600])
def test_efrons_rule_takes_a_row_drawn_twice_as_two_events(n):
    frame = simulated(n).assign(y=lambda d: d["y"] // 3)
    resampler = frame.resample_se.bootstrap(2, rng=1)
    cube = resampler.cox("x + g", time="y", event="b").to_numpy()
    for fit, counts in zip(cube, resampler.weights().to_numpy(), strict=True):
        rows, ones = frame.loc[frame.index.repeat(counts)], np.ones(n)
        inputs = rows["y"].values, rows["b"].values, rows[["x", "g"]].values, ones, ones
        assert_allclose(fit, optimize.root(reference.cox_score, [0, 0], inputs).x, rtol=1e-6)


def test_it_does_so_too_in_a_resample_that_lacks_a_level():
    frame = simulated(60).assign(rare=lambda d: d.index == 0)
    frame.loc[0, ["y", "b"]] = 4, 1
    resampler = frame.resample_se.bootstrap(8, rng=1)
    with quietly():
        cube = resampler.cox("x + rare", time="y", event="b")
    lacking = (resampler.weights()[:, 0] == 0).to_numpy()
    assert lacking.any()
    assert_allclose(cube[lacking, :1], resampler.cox("x", time="y", event="b")[lacking])


def test_a_level_without_events_is_separation():
    frame = simulated(40).assign(b=lambda d: d["b"] * (d["g"] > 0) + (d.index == d["g"].idxmin()))
    with pytest.warns(ra.ReplicateWarning, match="1 replicate, .* separation"):
        cube = frame.resample_se.jackknife().cox("x + I(g > 0)", time="y", event="b")
    assert cube.isnull().sum("replicate").values.tolist() == [1, 1]


@pytest.mark.parametrize("name", MODELS)
def test_counts_equal_the_expanded_table(name):
    frame = simulated(40).assign(count=lambda d: 1 + d["year"])
    expanded = frame.loc[frame.index.repeat(frame["count"])].reset_index(drop=True)
    with quietly():
        found, expected = (
            MODELS[name][0](design.jackknife()).resample_se.summary()[["estimate", "se"]]
            for design in (frame.resample_se(frequency="count"), expanded.resample_se)
        )
    assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


def test_a_curve_without_censoring_is_the_share_that_lives_longer():
    frame = simulated(30).assign(b=1)
    resampler = frame.resample_se.bootstrap(40, rng=1)
    cube = resampler.kaplan_meier("y", "b")
    assert cube["y"].values.tolist() == sorted(set(frame["y"]))
    longer = frame["y"].to_numpy()[:, None] > cube["y"].to_numpy()
    assert_allclose(cube, resampler.weights().to_numpy() @ longer / 30, atol=1e-15)


def test_a_curve_stays_level_in_a_resample_that_lacks_the_last_times():
    frame = pd.DataFrame({"t": [1, 2, 2, 3, 9], "e": [1, 0, 1, 0, 1]})
    cube = frame.resample_se.jackknife().kaplan_meier("t", "e")
    assert_allclose(cube[[0, -1]], [[0.8, 0.6, 0], [0.75, 0.5, 0.5]])


def test_times_after_the_end_of_follow_up_draw_a_warning():
    resampler = ra.datasets.leukemia().resample_se.jackknife()
    with pytest.warns(ra.DataWarning, match="at has 52, but 'weeks' ends at 35"):
        cube = resampler.kaplan_meier("weeks", "relapsed", at=[52, 35])
    assert_allclose(cube[:, 0], cube[:, 1])


BAD = SAMPLE.assign(
    gap=SAMPLE["exposure"].mask(SAMPLE.index == 0), below=SAMPLE["time"] - 5, status=SAMPLE["z"] + 1
).resample_se.jackknife()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.glm("below ~ x", family="poisson"), "'below' .* 0 or more"),
        (lambda r: r.glm("z ~ x", family="gamma"), "'z' .* above 0"),
        (lambda r: r.glm("z ~ x", family="poisson", offset="gap"), "'gap' is missing in 1 "),
        (lambda r: r.glm("z ~ x", family="poisson", offset="log(x)"), "offset=lambda"),
        (lambda r: r.glm("z ~ offset(x)", family="poisson"), "offset="),
        (lambda r: r.glm("z ~ x", family="quasibinomial"), "family='binomial'"),
        (lambda r: r.glm("z ~ x", family="binomial", link="log"), "family='poisson'"),
        (lambda r: r.logit("region ~ x"), "two levels"),
        (lambda r: r.ols("y ~ x | id"), "absorb="),
        (lambda r: r.ols("y ~ x + N", absorb="id"), "'N': .* absorbed"),
        (lambda r: r.ols("y ~ I(psu - pair)", absorb=["psu", "pair"]), "absorbed"),
        (lambda r: r.predictive_margins("y ~ sex", {"sex": ["x"]}), "no level 'x'"),
        (lambda r: r.predictive_margins("y ~ sex", {"x": [1]}), "no predictor 'x'"),
        (lambda r: r.predictive_margins("y ~ sex", "sex"), "dict"),
        (lambda r: r.predictive_margins("y ~ I(x - x.mean())", {"x": [1]}), r"center\(\)"),
        (lambda r: r.cox("x", time="below", event="z"), "'below' has negative times"),
        (lambda r: r.cox("x", time="time", event="status"), r"data\['status'\] == 2"),
        (lambda r: r.cox("time ~ x", **SURVIVAL), "left side"),
        (lambda r: r.cox("1", **SURVIVAL), "no terms"),
        (lambda r: r.cox("x + z", **SURVIVAL), "separation"),
        (lambda r: r.cox("x", **SURVIVAL, ties="exact"), "'efron', 'breslow'"),
        (lambda r: r.kaplan_meier("time", "sex"), "'sex' .* labels"),
        (lambda r: r.where("z == 0").kaplan_meier(**SURVIVAL), "no event"),
        (lambda r: r.kaplan_meier(**SURVIVAL, at=[1, 1]), "different times"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ra.ResampleError, match=message):
        call(BAD)

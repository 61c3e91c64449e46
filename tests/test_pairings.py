"""Every plan with every statistic, container and reducer: the slow reference, or our own error."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import resample_accessor as ra
from tests.reference import MODELS, STATISTICS, evaluate, quietly

pytestmark = pytest.mark.filterwarnings("ignore::resample_accessor.ResampleWarning")

N, B = 24, 12
rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": rng.normal(size=N),
        "y": rng.normal(5, size=N),
        "b": rng.permutation(N) % 2,
        "pair": np.arange(N) // 2,
        "quarter": np.arange(N) % 4,
        "w": rng.uniform(1, 3, N),
    }
)
FRAME.loc[5, "x"] = np.nan
SUPPLIED = FRAME[["w"]].to_numpy() * rng.uniform(0.5, 1.5, (N, B))
SURVEY = {"strata": "quarter", "weights": "w"}
XY = ["x", "y"]

# Design, plan, what counts towards m, and each replicate's coefficient.
PLANS = {
    "bootstrap": ({}, lambda d: d.bootstrap(B, rng=1), "draws", 1 / (B - 1)),
    "balanced": ({}, lambda d: d.bootstrap(B, rng=1, balanced=True), "draws", 1 / (B - 1)),
    "rao-wu": (SURVEY, lambda d: d.bootstrap(B, rng=1), "all", 1 / (B - 1)),
    "jackknife": ({}, lambda d: d.jackknife(), "kept", (N - 1) / N),
    "clusters": ({"cluster": "pair"}, lambda d: d.jackknife(), "kept", 11 / 12),
    "jkn": (SURVEY, lambda d: d.jackknife(), "all", 5 / 6),
    "blocks": ({}, lambda d: d.jackknife(blocks=6), "kept", 5 / 6),
    "infinitesimal": ({}, lambda d: d.infinitesimal_jackknife(), "all", None),
    "brr": ({"strata": "pair"}, lambda d: d.brr(), "kept", 1 / 16),
    "fay": ({"strata": "pair"}, lambda d: d.brr(fay=0.5), "all", 4 / 16),
    "all halves": ({"strata": "quarter"}, lambda d: d.half_samples(rng=1), "kept", 1 / 16),
    "random halves": ({}, lambda d: d.half_samples(B, rng=1), "kept", 1 / (B - 1)),
    "subsamples": ({}, lambda d: d.subsamples(B, rng=1), "kept", 1 / (B - 1)),
    "bayesian": ({}, lambda d: d.bayesian_bootstrap(B, rng=1), "all", 1 / (B - 1)),
    "poisson": ({}, lambda d: d.poisson_bootstrap(B, rng=1), "all", 1 / (B - 1)),
    "supplied": (
        {"weights": "w"},
        lambda d: d.replicate_weights(SUPPLIED, method="jk1"),
        "all",
        (B - 1) / B,
    ),
    "raked": ({}, lambda d: d.jackknife().rake({"b": {0: 40, 1: 60}}), "all", (N - 1) / N),
    "circular": ({}, lambda d: d.block_bootstrap(B, rng=1, length=5), "draws", 1 / (B - 1)),
    "moving": (
        {},
        lambda d: d.block_bootstrap(B, rng=1, length=5, kind="moving"),
        "draws",
        1 / (B - 1),
    ),
    "stationary": (
        {},
        lambda d: d.block_bootstrap(B, rng=1, length=3, kind="stationary"),
        "draws",
        1 / (B - 1),
    ),
    "threshold": (
        {},
        lambda d: d.block_bootstrap(B, rng=1, length=1, kind="threshold", columns="w"),
        "draws",
        1 / (B - 1),
    ),
    "moving jackknife": ({}, lambda d: d.moving_block_jackknife(4), "kept", 20**2 / (N * 4 * 21)),
    "cycle jackknife": ({}, lambda d: d.threshold_jackknife(1, columns="w"), "kept", "cycles"),
    "smoothed": ({}, lambda d: d.smoothed_bootstrap(B, rng=1, columns=XY), "data", 1 / (B - 1)),
    "parametric": ({}, lambda d: d.parametric_bootstrap(B, rng=1, columns=XY), "data", 1 / (B - 1)),
    "residual": (
        {},
        lambda d: d.residual_bootstrap(B, rng=1, response="x", fitted=np.zeros(N)),
        "data",
        1 / (B - 1),
    ),
}
# Plans whose replicates have coefficients of their own. Their reducers are tested with them.
STAGES = {"cluster": ra.nested("quarter", "pair"), "fpc": [5, 9], "weights": "w"}
CROSSED, COUNTED = {"cluster": ra.crossed("quarter", "pair")}, {"frequency": 1 + np.arange(N) % 3}
ADJUSTED = {"strata": np.minimum(np.arange(N), 1), "lonely": "adjust"}
OTHER_PLANS = {
    "stages": (STAGES, lambda d: d.jackknife(), "all", None),
    "stages, drawn": (STAGES, lambda d: d.bootstrap(B, rng=1), "all", None),
    "crossed": (CROSSED, lambda d: d.jackknife(), "kept", None),
    "crossed, drawn": (CROSSED, lambda d: d.bootstrap(B, rng=2), "all", None),
    "groups": ({}, lambda d: d.jackknife(groups=5, rng=1), "kept", None),
    "kott": (SURVEY, lambda d: d.jackknife(groups=8, rng=1), "all", None),
    "adjust": (ADJUSTED, lambda d: d.jackknife(), "all", None),
    "panel": ({"cluster": "pair"}, lambda d: d.block_bootstrap(B, rng=1, length=3), "draws", None),
    "counts": (COUNTED, lambda d: d.bootstrap(B, rng=1), "counts", None),
}
ALL_PLANS = PLANS | OTHER_PLANS
REFUSED = {
    *(("infinitesimal", name) for name in ("median", "quantile", "hodges_lehmann", "agg")),
    *(("parametric", name) for name in ("proportion", "hodges_lehmann", "logit")),
    *(("parametric", name) for name in ("absorbed", "predictive_margins", "cox", "kaplan_meier")),
    *(("residual", name) for name in ("proportion", "kaplan_meier")),
}


def as_field(frame):
    """Two cells, of which the second holds the frame's x."""
    dataset = frame.rename_axis("time").to_xarray()
    return dataset.assign(x=xr.concat([dataset["x"] ** 2, dataset["x"]], "site"))


CONTAINERS = {
    "frame": lambda frame: frame.resample_se,
    "dataset": lambda frame: frame.to_xarray().resample_se,
    "field": lambda frame: functools.partial(as_field(frame).resample_se, dim="time"),
    "lazy": lambda frame: functools.partial(
        as_field(frame).chunk(time=7, site=1).resample_se, dim="time"
    ),
}


def resampler_for(plan, container="frame"):
    design, make, *_ = ALL_PLANS[plan]
    return make(CONTAINERS[container](FRAME)(**design))


def from_data_sets(resampler, name):
    def one(sample):
        if isinstance(sample, xr.Dataset):
            sample = sample.isel(site=1, missing_dims="ignore").to_dataframe()
        return evaluate(name, sample, np.ones((1, N)), np.ones((1, N)))[0]

    return resampler.apply(one).to_numpy()


@functools.cache
def from_weights(plan, name):
    design, _, counted, _ = ALL_PLANS[plan]
    weights = resampler_for(plan).weights().to_numpy()
    counts = {"kept": weights > 0, "all": np.ones_like(weights)}.get(counted, weights.round())
    return evaluate(name, FRAME, weights, counts, "weights" in design or plan == "raked")


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("plan", ALL_PLANS)
def test_statistics(plan, container):
    resampler = resampler_for(plan, container)
    for name, (call, *_) in (STATISTICS | MODELS).items():
        if (plan, name) in REFUSED:
            with pytest.raises(ra.ResampleError):
                call(resampler)
            continue
        expected = (
            from_data_sets(resampler, name)
            if ALL_PLANS[plan][2] == "data"
            else from_weights(plan, name)
        )
        cube = call(resampler).isel(site=1, missing_dims="ignore")
        assert_allclose(cube, expected, rtol=1e-8, atol=1e-11, err_msg=name)


@pytest.mark.parametrize("plan", [plan for plan in PLANS if PLANS[plan][2] != "data"])
def test_functions(plan):
    resampler, counted = resampler_for(plan), PLANS[plan][2]
    known = resampler.where("x == x")["x"]
    assert_allclose(
        known.apply(lambda x, w: np.average(x, weights=w), weighted=True),
        from_weights(plan, "mean"),
    )
    if counted == "all":
        with pytest.raises(ra.ResampleError, match="weighted=True"):
            known.apply(np.mean)
    else:
        assert_allclose(known.apply(np.var, raw=True) ** 0.5, from_weights(plan, "std"))
        assert_allclose(
            known.apply(lambda x: np.median(x, axis=1), vectorized=True),
            from_weights(plan, "median"),
        )


@pytest.mark.parametrize("container", ["frame", "lazy"])
@pytest.mark.parametrize("plan", PLANS)
def test_reducers(plan, container):
    whole = resampler_for(plan, container).std("x")
    reducers, coefficient = whole.resample_se, PLANS[plan][3]

    def cell(result):
        return result.isel(site=1, missing_dims="ignore").to_numpy()

    estimate, values = cell(whole)[0], cell(whole)[1:]
    coefficient = 1 - 1 / len(values) if coefficient == "cycles" else coefficient
    if coefficient is None:
        se = np.linalg.norm((values[::2] - values[1::2]) / (2 * 0.01 / N)) / N
    else:
        se = np.sqrt(coefficient * len(values) * values.var())
    df = cell(reducers.test()["df"])
    assert_allclose(cell(reducers.se()), se)
    assert_allclose(cell(reducers.ci(0.9, "t")), stats.t.interval(0.9, df, estimate, se))
    assert_allclose(cell(reducers.test(1)["pvalue"]), 2 * stats.t.sf(abs(estimate - 1) / se, df))
    assert_allclose(
        reducers.summary(method="normal").iloc[-1][["lower", "upper"]],
        stats.norm.interval(0.95, estimate, se),
    )

    deletes = plan in ("jackknife", "clusters", "jkn", "blocks", "raked", "cycle jackknife")
    drawn = coefficient == 1 / (B - 1)
    units = None if not deletes else round(1 / (1 - coefficient))
    optional = {
        "percentile": (
            lambda: reducers.ci(0.5, "percentile"),
            drawn or plan in ("brr", "all halves"),
            lambda: np.quantile(values, [0.25, 0.75]),
        ),
        "pseudovalues": (
            reducers.pseudovalues,
            deletes,
            lambda: units * estimate - (units - 1) * values,
        ),
        "bias": (
            reducers.bias,
            deletes or (drawn and plan not in ("random halves", "subsamples", "smoothed")),
            lambda: (values.mean() - estimate) * (coefficient * len(values) if deletes else 1),
        ),
        "mc_error": (
            reducers.mc_error,
            drawn,
            lambda: se * np.sqrt((stats.kurtosis(values) + 2) / (4 * B)),
        ),
        "se_of_se": (reducers.se_of_se, False, None),
        "bca": (lambda: reducers.ci(method="bca"), False, None),
    }
    for name, (call, offered, expected) in optional.items():
        if plan == "infinitesimal" and name in ("pseudovalues", "bias"):
            continue  # Checked against the delta method with the papers.
        if offered:
            assert_allclose(cell(call()), expected(), atol=1e-12, err_msg=name)
        else:
            with pytest.raises(ra.ResampleError):
                call()


@pytest.mark.parametrize("plan", ALL_PLANS)
def test_replicates_ignore_batches_and_workers(plan):
    resampler = resampler_for(plan)
    with ra.set_options(workers=2, max_memory=3000), quietly():
        small = resampler.var("x")
    xr.testing.assert_allclose(small, resampler.var("x"), rtol=1e-12)


@pytest.mark.parametrize("plan", OTHER_PLANS)
def test_groups_subsets_and_calibration(plan):
    resampler = resampler_for(plan)
    weights, second = resampler.weights().to_numpy(), FRAME["b"].to_numpy() == 1
    weights = weights * np.where(
        second, 60 / (weights @ second)[:, None], 40 / (weights @ ~second)[:, None]
    )
    cube = resampler.poststratify("b", {0: 40, 1: 60}).where("y > 4").groupby("quarter").sum("y")
    assert_allclose(
        cube, weights @ pd.get_dummies(FRAME["quarter"]).mul(FRAME["y"] * (FRAME["y"] > 4), axis=0)
    )

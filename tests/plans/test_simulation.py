"""The bootstraps that make new data, against the moments that each should have."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import resample_accessor as ra

B = 6000  # the Monte Carlo error of a standard error is then about 1%


@pytest.fixture
def data():
    """Two interleaved strata, of 20 and 40 rows, with different means and covariances."""
    rng = np.random.default_rng(0)
    first = np.arange(60) % 3 == 0
    x = rng.exponential(size=60) * np.where(first, 3, 1) + 10 * first
    y = np.where(first, -1, 2) * x + rng.normal(size=60) * (1 + x / 4)
    return pd.DataFrame({"x": x, "y": y, "h": np.where(first, "a", "b")})


def draws(resampler, columns):
    """The simulated data: (replicate, row, ...)."""
    return resampler[columns].apply(lambda batch: batch, raw=True, vectorized=True).values[1:]


def assert_covariance(actual, expected, tolerance=0.05):
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(np.asarray(actual) / scale, np.asarray(expected) / scale, atol=tolerance)


def fit(data):
    """Least squares: the matrix that gives the coefficients, and the residuals."""
    t = np.column_stack([np.ones(len(data)), data["x"]])
    solver = np.linalg.pinv(t)
    return solver, data["y"].to_numpy() - t @ solver @ data["y"].to_numpy()


def poisson_model(rows, rng):
    return rows.assign(x=rng.poisson(rows["x"].mean(), len(rows)) + 0 * rows["x"])


# Each with the factor by which it multiplies the data's covariance.
NOISY = [
    ("smoothed_bootstrap", {}, 1.25),
    ("smoothed_bootstrap", {"kernel": "uniform", "bandwidth": 1}, 2),
    ("smoothed_bootstrap", {"bandwidth": 2, "shrink": True}, 1),
    ("parametric_bootstrap", {}, 1),
]


@pytest.mark.parametrize(("plan", "options", "factor"), NOISY)
def test_covariance_of_means_within_strata(data, plan, options, factor):
    resampler = getattr(data.resample_se(strata="h"), plan)(B, rng=1, **options)
    cube = resampler.groupby("h").mean(["x", "y"])
    for h, rows in data.groupby("h")[["x", "y"]]:
        result, expected = cube.sel(h=h).resample_se, factor * rows.cov(ddof=0) / len(rows)
        assert_allclose(result.estimate(), rows.mean())
        assert_covariance(result.cov("variable"), expected)
        shift = result.replicates().mean("replicate") - result.estimate()
        assert_allclose(shift / result.se(), 0, atol=0.05)
    assert abs(np.corrcoef(cube.sel(variable="x").values.T)[0, 1]) < 0.05


@pytest.mark.parametrize(("kernel", "kurtosis"), [("normal", 0), ("uniform", -1.2)])
def test_the_noise_itself(data, kernel, kurtosis):
    data = data.assign(row=np.arange(60.0))
    resampler = data.resample_se.smoothed_bootstrap(1000, rng=1, kernel=kernel, columns=["x", "y"])
    values = draws(resampler, ["x", "y", "row"]).reshape(-1, 3)
    noise = values[:, :2] - data[["x", "y"]].to_numpy()[values[:, 2].astype(int)]
    assert_covariance(np.cov(noise.T), 0.25 * data[["x", "y"]].cov(ddof=0), 0.02)
    alone = data.resample_se.smoothed_bootstrap(1000, rng=1, kernel=kernel, columns="x")
    x, row = draws(alone, ["x", "row"]).reshape(-1, 2).T
    noise = x - data["x"].to_numpy()[row.astype(int)]
    assert stats.kurtosis(noise) == pytest.approx(kurtosis, abs=0.07)


def test_no_bandwidth_is_the_plain_bootstrap(data):
    design = data.resample_se(strata="h")
    smoothed = design.smoothed_bootstrap(50, rng=1, bandwidth=0).corr("x", "y")
    assert_allclose(smoothed, design.bootstrap(50, rng=1).corr("x", "y"))


@pytest.mark.filterwarnings("ignore::resample_accessor.ResampleWarning")
def test_smoothed_groups_follow_their_rows(data):
    cube = data.resample_se.smoothed_bootstrap(B, rng=1).groupby("h").mean("x")
    groups = data.groupby("h")["x"]
    expected = np.sqrt((groups.var(ddof=0) + 0.25 * data["x"].var(ddof=0)) / groups.size())
    assert_allclose(cube.resample_se.se(), expected, rtol=0.05)


def test_constant_and_collinear_columns_stay_so(data):
    data = data.assign(y=2 * data["x"], z=7.0)
    x, y, z = draws(data.resample_se.parametric_bootstrap(20, rng=1), ["x", "y", "z"]).T
    assert_allclose(y, 2 * x, atol=1e-9)
    assert_allclose(z, 7)


@pytest.mark.parametrize(("plan", "options", "factor"), NOISY)
@pytest.mark.parametrize("n_cells", [3, 30])
def test_fields_keep_the_covariance_between_cells(plan, options, factor, n_cells):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(12, n_cells)) + rng.normal(size=(12, 1))
    field = xr.DataArray(values, dims=("time", "cell"))
    cube = getattr(field.resample_se(dim="time"), plan)(B, rng=1, **options).mean()
    assert_covariance(cube.resample_se.cov("cell"), factor * np.cov(values.T, ddof=0) / 12, 0.07)


def test_a_series_keeps_its_correlation_with_a_field(data):
    field = np.column_stack([data["y"], data["x"] - data["y"] / 4])
    dataset = xr.Dataset({"x": ("row", data["x"]), "field": (("row", "cell"), field)})
    cube = dataset.resample_se(dim="row").parametric_bootstrap(B, rng=1).mean()
    expected = np.cov(np.column_stack([data["x"], field]).T, ddof=0) / 60
    assert_covariance(np.cov(np.column_stack([cube["x"], cube["field"]]).T), expected)


def test_normal_model_gives_a_chi_squared_variance(data):
    cube = data.resample_se.parametric_bootstrap(B, rng=1).var("x")
    scaled = cube.resample_se.replicates().values * 59 / data["x"].var(ddof=0)
    assert stats.kstest(scaled, stats.chi2(59).cdf).pvalue > 0.001


def test_scipy_distributions_are_fitted_in_each_stratum_unless_frozen(data):
    design, groups = data.resample_se(strata="h"), data.groupby("h")["x"]
    for model, scale in [(stats.expon, groups.mean() - groups.min()), (stats.expon(0, 5), 5)]:
        resampler = design.parametric_bootstrap(1500, rng=1, model=model, columns="x")
        se = resampler.groupby("h").mean("x").resample_se.se()
        assert_allclose(se, scale / np.sqrt(groups.size()), rtol=0.07)


def test_function_model_within_strata(data):
    resampler = data.resample_se(strata="h").parametric_bootstrap(300, rng=1, model=poisson_model)
    se = resampler.groupby("h").mean(["x", "y"]).resample_se.se()
    groups = data.groupby("h")["x"]
    assert_allclose(se.sel(variable="x"), np.sqrt(groups.mean() / groups.size()), rtol=0.14)
    assert_allclose(se.sel(variable="y"), 0, atol=1e-12)


def test_residual_bootstrap_is_efron_and_gongs_formula_22(data):
    solver, residuals = fit(data)
    resampler = data.resample_se.residual_bootstrap(
        B, rng=1, response="y", fitted=data["y"] - residuals
    )
    assert_covariance(
        resampler.ols("y ~ x").resample_se.cov("term"), np.mean(residuals**2) * solver @ solver.T
    )


@pytest.mark.parametrize("wild", ["rademacher", "mammen"])
@pytest.mark.parametrize("cluster", [None, np.arange(60) % 15])
def test_wild_bootstrap_is_the_sandwich(data, wild, cluster):
    groups = np.arange(60) if cluster is None else cluster
    solver, residuals = fit(data)
    scores = pd.DataFrame((solver * residuals).T).groupby(groups).sum()
    resampler = data.resample_se(cluster=cluster).residual_bootstrap(
        B, rng=1, response="y", fitted=data["y"] - residuals, wild=wild
    )
    assert_covariance(resampler.ols("y ~ x").resample_se.cov("term"), scores.T @ scores)


@pytest.mark.parametrize(("wild", "third"), [("rademacher", 0), ("mammen", 1)])
def test_wild_multipliers(data, wild, third):
    resampler = data.resample_se.residual_bootstrap(
        1000, rng=1, response="y", fitted=data["y"] - 1, wild=wild
    )
    multipliers = draws(resampler, "y") - data["y"].to_numpy() + 1
    assert_allclose([np.mean(multipliers**k) for k in (1, 2, 3)], [0, 1, third], atol=0.03)


@pytest.mark.parametrize("strata", [None, "h"])
def test_two_samples_combined_and_separate(data, strata):
    groups = data.groupby("h")["x"]
    fitted = groups.transform("mean")
    resampler = data.resample_se(strata=strata).residual_bootstrap(
        B, rng=1, response="x", fitted=fitted
    )
    variance = groups.var(ddof=0) if strata else np.mean((data["x"] - fitted) ** 2)
    difference = resampler.groupby("h").mean("x").diff("h")
    expected = np.sqrt((variance / groups.size()).sum())
    assert_allclose(difference.resample_se.se(), expected, rtol=0.035)


@pytest.mark.parametrize("wild", [None, "rademacher"])
def test_residuals_of_a_field_move_together(data, wild):
    field = xr.DataArray(data[["x", "y"]].to_numpy(), dims=("row", "cell"))
    fitted = field.mean("row").broadcast_like(field)
    resampler = field.resample_se(dim="row").residual_bootstrap(B, rng=1, fitted=fitted, wild=wild)
    assert_covariance(resampler.mean().resample_se.cov("cell"), data[["x", "y"]].cov(ddof=0) / 60)


def every_plan(data, n_resamples):
    design = data.resample_se(strata="h")
    residual = {"response": "x", "fitted": data.groupby("h")["x"].transform("mean")}
    return {
        "smoothed": lambda: design.smoothed_bootstrap(n_resamples, rng=1),
        "normal": lambda: design.parametric_bootstrap(n_resamples, rng=1),
        "scipy": lambda: design.parametric_bootstrap(
            n_resamples, rng=1, model=stats.norm, columns="x"
        ),
        "function": lambda: design.parametric_bootstrap(n_resamples, rng=1, model=poisson_model),
        "residual": lambda: design.residual_bootstrap(n_resamples, rng=1, **residual),
        "wild": lambda: design.residual_bootstrap(n_resamples, rng=1, wild="mammen", **residual),
    }


PLANS = ["smoothed", "normal", "scipy", "function", "residual", "wild"]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("plan", [plan for plan in PLANS if plan != "scipy"])
def test_built_in_statistics_equal_apply(data, plan, gaps):
    if gaps:
        data.loc[[1, 6, 20], ["x", "y"]] = np.nan
    resampler = every_plan(data, 5)[plan]().groupby("h")

    def slow(sample):
        x, y = sample[["x", "y"]].dropna().to_numpy().T
        spreads = [x.std(ddof=1), np.cov(x, y)[0, 1], np.corrcoef(x, y)[0, 1], x.sum() / y.sum()]
        middles = [np.quantile(x, 0.3), stats.trim_mean(x, 0.2), np.polyfit(x, y, 1)[0]]
        return np.array([x.mean(), x.sum(), *spreads, *middles])

    cubes = [
        *(getattr(resampler, name)("x") for name in ("mean", "sum", "std")),
        *(getattr(resampler, name)("x", "y") for name in ("cov", "corr", "ratio")),
        resampler.quantile(0.3, "x"),
        resampler.trimmed_mean(0.2, "x"),
        resampler.ols("y ~ x").sel(term="x"),
    ]
    assert_allclose(np.stack(cubes, axis=-1), resampler.apply(slow), rtol=1e-8)


@pytest.mark.parametrize("plan", PLANS)
def test_replicates_do_not_depend_on_batches(data, plan):
    expected = every_plan(data, 40)[plan]().mean("x")
    with ra.set_options(max_memory=100_000, workers=2):
        xr.testing.assert_allclose(every_plan(data, 40)[plan]().mean("x"), expected)


@pytest.mark.parametrize("plan", ["normal", "scipy", "residual", "wild"])
def test_missing_values_stay_missing(data, plan):
    data.loc[::2, "x"] = np.nan
    resampler, groups = every_plan(data, 1000)[plan](), data.groupby("h")["x"]
    assert_array_equal(np.isnan(draws(resampler, "x")), np.tile(data["x"].isna(), (1000, 1)))
    expected = np.sqrt(groups.var(ddof=0) / groups.count())
    assert_allclose(resampler.groupby("h").mean("x").resample_se.se(), expected, rtol=0.08)


@pytest.mark.parametrize("plan", ["parametric_bootstrap", "smoothed_bootstrap"])
def test_missing_values_keep_the_correlation(plan):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 400), columns=[*"xy"])
    data = data.mask(rng.random((400, 2)) < 0.3).dropna(how="all")
    r = getattr(data.resample_se, plan)(1000, rng=1).corr("x", "y").resample_se
    expected = (1 - data.corr().loc["x", "y"] ** 2) / np.sqrt(len(data.dropna()))
    assert_allclose(r.replicates().mean(), r.estimate(), atol=expected)
    assert_allclose(r.se(), expected, rtol=0.2)


def test_cells_with_different_gaps_keep_their_correlation():
    """Or the plan says that it cannot."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 1)) + 0.3 * rng.normal(size=(300, 2))
    values[:100, 0] = values[200:, 1] = np.nan
    design = xr.DataArray(values, dims=("time", "cell")).resample_se(dim="time")
    try:
        cube = design.parametric_bootstrap(2000, rng=1).mean()
    except (ra.ResampleError, ra.ResampleWarning):
        return
    # The two means share half of their rows.
    expected = np.corrcoef(values[100:200].T)[0, 1] / 2
    assert_allclose(np.corrcoef(cube.values.T)[0, 1], expected, atol=0.07)


@pytest.mark.parametrize("design", [{"weights": "w"}, {"fpc": 1000}, {"cluster": "c"}], ids=str)
@pytest.mark.parametrize(
    ("plan", "options"),
    [
        ("smoothed_bootstrap", {}),
        ("parametric_bootstrap", {}),
        ("parametric_bootstrap", {"model": stats.norm, "columns": "x"}),
        ("residual_bootstrap", {"response": "y", "fitted": "x"}),
    ],
)
def test_designs_that_cannot_be_honoured(data, design, plan, options):
    data = data.assign(w=np.arange(1, 61), c=np.arange(60) // 2)
    with pytest.raises(ra.ResampleError, match=next(iter(design))):
        getattr(data.resample_se(**design), plan)(10, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.smoothed_bootstrap(kernel="box"), "uniform"),
        (lambda d: d.smoothed_bootstrap(bandwidth=-1), "bandwidth"),
        (lambda d: d.smoothed_bootstrap(columns="h"), "'h'"),
        (lambda d: d.smoothed_bootstrap(10).mean("x").resample_se.bias(), "shrink"),
        (lambda d: d.smoothed_bootstrap(10).weights(), "new data"),
        (lambda d: d.smoothed_bootstrap(10).where("x > 1").mean("y"), "'x'"),
        (lambda d: d.parametric_bootstrap(model="gamma"), "scipy"),
        (lambda d: d.parametric_bootstrap(10).groupby("h").mean("x"), "strata"),
        (lambda d: d.parametric_bootstrap(10, columns="x").corr("x", "y"), "'y'"),
        (lambda d: d.parametric_bootstrap(10, model=lambda rows, rng: rows[1:]), "rows"),
        (lambda d: d.residual_bootstrap(fitted="x"), "response"),
        (lambda d: d.residual_bootstrap(response="y", fitted="x", wild="normal"), "mammen"),
        (lambda d: d.residual_bootstrap(response="y", fitted=np.full(60, np.nan)), "missing"),
    ],
)
def test_refusals(data, call, message):
    with pytest.raises(ra.ResampleError, match=message):
        call(data.resample_se)


def test_small_strata_warn(data):
    with pytest.warns(ra.ResampleWarning, match="too low"):
        data.resample_se(strata=np.arange(60) // 3).smoothed_bootstrap(10)


def test_residuals_off_centre_warn():
    x = np.linspace(-1, 1, 50)
    y = pd.Series(5 + x + np.random.default_rng(0).normal(size=50))
    with pytest.warns(ra.ResampleWarning, match="not centred"):
        y.resample_se.residual_bootstrap(fitted=x)
    y.resample_se.residual_bootstrap(fitted=x, wild="rademacher")


def test_a_model_that_fills_in_missing_values_warns():
    y = pd.Series([1, 2, np.nan, 4])
    with pytest.warns(ra.ResampleWarning, match="fills in"):
        y.resample_se.parametric_bootstrap(model=lambda data, rng: rng.normal(size=4))

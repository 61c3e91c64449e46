"""Effective degrees of freedom and the small-sample interval, against formulas on the data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import resample_accessor as ra
from tests.reference import quietly

RNG = np.random.default_rng(0)
STRATUM = np.repeat([0, 1, 2], [30, 9, 3])
X = pd.Series(RNG.lognormal(size=42) * (1 + STRATUM))
SERIES = pd.Series(lfilter([1], [1, -0.7], RNG.normal(size=120)))


def expected_df(samples, variances):
    """Satterthwaite's, with each stratum's df lowered for its kurtosis."""
    n = np.array([len(x) for x in samples])
    excess = [max(stats.kurtosis(x, bias=False), 0) if len(x) > 3 else 0 for x in samples]
    own = np.maximum(1, 2 / (2 / (n - 1) + excess / n))
    return min(
        (n - 1).sum(), sum(variances) ** 2 / (np.square(variances) / (own + 0.5)).sum() - 0.5
    )


PLANS = {
    "jackknife": lambda design: design.jackknife(),
    "linearised": lambda design: design.infinitesimal_jackknife(),
    "rescaled": lambda design: design.bootstrap(50, rng=1, bca=True),
}


@pytest.mark.parametrize("plan", PLANS)
def test_a_stratified_total_with_a_stratum_taken_in_full(plan):
    population = np.array([60, 90, 3])
    design = X.resample_se(strata=STRATUM, fpc=population[STRATUM])
    reducers = PLANS[plan](design).sum().resample_se
    samples = [X[h == STRATUM] for h in (0, 1)]
    variances = [
        N * (N - len(x)) * x.var() / len(x) for N, x in zip(population, samples, strict=False)
    ]
    df = expected_df(samples, variances)
    assert_allclose(reducers.effective_df(), df)
    for alternative in ("two-sided", "less"):
        found = reducers.ci(method="small-sample", alternative=alternative)
        assert_allclose(found, reducers.ci(method="t", df=df, alternative=alternative))
    assert_allclose(reducers.summary(method="small-sample", null=0)["df"], df)
    assert reducers.test(method="small-sample", df=1.5)["df"] == 1.5


def test_each_group_of_a_lazy_cube_has_its_own_df_at_any_scale():
    cube = (1e100 * X).resample_se(strata=STRATUM).jackknife().groupby(STRATUM).mean()
    df = cube.chunk(group=1).resample_se.effective_df()
    assert df.chunks is not None
    assert_allclose(df, [expected_df([X[h == STRATUM]], [1]) for h in range(3)])


def test_constants_have_the_designs_df_and_failures_have_none():
    cube = pd.DataFrame({"flat": 1.0, "x": X}).resample_se.jackknife().mean()
    cube[5, 1] = np.nan
    with pytest.warns(ra.ReplicateWarning):
        assert_allclose(cube.resample_se.effective_df(), [41, np.nan])
    skipped = cube.resample_se.effective_df(skipna=True)
    assert_allclose(skipped, [41, expected_df([X.drop(4)], [1])])


def test_blocks_and_supplied_deletions_count_as_units():
    cube = X.resample_se.jackknife(blocks=14).mean()
    expected = expected_df([X.groupby(np.arange(42) // 3).mean()], [1])
    assert_allclose(cube.resample_se.effective_df(), expected)
    plan = X.resample_se.replicate_weights(
        (1 - np.eye(42)) * 42 / 41, method="jk1", multipliers=True
    )
    assert_allclose(plan.mean().resample_se.effective_df(), expected_df([X], [1]))


def test_efrons_bootstrap_gets_bca_on_an_expanded_t():
    x = X[:30] ** 0.5
    reducers = x.resample_se.bootstrap(4000, rng=1, bca=True).mean().resample_se
    values, df = reducers.replicates().to_numpy(), expected_df([x], [1])
    bias = stats.norm.ppf(np.mean(values < x.mean()))
    z = bias + stats.t.ppf([0.05, 0.95], df) * (30 / 29) ** 0.5
    acceleration = stats.skew(x) / 6 / 30**0.5 * np.array([1, 1 + 2 / df**0.5])
    shares = stats.norm.cdf(bias + z / (1 - acceleration * z))
    ends = reducers.ci(0.9, "small-sample")
    assert_allclose(ends, np.quantile(values, shares, method="weibull"))
    assert_allclose(reducers.test(ends, method="small-sample")["pvalue"], 0.1)


def test_an_extreme_end_draws_no_warning():
    x = pd.Series([*range(9), 500.0])
    cube = x.resample_se.bootstrap(500, rng=1, bca=True).mean()
    assert cube.resample_se.ci(method="small-sample")[1] == cube[1:501].max()


def test_moving_blocks_from_the_block_means():
    n, length, x = 120, 20, SERIES.to_numpy()
    blocks = np.convolve(x - x.mean(), np.ones(length) / length, "valid")
    square = np.mean(blocks**2) * n / (n - length)
    rows_per_draw = length * square / (np.mean((x[length:] - x[:-length]) ** 2) / 2)
    lost = (rows_per_draw - 1 / rows_per_draw) / (2 * length)
    se = (square * length / n / (1 - lost)) ** 0.5
    reducers = SERIES.resample_se.moving_block_jackknife(length).mean().resample_se
    assert_allclose(reducers.effective_df(), 7.5)
    assert_allclose(reducers.ci(method="small-sample"), stats.t.interval(0.95, 7.5, x.mean(), se))


def test_several_series_add_up_and_a_function_of_their_rows_agrees():
    both = pd.concat([SERIES, 50 + SERIES], ignore_index=True)
    plan = both.resample_se(strata=np.repeat([0, 1], 120)).moving_block_jackknife(5)
    alone = (
        SERIES.resample_se.moving_block_jackknife(5).mean().resample_se.test(method="small-sample")
    )
    for cube in plan.mean(), plan.apply(np.mean, raw=True):
        test = cube.resample_se.test(25, method="small-sample")
        assert_allclose(test["tvalue"], alone["tvalue"] * 2**0.5, rtol=0.03)
        assert_allclose(test["df"], 2 * alone["df"])


@pytest.mark.parametrize("size", [45, 3000])
def test_long_blocks_are_four_automatic_ones_up_to_a_third(size):
    design = pd.Series(lfilter([1], [1, -0.6], RNG.normal(size=size))).resample_se
    auto, long = (
        size + 2 - design.moving_block_jackknife(name).mean().size for name in ("auto", "long")
    )
    assert long == min(4 * auto, size // 3)


def test_skewed_samples_are_covered_better_than_by_bca():
    data = xr.DataArray(RNG.exponential(size=(12, 1500)) - 1, dims=("row", "trial"))
    reducers = data.resample_se("row").bootstrap(999, rng=1, bca=True).mean().resample_se
    assert 0.92 < (reducers.ci(method="small-sample").prod("bound") < 0).mean() < 0.96


@pytest.mark.parametrize(
    ("plan", "advice"),
    [
        (lambda d: d.bootstrap(20), r"bootstrap\(bca=True\)"),
        (lambda d: d.block_bootstrap(20, length=3), r"moving_block_jackknife\('long'\)"),
        (lambda d: d.subsamples(20), r"jackknife\(\)"),
    ],
)
def test_a_cube_without_deletions_names_a_plan(plan, advice):
    reducers = plan(X.resample_se).mean().resample_se
    for call in reducers.effective_df, lambda: reducers.ci(method="small-sample"):
        with pytest.raises(ra.ResampleError, match=advice):
            call()


@pytest.mark.parametrize("plan", PLANS)
def test_frequencies_give_the_df_of_the_expanded_rows(plan):
    counts = np.arange(42) % 4
    packed = X.resample_se(strata=STRATUM, frequency=counts)
    expanded = pd.Series(np.repeat(X.to_numpy(), counts)).resample_se(strata=STRATUM.repeat(counts))
    with quietly():
        dfs = [
            PLANS[plan](design).mean().resample_se.effective_df() for design in (packed, expanded)
        ]
    assert_allclose(*dfs)


@pytest.mark.parametrize("plan", PLANS)
def test_each_parent_of_a_second_stage_is_a_stratum(plan):
    psu, y = np.arange(42) // 7, X.to_numpy().reshape(6, 7)
    design = X.resample_se(cluster=ra.nested(psu, np.arange(42)), fpc=[7, 70])
    between = 7 * 1 * (10 * y.sum(axis=1)).var(ddof=1) / 6
    within = 7 / 6 * 70 * 63 * y.var(axis=1, ddof=1) / 7
    expected = min(5, expected_df([y.sum(axis=1), *y], [between, *within]))
    assert_allclose(PLANS[plan](design).sum().resample_se.effective_df(), expected)


@pytest.mark.parametrize("plan", PLANS)
def test_each_crossed_key_is_a_stratum(plan):
    y = X.to_numpy().reshape(6, 7) + np.array([0, 0, 0, 0, 0, 0, 30])
    design = pd.Series(y.ravel()).resample_se(cluster=ra.crossed(*np.divmod(np.arange(42), 7)))
    means = [y.mean(axis=1), y.mean(axis=0)]
    expected = expected_df(means, [m.var(ddof=1) / len(m) for m in means])
    assert expected < 5
    assert_allclose(PLANS[plan](design).mean().resample_se.effective_df(), expected)


@pytest.mark.parametrize("plan", ["jackknife", "linearised"])
def test_an_adjusted_lonely_unit_has_one_degree_of_freedom(plan):
    x = X[:21].mask(X.index[:21] == 20, 9.0)
    design = x.resample_se(strata=x.index == 20, weights=np.ones(21), lonely="adjust")
    variances = np.array([20 * x[:20].var(), (9 - x.mean()) ** 2])
    own = np.array([expected_df([x[:20]], [1]), 1])
    expected = variances.sum() ** 2 / (variances**2 / (own + 0.5)).sum() - 0.5
    assert_allclose(PLANS[plan](design).sum().resample_se.effective_df(), expected)


def test_random_groups_count_as_units():
    cube = X.resample_se.jackknife(groups=14, rng=1).mean()
    assert_allclose(cube.resample_se.effective_df(), expected_df([cube[1:].to_numpy()], [1]))


def test_combined_samples_keep_their_own_corrections():
    cubes = {
        "rows": X[:30].resample_se.bootstrap(500, rng=1, bca=True).mean(),
        "series": SERIES.resample_se.moving_block_jackknife(20).mean(),
    }
    both = ra.combine(cubes, "sample")
    own = cubes["series"].resample_se.test(method="small-sample")
    variances = np.array(
        [cubes["rows"].resample_se.var() * 30 / 29, (SERIES.mean() / own["tvalue"]) ** 2]
    )
    dfs = np.array([expected_df([X[:30]], [1]), 7.5])
    assert_allclose(both.resample_se.effective_df(), dfs)
    test = both.diff("sample").resample_se.test(method="small-sample")
    assert_allclose(test["tvalue"], (SERIES.mean() - X[:30].mean()) / variances.sum() ** 0.5)
    pooled = variances.sum() ** 2 / (variances**2 / (dfs + 0.5)).sum() - 0.5
    assert_allclose(
        test["df"], min(pooled, variances.sum() ** 2 / (variances**2 / [29, 7.5]).sum())
    )
    plain = ra.combine({**cubes, "plain": X.resample_se.bootstrap(20).mean()}, "sample")
    with pytest.raises(ra.ResampleError, match="bca=True"):
        plain.resample_se.effective_df()

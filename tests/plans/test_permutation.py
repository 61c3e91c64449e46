"""Permutation plans against scipy, and against each shuffle worked out on its own."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import resample_accessor as ra
from resample_accessor.kernels.generator import streams
from resample_accessor.kernels.subsets import random_subsets

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "arm": pd.Categorical(list("tctcctct"), ["t", "c"]),
        "site": list("nnnnssss"),
        "dose": [1.0, 1, 1, 1, 1, 2, 3, 4],
        "x": RNG.normal(size=8),
        "y": np.where(np.arange(8) == 3, np.nan, RNG.normal(size=8)),
        "cured": [1, 0, 1, 0, 0, 1, 0, 1],
        "w": RNG.uniform(1, 3, 8),
    }
)


def gap(plan, column="x"):
    return plan.groupby("arm").mean(column).diff("arm")


def p_value(cube, **options):
    return cube.resample_se.test(**options)["pvalue"].to_numpy().squeeze()


def as_set(table):
    """Rows in an order that rounding does not change."""
    table = np.asarray(table, float).reshape(len(table), -1)
    return table[np.lexsort(np.nan_to_num(table, nan=99).round(7).T)]


def each_shuffle(key, statistic, **design):
    codes, levels = pd.factorize(DATA[key])
    orders = sorted(set(itertools.permutations(codes)))
    frames = (DATA.assign(**{key: levels.take(list(order))}) for order in orders)
    return [statistic(d.resample_se(**design).bootstrap(2, rng=0))[0] for d in frames]


def weighted_gap(a, b, wa, wb):
    return np.average(b, weights=wb) - np.average(a, weights=wa)


STATISTICS = {
    "var": lambda p: p.groupby("arm").var(["x", "y"]),
    "grid of sums": lambda p: p.groupby(["arm", "site"], margins=True).sum("y"),
    "flat": lambda p: p.where("x > -1").groupby(["site", "arm"], flat=True).sum("x"),
    "median": lambda p: p.groupby("arm").median("y"),
    "ols": lambda p: p.ols("y ~ arm + x"),
    "centred term": lambda p: p.ols("x ~ I(arm.cat.codes / np.sum(arm.cat.codes))"),
    "shift": lambda p: p.hodges_lehmann("x", between="arm"),
    "survival": lambda p: p.cox("arm", time=np.arange(8) % 3 + 1.0, event=np.ones(8)),
    "auc": lambda p: p.auc("arm", "x"),
    "skew": lambda p: p.groupby("arm").skew("x"),
    "shares": lambda p: p.groupby("arm").proportion("cured"),
    "crosstab": lambda p: p.crosstab("cured", "arm"),
    "split": lambda p: p["x"].apply(
        lambda a, b, wa, wb: weighted_gap(a, b, wa, wb), split="arm", weighted=True
    ),
    "frame": lambda p: p.apply(lambda d, w: (d.x * w)[d.arm.cat.codes == 0].sum(), weighted=True),
}


@pytest.mark.filterwarnings("ignore::resample_accessor.ResampleWarning")
@pytest.mark.parametrize("name", STATISTICS)
def test_every_statistic_follows_each_shuffle(name):
    design = {"weights": "w"} if list(STATISTICS).index(name) % 2 == 0 or name == "frame" else {}
    cube = STATISTICS[name](DATA.resample_se(**design).permutation("arm"))
    each = each_shuffle("arm", STATISTICS[name], **design)
    expected = [one.reindex_like(cube[0], fill_value=0) for one in each]
    assert_allclose(as_set(cube[1:]), as_set(expected), atol=1e-9)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_exact_p_values_are_scipys(alternative):
    x, dose = DATA["x"].to_numpy(), DATA["dose"].to_numpy()
    right = stats.permutation_test(
        (dose,),
        lambda d, axis: (d * x).sum(axis),
        permutation_type="pairings",
        n_resamples=np.inf,
        alternative=alternative,
    )
    cube = DATA.resample_se.permutation("dose").corr("dose", "x")
    assert cube.sizes["replicate"] == 1 + 8 * 7 * 6
    assert_allclose(p_value(cube, alternative=alternative), right.pvalue)


@pytest.mark.parametrize("column", ["x", "y"])
def test_covariances_with_the_key_follow_each_shuffle_within_strata(column):
    cube = DATA.resample_se(strata=np.arange(8) % 2).permutation("dose").cov(column, "dose")
    halves = [set(itertools.permutations(DATA["dose"][first::2])) for first in (0, 1)]
    doses = [pd.Series(np.ravel(each, "F")) for each in itertools.product(*halves)]
    assert_allclose(np.sort(cube[1:]), np.sort([DATA[column].cov(dose) for dose in doses]))


def test_a_table_gives_fishers_exact_test():
    cell = DATA.resample_se.permutation("arm").crosstab("arm", "cured").sel(arm="t", cured=1)
    right = stats.fisher_exact([[4, 0], [0, 4]], alternative="greater").pvalue
    assert_allclose(p_value(cell, alternative="greater"), right)


def test_many_labels_and_an_index_level():
    d = pd.DataFrame({"x": RNG.normal(size=30), "y": RNG.normal(size=30)})
    cube = d.set_index("x").resample_se.permutation("x", 4000, rng=1).corr("x", "y")
    assert_allclose(cube[1:].var(), 1 / 29, rtol=0.08)  # Pitman's exact variance
    assert_allclose(p_value(cube), stats.pearsonr(d.x, d.y).pvalue, atol=0.05)


def test_clusters_move_whole_and_pairs_swap():
    d = DATA.assign(pair=np.arange(8) // 2, unit=np.arange(8))
    rows = d.loc[d.index.repeat(3)].reset_index(drop=True)
    cube = gap(rows.resample_se(strata="pair", cluster="unit").permutation("arm"))
    samples = [d.x[d.arm == arm].to_numpy() for arm in "tc"]
    right = stats.permutation_test(samples, lambda t, c: np.mean(c - t), permutation_type="samples")
    assert_allclose(np.sort(cube[1:, 0]), np.sort(right.null_distribution))


def test_rows_without_weight_are_not_dealt_to():
    padded = DATA.reindex(range(12)).fillna({"w": 0, "x": 5})
    cubes = [gap(d.resample_se(weights="w").permutation("arm")) for d in (DATA, padded)]
    assert_allclose(*map(p_value, cubes))


@pytest.mark.parametrize(("size", "labels"), [(40, 2), (40, 3), (1200, 2), (1200, 3)])
def test_random_shuffles_keep_each_stratums_counts_and_have_the_right_variance(size, labels):
    d = pd.DataFrame({"h": np.arange(size) % 2, "x": RNG.normal(size=size), "one": 1})
    d["arm"] = np.minimum(np.arange(size) // 2 % 4, labels - 1)
    plan = d.resample_se(strata="h").permutation("arm", 3000, rng=1)
    sums = plan.groupby(["h", "arm"]).sum(["one", "x"]).sel(arm=0)
    assert (sums.sel(variable="one") == size / 8).all()
    expected = d.groupby("h")["x"].var() * size / 8 * 0.75
    assert_allclose(sums.sel(variable="x")[1:].var("replicate"), expected, rtol=0.08)


@pytest.mark.parametrize("count", [1, 2, 4])
def test_all_subsets_are_as_likely_and_each_can_be_made_alone(count):
    keys = streams(1, np.arange(30_000))
    chosen = random_subsets(keys, 6, count)
    assert (chosen.sum(axis=1) == count).all()
    assert (
        stats.chisquare(np.unique(chosen @ 2 ** np.arange(6), return_counts=True)[1]).pvalue > 0.01
    )
    assert_array_equal(random_subsets(keys[70:73], 6, count), chosen[70:73])
    for size in 6, 61, 1000:
        plain, compiled = (random_subsets(keys[:50], size, count * size // 6, w) for w in (0, 1e9))
        assert_array_equal(plain, compiled)


def test_all_orders_of_many_small_strata_are_as_likely():
    d = pd.DataFrame({"h": np.arange(1200) // 3, "k": np.arange(1200) % 3})
    plan = d.resample_se(strata="h").permutation("k", 20, rng=1)
    orders = plan["k"].apply(lambda k: k.reshape(-1, 3) @ [9, 3, 1], raw=True)[1:]
    counts = np.unique(orders, return_counts=True)[1]
    assert len(counts) == 6
    assert stats.chisquare(counts).pvalue > 0.01


def test_a_function_sees_the_same_shuffles_as_a_built_in():
    plan = DATA.resample_se.permutation("arm", 30, rng=1).groupby("arm")
    with ThreadPoolExecutor(2) as pool:
        assert_allclose(plan["x"].apply(np.mean, raw=True, executor=pool), plan.mean("x"))
    vectorized = plan["x"].apply(lambda x: x.mean(axis=1), vectorized=True)
    assert_allclose(vectorized, plan.mean("x"))
    smallest = plan.sum("cured").sel(arm="t").resample_se.test(alternative="greater")
    assert smallest["pvalue"] >= 1 / 31


def test_max_t_over_a_lazy_field_is_the_step_down_by_hand():
    values = RNG.normal(size=(8, 5)) + np.outer(DATA["cured"], np.arange(5))
    field = xr.DataArray(values, {"arm": ("row", DATA["cured"].to_numpy())}, ("row", "cell"))
    plan = field.chunk(cell=2).resample_se("row").permutation("arm")
    cube = plan.groupby("arm").mean().diff("arm").squeeze("arm")
    t = np.abs(cube / cube[1:].std("replicate")).to_numpy()
    order = np.argsort(-t[0])
    steps = [np.mean(t[1:, order[k:]].max(axis=1) >= t[0, order[k]] - 1e-9) for k in range(5)]
    assert_allclose(p_value(cube, adjust="max-t")[order], np.maximum.accumulate(steps))
    assert_allclose(p_value(cube, adjust="bonferroni"), np.minimum(5 * p_value(cube), 1))
    slopes = xr.Dataset({"y": field}).resample_se("row").permutation("arm").ols("y ~ arm")
    assert_allclose(slopes.sel(term="arm"), cube, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: DATA.resample_se(cluster="site").permutation("arm"), "within the clusters 'n'"),
        (lambda p: DATA.resample_se(strata="arm").permutation("arm"), "never varies"),
        (lambda p: DATA.resample_se(fpc=80).permutation("arm"), "fpc"),
        (lambda p: DATA.resample_se.permutation("y"), "missing"),
        (lambda p: DATA.resample_se.permutation(["arm", "site"]), "one key"),
        (lambda p: p.mean("x"), "does not use 'arm'"),
        (lambda p: p["x"].apply(np.mean), "does not use 'arm'"),
        (lambda p: p.where("arm == 't' or x > 0"), "before permutation"),
        (lambda p: p.where(DATA["arm"] == "t"), "before permutation"),
        (lambda p: p.groupby(lambda d: d.x * (d.arm == "t") > 0), "settled once"),
        (lambda p: p.groupby("arm").deff("x"), "only relabels"),
        (lambda p: p.poststratify("site", {"n": 9, "s": 9}), "only relabels"),
        (lambda p: gap(p).resample_se.test(1), "leave null out"),
        (lambda p: gap(p).resample_se.test(df=3), "does not use df"),
        *[
            (lambda p, name=name: getattr(gap(p).resample_se, name)(), r"\.test\(\)")
            for name in ("se", "var", "ci", "summary", "bias", "effective_df", "mc_error")
        ],
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(ra.ResampleError, match=message):
        call(DATA.resample_se.permutation("arm", 20, rng=1))

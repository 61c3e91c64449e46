"""AUC, Gini and Spearman against sums over all pairs, scikit-learn and pandas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import roc_auc_score

import resample_accessor as ra
from resample_accessor.kernels.batches import Dense
from resample_accessor.kernels.changes import Changes, OneUnitChanged
from resample_accessor.kernels.ranks import Ranking
from resample_accessor.statistics.base import Sample
from resample_accessor.statistics.concordance import Auc, Gini
from resample_accessor.statistics.spearman import Spearman
from tests.reference import corr, quietly

N, B = 48, 8


def make_frame(n=N):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "x": rng.lognormal(size=n).round(1) + 1,
            "y": rng.integers(6, size=n) * 1.0,
            "b": rng.permutation(n) % 2 * 1.0,
            "g": rng.integers(3, size=n),
            "unit": np.arange(n) // 3,
            "h": np.arange(n) // 12,
            "w": rng.uniform(1, 3, n),
            "turn": np.arange(n) % 6,
            "count": np.arange(n) % 4 + 1,
            "of_h": 10,
            "of_unit": 9,
        }
    )
    frame.loc[5, "x"] = frame.loc[7, "y"] = frame.loc[9, "b"] = np.nan
    return frame


FRAME = make_frame()


def signs(x):
    return np.sign(np.subtract.outer(x, x))


def slow_auc(x, b, w):
    pairs = np.outer(w * b, w * (1 - b))
    return (pairs * (signs(x) + 1) / 2).sum() / pairs.sum() if pairs.sum() > 0 else np.nan


def slow_gini(x, w):
    spread = w @ np.abs(np.subtract.outer(x, x)) @ w
    return spread / (2 * w.sum() * (w @ x)) if w.any() else np.nan


def slow_spearman(x, y, w):
    return corr((signs(x) + 1) / 2 @ w, (signs(y) + 1) / 2 @ w, w)


STATISTICS = {
    "auc": (lambda plan: plan.auc("b", "x"), ["x", "b"], slow_auc),
    "gini": (lambda plan: plan.gini("x"), ["x"], slow_gini),
    "spearman": (lambda plan: plan.corr("x", "y", method="spearman"), ["x", "y"], slow_spearman),
}
SURVEY = {"strata": "h", "cluster": "unit", "weights": "w"}
SUPPLIED = FRAME[["w"]].to_numpy() * np.random.default_rng(1).uniform(0.5, 1.5, (N, B))
PLANS = {
    "bootstrap": lambda d: d().bootstrap(B, rng=1, bca=True),
    "rao-wu": lambda d: d(**SURVEY).bootstrap(B, rng=1),
    "jackknife": lambda d: d().jackknife(),
    "weighted jackknife": lambda d: d(weights="w").jackknife(),
    "jackknife within groups": lambda d: d(strata="g").jackknife(),
    "survey jackknife": lambda d: d(**SURVEY).jackknife(),
    "blocks": lambda d: d().jackknife(blocks=5),
    "linearised": lambda d: d(weights="w").infinitesimal_jackknife(),
    "survey linearised": lambda d: d(**SURVEY).infinitesimal_jackknife(),
    "fay": lambda d: d(**SURVEY).brr(fay=0.5),
    "bayesian": lambda d: d().bayesian_bootstrap(B, rng=1),
    "poisson": lambda d: d().poisson_bootstrap(B, rng=1),
    "supplied": lambda d: d(weights="w").replicate_weights(SUPPLIED, method="jk1"),
    "raked": lambda d: d().jackknife().rake({"g": {0: 40, 1: 60, 2: 50}}),
    "circular": lambda d: d().block_bootstrap(B, rng=1, length=5),
    "random groups": lambda d: d(**SURVEY).jackknife(groups=3, rng=1),
    "stages": lambda d: d(cluster=ra.nested("h", "unit"), fpc=["of_h", "of_unit"]).jackknife(),
    "crossed": lambda d: d(cluster=ra.crossed("unit", "turn")).jackknife(),
    "crossed bootstrap": lambda d: d(cluster=ra.crossed("unit", "turn")).bootstrap(B, rng=1),
    "lonely": lambda d: d(strata=np.minimum(np.arange(N), 2), lonely="adjust").jackknife(),
    "counts": lambda d: d(frequency="count").bootstrap(B, rng=1),
    "counts linearised": lambda d: d(frequency="count").infinitesimal_jackknife(),
    "moving jackknife": lambda d: d().moving_block_jackknife(4),
}


def slowly(name, frame, weights, rows=True):
    _, columns, function = STATISTICS[name]
    table = frame[columns].to_numpy()
    known = ~np.isnan(table).any(axis=1) & rows
    return [function(*table[known].T, w[known]) for w in weights]


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("plan", PLANS)
def test_every_replicate_is_the_sum_over_its_pairs(plan, name):
    resampler, call = PLANS[plan](FRAME.resample_se), STATISTICS[name][0]
    weights = resampler.weights().to_numpy()
    assert_allclose(call(resampler), slowly(name, FRAME, weights), atol=1e-12)
    grouped = call(resampler.where("w > 1.1").groupby("g"))
    for g in range(3):
        rows = ((FRAME.g == g) & (FRAME.w > 1.1)).to_numpy()
        assert_allclose(grouped.sel(g=g), slowly(name, FRAME, weights, rows), atol=1e-12)


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("plan", ["bootstrap", "jackknife", "survey linearised"])
def test_each_cell_of_a_field_has_its_own_ranks_and_gaps(plan, lazy, name):
    other = FRAME.assign(x=1e12 * FRAME.x.to_numpy()[::-1], b=FRAME.b.to_numpy()[::-1])
    sites = [frame.rename_axis("time").to_xarray() for frame in (other, FRAME)]
    field = xr.concat(sites, "site", data_vars=["x", "b"], compat="equals")
    field = field.chunk(site=1) if lazy else field
    resampler = PLANS[plan](lambda **design: field.resample_se(dim="time", **design))
    cube = STATISTICS[name][0](resampler)
    assert (cube.chunks is not None) == lazy
    for values, frame in zip(cube.to_numpy().T, (other, FRAME), strict=True):
        assert_allclose(values, slowly(name, frame, resampler.weights().to_numpy()), atol=1e-12)


@pytest.mark.parametrize("n", [300, 12_000])  # The larger one runs the compiled loops.
def test_scikit_learn_and_pandas_agree_on_each_resample(n):
    plan = make_frame(n).dropna(subset=["b", "x"]).resample_se.bootstrap(4, rng=1)
    assert_allclose(plan.auc("b", "x"), plan.apply(lambda s: roc_auc_score(s.b, s.x)))
    expected = plan.apply(lambda s: s.x.corr(s.y, method="spearman"))
    assert_allclose(plan.corr("x", "y", method="spearman"), expected)


def test_compiled_loops_agree_with_numpy():
    rng = np.random.default_rng(0)
    ranking = Ranking(rng.integers(9, size=200), rng.choice([1, 2, 4], 200), 6)
    weights, scores = rng.random((3, 200)), rng.random(200)
    assert_allclose(ranking.ranks(weights, True), ranking.ranks(weights), atol=1e-12)
    assert_allclose(ranking.rank_sums(weights, scores, True), ranking.rank_sums(weights, scores))


@dataclass(frozen=True)
class Spelled(Dense, OneUnitChanged):
    short: Changes = None

    def changes(self):
        return self.short

    def patched(self, totals):
        raise AssertionError("Only moments ask for patches.")


@pytest.mark.parametrize("statistic", [Auc(), Gini(), Spearman()])
@pytest.mark.parametrize(("unit_size", "stratum_size"), [(1, N), (1, 24), (1, 8), (3, 4)])
def test_updates_equal_computing_again(statistic, unit_size, stratum_size):
    rng, n_units = np.random.default_rng(0), N // unit_size
    units, own, rest = np.arange(n_units), *rng.uniform(0.2, 2, (2, n_units))
    stratum = units // stratum_size
    factors = np.where(np.equal.outer(stratum, stratum), rest[:, None], 1.0)
    factors[units, units] = own
    second = FRAME[["b" if isinstance(statistic, Auc) else "y"]].to_numpy()
    rows = np.arange(N)
    columns = [FRAME[["x", "w"]].to_numpy(), second]
    sample = Sample(columns, rows // 24, 2, FRAME.w.to_numpy(), rows // unit_size, n_units)
    evaluate = statistic.prepare(sample).evaluate
    short = Spelled(factors, n_units, short=Changes(stratum, units, own, rest))
    assert_allclose(evaluate(short).values, evaluate(Dense(factors, n_units)).values, atol=1e-13)


def test_simulated_data_are_ranked_afresh():
    frame = FRAME.dropna().reset_index(drop=True)
    with quietly():
        plan = frame.resample_se(strata="b").smoothed_bootstrap(B, rng=1, columns=["x", "y"])
    assert_allclose(plan.auc("b", "x"), plan.apply(lambda s: roc_auc_score(s.b, s.x)))
    assert_allclose(plan.gini("x"), plan.apply(lambda s: slow_gini(s.x.values, np.ones(len(s)))))
    expected = plan.apply(lambda s: s.x.corr(s.y, method="spearman"))
    assert_allclose(plan.corr("x", "y", method="spearman"), expected)
    blurred = frame.resample_se.smoothed_bootstrap(B, rng=1, columns=["x", "b"])
    with pytest.raises(ra.ResampleError, match="Leave the truth out"):
        blurred.auc("b", "x")


@pytest.mark.parametrize("name", STATISTICS)
def test_counts_give_the_jackknife_of_the_expanded_table(name):
    expanded = FRAME.loc[FRAME.index.repeat(FRAME["count"])].resample_se.jackknife()
    counted = FRAME.resample_se(frequency="count").jackknife()
    short, long = (STATISTICS[name][0](plan).resample_se.summary() for plan in (counted, expanded))
    assert_allclose(short, long, atol=1e-12)


def test_shuffling_the_truth_is_mann_and_whitneys_exact_test():
    frame = pd.DataFrame({"x": [3, 1, 4, 15, 9, 2, 6, 5, 35], "b": [0, 0, 1, 1, 1, 0, 0, 1, 1]})
    tests = frame.resample_se.permutation("b", rng=1).auc("b", "x").resample_se.test()
    expected = stats.mannwhitneyu(*(x for _, x in frame.groupby("b").x), method="exact")
    assert_allclose(tests["pvalue"], expected.pvalue)


def test_indexes_are_named_after_their_column_and_have_no_units():
    data = FRAME.to_xarray()
    data["x"].attrs = {"long_name": "income", "units": "EUR"}
    plan = data.resample_se.jackknife()
    assert plan.gini("x").attrs == {"long_name": "Gini index of income"}
    assert "units" not in plan.auc("b", "x").attrs


def test_the_later_of_two_levels_is_positive():
    frame = FRAME.assign(
        word=FRAME.b.map({0: "no", 1: "yes"}),
        sign=2 * FRAME.b - 1,
        flag=FRAME.b.astype("boolean"),
        arm=pd.Categorical(FRAME.b.map({0: "control", 1: "case"}), ["control", "case"]),
    )
    plan = frame.resample_se.jackknife()
    for truth in "word", "sign", "flag", "arm", frame.flag:
        assert_array_equal(plan.auc(truth, "x"), plan.auc("b", "x"))


def test_a_truth_needs_two_levels_among_the_rows_that_count():
    plan = FRAME.resample_se.jackknife()
    with pytest.raises(ra.ResampleError, match="truth comes first"):
        plan.auc("x", "b")
    with pytest.raises(ra.ResampleError, match="both outcomes"):
        plan.where("b == 1").auc("b", "x")
    two = FRAME.query("g > 0")
    assert_allclose(plan.where("g > 0").auc("g", "w")[0], roc_auc_score(two.g, two.w))


def test_several_scores_lie_along_variable():
    plan = FRAME.resample_se.bootstrap(B, rng=1)
    assert_allclose(plan.auc("b", ["x", "y"]).sel(variable="y"), plan.auc("b", "y"))
    assert_allclose(plan[["b", "y"]].auc("b"), plan.auc("b", "y"))
    assert_allclose(plan.gini(["x", "y"]).sel(variable="y"), plan.gini("y"))


def test_without_skipna_a_gap_spoils_the_result():
    plan = FRAME.resample_se.jackknife()
    for cube in (
        plan.auc("b", "w", skipna=False),
        plan.gini("x", skipna=False),
        plan.corr("w", "y", method="spearman", skipna=False),
    ):
        assert cube.isnull().all()


def test_degenerate_samples_give_exact_values_or_nan():
    frame = FRAME.assign(flat=0.1, debt=-FRAME.w, none=np.nan, lone=np.arange(N) == 3)
    plan = frame.resample_se(weights="w").jackknife()
    assert (plan.auc("b", "b") == 1).all()
    assert (plan.auc("b", "flat") == 0.5).all()
    assert (plan.gini("flat") == 0).all()
    for cube in plan.gini("debt"), plan.gini("none"), plan.corr("x", "flat", method="spearman"):
        assert cube.isnull().all()
    assert plan.corr("x", "none", method="spearman").isnull().all()
    for cube in plan.auc("lone", "w"), plan.corr("lone", "w", method="spearman"):
        assert np.flatnonzero(cube.isnull()).tolist() == [4]


def test_deleting_a_giant_leaves_the_digits_of_the_rest():
    frame = FRAME.assign(x=np.where(np.arange(N) == 3, 1e18, FRAME.x))
    plan = frame.resample_se.jackknife()
    assert_allclose(plan.gini("x"), slowly("gini", frame, plan.weights().to_numpy()), rtol=1e-12)

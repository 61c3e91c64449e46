import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import resample_accessor as ra
import resample_accessor.dask

rng = np.random.default_rng(0)
N = 240
FRAME = pd.DataFrame(
    {
        "x": rng.normal(1e6, size=N),
        "y": np.where(rng.random(N) < 0.1, np.nan, rng.normal(size=N)),
        "g": rng.choice(["a", "b", None], N, p=[0.45, 0.45, 0.1]),
        "k": np.arange(N) // 80,
        "h": rng.integers(3, size=N),
        "psu": rng.integers(4, size=N),
        "w": rng.uniform(1, 3, N),
    }
)
FRAME[[f"r{i}" for i in range(1, 7)]] = FRAME[["w"]].to_numpy() * rng.uniform(0.5, 1.5, (N, 6))
CLUSTERS = {"strata": "h", "cluster": "psu"}
PLANS = {
    "supplied": ({"weights": "w"}, lambda d: d.replicate_weights(r"r\d", method="sdr")),
    "jackknife": (CLUSTERS, lambda d: d.jackknife()),
    "rao-wu": ({**CLUSTERS, "weights": "w"}, lambda d: d.bootstrap(8, rng=1, bca=True)),
    "brr": ({**CLUSTERS, "fpc": 30}, lambda d: d.brr()),
    "poisson": ({}, lambda d: d.poisson_bootstrap(8, rng=1)),
    "stratified poisson": (
        {"strata": "h", "weights": "w"},
        lambda d: d.poisson_bootstrap(8, rng=1),
    ),
}
STATISTICS = [
    lambda r: r.mean(["x", "y"]),
    lambda r: r.groupby(["g", "k"]).agg(["sum", "std"], "y"),
    lambda r: r.where("k > 0").groupby("g", dropna=False).corr("x", "y"),
    lambda r: r.where(lambda f: f["k"] < 2).where("h > 0").proportion("g"),
    lambda r: r.groupby(["g", "h"], flat=True)[["y"]].mean(skipna=False),
    lambda r: r.ols("y ~ x + g + C(k)"),
]


def partitioned(frame=FRAME):
    """Unequal partitions, one of them empty."""
    return dd.from_map(
        lambda rows: frame.iloc[rows], [slice(0, 50), slice(50, 50), slice(50, 51), slice(51, None)]
    )


@pytest.mark.parametrize("plan", PLANS)
def test_partitions_give_the_cube_that_pandas_gives(plan):
    design, make = PLANS[plan]
    lazy, eager = (make(frame.resample_se(**design)) for frame in (partitioned(), FRAME))
    for statistic in STATISTICS:
        cube, expected = statistic(lazy), statistic(eager)
        assert_allclose(cube, expected, rtol=1e-7, atol=1e-12)
        assert set(cube.coords) == set(expected.coords)
        for name in set(cube.coords) - {"replicate", "recipe"}:
            assert_array_equal(cube[name], expected[name])
    assert_allclose(cube.resample_se.ci(method="t"), expected.resample_se.ci(method="t"), rtol=1e-6)


def supplied(frame):
    return partitioned(frame).resample_se(weights="w").replicate_weights(r"r\d", method="sdr")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: partitioned().resample_se.bootstrap(), "poisson_bootstrap"),
        (lambda: partitioned().resample_se.block_bootstrap(), "It can do mean"),
        (lambda: partitioned().resample_se(strata=np.zeros(N)), "column's name"),
        (
            lambda: partitioned().resample_se(cluster="g").jackknife(),
            f"missing in {FRAME['g'].isna().sum()} ",
        ),
        (lambda: partitioned().resample_se(fpc=900).poisson_bootstrap(), "fpc"),
        (
            lambda: partitioned().resample_se(strata="h").replicate_weights(r"r\d", method="sdr"),
            "strata",
        ),
        (lambda: supplied(FRAME).median("x"), "It can do mean"),
        (lambda: supplied(FRAME).agg(["median"]), "It can do mean"),
        (lambda: supplied(FRAME).ols("y ~ center(x)"), "all the data"),
        (lambda: supplied(FRAME).mean("z"), "no column 'z'"),
        (lambda: supplied(FRAME).where("k > 9").mean("x"), "No row"),
        (
            lambda: supplied(FRAME.assign(r3=FRAME["r3"].mask(FRAME.index == 200))).mean("x"),
            "'r3' have missing",
        ),
        (lambda: supplied(FRAME.assign(r9=1.0)).mean("x"), "'r9'.*flag"),
        (lambda: supplied(FRAME.assign(r0=FRAME["w"])).mean("x"), "'r0' is a copy"),
        (lambda: supplied(FRAME.iloc[:0]), "no rows"),
    ],
)
def test_what_it_cannot_do_is_refused(call, message):
    with pytest.raises(ra.ResampleError, match=message):
        call()


def test_lost_digits_and_lone_units_are_not_passed_over():
    frame = pd.DataFrame({"c": [0, 1, 2, 3, 3], "x": [1, 2, 3, 4, 1e12]})
    design = dd.from_pandas(frame, npartitions=2).resample_se(cluster="c")
    with pytest.warns(ra.ResampleWarning, match="lost over six digits"):
        design.jackknife().var("x")
    with pytest.warns(ra.ResampleWarning, match="one sampling unit"):
        design.infinitesimal_jackknife().where("c == 3").mean("x")


def test_poisson_draws_hold_when_dask_joins_files_by_the_columns_read(tmp_path):
    frame = FRAME.drop(columns="g")
    dd.from_pandas(frame, npartitions=16).to_parquet(tmp_path)
    lazy, eager = (
        f.resample_se(weights="w").poisson_bootstrap(8, rng=1)
        for f in (dd.read_parquet(tmp_path), frame)
    )
    for statistic in (
        lambda r: r.proportion("k"),
        lambda r: r.groupby("k").sum("y"),
        lambda r: r.mean(),
    ):
        assert_allclose(statistic(lazy), statistic(eager))
    assert_allclose(
        partitioned()["y"].resample_se.poisson_bootstrap(8, rng=1).mean(),
        FRAME["y"].resample_se.poisson_bootstrap(8, rng=1).mean(),
    )
    with pytest.warns(ra.ResampleWarning, match="shuffle"):
        partitioned().shuffle("k").resample_se.poisson_bootstrap()


def test_code_that_looks_at_other_rows_is_refused_as_text_and_right_as_a_function():
    for call in lambda r: r.where("x > x.mean()"), lambda r: r.ols("y ~ I(x / np.std(x))"):
        with pytest.raises(ra.ResampleError, match="all the data"):
            call(supplied(FRAME))
    above = FRAME[FRAME["x"] > FRAME["x"].mean()]
    assert_allclose(
        supplied(FRAME).where(lambda d: d["x"] > d["x"].mean()).sum("k")[0], above["k"] @ above["w"]
    )


def test_supplied_weights_notice_a_lone_row_and_other_weights():
    with pytest.warns(ra.ResampleWarning, match="one sampling unit"):
        supplied(FRAME.assign(id=range(N))).where("id == 3").mean("x")
    late = (partitioned(f).query("k > 0") for f in (FRAME, FRAME.assign(r1=FRAME["r2"])))
    a, b = (
        f.resample_se(weights="w").replicate_weights(r"r\d", method="sdr").mean("x") for f in late
    )
    with pytest.raises(ra.ResampleError, match="one Resampler"):
        (a - b).resample_se.se()


def test_coefficients_align_by_column_name():
    coefficients = pd.Series([6.0, 5, 4, 3, 2, 1], [f"r{i}" for i in range(6, 0, -1)])
    design = partitioned().resample_se(weights="w")
    cube = design.replicate_weights(r"r\d", method="other", coefficients=coefficients).sum("k")
    totals = FRAME["k"] @ FRAME[coefficients.index]
    assert_allclose(cube.resample_se.var(), (coefficients * (totals - totals.mean()) ** 2).sum())


def test_weights_that_vary_only_between_partitions_are_no_flag():
    frame = pd.DataFrame({"y": [1.0, 2, 4, 9], "w": 1, "r1": [0, 0, 2, 2], "r2": [2, 2, 0, 0]})
    design = dd.from_pandas(frame, npartitions=2).resample_se(weights="w")
    assert_allclose(design.replicate_weights(r"r\d", method="jk1").mean("y"), [4, 6.5, 1.5])


def test_rows_without_weight_are_not_counted():
    frame = FRAME.assign(w=FRAME["w"] * (FRAME["psu"] > 0))
    design = partitioned(frame).resample_se(**CLUSTERS, weights="w")
    cube, live = design.jackknife().groupby("k").mean("x", skipna=False), frame[frame["w"] > 0]
    assert_array_equal(cube["n_rows"], live.groupby("k").size())
    assert_array_equal(
        cube["n_units"], live.groupby(["k", "h"])["psu"].nunique().groupby("k").sum()
    )
    assert cube.notnull().all()


@pytest.mark.parametrize("query", ["k in y", "k not in `y`", "k.isin(y)", "k.isin(values=y)"])
def test_a_look_up_in_another_column_is_refused(query):
    with pytest.raises(ra.ResampleError, match="all the data"):
        supplied(FRAME).where(query)


@pytest.mark.parametrize(
    "query", ["k in (1, 2)", "k.isin(values=[1])", "g.str.startswith('a', na=False)"]
)
def test_a_look_up_in_a_list_and_a_text_method_are_row_by_row(query):
    cube = supplied(FRAME).where(query).sum("y")
    assert_allclose(cube[0], FRAME.query(query).eval("w * y").sum())


@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.ols("y ~ I(x - x[0])"),
        lambda r: r.ols("y ~ I(x - x.T.max())"),
        lambda r: r.ols("y ~ lag(x)"),
        lambda r: r.ols("y ~ I(x @ x * k)"),
        lambda r: r.ols("y ~ np.add.accumulate(x)"),
        lambda r: r.where("x > x.iat[0]"),
        lambda r: r.where("x.rank() > 3"),
        lambda r: r.where("x.size > 3"),
    ],
)
def test_code_that_is_not_known_to_work_by_row_is_refused(call):
    with pytest.raises(ra.ResampleError, match="all the data"):
        call(supplied(FRAME))


@pytest.mark.parametrize("formula", ["y ~ rare.astype('str')", "y ~ C(rare + 1)", "y ~ x + cat"])
@pytest.mark.filterwarnings("ignore:.*a level is absent")
def test_every_level_is_found(formula):
    frame = FRAME.assign(rare=np.where(FRAME.index % 97 == 7, 9, FRAME.index // 150))
    lazy = partitioned(frame.assign(cat=frame.index // 100)).astype({"cat": "category"})
    got, right = (
        each.resample_se(cluster="psu").bootstrap(5, rng=1).ols(formula)[0]
        for each in (lazy, lazy.compute())
    )
    assert_allclose(got, right)


def test_a_query_reads_its_variables_at_once():
    keep = [1]
    subset = supplied(FRAME).where("k in @keep")
    keep.append(2)
    assert_allclose(subset.sum("y")[0], FRAME.query("k == 1").eval("w * y").sum())

import collections
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import resample_accessor as ra
from tests.reference import quietly

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": rng.normal(size=24),
        "y": rng.normal(size=24),
        "arm": list("ab") * 12,
        "site": np.arange(24) // 4,
    }
)
BOOTSTRAP = FRAME.resample_se.bootstrap(10, rng=1)
MEANS = BOOTSTRAP.mean(["x", "y"]).to_numpy()
Pair = collections.namedtuple("Pair", "x y")


@pytest.mark.parametrize(
    ("wrap", "dim", "labels"),
    [
        (lambda m: m, "statistic", ["x", "y"]),
        (lambda m: m.to_dict(), "statistic", ["x", "y"]),
        (lambda m: Pair(*m), "statistic", ["x", "y"]),
        (tuple, "statistic", [0, 1]),
        (list, "statistic", [0, 1]),
        (np.asarray, "statistic", [0, 1]),
        (lambda m: m.astype("Float64"), "statistic", ["x", "y"]),
        (lambda m: m.rename_axis("column").to_xarray(), "column", ["x", "y"]),
    ],
)
def test_a_results_labels_become_a_dimension(wrap, dim, labels):
    cube = BOOTSTRAP[["x", "y"]].apply(lambda sample: wrap(sample.mean()))
    assert cube[dim].values.tolist() == labels
    assert_allclose(cube, MEANS)


def test_frames_matrices_and_datasets():
    chosen = BOOTSTRAP[["x", "y"]]
    assert_allclose(chosen.apply(lambda s: s.cov()).sel(statistic="x", variable="y"), chosen.cov())
    assert_allclose(
        chosen.apply(lambda a: np.cov(a.T), raw=True).isel(dim_0=0, dim_1=1), chosen.cov()
    )
    assert_allclose(
        FRAME[["x", "y"]]
        .to_xarray()
        .resample_se.bootstrap(10, rng=1)
        .apply(lambda d: d.mean())["y"],
        MEANS[:, 1],
    )


def test_labels_align_across_replicates():
    with quietly():
        cube = pd.Series(list("aabbbc")).resample_se.jackknife().apply(lambda s: s.value_counts())
    assert_array_equal(
        cube.sel(statistic=list("abc")),
        [[2, 3, 1], [1, 3, 1], [1, 3, 1], *[[2, 2, 1]] * 3, [2, 3, np.nan]],
    )


def test_a_bare_nan_stands_for_a_whole_result():
    cube = (
        FRAME["x"]
        .resample_se.jackknife()
        .apply(lambda s: {"low": s.min(), "high": s.max()} if 3 in s.index else np.nan)
    )
    assert cube.isnull().sum("statistic").values.nonzero()[0].tolist() == [4]


@pytest.mark.parametrize("container", [lambda f: f, lambda f: f.to_xarray()])
@pytest.mark.parametrize("vectorized", [False, True])
def test_two_samples_in_groups(container, vectorized):
    resampler = (
        container(FRAME.assign(late=FRAME["site"] > 2)).resample_se.jackknife().groupby("late")
    )
    expected = resampler.groupby("arm").mean("x").diff("arm").squeeze()
    chosen, options = resampler["x"], {"split": "arm", "vectorized": vectorized}
    assert_allclose(
        chosen.apply(lambda a, b: np.mean(b, -1) - np.mean(a, -1), raw=True, **options), expected
    )

    def weighted(a, b, wa, wb):
        a, b, wa, wb = map(np.asarray, (a, b, wa, wb))
        return wb @ b / wb.sum(-1) - wa @ a / wa.sum(-1)

    assert_allclose(chosen.apply(weighted, weighted=True, **options), expected)


def test_xarray_batches_and_weights_are_labelled():
    resampler = (
        FRAME[["x", "y"]].to_xarray().to_dataarray().resample_se("index").bootstrap(10, rng=1)
    )
    assert_allclose(resampler.apply(lambda a: a.mean("index"), vectorized=True), MEANS)
    for vectorized in False, True:
        assert_allclose(
            resampler.apply(
                lambda a, w: a.weighted(w).mean("index"), weighted=True, vectorized=vectorized
            ),
            MEANS,
        )


@pytest.mark.parametrize(
    "label",
    [
        lambda s: s,
        lambda s: s.astype("int8") * 25,
        lambda s: "site " + s.astype(str),
        lambda s: s.astype("category"),
    ],
)
@pytest.mark.parametrize(
    "place", [lambda f: f, lambda f: f.set_index("site"), lambda f: f.set_index(["site", "arm"])]
)
def test_a_cluster_drawn_twice_has_two_labels(label, place):
    with pytest.warns(ra.ResampleWarning, match="too low"):
        resampler = (
            place(FRAME.assign(site=label(FRAME["site"])))
            .resample_se(cluster="site")
            .bootstrap(10, rng=1, rescale=False)
        )
    assert_array_equal(
        resampler.apply(lambda s: s.groupby("site", observed=True).size().to_numpy()),
        np.full((11, 6), 4),
    )


def test_rows_come_in_the_order_drawn():
    first = (
        pd.Series(np.arange(50)).resample_se.bootstrap(400, rng=1).apply(lambda x: x[0], raw=True)
    )
    assert 22 < first[1:].mean() < 27


@pytest.mark.parametrize(
    "options", [{}, {"raw": True}, {"weighted": True}, {"weighted": True, "raw": True}]
)
def test_a_function_that_changes_its_arguments_harms_nothing(options):
    def vandal(x, w=None):
        mean = np.average(x, weights=w)
        for each in x, x if w is None else w:
            each[:] = -1
        return mean

    for data in FRAME["x"].copy(), FRAME["x"].to_xarray().copy():
        resampler = data.resample_se.bootstrap(10, rng=1)
        assert_allclose(resampler.apply(vandal, **options), MEANS[:, 0])
        assert_allclose(resampler.mean(), MEANS[:, 0])
        assert_array_equal(data, FRAME["x"])


@pytest.mark.parametrize("n_rows", [10, 20_000])
def test_each_sample_is_a_frame_of_its_own(n_rows):
    frame = pd.DataFrame({"x": np.arange(n_rows) / 2, "k": np.arange(n_rows), "s": "a"})
    frame["c"], frame.attrs["unit"], before = frame["s"].astype("category"), "m", []

    def vandal(sample):
        assert sample.attrs == {"unit": "m"}
        before.append(sample.copy())
        sample.columns.name = sample.index.name = sample.attrs["unit"] = "changed"
        sample.iloc[:, 0] = -1.0
        sample["new"] = 1
        del sample["s"]
        return before[-1]["x"].mean()

    resampler = frame.resample_se.bootstrap(20, rng=1)
    assert_allclose(resampler.apply(vandal), resampler.mean("x"))
    for sample in before[: 1 + 20]:  # The rest are trial calls.
        pd.testing.assert_frame_equal(sample, frame.take(sample["k"]))
        assert (sample.columns.name, sample.attrs) == (None, {"unit": "m"})


def test_an_error_names_its_replicate_and_group():
    with pytest.raises(KeyError) as caught:
        FRAME.resample_se.jackknife().groupby("arm")["x"].apply(
            lambda s: s[5] if 1 in s.index or 3 in s.index else 0
        )
    assert "replicate 6 (omitting 5), group arm='b'" in caught.value.__notes__[0]


def test_an_empty_group_is_zero_or_nan_as_the_function_has_it():
    resampler = (
        pd.DataFrame({"g": list("aab"), "x": [1, 2, 3]}).resample_se.jackknife().groupby("g")["x"]
    )
    with quietly():
        assert_array_equal(resampler.apply(len).sel(g="b"), [1, 1, 1, 0])
    assert_array_equal(resampler.apply(lambda s: s.iloc[0]).sel(g="b"), [3, 3, 3, np.nan])


def test_a_function_may_use_the_cluster_as_data():
    years = np.repeat(np.arange(2000, 2020), 3)
    frame = pd.DataFrame(
        {"year": years, "day": pd.to_datetime(years.astype(str)), "y": years + rng.normal(size=60)}
    )
    by_year, by_day = (
        frame.resample_se(cluster=key).bootstrap(10, rng=1, rescale=False)
        for key in ("year", "day")
    )
    slopes = by_year.ols("y ~ year").sel(term="year")
    assert_allclose(by_year.apply(lambda s: np.polyfit(s["year"], s["y"], 1)[0]), slopes)
    assert_allclose(by_day.apply(lambda s: np.polyfit(s["day"].dt.year, s["y"], 1)[0]), slopes)
    assert_array_equal(by_day.apply(lambda s: s["day"].nunique()), 20)
    assert_array_equal(by_year[["y", "year"]].apply(lambda a: len(set(a[:, 1])), raw=True), 20)


def test_xarray_clusters_of_any_kind_are_relabelled():
    months = xr.DataArray(
        np.ones((144, 2)), {"time": pd.date_range("2000", periods=144, freq="MS"), "x": [0, 1]}
    )
    for data, key, count in (
        (months[:, 0], "time.year", 12),
        (months.stack(z=["time", "x"]), "time", 144),
    ):
        resampler = data.resample_se(cluster=key).bootstrap(5, rng=1, rescale=False)
        assert_array_equal(resampler.apply(lambda d, key=key: len(set(d[key].values))), count)


def test_short_floats_are_widened():
    x = pd.Series(rng.normal(288, 0.5, 300).astype("float32"))
    for data in x, x.to_frame("x"), x.to_xarray():
        assert_allclose(
            data.resample_se.jackknife().apply(lambda s: s.mean()).resample_se.se(),
            x.astype(float).sem(),
        )


@pytest.mark.parametrize("vectorized", [False, True])
def test_variables_without_rows_ride_along_and_times_stay(vectorized):
    data = xr.Dataset(
        {"x": ("time", FRAME["x"]), "depth": ("site", [5, 6])},
        {"time": pd.date_range("2000", periods=24)},
    )
    resampler = data.resample_se("time").bootstrap(10, rng=1)
    cube = resampler.apply(
        lambda d: d.assign(day=d["time"].dt.day).mean("time"), vectorized=vectorized
    )
    assert list(cube) == ["x", "day"]
    assert_allclose(cube["x"], MEANS[:, 0])
    assert cube["depth"].values.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("func", "options", "message"),
    [
        ("mean", {}, "agg"),
        (lambda s: None, {}, "not real numbers"),
        (lambda s: "1.5", {}, "not real numbers"),
        (lambda s: s, {}, "repeats labels"),
        (lambda s: s.unique(), {}, "dict or Series"),
        (np.mean, {"vectorized": True}, "first axis"),
        (np.mean, {"split": np.zeros(24)}, "two levels"),
        (np.mean, {"executor": 4}, "concurrent.futures"),
    ],
)
def test_bad_functions_and_options(func, options, message):
    with pytest.raises(ra.ResampleError, match=message):
        BOOTSTRAP["x"].apply(func, **options)


def test_masked_results_are_missing():
    cube = BOOTSTRAP[["x", "y"]].apply(lambda a: np.ma.array(a.mean(0), mask=[0, 1]), raw=True)
    assert_allclose(cube, MEANS * [1, np.nan])
    with pytest.warns(ra.ResampleWarning, match="NaN"):
        assert BOOTSTRAP.apply(lambda s: np.ma.masked).isnull().all()


def test_a_missing_label_aligns():
    labels = pd.Index(["x", None], dtype="string")
    assert_allclose(BOOTSTRAP[["x", "y"]].apply(lambda s: s.mean().set_axis(labels)), MEANS)


def test_scipys_results_keep_their_names():
    cube = BOOTSTRAP.apply(lambda s: stats.pearsonr(s["x"], s["y"]))
    assert_allclose(cube.sel(statistic="statistic"), BOOTSTRAP.corr("x", "y"))


def test_more_arguments_follow_the_samples():
    resampler = FRAME.resample_se.bootstrap(9, rng=1)
    cube = resampler.apply(
        lambda s, column, *, ddof: s[column].var(ddof=ddof), args=("x",), kwargs={"ddof": 0}
    )
    assert_allclose(cube, resampler.var("x", ddof=0))


def test_exceptions_become_nan_and_are_counted():
    def mean(x):
        if 0 not in x.index or 1 not in x.index:
            raise (KeyError if 0 in x.index else ZeroDivisionError)
        return x.mean()

    resampler = FRAME["x"].resample_se.jackknife()
    with pytest.warns(ra.FunctionWarning, match="1 KeyError, 1 ZeroDivisionError"):
        cube = resampler.apply(mean, errors="nan")
    assert cube[1:3].isnull().all()
    assert_allclose(cube[3:], resampler.mean()[3:])
    with pytest.raises(ZeroDivisionError):
        resampler.apply(lambda x: 1 // 0, errors="nan")


def test_a_series_keeps_its_index_name_as_a_coordinate():
    resampler = FRAME.resample_se.jackknife()
    cube = resampler.apply(lambda s: s.groupby("arm", sort=False)["x"].mean())
    assert_allclose(
        cube.swap_dims(statistic="arm").sortby("arm"), resampler.groupby("arm").mean("x")
    )


def test_labels_that_grow_are_refused():
    resampler = pd.Series(np.arange(2000.0)).resample_se.bootstrap(300, rng=1)
    with ra.set_options(max_memory="2MB"), pytest.raises(ra.ResampleError, match="same few labels"):
        resampler.apply(lambda x: {x.sum() + k: 1.0 for k in range(10)})


def test_an_empty_group_is_silent_in_its_own_thread_alone():
    seen = []

    def mean(x):
        if not len(x):
            with ThreadPoolExecutor(1) as pool:
                seen.append(pool.submit(warnings.warn, "elsewhere").exception())
        return np.mean(x)

    frame = pd.DataFrame({"x": np.arange(5.0), "g": list("abbbb")})
    assert frame.resample_se.jackknife().groupby("g")["x"].apply(mean, raw=True).isnull().sum() == 1
    assert str(seen[0]) == "elsewhere"

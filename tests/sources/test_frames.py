import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import resample_accessor as ra


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {"x": rng.normal(size=12), "g": list("ab") * 6, "w": rng.uniform(1, 2, 12), "n": range(12)}
    )


def test_the_default_columns_are_those_that_nothing_else_uses(frame):
    def names(resampler):
        return resampler.mean()["variable"].values.tolist()

    assert names(frame.resample_se.jackknife()) == ["x", "w", "n"]
    assert names(frame.resample_se(weights=frame["w"]).jackknife().groupby(frame["n"] > 5)) == [
        "x",
        "n",
    ]
    assert frame["x"].resample_se.jackknife().mean().dims == ("replicate",)
    with pytest.raises(ra.ResampleError, match="not among the chosen"):
        frame.resample_se.jackknife()["x"].mean("w")


def test_column_names_of_any_kind(frame):
    for columns in [3, 1, 0, 2], pd.MultiIndex.from_product([["a", "b"], [1, 2]]):
        renamed = frame.set_axis(columns, axis=1)
        x, g, w, _ = columns
        cube = renamed.resample_se(weights=w).jackknife().groupby(g).mean([x])
        assert_allclose(cube[0, 0], np.average(frame["x"][::2], weights=frame["w"][::2]))


@pytest.mark.filterwarnings("ignore:These replicate weights do not look like")
def test_changing_the_data_afterwards_changes_nothing(frame):
    frame[["r1", "r2"]] = frame[["w"]].to_numpy() * np.tile([[0.9, 1.1], [1.1, 0.9]], (6, 1))
    original, weights, separate = (
        frame.copy(),
        frame["w"].to_numpy(copy=True),
        frame[["r1", "r2"]].copy(),
    )
    dataset = xr.Dataset({name: ("i", np.array(frame[name])) for name in "xw"})
    resamplers = [
        frame.resample_se(weights=weights).jackknife().groupby("g"),
        frame.resample_se(weights="w").replicate_weights(["r1", "r2"], method="sdr"),
        frame.resample_se(weights="w").replicate_weights(separate, method="sdr"),
        dataset.resample_se(weights="w").bootstrap(9),
    ]
    before = [resampler.mean("x") for resampler in resamplers]
    pd.testing.assert_frame_equal(frame, original)
    frame.loc[0, ["x", "w", "r1"]], frame.loc[1, "g"], weights[0], separate.iloc[0, 0] = (
        99,
        "a",
        99,
        99,
    )
    dataset["x"][0] = 99
    for resampler, cube in zip(resamplers, before, strict=True):
        xr.testing.assert_identical(resampler.mean("x"), cube)
    assert frame.resample_se.jackknife().mean("x")[0] == pytest.approx(frame["x"].mean())


def test_a_resampler_survives_pickling_and_copying(frame):
    resampler = (
        frame.resample_se(strata="g", weights="w")
        .bootstrap(9, bca=True)
        .where("n > 0")
        .groupby("g")
    )
    for twin in pickle.loads(pickle.dumps(resampler)), copy.deepcopy(resampler):
        xr.testing.assert_identical(twin.mean("x"), resampler.mean("x"))


def test_empty_rows_are_left_out_with_a_warning(frame):
    gappy = frame.reindex([0, 1, 2, -1, *range(3, 12), -2])
    with pytest.warns(ra.ResampleWarning, match="2 rows with no values"):
        resampler = gappy.resample_se(strata="g", weights="w").jackknife()
    expected = frame.resample_se(strata="g", weights="w").jackknife().where("n > 2").sum("x")
    for mask in gappy["n"] > 2, (gappy["n"] > 2).to_numpy():
        assert_allclose(resampler.where(mask).sum("x"), expected)


def test_empty_rows_stay_as_gaps_under_block_plans(frame):
    gappy = frame.reindex([0, 1, 2, -1, *range(3, 12), -2])
    assert gappy.resample_se(weights="w").moving_block_jackknife(3).weights().shape == (13, 14)
    assert len(gappy["x"].resample_se.jackknife().mean()) == 15


def test_conditions(frame):
    cut, resampler = 5, frame.resample_se.jackknife()  # noqa: F841
    expected = frame["x"][6:].mean()
    unknown = (frame["n"] > 5).astype("boolean").mask(frame["n"] == 0)
    for condition in (
        "n > @cut",
        lambda f: f["n"] > 5,
        (frame["n"] > 5)[::-1],
        list(frame["n"] > 5),
        unknown,
    ):
        assert_allclose(resampler.where(condition).mean("x")[0], expected)
    assert_allclose(
        resampler.where("n > 3").where("n < 6").weights()[0], [0] * 4 + [1, 1] + [0] * 6
    )


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("nn > 1", "Did you mean 'n'"),
        ("n + 1", "true or false"),
        ("n >", "failed"),
        ("n > 99", "No row"),
    ],
)
def test_bad_conditions(frame, condition, message):
    with pytest.raises(ra.ResampleError, match=message):
        frame.resample_se.jackknife().where(condition).mean("x")


@pytest.mark.parametrize("rows", [0, 1])
def test_too_few_rows(frame, rows):
    for design in {}, {"strata": "g"}, {"cluster": "g", "weights": "w"}:
        with pytest.raises(ra.ResampleError, match="at least 2"):
            frame[:rows].resample_se(**design).bootstrap()


@pytest.mark.parametrize(
    ("query", "message"), [("sch.wide > 1", "`sch.wide` with backticks"), ("pay > 1", "na_values")]
)
def test_a_failed_query_names_the_fix(query, message):
    with pytest.raises(ra.ResampleError, match=message):
        pd.DataFrame({"sch.wide": [1, 2, 3], "pay": ["1", "2", "?"]}).resample_se.jackknife().where(
            query
        )

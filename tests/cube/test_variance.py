import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import resample_accessor as ra

LAW = ra.datasets.law_school()


def test_centres():
    cube = LAW.resample_se(strata=np.arange(15) // 5).jackknife().corr("lsat", "gpa")
    values = cube.to_numpy()[1:].reshape(3, 5)
    centres = {
        "stratum": values.mean(axis=1, keepdims=True),
        "mean": values.mean(),
        "estimate": cube[0].item(),
    }
    for center, value in {**centres, None: centres["stratum"]}.items():
        assert_allclose(cube.resample_se.var(center=center), 0.8 * ((values - value) ** 2).sum())


def test_covariance_and_helper_rows():
    cube = LAW.resample_se.bootstrap(50, rng=1, bca=True, better_bias=True).mean()
    assert pd.Series(cube["role"]).value_counts(sort=False).to_dict() == {
        "estimate": 1,
        "replicate": 50,
        "jackknife": 15,
        "mean": 1,
    }
    assert_allclose(cube.resample_se.cov("variable"), np.cov(cube[1:51].T))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_failed_replicates_spoil_their_cell_once_or_are_skipped(bad):
    cube = LAW.resample_se.bootstrap(200, rng=1).mean()
    cube[[3, 7], 0] = bad
    with pytest.warns(ra.ResampleWarning, match="2 replicates are NaN.*1 cell.*skipna") as caught:
        table = cube.resample_se.summary()
    assert len(caught) == 1
    assert table.isna().sum(axis=1).tolist() == [4, 0]
    rest = np.delete(cube.to_numpy()[:, 0], [0, 3, 7])
    expected = [
        rest.std(ddof=1),
        rest.mean() - LAW["lsat"].mean(),
        *np.quantile(rest, [0.025, 0.975]),
    ]
    assert_allclose(cube.resample_se.summary(skipna=True).iloc[0, 1:], expected)


def test_a_dataset_warns_once_and_a_jackknife_scales_up_what_is_left():
    cube = LAW.to_xarray().resample_se.jackknife().mean()
    cube = cube.where(cube["omitted"] != 4)
    with pytest.warns(ra.ResampleWarning, match="2 cells") as caught:
        cube.resample_se.se()
    assert len(caught) == 1
    assert_allclose(cube.resample_se.var(skipna=True)["gpa"], 14 * cube["gpa"][1:].var())


def test_influence_is_n_minus_one_times_the_change():
    influence = LAW.resample_se.jackknife().corr("lsat", "gpa").resample_se.influence()
    r = [LAW.drop(school).corr().iloc[0, 1] for school in LAW.index]
    assert_allclose(influence, 14 * (LAW.corr().iloc[0, 1] - np.array(r)))
    assert influence["omitted"].values.tolist() == list(LAW.index)


def test_rounding_is_not_taken_for_bias_or_for_error():
    x = pd.Series(np.random.default_rng(0).normal(size=100_000))
    assert (x + 1e9).resample_se.jackknife().mean().resample_se.bias() == 0
    for cube in (
        (x + 1e9).resample_se.infinitesimal_jackknife().mean(),
        (x + 288).resample_se.jackknife().mean().astype("float32"),
    ):
        with pytest.warns(ra.ResampleWarning, match="rounding"):
            cube.resample_se.summary()


def test_a_cube_of_truth_values_is_one_of_numbers():
    cube = LAW.resample_se.jackknife().mean("gpa")
    assert_allclose(
        (cube > LAW["gpa"].mean()).resample_se.influence(), -14.0 * (cube > LAW["gpa"].mean())[1:]
    )


@pytest.mark.parametrize(
    ("reduce", "message"),
    [
        (lambda c: c.rename(variable="df").resample_se.test(), "Rename"),
        (lambda c: c.to_dataset(name="a").resample_se.test(), "Rename"),
        (lambda c: c.idxmax("variable").resample_se.se(), "not real numbers"),
        (lambda c: c.resample_se.test(np.nan), "null"),
        (lambda c: c.expand_dims(k=10**5).resample_se.cov("k"), "max_memory"),
    ],
)
def test_refusals(reduce, message):
    with pytest.raises(ra.ResampleError, match=message):
        reduce(LAW.resample_se.jackknife().mean())


@pytest.mark.parametrize(
    "plan", [lambda d: d.bootstrap(400, rng=1), lambda d: d.infinitesimal_jackknife()]
)
def test_a_large_cube_gives_what_each_cell_gives_alone(plan):
    field = xr.DataArray(np.random.default_rng(0).normal(size=(200, 180)), dims=("t", "cell"))
    cube = plan(field.resample_se("t")).mean()
    cube[:, 0], cube[5, 1], cube[:, 2] = np.nan, np.nan, 3.0
    cube[1:, 3] += 1e5
    each = [cube[:, [cell]].resample_se.se(skipna=True).item() for cell in range(8)]
    assert_allclose(cube.resample_se.se(skipna=True)[:8], each, rtol=1e-9)

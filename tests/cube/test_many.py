"""Adjusted p values and simultaneous intervals, against closed forms."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import resample_accessor as ra

RNG = np.random.default_rng(0)


def means(values):
    return xr.DataArray(values, dims=("row", "cell")).resample_se("row").jackknife().mean()


def critical(cube, **options):
    upper = cube.resample_se.ci(simultaneous=True, **options).sel(bound="upper")
    return ((upper - cube.resample_se.estimate()) / cube.resample_se.se()).to_numpy()


def test_adjustments_count_each_cell_of_a_dataset_once_and_no_nan():
    cube = means(RNG.normal(0.3, 1, (40, 6)))
    raw = cube.resample_se.test()["pvalue"].to_numpy()[:5]
    dataset = xr.Dataset({"one": cube[:, 0], "rest": cube[:, 1:] * [1, 1, 1, 1, np.nan]}).chunk()

    def adjusted(name):
        p = dataset.resample_se.test(adjust=name)["pvalue"].transpose("variable", ...).to_numpy()
        assert np.isnan(p[1, -1])
        return np.array([p[0, 0], *p[1, :-1]])

    assert_allclose(adjusted("bonferroni"), np.minimum(5 * raw, 1))
    assert_allclose(adjusted("fdr"), stats.false_discovery_control(raw))
    holm = np.minimum(np.maximum.accumulate(np.sort(raw) * [5, 4, 3, 2, 1]), 1)
    assert_allclose(np.sort(adjusted("holm")), holm)
    assert ((raw <= adjusted("max-t")) & (adjusted("max-t") <= adjusted("holm"))).all()


@pytest.mark.parametrize(("rows", "cells"), [(8, 500), (30, 3000), (600, 20)])
def test_independent_cells_get_sidaks_t_however_few_the_units(rows, cells):
    expected = stats.t.ppf((1 + 0.9 ** (1 / cells)) / 2, rows - 1)
    assert_allclose(critical(means(RNG.normal(size=(rows, cells))), level=0.9), expected, rtol=0.02)


@pytest.mark.parametrize(("alternative", "tail"), [("two-sided", 0.025), ("less", 0.05)])
def test_copies_of_a_cell_and_constants_cost_nothing(alternative, tail):
    values = np.column_stack([np.outer(RNG.normal(size=12), np.arange(1, 30)), np.ones(12)])
    found = critical(means(values), alternative=alternative)[:-1]
    assert_allclose(found, stats.t.isf(tail, 11), rtol=0.015)


def test_comparisons_with_one_control_are_dunnetts():
    values = RNG.normal(size=(3000, 5)) + np.array([0, 0.02, 0.04, 0.05, 0.07])
    cube = means(values)
    gaps = cube[:, 1:] - cube[:, 0]
    law = stats.multivariate_normal(cov=0.5 + np.eye(4) / 2, seed=0)
    c = critical(gaps)
    assert law.cdf(c, lower_limit=-c) == pytest.approx(0.95, abs=0.006)
    test = gaps.resample_se.test(adjust="max-t")
    t = np.full(4, abs(test["tvalue"]).max())
    assert test["pvalue"].min() == pytest.approx(1 - law.cdf(t, lower_limit=-t), abs=0.015)


@pytest.mark.parametrize("method", ["t", "small-sample"])
def test_the_first_step_down_agrees_with_the_intervals(method):
    cube = means(RNG.normal(size=(15, 10)) + 2 * RNG.normal(size=(15, 1)))
    ends = cube.chunk(cell=3).resample_se.ci(0.9, method, simultaneous=True)
    null = cube.resample_se.estimate().copy()
    null[0] = ends[0, 0]
    p = cube.resample_se.test(null, method=method, adjust="max-t")["pvalue"]
    assert p[0] == pytest.approx(0.1, abs=0.002)


def test_failed_cells_are_left_out_with_one_warning():
    cube = means(RNG.normal(size=(15, 2)))
    cube[3, 0] = np.nan
    with pytest.warns(ra.ReplicateWarning) as caught:
        ends = cube.resample_se.ci(simultaneous=True)
    assert len(caught) == 1
    assert_allclose(ends, [[np.nan, np.nan], cube[:, 1].resample_se.ci()])


def test_a_large_map_needs_less_memory_than_its_cube():
    cube = means(RNG.normal(size=(20, 50)))
    cube = xr.DataArray(np.tile(cube, 8000), cube["replicate"].coords, cube.dims)
    tracemalloc.start()
    ends = cube.resample_se.ci()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < cube.nbytes
    assert_allclose(ends[-50:], ends[:50])
    with ra.set_options(max_memory=10**7), pytest.raises(ra.ResampleError, match="holm"):
        cube.resample_se.test(adjust="max-t")


def test_a_summary_has_the_same_adjustments():
    reducers = means(RNG.normal(0.3, 1, (40, 6))).resample_se
    table = reducers.summary(null=0, adjust="max-t", simultaneous=True)
    assert_allclose(table["pvalue"], reducers.test(adjust="max-t")["pvalue"])
    assert_allclose(table[["lower", "upper"]], reducers.ci(simultaneous=True))
    with pytest.raises(ra.ResampleError, match="null="):
        reducers.summary(adjust="holm")


def test_a_census_has_points_for_simultaneous_intervals():
    data = xr.DataArray(RNG.normal(size=(9, 2)), dims=("row", "cell"))
    ends = data.resample_se("row", fpc=9).jackknife().mean().resample_se.ci(simultaneous=True)
    assert_allclose(ends.T, [data.mean("row")] * 2)


@pytest.mark.parametrize(("statistic", "offset"), [("corr", 1), ("cov", 0)])
def test_a_matrix_counts_each_pair_once(statistic, offset):
    values = np.random.default_rng(1).normal(size=(40, 4)) @ np.triu(np.full((4, 4), 0.3))
    plan = xr.DataArray(values).to_pandas().add_prefix("x").resample_se.jackknife()
    cube, pairs = getattr(plan, statistic)().resample_se, np.triu_indices(4, offset)
    right = stats.false_discovery_control(cube.test()["pvalue"].to_numpy()[pairs])
    table = cube.summary(null=0, adjust="fdr")["pvalue"].to_numpy().reshape(4, 4)
    for got in cube.test(adjust="fdr")["pvalue"].to_numpy(), table, table.T:
        assert_allclose(got[pairs], right)

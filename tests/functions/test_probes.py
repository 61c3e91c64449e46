import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import resample_accessor as ra

rng = np.random.default_rng(0)
PANEL = pd.DataFrame({"year": np.repeat(np.arange(2000, 2020), 3), "y": rng.normal(size=60)})


def by(cluster, frame=PANEL):
    return frame.resample_se(cluster=cluster).bootstrap(10, rng=1, rescale=False)


@pytest.mark.parametrize(
    "func",
    [
        lambda s: s["y"][s["year"] <= 2010].mean(),
        lambda s: s["year"].isin(range(2005)).mean(),
        lambda s: s["year"].map(dict.fromkeys(range(2000, 2020), 1)).sum(),
    ],
)
def test_a_function_of_exact_cluster_labels_warns_and_works_on_a_copy(func):
    with pytest.warns(ra.ResampleWarning, match="exact values of 'year'"):
        by("year").apply(func)
    by("copy", PANEL.assign(copy=PANEL["year"])).apply(func)


def test_a_random_function_is_not_blamed_on_the_labels():
    assert by("year").apply(lambda s: rng.normal()).notnull().all()


def test_a_cluster_key_that_is_no_column_warns():
    resampler = by(PANEL["year"].to_numpy())
    with pytest.warns(ra.ResampleWarning, match="not a column"):
        resampler.apply(lambda s: s.groupby("year")["y"].mean().std())
    resampler["y"].apply(np.mean)


@pytest.mark.parametrize("keys", [["year", "late"], ["late", "year"]])
@pytest.mark.filterwarnings("ignore:cluster=.* is one key")
def test_the_finest_of_several_keys_is_relabelled(keys):
    resampler = by(keys, PANEL.assign(late=PANEL["year"] > 2010))
    assert_array_equal(resampler.apply(lambda s: s["year"].nunique()), 20)


@pytest.mark.parametrize("plan", ["half_samples", "subsamples"])
def test_a_total_near_zero_warns(plan):
    resampler = getattr((PANEL["y"] - PANEL["y"].mean() + 0.001).resample_se, plan)(200, rng=1)
    with pytest.warns(ra.ResampleWarning, match="total"):
        resampler.apply(np.sum)
    resampler.apply(lambda y: (y.mean(), (y - y.mean()).sum()))
    resampler.apply(lambda y: y.reindex(range(60)).mean())  # It cannot take repeated rows.


def test_a_mean_of_cluster_totals_is_no_total():
    orders = pd.DataFrame({"user": np.arange(120) // 3, "spent": np.arange(120) % 7})
    resampler = orders.resample_se(cluster="user").bootstrap(200, rng=1)
    cube = resampler.apply(lambda s: s.groupby("user")["spent"].sum().mean())
    np.testing.assert_allclose(cube, 3 * resampler.mean("spent"))


def test_a_grouper_gives_its_clusters_no_labels():
    days = pd.DataFrame({"t": pd.date_range("2001", periods=730), "y": np.arange(730.0) % 11})
    month = pd.Grouper(key="t", freq="MS")
    with pytest.warns(ra.FunctionWarning, match="not a column"):
        days.resample_se(cluster=month).bootstrap(20, rng=1).apply(lambda s: s["y"].mean())


def test_alignment_on_repeated_labels_warns_and_ignore_index_mends_it():
    frame = PANEL[["y"]].assign(z=PANEL["y"].shift().mask(PANEL.index % 9 == 0))
    resampler, gap = (
        frame.resample_se.bootstrap(20, rng=1),
        lambda s: (s["y"] - s["z"].dropna()).mean(),
    )
    with pytest.warns(ra.FunctionWarning, match="ignore_index=True"):
        resampler.apply(gap)
    right = frame.eval("y - z").resample_se.bootstrap(20, rng=1).mean()
    assert_allclose(resampler.apply(gap, ignore_index=True), right)
    looked_up = resampler.apply(lambda s: frame["y"].loc[s.index].mean())
    assert_allclose(looked_up, resampler.mean("y"))


def test_attrs_reach_only_a_function_that_needs_them():
    copies = []

    class Codebook:
        def __deepcopy__(self, memo):
            copies.append(self)
            return self

    frame = PANEL.copy()
    frame.attrs = {"codebook": Codebook(), "scale": 3}
    resampler = frame.resample_se.bootstrap(200, rng=1)
    plain = resampler.apply(lambda s: s["y"].mean())
    assert len(copies) < 30
    assert_allclose(resampler["y"].apply(lambda y: y.mean() * y.attrs["scale"]), 3 * plain)

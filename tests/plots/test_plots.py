import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra

LAW = ra.datasets.law_school()
BOOTSTRAP = LAW.resample_se.bootstrap(1000, rng=1)
CORRELATION = BOOTSTRAP.corr("lsat", "gpa")


def test_hist_shows_every_replicate_the_estimate_and_the_interval():
    _, given = plt.subplots()
    assert CORRELATION.resample_se.plot.hist(0.9, bins=10, ax=given) is given
    *bars, band = given.patches
    assert sum(bar.get_height() for bar in bars) == 1000
    assert_allclose(given.lines[0].get_xdata(), LAW.corr().iloc[0, 1])
    x = band.get_patch_transform().transform(band.get_path().vertices)[:, 0]
    assert_allclose([x.min(), x.max()], np.quantile(CORRELATION[1:], [0.05, 0.95]))


def test_intervals_have_a_row_for_each_group_and_a_panel_for_each_label():
    halves = np.arange(15) >= 7
    axes = (
        LAW.resample_se(strata=halves)
        .jackknife()
        .groupby(halves)
        .mean()
        .resample_se.plot.intervals(col="variable")
    )
    assert [ax.get_title() for ax in axes] == ["variable = lsat", "variable = gpa"]
    assert [label.get_text() for label in axes[1].get_yticklabels()] == ["False", "True"]
    assert_allclose(axes[1].lines[0].get_xdata(), LAW["gpa"].groupby(halves).mean())


def test_both_influence_plots_name_the_first_school():
    jackknife = LAW.resample_se.jackknife().corr("lsat", "gpa").resample_se.plot.influence()
    after_bootstrap = CORRELATION.resample_se.plot.influence(BOOTSTRAP)
    assert jackknife.texts[0].get_text() == after_bootstrap.texts[0].get_text() == "1"
    without_first = CORRELATION[1:][BOOTSTRAP.weights().to_numpy()[1:, 0] == 0]
    assert_allclose(after_bootstrap.lines[0].get_ydata()[0], without_first.std(ddof=1))


def test_convergence_follows_the_first_so_many_resamples():
    values = CORRELATION.to_series().reset_index(drop=True)[1:]
    for quantity, expected in {
        "se": values.expanding().std(),
        "bias": values.expanding().mean() - CORRELATION[0].item(),
    }.items():
        counts, shown = CORRELATION.resample_se.plot.convergence(quantity).lines[0].get_data()
        assert_allclose(shown, expected[counts])


def test_labels_are_never_markup():
    odd = ["$x^$", "<b>"]
    frame = pd.DataFrame({odd[0]: LAW["gpa"].to_numpy()[:14], "$g^$": odd * 7}, odd * 7)
    plot = frame.resample_se.jackknife().groupby("$g^$").mean(odd[0]).resample_se.plot
    for draw in plot.hist, plot.intervals, plot.influence:
        ax = np.ravel(draw())[0]
        ax.figure.canvas.draw()  # Read as mathematics, these labels would raise.
        assert odd[0] in ax.get_xlabel() + ax.get_ylabel()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: BOOTSTRAP.mean().resample_se.plot.hist(ax=plt.gca()), "2 panels"),
        (lambda: BOOTSTRAP.quantile(np.linspace(0, 1, 30)).resample_se.plot.hist(), "60 panels"),
        (lambda: CORRELATION.resample_se.plot.influence(), "jackknife"),
        (
            lambda: LAW.resample_se.jackknife().mean().resample_se.plot.convergence(),
            "not drawn at random",
        ),
    ],
)
def test_refusals(draw, message):
    with pytest.raises(ra.ResampleError, match=message):
        draw()


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        CORRELATION.resample_se.plot.hist()


def test_intervals_take_degrees_of_freedom():
    panel = LAW["gpa"].resample_se.jackknife().mean().resample_se.plot.intervals(0.5, df=1)
    ends = panel.collections[0].get_segments()[0][:, 0]
    assert_allclose(ends, LAW["gpa"].mean() + LAW["gpa"].sem() * np.array([-1, 1]))


def test_cubes_with_no_cells_or_unlike_variables_are_refused():
    means = BOOTSTRAP.mean(["lsat", "gpa"])
    with pytest.raises(ra.ResampleError, match="no cells"):
        means[:, :0].resample_se.plot.hist()
    with pytest.raises(ra.ResampleError, match="one at a time"):
        means.to_dataset(name="mean").assign(r=CORRELATION).resample_se.plot.hist()

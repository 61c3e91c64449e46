"""Bands, maps and the choice between plots: what is drawn is what the reducers give."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import resample_accessor as ra
from resample_accessor.plots.labels import short_labels

rng = np.random.default_rng(0)
LAT, LON = np.linspace(80, -80, 18), np.arange(5) * 10.0
FIELD = xr.DataArray(
    rng.normal(size=(20, 2, 18, 5)) + LAT[:, None] / 80,
    {"run": ["a", "_b"], "lat": ("lat", LAT, {"units": "degrees_north"}), "lon": LON},
    ("time", "run", "lat", "lon"),
    "t",
)
CUBE = FIELD.resample_se(dim="time").jackknife().mean()
MAP, CURVES = CUBE.isel(run=0), CUBE.isel(lon=0)
FRAME = pd.DataFrame(
    {
        "y": rng.normal(size=360),
        "z": rng.normal(size=360),
        "arm": np.tile(["a", "b"], 180),
        "site": np.repeat([1, 2, 3], 120),
        "week": np.arange(360) // 2 % 12,
    }
)
PLAN = FRAME.resample_se.bootstrap(200, rng=1, bca=True)


def texts(labels):
    return [label.get_text() for label in labels]


def dotted(ax):
    return set(map(tuple, ax.collections[1].get_offsets().tolist()))


def cells_where(mask):
    return {(LON[j], LAT[i]) for i, j in zip(*np.nonzero(np.asarray(mask)), strict=True)}


def test_a_band_is_each_points_t_interval_in_sorted_order():
    ax = CURVES.resample_se.plot.band(0.9, x="lat", hue="run")
    for run, (line, band) in enumerate(zip(ax.lines, ax.collections, strict=True)):
        data = FIELD[:, run, ::-1, 0].to_numpy()
        assert_allclose(line.get_data(), [LAT[::-1], data.mean(axis=0)])
        corners = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1]
        expected = stats.t.interval(0.9, 19, data.mean(axis=0), stats.sem(data))
        assert_allclose([corners.min(), corners.max()], expected)
        assert to_hex(band.get_facecolor()[0]) == to_hex(line.get_color())
    assert texts(ax.get_legend().texts) == ["a", "_b"]
    assert ax.get_xlabel() == "lat [degrees_north]"


def test_a_band_finds_places_for_the_dimensions_not_named():
    axes = CUBE.resample_se.plot.band()
    assert [ax.get_title() for ax in axes] == [f"lon = {lon:g}" for lon in LON]
    assert_allclose(axes[3].lines[1].get_ydata(), FIELD[:, 1, ::-1, 3].mean("time"))
    assert axes[0].get_ylim() == axes[4].get_ylim()


def test_a_band_takes_steps_and_shows_a_point_between_gaps():
    ax = CURVES.isel(run=0).resample_se.plot.band(ds="steps-post")
    assert len(ax.collections[0].get_paths()[0].vertices) > 3 * len(LAT)
    gappy = CURVES.isel(run=0).where(~CURVES.lat.isin(LAT[[4, 6]]))
    assert gappy.resample_se.plot.band().lines[1].get_xdata().tolist() == [LAT[5]]


@pytest.mark.parametrize(
    ("labels", "name"),
    [
        (pd.date_range("2024-01-01", periods=18), "lat"),
        (pd.to_timedelta(np.arange(18), "h"), "lat [hours]"),
        (xr.date_range("2000", periods=18, calendar="noleap", use_cftime=True), "lat"),
        ([f"${i}^$" for i in range(18)], "lat"),
    ],
)
def test_dates_durations_and_text_lie_along_an_axis(labels, name):
    cube = MAP.assign_coords(lat=labels)
    for ax in cube[..., 0].resample_se.plot.band(), cube.resample_se.plot.map(x="lat"):
        ax.figure.canvas.draw()
        assert ax.get_xlabel() == name


def test_a_map_dots_the_cells_that_a_t_test_rejects():
    ax = MAP.resample_se.plot.map(0.9, null=0.2)
    assert_allclose(ax.collections[0].get_array(), FIELD[:, 0, ::-1].mean("time"))
    assert dotted(ax) == cells_where(stats.ttest_1samp(FIELD[:, 0], 0.2).pvalue < 0.1)
    assert np.mean(ax.collections[0].get_clim()) == pytest.approx(0.2)
    assert texts(ax.texts) == ["dots: p < 0.1 against 0.2, unadjusted"]


def test_a_map_adjusts_over_all_its_panels():
    raw = stats.ttest_1samp(FIELD, 0).pvalue
    adjusted = stats.false_discovery_control(raw, axis=None).reshape(raw.shape)
    axes = CUBE.resample_se.plot.map(adjust="fdr")
    assert [dotted(ax) for ax in axes] == [cells_where(each < 0.05) for each in adjusted]
    assert axes[0].collections[0].get_clim() == axes[1].collections[0].get_clim()


def test_a_map_of_a_lazy_transposed_field_with_gaps():
    field = FIELD.isel(run=0).where(FIELD.lon > 0).transpose("lon", "time", "lat").chunk(lat=6)
    ax = field.resample_se(dim="time").jackknife().mean().resample_se.plot()
    assert (ax.get_xlabel(), to_hex(ax.get_facecolor())) == ("lon", to_hex("darkgrey"))
    assert dotted(ax) == {cell for cell in dotted(MAP.resample_se.plot()) if cell[0] > 0}


def test_a_fine_map_is_stippled():
    field = xr.DataArray(
        rng.normal(size=(6, 4, 200)) + 9 * (np.arange(200) >= 150), dims=("t", "y", "x")
    )
    ax = field.resample_se(dim="t").jackknife().mean().resample_se.plot(0.9999)
    region = ax.collections[1].get_paths()[0]
    assert region.contains_points([(175, 1.5), (75, 1.5)]).tolist() == [True, False]


def test_hues_share_a_row_of_a_forest():
    ax = PLAN.groupby(["site", "arm"]).mean("y").resample_se.plot.intervals(hue="arm", reference=0)
    first, second, reference = ax.lines
    means = FRAME.groupby(["arm", "site"]).y.mean()
    assert_allclose([first.get_xdata(), second.get_xdata()], means.unstack())
    assert (first.get_ydata() < second.get_ydata()).all()
    assert_array_equal(np.round([first.get_ydata(), second.get_ydata()]), [range(3)] * 2)
    assert texts(ax.get_yticklabels()) == ["1", "2", "3"]
    assert texts(ax.get_legend().texts) == ["a", "b"]
    assert list(reference.get_xdata()) == [0, 0]


def kind_of(axes):
    ax = np.ravel(axes)[0]
    if ax.patches:
        return "hist"
    if isinstance(ax.collections[0], QuadMesh):
        return "map"
    return "band" if "interval" in ax.get_ylabel() else "intervals"


@pytest.mark.parametrize(
    ("cube", "keywords", "kind", "panels"),
    [
        (PLAN.mean("y"), {}, "hist", 1),
        (PLAN.mean("y"), {"kind": "intervals"}, "intervals", 1),
        (MAP[:, 0, 0], {}, "intervals", 1),
        (PLAN.groupby("site").mean("y"), {}, "intervals", 1),
        (PLAN.groupby("site").mean("y"), {"x": "site"}, "band", 1),
        (PLAN.groupby(["site", "arm"]).mean(["y", "z"]), {}, "intervals", 2),
        (PLAN.groupby(["site", "week"]).mean("y"), {}, "band", 1),
        (PLAN.groupby("week").mean(["y", "z"]), {}, "band", 2),
        (CURVES, {}, "band", 1),
        (MAP[..., :1], {}, "band", 1),
        (MAP, {"hue": "lon"}, "band", 1),
        (MAP, {}, "map", 1),
        (CUBE, {}, "map", 2),
    ],
)
def test_plot_picks_by_shape(cube, keywords, kind, panels):
    axes = cube.resample_se.plot(**keywords)
    assert (kind_of(axes), np.size(axes)) == (kind, panels)


@pytest.mark.parametrize("kind", ["hist", "intervals", "band", "convergence"])
def test_keywords_reach_the_artist_the_axes_and_the_figure(kind):
    cube = PLAN.groupby("week").mean("y") if kind == "band" else PLAN.mean("y")
    ax = getattr(cube.resample_se.plot, kind)(color="red", lw=3, title="T", figsize=(4, 2))
    artist = ax.patches[0] if kind == "hist" else ax.lines[0]
    assert to_hex(artist.get_facecolor() if kind == "hist" else artist.get_color()) == "#ff0000"
    assert (artist.get_linewidth(), ax.get_title(), ax.figure.get_figwidth()) == (3, "T", 4)


def test_curves_laid_on_one_axes_take_new_colours():
    _, ax = plt.subplots()
    for run in range(2):
        CURVES.isel(run=run).resample_se.plot.band(ax=ax, label=str(run))
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert ax.get_legend_handles_labels()[1] == ["0", "1"]


def test_each_variable_keeps_its_name_and_units():
    curve = CURVES.isel(run=0)
    both = xr.Dataset(
        {
            "t": curve.assign_attrs(long_name="warming", units="K"),
            "p": (100 * curve).assign_attrs(units="mm"),
        }
    )
    axes = both.resample_se.plot()
    assert [ax.get_ylabel().split(",")[0] for ax in axes] == ["warming [K]", "p [mm]"]
    assert axes[0].get_ylim() != axes[1].get_ylim()
    assert both["t"][:, 0].resample_se.plot.hist().get_xlabel() == "warming [K]"


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([-70.58823529411765, 0.1 + 0.2, 2020.0, 123456.0], ["-70.59", "0.3", "2020", "123456"]),
        ([2020.25, 2020.5, 2020.75], ["2020.2", "2020.5", "2020.8"]),
        (["a" * 50 + "x", "b"], ["a" * 18 + "…" + "a" * 16 + "x", "b"]),
        (["a" * 30 + end + "a" * 30 for end in "xy"], ["a" * 30 + end + "a" * 30 for end in "xy"]),
    ],
)
def test_labels_are_short_but_distinct(labels, expected):
    assert short_labels(np.array(labels)) == expected


def test_plots_take_simultaneous_intervals_and_df_by_label():
    cube = PLAN.groupby("site").mean("y")
    df = xr.DataArray([9, 2, 4], {"site": [3, 1, 2]})
    for options in {"simultaneous": True}, {"method": "t", "df": df}, {"method": "small-sample"}:
        ax = cube.resample_se.plot.intervals(**options)
        drawn = np.array(ax.collections[0].get_segments())[..., 0]
        assert_allclose(drawn, cube.resample_se.ci(**options))
        assert ("simultaneous" in ax.get_xlabel()) == ("simultaneous" in options)


def test_a_permutation_is_drawn_as_its_shuffles_without_an_interval():
    gap = FRAME.resample_se.permutation("arm", 99, rng=1).groupby("arm").mean("y").diff("arm")
    ax = gap.resample_se.plot()
    assert (sum(bar.get_height() for bar in ax.patches), ax.get_ylabel()) == (99, "shuffles")
    with pytest.raises(ra.ResampleError, match="permutation"):
        gap.resample_se.plot(method="percentile")


def test_convergence_warns_once_of_failed_replicates():
    cube = PLAN.mean("y")
    cube = cube.where(cube.replicate != cube.replicate.values[5])
    with pytest.warns(ra.ReplicateWarning) as caught:
        cube.resample_se.plot.convergence()
    assert len(caught) == 1
    final = cube.resample_se.plot.convergence(skipna=True).lines[0].get_ydata()[-1]
    assert_allclose(final, cube[1:201].std(ddof=1))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: CURVES.resample_se.plot.band(x="latt"), "Did you mean 'lat'"),
        (lambda: CURVES.resample_se.plot.band(x="lat", hue="lat"), "different dimensions"),
        (lambda: CURVES.resample_se.plot.band(color="red"), "list of 2 colours"),
        (lambda: CURVES.resample_se.plot.band(colour="red"), "'colour' is not an option"),
        (lambda: CURVES.resample_se.plot.band(reference="zero"), "must be a number"),
        (lambda: CURVES.assign_coords(z=-CURVES.lat).resample_se.plot(x="z"), "swap_dims"),
        (lambda: CURVES.resample_se.plot(kind="line"), "'band'"),
        (lambda: CURVES[:, 0].resample_se.plot.map(), "plot.intervals"),
        (lambda: PLAN.mean("y").resample_se.plot.band(), "plot.intervals"),
        (lambda: MAP.resample_se.plot(95), "write 0.95"),
    ],
)
def test_refusals_leave_no_figure(draw, message):
    with pytest.raises(ra.ResampleError, match=message):
        draw()
    assert not plt.get_fignums()

"""Every warning's advice, and most errors', followed to the letter.

A row holds a fragment of the message, the faulty call, and each advised call. An advised call must
draw no warning and give finite numbers with some error. Where it is `same` as another, it must give
that one's values.
"""

import inspect
import re
from importlib import import_module
from io import StringIO
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal, stats

import resample_accessor as ra
import resample_accessor.dask

rng = np.random.default_rng(0)
i = np.arange(60)
D = pd.DataFrame({"x": rng.normal(size=60), "e": rng.lognormal(size=60), "w": 2.0 + i % 3})
D = D.assign(y=D.x + rng.normal(size=60), gap=D.x.where(i % 5 > 0), b=1 * (rng.random(60) < 0.5))
D = D.assign(g=np.where(i % 2, "a", "b"), c=i // 3, s=i // 30, pair=i // 6, N=100, k=i % 3)
D = D.assign(uneven=np.minimum(i // 4, 11), lone=np.minimum(i, 1), rare=np.where(i < 2, "r", D.g))
DAYS = pd.date_range("2001", periods=730)
NOISE = pd.Series(rng.normal(size=730), DAYS, name="x")
MEMORY = pd.Series(signal.lfilter([1], [1, -0.9], NOISE), name="x")
TREND = NOISE + np.arange(730) / 200
PANEL = pd.DataFrame({"x": MEMORY, "s": np.arange(730) < 9})
MONTHS = D.assign(month=[f"{1 + n // 5}/1/2020" for n in i])
TWINS = D.assign(g=np.array(["New York", "new  york ", "Ohio"])[i % 3])
SHIFTED = D.assign(x=D.x + 99 * D.s)
FIELD = xr.DataArray(D[["x", "gap"]].to_numpy(), dims=("t", "cell"))
SURVEY = {"strata": "pair", "cluster": "c", "weights": "w"}
CARRIED = D.resample_se(**SURVEY).brr(fay=0.5).weights()
REPLICATES = pd.DataFrame(CARRIED.to_numpy()[1:].T).rename(columns=lambda r: f"r{r + 1}")
FAY = {"method": "fay", "fay": 0.5}
DELETIONS = pd.DataFrame({f"r{n + 1}": D.w * (D.c != n) * 20 / 19 for n in range(20)})
LAZY = dd.from_pandas(D.drop(columns=["g", "rare"]), npartitions=2)


def jack(data=D, **design):
    return data.resample_se(**design).jackknife()


def boot(data=D, n=40, rescale=None, **design):
    return data.resample_se(**design).bootstrap(n, rng=1, rescale=rescale)


def supplied(replicates=REPLICATES, data=D, columns=r"r\d+", **declared):
    design = data.join(replicates).resample_se(weights="w")
    return design.replicate_weights(columns, **(declared or FAY))


def read(text, **options):
    return jack(pd.read_csv(StringIO(text), sep=";", **options)).mean("x")


def within(memory, call):
    with ra.set_options(max_memory=memory):
        return call()


def mean(data, w=None):
    return np.average(data["x"], weights=w)


def variance(data, w=None):
    return np.cov(data["x"], aweights=w, ddof=0).item()


def median(data, w=None):
    x = np.asarray(data if data.ndim == 1 else data["x"])
    order = np.argsort(x)
    below = np.cumsum(np.ones(len(x)) if w is None else np.asarray(w)[order])
    return x[order][np.searchsorted(below, 0.51 * below[-1])]


def same(call, reference):
    assert_allclose(call, reference, atol=1e-9)
    return call


WARNINGS = {
    "data.empty_rows": (
        ".dropna(how='all')",
        lambda: jack(D.reindex(range(62))).mean("x"),
        lambda: same(jack(D.reindex(range(62)).dropna(how="all")).mean("x"), jack().mean("x")),
    ),
    "data.numbers_held_as_text": (
        "name the columns",
        lambda: jack(D[["x", "e"]].astype({"e": str})).mean(),
        lambda: jack(D[["x", "e"]].astype({"e": str})).mean(["x"]),
    ),
    "data.near_twin_labels": (
        ".str.split().str.join(' ')",
        lambda: jack(TWINS).groupby("g").mean("x"),
        lambda: jack().groupby(TWINS.g.str.strip().str.lower().str.split().str.join(" ")).mean("x"),
    ),
    "data.unsorted_times": (
        "Sort it first",
        lambda: NOISE.sample(frac=1, random_state=0).resample_se.moving_block_jackknife(5).mean(),
        lambda: NOISE.sample(frac=1).sort_index().resample_se.moving_block_jackknife(5).mean(),
    ),
    "data.shuffled_partitions": (
        ".persist()",
        lambda: LAZY.shuffle("k").resample_se.poisson_bootstrap(20, rng=1).mean("x"),
        lambda: LAZY.shuffle("k").persist().resample_se.poisson_bootstrap(20, rng=1).mean("x"),
    ),
    "data.rows_kept_for_a_gap": (
        "write 'gap != 9 and gap.notna()'; to keep them, 'gap != 9 or gap.isna()'",
        lambda: jack().where("gap != 9"),
        lambda: same(jack().where("gap != 9 and gap.notna()").mean("x"), jack().mean("gap")),
        lambda: same(jack().where("gap != 9 or gap.isna()").mean("x"), jack().mean("x")),
    ),
    "data.periods_held_as_text": (
        "pd.to_datetime",
        lambda: MONTHS.resample_se(cluster="month").moving_block_jackknife(2),
        lambda: (
            MONTHS.resample_se(cluster=pd.to_datetime(MONTHS.month))
            .moving_block_jackknife(2)
            .mean("x")
        ),
    ),
    "designs.groups_in_one_unit": (
        "wider groups",
        lambda: D.resample_se(cluster="c").bayesian_bootstrap(20, rng=1).groupby("c").mean("x"),
        lambda: D.resample_se(cluster="c").bayesian_bootstrap(20, rng=1).groupby("s").mean("x"),
    ),
    "designs.keys_that_undo_clusters": (
        "ra.nested('c', 'k')",
        lambda: jack(cluster=["c", "k"]),
        lambda: same(jack(cluster=ra.nested("c", "k")).mean("x"), jack(cluster="c").mean("x")),
        lambda: jack(cluster=ra.crossed("c", "k")).mean("x"),
    ),
    "designs.census_with_weights": (
        "cluster=ra.nested(...) and an fpc for each",
        lambda: jack(
            D.assign(N=np.where(D.s, 10, 30)), strata="s", cluster="c", fpc="N", weights="w"
        ),
        lambda: jack(D.assign(N=20, M=9, i=i), cluster=ra.nested("c", "i"), fpc=["N", "M"]).mean(
            "x"
        ),
        lambda: jack(strata="s", cluster="c", weights="w").mean("x"),
    ),
    "designs.groups_taken_as_independent": (
        "xr.concat",
        lambda: ra.combine({g: jack().groupby("g").mean("x").sel(g=g) for g in "ab"}, "d"),
        lambda: xr.concat(
            [jack().groupby("g").mean("x").sel(g=g) for g in "ab"],
            "g",
            coords="different",
            compat="equals",
        ),
        lambda: ra.combine(
            {g: jack().groupby("g").mean("x").sel(g=g, drop=True) for g in "ab"}, "d"
        ),
    ),
    "functions.no_estimate": (
        "where()",
        lambda: jack()["gap"].apply(np.mean, raw=True),
        lambda: same(
            jack().where("gap.notna()")["gap"].apply(np.mean, raw=True), jack().mean("gap")
        ),
    ),
    "functions.total_of_rows": (
        "weighted=True and write it as func(data, w)",
        lambda: jack()["e"].apply(np.sum),
        lambda: same(jack()["e"].apply(lambda e, w: (e * w).sum(), weighted=True), jack().sum("e")),
    ),
    "functions.lopsided_nudges": (
        "Use bootstrap()",
        lambda: D.resample_se.infinitesimal_jackknife().apply(
            lambda d, w: abs(mean(d, w) - D.x.mean()) + 1, weighted=True
        ),
        lambda: boot().apply(median, weighted=True),
    ),
    "functions.pooled_subsamples": (
        "split= the strata",
        lambda: D.resample_se(strata="s").subsamples(30, rng=1).apply(mean),
        lambda: D.resample_se(strata="s").subsamples(30, rng=1).apply(mean, weighted=True),
        lambda: (
            D.resample_se(strata="s")
            .subsamples(30, rng=1)
            .apply(lambda a, b: mean(a) + mean(b), split="s")
        ),
    ),
    "functions.pooled_small_strata": (
        "weighted=True",
        lambda: jack(strata="uneven").apply(mean),
        lambda: same(
            jack(strata="uneven").apply(mean, weighted=True), jack(strata="uneven").mean("x")
        ),
        lambda: jack(strata="uneven").apply(lambda *parts: sum(map(mean, parts)), split="uneven"),
    ),
    "functions.pooled_unequal_blocks": (
        "unequal blocks",
        lambda: SHIFTED.resample_se(strata="s").jackknife(blocks=20).apply(mean),
        lambda: SHIFTED.resample_se(strata="s").jackknife(blocks=20).apply(mean, weighted=True),
    ),
    "functions.pooled_bias": (
        "the bias and pseudovalues do not",
        lambda: jack(SHIFTED, strata="s").apply(variance),
        lambda: jack(SHIFTED, strata="s").apply(variance, weighted=True),
    ),
    "functions.clusters_without_labels": (
        "Assign the key as a column, or choose",
        lambda: boot(cluster=i // 3).apply(mean),
        lambda: same(boot(cluster=i // 3)[["x"]].apply(mean), boot(cluster="c").apply(mean)),
    ),
    "functions.cluster_labels_as_data": (
        "Copy the column",
        lambda: boot(cluster="c").apply(lambda d: mean(d[d.c.isin(range(12))])),
        lambda: same(
            boot(D.assign(own=D.c), cluster="c").apply(lambda d: mean(d[d.own.isin(range(12))])),
            boot(cluster="c").where("c < 12").mean("x"),
        ),
    ),
    "functions.replicates_never_move": (
        "uses its arguments",
        lambda: boot().apply(lambda d: mean(D)),
        lambda: same(boot().apply(mean), boot().mean("x")),
    ),
    "functions.jackknife_of_steps": (
        "Use bootstrap().",
        lambda: jack().apply(median),
        lambda: boot().apply(median),
    ),
    "functions.jackknife_of_steps in a series": (
        "block_bootstrap() for a series",
        lambda: MEMORY[:99].resample_se.moving_block_jackknife(3).apply(median),
        lambda: MEMORY[:99].resample_se.block_bootstrap(40, rng=1, length=3).apply(median),
    ),
    "functions.jackknife_of_steps in a survey": (
        "woodruff() for a quantile, or bootstrap() with the file's strata= and cluster=",
        lambda: supplied(DELETIONS, method="jk1").apply(median, weighted=True),
        lambda: supplied(DELETIONS, method="jk1").woodruff(0.5, "x"),
        lambda: boot(cluster="c", weights="w").apply(median, weighted=True),
    ),
    "functions.estimate_outside_replicates": (
        "do not report",
        lambda: boot()["x"].apply(pd.Series.nunique),
    ),
    "functions.repeated_row_labels": (
        "ignore_index=True",
        lambda: boot().apply(lambda d: (d.x[d.e > 1] - d.y).mean()),
        lambda: same(
            boot().apply(lambda d: (d.x[d.e > 1] - d.y).mean(), ignore_index=True),
            boot(D.assign(x=D.x - D.y)).where("e > 1").mean("x"),
        ),
    ),
    "functions.failed_calls": (
        "skipna=True",
        lambda: boot().apply(lambda d: d.x[d.rare == "r"].iloc[0], errors="nan"),
    ),
    "models.fits_not_determined": (
        "Merge rare levels",
        lambda: boot().ols("y ~ rare"),
        lambda: boot(D.replace({"rare": {"r": "a"}})).ols("y ~ rare"),
    ),
    "models.levels_in_one_unit": (
        "Merge those levels",
        lambda: D.resample_se(cluster="c").infinitesimal_jackknife().ols("y ~ rare"),
        lambda: D.resample_se(cluster="c").infinitesimal_jackknife().ols("y ~ g"),
    ),
    "models.times_after_follow_up": (
        "earlier times",
        lambda: jack(D.assign(b=D.e < 2)).kaplan_meier("e", "b", at=[99]),
        lambda: jack(D.assign(b=D.e < 2)).kaplan_meier("e", "b", at=[1]),
    ),
    "plans.small_strata": (
        "bootstrap(rescale=True) or jackknife()",
        lambda: boot(strata="uneven", rescale=False),
        lambda: boot(strata="uneven", rescale=True).mean("x"),
        lambda: jack(strata="uneven").mean("x"),
    ),
    "plans.subsamples_of_pairs": (
        "brr()",
        lambda: D.resample_se(**SURVEY).subsamples(20, rng=1),
        lambda: D.resample_se(**SURVEY).brr().mean("x"),
    ),
    "plans.halves_of_few_strata": (
        "half_samples(n_resamples)",
        lambda: D.resample_se(strata="s").brr(),
        lambda: D.resample_se(strata="s").half_samples(50, rng=1).mean("x"),
    ),
    "plans.jackknife_of_a_quantile": (
        "woodruff(), which keeps the design, or bootstrap(). For a series that is "
        "block_bootstrap()",
        lambda: jack().median("x"),
        lambda: jack().woodruff(0.5, "x"),
        lambda: MEMORY.resample_se.moving_block_jackknife().woodruff(0.5),
        lambda: MEMORY.resample_se.block_bootstrap(40, rng=1).median(),
    ),
    "plans.jackknife_of_a_trimmed_mean": (
        "infinitesimal_jackknife()",
        lambda: jack().trimmed_mean(0.1, "x"),
        lambda: D.resample_se.infinitesimal_jackknife().trimmed_mean(0.1, "x"),
    ),
    "plans.jackknife_of_tied_differences": (
        "bootstrap()",
        lambda: jack(D.round(1)).hodges_lehmann("x", between="g"),
        lambda: boot(D.round(1)).hodges_lehmann("x", between="g"),
    ),
    "plans.series_too_short": (
        "Drop short series",
        lambda: PANEL.resample_se(strata="s").moving_block_jackknife(),
        lambda: PANEL[9:].resample_se(strata="s").moving_block_jackknife().mean("x"),
    ),
    "plans.blocks_too_long": (
        "a shorter one",
        lambda: D.resample_se.moving_block_jackknife(25),
        lambda: D.resample_se.moving_block_jackknife(20).mean("x"),
    ),
    "plans.totals_of_calendar_blocks": (
        "make it strata= too",
        lambda: NOISE.resample_se.moving_block_jackknife(5).groupby(DAYS.year).sum(),
        lambda: (
            NOISE.resample_se(strata=DAYS.year).moving_block_jackknife(5).groupby(DAYS.year).sum()
        ),
    ),
    "plans.noise_of_pooled_groups": (
        "strata=",
        lambda: D.resample_se.smoothed_bootstrap(20, rng=1, columns="x").groupby("g").mean("x"),
        lambda: (
            D.resample_se(strata="g")
            .smoothed_bootstrap(20, rng=1, columns="x")
            .groupby("g")
            .mean("x")
        ),
    ),
    "plans.noise_of_ragged_cells": (
        "use bootstrap()",
        lambda: FIELD.resample_se("t").smoothed_bootstrap(20, rng=1).mean(),
        lambda: boot(FIELD, dim="t").mean().diff("cell"),
    ),
    "plans.model_fills_gaps": (
        "Return NaN where they are",
        lambda: D.gap.resample_se.parametric_bootstrap(
            9, rng=1, model=lambda x, rng: x.fillna(0) + rng.normal(size=60)
        ).mean(),
        lambda: D.gap.resample_se.parametric_bootstrap(
            9, rng=1, model=lambda x, rng: x + rng.normal(size=60)
        ).mean(),
    ),
    "plans.residuals_off_center": (
        "wild='rademacher'",
        lambda: D.resample_se.residual_bootstrap(20, rng=1, response="e", fitted="x"),
        lambda: D.resample_se.residual_bootstrap(
            20, rng=1, response="e", fitted="x", wild="rademacher"
        ).mean("e"),
    ),
    "plans.length_set_by_a_trend": (
        "remove the trend",
        lambda: TREND.resample_se.moving_block_jackknife(),
        lambda: pd.Series(signal.detrend(TREND)).resample_se.moving_block_jackknife().mean(),
    ),
    "replicates.report of failures": (
        "skipna=True",
        lambda: boot().groupby("rare").mean("x").resample_se.se(),
        lambda: boot().groupby("rare").mean("x").resample_se.se(skipna=True),
    ),
    "replicates.report of a flat cell": (
        "merge such groups",
        lambda: boot(cluster="c").where("c == 0").mean("x").resample_se.se(skipna=True),
        lambda: boot(cluster="c").where("c < 9").mean("x").resample_se.se(skipna=True),
    ),
    "replicates.report of rounding": (
        "keep the cube in float64",
        lambda: jack(NOISE + 1e5).mean().astype("float32").resample_se.se(),
        lambda: same(jack(NOISE + 1e5).mean().resample_se.se(), NOISE.sem()),
    ),
    "replicates.report of too many restrictions": (
        "Test fewer",
        lambda: jack(cluster="k").mean(["x", "y", "e"]).resample_se.wald("variable", null=0),
        lambda: jack(cluster="k").mean(["x", "y"]).resample_se.wald("variable", null=0),
    ),
    "replicates.report of noise": (
        "resamples or more",
        lambda: boot().mean("e").resample_se.se_of_se(boot()),
        lambda: boot(n=20_000).mean("e").resample_se.se_of_se(boot(n=20_000)),
    ),
    "replicates.report of an extreme end": (
        "more resamples, or method='t'",
        lambda: boot(n=20).mean("x").resample_se.ci(method="percentile"),
        lambda: boot(n=200).mean("x").resample_se.ci(method="percentile"),
        lambda: boot(n=20).mean("x").resample_se.ci(method="t"),
    ),
    "replicates.report of a minimum": (
        "a less extreme quantile",
        lambda: boot(n=999).quantile(0, "x").resample_se.ci(method="percentile"),
        lambda: boot(n=999).quantile(0.1, "x").resample_se.ci(method="percentile"),
    ),
    "replicates.interval_beyond_the_data": (
        "less extreme quantile",
        lambda: jack().woodruff(0.99, "x"),
        lambda: jack().woodruff(0.8, "x"),
    ),
    "replicates.digits_lost": (
        ".compute()",
        lambda: jack(LAZY.assign(x=LAZY.x.where(LAZY.c > 0, 1e9)), cluster="c").var("x"),
        lambda: jack(LAZY.assign(x=LAZY.x.where(LAZY.c > 0, 1e9)).compute(), cluster="c").var("x"),
    ),
    "supplied.other_coefficients": (
        "method='other'",
        lambda: D.resample_se(weights="w").replicate_weights(CARRIED, method="brr"),
        lambda: same(
            D.resample_se(weights="w")
            .replicate_weights(CARRIED, method="other")
            .sum("x")
            .resample_se.se(),
            jack(**SURVEY).sum("x").resample_se.se(),
        ),
    ),
    "supplied.odd_totals": (
        "leave them out",
        lambda: supplied(REPLICATES.assign(r99=D.c)),
        lambda: supplied().sum("x"),
    ),
    "supplied.other_scale of multipliers": (
        "pass multipliers=True",
        lambda: supplied(REPLICATES.div(D.w, axis=0)),
        lambda: same(
            supplied(REPLICATES.div(D.w, axis=0), **FAY, multipliers=True).sum("x"),
            supplied().sum("x"),
        ),
    ),
    "supplied.other_scale of full weights": (
        "leave out multipliers=True",
        lambda: supplied(**FAY, multipliers=True),
        lambda: supplied().sum("x"),
    ),
    "supplied.other_scale of pooled years": (
        "do it to each replicate too",
        lambda: supplied(data=D.assign(w=D.w / 2)),
        lambda: same(
            supplied(REPLICATES / 2, D.assign(w=D.w / 2)).sum("x"), supplied().sum("x") / 2
        ),
    ),
    "supplied.rows_without_replicates": (
        "drop them",
        lambda: supplied(REPLICATES.mul(i > 5, axis=0)),
        lambda: supplied(REPLICATES.mul(i > 5, axis=0), D[6:]).sum("x"),
    ),
    "supplied.factors_against_method": (
        "coefficients=",
        lambda: supplied(method="brr"),
        lambda: supplied(method="brr", coefficients=4 / REPLICATES.shape[1]).sum("x"),
    ),
    "tables.tables_not_tested": (
        "wider groups",
        lambda: jack().groupby("rare").chi2("g", "b"),
        lambda: jack().groupby("s").chi2("g", "b"),
    ),
    "weighting.adjustment_failed": (
        "Merge its small levels",
        lambda: boot().poststratify("rare", {"a": 50, "b": 50, "r": 5}).mean("x"),
        lambda: boot().poststratify("g", {"a": 55, "b": 50}).mean("x"),
    ),
}

ERRORS = [
    # Designs
    (
        "lonely='certainty'",
        lambda: jack(strata="lone"),
        lambda: jack(strata="lone", lonely="certainty").mean("x"),
        lambda: jack(strata="lone", lonely="average").mean("x"),
        lambda: jack(strata="lone", lonely="adjust").mean("x"),
        lambda: jack(strata="lone", lonely="collapse").mean("x"),
    ),
    (
        "lonely='collapse'",
        lambda: jack(strata="c", cluster="s", lonely="average"),
        lambda: jack(strata="c", cluster="s", lonely="collapse").mean("x"),
    ),
    (
        "lonely='collapse'",
        lambda: D.resample_se(strata="lone", lonely="average").bootstrap(bca=True),
        lambda: (
            D.resample_se(strata="lone", lonely="collapse").bootstrap(20, rng=1, bca=True).mean("x")
        ),
    ),
    (
        "jackknife()",
        lambda: boot(strata="lone", lonely="adjust"),
        lambda: jack(strata="lone", lonely="adjust").mean("x"),
    ),
    (
        ".dropna(subset='gap')",
        lambda: jack(cluster="gap"),
        lambda: jack(D.dropna(subset="gap"), cluster="gap").mean("x"),
    ),
    ("give them as weights=", lambda: jack(frequency="e"), lambda: jack(weights="e").mean("x")),
    (
        "cluster=ra.nested(first, second)",
        lambda: jack(cluster="c", fpc=["N", "N"]),
        lambda: jack(cluster=ra.nested("c", "k"), fpc=["N", "N"]).mean("x"),
    ),
    (
        "data[key].map(...)",
        lambda: jack(strata="s", weights={0: 2, 1: 3}),
        lambda: jack(strata="s", weights=D["s"].map({0: 2, 1: 3})).mean("x"),
    ),
    (
        ".to_numpy()",
        lambda: jack(weights=D.w.set_axis(i + 1)),
        lambda: same(
            jack(weights=D.w.set_axis(i + 1).to_numpy()).sum("x"), jack(weights="w").sum("x")
        ),
    ),
    ("dim=", lambda: FIELD.resample_se.jackknife(), lambda: jack(FIELD, dim="t").mean()),
    (
        "give a list of keys",
        lambda: jack(strata=ra.nested("s", "g")),
        lambda: jack(strata=["s", "g"]).mean("x"),
    ),
    # Plans
    ("Leave rescale out", lambda: boot(fpc="N", rescale=False), lambda: boot(fpc="N").mean("x")),
    (
        "bootstrap(), which rescales",
        lambda: D.resample_se(fpc="N").bayesian_bootstrap(),
        lambda: boot(fpc="N").mean("x"),
    ),
    (
        "bootstrap(rescale=True)",
        lambda: D.resample_se(**SURVEY).poisson_bootstrap(),
        lambda: boot(**SURVEY, rescale=True).mean("x"),
    ),
    (
        "half_samples(n_resamples)",
        lambda: D.resample_se.brr(),
        lambda: D.resample_se.half_samples(20, rng=1).mean("x"),
    ),
    (
        "Leave out pairs",
        lambda: D.resample_se(**SURVEY).jackknife(pairs=True),
        lambda: jack(**SURVEY).mean("x"),
    ),
    (
        "wild='rademacher'",
        lambda: D.resample_se(cluster="c").residual_bootstrap(response="y", fitted="x"),
        lambda: (
            D.resample_se(cluster="c")
            .residual_bootstrap(20, rng=1, response="y", fitted="x", wild="rademacher")
            .ols("y ~ x")
        ),
    ),
    (
        "response=",
        lambda: D.resample_se.residual_bootstrap(fitted="x"),
        lambda: D.resample_se.residual_bootstrap(20, rng=1, response="y", fitted="x").ols("y ~ x"),
    ),
    (
        "Make the groups strata",
        lambda: D.resample_se.parametric_bootstrap(columns="x").groupby("g").mean("x"),
        lambda: (
            D.resample_se(strata="g")
            .parametric_bootstrap(20, rng=1, columns="x")
            .groupby("g")
            .mean("x")
        ),
    ),
    (
        "columns=",
        lambda: D.resample_se.parametric_bootstrap(model=stats.norm),
        lambda: D.resample_se.parametric_bootstrap(20, rng=1, model=stats.norm, columns="x").mean(
            "x"
        ),
    ),
    (
        "strata= and not cluster=",
        lambda: D.resample_se(cluster="pair").permutation("g"),
        lambda: (
            D.resample_se(strata="pair")
            .permutation("g", 99, rng=1)
            .groupby("g")
            .mean("x")
            .diff("g")
            .resample_se.test()
            .pvalue
        ),
    ),
    # Supplied weights
    (
        "needs fay=",
        lambda: supplied(method="fay"),
        lambda: supplied(method="fay", fay=0.5).sum("x"),
    ),
    (
        "needs df=",
        lambda: supplied(DELETIONS, method="jkn", coefficients=0.95),
        lambda: same(
            supplied(DELETIONS, method="jkn", coefficients=0.95, df=19).sum("x"),
            jack(cluster="c", weights="w").sum("x"),
        ),
    ),
    (
        "[1-9]\\d*",
        lambda: supplied(REPLICATES.assign(r0=D.w)),
        lambda: same(
            supplied(REPLICATES.assign(r0=D.w), columns=r"r[1-9]\d*").sum("x"), supplied().sum("x")
        ),
    ),
    ("r'PWGTP\\d+'", lambda: supplied(columns="r"), lambda: supplied(columns=r"r\d+").sum("x")),
    (
        "name the main one with weights=",
        lambda: D.join(REPLICATES).resample_se.replicate_weights(r"r\d+", **FAY),
        lambda: supplied().sum("x"),
    ),
    (
        "give only weights=",
        lambda: D.join(REPLICATES).resample_se(**SURVEY).replicate_weights(r"r\d+", **FAY),
        lambda: supplied().sum("x"),
    ),
    # Columns, queries and formulas
    (
        "decimal=','",
        lambda: read("x\n1,5\n2,5"),
        lambda: same(read("x\n1,5\n2,5", decimal=","), [2, 2.5, 1.5]),
    ),
    (
        "thousands=','",
        lambda: read("x\n1,000\n3,000"),
        lambda: same(read("x\n1,000\n3,000", thousands=","), [2000, 3000, 1000]),
    ),
    (
        "na_values=['refused']",
        lambda: read("x\n1\n3\nrefused"),
        lambda: read("x\n1\n3\nrefused", na_values=["refused"]),
    ),
    (
        "Give each such label its number",
        lambda: jack(pd.Series([1, 2, "80 or more"])).mean(),
        lambda: jack(
            pd.Series([1, 2, "80 or more"])
            .astype(object)
            .replace({"80 or more": "80"})
            .astype(float)
        ).mean(),
    ),
    ("proportion()", lambda: jack().mean("g"), lambda: jack().proportion("g")),
    (
        "pd.Timedelta(days=1)",
        lambda: jack(pd.to_timedelta(D.k, "D")).mean(),
        lambda: same(
            jack(pd.to_timedelta(D.k, "D") / pd.Timedelta(days=1)).mean(), jack().mean("k")
        ),
    ),
    (
        "write `e-1` with backticks",
        lambda: jack(D.rename(columns={"e": "e-1"})).where("e-1 > 1"),
        lambda: jack(D.rename(columns={"e": "e-1"})).where("`e-1` > 1").mean("x"),
    ),
    (
        "Compare it with a value",
        lambda: jack().where("b"),
        lambda: jack().where("b == 1").mean("x"),
    ),
    ("use where()", lambda: jack()[D.x > 0], lambda: jack().where(D.x > 0).mean("x")),
    (
        "I(column == 'label')",
        lambda: jack().ols("rare ~ x"),
        lambda: jack().ols("I(rare == 'a') ~ x"),
    ),
    (
        "with where()",
        lambda: jack().ols("y ~ np.log(x)"),
        lambda: jack().where("x > 0").ols("y ~ np.log(x)"),
    ),
    (
        "inside I(...)",
        lambda: jack().ols("y ~ x.rolling(3).mean()"),
        lambda: jack().ols("y ~ I(x.rolling(3).mean())"),
    ),
    # Statistics and functions
    ("absorb=", lambda: jack().ols("y ~ x | k"), lambda: jack().ols("y ~ x", absorb="k")),
    (
        "family='poisson'",
        lambda: jack().glm("k ~ x", family="quasipoisson"),
        lambda: jack().glm("k ~ x", family="poisson"),
    ),
    (
        "event=data['g'] ==",
        lambda: jack().kaplan_meier("e", "g"),
        lambda: jack().kaplan_meier("e", D["g"] == "a", at=[1]),
    ),
    (
        "woodruff()",
        lambda: D.resample_se.infinitesimal_jackknife().median("x"),
        lambda: D.resample_se.infinitesimal_jackknife().woodruff(0.5, "x"),
    ),
    ("quantile(0.99)", lambda: boot().max("x"), lambda: boot().quantile(0.99, "x")),
    (
        "replace=True",
        lambda: jack(weights=D.w / 9).deff("x"),
        lambda: jack(weights=D.w / 9).deff("x", replace=True),
    ),
    (
        "before groupby()",
        lambda: jack().groupby("g").weights(),
        lambda: jack().weights().sum("replicate"),
    ),
    (
        "such as 15",
        lambda: jack(weights="w").trim(upper=0.99),
        lambda: jack(weights="w").trim(upper=15).mean("x"),
    ),
    (
        "bounds=(0.5, 2)",
        lambda: jack().calibrate("x", {"Intercept": 60, "x": 0}, method="logit"),
        lambda: (
            jack()
            .calibrate("x", {"Intercept": 60, "x": 0}, method="logit", bounds=(0.5, 2))
            .mean("y")
        ),
    ),
    (
        "func(data, w).",
        lambda: jack(weights="w").apply(mean),
        lambda: same(jack(weights="w").apply(mean, weighted=True), jack(weights="w").mean("x")),
    ),
    (
        "func(data, w).",
        lambda: boot(strata="uneven", rescale=True).apply(mean),
        lambda: boot(strata="uneven", rescale=True).apply(mean, weighted=True),
    ),
    (
        "func(data, w).",
        lambda: boot(fpc="N").apply(mean),
        lambda: boot(fpc="N").apply(mean, weighted=True),
    ),
    (
        "bootstrap(rescale=False)",
        lambda: boot(strata=i < 20, rescale=True).apply(mean),
        lambda: boot(strata=i < 20, rescale=False).apply(mean),
    ),
    (
        "use agg()",
        lambda: jack().apply("mean"),
        lambda: same(jack()["x"].agg("mean"), jack().mean("x")),
    ),
    (
        "axis 1",
        lambda: boot()["x"].apply(np.mean, vectorized=True),
        lambda: same(
            boot()["x"].apply(lambda x: x.mean(axis=1), vectorized=True), boot().mean("x")
        ),
    ),
    (
        "groups= for a jackknife",
        lambda: within(20_000, lambda: jack(NOISE).groupby(DAYS.day).mean()),
        lambda: within(
            20_000, lambda: NOISE.resample_se.jackknife(groups=20, rng=1).groupby(DAYS.day).mean()
        ),
    ),
    # Reducers
    (
        "write 0.95",
        lambda: jack().mean("x").resample_se.ci(95),
        lambda: jack().mean("x").resample_se.ci(0.95),
    ),
    (
        "bootstrap(bca=True), or method='bc'",
        lambda: boot().mean("x").resample_se.ci(method="bca"),
        lambda: D.resample_se.bootstrap(rng=1, bca=True).mean("x").resample_se.ci(method="bca"),
        lambda: boot(n=999).mean("x").resample_se.ci(method="bc"),
    ),
    (
        "moving_block_jackknife('long')",
        lambda: MEMORY.resample_se.block_bootstrap(20).mean().resample_se.ci(method="small-sample"),
        lambda: (
            MEMORY.resample_se.moving_block_jackknife("long")
            .mean()
            .resample_se.ci(method="small-sample")
        ),
    ),
    (
        "ra.combine",
        lambda: (jack().mean("x") - boot().mean("x")).resample_se.se(),
        lambda: ra.combine({1: jack().mean("x"), 2: boot().mean("x")}, "sample").diff("sample"),
    ),
    (
        "null=0",
        lambda: jack().mean("x").resample_se.summary(adjust="holm"),
        lambda: jack().mean(["x", "y"]).resample_se.summary(adjust="holm", null=0),
    ),
    (
        "resample_se.estimate()",
        lambda: (jack().mean("x") - jack().mean("x")[0]).resample_se.se(),
        lambda: jack().mean("x") - jack().mean("x").resample_se.estimate(),
    ),
    # Dask
    (
        "poisson_bootstrap()",
        lambda: boot(LAZY),
        lambda: LAZY.resample_se.poisson_bootstrap(20, rng=1).mean("x"),
    ),
    (
        "With an fpc or small strata, .compute()",
        lambda: boot(LAZY, strata="uneven"),
        lambda: boot(LAZY.compute(), strata="uneven", rescale=True).mean("x"),
    ),
    (
        ".compute()",
        lambda: jack(LAZY, cluster="c").gini("e"),
        lambda: jack(LAZY.compute(), cluster="c").gini("e"),
    ),
    (
        ".assign()",
        lambda: jack(LAZY, cluster=LAZY.c // 2),
        lambda: same(
            jack(LAZY.assign(c=LAZY.c // 2), cluster="c").mean("x"), jack(cluster="pair").mean("x")
        ),
    ),
]


def check_sensible(result):
    if isinstance(result, xr.DataArray) and "replicate" in result.dims:
        result = result.resample_se.se()
        assert (result > 1e-6).all()
    values = result.to_dataarray() if isinstance(result, xr.Dataset) else result
    assert np.isfinite(np.asarray(values, float)).all()


@pytest.mark.parametrize("name", WARNINGS)
def test_the_advice_of_a_warning_works(name):
    fragment, fault, *cures = WARNINGS[name]
    with pytest.warns(ra.ResampleWarning) as caught:
        fault()
    assert any(fragment in str(each.message) for each in caught)
    for cure in cures:
        check_sensible(cure())


@pytest.mark.parametrize("row", ERRORS, ids=lambda row: row[0])
def test_the_advice_of_an_error_works(row):
    fragment, fault, *cures = row
    with pytest.raises(ra.ResampleError, match=re.escape(fragment)):
        fault()
    for cure in cures:
        check_sensible(cure())


def test_every_warning_is_in_the_table():
    listed = {name.split()[0] for name in WARNINGS}
    for file in Path(ra.__file__).parent.glob("diagnostics/[a-z]*.py"):
        module = import_module(f"resample_accessor.diagnostics.{file.stem}")
        for name, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__ and "warn(" in inspect.getsource(function):
                assert f"{file.stem}.{name}" in listed

"""Coverage of 95% intervals on simulated data: python benchmarks/interval_coverage.py [trials].

It prints the table of docs/coverage.md, and draws its figure. In every case the truth is taken off,
so an interval covers if it holds 0. Trials lie along a dimension and are reduced together.
"""

import sys
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import statsmodels.api as sm
import xarray as xr
from measure import print_row, print_setting
from scipy import stats
from scipy.signal import lfilter

import resample_accessor as ra

TOGETHER = 100  # trials that share one set of resamples
FIGURE = Path(__file__).parents[1] / "docs" / "coverage.png"


class Score(NamedTuple):
    """The percentages of intervals that lie wholly below and above the truth; the median width."""

    below: float
    above: float
    width: float

    @classmethod
    def of(cls, ends):
        lower, upper = np.concatenate(ends).T
        # An interval that is NaN has missed.
        below = 100 * np.mean(~(upper >= 0))
        return cls(below, 100 * np.mean(lower > 0), np.nanmedian(upper - lower))

    @property
    def coverage(self):
        return 100 - self.below - self.above

    def __str__(self):
        return f"**{self.coverage:.1f}** ({self.below:.1f}, {self.above:.1f})"


def table(**columns):
    dims = ("row", "trial")
    return xr.Dataset({name: (dims[: np.ndim(v)], v) for name, v in columns.items()})


def ends(cube, **options):
    return cube.resample_se.ci(**options).transpose(..., "bound").to_numpy().reshape(-1, 2)


def ours(cube):
    return {"default": ends(cube), "small-sample": ends(cube, method="small-sample")}


def bootstrap(rng, data, **design):
    return data.resample_se("row", **design).bootstrap(rng=rng, bca=True)


def scipys(rng, samples, statistic, paired=True):
    """scipy's intervals, from one set of resamples."""
    samples = [sample.T for sample in samples]
    run = partial(stats.bootstrap, samples, statistic, paired=paired, axis=1, batch=250, rng=rng)
    first = run(n_resamples=2000, method="percentile")
    second = run(n_resamples=0, method="BCa", bootstrap_result=first)
    return {
        "scipy, percentile": np.transpose(first.confidence_interval),
        "scipy, BCa": np.transpose(second.confidence_interval),
    }


def bootstrap_t(rng, y, estimate, se):
    """The studentized interval of arch and R's boot, for a statistic of one sample."""
    resamples = y.T[:, rng.integers(len(y), size=(2000, len(y)))]
    centre, scale = estimate(y.T)[:, None], se(y.T)[:, None]
    pivots = (estimate(resamples) - centre) / se(resamples)
    return {"bootstrap-t": centre - scale * np.quantile(pivots, [0.975, 0.025], axis=1).T}


def least_squares(y, x, cov_type, **cov_kwds):
    """statsmodels' t interval for the last coefficient; with no x, for the mean."""
    x = np.empty((len(y), 0, y.shape[1])) if x is None else (x.T + 0 * y.T).T[:, None]
    fits = (
        sm.OLS(y[:, i], np.c_[np.ones(len(y)), x[..., i]]).fit(
            cov_type=cov_type, cov_kwds=cov_kwds, use_t=True
        )
        for i in range(y.shape[1])
    )
    return np.array([fit.conf_int()[-1] for fit in fits])


def mean(law, n, rng):
    y = law.rvs((n, TOGETHER), random_state=rng) - law.mean()
    return {
        **ours(bootstrap(rng, table(y=y)).mean("y")),
        **scipys(rng, [y], np.mean),
        **bootstrap_t(rng, y, partial(np.mean, axis=-1), partial(np.std, axis=-1)),
        "scipy, t": np.transpose(stats.ttest_1samp(y, 0).confidence_interval()),
    }


def variance(law, n, rng):
    y = law.rvs((n, TOGETHER), random_state=rng)

    def excess(y, axis=-1):
        return y.var(axis, ddof=1) - law.var()

    def se(y):
        return np.std((y - y.mean(-1, keepdims=True)) ** 2, axis=-1)

    return {
        **ours(bootstrap(rng, table(y=y)).var("y") - law.var()),
        **scipys(rng, [y], excess),
        **bootstrap_t(rng, y, excess, se),
    }


def ratio(rng):
    x = rng.lognormal(0, 0.8, (25, TOGETHER))
    y = x * (rng.gamma(2, size=x.shape) - 2)
    return {
        **ours(bootstrap(rng, table(x=x, y=y)).ratio("y", "x")),
        **scipys(rng, [x, y], lambda x, y, axis: y.sum(axis) / x.sum(axis)),
    }


def leverage(rng):
    x = rng.lognormal(size=(30, TOGETHER))
    y = rng.normal(size=x.shape) * x**0.5
    plan = bootstrap(rng, table(x=x, y=y))

    def slope(x, y, axis):
        x = x - x.mean(axis, keepdims=True)
        return (x * y).sum(axis) / (x * x).sum(axis)

    return {
        **ours(plan.cov("x", "y") / plan.var("x")),
        **scipys(rng, [x, y], slope),
        "statsmodels, HC3": least_squares(y, x, "HC3"),
    }


def unequal_samples(rng):
    arm = np.repeat([0, 1], [80, 8])
    y = rng.normal(size=(88, TOGETHER)) * (1 + 2 * arm[:, None])
    plan = bootstrap(rng, table(arm=arm, y=y), strata="arm")
    welch = stats.ttest_ind(y[80:], y[:80], equal_var=False)
    return {
        **ours(plan.groupby("arm").mean("y").diff("arm")),
        "scipy, Welch's t": np.transpose(welch.confidence_interval()),
    }


def clustered(rng, sizes):
    """Normal rows that share a third of their variance with their cluster."""
    psu = np.repeat(np.arange(len(sizes)), sizes)
    shared = rng.normal(size=(len(sizes), TOGETHER))[psu]
    return psu, shared + rng.normal(0, 2**0.5, shared.shape)


def clusters(sizes, treated, rng):
    psu, y = clustered(rng, sizes)
    x = 1.0 * (psu < treated) if treated else None
    plan = table(psu=psu, y=y).resample_se("row", cluster="psu").jackknife()
    cube = plan.groupby(x).mean("y").diff("group") if treated else plan.mean("y")
    return {
        **ours(cube),
        "statsmodels, CR1": least_squares(y, x, "cluster", groups=psu),
        "CR3": ends(cube, center="estimate"),
    }


def small_domain(rng):
    """A domain in 6 of a survey's 50 clusters, which lie in 25 weighted strata."""
    psu, y = clustered(rng, [20] * 50)
    members = np.zeros(50)
    members[[0, 1, 10, 22, 34, 46]] = 12, 4, 8, 16, 6, 10
    weights = (1 + psu // 2 % 3) * rng.uniform(0.7, 1.3, len(psu))
    design = table(y=y).resample_se("row", strata=psu // 2, cluster=psu, weights=weights)
    inside = np.arange(len(psu)) % 20 < members[psu]
    linearised = design.infinitesimal_jackknife().where(inside)
    return {
        **ours(design.jackknife().where(inside).mean("y")),
        "linearised, design's df": ends(linearised.mean("y")),
        "linearised, domain's df": ends(linearised.mean("y"), df=linearised.domain_df()),
    }


def series(rho, n, rng):
    """These go one at a time, as each series chooses its own block length."""
    y = lfilter([1], [1, -rho], rng.normal(size=(n + 200, TOGETHER)), axis=0)[200:]
    designs = [xr.DataArray(each, dims="time").resample_se for each in y.T]
    usual, long = (
        [d.moving_block_jackknife(length).mean() for d in designs] for length in ("auto", "long")
    )
    lags = {int(4 * (n / 100) ** (2 / 9)), int(n**0.5), int(2 * n**0.5)}
    return {
        "default": np.concatenate([ends(cube) for cube in usual]),
        "small-sample": np.concatenate([ends(cube, method="small-sample") for cube in long]),
        **{f"statsmodels, HAC({k})": least_squares(y, None, "HAC", maxlags=k) for k in lags},
    }


UNEQUAL = [2, 3, 5, 8, 12, 20, 30, 50, 120, 250]
CASES = {
    "Mean of 20 normal": partial(mean, stats.norm(), 20),
    "Mean of 20 lognormal": partial(mean, stats.lognorm(1), 20),
    "Mean of 200 lognormal": partial(mean, stats.lognorm(1), 200),
    "Variance of 20 normal": partial(variance, stats.norm(), 20),
    "Variance of 30 exponential": partial(variance, stats.expon(), 30),
    "Ratio of 25 skewed pairs": ratio,
    "Slope of 30, with leverage": leverage,
    "Samples of 8 and 80": unequal_samples,
    "12 equal clusters": partial(clusters, [10] * 12, 0),
    "10 clusters of 2 to 250": partial(clusters, UNEQUAL, 0),
    "3 treated clusters of 20": partial(clusters, [20] * 20, 3),
    "Domain in 6 of 50 clusters": small_domain,
    "AR(1) 0.6, 100 rows": partial(series, 0.6, 100),
    "AR(1) 0.9, 100 rows": partial(series, 0.9, 100),
    "AR(1) 0.6, 1,000 rows": partial(series, 0.6, 1000),
}


def run(case, trials):
    """The default's and the small-sample scores, and the name and score of the nearest peer."""
    runs = [case(np.random.default_rng([seed, 1])) for seed in range(trials // TOGETHER)]
    peers = {name: Score.of([each[name] for each in runs]) for name in runs[0]}
    default, small = peers.pop("default"), peers.pop("small-sample")
    best = min(peers, key=lambda name: abs(peers[name].coverage - 95))
    return [default, small, peers[best]], best


def draw(results):
    figure, axes = plt.subplots(
        1, 3, figsize=(9, 5), sharex=True, sharey=True, layout="constrained"
    )
    for i, (ax, title) in enumerate(
        zip(axes, ["Default", "Small-sample", "Best peer"], strict=True)
    ):
        below, above, _ = np.transpose([scores[i] for scores in results.values()])
        ax.barh(list(results), below, label="interval too low")
        ax.barh(list(results), above, left=below, label="interval too high")
        ax.axvline(5, color="black", linewidth=1)
        ax.set(title=title, xlabel="% of 95% intervals that miss")
    axes[0].invert_yaxis()
    axes[1].legend(loc="upper right", frameon=False, fontsize="small")
    figure.savefig(FIGURE, dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ra.ResampleWarning)
    trials, results = int(next(iter(sys.argv[1:]), 4000)), {}
    print_setting("scipy", "statsmodels")
    print_row(
        "Simulated data",
        "Default",
        "Small-sample",
        "Width",
        "Best peer",
        "Width",
        "Which",
        header=True,
    )
    for title, case in CASES.items():
        results[title], peer = run(case, trials)
        default, *others = results[title]
        cells = [text for s in others for text in (str(s), f"{s.width / default.width:.2f}")]
        print_row(title, str(default), *cells, peer)
    draw(results)

"""Slow and obvious versions of the statistics: one resample at a time, one row at a time."""

import functools
import itertools
import warnings
from contextlib import contextmanager

import numpy as np
from scipy import optimize, special, stats

import resample_accessor as ra


@contextmanager
def quietly():
    """For tests of values in cases that rightly warn."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ra.ResampleWarning)
        yield


def jackknife_se(values):
    return np.sqrt((len(values) - 1) * np.var(values, axis=0))


def mean(x, w):
    return np.dot(w, x) / w.sum() if w.sum() else np.nan


def comoment(x, y, w):
    if not w.sum():
        return np.nan
    x, y = x - x[np.flatnonzero(w)[0]], y - y[np.flatnonzero(w)[0]]
    return mean((x - mean(x, w)) * (y - mean(y, w)), w)


def cov(x, y, w, m, ddof=1):
    return comoment(x, y, w) * m / (m - ddof) if m > ddof else np.nan


def corr(x, y, w):
    scale = comoment(x, x, w) * comoment(y, y, w)
    return comoment(x, y, w) / np.sqrt(scale) if scale > 0 else np.nan


def first_crossing(x, w, q):
    for value in np.unique(x) if w.sum() > 0 else []:
        below = w[x <= value].sum()
        if below > 0 and below >= (q - 1e-12) * w.sum():
            return value
    return np.nan


def window_mean(x, w, m, start, stop):
    """The mean of the sorted values between two cumulative frequencies out of m."""
    if not w.sum() > 0:
        return np.nan
    total, reached = 0.0, 0.0
    for value in np.unique(x):
        through = max(reached, m * w[x <= value].sum() / w.sum())
        total += value * max(0.0, min(through, stop) - max(reached, start))
        reached = through
    return total / (stop - start)


def quantile(x, w, m, q, weighted):
    return (
        first_crossing(x, w, q) if weighted else window_mean(x, w, m, q * (m - 1), q * (m - 1) + 1)
    )


def trimmed_mean(x, w, m, proportion):
    return window_mean(x, w, m, int(proportion * m), m - int(proportion * m))


def hodges_lehmann(x, second, w):
    pairs = list(itertools.product(np.flatnonzero(second == 0), np.flatnonzero(second == 1)))
    differences = np.array([x[j] - x[i] for i, j in pairs])
    weights = np.array([w[i] * w[j] for i, j in pairs])
    return (
        first_crossing(differences, weights, 0.5) - first_crossing(-differences, weights, 0.5)
    ) / 2


def line(y, x, w, fit):
    """An intercept and a slope. If x is constant there is no slope, nor an intercept but at 0."""
    y, x, w = y[w != 0], x[w != 0], w[w != 0]
    if len(set(x)) > 1:
        return fit(y, np.column_stack([np.ones(len(x)), x]), w)
    at_zero = len(x) and x[0] == 0
    return np.array([fit(y, np.ones((len(x), 1)), w)[0] if at_zero else np.nan, np.nan])


def least_squares(y, design, w):
    return np.linalg.solve(design.T * w @ design, design.T * w @ y)


def ols(y, x, w):
    return line(y, x, w, least_squares)


# The mean, its derivative, and the variance for a mean.
FAMILIES = {
    "logit": (
        special.expit,
        lambda eta: special.expit(eta) * special.expit(-eta),
        lambda mu: mu * (1 - mu),
    ),
    "probit": (special.ndtr, stats.norm.pdf, lambda mu: mu * (1 - mu)),
    "poisson": (np.exp, np.exp, lambda mu: mu),
    "gamma": (np.exp, np.exp, np.square),
}


def reweighted_least_squares(family, y, design, w, offset=0.0):
    """Fisher's scoring, as R's glm does it."""
    mean, slope, variance = FAMILIES[family]
    eta = np.log(y + 0.1) if mean is np.exp else 2 * y - 1
    for _ in range(2000):
        working = eta - offset + (y - mean(eta)) / slope(eta)
        spread = np.maximum(variance(mean(eta)), 1e-16)
        beta = least_squares(working, design, w * slope(eta) ** 2 / spread)
        eta, last = design @ beta + offset, eta
        if np.abs(eta - last).max() < 1e-13:
            break
    return beta


def glm(family, y, x, w):
    yes, no = x[(y == 1) & (w > 0)], x[(y == 0) & (w > 0)]
    if family in ("logit", "probit") and (
        not len(yes) or not len(no) or yes.min() >= no.max() or no.min() >= yes.max()
    ):
        return np.full(2, np.nan)
    return line(y, x, w, functools.partial(reweighted_least_squares, family))


def within(y, x, key, w):
    """The slope beside a dummy for each level."""
    y, x, key, w = (each[w != 0] for each in (y, x, key, w))
    design = np.column_stack([x, key[:, None] == np.unique(key)])
    varies = any(np.ptp(x[key == level]) for level in key)
    return least_squares(y, design, w)[:1] if varies else [np.nan]


def margins(y, x, b, w):
    """The mean of y ~ x + b by Poisson regression, with everyone's b set to 0 and to 1."""
    y, x, b, w = (each[w != 0] for each in (y, x, b, w))
    design = np.column_stack([np.ones(len(x)), x, b])
    rank, keep = np.linalg.matrix_rank, []
    for j in range(3 if len(x) else 0):
        keep += [j] if rank(design[:, [*keep, j]]) > len(keep) else []
    out = [np.nan, np.nan]
    for value in range(2 if keep else 0):
        scenario = np.column_stack([design[:, :2], np.full(len(x), value)])
        if rank(np.vstack([design, scenario])) == len(keep):
            beta = reweighted_least_squares("poisson", y, design[:, keep], w)
            out[value] = mean(np.exp(scenario[:, keep] @ beta), w)
    return out


def cox_score(beta, time, event, x, w, counts=None):
    """Efron's, given how many events each row is; otherwise Breslow's. `x` is (rows, terms)."""
    risk, score = w * np.exp(x @ beta), (w * event) @ x
    for t in np.unique(time[(event == 1) & (w != 0)]):
        tied = (time == t) & (event == 1) & (w != 0)
        d = 1 if counts is None else round(counts[tied].sum())
        for k in range(d):
            left = risk * ((time >= t) - tied * k / d)
            score = score - w[tied].sum() / d * (left @ x) / left.sum()
    return score


def cox(time, event, x, w, counts=None):
    gaps = [x[i] - x[(time >= time[i]) & (w != 0)] for i in np.flatnonzero(event * w)]
    if not (any(gap.max() > 0 for gap in gaps) and any(gap.min() < 0 for gap in gaps)):
        return [np.nan]

    def score(beta):
        return cox_score(np.array([beta]), time, event, (x - mean(x, w))[:, None], w, counts)[0]

    bound = next(b for b in 2.0 ** np.arange(12) if not score(-b) * score(b) > 0)
    return [optimize.brentq(score, -bound, bound, xtol=1e-13)]


def kaplan_meier(time, event, w, at):
    if not w.any():
        return np.full(len(at), np.nan)
    times = np.unique(time[(event == 1) & (w != 0)])
    shares = np.array([1 - (w * event)[time == t].sum() / w[time >= t].sum() for t in times])
    return [shares[times <= t].prod() for t in at]


# For each statistic: how to call it, its columns, and its value from (*columns, w, m, weighted).
STATISTICS = {
    "mean": (lambda r: r.mean("x"), "x", lambda x, w, m, _: mean(x, w)),
    "sum": (lambda r: r.sum("x"), "x", lambda x, w, m, _: np.dot(w, x)),
    "ratio": (
        lambda r: r.ratio("x", "y"),
        "xy",
        lambda x, y, w, m, _: np.dot(w, x) / np.dot(w, y) if np.dot(w, y) else np.nan,
    ),
    "proportion": (
        lambda r: r.proportion("b"),
        "b",
        lambda b, w, m, _: [mean(b == k, w) for k in (0, 1)],
    ),
    "var": (lambda r: r.var("x"), "x", lambda x, w, m, _: cov(x, x, w, m)),
    "std": (lambda r: r.std("x", ddof=0), "x", lambda x, w, m, _: np.sqrt(cov(x, x, w, m, 0))),
    "cov": (lambda r: r.cov("x", "y"), "xy", lambda x, y, w, m, _: cov(x, y, w, m)),
    "corr": (lambda r: r.corr("x", "y"), "xy", lambda x, y, w, m, _: corr(x, y, w)),
    "median": (
        lambda r: r.median("x"),
        "x",
        lambda x, w, m, weighted: quantile(x, w, m, 0.5, weighted),
    ),
    "quantile": (
        lambda r: r.quantile([0.9, 0, 0.25, 1, 0.3], "x"),
        "x",
        lambda x, w, m, weighted: [quantile(x, w, m, q, weighted) for q in (0.9, 0, 0.25, 1, 0.3)],
    ),
    "trimmed_mean": (
        lambda r: r.trimmed_mean(0.2, "x"),
        "x",
        lambda x, w, m, _: trimmed_mean(x, w, m, 0.2),
    ),
    "hodges_lehmann": (
        lambda r: r.hodges_lehmann("x", between="b"),
        "xb",
        lambda x, b, w, m, _: hodges_lehmann(x, b, w),
    ),
    "ols": (lambda r: r.ols("y ~ x"), "yx", lambda y, x, w, m, _: ols(y, x, w)),
    "logit": (lambda r: r.logit("b ~ x"), "bx", lambda b, x, w, m, _: glm("logit", b, x, w)),
    "agg": (
        lambda r: r.agg(["std", "median", "sum"], "x"),
        "x",
        lambda x, w, m, weighted: [
            np.sqrt(cov(x, x, w, m)),
            quantile(x, w, m, 0.5, weighted),
            np.dot(w, x),
        ],
    ),
}
# The same for models. A last column "#" is how often each row counts.
MODELS = {
    "gamma": (
        lambda r: r.glm("y ~ x", family="gamma"),
        "yx",
        lambda y, x, w, m, _: glm("gamma", y, x, w),
    ),
    "absorbed": (
        lambda r: r.ols("y ~ x", absorb="b"),
        "yxb",
        lambda y, x, b, w, m, _: within(y, x, b, w),
    ),
    "predictive_margins": (
        lambda r: r.predictive_margins("y ~ x + b", {"b": [0, 1]}, family="poisson"),
        "yxb",
        lambda y, x, b, w, m, _: margins(y, x, b, w),
    ),
    "cox": (
        lambda r: r.cox("x", time="y", event="b"),
        "ybx#",
        lambda y, b, x, counts, w, m, _: cox(y, b, x, w, counts),
    ),
    "kaplan_meier": (
        lambda r: r.kaplan_meier("y", "b", at=[5, 1.5, 9, 4.5]),
        "yb",
        lambda y, b, w, m, _: kaplan_meier(y, b, w, [5, 1.5, 9, 4.5]),
    ),
}


def evaluate(name, frame, weights, counts, weighted=False):
    """A statistic for each row of `weights`; `counts` are how often each row counts towards m."""
    _, columns, function = (STATISTICS | MODELS)[name]
    table = frame[list(columns.rstrip("#"))].to_numpy(float)
    known = ~np.isnan(table).any(axis=1)
    with np.errstate(invalid="ignore"):
        return np.array(
            [
                function(
                    *table[known].T,
                    *[c[known]] * ("#" in columns),
                    w[known],
                    c[known].sum(),
                    weighted,
                )
                for w, c in zip(weights, counts, strict=True)
            ]
        )

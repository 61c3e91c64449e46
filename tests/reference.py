"""Slow and obvious versions of the statistics: one resample at a time, one row at a time."""

import itertools
import warnings
from contextlib import contextmanager

import numpy as np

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


def ols(y, x, w):
    design = np.column_stack([np.ones(len(x)), x])
    if np.linalg.matrix_rank(design[w != 0]) < 2 if w.any() else True:
        return np.full(2, np.nan)
    return np.linalg.solve(design.T * w @ design, design.T * w @ y)


def logit(y, x, w):
    design, beta = np.column_stack([np.ones(len(x)), x]), np.zeros(2)
    yes, no = x[(y == 1) & (w > 0)], x[(y == 0) & (w > 0)]
    if not len(yes) or not len(no) or yes.min() >= no.max() or no.min() >= yes.max():
        return np.full(2, np.nan)
    for _ in range(30):
        p = 1 / (1 + np.exp(-design @ beta))
        beta += np.linalg.solve(design.T * (w * p * (1 - p)) @ design, design.T @ (w * (y - p)))
    return beta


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
    "logit": (lambda r: r.logit("b ~ x"), "bx", lambda b, x, w, m, _: logit(b, x, w)),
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


def evaluate(name, frame, weights, counts, weighted=False):
    """A statistic for each row of `weights`; `counts` are how often each row counts towards m."""
    _, columns, function = STATISTICS[name]
    table = frame[list(columns)].to_numpy(float)
    known = ~np.isnan(table).any(axis=1)
    with np.errstate(invalid="ignore"):
        return np.array(
            [
                function(*table[known].T, w[known], c[known].sum(), weighted)
                for w, c in zip(weights, counts, strict=True)
            ]
        )

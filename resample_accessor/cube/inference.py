"""Joint tests, and Rubin's rules, from a cube's values. Each function returns (cells, results)."""

from __future__ import annotations

import numpy as np

from resample_accessor.cube.student import t_quantile
from resample_accessor.cube.variance import Replicates
from resample_accessor.kernels.arrays import Array


def _least_df(replicates: Replicates, df: Array | None) -> Array:
    """Estimates that are used together have the fewest degrees of freedom among them."""
    return np.asarray((replicates.design_df() if df is None else df).min(axis=-1))


def wald_test(
    replicates: Replicates, adjust: bool, center: str | None, df: Array | None = None
) -> Array:
    """F, its two df and the p value, for the null that a (replicates, cells, k) table is 0."""
    from scipy.special import chdtrc, fdtrc

    covariance, spoiled = replicates.covariance(center), replicates.spoiled.any(axis=-1)
    df = _least_df(replicates, df)
    spoiled |= ~(df > 0)
    covariance[spoiled] = 0
    scale = np.sqrt(np.einsum("ckk->ck", covariance))
    scale[scale == 0] = 1
    spectrum, axes = np.linalg.eigh(covariance / scale[:, :, None] / scale[:, None, :])
    # Shares that add up to one have a singular covariance; the test has one restriction fewer.
    varies = spectrum > 1e-10
    along = np.einsum("ckj,ck->cj", axes, replicates.estimate / scale)
    rank = varies.sum(axis=-1)
    chi_square = np.where(varies, along**2 / spectrum, 0).sum(axis=-1)
    # A departure in a direction with no variance cannot be judged: too few units, or a false null.
    untestable = np.where(varies, 0, along**2).sum(axis=-1) > 1e-10 * (1 + chi_square)
    replicates.notes["untestable"] += int(
        (~spoiled & (untestable | (rank == 0) | (rank > df))).sum()
    )
    denominator = df - rank + 1 if adjust else df
    f = chi_square / rank * np.where(np.isinf(df), 1, denominator / df)
    f = np.where(spoiled | untestable | (rank > df), np.nan, f)
    p = np.where(np.isinf(df), chdtrc(rank, f * rank), fdtrc(rank, denominator, f))
    return np.stack([f, rank, denominator, p], axis=-1)


def rubins_rules(
    replicates: Replicates, level: float, first: bool, center: str | None, df: Array | None = None
) -> Array:
    """Estimate, SE, ends and df from a (replicates, cells, m) table."""
    m, variances = replicates.estimate.shape[-1], replicates.variance(center)
    estimate = replicates.estimate.mean(axis=-1)
    between = (1 + 1 / m) * replicates.estimate.var(axis=-1, ddof=1)
    total = (variances[:, 0] if first else variances.mean(axis=-1)) + between
    share = np.where(total == 0, 0.0, between / total)
    # Barnard and Rubin (1999).
    df = _least_df(replicates, df)
    observed = np.where(np.isinf(df), np.inf, (df + 1) / (df + 3) * df * (1 - share))
    freedom = 1 / (share**2 / (m - 1) + 1 / observed)
    se = np.sqrt(total)
    margin = se * t_quantile(freedom, (1 + level) / 2)
    return np.stack([estimate, se, estimate - margin, estimate + margin, freedom], axis=-1)

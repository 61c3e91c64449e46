"""Many comparisons at once: adjusted p values, and the level that makes intervals hold together."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.cube.student import t_below, t_quantile
from resample_accessor.cube.variance import Replicates
from resample_accessor.kernels.arrays import Array, slices

ADJUSTMENTS = ("bonferroni", "holm", "fdr", "max-t")
# More replicates than this are summed at random into so many numbers, each into a few of them.
# The cells' correlations survive, and no cells x cells matrix is ever made.
MOST_AXES, _COPIES = 256, 8
# Draws of the largest statistic: as many as so many products allow, within limits.
_FEWEST_DRAWS, _MOST_DRAWS, _PRODUCTS = 2**11, 2**15, 2**34
# A quantile with fewer draws than this beyond it is too rough to use.
_FEWEST_BEYOND = 10
_SLAB = 2**21


def flatten(result: Any) -> Array:
    """The cells of all variables, one after another; the last dimension is kept."""
    arrays = result.compute().values() if isinstance(result, xr.Dataset) else [result]
    tables = [
        array.to_numpy().reshape(math.prod(array.shape[:-1]), array.shape[-1]) for array in arrays
    ]
    return np.asarray(tables[0] if len(tables) == 1 else np.concatenate(tables))


def unflatten(result: Any, values: Array) -> Any:
    """The inverse of `flatten`."""
    if isinstance(result, xr.DataArray):
        return result.copy(data=values.reshape(result.shape))
    parts = np.split(values.ravel(), np.cumsum([array.size for array in result.values()]))
    shaped = zip(result.items(), parts, strict=False)
    return result.copy(data={name: part.reshape(array.shape) for (name, array), part in shaped})


def adjusted(p: Array, method: str) -> Array:
    """P values adjusted by their number and order alone. NaN is no test."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    count, rank = len(order), np.arange(len(order))
    if method == "holm":
        ordered = np.maximum.accumulate(p[order] * (count - rank))
    elif method == "fdr":
        ordered = np.minimum.accumulate((p[order] * count / (rank + 1))[::-1])[::-1]
    else:
        ordered = p[order] * count
    return _placed(np.minimum(ordered, 1), order, len(p))


def _placed(values: Array, places: Array, size: int) -> Array:
    result = np.full(size, np.nan)
    result[places] = values
    return result


def directions(replicates: Replicates, center: str | None) -> Array:
    """Unit vectors (cells, axes) whose products are correlations; NaN for a constant cell."""
    from scipy.sparse import csc_array

    scaled = replicates.contributions(center)
    if (count := len(scaled)) > MOST_AXES:
        rng, size = np.random.default_rng(0), count * _COPIES
        entries = rng.normal(size=size), rng.integers(MOST_AXES, size=size)
        mixer = csc_array((*entries, np.arange(0, size + 1, _COPIES)), shape=(MOST_AXES, count))
        scaled = mixer @ scaled
    return replicates.finish((scaled / np.linalg.norm(scaled, axis=0)).T).astype(np.float32)


class Rotations:
    """The joint law of the cells' t values, by turning the sample at random (Langsrud 2005).

    For normal data a cell's t is a function of the angle between its direction and a random one.
    So each cell has a standard error of its own, as it has in fact. The multivariate t gives all
    one, and with many cells and few units its intervals are too short.
    """

    def __init__(self, directions: Array, df: float, two_sided: bool) -> None:
        self.varies = np.isfinite(directions.sum(axis=1)) & (directions.shape[1] > 0)
        self.directions, self.two_sided = directions, two_sided
        self.directions[~self.varies] = 0
        if df < directions.shape[1]:
            self._keep_axes(int(np.ceil(df)))
        self.axes = self.directions.shape[1]
        count = np.clip(_PRODUCTS // max(self.directions.size, 1), _FEWEST_DRAWS, _MOST_DRAWS)
        self.draws = np.random.default_rng(0).standard_normal((self.axes, count), np.float32)
        self.draws /= np.linalg.norm(self.draws, axis=0)

    def _keep_axes(self, count: int) -> None:
        """The replicates span as many dimensions as there are df, but for noise and curvature."""
        spectrum = np.linalg.eigh(self.directions.T @ self.directions)
        self.directions = self.directions @ spectrum[1][:, ::-1][:, :count]
        lengths = np.sqrt(np.einsum("ca,ca->c", self.directions, self.directions))
        self.directions /= np.where(lengths > 0, lengths, 1)[:, None]

    def cosines(self, cells: Array) -> Array:
        """(cells, draws)."""
        cosines: Array = self.directions[cells] @ self.draws
        return np.abs(cosines, out=cosines) if self.two_sided else cosines

    def alpha(self, level: float) -> float:
        """The error rate of each interval, if all are to hold together at a level."""
        cells, count = np.flatnonzero(self.varies), self.draws.shape[1]
        bonferroni = (1 - level) / max(len(cells), 1)
        if self.axes < 2 or len(cells) < 2 or count * (1 - level) < _FEWEST_BEYOND:
            return bonferroni
        largest = np.full(count, -1.0)
        for part in slices(len(cells), _SLAB // count):
            largest = np.maximum(largest, self.cosines(cells[part]).max(axis=0))
        cosine = np.quantile(largest, level)
        t = cosine * np.sqrt((self.axes - 1) / max(1 - cosine**2, np.finfo(float).tiny))
        alpha = t_below(self.axes - 1, -t) * (1 + self.two_sided)
        return float(np.clip(alpha, bonferroni, 1 - level))

    def adjusted(self, p: Array) -> Array:
        """Step-down p values, which lie between the cells' own and Holm's."""
        holm = adjusted(p, "holm")
        if self.axes < 2:
            return holm
        t = -t_quantile(self.axes - 1, np.clip(p / (1 + self.two_sided), 1e-300, 1 - 1e-15))
        observed = np.sign(t) / np.sqrt(1 + (self.axes - 1) / np.maximum(t**2, 1e-300))
        count = self.draws.shape[1]
        return np.clip(step_down(observed, self.cosines, count, exact=False), p, holm)


def step_down(observed: Array, draws: Callable[[Array], Array], count: int, exact: bool) -> Array:
    """Romano and Wolf's (2005) p values. `draws` gives some cells' statistics under the null.

    Each cell meets the largest among itself and those that are less extreme. The observed data
    count as one more draw, unless the draws are `exact`: all that there are.
    """
    order = np.argsort(observed)[: np.count_nonzero(~np.isnan(observed))]
    beyond = np.fromiter(_times_reached(observed, draws, order, count), float, len(order))
    p = beyond / count if exact else (beyond + 1) / (count + 1)
    return _placed(np.maximum.accumulate(p[::-1])[::-1], order, len(observed))


def _times_reached(
    observed: Array, draws: Callable[[Array], Array], order: Array, count: int
) -> Iterator[int]:
    largest = np.full(count, -np.inf, np.float32)
    for part in slices(len(order), _SLAB // count):
        for value, row in zip(observed[order[part]].tolist(), draws(order[part]), strict=True):
            yield int(np.count_nonzero(np.fmax(largest, row, out=largest) >= value))

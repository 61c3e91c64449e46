"""Solutions near the full sample's, from a series and with no pass over the rows."""

from __future__ import annotations

import numpy as np

from resample_accessor.kernels.arrays import Array
from resample_accessor.kernels.linear import invert, times

# A series stands for a fit if a bound on its error is under both: in the linear predictor, and as
# a share of the move from the full sample. The bound takes every row to be the most extreme.
SERIES_ERROR, _SERIES_SHARE = 1e-9, 1e-6
# A replicate whose curvature differs by more than this share may leave a direction open.
_NEAR = 0.25


class Series:
    """The score, at a move d from the full sample's solution, as U - Hd - T[d, d] / 2.

    U and H are each replicate's own, and T is the full sample's. So the solution is right to the
    second order, as an estimate of bias needs.
    """

    def __init__(
        self, solution: Array, reach: Array, curvature: tuple[Array, Array], third: Array
    ) -> None:
        """As a `Likelihood` gives them for the full sample; T is (segments, p, p * p)."""
        self.solution, self.reach, self.third = solution, reach, third
        self.curvature, self.inverse = curvature[0], invert(*curvature).matrix[:, 0]

    def solve(self, score: Array, change: Array) -> tuple[Array, Array]:
        """From U, and H less the full sample's: starts, and which are already solutions."""
        relative = change.reshape(len(change), -1, score.shape[-1]) @ self.inverse
        relative = relative.reshape(*score.shape[:2], -1)
        distance = np.sqrt(np.einsum("sbk,sbk->sb", relative, relative))
        move = score @ self.inverse
        for _ in range(2):
            bent = change + (move @ self.third).reshape(change.shape) / 2
            last, move = move, (score - times(bent, move)) @ self.inverse
        length = np.linalg.norm(move, axis=-1)
        farthest = length * self.reach
        # The next terms of the series, then what is left of the iteration.
        error = length * farthest * (farthest / 6 + distance / 2)
        error += np.linalg.norm(move - last, axis=-1) * (farthest + distance)
        near = (distance < _NEAR) & (farthest < _NEAR)
        solved = near & (error <= np.minimum(SERIES_ERROR, _SERIES_SHARE * length))
        return self.solution + np.where(near[..., None], move, 0.0), solved

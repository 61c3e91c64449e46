"""The error of a prediction rule, and the optimism of its apparent error (Efron and Gong, 1983)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.analyses.learners import Learner
from resample_accessor.engine.workers import Progress
from resample_accessor.errors import ResampleError, check_choice, show
from resample_accessor.kernels import generator
from resample_accessor.kernels.arrays import Array, slices
from resample_accessor.options import current
from resample_accessor.plans.bootstrap import Multinomial
from resample_accessor.plans.layout import Layout
from resample_accessor.sources.numbers import holds_numbers

Loss = Callable[[Array, Array], Any]

LOSSES: dict[str, Loss] = {
    "squared": lambda y, predicted: (y * 1.0 - predicted) ** 2,
    "absolute": lambda y, predicted: np.abs(y * 1.0 - predicted),
    "zero-one": lambda y, predicted: y != predicted,
}
METHODS = (
    "apparent",
    "cross-validation",
    "jackknife",
    "bootstrap",
    "bootrand",
    "bootave",
    ".632",
    ".632+",
)


class _Assessment:
    """Each method's estimate of the optimism. Fits are shared, and made only when needed."""

    def __init__(
        self, learner: Learner, loss: Loss, layout: Layout, n_resamples: int, seed: int
    ) -> None:
        self.learner, self.loss, self.layout = learner, loss, layout
        self.draws = Multinomial(layout, n_resamples, seed)
        self.weights = np.ones(layout.n_rows) if layout.weights is None else layout.weights
        self.rule = learner.fit(np.arange(layout.n_rows))
        self.predicted = learner.predict(self.rule)
        self._check_kinds()
        self.apparent = self.mean(self.losses(learner.y, self.predicted))
        self.classes = np.sort(pd.unique(learner.y))

    def _check_kinds(self) -> None:
        y, predicted = pd.Series(self.learner.y), pd.Series(self.predicted)
        if self.loss is LOSSES["zero-one"] and not predicted.isin(y.unique()).any():
            raise ResampleError(
                "loss='zero-one' needs predicted classes, and no prediction is one of the "
                "target's. Turn probabilities into classes, or use loss='squared'."
            )
        if self.loss in (LOSSES["squared"], LOSSES["absolute"]) and not holds_numbers(y):
            raise ResampleError(
                "This loss needs a numeric target. For classes, use loss='zero-one'."
            )

    def losses(self, y: Array, predicted: Array) -> Array:
        losses = np.asarray(self.loss(y, predicted), float)
        if losses.shape != y.shape:
            raise ResampleError(
                "loss(y, predicted) must give one value for each row, not their mean."
            )
        if not np.isfinite(losses).all() or pd.isna(predicted).any():
            raise ResampleError(
                "A prediction or its loss is NaN or infinite. Drop or fill in the rows that the "
                "model cannot predict."
            )
        return losses

    def mean(self, losses: Array, factors: Array | float = 1.0) -> float:
        return float(np.average(losses, weights=self.weights * factors))

    def refit(self, rows: Array, which: str, y: Array | None = None) -> Array:
        """Predictions for every row from the rule trained on these."""
        try:
            return self.learner.predict(self.learner.fit(rows, y))
        except Exception as error:
            error.add_note(f"Raised by the model on {which}.")
            raise

    @cached_property
    def deletions(self) -> tuple[float, float]:
        """The optimism by cross-validation, and by the jackknife."""
        layout, left_out, jackknife = self.layout, np.empty(self.layout.n_rows), 0.0
        unit, stratum = self.draws.units_of(np.arange(layout.n_rows)), layout.stratum_of_rows()
        with Progress(layout.n_units, current()) as progress:
            for u, (h, label) in enumerate(zip(layout.stratum, layout.unit_labels(), strict=True)):
                losses = self.losses(
                    self.learner.y,
                    self.refit(np.flatnonzero(unit != u), f"the data without {show(label)}"),
                )
                left_out[unit == u], n = losses[unit == u], layout.sizes[h]
                if n > 1:
                    factors = np.where(stratum == h, n / (n - 1), 1.0) * (unit != u)
                    jackknife += (n - 1) / n * (self.mean(losses) - self.mean(losses, factors))
                progress.advance(1)
        return self.mean(left_out) - self.apparent, jackknife

    def _resample(self, b: int) -> Array:
        return self.draws.resamples(np.array([b]))[0].rows

    @cached_property
    def resamples(self) -> tuple[Array, Array, Array]:
        """Each resample's optimism; each row's summed loss, and count, when it was not drawn."""
        optimism, (total, count) = np.empty(self.draws.size), np.zeros((2, self.layout.n_rows))
        with Progress(self.draws.size, current()) as progress:
            for b in range(self.draws.size):
                rows = self._resample(b)
                losses = self.losses(self.learner.y, self.refit(rows, f"resample {b + 1}"))
                drawn = np.bincount(rows, minlength=len(losses))
                optimism[b] = self.mean(losses) - self.mean(losses, drawn)
                total += losses * (drawn == 0)
                count += drawn == 0
                progress.advance(1)
        return optimism, total, count

    @property
    def has_probabilities(self) -> bool:
        return len(self.classes) == 2 and hasattr(self.rule, "predict_proba")

    @cached_property
    def randomized(self) -> Array:
        """Each resample's optimism when its targets are drawn from the fitted probabilities."""
        chance = np.clip(self.learner.probabilities(self.rule), 0.1, 0.9)
        keys = generator.streams(
            self.draws.seed, np.arange(self.draws.size), generator.Purpose.NOISE
        )
        optimism = np.empty(self.draws.size)
        for b in range(self.draws.size):
            rows = self._resample(b)
            y = self.classes[
                (generator.uniforms(keys[b : b + 1], len(rows))[0] < chance[rows]).astype(int)
            ]
            predicted = self.refit(rows, f"randomized resample {b + 1}", y)
            first, second = (
                self.losses(np.repeat(self.classes[[k]], len(chance)), predicted) for k in (0, 1)
            )
            apparent = np.average(self.losses(y, predicted[rows]), weights=self.weights[rows])
            optimism[b] = self.mean((1 - chance) * first + chance * second) - apparent
        return optimism

    def no_information(self) -> float:
        """The error if predictions were matched to targets at random."""
        (i, y), (j, predicted) = pd.factorize(self.learner.y), pd.factorize(self.predicted)
        of_y, of_predicted = (
            np.bincount(codes, self.weights) / self.weights.sum() for codes in (i, j)
        )
        error = 0.0
        for part in slices(len(y), 2**20 // len(predicted)):
            losses = self.losses(
                np.repeat(y[part], len(predicted)), np.tile(predicted, len(y[part]))
            )
            error += of_y[part] @ losses.reshape(-1, len(predicted)) @ of_predicted
        return error

    def optimism(self, method: str) -> float:
        if method == "apparent":
            return 0.0
        if method in ("cross-validation", "jackknife"):
            return self.deletions[method == "jackknife"]
        if method == "bootrand":
            return float(self.randomized.mean())
        optimism, total, count = self.resamples
        if method == "bootstrap":
            return float(optimism.mean())
        if method == "bootave":
            return float(optimism.mean() + self.mean(total) / self.mean(count) - self.apparent) / 2
        excess = self.mean(total / np.maximum(count, 1), count > 0) - self.apparent
        if method == ".632":
            return 0.632 * excess
        # Efron and Tibshirani (1997), equations 31 and 32.
        room = self.no_information() - self.apparent
        rate = min(excess, room) / room if excess > 0 and room > 0 else 0.0
        return 0.632 * excess + min(excess, room) * 0.368 * 0.632 * rate / (1 - 0.368 * rate)


def prediction_error(
    learner: Learner,
    layout: Layout,
    *,
    loss: str | Loss,
    n_resamples: int,
    seed: int,
    methods: Sequence[str] | None,
) -> xr.Dataset:
    """`error` and `optimism` by method, and each resample's optimism."""
    if isinstance(loss, str):
        check_choice("loss", loss, LOSSES)
    chosen = (
        [methods] if isinstance(methods, str) else list(METHODS if methods is None else methods)
    )
    for method in chosen:
        check_choice("method", method, METHODS)
    assessment = _Assessment(
        learner, LOSSES[loss] if isinstance(loss, str) else loss, layout, n_resamples, seed
    )
    if "bootrand" in chosen and not assessment.has_probabilities:
        if methods is not None:
            raise ResampleError(
                "'bootrand' needs a target of two classes and a rule with predict_proba. Leave "
                "it out."
            )
        chosen.remove("bootrand")
    optimism = np.array([assessment.optimism(method) for method in chosen])
    variables = {
        "error": ("method", assessment.apparent + optimism),
        "optimism": ("method", optimism),
    }
    coords: dict[str, Any] = {"method": np.array(chosen)}
    if set(chosen) & {"bootstrap", "bootave", ".632", ".632+"}:
        variables["bootstrap_optimism"] = ("resample", assessment.resamples[0])
    if "bootrand" in chosen:
        variables["bootrand_optimism"] = ("resample", assessment.randomized)
    if len(variables) > 2:
        coords["resample"] = np.arange(1, n_resamples + 1)
    return xr.Dataset(variables, coords, {"seed": str(seed)})

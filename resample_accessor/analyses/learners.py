"""A scikit-learn estimator or a training function, behind one interface."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from resample_accessor.engine.designed import DesignedData
from resample_accessor.errors import ResampleError
from resample_accessor.kernels.arrays import Array
from resample_accessor.sources.base import Selection, Source
from resample_accessor.sources.keys import missing_values
from resample_accessor.sources.number_types import widened_array


@dataclass(frozen=True)
class Learner:
    """Trains the user's model on some rows, and predicts for all of them."""

    model: Any
    source: Source
    target: Hashable
    features: list[Hashable]
    weights: Array | None

    @cached_property
    def y(self) -> Array:
        """The target."""
        return widened_array(np.array(self.source.values(self.target)), keep_floats=True)

    @cached_property
    def x(self) -> Any:
        """What the predictor is given."""
        if hasattr(self.model, "fit"):
            return pd.DataFrame({name: self.source.lookup(name).array for name in self.features})
        return self.source.widened(self.source.select(None), keep_floats=True)

    def fit(self, rows: Array, y: Array | None = None) -> Any:
        """The rule from these rows, with their own targets or with `y`."""
        if hasattr(self.model, "fit"):
            weights = {} if self.weights is None else {"sample_weight": self.weights[rows]}
            rule = _clone(self.model)
            try:
                rule.fit(self.x.take(rows), self.y[rows] if y is None else y, **weights)
            except (TypeError, ValueError) as error:
                if not weights or "sample_weight" not in str(error):
                    raise
                raise ResampleError(
                    "The design has weights, and this estimator's fit does not take "
                    "sample_weight. Write the model as a function of the training rows, and pass "
                    "them on there."
                ) from error
            return rule
        sample = self.source.take(self.x, rows)
        return self.model(
            sample if y is None else self.source.relabel(sample, self.target, lambda _: y)
        )

    def _all_rows(self) -> Any:
        return self.x.copy()

    def _by_row(self, values: Any) -> Array:
        """A Series that has the rows' labels is matched by them; anything else by position."""
        labels = self.source.labels
        labelled = (
            isinstance(values, pd.Series)
            and not hasattr(self.model, "fit")
            and len(values) == len(labels)
        )
        if (
            labelled
            and not isinstance(values.index, pd.RangeIndex)
            and values.index.isin(labels).all()
        ):
            values = self.source.align(values, "The predictor's result")
        return np.asarray(values)

    def predict(self, rule: Any) -> Array:
        """A rule's prediction for every row."""
        predicted = self._by_row(getattr(rule, "predict", rule)(self._all_rows()))
        if predicted.shape not in ((len(self.y),), (len(self.y), 1)):
            raise ResampleError(
                f"The predictor must give one value for each of the {len(self.y):,} rows; got the "
                f"shape {predicted.shape}."
            )
        return predicted.ravel()

    def probabilities(self, rule: Any) -> Array:
        """A rule's probability of the second class, for every row."""
        values = self._by_row(rule.predict_proba(self._all_rows())).astype(float)
        return values if values.ndim == 1 else values[:, -1]


def _clone(estimator: Any) -> Any:
    if not hasattr(estimator, "get_params"):
        return copy.deepcopy(estimator)
    from sklearn.base import clone

    return clone(estimator)


def read_learner(
    designed: DesignedData, model: Any, target: Hashable, features: Selection
) -> Learner:
    """Check the model, its target and its features against the data."""
    source, layout = designed.source.loaded(), designed.layout
    layout.refuse(
        "prediction_error",
        "fpc",
        instead="New cases come from beyond the sample: give weights only",
    )
    if missing := int(source.lookup(target).isna().sum()):
        raise missing_values(target, "target", missing)
    names: list[Hashable] = []
    if hasattr(model, "fit"):
        names = [
            name for name in designed.choose(features) if features is not None or name != target
        ]
        if not names:
            raise ResampleError(
                "There is no numeric column besides the target and the keys. Name the features."
            )
        if target in names:
            raise ResampleError("The target is among the features. Leave it out of them.")
    elif not callable(model) or features is not None:
        raise ResampleError(
            "model must be an estimator with fit, or (without features) a function of the "
            "training rows."
        )
    return Learner(model, source, target, names, layout.weights)

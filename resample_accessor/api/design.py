"""Design: how the data were sampled."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from resample_accessor.analyses.learners import Learner
from resample_accessor.analyses.prediction_error import Loss, assess
from resample_accessor.api.display import Described
from resample_accessor.api.resampler import Resampler
from resample_accessor.engine.designed import Study, open_source
from resample_accessor.engine.job import Job
from resample_accessor.engine.series_plans import SeriesPlans
from resample_accessor.engine.simulation_plans import SimulationPlans
from resample_accessor.errors import ResampleError, check_count
from resample_accessor.planning.units import UnitPlans
from resample_accessor.plans.base import Seed, resolve_seed
from resample_accessor.sources.keys import missing_values


class Plans(UnitPlans[Resampler], SeriesPlans, SimulationPlans):
    """All that a Design and the uncalled accessor have in common."""

    def _resampler(self, job: Job) -> Resampler:
        return Resampler(job)

    def prediction_error(
        self,
        model: Callable[..., Any] | Any,
        target: Hashable,
        features: Hashable | Sequence[Hashable] | None = None,
        *,
        loss: str | Loss,
        n_resamples: int = 200,
        rng: Seed = None,
        methods: Sequence[str] | None = None,
    ) -> xr.Dataset:
        """How well a fitted rule will predict new cases, by cross-validation and the bootstrap.

        Whole clusters are left out and drawn, within strata. Design weights weigh the losses, and
        go to an estimator as ``sample_weight``; a function finds them in its rows.

        Parameters
        ----------
        model : estimator or callable
            A scikit-learn estimator, which is cloned. Or a function from training rows to a
            predictor: a function from rows to predictions, or an object with ``predict``. Put every
            step that looks at the data, such as choosing variables, inside it.
        target : hashable
            The column to predict.
        features : list, optional
            An estimator's inputs. By default, numeric columns but the target and the design's.
        loss : {"squared", "absolute", "zero-one"} or callable
            A function is given targets and predictions, and returns a loss for each row.
        n_resamples : int
            For the bootstrap methods.
        rng : int or Generator, optional
            As for `bootstrap`.
        methods : list of str, optional
            Any of "apparent", "cross-validation" (leave one unit out), "jackknife", "bootstrap",
            "bootrand" (for two classes and a predictor with ``predict_proba``), "bootave", ".632"
            and ".632+". By default, all that apply. The second and third fit once for every unit.

        Returns
        -------
        Dataset
            `error` and `optimism` along `method`; `bootstrap_optimism` and `bootrand_optimism`
            along `resample`. Select with ``.sel({"method": ...})``: xarray takes ``method=``
            for an option of its own.

        Examples
        --------
        >>> def line(train):
        ...     fit = np.polynomial.Polynomial.fit(train["lsat"], train["gpa"], 1)
        ...     return lambda rows: fit(rows["lsat"])
        >>> law = ra.datasets.law_school()
        >>> result = law.resample_se.prediction_error(line, "gpa", loss="squared", rng=1)
        >>> result["error"].to_series()[["apparent", "cross-validation"]].round(3).tolist()
        [0.022, 0.028]
        """
        study = self._study().without_gaps()
        source, layout = study.source.loaded(), study.layout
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
                name for name in study.choose(features) if features is not None or name != target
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
        learner = Learner(model, source, target, names, layout.weights)
        return assess(
            learner,
            loss,
            layout,
            check_count("n_resamples", n_resamples, 2),
            resolve_seed(rng),
            methods,
        )


class Design(Plans, Described):
    """How the data were sampled. ``data.resample_se(...)`` makes one; its methods are the plans.

    A *key* is the name of a column, index level, variable or coordinate (``"time.season"`` too), an
    array, a Series (aligned by label) or a function of the data. `strata` and `cluster` also take a
    list of keys. A *unit* is a cluster, or a row if there are no clusters.

    The Design keeps a snapshot: later changes made through pandas or xarray do not reach it.

    Parameters
    ----------
    data : DataFrame, Series, DataArray or Dataset
        The sample.
    dim : hashable, optional
        For xarray, the dimension of the rows. It may be left out if there is only one.
    strata : key, optional
        Parts that were sampled separately. Independent samples are strata too.
    cluster : key, optional
        Rows that were sampled together: the first stage's units. They nest within strata.
    weights : key, optional
        Sampling weights.
    fpc : key or number, optional
        The population's count of units in each stratum, or the sampling fraction if no value is
        over 1. Without `weights` it implies them.
    lonely : {"raise", "certainty", "average", "collapse"}
        What a stratum of one unit does: raises; adds no variance; adds the mean of the other
        strata's; or joins the next stratum (the last, the one before).

    Examples
    --------
    >>> nhanes = ra.datasets.nhanes()
    >>> nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
    <Design>
      rows:    8,591
      strata:  15 by SDMVSTRA, of 2 to 3 units
      units:   31 clusters by SDMVPSU
      weights: WTMEC2YR, adding up to 276,536,445.9
    """

    def __init__(
        self,
        data: pd.DataFrame | pd.Series[Any] | xr.DataArray | xr.Dataset,
        *,
        dim: Hashable | None = None,
        strata: Any = None,
        cluster: Any = None,
        weights: Any = None,
        fpc: Any = None,
        lonely: str = "raise",
    ) -> None:
        self._read = Study.read(open_source(data, dim), strata, cluster, weights, fpc, lonely)

    def _study(self) -> Study:
        return self._read

    def _describe(self) -> Sequence[tuple[str, str]]:
        return self._read.describe()

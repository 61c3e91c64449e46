"""The plans that make new data."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from resample_accessor.api.resampler import Resampler
from resample_accessor.engine.designed import Study
from resample_accessor.engine.job import Columns
from resample_accessor.errors import ResampleError, show
from resample_accessor.planning.planner import Planner
from resample_accessor.plans import simulation
from resample_accessor.plans.base import Seed, resolve_seed
from resample_accessor.sources import samplers


class SimulationPlans(Planner):
    """Smoothed, parametric and residual bootstraps. Each works within strata, without weights."""

    def smoothed_bootstrap(
        self,
        n_resamples: int = 2000,
        *,
        rng: Seed = None,
        kernel: str = "normal",
        bandwidth: float = 0.5,
        shrink: bool = False,
        columns: Columns = None,
    ) -> Resampler:
        """Draw rows with replacement and add noise, whose covariance is a multiple of the data's.

        Without `shrink` the data's variance grows by 1 + bandwidth², and so does that of a mean.

        Parameters
        ----------
        n_resamples, rng
            As for `bootstrap`.
        kernel : {"normal", "uniform"}
            The noise's distribution.
        bandwidth : float
            The noise's standard deviation over the data's (with divisor n).
        shrink : bool
            Pull the result towards the mean, so that the data keep their covariance.
        columns : hashable or list, optional
            What gets noise; other columns follow their rows. By default, every numeric column that
            the design does not use, so name them if some hold codes.

        Examples
        --------
        >>> law = ra.datasets.law_school()
        >>> cube = law.resample_se.smoothed_bootstrap(rng=1).corr("lsat", "gpa")
        >>> round(cube.resample_se.se().item(), 1)
        0.1
        """
        study = self._in_memory()
        data = samplers.columns_by_shape(study.source, study.choose(columns))
        plan = simulation.smoothed_bootstrap(
            study.layout,
            n_resamples,
            resolve_seed(rng),
            data,
            kernel=kernel,
            bandwidth=bandwidth,
            shrink=shrink,
        )
        return Resampler(study.start(plan))

    def parametric_bootstrap(
        self,
        n_resamples: int = 2000,
        *,
        rng: Seed = None,
        model: Any = "normal",
        columns: Columns = None,
    ) -> Resampler:
        """Draw new data from a model. The result is only as good as the model.

        Parameters
        ----------
        n_resamples, rng
            As for `bootstrap`.
        model : "normal", scipy distribution or callable
            A multivariate normal fitted to each stratum. Or a scipy distribution, which is fitted
            to each stratum unless it is frozen. Or ``model(data, rng)``, which is given a copy of a
            stratum's rows and a Generator, and returns them with new values.
        columns : hashable or list, optional
            What is simulated. By default, every numeric column that the design does not use, or
            those that the function changes.

        Examples
        --------
        >>> law = ra.datasets.law_school()
        >>> cube = law.resample_se.parametric_bootstrap(rng=1).corr("lsat", "gpa")
        >>> round(cube.resample_se.se().item(), 2)
        0.12
        """
        study, seed = self._in_memory(), resolve_seed(rng)
        source, layout = study.source, study.layout
        if isinstance(model, str) and model == "normal":
            data = samplers.columns_by_shape(source, study.choose(columns))
            return Resampler(
                study.start(simulation.normal_bootstrap(layout, n_resamples, seed, data))
            )
        layout.refuse(
            "parametric_bootstrap", "weights", "fpc", "cluster", instead="Use bootstrap()"
        )
        is_distribution = hasattr(model, "rvs")
        if not is_distribution and not callable(model):
            raise ResampleError(
                f"model must be 'normal', a scipy distribution or a function; got {show(model)}."
            )
        sampler: simulation.Sampler
        if is_distribution:
            tables = {
                name: samplers.finite_table(source.field(name)) for name in study.choose(columns)
            }
            sampler = samplers.distribution_sampler(layout, tables, model)
        else:
            sampler = function = samplers.FunctionSampler(
                source, model, None if columns is None else study.choose(columns)
            )
            tables = {name: samplers.finite_table(source.field(name)) for name in function.names}
        plan = simulation.sampled_bootstrap(
            layout, n_resamples, seed, tables, sampler, detached=is_distribution
        )
        return Resampler(study.start(plan))

    def residual_bootstrap(
        self,
        n_resamples: int = 2000,
        *,
        rng: Seed = None,
        response: Hashable = None,
        fitted: Any,
        wild: str | None = None,
    ) -> Resampler:
        """Add resampled residuals to fitted values, and keep the other columns as they are.

        It assumes that the model is right and, unless `wild`, that all errors in a stratum have one
        distribution. Residuals are not centred; it warns if they are far from it. Nor are they
        scaled up, so after p fitted terms the variance is low by (n - p) / n.

        Parameters
        ----------
        n_resamples, rng
            As for `bootstrap`.
        response : hashable
            The column to simulate. It may be left out for a Series or DataArray.
        fitted : key
            The model's fitted values. Each sample's own location gives the combined two-sample
            bootstrap.
        wild : {"rademacher", "mammen"}, optional
            Keep each residual in its row and multiply it at random, alike within a cluster.

        Examples
        --------
        >>> law = ra.datasets.law_school()
        >>> fitted = np.polynomial.Polynomial.fit(law["lsat"], law["gpa"], 1)(law["lsat"])
        >>> resampler = law.resample_se.residual_bootstrap(rng=1, response="gpa", fitted=fitted)
        >>> cube = resampler.ols("gpa ~ lsat")
        >>> round(cube.resample_se.se().sel(term="lsat").item(), 3)
        0.001
        """
        study = self._in_memory()
        source = study.source
        if response is None and source.sole is None:
            raise ResampleError("Name the column to simulate with response=.")
        field = source.field(source.sole if response is None else response)
        observed, values = (
            {field.name: samplers.finite_table(field)},
            samplers.read_fitted(source, field, fitted),
        )
        plan = simulation.residual_bootstrap(
            study.layout, n_resamples, resolve_seed(rng), observed, values, wild
        )
        return Resampler(study.start(plan, [fitted] if source.has(fitted) else []))

    def _in_memory(self) -> Study:
        study = self._study().without_gaps()
        return replace(study, source=study.source.loaded())

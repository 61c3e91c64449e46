"""Start the plans that make new data: read their columns, models and fitted values."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from resample_accessor.engine.designed import DesignedData
from resample_accessor.engine.job import Columns, Job
from resample_accessor.errors import ResampleError, show
from resample_accessor.plans import simulation
from resample_accessor.sources import samplers


def smoothed(
    designed: DesignedData,
    n_resamples: int,
    seed: int,
    columns: Columns,
    *,
    kernel: str,
    bandwidth: float,
    shrink: bool,
) -> Job:
    """Drawn rows plus noise."""
    designed = _loaded(designed)
    data = samplers.columns_by_shape(designed.source, designed.choose(columns))
    plan = simulation.smoothed_bootstrap(
        designed.layout, n_resamples, seed, data, kernel=kernel, bandwidth=bandwidth, shrink=shrink
    )
    return designed.start(plan)


def parametric(
    designed: DesignedData, n_resamples: int, seed: int, model: Any, columns: Columns
) -> Job:
    """Draws from a normal model, a scipy distribution or the user's function."""
    designed = _loaded(designed)
    source, layout = designed.source, designed.layout
    if isinstance(model, str) and model == "normal":
        data = samplers.columns_by_shape(source, designed.choose(columns))
        return designed.start(simulation.normal_bootstrap(layout, n_resamples, seed, data))
    layout.refuse("parametric_bootstrap", "weights", "fpc", "cluster", instead="Use bootstrap()")
    is_distribution = hasattr(model, "rvs") or hasattr(model, "icdf")
    if not is_distribution and not callable(model):
        raise ResampleError(
            f"model must be 'normal', a scipy distribution or a function; got {show(model)}."
        )
    sampler: simulation.Sampler
    if is_distribution:
        tables = {
            name: samplers.finite_table(source.field(name)) for name in designed.choose(columns)
        }
        sampler = samplers.distribution_sampler(layout, tables, model)
    else:
        sampler = function = samplers.FunctionSampler(
            source, model, None if columns is None else designed.choose(columns)
        )
        tables = {name: samplers.finite_table(source.field(name)) for name in function.names}
    plan = simulation.sampled_bootstrap(
        layout, n_resamples, seed, tables, sampler, detached=is_distribution
    )
    return designed.start(plan)


def residual(
    designed: DesignedData,
    n_resamples: int,
    seed: int,
    *,
    response: Hashable,
    fitted: Any,
    wild: str | None,
) -> Job:
    """Fitted values plus new residuals."""
    designed = _loaded(designed)
    source = designed.source
    if response is None and source.sole is None:
        raise ResampleError("Name the column to simulate with response=.")
    field = source.field(source.sole if response is None else response)
    observed = {field.name: samplers.finite_table(field)}
    values = samplers.read_fitted(source, field, fitted)
    plan = simulation.residual_bootstrap(
        designed.layout, n_resamples, seed, response=observed, fitted=values, wild=wild
    )
    return designed.start(plan, [fitted] if source.has(fitted) else [])


def _loaded(designed: DesignedData) -> DesignedData:
    return replace(designed.without_gaps(), source=designed.source.loaded())

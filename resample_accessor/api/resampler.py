"""Resampler: a plan of replicates, and the rows, groups and columns to use it on."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.api.display import Described
from resample_accessor.engine.compute import batches
from resample_accessor.engine.job import Job, as_selection
from resample_accessor.engine.labelling import check_names, replicate_coords
from resample_accessor.errors import ResampleError, check_count, check_range, listing
from resample_accessor.estimators.analytic import Analytic
from resample_accessor.estimators.descriptive import Descriptive
from resample_accessor.options import current
from resample_accessor.plans.calibration import Adjustment, Raking, calibrated
from resample_accessor.sources.domains import read_condition
from resample_accessor.sources.formulas import mentioned
from resample_accessor.sources.keys import encode, read_columns
from resample_accessor.sources.labels import plain_labels
from resample_accessor.sources.margins import read_linear, read_margin

Totals = Mapping[Any, float] | pd.Series


class Resampler(Descriptive, Analytic, Described):
    """A plan applied to data. A plan method makes one; its statistics return cubes.

    It never changes, and always yields the same replicates, so all its cubes combine.

    Examples
    --------
    >>> ra.datasets.leukemia().resample_se(strata="arm").bootstrap(500, rng=1).groupby("arm")
    <Resampler>
      rows:       42
      strata:     2 by arm, of 21 units
      units:      42 rows
      plan:       bootstrap(rescale=False, balanced=False)
      replicates: 500, with 40 degrees of freedom
      seed:       1
      groups:     2 by arm
    """

    def __init__(self, job: Job) -> None:
        self._job = job

    def _describe(self) -> Sequence[tuple[str, str]]:
        job = self._job
        lines = [*job.description, *job.recipe.describe(), *job.steps]
        if job.mask is not None:
            lines.append(("subset", f"{job.mask.sum():,} rows"))
        if job.keys:
            lines.append(
                (
                    "groups",
                    f"{job.domain.n_groups:,} by {', '.join(str(key.name) for key in job.keys)}",
                )
            )
        if job.selection is not None:
            lines.append(
                (
                    "columns",
                    listing(job.selection if isinstance(job.selection, list) else [job.selection]),
                )
            )
        return lines

    def __getitem__(self, columns: Hashable | Sequence[Hashable]) -> Resampler:
        """Choose a column or a list of columns, as on a pandas groupby.

        Examples
        --------
        >>> ra.datasets.law_school().resample_se.jackknife()["gpa"].mean().dims
        ('replicate',)
        """
        chosen = as_selection(columns)
        self._job.check_chosen(chosen if isinstance(chosen, list) else [chosen])
        return Resampler(replace(self._job, selection=chosen))

    __iter__ = None

    def groupby(self, keys: Any, *, flat: bool = False, dropna: bool = True) -> Resampler:
        """Estimate for each group. The design stays whole, so group sizes vary as they should.

        Cubes gain a dimension for each key, and the coordinates `n_rows` and `n_units`, which count
        a group's rows and units that have weight, whether or not their values are missing.

        Parameters
        ----------
        keys : key or list of keys
            Levels that occur are sorted, or in category order. A second call adds keys.
        flat : bool
            One dimension, `group`, of the combinations that occur, instead of a grid.
        dropna : bool
            Leave out rows with a missing key, as pandas does. False makes them a group.

        Examples
        --------
        >>> resampler = ra.datasets.nhanes().resample_se.jackknife(blocks=20)
        >>> resampler.groupby(["race", "RIAGENDR"]).mean("HI_CHOL").sizes
        Frozen({'replicate': 21, 'race': 4, 'RIAGENDR': 2})
        """
        job = self._job
        added = [encode(column, dropna) for column in read_columns(job.source, keys, "group")]
        check_names(str(key.name) for key in (*job.keys, *added))
        for key in added:
            job.check_fixed(None if callable(keys) else [key.used], key.codes, "groupby")
        return Resampler(replace(job, keys=(*job.keys, *added), flat=flat or job.flat))

    def where(self, condition: Any) -> Resampler:
        """Estimate for a subpopulation, by giving the other rows no weight.

        Filtering the data first would drop units from the design, and get the variance wrong.

        Parameters
        ----------
        condition : str, mask or callable
            A query as for ``DataFrame.query``, a boolean array or Series, or a function of the data
            that returns one. A query is code: never take one from an untrusted source. As in
            pandas, ``x != 1`` is true where x is NaN.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se.jackknife()
        >>> cube = resampler.where("arm == 'control'").mean("weeks")
        >>> round(cube.resample_se.estimate().item(), 2)
        8.67
        """
        job, caller = self._job, sys._getframe(1)
        mask = read_condition(job.source, condition, {**caller.f_globals, **caller.f_locals})
        names: list[Hashable] = [*mentioned(condition)] if isinstance(condition, str) else []
        job.check_fixed(None if callable(condition) else names, mask, "where")
        return Resampler(replace(job, mask=mask if job.mask is None else mask & job.mask))

    def poststratify(self, key: Any, totals: Totals) -> Resampler:
        """Scale the weights to the known total of each level, in every replicate afresh.

        A replicate that leaves a level empty is NaN, with a warning.

        Parameters
        ----------
        key : key or list of keys
            The post-strata.
        totals : dict or Series
            By level; for a list of keys, by tuple of levels.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se.jackknife()
        >>> adjusted = resampler.poststratify("arm", {"control": 30, "treatment": 70})
        >>> round(adjusted.proportion("arm").resample_se.se().max().item(), 12)
        0.0
        """
        margin = read_margin(self._job.source, key, totals)
        return self._adjusted(Raking([margin], 1, 1e-10), f"poststratify by {margin.name}")

    def rake(
        self, margins: Mapping[Any, Totals], *, max_iterations: int = 500, tolerance: float = 1e-10
    ) -> Resampler:
        """Fit the weights to several known margins, in every replicate afresh.

        A replicate that leaves a level empty, or does not converge, is NaN, with a warning.

        Parameters
        ----------
        margins : dict
            From each column (or tuple of columns) to its totals, as for `poststratify`.
        max_iterations : int
            Passes over all the margins.
        tolerance : float
            The largest relative miss of any total that is accepted.

        Examples
        --------
        >>> margins = {"RIAGENDR": {1: 49, 2: 51}, "race": {1: 16, 2: 64, 3: 12, 4: 8}}
        >>> nhanes = ra.datasets.nhanes()
        >>> design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
        >>> cube = design.jackknife().rake(margins).proportion("race")
        >>> cube.resample_se.estimate().values.round(6).tolist()
        [0.16, 0.64, 0.12, 0.08]
        """
        if not isinstance(margins, Mapping) or not margins:
            raise ResampleError(
                "rake needs a dict from each column to its totals, such as "
                "{'sex': {'f': 510, 'm': 490}}."
            )
        read = [read_margin(self._job.source, key, totals) for key, totals in margins.items()]
        raking = Raking(
            read,
            check_count("max_iterations", max_iterations, 1),
            check_range("tolerance", tolerance, 0, 1),
        )
        return self._adjusted(raking, f"rake by {', '.join(margin.name for margin in read)}")

    def calibrate(self, formula: str, totals: Totals) -> Resampler:
        """Adjust the weights linearly (GREG) to known totals, in every replicate afresh.

        Weights may come out negative, and are not clipped.

        Parameters
        ----------
        formula : str
            The right-hand side of a formula, as for `ols`.
        totals : dict or Series
            By term; "Intercept" is the population's size.

        Examples
        --------
        >>> resampler = ra.datasets.law_school().resample_se.jackknife()
        >>> adjusted = resampler.calibrate("lsat", {"Intercept": 82, "lsat": 49_000})
        >>> round(adjusted.sum("lsat").resample_se.estimate().item())
        49000
        """
        return self._adjusted(
            read_linear(self._job.source, formula, totals), f"calibrate to {formula}"
        )

    def _adjusted(self, adjustment: Adjustment, step: str) -> Resampler:
        job = self._job
        if job.mask is not None:
            raise ResampleError(
                "After where() it is unclear whom the totals describe. Adjust the weights first "
                "and then call where(); to adjust respondents only, give the other rows a weight "
                "of 0."
            )
        return Resampler(
            replace(
                job, plan=calibrated(job.plan, adjustment), steps=(*job.steps, ("adjusted", step))
            )
        )

    def weights(self) -> xr.DataArray:
        """Every row's weight in the full sample and each replicate, as a cube.

        This is the one call that holds the whole matrix. Rows outside `where` have weight 0.

        Examples
        --------
        >>> pd.Series([1.0, 2.0, 6.0]).resample_se.jackknife().weights().values.round(6)
        array([[1. , 1. , 1. ],
               [0. , 1.5, 1.5],
               [1.5, 0. , 1.5],
               [1.5, 1.5, 0. ]])
        """
        job, options = self._job, current()
        source, plan = job.source, job.plan
        if job.keys:
            raise ResampleError(
                "The weights are the same for all groups. Call weights() before groupby(), or "
                "use where()."
            )
        check_names([source.dim])
        what = f"The weights of {source.n_rows:,} rows in {plan.size:,} replicates"
        options.refuse_over(8.0 * plan.size * source.n_rows, what, "Use fewer replicates")
        values, start = np.empty((plan.size, source.n_rows)), 0
        for scheme in plan.schemes.values():
            for part in batches(scheme.size, scheme.footprint + 16 * source.n_rows, options):
                values[start + part.start : start + part.stop] = scheme.row_weights(
                    np.arange(part.start, part.stop)
                )
            start += scheme.size
        if job.mask is not None:
            values[:, ~job.mask] = 0
        labels = (
            source.labels
            if isinstance(source.labels, xr.CFTimeIndex)
            else plain_labels(source.labels)
        )
        coords = {**replicate_coords(plan, job.recipe), source.dim: labels}
        return xr.DataArray(values, coords, ("replicate", source.dim), "weight")

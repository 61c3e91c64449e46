"""Everything that a Resampler has settled before a statistic is named."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from resample_accessor.cube.recipe import Recipe, check_names
from resample_accessor.diagnostics.plans import noise_of_pooled_groups
from resample_accessor.engine.readers import Reader, level_numbers
from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array, compact
from resample_accessor.options import current
from resample_accessor.plans.base import Plan
from resample_accessor.plans.simulation import Simulation
from resample_accessor.sources.base import Selection, Source
from resample_accessor.sources.conditions import read_condition
from resample_accessor.sources.domains import Domain, for_margins, make_domain
from resample_accessor.sources.expressions import Expression
from resample_accessor.sources.formulas import Model
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.keys import Key, encode, read_columns
from resample_accessor.statistics.base import Statistic
from resample_accessor.statistics.regression import LeastSquares

# One column, a list of them, or None for the default.
Columns = Hashable | Sequence[Hashable] | None


@dataclass(frozen=True)
class Job:
    """The data, the plan, and the rows, groups and columns that were chosen."""

    source: Source
    plan: Plan
    recipe: Recipe
    reserved: frozenset[Hashable]  # the columns that the design uses
    cluster: Hashable | None  # the column that labels the clusters
    description: tuple[tuple[str, str], ...]  # headings and text, for the repr
    mask: Array | None = None
    keys: Sequence[Key] = ()
    flat: bool = False
    margins: tuple[str, ...] = ()  # the keys that get a last label, "All"
    pooled: frozenset[str] | None = None  # those that are "All" in this part of the calculation
    selection: Selection = None
    steps: tuple[tuple[str, str], ...] = ()  # adjustments to the weights, for the repr
    # Where the source is a summary of larger data: the rows that each stands for, and their unit.
    row_counts: Array | None = None
    row_units: Array | None = None

    @cached_property
    def domain(self) -> Domain:
        """The rows that count, and their groups. A row of weight 0 counts for nothing."""
        return self.chosen_domain.within(self._has_weight)

    @cached_property
    def chosen_domain(self) -> Domain:
        """The rows that `where` and `groupby` chose, with or without weight."""
        return make_domain(self.mask, [self._as_labelled(key) for key in self.keys], self.flat)

    def _as_labelled(self, key: Key) -> Key:
        name = str(key.name)
        return for_margins(key, name in (self.pooled or ())) if name in self.margins else key

    @cached_property
    def _has_weight(self) -> Array | None:
        if self.row_counts is not None:
            return None
        weightless = self.plan.replicates.weightless()
        return None if weightless is None else ~weightless

    @property
    def counted_rows(self) -> Array | None:
        """Which rows have weight and meet the conditions; None if all do."""
        if self.mask is None or self._has_weight is None:
            return self._has_weight if self.mask is None else self.mask
        return np.asarray(self.mask & self._has_weight)

    @property
    def simulation(self) -> Simulation | None:
        """The plan's replicates, if they are new data."""
        replicator = self.plan.replicates
        return replicator if isinstance(replicator, Simulation) else None

    @property
    def weighted(self) -> bool:
        """Whether the full sample has weights, from the design or from calibration."""
        return self.plan.layout.weights is not None or self.plan.estimate is not None

    def in_memory(self, method: str) -> Job:
        """The job, for a method that needs all the rows at once. A job on partitions refuses."""
        return self

    def describe(self) -> list[tuple[str, str]]:
        """What has been settled, as headings and text."""
        lines = [*self.description, *self.recipe.describe(), *self.steps]
        if self.mask is not None:
            lines.append(("subset", f"{self.mask.sum():,} rows"))
        if self.keys:
            names = ", ".join(str(key.name) for key in self.keys)
            lines.append(("groups", f"{self.domain.n_groups:,} by {names}"))
        if self.margins:
            lines.append(("margins", ", ".join(self.margins)))
        if self.selection is not None:
            lines.append(("columns", listing(as_list(self.selection))))
        return lines

    def select(self, columns: Columns) -> Job:
        """The job on these columns."""
        chosen = as_selection(columns)
        self.check_chosen(as_list(chosen))
        return replace(self, selection=chosen)

    def groupby(self, keys: Any, *, flat: bool, dropna: bool, margins: bool = False) -> Job:
        """The job with more keys to its groups."""
        added = [encode(column, dropna) for column in read_columns(self.source, keys, "group")]
        check_names(str(key.name) for key in (*self.keys, *added))
        for key in added:
            self.check_fixed(None if callable(keys) else [key.used], key.codes, "groupby")
        names = (*self.margins, *(str(key.name) for key in added if margins))
        return replace(self, keys=(*self.keys, *added), flat=flat or self.flat, margins=names)

    def where(self, condition: Any, scope: Mapping[str, Any]) -> Job:
        """The job on the rows that also meet a condition. A query finds its `@names` in `scope`."""
        mask = read_condition(self.source, condition, scope, self.counted_rows)
        names = Expression(condition, query=True).names() if isinstance(condition, str) else ()
        self.check_fixed(None if callable(condition) else list(names), mask, "where")
        return replace(self, mask=mask if self.mask is None else mask & self.mask)

    def read_levels(self, key: Any) -> tuple[Reader, Key]:
        """A key's levels, and the reader of each row's number among them."""
        return level_numbers(self.source, key)

    def read_model(self, formula: str) -> Model:
        """A regression's formula, with its levels and transforms fixed."""
        return Model(formula, self.source, self.domain.rows, response=True)

    def least_squares(self, model: Model) -> Statistic:
        """The statistic that fits a linear model to this job's rows."""
        return LeastSquares(len(model.terms), model.intercept)

    def units_of(self, rows: Array) -> Array:
        """The design's unit for each of these rows of the source."""
        unit = self.plan.layout.unit if self.row_units is None else self.row_units
        return rows if unit is None else unit.take(rows)

    def counts(self) -> dict[Hashable, Any]:
        """Coordinates with each group's rows that have weight, and its units if they are known."""
        layout, domain = self.plan.layout, self.domain
        if domain.group is None:
            return {}
        tally = self.row_counts
        if tally is None:
            tally = layout.observations()
        tally = domain.of(tally)
        counts = {"n_rows": np.bincount(domain.group, tally, domain.n_groups).astype(np.int64)}
        if "cluster" in layout.features or layout.n_units < layout.n_rows:
            rows = np.arange(self.source.n_rows) if domain.rows is None else domain.rows
            codes = domain.group * layout.n_units + self.units_of(rows)
            pairs = compact(
                codes if tally is None else codes[tally > 0], domain.n_groups * layout.n_units
            )[0]
            counts["n_units"] = np.bincount(pairs // layout.n_units, minlength=domain.n_groups)
        elif self.plan.name != "replicate_weights":
            counts["n_units"] = counts["n_rows"].copy()
        dims, shape = tuple(domain.sizes), tuple(domain.sizes.values())
        return {name: (dims, count.reshape(shape)) for name, count in counts.items()}

    def choose(
        self, columns: Selection, also_used: Sequence[Hashable] = ()
    ) -> Hashable | list[Hashable]:
        """One column or a list: those named, or chosen earlier, or every free numeric one."""
        if columns is not None:
            columns = as_selection(columns)
            self._refuse_dim(columns)
            self.check_chosen(as_list(columns))
            return columns
        if self.selection is not None:
            return self.selection
        if self.source.sole is not None:
            return self.source.sole
        taken = {*self.reserved, *also_used, *(key.used for key in self.keys)}
        return free_columns(self.source, taken)

    def _refuse_dim(self, columns: Selection) -> None:
        """In xarray, `mean("time")` reduces over time; here it would average the time labels."""
        if not isinstance(self.source, FrameSource) and columns == self.source.dim:
            raise ResampleError(
                f"{show(columns)} is the dimension that is resampled, and every statistic reduces "
                f"over it. Leave it out; for its own values, choose it first: [{show(columns)}]."
            )

    def check_chosen(self, names: Sequence[Hashable]) -> None:
        """Refuse columns that do not exist, or that an earlier choice left out."""
        chosen = as_list(self.selection)
        for name in names:
            self.source.check(name)
            if self.selection is not None and name not in chosen:
                raise ResampleError(
                    f"{listing([name])} is not among the chosen columns, {listing(chosen)}. "
                    "Choose it too."
                )

    def check_fixed(self, names: Sequence[Hashable] | None, codes: Array | None, step: str) -> None:
        """Groups and subsets are settled once, so they must not depend on what a plan simulates."""
        simulation = self.simulation
        if simulation is None:
            return
        if names is None or set(names) & set(simulation.columns):
            raise ResampleError(
                f"{step} is settled once, on the observed data, but this plan simulates "
                f"{listing(simulation.columns)}. Use other columns, by name or as an array; leave "
                "keys out of the plan's columns=; or do the whole calculation in apply()."
            )
        if simulation.detached and (codes is None or not self.follows_strata(codes)):
            raise ResampleError(
                f"This plan simulates rows without regard to {step}, which would erase the "
                "differences between groups. Make the groups strata: resample_se(strata=...)."
            )
        if simulation.draws_rows and codes is not None and not self.follows_strata(codes):
            noise_of_pooled_groups(step)

    def check_simulated(self, names: Sequence[Hashable]) -> None:
        """Refuse inputs that the plan leaves fixed, which would show no error at all."""
        simulation = self.simulation
        assert simulation is not None
        fixed = [name for name in names if name not in simulation.columns]
        if (simulation.detached and fixed) or (
            len(fixed) == len(names) and not simulation.draws_rows
        ):
            raise ResampleError(
                f"This plan simulates {listing(simulation.columns)} and leaves "
                f"{listing(fixed) or 'keys'} fixed, so their error would be missed. Simulate them "
                "too, or use bootstrap()."
            )

    def follows_strata(self, codes: Array) -> bool:
        """Whether these codes are the same throughout each stratum."""
        stratum = self.plan.layout.stratum_of_rows()
        example = np.empty(len(self.plan.layout.sizes), codes.dtype)
        example[stratum] = codes
        return bool((example[stratum] == codes).all())

    def refuse_if_large(self, cells: int) -> None:
        """Raise if the cube, with this many values for each group, would not fit."""
        n_groups = self.domain.n_groups
        what = f"A cube of {self.plan.size:,} replicates x {n_groups:,} groups x {cells:,} values"
        remedy = (
            "Use fewer replicates (groups= for a jackknife), columns or groups (flat=True keeps "
            "only those observed)"
        )
        current().refuse_over(8.0 * self.plan.size * n_groups * cells, what, remedy)


def as_selection(columns: Any, repeats: bool = False) -> Hashable | list[Hashable]:
    """A list for any collection of names but a tuple, which may be one name."""
    listed = isinstance(columns, list) and columns and all(isinstance(c, bool) for c in columns)
    is_mask = listed or getattr(getattr(columns, "dtype", None), "kind", "") == "b"
    if isinstance(columns, slice) or callable(columns) or is_mask:
        raise ResampleError("[...] chooses columns by name. To choose rows, use where().")
    if isinstance(columns, Hashable):
        return columns
    names = list(columns)
    if (
        not names
        or not all(isinstance(name, Hashable) for name in names)
        or (len(set(names)) < len(names) and not repeats)
    ):
        raise ResampleError(
            f"Name at least one column, and each only once; got [{listing(names)}]."
        )
    return list(names)


def free_columns(source: Source, taken: set[Hashable] | frozenset[Hashable]) -> list[Hashable]:
    """The numeric columns that are not taken."""
    names = source.numeric_names(taken)
    if not names:
        raise ResampleError(
            "There is no numeric column besides the keys; the columns are "
            f"{listing(source.names())}. Name one to see why it is not numeric. If the file's "
            "columns ran together, give read_csv sep=."
        )
    return names


def as_list(selection: Selection) -> list[Hashable]:
    """The names in a selection."""
    return selection if isinstance(selection, list) else [selection]

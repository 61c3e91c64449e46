"""The plans that reweight independent units."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, Generic, TypeVar

from numpy.typing import ArrayLike

from resample_accessor.cube.recipe import Recipe
from resample_accessor.engine.job import Job
from resample_accessor.engine.workers import for_each
from resample_accessor.options import current
from resample_accessor.planning.planner import Planner
from resample_accessor.plans import bootstrap, halves, jackknife, subsamples, supplied
from resample_accessor.plans.base import Seed, resolve_seed
from resample_accessor.plans.random_weights import random_weights
from resample_accessor.sources.supplied import (
    ReplicateColumns,
    evidence,
    order_coefficients,
    read_replicates,
    refuse_impostors,
)

R = TypeVar("R")


class UnitPlans(Planner, Generic[R]):
    """Bootstraps, jackknives, half-samples and supplied weights."""

    @abstractmethod
    def _resampler(self, job: Job) -> R: ...

    def bootstrap(
        self,
        n_resamples: int = 2000,
        *,
        rng: Seed = None,
        rescale: bool | None = None,
        balanced: bool = False,
        bca: bool = False,
        better_bias: bool = False,
    ) -> R:
        """Draw units with replacement, within each stratum.

        It fails for extremes such as a maximum, and for rows that depend on each other in ways that
        the design does not state.

        Parameters
        ----------
        n_resamples : int
            How many replicates.
        rng : int or Generator, optional
            The seed. By default one is drawn, and recorded in the Resampler and its cubes.
        rescale : bool, optional
            True is Rao and Wu's bootstrap: n_h - 1 draws weighted up by n_h / (n_h - 1), with the
            finite population correction. False is Efron's: n_h draws, whose variance is too low by
            (n_h - 1) / n_h. By default True if the design has clusters, weights or fpc.
        balanced : bool
            Draw every unit equally often over all replicates (to within one, if rescaled).
        bca : bool
            Add the jackknife values that a BCa interval needs, and make it the default.
        better_bias : bool
            Add the row that ``bias("better")`` needs.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.bootstrap(2000, rng=1).corr("lsat", "gpa")
        >>> round(cube.resample_se.se().item(), 2)
        0.13
        """
        study = self._study().without_gaps()
        plan = bootstrap.bootstrap(
            study.layout,
            n_resamples,
            resolve_seed(rng),
            rescale=rescale,
            balanced=balanced,
            bca=bca,
            better_bias=better_bias,
        )
        return self._resampler(study.start(plan))

    def jackknife(
        self, *, blocks: int | None = None, block_size: int | None = None, pairs: bool = False
    ) -> R:
        """Delete one unit at a time, or one block of contiguous units, within each stratum.

        It fails for statistics that are not smooth, such as a median.

        Parameters
        ----------
        blocks : int, optional
            Cut each stratum into this many blocks, as ``numpy.array_split`` does.
        block_size : int, optional
            Or into blocks of this many units, the last one shorter. Unequal blocks follow Busing,
            Meijer and van der Leeden (1999).
        pairs : bool
            Add the delete-two values that ``se_of_se`` and ``bias("second-order")`` need.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.jackknife(block_size=4).mean()
        >>> cube.resample_se.pseudovalues().values.round(2).tolist()
        [15.46, 16.19, 15.55, 13.32]
        """
        by_unit = blocks is None and block_size is None
        study = self._study().without_gaps() if by_unit else self._study().with_gaps()
        return self._resampler(
            study.start(jackknife.jackknife(study.layout, blocks, block_size, pairs))
        )

    def infinitesimal_jackknife(self) -> R:
        """Nudge each unit's weight up and down: the delta method, with no derivatives to work out.

        With clusters, weights or fpc it is Taylor linearisation. It tends to be low in small
        samples, and has no meaning for quantiles.

        Examples
        --------
        >>> law = ra.datasets.law_school()
        >>> cube = law.resample_se.infinitesimal_jackknife().corr("lsat", "gpa")
        >>> round(cube.resample_se.se().item(), 3)
        0.124
        """
        study = self._study().without_gaps()
        return self._resampler(study.start(jackknife.infinitesimal_jackknife(study.layout)))

    def brr(self, *, fay: float = 0.0, complement: bool = False, rng: Seed = 0) -> R:
        """Balanced repeated replication: half-samples chosen by a Hadamard matrix.

        Parameters
        ----------
        fay : float
            The factor that the other half keeps, from 0 to under 1. Above 0, small groups are never
            left empty.
        complement : bool
            Follow each half-sample by its opposite, and take the variance from their differences.
        rng : int or Generator
            Splits the strata that have more than two units.

        Examples
        --------
        >>> nhanes = ra.datasets.nhanes()
        >>> design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
        >>> design.brr(fay=0.3).mean("HI_CHOL").resample_se.replicates().size
        16
        """
        study = self._study().without_gaps()
        return self._resampler(
            study.start(halves.brr(study.layout, fay, complement, resolve_seed(rng)))
        )

    def half_samples(
        self, n_resamples: int | None = None, *, rng: Seed = None, complement: bool = False
    ) -> R:
        """Keep half of each stratum: in every possible way, or at random.

        Parameters
        ----------
        n_resamples : int, optional
            How many random halves. By default, all 2**H choices of a half from each of H strata.
        rng : int or Generator, optional
            As for `bootstrap`.
        complement : bool
            Pair each half-sample with its opposite, and take the variance from their differences.
            Random halves then give twice `n_resamples` replicates.

        Examples
        --------
        >>> pairs = ra.datasets.sawyer().resample_se(strata=np.arange(16) // 2)
        >>> pairs.half_samples().mean().resample_se.replicates().size
        256
        """
        study = self._study().without_gaps()
        return self._resampler(
            study.start(
                halves.half_samples(study.layout, n_resamples, complement, resolve_seed(rng))
            )
        )

    def subsamples(self, n_resamples: int, *, rng: Seed = None, min_size: int = 1) -> R:
        """Hartigan's distinct random subsets of the units, for the "typical" interval.

        Their standard error is too high in small samples.

        Parameters
        ----------
        n_resamples : int
            How many subsets.
        rng : int or Generator, optional
            As for `bootstrap`.
        min_size : int
            The fewest units that a subset keeps of each stratum.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.subsamples(999, rng=1).mean()
        >>> cube.resample_se.ci(0.9, "typical").values.round().tolist()
        [14.0, 16.0]
        """
        study = self._study().without_gaps()
        return self._resampler(
            study.start(
                subsamples.subsamples(study.layout, n_resamples, resolve_seed(rng), min_size)
            )
        )

    def bayesian_bootstrap(self, n_resamples: int = 2000, *, rng: Seed = None) -> R:
        """Rubin's Dirichlet weights. No unit is ever left out, so no group is ever empty.

        It refuses fpc, and strata of under 20 units in a stratified or clustered design.

        Parameters
        ----------
        n_resamples, rng
            As for `bootstrap`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bayesian_bootstrap(rng=1).mean()
        >>> round(cube.resample_se.se().item(), 1)
        0.6
        """
        study = self._study().without_gaps()
        return self._resampler(
            study.start(
                random_weights(study.layout, "bayesian_bootstrap", n_resamples, resolve_seed(rng))
            )
        )

    def poisson_bootstrap(self, n_resamples: int = 2000, *, rng: Seed = None) -> R:
        """Independent Poisson(1) weights, scaled to keep each stratum's size.

        It refuses fpc, and strata of under 20 units in a stratified or clustered design.

        Parameters
        ----------
        n_resamples, rng
            As for `bootstrap`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.poisson_bootstrap(rng=1).mean()
        >>> round(cube.resample_se.se().item(), 1)
        0.7
        """
        study = self._study().without_gaps()
        return self._resampler(
            study.start(
                random_weights(study.layout, "poisson_bootstrap", n_resamples, resolve_seed(rng))
            )
        )

    def replicate_weights(
        self,
        columns: Any,
        *,
        method: str,
        fay: float | None = None,
        coefficients: ArrayLike | None = None,
        center: str | None = None,
        df: float | None = None,
        multipliers: bool = False,
    ) -> R:
        r"""Use a survey's own replicate weights. The design gives only the main weight.

        Negative weights are used as they are. Check the method against the survey's documentation:
        the wrong one gives standard errors that are off by a constant factor.

        Parameters
        ----------
        columns : list, str, DataFrame or DataArray
            Column names; a regular expression that matches them whole, ordered by their numbers; a
            separate frame, aligned by its index; or the output of `Resampler.weights`.
        method : str
            "sdr", "brr", "fay", "jk1", "jk2", "jkn", "bootstrap" or "other"; or a survey, which
            also checks the number of columns: "acs", "cps", "pisa", "recs2020" or "chis".
        fay : float, optional
            Required for "fay".
        coefficients : float or array, optional
            What each squared deviation is multiplied by. A Series aligns by column name. Required
            for "jkn" and "other", unless the columns are the output of `Resampler.weights`.
        center : {"mean", "estimate"}, optional
            In place of the method's own.
        df : float, optional
            Degrees of freedom. Required for "jkn"; otherwise R - 1, or R for "jk2". The output of
            `Resampler.weights` brings its own.
        multipliers : bool
            The columns multiply the main weight, instead of being full weights.

        Examples
        --------
        >>> survey = pd.DataFrame({"y": [1, 2, 6], "w": 2})
        >>> survey[["w1", "w2", "w3"]] = 3 - 3 * np.eye(3)
        >>> resampler = survey.resample_se(weights="w").replicate_weights(r"w\d+", method="jk1")
        >>> resampler.mean("y").values.tolist()
        [3.0, 4.0, 3.5, 1.5]
        """
        study = self._study().without_gaps()
        layout = study.layout
        found = read_replicates(study.source, columns, study.used("weights"), layout.weights)
        named = zip(found.names, found.columns, strict=True)
        refuse_impostors(
            found.names, [evidence(name, c, c[0], layout.weights, multipliers) for name, c in named]
        )
        scheme = supplied.Supplied(layout, found.names, found.columns, multipliers, found.owner)
        formula = supplied.Formula(
            method, fay, order_coefficients(coefficients, found.names), center, df
        )
        plan = supplied.supplied(scheme, formula, _carried(found))
        for_each(scheme.read, range(scheme.size), current().workers if layout.n_rows > 10**5 else 1)
        main = layout.n_rows if layout.weights is None else float(layout.weights.sum())
        supplied.check_totals(
            found.names, scheme.sums[0], main, layout.weights is not None, multipliers
        )
        return self._resampler(study.start(plan, found.used))


def _carried(found: ReplicateColumns) -> supplied.Carried:
    if found.recipe is None:
        return supplied.Carried(found.coefficients)
    recipe = Recipe.parse(found.recipe)
    df = min(recipe.df, len(found.columns))  # They may be only some of the replicates.
    origin = recipe.options.get("origin", recipe.plan)
    return supplied.Carried(found.coefficients, df, recipe.center, origin)

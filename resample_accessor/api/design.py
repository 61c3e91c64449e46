"""Design: how the data were sampled, and the plans that can resample them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from resample_accessor.analyses.learners import read_learner
from resample_accessor.analyses.prediction_error import Loss, prediction_error
from resample_accessor.analyses.wild_test import wild_test
from resample_accessor.api.arguments import checked
from resample_accessor.api.display import Described
from resample_accessor.api.guesses import not_of_a_design, public_names
from resample_accessor.api.reducers import Reducers
from resample_accessor.api.resampler import Resampler
from resample_accessor.engine import series_plans, shuffled, simulation_plans
from resample_accessor.engine.designed import Plannable, read_design
from resample_accessor.engine.job import Columns
from resample_accessor.errors import ResampleError, check_count
from resample_accessor.plans import bootstrap, halves, jackknife, subsamples
from resample_accessor.plans.base import Seed, resolve_seed
from resample_accessor.plans.group_jackknife import group_jackknife
from resample_accessor.plans.random_weights import random_weights
from resample_accessor.plans.supplied import Declaration
from resample_accessor.sources.design_keys import DesignKeys

GroupBy = pd.api.typing.DataFrameGroupBy | pd.api.typing.SeriesGroupBy  # type: ignore[type-arg]


@checked
class Design(Described):
    """How the data were sampled. ``data.resample_se(...)`` makes one; its methods are the plans.

    A *key* is the name of a column, index level, variable or coordinate (``"time.season"`` too), an
    array, a Series (aligned by label) or a function of the data. `strata` and `cluster` also take a
    list of keys. A *unit* is a cluster, or a row if there are no clusters.

    The Design keeps a snapshot: later changes made through pandas or xarray do not reach it.

    Parameters
    ----------
    data : DataFrame, Series, DataArray, Dataset or pandas GroupBy
        The sample. A GroupBy's keys are groups, and also strata unless `strata`, `cluster`,
        `weights` or `fpc` is given.
    dim : hashable, optional
        For xarray, the dimension of the rows. It may be left out if there is only one.
    strata : key, optional
        Parts that were sampled separately. Independent samples are strata too.
    cluster : key, optional
        Rows that were sampled together: the first stage's units. They nest within strata. For
        several stages give `nested`, and for keys that cross `crossed`; a list is one joint key.
    weights : key, optional
        Sampling weights.
    fpc : key or number, or a list with one for each stage, optional
        The population's count of units in each stratum, or the sampling fraction if no value is
        over 1. Without `weights` it implies them.
    lonely : {"raise", "certainty", "average", "collapse", "adjust"}
        What a stratum of one unit does: raises; adds no variance; adds the mean of the other
        strata's; joins the next stratum (the last, the one before); or is compared with the mean of
        all units, under a jackknife or linearisation.
    frequency : key, optional
        How many identical rows each row stands for, in a table of counts. Results are those of
        the expanded table.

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
        data: pd.DataFrame | pd.Series[Any] | xr.DataArray | xr.Dataset | GroupBy,
        *,
        dim: Hashable | None = None,
        strata: Any = None,
        cluster: Any = None,
        weights: Any = None,
        fpc: Any = None,
        lonely: str = "raise",
        frequency: Any = None,
    ) -> None:
        self._read = read_design(
            data, dim, DesignKeys(strata, cluster, weights, fpc, lonely, frequency)
        )

    def _designed(self) -> Plannable:
        return self._read

    def _describe(self) -> Sequence[tuple[str, str]]:
        return self._designed().describe()

    if not TYPE_CHECKING:  # Or a type checker would take any name for a method.

        def __getattr__(self, name: str) -> NoReturn:
            if name.startswith("_"):
                raise AttributeError(name)
            is_cube = "recipe" in getattr(self.__dict__.get("_data"), "coords", ())
            valid = public_names(Reducers if is_cube else Design)
            raise not_of_a_design(name, valid, public_names(Resampler), is_cube)

        def __getitem__(self, columns: Any) -> NoReturn:
            raise ResampleError(
                "Choose a plan before the columns, as in data.resample_se.bootstrap()['x']."
            )

        __iter__ = None

    def bootstrap(
        self,
        n_resamples: int = 2000,
        *,
        rng: Seed = None,
        rescale: bool | None = None,
        balanced: bool = False,
        bca: bool = False,
        better_bias: bool = False,
    ) -> Resampler:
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
        plan = partial(
            bootstrap.bootstrap,
            n_resamples=n_resamples,
            seed=resolve_seed(rng),
            rescale=rescale,
            balanced=balanced,
            bca=bca,
            better_bias=better_bias,
        )
        return Resampler(self._designed().start_units("bootstrap", plan))

    def jackknife(
        self,
        *,
        groups: int | None = None,
        rng: Seed = None,
        blocks: int | None = None,
        block_size: int | None = None,
        pairs: bool = False,
    ) -> Resampler:
        """Delete one unit at a time, one random group of units, or one block of contiguous units.

        It fails for statistics that are not smooth, such as a median.

        Parameters
        ----------
        groups : int, optional
            Deal the units at random into this many groups, for as many replicates in all (Kott,
            2001). This is the way to fewer replicates, whatever the order of the rows.
        rng : int or Generator, optional
            For `groups`; as for `bootstrap`.
        blocks : int, optional
            For ordered data: cut each stratum into this many blocks, as ``numpy.array_split`` does.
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
        if isinstance(groups, str):
            raise ResampleError(
                f"groups is a number of random groups. To delete one {groups!r} at a time, write "
                f"resample_se(cluster={groups!r}).jackknife()."
            )
        ordered = blocks is not None or block_size is not None
        plan = partial(jackknife.jackknife, blocks=blocks, block_size=block_size, pairs=pairs)
        if groups is not None and not (ordered or pairs):
            plan = partial(group_jackknife, groups=groups, seed=resolve_seed(rng))
        elif groups is not None or rng is not None:
            raise ResampleError(
                "rng goes with groups=, and neither with blocks, block_size or pairs. Leave some "
                "out."
            )
        return Resampler(self._designed().start_units("jackknife", plan, ordered))

    def infinitesimal_jackknife(self) -> Resampler:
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
        return Resampler(
            self._designed().start_units(
                "infinitesimal_jackknife", jackknife.infinitesimal_jackknife
            )
        )

    def brr(self, *, fay: float = 0.0, complement: bool = False, rng: Seed = 0) -> Resampler:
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
        plan = partial(halves.brr, fay=fay, complement=complement, seed=resolve_seed(rng))
        return Resampler(self._designed().start_units("brr", plan))

    def half_samples(
        self, n_resamples: int | None = None, *, rng: Seed = None, complement: bool = False
    ) -> Resampler:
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
        plan = partial(
            halves.half_samples,
            n_resamples=n_resamples,
            complement=complement,
            seed=resolve_seed(rng),
        )
        return Resampler(self._designed().start_units("half_samples", plan))

    def subsamples(self, n_resamples: int, *, rng: Seed = None, min_size: int = 1) -> Resampler:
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
        plan = partial(
            subsamples.subsamples,
            n_resamples=n_resamples,
            seed=resolve_seed(rng),
            min_size=min_size,
        )
        return Resampler(self._designed().start_units("subsamples", plan))

    def bayesian_bootstrap(self, n_resamples: int = 2000, *, rng: Seed = None) -> Resampler:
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
        plan = partial(
            random_weights,
            name="bayesian_bootstrap",
            n_resamples=n_resamples,
            seed=resolve_seed(rng),
        )
        return Resampler(self._designed().start_units("bayesian_bootstrap", plan))

    def poisson_bootstrap(self, n_resamples: int = 2000, *, rng: Seed = None) -> Resampler:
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
        return Resampler(self._designed().start_poisson(n_resamples, resolve_seed(rng)))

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
    ) -> Resampler:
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
        declared = Declaration(method, fay, coefficients, center, df)
        return Resampler(self._designed().start_supplied(columns, declared, multipliers))

    def block_bootstrap(
        self,
        n_resamples: int = 2000,
        *,
        rng: Seed = None,
        length: float | str = "auto",
        kind: str = "circular",
        columns: Columns = None,
        threshold: float | None = None,
        bca: bool = False,
    ) -> Resampler:
        """Draw blocks of consecutive rows, for a stationary series.

        Dependence that reaches across blocks is lost, so standard errors are somewhat low, and so
        is an autocorrelation within the resamples. Remove trends and seasons first.

        Parameters
        ----------
        n_resamples, rng
            As for `bootstrap`.
        length : int or "auto"
            Rows in a block, or clusters in the order of their labels; their mean for "stationary";
            cycles in a block for "threshold". "auto" is Politis and White's rule, the longest over
            columns, cells and strata. The repr and the recipe record what was used.
        kind : {"circular", "moving", "stationary", "threshold"}
            Blocks wrap round the end; or do not; or wrap and have geometric lengths; or are whole
            cycles above and below a threshold.
        columns : hashable or list, optional
            What "auto" looks at, or the one column that "threshold" follows. By default, every
            numeric column that the design does not use.
        threshold : float, optional
            For "threshold". By default, each series' mean.
        bca : bool
            Add a jackknife of blocks for the BCa interval, and make it the default.

        Examples
        --------
        >>> series = pd.Series(np.random.default_rng(0).normal(size=500)).ewm(alpha=0.3).mean()
        >>> cube = series.resample_se.block_bootstrap(rng=1).mean()
        >>> bool(cube.resample_se.se() > 2 * series.sem())
        True
        """
        designed = self._designed().in_memory("block_bootstrap")
        return Resampler(
            series_plans.block_bootstrap(
                designed,
                n_resamples,
                resolve_seed(rng),
                length=length,
                kind=kind,
                columns=columns,
                threshold=threshold,
                bca=bca,
            )
        )

    def moving_block_jackknife(
        self, length: int | str = "auto", *, columns: Columns = None
    ) -> Resampler:
        """Delete each run of `length` consecutive rows in turn (Kuensch, 1989).

        Parameters
        ----------
        length : int, "auto" or "long"
            As for `block_bootstrap`. "long" is four times "auto", up to a third of the series. With
            ``ci(method="small-sample")`` it gives the interval that covers best.
        columns : hashable or list, optional
            What "auto" and "long" look at.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.moving_block_jackknife(4).mean()
        >>> cube.resample_se.replicates().size
        13
        """
        designed = self._designed().in_memory("moving_block_jackknife")
        return Resampler(series_plans.moving_block_jackknife(designed, length, columns))

    def threshold_jackknife(
        self, length: int | str = "auto", *, columns: Columns = None, threshold: float | None = None
    ) -> Resampler:
        """Delete one block of cycles at a time; a cycle is a run on each side of a threshold.

        Parameters
        ----------
        length : int or "auto"
            Cycles in a block. "auto" makes blocks about as long as `block_bootstrap` would.
        columns : hashable, optional
            The one column whose crossings count. It may be left out if there is only one.
        threshold : float, optional
            By default, each series' mean.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.threshold_jackknife(1).mean()
        >>> cube.resample_se.replicates()["omitted"].values.tolist()
        [0, 2, 4, 6, 8, 14]
        """
        designed = self._designed().in_memory("threshold_jackknife")
        return Resampler(series_plans.threshold_jackknife(designed, length, columns, threshold))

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
        designed = self._designed().in_memory("smoothed_bootstrap")
        return Resampler(
            simulation_plans.smoothed(
                designed,
                n_resamples,
                resolve_seed(rng),
                columns,
                kernel=kernel,
                bandwidth=bandwidth,
                shrink=shrink,
            )
        )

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
        designed = self._designed().in_memory("parametric_bootstrap")
        return Resampler(
            simulation_plans.parametric(designed, n_resamples, resolve_seed(rng), model, columns)
        )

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
        designed = self._designed().in_memory("residual_bootstrap")
        return Resampler(
            simulation_plans.residual(
                designed,
                n_resamples,
                resolve_seed(rng),
                response=response,
                fitted=fitted,
                wild=wild,
            )
        )

    def permutation(self, key: Any, n_resamples: int = 9999, *, rng: Seed = None) -> Resampler:
        """Shuffle a key among the units, within each stratum, to test that it does not matter.

        Follow it with any statistic that uses the key, by `groupby` or by name, and then with
        ``.resample_se.test()``. Make matched pairs strata. Weights stay with their rows. The
        replicates show the null, so the cube has no standard error or interval.

        The null is that the key changes nothing at all. Groups with equal means but unequal
        spreads and sizes break it, unless the statistic is divided by its standard error.

        Parameters
        ----------
        key : key
            What was assigned, such as the arm of a trial. It is the same throughout a cluster.
        n_resamples : int
            How many random shuffles. If there are no more distinct ones, each is made once and the
            test is exact.
        rng : int or Generator, optional
            As for `bootstrap`.

        Examples
        --------
        >>> shuffles = ra.datasets.leukemia().resample_se.permutation("arm", rng=1)
        >>> gap = shuffles.groupby("arm").mean("weeks").diff("arm")
        >>> round(gap.resample_se.test()["pvalue"].item(), 3)
        0.003
        """
        designed = self._designed().in_memory("permutation")
        return Resampler(shuffled.start(designed, key, n_resamples, resolve_seed(rng)))

    def wild_test(
        self,
        formula: str,
        terms: str | Sequence[str] | None = None,
        *,
        null: float | Mapping[str, float] = 0.0,
        n_resamples: int = 9999,
        wild: str | None = None,
        absorb: Any = None,
        level: float = 0.95,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Test a linear model's coefficients by the wild cluster bootstrap-t.

        The null is imposed on the draws. It suits few or unequal clusters, but with only one or two
        treated ones it seldom rejects. Without clusters, each row is one. Rows that miss a variable
        are left out.

        Parameters
        ----------
        formula : str
            As for `Resampler.ols`, with the design's weights.
        terms : str or list of str, optional
            The coefficients, each tested alone; a factor stands for its levels. By default all
            but the intercept.
        null : float or dict
            The value under the null hypothesis, or one for each term.
        n_resamples : int
            How many draws. If there are no more combinations, each is used once.
        wild : {"rademacher", "webb", "mammen"}, optional
            What multiplies each cluster's residuals: by default signs, or Webb's six values if
            there are under 12 clusters.
        absorb : key or list of keys, optional
            Fixed effects, which are swept out of every draw and not reported.
        level : float
            Of the interval, which holds the nulls that the test does not reject.
        rng : int or Generator, optional
            As for `bootstrap`.

        Returns
        -------
        DataFrame
            By term: `estimate`, `tvalue` (on the usual clustered error), the two-sided `pvalue`,
            `lower` and `upper`. An end is infinite if no null on that side is rejected.
            After a pandas groupby, each group has its own model and rows.

        Examples
        --------
        >>> ra.datasets.law_school().resample_se.wild_test("lsat ~ gpa", "gpa", rng=1).round(2)
              estimate  tvalue  pvalue  lower   upper
        term
        gpa     133.25    4.44    0.01  47.94  187.58
        """
        return wild_test(
            self._designed().in_memory("wild_test").without_gaps(),
            formula,
            terms,
            null=null,
            n_resamples=n_resamples,
            wild=wild,
            absorb=absorb,
            level=level,
            seed=resolve_seed(rng),
        )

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
        designed = self._designed().in_memory("prediction_error").without_gaps()
        learner = read_learner(designed, model, target, features)
        return prediction_error(
            learner,
            designed.layout,
            loss=loss,
            n_resamples=check_count("n_resamples", n_resamples, 2),
            seed=resolve_seed(rng),
            methods=methods,
        )

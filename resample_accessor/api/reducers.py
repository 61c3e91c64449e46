"""Reducers: what a cube can be asked."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any, Generic, TypeAlias, TypeVar, cast

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from resample_accessor.api.arguments import checked
from resample_accessor.api.plots import Plots
from resample_accessor.cube import averages, conclusions, measures

Cube = TypeVar("Cube", bound=xr.DataArray | xr.Dataset)
ByCell: TypeAlias = "float | xr.DataArray | xr.Dataset | pd.Series[Any]"


@checked
class Reducers(Generic[Cube]):
    """What ``cube.resample_se`` offers on a cube of replicates.

    Reducers work cell by cell on a cube of any shape, and are lazy on a lazy cube.
    ``Reducers(cube)`` is the same thing in a form that editors and type checkers can follow.

    Parameters
    ----------
    cube : DataArray or Dataset
        From a statistic, or from arithmetic on the cubes of one Resampler.

    Examples
    --------
    >>> cube = ra.Design(ra.datasets.sawyer()).jackknife().mean()
    >>> round(ra.Reducers(cube).se().item(), 4)
    0.6695
    """

    def __init__(self, cube: Cube) -> None:
        self._data = cube

    def _like(self, result: Any) -> Cube:
        """Tell type checkers that a result is the same kind of object as the cube."""
        return cast(Cube, result)

    def estimate(self) -> Cube:
        """The full-sample estimate: position 0 of the cube.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.jackknife().mean()
        >>> round(cube.resample_se.estimate().item(), 3)
        15.131
        """
        return self._like(measures.estimate(self._data))

    def replicates(self) -> Cube:
        """The replicates alone, numbered from 1. The result is not a cube.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bootstrap(3, rng=1).mean()
        >>> cube.resample_se.replicates()["replicate"].values.tolist()
        [1, 2, 3]
        """
        return self._like(measures.replicates(self._data))

    def average(
        self, dim: Hashable, weights: Mapping[Any, float] | ArrayLike | None = None
    ) -> Cube:
        """The weighted mean along a dimension, as a cube: a standardised rate, or a macro average.

        Unlike xarray's own means, it never skips a NaN or drops a label that one side lacks.

        Parameters
        ----------
        dim : hashable
            The dimension to average over.
        weights : dict, Series, DataArray or list, optional
            One for each label, on any scale; a list is taken in the cube's order. The default is
            equal weights. A cube from the same Resampler brings its own sampling error.

        Examples
        --------
        >>> cube = ra.datasets.leukemia().resample_se.jackknife().groupby("arm").mean("weeks")
        >>> mixed = cube.resample_se.average("arm", {"control": 3, "treatment": 1})
        >>> round(mixed.resample_se.estimate().item(), 2)
        10.77
        """
        return self._like(averages.average(self._data, dim, weights))

    def var(self, *, center: str | None = None, skipna: bool = False) -> Cube:
        """The estimate's variance: the sum of coefficient times squared deviation.

        Parameters
        ----------
        center : {"mean", "stratum", "estimate"}, optional
            What the deviations are taken from. The default is the mean of the replicates; for a
            stratified jackknife without weights, of those in the same stratum; for complementary
            half-samples, of each pair. A method of supplied weights has its own.
        skipna : bool
            A NaN or infinite replicate makes its cell NaN, with a warning. True leaves it out and
            scales up the other coefficients.

        Examples
        --------
        >>> x = ra.datasets.sawyer()
        >>> variance = x.resample_se.jackknife().mean().resample_se.var()
        >>> print(f"{variance:.4f} {x.var() / len(x):.4f}")
        0.4482 0.4482
        """
        return self._like(measures.variance(self._data, center=center, skipna=skipna))

    def se(
        self, method: str | None = None, *, center: str | None = None, skipna: bool = False
    ) -> Cube:
        """The estimate's standard error.

        Parameters
        ----------
        method : {None, "range"}
            None is the root of `var`. "range" is half the distance from the 16% to the 84% point of
            the replicates, which a few wild ones do not move.
        center, skipna
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.jackknife().corr("lsat", "gpa")
        >>> round(cube.resample_se.se().item(), 4)
        0.1425
        """
        return self._like(measures.se(self._data, method, center=center, skipna=skipna))

    def cov(self, dim: Hashable, *, center: str | None = None, skipna: bool = False) -> Cube:
        """The covariance matrix of the estimates along a dimension.

        Parameters
        ----------
        dim : hashable
            The result has this dimension and its twin, ``{dim}_2``.
        center, skipna
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.jackknife().mean(["lsat", "gpa"])
        >>> cube.resample_se.cov("variable").to_pandas().round(3)
        variable_2     lsat    gpa
        variable
        lsat        116.452  0.527
        gpa           0.527  0.004
        """
        return self._like(measures.cov(self._data, dim, center=center, skipna=skipna))

    def bias(self, method: str | None = None, *, skipna: bool = False) -> Cube:
        """The estimate's bias, from a bootstrap, a jackknife or the infinitesimal jackknife.

        Parameters
        ----------
        method : {None, "better", "second-order"}
            None is the plan's own. "better" has less Monte Carlo noise, suits plug-in statistics
            only, and needs ``bootstrap(better_bias=True)``. "second-order" also removes the term
            in 1/n², and needs ``jackknife(pairs=True)``.
        skipna : bool
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.jackknife().var(ddof=0)
        >>> round(cube.resample_se.bias().item(), 4)
        -0.4482
        """
        return self._like(measures.bias(self._data, method, skipna=skipna))

    def corrected(self, method: str | None = None, *, skipna: bool = False) -> Cube:
        """The estimate less its `bias`. It is usually more variable than the estimate.

        Parameters
        ----------
        method, skipna
            As for `bias`.

        Examples
        --------
        >>> cube = np.log(ra.datasets.sawyer().resample_se.jackknife().var())
        >>> round(cube.resample_se.corrected().item(), 5)
        2.00389
        """
        return self._like(measures.corrected(self._data, method, skipna=skipna))

    def influence(self) -> Cube:
        """Each unit's pull on the estimate, along `replicate`, with the labels of what was omitted.

        For a jackknife it is (n_h - 1) times the estimate less the value without the unit, as in
        R's ``boot::empinf``; a ``bootstrap(bca=True)`` cube has those values too. For the
        infinitesimal jackknife it is the derivative.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.jackknife().corr("lsat", "gpa")
        >>> influence = cube.resample_se.influence()
        >>> influence["omitted"][abs(influence).argmax("replicate")].item()
        1
        """
        return self._like(measures.influence(self._data))

    def pseudovalues(self) -> Cube:
        """Tukey's pseudovalues: n_h times the estimate less (n_h - 1) times each deleted value.

        They keep `replicate` and its labels. For unequal blocks, a stratum's units over the block's
        take the place of n_h.

        Examples
        --------
        >>> cube = pd.Series([1.0, 2.0, 9.0]).resample_se.jackknife().mean()
        >>> cube.resample_se.pseudovalues().values.round(6).tolist()
        [1.0, 2.0, 9.0]
        """
        return self._like(measures.pseudovalues(self._data))

    def se_of_se(self, resampler: Any = None, *, skipna: bool = False) -> Cube:
        """How uncertain the standard error itself is, by a jackknife of it.

        The result is itself rough, and in strata of under about 10 units it is too high.

        Parameters
        ----------
        resampler : Resampler, optional
            For a bootstrap, the Resampler that made the cube. This needs many resamples, and warns
            when there were too few. Leave it out for a cube from ``jackknife(pairs=True)``.
        skipna : bool
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.jackknife(pairs=True).mean()
        >>> round(cube.resample_se.se_of_se().item(), 3)
        0.09
        """
        return self._like(measures.se_of_se(self._data, resampler, skipna=skipna))

    def mc_error(self, *, skipna: bool = False) -> Cube:
        """The Monte Carlo error of `se`: how much it would move with another seed.

        Four times the resamples halve it. For a balanced bootstrap it is approximate.

        Parameters
        ----------
        skipna : bool
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bootstrap(2000, rng=1).mean()
        >>> round(cube.resample_se.mc_error().item(), 2)
        0.01
        """
        return self._like(measures.mc_error(self._data, skipna=skipna))

    def effective_df(self, *, skipna: bool = False) -> Cube:
        """The degrees of freedom of each cell's standard error; never more than the design's.

        They are few when a few strata or units make most of the variance, as with small domains,
        unequal samples, leverage or long tails. The cube must be from a jackknife of any kind, or
        from ``bootstrap(bca=True)``.

        Parameters
        ----------
        skipna : bool
            As for `var`.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").jackknife()
        >>> resampler.groupby("arm").mean("weeks").resample_se.effective_df().values.round(1)
        array([19., 20.])
        """
        return self._like(measures.effective_df(self._data, skipna=skipna))

    def ci(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        corrected: bool = False,
        df: ByCell | None = None,
        alternative: str = "two-sided",
        simultaneous: bool = False,
        se: Cube | None = None,
        center: str | None = None,
        skipna: bool = False,
    ) -> Cube:
        """A confidence interval, along a new dimension `bound`; ``attrs["method"]`` names it.

        Parameters
        ----------
        level : float
            Between 0 and 1.
        method : str, optional
            "small-sample" covers best; it needs a jackknife or ``bootstrap(bca=True)``.
            From the standard error: "t", "normal", or "logit" for a proportion. From quantiles of
            the replicates: "percentile", "basic", "bc", "bca", "studentized" or "typical".
            The default is "bca" if the cube has its rows, "percentile" for other unrescaled,
            unsmoothed bootstraps, and otherwise "t".
        corrected : bool
            Centre a "t" or "normal" interval on the bias-corrected estimate.
        df : float, DataArray or Series, optional
            In place of the plan's degrees of freedom; ``np.inf`` gives the normal. An array, such
            as `Resampler.domain_df`, is matched by label, and where it is 0 the result is NaN.
            For "small-sample" it is the most that `effective_df` may be.
        alternative : {"two-sided", "less", "greater"}
            "less" gives an upper bound and "greater" a lower one, as in scipy.
        simultaneous : bool
            Widen the intervals until all the cells' hold together at `level`, allowing for their
            correlation (max-t). The default method is then "t".
        se : cube, optional
            For "studentized": the standard error within each resample, from the same Resampler.
        center, skipna
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.jackknife().mean()
        >>> cube.resample_se.ci().values.round(2).tolist()
        [13.7, 16.56]
        """
        return self._like(
            conclusions.ci(
                self._data,
                level,
                method,
                corrected=corrected,
                df=df,
                alternative=alternative,
                simultaneous=simultaneous,
                se=se,
                center=center,
                skipna=skipna,
            )
        )

    def test(
        self,
        null: ByCell = 0.0,
        *,
        method: str | None = None,
        adjust: str | None = None,
        corrected: bool = False,
        df: ByCell | None = None,
        alternative: str = "two-sided",
        se: Cube | None = None,
        center: str | None = None,
        skipna: bool = False,
    ) -> xr.Dataset:
        """A test in each cell: a Dataset of `tvalue`, `df` and `pvalue`.

        For a cube from `Design.permutation` it is the permutation test, with twice the smaller
        tail for two sides. `tvalue` is then a standard score among the shuffles, and `df` is NaN.

        Parameters
        ----------
        null : float, DataArray or Series
            The value under the null hypothesis.
        method : str, optional
            Any method of `ci`; the default is "t". The p value is 1 less the level at which that
            interval reaches the null, and from R replicates' quantiles at least 2 / (R + 1).
        adjust : {"holm", "bonferroni", "max-t", "fdr"}, optional
            Adjust the p values for all the cells that are not NaN. The first three bound the
            chance of any false rejection, and "max-t" gains power from the cells' correlation.
            "fdr" is Benjamini and Hochberg's bound on the share of rejections that are false.
            A matrix from `corr` or `cov` counts each pair once.
        corrected, df, alternative, se
            As for `ci`.
        center, skipna
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.jackknife().mean()
        >>> round(cube.resample_se.test(14)["pvalue"].item(), 3)
        0.112
        """
        return conclusions.test(
            self._data,
            null,
            method=method,
            adjust=adjust,
            corrected=corrected,
            df=df,
            alternative=alternative,
            se=se,
            center=center,
            skipna=skipna,
        )

    def wald(
        self,
        dim: Hashable,
        *,
        null: float | str | xr.DataArray,
        adjust: bool = True,
        df: ByCell | None = None,
        center: str | None = None,
        skipna: bool = False,
    ) -> xr.Dataset:
        """A joint test along a dimension: a Dataset of `fvalue`, `df_num`, `df` and `pvalue`.

        Parameters
        ----------
        dim : hashable
            The estimates along it are tested together.
        null : float, DataArray or "equal"
            That they all have this value, or that they are all equal.
        adjust : bool
            With k restrictions and d degrees of freedom, refer (d - k + 1) W / (d k) to
            F(k, d - k + 1), as Stata does. False refers W / k to F(k, d), as R's ``regTermTest``
            does, which rejects too often when d is small.
        df : float, DataArray or Series, optional
            In place of the plan's d, as for `ci`. Along `dim`, the least counts.
        center, skipna
            As for `var`.

        Examples
        --------
        >>> nhanes = ra.datasets.nhanes()
        >>> design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
        >>> by_race = design.jackknife().groupby("race").mean("HI_CHOL")
        >>> test = by_race.resample_se.wald("race", null="equal")
        >>> test["df_num"].item(), test["df"].item()
        (3.0, 14.0)
        """
        return conclusions.wald(
            self._data, dim, null=null, adjust=adjust, df=df, center=center, skipna=skipna
        )

    def summary(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        null: ByCell | None = None,
        adjust: str | None = None,
        simultaneous: bool = False,
        transform: Callable[[Any], Any] | None = None,
        df: ByCell | None = None,
        se: Cube | None = None,
        center: str | None = None,
        skipna: bool = False,
    ) -> pd.DataFrame:
        """A table with a row for each cell: `estimate`, `se`, `bias`, `lower` and `upper`.

        `bias` is there if the plan has one. Groups add `n_rows` and `n_units`. The table's
        ``attrs["method"]`` names the interval.

        Parameters
        ----------
        level, method, simultaneous, df, se
            As for `ci`.
        null : float, DataArray or Series, optional
            Adds `tvalue`, `df` and `pvalue`, from the `test` that agrees with the interval. It is
            on the cube's own scale, before any `transform`.
        adjust : str, optional
            As for `test`.
        transform : callable, optional
            A monotone function of the estimate and the ends, such as ``np.exp`` for odds ratios.
            `se` and `bias` are then left out.
        center, skipna
            As for `var`.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").jackknife()
        >>> cube = resampler.groupby("arm").mean("weeks")
        >>> cube.resample_se.summary().drop(columns="bias").round(2)
                   estimate    se  lower  upper  n_rows  n_units
        arm
        control        8.67  1.41   5.81  11.52      21       21
        treatment     17.10  2.18  12.69  21.51      21       21
        """
        return conclusions.summary(
            self._data,
            level,
            method,
            null=null,
            adjust=adjust,
            simultaneous=simultaneous,
            transform=transform,
            df=df,
            se=se,
            center=center,
            skipna=skipna,
        )

    def pool(
        self,
        dim: Hashable,
        *,
        level: float = 0.95,
        sampling_variance: str = "mean",
        df: ByCell | None = None,
        center: str | None = None,
        skipna: bool = False,
    ) -> pd.DataFrame:
        """Rubin's rules over plausible values or imputations: a table like `summary`, with `df`.

        Parameters
        ----------
        dim : hashable
            The dimension of the plausible values.
        level : float
            Of the t interval, which has Barnard and Rubin's (1999) degrees of freedom.
        sampling_variance : {"mean", "first"}
            The mean over the plausible values, or the first's alone, as some agencies publish.
        df : float, DataArray or Series, optional
            In place of the plan's degrees of freedom for complete data, as for `wald`.
        center, skipna
            As for `var`.

        Examples
        --------
        >>> x = ra.datasets.sawyer()
        >>> cube = pd.DataFrame({"pv1": x, "pv2": x + 0.2}).resample_se.jackknife().mean()
        >>> cube.resample_se.pool("variable").round(2)
           estimate    se  lower  upper     df
        0     15.23  0.69  13.72  16.74  11.91
        """
        return conclusions.pool(
            self._data,
            dim,
            level=level,
            sampling_variance=sampling_variance,
            df=df,
            center=center,
            skipna=skipna,
        )

    @property
    def plot(self) -> Plots:
        """Plots of the cube. ``plot()`` picks one by the cube's shape.

        The kinds are `hist`, `intervals`, `band`, `map`, `influence` and `convergence`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bootstrap(rng=1).mean()
        >>> ax = cube.resample_se.plot.hist()
        """
        return Plots(self._data)

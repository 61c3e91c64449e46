"""Resampler: a plan applied to data, with its steps and its statistics."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from resample_accessor.analyses import (
    counts,
    domain_sizes,
    independence,
    order_statistics,
    pairs,
    ranks,
    regression,
    reports,
    summaries,
    survival,
    weighting,
)
from resample_accessor.analyses.aggregate import aggregate
from resample_accessor.analyses.crosstab import crosstab
from resample_accessor.analyses.design_effect import design_effect
from resample_accessor.analyses.weighting import Bounds, KnownTotals
from resample_accessor.analyses.woodruff import woodruff
from resample_accessor.api.arguments import checked, group_keys
from resample_accessor.api.display import Described
from resample_accessor.api.guesses import not_of_a_resampler, public_names
from resample_accessor.engine.job import Columns, Job
from resample_accessor.errors import check_range, users_variables
from resample_accessor.functions.apply import apply, with_arguments
from resample_accessor.functions.calls import Form
from resample_accessor.statistics import moments


@checked
class Resampler(Described):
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
        return self._job.describe()

    # Columns, groups and rows

    def __getitem__(self, columns: Hashable | Sequence[Hashable]) -> Resampler:
        """Choose a column or a list of columns, as on a pandas groupby; ``resampler.x`` does too.

        Examples
        --------
        >>> ra.datasets.law_school().resample_se.jackknife()["gpa"].mean().dims
        ('replicate',)
        """
        return Resampler(self._job.select(columns))

    __iter__ = None

    if not TYPE_CHECKING:  # Or a type checker would take any name for a method.

        def __getattr__(self, name: str) -> Resampler:
            if name.startswith("_"):
                raise AttributeError(name)
            if self._job.source.has(name):
                return self[name]
            raise not_of_a_resampler(
                name, [*map(str, self._job.source.names()), *public_names(Resampler)]
            )

    def __dir__(self) -> list[str]:
        columns = (name for name in self._job.source.names() if isinstance(name, str))
        return [*super().__dir__(), *filter(str.isidentifier, columns)]

    def pipe(
        self,
        func: Callable[..., Any] | tuple[Callable[..., Any], str],
        /,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        """Call ``func(resampler, *args, **kwargs)``, to keep a chain of methods going.

        Parameters
        ----------
        func : callable, or a tuple of a callable and a keyword
            With a keyword, the Resampler is passed under that name, as in pandas.
        *args, **kwargs
            Passed on.

        Examples
        --------
        >>> resampler = ra.datasets.sawyer().resample_se.jackknife()
        >>> round(resampler.pipe(lambda r: r.std() / r.mean()).resample_se.se().item(), 3)
        0.024
        """
        if isinstance(func, tuple):
            return func[0](*args, **kwargs, **{func[1]: self})
        return func(self, *args, **kwargs)

    def groupby(
        self,
        keys: Any = None,
        *,
        flat: bool = False,
        dropna: bool = True,
        margins: bool = False,
        **groupers: Any,
    ) -> Resampler:
        """Estimate for each group. The design stays whole, so group sizes vary as they should.

        Cubes gain a dimension for each key, and the coordinates `n_rows` and `n_units`, which count
        a group's rows and units that have weight, whether or not their values are missing.

        Parameters
        ----------
        keys : key or list of keys
            Levels that occur are sorted, or in category order. A second call adds keys. A
            key may be a ``pd.Grouper``.
        flat : bool
            One dimension, `group`, of the combinations that occur, instead of a grid. Each key
            is a coordinate along it, with "_" for any space in its name.
        dropna : bool
            Leave out rows with a missing key, as pandas does. False makes them a group.
        margins : bool
            Give each of these keys a last label, "All", for its levels together. Its other labels
            become text. A row that is left out of the groups is left out of "All" too.
        **groupers
            In place of `keys`, xarray's groupers by name: ``time=TimeResampler("YS")``.

        Examples
        --------
        >>> resampler = ra.datasets.nhanes().resample_se.jackknife(groups=20, rng=1)
        >>> resampler.groupby(["race", "RIAGENDR"]).mean("HI_CHOL").sizes
        Frozen({'replicate': 21, 'race': 4, 'RIAGENDR': 2})
        """
        return Resampler(
            self._job.groupby(group_keys(keys, groupers), flat=flat, dropna=dropna, margins=margins)
        )

    def where(self, condition: Any) -> Resampler:
        """Estimate for a subpopulation, by giving the other rows no weight.

        Filtering the data first would drop units from the design, and get the variance wrong.

        Parameters
        ----------
        condition : str, mask or callable
            A query as for ``DataFrame.query``, a boolean array or Series, or a function of the data
            that returns one. A query is code: never take one from an untrusted source. As in
            pandas, ``x != 1`` is true where x is NaN, which draws a warning.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se.jackknife()
        >>> cube = resampler.where("arm == 'control'").mean("weeks")
        >>> round(cube.resample_se.estimate().item(), 2)
        8.67
        """
        return Resampler(self._job.where(condition, users_variables()))

    # Weights

    def poststratify(self, key: Any, totals: KnownTotals) -> Resampler:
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
        job = self._job.in_memory("poststratify")
        return Resampler(weighting.poststratify(job, key, totals))

    def rake(
        self,
        margins: Mapping[Any, KnownTotals],
        *,
        max_iterations: int = 500,
        tolerance: float = 1e-10,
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
        job = self._job.in_memory("rake")
        return Resampler(weighting.rake(job, margins, max_iterations, tolerance))

    def calibrate(
        self,
        formula: str,
        totals: KnownTotals,
        *,
        method: str = "linear",
        bounds: Bounds | None = None,
    ) -> Resampler:
        """Adjust the weights to the known totals of a formula's terms, in every replicate afresh.

        A replicate in which the totals cannot be met is NaN, with a warning.

        Parameters
        ----------
        formula : str
            The right-hand side of a formula, as for `ols`.
        totals : dict or Series
            By term; "Intercept" is the population's size.
        method : str
            "linear" (GREG) can make weights negative, "raking" keeps them positive, and "logit"
            keeps them strictly within `bounds` (Deville and Sarndal 1992).
        bounds : (float, float), optional
            The lowest and highest factor, which is the new weight over the old. "logit" needs
            both; otherwise either may be None.

        Examples
        --------
        >>> resampler = ra.datasets.law_school().resample_se.jackknife()
        >>> adjusted = resampler.calibrate("lsat", {"Intercept": 82, "lsat": 49_000})
        >>> round(adjusted.sum("lsat").resample_se.estimate().item())
        49000
        """
        job = self._job.in_memory("calibrate")
        return Resampler(weighting.calibrate(job, formula, totals, method, bounds))

    def trim(self, *, upper: float | None = None, lower: float | None = None) -> Resampler:
        """Cap the weights, and share the excess equally among the rest until none is over.

        Replicates take each row's ratio of new to old weight in the full sample, so theirs may pass
        the cap. Rows of weight 0 stay 0.

        Parameters
        ----------
        upper, lower : float, optional
            The largest and the smallest weight.

        Examples
        --------
        >>> sample = pd.DataFrame({"y": [3, 1, 4, 1], "w": [1, 2, 3, 10]})
        >>> sample.resample_se(weights="w").jackknife().trim(upper=7).weights()[0].values
        array([2., 3., 4., 7.])
        """
        return Resampler(weighting.trim(self._job.in_memory("trim"), upper, lower))

    def nonresponse(
        self, responded: Any, *, classes: Any = None, formula: str | None = None
    ) -> Resampler:
        """Hand the weight of nonrespondents to respondents, in every replicate afresh.

        Nonrespondents get a weight of 0, and later steps need no values from them. A replicate that
        leaves a class with no respondent is NaN, with a warning.

        Parameters
        ----------
        responded : str, mask or callable
            As for `where`.
        classes : key or list of keys, optional
            The respondents of each class take over its weight. By default all rows are one class.
        formula : str, optional
            Instead of classes, the right-hand side of a weighted logit of response. Respondents'
            weights are divided by its probability.

        Examples
        --------
        >>> sample = pd.DataFrame({"y": [3, 1, None, 4, 1, 5], "town": list("aaabbb")})
        >>> adjusted = sample.resample_se.jackknife().nonresponse("y.notna()", classes="town")
        >>> adjusted.weights()[0].values
        array([1.5, 1.5, 0. , 1. , 1. , 1. ])
        """
        job = self._job.in_memory("nonresponse")
        return Resampler(weighting.nonresponse(job, responded, users_variables(), classes, formula))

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
        return weighting.all_weights(self._job.in_memory("weights"))

    # Means, totals and spreads

    def mean(self, columns: Columns = None, *, skipna: bool = True) -> Any:
        """The weighted mean.

        Parameters
        ----------
        columns : hashable or list, optional
            One column adds no dimension. A list adds `variable`, or from a Dataset gives a Dataset.
            By default, every numeric column that the design and the groups do not use.
        skipna : bool
            A missing value has no weight, in its own column; its unit stays in the design. False
            makes the cell NaN.

        Returns
        -------
        cube
            The estimate and then the replicates along `replicate`, followed by the groups.

        Examples
        --------
        >>> pd.Series([1.0, 2.0, 6.0]).resample_se.jackknife().mean().values.tolist()
        [3.0, 4.0, 3.5, 1.5]
        """
        return summaries.of_each(self._job, moments.MEAN, columns, skipna)

    def sum(self, columns: Columns = None, *, skipna: bool = True) -> Any:
        """The weighted total. A jackknife weights up the rest of the stratum to keep its size.

        Parameters
        ----------
        columns, skipna
            As for `mean`.

        Examples
        --------
        >>> pd.Series([1.0, 2.0, 6.0]).resample_se.jackknife().sum().values.round(6).tolist()
        [9.0, 12.0, 10.5, 4.5]
        """
        return summaries.of_each(self._job, moments.SUM, columns, skipna)

    def ratio(
        self, num: Columns = None, den: Columns = None, *, skipna: bool = True
    ) -> xr.DataArray:
        """The ratio of two totals, over the rows that have both.

        Parameters
        ----------
        num, den : hashable or list
            The columns. They may be left out if just two were chosen with ``[[...]]``. A list adds
            `variable`; two lists are paired in order.
        skipna : bool
            As for `mean`.

        Examples
        --------
        >>> cube = ra.datasets.leukemia().resample_se.jackknife().ratio("relapsed", "weeks")
        >>> round(cube.resample_se.estimate().item(), 4)
        0.0555
        """
        return pairs.of_pairs(self._job, "ratio", moments.RATIO, num, den, skipna)

    def proportion(self, key: Any = None, *, skipna: bool = True) -> xr.DataArray:
        """The weighted share of each level of a key, along a dimension named after it.

        Parameters
        ----------
        key : key
            It may be left out for a Series, or if one column was chosen.
        skipna : bool
            As for `mean`.

        Examples
        --------
        >>> cube = ra.datasets.leukemia().resample_se.jackknife().proportion("relapsed")
        >>> cube.resample_se.estimate().round(3).to_series().to_dict()
        {False: 0.286, True: 0.714}
        """
        return summaries.proportion(self._job, key, skipna)

    def var(self, columns: Columns = None, *, ddof: float = 1, skipna: bool = True) -> Any:
        """The variance of the data: m / (m - ddof) times the weighted second moment.

        Parameters
        ----------
        columns, skipna
            As for `mean`.
        ddof : float
            m is the group's number of values in the resample. With weights, or a plan that is not
            a set of rows, it is their number in the full sample, as in R's survey.

        Examples
        --------
        >>> pd.Series([1.0, 2.0, 6.0]).resample_se.jackknife().var().values.round(6).tolist()
        [7.0, 8.0, 12.5, 0.5]
        """
        return summaries.of_each(self._job, moments.variance(_ddof(ddof)), columns, skipna)

    def std(self, columns: Columns = None, *, ddof: float = 1, skipna: bool = True) -> Any:
        """The standard deviation of the data: the root of `var`.

        Parameters
        ----------
        columns, ddof, skipna
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.jackknife().std()
        >>> round(cube.resample_se.estimate().item(), 3)
        2.678
        """
        return summaries.of_each(
            self._job, moments.variance(_ddof(ddof), root=True), columns, skipna
        )

    def cov(
        self, x: Columns = None, y: Columns = None, *, ddof: float = 1, skipna: bool = True
    ) -> xr.DataArray:
        """The covariance of two columns, over the rows that have both.

        Parameters
        ----------
        x, y : hashable or list
            The columns, as for `ratio`. With no `y`, and unless just two were chosen, the result is
            a matrix of all the columns along `variable` and `variable_2`.
        ddof, skipna
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.jackknife().cov("lsat", "gpa")
        >>> round(cube.resample_se.estimate().item(), 2)
        7.9
        """
        statistic = moments.covariance(_ddof(ddof))
        return pairs.association(self._job, "cov", statistic, x, y, skipna)

    def corr(
        self, x: Columns = None, y: Columns = None, *, method: str = "pearson", skipna: bool = True
    ) -> xr.DataArray:
        """The correlation, over the rows that have both columns; NaN if either is constant.

        Parameters
        ----------
        x, y, skipna
            As for `cov`.
        method : {"pearson", "spearman"}
            Spearman's is that of the ranks within each resample, with ties sharing theirs.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.jackknife().corr("lsat", "gpa")
        >>> round(np.arctanh(cube).resample_se.se().item(), 3)
        0.441
        """
        return pairs.correlation(self._job, x, y, method, skipna)

    def skew(self, columns: Columns = None, *, skipna: bool = True) -> Any:
        """The skewness, with pandas' correction for the sample size; 0 for constant data.

        Parameters
        ----------
        columns, skipna
            As for `mean`.

        Examples
        --------
        >>> weeks = ra.datasets.leukemia()["weeks"]
        >>> print(f"{weeks.resample_se.jackknife().skew()[0]:.3f} {weeks.skew():.3f}")
        0.909 0.909
        """
        return summaries.of_each(self._job, moments.SKEWNESS, columns, skipna)

    def kurt(self, columns: Columns = None, *, skipna: bool = True) -> Any:
        """The excess kurtosis, with pandas' correction for the sample size; 0 for constant data.

        Parameters
        ----------
        columns, skipna
            As for `mean`.

        Examples
        --------
        >>> x = ra.datasets.sawyer()
        >>> print(f"{x.resample_se.jackknife().kurt()[0]:.3f} {x.kurt():.3f}")
        -1.092 -1.092
        """
        return summaries.of_each(self._job, moments.KURTOSIS, columns, skipna)

    def agg(
        self,
        statistics: str | Sequence[str] | Mapping[Hashable, Any] | None = None,
        columns: Columns = None,
        *,
        skipna: bool = True,
        **named: Any,
    ) -> Any:
        """Several statistics at once, asked for as in pandas.

        Parameters
        ----------
        statistics : list of str, or dict
            Any of "mean", "sum", "var", "std", "median", "count", "size", "skew", "kurt" and
            "gini", along `statistic`; one name alone adds no dimension. A dict from columns to
            names gives `variable`, and `statistic` too if it holds a list, with NaN for what was
            not asked.
        columns, skipna
            As for `mean`.
        **named : tuple of a column and a statistic
            Results along `statistic`, under these names. A statistic may also be a function, as
            for `apply`. If one column was chosen, the statistic alone will do.

        Examples
        --------
        >>> resampler = ra.datasets.law_school().resample_se.jackknife()
        >>> cube = resampler.agg(score=("lsat", "mean"), spread=("gpa", "std"))
        >>> cube.resample_se.se().round(3).to_series().to_dict()
        {'score': 10.791, 'spread': 0.03}
        """
        return aggregate(self._job, statistics, columns, named, skipna)

    # Counts

    def size(self) -> xr.DataArray:
        """The weighted number of rows: the size of the population, or of each group in it.

        Examples
        --------
        >>> cube = ra.datasets.leukemia().resample_se.jackknife().groupby("relapsed").size()
        >>> cube.resample_se.estimate().to_series().to_dict()
        {False: 12.0, True: 30.0}
        """
        return counts.size(self._job)

    def count(self, columns: Columns = None) -> Any:
        """The weighted number of values that are not missing.

        Parameters
        ----------
        columns : hashable or list, optional
            As for `mean`, but they need not be numeric.

        Examples
        --------
        >>> pd.Series(["a", None, "b"]).resample_se.jackknife().count().values.round(6).tolist()
        [2.0, 1.5, 3.0, 1.5]
        """
        return counts.count(self._job, columns)

    def value_counts(
        self, key: Any = None, normalize: bool = False, *, dropna: bool = True
    ) -> xr.DataArray:
        """The weighted number of rows at each level of a key, in the order of the levels.

        Parameters
        ----------
        key : key
            As for `proportion`.
        normalize : bool
            Give shares, as `proportion` does.
        dropna : bool
            Leave out the rows that miss the key. False counts them under a last label, NaN.

        Examples
        --------
        >>> cube = ra.datasets.leukemia().resample_se.jackknife().value_counts("relapsed")
        >>> cube.resample_se.se().round(2).to_series().to_dict()
        {False: 2.96, True: 2.96}
        """
        return counts.value_counts(self._job, key, normalize, dropna)

    def crosstab(
        self, index: Any, columns: Any, *, normalize: bool | str = False, margins: bool = False
    ) -> xr.DataArray:
        """A table of weighted counts or shares, as a cube with a dimension for each key.

        Rows that miss any key are left out, and so are levels that have no rows. For a table of
        another statistic, use ``groupby([index, columns], margins=True)``.

        Parameters
        ----------
        index, columns : key or list of keys
            The table's rows and columns.
        normalize : bool or str
            Give shares of each row ("index"), of each column ("columns"), or of the whole table
            ("all" or True).
        margins : bool
            Add "All" to each key, whose labels become text. As in pandas, there is no margin that
            would be 1 throughout.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se.jackknife()
        >>> cube = resampler.crosstab("arm", "relapsed", margins=True)
        >>> cube.resample_se.estimate().to_pandas()
        relapsed   False  True   All
        arm
        control      0.0  21.0  21.0
        treatment   12.0   9.0  21.0
        All         12.0  30.0  42.0
        """
        return crosstab(self._job, index, columns, normalize, margins)

    # Order and rank statistics

    def median(
        self, columns: Columns = None, *, method: str | None = None, skipna: bool = True
    ) -> Any:
        """The `quantile` at 0.5.

        Parameters
        ----------
        columns, method, skipna
            As for `quantile`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bootstrap(rng=1).median()
        >>> round(cube.resample_se.estimate().item(), 2)
        15.08
        """
        return self.quantile(0.5, columns, method=method, skipna=skipna)

    def quantile(
        self,
        q: ArrayLike,
        columns: Columns = None,
        *,
        method: str | None = None,
        skipna: bool = True,
    ) -> Any:
        """Quantiles. Under a jackknife they are unreliable, and warn; see `woodruff`.

        Parameters
        ----------
        q : float or list
            From 0 to 1. A list adds the dimension `quantile`.
        columns, skipna
            As for `mean`.
        method : str, optional
            NumPy's "linear" by default; with weights or calibration, "inverted_cdf", the first
            value at which the cumulative weight reaches q. Also "hazen", "weibull",
            "median_unbiased", "normal_unbiased" and "interpolated_inverted_cdf".

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bootstrap(rng=1).quantile([0.25, 0.75])
        >>> round(cube.diff("quantile").resample_se.estimate().item(), 2)
        4.04
        """
        job = self._job.in_memory("quantile")
        return order_statistics.quantile(job, q, columns, method, skipna)

    def trimmed_mean(
        self, proportion: float, columns: Columns = None, *, skipna: bool = True
    ) -> Any:
        """The mean without the lowest and highest values, as ``scipy.stats.trim_mean``.

        Deleting a row changes the share that is cut, so an unweighted jackknife warns.

        Parameters
        ----------
        proportion : float
            The share to cut from each end, from 0 to under 0.5. ``int(proportion * m)`` values go,
            with weights acting as frequencies that add up to m.
        columns, skipna
            As for `mean`.

        Examples
        --------
        >>> cube = pd.Series([1.0, 2.0, 4.0, 90.0]).resample_se.bootstrap(rng=1).trimmed_mean(0.25)
        >>> cube.resample_se.estimate().item()
        3.0
        """
        job = self._job.in_memory("trimmed_mean")
        return order_statistics.trimmed_mean(job, proportion, columns, skipna)

    def hodges_lehmann(self, column: Columns = None, *, between: Any, skipna: bool = True) -> Any:
        """The median of all differences between two samples: second level minus first.

        Make the samples strata if their sizes were fixed in advance. A jackknife is unreliable for
        tied values, and warns.

        Parameters
        ----------
        column, skipna
            As for `mean`.
        between : key
            It must have two levels. A pair's weight is the product of its rows' weights.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").bootstrap(rng=1)
        >>> resampler.hodges_lehmann("weeks", between="arm").resample_se.estimate().item()
        7.0
        """
        job = self._job.in_memory("hodges_lehmann")
        return order_statistics.hodges_lehmann(job, column, between, skipna)

    def woodruff(
        self,
        q: ArrayLike,
        columns: Columns = None,
        *,
        level: float = 0.95,
        method: str | None = None,
        df: Any = None,
        skipna: bool = False,
    ) -> pd.DataFrame:
        """Woodruff's interval for quantiles, which is sound under a jackknife too.

        It finds a t interval for the share at or below the quantile, and reads both ends off the
        full sample's quantiles. The SE is the interval's width over 2t.

        Parameters
        ----------
        q, columns, method
            As for `quantile`.
        level, df, skipna
            As for `Reducers.ci`. Missing data are always left out.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, for each group, column and quantile.

        Examples
        --------
        >>> ra.datasets.leukemia().resample_se.jackknife().woodruff(0.5, "weeks").round(1)
                  estimate   se  lower  upper
        quantile
        0.5           10.5  1.7    8.0   14.9
        """
        job = self._job.in_memory("woodruff")
        return woodruff(job, q, columns, level=level, method=method, df=df, skipna=skipna)

    def auc(self, truth: Any, score: Columns = None, *, skipna: bool = True) -> Any:
        """The area under the ROC curve: the chance that a positive scores above a negative.

        Ties count half, and a pair's weight is the product of its rows' weights.

        Parameters
        ----------
        truth : key
            It must have two levels, of which the later (1, or True) is positive.
        score : hashable or list, optional
            A list adds `variable`, so that classifiers are compared on the same resamples.
        skipna : bool
            As for `mean`.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").bootstrap(rng=1)
        >>> round(resampler.auc("arm", "weeks").resample_se.estimate().item(), 3)
        0.759
        """
        return ranks.auc(self._job, truth, score, skipna)

    def gini(self, columns: Columns = None, *, skipna: bool = True) -> Any:
        """Gini's index of inequality: 0 if all values are equal, and near 1 if one holds the total.

        Parameters
        ----------
        columns, skipna
            As for `mean`.

        Examples
        --------
        >>> cube = pd.Series([0.0, 0.0, 1.0, 3.0]).resample_se.jackknife().gini()
        >>> cube.resample_se.estimate().item()
        0.625
        """
        return ranks.gini(self._job, columns, skipna)

    # Survey tables

    def tabulate(
        self, key: Any = None, *, level: float = 0.95, skipna: bool = False
    ) -> pd.DataFrame:
        """A table of the share at each level of a key, with limits and flags of reliability.

        Parameters
        ----------
        key : key
            As for `proportion`. Rows that miss it are left out.
        level : float
            Of the limits. The flags always go by the 95% limits.
        skipna : bool
            As for `Reducers.var`.

        Returns
        -------
        DataFrame
            By group and level, indexed by the keys' own values: `n`, the rows in the denominator;
            the weighted `count`; `share` and its `se`; Korn and Graubard's `lower` and `upper`;
            `df`, from `domain_df`; and `flag`, which is "suppress", "review" or "".

        Examples
        --------
        >>> nhanes = ra.datasets.nhanes()
        >>> design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
        >>> design.jackknife().tabulate("HI_CHOL")[["n", "share", "lower", "upper"]].round(3)
                    n  share  lower  upper
        HI_CHOL
        0.0      7846  0.888  0.876  0.899
        1.0      7846  0.112  0.101  0.124
        """
        return reports.tabulate(self._job.in_memory("tabulate"), key, level, skipna)

    def describe(
        self,
        columns: Columns = None,
        *,
        level: float = 0.95,
        method: str | None = None,
        df: Any = None,
        skipna: bool = False,
    ) -> pd.DataFrame:
        """A table of means, with their sample sizes, intervals and design effects.

        Parameters
        ----------
        columns
            As for `mean`. Missing values are left out.
        level, method, skipna
            As for `Reducers.ci`.
        df : float or array, optional
            By default, `domain_df`.

        Returns
        -------
        DataFrame
            By group, indexed by the keys' own values: `n`, the rows that have a value; `mean`,
            `se`, `lower`, `upper`, `df` and `deff`. Where the weights do not tell the population's
            size, `deff` compares with sampling with replacement.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").jackknife()
        >>> resampler.groupby("arm").describe("weeks").round(2)
                    n   mean    se  lower  upper    df  deff
        arm
        control    21   8.67  1.41   5.72  11.61  20.0   1.0
        treatment  21  17.10  2.18  12.54  21.65  20.0   1.0
        """
        job = self._job.in_memory("describe")
        return reports.describe(job, columns, level=level, method=method, df=df, skipna=skipna)

    def chi2(self, index: Any, columns: Any, *, df: Any = None, skipna: bool = False) -> xr.Dataset:
        """Rao and Scott's second-order test that two keys are independent, in each group.

        Parameters
        ----------
        index, columns : key or list of keys
            As for `crosstab`. A level that a group lacks is left out of that group's test.
        df : float or array, optional
            The design's degrees of freedom; by default, `domain_df` of the rows with both keys.
        skipna : bool
            As for `Reducers.var`.

        Returns
        -------
        Dataset
            `fvalue`, its degrees of freedom `df_num` and `df`, and `pvalue`.

        Examples
        --------
        >>> nhanes = ra.datasets.nhanes()
        >>> design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
        >>> round(design.infinitesimal_jackknife().chi2("race", "HI_CHOL")["pvalue"].item(), 3)
        0.059
        """
        return independence.chi2(self._job.in_memory("chi2"), index, columns, df, skipna)

    def domain_df(self, columns: Columns = None) -> Any:
        """Each group's own degrees of freedom: the units less the strata in which it has rows.

        Pass the result as `df=` to a reducer. Rows of weight 0 and strata that were sampled in full
        do not count. It is never above the plan's degrees of freedom, which supplied weights keep.

        Parameters
        ----------
        columns : hashable or list, optional
            Count only the rows that have a value, for each column in turn.

        Examples
        --------
        >>> nhanes = ra.datasets.nhanes()
        >>> design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
        >>> design.jackknife().where("race == 4").groupby("agecat").domain_df("HI_CHOL").values
        array([14., 11., 10.,  6.])
        """
        return domain_sizes.domain_df(self._job.in_memory("domain_df"), columns)

    def deff(self, columns: Columns = None, *, replace: bool = False, skipna: bool = False) -> Any:
        """The design effect of a mean: its variance over that of a simple random sample as large.

        Parameters
        ----------
        columns
            As for `mean`.
        replace : bool
            Compare with sampling with replacement. Required if the weights do not add up to the
            population's size. Without it, a group that was sampled in full is NaN.
        skipna : bool
            As for `Reducers.var`. Missing data are always left out.

        Examples
        --------
        >>> nhanes = ra.datasets.nhanes()
        >>> design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
        >>> round(design.jackknife().deff("HI_CHOL").item(), 2)
        2.34
        """
        job = self._job.in_memory("deff")
        return design_effect(job, columns, replace=replace, skipna=skipna)

    # Models

    def ols(self, formula: str, *, absorb: Any = None, skipna: bool = True) -> xr.DataArray:
        """Weighted least squares: the coefficients, along `term`.

        A coefficient that the rows of a replicate or group do not determine is NaN there, with a
        warning that names it. The others keep their values.

        Parameters
        ----------
        formula : str
            As formulaic reads it, such as ``"y ~ x + C(region)"``, with NumPy as ``np``. A formula
            is code: never take one from an untrusted source. Variables with other dimensions give
            a fit in each cell.
        absorb : key or list of keys, optional
            Fixed effects, which are swept out afresh in each replicate and not reported.
        skipna : bool
            Leave out the rows that miss any input. False makes the cell NaN.

        Examples
        --------
        >>> cube = ra.datasets.law_school().resample_se.jackknife().ols("gpa ~ lsat")
        >>> cube.resample_se.summary()[["estimate", "se"]].round(4)
                   estimate      se
        term
        Intercept    0.3794  0.5436
        lsat         0.0045  0.0009
        """
        return regression.ols(self._job, formula, absorb=absorb, skipna=skipna)

    def logit(self, formula: str, *, skipna: bool = True) -> xr.DataArray:
        """Weighted logistic regression of a response from 0 to 1: the log odds, along `term`.

        It is ``glm(formula, family="binomial")``.

        Parameters
        ----------
        formula, skipna
            As for `ols`.

        Examples
        --------
        >>> nhanes = ra.datasets.nhanes()
        >>> design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
        >>> odds_ratios = np.exp(design.jackknife().logit("HI_CHOL ~ C(RIAGENDR)"))
        >>> round(odds_ratios.sel(term="C(RIAGENDR)[T.2]").resample_se.estimate().item(), 2)
        1.25
        """
        return regression.glm(
            self._job.in_memory("logit"), formula, family="binomial", skipna=skipna
        )

    def glm(
        self,
        formula: str,
        *,
        family: str,
        link: str | None = None,
        offset: Any = None,
        skipna: bool = True,
    ) -> xr.DataArray:
        """A generalised linear model: the coefficients on the link's scale, along `term`.

        A replicate in which the terms separate the outcomes is NaN, and the reducers count it.

        Parameters
        ----------
        formula, skipna
            As for `ols`.
        family : {"binomial", "poisson", "gamma", "gaussian"}
            A binomial response runs from 0 to 1, or is a label with two levels. A Poisson response
            is any number from 0 up, so one of 0 or 1 gives log prevalence ratios.
        link : str, optional
            "logit" or "probit" for the binomial. By default, the families take "logit", "log",
            "log" and "identity".
        offset : key, optional
            A term whose coefficient is 1, such as the log of an exposure.

        Examples
        --------
        >>> trial = ra.datasets.leukemia().assign(exposure=lambda d: np.log(d["weeks"]))
        >>> resampler = trial.resample_se(strata="arm").jackknife()
        >>> fit = resampler.glm("relapsed ~ arm", family="poisson", offset="exposure")
        >>> np.exp(fit).resample_se.estimate().values.round(3).tolist()
        [0.115, 0.217]
        """
        job = self._job.in_memory("glm")
        return regression.glm(job, formula, family=family, link=link, offset=offset, skipna=skipna)

    def predictive_margins(
        self,
        formula: str,
        at: Mapping[Hashable, Any],
        *,
        family: str = "gaussian",
        link: str | None = None,
        skipna: bool = True,
    ) -> xr.DataArray:
        """The weighted mean of a model's predictions, with everyone set to each of some values.

        Parameters
        ----------
        formula, family, link, skipna
            As for `glm`. The model is fitted again in each replicate and group.
        at : dict
            From a column to its values, which become a dimension.

        Examples
        --------
        >>> resampler = ra.datasets.law_school().resample_se.jackknife()
        >>> cube = resampler.predictive_margins("gpa ~ lsat", {"lsat": [550, 650]})
        >>> cube.resample_se.estimate().values.round(2).tolist()
        [2.87, 3.32]
        """
        job = self._job.in_memory("predictive_margins")
        return regression.predictive_margins(
            job, formula, at, family=family, link=link, skipna=skipna
        )

    def cox(
        self, formula: str, *, time: Any, event: Any, ties: str = "efron", skipna: bool = True
    ) -> xr.DataArray:
        """Cox's proportional hazards model: the log hazard ratios, along `term`.

        Parameters
        ----------
        formula : str
            The right-hand side of a formula, as for `ols`. The model has no intercept.
        time, event
            As for `kaplan_meier`.
        ties : {"efron", "breslow"}
            Efron's rule takes a row that is drawn or counted k times as k events. With sampling
            weights it follows R's survival.
        skipna : bool
            As for `ols`.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").jackknife()
        >>> fit = resampler.cox("arm", time="weeks", event="relapsed", ties="breslow")
        >>> round(fit.resample_se.estimate().item(), 2)
        -1.51
        """
        job = self._job.in_memory("cox")
        return survival.cox(job, formula, time=time, event=event, ties=ties, skipna=skipna)

    def kaplan_meier(
        self, time: Any, event: Any, *, at: ArrayLike | None = None, skipna: bool = True
    ) -> xr.DataArray:
        """The share that survives past each time, along a dimension named after `time`.

        Parameters
        ----------
        time : key
            When each row's event happened, or it was last seen.
        event : key
            1 or True for an event; 0 or False if the time is censored.
        at : list, optional
            The times to report. By default, those of the full sample's events.
        skipna : bool
            As for `ols`.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").jackknife()
        >>> curves = resampler.groupby("arm").kaplan_meier("weeks", "relapsed", at=[10])
        >>> curves.resample_se.estimate().values.round(3).tolist()
        [[0.381], [0.753]]
        """
        job = self._job.in_memory("kaplan_meier")
        return survival.kaplan_meier(job, time, event, at=at, skipna=skipna)

    # A function of the user's own

    def apply(
        self,
        func: Callable[..., Any],
        *,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
        errors: str = "raise",
        ignore_index: bool = False,
        weighted: bool = False,
        split: Any = None,
        raw: bool = False,
        vectorized: bool = False,
        executor: Any = None,
    ) -> Any:
        """Any function of the data: ``func(sample)`` on the full sample and on each resample.

        The function gets a copy of the rows, missing values included, in the order drawn, once for
        each group. A cluster drawn twice has two labels, which for numbers differ in the last
        digit. The function sees no rescaling, so for a total use `sum` or `weighted`. If it fails
        on a group that a resample left empty, that replicate is NaN. It may get a few more calls,
        which test for the faults that it would otherwise hide.

        Parameters
        ----------
        func : callable
            It may return a number, array, tuple, dict, Series, DataFrame or xarray object. Labels
            become dimensions (`statistic`, for a dict or Series) and align across replicates.
        args, kwargs : tuple and dict
            More arguments for the function, after its samples and weights.
        errors : {"raise", "nan"}
            "nan" makes a replicate NaN if the function raises on it, with one warning that counts
            the exceptions. One on the full sample is always raised.
        ignore_index : bool
            Label each sample's rows 0, 1, 2, ... Otherwise a row drawn twice repeats its label,
            and a join on the index multiplies it.
        weighted : bool
            Call ``func(data, w)`` with all rows and a replicate's weights. Required if the design
            has weights, or the plan is not a set of rows.
        split : key, optional
            Call ``func(first, second, ...)`` with a sample for each level; any weights follow them.
        raw : bool
            Give NumPy arrays with the rows first: of the chosen columns, or as for `mean`.
        vectorized : bool
            Give many replicates at once along a leading axis, as NumPy for pandas data, and expect
            results along it. With `weighted`, only the weights have that axis.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Where to run. The results do not depend on it.

        Examples
        --------
        >>> resampler = ra.datasets.leukemia().resample_se(strata="arm").bootstrap(200, rng=1)
        >>> cube = resampler["weeks"].apply(lambda a, b: b.max() - a.max(), split="arm")
        >>> cube.resample_se.estimate().item()
        12.0
        """
        form = Form(bool(weighted), bool(raw), bool(vectorized), bool(ignore_index), errors)
        return apply(
            self._job.in_memory("apply"), with_arguments(func, args, kwargs), form, split, executor
        )


def _ddof(ddof: float) -> float:
    return check_range("ddof", ddof, 0, math.inf, "[)")

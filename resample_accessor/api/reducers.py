"""The reducers' public class, with those that draw conclusions: intervals, tests and tables."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.cube import checks, inference
from resample_accessor.cube.intervals import ALTERNATIVES, Interval, degrees_of_freedom
from resample_accessor.cube.measures import Cube, Measures, over_cells
from resample_accessor.cube.reading import read_cube
from resample_accessor.cube.tables import RESULT, along_variable, as_dataset, as_table
from resample_accessor.cube.variance import Replicates
from resample_accessor.errors import ResampleError, check_choice, check_range, is_number, show
from resample_accessor.kernels.arrays import Array

if TYPE_CHECKING:
    from resample_accessor.api.plots import Plots


class Reducers(Measures[Cube]):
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

    def ci(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        corrected: bool = False,
        df: float | None = None,
        alternative: str = "two-sided",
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
            From the standard error: "t", "normal", or "logit" for a proportion. From quantiles of
            the replicates: "percentile", "basic", "bc", "bca", "studentized" or "typical".
            The default is "bca" if the cube has its rows, "percentile" for other unrescaled,
            unsmoothed bootstraps, and otherwise "t".
        corrected : bool
            Centre a "t" or "normal" interval on the bias-corrected estimate.
        df : float, optional
            In place of the plan's degrees of freedom; ``np.inf`` gives the normal.
        alternative : {"two-sided", "less", "greater"}
            "less" gives an upper bound and "greater" a lower one, as in scipy.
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
        cube, structure = read_cube(self._data)
        checks.check_center(structure.recipe, center)
        interval = Interval.request(
            structure.recipe,
            level,
            method,
            corrected=corrected,
            df=df,
            alternative=alternative,
            center=center,
        )
        if corrected:
            checks.check_bias(structure.recipe, None)
        cubes = [cube, *_standard_errors(cube, interval, se)]
        result = over_cells(cubes, structure, interval.bounds, skipna, new={"bound": 2})
        result = result.assign_coords(bound=np.array(["lower", "upper"]))
        return self._like(result.assign_attrs(method=interval.method, level=interval.level))

    def test(
        self,
        null: float | xr.DataArray = 0.0,
        *,
        corrected: bool = False,
        df: float | None = None,
        alternative: str = "two-sided",
        center: str | None = None,
        skipna: bool = False,
    ) -> xr.Dataset:
        """A t test in each cell: a Dataset of `tvalue`, `df` and `pvalue`.

        Parameters
        ----------
        null : float or DataArray
            The value under the null hypothesis.
        corrected, df, alternative
            As for `ci`.
        center, skipna
            As for `var`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.jackknife().mean()
        >>> round(cube.resample_se.test(14)["pvalue"].item(), 3)
        0.112
        """
        cube, structure = read_cube(self._data)
        checks.check_center(structure.recipe, center)
        check_choice("alternative", alternative, ALTERNATIVES)
        if corrected:
            checks.check_bias(structure.recipe, None)
        freedom = degrees_of_freedom(structure.recipe, df)
        function = partial(
            inference.t_test,
            df=freedom,
            corrected=corrected,
            alternative=alternative,
            center=center,
        )
        result = over_cells([_less(cube, null)], structure, function, skipna, new={RESULT: 3})
        return as_dataset(result, ["tvalue", "df", "pvalue"])

    def wald(
        self,
        dim: Hashable,
        *,
        null: float | str | xr.DataArray,
        adjust: bool = True,
        df: float | None = None,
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
        df : float, optional
            In place of the plan's d.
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
        cube, structure = read_cube(self._data)
        checks.check_center(structure.recipe, center)
        equal = isinstance(null, str) and null == "equal"
        checks.check_dim(cube, dim, 1 + equal)
        checks.check_matrix(cube, dim)
        departures = cube.diff(dim) if equal else _less(cube, null)
        freedom = degrees_of_freedom(structure.recipe, df)
        function = partial(inference.wald_test, df=freedom, adjust=adjust, center=center)
        result = over_cells([departures], structure, function, skipna, [dim], {RESULT: 4})
        return as_dataset(result, ["fvalue", "df_num", "df", "pvalue"])

    def summary(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        df: float | None = None,
        se: Cube | None = None,
        center: str | None = None,
        skipna: bool = False,
    ) -> pd.DataFrame:
        """A table with a row for each cell: `estimate`, `se`, `bias`, `lower` and `upper`.

        `bias` is there if the plan has one. Groups add `n_rows` and `n_units`. The table's
        ``attrs["method"]`` names the interval.

        Parameters
        ----------
        level, method, df, se
            As for `ci`.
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
        cube, structure = read_cube(self._data)
        checks.check_center(structure.recipe, center)
        interval = Interval.request(structure.recipe, level, method, df=df, center=center)
        columns = ["estimate", "se", *["bias"] * structure.recipe.bias, "lower", "upper"]
        cubes = [cube, *_standard_errors(cube, interval, se)]
        result = over_cells(
            cubes, structure, partial(_summary, interval), skipna, new={RESULT: len(columns)}
        )
        table = as_table(result, columns)
        table.attrs = {"method": interval.method, "level": interval.level}
        return table

    def pool(
        self,
        dim: Hashable,
        *,
        level: float = 0.95,
        sampling_variance: str = "mean",
        df: float | None = None,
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
        df : float, optional
            In place of the plan's degrees of freedom for complete data.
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
        cube, structure = read_cube(self._data)
        checks.check_center(structure.recipe, center)
        check_choice("sampling_variance", sampling_variance, ("mean", "first"))
        if isinstance(cube, xr.Dataset) and dim == "variable" and dim not in cube.dims:
            cube = along_variable(cube)
        checks.check_dim(cube, dim, 2)
        function = partial(
            inference.rubins_rules,
            df=degrees_of_freedom(structure.recipe, df),
            level=check_range("level", level, 0, 1),
            first=sampling_variance == "first",
            center=center,
        )
        result = over_cells([cube], structure, function, skipna, [dim], {RESULT: 5})
        return as_table(result, ["estimate", "se", "lower", "upper", "df"])

    @property
    def plot(self) -> Plots:
        """Plots of the cube: `hist`, `intervals`, `influence` and `convergence`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bootstrap(rng=1).mean()
        >>> ax = cube.resample_se.plot.hist()
        """
        from resample_accessor.api.plots import Plots

        return Plots(self._data)


def _summary(interval: Interval, replicates: Replicates, errors: Array | None = None) -> Array:
    columns = [replicates.estimate, np.sqrt(replicates.variance(interval.center))]
    columns += [replicates.bias()] if replicates.recipe.bias else []
    return np.column_stack([*columns, interval.bounds(replicates, errors)])


def _standard_errors(cube: Any, interval: Interval, se: Any) -> list[Any]:
    if (se is None) == (interval.method == "studentized"):
        raise ResampleError(
            "method='studentized' and se=, a cube of each resample's standard error, go together."
        )
    if se is None:
        return []
    if (
        not isinstance(se, xr.DataArray | xr.Dataset)
        or read_cube(se)[0]["recipe"] != cube["recipe"]
    ):
        raise ResampleError(
            "se must be a cube from the same Resampler, such as resampler.std() / n**0.5."
        )
    return [_matched(cube, read_cube(se)[0], "se")]


def _matched(cube: Any, other: Any, what: str) -> Any:
    """The other object in the cube's order, if it has all the cube's labels."""
    for dim in set(other.indexes) & set(cube.indexes):
        if not cube.indexes[dim].isin(other.indexes[dim]).all():
            raise ResampleError(
                f"{what} lacks some of the cube's labels along {show(dim)}. Select those it has."
            )
    for dim in (set(other.dims) & set(cube.dims)) - set(other.indexes):
        if other.sizes[dim] != cube.sizes[dim]:
            raise ResampleError(
                f"{what} has {other.sizes[dim]} values along {show(dim)}, and the cube "
                f"{cube.sizes[dim]}."
            )
    return other.reindex_like(cube)


def _less(cube: Any, null: Any) -> Any:
    if isinstance(null, xr.DataArray):
        return cube - _matched(cube, null, "null")
    if not is_number(null) or not np.isfinite(null):
        raise ResampleError(
            f"null must be a number or a DataArray (or, for wald, 'equal'); got {show(null)}."
        )
    return cube - null

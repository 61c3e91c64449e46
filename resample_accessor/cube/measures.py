"""The reducers that measure a cube: its parts, variance, bias and influence."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Generic, TypeVar, cast

import numpy as np
import xarray as xr

from resample_accessor.cube import checks, second_level
from resample_accessor.cube.intervals import range_se, require_spread
from resample_accessor.cube.reading import Notes, Structure, read_cube, reduce
from resample_accessor.cube.variance import Replicates
from resample_accessor.errors import ResampleError, check_choice
from resample_accessor.kernels.arrays import Array

Cube = TypeVar("Cube", bound=xr.DataArray | xr.Dataset)


def over_cells(
    cubes: Sequence[Any],
    structure: Structure,
    function: Callable[..., Array],
    skipna: bool,
    core: Sequence[Hashable] = (),
    new: Mapping[Hashable, int] | None = None,
) -> Any:
    """Reduce by a function of the first cube's `Replicates` and any other cubes' tables."""
    return reduce(cubes, partial(_with_replicates, function, structure, skipna), core=core, new=new)


def _with_replicates(
    function: Callable[..., Array],
    structure: Structure,
    skipna: bool,
    notes: Notes,
    table: Array,
    *others: Array,
) -> Array:
    return function(Replicates(table, structure, notes, skipna), *others)


def _estimate(cube: Any) -> Any:
    return cube.isel(replicate=0, drop=True).drop_vars("recipe")


def _rows(cube: Any, rows: slice) -> Any:
    return cube.isel(replicate=rows).drop_vars("recipe")


class Measures(Generic[Cube]):
    """Reducers that need no distribution theory."""

    _data: Cube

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
        return self._like(_estimate(read_cube(self._data)[0]))

    def replicates(self) -> Cube:
        """The replicates alone, numbered from 1. The result is not a cube.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.bootstrap(3, rng=1).mean()
        >>> cube.resample_se.replicates()["replicate"].values.tolist()
        [1, 2, 3]
        """
        cube, structure = read_cube(self._data)
        numbers = np.arange(1, structure.recipe.replicates + 1)
        return self._like(
            _rows(cube, structure.recipe.rows("replicate")).assign_coords(replicate=numbers)
        )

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
        cube, structure = read_cube(self._data)
        checks.check_center(structure.recipe, center)
        return self._like(
            over_cells([cube], structure, partial(Replicates.variance, center=center), skipna)
        )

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
        if method is None:
            return self._like(self.var(center=center, skipna=skipna) ** 0.5)
        check_choice("se method", method, ["range"])
        cube, structure = read_cube(self._data)
        require_spread(structure.recipe, "se('range')", "se()")
        if center is not None:
            raise ResampleError("se('range') does not use center. Leave it out.")
        return self._like(over_cells([cube], structure, range_se, skipna))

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
        cube, structure = read_cube(self._data)
        checks.check_center(structure.recipe, center)
        size, twin = checks.check_dim(cube, dim), f"{dim}_2"
        checks.check_matrix(cube, dim)
        if twin in cube.dims or twin in cube.coords:
            raise ResampleError(
                f"cov adds a dimension {twin!r}, which the cube has already. Rename that one."
            )
        function = partial(Replicates.covariance, center=center)
        result = over_cells([cube], structure, function, skipna, [dim], {dim: size, twin: size})
        labels = {twin: cube[dim].to_numpy()} if dim in cube.coords else {}
        return self._like(result.assign_coords(labels))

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
        cube, structure = read_cube(self._data)
        checks.check_bias(structure.recipe, method)
        return self._like(
            over_cells([cube], structure, partial(Replicates.bias, method=method), skipna)
        )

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
        return self._like(self.estimate() - self.bias(method, skipna=skipna))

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
        cube, structure = read_cube(self._data)
        recipe = structure.recipe
        if recipe.family == "infinitesimal":
            up, down = (_rows(cube, slice(first, None, 2)) for first in (1, 2))
            step = recipe.options["step"] * xr.Variable(
                "replicate", structure.along("omitted_share")[::2]
            )
            down = down.drop_vars(list(structure.coords))
            return self._like((up - down) / (2 * step))
        role = "replicate" if recipe.family == "jackknife" else "jackknife"
        if role not in (*recipe.helpers, "replicate"):
            raise ResampleError(
                "Influence and pseudovalues need units left out one at a time, which "
                f"{recipe.plan}() does not do. Use jackknife(), infinitesimal_jackknife() or "
                "bootstrap(bca=True)."
            )
        others = xr.Variable("replicate", 1 / structure.along("omitted_share", role) - 1)
        return self._like((_rows(cube, recipe.rows(role)) - _estimate(cube)) * -others)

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
        return self._like(self.influence() + self.estimate())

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
        cube, structure = read_cube(self._data)
        function: Callable[..., Array] = second_level.jackknife_after_jackknife
        if "pair" not in structure.recipe.helpers:
            scheme = checks.bootstrap_of(structure.recipe, resampler)
            function = partial(second_level.jackknife_after_bootstrap, scheme=scheme)
        elif resampler is not None:
            raise ResampleError(
                "A cube from jackknife(pairs=True) holds all that is needed. Leave out the "
                "resampler."
            )
        return self._like(over_cells([cube], structure, function, skipna))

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
        cube, structure = read_cube(self._data)
        if not structure.recipe.random:
            raise ResampleError(
                f"The replicates of this {structure.recipe.plan} plan are not drawn at random, so "
                "there is no Monte Carlo error. For the sampling error of the SE, use se_of_se()."
            )
        return self._like(over_cells([cube], structure, Replicates.monte_carlo_error, skipna))

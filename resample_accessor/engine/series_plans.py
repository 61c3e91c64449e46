"""The plans for series, which keep neighbouring rows together."""

from __future__ import annotations

import math
from collections.abc import Hashable

from resample_accessor.api.resampler import Resampler
from resample_accessor.engine.designed import Study
from resample_accessor.engine.job import Columns
from resample_accessor.errors import ResampleError, check_choice, check_range, listing
from resample_accessor.kernels.arrays import Array
from resample_accessor.planning.planner import Planner
from resample_accessor.plans import blocks, series_jackknife
from resample_accessor.plans.base import Seed, resolve_seed
from resample_accessor.plans.joining import Blocks
from resample_accessor.sources.samplers import finite_table


class SeriesPlans(Planner):
    """Block bootstraps and block jackknives. Each stratum is one series, in its rows' order."""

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
            Rows in a block; their mean for "stationary"; cycles in a block for "threshold". "auto"
            is Politis and White's rule, the longest over columns, cells and strata. The repr and
            the recipe record what was used.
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
        check_choice("kind", kind, blocks.KINDS)
        study, seed = self._series("block_bootstrap"), resolve_seed(rng)
        if kind == "threshold":
            plan = blocks.threshold_bootstrap(
                study.layout, n_resamples, seed, *_cycles(study, columns, threshold, length), bca
            )
            return Resampler(study.start(plan))
        if threshold is not None:
            raise ResampleError(
                "threshold belongs to kind='threshold'. Change the kind, or leave it out."
            )
        length = _length(study, length, columns, kind == "stationary")
        return Resampler(
            study.start(blocks.block_bootstrap(study.layout, n_resamples, seed, length, kind, bca))
        )

    def moving_block_jackknife(
        self, length: int | str = "auto", *, columns: Columns = None
    ) -> Resampler:
        """Delete each run of `length` consecutive rows in turn (Kuensch, 1989).

        Parameters
        ----------
        length, columns
            As for `block_bootstrap`.

        Examples
        --------
        >>> cube = ra.datasets.sawyer().resample_se.moving_block_jackknife(4).mean()
        >>> cube.resample_se.replicates().size
        13
        """
        study = self._series("moving_block_jackknife")
        plan = series_jackknife.moving_block_jackknife(
            study.layout, _length(study, length, columns, False)
        )
        return Resampler(study.start(plan))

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
        study = self._series("threshold_jackknife")
        return Resampler(
            study.start(
                series_jackknife.threshold_jackknife(*_cycles(study, columns, threshold, length))
            )
        )

    def _series(self, name: str) -> Study:
        study = self._study().with_gaps()
        blocks.check_series(study.layout, name)
        return study


def _tables(study: Study, names: list[Hashable]) -> list[Array]:
    return [finite_table(study.source.field(name)) for name in names]


def _length(study: Study, length: float | str, columns: Columns, stationary: bool) -> float:
    if not isinstance(length, str):
        if columns is not None:
            raise ResampleError(
                "columns is only what length='auto' looks at. Leave it out, and choose columns "
                "in the statistic."
            )
        return length
    if length != "auto":
        raise ResampleError(f"length must be a number of rows, or 'auto'; got {length!r}.")
    names = study.choose(columns)
    if any(study.source.holds_lazily(name) for name in names):
        raise ResampleError(
            "length='auto' would read all of a lazy source. Give a number: the repr of the same "
            "plan on a few loaded cells shows a good one."
        )
    return blocks.automatic_length(study.layout, _tables(study, names), stationary)


def _cycles(
    study: Study, columns: Columns, threshold: float | None, length: float | str
) -> tuple[Blocks, dict[str, object]]:
    """The blocks of cycles, and the options to record."""
    layout, names = study.layout, study.choose(columns)
    if len(names) > 1 or study.source.is_field(names[0]):
        raise ResampleError(
            f"Cycles follow one series, and {listing(names)} has several. Choose one with "
            "columns=; for a field, add a coordinate such as its spatial mean."
        )
    threshold = (
        None if threshold is None else check_range("threshold", threshold, -math.inf, math.inf)
    )
    (series,) = _tables(study, names)
    cycle = series_jackknife.number_cycles(layout, series[:, 0], threshold)
    if isinstance(length, str):
        check_choice("length", length, ["auto"])
        per_row = (cycle[layout.starts[1:] - 1] + 1).sum() / layout.n_units
        length = math.ceil(blocks.automatic_length(layout, [series], False) * per_row)
    chunks = series_jackknife.chunks_of_cycles(layout, cycle, length)
    return chunks, {"length": int(length), "threshold": threshold, "checksum": int(cycle.sum())}

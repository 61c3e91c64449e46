"""Rows reduced to the totals of each unit in each group, and their sums under unit factors."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from resample_accessor.kernels.arrays import Array, compact, group_sum, offsets, sort_by_code
from resample_accessor.kernels.payback import repays

T = TypeVar("T")

# With more terms than this a matrix product beats the compiled loops.
NARROW = 8


class Memo:
    """Keeps what is derived from an object for as long as the object lives."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def __call__(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            if key not in self._kept:
                self._kept[key] = make()
        value: T = self._kept[key]
        return value


class Totals:
    """The totals of K terms in pieces, a piece being the rows of one unit in one group.

    `values` is (pieces, K). `unit` is None when piece i is unit i, and `group` when there is one.
    """

    def __init__(
        self, values: Array, unit: Array | None, n_units: int, group: Array | None, n_groups: int
    ) -> None:
        self.values, self.unit, self.n_units = values, unit, n_units
        self.group, self.n_groups = group, n_groups
        self.memo = Memo()

    @classmethod
    def of_rows(
        cls, terms: Array, unit: Array | None, n_units: int, group: Array | None, n_groups: int
    ) -> Totals:
        """Reduce rows to pieces; `unit` is None when row i is unit i."""
        if unit is None:
            return cls(terms, None, n_units, group, n_groups)
        if n_units == 1:
            sums = group_sum(terms, group, n_groups)
            return cls(sums, np.zeros(n_groups, np.intp), 1, np.arange(n_groups), n_groups)
        if 0 < n_units <= 2 * len(unit) and np.bincount(unit).max() == 1:
            return cls._in_unit_order(terms, unit, n_units, group, n_groups)
        codes = unit if group is None else group * n_units + unit
        pieces, piece_of_row = compact(codes, n_groups * n_units)
        values = group_sum(terms, piece_of_row, len(pieces))
        piece_group = None if group is None else pieces // n_units
        return cls(values, pieces % n_units, n_units, piece_group, n_groups)

    @classmethod
    def _in_unit_order(
        cls, terms: Array, unit: Array, n_units: int, group: Array | None, n_groups: int
    ) -> Totals:
        values = allocate(n_units, terms.shape[1])
        for column, term in (
            zip(values.T, terms.T, strict=True) if values.flags.f_contiguous else [(values, terms)]
        ):
            column[unit] = term
        if group is not None:
            group, of_row = np.zeros(n_units, np.intp), group
            group[unit] = of_row
        return cls(values, None, n_units, group, n_groups)

    @property
    def width(self) -> int:
        """The number of terms."""
        return int(self.values.shape[1])

    @property
    def _is_narrow(self) -> bool:
        """Whether matrix products would be too thin or too small to beat a plain loop."""
        return self.width <= NARROW or len(self.values) < 64 * self.n_groups

    def scaled(self, factors: Array) -> Totals:
        """These totals, each unit's times its factor."""
        values = self.values * (factors if self.unit is None else factors[self.unit])[:, None]
        return Totals(values, self.unit, self.n_units, self.group, self.n_groups)

    def merged(self, larger: Array | None, n_units: int, owner: Hashable) -> Totals:
        """These totals by larger units, given each unit's; None stands for the same units.

        Each `owner` gets totals of its own, as it keeps its sums in their memo.
        """

        def merge() -> Totals:
            unit = (
                self.unit if larger is None else larger if self.unit is None else larger[self.unit]
            )
            return Totals.of_rows(self.values, unit, n_units, self.group, self.n_groups)

        return self.memo(("merged", owner), merge)

    def whole(self) -> Array:
        """The sums over all units: (groups, K)."""
        return group_sum(self.values, self.group, self.n_groups)

    def table(self) -> Array:
        """The totals as a full array: (units, groups, K)."""
        if self.unit is None and self.group is None:
            return self.values[:, None, :]
        table = np.zeros((self.n_units, self.n_groups, self.width))
        table[self._units(), 0 if self.group is None else self.group] = self.values
        return table

    def weigh(self, factors: Array | Sequence[Array], n_replicates: int) -> Array:
        """Sum under (batch, units) factors, in a job of `n_replicates`: (batch, groups, K)."""
        pieces, table_size = len(self.values), self.n_units * self.n_groups
        small_table = table_size <= min(4 * pieces, 10**5)
        bytes_in_one_group = factors[0].dtype == np.uint8 and self.n_groups == 1
        if (
            self._is_narrow
            and repays(n_replicates * pieces)
            and (bytes_in_one_group or not small_table)
        ):
            return self._by_loops(factors)
        if small_table or table_size <= 2 * pieces:
            return self._by_one_product(np.asarray(factors, float))
        return self._by_a_product_per_group(np.asarray(factors))

    def _units(self) -> Array:
        return np.arange(self.n_units) if self.unit is None else self.unit

    def _by_one_product(self, factors: Array) -> Array:
        table = self.memo("table", self.table).reshape(self.n_units, -1)
        sums: Array = factors @ table
        return sums.reshape(len(factors), self.n_groups, self.width)

    def _by_a_product_per_group(self, factors: Array) -> Array:
        units, values, bounds = self.memo("by group", self._sort_by_group)
        out = np.zeros((len(factors), self.n_groups, self.width))
        gathered = factors.take(units, axis=1).astype(float, copy=False)
        for group in np.flatnonzero(np.diff(bounds)):
            part = slice(bounds[group], bounds[group + 1])
            out[:, group] = gathered[:, part] @ values[part]
        return out

    def _sort_by_group(self) -> tuple[Array, Array, Array]:
        if self.group is None:
            return self._units(), self.values, np.array([0, len(self.values)])
        order = sort_by_code(self.group, self.n_groups)
        bounds = offsets(np.bincount(self.group, minlength=self.n_groups))
        return self._units()[order], self.values[order], bounds

    def _by_loops(self, factors: Array | Sequence[Array]) -> Array:
        from resample_accessor.kernels import compiled

        values = self.memo("transposed", lambda: np.ascontiguousarray(self.values.T))
        runs, size, even = self.memo("runs", self._runs), len(factors), self.width + self.width % 2
        out = np.zeros((size + 3, self.n_groups, even))
        if runs is not None and isinstance(factors, np.ndarray):
            compiled.run_sums(_frozen(factors), values, *runs, out)
            return out[:size, :, : self.width]
        for r in range(0, size, 4):
            rows: Any = tuple(_frozen(factors[min(r + i, size - 1)]) for i in range(4))
            if runs is not None:
                compiled.run_sums(rows, values, *runs, out[r : r + 4])
            else:
                sums = np.zeros((self.n_groups, even, 4))
                compiled.scattered_sums(rows, values, *self.memo("indexes", self._indexes), sums)
                out[r : r + 4] = sums.transpose(2, 0, 1)
        return out[:size, :, : self.width]

    def _runs(self) -> tuple[Array, Array] | None:
        """The bounds and groups of long runs of consecutive units, if the pieces form such runs."""
        group, pieces = self.group, len(self.values)
        if self.unit is not None:
            return None
        if group is None:
            return np.array([0, pieces]), np.zeros(1, np.intp)
        changes = group[1:] != group[:-1]
        if np.count_nonzero(changes) >= pieces / 16:
            return None
        bounds = np.concatenate([[0], np.flatnonzero(changes) + 1, [pieces]])
        return bounds, group[bounds[:-1]]

    def _indexes(self) -> tuple[Array, Array]:
        # Unsigned positions spare the loop its check for negative ones.
        group = np.zeros(len(self.values), np.uint32) if self.group is None else self.group
        return self._units().astype(np.uint32), group.astype(np.uint32)


def _frozen(factors: Array) -> Array:
    """Bytes or floats, read-only as pandas' columns are, so that Numba compiles few versions."""
    frozen = np.ascontiguousarray(factors, np.uint8 if factors.dtype == np.uint8 else float).view()
    frozen.flags.writeable = False
    return frozen


def add_up(column: Array, work: float) -> tuple[float, float]:
    """The sum of a column and of its negative values, as part of a job of this much work."""
    if repays(work):
        from resample_accessor.kernels.compiled import total_and_negatives

        return total_and_negatives(_frozen(column))
    with np.errstate(invalid="ignore"):
        return column.sum(dtype=float), np.minimum(column, 0).sum(dtype=float)


def allocate(rows: int, width: int) -> Array:
    """Zeros for terms, in the memory order that their sums read fastest."""
    return np.zeros((rows, width), order="F" if width <= NARROW else "C")


def stack_terms(terms: Sequence[Array], weights: Array | None) -> Array:
    """Blocks of columns side by side, times the rows' weights. It may be a view: do not write."""
    if len(terms) == 1 and terms[0].shape[1] > NARROW:
        return (
            terms[0].astype(float, copy=False) if weights is None else terms[0] * weights[:, None]
        )
    bounds = offsets(np.array([term.shape[1] for term in terms]))
    out = allocate(len(terms[0]), bounds[-1])
    for term, start, stop in zip(terms, bounds, bounds[1:], strict=False):
        if weights is None:
            out[:, start:stop] = term
        else:
            np.multiply(term, weights[:, None], out=out[:, start:stop])
    return out

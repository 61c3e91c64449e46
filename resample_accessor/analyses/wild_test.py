"""The wild cluster bootstrap test of a linear model's coefficients, and its interval."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from resample_accessor.engine.designed import DesignedData, Grouping
from resample_accessor.errors import (
    ResampleError,
    check_choice,
    check_range,
    listing,
    show,
    unknown,
)
from resample_accessor.kernels.arrays import Array, compact, slices
from resample_accessor.kernels.wild import LAWS, Coefficient, Multipliers, WildTest
from resample_accessor.options import current
from resample_accessor.plans.bootstrap import check_resamples
from resample_accessor.plans.layout import Layout
from resample_accessor.sources.domains import make_domain
from resample_accessor.sources.formulas import Model
from resample_accessor.sources.keys import encode, read_columns

# With fewer clusters, signs have too few combinations for a fine p value (Webb 2014).
_ENOUGH_FOR_SIGNS = 12
# A column of which less than this share is left by the others is collinear with them.
_COLLINEAR = 1e-9
# An error this small beside its estimate is rounding.
_EXACT_FIT = 1e-13
_BATCH = 2**17


class _Rows(NamedTuple):
    """The rows that count. Clusters and fixed effects are numbered among them."""

    response: Array
    matrix: Array
    terms: list[str]
    weights: Array
    cluster: Array
    effects: list[Array]  # the key with the most levels first
    size: int  # the observations that they stand for


class _Fit(NamedTuple):
    """Least squares, with each row scaled by the root of its weight."""

    pulls: Array  # (terms, rows): the coefficients are these times the response
    coefficients: Array
    residuals: Array
    bases: list[Any]  # blocks of orthonormal columns that span the terms and the fixed effects


def wild_test(
    designed: DesignedData,
    formula: str,
    terms: str | Sequence[str] | None,
    *,
    null: float | Mapping[str, float],
    n_resamples: int,
    wild: str | None,
    absorb: Any,
    level: float,
    seed: int,
) -> pd.DataFrame:
    """A row for each term, in each group of a pandas GroupBy."""
    _check_design(designed)
    level, n_resamples = check_range("level", level, 0, 1), check_resamples(n_resamples)

    def table_of(among: Array) -> pd.DataFrame:
        rows = _read_rows(designed, among, formula, absorb)
        return _table(rows, terms, null, wild, n_resamples, level, seed)

    if designed.grouping is None:
        return table_of(_weights(designed.layout) > 0)
    return _by_group(designed, designed.grouping, table_of)


def _by_group(
    designed: DesignedData, grouping: Grouping, table_of: Callable[[Array], pd.DataFrame]
) -> pd.DataFrame:
    """The groups' tables as one. An attribute in which they differ becomes a list."""
    columns = read_columns(designed.source, grouping.keys, "group")
    keys = [encode(column, grouping.dropna) for column in columns]
    domain = make_domain(_weights(designed.layout) > 0, keys, flat=False)
    codes, tables, firsts = domain.codes(designed.layout.n_rows), [], []
    for group in np.unique(codes[codes >= 0]):
        try:
            tables.append(table_of(codes == group))
        except ResampleError as error:
            raise ResampleError(f"In the group {domain.name(group)}: {error}") from error
        firsts += [np.argmax(codes == group)] * len(tables[-1])
    table = pd.concat(tables)
    labels = [key.levels.take(key.codes[firsts]).rename(key.name) for key in keys]
    table.index = pd.MultiIndex.from_arrays([*labels, table.index])
    attrs = {name: [each.attrs[name] for each in tables] for name in tables[0].attrs}
    table.attrs = {name: each if len(set(each)) > 1 else each[0] for name, each in attrs.items()}
    return table


def _table(
    rows: _Rows,
    terms: str | Sequence[str] | None,
    null: float | Mapping[str, float],
    wild: str | None,
    n_resamples: int,
    level: float,
    seed: int,
) -> pd.DataFrame:
    nulls, clusters = _nulls(rows.terms, terms, null), _indicators(rows.cluster).T.tocsr()
    if wild is None:
        wild = "webb" if clusters.shape[0] < _ENOUGH_FOR_SIGNS else "rademacher"
    check_choice("wild", wild, LAWS)
    fit, multipliers = _fit(rows), Multipliers(wild, clusters.shape[0], n_resamples, seed)
    inflation, results = _small_sample_factor(rows, fit), []
    for term, value in nulls.items():
        j = rows.terms.index(term)
        test, estimate = _test(fit, j, term, clusters, multipliers), fit.coefficients[j]
        ends = [estimate + side * test.reach(1 - level, side) for side in (-1, 1)]
        gap = estimate - value
        results.append([estimate, gap / (test.se * inflation), test.pvalue(gap), *ends])
    columns = ["estimate", "tvalue", "pvalue", "lower", "upper"]
    table = pd.DataFrame(results, pd.Index(list(nulls), name="term"), columns)
    table.attrs = {
        "level": float(level),
        "wild": wild,
        "n_resamples": multipliers.size,
        "n_clusters": multipliers.n_clusters,
        "seed": None if multipliers.exact else seed,
    }
    return table


def _check_design(designed: DesignedData) -> None:
    other = "or use jackknife().ols() with method='small-sample'"
    designed.layout.refuse("wild_test", "fpc", instead=f"Leave it out, {other}")
    if designed.grouping is None or not designed.grouping.stratifies:
        instead = (
            f"Give them as fixed effects, wild_test(..., absorb=), and not as strata=; {other}"
        )
        designed.layout.refuse("wild_test", "strata", instead=instead)


def _weights(layout: Layout) -> Array:
    return np.ones(layout.n_rows) if layout.row_weights is None else layout.row_weights


def _read_rows(designed: DesignedData, among: Array, formula: str, absorb: Any) -> _Rows:
    source, layout = designed.source.loaded(), designed.layout
    keys = [] if absorb is None else [encode(c) for c in read_columns(source, absorb, "absorb")]
    rows = np.flatnonzero(np.logical_and.reduce([among, *(key.codes >= 0 for key in keys)]))
    chosen = None if len(rows) == layout.n_rows else rows
    model = Model(formula, source, chosen, response=True)
    if model.fields:
        raise ResampleError(
            f"wild_test fits one model, and {listing(model.fields)} has other dimensions. Select "
            "one cell with .sel()."
        )
    table = np.stack([field.table()[:, 0] for field in model.read(source, chosen)])
    if not (complete := ~np.isnan(table).any(axis=0)).all():
        rows, table = rows[complete], table[:, complete]
    first = int(bool(keys) and model.intercept)  # Fixed effects take the intercept's place.
    effects = [compact(key.codes[rows], len(key.levels))[1] for key in keys]
    return _Rows(
        table[0],
        table[1 + first :].T,
        model.terms[first:],
        _weights(layout)[rows],
        compact(rows if layout.unit is None else layout.unit[rows], layout.n_units)[1],
        sorted(effects, key=np.max, reverse=True),
        len(rows) if layout.frequency is None else int(layout.frequency[rows].sum()),
    )


def _nulls(
    known: list[str], terms: str | Sequence[str] | None, null: float | Mapping[str, float]
) -> dict[str, float]:
    """The null value of each term that is to be tested."""
    if terms is None:
        terms = [term for term in known if term != "Intercept"] or known
    asked = list(terms) if pd.api.types.is_list_like(terms) else [str(terms)]
    names = [column for name in asked for column in _columns_of(name, known)]
    if not names:
        raise ResampleError("There is no term to test. Name one that absorb does not sweep out.")
    nulls = dict(null.items()) if hasattr(null, "items") else dict.fromkeys(names, null)
    if set(nulls) != set(names):
        raise ResampleError(f"null must be one number, or give one for each of {listing(names)}.")
    return {name: check_range("null", nulls[name], -np.inf, np.inf) for name in names}


def _columns_of(name: str, known: list[str]) -> list[str]:
    """A term's own column, or those of a factor's levels."""
    factor = (f"{name}[", f"C({name})[")
    levels = [term for term in known if term.startswith(factor) and "]:" not in term]
    if name not in known and not levels:
        raise unknown("term", name, known)
    return [name] if name in known else levels


def _indicators(codes: Array, values: Array | None = None) -> Any:
    """A sparse (rows, levels) matrix with one value in each row; 1 by default."""
    from scipy.sparse import csr_array

    values = np.ones(len(codes)) if values is None else values
    return csr_array((values, codes, np.arange(len(codes) + 1)))


def _effect_bases(rows: _Rows) -> list[Any]:
    """A sparse basis for the largest key of fixed effects, and a dense one for all the others."""
    if not rows.effects:
        return []
    largest, *others = rows.effects
    shares = rows.weights / np.bincount(largest, rows.weights)[largest]
    basis = _indicators(largest, np.sqrt(shares))
    if not others:
        return [basis]
    width = sum(int(codes.max()) + 1 for codes in others)
    current().refuse_over(
        24.0 * len(largest) * width,
        f"Absorbing {width:,} levels besides those of the largest key",
        "Absorb fewer, or use jackknife().ols(absorb=...)",
    )
    root = np.sqrt(rows.weights)
    dummies = np.hstack([_indicators(codes, root).toarray() for codes in others])
    dummies /= np.linalg.norm(dummies, axis=0)
    dummies = _swept(dummies, [basis])
    spectrum, axes = np.linalg.eigh(dummies.T @ dummies)
    kept = spectrum > _COLLINEAR
    return [basis, dummies @ (axes[:, kept] / np.sqrt(spectrum[kept]))]


def _swept(values: Array, bases: Sequence[Any]) -> Array:
    for basis in bases:
        values = values - basis @ (basis.T @ values)
    return values


def _fit(rows: _Rows) -> _Fit:
    from scipy.linalg import qr

    root, effects = np.sqrt(rows.weights), _effect_bases(rows)
    matrix, response = rows.matrix * root[:, None], _swept(rows.response * root, effects)
    if len(root) <= len(rows.terms) + sum(basis.shape[1] for basis in effects):
        raise ResampleError(f"The {len(root):,} rows leave no residuals. Use fewer terms.")
    basis, triangle = qr(_swept(matrix, effects), mode="economic", check_finite=False)
    if (lost := np.abs(np.diag(triangle)) <= _COLLINEAR * np.linalg.norm(matrix, axis=0)).any():
        raise ResampleError(
            f"The model cannot be fitted: {show(rows.terms[lost.argmax()])} is collinear with the "
            f"terms before it{' or with the fixed effects' * bool(effects)}. Drop it."
        )
    pulls = np.linalg.inv(triangle) @ basis.T
    return _Fit(pulls, pulls @ response, _swept(response, [basis]), [*effects, basis])


def _small_sample_factor(rows: _Rows, fit: _Fit) -> float:
    """The usual factor on a clustered standard error. It changes t, but not its p value."""
    size, clusters = rows.size, int(rows.cluster.max()) + 1
    fitted = sum(basis.shape[1] for basis in fit.bases)
    for codes in rows.effects:  # As in Stata, effects that nest within clusters are not counted.
        owner = np.empty(codes.max() + 1, np.intp)
        owner[codes] = rows.cluster
        fitted -= (len(owner) - 1) * bool((owner[codes] == rows.cluster).all())
    fitted = max(fitted, len(rows.terms))
    return float(np.sqrt(clusters / max(clusters - 1, 1) * (size - 1) / (size - fitted)))


def _test(fit: _Fit, j: int, term: str, clusters: Any, multipliers: Multipliers) -> WildTest:
    coefficient = Coefficient(fit.pulls[j], fit.residuals, fit.bases, clusters)
    unclustered = np.linalg.norm(fit.pulls[j] * fit.residuals)
    if not coefficient.se > _COLLINEAR * unclustered + _EXACT_FIT * abs(fit.coefficients[j]):
        raise ResampleError(
            f"{show(term)} has a clustered standard error of 0: the model fits each cluster that "
            "bears on it exactly. It needs more clusters, or fewer terms."
        )
    width = max(multipliers.n_clusters, *(basis.shape[1] for basis in fit.bases))
    parts = slices(multipliers.size, _BATCH // width)
    draws = (coefficient.draw(multipliers.at(np.arange(p.start, p.stop))) for p in parts)
    return WildTest(coefficient.se, draws, multipliers.exact)

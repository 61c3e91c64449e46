"""Missing values in queries and formulas."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra

rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": rng.normal(size=60), "y": rng.normal(size=60), "k": np.arange(60) % 3})
FRAME["z"] = FRAME["x"].where(FRAME["k"] > 0)
FRAME["a b"] = FRAME["z"]
PLAN = FRAME.resample_se.jackknife()
x, y, z = FRAME["x"], FRAME["y"], FRAME["z"]


@pytest.mark.parametrize(
    "query",
    [
        "z != 9",
        "~(z > 0)",
        "z not in [7, 9]",
        "not z.between(0, 1)",
        "`a b` != 9 & y > 0",
        "z + 1 != 0",
    ],
)
def test_a_query_that_keeps_missing_values_warns(query):
    with pytest.warns(ra.DataWarning, match="only because"):
        PLAN.where(query)


@pytest.mark.parametrize(
    "query",
    [
        "z > 0",
        "z == z",
        "z != z",
        "z.isna()",
        "z != 9 and z.notna()",
        "z != 9 or z.isna()",
        "z > 0 | k == 0",
        "z.fillna(0) != 9",
        "y > z.mean()",
        "z != 9 and k > 0",
    ],
)
def test_a_query_that_knows_its_rows_is_quiet(query):
    assert_allclose(PLAN.where(query).sum("y")[0], FRAME.query(query, engine="python")["y"].sum())


def test_rows_that_are_out_already_draw_no_warning():
    assert_allclose(PLAN.where("k > 0").where("z != 9").sum("y")[0], y[z.notna()].sum())


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(z.fillna(0))", z.fillna(0)),
        ("I(`a b`.isna())", z.isna()),
        ("np.where(np.isnan(z), 1, z)", z.fillna(1)),
        ("I(z > 0)", (1.0 * (z > 0)).where(z.notna())),
        ("np.where(z > 0, 1, 0)", (1.0 * (z > 0)).where(z.notna())),
        ("I(z.notna() & (z > 0))", z > 0),
        ("np.where(z.gt(0), 1, 0)", (1.0 * (z > 0)).where(z.notna())),
        ("np.where(z.between(0, 9), 1, 0)", (1.0 * (z > 0)).where(z.notna())),
        ("I(x.add(z, fill_value=0))", x + z.fillna(0)),
        ("I(x.groupby(y > 0).cumcount())", x.groupby(y > 0).cumcount()),
        ("lag(x)", x.shift()),
        ("lag(z, 2)", z.shift(2)),
        ("I(lag(x) > 0)", (1.0 * (x > 0)).shift()),
        ("I(x.rolling(3).mean())", x.rolling(3).mean()),
        ("np.exp(x.diff())", np.exp(x.diff())),
    ],
)
def test_terms_are_evaluated_before_rows_are_dropped(term, values):
    fit = PLAN.where("k != 1").ols(f"y ~ {term}")
    rows = values.notna() & (FRAME["k"] != 1)
    assert_allclose(fit[0], np.polyfit(values[rows].astype(float), y[rows], 1)[::-1])
    assert fit["term"][1] == term


def test_a_summary_is_of_the_rows_that_are_used():
    for term in "center(lag(z))", "I(lag(z) - lag(z).mean())":
        assert_allclose(PLAN.ols(f"y ~ {term}")[0, 0], y[z.shift().notna()].mean())


def test_a_lag_of_new_data_is_refused():
    plan = FRAME.resample_se.residual_bootstrap(9, rng=1, response="y", fitted="x", wild="mammen")
    with pytest.raises(ra.ResampleError, match="neighbouring rows"):
        plan.ols("y ~ lag(y)")


@pytest.mark.parametrize(
    ("query", "known"),
    [
        ("z != 9 and y > 0", z.notna() & (y > 0)),
        ("z != 9 or y > 0", z.notna() | (y > 0)),
        ("~(z > 0 | y > 0)", (z <= 0) & (y <= 0)),
        ("~(z > 0 & y > 0)", (z <= 0) | (y <= 0)),
        ("`a b` != 9 and z not in [8]", z.notna()),
    ],
)
def test_the_advised_queries_differ_only_in_the_rows_at_issue(query, known):
    with pytest.warns(ra.DataWarning) as caught:
        PLAN.where(query)
    without, including = re.search(r"write '(.*)'; .* '(.*)'", str(caught[0].message)).groups()
    assert_allclose(PLAN.where(without).sum("y")[0], y[known].sum())
    assert_allclose(PLAN.where(including).sum("y")[0], FRAME.query(query, engine="python").y.sum())

"""Narrow and odd number types give what the same numbers give as int64 and float64."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

DTYPES = ["int8", "uint8", "Int8", "UInt16", "int8[pyarrow]", ">i2", "Sparse[int8]"]
FLOATS = ["float32", "Float32", "float32[pyarrow]", ">f4"]
PEOPLE = pd.DataFrame({"age": np.arange(20, 80), "size": np.arange(60) % 4 + 1})
SAS_ZERO = 5.397605346934028e-79


def estimate(cube):
    return cube.resample_se.estimate().to_numpy()


@pytest.mark.parametrize("dtype", DTYPES)
def test_short_integers_never_overflow(dtype):
    plan, age, size = PEOPLE.astype(dtype).resample_se.bootstrap(5, rng=1), *PEOPLE.to_numpy().T
    assert_allclose(
        estimate(plan.where("age * size > 100").mean("age")), age[age * size > 100].mean()
    )
    assert_allclose(estimate(plan.where("size - 3 < 0").sum("age")), age[size < 3].sum())
    assert_allclose(estimate(plan.where(lambda d: d["age"] * 4 > 200).mean("age")), 65)
    assert_allclose(
        estimate(plan.apply(lambda d: (d["age"] * d["size"]).mean())), (age * size).mean()
    )
    assert_allclose(estimate(plan.ols("I(age * size) ~ 1")), (age * size).mean())
    assert plan.ols("age ~ C(size)")["term"][1] == "C(size)[T.2]"


def test_short_integers_in_xarray():
    plan = PEOPLE.astype("int8").to_xarray().resample_se.bootstrap(5, rng=1)
    products = PEOPLE["age"] * PEOPLE["size"]
    assert_allclose(estimate(plan.apply(lambda d: (d["age"] * d["size"]).mean())), products.mean())
    assert_allclose(
        estimate(plan.where("age * size > 100").sum("size")), PEOPLE["size"][products > 100].sum()
    )


@pytest.mark.parametrize("dtype", FLOATS)
def test_short_floats_compare_as_they_print(dtype):
    plan = pd.DataFrame({"a": np.tile([4.5, 4.7, 4.9], 20)}).astype(dtype).resample_se.jackknife()
    assert_allclose(estimate(plan.where("a >= 4.7").mean("a")), 4.8, rtol=1e-6)
    assert_allclose(estimate(plan.where(lambda d: d["a"] >= 4.7).mean("a")), 4.8, rtol=1e-6)
    assert_allclose(estimate(plan.ols("I(a >= 4.7) ~ 1")), 2 / 3)
    assert_allclose(estimate(plan.apply(lambda d: (d["a"] >= 4.7).mean())), 2 / 3)


def test_a_product_of_large_integers_does_not_overflow():
    sales = pd.DataFrame({"sales": np.arange(1, 10) * 10**9, "sales_region": np.arange(9) % 2})
    plan = sales.resample_se.jackknife()
    assert_allclose(estimate(plan.where("sales**2 > 5e19").mean("sales")), 8.5e9)
    fit = plan.ols("I(sales**2) ~ C(sales_region)")
    assert_allclose(estimate(fit)[0], (sales["sales"][::2].astype(float) ** 2).mean())


def test_zeros_from_sas_are_zeros():
    frame = PEOPLE.assign(b=1.0 * (PEOPLE["size"] > 2), w=1.0 * (PEOPLE["age"] > 29))
    right, read = (
        each.resample_se(weights="w").jackknife() for each in (frame, frame.replace(0, SAS_ZERO))
    )
    for call in (
        lambda r: r.where("b > 0").mean("age"),
        lambda r: r.groupby("b").var("age"),
        lambda r: r.ols("age ~ I(b == 0)"),
    ):
        xr.testing.assert_identical(call(read), call(right))


@pytest.mark.parametrize("dtype", [*FLOATS[:3], Decimal])
@pytest.mark.parametrize(
    "query",
    ["x in [4.5, 4.7]", "x.isin(@wanted)", "x == [4.5, 4.7]", "x not in (4.1,)", "4.1 < x <= 4.7"],
)
def test_a_query_finds_decimals_however_they_are_held(dtype, query):
    wanted = {4.5, 4.7}  # noqa: F841
    x = pd.Series([4.1, 4.5, 4.7] * 4)
    x = x.map(lambda v: Decimal(str(v))) if dtype is Decimal else x.astype("float32").astype(dtype)
    assert estimate(x.to_frame("x").resample_se.jackknife().where(query).size()) == 8


def test_a_short_float_time_is_reached_at_its_decimal():
    frame = pd.DataFrame({"t": np.float32([4.1, 4.3, 4.7, 5]), "event": 1})
    curve = frame.resample_se.jackknife().kaplan_meier("t", "event", at=[4.3, 4.7])
    assert_allclose(estimate(curve), [0.5, 0.25])

import io
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import resample_accessor as ra

VALUES = [100, 120, 90, 127, 111]
DELETED = [np.var(VALUES, ddof=1), *(np.delete(VALUES, i).var(ddof=1) for i in range(5))]


@pytest.mark.parametrize(
    "dtype",
    [
        "int8",
        "uint8",
        "uint64",
        "float16",
        "float32",
        "Int8",
        "Float32",
        "object",
        "category",
        "int8[pyarrow]",
        "double[pyarrow]",
        "Sparse[int]",
        Decimal,
        Fraction,
    ],
)
def test_every_number_type_gives_the_float64_answer(dtype):
    values = pd.Series(VALUES).map(dtype) if callable(dtype) else pd.Series(VALUES).astype(dtype)
    assert_allclose(values.resample_se.jackknife().var(), DELETED, rtol=1e-13)
    frame = pd.DataFrame({"x": values, "y": VALUES})
    assert_allclose(frame.resample_se(weights="x").jackknife().sum("y")[0], np.dot(VALUES, VALUES))
    if dtype != "category":  # In a formula, categories are levels.
        assert_allclose(frame.resample_se.jackknife().ols("x ~ y")[0], [0, 1], atol=1e-10)


def test_arrow_decimals():
    import pyarrow as pa

    values = pd.Series([*map(Decimal, VALUES), None], dtype=pd.ArrowDtype(pa.decimal128(9, 2)))
    assert_allclose(values.to_frame("x").resample_se.jackknife().var()[:6, 0], DELETED)


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]", "object", "category"])
def test_truth_values_with_gaps(dtype):
    cube = pd.Series([True, None, False, True], dtype=dtype).resample_se.jackknife().mean()
    assert_allclose(cube, [2 / 3, 1 / 2, 2 / 3, 1, 1 / 2])


def test_integer_weights_do_not_overflow():
    frame = pd.DataFrame({"y": np.int32([3, 4, 5]), "w": np.int32(2e9)})
    assert frame.resample_se(weights="w").jackknife().sum("y")[0] == 24e9


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
@pytest.mark.parametrize(
    ("texts", "example", "fix"),
    [
        (["1,5", "2,25"], "'1,5'", "decimal=','"),
        (["1 200", "900"], "'1 200'", "thousands=' '"),
        (["1,200", "13,000"], "'1,200'", "thousands=','"),
        (["1.200,5", "3,1"], "'1.200,5'", "decimal=',', thousands='.'"),
        (["1.5", "?"], "'?'", "na_values=['?']"),
        (["1.5", "."], "'.'", "na_values=['.']"),
        (["1.5", "2"], "'1.5'", "pd.to_numeric"),
        (["yes", "no"], "'yes'", "proportion()"),
    ],
)
def test_text_is_refused_with_the_column_an_example_and_the_fix(texts, example, fix, dtype):
    with pytest.raises(ra.ResampleError) as caught:
        pd.DataFrame({"income": pd.Series(texts, dtype=dtype)}).resample_se.jackknife().mean(
            "income"
        )
    assert all(part in str(caught.value) for part in ("'income'", example, fix))


def test_number_like_text_is_named_when_it_is_left_out_and_refused_in_a_formula():
    resampler = pd.DataFrame(
        {"age": [1, 2, 4], "pay": ["1,5", "2,0", "?"], "name": list("abc")}
    ).resample_se.jackknife()
    with pytest.warns(ra.ResampleWarning, match="Left out 'pay', which"):
        assert resampler.mean()["variable"].values.tolist() == ["age"]
    with pytest.raises(ra.ResampleError, match=r"'pay'.*decimal"):
        resampler.ols("age ~ pay")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1j, 2], "real part"),
        ([1, np.inf], "infinite"),
        (pd.to_datetime(["2020-01-01", "2020-01-02"]), "Subtract a start"),
        (pd.to_timedelta([1, 2], "D"), "Divide it"),
        ([[1], [2]], "not a real number"),
    ],
)
def test_what_is_not_a_finite_real_number_is_refused(values, message):
    frame = pd.DataFrame({"v": values, "other": 1})
    for data in frame, xr.Dataset({"v": ("i", frame["v"].to_numpy())}):
        with pytest.raises(ra.ResampleError, match=f"'v'.*{message}"):
            data.resample_se.jackknife().mean(["v"])


def test_an_infinite_value_outside_the_subset_does_no_harm():
    assert pd.Series([1, 3, np.inf], name="x").resample_se.jackknife().where("x < 9").mean()[0] == 2


def saved_as_text(encoding, **options):
    def reread(frame, path):
        frame.to_csv(path, index=False, encoding=encoding, **options)
        return pd.read_csv(path, encoding=encoding, **options)

    return reread


def saved_by_excel(frame, path):
    frame.to_excel(path.with_suffix(".xlsx"), index=False)
    return pd.read_excel(path.with_suffix(".xlsx"))


def saved_by_stata(frame, path):
    labelled = frame.astype({"SDMVSTRA": "int8", "SDMVPSU": "int8"})
    labelled.to_stata(
        path, write_index=False, value_labels={"SDMVPSU": {1: "one", 2: "two", 3: "three"}}
    )
    return pd.read_stata(path)


def survey_se(frame):
    design = frame.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
    return design.jackknife().mean("HI_CHOL").resample_se.se()


@pytest.mark.parametrize(
    "reread",
    [
        saved_as_text("utf-8-sig"),
        saved_as_text("utf-16", sep="\t"),
        saved_as_text("cp1252", sep=";", decimal=","),
        saved_by_excel,
        saved_by_stata,
        lambda frame, _: frame.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_nhanes_as_users_save_it_gives_rs_answer(reread, tmp_path):
    assert_allclose(
        survey_se(reread(ra.datasets.nhanes(), tmp_path / "nhanes")), 0.00544966126723046
    )


@pytest.mark.parametrize(
    ("options", "message"), [({"sep": ";"}, "'WTMEC2YR'.*decimal=','"), ({"sep": "|"}, "sep=")]
)
def test_nhanes_read_with_the_wrong_options_names_the_right_one(options, message):
    text = ra.datasets.nhanes().to_csv(index=False, sep=";", decimal=",")
    with pytest.raises(ra.ResampleError, match=message):
        survey_se(pd.read_csv(io.StringIO(text), **options))


@pytest.mark.parametrize("label", ["80. Age 80 or older", "under a year", "<5"])
def test_a_label_that_stands_for_a_number_is_never_called_missing(label):
    age = pd.Series(pd.Categorical([23, 45, label, 61]))
    with pytest.raises(ra.ResampleError, match=r"astype\(object\).replace") as caught:
        age.resample_se.jackknife().mean()
    assert "na_values" not in str(caught.value)
    mended = age.astype(object).map(lambda value: 80 if value == label else value)
    assert mended.resample_se.jackknife().mean()[0] == 52.25

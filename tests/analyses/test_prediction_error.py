"""prediction_error against closed forms, scikit-learn, and loops over the training sets it used."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier

import resample_accessor as ra

DESIGNS = [
    {},
    {"weights": "w"},
    {"strata": "h"},
    {"cluster": "c"},
    {"strata": "h", "cluster": "c", "weights": "w"},
]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(9), [2, 3, 4, 1, 3, 2, 4, 3, 2])
    x = rng.normal(size=24)
    frame = pd.DataFrame({"x": x, "y": x + rng.normal(size=24), "w": rng.uniform(1, 4, 24)})
    frame = frame.assign(c=cluster, h=(cluster >= 4) * 1).sample(frac=1, random_state=0)
    return frame.assign(row=np.arange(24)).set_axis([f"r{i}" for i in range(24)])


def line(train):
    slope, intercept = np.polyfit(train["x"], train["y"], 1)
    return lambda rows: intercept + slope * rows["x"].to_numpy()


def squared_errors(train, data):
    return (data["y"].to_numpy() - line(train)(data)) ** 2


def recorded(data, design, **options):
    """The result, and every training set after the first, which is the full sample."""
    seen = []

    def model(train):
        seen.append(train)
        return line(train)

    result = data.resample_se(**design).prediction_error(model, "y", loss="squared", **options)
    return result, seen[1:]


def weights_of(data, design):
    return data["w"].to_numpy() if "weights" in design else np.ones(len(data))


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_cross_validation_and_jackknife(data, design):
    w, unit = weights_of(data, design), data[design.get("cluster", "row")].to_numpy()
    stratum = data["h"].to_numpy() * ("strata" in design)
    left_out, jackknife = np.zeros(24), 0.0
    for u in np.unique(unit):
        errors, own = squared_errors(data[unit != u], data), stratum == stratum[unit == u][0]
        left_out[unit == u], n = errors[unit == u], len(set(unit[own]))
        kept = w * (unit != u) * np.where(own, n / (n - 1), 1)
        jackknife += (
            (n - 1) / n * (np.average(errors, weights=w) - np.average(errors, weights=kept))
        )
    apparent = np.average(squared_errors(data, data), weights=w)
    result, _ = recorded(data, design, methods=["apparent", "cross-validation", "jackknife"])
    expected = np.array([apparent, np.average(left_out, weights=w), apparent + jackknife])
    assert_allclose(result["error"], expected)
    assert_allclose(result["optimism"], expected - apparent, atol=1e-12)


def test_jackknife_is_efron_and_gongs_formula(data):
    q = np.array([squared_errors(data.drop(label), data) for label in data.index])
    result, _ = recorded(data, {}, methods=["jackknife"])
    assert_allclose(result["optimism"], np.mean(np.diag(q) - q.mean(axis=1)))


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_bootstrap_methods(data, design):
    methods = ["bootstrap", "bootave", ".632", ".632+"]
    result, samples = recorded(data, design, n_resamples=40, rng=1, methods=methods)
    w = weights_of(data, design)
    counts = np.array([np.bincount(sample["row"], minlength=24) for sample in samples])
    q = np.array([squared_errors(sample, data) for sample in samples])
    optimism = q @ w / w.sum() - (q * counts) @ w / (counts @ w)
    apparent, absent = np.average(squared_errors(data, data), weights=w), counts == 0
    pooled = np.average(q, weights=absent * w)
    # Efron and Tibshirani (1997): the leave-one-out bootstrap, and the no-information error.
    out = np.average(np.average(q, axis=0, weights=absent), weights=w)
    mismatched = np.subtract.outer(data["y"].to_numpy(), line(data)(data)) ** 2
    gamma = np.average(mismatched, weights=np.outer(w, w))
    assert apparent < out < gamma
    share = 0.632 / (1 - 0.368 * (out - apparent) / (gamma - apparent))
    expected = [
        apparent + optimism.mean(),
        (apparent + optimism.mean() + pooled) / 2,
        0.368 * apparent + 0.632 * out,
        (1 - share) * apparent + share * out,
    ]
    assert_allclose(result["bootstrap_optimism"], optimism)
    assert_allclose(result["error"], expected)


def test_whole_clusters_are_drawn_within_strata(data):
    design = {"strata": "h", "cluster": "c"}
    _, samples = recorded(data, design, n_resamples=300, rng=1, methods=["bootstrap"])
    counts = pd.DataFrame([np.bincount(sample["row"], minlength=24) for sample in samples]).T
    by_cluster = counts.groupby([data["h"].to_numpy(), data["c"].to_numpy()])
    assert (by_cluster.nunique() == 1).all(axis=None)
    assert (by_cluster.first().groupby(level=0).sum().T == [4, 5]).all(axis=None)
    assert_allclose(by_cluster.first().mean(axis=1), 1, atol=0.2)


def test_closed_forms_for_a_mean():
    """Efron and Gong (8) and (9); the ideal optimism is twice the plug-in variance / n."""
    data = ra.datasets.sawyer().to_frame()

    def mean(train):
        return lambda rows: np.full(len(rows), train.to_numpy().mean())

    result = data.resample_se.prediction_error(mean, "x", loss="squared", n_resamples=2000, rng=1)
    assert_allclose(result["error"].sel({"method": "cross-validation"}), data.var() * 16 / 15)
    error = result["bootstrap_optimism"].std().item() / np.sqrt(2000)
    expected = 2 * data["x"].var(ddof=0) / 16
    assert_allclose(result["optimism"].sel({"method": "bootstrap"}), expected, atol=3.5 * error)


def test_bootrand_against_its_exact_expectation():
    """A majority vote depends only on the count of ones, which is binomial."""
    chance = np.array([0.0, 0.3, 0.5, 0.6, 0.7, 0.95, 1.0])
    data = pd.DataFrame({"p": chance, "y": ["no", "no", "yes", "no", "yes", "yes", "yes"]})

    class Vote:
        def __init__(self, train):
            self.winner = "yes" if np.mean(train["y"].to_numpy() == "yes") > 0.5 else "no"

        def predict(self, rows):
            return np.full(len(rows), self.winner)

        def predict_proba(self, rows):
            return np.column_stack([1 - chance, chance])

    result = data.resample_se.prediction_error(
        Vote, "y", loss="zero-one", n_resamples=1500, rng=1, methods=["bootrand"]
    )
    p, k = chance.clip(0.1, 0.9).mean(), np.arange(8)
    optimism = np.where(k > 3, 1 - p, p) - np.minimum(k, 7 - k) / 7
    expected = optimism @ (special.comb(7, k) * p**k * (1 - p) ** (7 - k))
    values = result["bootrand_optimism"].values
    assert set(values.round(9)) <= set(optimism.round(9))
    assert_allclose(result["optimism"], expected, atol=3.5 * values.std() / np.sqrt(1500))


def test_632_plus_repairs_a_rule_that_memorises():
    """Efron and Tibshirani's example: one neighbour, random classes, a true error of one half."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400), "y": np.arange(400) % 2})
    result = data.resample_se.prediction_error(
        KNeighborsClassifier(1),
        "y",
        loss="zero-one",
        n_resamples=20,
        rng=1,
        methods=["apparent", ".632", ".632+"],
    )
    assert_allclose(result["error"], [0, 0.316, 0.5], atol=0.07)


def test_cross_validation_of_least_squares_is_press(data):
    t = np.column_stack([np.ones(24), data["x"]])
    hat = t @ np.linalg.pinv(t)
    residuals = (data["y"] - hat @ data["y"]) / (1 - np.diag(hat))
    for loss, expected in [
        ("squared", residuals**2),
        ("absolute", residuals.abs()),
        (lambda y, predicted: np.maximum(y - predicted, 0), residuals.clip(lower=0)),
    ]:
        result = data.resample_se.prediction_error(
            line, "y", loss=loss, methods=["cross-validation"]
        )
        assert_allclose(result["error"], expected.mean())


def test_estimator_with_clusters_and_weights_matches_scikit_learn(data):
    model = LinearRegression()
    design = data.drop(columns="row").resample_se(strata="h", cluster="c", weights="w")
    result = design.prediction_error(model, "y", loss="squared", methods=["cross-validation"])
    assert not hasattr(model, "coef_")
    predicted = cross_val_predict(
        model,
        data[["x"]],
        data["y"],
        groups=data["c"],
        cv=LeaveOneGroupOut(),
        params={"sample_weight": data["w"].to_numpy()},
    )
    assert_allclose(result["error"], np.average((data["y"] - predicted) ** 2, weights=data["w"]))


def test_estimators_functions_and_datasets_agree(data):
    options = {"loss": "squared", "n_resamples": 10, "rng": 3}
    expected = data.resample_se.prediction_error(line, "y", **options)
    assert "bootrand" not in expected["method"]
    for source in (data, data.to_xarray()):
        by_estimator = source.resample_se.prediction_error(LinearRegression(), "y", "x", **options)
        xr.testing.assert_allclose(by_estimator, expected)
        xr.testing.assert_allclose(
            source.resample_se.prediction_error(line, "y", **options), expected
        )


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_class_labels_do_not_matter(data, dtype):
    def errors(y):
        return data.assign(y=y).resample_se.prediction_error(
            LogisticRegression(),
            "y",
            ["x"],
            loss="zero-one",
            n_resamples=4,
            rng=1,
            methods=["bootstrap", "bootrand", ".632+"],
        )

    high = data["y"] > data["y"].median()
    xr.testing.assert_allclose(
        errors(high.map({False: "a", True: "b"}).astype(dtype)), errors(high)
    )


def test_the_seed_is_recorded(data):
    options = {"n_resamples": 5, "methods": ["bootstrap"]}
    first, _ = recorded(data, {}, **options)
    again, _ = recorded(data, {}, rng=int(first.attrs["seed"]), **options)
    xr.testing.assert_identical(first, again)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loss": "hinge"}, "squared"),
        ({"loss": lambda y, predicted: np.mean(y - predicted)}, "each row"),
        ({"methods": ["boot"]}, "bootstrap"),
        ({"methods": ["bootrand"]}, "two classes"),
        ({"n_resamples": 1}, "n_resamples"),
        ({"target": "z"}, "'z'"),
        ({"features": ["x"]}, "features"),
        ({"model": "y ~ x"}, "estimator"),
        ({"model": LinearRegression(), "features": ["x", "y"]}, "among the features"),
        ({"model": lambda train: lambda rows: [0.0]}, "24 rows"),
        ({"model": lambda train: lambda rows: rows["x"] * np.nan}, "NaN"),
    ],
)
def test_bad_arguments(data, changes, message):
    arguments = {"model": line, "target": "y", "loss": "squared"} | changes
    with pytest.raises(ra.ResampleError, match=message):
        data.resample_se.prediction_error(**arguments)


def test_bad_data(data):
    with pytest.raises(ra.ResampleError, match="fpc"):
        data.resample_se(fpc=100).prediction_error(line, "y", loss="squared")
    with pytest.raises(ra.ResampleError, match="missing"):
        data.assign(y=data["y"].shift()).resample_se.prediction_error(line, "y", loss="squared")


def test_a_failing_model_names_its_training_set(data):
    def fussy(train):
        if "r5" not in train.index:
            raise ZeroDivisionError
        return line(train)

    with pytest.raises(ZeroDivisionError) as caught:
        data.resample_se.prediction_error(fussy, "y", loss="squared")
    assert "r5" in caught.value.__notes__[0]


def test_an_estimator_needs_features():
    with pytest.raises(ra.ResampleError, match="Name the features"):
        ra.datasets.law_school()[["gpa"]].resample_se.prediction_error(
            LinearRegression(), "gpa", loss="squared"
        )

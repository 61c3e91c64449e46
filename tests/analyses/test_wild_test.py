"""The wild cluster test against refitting every draw."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra

RNG = np.random.default_rng(3)
STATE = np.repeat(range(7), [5, 6, 8, 10, 12, 15, 24])
DATA = pd.DataFrame(
    {
        "state": STATE,
        "year": RNG.integers(4, size=80),
        "job": RNG.integers(9, size=80),
        "x": RNG.normal(size=80) + STATE / 3,
        "z": RNG.normal(size=80),
        "w": RNG.uniform(1, 4, 80),
    }
).assign(y=lambda d: 0.3 * d.x + RNG.normal(size=7)[STATE] + RNG.normal(size=80) + d.year)
SIGNS = np.array(list(itertools.product([-1, 1], repeat=7)))


def by_refitting(null, effects=(), weights=None, draws=SIGNS, cluster=STATE):
    """The estimate, t without a small-sample factor, and the p value."""
    root = np.sqrt(np.ones(80) if weights is None else DATA[weights].to_numpy())[:, None]
    dummies = [pd.get_dummies(DATA[key]) for key in effects]
    matrix = np.column_stack([DATA["x"], DATA["z"], np.ones(80), *dummies]) * root
    y, inverse = (DATA["y"] - null * DATA["x"]).to_numpy()[:, None] * root, np.linalg.pinv(matrix)

    def t(y):
        scores = (
            pd.DataFrame(inverse[0, :, None] * (y - matrix @ inverse @ y)).groupby(cluster).sum()
        )
        return inverse[0] @ y / np.linalg.norm(scores, axis=0)

    fitted = matrix[:, 1:] @ np.linalg.pinv(matrix[:, 1:]) @ y
    drawn = t(fitted + (y - fitted) * draws.T[cluster])
    return (inverse[0] @ y).item() + null, t(y).item(), np.mean(abs(drawn) >= abs(t(y)) - 1e-9)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", [(), ("state",), ("year",), ("state", "year", "job")])
def test_p_values_and_ends_are_those_of_refitting(effects, weights):
    design = DATA.resample_se(cluster="state", weights=weights)
    options = {"null": 0.1, "wild": "rademacher", "level": 0.9, "absorb": list(effects) or None}
    row = design.wild_test("y ~ x + z", ["z", "x"], **options).loc["x"]
    estimate, _, p = by_refitting(0.1, effects, weights)
    assert_allclose(row[["estimate", "pvalue"]], [estimate, p])
    for end, outward in (row["lower"], -1e-6), (row["upper"], 1e-6):
        inside, outside = (by_refitting(end + s * outward, effects, weights)[2] for s in (-1, 1))
        assert outside <= 0.1 < inside


@pytest.mark.parametrize(("effects", "fitted"), [((), 3), (("state",), 3), (("state", "year"), 6)])
def test_t_has_the_usual_small_sample_factor(effects, fitted):
    design = DATA.resample_se(cluster="state")
    table = design.wild_test("y ~ x + z", "x", absorb=list(effects) or None, n_resamples=9, rng=1)
    assert_allclose(
        table["tvalue"], by_refitting(0, effects)[1] / (7 / 6 * 79 / (80 - fitted)) ** 0.5
    )


@pytest.mark.parametrize("cluster", ["state", None])
def test_random_draws_follow_the_default_law(cluster):
    law = np.sqrt([0.5, 1, 1.5]) if cluster else np.ones(1)
    draws = np.random.default_rng(0).choice([*law, *-law], (8000, 80))
    p = by_refitting(0.2, draws=draws, cluster=STATE if cluster else np.arange(80))[2]
    table = DATA.resample_se(cluster=cluster).wild_test("y ~ x + z", "x", null=0.2, rng=1)
    assert table.attrs["wild"] == ("webb" if cluster else "rademacher")
    assert_allclose(table["pvalue"], p, atol=0.025)


def test_rows_that_are_missing_or_have_no_weight_count_for_nothing():
    idle = [DATA[:9].assign(state=7, y=np.nan), DATA[:9].assign(state=8, w=0)]
    tables = [
        d.resample_se(cluster="state", weights="w").wild_test("y ~ x + z", rng=1)
        for d in (DATA, pd.concat([*idle, DATA], ignore_index=True))
    ]
    assert tables[0].index.tolist() == ["x", "z"]
    assert_allclose(*tables)


def test_too_few_sign_patterns_reject_nothing():
    design = DATA[STATE < 4].resample_se(cluster="state")
    ends = design.wild_test("y ~ x", "x", wild="rademacher")[["lower", "upper"]]
    assert_allclose(ends, [[-np.inf, np.inf]])


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ({"strata": "year"}, {}, "strata"),
        ({}, {"terms": "X"}, "Did you mean 'x'"),
        ({}, {"null": {"z": 1}}, "one for each"),
        ({}, {"wild": "Webb"}, "'webb'"),
        ({}, {"formula": "y ~ x + state", "absorb": "state"}, "'state' is collinear"),
        ({"cluster": STATE > 3}, {"formula": "y ~ I(1 * (state > 3))"}, "standard error of 0"),
    ],
)
def test_errors_name_the_cause(design, options, message):
    with pytest.raises(ra.ResampleError, match=message):
        DATA.resample_se(**design).wild_test(**{"formula": "y ~ x", **options})


def test_a_factor_stands_for_its_levels():
    table = DATA.resample_se(cluster="state").wild_test("y ~ C(year) * x", "year", n_resamples=9)
    assert table.index.tolist() == [f"C(year)[T.{year}]" for year in (1, 2, 3)]

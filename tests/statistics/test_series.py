"""Replicates that come from a series, against the same replicates fitted in full."""

from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from resample_accessor.kernels.batches import Dense
from resample_accessor.kernels.changes import Changes, OneUnitChanged
from resample_accessor.statistics import refitting, risk_sets, survival
from resample_accessor.statistics.base import Sample
from resample_accessor.statistics.cox import Cox
from resample_accessor.statistics.survival import KaplanMeier
from tests.reference import quietly


def simulated(n):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=n), rng.random(n) < 0.3
    return pd.DataFrame(
        {
            "x": x,
            "z": 1.0 * z,
            "y": np.ceil(rng.exponential(3 * np.exp(x / 2 - z))),
            "b": 1.0 * (x + rng.logistic(size=n) > z),
            "w": rng.uniform(1, 3, n),
            "psu": np.arange(n) // 3,
            "h": np.arange(n) // 60,
        }
    )


FITS = {
    "logit": lambda r: r.logit("b ~ x + z"),
    "probit": lambda r: r.glm("b ~ x + z", family="binomial", link="probit"),
    "gamma": lambda r: r.groupby("b").glm("y ~ x", family="gamma", offset="z"),
    "margins": lambda r: r.predictive_margins("y ~ x * z", {"z": [0, 1]}, family="poisson"),
}
DESIGNS = {
    "rows": lambda d: d.resample_se.infinitesimal_jackknife(),
    "survey": lambda d: d.resample_se(
        strata="h", cluster="psu", weights="w"
    ).infinitesimal_jackknife(),
    "raked": lambda d: (
        d.resample_se(cluster="psu").infinitesimal_jackknife().rake({"z": {0: 5, 1: 4}})
    ),
}


def counting_fits():
    return mock.patch.object(refitting, "maximize", wraps=refitting.maximize)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", FITS)
def test_linearisation_fits_once_and_keeps_its_bias(name, design):
    resampler = DESIGNS[design](simulated(420))
    with counting_fits() as fits:
        cube = FITS[name](resampler)
    with mock.patch.object(refitting, "_FEW_ROWS", np.inf):
        refitted = FITS[name](resampler)
    assert sum(call.args[1].shape[1] for call in fits.call_args_list) < len(cube) / 5
    assert_allclose(cube, refitted, atol=1e-9)
    assert_allclose(cube.resample_se.se(), refitted.resample_se.se(), rtol=1e-6)
    bias = refitted.resample_se.bias()
    assert_allclose(cube.resample_se.bias(), bias, atol=1e-3 * np.abs(bias).max().item())


def test_a_jackknife_of_many_rows_seldom_passes_over_them():
    frame = simulated(30_000)
    with counting_fits() as fits:
        cube = frame.resample_se.jackknife().logit("b ~ x")
    assert sum(call.args[1].shape[1] for call in fits.call_args_list) < 1000
    for row in 0, frame["x"].idxmax():
        alone = frame.drop(row).resample_se.bootstrap(2, rng=1).logit("b ~ x")[0]
        assert_allclose(cube[1 + row], alone, atol=1e-9)


def test_deleting_a_levels_only_row_is_not_taken_for_a_small_change():
    frame = simulated(300).assign(z=lambda d: d.index == 5)
    with quietly():
        cube = frame.resample_se.jackknife().glm("y ~ x + z", family="poisson")
    assert np.argwhere(cube.isnull().to_numpy()).tolist() == [[6, 2]]


@dataclass(frozen=True)
class Nudges(Dense, OneUnitChanged):
    short: Changes = None

    def changes(self):
        return self.short

    def patched(self, totals):
        raise AssertionError("Only moments ask for patches.")


@pytest.mark.parametrize(
    "statistic",
    [
        Cox(2, True, ("t", "e")),
        Cox(2, False, ("t", "e")),
        KaplanMeier(np.array([1.0, 4]), ("t", "e")),
    ],
)
@pytest.mark.parametrize(("unit_size", "tied"), [(1, False), (1, True), (4, True)])
def test_survival_has_the_first_and_second_differences_of_refits(statistic, unit_size, tied):
    n, frame = 720, simulated(720).sort_values("y", kind="stable")
    frame["y"] += 0 if tied else np.random.default_rng(1).random(n)
    unit, n_units = np.arange(n) // unit_size, n // unit_size
    # Strata that follow the times make the most of the terms that tie a unit to its stratum.
    stratum, units = np.arange(n_units) // 6, np.arange(0, n_units, 13).repeat(2)
    step = np.tile([0.01, -0.01], len(units) // 2) / 6
    own, rest = 1 + 5 * step, 1 - step
    factors = np.where(stratum == stratum[units, None], rest[:, None], 1.0)
    factors[np.arange(len(units)), units] = own
    names = ["y", "b", "x", "z"][: 4 if isinstance(statistic, Cox) else 2]
    columns, weights = [frame[[name]].to_numpy() for name in names], frame["w"].to_numpy()
    sample = Sample(columns, 1 * (np.arange(n) % 3 > 0), 2, weights, unit, n_units, local=True)
    evaluate = statistic.prepare(sample).evaluate
    estimate = evaluate(Dense(np.ones((1, n_units)), 1)).values
    expected = evaluate(Dense(factors, len(units))).values - estimate
    with (
        mock.patch.object(risk_sets, "_WORTH_A_SERIES", 0),
        mock.patch.object(survival, "_TIMES_FOR_EACH", 0),
        counting_fits() as fits,
    ):
        nudges = Nudges(factors, len(units), short=Changes(stratum, units, own, rest))
        found = statistic.prepare(sample).evaluate(nudges).values - estimate
    assert sum(call.args[1].shape[1] for call in fits.call_args_list) < len(units) / 2
    for sign, share in (-1, 1e-4), (1, 2e-3):
        right = expected[::2] + sign * expected[1::2]
        assert_allclose(found[::2] + sign * found[1::2], right, atol=share * np.abs(right).max())

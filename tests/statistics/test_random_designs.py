"""Every fast path against the slow reference, over random designs."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from resample_accessor.kernels import totals
from tests.reference import STATISTICS, evaluate

pytestmark = pytest.mark.filterwarnings("ignore::resample_accessor.ResampleWarning")

PLANS = {
    "bootstrap": lambda design: design.bootstrap(6, rng=1, bca=True),
    "jackknife": lambda design: design.jackknife(),
    "blocks": lambda design: design.jackknife(blocks=2),
    "fay": lambda design: design.brr(fay=0.25),
}


@st.composite
def surveys(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    sizes = draw(st.lists(st.integers(2, 5), min_size=1, max_size=3))
    units = [(h, unit) for h, size in enumerate(sizes) for unit in range(size)]
    frame = pd.DataFrame(units, columns=["h", "c"])
    frame = frame.loc[frame.index.repeat(rng.integers(1, 5, len(frame)))]
    n = len(frame)
    frame = frame.assign(
        x=rng.normal(size=n).round(draw(st.sampled_from([0, 8]))),
        y=rng.uniform(1, 2, n),
        b=np.arange(n) % 2,
        g=rng.integers(draw(st.integers(1, 3)), size=n),
        w=rng.integers(1, 4, n),
        population=50,
        inside=(rng.random(n) < draw(st.sampled_from([0.4, 1]))) | (np.arange(n) < 2),
    )
    frame.loc[rng.random(n) < draw(st.sampled_from([0, 0.2])), "x"] = np.nan
    optional = {"cluster": "c", "weights": "w", "fpc": "population"}
    design = {"strata": "h"} | {what: key for what, key in optional.items() if draw(st.booleans())}
    return frame.iloc[rng.permutation(n)] if draw(st.booleans()) else frame, design


@pytest.mark.parametrize("name", [name for name in STATISTICS if name != "logit"])
@settings(max_examples=30)
@given(surveys(), st.sampled_from(list(PLANS)), st.booleans())
def test_statistic(name, survey, plan, compiled):
    frame, design = survey
    resampler = PLANS[plan](frame.resample_se(**design))
    labelled = resampler.weights()
    weights, weighted = labelled.to_numpy(), "weights" in design or "fpc" in design
    counts = (weights > 0) * 1.0
    if plan == "bootstrap":
        drawn = (labelled["role"] == "replicate").to_numpy()
        counts[drawn] = weights[drawn]
    if weighted or plan == "fay" or (plan == "bootstrap" and "cluster" in design):
        counts = np.ones_like(weights)
    with mock.patch.object(totals, "repays", return_value=compiled):
        cube = STATISTICS[name][0](resampler.where("inside").groupby("g"))
    for group in cube["g"].to_numpy():
        rows = (frame["inside"] & (frame["g"] == group)).to_numpy()
        expected = evaluate(name, frame[rows], weights[:, rows], counts[:, rows], weighted)
        assert_allclose(cube.sel(g=group), expected, rtol=1e-7, atol=1e-9)

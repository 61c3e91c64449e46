import numpy as np
import pandas as pd
import pytest

import resample_accessor as ra

rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": rng.normal(size=200), "arm": list("ab") * 100})


def test_a_jackknife_of_a_shift_warns_only_of_tied_values():
    FRAME.resample_se.jackknife().hodges_lehmann(between="arm")
    rounded = FRAME.round().resample_se
    rounded.bootstrap(20).hodges_lehmann(between="arm")
    with pytest.warns(ra.ResampleWarning, match="tied"):
        assert rounded.jackknife().hodges_lehmann(between="arm").resample_se.se() == 0


def test_a_jackknife_of_a_trimmed_mean_warns_where_the_cut_jumps():
    rows = FRAME.resample_se
    with pytest.warns(ra.ResampleWarning, match="cuts whole rows"):
        rows.jackknife().groupby("arm").trimmed_mean(0.1)
    rows.jackknife().trimmed_mean(0)
    rows.jackknife(blocks=10).trimmed_mean(0.1)
    rows.infinitesimal_jackknife().trimmed_mean(0.1)


def test_weights_that_are_handed_back_remember_their_plan():
    def again(resampler):
        return FRAME.resample_se.replicate_weights(resampler.weights(), method="other")

    with pytest.warns(ra.ResampleWarning, match="unreliable for a quantile"):
        again(FRAME.resample_se.jackknife()).median()
    with pytest.raises(ra.ResampleError, match="moves in steps"):
        again(FRAME.resample_se.infinitesimal_jackknife()).median()

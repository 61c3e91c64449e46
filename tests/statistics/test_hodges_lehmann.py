import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra


@pytest.mark.parametrize("digits", [0, 1, 9])
@pytest.mark.parametrize("sizes", [(180, 200), (3, 9000), (9000, 3), (7, 8)])
@pytest.mark.filterwarnings("ignore:The function gave the same value")
def test_shift_is_the_median_of_all_differences(sizes, digits):
    frame = pd.DataFrame(
        {
            "arm": np.repeat(["a", "b"], sizes),
            "y": np.random.default_rng(0).normal(size=sum(sizes)).round(digits),
        }
    )
    with pytest.warns(ra.ResampleWarning) if min(sizes) < 11 else np.errstate():
        resampler = frame.resample_se(strata="arm").bootstrap(15, rng=1)
    brute = resampler.apply(lambda a, b: np.median(np.subtract.outer(b, a)), split="arm", raw=True)
    assert_allclose(resampler.hodges_lehmann("y", between="arm"), brute.squeeze(), atol=1e-12)


def test_large_samples_never_form_all_differences():
    n = 20_000
    frame = pd.DataFrame(
        {"arm": np.repeat([0, 1], n), "y": np.concatenate([np.arange(n), np.arange(n) + 2.5])}
    )
    resampler = frame.resample_se(strata="arm").bootstrap(3, rng=1)
    tracemalloc.start()
    cube = resampler.hodges_lehmann("y", between="arm")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cube[0] == 2.5
    assert peak < 8 * n * n / 50


def test_between_needs_two_levels_in_the_subset():
    resampler = pd.DataFrame(
        {"arm": list("aabbcc"), "y": [1, 2, 3, 4, 7, 8]}
    ).resample_se.jackknife()
    with pytest.raises(ra.ResampleError, match="two levels"):
        resampler.hodges_lehmann("y", between="arm")
    assert resampler.where("arm != 'b'").hodges_lehmann("y", between="arm")[0] == 6

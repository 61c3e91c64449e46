import numpy as np
import pandas as pd
import pytest

import resample_accessor as ra


@pytest.mark.parametrize("n_groups", [5, 150])
def test_only_the_group_in_one_cluster_is_named(n_groups):
    rng, n = np.random.default_rng(0), 6 * n_groups
    frame = pd.DataFrame({"y": rng.normal(size=n), "g": np.arange(n) // 6, "psu": np.arange(n) % 3})
    frame.loc[frame["g"] == 1, "y"] = 2.0  # Constant, but in three clusters.
    frame.loc[frame["g"] == 3, "psu"] = 0
    groups = frame.resample_se(cluster="psu").infinitesimal_jackknife().groupby("g")
    with pytest.warns(ra.DesignWarning, match="g=3"):
        groups.mean("y")
    assert groups.where("g != 3").mean("y").resample_se.se().sel(g=1) == 0

"""Designs that are valid but hardly meant."""

import numpy as np
import pandas as pd
import pytest

import resample_accessor as ra

ROW = np.arange(240)
FRAME = pd.DataFrame({"school": ROW // 12, "seat": ROW % 12, "desk": ROW // 2, "region": ROW // 24})
FRAME = FRAME.assign(place=FRAME["school"] % 2, y=np.sin(ROW))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [(["school", "seat"], "alone in their"), (["school", "desk"], "'desk' alone decides")],
)
def test_a_list_that_undoes_the_clusters_warns(keys, cause):
    with pytest.warns(ra.DesignWarning, match=rf"{cause}.*ra.nested.*ra.crossed"):
        FRAME.resample_se(cluster=keys)


@pytest.mark.parametrize(
    "design",
    [{"cluster": ["region", "place"]}, {"cluster": ["region", "school"], "strata": "region"}],
)
def test_a_list_that_names_the_clusters_is_quiet(design):
    assert "20 clusters" in repr(FRAME.resample_se(**design))


def test_a_census_of_clusters_with_sampled_rows_warns():
    with pytest.warns(ra.DesignWarning, match="no variance"):
        FRAME.assign(w=5).resample_se(cluster="school", fpc=20, weights="w")
    census = FRAME.assign(w=1).resample_se(cluster="school", fpc=20, weights="w")
    assert "sampling fraction 1" in repr(census)

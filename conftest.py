"""What the tests and the examples in docstrings and docs share."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import resample_accessor as ra

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _examples(doctest_namespace):
    doctest_namespace.update(np=np, pd=pd, xr=xr, ra=ra)
    with pd.option_context("display.width", 100, "display.max_columns", 20):
        yield
    plt.close("all")

"""Standard errors and intervals for pandas and xarray, by resampling.

Importing the package adds ``.resample_se`` to DataFrame, Series, DataArray and Dataset. The names
in ``__all__`` and their documented methods are public; the modules behind them are not.

Examples
--------
>>> import resample_accessor as ra
>>> cube = ra.datasets.law_school().resample_se.jackknife().corr("lsat", "gpa")
>>> cube.resample_se.summary().round(3)
                 estimate     se   bias  lower  upper
corr(lsat, gpa)     0.776  0.143 -0.006  0.471  1.082
"""

from resample_accessor import accessors as accessors
from resample_accessor import datasets
from resample_accessor.api.clusters import crossed, nested
from resample_accessor.api.combine import combine
from resample_accessor.api.design import Design
from resample_accessor.api.reducers import Reducers
from resample_accessor.api.resampler import Resampler
from resample_accessor.errors import (
    DataWarning,
    DesignWarning,
    FunctionWarning,
    PlanWarning,
    ReplicateWarning,
    ResampleError,
    ResampleWarning,
)
from resample_accessor.options import set_options

__version__ = "0.1.0"

__all__ = [
    "DataWarning",
    "Design",
    "DesignWarning",
    "FunctionWarning",
    "PlanWarning",
    "Reducers",
    "ReplicateWarning",
    "ResampleError",
    "ResampleWarning",
    "Resampler",
    "combine",
    "crossed",
    "datasets",
    "nested",
    "set_options",
]

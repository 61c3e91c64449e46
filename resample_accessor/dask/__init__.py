"""``.resample_se`` for Dask DataFrames. Import this module to register it.

Partitions are reduced to sums where they lie, and are never gathered. The cube is in memory.

Examples
--------
>>> import dask.dataframe as dd
>>> import resample_accessor.dask
>>> nhanes = dd.from_pandas(ra.datasets.nhanes(), npartitions=4)
>>> design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
>>> round(design.jackknife().mean("HI_CHOL").resample_se.se().item(), 5)
0.00545
"""

try:
    from dask.dataframe.extensions import register_dataframe_accessor, register_series_accessor
except ImportError as error:
    raise ImportError("Dask DataFrames need the extra: install resample-accessor[dask].") from error

from resample_accessor.accessors import PandasAccessor
from resample_accessor.dask import designed as designed
from resample_accessor.dask import evaluate as evaluate

register_dataframe_accessor("resample_se")(PandasAccessor)
register_series_accessor("resample_se")(PandasAccessor)

__all__: list[str] = []

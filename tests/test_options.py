from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import resample_accessor as ra
from resample_accessor.options import current


@pytest.mark.parametrize(
    ("size", "expected"), [(1000, 1000), (2e9, 2 * 10**9), ("1.5 GB", 15 * 10**8), ("2MiB", 2**21)]
)
def test_sizes_hold_for_the_block_only(size, expected):
    before = current()
    with ra.set_options(max_memory=size):
        assert current().max_memory == expected
    assert current() == before


@pytest.mark.parametrize(
    "options", [{"workers": 0}, {"workers": 1.5}, {"max_memory": "lots"}, {"max_memory": -1}]
)
def test_bad_options_change_nothing(options):
    before = current()
    with pytest.raises(ra.ResampleError, match=next(iter(options))):
        ra.set_options(progress=False, **options)
    assert current() == before


def test_a_block_holds_for_its_own_thread_and_a_call_for_all():
    before = current()
    with ThreadPoolExecutor(1) as pool:
        with ra.set_options(max_memory=1000):
            ra.set_options(workers=77)
            assert (current().max_memory, current().workers) == (1000, 77)
            assert pool.submit(current).result() == before
        assert current() == before
        pool.submit(ra.set_options, max_memory=before.max_memory + 1).result()
        assert current().max_memory == before.max_memory + 1
    ra.set_options(max_memory=before.max_memory)
    assert current() == before


def test_long_labels_and_wide_models_count_towards_the_limit():
    frame = pd.DataFrame({"y": np.arange(1000.0)}, [f"{i:0300}" for i in range(1000)])
    with ra.set_options(max_memory="1MB"):
        with pytest.raises(ra.ResampleError, match="labels"):
            frame.resample_se.jackknife().mean()
        assert frame.reset_index(drop=True).resample_se.jackknife().mean().size == 1001
        with pytest.raises(ra.ResampleError, match="max_memory"):
            frame.resample_se.bootstrap(9).calibrate("C(y)", {})

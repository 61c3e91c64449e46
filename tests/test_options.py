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

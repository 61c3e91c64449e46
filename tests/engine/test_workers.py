import io
import sys

import pytest

import resample_accessor as ra
from resample_accessor.engine import workers


@pytest.mark.parametrize(
    ("terminal", "wanted", "patience", "shown"),
    [
        (True, True, -1, True),
        (False, True, -1, False),
        (True, False, -1, False),
        (True, True, 1e6, False),
    ],
)
def test_a_bar_appears_only_for_long_work_that_a_person_watches(
    monkeypatch, terminal, wanted, patience, shown
):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(workers, "_PATIENCE", patience)
    with ra.set_options(progress=wanted):
        ra.datasets.sawyer().resample_se.bootstrap(50).mean()
    assert ("replicates" in stream.getvalue()) == shown


def test_an_error_in_one_thread_stops_the_others_and_restores_blas():
    from threadpoolctl import threadpool_info

    def work(item):
        done.append(item)
        if item == 3:
            raise KeyboardInterrupt

    done, before = [], threadpool_info()
    with pytest.raises(KeyboardInterrupt):
        workers.for_each(work, range(10**7), 2)
    assert len(done) < 10**7
    assert threadpool_info() == before

"""When a process turns to the compiled loops."""

import subprocess
import sys

SCRIPT = """
import sys, numpy as np, pandas as pd, resample_accessor
x, cubes = pd.Series(np.sin(np.arange(100_000))), []
for _ in range(2):
    cubes.append(x.resample_se.bootstrap(1000, rng=1).mean())
    print("numba" in sys.modules)
print(np.allclose(*cubes, rtol=0, atol=1e-14))
"""


def test_the_first_large_job_does_not_wait_for_numba_and_the_second_does():
    printed = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True
    )
    assert printed.stdout.split() == ["False", "True", "True"]

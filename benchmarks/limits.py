"""Floors, cold start, memory and scaling: python benchmarks/limits.py."""

import compileall
import os
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import peak_megabytes, print_row, print_setting, seconds

import resample_accessor as ra
from resample_accessor.kernels import compiled, generator

RNG = np.random.default_rng(0)
HIDE_DASK = """
from importlib.machinery import PathFinder as finder
find = finder.find_spec
finder.find_spec = lambda name, *rest: None if name == "dask" else find(name, *rest)
"""


def on_all_cores(work, items):
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(work, items))


def floors():
    """What the work in benchmarks/peers.py costs with nothing else round it."""
    n, keys = 100_000, generator.streams(1, np.arange(1000)).reshape(20, -1)
    columns, field = list(RNG.random((80, 500_000))), RNG.random((500, 5000))
    counts, frame = (
        RNG.random((200, 500)),
        pd.DataFrame(RNG.random((1000, 5)), columns=list("abcde")),
    )

    def draw(some):
        compiled.multinomial(
            some, np.array([0, n]), np.array([n]), np.empty((len(some), n), np.uint8)
        )

    jobs = {
        "Drawing and counting 100,000 x 1,000": partial(on_all_cores, draw, keys),
        "One read of 80 x 500,000 weights": partial(
            on_all_cores, partial(np.einsum, "i->"), columns
        ),
        "The field's matrix product, 200 x 500 x 5,000": lambda: counts @ field,
        "2,000 calls of the Python function": lambda: [
            frame["a"].mean() / frame["b"].mean() for _ in range(2000)
        ],
    }
    print_row("Floor", "ms", header=True)
    for title, work in jobs.items():
        print_row(title, f"{1000 * seconds(work):.0f}")


def near_floors():
    """Jobs that have no peer, beside the part of them that cannot be avoided; on one thread."""
    n = 100_000
    frame = pd.DataFrame({"x": RNG.normal(size=n), "g": RNG.integers(1800, size=n), "w": 2.0})
    linearised = frame.resample_se(weights="w").infinitesimal_jackknife
    jobs = {
        "Smoothed bootstrap mean x 500": (
            lambda: frame["x"].resample_se.smoothed_bootstrap(500, rng=1).mean(),
            "NumPy drawing the noise",
            lambda: [RNG.standard_normal(n)[0] for _ in range(500)],
        ),
        "Bayesian bootstrap mean x 500": (
            lambda: frame["x"].resample_se.bayesian_bootstrap(500, rng=1).mean(),
            "NumPy drawing the weights",
            lambda: [RNG.standard_exponential(n)[0] for _ in range(500)],
        ),
        "Linearised means by 1,800 groups": (
            lambda: linearised().groupby("g").mean("x"),
            "filling an array of the cube's size",
            lambda: np.full((2 * n + 1, 1800), 1.5),
        ),
    }
    print_row("Work on 100,000 rows", "ms", "Floor", "Floor, ms", "Ratio", header=True)
    with ra.set_options(workers=1):
        for title, (work, name, floor) in jobs.items():
            ours, least = seconds(work), seconds(floor)
            print_row(
                title, f"{1000 * ours:,.0f}", name, f"{1000 * least:,.0f}", f"{ours / least:.1f}"
            )


def in_new_process(setup, timed, **environment):
    """Seconds for some code, and the whole process's peak in MB."""
    code = f"""
import resource, time
{setup}
began = time.perf_counter()
{timed}
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)
"""
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    return [float(number) for number in output.split()]


def cold_start():
    base, ours = "import numpy as np, pandas as pd, xarray", "import resample_accessor as ra"
    load = f"{base}; {ours}"
    compileall.compile_dir(Path(ra.__file__).parent, quiet=1)  # As pip does on installing.
    law = "ra.datasets.law_school().resample_se.bootstrap(rng=1).corr('lsat', 'gpa')"
    law += ".resample_se.summary()"
    large = "pd.Series(np.random.default_rng(0).normal(size={}))"
    large += ".resample_se.bootstrap({}).mean().resample_se.ci()"
    print_row("In a new process", "Seconds", "Peak MB of the process", header=True)
    with tempfile.TemporaryDirectory() as cache:
        steps = {
            "The import, after pandas and xarray": (base, ours),
            "The law school example, after the import": (HIDE_DASK + load, law),
            "The same with Dask installed, which xarray then imports": (load, law),
            "First mean of 100,000 x 1,000, in NumPy": (load, large.format(100_000, 1000)),
            "First of 100,000 x 2,000 ever, which compiles": (load, large.format(100_000, 2000)),
            "The same in a later process": (load, large.format(100_000, 2000)),
            "BCa mean of 5 million rows x 200": (load, large.format(5_000_000, "200, bca=True")),
            "BCa mean of 5 million rows x 2,000": (load, large.format(5_000_000, "2000, bca=True")),
        }
        for title, step in steps.items():
            elapsed, peak = in_new_process(*step, NUMBA_CACHE_DIR=cache)
            print_row(title, f"{elapsed:.2f}", f"{peak:.0f}")


def whole_script():
    """A script's first large mean, imports included, beside the same script with scipy."""
    start = "import numpy as np, pandas as pd\n"
    start += "x = pd.Series(np.random.default_rng(0).normal(size=10**5))\n"
    scripts = {
        "Ours": "import resample_accessor\nx.resample_se.bootstrap(1000).mean().resample_se.ci()",
        "scipy's, batch 10": "from scipy import stats\n"
        "stats.bootstrap((x.to_numpy(),), np.mean, n_resamples=1000, batch=10, "
        "method='percentile')",
    }
    print_row("A whole script: mean of 100,000 x 1,000", "Seconds", "Without Dask", header=True)
    for title, script in scripts.items():
        runs = [
            partial(subprocess.check_call, [sys.executable, "-c", before + start + script])
            for before in ("", HIDE_DASK)
        ]
        print_row(title, *(f"{seconds(run, 8):.2f}" for run in runs))


def job(
    rows=500_000,
    replicates=200,
    groups=None,
    clusters=None,
    strata=None,
    plan="bootstrap",
    statistic="mean",
):
    keys = {"g": groups, "cluster": clusters, "strata": strata}
    frame = pd.DataFrame(
        {"x": RNG.normal(size=rows)} | {k: RNG.integers(n, size=rows) for k, n in keys.items() if n}
    )

    def work():
        design = frame.resample_se(**{key: key for key in ("cluster", "strata") if keys[key]})
        resampler = (
            design.bootstrap(replicates, rng=1) if plan == "bootstrap" else design.jackknife()
        )
        return getattr(resampler.groupby("g") if groups else resampler, statistic)(
            "x"
        ).resample_se.se()

    return work


def scaling():
    steps = [
        ("Bootstrap mean", "rows", 200_000, {}),
        ("Bootstrap median", "rows", 200_000, {"statistic": "median"}),
        ("Bootstrap mean", "replicates", 1000, {"rows": 100_000}),
        ("Bootstrap mean", "groups", 1000, {}),
        ("Bootstrap median", "groups", 1000, {"statistic": "median"}),
        ("Rao-Wu mean", "clusters", 10_000, {"replicates": 1000}),
        ("Bootstrap mean", "strata", 500, {}),
        ("Jackknife variance", "rows", 100_000, {"plan": "jackknife", "statistic": "var"}),
        ("Jackknife median", "rows", 100_000, {"plan": "jackknife", "statistic": "median"}),
        ("Jackknife mean", "clusters", 10_000, {"plan": "jackknife"}),
        ("Jackknife mean", "strata", 500, {"plan": "jackknife"}),
    ]
    print_row("Work", "Ten times the", "ms", "Time grows by", "Peak MB", header=True)
    for title, grown, size, options in steps:
        small, large = (job(**options, **{grown: size * factor}) for factor in (1, 10))
        times, memory = (
            [seconds(small, 1), seconds(large, 1)],
            [peak_megabytes(small), peak_megabytes(large)],
        )
        print_row(
            title,
            f"{grown}, to {10 * size:,}",
            " to ".join(f"{1000 * each:,.0f}" for each in times),
            f"{times[1] / times[0]:.1f}x",
            " to ".join(f"{each:.0f}" for each in memory),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ra.ResampleWarning)
    print_setting()
    # Cold start goes first: a child's peak memory starts from its parent's.
    for table in cold_start, whole_script, floors, near_floors, scaling:
        table()
        print()

"""Timing and memory for the benchmarks."""

import ctypes
import gc
import os
import platform
import sys
import threading
import time
from importlib.metadata import version

import psutil


def seconds(work, budget=2.0):
    """The best of two runs or more, as many as fit in the budget."""
    times = []
    while len(times) < 2 or (sum(times) < budget and len(times) < 15):
        gc.collect()
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def peak_megabytes(work, processes=None):
    """How far resident memory rises during the work; for other processes, the highest of any."""
    gc.collect()
    if sys.platform == "linux":
        ctypes.CDLL(None).malloc_trim(0)  # Or freed memory would be reused unseen.
    me, done = psutil.Process(), threading.Event()
    start = 0 if processes else me.memory_info().rss
    readings = [start]

    def watch():
        while not done.wait(0.02 if processes else 0.001):
            readings.append(max(process.memory_info().rss for process in processes or [me]))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    return (max(readings) - start) / 1e6


def print_setting(*packages):
    versions = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "pandas", "xarray", *packages)
    )
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}; "
        f"{versions}\n"
    )


def print_row(*cells, header=False):
    print("| " + " | ".join(cells) + " |", flush=True)
    if header:
        print("|" + "---|" * len(cells))

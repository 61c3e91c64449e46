"""Threads for batches of built-in statistics, and the progress bar."""

from __future__ import annotations

import functools
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

from resample_accessor.options import Options

T = TypeVar("T")

_PATIENCE = 2.0  # seconds before a bar appears


class Progress:
    """A bar that appears once work has gone on for a while, if a person is watching."""

    def __init__(self, total: int, options: Options) -> None:
        self.total, self.done, self.began = total, 0, time.monotonic()
        self.wanted = options.progress and _is_watched()
        self.bar: Any = None
        self.lock = threading.Lock()

    def advance(self, count: int) -> None:
        """Note that some replicates are done."""
        with self.lock:
            self.done += count
            if self.bar is not None:
                self.bar.update(count)
            elif (
                self.wanted and self.done < self.total and time.monotonic() - self.began > _PATIENCE
            ):
                from tqdm import tqdm

                self.bar = tqdm(
                    total=self.total,
                    initial=self.done,
                    unit=" replicates",
                    leave=False,
                    mininterval=1,
                )

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *exception: object) -> None:
        if self.bar is not None:
            self.bar.close()


def _is_watched() -> bool:
    stream = sys.stderr
    try:
        return stream.isatty() or type(stream).__module__.startswith("ipykernel")
    except (AttributeError, ValueError):  # It is None, a logger's stand-in, or closed.
        return False


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


# BLAS's thread count belongs to the process, so only one job at a time may change and restore it.
_threads_in_use = threading.Lock()


def for_each(work: Callable[[T], None], items: Sequence[T], workers: int) -> None:
    """Do the work for every item, on threads if there are several. An error or Ctrl-C stops all."""
    workers = min(workers, len(items))
    if workers < 2 or not _threads_in_use.acquire(blocking=False):
        for item in items:
            work(item)
        return
    try:
        with _libraries().limit(limits=1):
            _share(work, items, workers)
    finally:
        _threads_in_use.release()


def _share(work: Callable[[T], None], items: Sequence[T], workers: int) -> None:
    queue, stop = iter(items), threading.Event()

    def drain() -> None:
        try:
            for item in queue:
                if stop.is_set():
                    break
                work(item)
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(workers - 1) as pool:
        helpers = [pool.submit(copy_context().run, drain) for _ in range(workers - 1)]
        drain()
    for helper in helpers:
        helper.result()

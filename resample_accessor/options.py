"""Limits on threads and memory, and the progress bar's switch."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from resample_accessor.errors import ResampleError, check_count, check_flags, show

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


@dataclass(frozen=True)
class Options:
    """The settings in force for one job."""

    workers: int
    max_memory: int
    progress: bool

    def refuse_over(self, size: float, what: str, remedy: str) -> None:
        """Raise before a result of `size` bytes is allocated, if it is over the limit."""
        if size > self.max_memory:
            raise ResampleError(
                f"{what} would take {_spell(size)}, and max_memory is {_spell(self.max_memory)}. "
                f"{remedy}, or raise the limit with set_options(max_memory=...)."
            )


def _spell(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def _parse_size(size: int | str) -> int:
    if not isinstance(size, str):
        return check_count("max_memory", size, 1)
    match = re.fullmatch(r"(\d+\.?\d*) *([kmgt]?)(i?)b?", size.strip().lower())
    if not match:
        raise ResampleError(f"max_memory must be bytes or text such as '4GB'; got {show(size)}.")
    base = 1024 if match[3] else 1000
    return check_count("max_memory", int(float(match[1]) * base ** _UNITS[match[2]]), 1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_process = Options(workers=_cores(), max_memory=4 * 10**9, progress=True)
# The latest call in each thread, which is the process's unless a ``with`` takes it for its block.
_latest: dict[int, Mapping[str, Any]] = {}
_lock = threading.Lock()
# What the ``with`` blocks round the running code have changed.
_blocks: ContextVar[Mapping[str, Any] | None] = ContextVar("resample_options", default=None)


def current() -> Options:
    """The settings in force now."""
    with _lock:
        changes = {name: value for each in _latest.values() for name, value in each.items()}
        changes |= _blocks.get() or {}
        return replace(_process, **changes) if changes else _process


class set_options:
    """Set limits for the process, or for the length of a ``with`` block.

    A block's limits hold for its own thread, and for the threads that this package starts from it.
    No option changes which replicates are drawn.

    Parameters
    ----------
    workers : int, optional
        Threads for built-in statistics. At first, the cores that the process may use.
    max_memory : int or str, optional
        Bytes, or text such as "500MB". A larger cube is refused, and batches of replicates are
        sized to a small part of it. At first, 4 GB.
    progress : bool, optional
        Whether work of over two seconds shows a bar in a terminal or notebook. At first, True.

    Examples
    --------
    >>> with ra.set_options(workers=1, max_memory="200MB"):
    ...     cube = ra.datasets.sawyer().resample_se.bootstrap(500, rng=1).mean()
    >>> cube.shape
    (501,)
    """

    def __init__(
        self,
        *,
        workers: int | None = None,
        max_memory: int | str | None = None,
        progress: bool | None = None,
    ) -> None:
        changes: dict[str, Any] = {}
        if workers is not None:
            changes["workers"] = check_count("workers", workers, 1)
        if max_memory is not None:
            changes["max_memory"] = _parse_size(max_memory)
        if progress is not None:
            check_flags(progress=progress)
            changes["progress"] = bool(progress)
        self._changes, self._outer = changes, _blocks.get()
        if self._outer is None:
            _set_for_process(changes)
        else:
            _blocks.set({**self._outer, **changes})

    def __enter__(self) -> None:
        with _lock:
            if _latest.get(threading.get_ident()) is self._changes:
                del _latest[threading.get_ident()]
        _blocks.set({**(self._outer or {}), **self._changes})

    def __exit__(self, *exception: object) -> None:
        _blocks.set(self._outer)


def _set_for_process(changes: Mapping[str, Any]) -> None:
    global _process
    with _lock:
        _process = replace(_process, **_latest.pop(threading.get_ident(), {}))
        _latest[threading.get_ident()] = changes

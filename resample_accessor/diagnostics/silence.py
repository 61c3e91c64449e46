"""Silence warnings in one thread.

``warnings.catch_warnings`` swaps the filters of the whole process, so it would silence others too.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_silent = ContextVar("resample_silent", default=False)


class _MatchesWhenSilent(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _silent.get()


class _AnyInSilence(Warning, metaclass=_MatchesWhenSilent):
    """To a filter, the parent of every warning raised in silence, and of no other."""


@contextmanager
def silence() -> Iterator[None]:
    """Ignore every warning that the block itself raises."""
    rule = ("ignore", None, _AnyInSilence, None, 0)
    filters: Any = warnings.filters
    token = _silent.set(True)
    filters.insert(0, rule)
    try:
        yield
    finally:
        _silent.reset(token)
        with suppress(ValueError):  # The block may have reset the filters.
            filters.remove(rule)

"""Run a Caller's chunks on a concurrent.futures executor or a Dask client.

A chunk names only its replicates, which are drawn where it runs. The pickled Caller travels with
the first chunks; a worker that lacks it says so, and gets that chunk again with the Caller.
"""

from __future__ import annotations

import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from typing import Any

from resample_accessor.errors import ResampleError
from resample_accessor.functions.calls import Answers, Caller
from resample_accessor.options import current

Chunk = tuple[str, int, int]

# In a worker: the latest Caller, under its token.
_held: dict[str, Caller] = {}
# The pools that are waiting for this call. Work sent to one of them might never find a free thread.
_enclosing: ContextVar[tuple[Executor, ...]] = ContextVar("resample_pools", default=())


def _run_in_thread(pool: Executor, caller: Caller, chunk: Chunk) -> Answers:
    _enclosing.set((*_enclosing.get(), pool))
    return caller.run(*chunk)


def _run_remotely(token: str, payload: bytes | None, chunk: Chunk) -> Answers | None:
    caller = _held.get(token)
    if caller is None:
        if payload is None:
            return None
        caller = pickle.loads(payload)
        _held.clear()
        _held[token] = caller
    return caller.run(*chunk)


def _is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "scatter") and hasattr(executor, "get_executor")


def count_workers(executor: Any) -> int:
    """How many chunks the executor can run at once, as far as it tells."""
    if _is_dask_client(executor):
        return max(1, sum(executor.nthreads().values()))
    if not isinstance(executor, Executor):
        raise ResampleError(
            "executor must be a concurrent.futures executor or a Dask client; got a "
            f"{type(executor).__name__}."
        )
    return int(getattr(executor, "_max_workers", current().workers))


def _submitter(caller: Caller, executor: Any) -> Callable[[Chunk, bool], Future[Any]]:
    """The function that submits a chunk, with or without the Caller."""
    if isinstance(executor, ThreadPoolExecutor):
        return lambda chunk, _: executor.submit(
            copy_context().run, _run_in_thread, executor, caller, chunk
        )
    import cloudpickle

    try:
        token, payload = uuid.uuid4().hex, cloudpickle.dumps(caller)
    except (TypeError, pickle.PicklingError) as error:
        raise ResampleError(
            f"The function cannot be sent to other processes: {error}. Use a ThreadPoolExecutor, "
            "or make that object inside it."
        ) from error
    if _is_dask_client(executor):
        # On every worker, so that it outlives the loss of any one.
        payload = executor.scatter([payload], broadcast=True, hash=False)[0]
        pool = executor.get_executor(pure=False)
        return lambda chunk, _: pool.submit(_run_remotely, token, payload, chunk)
    return lambda chunk, laden: executor.submit(
        _run_remotely, token, payload if laden else None, chunk
    )


def run_chunks(
    caller: Caller, chunks: Sequence[Chunk], executor: Any
) -> Iterator[tuple[Chunk, Answers]]:
    """Each chunk with its outcomes, as they finish. Few are queued, so Ctrl-C acts at once."""
    if executor is None or executor in _enclosing.get():
        yield from ((chunk, caller.run(*chunk)) for chunk in chunks)
        return
    workers, submit = count_workers(executor), _submitter(caller, executor)
    waiting = deque((chunk, i < workers) for i, chunk in enumerate(chunks))
    running: dict[Future[Any], Chunk] = {}
    try:
        while waiting or running:
            while waiting and len(running) < 2 * workers:
                chunk, laden = waiting.popleft()
                running[submit(chunk, laden)] = chunk
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                chunk, answers = running.pop(future), future.result()
                if answers is None:
                    waiting.appendleft((chunk, True))
                else:
                    yield chunk, answers
    finally:
        for future in running:
            future.cancel()

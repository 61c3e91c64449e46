"""Run a Task's chunks on a concurrent.futures executor or a Dask client.

A chunk names only its replicates, which are drawn where it runs. The pickled Task travels with the
first chunks; a worker that lacks it says so, and gets that chunk again with the Task.
"""

from __future__ import annotations

import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from resample_accessor.errors import ResampleError
from resample_accessor.functions.calls import Task
from resample_accessor.functions.outcomes import Placed
from resample_accessor.options import current

Chunk = tuple[str, int, int]

# In a worker: the latest Task, under its token.
_held: dict[str, Task] = {}


def _run_remotely(token: str, payload: bytes | None, chunk: Chunk) -> list[Placed] | None:
    task = _held.get(token)
    if task is None:
        if payload is None:
            return None
        task = pickle.loads(payload)
        _held.clear()
        _held[token] = task
    return task.run(*chunk)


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


def _submitter(task: Task, executor: Any) -> Callable[[Chunk, bool], Future[Any]]:
    """The function that submits a chunk, with or without the Task."""
    if isinstance(executor, ThreadPoolExecutor):
        return lambda chunk, _: executor.submit(task.run, *chunk)
    import cloudpickle

    try:
        token, payload = uuid.uuid4().hex, cloudpickle.dumps(task)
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
    task: Task, chunks: Sequence[Chunk], executor: Any
) -> Iterator[tuple[Chunk, list[Placed]]]:
    """Each chunk with its outcomes, as they finish. Few are queued, so Ctrl-C acts at once."""
    if executor is None:
        yield from ((chunk, task.run(*chunk)) for chunk in chunks)
        return
    workers, submit = count_workers(executor), _submitter(task, executor)
    waiting = deque((chunk, i < workers) for i, chunk in enumerate(chunks))
    running: dict[Future[Any], Chunk] = {}
    try:
        while waiting or running:
            while waiting and len(running) < 2 * workers:
                chunk, laden = waiting.popleft()
                running[submit(chunk, laden)] = chunk
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                chunk, placed = running.pop(future), future.result()
                if placed is None:
                    waiting.appendleft((chunk, True))
                else:
                    yield chunk, placed
    finally:
        for future in running:
            future.cancel()

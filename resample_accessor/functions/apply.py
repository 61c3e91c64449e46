"""A user's function over a plan: check that the pairing has a meaning, run it, label the cube."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from resample_accessor.cube.recipe import RESERVED, check_names
from resample_accessor.diagnostics.functions import failed_calls
from resample_accessor.engine.job import Job, as_list
from resample_accessor.engine.labelling import as_dataset, label_cube
from resample_accessor.engine.lone_units import warn_of_lone_units
from resample_accessor.engine.margins import with_margins
from resample_accessor.engine.shuffled_job import ShuffledJob
from resample_accessor.engine.workers import Progress
from resample_accessor.errors import ResampleError, check_choice, show
from resample_accessor.functions import probes, review
from resample_accessor.functions.calls import Caller, Form
from resample_accessor.functions.executors import Chunk, count_workers, run_chunks
from resample_accessor.functions.outcomes import Placed, gather, refuse_outcomes
from resample_accessor.functions.shuffled import following_shuffles
from resample_accessor.kernels.arrays import slices
from resample_accessor.options import current
from resample_accessor.plans.permutation import Shuffles
from resample_accessor.plans.simulation import Simulation
from resample_accessor.sources.frames import FrameSource
from resample_accessor.sources.keys import Key, complete_key, read_columns

# What the objects of one call hold until its chunk is done, and the bytes of a whole chunk.
_BYTES_PER_CALL, _LARGEST_CHUNK = 1500, 2**23


def apply(job: Job, func: Callable[..., Any], form: Form, split: Any, executor: Any) -> Any:
    """The cube of a function's values."""
    return with_margins(job, lambda part: _apply(part, func, form, split, executor))


def _apply(job: Job, func: Callable[..., Any], form: Form, split: Any, executor: Any) -> Any:
    job.refuse_if_large(1)
    caller = _make_caller(job, func, form, split)
    if not form.weighted:
        review.require_rows(job)
    began = time.perf_counter()
    estimate = caller.run("estimate", 0, 1).placed
    if not estimate:
        raise ResampleError(
            "The function failed on every group, because some sample in it is empty. Check split."
        )
    seconds = time.perf_counter() - began
    job.refuse_if_large(sum(outcome.values[0].size for outcome in estimate[0].outcomes.values()))
    caller = probes.without_unused_attrs(caller, estimate)
    rest = _run_all(caller, _chunks(caller, seconds, executor), executor)
    probes.check_cluster_labels(caller, estimate)
    probes.check_row_labels(caller, estimate, rest)
    return _assemble(job, caller, estimate, rest)


def with_arguments(
    func: Any, args: Sequence[Any], kwargs: Mapping[str, Any] | None
) -> Callable[..., Any]:
    """The function, with more arguments after its samples and weights."""
    if not callable(func):
        raise ResampleError(
            f"apply needs a function; got {show(func)}. For built-in statistics by name, use agg()."
        )
    if not isinstance(args, tuple | list) or not isinstance(kwargs, Mapping | None):
        raise ResampleError("args must be a tuple and kwargs a dict, as in args=('x',).")
    if not args and not kwargs:
        return cast(Callable[..., Any], func)
    return lambda *samples: func(*samples, *args, **(kwargs or {}))


def _run_all(caller: Caller, chunks: Sequence[Chunk], executor: Any) -> list[Placed]:
    """The outcomes of all chunks, in the order of the cube."""
    done, held = {}, 0
    errors: Counter[str] = Counter()
    with Progress(caller.plan.size - 1, current()) as progress:
        for chunk, answers in run_chunks(caller, chunks, executor):
            done[chunk] = answers.placed
            errors += answers.errors
            held += sum(each.n_bytes for each in answers.placed)
            refuse_outcomes(held / 3)  # Places and labels may take twice the room of the values.
            progress.advance(chunk[2] - chunk[1])
    failed_calls(errors)
    return [each for chunk in chunks for each in done[chunk]]


def _make_caller(job: Job, func: Callable[..., Any], form: Form, split: Any) -> Caller:
    source, domain = job.source.loaded(), job.chosen_domain
    parts, n_samples = None, 1
    used: list[Hashable] = []
    if domain.rows is not None or domain.group is not None or split is not None:
        parts = domain.codes(source.n_rows)
    if parts is not None and split is not None:
        key, used = _read_split(job, split)
        n_samples, inside = len(key.levels), parts >= 0
        parts[inside] = parts[inside] * n_samples + key.codes
    # A batch has one axis more than a DataFrame can hold.
    form = form._replace(raw=form.raw or (form.vectorized and isinstance(source, FrameSource)))
    check_choice("errors", form.errors, ("raise", "nan"))
    if form.ignore_index and form.raw:
        raise ResampleError("Arrays have no index to ignore. Leave out ignore_index.")
    if form.vectorized and not form.raw:
        check_names([source.dim])
    selection = job.choose(None, used) if form.raw else job.selection
    if job.simulation is not None and selection is not None:
        job.check_simulated(as_list(selection))
    caller = Caller(
        func,
        form,
        source,
        selection=selection,
        plan=job.plan,
        domain=domain,
        parts=parts,
        n_samples=n_samples,
        cluster=job.cluster,
    )
    return following_shuffles(caller, job, split) if isinstance(job, ShuffledJob) else caller


def _read_split(job: Job, split: Any) -> tuple[Key, list[Hashable]]:
    """The samples' key in the domain's rows, and the columns that it uses."""
    columns, rows = read_columns(job.source, split, "split"), job.chosen_domain.rows
    used = [column.used for column in columns if column.used is not None]
    if job.simulation is not None:
        job.check_fixed(used, complete_key(columns, "split").codes, "split")
    if rows is not None:
        columns = [column._replace(values=column.values.take(rows)) for column in columns]
    key = complete_key(columns, "split")
    if len(key.levels) < 2:
        raise ResampleError(
            f"split needs two levels or more, and {show(key.name)} has one. Leave it out."
        )
    return key, used


def _chunks(caller: Caller, seconds: float, executor: Any) -> list[Chunk]:
    """Chunks that fit in memory and take about a quarter of a second, going by the first call."""
    per_replicate = 32 * caller.source.n_rows + _BYTES_PER_CALL * caller.domain.n_groups
    if caller.form.vectorized or isinstance(caller.plan.replicates, Simulation | Shuffles):
        data = caller.source.select(caller.selection)
        per_replicate += 4 * int(data.nbytes if hasattr(data, "nbytes") else 8 * data.size)
    step = min(_LARGEST_CHUNK, current().max_memory // 4) // per_replicate
    step = min(step, max(int(0.25 / seconds), 32 if caller.form.vectorized else 1))
    if executor is not None:
        step = min(step, caller.plan.size // (4 * count_workers(executor)))
    runs = list(caller.plan.replicators.items())[1:]
    return [
        (role, part.start, part.stop)
        for role, replicator in runs
        for part in slices(replicator.size, step)
    ]


def _assemble(job: Job, caller: Caller, estimate: list[Placed], rest: list[Placed]) -> Any:
    shape, placed = (job.plan.size, job.domain.n_groups), estimate + rest
    names = list(dict.fromkeys(name for each in placed for name in each.outcomes))
    if None in names and len(names) > 1:
        names.remove(None)  # The function gave a bare NaN for some resamples.
    taken = {*RESERVED, *job.domain.coords, "statistic"}
    gathered = {name: gather(placed, name, shape, taken) for name in names}
    if job.simulation is None and not isinstance(job, ShuffledJob):
        values = np.concatenate(
            [v.to_numpy().reshape(*shape, 1, -1) for v, _ in gathered.values()], axis=-1
        )
        if not warn_of_lone_units(job.plan, job.domain, values, lambda: None):
            review.review(job, caller, estimate, values.reshape(shape[0], -1))
    cubes = {name: label_cube(job, *gathered[name], None, name) for name in names}
    return cubes[None] if None in cubes else as_dataset(job, cubes)

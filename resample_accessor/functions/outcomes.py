"""What a user's function returns, as labelled arrays that align across replicates."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from resample_accessor.engine.labelling import GROUP, OUTPUT
from resample_accessor.errors import ResampleError, listing, show
from resample_accessor.kernels.arrays import Array
from resample_accessor.options import current
from resample_accessor.sources.labels import plain_labels

# A dimension, and its labels if it has any.
Axis = tuple[Hashable, tuple[Any, ...] | None]


class Outcome(NamedTuple):
    """The values of one or more replicates, and their other dimensions."""

    values: Array
    axes: tuple[Axis, ...] = ()
    coords: Mapping[Hashable, Any] = {}  # those that are not dimensions
    key: Hashable = None  # the name of a Series' index


# By variable, if the function returns a Dataset; otherwise under the one key None.
Outcomes = dict[Hashable, Outcome]


class Placed(NamedTuple):
    """Outcomes, and where in the cube they go."""

    positions: Array
    group: Array | int  # for each position, or for all
    outcomes: Outcomes

    @property
    def n_bytes(self) -> int:
        """About what it holds: the values, their places and their labels."""
        labels = sum(
            len(labels or ()) for each in self.outcomes.values() for _, labels in each.axes
        )
        return (
            sum(each.values.nbytes for each in self.outcomes.values())
            + 16 * len(self.positions)
            + 40 * labels
        )


def merged(placed: Sequence[Placed]) -> list[Placed]:
    """Those of like shape and labels as one, so that a value costs little more than its 8 bytes."""
    alike: dict[Hashable, list[Placed]] = {}
    for each in placed:
        form = tuple((name, o.axes, o.values.shape[1:]) for name, o in each.outcomes.items())
        alike.setdefault(form, []).append(each)
    return [
        Placed(
            np.concatenate([each.positions for each in parts]),
            np.repeat([each.group for each in parts], [len(each.positions) for each in parts]),
            {
                name: first._replace(
                    values=np.concatenate([each.outcomes[name].values for each in parts])
                )
                for name, first in parts[0].outcomes.items()
            },
        )
        for parts in alike.values()
    ]


def placed_numbers(numbers: Sequence[tuple[int, int, float]]) -> list[Placed]:
    """Single values, each with its position and its group, as one."""
    if not numbers:
        return []
    positions, groups, values = map(np.array, zip(*numbers, strict=True))
    return [Placed(positions, groups, {None: Outcome(values)})]


def refuse_outcomes(n_bytes: float) -> None:
    """Labels that differ between resamples can make a cube of any size."""
    remedy = "Return the same few labels from every resample, or use fewer replicates or groups"
    current().refuse_over(n_bytes, "The function's results", remedy)


def read_outcomes(result: Any, batch: int | None) -> Outcomes:
    """From one call, on one resample or (if `batch` is a number) on so many at once."""
    parts = dict(result.items()) if isinstance(result, xr.Dataset) else {None: result}
    for name, part in parts.items():
        if name is not None and part.dtype.kind not in "biuf":
            raise ResampleError(
                f"The function's result has {show(name)}, which is not numeric. Drop it, or "
                "choose columns with [[...]]."
            )
    outcomes = {name: _outcome(part, batch) for name, part in parts.items()}
    if batch is None:
        return {name: each._replace(values=each.values[None]) for name, each in outcomes.items()}
    for each in outcomes.values():
        if each.values.shape[:1] != (batch,):
            raise ResampleError(
                f"With vectorized=True the function must give one result for each of the {batch} "
                f"replicates along its first axis; it gave the shape {each.values.shape}. Reduce "
                "over axis 1."
            )
    return outcomes


def _outcome(result: Any, batch: int | None) -> Outcome:
    lead = int(batch is not None)
    if isinstance(result, xr.DataArray):
        return _labelled(
            result.transpose("replicate", ...) if lead and "replicate" in result.dims else result,
            lead,
        )
    if isinstance(result, pd.Series | pd.DataFrame):
        names = (
            ["statistic"]
            if result.ndim == 1 or lead
            else [result.axes[0].name or "statistic", result.axes[1].name or "variable"]
        )
        axes = tuple(
            (name, tuple(index)) for name, index in zip(names, result.axes[lead:], strict=False)
        )
        key = result.index.name if result.ndim == 1 and not lead else None
        return Outcome(_floats(result), axes, key=key)
    if hasattr(result, "_fields"):  # Not _asdict, to which scipy adds things that are no results.
        result = {name: getattr(result, name) for name in result._fields}
    if isinstance(result, Mapping | tuple):
        return _stacked(result, batch)
    values = _floats(result)
    dims = (
        ["statistic"]
        if values.ndim - lead == 1
        else [f"dim_{i}" for i in range(values.ndim - lead)]
    )
    return Outcome(values, tuple((dim, None) for dim in dims))


def _stacked(result: Mapping[Any, Any] | tuple[Any, ...], batch: int | None) -> Outcome:
    """The parts of a dict or tuple, along `statistic`."""
    lead = int(batch is not None)
    parts = [
        _outcome(part, batch)
        for part in (result.values() if isinstance(result, Mapping) else result)
    ]
    if not parts:
        return Outcome(np.empty((batch, 0) if batch else 0), (("statistic", ()),))
    if any(p.values.shape != parts[0].values.shape or p.axes != parts[0].axes for p in parts):
        raise ResampleError(
            "The parts of the function's result differ in shape or labels. Return them from "
            "separate calls."
        )
    inner = [("variable" if dim == "statistic" else dim, labels) for dim, labels in parts[0].axes]
    first = ("statistic", tuple(result) if isinstance(result, Mapping) else None)
    return Outcome(
        np.stack([part.values for part in parts], axis=lead), (first, *inner), parts[0].coords
    )


def _labelled(array: xr.DataArray, lead: int) -> Outcome:
    dims = array.dims[lead:]
    axes = tuple((dim, tuple(array.indexes[dim]) if dim in array.indexes else None) for dim in dims)
    coords = {
        name: coord.variable
        for name, coord in array.coords.items()
        if name not in array.xindexes and coord.dims and set(coord.dims) <= set(dims)
    }
    return Outcome(_floats(array.to_numpy()), axes, coords)


def _floats(result: Any) -> Array:
    try:
        values = np.asarray(result)
        if np.ma.is_masked(result):
            values = np.where(np.ma.getmaskarray(result), np.nan, values)
        if values.dtype == object and not any(
            v is None or isinstance(v, str) for v in values.ravel()
        ):
            values = np.where(pd.isna(values), np.nan, values).astype(float)
        if values.dtype.kind in "biuf":
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    raise ResampleError(
        f"The function returned {show(result)[:80]}, not real numbers. Return a number, array, "
        "tuple, dict, Series, DataFrame or xarray object."
    )


def gather(
    placed: Sequence[Placed], name: Hashable, shape: tuple[int, int], taken: Collection[Hashable]
) -> tuple[xr.Variable, dict[Hashable, Any]]:
    """One variable of the cube, with the union of all labels; NaN where a call lacked one.

    A Series' labels are also a coordinate under its index's name, unless that is `taken`.
    """
    found = [
        (each.positions, each.group, each.outcomes[name])
        for each in placed
        if name in each.outcomes
    ]
    first = found[0][2]
    known: list[dict[Any, int]] = [{} for _ in first.axes]
    places: dict[Any, Any] = {}
    targets = []
    for _, _, outcome in found:
        signature = (outcome.axes, outcome.values.shape[1:])
        if signature not in places:
            places[signature] = _place(outcome, first, known)
        targets.append(places[signature])
    sizes = [
        size if labels is None else len(seen)
        for (_, labels), seen, size in zip(first.axes, known, first.values.shape[1:], strict=True)
    ]
    refuse_outcomes(8.0 * math.prod([*shape, *sizes]))
    values = np.full((*shape, *sizes), np.nan)
    for (positions, group, outcome), place in zip(found, targets, strict=True):
        if place is not None:
            call, *inner = np.ix_(np.arange(len(positions)), *place)
            values[(positions[call], np.asarray(group)[call], *inner)] = outcome.values
        elif outcome.values.shape[1:] == values.shape[2:]:
            values[positions, group] = outcome.values
    coords = dict(first.coords) if len(places) == 1 else {}
    for (dim, labels), seen in zip(first.axes, known, strict=True):
        if labels is not None:
            coords[dim] = (dim, plain_labels(pd.Index(list(seen))))
    if isinstance(first.key, str) and first.key.isidentifier() and first.key not in taken:
        coords[first.key] = coords["statistic"]
    return xr.Variable(
        ("replicate", GROUP, *(dim for dim, _ in first.axes), OUTPUT), values[..., None]
    ), coords


def _place(outcome: Outcome, first: Outcome, known: list[dict[Any, int]]) -> list[Array] | None:
    """Where each of an outcome's labels goes; None if it has none, or is a misshapen NaN."""
    shape, expected = outcome.values.shape[1:], first.values.shape[1:]
    alike = [(dim, labels is None) for dim, labels in outcome.axes] == [
        (dim, labels is None) for dim, labels in first.axes
    ]
    if not alike or any(
        a != b
        for a, b, (_, labels) in zip(shape, expected, first.axes, strict=True)
        if labels is None
    ):
        if np.isnan(outcome.values).all():
            return None
        raise ResampleError(
            f"The function gave the shape {expected} for the full sample and {shape} for a "
            "resample. Return a dict or Series, whose labels can be aligned."
        )
    if all(labels is None for _, labels in outcome.axes):
        return None
    place = []
    for (dim, labels), seen, size in zip(outcome.axes, known, shape, strict=True):
        labels = labels and tuple(
            None if label is pd.NA or label != label else label for label in labels
        )
        if labels and len(set(labels)) < size:
            raise ResampleError(
                f"The function's result repeats labels along {listing([dim])}, so it cannot be "
                "aligned. Reduce the rows, or drop their labels."
            )
        place.append(
            np.arange(size)
            if labels is None
            else np.array([seen.setdefault(label, len(seen)) for label in labels], np.intp)
        )
    return place

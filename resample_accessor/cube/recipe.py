"""The text that says how a cube was made, and the replicate labels that are derived from it.

This is a file format. A saved cube must open in every later release, so a change to the fields or
to the labels needs a new `FORMAT` and a migration.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Hashable, Iterable
from dataclasses import Field, dataclass, field, fields
from typing import Any

import numpy as np

from resample_accessor.errors import ResampleError, show
from resample_accessor.kernels.arrays import Array

# The newest format. A recipe takes the oldest that can hold it: format 2 adds `parts`.
FORMAT = 2

# Names that cubes or the reducers' results use, whatever the statistic.
RESERVED = frozenset(
    [
        "replicate",
        "role",
        "coefficient",
        "recipe",
        "omitted",
        "omitted_last",
        "omitted_stratum",
        "omitted_share",
        "omitted_fpc",
        "omitted_count",
        "replicate_of",
        "weight_column",
        "n_rows",
        "n_units",
        "bound",
    ]
)

_TYPES: dict[str, Any] = {
    "str": str,
    "int": int,
    "bool": bool,
    "float": int | float,
    "int | None": int | None,
    "dict[str, Any]": dict,
    "dict[str, int]": dict,
}


@dataclass(frozen=True)
class Recipe:
    """See `plans.base.Plan` for the meaning of the fields."""

    plan: str
    seed: int | None
    replicates: int
    options: dict[str, Any]
    helpers: dict[str, int]  # the number of rows of each role, in order, after the replicates
    df: float
    family: str
    center: str
    interval: str
    bias: bool
    spread: bool
    random: bool
    design: str
    parts: tuple[Recipe, ...] = ()  # of independent samples that were combined
    text: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if not self.text:
            content = {each.name: getattr(self, each.name) for each in _plain_fields()}
            if self.parts:
                content["parts"] = [json.loads(part.text) for part in self.parts]
            text = _as_text({"format": 2 if self.parts else 1, **content})
            object.__setattr__(self, "text", text)

    @classmethod
    def parse(cls, text: str) -> Recipe:
        """Read a recipe. It is data: nothing in it is run."""
        try:
            content = json.loads(text)
            version = content.pop("format")
            if version > FORMAT:
                raise ResampleError(
                    f"This cube has format {version}, newer than the format {FORMAT} that this "
                    "release reads. Upgrade resample-accessor."
                )
            parts = tuple(cls.parse(_as_text(part)) for part in content.pop("parts", ()))
            recipe = cls(**content, parts=parts, text=text)
            typed = all(isinstance(content[f.name], _TYPES[str(f.type)]) for f in _plain_fields())
            counts = [recipe.replicates, *recipe.helpers.values()]
            if (
                typed
                and version == (2 if parts else 1)
                and (not parts or recipe.size - 1 == sum(part.size - 1 for part in parts))
                and all(isinstance(n, int) and 0 <= n < 10**8 for n in counts)
            ):
                return recipe
        except ResampleError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            pass
        raise ResampleError(
            "This cube's recipe is damaged and cannot be read. Make the cube again."
        )

    @property
    def size(self) -> int:
        """The length of the cube."""
        return 1 + self.replicates + sum(self.helpers.values())

    def describe(self) -> list[tuple[str, str]]:
        """The plan, its replicates and its seed, as headings and text."""
        options = {name: value for name, value in self.options.items() if name != "checksum"}
        shown = ", ".join(
            f"{name}={value!r}" for name, value in options.items() if value is not None
        )
        helpers = "".join(
            f"; {count:,} {role!r} helper rows" for role, count in self.helpers.items()
        )
        freedom = f"{round(self.df, 1):,.10g} degrees of freedom"
        lines = [
            ("plan", f"{self.plan}({shown})"),
            ("replicates", f"{self.replicates:,}, with {freedom}{helpers}"),
        ]
        return lines + ([] if self.seed is None else [("seed", str(self.seed))])

    def rows(self, role: str) -> slice:
        """Where the rows of a role are."""
        start = 1
        for each, count in {"replicate": self.replicates, **self.helpers}.items():
            if each == role:
                return slice(start, start + count)
            start += count
        return slice(0, 0)

    def rows_of_parts(self) -> list[Array]:
        """Where each part's rows are, the estimate first. A role's rows come part by part."""
        roles = ["replicate", *self.helpers]
        next_row, found = {role: self.rows(role).start for role in roles}, []
        for part in self.parts:
            rows = [np.zeros(1, np.intp)]
            for role, count in {"replicate": part.replicates, **part.helpers}.items():
                rows.append(next_row[role] + np.arange(count))
                next_row[role] += count
            found.append(np.concatenate(rows))
        return found

    def labels(self) -> Array:
        """0, then the text's tag followed by the position, so that other plans do not align."""
        width = 10 ** max(4, len(str(self.size - 1)))
        lowest, highest = max(1, 10**8 // width), (2**31 - 1) // width
        digest = int.from_bytes(hashlib.sha256(self.text.encode()).digest()[:8], "big")
        labels = np.arange(self.size, dtype=np.int32)
        labels[1:] += (lowest + digest % (highest - lowest)) * width
        return labels


def _plain_fields() -> list[Field[Any]]:
    """The fields of format 1."""
    return [each for each in fields(Recipe) if each.name not in ("parts", "text")]


def _as_text(content: Any) -> str:
    return json.dumps(content, separators=(",", ":"))


def check_names(names: Iterable[Hashable]) -> None:
    """Refuse a name that a cube already uses, or that would stand in it twice."""
    seen: set[Hashable] = set(RESERVED)
    for name in names:
        if name in seen:
            raise ResampleError(
                f"The cube would have two dimensions or coordinates named {show(name)}. Rename "
                f"yours first: .rename(columns={{{show(name)}: ...}}) on a DataFrame, or .rename() "
                "on a Series given as a key or in xarray."
            )
        seen.add(name)

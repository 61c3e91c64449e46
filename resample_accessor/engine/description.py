"""What a design was understood to be, as headings and text for its repr."""

from __future__ import annotations

from resample_accessor.kernels.arrays import Array
from resample_accessor.plans.layout import Layout
from resample_accessor.sources.design_keys import DesignColumns, key_names, later_parts


def describe_design(columns: DesignColumns, layout: Layout, lonely: str) -> list[tuple[str, str]]:
    """Every part but the rows."""
    lines = []
    if layout.frequency is not None:
        lines.append(
            (
                "frequency",
                f"{key_names(columns, 'frequency')}, adding up to {layout.frequency.sum():,}",
            )
        )
    if "strata" in columns:
        lines.append(
            (
                "strata",
                f"{len(layout.sizes):,} by {key_names(columns, 'strata')}, of "
                f"{_span(layout.sampled)} units",
            )
        )
    units = f"clusters by {key_names(columns, 'cluster')}" if "cluster" in columns else "rows"
    lines.append(("units", f"{layout.sampled.sum():,} {units}"))
    lines += _other_clusters(columns, layout)
    if (weights := layout.row_weights) is not None and layout.weights is not None:
        origin = key_names(columns, "weights") if "weights" in columns else "implied by fpc"
        lines.append(("weights", f"{origin}, adding up to {weights.sum():,.10g}"))
    if "fpc" in columns:
        lines.append(
            ("fpc", f"{key_names(columns, 'fpc')}, sampling fraction {_span(layout.fractions)}")
        )
    return lines + [("lonely", lonely)] * (lonely != "raise")


def _other_clusters(columns: DesignColumns, layout: Layout) -> list[tuple[str, str]]:
    if "crossed" in layout.features:
        return [
            ("crossed with", f"{s.layout.n_units:,} clusters by {s.name}")
            for s in layout.stages[1:]
        ]
    lines = []
    for k, part in enumerate(later_parts(columns, "stage"), 1):
        text = f"by {key_names(columns, part)}; with no fpc, the stage before holds its variance"
        if k < len(layout.stages):
            name, own, _ = layout.stages[k]
            text = f"{own.n_units:,} units by {name}, sampling fraction {_span(own.fractions)}"
        lines.append((part, text))
    return lines


def _span(values: Array) -> str:
    ends = [
        f"{value:,}" if values.dtype.kind == "i" else f"{value:.3g}"
        for value in (values.min(), values.max())
    ]
    return " to ".join(dict.fromkeys(ends))

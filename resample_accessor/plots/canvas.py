"""Where a plot is drawn, and in what style. matplotlib is imported when panels are made."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from resample_accessor.errors import ResampleError, is_number, listing, show
from resample_accessor.plots.labels import cell_labels

INK, MARK = "C0", "C1"
# The opacity of an interval that is drawn as an area.
SHADE = 0.2
# Inches: a figure of one panel, a panel among several, and the room for a legend beside them.
_ALONE, _AMONG, _HEIGHT, _LEGEND = 5.6, 3.9, 3.2, 1.0
_MOST_PANELS = 24
_AXES_KEYWORDS = ("title", "xlabel", "ylabel", "xlim", "ylim", "xscale", "yscale", "aspect")


class Canvas:
    """The user's Axes, if any, and keywords for the figure, the Axes and the main artist."""

    def __init__(self, ax: Any, keywords: Mapping[str, Any]) -> None:
        self.ax, self._style = ax, dict(keywords)
        self._figsize = self._style.pop("figsize", None)
        self._settings = {k: self._style.pop(k) for k in _AXES_KEYWORDS if k in keywords}
        self._axes: list[Any] = []
        self._columns = 1
        if ax is not None and self._figsize is not None:
            raise ResampleError("figsize is for a new figure. Leave out either it or ax.")

    def check(self, cube: xr.DataArray, dims: Sequence[Hashable]) -> int:
        """The number of panels for these dimensions, if there is room for them."""
        count = math.prod(cube.sizes[dim] for dim in dims)
        if count > _MOST_PANELS:
            raise ResampleError(
                f"That would be {count:,} panels; at most {_MOST_PANELS} are drawn. Select some "
                "with .sel()."
            )
        if self.ax is not None and np.size(self.ax) != count:
            raise ResampleError(
                f"The plot has {count} panels, and ax has {np.size(self.ax)}. Select a cell with "
                ".sel(), or give one Axes for each."
            )
        return count

    def panels(
        self,
        cube: xr.DataArray,
        dims: Sequence[Hashable],
        height: float = _HEIGHT,
        wider: float = 0,
    ) -> list[Any]:
        """One titled Axes for each cell of these dimensions; if new, `wider` by so many inches."""
        count = self.check(cube, dims)
        self._axes = (
            self._new_axes(count, height, wider) if self.ax is None else list(np.ravel(self.ax))
        )
        for panel, name in zip(self._axes, cell_labels(cube, dims), strict=True):
            if dims:
                title = f"{', '.join(map(str, dims))} = {name}"
                panel.set_title(title, parse_math=False, fontsize="medium")
        return self._axes

    def _new_axes(self, count: int, height: float, wider: float) -> list[Any]:
        self._columns = columns = 2 if count == 4 else min(count, 3)
        rows = math.ceil(count / columns)
        size = (((_ALONE if count == 1 else _AMONG) + wider) * columns, height * rows)
        figure = _pyplot().figure(figsize=self._figsize or size, layout="constrained")
        return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]

    def style(self, **defaults: Any) -> dict[str, Any]:
        """The main artist's keywords over these defaults, with "lw" and the like spelled out."""
        from matplotlib.cbook import normalize_kwargs
        from matplotlib.lines import Line2D

        return {**defaults, **normalize_kwargs(self._style, Line2D)}

    def hues(self, count: int, **defaults: Any) -> list[dict[str, Any]]:
        """A style for each label of `hue`. Without a colour, the Axes' next one is taken."""
        plt, style = _pyplot(), self.style(**defaults)

        if count == 1:
            return [style]
        cycle = plt.rcParams["axes.prop_cycle"].by_key().get("color", [])
        ramp = plt.colormaps["viridis"](np.linspace(0, 1, count))
        colors = style.pop("color", cycle[:count] if count <= len(cycle) else list(ramp))
        if isinstance(colors, str) or len(colors) != count or "label" in style:
            raise ResampleError(
                f"hue has {count} labels, which name the legend's entries. Give color a list of "
                f"{count} colours, and leave out label."
            )
        return [{**style, "color": color} for color in colors]

    def draw(self, method: Any, *data: Any, **style: Any) -> Any:
        """Call a method of an Axes, and explain a keyword that it does not take."""
        try:
            return method(*data, **style)
        except AttributeError as error:
            if "unexpected keyword" not in str(error):
                raise
            if self.ax is None:
                _pyplot().close(self._axes[0].figure)
            raise ResampleError(
                f"{str(error).split()[-1]} is not an option of this plot, nor "
                f"of matplotlib's {method.__name__}. Besides those, a plot takes "
                f"{listing(('figsize', *_AXES_KEYWORDS), 9)}."
            ) from error

    def share(self, axis: str) -> None:
        """Put the panels of a new figure on one scale."""
        for panel in self._axes[1:] if self.ax is None else []:
            getattr(panel, f"share{axis}")(self._axes[0])
            panel.autoscale(axis=axis)

    def legend(self, handles: Sequence[Any], labels: Sequence[str], title: str) -> None:
        """One legend: beside a new figure's panels, where it hides nothing."""
        place: dict[str, Any] = {}
        if self.ax is None:
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            if self._figsize is None:
                figure = self._axes[0].figure
                figure.set_figwidth(figure.get_figwidth() + _LEGEND)
        # The labels are set afterwards, since matplotlib drops those that start with "_".
        legend = self._axes[self._columns - 1].legend(
            handles, ["label"] * len(handles), fontsize="small", frameon=False, **place
        )
        legend.set_title(title, {"size": "small"})
        for text, label in zip([*legend.texts, legend.get_title()], [*labels, title], strict=True):
            text.set(text=label, parse_math=False)

    def caption(self, text: str) -> None:
        """A small note under the last panel."""
        self._axes[-1].annotate(
            text,
            (1, 0),
            xycoords=("axes fraction", self._axes[-1].xaxis.label),
            xytext=(0, -2),
            textcoords="offset points",
            ha="right",
            va="top",
            fontsize="small",
            color="0.3",
        )

    def finish(self) -> Any:
        """Apply the Axes' keywords, and give one Axes or an array of several."""
        axes, settings = self._axes, dict(self._settings)
        if len(axes) > 1 and "title" in settings:
            axes[0].figure.suptitle(settings.pop("title"))
        for panel in axes:
            for name in {"xlabel", "ylabel"} & set(settings):  # The user's own may be mathematics.
                getattr(panel, f"{name[0]}axis").label.set_parse_math(True)
            panel.set(**settings)
        return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib: install resample-accessor[plot].") from error
    return plt


def label_axes(panel: Any, x: str, y: str) -> None:
    """Label both axes, as text and never as mathematics."""
    panel.set_xlabel(x, parse_math=False)
    panel.set_ylabel(y, parse_math=False)


def read_reference(reference: Any) -> list[float]:
    """The values at which to rule a line: none, one or several."""
    values = [] if reference is None else np.ravel(np.asarray(reference)).tolist()
    if not all(is_number(value) and math.isfinite(value) for value in values):
        raise ResampleError(
            f"reference must be a number, such as 0 for a difference, or a list of numbers; got "
            f"{show(reference)}."
        )
    return values


def rule(line: Any, values: Sequence[float]) -> None:
    """Draw reference lines with an Axes' `axhline` or `axvline`."""
    for value in values:
        line(value, color="0.4", linewidth=0.8, linestyle="--", zorder=1.5)

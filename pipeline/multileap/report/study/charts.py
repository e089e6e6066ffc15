"""Drawing that the study's figures share, on top of the report's style."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from multileap.report import style
from multileap.report.style import COLOURS

RECIPE_COLOURS = {"paper": "black", "literal": COLOURS[1], "plain": COLOURS[2], "default": COLOURS[0]}
SCHEME_LOOKS: dict[str, dict[str, Any]] = {
    "implicit": {"marker": "o"},
    "explicit": {"marker": "s", "linestyle": "--", "markerfacecolor": "white"},
}
WORK_UNIT = "nominal seconds"


def curve(axes: Axes, points: Mapping[Any, float], label: str, colour: str, **look: Any) -> None:
    if points:
        axes.plot(list(points), list(points.values()), label=label, color=colour, **{"marker": "o", **look})


def look_of(index: int) -> dict[str, Any]:
    return {"colour": COLOURS[index], "marker": style.MARKERS[index]}


def logarithmic(axes: Axes, *sides: Literal["x", "y"]) -> None:
    """Call it once all curves are drawn."""
    for side in sides:
        data = [line.get_xdata() if side == "x" else line.get_ydata() for line in axes.lines]
        style.log_scale(axes, side, np.concatenate(data))


def logarithmic_together(grid: Sequence[Axes]) -> None:
    """One logarithmic y range for all the panels."""
    values = np.concatenate([line.get_ydata() for axes in grid for line in axes.lines])
    for axes in grid:
        style.log_scale(axes, "y", values)


def level_axis(axes: Axes, label: str = "level") -> None:
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))


def finish(figure: Figure, name: str, subject: str) -> Figure:
    """Give it a title, and one legend for all its panels."""
    style.title(figure, name, subject)
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        style.legend(figure, [(handle, label) for label, handle in entries.items()])
    return figure

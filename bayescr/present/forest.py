"""Both twins' estimates and intervals, drawn side by side."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DrawnTwin(NamedTuple):
    """A twin's label and look, the columns of its estimate and limits, and the side of a row on which it is drawn."""

    label: str
    look: style.Look
    columns: list[str]
    side: int


TWINS = [
    DrawnTwin("posterior", style.POSTERIOR, ["mean", "lower", "upper"], side=-1),
    DrawnTwin("MLE", style.MLE, ["mle", "ci_lower", "ci_upper"], side=1),
]


def _endless(ax: "Axes", places: NDArray, lowers: NDArray, look: style.Look, vertical: bool) -> None:
    """Lines from these lower limits to the far edge of the axes, wherever that comes to lie, and arrowheads there."""
    to_edge = ax.get_xaxis_transform() if vertical else ax.get_yaxis_transform()
    line = {"arrowstyle": "-", "color": look["color"], "linestyle": look["linestyle"], "linewidth": 1.5}
    for place, lower in zip(places, lowers):
        start, end = ((place, lower), (place, 1)) if vertical else ((lower, place), (1, place))
        ax.plot(*end, "^" if vertical else ">", color=look["color"], transform=to_edge, clip_on=False)
        if np.isfinite(lower):
            ax.annotate("", end, start, xycoords=to_edge, textcoords="data", arrowprops=line)


def intervals(ax: "Axes", at: NDArray, table: pd.DataFrame, gap: float, vertical: bool = False) -> None:
    """Both twins' estimates and intervals. An interval with no end gets an arrowhead."""
    for label, look, columns, side in TWINS:
        if columns[0] not in table or table[columns[0]].isna().all():
            continue
        value, lower, upper = table[columns].to_numpy(float).T
        place = at + side * gap
        marker_only: style.Look = {**look, "linestyle": ""}
        if vertical:
            ax.vlines(place, lower, upper, color=look["color"], linestyle=look["linestyle"])
            ax.plot(place, value, **marker_only, markersize=5, label=label)
        else:
            ax.hlines(place, lower, upper, color=look["color"], linestyle=look["linestyle"])
            ax.plot(value, place, **marker_only, markersize=5, label=label)
        is_endless = np.isinf(upper)
        _endless(ax, place[is_endless], lower[is_endless], look, vertical)


def forest(ax: "Axes", table: pd.DataFrame, with_legend: bool = True) -> None:
    """One line of intervals for each row."""
    lines = np.arange(len(table))
    intervals(ax, lines, table, gap=0.14)
    ax.set_yticks(lines, [style.plain(row) for row in table.index])
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.grid(axis="x", alpha=0.25)
    if with_legend:
        style.legend_above(ax)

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


def _arrowheads(ax: "Axes", places: NDArray, colour: str) -> None:
    """Point off the right edge of the axes."""
    right_edge = np.ones(len(places))
    ax.plot(right_edge, places, ">", color=colour, transform=ax.get_yaxis_transform(), clip_on=False)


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
            endless = np.isinf(upper)
            if endless.any():
                _arrowheads(ax, place[endless], look["color"])


def forest(ax: "Axes", table: pd.DataFrame, with_legend: bool = True) -> None:
    """One line of intervals for each row."""
    lines = np.arange(len(table))
    intervals(ax, lines, table, gap=0.14)
    ax.set_yticks(lines, [style.plain(row) for row in table.index])
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.grid(axis="x", alpha=0.25)
    if with_legend:
        style.legend_above(ax)

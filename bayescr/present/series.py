"""Both twins along an axis: as curves with bands, or as points with intervals."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr import style
from bayescr.present.forest import TWINS, intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 30  # with more, intervals give way to bands


def curves(ax: "Axes", at: NDArray, table: pd.DataFrame) -> None:
    """The posterior as a line in a shaded band, and the MLE as a dashed line between dotted ones."""
    posterior, mle = TWINS
    if table[posterior.columns[0]].notna().any():
        value, lower, upper = table[posterior.columns].to_numpy(float).T
        ax.fill_between(at, lower, upper, color=posterior.look["color"], alpha=0.22, linewidth=0)
        ax.plot(at, value, color=posterior.look["color"], linewidth=1.4, label=posterior.label)
    if table[mle.columns[0]].notna().any():
        value, *limits = table[mle.columns].to_numpy(float).T
        thin = 0.6 if len(at) > 100 else 1
        ax.plot(at, value, color=mle.look["color"], linestyle="--", linewidth=1.4 * thin, label=mle.label)
        ax.plot(at, np.transpose(limits), color=mle.look["color"], linestyle=":", linewidth=thin)


def over_time(ax: "Axes", axis: style.TimeAxis, table: pd.DataFrame) -> None:
    """One row for each time."""
    if len(table) > MOST_POINTS:
        curves(ax, axis.places, table)
    else:
        intervals(ax, axis.places, table, 0.1 * axis.step, vertical=True)
    axis.label(ax)


def sensible_top(table: pd.DataFrame) -> float:
    """A top for the axis that holds the estimates and nearly all limits, but not the wild ones of a poor MLE."""
    estimates = table[["mean", "upper", "mle"]].to_numpy(float)
    limits = table["ci_upper"].to_numpy(float)
    usual = estimates[np.isfinite(estimates)].max(initial=0)
    if table["upper"].notna().any():
        usual = min(usual, 3 * table["upper"].max())
    return 1.05 * max(usual, limits[limits < 3 * usual].max(initial=0)) or 1.0


def outline(table: pd.DataFrame) -> bytes:
    """What is drawn of some rows, by which panels that would be the same are found."""
    drawn = table[[column for twin in TWINS for column in twin.columns]]
    return drawn.to_numpy(np.float32).tobytes()


def and_alike(title: str, others: int) -> str:
    """The title of a panel that also stands for some others."""
    return f"{title} and {others} alike" if others else title

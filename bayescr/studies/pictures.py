"""Pictures of a simulation study, and of power."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescr import style
from bayescr.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ROWS = 40
LOOKS = {"posterior": style.POSTERIOR, "mle": style.MLE}
USUAL_POWER = 0.8


def _rows(ax: "Axes", table: pd.DataFrame, value: pd.Series, error: pd.Series, names: list[str]) -> None:
    """Each twin's value in each row, with two Monte Carlo errors either side."""
    for side, (twin, look) in zip((-0.14, 0.14), LOOKS.items()):
        own = (table["twin"] == twin).to_numpy()
        lines = np.array([names.index(name) for name in table["row"][own]]) + side
        if own.any():
            ax.hlines(
                lines,
                (value - 2 * error)[own],
                (value + 2 * error)[own],
                color=look["color"],
                linestyle=look["linestyle"],
            )
            ax.plot(value[own], lines, **style.marks(look), markersize=5, label=twin.replace("mle", "MLE"))
    ax.set_yticks(range(len(names)), [style.plain(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)


def plot_study(performance: pd.DataFrame, level: float | None, ax: "Axes | None") -> "Figure":
    """Each row's bias, as a share of its true value; and the coverage of its intervals, if it has any."""
    if "bias" not in performance:
        raise ModelError("Every fit failed, so there is nothing to plot. Print the study to see why.")
    table = performance.dropna(subset="truth").reset_index()
    table["row"] = table["quantity"] if table["model"].nunique() == 1 else table["quantity"] + ", " + table["model"]
    every = list(dict.fromkeys(table.sort_values("quantity", key=lambda own: own.factorize()[0], kind="stable")["row"]))
    names = every[:MOST_ROWS]
    table = table[table["row"].isin(names)]
    axes = [ax] if ax else style.panels(1 if level is None else 2, height=1.8 + 0.28 * len(names))
    percent = 100 / table["truth"].abs().where(table["truth"] != 0)
    _rows(axes[0], table, table["bias"] * percent, table["bias_mcse"] * percent, names)
    axes[0].axvline(0, color="black", linewidth=0.6)
    style.dress(axes[0], "bias (% of the true value)", "row")
    for panel in axes[1:]:
        _rows(panel, table, 100 * table["coverage"], 100 * table["coverage_mcse"], names)
        panel.axvline(100 * (level or 0), color="black", linewidth=0.6)
        panel.set_xlim(right=min(panel.get_xlim()[1], 101))
        style.dress(panel, f"coverage of {level:.0%} intervals (%)", "row")
    more = f" The first {len(names)} of {len(every)} rows." if len(names) < len(every) else ""
    return style.finish(axes, f"With two Monte Carlo errors either side.{more}")


def plot_power(table: pd.DataFrame, ax: "Axes | None") -> "Figure":
    """For each schedule, against capture probability: the power to see the trend, and the precision of N."""
    axes = [ax] if ax else style.panels(2)
    for number, (schedule, own) in enumerate(table.groupby(level="schedule", sort=False)):
        own = own.sort_index(level="p")
        p, look = own.index.get_level_values("p"), style.series(number)
        axes[0].errorbar(p, 100 * own["power"], 200 * own["power_mcse"], **look, label=style.plain(schedule))
        for panel in axes[1:]:
            panel.plot(p, 100 * own["N_width"], **look)
    axes[0].axhline(100 * USUAL_POWER, color=style.GREY, linewidth=0.6)
    axes[0].set_ylim(0, 102)
    style.dress(axes[0], "capture probability in a survey", "power to detect the trend (%)")
    for panel in axes[1:]:
        panel.set_ylim(bottom=0)
        style.dress(panel, "capture probability in a survey", "width of N's interval (% of N)")
    return style.finish(axes, "With two Monte Carlo errors either side. The line marks a power of 80%.")

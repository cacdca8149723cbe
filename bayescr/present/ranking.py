"""The picture of a comparison."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescr import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_MODELS = 30


def _lines(ax: "Axes", table: pd.DataFrame, distance: pd.Series, weight: str, look: style.Look) -> None:
    """A line from the best model to each, with its weight at the right."""
    lines = np.arange(len(table))
    ax.hlines(lines, 0, distance, color="#CCCCCC", linewidth=0.8)
    ax.plot(distance, lines, **style.marks(look))
    ax.set_yticks(lines, [style.plain(textwrap.shorten(str(name), 60, placeholder="...")) for name in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    if weight in table:
        weights = ax.secondary_yaxis("right")
        weights.set_ticks(lines, [f"{value:.2f}" for value in table[weight]])
        weights.set_ylabel("weight")


def plot_ranking(table: pd.DataFrame, ax: "Axes | None") -> "Figure":
    """How far each model is behind the best: by AICc, and by leave-one-out with a standard error either side."""
    shown = table.iloc[:MOST_MODELS]
    columns = [name for name in ("delta", "elpd_loo") if name in table]
    longest = min(max(len(str(name)) for name in shown.index), 60)
    axes = [ax] if ax else style.panels(len(columns), 4 + 0.08 * longest / len(columns), 1.5 + 0.28 * len(shown))
    for panel, column in zip(axes, columns):
        if column == "delta":
            _lines(panel, shown, shown["delta"], "weight", style.MLE)
            label = f"{'QAICc' if 'qaicc' in table else 'AICc'} above the best"
        else:
            behind = table["elpd_loo"].max() - shown["elpd_loo"]
            _lines(panel, shown, behind, "loo_weight", style.POSTERIOR)
            if "se_difference" in shown:
                error = shown["se_difference"]
                panel.hlines(range(len(shown)), behind - error, behind + error, color=style.POSTERIOR["color"])
            label = "leave-one-out elpd below the best, ± 1 se"
        panel.axvline(0, color="black", linewidth=0.6)
        style.dress(panel, label, "model")
    for panel in axes[1:]:
        panel.set(yticklabels=[], ylabel="")
    more = f"The best {len(shown)} of {len(table)} models." if len(shown) < len(table) else ""
    return style.finish(axes, more)

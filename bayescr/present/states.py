"""A picture of the states that animals were probably in."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescr import style
from bayescr.errors import ModelError, choose

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

USUAL_ANIMALS = 25
MOST_TICKS = 12
SHORT_LABEL = 3  # characters


def _chosen(table: pd.DataFrame, animals: Sequence[str | int] | str | int | None) -> list[str]:
    """The animals that are named, by label or position; or else some from all through the data."""
    names = list(table.index.unique("animal"))
    if animals is None:
        spaced = np.linspace(0, len(names) - 1, min(USUAL_ANIMALS, len(names))).round().astype(int)
        return [names[position] for position in spaced]
    chosen = []
    for animal in [animals] if isinstance(animals, str | int) else animals:
        if isinstance(animal, int | np.integer) and 0 <= animal < len(names):
            animal = names[animal]
        choose("animals", animal, names)
        chosen.append(str(animal))
    if not chosen:
        raise ModelError("animals= is empty. Name some, or leave it out.")
    return chosen


def plot_states(
    states: Callable[[], pd.DataFrame],
    ax: "Axes | None",
    animals: Sequence[str | int] | str | int | None = None,
    state: str | None = None,
) -> "Figure":
    """A panel for each state, or for one `state`, with a row for each animal. Darker is more probable."""
    table = states()
    if state is not None:
        choose("state", state, table.columns)
    elif ax is not None:
        raise ModelError(f"One axes holds one state. Choose it, as in state={table.columns[0]!r}.")
    shown = list(table.columns) if state is None else [state]
    names = _chosen(table, animals)
    occasions = list(table.index.levels[1])
    axes = [ax] if ax is not None else style.panels(len(shown), height=1.5 + 0.17 * len(names))

    stride = -(-len(occasions) // MOST_TICKS)
    ticks = np.arange(len(occasions))[::stride]
    rotation = 0 if max(map(len, occasions)) <= SHORT_LABEL else 90
    for panel, name in zip(axes, shown):
        grid = table[name].unstack("occasion").reindex(index=names, columns=occasions)
        image = panel.imshow(grid, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        not_followed = np.nonzero(grid.isna().to_numpy())
        panel.plot(*not_followed[::-1], linestyle="", marker=".", markersize=2, color=style.GREY)
        panel.set_xticks(ticks, [style.plain(occasions[tick]) for tick in ticks], rotation=rotation)
        panel.set_yticks(range(len(names)), [style.plain(animal) for animal in names], fontsize=7)
        figure = style.dress(panel, "occasion", title=f"state: {name}")
    caption = "probability" + ("; a dot is before marking" if len(not_followed[0]) else "")
    figure.colorbar(image, ax=axes, label=caption, shrink=0.8)
    return figure

"""Pictures of data. Each function draws one panel, from plain arrays."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr import style
from bayescr.encounters.searched import Searched

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panel: TypeAlias = Callable[["Axes"], object]
MOST_ANIMALS = 300  # rows in a picture of histories
MOST_KINDS = 8  # of capture, each with a mark of its own


def draw_bars(table: pd.DataFrame, axis: style.TimeAxis, x: str, y: str, ax: "Axes") -> None:
    """A table's columns, stacked. They differ in lightness, so that they can be told apart in grey."""
    width = 0.8 * axis.step  # it may be under a pixel, so the bars are not snapped to pixels, where some would vanish
    bottom = np.zeros(len(table))
    for (name, heights), colour in zip(table.items(), [style.PALETTE[0], style.PALETTE[4]]):
        ax.bar(axis.places, heights, width, bottom, color=colour, label=str(name), linewidth=0, snap=False)
        bottom = bottom + heights.to_numpy()
    if table.shape[1] > 1:
        style.legend_above(ax)
    axis.label(ax)
    ax.locator_params("y", integer=True)
    style.dress(ax, x, y)


def draw_histories(kinds: Mapping[str, NDArray], counts: NDArray, axis: style.TimeAxis, ax: "Axes") -> None:
    """A row for each animal, in order of first capture. `kinds` marks each kind of capture, by record and occasion."""
    caught = np.any(list(kinds.values()), axis=0)
    first, last = caught.argmax(1), caught.shape[1] - 1 - caught[:, ::-1].argmax(1)
    order = np.lexsort([last, first])
    total = counts.sum()
    n_shown = int(min(np.ceil(total), MOST_ANIMALS))
    heights = (np.arange(n_shown) + 0.5) * total / n_shown
    shown = order[np.searchsorted(counts[order].cumsum(), heights)]
    heights += 0.5
    ax.hlines(heights, axis.places[first[shown]], axis.places[last[shown]], color="#BBBBBB", linewidth=0.5)
    size = float(np.clip(260 / max(n_shown, caught.shape[1]), 1.8, 5))
    kinds = {name: own for name, own in kinds.items() if own.any()}
    if len(kinds) > MOST_KINDS:
        kinds = {"caught": caught}
    for number, (name, own) in enumerate(kinds.items()):
        row, occasion = np.nonzero(own[shown])
        aside = 0.5 * axis.step * (number - (len(kinds) - 1) / 2) / len(kinds)  # so that no kind hides another
        look = style.marks(style.series(number), markersize=size, markeredgewidth=0)
        ax.plot(axis.places[occasion] + aside, heights[row], **look, label=style.plain(name))
    if len(ax.lines) > 1:
        style.legend_above(ax, markerscale=5 / size)
    ax.set_ylim(total + 1, 0)
    axis.label(ax)
    some = f" ({n_shown} of them)" if n_shown < total else ""
    style.dress(ax, axis.title, f"animals, by first capture{some}")


def draw_layout(layout: NDArray | Searched, title: str, colour: str, ax: "Axes") -> None:
    """The detectors, on axes in metres."""
    if isinstance(layout, Searched):
        with_breaks = np.stack([layout.starts, layout.ends, np.full(layout.starts.shape, np.nan)], axis=1)
        ax.plot(*with_breaks.reshape(-1, 2).T, color=colour, linewidth=1)
    else:
        ax.plot(*layout.T, "+", color=colour, markersize=4, markeredgewidth=0.7)
    ax.set_aspect("equal")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(axis="x", nbins=3)
    style.dress(ax, "x (m)", "y (m)", title)


def draw_paths(paths: Sequence[NDArray], jitter: float, layout: NDArray | Searched, title: str, ax: "Axes") -> None:
    """Each animal's path between its detections. Each is shifted by about `jitter`, so that all can be seen."""
    rng = np.random.default_rng(0)
    for path, colour in zip(paths, cycle(style.PALETTE)):
        ax.plot(*(path + rng.normal(0, jitter, 2)).T, "o-", color=colour, markersize=3, linewidth=0.8, alpha=0.8)
    draw_layout(layout, title, style.GREY, ax)


def draw_series(values: pd.Series, y: str, ax: "Axes") -> None:
    """A number for each year."""
    ax.plot(values.index, values, "o-", color=style.PALETTE[0], markersize=4)
    ax.locator_params("x", integer=True)
    ax.set_ylim(bottom=min(0, values.min()))
    style.dress(ax, "year", y)

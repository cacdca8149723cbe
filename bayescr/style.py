"""One look for every plot. The colours are Okabe and Ito's, and the twins differ in shape and line too."""

import contextlib
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Look(TypedDict):
    """How one twin is drawn, as Matplotlib's keywords."""

    color: str
    marker: str
    linestyle: str
    markerfacecolor: NotRequired[str]


PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = "os^Dv<>PX"
OURS = "bayescr"  # the label of a figure that was made here
TIGHT: dict[str, Any] = {"borderaxespad": 0, "handletextpad": 0.3, "columnspacing": 0.8}
LETTERS_ACROSS = 36
DATE, YEAR = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d(:\d\d)?)?)?"), re.compile(r"(1[6-9]|2[01])\d\d")
GREY = "#777777"
POSTERIOR: Look = {"color": PALETTE[0], "marker": "o", "linestyle": "-"}
MLE: Look = {"color": PALETTE[1], "marker": "D", "linestyle": "--", "markerfacecolor": "white"}


def plain(label: object) -> str:
    """A label that Matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def dress(ax: "Axes", x: str = "", y: str = "", title: str = "") -> "Figure":
    """Label the axes, and return their figure."""
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.set_title(plain(title), loc="left", fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)
    return ax.figure.figure  # the whole figure, even if the axes are in a subfigure


def marks(look: Mapping[str, object], **more: object) -> dict[str, Any]:
    """A look's keywords for marks with no line between them."""
    return {**look, "linestyle": "", **more}


def series(number: int) -> dict[str, Any]:
    """The look of one of several series, which differs from the others in colour, mark and line."""
    return {
        "color": PALETTE[number % len(PALETTE)],
        "marker": MARKERS[number % len(MARKERS)],
        "linestyle": ["-", "--", ":", "-."][number % 4],
    }


def legend_above(ax: "Axes", markerscale: float = 1) -> None:
    """A legend in one line at the top right, where it hides nothing."""
    ax.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), markerscale=markerscale, **TIGHT)


def finish(axes: Sequence["Axes"], caption: str, n_wanted: int = 0) -> "Figure":
    """Give some panels one legend, and a caption that says if fewer are shown than were wanted.

    On the user's own axes there is no caption, and the legend is inside.
    """
    figure = axes[0].figure.figure
    entries: dict[str, Any] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels()):
            entries.setdefault(label, handle)
    if figure.get_label() != OURS:
        if entries:
            axes[0].legend(entries.values(), entries.keys(), frameon=False)
        return figure
    if entries:
        figure.legend(entries.values(), entries.keys(), frameon=False, loc="outside upper center", ncols=4)
    if n_wanted > len(axes):
        caption += f" {len(axes)} of {n_wanted} panels are shown; choose others with names=."
    if caption:
        figure.supxlabel(plain(textwrap.fill(caption, int(14 * figure.get_figwidth()))), fontsize=9, color="#444444")
    return figure


@dataclass(frozen=True)
class TimeAxis:
    """Where some occasions lie. Dates are in Matplotlib's days; other `labels` are written at their places."""

    places: NDArray
    labels: Sequence[str]
    title: str

    @classmethod
    def of(cls, labels: Sequence[str], elapsed: NDArray | None = None, title: str = "occasion") -> "TimeAxis":
        """On real dates if the labels are dates, or years; or else at their `elapsed` times, or evenly spread."""
        if all(DATE.fullmatch(label) for label in labels):
            with contextlib.suppress(ValueError):
                return cls(np.array(labels, "datetime64[s]").astype(float) / 86_400, labels, "date")
        if all(YEAR.fullmatch(label) for label in labels):
            return cls(np.array(labels, float), labels, "year")
        is_usable = elapsed is not None and np.all(np.diff(elapsed) > 0)
        return cls(np.asarray(elapsed if is_usable else range(len(labels)), float), labels, title)

    @property
    def step(self) -> float:
        """The least distance between two occasions."""
        return float(np.diff(np.unique(self.places)).min()) if len(set(self.places)) > 1 else 1.0

    def label(self, ax: "Axes") -> None:
        """Write as many labels as there is room for."""
        from matplotlib import dates  # noqa: PLC0415 (slow to import)

        if self.title == "date":
            locator = dates.AutoDateLocator(minticks=2, maxticks=7)
            ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
            return
        room = max(2, LETTERS_ACROSS // (2 + max(map(len, self.labels))))
        gap, chosen = np.ptp(self.places) / room, [0]
        for position, place in enumerate(self.places):
            if position and place - self.places[chosen[-1]] >= gap:
                chosen.append(position)
        ax.set_xticks(self.places[chosen], [plain(self.labels[position]) for position in chosen])


def panels(number: int, width: float = 5.2, height: float = 3.6, columns: int | None = None) -> list["Axes"]:
    """Axes in a new figure: two to a row or, if there are many, more and smaller.

    In a notebook the figure is shown once, when it is the cell's value; elsewhere `plt.show()` shows it.
    """
    import matplotlib.pyplot as plt  # noqa: PLC0415 (slow to import)

    if columns is None and number > 8:
        columns = 3 if number <= 15 else 4
        width, height = width * 2.3 / columns, height * 0.85
    columns = min(number, columns or 2)
    rows = math.ceil(number / columns)
    figure, axes = plt.subplots(
        rows, columns, figsize=(width * columns, height * rows), layout="constrained", squeeze=False
    )
    figure.set_label(OURS)
    for spare in axes.flat[number:]:
        spare.remove()
    if "inline" in plt.get_backend():
        plt.close(figure)
    return list(axes.flat[:number])

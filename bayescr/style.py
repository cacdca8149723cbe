"""One look for every plot. The colours are Okabe and Ito's, and the twins differ in shape and line too."""

import math
from typing import TYPE_CHECKING, NotRequired, TypedDict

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


def panels(number: int, width: float = 5.2, height: float = 3.6) -> list["Axes"]:
    """Axes in a new figure, two to a row.

    In a notebook the figure is shown once, when it is the cell's value; elsewhere `plt.show()` shows it.
    """
    import matplotlib.pyplot as plt  # noqa: PLC0415 (slow to import)

    columns = min(number, 2)
    rows = math.ceil(number / 2)
    figure, axes = plt.subplots(
        rows, columns, figsize=(width * columns, height * rows), layout="constrained", squeeze=False
    )
    for spare in axes.flat[number:]:
        spare.remove()
    if "inline" in plt.get_backend():
        plt.close(figure)
    return list(axes.flat[:number])

"""One look for every plot. The colours are Okabe and Ito's, and the twins differ in shape and line too."""

from typing import Any

PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
GREY = "#777777"
POSTERIOR: dict[str, Any] = {"color": PALETTE[0], "marker": "o", "linestyle": "-"}
MLE: dict[str, Any] = {"color": PALETTE[1], "marker": "D", "linestyle": "--", "markerfacecolor": "white"}


def plain(label: object) -> str:
    """A label that Matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def dress(ax: Any, x: str = "", y: str = "", title: str = "") -> Any:
    """Label the axes, and return their figure."""
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.set_title(plain(title), loc="left", fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)
    return ax.figure


def panels(number: int, width: float = 5.2, height: float = 3.6) -> list[Any]:
    """Axes in a new figure, two to a row.

    In a notebook the figure is shown once, when it is the cell's value; elsewhere `plt.show()` shows it.
    """
    import matplotlib.pyplot as plt

    columns, rows = min(number, 2), -(-number // 2)
    figure, axes = plt.subplots(
        rows, columns, figsize=(width * columns, height * rows), layout="constrained", squeeze=False
    )
    for spare in axes.flat[number:]:
        spare.remove()
    if "inline" in plt.get_backend():
        plt.close(figure)
    return list(axes.flat[:number])

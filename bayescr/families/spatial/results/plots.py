"""Plots of a spatial fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import LOGIT, Estimates, Mask, Quantity, SpatialCaptures, log_complement, log_sigmoid, style
from bayescr.families.spatial.detection import DETECTION
from bayescr.families.spatial.kernel import HALFNORMAL, HAZARD_RATE

TWINS = [
    ("posterior", style.POSTERIOR, ["mean", "lower", "upper"]),
    ("MLE", style.MLE, ["mle", "ci_lower", "ci_upper"]),
]


def _map(ax: Any, xy: Any, title: str, colour: str) -> Any:
    ax.plot(*xy.T, "+", color=colour, markersize=4, markeredgewidth=0.7)
    ax.set_aspect("equal")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(axis="x", nbins=3)
    return style.dress(ax, "x (m)", "y (m)", title)


def plot_traps(data: SpatialCaptures, s: int, ax: Any) -> Any:
    """The detectors, and each animal's path between them."""
    ax = ax or style.panels(1, 5.5, 5)[0]
    rng = np.random.default_rng(0)
    for i, record in enumerate(np.flatnonzero((data.session == s) & (data.counts > 0))):
        path = data.places(record) + rng.normal(0, np.nan_to_num(data.spacing) / 12, 2)
        ax.plot(*path.T, "o-", color=style.PALETTE[i % len(style.PALETTE)], markersize=3, linewidth=0.8, alpha=0.8)
    return _map(ax, data.surveys[s].xy, "Detectors (+) and movements", style.GREY)


def plot_detection(fit: Estimates, detection: str, sigma: float, ax: Any) -> Any:
    """The chance of detection on one occasion with unit effort, for the first row of each parameter."""
    ax, (shape, on_rate) = ax or style.panels(1)[0], DETECTION[detection]
    d = np.linspace(1e-3, 3.5 if shape == HALFNORMAL else 6, 40) * sigma
    rows: list[str] = []

    def curve(graph: Any, _: Any) -> list[Quantity]:
        first = [graph.rows(name)[0] for name in graph.family.names]
        rows[:] = [q.rows[0] for q in first if q.dims]
        g0, log_sigma, *z = (q.eta[0] for q in first)
        r = d * pt.exp(-log_sigma)
        fall = (
            log_complement(-(r ** -pt.exp(z[0])))
            if shape == HAZARD_RATE
            else -(r**2) / 2
            if shape == HALFNORMAL
            else -r
        )
        log_g = log_complement(-pt.exp(g0 + fall)) if on_rate else log_sigmoid(g0) + fall
        return [
            replace(
                Quantity("g", log_g - log_complement(log_g), LOGIT),
                dims=("distance",),
                labels=[(str(i),) for i in range(len(d))],
            )
        ]

    table = fit.derive(curve)
    for name, look, (value, lower, upper) in TWINS:
        if table[value].notna().any():
            ax.plot(d, table[value], color=look["color"], linestyle=look["linestyle"], label=name)
            if name == "MLE":
                ax.plot(d, table[[lower, upper]], color=look["color"], linestyle=look["linestyle"], linewidth=0.7)
            else:
                ax.fill_between(d, table[lower], table[upper], color=look["color"], alpha=0.2, linewidth=0)
    ax.set_ylim(0, 1.05 * np.nanmax(table[["mean", "upper", "mle"]].assign(first=table["ci_upper"].iloc[0]).to_numpy()))
    ax.legend(frameon=False)
    return style.dress(
        ax, "distance from the activity centre (m)", "chance of detection, with 95% intervals", ", ".join(rows)
    )


def plot_density(mask: Mask, density: pd.Series, detectors: NDArray, unit: str, title: str, ax: Any) -> Any:
    """The map of activity centres."""
    from matplotlib.collections import PolyCollection

    ax = ax or style.panels(1, 6, 5)[0]
    cells = PolyCollection(
        mask.corners(),
        array=density,
        cmap="viridis",
        edgecolors="face",
        linewidths=0.3,
    )
    ax.add_collection(cells)
    ax.figure.colorbar(cells, ax=ax, label=f"animals per {unit}", shrink=0.8)
    return _map(ax, detectors, title, "white")

"""Plots of a spatial fit."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    LOGIT,
    Estimates,
    Graph,
    Mask,
    Quantity,
    SpatialCaptures,
    Survey,
    Tensor,
    draw_layout,
    log_complement,
    log_sigmoid,
    style,
)
from bayescr.families.spatial.detection import DETECTION
from bayescr.families.spatial.hazards import HALFNORMAL, HAZARD_RATE, VARIABLE_POWER
from bayescr.families.spatial.results.centres import family_of, graph_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_traps(data: SpatialCaptures, session: int, ax: "Axes | None") -> "Figure":
    """The detectors, and each animal's path between them."""
    ax = ax or style.panels(1, 5.5, 5)[0]
    data.map_of(session, "Detectors (+) and movements" if data.spots is None else "The search, and its finds")(ax)
    return ax.figure.figure


def _detection_parameters(graph: Graph) -> list[Quantity]:
    """g0 or lambda0, sigma, and z if there is one."""
    return [graph.rows(name)[0] for name in family_of(graph).names]


def _curve(detection: str, d: NDArray, graph: Graph, unseen: Tensor) -> list[Quantity]:
    """g(d), by the formulas in detection.py, for the first row of each parameter."""
    shape, on_rate = DETECTION[detection]
    eta = {quantity.name: quantity.eta[0] for quantity in _detection_parameters(graph)}
    r = d * pt.exp(-eta["sigma"])  # d / σ
    if shape == HAZARD_RATE:
        log_decline = log_complement(-(r ** -pt.exp(eta["z"])))
    elif shape == VARIABLE_POWER:
        log_decline = -(r ** pt.exp(eta["z"]))
    elif shape == HALFNORMAL:
        log_decline = -(r**2) / 2
    else:
        log_decline = -r
    if family_of(graph).data.spots is not None:  # a search has no chance of detection at a point
        log_g = log_decline
    elif on_rate:
        h = pt.exp(eta["lambda0"] + log_decline)
        log_g = log_complement(-h)
    else:
        log_g = log_sigmoid(eta["g0"]) + log_decline
    labels: list[tuple[str, ...]] = [(str(point),) for point in range(len(d))]
    return [Quantity("g", log_g - log_complement(log_g), LOGIT, dims=("distance",), labels=labels)]


def plot_detection(estimates: Estimates, detection: str, sigma: float, ax: "Axes | None") -> "Figure":
    """The chance of detection on one occasion with unit effort, for the first row of each parameter."""
    ax = ax or style.panels(1)[0]
    shape, _ = DETECTION[detection]
    reach = 3.5 if shape == HALFNORMAL else 6  # in units of sigma
    d = np.linspace(1e-3, reach, 40) * sigma
    table = estimates.derive(partial(_curve, detection, d))

    if table["mean"].notna().any():
        look = style.POSTERIOR
        ax.plot(d, table["mean"], color=look["color"], linestyle=look["linestyle"], label="posterior")
        ax.fill_between(d, table["lower"], table["upper"], color=look["color"], alpha=0.2, linewidth=0)
    if table["mle"].notna().any():
        look = style.MLE
        table["ci_upper"] = table["ci_upper"].cummin()  # g never rises with distance, but Wald's limit can in the tail
        ax.plot(d, table["mle"], color=look["color"], linestyle=look["linestyle"], label="MLE")
        ax.plot(d, table[["ci_lower", "ci_upper"]], color=look["color"], linestyle=look["linestyle"], linewidth=0.7)

    # Far from the centre the MLE's upper limit can approach 1, so only its first value sets the scale.
    heights = np.append(table[["mean", "upper", "mle"]].to_numpy(), table["ci_upper"].iloc[0])
    ax.set_ylim(0, 1.05 * np.nanmax(heights))
    ax.legend(frameon=False)
    title = ", ".join(quantity.rows[0] for quantity in _detection_parameters(graph_of(estimates)) if quantity.dims)
    what = "chance of detection" if family_of(graph_of(estimates)).data.spots is None else "relative rate of finds"
    return style.dress(ax, "distance from the activity centre (m)", f"{what}, with 95% intervals", title)


def plot_density(
    mask: Mask, density: pd.Series, survey: Survey, unit: str, title: str, ax: "Axes | None", top: float | None = None
) -> "Figure":
    """The map of activity centres. Maps with one `top` share a scale from 0."""
    from matplotlib.collections import PolyCollection  # noqa: PLC0415 (slow to import)

    ax = ax or style.panels(1, 6, 5)[0]
    cells = PolyCollection(list(mask.corners()), array=density, cmap="viridis", edgecolors="face", linewidths=0.3)
    if top is not None:
        cells.set_clim(0, top)
    ax.add_collection(cells)
    ax.figure.colorbar(cells, ax=ax, label=f"animals per {unit}", shrink=0.8)
    draw_layout(survey.layout, title, "white", ax)
    return ax.figure.figure

"""The twin of a model in which a link has ends: find the anchors, and say what a boundary means for a coefficient.

See design/anchors.py. Under the sine link a probability of 0 or 1 is a true maximum of its coefficient, with a
curvature, and so has a standard error. MARK prints it, and so do we, with a note.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.anchors import PRESSING, choose_anchors
from bayescr.design.keys import Key
from bayescr.design.parameter import Parameter
from bayescr.design.tensors import Tensor, pick
from bayescr.errors import ModelError
from bayescr.likelihood.rates import over_interval
from bayescr.twin.maximum import Twin
from bayescr.twin.optimise import FAR, Function, pulled_inside
from bayescr.twin.result import Maximum

MOST_ROUNDS = 8  # of choosing anchors
TOO_FAR = 1e-5  # past an end, in units of θ
IMPOSSIBLE = 0.1  # the penalty lets no cell so far past an end, unless it has to be
NEAR_END = 12.0  # the logit at which the slope towards a boundary is measured
NO_SLOPE = 1e-4  # of the log-likelihood against a probability
NO_LOADING = 1e-9


def _past(twin: Twin, x: NDArray) -> dict[str, NDArray]:
    past = twin.graph.rates.past_the_ends
    return dict(zip(past, twin.record(list(past.values())).at(x)))


def _carried_over(twin: Twin, x: NDArray, other: Twin) -> NDArray:
    """The same point, as the x of a twin with other anchors."""
    rates = twin.graph.rates
    x = x.copy()
    thetas: dict[str, Tensor] = {}
    for name, cells in other.likelihood.spec.anchors.items():
        old, new = twin.likelihood.parameters[name], other.likelihood.parameters[name]
        eta = pick(old.linear(rates.theta[name], {}), np.flatnonzero(old.has_data)[list(cells)])
        thetas[name] = over_interval(new, eta / new.scale, rates.predictors)
    for name, theta in zip(thetas, twin.record(list(thetas.values())).at(x)):
        place = other.likelihood.at[name]
        x[place] = pulled_inside(theta, other.plausible[place], FAR)
    return x


def anchored(twin: Twin) -> Twin:
    """The twin, with anchors in any cells where its maximum presses on the end of a link."""
    if not twin.graph.rates.past_the_ends or twin.likelihood.spec.stored is not None:
        return twin
    first = twin.likelihood
    anchors: dict[str, tuple[int, ...]] = {}
    for _ in range(MOST_ROUNDS):
        x = twin.maximise().x
        chosen = dict(anchors)
        for name, past in _past(twin, x).items():
            if np.any(past > PRESSING):
                chosen[name] = choose_anchors(first.parameters[name], past)
        if chosen == anchors:
            break
        anchors = chosen
        other = Twin(first.with_anchors(anchors), twin.kind)
        other.known_start = _carried_over(twin, x, other)
        twin = other
    return twin


def end_warnings(twin: Twin, maximum: Maximum) -> list[str]:
    """A warning for each parameter that no choice of anchors kept within its range."""
    if not twin.graph.rates.past_the_ends:
        return []
    furthest = {name: past.max() for name, past in _past(twin, maximum.x).items()}
    impossible = [name for name, past in furthest.items() if past > IMPOSSIBLE]
    if impossible:
        raise ModelError(
            f"No coefficients keep every {impossible[0]} within its range under this link. Check the scale of any "
            "offset, or use a link that has no ends."
        )
    return [
        f"At the MLE the formula for {name} presses on the ends of its link in several places, so the estimates are "
        "approximate and their standard errors unreliable. Use a link that has no ends, or a simpler formula."
        for name, past in furthest.items()
        if past > TOO_FAR
    ]


def _variance_of_angle(twin: Twin, function: Function, x: NDArray, parameter: Parameter, level: int) -> float:
    """At a distance δ from its end, the log-likelihood has fallen by δ² / (2 · variance)."""
    element = twin.likelihood.at[parameter.name].start + level
    near = x.copy()
    near[element] = np.sign(x[element]) * NEAR_END
    slope = function(near)[1][element] * np.sign(x[element])
    angles, gradients = twin.record([twin.graph.theta[parameter.name][level] * parameter.scale]).jacobian(near)
    distance = np.pi / 2 - abs(angles[0])
    return gradients[0, element] * distance / slope if slope > NO_SLOPE * np.exp(-NEAR_END) else np.nan


def settle_coefficients(twin: Twin, function: Function, maximum: Maximum, table: pd.DataFrame) -> None:
    """A level at the end of a link is a finite number there, which a coefficient takes as known."""
    for name, parameter in twin.likelihood.parameters.items():
        if not (
            parameter.link and parameter.link.has_ends and parameter.n_levels and parameter.space.role == "estimate"
        ):
            continue
        theta = maximum.x[twin.likelihood.at[name]] - twin.plausible[twin.likelihood.at[name]]
        is_flat = np.linalg.norm(maximum.null[twin.likelihood.at[name]], axis=1) > 0.99
        is_low = (theta < -FAR) & np.isfinite(parameter.link.lowest)
        is_high = (theta > FAR) & np.isfinite(parameter.link.highest)
        at_end = is_flat & (is_low | is_high) & (np.arange(parameter.size) < parameter.n_levels)
        own_statuses = table.loc[(table["name"] == name), "status"]
        if not at_end.any() or (own_statuses == "confounded").any():
            continue
        variances = np.zeros(parameter.size)
        is_sine = parameter.link.name == "sin" and twin.size == len(maximum.x) and not twin.likelihood.random
        for level in np.flatnonzero(at_end & is_sine).tolist():
            variances[level] = _variance_of_angle(twin, function, maximum.x, parameter, level)
        loadings = parameter.to_coefficients / parameter.scale
        for column, loading in zip(parameter.design.names, loadings):
            key = Key(name, term=column)
            used = np.abs(loading) > NO_LOADING * np.abs(loading).max()
            if not np.any(used & at_end) or table.at[key, "status"] in ("aliased", "fixed"):
                continue
            only_ends = not np.any(used & ~at_end)
            added = loading[used] ** 2 @ variances[used]
            if added > 0 and (only_ends or not table.at[key, "status"]):
                table.at[key, "se"] = np.sqrt(added + (0 if only_ends else table.at[key, "se"] ** 2))
                table.at[key, "status"] = ""
                table.at[key, "note"] = "on a boundary, where the sine link gives a standard error but no true interval"
            elif only_ends:
                table.at[key, "status"] = "implied"

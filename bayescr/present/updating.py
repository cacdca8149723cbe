"""Each prior under its posterior, with the likelihood: what was believed, what the data say, and what follows."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from bayescr import style
from bayescr.checks.sensitivity import prior_rows
from bayescr.design.keys import Key, named_rows, own_name
from bayescr.errors import ModelError, suggest
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.run import maximise
from bayescr.interpreter.untraced import untraced
from bayescr.present.units import PROBABILITY, Names, Units, listed
from bayescr.twin.curve import relative_likelihood

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ROWS = 12
FEWEST_DRAWS, PRIOR_DRAWS = 4000, 40_000
MOST_NUMBERS = 5_000_000  # in those draws
BINS = 120
VAGUE = 6  # a prior this many times as wide as the rest of the picture is shown only in part


class Panel(NamedTuple):
    """A row's draws from the prior and from any posterior, and its line of the twin's table."""

    key: Key
    prior: NDArray
    posterior: NDArray
    twin: pd.Series


def _chosen(estimates: Estimates, keys: list[Key], names: Names) -> list[Key]:
    """The rows that are named; or else those with the user's own priors, and then some of each other quantity."""
    for name in listed(names):
        if not named_rows(name, keys):
            raise ModelError(f"{name!r} is no row with a prior. {suggest(name, dict.fromkeys(map(str, keys)))}")
    if names:
        return list(dict.fromkeys(key for name in listed(names) for key in named_rows(name, keys)))
    own = {key for name in estimates.setup.spec.priors for key in named_rows(name, keys)}
    quantities = pd.Series([key.name if key.term is None else f"{key.name}:" for key in keys])
    turn = quantities.groupby(quantities).cumcount()
    first = sorted(range(len(keys)), key=lambda i: (keys[i] not in own, turn[i]))
    return [keys[i] for i in sorted(first[:MOST_ROWS]) + first[MOST_ROWS:]]


def _panels(estimates: Estimates, names: Names) -> list[Panel]:
    """One for each row of N and of the parameters that is not fixed, and for each coefficient of a number."""
    readout, posterior = estimates.readout, estimates.posterior
    size = int(np.clip(MOST_NUMBERS // max(readout.likelihood.size, 1), FEWEST_DRAWS, PRIOR_DRAWS))
    if readout.graph.rates.overshoot:  # each draw must be checked against the family's limits
        size = FEWEST_DRAWS
    M = None if posterior is None else posterior.M
    drawn = prior_rows(readout, M, np.random.default_rng(estimates.seed), size, with_coefficients=True)
    table = pd.concat([estimates.summary(), estimates.coefficients()])
    slopes = {key for name in estimates.setup.spec.priors for key in named_rows(name, list(table.index))}
    for name, parameter in readout.likelihood.parameters.items():
        numbers = [word for word, own in parameter.words.items() if own.levels is None and own.typical is not None]
        slopes |= {Key(name, term=word) for word in [*numbers, "trend"]}
    keys = [key for key in table.index if key in drawn and (key.term is None or key in slopes)]
    keys = [key for key in keys if np.ptp(drawn[key]) > 1e-100]
    if not keys:
        raise ModelError("Every parameter is fixed, so there is no prior to plot.")
    return [
        Panel(key, drawn[key], np.zeros(0) if posterior is None else posterior.draws(key).ravel(), table.loc[key])
        for key in _chosen(estimates, keys, names)
    ]


def _window(panel: Panel) -> tuple[float, float]:
    """A range that holds the posterior and the twin's interval; and the prior too, unless that is vague."""
    prior = np.quantile(panel.prior[np.isfinite(panel.prior)], [0.005, 0.995])
    of_twin = panel.twin[["mle", "ci_lower", "ci_upper"]].to_numpy(float)
    ends = np.quantile(panel.posterior, [0.002, 0.99]) if len(panel.posterior) else of_twin[np.isfinite(of_twin)]
    if not len(ends) or not np.ptp(ends):
        ends = prior
    ends = np.append(ends, of_twin[np.abs(of_twin - ends.mean()) < 2 * VAGUE * np.ptp(ends)])
    margin = 0.3 * np.ptp(ends)
    if np.ptp(prior) < VAGUE * np.ptp(ends):
        ends, margin = np.append(ends, prior), margin / 3
    low, high = ends.min() - margin, ends.max() + margin
    if panel.key.term is None and panel.prior.min() >= 0:
        low = max(low, 0)
    return low, high


def _density(draws: NDArray, low: float, high: float, smooth: bool) -> tuple[NDArray, NDArray]:
    """A smoothed histogram, which stays level at the ends of the draws' range. Whole numbers fill whole bins."""
    low, high = max(low, draws.min()), min(high, draws.max())
    if np.all(draws % 1 == 0):
        width = np.ceil(max(high - low, 1) / BINS)
        edges = np.arange(np.floor(low) - 0.5, high + width, width)
    else:
        edges = np.linspace(low, max(high, low + 1e-12), BINS + 1)
    counts, _ = np.histogram(draws, edges)
    inside = draws[(draws >= low) & (draws <= high)]
    spread = 0.9 * inside.std() * len(inside) ** -0.2 / (edges[1] - edges[0]) if len(inside) > 1 else 0
    heights = counts / len(draws) / np.diff(edges)
    return (edges[:-1] + edges[1:]) / 2, gaussian_filter1d(heights, spread) if smooth and spread else heights


def _draw(ax: "Axes", panel: Panel, twin: Estimates | None, unit: str) -> str:
    """The result says how the likelihood was worked out."""
    low, high = _window(panel)
    if unit.startswith(PROBABILITY):
        high = min(high, 1)
    x, height = _density(panel.prior, low, high, smooth=True)
    ax.fill_between(x, height, facecolor="#DDDDDD", edgecolor=style.GREY, hatch="//", linewidth=0.6, label="prior")
    top = np.quantile(height, 0.9)
    if len(panel.posterior):
        x, height = _density(panel.posterior, low, high, smooth=True)
        ax.plot(x, height, color=style.POSTERIOR["color"], linewidth=2, label="posterior")
        ax.fill_between(x, height, color=style.POSTERIOR["color"], alpha=0.15, linewidth=0)
        top = height.max()
    method = ""
    if twin is not None and panel.key in twin.mle.table.index:
        x, height, method = relative_likelihood(twin.twin, twin.mle, panel.key, low, high, twin.c_hat)
        area = np.trapezoid(height, x) if len(x) else 0
        top = top if len(panel.posterior) or not area else max(top, 1 / area)
        ax.plot(x, top * height, color=style.MLE["color"], linestyle="--", label="likelihood" if len(x) else None)
    ax.set_xlim(low, high)
    ax.set_ylim(0, min(ax.get_ylim()[1], 3 * top) or None)
    style.dress(ax, unit, "density", str(panel.key))
    return method


def _with_a_twin(estimates: Estimates) -> Estimates | None:
    """The estimates with a maximum, which is found now if only the posterior was fitted."""
    if estimates.maximum is not None:
        return estimates
    try:
        twin, maximum, _ = maximise(estimates.setup)
    except ModelError:
        return None
    return Estimates(estimates.setup, maximum, estimates.posterior, estimates.seed, twin)


def _caption(by_method: dict[str, list[str]]) -> str:
    """How the likelihood was worked out, and for which rows it could not be."""
    sentences = []
    if by_method["normal"]:
        which = f" for {', '.join(by_method['normal'][:4])}" if by_method["profile"] else ""
        sentences.append(f"The likelihood is scaled to fit, and is a normal approximation on the link scale{which}.")
    elif by_method["profile"]:
        sentences.append("The likelihood is its profile, scaled to fit.")
    if by_method[""]:
        sentences.append(f"No likelihood is drawn for {', '.join(by_method[''][:4])}, for want of a standard error.")
    return " ".join(sentences)


@untraced()
def plot_priors(estimates: Estimates, ax: "Axes | None", names: Names = None) -> "Figure":
    """A panel for each of up to 12 rows, or for `names`. The likelihood is scaled to the posterior's height."""
    twin = _with_a_twin(estimates)
    panels, units = _panels(twin or estimates, names), Units(estimates)
    axes = [ax] if ax else style.panels(len(panels) if names else min(len(panels), MOST_ROWS), 4.4, 2.7)
    by_method: dict[str, list[str]] = {"profile": [], "normal": [], "": []}
    for own, panel in zip(axes, panels):
        unit = (
            units.of(panel.key.name) if panel.key.term is None else f"effect on the link of {own_name(panel.key.name)}"
        )
        by_method[_draw(own, panel, twin, unit)].append(str(panel.key))
    return style.finish(axes, _caption(by_method), len(panels))

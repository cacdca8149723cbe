"""Plots of the number of animals: N, and N_t over time."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import digamma

from bayescr import style
from bayescr.design.keys import Key, own_name, printed_as
from bayescr.design.labels import owner
from bayescr.errors import ModelError
from bayescr.fitting.estimates import Estimates
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.specification import Specification
from bayescr.posterior.augmentation import NEARLY_SCALE, SizePriors
from bayescr.present.forest import intervals
from bayescr.present.over_time import plot_time, time_axis
from bayescr.present.series import MOST_POINTS, curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_BINS = 45
MOST_SERIES = 4  # in one panel
LEGEND = {"posterior": "posterior (realised)", "MLE": "MLE (expected)"}


def _follows_from_density(spec: Specification) -> bool:
    """Whether the user has given D a prior or a value, which takes the place of a prior on N."""
    has_label = any(owner(label) == "D" for label in (*spec.priors, *spec.fixed))
    is_number = not isinstance(spec.formulas.get("D", ""), str)
    return has_label or is_number


def _prior_of_n(likelihood: Likelihood, group: int, M: int, N: NDArray) -> NDArray:
    """The prior probability of each N in one group."""
    sizes = SizePriors.of(likelihood)
    if group in sizes.direct:
        return np.exp(sizes.direct[group].log_density(N))
    if sizes.psi[group] is NEARLY_SCALE:
        return 1 / np.maximum(N, 1) / (digamma(M + 1) + np.euler_gamma)  # so that it sums to 1 from 1 to M
    return np.exp(sizes.psi[group].log_density(N / (M + 1))) / M


def _draw_posterior(ax: "Axes", estimates: Estimates, key: Key) -> None:
    """A histogram of the draws, and the prior if this row has one of its own."""
    draws = estimates.bayes.draws(key).ravel()
    low = draws.min()
    high = np.quantile(draws, 0.99) + 1
    width = max(1, np.ceil((high - low) / MOST_BINS))
    edges = np.arange(low - 0.5, high + width, width)
    counts, _ = np.histogram(draws, edges)
    probability = counts / len(draws) / width
    ax.stairs(probability, edges, fill=True, color=style.POSTERIOR["color"], alpha=0.55, label="posterior")

    likelihood = estimates.readout.likelihood
    if key in likelihood.abundance_keys and not _follows_from_density(likelihood.spec):
        margin = (high - low) / 10
        N = np.unique(np.linspace(max(1, low - margin), high, 200).astype(int))
        prior = _prior_of_n(likelihood, likelihood.abundance_keys.index(key), estimates.bayes.M or 0, N)
        ax.plot(N, prior, color=style.GREY, linestyle=":", linewidth=2, label="prior")


def _draw_mle(ax: "Axes", row: pd.Series) -> None:
    """A line at the estimate, and a bar along the axis for its interval."""
    if np.isfinite(row["mle"]):
        ax.axvline(row["mle"], color=style.MLE["color"], linestyle=style.MLE["linestyle"], label="MLE")
    lower, upper = row["ci_lower"], row["ci_upper"]
    if not np.isfinite(lower) or np.isnan(upper):
        return
    label = "the MLE's 95% interval"
    if np.isinf(upper):
        label += " (no upper limit)"
        upper = max(ax.get_xlim()[1], 2 * lower)
        ax.set_xlim(right=upper)
    ax.axvspan(lower, upper, ymax=0.025, color=style.MLE["color"], label=label, linewidth=0)


def plot_n(estimates: Estimates, ax: "Axes | None", name: str = "N") -> "Figure":
    """The posterior of N with its prior, and the MLE."""
    table = estimates.summary()
    key = printed_as(name, [row for row in table.index if own_name(row.name) == "N"])
    row = table.loc[key]
    ax = ax or style.panels(1)[0]
    if estimates.posterior:
        _draw_posterior(ax, estimates, key)
    _draw_mle(ax, row)
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        ax.legend(frameon=False)
    return style.dress(ax, f"{name} (animals)", "probability", textwrap.fill(row["note"], 50))


def _dashes(number: int) -> tuple[int, tuple[int, ...]]:
    """A line style for each series: solid, and then with wider gaps and more dots."""
    dash = (6, 2 * number)
    dots = (1, 2) * (number // 2)
    return 0, dash + dots


def _legend_without_repeats(ax: "Axes", estimates: Estimates) -> None:
    handles, labels = ax.get_legend_handles_labels()
    by_label = dict(zip(labels, handles))
    are_expected = estimates.maximum is None or "N_start" not in estimates.setup.likelihood.parameters
    texts = [LEGEND.get(label, label) if are_expected else label for label in by_label]
    ax.legend(by_label.values(), texts, frameon=False, ncols=2, handlelength=3)


def plot_population(estimates: Estimates, ax: "Axes | None") -> "Figure":
    """N_t over time, for each group and state."""
    table = estimates.summary()
    table = table[[key.name == "N_t" for key in table.index]]
    if table.empty:
        raise ModelError("This model has no N_t to plot.")

    # The last level of a row is its occasion, and the others name its series.
    occasions = list(dict.fromkeys(key.label[-1] for key in table.index))
    series_of_row = np.array([", ".join(key.label[:-1]) for key in table.index])
    series = list(dict.fromkeys(series_of_row))
    if ax is None and len(series) > MOST_SERIES:
        return plot_time(estimates, None, "N_t")
    ax = ax or style.panels(1, 6.2)[0]
    axis = time_axis(estimates, "N_t", "time", occasions)
    times, step = axis.places, axis.step
    for number, name in enumerate(series):
        part = table[series_of_row == name]
        from_middle = number - (len(series) - 1) / 2
        at = times + from_middle * 0.5 * step / len(series)
        if len(series) <= MOST_SERIES and len(part) > MOST_POINTS:
            curves(ax, at, part)
        elif len(series) <= MOST_SERIES:
            intervals(ax, at, part, 0.05 * step, vertical=True)
        sizes = part["mean"].fillna(part["mle"])
        ax.plot(at, sizes, color="black", linewidth=0.9, linestyle=_dashes(number), zorder=0, label=style.plain(name))
    if len(series) <= MOST_SERIES:
        _legend_without_repeats(ax, estimates)
    axis.label(ax)
    ax.set_ylim(0, 1.12 * ax.get_ylim()[1])  # with room for the legend
    detail = "with 95% intervals" if len(series) <= MOST_SERIES else f"in {len(series)} groups; see plot('time')"
    return style.dress(ax, axis.title, f"N_t (animals), {detail}")

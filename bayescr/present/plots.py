"""Plots of a fit."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayescr import style
from bayescr.design.keys import Key, printed_as
from bayescr.errors import ModelError, choose
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.summary import labelled
from bayescr.posterior.augmentation import SizePriors

TWINS = [
    ("posterior", style.POSTERIOR, ["mean", "lower", "upper"], -1),
    ("MLE", style.MLE, ["mle", "ci_lower", "ci_upper"], 1),
]
UNITS = {
    "N": "animals",
    "N_t": "animals",
    "B": "animals",
    "residents": "animals",
    "wanderers": "animals",
    "D": "animals per hectare",
    "D_mean": "animals per hectare",
    "sigma": "metres",
    "esa": "hectares",
    "growth": "ratio per unit of time",
    "recruitment": "recruits per animal and unit of time",
    "lambda0": "encounters per occasion",
    "rate": "records per animal",
}


def intervals(ax: Any, at: Any, table: pd.DataFrame, gap: float, vertical: bool = False) -> None:
    """Both twins' estimates and intervals. An interval with no end gets an arrowhead."""
    for name, look, columns, side in TWINS:
        if columns[0] in table and table[columns[0]].notna().any():
            value, lower, upper = table[columns].to_numpy(float).T
            place, flip = np.asarray(at) + side * gap, slice(None, None, -1 if vertical else 1)
            (ax.vlines if vertical else ax.hlines)(
                place, lower, upper, color=look["color"], linestyle=look["linestyle"]
            )
            ax.plot(*[value, place][flip], **look | {"linestyle": ""}, markersize=5, label=name)
            if not vertical and (endless := np.isinf(upper)).any():
                ax.plot(
                    np.ones(endless.sum()),
                    place[endless],
                    ">",
                    color=look["color"],
                    transform=ax.get_yaxis_transform(),
                    clip_on=False,
                )


def forest(ax: Any, table: pd.DataFrame, legend: bool = True) -> None:
    """One line of intervals for each row."""
    intervals(ax, np.arange(len(table)), table, 0.14)
    ax.set_yticks(np.arange(len(table)), [style.plain(row) for row in table.index])
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.grid(axis="x", alpha=0.25)
    if legend:
        ax.legend(
            frameon=False,
            ncols=2,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderaxespad=0,
            handletextpad=0,
            columnspacing=0.8,
        )


def _by_unit(fit: Estimates, names: Any = None) -> dict[str, pd.DataFrame]:
    """The summary's rows, gathered by what they measure."""
    table = fit.summary()
    kinds = pd.Index([key.name for key in table.index])
    printed = labelled(table).index
    for name in names or ():
        choose("names", name, dict.fromkeys([*kinds, *printed]))
    keep = (
        (kinds.isin(names) | printed.isin(names))
        if names
        else ~kinds.isin(["psi", "N_t", "B", "esa"]) & (table["note"] != "fixed")
    )
    parameters = fit.setup.likelihood.parameters
    chances = {
        "c",
        "psi",
        "pi",
        "seniority",
        "stationary",
        *(k for k, p in parameters.items() if p.space.link.name == "logit"),
    }
    units = np.array([UNITS.get(kind, "probability" if kind in chances else f"value of {kind}") for kind in kinds])
    return {unit: table[keep & (units == unit)] for unit in dict.fromkeys(units[keep])}


def _estimates(ax: Any, unit: str, table: pd.DataFrame) -> Any:
    labels = [str(row) + " *" * bool(note and not note.startswith("at mean")) for row, note in table["note"].items()]
    forest(ax, table.set_axis(labels))
    return style.dress(
        ax, f"{unit}, with 95% intervals" + "\n* see its note in the summary" * any(x.endswith("*") for x in labels)
    )


def plot_estimates(fit: Estimates, ax: Any, names: Any = None) -> Any:
    """Both intervals of each row. One axes holds rows of one unit: the probabilities, unless `names` are given."""
    parts = _by_unit(fit, [names] if isinstance(names, str) else names)
    if ax is not None:
        unit = "probability" if "probability" in parts and not names else ", ".join(parts)
        return _estimates(ax, unit, parts[unit] if unit in parts else pd.concat(parts.values()))
    axes = style.panels(len(parts), height=1.4 + 0.26 * max(map(len, parts.values())))
    return [_estimates(panel, *part) for panel, part in zip(axes, parts.items())][0]


def plot_n(fit: Estimates, ax: Any, name: str = "N") -> Any:
    """The posterior of N with its prior, and the MLE."""
    table = fit.summary()
    key = printed_as(name, [row for row in table.index if row.name == "N"])
    ax, row = ax or style.panels(1)[0], table.loc[key]
    if fit.posterior:
        draws, likelihood = fit.bayes.draws(key).ravel(), fit.readout.likelihood
        low, high = draws.min(), np.quantile(draws, 0.99) + 1
        width = max(1, np.ceil((high - low) / 45))
        edges = np.arange(low - 0.5, high + width, width)
        ax.stairs(
            np.histogram(draws, edges)[0] / len(draws) / width,
            edges,
            fill=True,
            color=style.POSTERIOR["color"],
            alpha=0.55,
            label="posterior",
        )
        on_density = any(key.startswith("D") for key in (*likelihood.spec.priors, *likelihood.spec.fixed))
        on_density |= not isinstance(likelihood.spec.formulas.get("D", ""), str)
        if key in likelihood.abundance_keys and not on_density:
            M = fit.bayes.M or 0
            sizes, group = SizePriors.of(likelihood), likelihood.abundance_keys.index(key)
            x = np.unique(np.linspace(max(1, low - (high - low) / 10), high, 200).astype(int))
            if group in sizes.direct:
                prior = np.exp(sizes.direct[group].log_density(x))
            else:
                prior = np.exp(sizes.psi[group].log_density(x / (M + 1))) / M
            ax.plot(x, prior, color=style.GREY, linestyle=":", linewidth=2, label="prior")
    if np.isfinite(row["mle"]):
        ax.axvline(row["mle"], color=style.MLE["color"], linestyle=style.MLE["linestyle"], label="MLE")
    if np.isfinite(row["ci_lower"]) and not np.isnan(row["ci_upper"]):
        upper, label = row["ci_upper"], "its 95% interval"
        if np.isinf(upper):
            upper, label = max(ax.get_xlim()[1], 2 * row["ci_lower"]), "its 95% interval (no upper limit)"
            ax.set_xlim(right=upper)
        ax.axvspan(row["ci_lower"], upper, ymax=0.025, color=style.MLE["color"], label=label, linewidth=0)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return style.dress(ax, f"{name} (animals)", "probability", textwrap.fill(row["note"], 50))


def plot_population(fit: Estimates, ax: Any) -> Any:
    """N_t over time, for each group and state."""
    table = fit.summary()
    table = table[[key.name == "N_t" for key in table.index]]
    if table.empty:
        raise ModelError("This model has no N_t to plot.")
    data, ax = fit.setup.prepared, ax or style.panels(1, 6.2)[0]
    series = np.array([", ".join(key.label[:-1]) for key in table.index])
    when = [key.label[-1] for key in table.index]
    labels = list(dict.fromkeys(when))
    gaps = data.intervals if len(labels) == data.n_occasions else data.intervals[data.intervals > 0]
    times = np.append(0, np.cumsum(gaps if np.all(gaps > 0) else np.ones(len(gaps))))
    kinds, step = list(dict.fromkeys(series)), np.diff(times).min()
    for i, kind in enumerate(kinds):
        part, at = table[series == kind], times + (i - (len(kinds) - 1) / 2) * 0.5 * step / len(kinds)
        intervals(ax, at, part, 0.05 * step, vertical=True)
        look = {"color": "black", "linewidth": 0.9, "linestyle": (0, (6, 2 * i, *[1, 2] * (i // 2))), "zorder": 0}
        ax.plot(at, part["mean"].fillna(part["mle"]), **look, label=style.plain(kind))
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1]))
    names = {"posterior": "posterior (realised)", "MLE": "MLE (expected)"}
    ax.legend(handles.values(), [names.get(name, name) for name in handles], frameon=False, ncols=2, handlelength=3)
    shown = slice(None, None, max(1, len(times) // (12 if len(labels[0]) < 5 else 5)))
    ax.set_xticks(times[shown], [style.plain(label) for label in labels[shown]])
    ax.set_ylim(bottom=0)
    return style.dress(ax, "occasion", "N_t (animals), with 95% intervals")


def plot_summary(fit: Estimates, ax: Any, **options: Any) -> Any:
    """Every panel that applies or, on one axes, the estimates."""
    if ax is not None:
        return plot_estimates(fit, ax, **options)
    rows, parts = fit.summary().index, _by_unit(fit)
    extras: list[Callable[..., Any]] = []
    if Key("N") in rows and fit.posterior:
        extras.append(plot_n)
    if any(key.name == "N_t" for key in rows):
        extras.append(plot_population)
    if plot_n in extras and len(parts["animals"]) == 1:
        del parts["animals"]
    if plot_population in extras and "growth" not in fit.setup.likelihood.parameters:
        parts.pop(UNITS["growth"], None)
    axes = style.panels(
        len(parts) + len(extras), height=max([3.2, *(1.2 + 0.24 * len(table) for table in parts.values())])
    )
    for panel, part in zip(axes, parts.items()):
        _estimates(panel, *part)
    for panel, draw in zip(axes[len(parts) :], extras):
        draw(fit, panel)
    return axes[0].figure


KINDS: dict[str, Callable[..., Any]] = {
    "summary": plot_summary,
    "estimates": plot_estimates,
    "N": plot_n,
    "population": plot_population,
}

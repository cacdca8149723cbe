"""The kinds of plot of a fit, and the panels of its estimates."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescr import style
from bayescr.design.keys import Key, own_name
from bayescr.errors import choose
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.summary import labelled
from bayescr.present.abundance import plot_n, plot_population
from bayescr.present.effects import plot_effects
from bayescr.present.forest import forest
from bayescr.present.over_time import plot_time
from bayescr.present.units import PROBABILITY, Names, Units, listed
from bayescr.present.updating import plot_priors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ONLY_BY_NAME = ["psi", "N_t", "B", "esa", "survival"]
LONGEST, MOST_ROWS = 45, 12  # a panel of more rows than the first keeps the second number of each quantity


def _chosen_rows(table: pd.DataFrame, names: Sequence[str] | None, parameters: Iterable[str]) -> pd.DataFrame:
    """The rows that the user names or, by default, the main ones that are not fixed."""
    quantities = pd.Index([key.name for key in table.index])
    if not names:
        is_main = ~quantities.map(own_name).isin(ONLY_BY_NAME) | quantities.isin(list(parameters))
        return table[is_main & (table["note"] != "fixed")]
    printed = labelled(table).index
    for name in names:
        choose("names", name, dict.fromkeys([*quantities, *printed]))
    return table[quantities.isin(names) | printed.isin(names)]


def _by_unit(estimates: Estimates, names: Sequence[str] | None = None) -> dict[str, pd.DataFrame]:
    """The summary's rows, gathered by what they measure."""
    table = _chosen_rows(estimates.summary(), names, estimates.setup.likelihood.parameters)
    known = Units(estimates)
    units = [known.of(key.name) for key in table.index]
    units = [PROBABILITY if unit.startswith(PROBABILITY) else unit for unit in units]  # survival shares their panel
    parts = {unit: table[np.array(units) == unit] for unit in dict.fromkeys(units)}
    return parts if names else {unit: _thinned(own) for unit, own in parts.items()}


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """A long table with only some rows of each quantity, evenly spaced. It remembers how many `rows` it had."""
    if len(table) <= LONGEST:
        return table
    kept = []
    for rows in pd.Series(range(len(table))).groupby([key.name for key in table.index], sort=False).indices.values():
        kept += rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_ROWS)).round().astype(int)].tolist()
    thinned = table.iloc[sorted(kept)]
    thinned.attrs["rows"] = len(table)
    return thinned


def _panel(ax: "Axes", unit: str, table: pd.DataFrame) -> "Figure":
    """Rows of one unit. A star marks any whose note says more than that covariates are at their means."""
    n_rows = table.attrs.get("rows", len(table))
    labels = []
    for row, note in table["note"].items():
        is_starred = note and not note.startswith("at mean")
        labels.append(f"{row} *" if is_starred else str(row))
    forest(ax, table.set_axis(labels))
    caption = f"{unit}, with 95% intervals"
    if n_rows > len(table):
        caption += f"\n{len(table)} of {n_rows} rows; see plot('time'), or give names="
    if any(label.endswith("*") for label in labels):
        caption += "\n* see its note in the summary"
    return style.dress(ax, caption)


def plot_estimates(estimates: Estimates, ax: "Axes | None", names: Names = None) -> "Figure":
    """Both intervals of each row. One axes holds rows of one unit: the probabilities, unless `names` are given."""
    parts = _by_unit(estimates, listed(names))
    if ax is None:
        most_rows = max(len(table) for table in parts.values())
        axes = style.panels(len(parts), height=1.4 + 0.26 * most_rows)
        for panel, (unit, table) in zip(axes, parts.items()):
            figure = _panel(panel, unit, table)
        return figure
    if PROBABILITY in parts and not names:
        return _panel(ax, PROBABILITY, parts[PROBABILITY])
    return _panel(ax, ", ".join(parts), pd.concat(parts.values()))


def plot_summary(estimates: Estimates, ax: "Axes | None", **options: Names) -> "Figure":
    """Every panel that applies; or, on one axes or for chosen `names`, the estimates."""
    if ax is not None or options:
        return plot_estimates(estimates, ax, **options)
    rows = estimates.summary().index
    parts = _by_unit(estimates)
    extras: list[Callable[[Estimates, Axes], Figure]] = []
    if Key("N") in rows and estimates.posterior:
        extras.append(plot_n)
        if len(parts["animals"]) == 1:  # that is N, which has its own panel
            del parts["animals"]
    if any(key.name == "N_t" for key in rows):
        extras.append(plot_population)
        if "growth" not in estimates.setup.likelihood.parameters:  # it would only repeat N_t
            parts.pop(Units(estimates).of("growth"), None)

    heights = [1.2 + 0.24 * len(table) for table in parts.values()]
    axes = style.panels(len(parts) + len(extras), height=max([3.2, *heights]))
    for panel, (unit, table) in zip(axes, parts.items()):
        _panel(panel, unit, table)
    for panel, draw in zip(axes[len(parts) :], extras):
        draw(estimates, panel)
    return axes[0].figure.figure


KINDS: dict[str, Callable[..., "Figure"]] = {
    "summary": plot_summary,
    "estimates": plot_estimates,
    "N": plot_n,
    "population": plot_population,
    "priors": plot_priors,
    "effects": plot_effects,
    "time": plot_time,
}

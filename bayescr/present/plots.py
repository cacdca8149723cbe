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
from bayescr.present.forest import forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Names = str | Sequence[str] | None  # of quantities, or of single rows
PROBABILITY = "probability"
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
    "mean_growth": "ratio per unit of time",
    "recruitment": "recruits per animal and unit of time",
    "lambda0": "encounters per occasion",
    "rate": "records per animal",
    "c": PROBABILITY,
    "N_start": "animals",
    "immigration": "animals a year",
    "fecundity": "young per female",
    "phi_correlation": "correlation",
    "p_correlation": "correlation",
    "stay": "occasions",
    "mean_stay": "occasions",
    "duration": "units of time",
    "arrival_mean": "units of time",
    "arrival_gap": "units of time",
    "arrival_sd": "units of time",
    "wave_mean": "units of time",
    "pi": PROBABILITY,
    "psi": PROBABILITY,
}
ONLY_BY_NAME = ["psi", "N_t", "B", "esa", "survival"]


def _on_the_logit(estimates: Estimates) -> set[str]:
    """The names of the quantities, whether parameters or derived, whose link is the logit."""
    names: set[str] = set()
    if estimates.maximum:
        table = estimates.maximum.table
        names.update(key.name for key in table.index[table["link"] == "logit"])
    if estimates.posterior:
        readout = estimates.readout
        quantities = [*readout.graph.parameters(), *readout.graph.derived(readout.unseen)]
        names.update(quantity.name for quantity in quantities if quantity.link.name == "logit")
    return names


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
    unit_of = UNITS | dict.fromkeys(_on_the_logit(estimates), PROBABILITY)
    units = [unit_of.get(key.name) or UNITS.get(own_name(key.name), f"value of {key.name}") for key in table.index]
    return {unit: table[np.array(units) == unit] for unit in dict.fromkeys(units)}


def _panel(ax: "Axes", unit: str, table: pd.DataFrame) -> "Figure":
    """Rows of one unit. A star marks any whose note says more than that covariates are at their means."""
    labels = []
    for row, note in table["note"].items():
        is_starred = note and not note.startswith("at mean")
        labels.append(f"{row} *" if is_starred else str(row))
    forest(ax, table.set_axis(labels))
    caption = f"{unit}, with 95% intervals"
    if any(label.endswith("*") for label in labels):
        caption += "\n* see its note in the summary"
    return style.dress(ax, caption)


def plot_estimates(estimates: Estimates, ax: "Axes | None", names: Names = None) -> "Figure":
    """Both intervals of each row. One axes holds rows of one unit: the probabilities, unless `names` are given."""
    parts = _by_unit(estimates, [names] if isinstance(names, str) else names)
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
            parts.pop(UNITS["growth"], None)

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
}

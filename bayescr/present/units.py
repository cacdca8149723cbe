"""What each quantity is measured in, for the axes of pictures."""

from collections.abc import Sequence

import numpy as np

from bayescr.design.keys import own_name
from bayescr.encounters.histories import Histories
from bayescr.fitting.estimates import Estimates

Names = str | Sequence[str] | None  # of quantities, or of single rows
PROBABILITY = "probability"
DAYS_IN = {"day": 1, "week": 7, "month": 30.44, "year": 365.25}
UNITS = {
    "phi": "probability per unit of time",
    "trend": "units of time",
    "N": "animals",
    "N_t": "animals",
    "B": "animals",
    "residents": "animals",
    "wanderers": "animals",
    "D": "animals per hectare",
    "D_mean": "animals per hectare",
    "D_t": "animals per hectare",
    "sigma": "metres",
    "move": "metres",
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


def _unit_of_time(data: object) -> str | None:
    """The unit of the intervals, if the occasions' dates or years show it."""
    if not isinstance(data, Histories):
        return None
    axis, elapsed = data.time_axis(data.occasions), data.intervals[: data.n_occasions - 1].sum()
    if axis.title not in ("date", "year") or not elapsed > 0:
        return None
    days = np.ptp(axis.places) * (DAYS_IN["year"] if axis.title == "year" else 1) / elapsed
    return next((unit for unit, length in DAYS_IN.items() if abs(days / length - 1) < 0.05), None)


class Units:
    """The units of one fit's quantities."""

    def __init__(self, estimates: Estimates) -> None:
        self._on_the_logit = _on_the_logit(estimates)
        self._time = _unit_of_time(estimates.setup.prepared)

    def of(self, name: str) -> str:
        """That of the quantity with this name."""
        unit = UNITS.get(own_name(name), f"value of {name}")
        if name in self._on_the_logit and own_name(name) != "phi":
            return PROBABILITY
        if self._time is None:
            return unit
        return unit.replace("unit of time", self._time).replace("units of time", f"{self._time}s")


def listed(names: Names) -> list[str]:
    """One name, several or none, as a list."""
    return [names] if isinstance(names, str) else list(names or ())

"""What each quantity is measured in, for the axes of pictures."""

from collections.abc import Sequence

from bayescr.design.keys import own_name
from bayescr.fitting.estimates import Estimates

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


class Units:
    """The units of one fit's quantities."""

    def __init__(self, estimates: Estimates) -> None:
        self._known = UNITS | dict.fromkeys(_on_the_logit(estimates), PROBABILITY)

    def of(self, name: str) -> str:
        """That of the quantity with this name."""
        return self._known.get(name) or UNITS.get(own_name(name), f"value of {name}")


def listed(names: Names) -> list[str]:
    """One name, several or none, as a list."""
    return [names] if isinstance(names, str) else list(names or ())

"""An integrated model's population in future years."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import Estimates, Future, Scenarios, changed_rate
from bayescr.families.integrated import trajectories
from bayescr.families.integrated.checks import age_classes, arrays_at, family_of
from bayescr.families.integrated.likelihood import RATES


def _names_of_rates(estimates: Estimates) -> dict[str, tuple[str, NDArray]]:
    """What `change` can name, each with its rate and the ages that it covers: a rate, or one of its age classes."""
    family = family_of(estimates)
    found = {}
    for name in RATES:
        found[name] = name, np.ones(len(family.structure.ages_of(name)), bool)
        found |= {label: (name, ages) for label, ages in age_classes(estimates, name).items()}
    return found


def project(
    estimates: Estimates, future: Future, scenarios: Scenarios, rng: np.random.Generator
) -> tuple[NDArray, Mapping[str, NDArray]]:
    """The counted females by draw and year: in the past, and under each scenario in the future."""
    family = family_of(estimates)
    structure = family.structure
    past = trajectories.given_counts(arrays_at(estimates, future.states), rng).clip(0)
    now = np.rint(past[:, -1]) if structure.is_stochastic else past[:, -1]
    usual = {name: future.rate(name, family.cells[name], family.cells_ahead[name]) for name in RATES}
    to_daughters, to_immigrants = family.by_class()
    names = _names_of_rates(estimates)
    found = {}
    for scenario, change in scenarios.items():
        phi, fecundity, immigration = (changed_rate(name, usual[name], change, names, future) for name in RATES)
        daughters, immigrants = fecundity @ to_daughters, immigration @ to_immigrants
        females = trajectories.onwards(now, phi, daughters, immigrants, structure.is_stochastic, rng)
        found[scenario] = females[:, 1:] @ structure.counted
    if not structure.is_stochastic:
        future.note("Demography is deterministic, so the chance fates of single females add nothing to the risk.")
    return past @ structure.counted, found

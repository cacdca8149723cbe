"""What the priors imply, before any fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.encounters.animals import Animals
from bayescr.encounters.histories import Histories
from bayescr.encounters.spatial import SpatialCaptures
from bayescr.encounters.studies import Studies
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.simulate import Simulator
from bayescr.posterior.prior_draws import prior_draws

ANIMALS_SEEN = "animals seen"
CAPTURES_EACH = "captures per animal"


class Implied(NamedTuple):
    """The quantiles of the draws beside the real catch, and the draws of the parameters and of their catch."""

    table: pd.DataFrame
    draws: pd.DataFrame


def _seen_and_captures(data: Animals) -> tuple[float, float]:
    if isinstance(data, Studies):
        seen, captures = np.sum([_seen_and_captures(part) for part in data.parts.values()], axis=0)
        return seen, captures
    if isinstance(data, SpatialCaptures):
        _, _, _, count = data.detections.T
        return data.counts.sum(), count.sum()
    if isinstance(data, Histories):
        return data.counts.sum(), data.counts @ data.caught.sum(1)
    return 0, 0


def _catch(data: Animals) -> dict[str, float]:
    seen, captures = _seen_and_captures(data)
    return {ANIMALS_SEEN: seen, CAPTURES_EACH: captures / seen if seen else np.nan}


def check_priors(likelihood: Likelihood, data: Animals, draws: int, rng: np.random.Generator) -> Implied:
    """Draw parameters from the priors, and a catch from each set of them."""
    simulator = Simulator(likelihood)
    thetas, sizes = prior_draws(likelihood, draws, rng)
    rows = []
    for theta, N in zip(thetas, sizes):
        parameters = {str(key): value for key, value in simulator.truth(theta, N).items()}
        rows.append(parameters | _catch(simulator.draw(theta, N, rng).by_animal()))
    values = pd.DataFrame(rows)
    table = values.quantile([0.025, 0.5, 0.975]).T.set_axis(["lower", "median", "upper"], axis=1)
    observed = {} if data.kind == "plan" else _catch(data.by_animal())
    return Implied(table.assign(observed=pd.Series(observed, dtype=float)), values)

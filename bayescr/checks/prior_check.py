"""What the priors imply, before any fit."""

from typing import Any

import numpy as np
import pandas as pd

from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.simulate import Simulator
from bayescr.posterior.prior_draws import prior_draws


def check_priors(
    likelihood: Likelihood, data: Any, draws: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Draws of the parameters and of the catch that they give; and their quantiles beside the real catch."""
    simulator, rows = Simulator(likelihood), []

    def catch(sample: Any) -> dict[str, float]:
        captures = (
            sample.detections[:, 3].sum() if hasattr(sample, "detections") else sample.counts @ sample.caught.sum(1)
        )
        return {"animals seen": sample.counts.sum(), "captures per animal": captures / (sample.counts.sum() or np.nan)}

    for theta, N in zip(*prior_draws(likelihood, draws, rng)):
        rows.append(
            {str(key): value for key, value in simulator.truth(theta, N).items()} | catch(simulator.draw(theta, N, rng))
        )
    values = pd.DataFrame(rows)
    table = values.quantile([0.025, 0.5, 0.975]).T.set_axis(["lower", "median", "upper"], axis=1)
    return table.assign(observed=pd.Series({} if data.kind == "plan" else catch(data), dtype=float)), values

"""What was not recorded in a study, so that simulated data have the same gaps."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.histories import UNKNOWN, UNSAMPLED, Histories


def unsampled_cells(data: Histories, sampled: NDArray) -> NDArray:
    """Where an animal like each record could not be caught, even if it was never lost on capture.

    After a loss, a record's own code says nothing. The occasion was unsampled if it was for all the rest of its group.
    """
    group = data.grouping[0]
    membership = (np.arange(group.max() + 1)[:, None] == group).astype(float)
    t = np.arange(data.y.shape[1])
    removed = data.lost[:, None] & (t > data.last[:, None])
    at_large = (t >= data.first[:, None]) & ~removed
    dotted = data.y == UNSAMPLED
    shut = (membership @ dotted > 0) & (membership @ (at_large & ~dotted) == 0)
    return ~sampled | (removed & shut[group])


def hide_states(simulated: Histories, real: Histories, rng: np.random.Generator) -> Histories:
    """Leave states unrecorded as often as in the real data, at first captures and at later ones."""
    unknown = real.y == UNKNOWN
    if not unknown.any():
        return simulated
    t = np.arange(real.n_occasions)
    is_first = t == real.first[:, None]
    at_first, later = (
        (real.counts @ (unknown & cells)).sum() / max((real.counts @ (real.caught & cells)).sum(), 1e-300)
        for cells in (is_first, ~is_first)
    )
    chance = np.where(t == simulated.first[:, None], at_first, later)
    hidden = simulated.caught & (rng.random(chance.shape) < chance)
    return replace(simulated, y=np.where(hidden, UNKNOWN, simulated.y).astype(np.int8))


def with_gaps(simulated: Any, real: Any, rng: np.random.Generator) -> Any:
    """Leave covariates and measurements missing at random, as often as in the real data."""
    missing = real.covariates.isna()
    if missing.to_numpy().any():
        like = rng.choice(len(missing), len(simulated.counts), p=real.counts / real.counts.sum())
        simulated = replace(simulated, covariates=simulated.covariates.mask(missing.take(like).reset_index(drop=True)))
    if isinstance(real, Histories) and real.measurements:
        measurements = {}
        for name, values in simulated.measurements.items():
            unmeasured = real.caught & np.isnan(real.measurements[name])
            chance = (real.counts @ unmeasured).sum() / (real.counts @ real.caught).sum()
            measurements[name] = np.where(rng.random(values.shape) < chance, np.nan, values)
        simulated = replace(simulated, measurements=measurements)
    return simulated

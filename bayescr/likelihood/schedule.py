"""What was not recorded in a study, so that the likelihood allows for it and simulated data have the same gaps."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.animals import Animals
from bayescr.encounters.histories import UNKNOWN, UNSAMPLED, Histories
from bayescr.encounters.studies import Studies, Table
from bayescr.encounters.summaries import loss_rates
from bayescr.errors import ModelError
from bayescr.likelihood.maths import TINY


def _any_in_group(data: Histories, cells: NDArray) -> NDArray:
    """By record and occasion: whether any record of the same group has its cell set."""
    group, labels = data.grouping
    membership = (np.arange(len(labels))[:, None] == group).astype(float)
    return (membership @ cells > 0)[group]


def _share(data: Histories, some: NDArray, among: NDArray) -> float:
    """The share of the cells `among` that are also in `some`, with each record counted once for each animal."""
    return (data.counts @ (some & among)).sum() / max((data.counts @ among).sum(), TINY)


def after_loss(data: Histories) -> NDArray:
    """By record and occasion: whether the animal had been lost on an earlier capture."""
    t = np.arange(data.y.shape[1])
    return data.lost[:, None] & (t > data.last[:, None])


def sampled_cells(data: Histories, with_unseen: bool) -> NDArray:
    """Whether each record could have been caught on each occasion. There is one row if all always could.

    `with_unseen` says that the likelihood has a term for animals never seen. Their schedule is that of their
    group, so a group must have only one.
    """
    gap = (data.y == UNSAMPLED) & ~after_loss(data)
    if not gap.any():
        return np.ones((1, data.n_occasions), bool)
    if not with_unseen:
        return ~gap
    shut = _any_in_group(data, gap) & ~_any_in_group(data, data.caught)
    if (gap & ~shut).any():
        row, t = np.argwhere(gap & ~shut)[0]
        raise ModelError(
            f"{data.source}, {data.ids[row]}: occasion {data.occasions[t]} is marked as not sampled, yet others "
            "were caught then, so it is not known whether the unseen animals were sampled. Write 0 for a miss, "
            "or put the animals with different schedules in different groups."
        )
    return ~shut


def unsampled_cells(data: Histories, sampled: NDArray) -> NDArray:
    """Where an animal like each record could not be caught, even if it was never lost on capture.

    After a loss, a record's own code says nothing. The occasion was unsampled if it was for all the rest of its group.
    """
    t = np.arange(data.y.shape[1])
    removed = after_loss(data)
    at_large = (t >= data.first[:, None]) & ~removed
    dotted = data.y == UNSAMPLED
    shut = _any_in_group(data, dotted) & ~_any_in_group(data, at_large & ~dotted)
    return ~sampled | (removed & shut)


def with_losses(y: NDArray, real: Histories, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Simulated captures, cut short by losses at the rates in the real data; and whether each animal was lost."""
    if not real.lost.any():
        return y, np.zeros(len(y), bool)
    caught = y > 0
    fatal = caught & (rng.random(y.shape) < loss_rates(real, caught.argmax(1)))
    earlier_losses = fatal.cumsum(1) - fatal
    return np.where(earlier_losses > 0, 0, y), fatal.sum(1) > 0


def hide_states(simulated: Histories, real: Histories, rng: np.random.Generator) -> Histories:
    """Leave states unrecorded as often as in the real data, at first captures and at later ones."""
    unknown = real.y == UNKNOWN
    if not unknown.any():
        return simulated
    t = np.arange(real.n_occasions)
    is_first = t == real.first[:, None]
    at_first = _share(real, unknown, real.caught & is_first)
    later = _share(real, unknown, real.caught & ~is_first)
    chance = np.where(t == simulated.first[:, None], at_first, later)
    hidden = simulated.caught & (rng.random(chance.shape) < chance)
    return replace(simulated, y=np.where(hidden, UNKNOWN, simulated.y).astype(np.int8))


def with_gaps(simulated: Animals, real: Animals, rng: np.random.Generator) -> Animals:
    """Leave covariates and measurements missing at random, as often as in the real data."""
    if isinstance(real, Studies) and isinstance(simulated, Studies):
        return Studies.of({name: with_gaps(part, real.parts[name], rng) for name, part in simulated.parts.items()})
    if isinstance(real, Table):
        return simulated
    missing = real.covariates.isna()
    if missing.to_numpy().any():
        like = rng.choice(len(missing), len(simulated.counts), p=real.counts / real.counts.sum())
        gaps = missing.take(like).reset_index(drop=True)
        simulated = replace(simulated, covariates=simulated.covariates.mask(gaps))
    if isinstance(real, Histories) and isinstance(simulated, Histories) and real.measurements:
        measurements = {}
        for name, values in simulated.measurements.items():
            chance = _share(real, np.isnan(real.measurements[name]), real.caught)
            measurements[name] = np.where(rng.random(values.shape) < chance, np.nan, values)
        simulated = replace(simulated, measurements=measurements)
    return simulated

"""Arrivals in waves.

The time of arrival is a mixture of normals. With F its distribution function and x_t the time of occasion t,

    pent_t = F(x_t) - F(x_{t-1}),

and those that arrive before the first occasion or after the last are added to these two. The first occasion is at one
typical interval, so that with intervals of 1 a time is the number of an occasion. Each wave's mean is given by its gap
after the wave before, which keeps them in order.
"""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    IDENTITY,
    LOG,
    HistoryFamily,
    Predictors,
    Prior,
    Space,
    Tensor,
    factor,
    log_shares,
    running_total,
    share_space,
    spread,
)


def wave_labels(waves: int) -> list[str]:
    """The levels of the word `wave`."""
    return [f"wave {number + 1}" for number in range(waves)]


def occasion_times(family: HistoryFamily) -> NDArray:
    """x for each occasion."""
    return family.interval + family.times


def wave_spaces(family: HistoryFamily, waves: int) -> dict[str, Space]:
    """The first wave's mean, each later one's gap, and each one's sd and share. The priors suit the study's length."""
    length = family.times[-1]
    animals = family.animals | dict.fromkeys(
        ("time", "trend"), "with waves=, the normal curves set each occasion's share."
    )

    def by_wave(labels: list[str], typical: float) -> Space:
        words = spread(animals, 0, 2) | spread({"wave": factor(labels)}, 1, 2)
        prior = Prior("LogNormal", (np.log(typical), 1))
        return Space((family.n_records, len(labels)), words, LOG, prior, shown=("wave",), centre=np.log(typical))

    gap = length / (waves + 1)
    first = family.interval + gap
    mean = Space((family.n_records,), animals, IDENTITY, Prior("Normal", (first, length / 2)))
    spaces = {
        "arrival_mean": replace(mean, centre=first, scale=length / 4),
        "arrival_sd": by_wave(wave_labels(waves), gap / 3),
    }
    if waves > 1:
        spaces["arrival_gap"] = by_wave(wave_labels(waves)[1:], gap)
        spaces["arrival_share"] = share_space(animals, (family.n_records,), "wave", factor(wave_labels(waves)))
    return spaces


def wave_means(predictors: Predictors, waves: int) -> Tensor:
    """The mean time of arrival, by record and wave."""
    first = predictors["arrival_mean"].eta[:, None]
    if waves == 1:
        return first
    return running_total(pt.concatenate([first, pt.exp(predictors["arrival_gap"].eta)], axis=1), waves)


def wave_entries(predictors: Predictors, waves: int, times: NDArray) -> Tensor:
    """pent, by record and occasion."""
    sd = pt.exp(predictors["arrival_sd"].eta)
    z = (times[:-1] - wave_means(predictors, waves)[..., None]) / sd[..., None]
    before, after = pt.erfc(-z / np.sqrt(2)) / 2, pt.erfc(z / np.sqrt(2)) / 2
    # Each difference is taken in the nearer tail, where it keeps its digits.
    between = pt.switch(z[..., 1:] < 0, before[..., 1:] - before[..., :-1], after[..., :-1] - after[..., 1:])
    by_wave = pt.concatenate([before[..., :1], between, after[..., -1:]], axis=2)
    if waves == 1:
        return by_wave[:, 0]
    return (by_wave * pt.exp(log_shares(predictors["arrival_share"].eta))[..., None]).sum(1)

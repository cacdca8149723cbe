"""The share of the superpopulation that is first present on each occasion.

It is a parameter itself (Schwarz and Arnason 1996), or follows from the growth λ (Carroll et al. 2013). Over gaps g,

    pent_1 ∝ 1,    pent_{t+1} ∝ Π_{s<t} λ_s^g_s · (λ_t^g_t - φ_t^g_t),

with λ given directly, as φ + recruitment, or as φ / seniority (Pradel 1996).

Seniority is the share of those really present that were present before, so with it the losses on capture count: the
population after occasion t is also multiplied by the share not removed then, 1 - p_t · (share of the catch lost).
Growth and recruitment are those of the population left to itself (Link and Barker 2005).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    LOG,
    TINY,
    Chain,
    HistoryFamily,
    Matrix,
    Predictors,
    Prior,
    Space,
    Tensor,
    Variable,
    log_add,
    log_complement,
    log_shares,
    log_sigmoid,
    place,
    running_total,
    spread,
    time_words,
)
from bayescr.families.cjs.likelihood import FROM

NOT_ENTERED = "not entered"


def pent_space(family: HistoryFamily, role: str) -> Space:
    """Entries in proportion to the gap before them. An occasion covariate is that of the gap."""
    words = family.words(slice(None), 2)
    of_gaps = time_words(family.data.occasions, family.times, FROM, family.time_covariates)
    gap_before = np.maximum(family.t - 1, 0)  # the first occasion has none, but its cell only takes what is left
    for name, word in spread(of_gaps, 1, 2).items():
        if name == "time" or name in family.animals:
            continue
        if isinstance(word, Variable):
            word = replace(word, values=word.values[:, gap_before])
        words[name] = word
    gaps = family.data.intervals
    return Space(
        (family.n_records, family.T),
        words,
        reference=place(family.t == 0, 1, 2),
        shown=("time",),
        offset=place(np.append(0, np.log(gaps / gaps.sum())), 1, 2),
        centre=1,
        role=role,
    )


def with_entry(rate: Space, entry: str) -> dict[str, Space]:
    """The spaces of phi and of `entry`, which is "growth", "recruitment" or "seniority", given the cells of a rate."""
    if entry == "growth":
        growth = replace(rate, link=LOG, prior=Prior("LogNormal", (0, 0.5)), above="phi")
        return {"phi": replace(rate, below="growth"), entry: growth}
    if entry == "recruitment":
        return {"phi": rate, entry: replace(rate, link=LOG, prior=Prior("Exponential", (1,)), centre=-1, adds_to="phi")}
    return {"phi": rate, entry: rate}


def log_growth(predictors: Predictors, entry: str) -> Tensor:
    """log λ per unit of time, by record and interval. `entry` is "growth", "recruitment" or "seniority"."""
    if entry == "growth":
        return predictors["growth"].eta
    log_phi = log_sigmoid(predictors["phi"].eta)
    if entry == "recruitment":
        return log_add(predictors["recruitment"].eta, log_phi)
    return log_phi - log_sigmoid(predictors["seniority"].eta)


def entry_shares(predictors: Predictors, entry: str, gaps: NDArray, log_kept: Tensor | None = None) -> Tensor:
    """pent, by record and occasion. `entry` names the parameter that sets it.

    `log_kept` is for the share that is not removed at the start of each interval, where that counts.
    """
    if entry == "pent":
        return pt.exp(log_shares(predictors["pent"].eta))
    log_lambda = log_growth(predictors, entry) * gaps
    log_phi = log_sigmoid(predictors["phi"].eta) * gaps
    log_change = log_lambda if log_kept is None else log_lambda + log_kept
    log_size = pt.dot(log_change, np.tri(len(gaps)).T)  # log Π_{s≤t} λ_s^g_s
    log_old = log_phi - log_lambda  # the share of them that were there before
    # Only a free λ can fall below φ. No entries can give that, so it is left as NaN.
    log_new = pt.log1mexp(log_old) if entry == "growth" else log_complement(log_old)
    n_records = predictors["phi"].space.shape[0]
    log_entries = pt.concatenate([np.zeros((n_records, 1)), log_size + log_new], axis=1)
    return pt.exp(log_shares(log_entries))


def entering(entries: Tensor, n_occasions: int) -> tuple[Tensor, Tensor]:
    """For an animal that has not entered by the start of each interval: its chance of each way in, and of none.

    `entries` are the shares of the superpopulation, by record, occasion and way in.
    """
    backwards = entries.sum(2)[:, :0:-1]
    to_come = running_total(backwards, n_occasions - 1)[:, ::-1]  # after the start of each interval
    after_its_end = pt.concatenate([to_come[:, 1:], pt.zeros_like(to_come[:, :1])], axis=1)
    divisor = to_come + np.sqrt(TINY)  # PyTensor's gradient squares it, and that must not round to 0
    return entries[:, 1:] / divisor[..., None], after_its_end / divisor


def from_the_start(
    family: HistoryFamily, states: Sequence[str], initial: Tensor, moves: Matrix, events: Matrix
) -> Chain:
    """A chain that follows every animal from the first occasion, and whose events are the codes of the data."""
    data = family.data
    start = np.zeros(family.n_records, int)
    return Chain(tuple(states), initial, moves, events, data.y, start, family.ends, data.occasions)

"""The number present in each period of a robust design, after Horvitz and Thompson (1952) and Huggins (1989).

With q_k = 1 - p*_k the chance that an animal is missed throughout period k, and sums over the animals caught in it,

    N_k = Σ 1 / p*_k,    var(N_k | parameters) = Σ q_k / p*_k²,    growth_k = (N_{k+1} / N_k)^(1 / gap_k).

Where no animal can be away, those caught both before and after a period were certainly present. The twin's N_k is
never below the number known in this way. The posterior counts those animals exactly, and estimates only the rest.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import BIG, Breach, Drawn, HistoryFamily, Quantity, Tensor, log, log_complement
from bayescr.families.cjs.likelihood import FROM, TO
from bayescr.families.robust.periods import Periods

UNCATCHABLE = -1e-200  # log q is nearer to 0 than this only where p is exactly 0 throughout the period


@dataclass
class Tallies:
    """By group and period: whether it was sampled, the animals known to be present, and the estimate of the rest.

    That estimate is negative if the catch stands for fewer animals than are known.
    """

    sampled: Tensor
    known: Tensor
    unknown: Tensor
    variance: Tensor


def vouched_for(family: HistoryFamily, periods: Periods, logit_leave: Tensor, logit_stay: Tensor) -> Tensor:
    """Whether each record's captures in other periods prove that it was present in each period."""
    known_alive = (periods.k > periods.first[:, None]) & (periods.k < periods.last[:, None])
    if "emigration" not in family.spaces:
        return pt.as_tensor(known_alive)
    never_leaves = logit_leave <= -BIG
    always_returns = logit_stay <= -BIG
    cannot_be_away = [pt.zeros(family.n_records, dtype=bool)]
    for k in range(periods.K - 1):
        was_here = cannot_be_away[k] | periods.seen_in[:, k]
        cannot_be_away.append(never_leaves[:, k] & (was_here | always_returns[:, k]))
    return pt.stack(cannot_be_away, axis=1) & known_alive


def tally(family: HistoryFamily, periods: Periods, log_q: Tensor, vouched: Tensor, seen: Tensor) -> Tallies:
    """What the catches say about the number present. `log_q` and `vouched` are by record and period."""
    catchable = log_q < UNCATCHABLE
    log_q = pt.switch(catchable, log_q, -1.0)  # any finite odds will do where nothing was caught
    odds = pt.exp(log_q - log_complement(log_q))  # q / p*
    caught = seen[:, None] * periods.seen_in
    known_missed = family.total(seen[:, None] * ~periods.seen_in * vouched)
    return Tallies(
        sampled=family.total(catchable.astype("float64")) > 0,
        known=family.total(caught) + known_missed,
        unknown=family.total(caught * odds) - known_missed,
        variance=family.total(caught * odds * (1 + odds)),
    )


def estimates(family: HistoryFamily, periods: Periods, tallies: Tallies) -> list[Quantity]:
    """The rows of N_t and growth. They are NaN for a period that was not sampled."""
    blank = pt.switch(tallies.sampled, 0.0, np.nan)
    unknown = pt.maximum(tallies.unknown, 0)
    N_t = family.count("N_t", unknown + blank, {"time": periods.labels})
    N_t = replace(N_t, floor=tallies.known.ravel(), variance=tallies.variance.ravel(), lognormal=True)

    N = tallies.known + unknown
    log_N = log(N) + blank
    log_growth = (log_N[:, TO] - log_N[:, FROM]) / periods.gaps
    cv_squared = tallies.variance / pt.sqr(N + 1e-100)
    variance = pt.exp(2 * log_growth) * (cv_squared[:, TO] + cv_squared[:, FROM]) / periods.gaps**2  # delta method
    growth = family.per_group(
        "growth", log_growth, {"time": periods.labels[FROM]}, variance=variance.ravel(), interval=family.interval
    )
    return [N_t, growth]


def breaches_of(family: HistoryFamily, periods: Periods, tallies: Tallies) -> list[Breach]:
    """The catch may stand for fewer animals than are known; and a period that was not sampled has no catch."""
    rows = family.count("N_t", tallies.known, {"time": periods.labels}).rows
    too_few = (
        "For {places}, the catch stands for fewer animals than are known to be alive and present {twin}, "
        "so the MLE is that known number. Use the posterior, or let p vary by session."
    )
    no_catch = "{places} is left empty, with the growth on either side, because that period was not sampled."
    return [
        Breach(rows, (tallies.sampled & (tallies.unknown < 0)).ravel(), too_few),
        Breach(rows, ~tallies.sampled.ravel(), no_catch, in_draws=True),
    ]


def realised_numbers(
    family: HistoryFamily, periods: Periods, arrays: Drawn, seen: NDArray, rng: np.random.Generator
) -> NDArray:
    """N by draw, group and period.

    Under the scale prior 1/N, which the conditional likelihood implies, the missed are negative binomial. Animals
    that are vouched for are counted, and each of the others that was caught stands for more.
    """

    kinds = arrays.kinds(["log_q"], family.group)

    def by_kind(chosen: NDArray) -> NDArray:
        return kinds.totals(seen, chosen)

    def by_group(counts: NDArray) -> NDArray:
        return family.group_totals(counts, kinds).reshape(len(seen), -1, periods.K)

    def in_own_group(chosen: NDArray) -> NDArray:
        return by_group(by_kind(chosen))[:, family.group[kinds.examples]]

    # By record and period.
    caught = periods.seen_in
    vouched = arrays.first("vouched_for") > 0  # which depends only on what is fixed
    marked = periods.k > periods.first[:, None]
    lost = family.data.lost[:, None] & (periods.k == periods.last[:, None])
    every = np.ones_like(caught)

    # Had it been missed, a marked animal lost on capture might have been vouched for, as others like it were.
    share_vouched = in_own_group(caught & vouched) / in_own_group(caught & marked & ~lost).clip(1)
    trials = by_kind(caught & ~vouched) - share_vouched * by_kind(caught & ~vouched & marked & lost)

    # The prior is on the whole number, so it is flatter in the rest the more of the catch is vouched for.
    n = in_own_group(caught)
    with_a_catch = by_kind(caught & vouched) / n.clip(1)
    without_a_catch = by_kind(every) / in_own_group(every).clip(1)
    flattening = np.where(n > 0, with_a_catch, without_a_catch)

    log_q = arrays.of("log_q", kinds)
    catchable = log_q < UNCATCHABLE
    odds = catchable / np.expm1(-log_q).clip(1e-9)  # q / p*
    missed = rng.poisson(rng.gamma(trials + flattening) * odds)
    return np.where(by_group(catchable) > 0, by_group(by_kind(caught | vouched) + missed), np.nan)


def growth_between(N: NDArray, periods: Periods) -> NDArray:
    """The growth per unit of time between numbers that have periods as their last axis."""
    with np.errstate(all="ignore"):
        return (N[..., TO] / N[..., FROM]) ** (1 / periods.gaps)

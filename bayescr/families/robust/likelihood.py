"""The robust design (Pollock 1982; Kendall, Nichols and Hines 1997), conditional on first capture.

The population is closed within each primary period, where w_k is the probability of an animal's captures
if it is present, as in a closed model. Between periods it survives with φ, and is then away with
probability `emigration` if it was present, or `stay_away` if it was away. For an animal first caught in f,

    P(y) = w_f / p*_f · Σ_paths Π_{k>f} P(state_k | state_{k-1}) P(y_k | state_k),    N_k = Σ_caught 1 / p*_k.

An animal's mixture class is drawn afresh in each period, as in MARK.

Where no animal can be away, those caught both before and after a period were certainly present. The twin's N_k is
never below the number known in this way. The posterior counts those animals exactly, and estimates only the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    BIG,
    TIME,
    Arrays,
    Breach,
    Histories,
    HistoryFamily,
    ModelError,
    Predictors,
    Quantity,
    Space,
    Tensor,
    Terms,
    Variable,
    Words,
    check_limit,
    choice,
    class_word,
    factor,
    join_words,
    log,
    log_bernoulli,
    log_complement,
    log_shares,
    log_sum_exp,
    multinomial,
    pick,
    place,
    share_space,
    spread,
    survival,
    time_words,
)
from bayescr.families.cjs.likelihood import FROM, TO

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


class RobustDesignLikelihood(HistoryFamily):
    """p has axes for record, occasion, caught before in this period, and class."""

    conditional = True
    explains = "captures from the first period on"

    def __init__(
        self, data: Histories, time_covariates: Any = None, emigration: str = "none", classes: int = 1
    ) -> None:
        super().__init__(data, time_covariates)
        self.sample_size, self.starts = data.caught.sum(1), 1 if classes == 1 else 4 * classes
        self.period = np.append(0, (data.intervals > 0).cumsum())
        self.gaps, self.K = data.intervals[data.intervals > 0], self.period[-1] + 1
        self.within = (self.period[:, None] == np.arange(self.K)).astype(float)  # occasions by periods
        self.labels = [str(k + 1) for k in range(self.K)]
        self.seen_in, self.first = data.caught @ self.within > 0, self.period[data.first]
        self.origin, self.last = self.first, self.period[data.last]
        self.earlier = (self.period[:, None] == self.period) & (self.t[:, None] < self.t)
        marked = np.arange(self.K - 1) >= self.first[:, None]
        between = Space((self.n_records, self.K - 1), self.period_words(FROM), possible=marked)
        self.spaces = {"phi": replace(between, interval=self.interval), "p": self.capture_space(classes)}
        if emigration != "none":
            self.spaces["emigration"] = replace(between, centre=-1)
        if emigration == "markovian":
            self.spaces["stay_away"] = replace(between, possible=np.arange(self.K - 1) > self.first[:, None])
        if classes > 1:
            self.spaces["pi"] = share_space(
                self.period_words(slice(None)), (self.n_records, self.K), "mixture", class_word(classes)
            )

    def period_words(self, span: slice) -> Words:
        """Words for records by primary periods, which `time` and `session` both count."""
        words = time_words(self.labels, np.append(0, self.gaps.cumsum()), span, self.time_covariates)
        assert isinstance(words["time"], Variable)
        words["session"] = replace(words["time"], along=("time",))
        return join_words(spread(self.animals, 0, 2), spread(words, 1, 2))

    def capture_space(self, classes: int) -> Space:
        """An occasion covariate may be given for each occasion or for each period."""
        covariates = {k: np.asarray(v)[self.period] if len(v) == self.K else v for k, v in self.time_covariates.items()}
        words = time_words(self.data.occasions, self.times, slice(None), covariates)
        words["session"] = factor(self.labels, self.period, numbers=np.arange(1.0, self.K + 1), order=TIME - 1)
        words = join_words(spread(self.animals, 0, 4), spread(words, 1, 4), {"b": Variable(place([0.0, 1], 2, 4))})
        if classes > 1:
            words |= spread({"mixture": class_word(classes)}, 3, 4)
        reachable = np.column_stack([np.ones(self.T, bool), self.earlier.any(0)])
        possible = place(self.sampled[:, :, None] & reachable, 0, 4)
        return Space((self.n_records, self.T, 2, classes), words, possible=possible, alias=("b", "c"))

    def by_period(self, by_occasion: Tensor) -> Tensor:
        """Add log-probabilities (records, occasions, classes) within periods."""
        return pt.stack([by_occasion[:, np.flatnonzero(column)].sum(1) for column in self.within.T], axis=1)

    def mixed(self, x: Predictors, by_class: Tensor) -> Tensor:
        """Average log-probabilities (records, periods, classes) over the classes."""
        return log_sum_exp(by_class + log_shares(x["pi"].eta)) if "pi" in x else by_class[:, :, 0]

    def log_missed(self, x: Predictors) -> Tensor:
        """The log-probability that an animal of each class is missed throughout each period."""
        return self.by_period(-pt.softplus(x["p"].eta[:, :, 0]))

    def rates(self, x: Predictors) -> dict[str, Tensor]:
        """The parameters by record and period; `leave` and `stay` as logits."""
        _, phi, death = survival(x["phi"].eta, self.gaps)
        leave = (
            x["emigration"].eta if "emigration" in x else pt.as_tensor(np.full((self.n_records, self.K - 1), -np.inf))
        )
        return {
            "phi": phi,
            "death": death,
            "leave": leave,
            "stay": x["stay_away"].eta if "stay_away" in x else leave,
            "p": pt.sigmoid(x["p"].eta),
            "log_q": self.mixed(x, self.log_missed(x)),
            "pi": pt.exp(log_shares(x["pi"].eta)) if "pi" in x else pt.ones((self.n_records, self.K, 1)),
        }

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        rates = self.rates(x)
        return rates | {"vouched for": self.vouched_for(rates) * 1.0}

    def terms(self, x: Predictors) -> Terms:
        a, data, rows, k = self.rates(x), self.data, np.arange(self.n_records), np.arange(self.K)
        own = pick(x["p"].eta, rows[:, None], self.t, (data.caught @ self.earlier).astype(int))
        log_w = self.mixed(x, self.by_period(log_bernoulli(own, data.caught[..., None]) * ~self.removed[..., None]))
        restart, q = self.seen_in | (k <= self.first[:, None]), pt.exp(a["log_q"])
        here, away, dead, returns = np.ones(self.n_records), np.zeros(self.n_records), np.zeros(self.n_records), []
        for j in k[FROM]:
            phi, leave, stay, carry = a["phi"][:, j], a["leave"][:, j], a["stay"][:, j], ~restart[:, j + 1]
            returns.append(phi * (here * pt.sigmoid(-leave) + away * pt.sigmoid(-stay)))
            dead = (dead + (here + away) * a["death"][:, j]) * carry
            away = phi * (here * pt.sigmoid(leave) + away * pt.sigmoid(stay)) * carry
            here = returns[-1] * q[:, j + 1] * carry + ~carry
        again = self.seen_in[:, TO] & (k[TO] > self.first[:, None])
        log_history = (log_w * self.seen_in).sum(1) + (log(pt.stack(returns, axis=1)) * again).sum(1)
        terms = Terms(log_history + log(here + away + dead) * ~data.lost, pick(a["log_q"], rows, self.first))
        if "pi" in x:  # 1 - q would be lost to rounding where every class has a tiny p
            terms.log_seen = pick(self.mixed(x, log_complement(self.log_missed(x))), rows, self.first)
        return terms

    def vouched_for(self, a: Mapping[str, Tensor]) -> Tensor:
        """Whether each record's captures in other periods prove that it was present in each period."""
        periods = np.arange(self.K)
        between = (periods > self.first[:, None]) & (periods < self.last[:, None])
        if "emigration" not in self.spaces:
            return pt.as_tensor(between)
        never_leaves, always_returns = (a[name] <= -BIG for name in ("leave", "stay"))
        cannot_be_away = [pt.zeros(self.n_records, dtype=bool)]
        for k in range(self.K - 1):
            was_here = cannot_be_away[-1] | self.seen_in[:, k]
            cannot_be_away.append(never_leaves[:, k] & (was_here | always_returns[:, k]))
        return pt.stack(cannot_be_away, axis=1) & between

    def tallies(self, x: Predictors, seen: Tensor) -> Tallies:
        """What the catches say about the number present."""
        a = self.rates(x)
        catchable = a["log_q"] < UNCATCHABLE
        log_q = pt.switch(catchable, a["log_q"], -1.0)
        caught, odds = seen[:, None] * self.seen_in, pt.exp(log_q - log_complement(log_q))
        known_missed = self.total(seen[:, None] * ~self.seen_in * self.vouched_for(a))
        return Tallies(
            sampled=self.total(catchable * 1.0) > 0,
            known=self.total(caught) + known_missed,
            unknown=self.total(caught * odds) - known_missed,
            variance=self.total(caught * odds * (1 + odds)),
        )

    def derived(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        tallies = self.tallies(x, seen)
        unknown, blank = pt.maximum(tallies.unknown, 0), pt.switch(tallies.sampled, 0.0, np.nan)
        N = tallies.known + unknown
        log_N, cv2 = log(N) + blank, tallies.variance / pt.sqr(N + 1e-100)
        growth = (log_N[:, TO] - log_N[:, FROM]) / self.gaps
        spread_of_growth = pt.exp(2 * growth) * (cv2[:, TO] + cv2[:, FROM]) / self.gaps**2
        options = {"floor": tallies.known.ravel(), "variance": tallies.variance.ravel(), "lognormal": True}
        return [
            self.count("N_t", unknown + blank, {"time": self.labels}, **options),
            self.per_group(
                "growth", growth, {"time": self.labels[FROM]}, variance=spread_of_growth.ravel(), interval=self.interval
            ),
        ]

    def breaches(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """The catch may stand for fewer animals than are known; and a period that was not sampled has no catch."""
        tallies = self.tallies(x, seen)
        rows = self.count("N_t", tallies.known, {"time": self.labels}).rows
        too_few = (
            "For {places}, the catch stands for fewer animals than are known to be alive and present {twin}, "
            "so the MLE is that known number. Use the posterior, or let p vary by session."
        )
        no_catch = "{places} is left empty, with the growth on either side, because that period was not sampled."
        return [
            Breach(rows, (tallies.sampled & (tallies.unknown < 0)).ravel(), too_few),
            Breach(rows, ~tallies.sampled.ravel(), no_catch, in_draws=True),
        ]

    def realise(self, a: Arrays, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        """Under the scale prior 1/N, which the conditional likelihood implies, the missed are negative binomial.

        Animals that are vouched for are counted, and each of the others that was caught stands for more.
        """

        def in_own_group(counts: NDArray) -> NDArray:
            return self.group_totals(counts).reshape(len(seen), -1, self.K)[:, self.group]

        k, animals, vouched = np.arange(self.K), seen[..., None], a["vouched for"] > 0
        caught, catchable = animals * self.seen_in, a["log_q"] < UNCATCHABLE
        # Had it been missed, a marked animal lost on capture might have been vouched for, as others like it were.
        marked, lost = k > self.first[:, None], self.data.lost[:, None] & (k == self.last[:, None])
        chance = in_own_group(caught * vouched) / in_own_group(caught * (marked & ~lost)).clip(1)
        trials = caught * ~vouched * (1 - chance * (marked & lost))
        # The prior is on the whole number, so it is flatter in the rest the more of the catch is vouched for.
        n = in_own_group(caught)
        flattening = np.where(n > 0, caught * vouched / n.clip(1), animals / in_own_group(animals + 0 * k).clip(1))
        odds = catchable / np.expm1(-a["log_q"]).clip(1e-9)
        missed = rng.poisson(rng.gamma(trials + flattening) * odds)
        N = self.group_totals(animals * (self.seen_in | vouched) + missed)
        N = np.where(self.group_totals(catchable) > 0, N, np.nan).reshape(len(seen), -1, self.K)
        return {"N_t": N.reshape(len(N), -1), "growth": self.growth(N).reshape(len(N), -1)}

    def growth(self, N: NDArray) -> NDArray:
        """The growth per unit of time between numbers that have periods as their last axis."""
        with np.errstate(all="ignore"):
            return (N[..., TO] / N[..., FROM]) ** (1 / self.gaps)

    def visit(self, a: Arrays, rows: NDArray, k: int, rng: np.random.Generator) -> NDArray:
        """The captures of animals present in period k."""
        kind, y = choice(rng, a["pi"][rows, k]), np.zeros((len(rows), self.T), bool)
        for t in np.flatnonzero(self.period == k):
            y[:, t] = rng.random(len(rows)) < a["p"][rows, t, y.any(1).astype(int), kind]
        return y

    def follow(self, a: Arrays, rows: NDArray, y: NDArray, rng: np.random.Generator) -> NDArray:
        """Add to `y` the captures after each animal's first period, and return when it was present after that."""
        n = len(rows)
        present, alive, away = np.zeros((n, self.K), bool), np.zeros(n, bool), np.zeros(n, bool)
        for k in range(1, self.K):
            alive = (alive | (self.first[rows] == k - 1)) & (rng.random(n) < a["phi"][rows, k - 1])
            away = alive & (rng.logistic(size=n) < np.where(away, a["stay"][rows, k - 1], a["leave"][rows, k - 1]))
            present[:, k] = alive & ~away
            y |= self.visit(a, rows, k, rng) & present[:, [k]]
        return present

    def first_visits(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> NDArray:
        """The captures of unmarked animals that are present in their records' first periods."""
        y = np.zeros((len(rows), self.T), bool)
        for k in np.unique(self.first[rows]):
            y[self.first[rows] == k] = self.visit(a, rows[self.first[rows] == k], k, rng)
        return y

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        if np.any(a["log_q"][rows, self.first[rows]] >= UNCATCHABLE):
            raise ModelError("Animals are to be marked in a period in which p is 0. Plan no releases then.")
        y = np.zeros((len(rows), self.T), bool)
        for _ in range(10_000):
            waiting = ~y.any(1)
            if not waiting.any():
                break
            y[waiting] = self.first_visits(a, rows[waiting], rng)
        self.follow(a, rows, y, rng)
        return self.observed(y, rows, rng)

    def survey(self, a: Arrays, seen: NDArray, rng: np.random.Generator) -> tuple[Histories, dict[str, float]]:
        """A new study of the whole population, in which the catch of unmarked animals varies too.

        `seen` is the number first caught that are like each record. Also returns the true N_t and growth.
        """
        stands_for = seen / -np.expm1(a["log_q"][np.arange(self.n_records), self.first])
        check_limit("simulated animals", stands_for.sum(), "The population is too large to simulate.", ModelError)
        numbers = np.zeros(self.n_records, int)
        for group, k in set(zip(self.group, self.first)):
            alike = (self.group == group) & (self.first == k)
            numbers[alike] = multinomial(rng, stands_for[alike].sum(), stands_for[alike])
        N = self.membership @ (numbers[:, None] * (np.arange(self.K) == self.first[:, None]))
        rows = np.repeat(np.arange(self.n_records), numbers)
        y = self.first_visits(a, rows, rng)
        rows, y = rows[y.any(1)], y[y.any(1)]
        present = self.follow(a, rows, y, rng)
        data = self.observed(y, rows, rng)
        removed = data.lost[:, None] & (np.arange(self.K) > self.period[data.last, None])
        N = N + self.membership[:, rows] @ (present & ~removed)
        truth: dict[str, float] = {}
        for name, values, labels in (("N_t", N, self.labels), ("growth", self.growth(N), self.labels[FROM])):
            truth |= dict(zip(self.per_group(name, values, {"time": labels}).rows, values.ravel()))
        return data, truth

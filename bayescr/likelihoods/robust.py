"""The robust design (Pollock 1982; Kendall, Nichols and Hines 1997), conditional on first capture.

The population is closed within each primary period, where w_k is the probability of an animal's captures
if it is present, as in a closed model. Between periods it survives with φ, and is then away with
probability `emigration` if it was present, or `stay_away` if it was away. For an animal first caught in f,

    P(y) = w_f / p*_f · Σ_paths Π_{k>f} P(state_k | state_{k-1}) P(y_k | state_k),    N_k = Σ_caught 1 / p*_k.

An animal's mixture class is drawn afresh in each period, as in MARK.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.links import Tensor, pick
from bayescr.design.quantity import Quantity
from bayescr.design.rows import log_sum_exp
from bayescr.design.space import TIME, Space, Variable, Words, factor, join_words, place, spread, time_words
from bayescr.encounters.histories import Histories
from bayescr.likelihoods.cjs import FROM, TO
from bayescr.likelihoods.contract import Arrays, HistoryFamily, Predictors, Terms
from bayescr.likelihoods.maths import choice, log, log_bernoulli, log_complement, log_shares, survival
from bayescr.likelihoods.mixing import class_word, share_space


class RobustDesign(HistoryFamily):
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
        self.origin = self.first
        self.earlier = (self.period[:, None] == self.period) & (self.t[:, None] < self.t)
        marked = np.arange(self.K - 1) >= self.first[:, None]
        between = Space((self.H, self.K - 1), self.period_words(FROM), possible=marked)
        self.spaces = {"phi": replace(between, interval=self.interval), "p": self.capture_space(classes)}
        if emigration != "none":
            self.spaces["emigration"] = replace(between, centre=-1)
        if emigration == "markovian":
            self.spaces["stay_away"] = replace(between, possible=np.arange(self.K - 1) > self.first[:, None])
        if classes > 1:
            self.spaces["pi"] = share_space(
                self.period_words(slice(None)), (self.H, self.K), "mixture", class_word(classes)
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
        return Space((self.H, self.T, 2, classes), words, possible=possible, alias=("b", "c"))

    def mixed(self, x: Predictors, by_occasion: Tensor) -> Tensor:
        """Add log-probabilities (records, occasions, classes) within periods, and average over classes."""
        sums = pt.stack([by_occasion[:, np.flatnonzero(column)].sum(1) for column in self.within.T], axis=1)
        return log_sum_exp(sums + log_shares(x["pi"].eta)) if "pi" in x else sums[:, :, 0]

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        _, phi, death = survival(x["phi"].eta, self.gaps)
        leave = x["emigration"].eta if "emigration" in x else pt.as_tensor(np.full((self.H, self.K - 1), -np.inf))
        return {
            "phi": phi, "death": death, "leave": leave, "stay": x["stay_away"].eta if "stay_away" in x else leave,
            "p": pt.sigmoid(x["p"].eta), "log_q": self.mixed(x, -pt.softplus(x["p"].eta[:, :, 0])),
            "pi": pt.exp(log_shares(x["pi"].eta)) if "pi" in x else pt.ones((self.H, self.K, 1)),
        }  # fmt: skip

    def terms(self, x: Predictors) -> Terms:
        a, data, rows, k = self.arrays(x), self.data, np.arange(self.H), np.arange(self.K)
        own = pick(x["p"].eta, rows[:, None], self.t, (data.caught @ self.earlier).astype(int))
        log_w = self.mixed(x, log_bernoulli(own, data.caught[..., None]) * ~self.removed[..., None])
        restart, q = self.seen_in | (k <= self.first[:, None]), pt.exp(a["log_q"])
        here, away, dead, returns = np.ones(self.H), np.zeros(self.H), np.zeros(self.H), []
        for j in k[FROM]:
            phi, leave, stay, carry = a["phi"][:, j], a["leave"][:, j], a["stay"][:, j], ~restart[:, j + 1]
            returns.append(phi * (here * pt.sigmoid(-leave) + away * pt.sigmoid(-stay)))
            dead = (dead + (here + away) * a["death"][:, j]) * carry
            away = phi * (here * pt.sigmoid(leave) + away * pt.sigmoid(stay)) * carry
            here = returns[-1] * q[:, j + 1] * carry + ~carry
        again = self.seen_in[:, TO] & (k[TO] > self.first[:, None])
        log_history = (log_w * self.seen_in).sum(1) + (log(pt.stack(returns, axis=1)) * again).sum(1)
        return Terms(log_history + log(here + away + dead) * ~data.lost, pick(a["log_q"], rows, self.first))

    def derived(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        log_q = self.arrays(x)["log_q"]
        caught, odds = seen[:, None] * self.seen_in, pt.exp(log_q - log_complement(log_q))
        n, missed, variance = self.total(caught), self.total(caught * odds), self.total(caught * odds * (1 + odds))
        log_N, cv2 = log(n + missed), variance / pt.sqr(n + missed + 1e-100)
        growth = (log_N[:, TO] - log_N[:, FROM]) / self.gaps
        spread_of_growth = pt.exp(2 * growth) * (cv2[:, TO] + cv2[:, FROM]) / self.gaps**2
        return [
            self.count(
                "N_t", missed, {"time": self.labels}, floor=n.ravel(), variance=variance.ravel(), lognormal=True
            ),
            self.per_group("growth", growth, {"time": self.labels[FROM]}, variance=spread_of_growth.ravel()),
        ]

    def realise(self, a: Arrays, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        """Under the scale prior 1/N, which the conditional likelihood implies, N - n is negative binomial."""
        caught, odds = seen[..., None] * self.seen_in, 1 / np.expm1(-a["log_q"]).clip(1e-9)
        N = self.group_totals(caught + rng.poisson(rng.gamma(caught) * odds)).reshape(len(seen), -1, self.K)
        with np.errstate(all="ignore"):
            growth = (N[..., TO] / N[..., FROM]) ** (1 / self.gaps)
        return {"N_t": N.reshape(len(N), -1), "growth": growth.reshape(len(N), -1)}

    def visit(self, a: Arrays, rows: NDArray, k: int, rng: np.random.Generator) -> NDArray:
        """The captures of animals present in period k."""
        kind, y = choice(rng, a["pi"][rows, k]), np.zeros((len(rows), self.T), bool)
        for t in np.flatnonzero(self.period == k):
            y[:, t] = rng.random(len(rows)) < a["p"][rows, t, y.any(1).astype(int), kind]
        return y

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        n = len(rows)
        y, alive, away = np.zeros((n, self.T), bool), np.zeros(n, bool), np.zeros(n, bool)
        for k in range(self.K):
            if k:
                alive &= rng.random(n) < a["phi"][rows, k - 1]
                away = alive & (rng.logistic(size=n) < np.where(away, a["stay"][rows, k - 1], a["leave"][rows, k - 1]))
                y |= self.visit(a, rows, k, rng) & (alive & ~away)[:, None]
            alive |= self.first[rows] == k
            for _ in range(10_000):
                waiting = (self.first[rows] == k) & ~y.any(1)
                if not waiting.any():
                    break
                y[waiting] = self.visit(a, rows[waiting], k, rng)
        return self.observed(y, rows, rng)

"""The robust design (Pollock 1982; Kendall, Nichols and Hines 1997), conditional on first capture.

The population is closed within each primary period k. As in a closed model, w_k is the probability of an animal's
captures if it is present, and q_k = 1 - p*_k that of none. Between periods it survives with φ, and is then away with
probability γ″ (`emigration`) if it was present, or γ′ (`stay_away`) if it was away. For an animal first caught in f,

    P(y) = w_f / p*_f · Σ_paths Π_{k>f} P(state_k | state_{k-1}) P(y_k | state_k).

The sum is taken forward. After a period with a capture, here = 1 and away = dead = 0. Then

    returns_{k+1} = φ_k (here_k (1 - γ″_k) + away_k (1 - γ′_k)),    here_{k+1} = returns_{k+1} q_{k+1},
    away_{k+1} = φ_k (here_k γ″_k + away_k γ′_k),                   dead_{k+1} = dead_k + (here_k + away_k) (1 - φ_k).

Each later period with a capture gives a factor returns_k w_k, and the end of the study gives here + away + dead.
A mixture class that only capture depends on is drawn afresh in each period, as in MARK.
"""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Arrays,
    Breach,
    Cells,
    Chain,
    Drawn,
    Histories,
    HistoryFamily,
    Key,
    Matrix,
    Predictors,
    Quantity,
    Space,
    Tensor,
    Terms,
    TimeCovariates,
    class_word,
    join_words,
    log,
    log_bernoulli,
    log_complement,
    log_shares,
    log_sum_exp,
    pick,
    share_space,
    survival,
)
from bayescr.families.cjs.likelihood import FROM, TO
from bayescr.families.forecast import Timeline
from bayescr.families.robust.numbers import (
    Tallies,
    breaches_of,
    estimates,
    growth_between,
    realised_numbers,
    tally,
    vouched_for,
)
from bayescr.families.robust.periods import Periods, capture_space, period_words, words_since_marking
from bayescr.families.robust.simulation import Simulation


class RobustDesignLikelihood(HistoryFamily):
    """p has axes for record, occasion, caught before in this period, and class."""

    conditional = True
    explains = "captures from the first period on"

    def __init__(
        self,
        data: Histories,
        time_covariates: TimeCovariates = None,
        emigration: str = "none",
        classes: int = 1,
        session_covariates: TimeCovariates = None,
    ) -> None:
        super().__init__(data, time_covariates)
        periods = Periods(data)
        self.periods = periods
        self.origin = periods.first
        self.sample_size = data.caught.sum(1)

        marked = periods.k[FROM] >= periods.first[:, None]
        words = join_words(
            words_since_marking(self, periods, FROM), period_words(self, periods, FROM, session_covariates)
        )
        between = Space((self.n_records, periods.K - 1), words, possible=marked)
        self.spaces = {
            "phi": replace(between, interval=self.interval),
            "p": capture_space(self, periods, classes, session_covariates),
        }
        if emigration != "none":
            self.spaces["emigration"] = replace(between, centre=-1)
        if emigration == "markovian":
            may_be_away = periods.k[FROM] > periods.first[:, None]
            self.spaces["stay_away"] = replace(between, possible=may_be_away)
        if classes > 1:
            words = period_words(self, periods, slice(None), session_covariates)
            self.spaces["pi"] = share_space(words, (self.n_records, periods.K), "mixture", class_word(classes))
            self.starts = 4 * classes

    def by_period(self, by_occasion: Tensor) -> Tensor:
        """Add log-probabilities (records, occasions, classes) within periods."""
        sums = []
        for k in self.periods.k:
            occasions = np.flatnonzero(self.periods.of_occasion == k)
            sums.append(by_occasion[:, occasions].sum(1))
        return pt.stack(sums, axis=1)

    def mixed(self, predictors: Predictors, by_class: Tensor) -> Tensor:
        """Average log-probabilities (records, periods, classes) over the classes."""
        if "pi" not in self.spaces:
            return by_class[:, :, 0]
        return log_sum_exp(by_class + log_shares(predictors["pi"].eta))

    def log_q_by_class(self, predictors: Predictors) -> Tensor:
        """log q, by record, period and class."""
        return self.by_period(-pt.softplus(predictors["p"].eta[:, :, 0]))

    def log_q(self, predictors: Predictors) -> Tensor:
        """log q, by record and period."""
        return self.mixed(predictors, self.log_q_by_class(predictors))

    def log_w(self, predictors: Predictors) -> Tensor:
        """log w, by record and period."""
        records = np.arange(self.n_records)[:, None]
        caught_before = (self.data.caught @ self.periods.earlier).astype(int)
        logit_p = pick(predictors["p"].eta, records, self.t, caught_before)
        by_occasion = log_bernoulli(logit_p, self.data.caught[..., None]) * ~self.removed[..., None]
        return self.mixed(predictors, self.by_period(by_occasion))

    def emigration_logits(self, predictors: Predictors) -> tuple[Tensor, Tensor]:
        """logit γ″ and logit γ′, by record and interval. Random emigration has γ′ = γ″, and none has both 0."""
        if "emigration" in predictors:
            logit_leave = predictors["emigration"].eta
        else:
            logit_leave = pt.as_tensor(np.full((self.n_records, self.periods.K - 1), -np.inf))
        logit_stay = predictors["stay_away"].eta if "stay_away" in predictors else logit_leave
        return logit_leave, logit_stay

    def forward(self, predictors: Predictors, q: Tensor) -> tuple[Tensor, Tensor]:
        """`returns` for each period but the first, and here + away + dead at the end."""
        periods = self.periods
        _, phi, death = survival(predictors["phi"].eta, periods.gaps)
        logit_leave, logit_stay = self.emigration_logits(predictors)
        afresh = periods.seen_in | (periods.k <= periods.first[:, None])

        here = pt.as_tensor(np.ones(self.n_records))
        away = pt.as_tensor(np.zeros(self.n_records))
        dead = pt.as_tensor(np.zeros(self.n_records))
        returns = []
        for k in range(periods.K - 1):
            phi_k = phi[:, k]
            leave = logit_leave[:, k]
            stay = logit_stay[:, k]
            returns.append(phi_k * (here * pt.sigmoid(-leave) + away * pt.sigmoid(-stay)))
            goes_on = ~afresh[:, k + 1]
            dead = (dead + (here + away) * death[:, k]) * goes_on
            away = phi_k * (here * pt.sigmoid(leave) + away * pt.sigmoid(stay)) * goes_on
            here = returns[k] * q[:, k + 1] * goes_on + afresh[:, k + 1]
        return pt.stack(returns, axis=1), here + away + dead

    def terms(self, predictors: Predictors) -> Terms:
        periods = self.periods
        log_q = self.log_q(predictors)
        returns, ending = self.forward(predictors, pt.exp(log_q))
        recaught = periods.seen_in[:, TO] & (periods.k[TO] > periods.first[:, None])
        log_captures = (self.log_w(predictors) * periods.seen_in).sum(1)
        log_returns = (log(returns) * recaught).sum(1)
        log_history = log_captures + log_returns + log(ending) * ~self.data.lost

        records = np.arange(self.n_records)
        log_q_first = pick(log_q, records, periods.first)
        if "pi" not in self.spaces:
            return Terms(log_history, log_q_first)
        # 1 - q would be lost to rounding where every class has a tiny p.
        log_p_star = self.mixed(predictors, log_complement(self.log_q_by_class(predictors)))
        return Terms(log_history, log_q_first, pick(log_p_star, records, periods.first))

    def hidden_chain(self, predictors: Predictors) -> Chain:
        """Its occasions are the primary periods, and its events whether the animal was caught in one."""
        periods = self.periods
        _, phi, death = survival(predictors["phi"].eta, periods.gaps)
        here, away, dead = range(3)
        moves: list[Cells] = [(dead, dead, 1)]
        for state, logit_away in zip((here, away), self.emigration_logits(predictors)):
            moves += [(state, here, phi * pt.sigmoid(-logit_away)), (state, away, phi * pt.sigmoid(logit_away))]
            moves += [(state, dead, death)]
        log_q = self.log_q(predictors)
        events: list[Cells] = [(here, 1, -pt.expm1(log_q)), (here, 0, pt.exp(log_q)), ([away, dead], 0, 1)]
        return Chain(
            ("present", "away", "dead"),
            pt.as_tensor(np.tile([1.0, 0, 0], (self.n_records, 1))),
            Matrix.of((3, 3), (self.n_records, periods.K - 1), moves),
            Matrix.of((3, 2), (self.n_records, periods.K), events),
            periods.seen_in.astype(int),
            periods.first,
            np.where(self.data.lost, periods.last, periods.K - 1),
            tuple(periods.labels),
        )

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        logit_leave, logit_stay = self.emigration_logits(predictors)
        if "pi" in self.spaces:
            pi = pt.exp(log_shares(predictors["pi"].eta))
        else:
            pi = pt.ones((self.n_records, self.periods.K, 1))
        return {
            "phi": survival(predictors["phi"].eta, self.periods.gaps).phi,
            "logit_leave": logit_leave,
            "logit_stay": logit_stay,
            "p": pt.sigmoid(predictors["p"].eta),
            "log_q": self.log_q(predictors),
            "pi": pi,
            "vouched_for": vouched_for(self, self.periods, logit_leave, logit_stay).astype("float64"),
        }

    def tallies(self, predictors: Predictors, seen: Tensor) -> Tallies:
        """What the catches say about the number present."""
        logit_leave, logit_stay = self.emigration_logits(predictors)
        vouched = vouched_for(self, self.periods, logit_leave, logit_stay)
        return tally(self, self.periods, self.log_q(predictors), vouched, seen)

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        return estimates(self, self.periods, self.tallies(predictors, seen))

    def breaches(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """Where the estimate of N_t is raised to the number known, or left empty."""
        return breaches_of(self, self.periods, self.tallies(predictors, seen))

    def realise(self, arrays: Drawn, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        N = realised_numbers(self, self.periods, arrays, seen, rng)
        growth = growth_between(N, self.periods)
        return {"N_t": N.reshape(len(N), -1), "growth": growth.reshape(len(N), -1)}

    def timeline(self) -> Timeline:
        """The periods of N_t."""
        periods = self.periods
        return Timeline(tuple(periods.labels), periods.gaps, self.data.lost & (periods.last == periods.K - 1))

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        return Simulation(self, self.periods, arrays, rng).marked_animals(rows)

    def survey(self, arrays: Arrays, seen: NDArray, rng: np.random.Generator) -> tuple[Histories, dict[Key, float]]:
        """A new study of the whole population, in which the catch of unmarked animals varies too.

        `seen` is the number first caught that are like each record. Also returns the true N_t and growth.
        """
        simulation = Simulation(self, self.periods, arrays, rng)
        data, N = simulation.whole_population(seen)
        return data, simulation.true_rows(N)

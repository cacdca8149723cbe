"""Open populations with entry: POPAN (Schwarz and Arnason 1996) and POPAN-λ (Carroll et al. 2013).

A share pent_t of the superpopulation is first present on occasion t (see entry.py). With u_t the chance of being
present and not yet caught, f the first capture, and χ as in CJS,

    u_1 = pent_1,    u_{t+1} = u_t (1 - p_t) φ_t + pent_{t+1},
    P(y) = u_f p_f · P_CJS(y),    p* = Σ_t u_t p_t,    q = Σ_t pent_t (1 - p_t) χ_t.
"""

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
    Predictors,
    Quantity,
    Space,
    Survival,
    Tensor,
    Terms,
    TimeCovariates,
    carried_on,
    choice,
    log,
    log_sigmoid,
    never_again,
    pick,
    survival,
)
from bayescr.families.cjs.likelihood import CAUGHT, FROM, MISSED, TO, after_release
from bayescr.families.forecast import Timeline
from bayescr.families.popan.entry import NOT_ENTERED, entering, entry_shares, from_the_start, pent_space, with_entry
from bayescr.families.popan.numbers import RATES, expected_numbers, fewer_than_known, known_alive, realised_numbers

NOT_KNOWN: dict[str, str] = dict.fromkeys(
    ("age", "true_age", "cohort", "b", "last"), "it is not known for animals never caught. Use CJS."
)


class POPANLikelihood(HistoryFamily):
    """`entry` names the parameter that sets the entries: pent, growth, recruitment or seniority."""

    abundance = True
    explains = "whole histories"

    def __init__(
        self, data: Histories, time_covariates: TimeCovariates = None, entry: str = "pent", show_entry: bool = True
    ) -> None:
        super().__init__(data, time_covariates)
        self.entry = entry
        self.sample_size = data.caught.sum(1)
        rate, capture = self.cells()
        self.spaces = {"phi": rate, "p": capture}
        if entry == "pent":
            self.spaces[entry] = pent_space(self, role="estimate" if show_entry else "extra")
        else:
            self.spaces |= with_entry(rate, entry)

    def cells(self) -> tuple[Space, Space]:
        """Those of a rate over an interval, and those of p."""
        rate = Space((self.n_records, self.T - 1), self.words(FROM, 2, **NOT_KNOWN), interval=self.interval)
        return rate, Space((self.n_records, self.T), self.words(slice(None), 2, **NOT_KNOWN), possible=self.sampled)

    def turnover(self, predictors: Predictors) -> tuple[Survival, Tensor]:
        """Survival by record and interval, and pent by record and occasion."""
        gaps = self.data.intervals
        return survival(predictors["phi"].eta, gaps), entry_shares(predictors, self.entry, gaps)

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        (log_phi, phi, death), pent = self.turnover(predictors)
        missed = pt.sigmoid(-predictors["p"].eta)  # 1 - p
        u = carried_on(pent, missed[:, FROM] * phi, self.T)
        chi = never_again(death, phi * missed[:, TO], self.T - 1)
        return {"log_phi": log_phi, "phi": phi, "missed": missed, "pent": pent, "u": u, "chi": chi}

    def terms(self, predictors: Predictors) -> Terms:
        arrays = self.arrays(predictors)
        logit_p = predictors["p"].eta
        u = arrays["u"]
        chi = arrays["chi"]
        records = np.arange(self.n_records)
        f = self.data.first
        log_first = log(pick(u, records, f)) + log_sigmoid(pick(logit_p, records, f))
        log_cjs = after_release(self.data, arrays["log_phi"], logit_p[:, TO], chi)
        q = (arrays["pent"] * arrays["missed"] * chi).sum(1)
        p_star = (u * pt.sigmoid(logit_p)).sum(1)
        return Terms(log_first + log_cjs, log(q), log(p_star))

    def hidden_chain(self, predictors: Predictors) -> Chain:
        (_, phi, death), pent = self.turnover(predictors)
        logit_p = predictors["p"].eta
        waiting, alive, dead = range(3)
        enters, waits = entering(pent[..., None], self.T)
        moves: list[Cells] = [(waiting, waiting, waits), (waiting, [alive], enters)]
        moves += [(alive, alive, phi), (alive, dead, death), (dead, dead, 1)]
        events: list[Cells] = [(alive, CAUGHT, pt.sigmoid(logit_p)), (alive, MISSED, pt.sigmoid(-logit_p))]
        events += [([waiting, dead], MISSED, 1)]
        initial = pt.stack([pent[:, TO].sum(1), pent[:, 0], np.zeros(self.n_records)], axis=1)
        matrices = self.over_intervals((3, 3), moves), self.on_occasions((3, 2), events)
        return from_the_start(self, [NOT_ENTERED, "alive", "dead"], initial, *matrices)

    def numbers(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> tuple[Tensor, Tensor]:
        """The animals expected to be present, and to be new, by group and occasion."""
        (_, phi, _), pent = self.turnover(predictors)
        present, entries = expected_numbers(self.data, pent, phi, seen, unseen)
        return self.total(present), self.total(entries)

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        N_t, entries = self.numbers(predictors, seen, unseen)
        by_interval = {"time": self.data.occasions[FROM]}
        found = [
            self.count("N_t", N_t, {"time": self.data.occasions}),
            self.count("B", entries[:, TO], by_interval),
        ]
        if self.entry != "growth":
            log_lambda = (log(N_t[:, TO]) - log(N_t[:, FROM])) / self.data.intervals
            found.append(self.per_group("growth", log_lambda, by_interval, interval=self.interval))
        return found

    def breaches(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """An expected number can be below the animals caught on or around its occasion. A realised one cannot."""
        if not self.abundance:
            return []
        N_t, _ = self.numbers(predictors, seen, unseen)
        known = self.total(seen[:, None] * known_alive(self.data))
        return [fewer_than_known(self.count("N_t", N_t, {"time": self.data.occasions}), known)]

    def realise(self, arrays: Drawn, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        kinds = arrays.kinds(RATES, self.group)
        present, entries = realised_numbers(self.data, arrays, kinds, seen, unseen, rng)
        return {"N_t": self.group_totals(present, kinds), "B": self.group_totals(entries[..., TO], kinds)}

    def timeline(self) -> Timeline:
        """The occasions of N_t."""
        data = self.data
        return Timeline(data.occasions, data.intervals, data.lost & (data.last == self.T - 1))

    def captures(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> NDArray:
        """The captures of animals in the superpopulation, seen or not."""
        entry = choice(rng, arrays["pent"][rows])
        entered = self.t >= entry[:, None]
        dies = entered[:, FROM] & (rng.random((len(rows), self.T - 1)) > arrays["phi"][rows])
        dead = np.zeros_like(entered)
        dead[:, TO] = dies.cumsum(1) > 0
        return entered & ~dead & (rng.random(entered.shape) > arrays["missed"][rows])

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        return self.observed(self.captures(arrays, rows, rng), rows, rng)

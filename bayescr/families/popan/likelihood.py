"""Open populations with entry: POPAN (Schwarz and Arnason 1996), POPAN-λ (Carroll et al. 2013) and Pradel (1996).

A share pent_t of the superpopulation is first present on occasion t. With u_t the chance of being present
and not yet caught, and χ as in CJS,

    u_1 = pent_1,    u_{t+1} = u_t (1 - p_t) φ_t + pent_{t+1},
    P(y) = u_f p_f · P_CJS(y),    p* = Σ_t u_t p_t,    q = Σ_t pent_t (1 - p_t) χ_t.

With growth λ over gaps g, pent_1 ∝ 1 and pent_{t+1} ∝ Π_{s<t} λ_s^g_s · (λ_t^g_t - φ_t^g_t). Pradel's
likelihood is P(y) / p*, with λ given directly, as φ + recruitment, or as φ / seniority.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    LOG,
    LOGIT,
    TINY,
    Arrays,
    Breach,
    Histories,
    HistoryFamily,
    ModelError,
    Predictors,
    Prior,
    Quantity,
    Space,
    Tensor,
    Terms,
    Variable,
    choice,
    log,
    log_add,
    log_complement,
    log_shares,
    log_sigmoid,
    multinomial,
    never_again,
    pick,
    place,
    spread,
    survival,
    time_words,
)
from bayescr.families.cjs.likelihood import FROM, TO, after_release


class POPANLikelihood(HistoryFamily):
    """`entry` names the parameter that sets the entries: pent, growth, recruitment or seniority."""

    abundance = True

    def __init__(
        self, data: Histories, time_covariates: Any = None, entry: str = "pent", show_entry: bool = True
    ) -> None:
        super().__init__(data, time_covariates)
        self.entry, self.sample_size = entry, data.caught.sum(1)
        unknown = dict.fromkeys(("age", "cohort", "b", "last"), "it is not known for animals never caught. Use CJS.")
        between = Space((self.n_records, self.T - 1), self.words(FROM, 2, **unknown), interval=self.interval)
        self.spaces = {
            "phi": between,
            "p": Space((self.n_records, self.T), self.words(slice(None), 2, **unknown), possible=self.sampled),
        }
        if entry == "pent":
            self.spaces[entry] = replace(self.pent_space(), role="estimate" if show_entry else "extra")
        elif entry == "growth":
            self.spaces[entry] = replace(between, link=LOG, prior=Prior("LogNormal", (0, 0.5)), above="phi")
            self.spaces["phi"] = replace(between, below="growth")
        elif entry == "recruitment":
            self.spaces[entry] = replace(between, link=LOG, prior=Prior("Exponential", (1,)), centre=-1, adds_to="phi")
        else:
            self.spaces[entry] = between

    def pent_space(self) -> Space:
        """Entries in proportion to the gap before them. An occasion covariate is that of the gap."""
        gaps, words = self.data.intervals, self.words(slice(None), 2)
        for name, word in spread(time_words(self.data.occasions, self.times, FROM, self.time_covariates), 1, 2).items():
            if name != "time" and name not in self.animals:
                words[name] = (
                    replace(word, values=word.values[:, [0, *self.t[FROM]]]) if isinstance(word, Variable) else word
                )
        offset = place(np.append(0, np.log(gaps / gaps.sum())), 1, 2)
        return Space(
            (self.n_records, self.T),
            words,
            reference=place(self.t == 0, 1, 2),
            shown=("time",),
            offset=offset,
            centre=1,
        )

    def log_growth(self, x: Predictors) -> Tensor:
        """log λ per unit of time."""
        eta, log_phi = x[self.entry].eta, log_sigmoid(x["phi"].eta)
        if self.entry == "growth":
            return eta
        return log_add(eta, log_phi) if self.entry == "recruitment" else log_phi - log_sigmoid(eta)

    def pent(self, x: Predictors) -> Tensor:
        """The entry proportions."""
        if self.entry == "pent":
            return pt.exp(log_shares(x["pent"].eta))
        log_lambda, log_phi = (v * self.data.intervals for v in (self.log_growth(x), log_sigmoid(x["phi"].eta)))
        log_size = pt.dot(log_lambda, np.tri(self.T - 1).T)
        gap = log_phi - log_lambda
        weights = log_size + (pt.log1mexp(gap) if self.entry == "growth" else log_complement(gap))
        return pt.exp(log_shares(pt.concatenate([np.zeros((self.n_records, 1)), weights], axis=1)))

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        log_phi, phi, death = survival(x["phi"].eta, self.data.intervals)
        pent, missed = self.pent(x), pt.sigmoid(-x["p"].eta)
        u, stays = [pent[:, 0]], missed[:, FROM] * phi
        for t in range(self.T - 1):
            u.append(u[-1] * stays[:, t] + pent[:, t + 1])
        chi = never_again(death, phi * missed[:, TO], self.T - 1)
        return {"log_phi": log_phi, "phi": phi, "missed": missed, "pent": pent, "u": pt.stack(u, axis=1), "chi": chi}

    def terms(self, x: Predictors) -> Terms:
        a, eta, first = self.arrays(x), x["p"].eta, (np.arange(self.n_records), self.data.first)
        log_history = (
            log(pick(a["u"], *first))
            + log_sigmoid(pick(eta, *first))
            + after_release(self.data, a["log_phi"], eta[:, TO], a["chi"])
        )
        log_unseen = log((a["pent"] * a["missed"] * a["chi"]).sum(1))
        return Terms(log_history, log_unseen, log((a["u"] * pt.sigmoid(eta)).sum(1)))

    def numbers(self, x: Predictors, seen: Tensor, unseen: Tensor) -> tuple[Tensor, Tensor]:
        """The animals expected to be present, and to be new, by group and occasion."""
        a, data = self.arrays(x), self.data
        entries = a["pent"] * (seen + unseen)[:, None]
        losses = seen[:, None] * (data.lost[:, None] & (self.t == data.last[:, None]))
        present = [entries[:, 0]]
        for t in range(self.T - 1):
            present.append((present[-1] - losses[:, t]) * a["phi"][:, t] + entries[:, t + 1])
        return self.total(pt.stack(present, axis=1)), self.total(entries)

    def derived(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        data, (N_t, entries) = self.data, self.numbers(x, seen, unseen)
        intervals = {"time": data.occasions[FROM]}
        found = [self.count("N_t", N_t, {"time": data.occasions}), self.count("B", entries[:, TO], intervals)]
        if self.entry != "growth":
            log_growth = (log(N_t[:, TO]) - log(N_t[:, FROM])) / data.intervals
            found.append(self.per_group("growth", log_growth, intervals, interval=self.interval))
        return found

    def breaches(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """An expected number can be below the animals caught on or around its occasion. A realised one cannot."""
        if not self.abundance:
            return []
        data, N_t = self.data, self.numbers(x, seen, unseen)[0]
        known = self.total(seen[:, None] * ((self.t >= data.first[:, None]) & (self.t <= data.last[:, None])))
        sentence = (
            "{places} is below the number known to be alive {twin}. That twin gives the number that the model "
            "expects, not the number that were there: for the real number, use the posterior."
        )
        return [Breach(self.count("N_t", N_t, {"time": data.occasions}).rows, (N_t < known - 1e-3).ravel(), sentence)]

    def realise(self, a: Arrays, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        data = self.data
        entries = multinomial(rng, unseen, a["pent"] * a["missed"] * a["chi"])
        present = seen[..., None] * ((self.t >= data.first[:, None]) & (self.t <= data.last[:, None]))
        hiding = np.zeros_like(seen)  # alive, and never to be caught again
        for t in self.t:
            hiding = hiding + entries[..., t]
            present[..., t] += hiding
            if t < self.T - 1:
                stays = a["phi"][..., t] * a["missed"][..., t + 1] * a["chi"][..., t + 1] / (a["chi"][..., t] + TINY)
                hiding = rng.binomial(hiding + seen * ((data.last == t) & ~data.lost), stays.clip(0, 1))
        waiting = np.zeros_like(seen)  # alive, and yet to be caught
        for t in self.t[::-1]:
            present[..., t] += waiting
            waiting = waiting + seen * (data.first == t)
            new = rng.binomial(waiting, (a["pent"][..., t] / (a["u"][..., t] + TINY)).clip(0, 1))
            entries[..., t] += new
            waiting = waiting - new
        return {"N_t": self.group_totals(present), "B": self.group_totals(entries[..., TO])}

    def captures(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> NDArray:
        """The captures of animals in the superpopulation, seen or not."""
        entry = choice(rng, a["pent"][rows])[:, None]
        dies = (rng.random((len(rows), self.T - 1)) > a["phi"][rows]) & (self.t[FROM] >= entry)
        alive = (self.t >= entry) & (np.column_stack([np.zeros(len(rows)), dies]).cumsum(1) == 0)
        return alive & (rng.random(alive.shape) > a["missed"][rows])

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        return self.observed(self.captures(a, rows, rng), rows, rng)


class PradelLikelihood(POPANLikelihood):
    """The same histories, conditional on being seen."""

    abundance, conditional = False, True

    def derived(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        indices = [np.broadcast_to(x[name].index, (self.n_records, self.T - 1)) for name in ("phi", self.entry)]
        rows = self.membership.argmax(1)
        if any(np.any(index != index[rows][self.group]) for index in indices):
            return []  # they differ between animals
        timed = any(np.any(index != index[:, :1]) for index in indices)
        alike = all(np.all(index == index[:1]) for index in indices)
        rows = rows[:1] if alike else rows
        cells, dims = (
            (rows[:, None], self.t[FROM] if timed else [0]),
            {"time": self.data.occasions[FROM]} if timed else {},
        )
        log_lambda = self.log_growth(x)[cells]
        log_seniority = log_sigmoid(x["phi"].eta)[cells] - log_lambda
        logit_seniority, rough = log_seniority - log_complement(log_seniority), -np.log(max(self.interval, 1))
        found = [
            self.per_group("growth", log_lambda, dims, interval=self.interval),
            self.per_group("recruitment", log_lambda + log_complement(log_seniority), dims, centre=rough),
            self.per_group("seniority", logit_seniority, dims, link=LOGIT, interval=self.interval),
        ]
        if alike:
            found = [replace(q, dims=tuple(dims), labels=[(t,) for t in dims.get("time", ())] or [()]) for q in found]
        return [quantity for quantity in found if quantity.name != self.entry]

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        y = np.zeros((len(rows), self.T), bool)
        for _ in range(10_000):
            waiting = ~y.any(1)
            if not waiting.any():
                return self.observed(y, rows, rng)
            y[waiting] = self.captures(a, rows[waiting], rng)
        raise ModelError("With these values almost no animal is ever caught. Simulate with a larger p.")

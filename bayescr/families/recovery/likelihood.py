"""Recoveries of dead animals (Brownie et al. 1985; Seber 1970).

For an animal ringed in year i,

    P(recovered in j) = φ_i ... φ_{j-1} · f_j,    P(never) = χ_i,    χ_t = 1 - φ_t - f_t + φ_t χ_{t+1},

where Seber's form sets f_t = (1 - φ_t) r_t. In a year with no search for rings, f_t = 0.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    UNSAMPLED,
    Arrays,
    Breach,
    Histories,
    HistoryFamily,
    Predictors,
    Space,
    Tensor,
    Terms,
    Variable,
    choice,
    log,
    never_again,
    pick,
    survival,
)


class RecoveryLikelihood(HistoryFamily):
    """`form` is "f" or "r". `young` gives, for one column, the value that means ringed as young."""

    explains = "recoveries"

    def __init__(self, data: Histories, time_covariates: Any, form: str, young: Mapping[str, Any]) -> None:
        super().__init__(data, time_covariates)
        self.form, self.sample_size, self.ringed = form, np.ones(self.n_records), data.first // 2
        self.origin = self.ringed
        more = self.since_marking(slice(None), 2, self.ringed)
        more["young"] = "say who was ringed as young, as in young={'ReleaseAge': 'Young'}."
        for name, value in young.items():
            first_year = self.t == self.ringed[:, None]
            more["young"] = Variable((first_year & (data.covariates[name] == value).to_numpy()[:, None]).astype(float))
        self.at_large = self.t >= self.ringed[:, None]
        space = Space((self.n_records, self.T), self.words(slice(None), 2, **more), possible=self.at_large)
        needed = self.at_large & ((self.t < self.T - 1) | (form == "r"))  # Brownie's last φ cancels
        searched = self.at_large & self.sampled[:, 1::2]
        self.spaces = {
            "phi": replace(space, possible=needed, interval=self.interval),
            form: replace(space, possible=searched, centre=-3),
        }

    @cached_property
    def sampled(self) -> NDArray:
        """For each live-dead pair: True, and whether the record's ring would have been looked for that year.

        A dot after a recovery may only mean that the animal was dead, so the living say what was done then.
        """
        dead, dotted = self.data.caught[:, 1::2], self.data.y[:, 1::2] == UNSAMPLED
        recovered = dead.cumsum(1) > dead
        living = self.at_large & ~recovered
        some_dotted = (self.membership @ (living & dotted) > 0)[self.group]
        some_searched = (self.membership @ (living & ~dotted) > 0)[self.group]
        unsearched = np.where(recovered, some_dotted & (dotted | ~some_searched), dotted)
        return np.stack([np.ones_like(dotted), ~unsearched], axis=2).reshape(self.n_records, -1)

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        log_phi, phi, death = survival(x["phi"].eta, self.data.intervals)
        eta = x[self.form].eta
        f = pt.sigmoid(eta) * death if self.form == "r" else pt.sigmoid(eta)
        unreported = pt.sigmoid(-eta) * death if self.form == "r" else death - f
        return {"log_phi": log_phi, "f": f, "chi": never_again(unreported, phi, self.T)}

    def terms(self, x: Predictors) -> Terms:
        a, dead, rows = self.arrays(x), self.data.caught[:, 1::2], np.arange(self.n_records)
        lived = self.at_large & (self.t < dead.argmax(1)[:, None])
        outcome = pt.switch(dead.any(1), pick(a["f"], rows, dead.argmax(1)), pick(a["chi"], rows, self.ringed))
        return Terms((a["log_phi"] * lived).sum(1) + log(outcome))

    def breaches(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """Brownie's form leaves φ + f free to pass 1."""
        if self.form == "r":
            return []
        _, phi, _ = survival(x["phi"].eta, self.data.intervals)
        too_many = (phi + pt.sigmoid(x["f"].eta) > 1 + 1e-6) * self.at_large
        sentence = (
            "phi + f is above 1 for {places} {twin}, but an animal cannot both survive and be recovered. "
            "Seber's form, with r= in place of f=, keeps them within their range."
        )
        animals = (seen[:, None] * too_many).sum(0)
        return [Breach([f"year {year}" for year in self.data.occasions], animals >= 0.5, sentence, in_draws=True)]

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        log_phi = a["log_phi"] * self.at_large
        found = np.exp(log_phi.cumsum(1) - log_phi) * a["f"] * self.at_large
        year = choice(rng, np.column_stack([found, (1 - found.sum(1)).clip(0)])[rows])
        y = np.stack([self.t == self.ringed[rows, None], self.t == year[:, None]], axis=2).reshape(len(rows), -1)
        return replace(self.observed(y, rows, rng), kind="recoveries")

"""Recoveries of dead animals (Brownie et al. 1985; Seber 1970).

For an animal ringed in year i,

    P(recovered in j) = φ_i ... φ_{j-1} · f_j,    P(never) = χ_i,    χ_t = 1 - φ_t - f_t + φ_t χ_{t+1},

where Seber's form sets f_t = (1 - φ_t) r_t.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.links import Tensor, pick
from bayescr.design.space import Space, Variable
from bayescr.encounters.histories import Histories
from bayescr.likelihoods.contract import Arrays, HistoryFamily, Predictors, Terms
from bayescr.likelihoods.maths import choice, log, never_again, survival


class Recovery(HistoryFamily):
    """`form` is "f" or "r". `young` gives, for one column, the value that means ringed as young."""

    explains = "recoveries"

    def __init__(self, data: Histories, time_covariates: Any, form: str, young: Mapping[str, Any]) -> None:
        super().__init__(data, time_covariates)
        self.form, self.sample_size, self.ringed = form, np.ones(self.H), data.first // 2
        self.origin = self.ringed
        more = self.since_marking(slice(None), 2, self.ringed)
        more["young"] = "say who was ringed as young, as in young={'ReleaseAge': 'Young'}."
        for name, value in young.items():
            first_year = self.t == self.ringed[:, None]
            more["young"] = Variable((first_year & (data.covariates[name] == value).to_numpy()[:, None]).astype(float))
        self.at_large = self.t >= self.ringed[:, None]
        space = Space((self.H, self.T), self.words(slice(None), 2, **more), possible=self.at_large)
        needed = self.at_large & ((self.t < self.T - 1) | (form == "r"))  # Brownie's last φ cancels
        self.spaces = {"phi": replace(space, possible=needed, interval=self.interval), form: replace(space, centre=-3)}

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        log_phi, phi, death = survival(x["phi"].eta, self.data.intervals)
        eta = x[self.form].eta
        f = pt.sigmoid(eta) * death if self.form == "r" else pt.sigmoid(eta)
        unreported = pt.sigmoid(-eta) * death if self.form == "r" else death - f
        return {"log_phi": log_phi, "f": f, "chi": never_again(unreported, phi, self.T)}

    def terms(self, x: Predictors) -> Terms:
        a, dead, rows = self.arrays(x), self.data.caught[:, 1::2], np.arange(self.H)
        lived = self.at_large & (self.t < dead.argmax(1)[:, None])
        outcome = pt.switch(dead.any(1), pick(a["f"], rows, dead.argmax(1)), pick(a["chi"], rows, self.ringed))
        return Terms((a["log_phi"] * lived).sum(1) + log(outcome))

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        log_phi = a["log_phi"] * self.at_large
        found = np.exp(log_phi.cumsum(1) - log_phi) * a["f"] * self.at_large
        year = choice(rng, np.column_stack([found, (1 - found.sum(1)).clip(0)])[rows])
        y = np.stack([self.t == self.ringed[rows, None], self.t == year[:, None]], axis=2).reshape(len(rows), -1)
        return replace(self.observed(y, rows, rng), kind="recoveries")

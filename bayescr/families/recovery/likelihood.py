"""Recoveries of dead animals (Brownie et al. 1985; Seber 1970).

For an animal ringed in year i,

    P(recovered in j) = φ_i ... φ_{j-1} · f_j,    P(never) = χ_i,    χ_t = 1 - φ_t - f_t + φ_t χ_{t+1},

where Seber's form sets f_t = (1 - φ_t) r_t. In a year with no search for rings, f_t = 0.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Arrays,
    Breach,
    Cells,
    Chain,
    Histories,
    HistoryFamily,
    Matrix,
    Predictors,
    Space,
    Tensor,
    Terms,
    TimeCovariates,
    Variable,
    choice,
    log,
    never_again,
    pick,
    survival,
)
from bayescr.families.recovery.pairs import DEAD, interleaved, looked_for


class RecoveryLikelihood(HistoryFamily):
    """`form` is "f" or "r". `young` gives, for one column, the value that means ringed as young.

    Attributes
    ----------
    ringed : (records,)
        i, the year of ringing.
    at_large : (records, T)
        Whether the year is that of ringing or a later one.
    """

    explains = "recoveries"

    def __init__(
        self, data: Histories, time_covariates: TimeCovariates, form: str, young: Mapping[str, object]
    ) -> None:
        super().__init__(data, time_covariates)
        self.form = form
        self.sample_size = np.ones(self.n_records)
        self.ringed = data.first // 2
        self.origin = self.ringed
        self.at_large = self.t >= self.ringed[:, None]

        more = self.since_marking(slice(None), 2, self.ringed)
        more["young"] = self.young_word(young)
        years = Space((self.n_records, self.T), self.words(slice(None), 2, **more))
        has_phi = self.at_large.copy()
        if form == "f":
            has_phi[:, -1] = False  # Brownie's last φ cancels
        searched = self.at_large & self.sampled[:, DEAD]
        self.spaces = {
            "phi": replace(years, possible=has_phi, interval=self.interval),
            form: replace(years, possible=searched, centre=-3),
        }

    def young_word(self, young: Mapping[str, object]) -> Variable | str:
        """The word `young`, which is 1 in the first year of an animal ringed as young."""
        if not young:
            return "say who was ringed as young, as in young={'ReleaseAge': 'Young'}."
        column = list(young)[-1]
        ringed_young = (self.data.covariates[column] == young[column]).to_numpy()
        first_year = self.t == self.ringed[:, None]
        return Variable((first_year & ringed_young[:, None]).astype(float))

    @cached_property
    def sampled(self) -> NDArray:
        """For each live-dead pair: True, and whether the record's ring would have been looked for that year."""
        searched = looked_for(self, DEAD)
        return interleaved(np.ones_like(searched), searched)

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        log_phi, phi, death = survival(predictors["phi"].eta, self.data.intervals)
        if self.form == "r":
            logit_r = predictors["r"].eta
            f = pt.sigmoid(logit_r) * death
            unreported = pt.sigmoid(-logit_r) * death
        else:
            f = pt.sigmoid(predictors["f"].eta)
            unreported = death - f
        return {"log_phi": log_phi, "f": f, "chi": never_again(unreported, phi, self.T)}

    def terms(self, predictors: Predictors) -> Terms:
        arrays = self.arrays(predictors)
        records = np.arange(self.n_records)
        recovered = self.data.caught[:, DEAD]
        j = recovered.argmax(1)  # 0 if never recovered, so that no year counts as survived
        survived = self.at_large & (self.t < j[:, None])
        f_j = pick(arrays["f"], records, j)
        chi_i = pick(arrays["chi"], records, self.ringed)
        ending = pt.switch(recovered.any(1), f_j, chi_i)
        return Terms((arrays["log_phi"] * survived).sum(1) + log(ending))

    def hidden_chain(self, predictors: Predictors) -> Chain:
        """An animal is `found` on the occasion after its recovery, so the chain has one occasion more than the data."""
        _, phi, death = survival(predictors["phi"].eta, self.data.intervals)
        f = self.arrays(predictors)["f"]
        alive, found, dead = range(3)
        moves: list[Cells] = [
            (alive, alive, phi),
            (alive, found, f),
            (alive, dead, death - f),
            ([found, dead], dead, 1),
        ]
        events: list[Cells] = [([alive, dead], 0, 1), (found, 1, 1)]
        y = np.column_stack([np.zeros(self.n_records, int), self.data.caught[:, DEAD]])
        return Chain(
            ("alive", "dead", "dead"),
            pt.as_tensor(np.tile([1.0, 0, 0], (self.n_records, 1))),
            Matrix.of((3, 3), (self.n_records, self.T), moves),
            Matrix.of((3, 2), y.shape, events),
            y,
            self.ringed,
            np.full(self.n_records, self.T),
            self.data.occasions,
        )

    def breaches(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """Brownie's form leaves φ + f free to pass 1."""
        if self.form == "r":
            return []
        phi = survival(predictors["phi"].eta, self.data.intervals).phi
        f = pt.sigmoid(predictors["f"].eta)
        above_one = (phi + f > 1 + 1e-6) * self.at_large
        animals_affected = (seen[:, None] * above_one).sum(0)
        years = [f"year {year}" for year in self.data.occasions]
        sentence = (
            "phi + f is above 1 for {places} {twin}, but an animal cannot both survive and be recovered. "
            "Seber's form, with r= in place of f=, keeps them within their range."
        )
        return [Breach(years, animals_affected >= 0.5, sentence, in_draws=True)]

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        log_phi = arrays["log_phi"] * self.at_large
        alive_at_start = np.exp(log_phi.cumsum(1) - log_phi)
        recovered = alive_at_start * arrays["f"] * self.at_large
        never = (1 - recovered.sum(1)).clip(0)
        j = choice(rng, np.column_stack([recovered, never])[rows])  # T for never
        live = self.t == self.ringed[rows, None]
        dead = self.t == j[:, None]
        return replace(self.observed(interleaved(live, dead), rows, rng), kind="recoveries")

"""The model that users call for mates whose survival and capture are correlated."""

from dataclasses import KW_ONLY
from functools import partial

import numpy as np
import pandas as pd

from bayescr.extend import (
    REMOVED,
    Fit,
    Formula,
    GoodnessOfFit,
    Histories,
    Model,
    ModelError,
    Specification,
    TimeCovariates,
    animal_names,
    listing,
    register,
    words_in,
)
from bayescr.families.pairs.likelihood import BOTH, FIRST, SECOND, STATES, PairsLikelihood
from bayescr.families.pairs.mates import Mates, paired

PARAMETERS = ("phi", "p", "phi_correlation", "p_correlation")


class PairsFit(Fit):
    """A fit whose records are pairs."""

    @property
    def _mates(self) -> Mates:
        mates = self.estimates.setup.prepared
        assert isinstance(mates, Mates)
        return mates

    def states(self, draws: int = 1000) -> pd.DataFrame:
        """Each animal's probability of being alive, given its mate's history too. Mates are listed together."""
        joint = super().states(draws)
        mates = self._mates
        pair, t = joint.index.codes
        alive = np.full((len(mates.y), 2, mates.n_occasions), np.nan)
        for mate, alone in enumerate((FIRST, SECOND)):
            alive[pair, mate, t] = joint[STATES[alone]] + joint[STATES[BOTH]]
        animals = mates.animals.take(mates.is_real.ravel())
        record, t = np.nonzero(np.arange(mates.n_occasions) >= animals.first[:, None])
        index = pd.MultiIndex([animal_names(animals), mates.occasions], [record, t], names=joint.index.names)
        chance = alive[mates.is_real][record, t].clip(0, 1)
        is_removed = animals.lost[record] & (t > animals.last[record])
        columns = {"alive": chance * ~is_removed, "dead": (1 - chance) * ~is_removed}
        if is_removed.any():
            columns[REMOVED] = is_removed * 1.0
        return pd.DataFrame(columns, index).rename_axis(columns=joint.columns.name)

    def goodness_of_fit(self, replicates: int = 199, *, seed: int | None = None, jobs: int = -1) -> GoodnessOfFit:
        if self._mates.animals.lost.any():
            raise ModelError("Pairs with losses on capture have no table of histories to compare. Use fit.check().")
        return super().goodness_of_fit(replicates, seed=seed, jobs=jobs)


@register
class Pairs(Model):
    """Cormack-Jolly-Seber for mates, whose survivals are correlated, and whose captures are too.

    `pair` names the column that two mates share; it is empty for an animal with no mate. `phi` and `p` are each
    animal's own, with the words of `CJS` but not `last`. The formulas of the correlations may use `time`, and columns
    in which mates are alike. With both correlations fixed at 0 it is `CJS`.
    """

    title = "Cormack-Jolly-Seber for pairs"
    source = "Draghici, Challenger and Bonner 2021"
    result = PairsFit

    data: Histories
    pair: str = "pair"
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    _: KW_ONLY
    phi_correlation: Formula = "~ 1"
    p_correlation: Formula = "~ 1"
    time_covariates: TimeCovariates = None

    def prepare(self) -> Histories:
        """One record for each pair, or animal with no mate."""
        data = self.data
        if isinstance(data, Mates):
            return data
        super().prepare()
        self.require()
        words = [word for formula in self.formulas(*PARAMETERS).values() for word in words_in(formula)]
        for name in words:
            if name in data.measurements:
                raise ModelError(f"Pairs cannot follow {name} between captures. Fit to data.averaged().")
            if name in data.covariates and data.covariates[name].isna().any():
                without = listing(data.ids[data.covariates[name].isna()], 4)
                raise ModelError(f"{data.source}, {without}: {name} is missing. Pairs needs it for all: fill it in.")
        for word in ("mixture", "individual"):
            if word in words:
                self.note(f"In Pairs the word {word!r} belongs to the pair: the two mates share it.")

        mates = paired(data, self.pair)
        if not mates.is_real[:, 1].any():
            raise ModelError(
                f"No two animals in {data.source} have the same {self.pair}. Check the column, or use CJS."
            )
        n_apart = np.count_nonzero(np.diff(mates.animals.first)[::2])
        if n_apart:
            self.note(
                f"In {n_apart} pairs the mates were marked on different occasions. They are taken to be independent up "
                "to and including the later one."
            )
        return mates

    def specify(self) -> Specification:
        family = partial(PairsLikelihood, time_covariates=self.time_covariates)
        return Specification(family, self.formulas(*PARAMETERS), built_in=("time",))

"""The model that users call for live recaptures together with dead recoveries."""

from dataclasses import KW_ONLY
from functools import partial

from bayescr.extend import (
    Formula,
    Histories,
    Model,
    ModelError,
    Specification,
    TimeCovariates,
    listing,
    register,
    released,
    words_in,
)
from bayescr.families.live_dead.likelihood import LiveDeadLikelihood
from bayescr.families.live_dead.trinomial import MARKED_ON, TrinomialLikelihood, measured_releases, one_record_a_release
from bayescr.families.recovery.pairs import LIVE, as_pairs


@register
class LiveDead(Model):
    """True survival, from live-dead pairs that hold both recaptures and recoveries.

    `phi` and `fidelity`, the chance that a survivor stays in the study area, are per unit of time. `p` is for recapture
    in the area, and `r` is Seber's chance that a death is reported. Formulas may use the words of `CJS`, but not
    `last`.

    With one of the data's `measurements` in a formula it is the trinomial model, in which each measured release is
    followed only to the next occasion. `fidelity` is then 1 unless it is given; otherwise its default is "~ 1".
    """

    title = "Joint live and dead encounters"
    source = "Burnham 1993"
    kinds = ("histories", "recoveries")

    data: Histories
    phi: Formula = "~ 1"
    p: Formula = "~ 1"
    r: Formula = "~ 1"
    fidelity: Formula | None = None
    _: KW_ONLY
    time_covariates: TimeCovariates = None

    def _words(self) -> list[str]:
        return [word for formula in self.formulas("phi", "p", "r", "fidelity").values() for word in words_in(formula)]

    def _measured(self) -> list[str]:
        return [name for name in self.data.measurements if name in self._words()]

    def prepare(self) -> Histories:
        """Live-dead pairs; for the trinomial model, one record for each release."""
        super().prepare()
        data = as_pairs(self.data, "LiveDead")
        if data.n_occasions < 2 or not data.intervals.all():
            raise ModelError(f"LiveDead needs two pairs or more, and no interval of 0. {data.source} has not.")
        measured = self._measured()
        if not measured:
            return data
        unused = data.counts @ (released(data)[:, LIVE] & ~measured_releases(data, measured)).sum(1)
        if unused:
            self.note(f"The {unused:g} releases without {listing(measured)} are not used by the trinomial model.")
        return one_record_a_release(data, measured)

    def specify(self) -> Specification:
        measured = self._measured()
        formulas = {"fidelity": 1.0 if measured else "~ 1"} | self.formulas("phi", "p", "r", "fidelity")
        if not measured:
            family = partial(LiveDeadLikelihood, time_covariates=self.time_covariates)
            return Specification(family, formulas, built_in=("time",))
        lifelong = [word for word in self._words() if word in ("mixture", "individual")]
        if lifelong:
            raise ModelError(
                f"The trinomial model takes each release alone, so it cannot learn {lifelong[0]!r}, which an animal "
                f"keeps for life. Leave out that word or {measured[0]}."
            )
        return Specification(
            partial(TrinomialLikelihood, time_covariates=self.time_covariates, names=measured),
            formulas,
            columns=(MARKED_ON,),
            built_in=("time",),
            details="the trinomial model of Catchpole, Morgan and Tavecchia (2008)",
        )

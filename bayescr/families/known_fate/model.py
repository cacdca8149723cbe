"""The model that users call for animals whose fate is known, and its survival curve."""

from collections.abc import Callable
from dataclasses import KW_ONLY
from functools import partial
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from bayescr.extend import (
    MAY_BE_PAIRS,
    Fit,
    Formula,
    Histories,
    Model,
    ModelError,
    Specification,
    TimeCovariates,
    choose,
    listing,
    register,
)
from bayescr.families.known_fate.curve import plot_survival
from bayescr.families.known_fate.likelihood import KnownFateLikelihood
from bayescr.families.known_fate.record import intervals_as_pairs
from bayescr.families.recovery.pairs import DEAD, LIVE, as_pairs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEANINGS = {
    "check": "each row is a check, and an animal found dead died since the check before",
    "interval": "each row is an interval at risk, and a death is within it",
}


class KnownFateFit(Fit):
    """A fit with a survival curve."""

    def plots(self) -> dict[str, Callable[..., "Figure"]]:
        return super().plots() | {"survival": partial(plot_survival, self.estimates)}

    def pictures(self) -> dict[str, "Figure"]:
        return super().pictures() | {"The survival curve": self.plot("survival")}

    def goodness_of_fit(self, replicates: int = 199, *, seed: int | None = None, jobs: int = -1) -> NoReturn:
        raise ModelError("Censored animals leave known fates with no table of histories to compare. Use fit.check().")


@register
class KnownFate(Model):
    """Survival per unit of time, and each group's `survival` curve, from animals that are followed until they die.

    Animals may enter late, and may be lost to the study. In live-dead pairs, 10 survived the interval, 11 died in it
    and 00 was not at risk. A field sheet is read with `dead=`; `each_row` says whether its rows are each a "check" of
    an animal, or an "interval" at risk. `phi` may use the words of `CJS`. A measurement holds until the next.
    """

    title = "Known fate"
    source = "Pollock et al. 1989"
    kinds = ("histories", "recoveries")
    result = KnownFateFit

    data: Histories
    phi: Formula = "~ 1"
    _: KW_ONLY
    each_row: str = "check"
    time_covariates: TimeCovariates = None

    def _is_a_sheet(self) -> bool:
        data = self.data
        if data.kind != "histories" or MAY_BE_PAIRS in data.notes:
            return False
        if not (data.lost.any() or data.only_live):
            raise ModelError(
                f"No animal in {data.source} is known to have died. Read live-dead pairs with live_dead=True, and a "
                "sheet of checks with dead=. If it is a sheet and none died, give live_dead=False."
            )
        return True

    def prepare(self) -> Histories:
        """Live-dead pairs, or dated checks."""
        super().prepare()
        choose("each_row", self.each_row, MEANINGS)
        data = self.data
        if self._is_a_sheet() and self.each_row == "check":
            self.require(gaps=True)
            only_once = data.first == data.last
            if np.any(only_once & data.lost):
                raise ModelError(
                    f"{data.source}, {listing(data.ids[only_once & data.lost], 4)}: the animal is dead at its first "
                    "check. Add the row of its release; or give each_row='interval', if a row is an interval at risk."
                )
            if only_once.any():
                self.note(f"{data.counts[only_once].sum():g} animals have only one check, so were never at risk.")
            return data
        if self._is_a_sheet():
            data = intervals_as_pairs(data)
        else:
            self.note_unused("each_row", "these data are live-dead pairs")
            data = as_pairs(data, "KnownFate")
        if not data.intervals.all():
            raise ModelError(f"{data.source} has intervals of 0, in which no animal can die. Pool those occasions.")
        not_at_risk = np.argwhere(data.caught[:, DEAD] & ~data.caught[:, LIVE])
        if len(not_at_risk):
            record, t = not_at_risk[0]
            raise ModelError(
                f"{data.source}, {data.ids[record]}: the animal dies in interval {data.occasions[t]}, in which it was "
                "not "
                "at risk (01). Write 11 if it was being followed, or 00 if not. For chance recoveries, use LiveDead."
            )
        return data

    def specify(self) -> Specification:
        family = partial(KnownFateLikelihood, time_covariates=self.time_covariates)
        details = MEANINGS[self.each_row] if self._is_a_sheet() else ""
        return Specification(family, self.formulas("phi"), built_in=("time",), details=details)

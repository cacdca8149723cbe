"""Models for open populations."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayescr.design.formula import crossed, parse, words_in
from bayescr.encounters.histories import Histories
from bayescr.errors import ModelError, choose, listing
from bayescr.families.cjs import changing
from bayescr.families.cjs import likelihood as cjs
from bayescr.families.popan import likelihood as popan
from bayescr.families.recovery import likelihood as recovery
from bayescr.families.robust import likelihood as robust
from bayescr.likelihood.assembly import Specification
from bayescr.models.base import Fixed, Formula, Model, Priors, TimeCovariates
from bayescr.models.closed import check_classes, with_terms


class CJS(Model):
    """Cormack-Jolly-Seber: apparent survival per unit of time, and recapture.

    Formulas may use `time`, `trend`, `age`, `cohort`, `last` (for p), the data's columns,
    `time_covariates`, ``(1 | time)`` and ``(1 | individual)``. They may also use one of the data's
    `measurements`, which is then followed between captures on a grid of `points`; `drift`, `persistence`
    and `sd` are the formulas for how it changes.

    Examples
    --------
    >>> birds = Histories.from_marray([[11, 2, 0], [24, 1], [34]], released=[22, 60, 78])
    >>> print(CJS(birds).fit(method="mle").n_params)
    2
    """

    _kinds = ("histories", "m-array")
    _title, _source = "Cormack-Jolly-Seber", "Lebreton et al. 1992"

    def __init__(
        self,
        data: Histories,
        phi: Formula = "~ 1",
        p: Formula = "~ 1",
        *,
        drift: Formula = "~ 1",
        persistence: Formula = "~ 1",
        sd: Formula = "~ 1",
        points: int | None = None,
        time_covariates: TimeCovariates = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _specify(self, data: Histories) -> Specification:
        self._require(data)
        o = self._options
        family: Any = partial(cjs.CJSLikelihood, time_covariates=o["time_covariates"])
        spec = Specification(family, self._formulas("phi", "p"), built_in=("time",))
        if data.kind == "m-array":
            self._refuse_words(spec, ("time", "trend", "last", *(o["time_covariates"] or ())))
        measured = [name for name in data.measurements if name in spec.words]
        if len(measured) > 1:
            raise ModelError(f"Only one changing covariate can be modelled, not {listing(measured)}.")
        if not measured:
            if any(o[name] != "~ 1" for name in ("drift", "persistence", "sd")):
                raise ModelError("drift, persistence and sd describe a changing covariate, but the formulas use none.")
            self._note_unused("points", "it sets the grid of a changing covariate, and the formulas use none")
            return spec
        self._require(data, gaps=True)
        name, points = measured[0], o["points"]
        if points is not None and not (isinstance(points, int | np.integer) and points >= 2):
            raise ModelError(f"points={points!r} must be a whole number, such as 40.")
        as_factor = any(name in parse(text).factors for text in spec.formulas.values() if isinstance(text, str))
        if as_factor and not self._legacy:
            raise ModelError(
                f"{name} is followed as a number between captures, so it cannot be a factor. Use a comparison such as "
                f"I({name} > 2), or make its classes the states of Multistate."
            )
        family = partial(
            changing.ChangingCovariate,
            time_covariates=o["time_covariates"],
            name=name,
            points=o["points"],
            legacy=self._legacy,
        )
        formulas = {**spec.formulas, **{f"{name}_{part}": o[part] for part in ("drift", "persistence", "sd")}}
        return replace(spec, family=family, formulas=formulas, refinable=True)


class POPAN(Model):
    """The superpopulation N, with survival, capture and entry; and N_t, recruits B and growth.

    Entry follows `pent` (by default "~ time"), or else a formula for the `growth` rate λ, with λ ≥ φ.
    ``pent="~ 1"`` leaves the first proportion free and makes the others proportional to their intervals.
    """

    _title, _source = "POPAN", "Schwarz and Arnason 1996"

    def __init__(
        self,
        data: Histories,
        phi: Formula = "~ 1",
        p: Formula = "~ 1",
        pent: Formula | None = None,
        *,
        growth: Formula | None = None,
        likelihood: str | None = None,
        time_covariates: TimeCovariates = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _specify(self, data: Histories) -> Specification:
        self._require(data, gaps=True)
        entry = self._formulas("pent", "growth") or {"pent": "~ time"}
        if len(entry) > 1:
            raise ModelError("Give pent or growth, not both: each sets the entries.")
        family = partial(
            popan.POPANLikelihood, time_covariates=self._options["time_covariates"], entry=next(iter(entry))
        )
        return Specification(family, self._formulas("phi", "p") | entry, built_in=("time",))


class JollySeber(Model):
    """The numbers present, N_t, and the recruits, B, each free on every occasion and in every group.

    Jolly's own model is ``phi="~ time", p="~ time"``; `bayescr.classical.jolly_seber` has its closed form.
    """

    _title, _source = "Jolly-Seber", "Jolly 1965; Seber 1965"

    def __init__(
        self,
        data: Histories,
        phi: Formula = "~ 1",
        p: Formula = "~ 1",
        *,
        likelihood: str | None = None,
        time_covariates: TimeCovariates = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _specify(self, data: Histories) -> Specification:
        self._require(data, gaps=True)
        family = partial(popan.POPANLikelihood, time_covariates=self._options["time_covariates"], show_entry=False)
        pent = "~ group * time" if len(data.grouping[1]) > 1 else "~ time"
        return Specification(family, self._formulas("phi", "p") | {"pent": pent}, built_in=("time",))


class Pradel(Model):
    """Survival with one of `growth` (the default), `recruitment` or `seniority`, all per unit of time.

    Growth is that of the population left to itself: losses on capture do not count against it.
    """

    _title, _source = "Pradel", "Pradel 1996"

    def __init__(
        self,
        data: Histories,
        phi: Formula = "~ 1",
        p: Formula = "~ 1",
        growth: Formula | None = None,
        *,
        recruitment: Formula | None = None,
        seniority: Formula | None = None,
        time_covariates: TimeCovariates = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _specify(self, data: Histories) -> Specification:
        self._require(data, gaps=True)
        entry = self._formulas("growth", "recruitment", "seniority") or {"growth": "~ 1"}
        if len(entry) > 1:
            raise ModelError(f"Give only one of {listing(entry)}: with phi, each sets the others.")
        family = partial(
            popan.PradelLikelihood, time_covariates=self._options["time_covariates"], entry=next(iter(entry))
        )
        return Specification(family, self._formulas("phi", "p") | entry, built_in=("time",))


class RobustDesign(Model):
    """Closed periods, joined by intervals of 0, with survival and temporary emigration between them.

    Parameters
    ----------
    p
        A formula in `session` (the period), `time` (the occasion), `b` (caught before in this period)
        and `mixture`.
    emigration
        "none", "random" or "markovian".
    leave, stay_away
        Formulas for the chance of being away after being present (the row `emigration`) and, if
        Markovian, after being away.
    classes, pi
        The number of mixture classes, and a formula for their shares.
    """

    _title, _source = "Robust design", "Kendall, Nichols and Hines 1997"

    def __init__(
        self,
        data: Histories,
        phi: Formula = "~ 1",
        p: Formula = "~ 1",
        emigration: str = "none",
        *,
        leave: Formula = "~ 1",
        stay_away: Formula = "~ 1",
        classes: int | None = None,
        pi: Formula = "~ 1",
        time_covariates: TimeCovariates = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _specify(self, data: Histories) -> Specification:
        o = self._options
        choose("emigration", o["emigration"], ["none", "random", "markovian"])
        if np.all(data.intervals > 0) or not data.intervals.any():
            raise ModelError(
                f"A robust design needs intervals of 0 within periods and larger ones between them, but {data.source} "
                f"has {listing(f'{g:g}' for g in data.intervals)}. Read it with, say, intervals=[0, 0, 1, 0, 0]."
            )
        for name, needed in (("leave", o["emigration"] != "none"), ("stay_away", o["emigration"] == "markovian")):
            if o[name] != "~ 1" and not needed:
                raise ModelError(f"{name}= has no part in a model with emigration={o['emigration']!r}.")
        formulas = self._formulas("phi", "p", "stay_away") | {"emigration": o["leave"]}
        classes = o["classes"] if o["classes"] is not None else 2 if "mixture" in words_in(o["p"]) else None
        if classes is not None:
            check_classes(classes)
            formulas |= {"p": with_terms(o["p"], ["mixture"]), "pi": crossed(o["pi"], "mixture")}
        else:
            self._note_unused("pi", "it sets the shares of a mixture, and this model has none")
        family = partial(
            robust.RobustDesignLikelihood,
            time_covariates=o["time_covariates"],
            emigration=o["emigration"],
            classes=classes or 1,
        )
        return Specification(family, formulas, built_in=("time", "trend", "session"))


class Recovery(Model):
    """Survival from dead recoveries, given as a recovery matrix or as live-dead pairs.

    Give `f` for Brownie's recovery rate (the default) or `r` for Seber's reporting rate. Formulas may use
    `time`, `trend`, `age` (since ringing) and `cohort`. With ``young={"ReleaseAge": "Young"}`` they may
    also use `young`, which is 1 in the first year of those ringed as young.
    """

    _kinds = ("histories", "recoveries")
    _title, _source = "Band recovery", "Brownie et al. 1985"

    def __init__(
        self,
        data: Histories,
        phi: Formula = "~ 1",
        f: Formula | None = None,
        *,
        r: Formula | None = None,
        young: Mapping[str, Any] | None = None,
        time_covariates: TimeCovariates = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _prepare(self, data: Histories) -> Histories:
        data = super()._prepare(data)
        if data.kind == "plan":
            y = np.stack([data.y, 0 * data.y], axis=2).reshape(len(data.y), -1)
            return replace(data, y=y, intervals=np.append(data.intervals, data.intervals[-1]))
        if data.kind == "recoveries":
            return data
        live, dead = data.caught[:, ::2], data.caught[:, 1::2]
        if data.y.shape[1] % 2 or np.any(data.intervals != 1):
            raise ModelError(
                f"Live-dead pairs need an even number of columns and no intervals=, but {data.source} has "
                f"{data.y.shape[1]} columns."
            )
        bad = (data.first % 2 == 1) | (dead.any(1) & (2 * dead.argmax(1) + 1 < data.last))
        if bad.any():
            raise ModelError(
                f"{data.source}, {data.ids[bad.argmax()]}: {data.strings()[bad.argmax()]} is not live-dead pairs, "
                "which start alive and end at death. For live recaptures use CJS."
            )
        if (again := data.counts @ (live.sum(1) - 1)) > 0:
            self._notes.append(
                f"The {again:g} live recaptures are not used: this model counts only ringing and recovery."
            )
        if np.any(data.lost & (live.sum(1) > 1)):
            raise ModelError(
                f"{data.source} has animals removed at a live recapture, which this model cannot represent."
            )
        y = np.where(
            (np.arange(data.y.shape[1]) % 2 == 0) & (np.arange(data.y.shape[1]) > data.first[:, None]), 0, data.caught
        )
        if not self._legacy:  # format 1 read a dot as 0
            y[:, 1::2] = np.where(dead, 1, data.y[:, 1::2])
        K = y.shape[1] // 2
        kept = replace(data, y=y.astype(np.int8), kind="recoveries", occasions=data.occasions[:K], intervals=np.ones(K))
        if data.lost.any():
            self._notes.append(f"The {data.counts[data.lost].sum():g} animals that were not released are left out.")
        return kept.take(~data.lost)

    def _specify(self, data: Histories) -> Specification:
        form, young = self._formulas("f", "r") or {"f": "~ 1"}, self._options["young"] or {}
        if len(form) > 1:
            raise ModelError("Give f (Brownie's form) or r (Seber's), not both.")
        for name, value in young.items():
            choose("young", name, data.covariates)
            choose(name, value, data.covariates[name].unique())
        family = partial(
            recovery.RecoveryLikelihood,
            time_covariates=self._options["time_covariates"],
            form=next(iter(form)),
            young=young,
        )
        formulas = self._formulas("phi") | form
        if young and not any("young" in words_in(formula) for formula in formulas.values()):
            self._note_unused("young", "no formula has the word `young`, as phi='~ young' does")
        return Specification(family, formulas, columns=tuple(young), built_in=("time",))

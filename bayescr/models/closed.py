"""Models for closed populations."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayescr.design.formula import crossed, words_in
from bayescr.encounters.histories import Histories
from bayescr.errors import ModelError, choose, suggest
from bayescr.families.closed import beta
from bayescr.families.closed import likelihood as closed
from bayescr.families.counts import likelihood as counts
from bayescr.families.loglinear import likelihood as loglinear
from bayescr.families.residents import likelihood as residents
from bayescr.likelihood.assembly import Likelihood, Specification
from bayescr.models.base import Fixed, Formula, Model, Priors, TimeCovariates
from bayescr.twin.maximum import Twin
from bayescr.twin.verdict import fit_twin

OTIS = ("M0", "Mt", "Mb", "Mh", "Mtb", "Mth", "Mbh", "Mtbh")
HETEROGENEITY = ("mixture", "beta", "binomial-beta", "logit-normal", "dirichlet")


def named_formula(name: str | None, p: Any, h: str | None = None) -> Any:
    """The formula for p, with the effects in one of Otis's names added. `h` is the word for its h."""
    if name is not None and not isinstance(name, str):
        raise ModelError(f"The model's name must be one of {', '.join(OTIS)}, not {name!r}. To fix p, give p={name!r}.")
    if name is not None and name.lstrip().startswith("~"):
        raise ModelError(f"Give the formula as p={name!r}.")
    letters = "".join(sorted((name or "M0").lower().removeprefix("m").replace("o", "0"), key="0tbh".find))
    if f"M{letters}" not in OTIS:
        raise ModelError(f"There is no model {name!r}. {suggest(name, OTIS)}")
    return with_terms(p, [word for letter, word in (("t", "time"), ("b", "b"), ("h", h)) if letter in letters and word])


def with_terms(p: Any, terms: list[str]) -> Any:
    """A formula with further terms, unless it has their words already."""
    if terms and not isinstance(p, str):
        raise ModelError(f"p={p!r} fixes p, so it cannot also vary by {', '.join(terms)}.")
    terms = [term for term in terms if not set(words_in(term)) <= set(words_in(p))]
    return "~ " + " + ".join([rest for rest in [p.strip(" ~")] if rest != "1"] + terms) if terms else p


def added_words(name: str | None) -> tuple[str, ...]:
    """`b`, if the model's name asks for it: it then means the response, whatever columns the data have."""
    return ("b",) if "b" in (name or "").lower() else ()


def check_classes(classes: Any) -> None:
    """Refuse a number of classes that makes no mixture."""
    if not isinstance(classes, int | np.integer) or not 2 <= classes <= 50:
        raise ModelError(f"classes={classes!r} must be a whole number from 2 to 50.")


class Closed(Model):
    """The size of a closed population, with an N for each group.

    Parameters
    ----------
    name
        One of M0, Mt, Mb, Mh, Mtb, Mth, Mbh and Mtbh. Its effects add to `p` on the logit scale.
    p
        A formula in `time`, `trend`, `b`, `last`, `mixture`, the data's columns and `time_covariates`.
    heterogeneity
        "mixture" (what h means by default), "beta", "binomial-beta", "logit-normal" or "dirichlet".
    classes, pi
        The number of classes (2; for "dirichlet" at most 6), and a formula for their shares.
    response
        "additive", or "proportional" for Chao's c = ratio · p.
    likelihood
        "full", or "conditional", which is the default with individual covariates.

    Examples
    --------
    >>> hares = Histories.from_frequencies([25, 22, 13, 5, 1, 2], occasions=6)
    >>> print(Closed(hares, "M0").fit(method="mle").summary().loc["N", "mle"].round(1))
    74.7
    """

    _kinds = ("histories", "frequencies", "removals")
    _title, _source = "Closed population", "Otis et al. 1978"

    def __init__(
        self,
        data: Histories,
        name: str | None = None,
        *,
        p: Formula = "~ 1",
        heterogeneity: str | None = None,
        classes: int | None = None,
        pi: Formula = "~ 1",
        response: str = "additive",
        likelihood: str | None = None,
        time_covariates: TimeCovariates = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _specify(self, data: Histories) -> Specification:
        o = self._options
        self._require(data)
        choose("heterogeneity", o["heterogeneity"], [None, *HETEROGENEITY])
        choose("response", o["response"], ["additive", "proportional"])
        p = named_formula(o["name"], o["p"])
        wanted = "h" in (o["name"] or "").lower() or "mixture" in words_in(p) or o["classes"] is not None
        kind = o["heterogeneity"] or ("mixture" if wanted else None)
        classes = o["classes"] if o["classes"] is not None else 6 if kind == "dirichlet" else 2
        check_classes(classes)
        if kind not in ("mixture", "dirichlet") and o["classes"] not in (None, 2):
            raise ModelError(f"classes= is for mixtures, not for heterogeneity={kind!r}.")
        added = {"mixture": ["mixture"], "dirichlet": ["mixture"], "logit-normal": ["(1 | individual)"]}
        p, family = with_terms(p, added.get(kind or "", [])), closed.ClosedLikelihood
        if kind in ("beta", "binomial-beta"):
            family = partial(beta.BetaLikelihood, binomial=kind != "beta")  # type: ignore[assignment]
        formulas = {"p": p, "pi": o["pi"]}
        if data.kind in ("frequencies", "removals"):
            allowed = ("time", "trend", "b", *(o["time_covariates"] or ())) * (data.kind == "removals")
            self._refuse_words(Specification(family, formulas), (*allowed, "mixture", "individual"))
        if o["response"] == "proportional":
            formulas["p"], family = self._proportional(p, kind), closed.ProportionalResponse
        mixed = classes if kind in ("mixture", "dirichlet") else 1
        if kind != "mixture":
            self._note_unused("pi", "it sets the shares of a finite mixture, and this model has none")
        if kind not in ("mixture", "dirichlet"):
            self._note_unused("classes", f"heterogeneity={kind!r} has no classes")
        return Specification(
            partial(family, time_covariates=o["time_covariates"]),
            formulas,
            classes=mixed,
            sticks=kind == "dirichlet",
            built_in=("time", *added_words(o["name"])),
            refinable=kind in ("beta", "binomial-beta"),
        )

    def _proportional(self, p: Any, kind: str | None) -> str:
        rest = re.sub(r"\+\s*b\b(?!\s*[:*])|(?<=~)\s*b\s*(\+|$)", "", str(p)).strip()
        if kind or {"b", "last"} & set(words_in(rest.strip("~ ") or "1")):
            raise ModelError(
                "response='proportional' takes the place of b. It cannot be combined with last, an interaction "
                "with b, or heterogeneity. Use the additive response."
            )
        recaptures = [key for key in self._options["fixed"] or () if re.search(r"^\s*c\b|\b(b|last)\s*=", key)]
        if recaptures and not self._legacy:
            raise ModelError(
                f"fixed[{recaptures[0]!r}]: with response='proportional', c is a multiple of p and cannot be fixed "
                "alone. Use the additive response."
            )
        return rest if rest.strip("~ ") else "~ 1"

    def _meaning(self, name: str) -> str:
        kind = self._options["heterogeneity"]
        if kind in ("beta", "binomial-beta") and name in ("p", "c", "rho", "pi"):
            return f"the {kind} distribution"
        return super()._meaning(name)

    def _with_classes(self, classes: int) -> Likelihood:
        """The finite mixture that stands in for a Dirichlet process in the twin."""
        spec = replace(self._likelihood.spec, sticks=False, classes=classes, priors={})
        if classes == 1:
            formulas = {**spec.formulas, "p": re.sub(r"\bmixture\b", "1", spec.formulas["p"])}
            spec = replace(spec, formulas=formulas)
        return Likelihood(spec, self._prepared, True)

    @cached_property
    def _nonparametric(self) -> Twin:
        """Add classes until the likelihood stops rising."""
        best, loglik = None, -np.inf
        for classes in range(1, self._spec.classes + 1):
            twin = Twin(self._with_classes(classes), self._kind)
            if (value := twin.maximise().loglik) < loglik + 1e-4:
                break
            best, loglik = twin, value
        assert best is not None
        return best

    def _twin(self) -> Twin:
        return self._nonparametric if self._spec.sticks else super()._twin()

    def _maximise(self, seed: int) -> tuple[Twin, Any]:
        twin = self._twin()
        maximum = fit_twin(twin)
        if self._spec.sticks:
            maximum.warnings.append(
                f"The nonparametric MLE has {twin.likelihood.spec.classes} classes. "
                "Its standard errors take that number as known."
            )
        return twin, maximum


class Counts(Model):
    """N from the number of times each animal was recorded, with no fixed occasions.

    `distribution` is "poisson" or "negative-binomial", whose variance is rate + dispersion · rate².
    """

    _kinds = ("histories", "frequencies", "counts")
    _title, _source = "Zero-truncated counts", "van der Heijden et al. 2003"

    def __init__(
        self,
        data: Histories,
        distribution: str = "poisson",
        *,
        rate: Formula = "~ 1",
        dispersion: Formula = "~ 1",
        likelihood: str | None = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _prepare(self, data: Histories) -> Histories:
        if data.lost.any():
            raise ModelError(f"{data.source} has losses on capture, which cut counts short. Use Closed.")
        if self._legacy:  # format 1 read a dot as 0
            data = replace(data, y=data.caught.astype(np.int8))
        return replace(super()._prepare(data), kind="plan" if data.kind == "plan" else "counts")

    def _specify(self, data: Histories) -> Specification:
        choose("distribution", self._options["distribution"], ["poisson", "negative-binomial"])
        dispersed = self._options["distribution"] != "poisson"
        if not dispersed and self._options["dispersion"] != "~ 1":
            raise ModelError("dispersion= needs distribution='negative-binomial'.")
        return Specification(
            partial(counts.CountsLikelihood, dispersed=dispersed), self._formulas("rate", "dispersion")
        )


class Residents(Model):
    """Manly's residents and wanderers, from first captures. N counts residents and the wanderers caught."""

    _kinds = ("histories", "removals")
    _title, _source = "Residents and wanderers", "Manly 1977"

    def __init__(
        self,
        data: Histories,
        *,
        p: Formula = "~ 1",
        resident_share: Formula = "~ 1",
        likelihood: str | None = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _prepare(self, data: Histories) -> Histories:
        self._require(data, 3)
        if np.any(data.y == -1):
            raise ModelError(f"{data.source} has occasions that were not sampled. Leave them out for this model.")
        y = (np.arange(data.n_occasions) == data.first[:, None]).astype(np.int8)
        return replace(
            data, y=y, lost=np.ones(len(y), bool), states=("1",), kind="plan" if data.kind == "plan" else "removals"
        )

    def _specify(self, data: Histories) -> Specification:
        return Specification(residents.ResidentsLikelihood, self._formulas("p", "resident_share"))


class LogLinear(Model):
    """N from overlapping lists that may depend on each other. The lists are the occasions.

    `interactions` names the dependent lists, as in ``["hospital:clinic"]``; one among three lists brings
    its pairs with it. The twin is conditional by default, which equals the usual Poisson regression.
    """

    _title, _source = "Log-linear model of lists", "Fienberg 1972"

    def __init__(
        self,
        data: Histories,
        interactions: Sequence[Any] = (),
        *,
        p: Formula = "~ time",
        likelihood: str | None = "conditional",
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        self._start(locals())

    def _specify(self, data: Histories) -> Specification:
        self._require(data)
        if data.n_occasions > 10:
            raise ModelError(f"LogLinear takes at most 10 lists, but {data.source} has {data.n_occasions}. Pool some.")
        if data.lost.any():
            raise ModelError(f"{data.source} has losses on capture, but lists have no order. Use Closed.")
        terms, given = set(), self._options["interactions"]
        for term in given.strip("~ ").split("+") if isinstance(given, str) else given:
            lists = [str(name).strip() for name in (re.split(r"[:*]", term) if isinstance(term, str) else term)]
            for name in lists:
                choose("list", name, data.occasions)
            members = sorted(set(map(data.occasions.index, lists)))
            if len(members) < len(lists):
                self._notes.append(f"The interaction {term!r} names a list twice. The repeat has no effect.")
            if len(members) == data.n_occasions:
                raise ModelError(
                    f"The interaction of all the lists, {term!r}, cannot be estimated without the unseen. Leave it out."
                )
            terms |= {part for size in range(2, len(members) + 1) for part in itertools.combinations(members, size)}
        family = partial(loglinear.LogLinearLikelihood, interactions=sorted(terms, key=lambda term: (len(term), term)))
        formulas = {"p": self._options["p"], "interaction": crossed("~ 1", "term") if len(terms) > 1 else "~ 1"}
        return Specification(family, formulas, built_in=("time",))

"""The model that users call for a closed population."""

import re
from dataclasses import KW_ONLY, replace
from functools import partial

from bayescr.extend import (
    Formula,
    Histories,
    Model,
    ModelError,
    Specification,
    TimeCovariates,
    check_classes,
    choose,
    register,
    suggest,
    with_terms,
    words_in,
)
from bayescr.families.closed.beta import BetaLikelihood
from bayescr.families.closed.likelihood import ClosedLikelihood, ProportionalResponse

OTIS = ("M0", "Mt", "Mb", "Mh", "Mtb", "Mth", "Mbh", "Mtbh")
HETEROGENEITY = ("mixture", "beta", "binomial-beta", "logit-normal", "dirichlet")
ADDED_TERMS = {"mixture": ["mixture"], "dirichlet": ["mixture"], "logit-normal": ["(1 | individual)"]}


def named_formula(name: str | None, p: Formula, heterogeneity_word: str | None = None) -> Formula:
    """The formula for p, with the effects in one of Otis's names added. Its h adds a word only if one is given."""
    if name is not None and not isinstance(name, str):
        raise ModelError(f"The model's name must be one of {', '.join(OTIS)}, not {name!r}. To fix p, give p={name!r}.")
    if name is not None and name.lstrip().startswith("~"):
        raise ModelError(f"Give the formula as p={name!r}.")
    typed = (name or "M0").lower().removeprefix("m").replace("o", "0")
    letters = "".join(sorted(typed, key="0tbh".find))
    if f"M{letters}" not in OTIS:
        raise ModelError(f"There is no model {name!r}. {suggest(name, OTIS)}")
    words = {"t": "time", "b": "b", "h": heterogeneity_word}
    return with_terms(p, [word for letter, word in words.items() if letter in letters and word])


def added_words(name: str | None) -> tuple[str, ...]:
    """`b`, if the model's name asks for it: it then means the response, whatever columns the data have."""
    return ("b",) if "b" in (name or "").lower() else ()


@register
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

    title = "Closed population"
    source = "Otis et al. 1978"
    kinds = ("histories", "frequencies", "removals", "schnabel")

    data: Histories
    name: str | None = None
    _: KW_ONLY
    p: Formula = "~ 1"
    heterogeneity: str | None = None
    classes: int | None = None
    pi: Formula = "~ 1"
    response: str = "additive"
    likelihood: str | None = None
    time_covariates: TimeCovariates = None

    def specify(self) -> Specification:
        self.require()
        choose("heterogeneity", self.heterogeneity, [None, *HETEROGENEITY])
        choose("response", self.response, ["additive", "proportional"])
        p = named_formula(self.name, self.p)
        asks_for_classes = "h" in (self.name or "").lower() or "mixture" in words_in(p) or self.classes is not None
        kind = self.heterogeneity or ("mixture" if asks_for_classes else None)
        classes = self._number_of_classes(kind)
        p = with_terms(p, ADDED_TERMS.get(kind or "", []))
        spec = Specification(
            partial(ClosedLikelihood, time_covariates=self.time_covariates),
            {"p": p, "pi": self.pi},
            classes=classes,
            sticks=kind == "dirichlet",
            built_in=("time", *added_words(self.name)),
        )
        if self.data.kind == "frequencies":
            self.refuse_words(spec, ["mixture", "individual"])
        if self.data.kind == "removals":
            self.refuse_words(spec, ["mixture", "individual", "time", "trend", "b", *(self.time_covariates or ())])
        if self.data.kind == "schnabel":
            if kind:
                raise ModelError(
                    f"{self.data.source} does not say how often each animal was caught, which a model with "
                    "heterogeneity needs. Fit M0, Mt, Mb or Mtb, or read the full histories."
                )
            self.refuse_words(spec, ["time", "trend", "b", *(self.time_covariates or ())])
        if kind != "mixture":
            self.note_unused("pi", "it sets the shares of a finite mixture, and this model has none")
        if classes == 1:
            self.note_unused("classes", f"heterogeneity={kind!r} has no classes")

        if self.response == "proportional":
            family = partial(ProportionalResponse, time_covariates=self.time_covariates)
            return replace(spec, family=family, formulas={"p": self._without_b(p, kind), "pi": self.pi})
        if kind in ("beta", "binomial-beta"):
            beta = partial(BetaLikelihood, time_covariates=self.time_covariates, binomial=kind == "binomial-beta")
            meanings = dict.fromkeys(("p", "c", "rho", "pi"), f"the {kind} distribution")
            return replace(spec, family=beta, refinable=True, meanings=meanings)
        return spec

    def _number_of_classes(self, kind: str | None) -> int:
        """The classes of a mixture, or 1 for any other kind of heterogeneity."""
        usual = 6 if kind == "dirichlet" else 2
        classes = usual if self.classes is None else self.classes
        check_classes(classes)
        if kind in ("mixture", "dirichlet"):
            return classes
        if classes != 2:
            raise ModelError(f"classes= is for mixtures, not for heterogeneity={kind!r}.")
        return 1

    def _without_b(self, p: Formula, kind: str | None) -> str:
        """The formula for p under a proportional response, which takes the place of the term b."""
        rest = re.sub(r"\+\s*b\b(?!\s*[:*])|(?<=~)\s*b\s*(\+|$)", "", str(p)).strip()
        if kind or {"b", "last"} & set(words_in(rest.strip("~ ") or "1")):
            raise ModelError(
                "response='proportional' takes the place of b. It cannot be combined with last, an interaction "
                "with b, or heterogeneity. Use the additive response."
            )
        recaptures = [key for key in self.fixed or () if re.search(r"^\s*c\b|\b(b|last)\s*=", key)]
        if recaptures and not self.conventions.legacy:
            raise ModelError(
                f"fixed[{recaptures[0]!r}]: with response='proportional', c is a multiple of p and cannot be fixed "
                "alone. Use the additive response."
            )
        return rest if rest.strip("~ ") else "~ 1"

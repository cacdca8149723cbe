"""A family, its formulas and its data, joined into one function of a parameter vector."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayescr.design.blocks import Block, blocks
from bayescr.design.formula import parse, words_in
from bayescr.design.links import LOG
from bayescr.design.parameter import Parameter
from bayescr.design.priors import Prior
from bayescr.design.quantity import row_name
from bayescr.design.space import Space, Variable, place
from bayescr.errors import ModelError, suggest
from bayescr.likelihoods.contract import Family
from bayescr.likelihoods.covariates import model_covariates
from bayescr.likelihoods.mixing import Mixing

SD_PRIOR = Prior("HalfNormal", kwargs={"sigma": 1.5})


@dataclass(frozen=True)
class Specification:
    """A model, apart from its data.

    Attributes
    ----------
    family, formulas
        The family's constructor, and a formula or number for its parameters (the default is "~ 1").
    classes, sticks
        The number of mixture classes, and whether their shares come from a Dirichlet process.
    model_covariates
        Whether individual covariates get a distribution even when none is missing.
    columns
        Columns of the data that the family needs besides those in the formulas.
    legacy
        Whether this is the model of a fit saved in format 1. Its θ must mean what it meant then, so it is
        laid out by that format's rules, and nothing that was accepted then is refused.
    """

    family: Callable[[Any], Family]
    formulas: Mapping[str, Any]
    fixed: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)
    classes: int = 1
    sticks: bool = False
    model_covariates: bool = False
    columns: tuple[str, ...] = ()
    legacy: bool = False

    @property
    def words(self) -> list[str]:
        """The words in its formulas."""
        return [*self.columns, *(word for spec in self.formulas.values() for word in words_in(spec))]


def _owner(key: str) -> str:
    return re.split(r"[\[:]", key)[0].strip()


class Likelihood:
    """The layout of the vector θ: each parameter's elements in turn, and then the random effects.

    Attributes
    ----------
    data, place
        The distinct histories, and where each of the user's records is among them.
    size, n_fixed
        The length of θ, and of its part before the random effects.
    """

    def __init__(self, spec: Specification, data: Any, estimates_n: bool) -> None:
        self.spec = spec
        self.data, self.place = data._merged([word for word in spec.words if word not in ("individual", "mixture")])
        self.unused = dict.fromkeys(data.covariates, "it describes the animals.") | dict.fromkeys(
            getattr(data, "measurements", ()),
            "it changes between captures. Fit to data.averaged() to use each animal's mean.",
        )
        self.group, self.group_labels = self.data._grouping
        self.membership = (np.arange(len(self.group_labels))[:, None] == self.group).astype(float)
        self.n = self.membership @ self.data.counts
        self.covariates = [name for name in self.data.covariates if name not in data.groups]
        self.missing = [name for name in self.covariates if self.data.covariates[name].isna().any()]
        self.modelled = bool(self.missing or (self.covariates and spec.model_covariates))
        self.mixing = self._mixing(estimates_n)
        self.family = spec.family(self.mixing.data)
        self.family.legacy = spec.legacy
        self.parameters: dict[str, Parameter] = {}
        self.random: dict[tuple[str, str], str] = {}  # (parameter, word) -> the name of the sd
        self._add_parameters()
        sizes = {name: parameter.size for name, parameter in self.parameters.items()}
        self.n_fixed = sum(sizes.values())
        latent = {key: len(self.parameters[key[0]].words[key[1]].levels or ()) for key in self.random}
        ends = np.cumsum([0, *sizes.values(), *latent.values()]).tolist()
        self.at: dict[Any, slice] = {key: slice(*span) for key, *span in zip([*sizes, *latent], ends, ends[1:])}
        self.size = ends[-1]

    def _mixing(self, estimates_n: bool) -> Mixing:
        spec, mixing = self.spec, Mixing(self.data)
        if self.modelled:
            model_covariates(mixing, estimates_n)
        if spec.sticks:
            mixing.add_sticks(spec.classes)
        elif spec.classes > 1:
            mixing.add_classes(spec.classes, spec.formulas.get("pi", "~ 1"))
        varied = [name for name, f in spec.formulas.items() if isinstance(f, str) and "individual" in parse(f).random]
        if len(varied) > 2:
            raise ModelError(f"At most two parameters can have (1 | individual), not {', '.join(varied)}.")
        mixing.add_normals(varied)
        return mixing

    def _add_parameters(self) -> None:
        spec, family, counts = self.spec, self.family, self.mixing.data.counts
        spaces = dict(family.spaces)
        for more in self.mixing.spaces:
            spaces |= more(family.animals, family.H)
        formulas, real = {**spec.formulas, **self.mixing.formulas}, (counts > 0) | ~counts.any()
        self.owners = {name: name for name in spaces} | {s.alias[1]: name for name, s in spaces.items() if s.alias}
        for name, space in spaces.items():
            if space.shape[0] == family.H:  # so that a misspelt column is recognised
                space = replace(space, words={**self.unused, **space.words})
            node = space.words.get(f"individual {name}")
            if isinstance(node, Variable):
                space = replace(space, words={**space.words, "individual": replace(node, typical=0.0)})
            if spec.sticks and "mixture" in words_in(formulas.get(name)):
                space = replace(space, role="none")  # the classes have no identity to report
            rows = place(real, 0, len(space.shape)) if space.shape[0] == len(real) and not real.all() else True
            self._add(name, space, formulas.get(name, "~ 1"), rows)
            for word in self.parameters[name].formula.random:
                if word != "individual" and self.parameters[name].words[word].levels is None:
                    raise ModelError(f"(1 | {word}) needs a factor, such as time or cohort, or `individual`.")
                sd = self.random[name, word] = f"{name}_sd" + ("" if word == "individual" else f"_{word}")
                self.owners[sd] = sd
                self._add(sd, Space((1,), link=LOG, prior=SD_PRIOR, centre=-0.7), "~ 1", True)
        for kind, keys, others in (("fixed", spec.fixed, []), ("priors", spec.priors, ["N", "psi"] * family.abundance)):
            for key in keys:
                if _owner(key) not in (*self.owners, *others) or (kind == "fixed" and ":" in key.split("[")[0]):
                    raise ModelError(
                        f"{kind}[{key!r}] names no parameter of this model. {suggest(key, [*self.owners, *others])}"
                    )

    def _add(self, name: str, space: Space, formula: Any, real: Any) -> None:
        pins = {key: value for key, value in self.spec.fixed.items() if self.owners.get(_owner(key)) == name}
        own = [key.split(":", 1)[1] for key in self.spec.priors if key.startswith(f"{name}:")]
        self.parameters[name] = Parameter(name, space, formula, pins, own, real)

    @cached_property
    def blocks(self) -> dict[str, list[Block]]:
        """Each parameter's priors."""
        return {
            name: blocks(parameter, {k: v for k, v in self.spec.priors.items() if self.owners.get(_owner(k)) == name})
            for name, parameter in self.parameters.items()
        }

    @property
    def start(self) -> NDArray:
        """A plausible θ."""
        return np.concatenate([*(p.start for p in self.parameters.values()), np.zeros(self.size - self.n_fixed)])

    @property
    def sets_size(self) -> bool:
        """Whether the family's own parameters set the expected size of the population."""
        return any(p.space.per_animal and p.size for p in self.parameters.values())

    @property
    def abundance_rows(self) -> list[str]:
        """The name of each group's N."""
        return [row_name("N", label) for label in self.group_labels]

    @property
    def sample_size(self) -> float:
        """The sample size for AICc."""
        return float(self.family.sample_size[self.mixing.history_members[:, 0]] @ self.data.counts)

    @property
    def notes(self) -> list[str]:
        """What the design changed or assumed."""
        notes = [
            f"The term {term} in the formula for {name} adds nothing to the terms before it, so it has no coefficient."
            for name, p in self.parameters.items() if p.size and name in self.spec.formulas
            for term in p.design.redundant if term not in ("move", *p.space.shown)
        ]  # fmt: skip
        for name in self.missing:
            animals = self.data.counts[self.data.covariates[name].isna()].sum()
            notes.append(
                f"{name} is missing for {animals:g} animals. Both twins integrate it out, assuming that it is missing "
                "at random, so the log-likelihood includes the distribution of the covariates."
            )
        return notes

"""A family, its formulas and its data, joined into one function of a parameter vector."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayescr.design.assign import assign_priors
from bayescr.design.blocks import Block
from bayescr.design.format1 import Format1Parameter
from bayescr.design.formula import FormulaOrNumber, parse, words_in
from bayescr.design.keys import Key
from bayescr.design.labels import is_coefficient, owner
from bayescr.design.links import LOG, LOGIT
from bayescr.design.parameter import Parameter
from bayescr.design.priors import Prior
from bayescr.design.quantity import row_keys
from bayescr.design.remarks import remarks
from bayescr.design.space import BUILT_IN, Space, Variable, place
from bayescr.encounters.animals import Animals
from bayescr.errors import ModelError, suggest
from bayescr.likelihood.covariate_grid import Grid
from bayescr.likelihood.covariates import model_covariates
from bayescr.likelihood.mixing import Mixing
from bayescr.likelihood.specification import Parametrisation, Specification

Part = str | tuple[str, str]  # of θ: a parameter, or the random effects of a parameter and a word
HIDDEN = ("individual", "mixture")  # words for what is not known about an animal


class Likelihood:
    """The layout of the vector θ: each parameter's elements in turn, and then the random effects.

    Attributes
    ----------
    data, place
        The distinct histories, and where each of the user's records is among them.
    size, n_fixed
        The length of θ, and of its part before the random effects.
    """

    def __init__(self, spec: Specification, data: Animals) -> None:
        self.spec = spec
        self._given_data = data
        built_in = HIDDEN if spec.legacy else (*HIDDEN, *spec.built_in)
        self.passed_over = [] if spec.legacy else self._passed_over(data, built_in)
        self.data, self.place = data.merged([word for word in spec.words if word not in built_in])
        self.unused = dict.fromkeys(data.covariates, "it describes the animals.") | dict.fromkeys(
            getattr(data, "measurements", ()),
            "it changes between captures. Fit to data.averaged() to use each animal's mean.",
        )
        self.group, self.group_labels = self.data.grouping
        self.membership = (np.arange(len(self.group_labels))[:, None] == self.group).astype(float)
        self.n = self.membership @ self.data.counts
        self.covariates = [name for name in self.data.covariates if name not in data.groups]
        self.missing = [name for name in self.covariates if self.data.covariates[name].isna().any()]
        self.modelled = bool(self.missing or (self.covariates and spec.model_covariates))
        self.grids: Mapping[str, Grid] = {}
        self.mixing = self._mixing()
        self.family = spec.family(self.mixing.data, **({"fineness": spec.fineness} if spec.refinable else {}))
        self.family.legacy = spec.legacy
        self.parameters: dict[str, Parameter] = {}
        self.random: dict[tuple[str, str], str] = {}  # (parameter, word) -> the name of the sd
        self._add_parameters()
        self._refuse_crossed_limits()
        sizes = {name: parameter.size for name, parameter in self.parameters.items()}
        self.n_fixed = sum(sizes.values())
        latent = {key: len(self.parameters[key[0]].words[key[1]].levels or ()) for key in self.random}
        ends = np.cumsum([0, *sizes.values(), *latent.values()]).tolist()
        self.at: dict[Part, slice] = {key: slice(*span) for key, *span in zip([*sizes, *latent], ends, ends[1:])}
        self.size = ends[-1]

    def _passed_over(self, data: Animals, built_in: tuple[str, ...]) -> list[str]:
        """The columns that a formula seems to name, where it means a word of the model's own."""
        for name in data.groups:
            if name in built_in and name in self.spec.words:
                raise ModelError(f"The groups are called {name!r}, which is a word of this model. Rename the column.")
        named = [name for name in data.covariates if name in built_in and name in self.spec.words]
        return [name for name in named if name != "individual" or data.covariates[name].duplicated().any()]

    def _mixing(self) -> Mixing:
        spec, mixing = self.spec, Mixing(self.data, self.spec.fineness)
        if self.modelled:
            formulas = [parse(formula) for formula in spec.formulas.values() if isinstance(formula, str)]
            named = {owner(key) for key in (*spec.priors, *spec.fixed)}
            grids = spec.stored.grids if spec.stored else None
            self.grids = model_covariates(mixing, spec.family_class.abundance, formulas, named, spec.legacy, grids)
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
            for name, space in more(family.animals, family.n_records).items():
                self._refuse_taken(name, spaces)
                spaces[name] = space
        if spec.legacy:
            spaces = {name: replace(space, interval=1.0, adds_to=None, below=None) for name, space in spaces.items()}
        for name, space in spaces.items():
            if space.alias and not spec.legacy and space.word(space.alias[0], name).origin != BUILT_IN:
                spaces[name] = replace(space, alias=None)  # a column has taken the word
        formulas, real = {**spec.formulas, **self.mixing.formulas}, (counts > 0) | ~counts.any()
        self.owners = {name: name for name in spaces} | {s.alias[1]: name for name, s in spaces.items() if s.alias}
        for name, space in spaces.items():
            if space.shape[0] == family.n_records:  # so that a misspelt column is recognised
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
                self._refuse_taken(sd, self.owners)
                self.owners[sd] = sd
                scale = 1.0 if spec.legacy else self.parameters[name].scale
                prior = Prior("HalfNormal", kwargs={"sigma": 1.5 * scale})
                self._add(sd, Space((1,), link=LOG, prior=prior, centre=np.log(scale) - 0.7), "~ 1", True)
        for kind, keys, others in (("fixed", spec.fixed, []), ("priors", spec.priors, ["N", "psi"] * family.abundance)):
            for key in keys:
                if owner(key) not in (*self.owners, *others) or (kind == "fixed" and is_coefficient(key)):
                    raise ModelError(
                        f"{kind}[{key!r}] names no parameter of this model. {suggest(key, [*self.owners, *others])}"
                    )

    def _refuse_taken(self, name: str, taken: Collection[str]) -> None:
        if name in taken and not self.spec.legacy:
            raise ModelError(f"Two parameters would be called {name}. Rename the column {name.rsplit('_', 1)[0]!r}.")

    def _add(self, name: str, space: Space, formula: FormulaOrNumber, real: NDArray | bool) -> None:
        pins = {key: value for key, value in self.spec.fixed.items() if self.owners.get(owner(key)) == name}
        stored = self.spec.stored.bases.get(name) if self.spec.stored else None
        if self.spec.legacy:
            own = [key.split(":", 1)[1] for key in self.spec.priors if key.startswith(f"{name}:")]
            self.parameters[name] = Format1Parameter(name, space, formula, pins, real, stored, own)
        else:
            self.parameters[name] = Parameter(name, space, formula, pins, real, stored)

    def priors_of(self, name: str) -> dict[str, Prior]:
        """The user's priors on a parameter, its rows and its coefficients."""
        return {key: prior for key, prior in self.spec.priors.items() if self.owners.get(owner(key)) == name}

    @cached_property
    def blocks(self) -> dict[str, list[Block]]:
        """Each parameter's priors."""
        return {name: assign_priors(parameter, self.priors_of(name)) for name, parameter in self.parameters.items()}

    def ceiling(self, name: str) -> NDArray:
        """The most that each cell of a probability can be, given the fixed values of the parameter above it."""
        below = self.parameters[name].space.below
        return np.ones(1) if below is None else np.exp(np.fmin(self.parameters[below].constant, 0))

    def _refuse_crossed_limits(self) -> None:
        for name, parameter in self.parameters.items():
            if parameter.space.below and np.any(LOGIT.invert(parameter.constant) > self.ceiling(name) * (1 + 1e-9)):
                raise ModelError(
                    f"{parameter.space.below} is fixed below {name}, but a population cannot shrink faster than its "
                    "animals die. Free one of them."
                )

    @property
    def start(self) -> NDArray:
        """A plausible θ."""
        parts = []
        for name, parameter in self.parameters.items():
            start, highest = parameter.start, self.ceiling(name).min() ** parameter.space.interval
            if 0 < highest < 1:
                start[: parameter.n_levels] = min(parameter.space.centre, LOGIT.apply(0.7 * highest))
            parts.append(start)
        return np.concatenate([*parts, np.zeros(self.size - self.n_fixed)])

    @property
    def sets_size(self) -> bool:
        """Whether the family's own parameters set the expected size of the population."""
        densities = [parameter for parameter in self.parameters.values() if parameter.space.per_animal]
        if self.spec.legacy:
            return any(density.size for density in densities)
        return any(density.size or density.space.role == "estimate" for density in densities)

    @property
    def has_classes(self) -> bool:
        """Whether it is a mixture, of the engine's making or the family's own."""
        return any("mixture" in parameter.words for parameter in self.parameters.values())

    @property
    def integrates(self) -> bool:
        """Whether the likelihood has an integral that is taken numerically."""
        return self.mixing.integrates or self.family.integrates(self.parameters)

    def with_fineness(self, fineness: int) -> "Likelihood":
        """The same likelihood, with its integrals taken on other grids."""
        return Likelihood(replace(self.spec, fineness=fineness, stored=None), self._given_data)

    def to_store(self) -> Parametrisation:
        """What θ means, for a saved fit."""
        bases = {name: parameter.to_store() for name, parameter in self.parameters.items()}
        return Parametrisation(self.spec.classes, bases, self.grids)

    @property
    def abundance_keys(self) -> list[Key]:
        """The row of each group's N."""
        return row_keys("N", self.data.groups, self.group_labels)

    @property
    def sample_size(self) -> float:
        """The sample size for AICc."""
        return float(self.family.sample_size[self.mixing.history_members[:, 0]] @ self.data.counts)

    @cached_property
    def notes(self) -> list[str]:
        """What the design changed or assumed."""
        notes = [
            f"In this model {name!r} is a word of the formulas, so the column of that name is not used. "
            "To use the column, rename it."
            for name in self.passed_over
        ]
        for name, parameter in self.parameters.items():
            if name in self.spec.formulas or parameter.pins:
                notes += remarks(parameter)
        for name in self.missing:
            animals = self.data.counts[self.data.covariates[name].isna()].sum()
            notes.append(
                f"{name} is missing for {animals:g} animals. Both twins integrate it out, assuming that it is missing "
                "at random, so the log-likelihood includes the distribution of the covariates."
            )
        return notes

"""A family, its formulas and its data, joined into one function of a parameter vector."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayescr.design.assign import assign_priors
from bayescr.design.blocks import Block
from bayescr.design.keys import Key
from bayescr.design.labels import owner
from bayescr.design.links import LOGIT
from bayescr.design.priors import Prior
from bayescr.design.quantity import row_keys
from bayescr.design.remarks import remarks
from bayescr.design.rows import Rows
from bayescr.encounters.animals import Animals
from bayescr.errors import ModelError
from bayescr.likelihood.contract import Family
from bayescr.likelihood.covariate_grid import Grid
from bayescr.likelihood.covariates import model_covariates
from bayescr.likelihood.family_checks import check_attributes
from bayescr.likelihood.mixing import Mixing
from bayescr.likelihood.parameter_table import ParameterTable
from bayescr.likelihood.profiles import differing_in_groups, model_profiles
from bayescr.likelihood.specification import Parametrisation, Specification

Part = str | tuple[str, str]  # of θ: a parameter, or the random effects of a parameter and a word
HIDDEN = ("individual", "mixture")  # words for what is not known about an animal
ROUNDING = 1e-9  # a fixed value may pass its ceiling by this share of it
START_UNDER_CEILING = 0.7  # a probability with a ceiling starts no higher than this share of it


class Likelihood:
    """The layout of the vector θ: each parameter's elements in turn, and then the random effects.

    Attributes
    ----------
    data, place
        The distinct histories, and where each of the user's records is among them.
    covariates, varying
        The covariates in which the animals of a group differ: those with one value, and those with one per occasion.
    parameters, owners, random
        See `ParameterTable`.
    at
        Where each part lies in θ.
    size, n_fixed
        The length of θ, and of its part before the random effects.
    """

    def __init__(self, spec: Specification, data: Animals) -> None:
        self.spec = spec
        self._given_data = data
        built_in = HIDDEN if spec.legacy else (*HIDDEN, *spec.built_in)
        self.passed_over = [] if spec.legacy else self._passed_over(data, built_in)
        self.data, self.place = data.merged([word for word in spec.words if word not in built_in])

        self.group, self.group_labels = self.data.grouping
        self.membership = (np.arange(len(self.group_labels))[:, None] == self.group).astype(float)
        self.n = self.membership @ self.data.counts

        self.covariates = [name for name in self.data.covariates if name not in data.groups]
        self.missing = [name for name in self.covariates if self.data.covariates[name].isna().any()]
        self.varying = differing_in_groups(self.data)
        self.modelled = bool(self.missing or ((self.covariates or self.varying) and spec.model_covariates))
        self.mixing = Mixing(self.data, spec.fineness)
        self.grids = self._model_covariates() if self.modelled else {}
        if not spec.summed_out:
            self._add_heterogeneity()
        self.family = self._build_family()

        table = ParameterTable(spec, self.family, self.mixing, data)
        self.parameters = table.parameters
        self.owners = table.owners
        self.random = table.random
        self._rows: dict[str, Rows] = {}
        self._refuse_crossed_limits()

        self.at: dict[Part, slice] = {}
        self.size = 0
        for name, parameter in self.parameters.items():
            self._reserve(name, parameter.size)
        self.n_fixed = self.size
        for name, word in self.random:
            self._reserve((name, word), len(self.parameters[name].random_levels(word)))

    def _reserve(self, part: Part, length: int) -> None:
        """Give a part the next elements of θ."""
        self.at[part] = slice(self.size, self.size + length)
        self.size += length

    def _passed_over(self, data: Animals, built_in: tuple[str, ...]) -> list[str]:
        """The columns that a formula seems to name, where it means a word of the model's own."""
        for name in data.groups:
            if name in built_in and name in self.spec.words:
                raise ModelError(f"The groups are called {name!r}, which is a word of this model. Rename the column.")
        named = [name for name in data.covariates if name in built_in and name in self.spec.words]
        return [name for name in named if name != "individual" or data.covariates[name].duplicated().any()]

    def _model_covariates(self) -> Mapping[str, Grid]:
        """Sum out the covariates that are not known, and return the grids of the continuous ones."""
        spec = self.spec
        if self.varying and spec.family_class.abundance:
            model_profiles(self.mixing, self.varying, self.missing)
            return {}
        return model_covariates(
            self.mixing,
            unseen=spec.family_class.abundance,
            formulas=list(spec.parsed.values()),
            named={owner(key) for key in (*spec.priors, *spec.fixed)},
            legacy=spec.legacy,
            stored=spec.stored.grids if spec.stored else None,
        )

    def _add_heterogeneity(self) -> None:
        """Sum out each animal's class and its random effects."""
        spec = self.spec
        if spec.sticks:
            self.mixing.add_sticks(spec.classes)
        elif spec.classes > 1:
            self.mixing.add_classes(spec.classes, spec.formulas.get("pi", "~ 1"))
        varied = [name for name, formula in spec.parsed.items() if "individual" in formula.random]
        if len(varied) > 2:
            raise ModelError(f"At most two parameters can have (1 | individual), not {', '.join(varied)}.")
        self.mixing.add_normals(varied)

    def _build_family(self) -> Family:
        spec = self.spec
        if spec.refinable:
            family = spec.family(self.mixing.data, fineness=spec.fineness)
        else:
            family = spec.family(self.mixing.data)
        check_attributes(family)
        family.legacy = spec.legacy
        return family

    def rows(self, name: str) -> Rows:
        """A parameter's rows in the summary. They are found once, since with many occasions that is slow."""
        if name not in self._rows:
            self._rows[name] = Rows(self.parameters[name])
        return self._rows[name]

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
            if not parameter.space.below:
                continue
            if parameter.link is not None and np.any(self.ceiling(name) < 1):
                raise ModelError(
                    f"links= cannot be given for {name} while {parameter.space.below} is fixed below 1. Leave one out."
                )
            fixed_values = LOGIT.invert(parameter.constant)
            if np.any(fixed_values > self.ceiling(name) * (1 + ROUNDING)):
                raise ModelError(
                    f"{parameter.space.below} is fixed below {name}, but a population cannot shrink faster than its "
                    "animals die. Free one of them."
                )

    @property
    def start(self) -> NDArray:
        """A plausible θ."""
        parts = []
        for name, parameter in self.parameters.items():
            start = parameter.start
            highest = self.ceiling(name).min() ** parameter.space.interval
            if 0 < highest < 1:
                start[: parameter.n_levels] = min(parameter.space.centre, LOGIT.apply(START_UNDER_CEILING * highest))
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

    def with_anchors(self, anchors: Mapping[str, tuple[int, ...]]) -> "Likelihood":
        """The same likelihood, with these parameters' θ as their values in some cells. See design/anchors.py."""
        return Likelihood(replace(self.spec, anchors=anchors, stored=None), self._given_data)

    def to_store(self) -> Parametrisation:
        """What θ means, for a saved fit."""
        bases = {name: parameter.to_store() for name, parameter in self.parameters.items()}
        return Parametrisation(self.spec.classes, bases, self.grids)

    @property
    def abundance_keys(self) -> list[Key]:
        """The row of each group's N."""
        return [key for own in self.data.populations for key in row_keys(own.name, own.factors, own.labels)]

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

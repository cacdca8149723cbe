"""Make every parameter of a model: the family's, those of the mixing weights, and the sd of each random effect."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayescr.design.anchors import anchor, has_ends
from bayescr.design.chosen_link import chosen_link
from bayescr.design.format1 import Format1Parameter
from bayescr.design.formula import FormulaOrNumber, parse, words_in
from bayescr.design.labels import is_coefficient, owner
from bayescr.design.links import LOG
from bayescr.design.parameter import Parameter
from bayescr.design.priors import Prior
from bayescr.design.same import share_values
from bayescr.design.space import BUILT_IN, Space, Variable, as_factor, place
from bayescr.encounters.animals import Animals
from bayescr.errors import ModelError, choose, listing, suggest
from bayescr.likelihood.contract import Family
from bayescr.likelihood.mixing import Mixing
from bayescr.likelihood.specification import Specification

SD_PRIOR = 1.5  # the sigma of the half-normal prior on a random effect's sd, in units of a large effect
LOG_SD_START = -0.7  # the search starts with that sd at about half a unit


def _unusable_columns(data: Animals) -> dict[str, str]:
    """For each column of the user's data, why a parameter that does not have it as a word cannot use it."""
    reasons = dict.fromkeys(data.covariates, "it describes the animals.")
    reasons.setdefault("true_age", "only a rate over time, in a model that starts from first capture, has ages.")
    for name in getattr(data, "varying", ()):
        reasons[name] = "it varies over the occasions, and this parameter does not."
    for name in getattr(data, "measurements", ()):
        reasons[name] = "it changes between captures. Fit to data.averaged() to use each animal's mean."
    return reasons


def _with_random_factors(space: Space, text: str) -> Space:
    """A whole number that has only a random effect, as a site's number may, is a factor."""
    formula = parse(text)
    in_fixed_terms = {word for atom in formula.atoms for word in atom.words}
    words = dict(space.words)
    for name in set(formula.random) - in_fixed_terms - {"individual"}:
        word = words.get(name)
        if isinstance(word, Variable) and word.levels is None and np.all(word.values % 1 == 0):
            words[name] = replace(as_factor(word), prefix=f"{name}=")
    return replace(space, words=words)


class ParameterTable:
    """A model's parameters, in the order of θ. `data` are the user's own, with every column.

    Attributes
    ----------
    parameters
        Each by its name.
    owners
        For each name under which rows are reported, its parameter: c belongs to p.
    random
        For each parameter and word with a random effect, the name of the sd.
    """

    def __init__(self, spec: Specification, family: Family, mixing: Mixing, data: Animals) -> None:
        self._spec = spec
        self._family = family
        self._mixing = mixing
        self._unusable = _unusable_columns(data)
        self.parameters: dict[str, Parameter] = {}
        self.random: dict[tuple[str, str], str] = {}

        spaces = self._spaces()
        self.owners = {name: name for name in spaces}
        for name, space in spaces.items():
            if space.alias:
                _, alias = space.alias
                self.owners[alias] = name

        self._refuse_stray_rows()
        formulas = {**spec.formulas, **mixing.formulas}
        for name, space in spaces.items():
            formula = formulas.get(name, "~ 1")
            self._add(name, self._completed(name, space, formula), formula, self._real_records(space))
            for effect in self.parameters[name].formula.effects:
                self._add_sd(name, effect)
        self._refuse_unknown_names()

    def _spaces(self) -> dict[str, Space]:
        """The family's spaces, and then those of the mixing weights."""
        family = self._family
        spaces = dict(family.spaces)
        for make_spaces in self._mixing.spaces:
            for name, space in make_spaces(family.animals, family.n_records).items():
                self._refuse_taken(name, spaces)
                spaces[name] = space
        for name, space in spaces.items():
            if self._spec.legacy:
                spaces[name] = replace(space, interval=1.0, adds_to=None, below=None)
            elif space.alias:
                alias_word, _ = space.alias
                if space.word(alias_word, name).origin != BUILT_IN:  # a column has taken the word
                    spaces[name] = replace(space, alias=None)
        return spaces

    def _completed(self, name: str, space: Space, formula: FormulaOrNumber) -> Space:
        """A space with the words that only the engine knows."""
        if space.shape[0] == self._family.n_records:  # so that a misspelt column is recognised
            space = replace(space, words={**self._unusable, **space.words})
        node = space.words.get(f"individual {name}")
        if isinstance(node, Variable):
            space = replace(space, words={**space.words, "individual": replace(node, typical=0.0)})
        if isinstance(formula, str) and not self._spec.legacy:
            space = _with_random_factors(space, formula)
        if self._spec.sticks and "mixture" in words_in(formula):
            space = replace(space, role="none")  # the classes have no identity to report
        return space

    def _real_records(self, space: Space) -> NDArray | bool:
        """The cells of records that are animals, and not points of a grid. In a plan, all of them count."""
        if space.real is not None:
            return space.real
        has_animals = self._mixing.data.counts > 0
        if space.shape[0] != len(has_animals) or has_animals.all() or not has_animals.any():
            return True
        return place(has_animals, 0, len(space.shape))

    def _add(self, name: str, space: Space, formula: FormulaOrNumber, real: NDArray | bool) -> None:
        spec = self._spec
        pins = {key: value for key, value in spec.fixed.items() if self.owners.get(owner(key)) == name}
        stored = spec.stored.bases.get(name) if spec.stored else None
        if spec.legacy:
            with_priors = [key.split(":", 1)[1] for key in spec.priors if key.startswith(f"{name}:")]
            self.parameters[name] = Format1Parameter(name, space, formula, pins, real, stored, with_priors)
            return
        link = chosen_link(name, space, spec.links.get(name))
        parameter = self.parameters[name] = Parameter(name, space, formula, pins, real, stored, link)
        if link is not None and link.has_ends and parameter.formula.random:
            raise ModelError(
                f"links[{name!r}]={link.name!r} has ends, which a normal random effect would always pass. Use a link "
                f"that has none, such as {space.link.name!r}, or leave out (1 | {parameter.formula.random[0]})."
            )
        same = [labels for labels in spec.same if self.owners[owner(labels[0])] == name]
        if same:
            share_values(parameter, same)
        if space.limit and parameter.size and ("individual" in parameter.formula.random or not parameter.n_levels):
            raise ModelError(
                f"{name} is cut so that {space.limit}. For that its formula needs an intercept, and cannot have "
                "(1 | individual), which would always pass the limit. Try the word `mixture`."
            )
        if name in spec.anchors and stored is None and has_ends(parameter):
            anchor(parameter, spec.anchors[name])

    def _refuse_stray_rows(self) -> None:
        """Links and shared values must name parameters, and each shared value only one."""
        for name in self._spec.links:
            choose("links", name, dict.fromkeys(self.owners.values()))
        for labels in self._spec.same:
            for label in labels:
                if owner(label) not in self.owners or is_coefficient(label):
                    raise ModelError(
                        f"same= names {label!r}, which is no row of a parameter. {suggest(owner(label), self.owners)}"
                    )
            parameters = dict.fromkeys(self.owners[owner(label)] for label in labels)
            if len(parameters) > 1:
                raise ModelError(
                    f"same={list(labels)!r} joins {listing(parameters)}, but only rows of one parameter can share a "
                    "value. To tie different parameters, give them one variable of your own with model.observe."
                )

    def _add_sd(self, name: str, effect: str) -> None:
        """The standard deviation of a parameter's random effect."""
        parameter = self.parameters[name]
        word = parameter.formula.effects[effect].word
        if word != "individual" and parameter.words[word].levels is None:
            raise ModelError(
                f"(1 | {word}) needs a factor such as time or cohort, `individual`, or whole numbers that are in no "
                "other term. For a trend with random years, write trend + (1 | time)."
            )
        sd_name = f"{name}_sd" if word == "individual" else f"{name}_sd_{effect}"
        self._refuse_taken(sd_name, self.owners)
        self.random[name, effect] = sd_name
        self.owners[sd_name] = sd_name
        scale = 1.0 if self._spec.legacy else parameter.scale
        prior = Prior("HalfNormal", kwargs={"sigma": SD_PRIOR * scale})
        space = Space((1,), link=LOG, prior=prior, centre=np.log(scale) + LOG_SD_START)
        self._add(sd_name, space, "~ 1", real=True)

    def _refuse_taken(self, name: str, taken: Collection[str]) -> None:
        if name in taken and not self._spec.legacy:
            raise ModelError(f"Two parameters would be called {name}. Rename the column {name.rsplit('_', 1)[0]!r}.")

    def _refuse_unknown_names(self) -> None:
        names = list(self.owners)
        for key in self._spec.fixed:
            if owner(key) not in names or is_coefficient(key):
                raise ModelError(f"fixed[{key!r}] names no parameter of this model. {suggest(key, names)}")
        if self._family.abundance:
            sizes = [population.name for population in self._family.data.populations]
            names += [*sizes, *(size.removesuffix("N") + "psi" for size in sizes)]
        for key in self._spec.priors:
            if owner(key) not in names:
                raise ModelError(f"priors[{key!r}] names no parameter of this model. {suggest(key, names)}")

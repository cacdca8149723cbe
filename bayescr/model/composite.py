"""A model that is made of other models.

It keeps their data in its own `data`, and each one's family and arguments as a plain dictionary. So it can be given
other data, saved, and written in a model file, like any other.
"""

from collections.abc import Collection, Mapping
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any, NoReturn

from bayescr.design.labels import owner
from bayescr.encounters.animals import Animals
from bayescr.encounters.studies import Studies
from bayescr.errors import ModelError, suggest
from bayescr.fitting.setup import Conventions
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.contract import CountsItsCatch
from bayescr.likelihood.joined.family import Joined, joint_name, own_parameters
from bayescr.likelihood.specification import Specification
from bayescr.model.base import Model
from bayescr.model.registry import REGISTERED, plain_name

Description = Mapping[str, Any]  # a model's `family`, and its arguments


def described(model: Model) -> dict[str, object]:
    """A model apart from its data. A family that is not registered is kept as its class."""
    kind = type(model)
    is_registered = REGISTERED.get(plain_name(kind.__name__)) is kind
    return {"family": kind.__name__ if is_registered else kind, **model.arguments}


def _built(name: str, description: object, data: Animals, fineness: int) -> Model:
    if not isinstance(description, Mapping) or "family" not in description:
        raise ModelError(f"{name} must be a model, such as bayescr.CJS(data), not {type(description).__name__}.")
    arguments = dict(description)
    family = arguments.pop("family")
    kind: type[Model] | None = family if isinstance(family, type) else REGISTERED.get(plain_name(str(family)))
    if kind is None:
        known = [own.__name__ for own in REGISTERED.values()]
        raise ModelError(f"{name} has the family {family!r}, which is not registered. {suggest(family, known)}")
    options = [option.name for option in fields(kind)]
    for argument in arguments:
        if argument not in options:
            raise ModelError(f"{name}: {kind.__name__} has no argument {argument!r}. {suggest(argument, options)}")
    try:
        return kind.restored(data, arguments, Conventions(fineness=fineness))
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def _merge(whole: dict, own: Mapping[str, object], part: str, what: str) -> None:
    """Add a part's priors, fixed values or links. Two parts may not say different things of one row."""
    for key, value in own.items():
        if key in whole and repr(whole[key]) != repr(value):
            raise ModelError(
                f"The {what} of {key} is {value!r} in {part}, but {whole[key]!r} in another. Make them agree."
            )
        whole[key] = value


class Composite(Model):
    """Its `priors`, `fixed`, `links` and `same` are added to those of its parts, under the names of its summary."""

    kinds = ("studies",)
    classes = pi = None  # hidden classes belong to a part

    data: Studies

    def descriptions(self) -> Mapping[str, Description]:
        """Each part's model, by the name of its data."""
        raise NotImplementedError

    def _refuse_data(self) -> None:
        missing = [name for name in self.descriptions() if name not in getattr(self.data, "parts", ())]
        if missing:
            raise ModelError(f"{type(self).__name__} needs data for each of its parts, and has none for {missing[0]}.")

    @cached_property
    def parts(self) -> dict[str, Model]:
        """The models that it is made of."""
        found = {}
        for name, description in self.descriptions().items():
            model = found[name] = _built(name, description, self.data.parts[name], self.conventions.fineness)
            setup = model.setup
            if isinstance(model, Composite) or setup.spec.masks or setup.spec.sticks:
                raise ModelError(
                    f"{name} is spatial, a Dirichlet process or itself made of models, and cannot be a part of "
                    f"{type(self).__name__}. Put it in your own PyMC model with observe; or give SECR several sessions."
                )
            if isinstance(setup.likelihood.family, CountsItsCatch):
                raise ModelError(f"{name} can be a part of {type(self).__name__} only with likelihood='conditional'.")
            for note in setup.model_notes:
                self.note(f"{name}: {note}")
        return found

    def joined_data(self, tables: Mapping[str, Animals] | None = None) -> Studies:
        """For `prepare`: each part's data as its family needs them, and then any tables."""
        setups = {name: model.setup for name, model in self.parts.items()}
        prepared = {name: setup.prepared for name, setup in setups.items()}
        studies = Studies.of(prepared | dict(tables or {}), [name for name in setups if setups[name].estimates_n])
        distinct = {name: (setup.likelihood.data, setup.likelihood.place) for name, setup in setups.items()}
        return replace(studies, distinct=distinct)

    def likelihoods(self, of_twin: bool) -> dict[str, Likelihood]:
        """Each part's likelihood, for the twin or for the posterior."""
        setups = {name: model.setup for name, model in self.parts.items()}
        return {name: own.likelihood if of_twin else own.posterior_likelihood for name, own in setups.items()}

    def joined_specification(
        self, family: type[Joined], parts: Mapping[str, Likelihood], shared: Collection[str], **options: Any
    ) -> Specification:
        """The parts' formulas, fixed values, priors, links and shared rows, under their new names."""
        formulas: dict = {}
        merged: dict[str, dict] = {"prior": {}, "fixed value": {}, "link": {}}
        same = []
        for name, part in parts.items():

            def renamed(label: str, name: str = name) -> str:
                return joint_name(name, owner(label), shared) + label.strip().removeprefix(owner(label))

            formulas |= {renamed(own): parameter.spec for own, parameter in own_parameters(part).items()}
            for what, own in zip(merged, (part.spec.priors, part.spec.fixed, part.spec.links)):
                _merge(merged[what], {renamed(label): value for label, value in own.items()}, name, what)
            same += [[renamed(label) for label in labels] for labels in part.spec.same]
        return Specification(
            partial(family, parts=parts, shared=shared, **options),
            formulas,
            fixed=merged["fixed value"],
            priors=merged["prior"],
            links=merged["link"],
            same=[labels for position, labels in enumerate(same) if labels not in same[:position]],
            refinable=True,
            summed_out=True,
        )

    def observe(self, *_: object, **__: object) -> NoReturn:  # type: ignore[override]
        """Not for a model of several parts: observe each of `parts`, or extend `to_pymc()`."""
        raise ModelError(
            f"{type(self).__name__} has several data sets. Observe each of its .parts, with the same variable for a "
            "parameter that they share; or extend model.to_pymc()."
        )

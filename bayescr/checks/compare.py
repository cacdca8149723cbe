"""Which fits can be compared, and which of their differences leave-one-out cannot see."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from bayescr.design.keys import own_name
from bayescr.design.labels import owner
from bayescr.errors import ModelError
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.setup import Setup


class Trait(NamedTuple):
    """Something that compared fits must share, what to say if they do not, and how to mend it."""

    value: object
    fault: str
    fix: str


class Assumptions(NamedTuple):
    """What a model assumes, as text by name: what leave-one-out can judge, and what it is blind to."""

    judged: dict[str, str]
    blind: dict[str, str]


def _traits(setup: Setup) -> list[Trait]:
    likelihood = setup.likelihood
    group_sizes = None if setup.kind == "conditional" else sorted(likelihood.n)
    modelled = sorted([*likelihood.covariates, *likelihood.varying]) if likelihood.modelled else []
    return [
        Trait(setup.data.fingerprint(), "are fitted to different data", "Fit them to the same data"),
        Trait(
            likelihood.family.explains or type(likelihood.family).__name__,
            "give probabilities to different events",
            "Compare models of one family, that all have or all lack a changing covariate, alpha= and recorded=",
        ),
        Trait(setup.kind, "use different likelihoods", "Give them all the same likelihood=, such as 'conditional'"),
        Trait(group_sizes, "divide the population into different groups", "Read the data with the same groups for all"),
        Trait(
            modelled,
            "differ in which covariates have a distribution in the likelihood",
            "Use likelihood='conditional' and animals with complete values",
        ),
    ]


def refuse_unlike(by_model: Mapping[str, Estimates]) -> None:
    """Only likelihoods of the same events can be compared."""
    traits = {model: _traits(estimates.setup) for model, estimates in by_model.items()}
    first, *others = traits
    for other in others:
        for expected, trait in zip(traits[first], traits[other]):
            if trait.value != expected.value:
                raise ModelError(f"{first!r} and {other!r} cannot be compared: they {trait.fault}. {trait.fix}.")


def _assumptions(setup: Setup) -> Assumptions:
    """Leave-one-out predicts each history given that the animal was caught, and given its covariates.

    Unless a density predicts the catch, it is blind to a prior on N; and it always is to the distribution of the
    covariates.
    """
    likelihood = setup.posterior_likelihood
    unjudged = {"N", "psi"} - set(likelihood.parameters)
    for covariate in likelihood.covariates:
        unjudged.update([f"{covariate}_share", f"{covariate}_mean", f"{covariate}_sd"])

    judged = {}
    blind = {}
    for name, value in setup.recipe.arguments.items():
        if name not in ("priors", "fixed", "name"):
            judged[name] = repr(value)
    for name, parameter in likelihood.parameters.items():
        judged[name] = repr(str(parameter.spec).replace(" ", ""))
    priors = {label: prior.text() for label, prior in likelihood.spec.priors.items()}
    fixed = {label: str(value) for label, value in likelihood.spec.fixed.items()}
    for argument, texts in (("priors", priors), ("fixed", fixed)):
        for label, text in texts.items():
            if own_name(owner(label)) in unjudged or owner(label) in unjudged:
                blind[f"{argument}[{label!r}]"] = text
            else:
                judged[f"{argument}[{label!r}]"] = text
    return Assumptions(judged, blind)


def blind_spots(by_model: Mapping[str, Estimates]) -> tuple[list[str], list[str]]:
    """The differences between the models that leave-one-out cannot see, and the fits that differ in nothing else."""
    assumptions = {model: _assumptions(estimates.setup) for model, estimates in by_model.items()}
    differences = set()
    alike = set()
    for first, second in itertools.combinations(by_model, 2):
        one, other = assumptions[first], assumptions[second]
        for name in [*one.blind, *other.blind]:
            if one.blind.get(name) != other.blind.get(name):
                differences.add(name)
        if one.blind != other.blind and one.judged == other.judged:
            alike.update([first, second])
    return sorted(differences), [model for model in by_model if model in alike]

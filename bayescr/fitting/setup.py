"""A model as the engine sees it: its data, and the likelihood of each twin."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayescr.encounters.animals import Animals
from bayescr.encounters.mask import Mask
from bayescr.errors import ModelError, choose
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.contract import CountsItsCatch
from bayescr.likelihood.simulate import Simulator
from bayescr.likelihood.specification import Parametrisation, Specification
from bayescr.posterior.augmentation import SizePriors
from bayescr.twin.ends import anchored
from bayescr.twin.maximum import Twin
from bayescr.twin.verdict import refuse_impossible

NO_GAIN = 1e-4  # a further class must raise the log-likelihood by this much


@dataclass(frozen=True, eq=False)
class Conventions:
    """Choices that a model would otherwise make afresh from its data.

    Attributes
    ----------
    legacy, fineness
        Whether it follows the rules of saved format 1, and how many times its numerical integrals are refined.
    masks
        The habitat of each session, for a spatial model.
    twin, posterior
        What θ means in each half of a saved fit.
    """

    legacy: bool = False
    fineness: int = 0
    masks: tuple[Mask, ...] = ()
    twin: Parametrisation | None = None
    posterior: Parametrisation | None = None


@dataclass(frozen=True, eq=False)
class Recipe:
    """What the user asked for, apart from the data. `build` gives the setup of the same model for any data."""

    family: str
    title: str
    source: str
    arguments: Mapping[str, object]
    build: Callable[[Animals, Conventions], "Setup"]


class Setup:
    """A model, ready to be fitted.

    Attributes
    ----------
    data, prepared
        The user's data, and the same as the family needs them.
    spec
        The specification of the posterior. That of the twin differs only if its likelihood has fewer parameters.
    likelihood, kind
        The twin's likelihood, and whether it is "full", "conditional" or "poisson".
    notes
        What the model and its design changed, assumed or did not use.
    """

    def __init__(
        self,
        recipe: Recipe,
        conventions: Conventions,
        data: Animals,
        prepared: Animals,
        spec: Specification,
        twin_spec: Specification,
        notes: list[str],
    ) -> None:
        self.recipe, self.conventions = recipe, conventions
        self.data, self.prepared = data, prepared
        self.spec, self._twin_has_all_parameters = spec, twin_spec is spec
        family = spec.family_class
        self.estimates_n = family.abundance
        kinds = [None, "full", "conditional", "poisson"] if family.poisson else [None, "full", "conditional"]
        choose("likelihood", spec.likelihood, kinds)

        # A Dirichlet process has a twin of another shape, which `twin` builds.
        stored = None if spec.sticks else conventions.twin
        has_unseen = self.estimates_n and spec.likelihood in ("full", "poisson")
        twin_spec = replace(twin_spec, model_covariates=has_unseen, stored=stored)
        self.likelihood = Likelihood(twin_spec, prepared)
        self._animals_differ = bool(self.likelihood.covariates or self.likelihood.varying)
        usual_kind = "full" if self.estimates_n and not self._animals_differ else "conditional"
        self.kind = spec.likelihood or usual_kind
        self.model_notes = notes

        if self._twin_has_all_parameters:
            refuse_impossible(self.likelihood)
        if not spec.legacy:
            self._refuse_low_density()
            self._refuse_bad_priors()

    def __reduce__(self) -> tuple[object, ...]:
        return self.recipe.build, (self.data, self.conventions)

    def _refuse_low_density(self) -> None:
        """In the full likelihood, a fixed density fixes the very number of animals."""
        likelihood = self.likelihood
        fixed = [name for name, own in likelihood.parameters.items() if own.space.per_animal and not own.size]
        if self.kind != "full" or not fixed or not likelihood.sets_size:
            return
        twin = Twin(likelihood, "full")
        unseen = twin.record([twin.f0]).at(likelihood.start)[0]
        for label, seen, room in zip(likelihood.group_labels, likelihood.n, unseen):
            if room < 0:
                place = f"the mask of session {', '.join(label)}" if label else "the mask"
                raise ModelError(
                    f"The fixed {fixed[0]} puts {seen + room:.4g} animals in {place}, but {seen:g} were seen. "
                    f"Raise {fixed[0]} or the buffer, or use the default likelihood."
                )

    def _refuse_bad_priors(self) -> None:
        """Placing the priors checks them."""
        if self.spec.priors:
            self.posterior_likelihood.blocks  # noqa: B018
            SizePriors.of(self.posterior_likelihood)

    @property
    def notes(self) -> list[str]:
        """What the model and its design changed, assumed or did not use."""
        return [*self.model_notes, *self.likelihood.notes]

    @cached_property
    def posterior_likelihood(self) -> Likelihood:
        """The posterior of N needs a distribution for the covariates of unseen animals, which the twin may not have."""
        own, stored = self.likelihood, self.conventions.posterior
        lacks_distribution = self.estimates_n and self._animals_differ and not own.modelled
        if self._twin_has_all_parameters and not lacks_distribution and stored is None:
            return own
        return Likelihood(replace(self.spec, model_covariates=self.estimates_n, stored=stored), self.prepared)

    @cached_property
    def simulator(self) -> Simulator:
        """The simulator for values that a user chooses."""
        twin_has_others = self.spec.sticks or isinstance(self.likelihood.family, CountsItsCatch)
        return Simulator(self.posterior_likelihood if twin_has_others else self.likelihood)

    def _with_classes(self, classes: int, stored: Parametrisation | None = None) -> Twin:
        """The finite mixture that stands in for a Dirichlet process in the twin."""
        spec = replace(self.likelihood.spec, sticks=False, classes=classes, priors={}, stored=stored)
        if classes == 1:
            formulas = dict(spec.formulas)
            for name, formula in formulas.items():
                if isinstance(formula, str):
                    formulas[name] = re.sub(r"\bmixture\b", "1", formula)
            spec = replace(spec, formulas=formulas)
        return Twin(Likelihood(spec, self.prepared), self.kind)

    @cached_property
    def _nonparametric(self) -> Twin:
        """Add classes until the likelihood stops rising."""
        stored = self.conventions.twin
        if stored is not None:
            return self._with_classes(stored.classes, stored)
        twins = []
        best_loglik = -np.inf
        for classes in range(1, self.spec.classes + 1):
            twin = self._with_classes(classes)
            loglik = twin.maximise().loglik
            if loglik < best_loglik + NO_GAIN:
                break
            twins.append(twin)
            best_loglik = loglik
        return twins[-1]

    @cached_property
    def _anchored(self) -> Twin:
        return anchored(Twin(self.likelihood, self.kind))

    def twin(self) -> Twin:
        """The maximum-likelihood twin."""
        if self.spec.sticks:
            return self._nonparametric
        return self._anchored if self.spec.links else Twin(self.likelihood, self.kind)

    def on_the_same_ground(self, data: Animals) -> "Setup":
        """The model for new data. A mask that was chosen from the real captures is kept, so that N is for one area."""
        return self.recipe.build(
            data.by_animal(), Conventions(fineness=self.conventions.fineness, masks=self.spec.masks)
        )

    def meaning(self, name: str) -> str:
        """What sets a parameter apart from that of the same name in the family's plainest model, or ""."""
        found = [self.spec.meanings[name]] if name in self.spec.meanings else []
        parameter = self.likelihood.parameters.get(self.likelihood.owners.get(name, ""))
        if parameter is not None and "mixture" in parameter.words:
            classes = len(parameter.words["mixture"].levels or ())
            found.append("a Dirichlet process" if self.spec.sticks else f"{classes} classes")
        elif parameter is not None and "individual" in parameter.formula.random:
            found.append("the median animal")
        return ", ".join(found)

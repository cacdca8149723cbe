"""The model that users call to fit several data sets together."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, replace

from bayescr.extend import (
    Composite,
    Description,
    Joined,
    JoinedWithN,
    Model,
    ModelError,
    Specification,
    Studies,
    described,
    listing,
    register,
)
from bayescr.families.joint.sharing import refuse_unlike


@register
class Joint(Composite):
    """The product of some models' likelihoods, with the `shared` parameters in common.

    The data sets are taken to be independent, so no animal may be in two. A shared parameter must have the same
    formula, link, occasions and unit of time in each model that has it. Every other row has its model's name in front,
    as in ``rings.p``, and `priors` and `fixed` go by those names.

    Parameters
    ----------
    data
        The models by name, as in ``{"rings": bayescr.Recovery(...), "resightings": bayescr.CJS(...)}``.
    models
        Only in a model file: each one's family and arguments, by the name of its data.

    Examples
    --------
    >>> import bayescr as bcr
    >>> east, west = (bcr.CJS(bcr.read(["110", "101", "100", "011"] * n)) for n in (5, 8))
    >>> list(Joint({"east": east, "west": west}, shared=["phi"]).fit("mle").summary().index)
    ['phi', 'east.p', 'west.p']
    """

    title = "Joint model"

    data: Studies
    shared: Sequence[str] = ()
    _: KW_ONLY
    models: Mapping[str, Description] | None = None

    def __post_init__(self) -> None:
        given = self.data
        if isinstance(given, Mapping) and self.models is None:
            for name, model in given.items():
                if not isinstance(model, Model):
                    raise ModelError(f"{name} must be a model, such as bayescr.CJS(data), not {type(model).__name__}.")
            self._check_names(given)
            object.__setattr__(self, "models", {name: described(model) for name, model in given.items()})
            object.__setattr__(self, "data", Studies.of({name: model.data for name, model in given.items()}))
        self._check_names(self.models)
        unused = [name for name in getattr(self.data, "parts", ()) if name not in self.descriptions()]
        if unused:
            raise ModelError(f"The data {listing(unused)} have no model. Give each one, or leave them out.")
        super().__post_init__()

    @staticmethod
    def _check_names(models: object) -> None:
        if not isinstance(models, Mapping) or len(models) < 2:
            raise ModelError(
                "Joint needs two models or more by name, as in Joint({'rings': one, 'resightings': other})."
            )
        for name in models:
            if not (isinstance(name, str) and name.isidentifier()):
                raise ModelError(f"{name!r} cannot name a model, since it goes in front of its rows. Use one word.")

    def descriptions(self) -> Mapping[str, Description]:
        return self.models or {}

    def prepare(self) -> Studies:
        data = self.joined_data()
        fingerprints = [model.data.fingerprint() for model in self.parts.values()]
        if self.shared and data.kind != "plan" and len(set(fingerprints)) < len(fingerprints):
            self.note(
                "Two of the data sets are the same. They are taken to be independent, so the errors are too small."
            )
        return data

    def _shared_names(self) -> list[str]:
        """The shared parameters, and the other names that go with them: an alias such as c, and each random sd."""
        if isinstance(self.shared, str) or not isinstance(self.shared, Sequence):
            raise ModelError(f"shared={self.shared!r} must be a list of parameters, such as ['phi'].")
        names = list(self.shared)
        for likelihood in self.likelihoods(of_twin=True).values():
            names += [alias for alias, name in likelihood.owners.items() if name in self.shared]
            for (name, _), sd in likelihood.random.items():
                if sd in self.shared and name not in self.shared:
                    raise ModelError(f"{sd} cannot be shared without {name}.")
                names += [sd] if name in self.shared else []
        return list(dict.fromkeys(names))

    def _kind(self) -> str | None:
        """The likelihood of the parts that estimate N."""
        kinds = {name: model.setup.kind for name, model in self.parts.items() if model.setup.estimates_n}
        if len(set(kinds.values())) > 1:
            each = listing(f"{kind} in {name}" for name, kind in kinds.items())
            raise ModelError(f"The likelihoods of N differ: {each}. Give each model the same likelihood=.")
        return next(iter(kinds.values()), None)

    def _specification(self, of_twin: bool) -> Specification:
        kind = self._kind()
        family = Joined if kind is None else JoinedWithN
        return replace(
            self.joined_specification(family, self.likelihoods(of_twin), self._shared_names()), likelihood=kind
        )

    def specify(self) -> Specification:
        self._shared_names()
        refuse_unlike(self.parts, self.shared)
        mixtures = [name for name, part in self.likelihoods(of_twin=True).items() if part.has_classes]
        if len(mixtures) > 1:
            raise ModelError(f"Only one of the models can have hidden classes, and {listing(mixtures)} do.")
        each = [f"{name}: {model.title or type(model).__name__}" for name, model in self.parts.items()]
        details = f"{'; '.join(each)}; shared: {listing(self.shared, 20) or 'nothing'}"
        return replace(self._specification(of_twin=False), details=details)

    def for_twin(self, spec: Specification) -> Specification:
        """The posterior of N may need a distribution of the covariates, which the twin does not have."""
        if all(model.setup.likelihood is model.setup.posterior_likelihood for model in self.parts.values()):
            return spec
        twin = self._specification(of_twin=True)
        names = {name for name in spec.formulas if name not in twin.formulas}
        priors = {key: prior for key, prior in spec.priors.items() if not key.startswith(tuple(names))}
        return replace(spec, family=twin.family, formulas=twin.formulas, priors=priors)

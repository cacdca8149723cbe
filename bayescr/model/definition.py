"""The half of a model that a family's author writes: its options, and how they make a specification."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, Self, dataclass_transform

import numpy as np

from bayescr.design.formula import FormulaOrNumber
from bayescr.design.priors import Prior
from bayescr.design.read_prior import as_prior
from bayescr.encounters.animals import Animals
from bayescr.encounters.histories import MAY_BE_PAIRS, Histories
from bayescr.errors import ModelError, listing
from bayescr.fitting.setup import Conventions, Recipe, Setup
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.specification import Specification
from bayescr.model.shared import add_shared_options, checked_links, checked_same, with_classes

HOLDS = {
    "m-array": "only an m-array",
    "frequencies": "only capture frequencies",
    "counts": "counts with no fixed occasions",
    "removals": "only first captures",
    "schnabel": "only the numbers caught, recaptured and released",
    "recoveries": "recoveries of dead animals (live-dead pairs, from live_dead=True or a recovery matrix)",
    "spatial": "spatial captures (use .histories())",
}
CONSTANT = "~ 1"


@dataclass_transform(eq_default=False, frozen_default=True)
class FrozenOptions:
    """Every subclass is a frozen dataclass: its annotated names are the arguments of its constructor."""

    shared_options: ClassVar[tuple[str, ...]] = ()  # those that the engine has added, and so attends to

    def __init_subclass__(cls) -> None:
        if "specify" in vars(cls) and cls.__module__ != __name__:
            cls.shared_options += add_shared_options(cls)
        dataclass(frozen=True, eq=False, repr=False)(cls)
        del cls.__setattr__  # only the options are frozen; users may keep labels of their own on a model

    def __setattr__(self, name: str, value: object) -> None:
        if name in getattr(self, "__dataclass_fields__", ()):
            raise ModelError(f"The {name} of a model cannot be changed. Build another model, or use with_data.")
        super().__setattr__(name, value)


class Definition(FrozenOptions):
    """A family's options, and the hooks that turn them into a likelihood.

    Attributes
    ----------
    title, source
        The family's name in words, and the paper to cite.
    kinds
        The kinds of data that it takes: "histories", or any of those in HOLDS. Every family takes a plan.
    """

    title: ClassVar[str] = ""
    source: ClassVar[str] = ""
    kinds: ClassVar[tuple[str, ...]] = ("histories",)
    conventions = Conventions()

    data: Animals
    _: KW_ONLY
    priors: Mapping[str, object] | None = None
    fixed: Mapping[str, float] | None = None
    if TYPE_CHECKING:  # see shared.py
        links: Mapping[str, str] | None = None
        same: Sequence[Sequence[str]] | None = None

    def prepare(self) -> Animals:
        """The data as the family needs them. By default they are used as they are, and may not have states."""
        if isinstance(self.data, Histories) and len(self.data.states) > 1:
            raise ModelError(
                f"{self.data.source} has the states {listing(self.data.states)}, which {type(self).__name__} does not "
                "model. Use a multistate model or data.without_states(), or correct the codes."
            )
        return self.data

    def specify(self) -> Specification:
        """Check the options, and give the family with a formula for each of its parameters."""
        raise ModelError(f"{type(self).__name__} needs a method `specify`, which returns a Specification.")

    def for_twin(self, spec: Specification) -> Specification:
        """The twin's specification, if its likelihood leaves out a parameter that the posterior has."""
        return spec

    def formulas(self, *names: str) -> dict[str, FormulaOrNumber]:
        """These options by name, without any that is None."""
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def note(self, sentence: str) -> None:
        """Tell the user something, with the printed model and among the warnings of its fits."""
        self._notes.append(sentence)

    def note_unused(self, name: str, reason: str) -> None:
        """Say so if the user gave an option that plays no part in this model."""
        value = getattr(self, name)
        default = next(option.default for option in fields(self) if option.name == name)
        if value is not None and value != default:
            self.note(f"{name}= has no effect: {reason}.")

    def require(self, occasions: int = 2, gaps: bool = False) -> None:
        """Refuse too few occasions and, with `gaps`, intervals of 0."""
        data = self.data
        assert isinstance(data, Histories)
        if data.n_occasions < occasions:
            raise ModelError(
                f"{type(self).__name__} needs at least {occasions} occasions, but {data.source} has {data.n_occasions}."
            )
        if gaps and np.any(data.intervals == 0):
            raise ModelError(
                f"{data.source} has intervals of 0, which mark a robust design. "
                "Use RobustDesign, or pool those occasions."
            )

    def refuse_words(self, spec: Specification, allowed: list[str]) -> None:
        """Refuse words that a published summary, such as an m-array, cannot inform."""
        unknown = [word for word in spec.words if word not in (*allowed, *self.data.covariates, "group")]
        if unknown:
            raise ModelError(
                f"{self.data.source} holds {HOLDS[self.data.kind]}, but a model with {unknown[0]!r} needs more. "
                "Read the full histories."
            )

    def __post_init__(self) -> None:
        self._refuse_data()
        self._refuse_options()
        self.setup  # noqa: B018 (building it checks the formulas and priors)

    def _refuse_data(self) -> None:
        name, data = type(self).__name__, self.data
        if not isinstance(data, Animals):
            raise ModelError(
                f"{name} needs data from bayescr.read or bayescr.read_spatial, not a {type(data).__name__}."
            )
        needs_places = "spatial" in self.kinds
        has_places = not isinstance(data, Histories)
        if data.kind not in (*self.kinds, "plan") or needs_places != has_places:
            holds = HOLDS.get(data.kind, "histories with no locations")
            raise ModelError(f"{name} cannot be fitted to {data.source}, which holds {holds}.")

    def _refuse_options(self) -> None:
        for name in ("priors", "fixed", "time_covariates", "move_covariates", "session_covariates"):
            value = getattr(self, name, None)
            if not isinstance(value or {}, Mapping):
                raise ModelError(f"{name} must be a dictionary by name, not {value!r}.")
        kinds = ("time_covariates", "move_covariates", "session_covariates")
        names = [name for kind in kinds for name in getattr(self, kind, None) or ()]
        repeated = [name for name in names if names.count(name) > 1]
        if repeated:
            raise ModelError(f"Two covariates are called {repeated[0]!r}. Rename one.")
        for name, values in (getattr(self, "time_covariates", None) or {}).items():
            if np.ndim(values) != 1 or name in (
                "time",
                "trend",
                *self.data.covariates,
                *getattr(self.data, "varying", ()),
            ):
                raise ModelError(f"time_covariates[{name!r}] must be a list, under a name that is not in use.")

    @cached_property
    def _notes(self) -> list[str]:
        return []

    @cached_property
    def _read_priors(self) -> dict[str, Prior]:
        return {name: as_prior(prior, name) for name, prior in (self.priors or {}).items()}

    @property
    def arguments(self) -> dict[str, object]:
        """The options by name, without the data: ``type(model)(data, **model.arguments)`` is the same model."""
        given = {option.name: getattr(self, option.name) for option in fields(self) if option.name != "data"}
        return given | {"priors": self._read_priors or None}

    def _shared(self, name: str) -> object:
        """One of the options that the engine has added; or None if the family has its own of that name."""
        return getattr(self, name) if name in self.shared_options else None

    def _whole_specification(self, prepared: Animals) -> Specification:
        """The family's own specification, with the options that all families share."""
        spec = self.specify()
        for name in ("time_covariates", "move_covariates", "session_covariates"):
            covariates = getattr(self, name, None)
            if covariates and not set(covariates) & set(spec.words):
                self.note_unused(name, f"no formula uses {listing(covariates)}")
        if {"classes", "pi"} <= set(self.shared_options):
            spec = with_classes(spec, prepared, self.arguments["classes"], self.arguments["pi"])  # type: ignore[arg-type]
            if "pi" not in spec.formulas:
                for name in ("classes", "pi"):
                    self.note_unused(name, "no formula has the word `mixture`, as p='~ mixture' does")
        return replace(
            spec,
            links={**spec.links, **checked_links(self._shared("links"))},
            same=[*spec.same, *checked_same(self._shared("same"))],
            likelihood=spec.likelihood or getattr(self, "likelihood", None),
            priors={**spec.priors, **self._read_priors},
            fixed={**spec.fixed, **(self.fixed or {})},
            legacy=self.conventions.legacy,
            fineness=self.conventions.fineness,
        )

    def _note_stray_formulas(self, formulas: Mapping[str, FormulaOrNumber], parameters: list[str]) -> None:
        """A formula for a parameter that the family does not have must not pass in silence."""
        for name, formula in formulas.items():
            is_noted = any(note.startswith(f"{name}=") for note in self._notes)
            if name not in parameters and formula != CONSTANT and not is_noted:
                self.note(f"{name}= has no effect: the parameters of this model are {listing(parameters, 20)}.")

    def _note_possible_pairs(self) -> None:
        """Histories that may be live-dead pairs must not pass in silence as live captures."""
        if MAY_BE_PAIRS in self.data.notes and "recoveries" not in self.kinds:
            self.note(
                f"{self.data.source} may hold live-dead pairs. If so, these estimates are wrong, since "
                f"{type(self).__name__} takes each death for a live recapture. Say which with live_dead= in read."
            )

    @cached_property
    def setup(self) -> Setup:
        """The model as the engine sees it."""
        with untraced():
            build = partial(_setup_of, type(self), self.arguments)
            name = type(self).__name__
            recipe = Recipe(name, self.title or name, self.source, self.arguments, build)
            self._note_possible_pairs()
            prepared = self.prepare()
            spec = self._whole_specification(prepared)
            setup = Setup(recipe, self.conventions, self.data, prepared, spec, self.for_twin(spec), self._notes)
        self._note_stray_formulas(spec.formulas, list(setup.likelihood.parameters))
        return setup

    @classmethod
    def restored(cls, data: Animals, arguments: Mapping[str, object], conventions: Conventions) -> Self:
        """A model under the rules, and with the grids, masks and bases, with which it was fitted."""
        model = cls.__new__(cls)
        model.conventions = conventions
        cls.__init__(model, data, **arguments)  # type: ignore[arg-type]
        return model

    def __reduce__(self) -> tuple[object, ...]:
        return type(self).restored, (self.data, self.arguments, self.conventions)


def _setup_of(
    kind: type[Definition], arguments: Mapping[str, object], data: Animals, conventions: Conventions
) -> Setup:
    return kind.restored(data, arguments, conventions).setup

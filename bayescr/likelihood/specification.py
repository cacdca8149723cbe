"""A model apart from its data: what a `Model` hands to the engine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bayescr.design.basis import Basis
from bayescr.design.formula import Formula, FormulaOrNumber, parse, words_in
from bayescr.design.priors import Prior
from bayescr.encounters.mask import Mask
from bayescr.errors import ModelError
from bayescr.likelihood.contract import Family
from bayescr.likelihood.covariate_grid import Grid

MOST_CLASSES = 50


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """What a likelihood's θ means: its mixture classes, each parameter's basis, and each summed covariate's grid."""

    classes: int
    bases: Mapping[str, Basis]
    grids: Mapping[str, Grid]


@dataclass(frozen=True)
class Specification:
    """A family and its formulas. Most models give only those two.

    Attributes
    ----------
    family
        A subclass of `Family`, or a `functools.partial` of one that leaves only the data to be given.
    formulas
        A formula or a number for each parameter. The default is "~ 1".
    fixed
        Rows that the model's own arguments fix. The user's `fixed` are added to these.
    likelihood
        "full", "conditional" or "poisson". By default, the model's argument of that name, if it has one.
    classes, sticks
        The number of mixture classes, and whether their shares come from a Dirichlet process.
    columns
        Columns of the data that the family needs besides those in the formulas.
    built_in
        Words that never mean a column of the data in this model.
    refinable
        Whether the family's constructor takes `fineness`, the number of times that its integrals are refined.
    masks
        The habitat that a spatial model sums over. A saved fit keeps it.
    meanings
        What sets a parameter apart from that of the same name in the family's plainest model. Rows with different
        meanings are not averaged over models.
    details
        A line for the heading of the printed model.
    summed_out
        Whether the family's terms already have its animals' classes and individual effects summed out.
    links, same, anchors
        The engine sets these from the user's arguments: each parameter's link, and lists of rows that share a value.
        The last is for a link with ends: see design/anchors.py.
    priors, model_covariates, fineness, legacy, stored
        The engine sets these: the user's priors; whether covariates get a distribution even when none is missing; the
        refinements so far; whether θ is laid out by the rules of saved format 1, under which nothing that was accepted
        then is refused; and the parametrisation of a saved fit.
    """

    family: Callable[..., Family]
    formulas: Mapping[str, FormulaOrNumber]
    fixed: Mapping[str, float] = field(default_factory=dict)
    likelihood: str | None = None
    classes: int = 1
    sticks: bool = False
    columns: tuple[str, ...] = ()
    built_in: tuple[str, ...] = ()
    refinable: bool = False
    masks: tuple[Mask, ...] = ()
    meanings: Mapping[str, str] = field(default_factory=dict)
    details: str = ""
    priors: Mapping[str, Prior] = field(default_factory=dict)
    model_covariates: bool = False
    fineness: int = 0
    legacy: bool = False
    stored: Parametrisation | None = None
    links: Mapping[str, str] = field(default_factory=dict)
    same: Sequence[Sequence[str]] = ()
    anchors: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    summed_out: bool = False

    @property
    def words(self) -> list[str]:
        """The words in its formulas."""
        return [*self.columns, *(word for formula in self.formulas.values() for word in words_in(formula))]

    @property
    def parsed(self) -> dict[str, Formula]:
        """The formula of each parameter that is not fixed at a number."""
        return {name: parse(text) for name, text in self.formulas.items() if isinstance(text, str)}

    @property
    def family_class(self) -> type[Family]:
        """The family itself, without its arguments."""
        family = self.family
        while isinstance(family, partial):
            family = family.func
        if not (isinstance(family, type) and issubclass(family, Family)):
            raise ModelError(f"A specification's family must be a subclass of Family, or a partial of one: {family!r}.")
        return family


def check_classes(classes: object) -> None:
    """Refuse a number of classes that makes no mixture."""
    if not isinstance(classes, int | np.integer) or not 2 <= classes <= MOST_CLASSES:
        raise ModelError(f"classes={classes!r} must be a whole number from 2 to {MOST_CLASSES}.")

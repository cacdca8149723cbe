"""The settings of the sampler."""

from dataclasses import asdict, dataclass, replace
from numbers import Integral, Real

from bayescr.errors import ModelError
from bayescr.limits import check_limit
from bayescr.posterior.axes import Form

DEEPEST_TREE = 10
MOST_FOR_THREE_STEPS = 50  # elements; with more, three steps of NUTS fall well short of a quarter of an orbit


@dataclass(frozen=True)
class Settings:
    """The length and care of a run. A `bold` one takes the correlations out of a density that is a little bent."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.85
    deepest_tree: int = DEEPEST_TREE
    bold: bool = False

    def __post_init__(self) -> None:
        for name, least in (("draws", 10), ("tune", 10), ("chains", 1)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or value < least:
                raise ModelError(f"{name}={value!r} must be a whole number, at least {least}.")
            object.__setattr__(self, name, int(value))  # a short NumPy integer would overflow below
        steps = self.chains * (self.draws + self.tune)
        check_limit("steps of the sampler", steps, "Give fewer draws=, tune= or chains=.", ModelError)
        if not (isinstance(self.target_accept, Real) and 0 < self.target_accept < 1):
            raise ModelError(f"target_accept={self.target_accept!r} must be between 0 and 1.")
        object.__setattr__(self, "target_accept", float(self.target_accept))


@dataclass(frozen=True)
class Chosen:
    """The settings that a user gave. None leaves one to the engine."""

    draws: int | None = None
    tune: int | None = None
    chains: int | None = None
    target_accept: float | None = None

    def applied_to(self, usual: Settings) -> Settings:
        """The usual settings, changed as the user asked."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return replace(usual, **given)


def usual_run(costly: bool, form: Form, size: int) -> Settings:
    """The first run, for a density of this form and size whose gradients are costly or cheap.

    Along the axes of a normal density, a quarter of an orbit gives a draw that is nearly independent. NUTS would go on
    for half, which takes twice as long and leaves the distance from the centre much as it was.
    """
    if costly and form is Form.NORMAL and size <= MOST_FOR_THREE_STEPS:
        return Settings(max(500, 20 * size), 60, target_accept=0.75, deepest_tree=2)
    if form is Form.PLATEAU:  # the chains visit it seldom, and stay long
        return careful_run(costly=False)
    if form is Form.BENT:
        return Settings(600 if costly else 1000, 200, target_accept=0.8, bold=True)
    if costly:
        return Settings(500, 200, target_accept=0.8)
    return Settings(tune=200) if form is Form.NORMAL else Settings()


def careful_run(costly: bool) -> Settings:
    """The run that replaces a poor one."""
    return Settings(1200, 400, target_accept=0.9) if costly else Settings(2500, 1000, target_accept=0.95)

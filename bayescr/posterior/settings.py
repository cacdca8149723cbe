"""The settings of the sampler."""

from dataclasses import asdict, dataclass, replace
from numbers import Integral, Real
from typing import NamedTuple

from bayescr.errors import ModelError
from bayescr.limits import check_limit


@dataclass(frozen=True)
class Settings:
    """The length and care of a run."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.85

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


class Attempts(NamedTuple):
    """The usual run, and the one that replaces it if it is poor."""

    usual: Settings
    careful: Settings


# For cheap gradients, and for costly ones.
CHEAP = Attempts(Settings(), Settings(draws=2500, tune=1000, target_accept=0.95))
COSTLY = Attempts(Settings(draws=500, tune=200, target_accept=0.8), Settings(draws=1200, tune=400, target_accept=0.9))

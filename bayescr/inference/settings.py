"""The settings of the sampler."""

from dataclasses import dataclass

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
            if not isinstance(getattr(self, name), int) or getattr(self, name) < least:
                raise ModelError(f"{name}={getattr(self, name)!r} must be a whole number, at least {least}.")
        steps = self.chains * (self.draws + self.tune)
        check_limit("steps of the sampler", steps, "Give fewer draws=, tune= or chains=.", ModelError)
        if not 0 < self.target_accept < 1:
            raise ModelError(f"target_accept={self.target_accept!r} must be between 0 and 1.")


# The usual run, and the one that replaces it if it is poor; for cheap gradients and for costly ones.
CHEAP = Settings(), Settings(2500, 1000, target_accept=0.95)
COSTLY = Settings(500, 200, target_accept=0.8), Settings(1200, 400, target_accept=0.9)

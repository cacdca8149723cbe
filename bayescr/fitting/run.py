"""Fit both twins."""

from dataclasses import asdict, dataclass

import numpy as np

from bayescr.errors import ModelError, choose
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.quadrature import Grids
from bayescr.fitting.setup import Setup
from bayescr.posterior.draws import Posterior
from bayescr.posterior.sampling import sample
from bayescr.posterior.settings import Chosen
from bayescr.progress import announce
from bayescr.twin.maximum import Maximum, Twin
from bayescr.twin.verdict import fit_twin

METHODS = ("both", "mle", "bayes")


@dataclass(frozen=True)
class Request:
    """The arguments of `fit`."""

    method: str
    seed: int
    M: int | None
    sampler: Chosen

    @classmethod
    def checked(cls, method: str, seed: int | None, M: int | None, sampler: Chosen) -> "Request":
        """The request, with a random seed if none was given."""
        choose("method", method, METHODS)
        if seed is None:
            seed = np.random.SeedSequence().generate_state(1)[0]
        elif not (isinstance(seed, int | np.integer) and 0 <= seed < 2**63):
            raise ModelError(f"seed={seed!r} must be a whole number, 0 or more.")
        return cls(method, int(seed), M, sampler)

    @property
    def arguments(self) -> dict[str, object]:
        """The keywords that repeat the fit."""
        given = {name: value for name, value in asdict(self.sampler).items() if value is not None}
        return {"method": self.method, "seed": self.seed, "M": self.M, **given}


def maximise(setup: Setup) -> tuple[Twin, Maximum, Grids]:
    """The twin, its maximum, and what is needed to check its numerical integrals."""
    with announce("maximising the likelihood"):
        twin = setup.twin()
        function = twin.function()
        maximum = fit_twin(twin, function=function)
        if setup.spec.sticks:
            maximum.warnings.append(
                f"The nonparametric MLE has {twin.likelihood.spec.classes} classes. "
                "Its standard errors take that number as known."
            )
        return twin, maximum, Grids.of_twin(twin, function)


def add_posterior(estimates: Estimates, request: Request) -> Posterior:
    """Sample the posterior into the estimates."""
    with announce("preparing the posterior"):
        estimates.posterior = sample(estimates.setup.posterior_likelihood, request.seed, request.M, request.sampler)
        return estimates.posterior

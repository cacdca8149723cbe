"""M, the ceiling on N: a first value for it, and whether it may be raised."""

import numpy as np

from bayescr.design.keys import own_name
from bayescr.design.labels import is_coefficient, owner
from bayescr.design.links import LOG
from bayescr.errors import ModelError
from bayescr.likelihood.assembly import Likelihood
from bayescr.posterior.augmentation import DRAWS_FOR_A_TAIL, SizePriors

TIMES_SEEN, SPARE = 10, 100  # M is at least this many times the animals seen, and this many more
TIMES_PRIOR, MOST_FOR_PRIOR = 3, 1e7  # and this many times the upper end of a prior on N, up to a limit
TIMES_DENSITY, MOST_FOR_DENSITY = 20, 1e9  # and likewise for the number that a density implies
UPPER_END = 0.999  # the quantile that stands for the upper end of a prior
DRAWS_FOR_A_MEDIAN = 400


def _reach_of_density(likelihood: Likelihood) -> list[float]:
    """The numbers of animals that fixed densities, and priors on density, call for."""
    found = []
    for name, parameter in likelihood.parameters.items():
        if parameter.space.per_animal and likelihood.sets_size:
            densities = list(np.exp(parameter.constant[np.isfinite(parameter.constant)]))
            for key, prior in likelihood.priors_of(name).items():
                if not is_coefficient(key):
                    densities.append(np.median(prior.on(LOG, key).draw(DRAWS_FOR_A_MEDIAN)))
            found += [density / parameter.space.per_animal for density in densities]
    return found


def first_m(likelihood: Likelihood) -> int:
    """Ten times the animals seen, and room for any prior on N or density. A large M costs nothing."""
    needed = [TIMES_SEEN * likelihood.n.max() + SPARE]
    for prior in SizePriors.of(likelihood).direct.values():
        upper_end = np.quantile(prior.draw(DRAWS_FOR_A_TAIL), UPPER_END)
        needed.append(min(TIMES_PRIOR * upper_end, MOST_FOR_PRIOR))
    for animals in _reach_of_density(likelihood):
        needed.append(min(TIMES_DENSITY * animals, MOST_FOR_DENSITY))
    return int(max(needed))


def check_m(likelihood: Likelihood, M: int | None) -> None:
    """Refuse an M that leaves no room for unseen animals."""
    if M is None or not likelihood.family.abundance:
        return
    if not isinstance(M, int | float | np.number) or not np.isfinite(M) or round(M) != M:
        raise ModelError(f"M={M!r} must be a whole number. Leave it out to have it chosen.")
    seen = likelihood.n.max()
    if not seen < M:
        raise ModelError(f"M={M} must be larger than the {seen:g} animals seen. Leave it out to have it chosen.")


def may_raise_m(likelihood: Likelihood) -> bool:
    """Whether M is only a ceiling. With a prior on ψ, it is part of the prior on N."""
    stated = any(own_name(owner(key)) == "psi" for key in likelihood.spec.priors)
    return likelihood.family.abundance and not stated

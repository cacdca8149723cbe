"""The arithmetic of comparing fits: what is comparable, and leave-one-out."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize
from scipy.special import logsumexp, softmax

from bayescr.encounters.animals import Animals, distinct_rows
from bayescr.encounters.spatial import SpatialCaptures
from bayescr.errors import ModelError
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.setup import Setup


def refuse_unlike(fits: Mapping[str, Estimates]) -> None:
    """Only likelihoods of the same events can be compared."""

    def traits(fit: Estimates) -> dict[str, tuple[Any, str]]:
        likelihood, kind = fit.setup.likelihood, fit.setup.kind
        modelled = sorted(likelihood.covariates) if likelihood.modelled else []
        return {
            "are fitted to different data": (fit.setup.data.fingerprint(), "Fit them to the same data"),
            "give probabilities to different events": (
                likelihood.family.explains,
                "Compare models of one family, that all use a changing covariate or all do not",
            ),
            "use different likelihoods": (kind, "Give them all the same likelihood=, such as 'conditional'"),
            "divide the population into different groups": (
                kind != "conditional" and sorted(likelihood.n),
                "Read the data with the same groups for all",
            ),
            "differ in which covariates have a distribution in the likelihood": (
                modelled,
                "Use likelihood='conditional' and animals with complete values",
            ),
        }

    (first, base), *others = ((name, traits(fit)) for name, fit in fits.items())
    for name, own in others:
        for fault, (value, fix) in own.items():
            if value != base[fault][0]:
                raise ModelError(f"{first!r} and {name!r} cannot be compared: they {fault}. {fix}.")


def _assumptions(setup: Setup) -> tuple[dict[str, str], dict[str, str]]:
    """What a model assumes, as text: first what leave-one-out can judge, and then what it cannot.

    It predicts each history given that the animal was caught, and given its covariates. Unless a density predicts
    the catch, it is blind to a prior on N; and it always is to the distribution of the covariates.
    """
    likelihood = setup.posterior_likelihood
    spec = likelihood.spec
    unjudged = {"N", "psi", *(f"{name}_{part}" for name in likelihood.covariates for part in ("share", "mean", "sd"))}
    options = {name: value for name, value in setup.recipe.arguments.items() if name not in ("priors", "fixed", "name")}
    formulas = {name: str(parameter.spec).replace(" ", "") for name, parameter in likelihood.parameters.items()}
    judged = {name: repr(value) for name, value in (options | formulas).items()}
    blind: dict[str, str] = {}
    for kind, given in (("priors", spec.priors), ("fixed", spec.fixed)):
        for key, value in given.items():
            text = value.text() if hasattr(value, "text") else str(value)
            side = blind if re.split(r"[\[:]", key)[0].strip() in unjudged else judged
            side[f"{kind}[{key!r}]"] = text
    return judged, blind


def blind_spots(fits: Mapping[str, Estimates]) -> tuple[list[str], list[str]]:
    """The differences between the models that leave-one-out cannot see, and the fits that differ in nothing else."""
    assumptions = {name: _assumptions(fit.setup) for name, fit in fits.items()}
    differences: set[str] = set()
    alike = set()
    for first, second in itertools.combinations(fits, 2):
        (judged, blind), (other_judged, other_blind) = assumptions[first], assumptions[second]
        differences |= {key for key, _ in blind.items() ^ other_blind.items()}
        if blind != other_blind and judged == other_judged:
            alike |= {first, second}
    return sorted(differences), [name for name in fits if name in alike]


def _order(data: Animals, shared: Sequence[str]) -> NDArray:
    """The records in an order that does not depend on that of the file."""
    if isinstance(data, SpatialCaptures):
        columns = [data.session, pd.Series([detections.tobytes() for detections in data.by_record])]
    else:
        columns = [*data.y.T, data.lost]
    columns += [data.covariates[name] for name in shared]
    return np.argsort(distinct_rows(columns, len(data.counts))[1], kind="stable")


def paired_records(studies: Sequence[Animals]) -> tuple[list[NDArray], NDArray]:
    """Batches of like animals: each batch's record in every copy of the data, and its size.

    The copies hold the same animals, but may list them in another order, or count together what others list singly.
    """
    shared = [name for name in studies[0].covariates if all(name in data.covariates for data in studies)]
    orders = [_order(data, shared) for data in studies]
    ends = [data.counts[order].cumsum().round(6) for data, order in zip(studies, orders)]
    edges = np.unique(np.concatenate([[0], *ends]))
    middles = (edges[:-1] + edges[1:]) / 2
    return [order[np.searchsorted(end, middles)] for order, end in zip(orders, ends)], np.diff(edges)


def expected_catch(fit: Estimates) -> float:
    """The posterior mean of the number of animals that a density predicts will be seen."""
    readout = fit.readout
    return float(readout.record([readout.graph.expected_catch.sum()]).evaluate(fit.bayes.state)[0].mean())


def errors_of_differences(fits: Sequence[Estimates], elpd: NDArray, counts: NDArray) -> NDArray:
    """The standard error of each model's elpd less that of the best. `elpd` is models by records.

    A sum over a Poisson number of animals varies with that number too, so its terms are not centred.
    """
    best = (elpd @ counts).argmax()
    difference = elpd - elpd[best]
    if fits[0].setup.likelihood.family.poisson:
        catches = np.array([expected_catch(fit) for fit in fits])
        centre = (catches[best] - catches) / counts.sum()
    else:
        centre = difference @ counts / counts.sum()
    return np.sqrt((difference - centre[:, None]) ** 2 @ counts)


def leave_one_out(fit: Estimates) -> tuple[NDArray, NDArray]:
    """PSIS-LOO for one animal of each of the user's records, and its Pareto k."""
    from arviz_stats.base import array_stats

    log_likelihood = fit.readout.pointwise(fit.bayes.state).T
    varies = np.ptp(log_likelihood, axis=1) > 1e-10
    elpd, k = log_likelihood[:, 0].copy(), np.zeros(len(varies))
    with np.errstate(all="ignore"):
        log_weights, k[varies] = array_stats.psislw(log_likelihood[varies])  # it takes log-likelihoods, not ratios
    elpd[varies] = logsumexp(log_weights + log_likelihood[varies], axis=1) - logsumexp(log_weights, axis=1)
    return elpd[fit.readout.likelihood.place], k[fit.readout.likelihood.place]


def stacking(elpd: NDArray, counts: NDArray) -> NDArray:
    """The weights of the mixture of models that predicts best (Yao et al. 2018). `elpd` is models by records."""
    density = np.exp(elpd - elpd.max(0))

    def loss(z: NDArray) -> float:
        return -counts @ np.log(softmax(z) @ density)

    return softmax(optimize.minimize(loss, np.zeros(len(elpd)), method="L-BFGS-B", bounds=[(-15, 15)] * len(elpd)).x)

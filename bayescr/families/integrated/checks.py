"""What only an integrated model can get wrong, and which rates drive its growth."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import optimize, stats

from bayescr.extend import Estimates, Graph, listing, prior_draws, record
from bayescr.families.integrated import trajectories
from bayescr.families.integrated.ages import AGE
from bayescr.families.integrated.likelihood import RATES, SURVIVAL, IPMLikelihood

FEWEST_FEMALES = 10  # below this, the filter's error is no longer small; see docs/integrated.md
DISAGREE = 0.01  # the level of the test
MOSTLY_PRIOR = 0.6  # of the prior's spread, that the posterior keeps
PRIOR_DRAWS = 4000
NO_VARIATION = 1e-12
DECIMALS = 5  # of a share


def family_of(estimates: Estimates) -> IPMLikelihood:
    """The family behind the estimates' `readout`."""
    family = estimates.readout.likelihood.family
    assert isinstance(family, IPMLikelihood)
    return family


def arrays_at(estimates: Estimates, states: NDArray) -> dict[str, NDArray]:
    """The filter's arrays and the rates, with the states as their first axis."""
    family, predictors = family_of(estimates), estimates.readout.graph.predictors
    tensors = family.filter_arrays(predictors) | {name: family.rate(predictors, name) for name in RATES}
    return dict(zip(tensors, estimates.readout.record(list(tensors.values())).evaluate(states)))


def age_classes(estimates: Estimates, name: str) -> dict[str, NDArray]:
    """A rate's age classes, each labelled by its youngest age, and with the population's ages that it covers."""
    family, parameter = family_of(estimates), estimates.readout.likelihood.parameters[name]
    if AGE not in parameter.words:
        return {}
    found: dict[str, NDArray] = {}
    for level in dict.fromkeys(key.level(AGE) for key in estimates.readout.likelihood.rows(name).keys):
        if level is not None:
            label = f"{name}[{level}]"
            ages = np.broadcast_to(parameter.select(label).cells, parameter.space.shape)[family.cells[name][-1]]
            if ages.any() and not any(np.any(ages & earlier) for earlier in found.values()):
                found[label] = ages
    return found


def too_small(estimates: Estimates) -> list[str]:
    """The filter treats whole animals as continuous, which fails when there are few."""
    if not family_of(estimates).structure.is_stochastic:
        return []
    rows = family_of(estimates).keys_of_rows()["N_t"]
    if estimates.posterior is None:
        sizes = {key: np.exp(estimates.mle.table.at[key, "eta"]) for key in rows}
    else:
        sizes = {key: estimates.posterior.draws(key).mean() for key in rows}
    few = [key for key, size in sizes.items() if size < FEWEST_FEMALES]
    if not few:
        return []
    return [
        f"{listing(few, 4)} is under {FEWEST_FEMALES} females. The model treats their number as continuous, which is "
        "rough for so few, so do not rely on the limits of N_t or growth then, or on a risk of extinction from there."
    ]


def growth_gap(estimates: Estimates) -> tuple[float, float]:
    """The factor by which the counts' yearly growth exceeds the rates', and the likelihood ratio statistic for it.

    Random effects keep their fitted sds, and are maximised over.
    """
    likelihood, family = estimates.readout.likelihood, family_of(estimates)
    x = pt.dvector("x")
    graph = Graph(likelihood, x[:-1])
    rates = family.rates(graph.predictors)
    with_gap = rates._replace(gap=pt.exp(x[-1]))
    of_survival, of_broods = family.log_apart_from_counts(graph.predictors)
    total = pt.dot(family.data.parts[SURVIVAL].counts, of_survival) + of_broods.sum()
    total += family.filter(graph.predictors, with_gap).stacked("log_probability").sum()
    tape = record({x: (likelihood.size + 1,)}, [total - pt.sqr(x[likelihood.n_fixed : -1]).sum() / 2], total=True)

    theta = estimates.mle.x if estimates.posterior is None else np.median(estimates.posterior.state, axis=0)
    is_free = np.ones(likelihood.size + 1, bool)
    for sd in likelihood.random.values():
        is_free[likelihood.at[sd]] = False

    def climb(start: NDArray, free: NDArray) -> tuple[NDArray, float]:
        def downhill(values: NDArray) -> tuple[float, NDArray]:
            point = start.copy()
            point[free] = values
            value, gradient = tape(point)
            return (-value, -gradient[free]) if np.isfinite(value) else (np.inf, np.zeros(len(values)))

        with np.errstate(all="ignore"):
            best = optimize.minimize(downhill, start[free], jac=True, method="BFGS", options={"gtol": 1e-2})
        top = start.copy()
        top[free] = best.x
        return top, -best.fun

    without, lower = climb(np.append(theta[: likelihood.size], 0), np.append(is_free[:-1], False))
    top, higher = climb(without, is_free)
    return float(np.exp(top[-1])), 2 * (higher - lower)


def disagreement(estimates: Estimates) -> list[str]:
    """A warning if the counts grow at another rate than survival, fecundity and immigration imply."""
    factor, statistic = growth_gap(estimates)
    p_value = stats.chi2.sf(statistic, 1)
    if not p_value < DISAGREE:
        return []
    causes = (
        "immigration, or survival that is only apparent" if factor > 1 else "emigration, or females that do not breed"
    )
    return [
        f"The counts and the rates disagree about growth: the counts grow {abs(factor - 1):.1%} a year "
        f"{'faster' if factor > 1 else 'slower'} than the rates imply (p = {p_value:.1g}). Every estimate is then a "
        f"compromise that neither supports. Look for {causes}."
    ]


def immigration_from_prior(estimates: Estimates) -> list[str]:
    """No data set measures immigration, so its posterior may be hardly narrower than its prior."""
    readout = estimates.readout
    likelihood = readout.likelihood
    if estimates.posterior is None or not likelihood.parameters["immigration"].size:
        return []
    theta, _ = prior_draws(likelihood, PRIOR_DRAWS, np.random.default_rng(estimates.seed))
    tape = readout.record([family_of(estimates).rate(readout.graph.predictors, "immigration").mean()])
    before, after = (
        stats.iqr(tape.evaluate(states)[0])
        for states in (np.column_stack([theta, np.zeros(len(theta))]), estimates.posterior.state)
    )
    has_no_broods = family_of(estimates).broods is None and likelihood.parameters["fecundity"].size
    if after < MOSTLY_PRIOR * before and not has_no_broods:
        return []
    reason = (
        "the counts cannot tell it from fecundity" if has_no_broods else f"it keeps {after / before:.0%} of that spread"
    )
    return [
        f"Immigration is informed by little but its prior: {reason}. Report it as an assumption, and try other priors."
    ]


def contributions(estimates: Estimates, states: NDArray, level: float, rng: np.random.Generator) -> pd.DataFrame:
    """Each rate's share of the variance of all the females' yearly growth (after Koons et al. 2016).

    With s a rate's mean effect on growth, its part is s times the rate's covariance with growth over the years.
    """
    arrays = arrays_at(estimates, states)
    females = trajectories.given_counts(arrays, rng).clip(0)
    totals = np.maximum(females.sum(2), trajectories.HALF_A_FEMALE)
    growth = totals[:, 1:] / totals[:, :-1]
    shares = females[:, :-1] / totals[:, :-1, None]
    to_daughters, _ = family_of(estimates).by_class()
    effects = {
        "phi": np.concatenate([(shares * arrays["daughters"]).sum(2, keepdims=True), shares], axis=2),
        "fecundity": arrays["phi"][..., :1] * (shares @ to_daughters.T),
        "immigration": 1 / totals[:, :-1, None],
    }
    deviation = growth - growth.mean(1, keepdims=True)
    variance = (deviation**2).mean(1) + NO_VARIATION
    parts: dict[str, NDArray] = {}
    for name in RATES:
        by_age = (
            effects[name].mean(1)
            * ((arrays[name] - arrays[name][:, :1]) * deviation[..., None]).mean(1)
            / variance[:, None]
        )
        classes = age_classes(estimates, name) or {name: np.ones(by_age.shape[1], bool)}
        parts |= {label: by_age[:, ages].sum(1) for label, ages in classes.items()}
    parts["chance and age structure"] = 1 - np.sum(list(parts.values()), axis=0)
    draws = pd.DataFrame(parts).round(DECIMALS) + 0.0
    tail = (1 - level) / 2
    return pd.DataFrame({"share": draws.mean(), "lower": draws.quantile(tail), "upper": draws.quantile(1 - tail)})

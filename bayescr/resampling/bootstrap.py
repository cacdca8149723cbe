"""The bootstrap of the twin.

Some true values are themselves drawn afresh in a replicate: a year's survival under a random effect, or the size of a
Poisson population. For those rows it is the error, the estimate less that replicate's truth, that is bootstrapped.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.checks.pearson import chi_squared, expected_counts, history_table
from bayescr.design.keys import Key, own_name, printed_as
from bayescr.design.links import LINKS
from bayescr.design.quantity import Quantity, keys_of
from bayescr.encounters.histories import Histories
from bayescr.encounters.summaries import census
from bayescr.errors import DataError, ModelError
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.setup import Setup
from bayescr.interpreter import record
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.simulate import Simulator, sizes_by_key
from bayescr.resampling.percentile import BootstrapRow, percentile_row
from bayescr.resampling.runner import Result, Running, identity_of, replicate
from bayescr.twin.maximum import Twin
from bayescr.twin.optimise import FAR, pulled_inside
from bayescr.twin.result import Maximum

FAILURES = (DataError, ModelError, np.linalg.LinAlgError)
RAN_OFF = FAR + 2  # this far above a plausible value on the log scale, with a flat likelihood, is infinite
START_WITHIN = 4  # a replicate's search starts at the MLE, pulled this close to a plausible value
NO_ANIMALS = 1e-9  # stands in for the size of an empty stratum, which is divided by

Rows = dict[Key, float]


@dataclass(frozen=True)
class _Fitted:
    """What a replicate needs of a fit. It is sent to other processes, so it holds no graph.

    `N` is by group, or None if the likelihood has no fixed N. `rows` has the columns link, sampled and value.
    """

    setup: Setup
    x: NDArray
    N: NDArray | None
    rows: pd.DataFrame

    @classmethod
    def of(cls, fit: Estimates) -> "_Fitted":
        """Refuses a fit whose N is infinite."""
        twin, maximum = fit.twin, fit.mle
        table = maximum.table
        statuses = table.loc[table["name"].map(own_name).isin(["N", "D"]), "status"]
        if statuses.isin(["highest", "unbounded"]).any():
            raise ModelError("N cannot be estimated from these data, so there is no population to resample.")
        values = twin.record([quantity.value for quantity in twin.quantities]).at(maximum.x)
        by_key = dict(zip(keys_of(twin.quantities), np.concatenate(values)))
        rows = table[["link", "sampled"]].assign(value=pd.Series(by_key))
        _, N = twin.truth(maximum)
        return cls(fit.setup, maximum.x, N, rows)


class _Refitted(NamedTuple):
    """A simulated study: the effects and the true rows behind it, and its own twin and maximum."""

    theta: NDArray
    truth: Rows
    twin: Twin
    maximum: Maximum


class PearsonTest(NamedTuple):
    """The table of histories, Pearson's statistic, and its value in each refitted simulation (NaN if that failed)."""

    table: pd.DataFrame
    statistic: float
    simulated: NDArray


def _ceilings(quantities: list[Quantity]) -> NDArray:
    """For each row, the value above which it has run off."""
    log_ceilings = []
    for quantity in quantities:
        highest = quantity.per_unit(quantity.centre + RAN_OFF) if quantity.link.name == "log" else np.inf
        log_ceilings += [highest for _ in quantity.keys]
    with np.errstate(over="ignore"):
        return np.exp(np.array(log_ceilings))


def reader(twin: Twin, derived: bool) -> Callable[[Maximum, NDArray], Rows]:
    """A function from a maximum and its counts to the estimates. One that ran off is infinite."""
    candidates = twin.quantities if derived else twin.basic
    quantities = [quantity for quantity in candidates if quantity.role != "extra"]
    keys = keys_of(quantities)
    ceilings = _ceilings(quantities)
    inputs = {twin.x: (twin.size,), twin.counts: twin.likelihood.data.counts.shape}
    tape = record(inputs, [quantity.value for quantity in quantities])

    def read(maximum: Maximum, counts: NDArray) -> Rows:
        if not maximum.converged:
            raise ModelError("The search for the MLE did not converge.")
        values = np.concatenate(tape.at(np.append(maximum.x, counts)))
        if maximum.null.size:
            values = np.where(values > ceilings, np.inf, values)
        return dict(zip(keys, values.tolist()))

    return read


def _is_poisson(twin: Twin) -> bool:
    """Whether the twin's standard errors take the population to be a Poisson number."""
    return twin.likelihood.family.poisson and twin.kind != "full"


def _strata(likelihood: Likelihood) -> list[tuple[int, NDArray]]:
    """The group and the histories of each set that is resampled apart."""
    strata = likelihood.data.strata
    sets = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    return [(likelihood.group[histories[0]], histories) for histories in sets]


def _resample(
    counts: NDArray, strata: list[tuple[int, NDArray]], N: NDArray | None, rng: np.random.Generator
) -> NDArray:
    """Draw animals with replacement: from the estimated population, unseen included, where there is one."""
    drawn = np.zeros(len(counts))
    for group, histories in strata:
        size = max(counts[histories].sum(), NO_ANIMALS)
        if N is not None and group >= 0:
            size = max(size, N[group])
        chances = np.append(counts[histories] / size, 0)  # NumPy gives the last cell, the unseen, what is left
        drawn[histories] = rng.multinomial(round(size), chances)[:-1]
    return drawn


def _recentred(found: Rows, truth: Rows, fitted: _Fitted) -> Rows:
    """Move each row that had a truth of its own, so that it lies as far from the estimate on its link scale."""
    moved = dict(found)
    for key in truth.keys() & found.keys() & set(fitted.rows.index):
        link = LINKS[fitted.rows.at[key, "link"]]
        estimate = fitted.rows.at[key, "value"]
        if not np.isclose(truth[key], estimate, rtol=1e-12, atol=0):
            with np.errstate(all="ignore"):
                error = link.apply(found[key]) - link.apply(truth[key])
                moved[key] = float(link.invert(error + link.apply(estimate)))
    return moved


def _by_name(rows: Rows) -> dict[str, float]:
    """A checkpoint holds plain JSON."""
    return {str(key): value for key, value in rows.items()}


def _none_on_failure(
    attempt: Callable[[np.random.Generator], Result],
) -> Callable[[np.random.Generator], Result | None]:
    def one(rng: np.random.Generator) -> Result | None:
        try:
            return attempt(rng)
        except FAILURES:
            return None

    return one


def _resampling_task(fitted: _Fitted, derived: bool) -> Callable[[np.random.Generator], dict[str, float] | None]:
    """The function that makes one nonparametric replicate."""
    twin = fitted.setup.twin()
    likelihood = twin.likelihood
    strata = _strata(likelihood)
    read = reader(twin, derived)
    plausible, *other_starts = twin.starts()
    starts = [pulled_inside(fitted.x, plausible, START_WITHIN), *other_starts]

    def one(rng: np.random.Generator) -> dict[str, float]:
        if _is_poisson(twin):
            counts = rng.poisson(likelihood.data.counts).astype(float)
            unseen = fitted.rows.loc[likelihood.abundance_keys, "value"].to_numpy() - likelihood.n
            sizes = likelihood.membership @ counts + rng.poisson(unseen.clip(0))
            truth = sizes_by_key(likelihood, sizes)
        else:
            counts = _resample(likelihood.data.counts, strata, fitted.N, rng)
            truth = {}
        found = read(twin.maximise(counts, starts), counts)
        return _by_name(_recentred(found, truth, fitted))

    return _none_on_failure(one)


def _census_task(fitted: _Fitted, derived: bool) -> Callable[[np.random.Generator], dict[str, float] | None]:
    """The same for Schnabel counts. They have no real histories to draw from, so the counts are drawn afresh."""
    data = fitted.setup.prepared
    assert isinstance(data, Histories) and fitted.N is not None
    counts = census(data)
    N = fitted.N.sum()

    def one(rng: np.random.Generator) -> dict[str, float]:
        drawn = Histories.from_schnabel(*counts.resampled(N, rng))
        twin = fitted.setup.on_the_same_ground(drawn).twin()
        read = reader(twin, derived)
        return _by_name(read(twin.maximise(), twin.likelihood.data.counts))

    return _none_on_failure(one)


def _simulate_and_refit(fitted: _Fitted, twin: Twin, simulator: Simulator, rng: np.random.Generator) -> _Refitted:
    theta = simulator.with_new_effects(fitted.x, rng)
    N = fitted.N
    if N is not None and _is_poisson(twin):
        N = rng.poisson(N)
    data, truth = simulator.repeat_study(theta, N, rng)
    if N is not None and not _is_poisson(twin):
        truth = {}  # N is the estimate, apart from rounding
    other = fitted.setup.on_the_same_ground(data).twin()
    return _Refitted(theta, truth, other, other.maximise())


def _truth_of_effects(fitted: _Fitted, twin: Twin) -> Callable[[NDArray], Rows]:
    """A function from θ with new random effects to the rows' true values. With no such effects it gives none."""
    likelihood = twin.likelihood
    if likelihood.size == likelihood.n_fixed:
        return lambda theta: {}
    quantities = [quantity for quantity in twin.quantities if own_name(quantity.name) != "N"]
    keys = keys_of(quantities)
    tape = twin.record([quantity.value for quantity in quantities])

    def truth(theta: NDArray) -> Rows:
        values = np.concatenate(tape.at(np.append(theta, fitted.x[likelihood.size :])))
        return {key: value for key, value in zip(keys, values) if not fitted.rows.at[key, "sampled"]}

    return truth


def _simulation_task(fitted: _Fitted, derived: bool) -> Callable[[np.random.Generator], dict[str, float] | None]:
    """The function that makes one parametric replicate."""
    twin = fitted.setup.twin()
    simulator = Simulator(twin.likelihood)
    truth_of_effects = _truth_of_effects(fitted, twin)

    def one(rng: np.random.Generator) -> dict[str, float]:
        study = _simulate_and_refit(fitted, twin, simulator, rng)
        truth = truth_of_effects(study.theta) | study.truth
        read = reader(study.twin, derived)
        found = read(study.maximum, study.twin.likelihood.data.counts)
        return _by_name(_recentred(found, truth, fitted))

    return _none_on_failure(one)


def _pearson_task(fitted: _Fitted) -> Callable[[np.random.Generator], float | None]:
    """The function that gives Pearson's statistic for one simulated study."""
    twin = fitted.setup.twin()
    simulator = Simulator(twin.likelihood)

    def one(rng: np.random.Generator) -> float:
        study = _simulate_and_refit(fitted, twin, simulator, rng)
        return chi_squared(study.twin.likelihood.data.counts, expected_counts(study.twin, study.maximum.x))

    return _none_on_failure(one)


def _identity(fit: Estimates, kind: str, derived: bool) -> object:
    """What sets the results of a run, and so names its checkpoints."""
    return identity_of(fit.setup), kind, derived, "recentred"


def bootstrap(
    fit: Estimates, parametric: bool, level: float, names: Sequence[str] | None, running: Running
) -> pd.DataFrame:
    """Standard errors and percentile limits. The estimates of every replicate are in `attrs["replicates"]`."""
    table = fit.mle.table
    if names is None:
        keys = list(table.index[table["role"] == "estimate"])
    else:
        keys = [printed_as(name, table.index[table["role"] != "extra"], "names") for name in names]
    needs_derived = not set(keys) <= set(keys_of(fit.twin.basic))

    resampling_task = _census_task if fit.setup.prepared.kind == "schnabel" else _resampling_task
    task = partial(_simulation_task if parametric else resampling_task, _Fitted.of(fit), needs_derived)
    identity = _identity(fit, "simulate" if parametric else "resample", needs_derived)
    results = replicate(task, running, identity, "bootstrap")
    values = pd.DataFrame([result or {} for result in results]).reindex(columns=[str(key) for key in keys])

    mles = pd.concat([fit.summary()["mle"], fit.coefficients()["mle"]])
    rows = {key: list(percentile_row(mles[key], table.loc[key], values[str(key)], level)) for key in keys}
    summary = pd.DataFrame.from_dict(rows, orient="index", columns=list(BootstrapRow._fields))
    summary.attrs["replicates"] = values.to_dict("list")
    return summary


def pearson_test(fit: Estimates, running: Running) -> PearsonTest:
    """Pearson's statistic, and its distribution by the parametric bootstrap."""
    expected = expected_counts(fit.twin, fit.mle.x)
    data = fit.twin.likelihood.data
    assert isinstance(data, Histories)  # `expected_counts` refuses any other kind
    task = partial(_pearson_task, _Fitted.of(fit))
    simulated = replicate(task, running, _identity(fit, "pearson", derived=False), "bootstrap")
    return PearsonTest(history_table(data, expected), chi_squared(data.counts, expected), np.array(simulated, float))

"""Simulation studies: how well does each twin recover a known truth?"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescr.design.keys import Key
from bayescr.encounters.animals import Animals
from bayescr.errors import DataError, listing
from bayescr.likelihood.simulate import Truth, Values
from bayescr.model.base import Model
from bayescr.resampling.bootstrap import FAILURES, reader
from bayescr.resampling.runner import Running, identity_of, replicate

Candidate = Model | Callable[[Animals], Model]  # a model to fit, or a function from data to one
NO_TRUTH = "no truth"  # in place of the twin, for a row of a quantity whose true values are for other rows
LIKE_AREA = 0.1  # masks within this share of each other differ only at their edges


@dataclass(frozen=True)
class Experiment:
    """The model and values to simulate from, the models to fit, and how to fit them. `settings` go to `Model.fit`."""

    truth: Model
    values: Values
    models: Mapping[str, Candidate]
    method: str
    level: float | None
    settings: Mapping[str, Any]


class Interval(NamedTuple):
    """An estimate and its limits."""

    estimate: float
    lower: float = np.nan
    upper: float = np.nan
    fixed: bool = False


class Outcome(NamedTuple):
    """One twin's estimate of one row in one replicate, or else the error that a model's fit raised."""

    model: str
    twin: str = ""
    quantity: str = ""
    truth: float = np.nan
    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    error: str = ""
    fixed: bool = False


def _intervals(summary: pd.DataFrame, columns: list[str]) -> dict[Key, Interval]:
    rows = summary[columns].to_numpy(float).tolist()
    found = {}
    for key, (estimate, lower, upper), note in zip(summary.index, rows, summary["note"]):
        found[key] = Interval(estimate, lower, upper, fixed=note == "fixed")
    return found


def _fitted(model: Model, experiment: Experiment, seed: int) -> dict[str, dict[Key, Interval]]:
    """The estimates of each twin. With no level, only the MLE is worked out."""
    if experiment.level is None:
        twin = model.setup.twin()
        values = reader(twin, False)(twin.maximise(), twin.likelihood.data.counts)
        return {"mle": {key: Interval(value) for key, value in values.items()}}
    estimates = model.fit(experiment.method, seed=seed, **experiment.settings).estimates
    summary = estimates.summary(experiment.level)
    found = {}
    if estimates.maximum:
        found["mle"] = _intervals(summary, ["mle", "ci_lower", "ci_upper"])
    if estimates.posterior:
        found["posterior"] = _intervals(summary, ["mean", "lower", "upper"])
    return found


def _on_the_mask_of(model: Model, truth: Model, known: Truth) -> Truth:
    """N is the population of a mask. It is scaled to one whose cells differ a little, and unknown on any other."""
    area, true_area = (sum(mask.area for mask in one.setup.spec.masks or ()) for one in (model, truth))
    if area == true_area or not (area and true_area):
        return known
    if np.isclose(area, true_area, rtol=LIKE_AREA):
        return {key: value * area / true_area if key.name == "N" else value for key, value in known.items()}
    return {key: value for key, value in known.items() if key.name != "N"}


def _outcomes(experiment: Experiment, name: str, data: Animals, known: Truth, seed: int) -> list[Outcome]:
    """Fit one of the models to simulated data, and set each estimate beside its true value."""
    candidate = experiment.models[name]
    try:
        if not data.n_animals:
            raise DataError("No animal was caught.")
        model = candidate(data) if callable(candidate) else candidate.with_data(data)
        model = model.in_study_of(experiment.truth)
        by_twin = _fitted(model, experiment, seed)
    except FAILURES as error:
        return [Outcome(name, error=str(error))]
    names = {key.name for key in known}
    known = _on_the_mask_of(model, experiment.truth, known)
    printed = {key: str(key) for key in known}  # equal keys may print their levels in another order
    outcomes = []
    for twin, intervals in by_twin.items():
        for key, (estimate, lower, upper, fixed) in intervals.items():
            if key in known:
                truth = float(known[key])
                outcomes.append(Outcome(name, twin, printed[key], truth, estimate, lower, upper, fixed=fixed))
            elif key.name in names:
                outcomes.append(Outcome(name, NO_TRUTH, str(key)))
    return outcomes


def _task(experiment: Experiment) -> Callable[[np.random.Generator], list[Outcome]]:
    """The function that makes one replicate. Only random effects make θ differ between replicates."""
    setup = experiment.truth.setup
    simulator = setup.simulator
    has_random_effects = setup.likelihood.size > setup.likelihood.n_fixed
    solved = simulator.solve(experiment.values, np.random.default_rng(0))

    def one(rng: np.random.Generator) -> list[Outcome]:
        theta, N = simulator.solve(experiment.values, rng) if has_random_effects else solved
        N = simulator.population(theta, N, rng)
        known = simulator.truth(theta, N)
        data = simulator.draw(theta, N, rng).by_animal()
        seed = int(rng.integers(2**31))
        outcomes = []
        for name in experiment.models:
            outcomes += _outcomes(experiment, name, data, known, seed)
        return outcomes

    return one


def _identity(experiment: Experiment, has_checkpoint: bool) -> object:
    """What sets the results, so that a checkpoint is resumed only by the same study."""
    example = experiment.truth.simulate(experiment.values, 0)  # this also refuses bad values before any work starts
    fitted = []
    if has_checkpoint:
        for candidate in experiment.models.values():
            model = candidate(example) if callable(candidate) else candidate
            fitted.append(identity_of(model.setup))
    return (
        identity_of(experiment.truth.setup),
        {name: np.asarray(value).tolist() for name, value in experiment.values.items()},
        list(experiment.models),
        fitted,
        experiment.method,
        experiment.level,
        experiment.settings,
    )


def run_study(experiment: Experiment, running: Running) -> pd.DataFrame:
    """One row for each replicate, model, twin and quantity; or for each fit that raised an error."""
    identity = _identity(experiment, bool(running.checkpoint))
    results = replicate(partial(_task, experiment), running, identity, "simulation")
    rows = []
    for number, outcomes in enumerate(results):
        rows += [[number, *Outcome(*outcome)] for outcome in outcomes]  # a checkpoint may lack `fixed`
    return pd.DataFrame(rows, columns=["replicate", *Outcome._fields])


def with_true_values(results: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The results that can be scored, and notes that name the others."""
    has_no_truth = results["twin"] == NO_TRUTH
    notes, is_kept = [], ~has_no_truth
    for model, own in results[has_no_truth].groupby("model", sort=False):
        rows = own["quantity"].unique()
        notes.append(f"In {model}, {listing(rows, 4)} has no true value: the truth has other rows, or another mask.")
        if "N" in {row.partition("[")[0] for row in rows}:  # a score of only some replicates would mislead
            is_kept &= ~((results["model"] == model) & results["quantity"].isin(rows))
    return results[is_kept].reset_index(drop=True), notes


def _accuracy(outcomes: pd.DataFrame, replicates: int) -> dict[str, float]:
    errors = (outcomes["estimate"] - outcomes["truth"]).dropna()
    finite = errors[np.isfinite(errors)]
    rmse = np.sqrt(np.mean(finite**2))
    root_n = np.sqrt(max(len(finite), 1))
    mse_mcse = (finite**2).std() / root_n
    return {
        "truth": outcomes["truth"].mean(),
        "bias": finite.mean(),
        "bias_mcse": finite.std() / root_n,
        "median_bias": errors.median(),
        "rmse": rmse,
        "rmse_mcse": mse_mcse / (2 * rmse) if rmse else np.nan,
        "failed": replicates - len(finite),
    }


def _coverage(outcomes: pd.DataFrame, replicates: int) -> dict[str, float]:
    if outcomes["fixed"].all():  # it is not estimated, so it has no interval to judge
        return {"coverage": np.nan, "coverage_mcse": np.nan, "no_interval": 0}
    is_covered = (outcomes["lower"] <= outcomes["truth"]) & (outcomes["truth"] <= outcomes["upper"])
    coverage = is_covered.sum() / replicates
    return {
        "coverage": coverage,
        "coverage_mcse": np.sqrt(coverage * (1 - coverage) / replicates),
        "no_interval": replicates - outcomes["upper"].notna().sum(),
    }


def performance(results: pd.DataFrame, replicates: int, intervals: bool) -> pd.DataFrame:
    """Bias, RMSE and coverage, each with its Monte Carlo standard error (Morris, White and Crowther 2019).

    `failed` counts replicates with no finite estimate. They are left out of bias and RMSE, which cannot
    hold them, but count against coverage; infinite ones also enter the median.
    """
    levels = ["model", "twin", "quantity"]
    succeeded = results[results["error"] == ""]
    rows = {}
    for key, outcomes in succeeded.groupby(levels, sort=False):
        rows[key] = _accuracy(outcomes, replicates)
        if intervals:
            rows[key].update(_coverage(outcomes, replicates))
    ever_fitted = set(succeeded["model"])
    for model in results["model"].unique():
        if model not in ever_fitted:
            rows[model, "", ""] = {"failed": replicates}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(levels)

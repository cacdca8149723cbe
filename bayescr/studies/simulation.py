"""Simulation studies: how well does each twin recover a known truth?"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescr.design.keys import Key
from bayescr.model.base import Model
from bayescr.resampling.bootstrap import FAILURES, reader
from bayescr.resampling.runner import Running, identity_of, replicate

COLUMNS = ["replicate", "model", "twin", "quantity", "truth", "estimate", "lower", "upper", "error"]


def _estimates(
    model: Model, method: str, level: float | None, seed: int, settings: Mapping[str, Any]
) -> dict[str, dict[Key, Any]]:
    """By twin and the row's key: the estimate and its limits. With no level, only the MLE is worked out."""
    if level is None:
        twin = model.setup.twin()
        values = reader(twin, False)(twin.maximise(), twin.likelihood.data.counts)
        return {"mle": {key: [value, np.nan, np.nan] for key, value in values.items()}}
    fit = model.fit(method, seed=seed, **settings).estimates
    summary, found = fit.summary(level), {}
    if fit.maximum:
        found["mle"] = {key: summary.loc[key, ["mle", "ci_lower", "ci_upper"]].tolist() for key in summary.index}
    if fit.posterior:
        found["posterior"] = {key: summary.loc[key, ["mean", "lower", "upper"]].tolist() for key in summary.index}
    return found


def _task(
    truth: Model,
    values: Mapping[str, Any],
    models: Mapping[str, Any],
    method: str,
    level: float | None,
    settings: Mapping[str, Any],
) -> Callable[[np.random.Generator], Any]:
    simulator = truth.setup.simulator
    fixed = simulator.solve(values, np.random.default_rng(0))

    def one(rng: np.random.Generator) -> list[list[Any]]:
        theta, N = (
            simulator.solve(values, rng) if truth.setup.likelihood.size > truth.setup.likelihood.n_fixed else fixed
        )
        N = simulator.population(theta, N, rng)
        known, data, seed, rows = simulator.truth(theta, N), simulator.draw(theta, N, rng), int(rng.integers(2**31)), []
        true_rows = {key: str(key) for key in known}
        for name, model in models.items():
            try:
                if not data.n_animals:
                    raise FAILURES[0]("No animal was caught.")
                fitted = model(data) if callable(model) else model.with_data(data)
                found = _estimates(fitted, method, level, seed, settings)
            except FAILURES as error:
                rows.append([name, "", "", np.nan, np.nan, np.nan, np.nan, str(error)])
                continue
            rows += [
                [name, twin, true_rows[key], float(known[key]), *map(float, x), ""]
                for twin, by_key in found.items()
                for key, x in by_key.items()
                if key in true_rows
            ]
        return rows

    return one


def run_study(
    truth: Model,
    values: Mapping[str, Any],
    models: Mapping[str, Any],
    replicates: int,
    method: str,
    level: float | None,
    seed: int,
    jobs: int,
    checkpoint: Any,
    settings: Mapping[str, Any],
) -> pd.DataFrame:
    """One row for each replicate, model, twin and quantity; or for each fit that raised an error."""
    example = truth.simulate(values, 0)
    fitted = (
        [identity_of((model(example) if callable(model) else model).setup) for model in models.values()]
        if checkpoint
        else []
    )
    identity = (
        identity_of(truth.setup),
        {key: np.asarray(value).tolist() for key, value in values.items()},
        list(models),
        fitted,
        method,
        level,
        settings,
    )
    results = replicate(
        partial(_task, truth, values, models, method, level, settings),
        Running(replicates, seed, jobs, checkpoint),
        identity,
        "simulation",
    )
    return pd.DataFrame([[i, *row] for i, rows in enumerate(results) for row in rows], columns=COLUMNS)


def performance(results: pd.DataFrame, replicates: int, intervals: bool) -> pd.DataFrame:
    """Bias, RMSE and coverage, each with its Monte Carlo standard error (Morris, White and Crowther 2019).

    `failed` counts replicates with no finite estimate. They are left out of bias and RMSE, which cannot
    hold them, but count against coverage; infinite ones also enter the median.
    """
    rows = {}
    for key, part in results[results["error"] == ""].groupby(["model", "twin", "quantity"], sort=False):
        errors = (part["estimate"] - part["truth"]).dropna()
        finite, covered = (
            errors[np.isfinite(errors)],
            ((part["lower"] <= part["truth"]) & (part["truth"] <= part["upper"])).sum() / replicates,
        )
        rmse, root = np.sqrt(np.mean(finite**2)), np.sqrt(max(len(finite), 1))
        rows[key] = {
            "truth": part["truth"].mean(),
            "bias": finite.mean(),
            "bias_mcse": finite.std() / root,
            "median_bias": errors.median(),
            "rmse": rmse,
            "rmse_mcse": (finite**2).std() / root / (2 * rmse or np.nan),
            "failed": replicates - len(finite),
        }
        if intervals:
            rows[key] |= {
                "coverage": covered,
                "coverage_mcse": np.sqrt(covered * (1 - covered) / replicates),
                "no_interval": replicates - part["upper"].notna().sum(),
            }
    for model in set(results["model"]) - {key[0] for key in rows}:
        rows[model, "", ""] = {"failed": replicates}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "twin", "quantity"])

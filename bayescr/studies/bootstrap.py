"""The bootstrap of the twin."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.checks.pearson import chi_squared, expected_counts, history_table
from bayescr.errors import DataError, ModelError, choose
from bayescr.inference.simulate import Simulator
from bayescr.inference.tape import record
from bayescr.inference.twin import FAR, Maximum, Twin
from bayescr.studies.runner import identity_of, replicate

FAILURES = (DataError, ModelError, np.linalg.LinAlgError)


def reader(twin: Twin, derived: bool) -> Callable[[Maximum, NDArray], dict[str, float]]:
    """A function from a maximum and its counts to the estimates. One that ran off is infinite."""
    quantities = [q for q in (twin.quantities if derived else twin.basic) if q.role != "extra"]
    rows = [row for q in quantities for row in q.rows]
    ceiling = np.array(
        [np.exp(q.centre + FAR + 2) if q.link.name == "log" else np.inf for q in quantities for _ in q.rows]
    )
    tape = record({twin.x: (twin.size,), twin.counts: twin.likelihood.data.counts.shape}, [q.value for q in quantities])

    def read(maximum: Maximum, counts: NDArray) -> dict[str, float]:
        if not maximum.converged:
            raise ModelError("The search for the MLE did not converge.")
        values = np.concatenate(tape.at(np.append(maximum.x, counts)))
        return dict(zip(rows, np.where((values > ceiling) & bool(maximum.null.size), np.inf, values).tolist()))

    return read


def _resample(twin: Twin, N: NDArray | None, rng: np.random.Generator) -> NDArray:
    """Draw animals with replacement: from the estimated population, unseen included, where there is one."""
    likelihood, counts = twin.likelihood, twin.likelihood.data.counts
    if twin.kind == "poisson":
        return rng.poisson(counts).astype(float)
    fixed = likelihood.data.first if likelihood.data.kind in ("m-array", "recoveries") else 0
    strata, drawn = likelihood.group * 10_000 + fixed, np.zeros(len(counts))
    for stratum in np.unique(strata):
        own = counts[strata == stratum]
        size = max(own.sum(), 0 if N is None else N[stratum // 10_000], 1e-9)
        drawn[strata == stratum] = rng.multinomial(round(size), np.append(own / size, 0))[:-1]
    return drawn


def _task(
    model: Any, x: NDArray, truth: tuple[NDArray, NDArray | None], kind: str, derived: bool
) -> Callable[[np.random.Generator], Any]:
    twin = model._twin()
    starts = twin.starts()
    starts = [np.clip(x, starts[0] - 4, starts[0] + 4), *starts[1:]]
    read, simulator = (reader(twin, derived), None) if kind == "resample" else (None, Simulator(twin.likelihood))

    def one(rng: np.random.Generator) -> Any:
        try:
            if read:
                counts = _resample(twin, truth[1], rng)
                return read(twin.maximise(counts, starts), counts)
            assert simulator
            other = model.with_data(simulator.draw(*truth, rng))._twin()
            maximum, counts = other.maximise(), other.likelihood.data.counts
            return (
                chi_squared(counts, expected_counts(other, maximum.x))
                if kind == "pearson"
                else reader(other, derived)(maximum, counts)
            )
        except FAILURES:
            return None

    return one


def _run(fit: Any, kind: str, derived: bool, replicates: int, seed: int, jobs: int, checkpoint: Any) -> list[Any]:
    table = fit._mle.table
    if table.loc[table["name"].isin(["N", "D"]), "status"].isin(["highest", "unbounded"]).any():
        raise ModelError("N cannot be estimated from these data, so there is no population to resample.")
    task = partial(_task, fit.model, fit._mle.x, fit._twin.truth(fit._mle), kind, derived)
    return replicate(task, replicates, seed, jobs, checkpoint, (identity_of(fit.model), kind, derived), "bootstrap")


def bootstrap(
    fit: Any,
    replicates: int,
    parametric: bool,
    level: float,
    names: Sequence[str] | None,
    seed: int,
    jobs: int,
    checkpoint: Any,
) -> pd.DataFrame:
    """Standard errors and percentile limits. The estimates of every replicate are in `attrs["replicates"]`."""
    table = fit._mle.table
    names = list(table.index[table["role"] == "estimate"] if names is None else names)
    for name in names:
        choose("names", name, table.index[table["role"] != "extra"])
    basic = {row for q in fit._twin.basic for row in q.rows}
    results = _run(
        fit, "simulate" if parametric else "resample", not set(names) <= basic, replicates, seed, jobs, checkpoint
    )
    values, rows = pd.DataFrame([result or {} for result in results]).reindex(columns=names), {}
    estimates = pd.concat([fit.summary()["mle"], fit.coefficients()["mle"]])
    for name in names:
        good, status = values[name].dropna().to_numpy(), table.loc[name, "status"]
        usable = len(good) > 1 and status != "confounded"
        limits = (
            np.quantile(good, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf") if usable else [np.nan] * 2
        )
        notes = [
            table.loc[name, "note"],
            f"{replicates - len(good)} replicates failed" * (len(good) < replicates),
            f"infinite in {np.isinf(good).sum()}" * bool(np.isinf(good).any()),
        ]
        notes += ["the bootstrap is too narrow on a boundary: use the profile"] * (status in ("lowest", "highest"))
        if usable and limits[0] < table.loc[name, "floor"]:
            limits[0], notes = table.loc[name, "floor"], [*notes, "lower limit raised to the animals seen"]
        rows[name] = [
            estimates[name],
            good.std(ddof=1) if usable and np.isfinite(good).all() else np.nan,
            *limits,
            replicates - len(good),
            "; ".join(filter(None, notes)),
        ]
    result = pd.DataFrame.from_dict(
        rows, orient="index", columns=["mle", "se", "ci_lower", "ci_upper", "failed", "note"]
    )
    result.attrs["replicates"] = values.to_dict("list")
    return result


def pearson_test(fit: Any, replicates: int, seed: int, jobs: int) -> tuple[pd.DataFrame, float, NDArray]:
    """The table of histories, Pearson's statistic, and its value in each refitted simulation (NaN if that failed)."""
    data, expected = fit._twin.likelihood.data, expected_counts(fit._twin, fit._mle.x)
    simulated = np.array(_run(fit, "pearson", False, replicates, seed, jobs, None), float)
    return history_table(data, expected), chi_squared(data.counts, expected), simulated

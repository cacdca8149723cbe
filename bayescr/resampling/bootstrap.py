"""The bootstrap of the twin.

Some true values are themselves drawn afresh in a replicate: a year's survival under a random effect, or the size of a
Poisson population. For those rows it is the error, the estimate less that replicate's truth, that is bootstrapped.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.checks.pearson import chi_squared, expected_counts, history_table
from bayescr.design.keys import Key, printed_as
from bayescr.design.links import LINKS
from bayescr.design.quantity import keys_of
from bayescr.errors import DataError, ModelError
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.setup import Setup
from bayescr.interpreter import record
from bayescr.likelihood.simulate import Simulator, sizes_by_key
from bayescr.resampling.runner import Running, identity_of, replicate
from bayescr.twin.maximum import FAR, Maximum, Twin

FAILURES = (DataError, ModelError, np.linalg.LinAlgError)


def reader(twin: Twin, derived: bool) -> Callable[[Maximum, NDArray], dict[Key, float]]:
    """A function from a maximum and its counts to the estimates. One that ran off is infinite."""
    quantities = [q for q in (twin.quantities if derived else twin.basic) if q.role != "extra"]
    rows = keys_of(quantities)
    highest = [q.per_unit(q.centre + FAR + 2) if q.link.name == "log" else np.inf for q in quantities for _ in q.rows]
    with np.errstate(over="ignore"):
        ceiling = np.exp(np.array(highest))
    tape = record({twin.x: (twin.size,), twin.counts: twin.likelihood.data.counts.shape}, [q.value for q in quantities])

    def read(maximum: Maximum, counts: NDArray) -> dict[Key, float]:
        if not maximum.converged:
            raise ModelError("The search for the MLE did not converge.")
        values = np.concatenate(tape.at(np.append(maximum.x, counts)))
        return dict(zip(rows, np.where((values > ceiling) & bool(maximum.null.size), np.inf, values).tolist()))

    return read


def _is_poisson(twin: Twin) -> bool:
    """Whether the twin's standard errors take the population to be a Poisson number."""
    return twin.likelihood.family.poisson and twin.kind != "full"


def _resample(twin: Twin, N: NDArray | None, rng: np.random.Generator) -> NDArray:
    """Draw animals with replacement: from the estimated population, unseen included, where there is one."""
    likelihood, counts = twin.likelihood, twin.likelihood.data.counts
    if _is_poisson(twin):
        return rng.poisson(counts).astype(float)
    fixed = likelihood.data.first if likelihood.data.kind in ("m-array", "recoveries") else 0
    strata, drawn = likelihood.group * 10_000 + fixed, np.zeros(len(counts))
    for stratum in np.unique(strata):
        own = counts[strata == stratum]
        size = max(own.sum(), 0 if N is None else N[stratum // 10_000], 1e-9)
        drawn[strata == stratum] = rng.multinomial(round(size), np.append(own / size, 0))[:-1]
    return drawn


def _recentred(found: dict[Key, float], truth: dict[Key, float], estimates: pd.DataFrame) -> dict[Key, float]:
    """Move each row that had a truth of its own, so that it lies as far from the estimate on its link scale."""
    moved = dict(found)
    for row in truth.keys() & found.keys() & set(estimates.index):
        link, estimate = LINKS[estimates.at[row, "link"]], estimates.at[row, "value"]
        if not np.isclose(truth[row], estimate, rtol=1e-12, atol=0):
            with np.errstate(all="ignore"):
                moved[row] = float(link.invert(link.apply(found[row]) - link.apply(truth[row]) + link.apply(estimate)))
    return moved


def _resampled(
    twin: Twin, x: NDArray, N: NDArray | None, estimates: pd.DataFrame, derived: bool
) -> Callable[[np.random.Generator], Any]:
    """The function that makes one nonparametric replicate."""
    likelihood, starts, read = twin.likelihood, twin.starts(), reader(twin, derived)
    starts = [np.clip(x, starts[0] - 4, starts[0] + 4), *starts[1:]]

    def one(rng: np.random.Generator) -> dict[Key, float]:
        counts, truth = _resample(twin, N, rng), {}
        if _is_poisson(twin):
            unseen = estimates.loc[likelihood.abundance_keys, "value"].to_numpy() - likelihood.n
            sizes = likelihood.membership @ counts + rng.poisson(unseen.clip(0))
            truth = sizes_by_key(likelihood, sizes)
        return _recentred(read(twin.maximise(counts, starts), counts), truth, estimates)

    return one


def _simulated(
    setup: Setup, twin: Twin, x: NDArray, N: NDArray | None, estimates: pd.DataFrame, derived: bool, pearson: bool
) -> Callable[[np.random.Generator], Any]:
    """The function that makes one parametric replicate."""
    likelihood, simulator = twin.likelihood, Simulator(twin.likelihood)
    random = likelihood.size > likelihood.n_fixed
    quantities = [q for q in twin.quantities if q.name != "N"] if random else []
    rows = keys_of(quantities)
    tape = twin.record([q.value for q in quantities]) if random else None

    def one(rng: np.random.Generator) -> Any:
        theta = simulator.with_new_effects(x, rng)
        sizes = rng.poisson(N) if N is not None and _is_poisson(twin) else N
        data, truth = simulator.repeat_study(theta, sizes, rng)
        other = setup.on_the_same_ground(data).twin()
        maximum, counts = other.maximise(), other.likelihood.data.counts
        if pearson:
            return chi_squared(counts, expected_counts(other, maximum.x))
        if not _is_poisson(twin) and N is not None:
            truth = {}  # N is the estimate, apart from rounding
        if tape:
            values = np.concatenate(tape.at(np.append(theta, x[likelihood.size :])))
            truth = {row: value for row, value in zip(rows, values) if not estimates.at[row, "sampled"]} | truth
        return _recentred(reader(other, derived)(maximum, counts), truth, estimates)

    return one


def _task(
    setup: Setup, x: NDArray, N: NDArray | None, estimates: pd.DataFrame, kind: str, derived: bool
) -> Callable[[np.random.Generator], Any]:
    twin = setup.twin()
    if kind == "resample":
        attempt = _resampled(twin, x, N, estimates, derived)
    else:
        attempt = _simulated(setup, twin, x, N, estimates, derived, kind == "pearson")

    def one(rng: np.random.Generator) -> Any:
        try:
            found = attempt(rng)
        except FAILURES:
            return None
        if isinstance(found, dict):  # a checkpoint holds plain JSON
            return {str(key): value for key, value in found.items()}
        return found

    return one


def _run(fit: Estimates, kind: str, derived: bool, running: Running) -> list[Any]:
    twin, table = fit.twin, fit.mle.table
    sizes = table.loc[table["name"].isin(["N", "D"]), "status"]
    if sizes.isin(["highest", "unbounded"]).any():
        raise ModelError("N cannot be estimated from these data, so there is no population to resample.")
    values = twin.record([q.value for q in twin.quantities]).at(fit.mle.x)
    rows = keys_of(twin.quantities)
    estimates = table[["link", "sampled"]].assign(value=pd.Series(dict(zip(rows, np.concatenate(values)))))
    task = partial(_task, fit.setup, fit.mle.x, twin.truth(fit.mle)[1], estimates, kind, derived)
    identity = (identity_of(fit.setup), kind, derived, "recentred")
    return replicate(task, running, identity, "bootstrap")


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
    results = _run(fit, "simulate" if parametric else "resample", needs_derived, running)
    replicates, rows = running.replicates, {}
    values = pd.DataFrame([result or {} for result in results]).reindex(columns=[str(key) for key in keys])
    estimates = pd.concat([fit.summary()["mle"], fit.coefficients()["mle"]])
    for key in keys:
        good, status = values[str(key)].dropna().to_numpy(), table.loc[key, "status"]
        usable = len(good) > 1 and status not in ("confounded", "undefined", "aliased")
        limits = (
            np.quantile(good, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf") if usable else [np.nan] * 2
        )
        notes = [table.loc[key, "note"]]
        if len(good) < replicates:
            notes.append(f"{replicates - len(good)} replicates failed")
        if np.isinf(good).any():
            notes.append(f"infinite in {np.isinf(good).sum()}")
        if status in ("lowest", "highest"):
            notes.append("the bootstrap is too narrow on a boundary: use the profile")
        if usable and limits[0] < table.loc[key, "floor"]:
            limits[0], notes = table.loc[key, "floor"], [*notes, "lower limit raised to the animals seen"]
        rows[key] = [
            estimates[key],
            good.std(ddof=1) if usable and np.isfinite(good).all() else np.nan,
            *limits,
            len(results) - len(good),
            "; ".join(filter(None, notes)),
        ]
    result = pd.DataFrame.from_dict(
        rows, orient="index", columns=["mle", "se", "ci_lower", "ci_upper", "failed", "note"]
    )
    result.attrs["replicates"] = values.to_dict("list")
    return result


def pearson_test(fit: Estimates, running: Running) -> tuple[pd.DataFrame, float, NDArray]:
    """The table of histories, Pearson's statistic, and its value in each refitted simulation (NaN if that failed)."""
    data, expected = fit.twin.likelihood.data, expected_counts(fit.twin, fit.mle.x)
    simulated = np.array(_run(fit, "pearson", False, running), float)
    return history_table(data, expected), chi_squared(data.counts, expected), simulated

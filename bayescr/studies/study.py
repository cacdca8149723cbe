"""Planning a study by simulation."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescr.encounters.histories import Histories
from bayescr.errors import ModelError, choose
from bayescr.families.popan.model import POPAN
from bayescr.fitting.run import METHODS
from bayescr.fitting.summary import check_level
from bayescr.likelihood.simulate import Values
from bayescr.model.base import Model
from bayescr.present import tables
from bayescr.present.frames import Pictured
from bayescr.resampling.runner import Running
from bayescr.studies.pictures import plot_power, plot_study
from bayescr.studies.simulation import Candidate, Experiment, performance, run_study, with_true_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ERRORS_SHOWN = 5
LEAST_RECRUITMENT = 1e-6  # growth must exceed survival, or no link could hold it


@dataclass(repr=False)
class Study(tables.Shown):
    """The result of `study`: `table` has the performance, and `replicates` every estimate and error message."""

    table: pd.DataFrame
    replicates: pd.DataFrame
    level: float | None = 0.95
    notes: Sequence[str] = ()

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each twin's bias and coverage, and return the figure. Your own `ax` gets the bias."""
        return plot_study(self.table, self.level, ax)

    def parts(self) -> tables.Parts:
        """What is printed."""
        errors = self.replicates.loc[self.replicates["error"] != "", ["model", "error"]].value_counts()
        heading = f"Simulation study of {self.replicates['replicate'].nunique()} replicates"
        sentences = list(self.notes)
        for (model, error), count in errors.head(MOST_ERRORS_SHOWN).items():
            sentences.append(f"{count} fits of {model} failed: {error}")
        return tables.Parts(heading, self.table, sentences)


def study(
    truth: Model,
    values: Values,
    replicates: int = 200,
    *,
    models: Mapping[str, Candidate] | None = None,
    method: str = "both",
    level: float | None = 0.95,
    seed: int = 0,
    jobs: int = -1,
    checkpoint: str | os.PathLike[str] | None = None,
    **settings: object,
) -> Study:
    """Simulate from the model `truth` at `values`, fit, and report each twin's bias, RMSE and coverage.

    Parameters
    ----------
    models
        What to fit, by name: models, or functions from data to a model. By default, the true one.
    level
        That of the intervals. None skips them and the posterior, which is much quicker.
    jobs, checkpoint
        The number of cores, and a folder that lets a stopped study resume. To use a Dask cluster, call
        this inside ``joblib.parallel_config(backend="dask")``. Results depend only on `seed`.
    settings
        Passed to `fit`, such as ``draws=500``.
    """
    choose("method", method, METHODS)
    if level is not None:
        check_level(level)
    if isinstance(values, Mapping):
        truth = truth.for_values(values)
    experiment = Experiment(truth, values, models or {"true model": truth}, method, level, settings)
    results = run_study(experiment, Running(replicates, seed, jobs, checkpoint))
    results, notes = with_true_values(results)
    return Study(performance(results, replicates, intervals=level is not None), results, level, notes)


class Power(Pictured):
    """The result of `power`: a DataFrame whose `plot()` draws the power and precision of each schedule."""

    def picture(self, ax: "Axes | None") -> "Figure":
        return plot_power(self, ax)


def _superpopulation(times: Sequence[float], N: float, phi: float, growth: float) -> int:
    """The animals at the first survey, and all that arrive in time for a later one."""
    gaps = np.diff(times)
    elapsed = np.array(times[:-1]) - times[0]
    arrivals = growth**elapsed * (growth**gaps - phi**gaps)  # for each animal at the first survey
    return round(N * (1 + np.sum(arrivals)))


def _power_and_precision(results: pd.DataFrame, replicates: int, growth: float, size: int) -> dict[str, float]:
    """What a study's replicates say of the trend, and of the superpopulation whose true size is `size`."""
    trend = results[results["quantity"] == "growth"]
    total = results[results["quantity"] == "N"]
    is_detected = trend["lower"] > 1 if growth > 1 else trend["upper"] < 1
    detected = is_detected.sum() / replicates
    return {
        "power": detected,
        "power_mcse": np.sqrt(detected * (1 - detected) / replicates),
        "superpopulation": size,
        "N_rmse": np.sqrt(np.mean((total["estimate"] / size - 1) ** 2)),
        "N_width": ((total["upper"] - total["lower"]) / size).median(),
        "failed": replicates - trend["upper"].notna().sum(),
    }


def power(
    schedules: Mapping[str, Sequence[float]],
    p: float | Sequence[float],
    *,
    N: float,
    phi: float,
    growth: float,
    replicates: int = 200,
    level: float = 0.95,
    seed: int = 0,
    jobs: int = -1,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Power:
    """The chance of detecting a trend, and the precision of N, for each schedule and capture probability.

    As in CAPOW (Fewster), data are simulated from POPAN-λ and fitted by maximum likelihood.

    Parameters
    ----------
    schedules
        The times of the surveys by name, as in ``{"yearly": [0, 1, 2, 3, 4]}``.
    N, phi, growth
        The population at the first survey, and survival and growth per unit of time.

    Returns
    -------
    `power` is the share of replicates whose interval for growth lies wholly on the true side of 1 (below
    it, if growth is 1). Those with no interval count as misses, and in `failed`. `N_rmse` and `N_width`
    are the superpopulation's RMSE and median interval width, as shares of its true size.
    """
    if not 0 < phi <= min(growth, 1):
        raise ModelError(f"phi={phi} must be a probability no larger than growth={growth}.")
    rows = {}
    for name, times in schedules.items():
        model = POPAN(Histories.planned(len(times), intervals=np.diff(times).tolist()), growth="~ 1")
        size = _superpopulation(times, N, phi, growth)
        for chance in np.atleast_1d(p).tolist():
            values = {"N": size, "phi": phi, "p": chance, "growth": max(growth, phi + LEAST_RECRUITMENT)}
            result = study(
                model, values, replicates, method="mle", level=level, seed=seed, jobs=jobs, checkpoint=checkpoint
            )
            outcome = _power_and_precision(result.replicates, replicates, growth, size)
            rows[name, chance] = {"surveys": len(times), **outcome}
    return Power(pd.DataFrame.from_dict(rows, orient="index").rename_axis(["schedule", "p"]))

"""The future of an open population. From the real number on the last occasion, in each step

    N' = Binomial(N, φ) + Poisson(N f + B),

where f is the recruits per head, and B the recruits in a model whose entries are constant. A step is the median
interval. A growth rate λ gives f = λ - φ. Where that is negative there are no recruits, and only λ of the animals stay.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import (
    Change,
    Estimates,
    Fit,
    Forecast,
    Future,
    ModelError,
    Multipliers,
    TimeCovariates,
    changed_rate,
    choose,
    listing,
    scenarios_of,
    untraced,
)

OwnModel = TypeVar("OwnModel", covariant=True)
OF_TIME = ("time", "session")
MOST_ANIMALS = 1e15  # NumPy draws no larger numbers


class Timeline(NamedTuple):
    """The occasions of N_t, the times between them, and whether each record's animal was removed on the last."""

    labels: tuple[str, ...]
    gaps: NDArray
    removed: NDArray

    @property
    def step(self) -> float:
        """The time that one step of a forecast takes."""
        return float(np.median(self.gaps))

    @property
    def times(self) -> NDArray:
        """The labels as numbers if they are years that fit the gaps; or else the time since the first, from 1."""
        elapsed = np.append(0, self.gaps.cumsum())
        are_times = all(label.isdecimal() for label in self.labels)
        are_times = are_times and np.allclose(np.diff(np.array(self.labels, float)), self.gaps)
        times = elapsed + (float(self.labels[0]) if are_times else 1)
        return times.astype(int) if np.all(times % 1 == 0) and self.step % 1 == 0 else times


@runtime_checkable
class OpenPopulation(Protocol):
    """A family with the rows N_t and the parameter phi."""

    def timeline(self) -> Timeline:
        """Its occasions."""


@dataclass
class Rates:
    """By draw, step and group: survival, recruits per head, and recruits that come whatever the population."""

    phi: NDArray
    per_head: NDArray
    arrivals: NDArray


def _draws(estimates: Estimates, name: str, future: Future) -> NDArray:
    """A quantity's rows by draw, time and group, with the draws repeated as the future's are."""
    posterior = estimates.bayes
    rows = [key.name == name for key in posterior.layout.keys]
    n_groups = len(estimates.readout.likelihood.n)
    values = posterior.values[..., rows].reshape(len(posterior.state), n_groups, -1).swapaxes(1, 2)
    return np.tile(values, (len(future.states) // len(values), 1, 1))


def _removed(estimates: Estimates, timeline: Timeline) -> NDArray:
    """The animals of each group that were lost on capture on the last occasion."""
    likelihood = estimates.readout.likelihood
    records = likelihood.mixing.history_members[:, 0]
    return likelihood.membership @ (likelihood.data.counts * timeline.removed[records])


def _refuse_unlike_animals(estimates: Estimates) -> None:
    """The rates may differ between groups, but nothing says what the animals within one will be like."""
    likelihood = estimates.readout.likelihood
    of_groups = ("group", *likelihood.data.groups, *OF_TIME)
    for name in ("phi", "growth", "recruitment", "pent"):
        if name not in likelihood.parameters:
            continue
        parameter = likelihood.parameters[name]
        words = [word for word, own in parameter.words.items() if word not in of_groups and own.along != ("time",)]
        if words:
            raise ModelError(
                f"{name} depends on {listing(words)}, which is not known for future animals. To forecast, fit a model "
                f"in which {name} differs only between groups and years."
            )


def _past_cells(estimates: Estimates) -> tuple[NDArray, NDArray]:
    """The intervals in which every group has a survival, and a cell of phi for each of those and each group."""
    family = estimates.readout.likelihood.family
    space = family.spaces["phi"]
    possible = np.broadcast_to(space.possible, space.shape)
    examples = np.argmax(family.membership * (1 + possible.sum(1)), axis=1)
    intervals = np.flatnonzero(possible[examples].all(0))
    return intervals, examples * space.shape[1] + intervals[:, None]


def _usual_rates(estimates: Estimates, future: Future, timeline: Timeline) -> Rates:
    """The rates over each future step, with no change."""
    parameters, step = estimates.readout.likelihood.parameters, timeline.step
    intervals, cells = _past_cells(estimates)
    gaps = timeline.gaps[intervals, None]
    phi = future.rate("phi", cells)
    none = np.zeros(phi.shape)
    if "growth" in parameters:
        return Rates(phi**step, future.rate("growth", cells) ** step - phi**step, none)
    if "recruitment" in parameters:
        return Rates(phi**step, (phi + future.rate("recruitment", cells)) ** step - phi**step, none)

    past_phi = future.fitted("phi", cells)
    if "pent" not in parameters:
        growth = _draws(estimates, "growth", future)[:, intervals]
        past = np.where(np.isfinite(growth), growth**step - past_phi**step, np.nan)
        future.note("The numbers are of the animals present, without any that are away for a time.")
        return Rates(phi**step, future.from_past_years("recruitment", past), none)

    recruits = _draws(estimates, "B_expected", future)[:, intervals]
    pent = parameters["pent"]
    if any(own.along == ("time",) for own in pent.words.values()):
        raise ModelError("A trend or a covariate in pent cannot be carried forward. Put it in growth= instead.")
    if not pent.differs_by(OF_TIME) and "time" not in pent.formula.random:
        future.note("pent is constant, so as many recruits are expected in each step, whatever the population.")
        return Rates(phi**step, none, none + recruits[:, -1:] * step / gaps[-1])
    growth = (past_phi**gaps + recruits / _draws(estimates, "N_t_expected", future)[:, intervals]) ** (1 / gaps)
    return Rates(phi**step, future.from_past_years("recruitment", growth**step - past_phi**step), none)


def _changed(usual: Rates, change: Multipliers, future: Future) -> Rates:
    """The rates under a scenario. A change to survival leaves the recruits per head as they were."""
    every_group = np.ones(usual.phi.shape[2], bool)
    names = {name: (name, every_group) for name in ("phi", "recruitment", "growth")}
    phi = changed_rate("phi", usual.phi + np.minimum(usual.per_head, 0), change, names, future)
    both = np.maximum(usual.per_head, 0) + usual.arrivals  # a model has one or the other
    recruits = changed_rate("recruitment", both, change, names, future)
    if usual.arrivals.any():
        if "growth" in change:
            raise ModelError("With constant entries there is no growth rate to change. Change phi or recruitment.")
        return Rates(phi, usual.per_head, recruits)
    growth = changed_rate("growth", phi + recruits, change, names, future)
    share_below = np.mean(growth < phi * (1 - 1e-12))
    if share_below and "growth" in change:
        future.note(
            f"Under the change to {listing(change)}, growth is below survival in {share_below:.1%} of the simulated "
            "years. Those have no recruits, and survival is lowered to fit."
        )
    return Rates(np.minimum(phi, growth), np.maximum(growth - phi, 0), usual.arrivals)


def _onwards(now: NDArray, rates: Rates, rng: np.random.Generator) -> NDArray:
    """The numbers by draw, step and group."""
    numbers = []
    for t in range(rates.phi.shape[1]):
        recruits = now * rates.per_head[:, t] + rates.arrivals[:, t]
        now = rng.binomial(now, rates.phi[:, t].clip(0, 1)) + rng.poisson(recruits.clip(0, MOST_ANIMALS))
        numbers.append(now)
    return np.stack(numbers, axis=1)


class OpenFit(Fit[OwnModel]):
    """The fit of a model with numbers and growth."""

    def forecast(
        self,
        years: int = 10,
        *,
        change: Change = None,
        time_covariates: TimeCovariates = None,
        threshold: float | None = None,
        seed: int | None = None,
        group: str | None = None,
    ) -> Forecast:
        """Future numbers, with the uncertainty of the parameters, of the years, and of single animals' fates.

        A year is the study's median interval. `change` multiplies "phi", "recruitment" or "growth" over such a year,
        and several scenarios go by name, as in ``{"culling": {"phi": 0.9}, "boxes": {"recruitment": 1.2}}``.
        `time_covariates` has a value for each future interval. The numbers are of all the groups, or of one `group`.
        """
        estimates = self.estimates
        if estimates.posterior is None:
            raise ModelError("A forecast starts from the real number, which needs the posterior. Use method='both'.")
        family = estimates.readout.likelihood.family
        if not isinstance(family, OpenPopulation) or "phi" not in family.spaces:
            return super().forecast()
        labels = [", ".join(label) for label in family.group_labels]
        if group is not None:
            choose("group", group, filter(None, labels))
        chosen = [group in (None, label) for label in labels]
        _refuse_unlike_animals(estimates)

        rng = np.random.default_rng(self.seed if seed is None else seed)
        timeline = family.timeline()
        times, step = timeline.times, timeline.step
        with untraced():
            gaps = timeline.gaps[_past_cells(estimates)[0]]
            future = Future(estimates, round(times[-1]), years, time_covariates, rng, gaps, step)
            past = _draws(estimates, "N_t", future)
            if not np.isfinite(past[:, -1]).all():
                raise ModelError("The last period was not sampled, so there is no number to start from. Leave it out.")
            now = np.rint(past[:, -1] - _removed(estimates, timeline)).astype(np.int64)
            usual = _usual_rates(estimates, future, timeline)
            if np.any(usual.per_head < 0):
                future.note(
                    f"Growth is below survival in {np.mean(usual.per_head < 0):.1%} of the simulated years. Those have "
                    "no recruits, and survival is lowered to fit."
                )
            scenarios = {
                name: _onwards(now, _changed(usual, own, future), rng)[..., chosen].sum(2)
                for name, own in scenarios_of(change).items()
            }
        if step != 1:
            future.note(f"Each year of the forecast is {step:.4g} units of time, the study's median interval.")
        known = np.isfinite(past).all((0, 2))
        shown = past[:, known][..., chosen].sum(2)
        return Forecast(times[known], shown, scenarios, "animals", threshold, future.notes(self.warnings), step)

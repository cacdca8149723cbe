"""New data from a robust design."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Arrays,
    Histories,
    HistoryFamily,
    Key,
    ModelError,
    NeverCaught,
    check_limit,
    choice,
    multinomial,
)
from bayescr.families.cjs.likelihood import FROM
from bayescr.families.robust.numbers import UNCATCHABLE, growth_between
from bayescr.families.robust.periods import Periods


@dataclass
class Simulation:
    """Draws at one set of parameters. Throughout, `rows` gives for each animal the record that it is like."""

    family: HistoryFamily
    periods: Periods
    arrays: Arrays
    rng: np.random.Generator

    def visit(self, rows: NDArray, k: int) -> NDArray:
        """The captures of animals present in period k."""
        mixture_class = choice(self.rng, self.arrays["pi"][rows, k])
        y = np.zeros((len(rows), self.family.T), bool)
        for t in np.flatnonzero(self.periods.of_occasion == k):
            caught_before = y.any(1).astype(int)
            p = self.arrays["p"][rows, t, caught_before, mixture_class]
            y[:, t] = self.rng.random(len(rows)) < p
        return y

    def first_visits(self, rows: NDArray) -> NDArray:
        """The captures of unmarked animals that are present in their records' first periods."""
        first = self.periods.first[rows]
        y = np.zeros((len(rows), self.family.T), bool)
        for k in np.unique(first):
            y[first == k] = self.visit(rows[first == k], k)
        return y

    def later_visits(self, rows: NDArray) -> tuple[NDArray, NDArray]:
        """After each animal's first period: its captures by occasion, and its presence by period."""
        n = len(rows)
        y = np.zeros((n, self.family.T), bool)
        present = np.zeros((n, self.periods.K), bool)
        alive = np.zeros(n, bool)  # and marked
        away = np.zeros(n, bool)
        for k in range(1, self.periods.K):
            alive |= self.periods.first[rows] == k - 1
            alive &= self.rng.random(n) < self.arrays["phi"][rows, k - 1]
            logit_away = np.where(away, self.arrays["logit_stay"][rows, k - 1], self.arrays["logit_leave"][rows, k - 1])
            away = alive & (self.rng.logistic(size=n) < logit_away)
            present[:, k] = alive & ~away
            y |= self.visit(rows, k) & present[:, k, None]
        return y, present

    def marked_animals(self, rows: NDArray) -> Histories:
        """The histories of animals that are caught in their records' first periods."""
        if np.any(self.arrays["log_q"][rows, self.periods.first[rows]] >= UNCATCHABLE):
            raise ModelError("Animals are to be marked in a period in which p is 0. Plan no releases then.")
        y = np.zeros((len(rows), self.family.T), bool)
        for _ in range(10_000):
            waiting = ~y.any(1)
            if not waiting.any():
                break
            y[waiting] = self.first_visits(rows[waiting])
        else:
            raise NeverCaught
        later, _ = self.later_visits(rows)
        return self.family.observed(y | later, rows, self.rng)

    def unmarked_numbers(self, seen: NDArray) -> NDArray:
        """For each record, the unmarked animals present in its first period that the `seen` stand for."""
        family = self.family
        first = self.periods.first
        p_star = -np.expm1(self.arrays["log_q"][np.arange(family.n_records), first])
        stands_for = seen / p_star
        check_limit("simulated animals", stands_for.sum(), "The population is too large to simulate.", ModelError)
        numbers = np.zeros(family.n_records, int)
        for group, k in set(zip(family.group, first)):
            alike = (family.group == group) & (first == k)
            numbers[alike] = multinomial(self.rng, stands_for[alike].sum(), stands_for[alike])
        return numbers

    def whole_population(self, seen: NDArray) -> tuple[Histories, NDArray]:
        """A study in which the catch of unmarked animals varies too, and the true N by group and period."""
        family = self.family
        periods = self.periods
        numbers = self.unmarked_numbers(seen)
        unmarked = family.membership @ (numbers[:, None] * (periods.k == periods.first[:, None]))

        rows = np.repeat(np.arange(family.n_records), numbers)
        y = self.first_visits(rows)
        caught = y.any(1)
        rows = rows[caught]
        later, present = self.later_visits(rows)
        data = family.observed(y[caught] | later, rows, self.rng)

        removed = data.lost[:, None] & (periods.k > periods.of_occasion[data.last, None])
        marked = family.membership[:, rows] @ (present & ~removed)
        return data, unmarked + marked

    def true_rows(self, N: NDArray) -> dict[Key, float]:
        """The rows of N_t and growth, given N by group and period."""
        labels = self.periods.labels
        growth = growth_between(N, self.periods)
        N_rows = self.family.per_group("N_t", pt.as_tensor(N), {"time": labels}).keys
        growth_rows = self.family.per_group("growth", pt.as_tensor(growth), {"time": labels[FROM]}).keys
        return dict(zip(N_rows, N.ravel())) | dict(zip(growth_rows, growth.ravel()))

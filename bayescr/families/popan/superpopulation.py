"""The numbers present and new, in a hidden chain that animals enter. The symbols are those of numbers.py.

The twin gives the numbers that the model expects, N · P(present), less the animals lost on capture that would have
been. The posterior draws every animal's path, given its history, and counts them.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import (
    Breach,
    ChainFamily,
    Drawn,
    Histories,
    Predictors,
    Quantity,
    Tensor,
    TimeCovariates,
    expected_in_states,
)
from bayescr.families.cjs.likelihood import FROM, TO
from bayescr.families.popan.numbers import fewer_than_known, known_alive

PRESENT, WAITING = slice(None, -2), -2  # among the hidden states


class Superpopulation(ChainFamily):
    """Its last two hidden states are not yet entered, and gone. `series` labels the others, if each has its own N_t."""

    abundance = True
    explains = "whole histories"
    series: Mapping[str, Sequence[str]] = {}

    def __init__(self, data: Histories, time_covariates: TimeCovariates) -> None:
        super().__init__(data, time_covariates)
        self.sample_size = data.caught.sum(1)

    @abstractmethod
    def entries(self, predictors: Predictors) -> Tensor:
        """The share of the superpopulation that enters, by record, occasion and state of entry."""

    def known_present(self) -> NDArray:
        """Whether each record's animal is certainly counted in each row of its group's N_t."""
        return known_alive(self.data)

    def numbers(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> Quantity:
        """N_t."""
        present = expected_in_states(self.hidden_chain(predictors), seen, unseen)[..., PRESENT]
        by_series = present.swapaxes(1, 2) if self.series else present.sum(2)
        return self.count("N_t", self.total(by_series), {**self.series, "time": self.data.occasions})

    def breaches(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """An expected number can be below the animals known to be there. A realised one cannot."""
        known = self.total(seen[:, None] * self.known_present().reshape(self.n_records, -1))
        return [fewer_than_known(self.numbers(predictors, seen, unseen), known)]

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        new = self.entries(predictors).sum(2)[:, TO] * (seen + unseen)[:, None]
        return [
            self.numbers(predictors, seen, unseen),
            self.count("B", self.total(new), {"time": self.data.occasions[FROM]}),
        ]

    def realise(self, arrays: Drawn, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        numbers = self.draw_numbers(arrays, seen, unseen, rng)
        present = numbers[..., PRESENT]
        by_series = present.swapaxes(2, 3) if self.series else present.sum(3)
        new = -np.diff(numbers[..., WAITING], axis=2)
        return {"N_t": by_series.reshape(len(numbers), -1), "B": new.reshape(len(numbers), -1)}

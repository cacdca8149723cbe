"""What is written down about the state of an animal that is caught (Pradel 2005).

The state is written down with probability δ (`recorded`). It is then wrong with probability m (`misread`), in which
case each other state is as likely. With S states that can be seen, an animal caught in s is noted as

    s: δ (1 - m),    each other state: δ m / (S - 1),    unknown: 1 - δ.

m is kept under (S - 1) / S, at which a reading is no better than a guess. Two states would otherwise fit as well with
their names exchanged. Without δ, a capture in an unknown state is taken to say nothing about the state.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    LOGIT,
    UNKNOWN,
    Arrays,
    Cells,
    Chain,
    Histories,
    HistoryFamily,
    Limits,
    Parameter,
    Predictors,
    Space,
    Tensor,
    along_last,
    hide_states,
)
from bayescr.families.cjs.likelihood import MISSED

RECORDING = " and whether states were recorded"


@dataclass(frozen=True)
class Recording:
    """Whether the model has δ and m, for this number of states that can be seen.

    The events are a miss, each of those states, and with δ a capture in an unknown state.
    """

    n_states: int
    recorded: bool = False
    misread: bool = False

    @property
    def parameters(self) -> list[str]:
        """Those that the model has."""
        return [name for name in ("recorded", "misread") if getattr(self, name)]

    @property
    def n_events(self) -> int:
        """The columns of the chain's events."""
        return 1 + self.n_states + self.recorded

    @property
    def explains(self) -> str:
        """What δ adds to the things that the likelihood is the probability of."""
        return RECORDING if self.recorded else ""

    def spaces(self, at_capture: Space) -> dict[str, Space]:
        """The parameters, given the cells by record, occasion and state."""
        spaces = {
            "recorded": replace(at_capture, centre=1),
            "misread": replace(at_capture, centre=-2, limit="a reading is better than a guess"),
        }
        return {name: spaces[name] for name in self.parameters}

    def limits(self, misread: Parameter) -> Limits:
        """The most that m can be."""
        guess = (self.n_states - 1) / self.n_states
        return Limits(np.arange(misread.n_cells), None, np.full(misread.n_cells, LOGIT.apply(guess)))

    def cells(self, predictors: Predictors, state_of: NDArray, p: Tensor, missed: Tensor) -> list[Cells]:
        """The events of the first hidden states, given the state, p and 1 - p of each."""
        seen = np.flatnonzero(state_of < self.n_states)
        state = state_of[seen]
        cells: list[Cells] = [(seen, MISSED, along_last(missed, seen))]
        cells += [(np.flatnonzero(state_of >= self.n_states), MISSED, 1)]
        written = along_last(p, seen)
        if self.recorded:
            logit_delta = along_last(predictors["recorded"].eta, state)
            cells.append((seen, self.n_states + 1, written * pt.sigmoid(-logit_delta)))
            written = written * pt.sigmoid(logit_delta)
        if not self.misread:
            return [*cells, (seen, 1 + state, written)]
        logit_m = along_last(predictors["misread"].eta, state)
        cells.append((seen, 1 + state, written * pt.sigmoid(-logit_m)))
        as_each_other = written * pt.sigmoid(logit_m) / (self.n_states - 1)
        for shift in range(1, self.n_states):
            cells.append((seen, 1 + (state + shift) % self.n_states, as_each_other))
        return cells

    def coded(self, chain: Chain) -> Chain:
        """The chain, with a capture in an unknown state as an event of its own if the model has δ."""
        if not self.recorded:
            return chain
        return replace(chain, y=np.where(chain.y == UNKNOWN, self.n_states + 1, chain.y))

    def chances(self, predictors: Predictors) -> dict[str, Tensor]:
        """δ and m, for `written_down`."""
        return {name: pt.sigmoid(predictors[name].eta) for name in self.parameters}

    def written_down(self, y: NDArray, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> NDArray:
        """The events of animals like the records `rows`, given the true state at each of their captures."""
        animal, t = np.nonzero(y)
        state = y[animal, t] - 1
        happens: Mapping[str, NDArray] = {
            name: rng.random(len(state)) < arrays[name][rows[animal], t, state] for name in self.parameters
        }
        event = 1 + state
        if self.misread:
            other = (state + rng.integers(1, self.n_states, len(state))) % self.n_states
            event = np.where(happens["misread"], 1 + other, event)
        if self.recorded:
            event = np.where(happens["recorded"], event, self.n_states + 1)
        events = np.zeros_like(y)
        events[animal, t] = event
        return events

    def observed(self, family: HistoryFamily, events: NDArray, rows: NDArray, rng: np.random.Generator) -> Histories:
        """The data that a study would record, given simulated events."""
        data = family.observed(events, rows, rng)
        if not self.recorded:
            return hide_states(data, family.data, rng)
        return replace(data, y=np.where(data.y > self.n_states, UNKNOWN, data.y).astype(np.int8))

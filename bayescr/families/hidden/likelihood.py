"""The multievent model (Pradel 2005), given the occasion of first capture.

With π the shares of the states among newly marked animals, Φ_t the product of the steps of the transitions, and B_t
that of the events,

    P(y) = π diag(B*_f(y_f)) · Π_{t>f} Φ_{t-1} diag(B_t(y_t)) · 1.

B* is B given that the animal is seen: each row without its first column, rescaled to sum to 1. So the first event does
not depend on the chance of capture. Without π, the first event is taken as given, and must show the state.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    TINY,
    UNKNOWN,
    Arrays,
    Chain,
    ChainFamily,
    Histories,
    Limits,
    Matrix,
    Parameter,
    Predictors,
    Space,
    Tensor,
    TimeCovariates,
    Words,
    along_last,
    place,
    spread,
)
from bayescr.families.cjs.likelihood import FROM, MISSED, TO, Released
from bayescr.families.hidden.patterns import product
from bayescr.families.hidden.steps import Step
from bayescr.families.multistate.likelihood import FIRST_STATES, first_capture_words
from bayescr.families.multistate.recording import RECORDING


@dataclass(frozen=True)
class Structure:
    """A model apart from its data. With `has_unknown`, the last event is a capture with no code."""

    states: Sequence[str]
    initial: Sequence[Step]
    transitions: Sequence[Step]
    events: Sequence[Step]
    per_unit_time: Sequence[str]
    has_unknown: bool

    @property
    def steps(self) -> list[Step]:
        """All of them."""
        return [*self.initial, *self.transitions, *self.events]

    def first_events(self, shift: Mapping[str, float] | None = None) -> NDArray:
        """An example of B*, by state and code."""
        seen = product([step.pattern for step in self.events], shift)[:, 1:]
        return seen / (seen.sum(1, keepdims=True) + TINY)

    def at_first_capture(self) -> NDArray:
        """An example of the chance of each state and code at first capture."""
        return product([step.pattern for step in self.initial]).T * self.first_events()

    def bears_on_first_event(self, name: str) -> bool:
        """Whether a parameter of the events changes B* in a state that animals can be marked in."""
        if not self.initial:
            return False
        can_be_first = self.at_first_capture().any(1)
        return not np.allclose(self.first_events({name: 0.5})[can_be_first], self.first_events()[can_be_first])


class HiddenStatesLikelihood(ChainFamily, Released):
    """A step of the events has cells on every occasion if it bears on B*, and otherwise from the second on."""

    def __init__(self, data: Histories, time_covariates: TimeCovariates, structure: Structure) -> None:
        super().__init__(data, time_covariates)
        self.structure = structure
        n_codes = len(data.states) + structure.has_unknown
        self.codes = np.where(data.y == UNKNOWN, n_codes, data.y)
        self.first_code = self.codes[np.arange(self.n_records), data.first]
        self.of_first_event = [
            name for step in structure.events for name in step.places if structure.bears_on_first_event(name)
        ]
        self.spaces = {}
        for step in structure.transitions:
            self.spaces |= step.spaces(self.transition_space)
        for step in structure.events:
            self.spaces |= step.spaces(partial(self.event_space, step))
        for step in structure.initial:
            self.spaces |= step.spaces(self.initial_space)

        if structure.initial and np.count_nonzero(structure.at_first_capture().sum(0)) > 1:
            self.origin = data.first
            self.explains += FIRST_STATES
        if structure.has_unknown:
            self.explains += RECORDING

    def transition_space(self, name: str, extra: tuple[int, ...], words: Words) -> Space:
        if name in self.structure.per_unit_time:
            return self.survival_space(extra, words)
        return self.space(FROM, extra, more=words)

    def event_space(self, step: Step, name: str, extra: tuple[int, ...], words: Words) -> Space:
        if set(step.places) & set(self.of_first_event):
            return self.capture_space(extra, words, first=name in self.of_first_event)
        return self.space(TO, extra, self.sampled[:, TO], words)

    def initial_space(self, name: str, extra: tuple[int, ...], words: Words) -> Space:
        return Space((self.n_records, 1, *extra), spread(first_capture_words(self), 0, 2 + len(extra)) | words)

    def limits(self, name: str, parameters: Mapping[str, Parameter], earlier: Predictors) -> Limits:
        (step,) = [step for step in self.structure.steps if name in step.places]
        return step.limits(name, parameters, earlier)

    def matrix(self, steps: Sequence[Step], etas: Mapping[str, Tensor], n_times: int) -> Matrix:
        """The product of some steps."""
        gaps = dict.fromkeys(self.structure.per_unit_time, self.data.intervals)
        size = (self.n_records, n_times)
        return reduce(
            Matrix.then, [Matrix.of(step.pattern.names.shape, size, step.cells(etas, gaps)) for step in steps]
        )

    def on_every_occasion(self, name: str, predictors: Predictors) -> Tensor:
        """The predictor of a name in the events. Where it has no part in the first event, any value serves there."""
        space, eta = predictors[name].space, predictors[name].eta
        if space.shape[1] < self.T:
            eta = pt.concatenate([eta[:, :1], eta], axis=1)
        if name in self.of_first_event:
            return eta
        return pt.switch(place(self.t == self.data.first[:, None], 0, len(space.shape)), space.centre, eta)

    def events(self, predictors: Predictors) -> Matrix:
        """B, with B* or the event that is given on the occasion of first capture."""
        steps = self.structure.events
        etas = {name: self.on_every_occasion(name, predictors) for step in steps for name in step.places}
        events = self.matrix(steps, etas, self.T)
        is_seen = events.columns != MISSED
        if self.structure.initial:
            at_first = events.chances * is_seen / (along_last(events.row_totals(is_seen), events.rows) + TINY)
        else:
            at_first = pt.as_tensor((events.columns == self.first_code[:, None, None]).astype(float))
        is_first = (self.t == self.data.first[:, None])[..., None]
        return replace(events, chances=pt.switch(is_first, at_first, events.chances))

    def initial(self, etas: Mapping[str, Tensor]) -> Tensor | NDArray:
        """π by record and state, or the one state that gives each record's first event."""
        if not self.structure.initial:
            return (self.structure.first_events().T[self.first_code - 1] > 0).astype(float)
        shares = self.matrix(self.structure.initial, etas, 1)
        return pt.dot(shares.chances[:, 0], np.eye(len(self.structure.states))[shares.columns])

    def hidden_chain(self, predictors: Predictors) -> Chain:
        structure = self.structure
        for step in structure.steps:
            step.refuse_overfull_rows(predictors)
        etas = {name: predictor.eta for name, predictor in predictors.items()}
        moves = self.matrix(structure.transitions, etas, self.T - 1)
        return replace(self.chain(structure.states, self.initial(etas), moves, self.events(predictors)), y=self.codes)

    def with_losses(self, y: NDArray, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Each code has its own rate of loss on each occasion, since one may stand for an animal found dead."""
        data = self.data
        is_loss = data.lost[:, None] & (self.t == data.last[:, None])
        rates = np.zeros(y.shape)
        for code in np.unique(self.codes[is_loss]):
            captures = data.counts @ (self.codes == code)
            losses = data.counts @ (is_loss & (self.codes == code))
            rate = np.where(captures > 0, losses / (captures + TINY), losses.sum() / captures.sum())
            rates += (y == code) * rate
        fatal = rng.random(y.shape) < rates
        return np.where(fatal.cumsum(1) > fatal, 0, y), fatal.sum(1) > 0

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        data = super().simulate(arrays, rows, rng)
        return replace(data, y=np.where(data.y > len(data.states), UNKNOWN, data.y).astype(np.int8))

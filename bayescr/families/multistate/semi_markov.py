"""The multistate model in which the chance of leaving some states depends on the time spent there. See stays.py.

Such a state is split into hidden ones: the stay that was under way at first capture, and each occasion of a later stay.
An animal that leaves goes to each other state with the probability `destination`.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Cells,
    Histories,
    Predictors,
    Quantity,
    Space,
    Tensor,
    TimeCovariates,
    log,
    log_shares,
    place,
)
from bayescr.families.multistate.likelihood import MultistateLikelihood
from bayescr.families.multistate.recording import Recording
from bayescr.families.multistate.states import States
from bayescr.families.multistate.stays import hazards, stay_spaces


def ways_out(states: States, dwell: Mapping[str, str]) -> NDArray:
    """By state and next state: whether a stay in a state of `dwell` can end so."""
    is_timed = np.isin(states.names, list(dwell))
    return is_timed[:, None] & states.allowed & ~np.eye(len(is_timed), dtype=bool)


class SemiMarkovLikelihood(MultistateLikelihood):
    """`dwell` gives the distribution of the stays in each state where they are not geometric."""

    starts = 5

    def __init__(
        self,
        data: Histories,
        time_covariates: TimeCovariates,
        states: States,
        recording: Recording,
        has_alpha: bool,
        dwell: Mapping[str, str],
    ) -> None:
        super().__init__(data, time_covariates, states, recording, has_alpha)
        self.dwell = dwell
        self.ways_out = ways_out(states, dwell)
        self.is_timed = self.ways_out.sum(1) > 0
        moves = self.spaces["transition"]
        self.spaces["transition"] = replace(moves, possible=moves.possible & place(~self.is_timed, 2, 4))
        if self.is_timed.all():
            del self.spaces["transition"]
        has_choice = self.ways_out.sum(1) > 1
        if has_choice.any():
            self.spaces["destination"] = self.destination_space(moves, self.ways_out & has_choice[:, None])
        self.spaces |= stay_spaces(self, dwell)

    @staticmethod
    def destination_space(moves: Space, chosen: NDArray) -> Space:
        """Shares among these ways out of each state. The last takes what is left."""
        is_last = chosen & (chosen[:, ::-1].cumsum(1)[:, ::-1] == 1)
        return replace(moves, possible=moves.possible & chosen, reference=place(is_last, 2, 4), centre=0.0)

    def survivors_moves(self, predictors: Predictors, phi: Tensor) -> tuple[NDArray, list[Cells]]:
        S = len(self.is_timed)
        length = self.T - 1  # the most occasions of a stay that begins after marking
        timed = np.flatnonzero(self.is_timed)
        origin_of = np.append(np.arange(S), np.repeat(timed, length))
        arrival = np.arange(S)  # the hidden state of an animal that has just moved to each state
        arrival[timed] = S + length * np.arange(len(timed))

        moves: list[Cells] = []
        for state in np.flatnonzero(~self.is_timed).tolist():
            psi = pt.exp(log_shares(predictors["transition"].eta[:, :, state]))
            moves.append((state, arrival, phi[:, :, state, None] * psi))
        for position, (name, distribution) in enumerate(self.dwell.items()):
            state = self.states.names.index(name)
            new, first = hazards(predictors, position, distribution, self.data.first, self.T)
            in_new_stay = arrival[state] + np.arange(length)
            next_occasion = np.append(in_new_stay[1:], in_new_stay[-1])  # the study ends before the last is left
            survives = phi[:, :, state]
            moves.append((state, state, survives * first.stays))
            moves.append((in_new_stay, next_occasion, survives[..., None] * new.stays[:, None, :length]))
            for target in np.flatnonzero(self.ways_out[state]):
                goes = survives
                if self.ways_out[state].sum() > 1:
                    goes = survives * pt.exp(log_shares(predictors["destination"].eta[:, :, state]))[..., target]
                moves.append((state, arrival[target], goes * first.leaves))
                moves.append((in_new_stay, arrival[target], goes[..., None] * new.leaves[:, None, :length]))
        return origin_of, moves

    def is_constant(self, predictors: Predictors) -> bool:
        """Whether each animal has the same transitions in every interval."""
        transition = predictors["transition"]
        index = np.broadcast_to(transition.index, transition.space.shape)
        return bool(np.all((index == index[:, -1:])[self.marked]))

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        """The mean length of a stay, were the animal to survive it, averaged over the animals released."""
        further = {name: pt.exp(predictors["stay"].eta[:, position]) for position, name in enumerate(self.dwell)}
        can_be_left = self.states.allowed.sum(1) > 1
        if "transition" in predictors and self.is_constant(predictors):
            for state in np.flatnonzero(~self.is_timed & can_be_left):
                odds = pt.exp(predictors["transition"].eta[:, -1, state])  # of each next state, against staying
                further[self.states.names[state]] = 1 / odds[:, np.delete(self.states.origins, state)].sum(1)
        names = [name for name in self.states.names if name in further]
        is_released = self.marked[:, -1:]
        by_record = pt.switch(is_released, pt.stack([further[name] for name in names], axis=1), 0.0)
        weights = seen[:, None] * is_released
        log_mean = log(self.total(by_record * weights)) - log(self.total(weights))
        return [replace(self.per_group("mean_stay", log_mean, {"state": names}, centre=1), floor=1.0)]

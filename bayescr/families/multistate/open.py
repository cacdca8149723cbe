"""The multistate Jolly-Seber model (Dupuis and Schwarz 2007).

An animal of the superpopulation enters in state s with probability α(s), and on occasion t with probability pent_t(s).
It then survives, moves and is caught as in likelihood.py. The hidden states are each state, not yet entered, and dead.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    STATE,
    Arrays,
    Cells,
    Chain,
    Gaps,
    Histories,
    Limits,
    Parameter,
    Predictors,
    Space,
    Tensor,
    TimeCovariates,
    Variable,
    factor,
    log_shares,
    spread,
    survival,
)
from bayescr.families.cjs.likelihood import ALL, FROM, MISSED
from bayescr.families.multistate.recording import Recording
from bayescr.families.multistate.states import States
from bayescr.families.popan.entry import NOT_ENTERED, entering, from_the_start, pent_space
from bayescr.families.popan.likelihood import NOT_KNOWN
from bayescr.families.popan.superpopulation import Superpopulation


def _with_third_axis(word: Variable) -> Variable:
    """A word by record and occasion, with an axis between those two."""
    if word.gaps is not None:
        explain = word.gaps.explain
        word = replace(word, gaps=Gaps(word.gaps.cells[:, None], lambda cell: explain(cell[::2])))
    observed = None if word.observed is None else word.observed[:, None]
    return replace(word, values=word.values[:, None], observed=observed)


def _for_each_state(pent: Space, states: Sequence[str]) -> Space:
    """The same shares of the occasions, with an axis for the state of entry before theirs."""
    n_records, T = pent.shape
    words = {name: word if isinstance(word, str) else _with_third_axis(word) for name, word in pent.words.items()}
    words |= spread({"state": factor(states, order=STATE)}, 1, 3)
    return replace(pent, shape=(n_records, len(states), T), words=words, reference=np.array(pent.reference)[:, None])


class OpenMultistateLikelihood(Superpopulation):
    """pent has axes for record, state and occasion."""

    def __init__(self, data: Histories, time_covariates: TimeCovariates, states: States, recording: Recording) -> None:
        super().__init__(data, time_covariates)
        S = len(states.names)
        self.S = S
        self.recording = recording
        self.explains += recording.explains
        self.series = {"state": states.names}
        words = {**NOT_KNOWN, **states.words(3)}
        rate = Space((self.n_records, self.T - 1, S), self.words(FROM, 3, **words), interval=self.interval)
        capture = Space((self.n_records, self.T, S), self.words(ALL, 3, **words), possible=self.sampled[..., None])
        moves = Space((*rate.shape, S), self.words(FROM, 4, **NOT_KNOWN, **states.move_words(data)))
        self.spaces = {
            "phi": rate,
            "p": capture,
            "transition": states.as_transitions(moves),
            "pent": _for_each_state(pent_space(self, "estimate"), states.names),
            "alpha": states.shares(self.animals, self),
        }
        self.spaces |= recording.spaces(capture)

    def limits(self, name: str, parameters: Mapping[str, Parameter], earlier: Predictors) -> Limits:
        return self.recording.limits(parameters[name])

    def known_present(self) -> NDArray:
        recorded = self.data.y[:, None] == np.arange(1, self.S + 1)[:, None]
        return recorded & (not self.recording.misread)

    def entries(self, predictors: Predictors) -> Tensor:
        log_alpha = log_shares(predictors["alpha"].eta)
        return pt.exp(log_alpha[..., None] + log_shares(predictors["pent"].eta)).swapaxes(1, 2)

    def hidden_chain(self, predictors: Predictors) -> Chain:
        alive, waiting, dead = np.arange(self.S), self.S, self.S + 1
        entries = self.entries(predictors)
        enters, waits = entering(entries, self.T)
        _, phi, death = survival(predictors["phi"].eta, self.data.intervals[:, None])
        move = phi[..., None] * pt.exp(log_shares(predictors["transition"].eta))
        moves: list[Cells] = [
            (waiting, waiting, waits),
            (waiting, alive, enters),
            (alive[:, None], alive, move.reshape((self.n_records, self.T - 1, -1))),
            (alive, dead, death),
            (dead, dead, 1),
        ]
        logit_p = predictors["p"].eta
        events = self.recording.cells(predictors, alive, pt.sigmoid(logit_p), pt.sigmoid(-logit_p))
        events.append(([waiting, dead], MISSED, 1))
        to_come = entries[:, 1:].sum((1, 2))[:, None]
        chain = from_the_start(
            self,
            [*self.data.states, NOT_ENTERED, "dead"],
            pt.concatenate([entries[:, 0], to_come, np.zeros((self.n_records, 1))], axis=1),
            self.over_intervals((dead + 1, dead + 1), moves),
            self.on_occasions((dead + 1, self.recording.n_events), events),
        )
        return self.recording.coded(chain)

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        return self.recording.observed(self, self.draw_events(arrays, rows, rng), rows, rng)

"""A family that states its hidden chain, and gets its likelihood and its simulator from that."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from bayescr.design.tensors import Tensor
from bayescr.encounters.histories import Histories
from bayescr.likelihood.chain import Chain, Matrix, members_of
from bayescr.likelihood.chains.paths import Paths
from bayescr.likelihood.chains.recursion import log_probability, log_unseen_and_seen
from bayescr.likelihood.chains.trellis import Trellis, find_trellis
from bayescr.likelihood.contract import Arrays, HistoryFamily, Predictors, Terms
from bayescr.likelihood.drawn import Drawn
from bayescr.likelihood.maths import TINY, choice


def _draw_columns(
    matrix: Matrix, chances: NDArray, records: NDArray, rows: NDArray, rng: np.random.Generator
) -> NDArray:
    """A column for each animal, given its row. `chances` (records, cells) are those at one time."""
    cells = members_of(matrix.rows, np.arange(matrix.shape[0]))[rows]
    weights = (chances[records[:, None], cells] + TINY) * (cells >= 0)
    return matrix.columns[cells[np.arange(len(rows)), choice(rng, weights)]]


class ChainFamily(HistoryFamily):
    """A hidden Markov model. A subclass sets `spaces` and `sample_size`, and writes `hidden_chain`.

    If it sets `abundance`, its chain follows every animal of the population from the first occasion.
    """

    starts = 5
    _trellis: Trellis | None = None
    _trellis_if_unseen: Trellis | None = None

    @abstractmethod
    def hidden_chain(self, predictors: Predictors) -> Chain:
        """The states, the moves between them and the events that they give."""

    def until_caught(self, predictors: Predictors) -> Chain:
        """The chain of an animal that is never seen. A family in which capture has a lasting effect writes its own."""
        return self.hidden_chain(predictors).never_seen()

    def trellis(self, predictors: Predictors) -> Trellis:
        """The paths that each history leaves open. They depend only on which values are fixed, so are found once."""
        if self._trellis is None:
            self._trellis = find_trellis(self.hidden_chain, predictors)
        return self._trellis

    def why_impossible(self, record: int, occasion: int) -> str:
        """The error for a record whose history the chain cannot give from this occasion on."""
        data = self.data
        return (
            f"{data.source}, {data.ids[record]}: the history {data.strings()[record]} is impossible on occasion "
            f"{data.occasions[min(occasion, self.T - 1)]}, with this model's states and the values that are fixed or "
            "forbidden. Free them, or correct the record."
        )

    def terms(self, predictors: Predictors) -> Terms:
        trellis = self.trellis(predictors)
        chain = self.hidden_chain(predictors)
        log_history = log_probability(chain, trellis)
        if self.abundance:
            return Terms(log_history, *log_unseen_and_seen(self.until_caught(predictors)))
        return Terms(log_history)

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        self.trellis(predictors)
        chain = self.hidden_chain(predictors)
        arrays = {"initial": chain.initial, "moves": chain.moves.chances, "events": chain.events.chances}
        if self.abundance:
            if self._trellis_if_unseen is None:
                self._trellis_if_unseen = find_trellis(self.until_caught, predictors)
            for name, own in (("seen", chain), ("unseen", self.until_caught(predictors))):
                arrays |= {f"at_start_if_{name}": own.at_start, f"steps_if_{name}": own.steps}
        return arrays

    def draw_events(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> NDArray:
        """The column of `events` on each occasion, for animals like the records `rows`; 0 before they start."""
        assert self._trellis is not None
        chain = self._trellis.chain
        start = chain.start[rows]
        y = np.zeros((len(rows), chain.y.shape[1]), int)
        state = choice(rng, arrays["initial"][rows])
        for t in range(y.shape[1]):
            moving = start < t
            if moving.any():
                state[moving] = _draw_columns(chain.moves, arrays["moves"][:, t - 1], rows[moving], state[moving], rng)
            present = start <= t
            y[present, t] = _draw_columns(chain.events, arrays["events"][:, t], rows[present], state[present], rng)
        return y

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Histories:
        return self.observed(self.draw_events(arrays, rows, rng), rows, rng)

    def draw_numbers(self, arrays: Drawn, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> NDArray:
        """For `realise`: the real numbers in each hidden state, by draw, group, occasion and state."""
        numbers = []
        for name, trellis, animals in (("seen", self._trellis, seen), ("unseen", self._trellis_if_unseen, unseen)):
            assert trellis is not None
            paths = Paths(trellis, arrays.places[f"at_start_if_{name}"], arrays.places[f"steps_if_{name}"], self.group)
            arrays.handed_out += paths.size
            numbers.append(paths.follow(arrays.distinct, animals, rng))
        return numbers[0] + numbers[1]

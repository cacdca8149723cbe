"""The part of each life from its first detection, in session f, to its last, in l. With L_t the terms of session t,

    fixed centres:   Σ_m start(m) · Π_t L_t(m) · end(m)
    moving centres:  Σ_m α_l(m) · end(m),    α_f = start · L_f,    α_{t+1} = K(α_t) · L_{t+1}.

`start` and `end` are rows of u and χ (see unseen.py). Survival from f to l is left to the caller.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bayescr.families.spatial.cell_terms import CellTerms
from bayescr.families.spatial.open.movement import Moves

TINY = 1e-300


class Spans(NamedTuple):
    """For each record: its kind, its first and last sessions, and the session of its χ (the very last, if it died)."""

    kind: NDArray
    first: NDArray
    last: NDArray
    end: NDArray

    def alive_in(self, t: int) -> NDArray:
        """The records that are known to be alive in a session."""
        return np.flatnonzero((self.first <= t) & (t <= self.last))


class KnownSlopes(NamedTuple):
    """The derivatives for the logarithms of the terms, for the starts and ends, and for the log scales of the moves."""

    log_values: NDArray
    starts: NDArray
    ends: NDArray
    log_move: NDArray


def _added_up(rows: NDArray, values: NDArray, like: NDArray) -> NDArray:
    """An array of this shape, in whose rows these values are added up."""
    shape = (like.size // values.shape[1], len(rows))
    return (sparse.csc_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)), shape) @ values).reshape(like.shape)


class FixedCentres:
    """The first histories of the terms are the records, each with all its sessions. `starts` and `ends` are as u is."""

    def __init__(self, spans: Spans, terms: CellTerms, starts: NDArray, ends: NDArray, moves: Moves) -> None:
        self.spans, self.terms, self.starts, self.moves = spans, terms, starts, moves
        _, T, size = starts.shape
        n_records, width = len(spans.kind), terms.values.shape[1]
        self.own = np.flatnonzero(terms.history < n_records)
        self.record, self.block = terms.history[self.own], terms.block[self.own]
        self.at_start = (spans.kind * T + spans.first)[self.record] * (size // width) + self.block
        self.at_end = (spans.kind * T + spans.end)[self.record] * (size // width) + self.block
        self.end = ends.reshape(-1, width)[self.at_end]
        self.values = terms.values[self.own]
        self.started = self.values * starts.reshape(-1, width)[self.at_start]
        self.total = np.bincount(self.record, np.einsum("rm,rm->r", self.started, self.end), n_records) + TINY
        self.log_probability = terms.log_scale[:n_records] + np.log(self.total)

    def pull_back(self, seeds: NDArray) -> KnownSlopes:
        """The derivatives of Σ seeds · log_probability."""
        shares = (seeds / self.total)[self.record, None]
        ended = shares * self.end
        d_log_values = np.zeros(self.terms.values.shape)
        d_log_values[self.own] = self.started * ended
        d_starts = _added_up(self.at_start, self.values * ended, self.starts)
        d_ends = _added_up(self.at_end, self.started * shares, self.starts)
        return KnownSlopes(d_log_values, d_starts, d_ends, np.zeros(self.moves.log_scales.shape))

    def first_and_last(self) -> tuple[NDArray, NDArray]:
        """The distribution of each record's centre in the sessions of its first and last detections."""
        size, width = self.starts.shape[2], self.end.shape[1]
        found = np.zeros((len(self.total), size // width, width))
        found[self.record, self.block] = self.started * self.end / self.total[self.record, None]
        return found.reshape(-1, size), found.reshape(-1, size)

    def centres(self) -> list[NDArray]:
        """For each session, the distribution of the centre of each record that is known to be alive in it."""
        for_life, _ = self.first_and_last()
        return [for_life[self.spans.alive_in(t)] for t in range(self.starts.shape[1])]


class _Session(NamedTuple):
    """The records known to be alive in one session. α, and the terms, are divided by the sum of α."""

    records: NDArray
    histories: slice
    alpha: NDArray
    terms: NDArray
    is_new: NDArray
    ends: NDArray


class MovingCentres:
    """The first histories of the terms are those of each session's known animals in turn, in one block."""

    def __init__(self, spans: Spans, terms: CellTerms, starts: NDArray, ends: NDArray, moves: Moves) -> None:
        self.spans, self.terms, self.ends, self.moves = spans, terms, ends, moves
        T = starts.shape[1]
        self.log_probability, self.closing = np.zeros(len(spans.kind)), np.zeros(len(spans.kind))
        self.sessions: list[_Session] = []
        done = 0
        for t in range(T):
            records = spans.alive_in(t)
            histories, kinds = slice(done, done + len(records)), spans.kind[records]
            done += len(records)
            is_new, is_last = spans.first[records] == t, spans.last[records] == t
            alpha = starts[kinds, t]
            if t:
                before = self.sessions[-1]
                alpha[~is_new] = moves.onwards(before.alpha[~before.ends], kinds[~is_new], t - 1)
            own = terms.values[histories]
            total = np.einsum("rm,rm->r", alpha, own) + TINY
            own = own / total[:, None]
            alpha *= own
            self.log_probability[records] += terms.log_scale[histories] + np.log(total)
            ending = records[is_last]
            self.closing[ending] = np.einsum("rm,rm->r", alpha[is_last], ends[kinds[is_last], spans.end[ending]])
            self.sessions.append(_Session(records, histories, alpha, own, is_new, is_last))
        self.closing += TINY
        self.log_probability += np.log(self.closing)

    def _backwards(self, seeds: NDArray) -> tuple[list[NDArray], NDArray, NDArray, NDArray]:
        """The derivatives for each session's log terms, and for the starts, the ends and the log scales."""
        spans, T = self.spans, len(self.sessions)
        d_starts, d_ends = np.zeros(self.ends.shape), np.zeros(self.ends.shape)
        d_log_move = np.zeros(self.moves.log_scales.shape)
        by_session: list[NDArray] = []
        onwards = np.zeros(0)  # the derivative for where the returning animals of the next session arrive
        for t, own in reversed(list(enumerate(self.sessions))):
            kinds, ending = spans.kind[own.records], own.records[own.ends]
            shares = (seeds / self.closing)[ending, None]
            beta = np.empty(own.alpha.shape)
            beta[own.ends] = shares * self.ends[spans.kind[ending], spans.end[ending]]
            d_ends += _added_up(spans.kind[ending] * T + spans.end[ending], shares * own.alpha[own.ends], d_ends)
            if t < T - 1:
                beta[~own.ends], by_scale = self.moves.pullback(own.alpha[~own.ends], onwards, kinds[~own.ends], t)
                d_log_move[:, t] = np.bincount(kinds[~own.ends], by_scale, len(d_log_move))
            by_session.insert(0, own.alpha * beta)
            beta *= own.terms
            d_starts[:, t] = _added_up(kinds[own.is_new], beta[own.is_new], d_starts[:, t])
            onwards = beta[~own.is_new]
        return by_session, d_starts, d_ends, d_log_move

    def pull_back(self, seeds: NDArray) -> KnownSlopes:
        """The derivatives of Σ seeds · log_probability."""
        by_session, *others = self._backwards(seeds)
        of_misses = np.zeros(self.terms.values[self.sessions[-1].histories.stop :].shape)
        return KnownSlopes(np.vstack([*by_session, of_misses]), *others)

    def centres(self) -> list[NDArray]:
        """For each session, the distribution of the centre of each record that is known to be alive in it."""
        return self._backwards(np.ones(len(self.closing)))[0]

    def first_and_last(self) -> tuple[NDArray, NDArray]:
        """The distribution of each record's centre in the sessions of its first and last detections."""
        first, last = np.empty((2, len(self.closing), self.ends.shape[2]))
        for own, centres in zip(self.sessions, self.centres()):
            first[own.records[own.is_new]], last[own.records[own.ends]] = centres[own.is_new], centres[own.ends]
        return first, last

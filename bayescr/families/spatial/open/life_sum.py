"""The sum over an animal's entry, its death and its centres, as a PyTensor operation with a gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import Mask
from bayescr.families.spatial.cell_terms import Detectors
from bayescr.families.spatial.open.known import TINY, FixedCentres, MovingCentres, Spans
from bayescr.families.spatial.open.movement import Lattice, Moves, OnLattice
from bayescr.families.spatial.open.unseen import Slopes, Turnover, Unseen
from bayescr.families.spatial.operation import LOG_SEEN_AT_MOST, Summed, WithPullback
from bayescr.families.spatial.plan import Animal


@dataclass(frozen=True)
class Study:
    """All that the sum needs, apart from the parameters.

    Attributes
    ----------
    histories, misses
        The histories of the records (see known.py), and distinct sessions with no detection.
    miss : (kinds, sessions)
        Which of `misses` each kind of animal has in each session.
    enters
        Whether animals enter. If not, each starts from π in the session of its first detection.
    """

    detectors_for: Callable[[Sequence[Animal]], Detectors]
    mask: Mask
    histories: Sequence[Animal]
    misses: Sequence[Animal]
    miss: NDArray
    spans: Spans
    enters: bool
    moves: bool

    @cached_property
    def detectors(self) -> Detectors:
        """What gives the terms of the histories, and then of the misses."""
        detectors = self.detectors_for([*self.histories, *self.misses])
        return detectors if self.lattice is None else OnLattice(detectors, self.lattice)

    @cached_property
    def lattice(self) -> Lattice | None:
        """The grid on which centres move, if they do."""
        return Lattice(self.mask) if self.moves else None

    @cached_property
    def stratum(self) -> NDArray:
        """The stratum of the terms, by kind and session."""
        return self.detectors.stratum[len(self.histories) + self.miss]


class Presence(NamedTuple):
    """The chance of each session of `entry`, and of each as the last alive (`exit`), by record.

    `never_seen` has the chance of each pair of those, by kind, for an animal that is never detected.
    """

    entry: NDArray
    exit: NDArray
    never_seen: NDArray


class Evaluated:
    """The sum at one set of parameters, with what follows from it."""

    def __init__(self, study: Study, detection: NDArray, of_cells: NDArray, *rates: NDArray) -> None:
        self.study, detectors, turnover = study, study.detectors, Turnover(*rates)
        log_pi, log_stretch = np.split(of_cells, [len(detectors.place)])
        pi = np.zeros(detectors.size)
        pi[detectors.place] = np.exp(log_pi)
        self.terms, self._of_terms = detectors.terms(detection, log_stretch)
        self.seen = self.terms.seen[study.stratum]
        moves = Moves(study.lattice, turnover.log_move)
        self.unseen = Unseen(self.terms.missed[study.stratum], pi, turnover, moves)
        self.p_star = np.einsum("ktm,ktm->k", self.unseen.u, self.seen) + TINY

    @cached_property
    def known(self) -> FixedCentres | MovingCentres:
        """The part of each life between its first and last detections."""
        study, unseen = self.study, self.unseen
        starts = unseen.u if study.enters else np.broadcast_to(unseen.pi, unseen.u.shape)
        return (MovingCentres if study.moves else FixedCentres)(
            study.spans, self.terms, starts, unseen.chi, unseen.moves
        )

    def _slopes(self, d_history: NDArray, by_p_star: NDArray) -> tuple[Slopes, NDArray]:
        """The derivatives for all that `Unseen` takes, and for the logarithms of the terms."""
        d = self.unseen.no_slopes()
        d.u += by_p_star * self.seen
        d_log_values = np.zeros(self.terms.values.shape)
        if self.study.histories:
            d_log_values, d_starts, d.chi, d.turnover.log_move[:] = self.known.pull_back(d_history)
            if self.study.enters:
                d.u += d_starts
            else:
                d.pi += d_starts.sum((0, 1))
        self.unseen.pull_back(d)
        return d, d_log_values

    def pullback(self, d_history: NDArray, d_seen: NDArray) -> list[NDArray]:
        """From the derivatives for the two outputs to those for the inputs."""
        study, unseen = self.study, self.unseen
        with np.errstate(all="ignore"):
            by_p_star = (np.bincount(study.spans.kind, d_seen) / self.p_star)[:, None, None]
            d, d_log_values = self._slopes(d_history, by_p_star)
            by_session = unseen.q * (by_p_star * unseen.u - d.q)
            d_exposure = np.zeros(self.terms.missed.shape)
            for stratum, own in zip(study.stratum.ravel(), by_session.reshape(-1, len(unseen.pi))):
                d_exposure[stratum] += own
            d_detection, d_stretch = self._of_terms(d_log_values, d_exposure)
        return [d_detection, np.append((d.pi * unseen.pi)[study.detectors.place], d_stretch), *d.turnover]

    def presence(self) -> Presence:
        """When each animal was alive, given its history."""
        unseen, spans, T = self.unseen, self.study.spans, self.unseen.T
        entries, exits = unseen.by_entry(), unseen.by_exit()
        at_first, at_last = self.known.first_and_last()
        entry, exit_ = np.eye(T)[spans.first], np.eye(T)[spans.last]
        never_seen = np.zeros((len(unseen.kinds), T, T))
        for t in range(T):
            is_new, is_last = (spans.first == t) & self.study.enters, (spans.last == t) & (spans.end == t)
            for kind in np.unique(spans.kind[is_new]):
                own = is_new & (spans.kind == kind)
                entry[own, : t + 1] = at_first[own] @ (entries[t][kind] / (unseen.u[kind, t] + TINY)).T
            for kind in np.unique(spans.kind[is_last]):
                own = is_last & (spans.kind == kind)
                exit_[own, t:] = at_last[own] @ (exits[t][kind] / (unseen.chi[kind, t] + TINY)).T
            never_seen[:, : t + 1, t] = np.einsum("kbm,km->kb", entries[t], unseen.q[:, t] * exits[t][:, 0])
        return Presence(entry, exit_, never_seen)

    def others(self, seen: NDArray, never_seen: NDArray) -> NDArray:
        """By session and cell of the mask, the centres expected of animals that are not known to be alive then.

        `seen` and `never_seen` are the animals like each record.
        """
        unseen, study = self.unseen, self.study
        d, _ = self._slopes(seen, np.zeros(1))
        by_kind = np.bincount(study.spans.kind, never_seen) / (1 - self.p_star + TINY)
        expected = unseen.q * (d.q + by_kind[:, None, None] * unseen.u * unseen.chi)
        return expected.sum(0)[:, study.detectors.place]


class LifeSum(Summed):
    """From the detection parameters, the cells' log π (and any log stretch of σ) and a `Turnover`, to log p* and each
    record's log-probability without its survival between detections.
    """

    def __init__(self, study: Study) -> None:
        self.study, self.n_records = study, len(study.spans.kind)

    def value_and_pullback(self, *inputs: NDArray) -> WithPullback:
        refused = self.out_of_range(*inputs)
        if refused:
            return refused
        with np.errstate(all="ignore"):
            found = Evaluated(self.study, *inputs)
            log_history = found.known.log_probability if self.study.histories else np.zeros(self.n_records)
            log_seen = np.minimum(np.log(found.p_star), LOG_SEEN_AT_MOST)
        return [log_history, log_seen[self.study.spans.kind]], found.pullback

    def for_outputs(self, used: Sequence[bool]) -> "LifeSum":
        """The same operation, or a quicker one if only log p* is used."""
        uses_histories, _ = used
        return self if uses_histories else self._only_seen

    @cached_property
    def _only_seen(self) -> "LifeSum":
        return LifeSum(replace(self.study, histories=()))

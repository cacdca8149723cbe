"""Open spatial capture-recapture (Efford and Schofield 2020, 2022; Glennie et al. 2019).

An animal enters in session t with probability pent_t, with its centre in cell m with probability π_m. In each session
that it is alive it is detected as in the closed model, with the probability L_t(m) of its history there. Between
sessions it survives with φ, and its centre may move. With its first detection in f and its last in l,

    P(y) = Σ_centres u_f(m_f) · Π_{t=f..l} L_t(m_t) · Π_{t=f..l-1} φ_t K(m_t, m_{t+1}) · χ_l(m_l),

where u and χ are in unseen.py, and pent follows from growth or recruitment as in POPAN. Spatial CJS takes the first
session as given, and has π in place of u_f L_f.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Arrays,
    Breach,
    Drawn,
    Lives,
    Mask,
    ModelError,
    Predictors,
    Quantity,
    Tensor,
    Terms,
    TimeCovariates,
    check_limit,
    distinct_rows,
    log,
    log_complement,
    survival,
)
from bayescr.families.forecast import Timeline
from bayescr.families.popan.entry import entry_shares, with_entry
from bayescr.families.popan.numbers import expected_numbers, fewer_than_known, known_alive
from bayescr.families.spatial.cell_terms import Detectors, PointDetectors
from bayescr.families.spatial.family import SpatialFamily
from bayescr.families.spatial.open.histories import Historian
from bayescr.families.spatial.open.known import Spans
from bayescr.families.spatial.open.life_sum import Evaluated, LifeSum, Study
from bayescr.families.spatial.open.numbers import realised_numbers
from bayescr.families.spatial.open.sessions import Ground
from bayescr.families.spatial.open.simulation import simulate_lives
from bayescr.families.spatial.open.spaces import move_space, not_for_density, rate_cells, words_of_sessions
from bayescr.families.spatial.open.unseen import Turnover
from bayescr.families.spatial.plan import Animal, Plan
from bayescr.families.spatial.searches.terms import SearchDetectors
from bayescr.families.spatial.sigma_surface import SigmaSurface
from bayescr.families.spatial.simulation import Surveyor
from bayescr.families.spatial.spaces import cell_words, density_space, detection_cells, detection_spaces

INPUTS = ("detection", "cells", *Turnover._fields)  # the arrays that the sum takes


@dataclass(frozen=True)
class OpenOptions:
    """`sigma` and `move` are plausible values, and the second is None if centres are fixed.

    `surface_words` are those of σ, if it differs over the mask. `transient` says that a formula has such a response.
    """

    detection: str
    mask: Mask
    sigma: float
    move: float | None
    time_covariates: TimeCovariates
    session_covariates: TimeCovariates
    transient: bool
    surface_words: Sequence[str]


def _distinct_records(arrays: Sequence[NDArray], n_records: int) -> tuple[NDArray, NDArray]:
    """One record of each kind, and each record's kind, by some arrays that broadcast to records by anything."""
    return distinct_rows([column for array in arrays if len(array) > 1 for column in array.T], n_records)


class SpatialCJS(SpatialFamily):
    """The rates have axes for record and interval."""

    explains = "recaptures"
    data: Lives

    def __init__(self, data: Lives, options: OpenOptions) -> None:
        super().__init__(data, options.detection, [options.mask], options.transient)
        self.T = len(data.surveys)
        size = len(options.mask.points) * self.T * self.n_records
        fix = "Use a wider spacing=, a smaller buffer=, or fewer classes and random effects."
        check_limit("cells times sessions times animals", size, fix, ModelError)
        self.ground, self.by_session = Ground.of(data.surveys), data.histories()
        sessions = words_of_sessions(data, options.session_covariates)
        cells = detection_cells(data, self.animals, options.time_covariates, options.transient, sessions)
        self.spaces = detection_spaces(data, options.detection, [options.mask] * self.T, options.sigma, cells)
        self.names = list(self.spaces)
        if self.T > 1:
            self.spaces["phi"] = rate_cells(data, self.animals, options.time_covariates, sessions)
        if options.move is not None:
            self.spaces["move"] = move_space(self.spaces["phi"], options.move, self.spaces["sigma"])
        if options.surface_words:
            one_mask, words = np.zeros(self.n_records, int), cell_words(self.masks)
            self.surface = SigmaSurface(
                one_mask, [self.ground.survey], self.masks, self.spaces["sigma"], words, options.surface_words
            )
            self.spaces["sigma"] = self.surface.space
        if not self.abundance:
            self.origin = data.session
        self._sum: LifeSum | None = None

    def shares_of_entry(self, predictors: Predictors) -> Tensor:
        """pent, by record and session. Here it plays no part."""
        return pt.as_tensor(np.full((self.n_records, self.T), 1 / self.T))

    def turnover(self, predictors: Predictors) -> tuple[Tensor, list[Tensor]]:
        """By record: log φ, and the fields of a `Turnover`. A move's variance is in proportion to its interval."""
        gaps = self.data.intervals
        none = pt.as_tensor(np.zeros((self.n_records, self.T - 1)))
        log_phi, phi, death = survival(predictors["phi"].eta, gaps) if self.T > 1 else (none, none, none)
        log_move = predictors["move"].eta + np.log(gaps / np.median(gaps)) / 2 if "move" in predictors else none
        return log_phi, [phi, death, log_move, self.shares_of_entry(predictors)]

    def _detectors_for(self, histories: Sequence[Animal]) -> Detectors:
        survey, cells = self.ground.survey, self.masks[0].points
        if survey.searched is not None:
            return SearchDetectors(self.shape, self.data.exclusive, survey.searched, cells, histories)
        layout = (self.shape, self.on_rate, self.data.detector, survey.xy, cells)
        stretches, moves = self.surface is not None, "move" in self.spaces
        return PointDetectors(Plan(*layout, histories, stretches=stretches, everywhere=moves))

    def _study(self, predictors: Predictors) -> Study:
        data, moves = self.data, "move" in self.spaces
        historian = Historian(data, self.ground, self.combinations, from_first=not self.abundance)
        misses, miss = historian.misses()
        rates = [predictors[name].index for name in self.spaces if name not in (*self.names, "D")]
        self.examples, kind = _distinct_records([miss, *rates], self.n_records)
        spans = Spans(kind, data.session, data.last, np.where(data.death >= 0, self.T - 1, data.last))
        if moves:
            histories = [historian.history(record, [t]) for t in range(self.T) for record in spans.alive_in(t).tolist()]
        else:
            spells = enumerate(zip(spans.first, spans.last))
            histories = [historian.history(record, range(first, last + 1)) for record, (first, last) in spells]
        return Study(
            self._detectors_for,
            self.masks[0],
            histories,
            misses,
            miss[self.examples],
            spans,
            self.abundance,
            moves,
        )

    @property
    def life_sum(self) -> LifeSum:
        """The sum. It follows from the formulas, which `arrays` sees first."""
        assert self._sum is not None
        return self._sum

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        detection = self.detection_table(predictors)
        if self._sum is None:
            self._sum = LifeSum(self._study(predictors))
        _, by_record = self.turnover(predictors)
        by_kind = [values[self.examples] for values in by_record]
        return dict(zip(INPUTS, [detection, self.of_cells(predictors, 0), *by_kind]))

    def evaluated(self, arrays: Arrays) -> Evaluated:
        """The sum at one set of parameters."""
        return Evaluated(self.life_sum.study, *(arrays[name] for name in INPUTS))

    def terms(self, predictors: Predictors) -> Terms:
        inputs = self.arrays(predictors).values()
        log_history, log_seen = map(pt.as_tensor, self.life_sum.make_node(*inputs).outputs)
        log_phi, _ = self.turnover(predictors)
        t = np.arange(self.T - 1)
        survived = (self.data.session[:, None] <= t) & (t < self.data.last[:, None])
        log_history += (log_phi * survived).sum(1)
        if not self.abundance:
            return Terms(log_history)
        return Terms(log_history, log_complement(log_seen), log_seen, self.log_expected(predictors["D"]))

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Lives:
        surveyor = Surveyor(self.data, self.detection, self.combinations, arrays["detection"])
        turnover = Turnover(*(arrays[name] for name in Turnover._fields))
        return simulate_lives(surveyor, self.life_sum.study, arrays["cells"], turnover, rows, rng)


class SpatialJollySeber(SpatialCJS):
    """`entry` is "growth" or "recruitment". Without `density`, D only shapes π, and its row follows from N."""

    abundance = True
    explains = "whole histories"
    poisson = True

    def __init__(self, data: Lives, options: OpenOptions, entry: str, density: bool = True) -> None:
        super().__init__(data, options)
        self.entry = entry
        words = cell_words(self.masks) | not_for_density(options.session_covariates)
        of_rates = with_entry(self.spaces["phi"], entry) if self.T > 1 else {}
        self.spaces = {"D": density_space(data, self.masks, words, density)} | of_rates | self.spaces | of_rates

    def shares_of_entry(self, predictors: Predictors) -> Tensor:
        if self.T == 1:
            return super().shares_of_entry(predictors)
        return entry_shares(predictors, self.entry, self.data.intervals)

    def numbers(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> tuple[Tensor, Tensor]:
        """The animals expected to be present, and to be new, by group and session. A parameter D sets their total."""
        if predictors["D"].space.role != "none":
            everyone = seen + unseen
            unseen = everyone / everyone.sum() * pt.exp(self.log_expected(predictors["D"])[0]) - seen
        _, (phi, _, _, pent) = self.turnover(predictors)
        present, entries = expected_numbers(self.by_session, pent, phi, seen, unseen)
        return self.total(present), self.total(entries)

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        found = self.densities(predictors, seen, unseen)
        if self.T == 1:
            return found
        present, entries = self.numbers(predictors, seen, unseen)
        sessions, gaps = self.by_session.occasions, self.data.intervals
        D_t = self.per_group("D_t", log(present) - np.log(self.areas[0]), {"time": sessions})
        found += [
            replace(D_t, centre=predictors["D"].space.centre),
            self.count("N_t", present, {"time": sessions}),
            self.count("B", entries[:, 1:], {"time": sessions[:-1]}),
        ]
        if self.entry != "growth":
            log_growth = (log(present[:, 1:]) - log(present[:, :-1])) / gaps
            interval = self.spaces["phi"].interval
            found.append(self.per_group("growth", log_growth, {"time": sessions[:-1]}, interval=interval))
        return found

    def breaches(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """An expected number can be below the animals known to be alive. A realised one cannot."""
        if self.T == 1:
            return []
        present, _ = self.numbers(predictors, seen, unseen)
        known = self.total(seen[:, None] * known_alive(self.by_session))
        return [fewer_than_known(self.count("N_t", present, {"time": self.by_session.occasions}), known)]

    def realise(self, arrays: Drawn, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        if self.T == 1:
            return {}
        by_draw = zip(*(arrays[name] for name in INPUTS))
        presences = (Evaluated(self.life_sum.study, *inputs).presence() for inputs in by_draw)
        present, entries = realised_numbers(presences, self.life_sum.study.spans.kind, seen, unseen, rng)
        return {"N_t": present, "B": entries[:, 1:]}

    def timeline(self) -> Timeline:
        """The sessions of N_t."""
        data = self.data
        return Timeline(self.by_session.occasions, data.intervals, (data.death >= 0) & (data.last == self.T - 1))

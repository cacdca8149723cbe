"""Spatially explicit capture-recapture (Borchers and Efford 2008; Royle et al. 2009).

An animal centred in cell m meets detector k with hazard h, which is λ(d) for the hazard functions and
-log(1 - g(d)) for the others. With effort u, and H = Σ_k u h over the detectors on one occasion:

    proximity:    detected at k with probability 1 - exp(-u h)
    count:        detected at k a Poisson(u h) number of times
    multi-catch:  caught at k with probability (1 - exp(-H)) · u h / H

    P(y) = Σ_m π_m P(y | m),    q = Σ_m π_m exp(-Σ_t H),    π_m ∝ D_m,    E[N] = cell area · Σ_m D_m.

detection.py gives h, and mask_sum.py takes the sums over the cells.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Arrays,
    Family,
    Mask,
    Predictor,
    Predictors,
    Quantity,
    SpatialCaptures,
    Tensor,
    Terms,
    TimeCovariates,
    join_words,
    log_complement,
    log_sigmoid,
    log_sum_exp,
    pick,
    words_at,
)
from bayescr.families.spatial.combinations import Combinations
from bayescr.families.spatial.detection import DETECTION
from bayescr.families.spatial.mask_sum import MaskSum
from bayescr.families.spatial.plan import Animal, Plan
from bayescr.families.spatial.sigma_surface import SigmaSurface
from bayescr.families.spatial.simulation import simulate_captures
from bayescr.families.spatial.spaces import density_space, detection_cells, detection_spaces, habitat_words, of_sessions


class SECRLikelihood(Family):
    """Detection parameters have axes for record, kind of visit and experience.

    `guess` is a plausible σ. Without `density`, D only shapes π, and its rows follow from N.
    `transient` says that a formula has such a response. `surface_words` are those of σ, if it differs over the mask.

    Attributes
    ----------
    names
        The detection parameters: g0 or lambda0, sigma, and z if there is one.
    masks, areas
        Each session's mask, and its area in hectares.
    """

    abundance = True
    explains = "whole histories"
    poisson = True
    data: SpatialCaptures

    def __init__(
        self,
        data: SpatialCaptures,
        detection: str,
        masks: Sequence[Mask],
        guess: float,
        time_covariates: TimeCovariates,
        density: bool,
        session_covariates: TimeCovariates = None,
        transient: bool = False,
        surface_words: Sequence[str] = (),
    ) -> None:
        super().__init__(data)
        self.detection = detection
        self.shape, self.on_rate = DETECTION[detection]
        self.masks = masks
        self.areas = np.array([mask.area for mask in masks])
        self.sample_size = np.ones(self.n_records)
        self.transient = transient
        animals = join_words(words_at(of_sessions(data, session_covariates), data.session), self.animals)
        cells = detection_cells(data, animals, time_covariates, transient)
        of_detection = detection_spaces(data, detection, masks, guess, cells)
        habitat = habitat_words(data, masks, session_covariates)
        self.surface = None
        if surface_words:
            self.surface = SigmaSurface(data, masks, of_detection["sigma"], habitat, surface_words)
            of_detection["sigma"] = self.surface.space
        self.names = list(of_detection)
        self.spaces = {"D": density_space(data, masks, habitat, density)} | of_detection
        self._combinations: Combinations | None = None
        self._sums: dict[tuple[int, ...], MaskSum] = {}

    @property
    def combinations(self) -> Combinations:
        """The distinct values of the detection parameters. They follow from the formulas, which `arrays` sees first."""
        if self._combinations is None:
            raise RuntimeError("The formulas are not known until `arrays` or `terms` has been called.")
        return self._combinations

    def records_of(self, sessions: Sequence[int]) -> NDArray:
        """The records of some sessions, in the data's order."""
        return np.flatnonzero(np.isin(self.data.session, sessions))

    def sum_for(self, *sessions: int) -> MaskSum:
        """The sum over the mask for the records of one session, or of several that are alike."""
        if sessions not in self._sums:
            data = self.data
            animals = []
            for record in self.records_of(sessions).tolist():
                effort = data.surveys[data.session[record]].effort
                own, naive = self.combinations.of_record(record)
                last_occasion = data.death[record] if data.death[record] >= 0 else effort.shape[1]
                animals.append(Animal(effort, own, naive, last_occasion, data.by_record[record]))
            traps, cells = data.surveys[sessions[0]].xy, self.masks[sessions[0]].points
            plan = Plan(
                self.shape, self.on_rate, data.detector, traps, cells, animals, len(sessions), self.surface is not None
            )
            self._sums[sessions] = MaskSum(plan)
        return self._sums[sessions]

    def alike_sessions(self, predictors: Predictors) -> list[list[int]]:
        """The sessions, grouped where they have the same detectors, cells and π, and so can share their hazards."""
        groups: dict[tuple[bytes, ...], list[int]] = {}
        for session, (survey, mask) in enumerate(zip(self.data.surveys, self.masks)):
            index = self.density_index(predictors["D"], session)
            surface = b"flat" if np.all(index == index[0]) else index.tobytes()
            if self.surface is not None:
                surface += self.surface.index_of_cells(predictors["sigma"], session).tobytes()
            groups.setdefault((survey.xy.tobytes(), mask.points.tobytes(), surface), []).append(session)
        return list(groups.values())

    def detection_table(self, predictors: Predictors) -> Tensor:
        """A row for each combination: log g0 or log λ0, log σ, and z (0 where there is none)."""
        if self._combinations is None:
            indices = {name: predictors[name].index for name in self.names}
            if self.surface is not None:
                indices["sigma"] = self.surface.index_at_reference(predictors["sigma"])
            self._combinations = Combinations(self.data, list(indices.values()), self.transient)
        eta = {}
        for name, positions in zip(self.names, self.combinations.positions):
            eta[name] = pick(predictors[name].values, positions)
        log_g0 = eta["lambda0"] if self.on_rate else log_sigmoid(eta["g0"])
        z = pt.exp(eta["z"]) if "z" in eta else pt.zeros_like(log_g0)
        return pt.stack([log_g0, eta["sigma"], z], axis=1)

    def density_index(self, D: Predictor, session: int) -> NDArray:
        """For each of a session's cells, where its log-density is among `D.values`."""
        start = sum(len(mask.points) for mask in self.masks[:session])
        stop = start + len(self.masks[session].points)
        return np.broadcast_to(D.index, D.space.shape)[start:stop]

    def habitat(self, D: Predictor, session: int) -> tuple[Tensor, Tensor]:
        """log π for a session's cells, and log E[N]."""
        index = self.density_index(D, session)
        distinct, of_cell, n_cells = np.unique(index, return_inverse=True, return_counts=True)
        log_D = D.values[distinct]
        log_total = log_sum_exp(log_D + np.log(n_cells))  # log Σ_m D_m
        if len(distinct) > 1:
            log_pi = pick(log_D - log_total, of_cell)
        else:
            log_pi = pt.as_tensor(np.full(len(index), -np.log(len(index))))
        return log_pi, log_total + np.log(self.masks[session].cell_area)

    def log_expected(self, D: Predictor) -> Tensor:
        """log E[N] for each session."""
        by_session = []
        for session in range(len(self.masks)):
            _, log_N = self.habitat(D, session)
            by_session.append(log_N)
        return pt.stack(by_session)

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        arrays = {"detection": self.detection_table(predictors)}
        for session in range(len(self.masks)):
            of_cells, _ = self.habitat(predictors["D"], session)  # log π, and then any log stretch of σ
            if self.surface is not None:
                of_cells = pt.concatenate([of_cells, self.surface.log_stretch(predictors["sigma"], session)])
            arrays[f"cells {session}"] = of_cells
        return arrays

    def terms(self, predictors: Predictors) -> Terms:
        arrays = self.arrays(predictors)
        log_histories = []
        log_p_stars = []
        records = []
        for sessions in self.alike_sessions(predictors):
            of_cells = arrays[f"cells {sessions[0]}"]
            log_history, log_p_star = self.sum_for(*sessions).make_node(arrays["detection"], of_cells).outputs
            log_histories.append(log_history)
            log_p_stars.append(log_p_star)
            records.append(self.records_of(sessions))
        order = np.argsort(np.concatenate(records))  # from the order of the sums back to the data's
        log_seen = pt.concatenate(log_p_stars)[order]
        return Terms(
            log_history=pt.concatenate(log_histories)[order],
            log_unseen=log_complement(log_seen),
            log_seen=log_seen,
            log_expected=self.log_expected(predictors["D"]),
        )

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        """D = N / area where it is not a parameter, or else its mean if it varies within a mask."""
        D = predictors["D"]
        if D.space.role == "none":
            N = self.total(seen + unseen)[:, 0]
            return [self.per_group("D", pt.log(N / self.areas), {}, centre=D.space.centre)]
        indices = [self.density_index(D, session) for session in range(len(self.masks))]
        if all(np.all(index == index[0]) for index in indices):
            return []
        log_mean = self.log_expected(D) - np.log(self.areas)
        return [self.per_group("D_mean", log_mean, {}, centre=D.space.centre)]

    def coverage(self, predictors: Predictors, log_seen: Tensor) -> list[Quantity]:
        """The effective sampling area, p* times the area of the mask."""
        return [self.per_group("esa", log_seen + np.log(self.areas), {}, centre=np.log(self.areas.mean()))]

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> SpatialCaptures:
        return simulate_captures(self.data, self.detection, self.masks, self.combinations, arrays, rows, rng)

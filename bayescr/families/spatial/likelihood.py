"""Spatially explicit capture-recapture (Borchers and Efford 2008; Royle et al. 2009).

An animal centred in cell m meets detector k with hazard h, which is λ(d) for the hazard functions and
-log(1 - g(d)) for the others. With effort u, and H = Σ_k u h over the detectors on one occasion:

    proximity:    detected at k with probability 1 - exp(-u h)
    count:        detected at k a Poisson(u h) number of times
    multi-catch:  caught at k with probability (1 - exp(-H)) · u h / H

    P(y) = Σ_m π_m P(y | m),    q = Σ_m π_m exp(-Σ_t H),    π_m ∝ D_m,    E[N] = cell area · Σ_m D_m.

detection.py gives h, and mask_sum.py takes the sums over the cells. searches/ has the same for plots and lines.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Arrays,
    Mask,
    Predictors,
    Quantity,
    SpatialCaptures,
    Tensor,
    Terms,
    TimeCovariates,
    join_words,
    log_complement,
    words_at,
)
from bayescr.families.spatial.family import SpatialFamily
from bayescr.families.spatial.mask_sum import MaskSum
from bayescr.families.spatial.plan import Animal, Plan
from bayescr.families.spatial.searches.terms import SearchDetectors, SearchSum
from bayescr.families.spatial.sigma_surface import SigmaSurface
from bayescr.families.spatial.simulation import Surveyor, simulate_captures
from bayescr.families.spatial.spaces import density_space, detection_cells, detection_spaces, habitat_words, of_sessions


class SECRLikelihood(SpatialFamily):
    """`guess` is a plausible σ, and `surface_words` are its words if it differs over the mask.

    Without `density`, D only shapes π, and its rows follow from N.
    """

    abundance = True
    explains = "whole histories"
    poisson = True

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
        super().__init__(data, detection, masks, transient)
        animals = join_words(words_at(of_sessions(data, session_covariates), data.session), self.animals)
        cells = detection_cells(data, animals, time_covariates, transient)
        of_detection = detection_spaces(data, detection, masks, guess, cells)
        habitat = habitat_words(data, masks, session_covariates)
        if surface_words:
            self.surface = SigmaSurface(
                data.session, data.surveys, masks, of_detection["sigma"], habitat, surface_words
            )
            of_detection["sigma"] = self.surface.space
        self.names = list(of_detection)
        self.spaces = {"D": density_space(data, masks, habitat, density)} | of_detection
        self._sums: dict[tuple[int, ...], MaskSum | SearchSum] = {}

    def records_of(self, sessions: Sequence[int]) -> NDArray:
        """The records of some sessions, in the data's order."""
        return np.flatnonzero(np.isin(self.data.session, sessions))

    def sum_for(self, *sessions: int) -> MaskSum | SearchSum:
        """The sum over the mask for the records of one session, or of several that are alike."""
        if sessions not in self._sums:
            data = self.data
            animals = []
            for record in self.records_of(sessions).tolist():
                effort = data.surveys[data.session[record]].effort
                own, naive = self.combinations.of_record(record, data.session[record])
                last_occasion = data.death[record] if data.death[record] >= 0 else effort.shape[1]
                animals.append(Animal(effort, own, naive, last_occasion, data.by_record[record], data.spots_of(record)))
            survey, cells = data.surveys[sessions[0]], self.masks[sessions[0]].points
            if survey.searched is None:
                stretches = self.surface is not None
                plan = Plan(
                    self.shape, self.on_rate, data.detector, survey.xy, cells, animals, len(sessions), stretches
                )
                self._sums[sessions] = MaskSum(plan)
            else:
                detectors = SearchDetectors(self.shape, data.exclusive, survey.searched, cells, animals)
                self._sums[sessions] = SearchSum(detectors)
        return self._sums[sessions]

    def alike_sessions(self, predictors: Predictors) -> list[list[int]]:
        """The sessions, grouped where they have the same detectors, cells and π, and so can share their hazards."""
        groups: dict[tuple[bytes, ...], list[int]] = {}
        for session, (survey, mask) in enumerate(zip(self.data.surveys, self.masks)):
            index = self.density_index(predictors["D"], session)
            surface = b"flat" if np.all(index == index[0]) else index.tobytes()
            if self.surface is not None:
                surface += self.surface.index_of_cells(predictors["sigma"], session).tobytes()
            groups.setdefault((survey.layout.tobytes(), mask.points.tobytes(), surface), []).append(session)
        return list(groups.values())

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        arrays = {"detection": self.detection_table(predictors)}
        for session in range(len(self.masks)):
            arrays[f"cells {session}"] = self.of_cells(predictors, session)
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
        return self.densities(predictors, seen, unseen)

    def coverage(self, predictors: Predictors, log_seen: Tensor) -> list[Quantity]:
        """The effective sampling area, p* times the area of the mask."""
        return [self.per_group("esa", log_seen + np.log(self.areas), {}, centre=np.log(self.areas.mean()))]

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> SpatialCaptures:
        surveyor = Surveyor(self.data, self.detection, self.combinations, arrays["detection"])
        return simulate_captures(surveyor, self.masks, arrays, rows, rng)

"""What closed and open spatial models share: detection parameters, and density over a mask."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.extend import (
    Family,
    Mask,
    Predictor,
    Predictors,
    Quantity,
    SpatialCaptures,
    Tensor,
    log_sigmoid,
    log_sum_exp,
    pick,
)
from bayescr.families.spatial.combinations import Combinations
from bayescr.families.spatial.detection import DETECTION
from bayescr.families.spatial.sigma_surface import SigmaSurface


class SpatialFamily(Family):
    """Detection parameters have axes for record, kind of visit and experience.

    `transient` says that a formula has such a response.

    Attributes
    ----------
    names
        The detection parameters: g0 or lambda0, sigma, and z if there is one.
    masks, areas
        The mask of each session, or the one of an open model; and their areas in hectares.
    """

    data: SpatialCaptures
    names: list[str]

    def __init__(self, data: SpatialCaptures, detection: str, masks: Sequence[Mask], transient: bool) -> None:
        super().__init__(data)
        self.detection = detection
        self.shape, self.on_rate = DETECTION[detection]
        self.masks = masks
        self.areas = np.array([mask.area for mask in masks])
        self.sample_size = np.ones(self.n_records)
        self.transient = transient
        self.surface: SigmaSurface | None = None
        self._combinations: Combinations | None = None

    @property
    def combinations(self) -> Combinations:
        """The distinct values of the detection parameters. They follow from the formulas, which `arrays` sees first."""
        if self._combinations is None:
            raise RuntimeError("The formulas are not known until `arrays` or `terms` has been called.")
        return self._combinations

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

    def of_cells(self, predictors: Predictors, session: int) -> Tensor:
        """log π for a session's cells, which is flat in a model with no D; and then any log stretch of σ."""
        n_cells = len(self.masks[session].points)
        log_pi = pt.as_tensor(np.full(n_cells, -np.log(n_cells)))
        if "D" in predictors:
            log_pi, _ = self.habitat(predictors["D"], session)
        if self.surface is None:
            return log_pi
        return pt.concatenate([log_pi, self.surface.log_stretch(predictors["sigma"], session)])

    def densities(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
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

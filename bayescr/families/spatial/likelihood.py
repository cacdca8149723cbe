"""Spatially explicit capture-recapture (Borchers and Efford 2008; Royle et al. 2009).

An animal centred in cell m meets detector k with hazard h, which is λ(d) for the hazard functions and
-log(1 - g(d)) for the others. With effort u, and H = Σ_k u h over the detectors on one occasion:

    proximity:    detected at k with probability 1 - exp(-u h)
    count:        detected at k a Poisson(u h) number of times
    multi-catch:  caught at k with probability (1 - exp(-H)) · u h / H

    P(y) = Σ_m π_m P(y | m),    q = Σ_m π_m exp(-Σ_t H),    π_m ∝ D_m,    E[N] = cell area · Σ_m D_m.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from bayescr.extend import (
    GROUP,
    HECTARE,
    LOG,
    Arrays,
    Family,
    Mask,
    Predictor,
    Predictors,
    Prior,
    Quantity,
    Space,
    SpatialCaptures,
    Tensor,
    Terms,
    Variable,
    Words,
    choice,
    distinct_rows,
    factor,
    from_column,
    join_words,
    log_complement,
    log_sigmoid,
    log_sum_exp,
    pick,
    place,
    spread,
    time_words,
)
from bayescr.families.spatial.kernel import EXPONENTIAL, HALFNORMAL, HAZARD_RATE
from bayescr.families.spatial.mask_sum import MaskSum
from bayescr.families.spatial.plan import Plan

# Each detection function's shape, and whether it gives the hazard rather than the probability.
DETECTION = {
    "halfnormal": (HALFNORMAL, False),
    "exponential": (EXPONENTIAL, False),
    "hazard-rate": (HAZARD_RATE, False),
    "hazard-halfnormal": (HALFNORMAL, True),
    "hazard-exponential": (EXPONENTIAL, True),
}


def hazard(detection: str, d: NDArray, log_g0: Any, log_sigma: Any, z: Any) -> NDArray:
    """The hazard at distance d, for unit effort."""
    (shape, on_rate), r = DETECTION[detection], d * np.exp(-log_sigma)
    with np.errstate(divide="ignore", over="ignore"):
        g = np.exp(log_g0) * (
            np.exp(-r * r / 2) if shape == HALFNORMAL else np.exp(-r) if shape == EXPONENTIAL else -np.expm1(-(r**-z))
        )
    return g if on_rate else -np.log1p(-g.clip(max=1 - 1e-12))


def detect(detector: str, rate: NDArray, rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray]:
    """One occasion's detections (animal, detector, count), given effort times hazard.

    In traps the encounters happen in random order, and each ends the animal's occasion; a single-catch
    trap is then full.
    """
    rate = rate.clip(max=1e3)
    events = rng.poisson(rate.sum(1))
    animal = np.repeat(np.arange(len(rate)), events)
    trap = (
        choice(rng, rate[animal])
        if len(animal) < 20_000
        else np.concatenate([rng.choice(len(r), n, p=r / r.sum()) for r, n in zip(rate, events) if n])
    )
    if detector in ("proximity", "count"):
        cells, count = np.unique(animal * rate.shape[1] + trap, return_counts=True)
        return *np.divmod(cells, rate.shape[1]), count if detector == "count" else np.ones_like(count)
    held: dict[int, int] = {}
    full = set()
    order = rng.permutation(len(animal))
    for i, k in zip(animal[order].tolist(), trap[order].tolist()):
        if i not in held and k not in full:
            held[i] = k
            full |= {k} if detector == "single" else set()
    return np.array(list(held), int), np.array(list(held.values()), int), np.ones(len(held), int)


def _stacked(tables: Sequence[pd.DataFrame], repeats: Any, what: str) -> Words:
    """Words for covariates that come as one table for each session."""
    joined, words = pd.concat(tables, ignore_index=True), {}
    for name, column in joined.items():
        column = column if pd.api.types.is_numeric_dtype(column) else column.astype("category")
        word = None if column.isna().any() else from_column(column, origin=f"a column of the {what}")
        words[name] = (
            replace(word, values=np.repeat(word.values, repeats))
            if word
            else f"it is missing for {column.isna().sum()} {what}."
        )
    return words


class SECRLikelihood(Family):
    """Detection parameters have axes for record, detector-occasion (all sessions in turn) and experience."""

    abundance = poisson = True
    data: SpatialCaptures

    def __init__(
        self,
        data: SpatialCaptures,
        detection: str,
        masks: Sequence[Mask],
        guess: float,
        time_covariates: Any,
        density: bool,
    ) -> None:
        super().__init__(data)
        self.detection, self.masks, self.sample_size = detection, masks, np.ones(self.n_records)
        self.shape, self.on_rate = DETECTION[detection]
        self.names = ["lambda0" if self.on_rate else "g0", "sigma", *["z"] * (self.shape == HAZARD_RATE)]
        self.areas = np.array([mask.area for mask in masks])
        self.visits = np.cumsum([0, *(survey.effort.size for survey in data.surveys)])
        self.cells = np.cumsum([0, *(len(mask.points) for mask in masks)])
        space, effort = (
            self.detection_space(time_covariates or {}),
            np.concatenate([s.effort[s.effort > 0] for s in data.surveys]),
        )
        reach = 2 * np.pi * guess**2 / HECTARE * effort.sum()
        rate = np.clip(
            1.0 / min(reach / np.sum([self.covered(s, 1.5 * guess) for s in range(len(masks))]), 1e6),
            1e-4,
            0.3 / effort.mean(),
        )
        spacing = data.spacing if np.isfinite(data.spacing) else guess
        self.spaces = {
            "D": Space(
                (self.cells[-1],),
                self.density_words(),
                LOG,
                per_animal=1 / self.areas.max(),
                role="estimate" if density else "none",
                centre=np.log(2 * max(self.membership.dot(data.counts).max(), 1) / self.areas.min()),
            ),
            self.names[0]: replace(space, centre=np.log(rate)),
            "sigma": replace(space, link=LOG, prior=Prior("LogNormal", (np.log(spacing), 1.5)), centre=np.log(guess)),
            "z": replace(space, link=LOG, prior=Prior("LogNormal", (np.log(4), 0.5)), centre=np.log(4)),
        }
        if self.on_rate:
            self.spaces["lambda0"] = replace(
                self.spaces["lambda0"], link=LOG, prior=Prior("Exponential", (effort.mean() / 2,))
            )
        if "z" not in self.names:
            del self.spaces["z"]

    def covered(self, session: int, distance: float) -> float:
        """The hectares within a distance of a detector."""
        return max(
            self.masks[session].near(self.data.surveys[session].xy, distance).area, self.masks[session].cell_area
        )

    def detection_space(self, time_covariates: Any) -> Space:
        """A learned response is `b` (caught before) or `b_trap` (caught before at this detector; secr's `bk`)."""
        surveys, T = self.data.surveys, self.data.n_occasions
        when = np.concatenate([np.tile(np.arange(s.effort.shape[1]), len(s.xy)) for s in surveys])
        words = _stacked(
            [s.covariates for s in surveys], [s.effort.shape[1] for s in surveys for _ in s.xy], "detectors"
        )
        occasions = time_words([str(t + 1) for t in range(T)], np.arange(T * 1.0), slice(None), time_covariates)
        for name, word in occasions.items():
            occasions[name] = word if isinstance(word, str) else replace(word, values=word.values[when])
        here = Variable(place([0.0, 0, 1], 2, 3))
        responses = {"b": Variable(place([0.0, 1, 1], 2, 3)), "b_trap": here, "bk": here}
        words = join_words(spread(words, 1, 3), spread(occasions, 1, 3), spread(self.animals, 0, 3), responses)
        possible = np.concatenate([s.effort.ravel() > 0 for s in surveys])[None, :, None] & (when[:, None] >= [0, 1, 1])
        if len(surveys) > 1:
            possible = (
                possible
                & (self.data.session[:, None] == np.repeat(np.arange(len(surveys)), np.diff(self.visits)))[..., None]
            )
        return Space((self.n_records, len(when), 3), words, possible=possible)

    def density_words(self) -> Words:
        """The habitat's covariates, `x`, `y` and `session`."""
        words = _stacked(
            [m.covariates.assign(x=m.points[:, 0], y=m.points[:, 1]) for m in self.masks], 1, "habitat cells"
        )
        if len(self.masks) > 1:
            codes = np.repeat(np.arange(len(self.masks)), np.diff(self.cells))
            words["session"] = factor(
                [s.name for s in self.data.surveys], codes, numbers=np.arange(1.0, len(self.masks) + 1), order=GROUP
            )
        return words

    def plan(self, x: Predictors) -> None:
        """Find the distinct combinations of detection parameters. They depend on the formulas, not on θ."""
        indices = np.broadcast_arrays(*(x[name].index for name in self.names))
        rows, inverse = distinct_rows([index.ravel() for index in indices], indices[0].size)
        self.combinations = [index.ravel()[rows] for index in indices]
        self.combination = np.broadcast_to(inverse.reshape(indices[0].shape), x["sigma"].space.shape)

    def by_visit(self, record: Any, session: int) -> NDArray:
        """A record's combination by detector, occasion and experience."""
        return self.combination[record, self.visits[session] : self.visits[session + 1]].reshape(
            *self.data.surveys[session].effort.shape, 3
        )

    @cached_property
    def sums(self) -> list[MaskSum]:
        """The sum over each session's mask."""
        data, found = self.data, []
        for s, (survey, mask) in enumerate(zip(data.surveys, self.masks)):
            animals, T = [], survey.effort.shape[1]
            for r in np.flatnonzero(data.session == s):
                state, seen, combination = np.zeros(survey.effort.shape, int), data.by_record[r], self.by_visit(r, s)
                for t, k, _ in seen:
                    state[:, t + 1 :] = np.maximum(state[:, t + 1 :], 1)
                    state[k, t + 1 :] = 2
                own = np.take_along_axis(combination, state[..., None], 2)[..., 0]
                animals.append((own, combination[..., 0], data.death[r] if data.death[r] >= 0 else T, seen))
            plan = Plan(self.shape, self.on_rate, data.detector, survey.xy, survey.effort, mask.points, animals)
            found.append(MaskSum(plan))
        return found

    def arrays(self, x: Predictors) -> dict[str, Tensor]:
        if not hasattr(self, "combination"):
            self.plan(x)
        g0, log_sigma, *z = (pick(x[name].values, at) for name, at in zip(self.names, self.combinations))
        detection = pt.stack(
            [g0 if self.on_rate else log_sigmoid(g0), log_sigma, pt.exp(z[0]) if z else 0 * g0], axis=1
        )
        return {"detection": detection} | {
            f"log_weight {s}": self.habitat(x["D"], s)[0] for s in range(len(self.masks))
        }

    def habitat(self, D: Predictor, session: int) -> tuple[Tensor, Tensor]:
        """log π for a session's cells, and the logarithm of its expected population."""
        index = np.broadcast_to(D.index, D.space.shape)[self.cells[session] : self.cells[session + 1]]
        distinct, which, counts = np.unique(index, return_inverse=True, return_counts=True)
        total = log_sum_exp(D.values[distinct] + np.log(counts))
        log_weight = (
            pick(D.values[distinct] - total, which)
            if len(distinct) > 1
            else pt.as_tensor(np.full(len(index), -np.log(len(index))))
        )
        return log_weight, total + np.log(self.masks[session].cell_area)

    def terms(self, x: Predictors) -> Terms:
        a, order = self.arrays(x), np.argsort(np.argsort(self.data.session, kind="stable"))
        parts = [total(a["detection"], a[f"log_weight {s}"]) for s, total in enumerate(self.sums)]
        log_history, log_seen = (pt.concatenate(column)[order] for column in zip(*parts))
        return Terms(
            log_history,
            log_complement(log_seen),
            log_seen,
            pt.stack([self.habitat(x["D"], s)[1] for s in range(len(parts))]),
        )

    def derived(self, x: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        if x["D"].space.role == "none":
            return [
                self.per_group(
                    "D", pt.log(self.total(seen + unseen)[:, 0] / self.areas), {}, centre=x["D"].space.centre
                )
            ]
        index = np.broadcast_to(x["D"].index, x["D"].space.shape)
        if all(len(set(index[a:b])) == 1 for a, b in zip(self.cells, self.cells[1:])):
            return []
        mean = pt.stack([self.habitat(x["D"], s)[1] for s in range(len(self.masks))]) - np.log(self.areas)
        return [self.per_group("D_mean", mean, {}, centre=x["D"].space.centre)]

    def coverage(self, x: Predictors, log_seen: Tensor) -> list[Quantity]:
        return [self.per_group("esa", log_seen + np.log(self.areas), {}, centre=np.log(self.areas.mean()))]

    def simulate(self, a: Arrays, rows: NDArray, rng: np.random.Generator) -> SpatialCaptures:
        data, found = self.data, [np.zeros((0, 4), int)]
        for s, (survey, mask) in enumerate(zip(data.surveys, self.masks)):
            who, weight = np.flatnonzero(data.session[rows] == s), np.exp(a[f"log_weight {s}"])
            centres = mask.points[rng.choice(len(weight), len(who), p=weight / weight.sum())]
            distance = cdist(centres + mask.spacing * rng.uniform(-0.5, 0.5, centres.shape), survey.xy)
            state, T = np.zeros(distance.shape, int), survey.effort.shape[1]
            for t in range(T):
                on = np.flatnonzero(survey.effort[:, t])
                chosen = self.combination[rows[who, None], self.visits[s] + on * T + t, state[:, on]]
                values = (
                    a["detection"][chosen.flat[0]]
                    if chosen.size and np.all(chosen == chosen.flat[0])
                    else np.moveaxis(a["detection"][chosen], 2, 0)
                )
                i, k, count = detect(
                    data.detector, survey.effort[on, t] * hazard(self.detection, distance[:, on], *values), rng
                )
                state[i] = np.maximum(state[i], 1)
                state[i, on[k]] = 2
                found.append(np.column_stack([who[i], np.full(len(i), t), on[k], count]))
        detections = np.vstack(found)
        seen, detections[:, 0] = np.unique(detections[:, 0], return_inverse=True)
        return SpatialCaptures.build(
            data.surveys,
            data.session[rows[seen]],
            detections,
            data.covariates.take(rows[seen]),
            np.arange(1, len(seen) + 1),
            detector=data.detector,
            source="simulated data",
        )

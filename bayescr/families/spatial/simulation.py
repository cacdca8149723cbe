"""New spatial captures. Each animal meets each detector a Poisson(effort · hazard) number of times an occasion."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from bayescr.extend import Arrays, Mask, SpatialCaptures, choice
from bayescr.families.spatial.combinations import Combinations
from bayescr.families.spatial.detection import hazard
from bayescr.families.spatial.experience import experience

MANY_ENCOUNTERS = 20_000  # past this, a row of rates for each encounter takes too much memory


def _encounters(rate: NDArray, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """The animal and the detector of each encounter, given the rates by animal and detector."""
    numbers = rng.poisson(rate.sum(1))
    animal = np.repeat(np.arange(len(rate)), numbers)
    if len(animal) < MANY_ENCOUNTERS:
        return animal, choice(rng, rate[animal])
    traps = []
    for own_rate, number in zip(rate, numbers):
        if number:
            traps.append(rng.choice(len(own_rate), number, p=own_rate / own_rate.sum()))
    return animal, np.concatenate(traps)


def detect(detector: str, rate: NDArray, rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray]:
    """One occasion's detections (animal, detector, count), given effort times hazard by animal and detector.

    In traps the encounters happen in random order, and each ends the animal's occasion; a single-catch
    trap is then full.
    """
    animal, trap = _encounters(rate.clip(max=1e3), rng)
    if detector in ("proximity", "count"):
        cells, count = np.unique(np.ravel_multi_index((animal, trap), rate.shape), return_counts=True)
        animal, trap = np.unravel_index(cells, rate.shape)
        if detector == "proximity":
            count = np.ones_like(count)
        return animal, trap, count

    held: dict[int, int] = {}  # the trap of each animal caught
    full: set[int] = set()
    order = rng.permutation(len(animal))
    for i, k in zip(animal[order].tolist(), trap[order].tolist()):
        if i not in held and k not in full:
            held[i] = k
            if detector == "single":
                full.add(k)
    return np.array(list(held), int), np.array(list(held.values()), int), np.ones(len(held), int)


def _activity_centres(mask: Mask, log_weight: NDArray, n: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """For n animals: a cell for each by its weight, and any point of that cell."""
    weight = np.exp(log_weight)
    cells = rng.choice(len(weight), n, p=weight / weight.sum())
    return cells, mask.points[cells] + mask.spacing * rng.uniform(-0.5, 0.5, (n, 2))


def _parameters(table: NDArray, combination: NDArray) -> NDArray:
    """log g0, log σ and z along the first axis: for each animal and detector, or only once if all are alike."""
    if combination.size and np.all(combination == combination.flat[0]):
        return table[combination.flat[0]]
    return np.moveaxis(table[combination], 2, 0)


def simulate_captures(
    data: SpatialCaptures,
    detection: str,
    masks: Sequence[Mask],
    combinations: Combinations,
    arrays: Arrays,
    rows: NDArray,
    rng: np.random.Generator,
) -> SpatialCaptures:
    """The captures, in the sessions of `data`, of one animal like each of the records in `rows`."""
    found = [np.zeros((0, 4), int)]
    for session, (survey, mask) in enumerate(zip(data.surveys, masks)):
        animals = np.flatnonzero(data.session[rows] == session)
        log_weight, log_stretch = np.split(arrays[f"cells {session}"], [len(mask.points)])
        cells, centres = _activity_centres(mask, log_weight, len(animals), rng)
        d = cdist(centres, survey.xy)
        if len(log_stretch):
            d /= np.exp(log_stretch[cells, None])
        ever_here = np.zeros(d.shape, bool)
        just_here = np.zeros(d.shape, bool)
        like = combinations.place[rows[animals, None]]
        for t in range(survey.effort.shape[1]):
            active = np.flatnonzero(survey.effort[:, t])
            kinds = combinations.kinds[session][active, t]
            met = experience(ever_here, just_here, combinations.transient)
            combination = combinations.by_session[session][like, kinds, met[:, active]]
            log_g0, log_sigma, z = _parameters(arrays["detection"], combination)
            h = hazard(detection, d[:, active], log_g0, log_sigma, z)
            caught, among_active, count = detect(data.detector, survey.effort[active, t] * h, rng)
            detectors = active[among_active]
            just_here[:] = False
            just_here[caught, detectors] = True
            ever_here |= just_here
            found.append(np.column_stack([animals[caught], np.full(len(caught), t), detectors, count]))

    detections = np.vstack(found)
    seen, renumbered = np.unique(detections[:, 0], return_inverse=True)
    detections[:, 0] = renumbered
    return SpatialCaptures.build(
        data.surveys,
        data.session[rows[seen]],
        detections,
        data.covariates.take(rows[seen]),
        np.arange(1, len(seen) + 1),
        detector=data.detector,
        intervals=data.intervals,
        source="simulated data",
    )

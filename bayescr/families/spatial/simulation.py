"""New spatial captures. Each animal meets each detector a Poisson(effort · hazard) number of times an occasion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from bayescr.extend import Arrays, Mask, SpatialCaptures, choice
from bayescr.families.spatial.combinations import Combinations
from bayescr.families.spatial.detection import DETECTION, hazard
from bayescr.families.spatial.experience import experience
from bayescr.families.spatial.searches.simulation import search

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


def activity_centres(mask: Mask, log_weight: NDArray, n: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """For n animals: a cell for each by its weight, and any point of that cell."""
    weight = np.exp(log_weight)
    cells = rng.choice(len(weight), n, p=weight / weight.sum())
    return cells, mask.points[cells] + mask.spacing * rng.uniform(-0.5, 0.5, (n, 2))


def _parameters(table: NDArray, combination: NDArray) -> NDArray:
    """log g0, log σ and z along the first axis: for each animal and detector, or only once if all are alike."""
    if combination.size and np.all(combination == combination.flat[0]):
        return table[combination.flat[0]]
    return np.moveaxis(table[combination], 2, 0)


class Found(NamedTuple):
    """Rows of animal, occasion, detector and count; in a search, the place of each; and rows of animal and occasion
    for those that died on capture."""

    detections: NDArray
    spots: NDArray
    deaths: NDArray

    def of_animals(self, numbers: NDArray) -> "Found":
        """The same, with each animal's number taken from these."""
        detections, deaths = self.detections.copy(), self.deaths.copy()
        detections[:, 0], deaths[:, 0] = numbers[detections[:, 0]], numbers[deaths[:, 0]]
        return Found(detections, self.spots, deaths)


def death_rates(data: SpatialCaptures, session: int) -> NDArray:
    """On each occasion of a session, the share of the animals caught that died."""
    caught, died = np.zeros((2, data.surveys[session].effort.shape[1]))
    start = data.session_starts[session] if data.follows_animals else 0
    if np.any(data.death >= 0):
        _, once_each = np.unique(data.animal[data.records_in(session)], return_index=True)
        for record in data.records_in(session)[once_each].tolist():
            occasions = np.unique(data.detections_in(record, session)[:, 0])
            caught[occasions] += 1
            died[occasions] += occasions == data.death[record] - start
    return died / caught.clip(1)


@dataclass(frozen=True)
class Surveyor:
    """What happens in the sessions of `data`, given the `table` of detection parameters by combination."""

    data: SpatialCaptures
    detection: str
    combinations: Combinations
    table: NDArray

    def session(
        self, session: int, records: NDArray, centres: NDArray, log_stretch: NDArray | None, rng: np.random.Generator
    ) -> Found:
        """The detections of one animal like each of these records. `log_stretch` is what its cell adds to log σ."""
        data, combinations = self.data, self.combinations
        survey = data.surveys[session]
        d = cdist(centres, survey.xy)
        if log_stretch is not None:
            d /= np.exp(log_stretch[:, None])
        ever_here = np.zeros(d.shape, bool)
        just_here = np.zeros(d.shape, bool)
        like = combinations.place[records[:, None]]
        found, spots = [np.zeros((0, 4), int)], [np.zeros((0, 2))]
        death = np.full(len(records), -1)
        for t, death_rate in enumerate(death_rates(data, session)):
            active = np.flatnonzero(survey.effort[:, t])
            effort, kinds = survey.effort[active, t], combinations.kinds[session][active, t]
            met = experience(ever_here, just_here, combinations.transient)
            combination = combinations.by_session[session][like, kinds, met[:, active]]
            if survey.searched is None:
                h = hazard(self.detection, d[:, active], *_parameters(self.table, combination))
                caught, among_active, count = detect(data.detector, effort * h, rng)
            else:
                log_rate, log_sigma, z = np.moveaxis(self.table[combination], 2, 0)
                values = np.array([effort * np.exp(log_rate), log_sigma, z])
                searched = [survey.searched.detectors[detector] for detector in active]
                shape, _ = DETECTION[self.detection]
                caught, among_active, places = search(searched, shape, data.exclusive, centres, values, rng)
                count = np.ones_like(caught)
                spots.append(places[death[caught] < 0])
            is_alive = death[caught] < 0
            caught, detectors, count = caught[is_alive], active[among_active][is_alive], count[is_alive]
            if death_rate:
                handled = np.unique(caught)
                death[handled[rng.random(len(handled)) < death_rate]] = t
            just_here[:] = False
            just_here[caught, detectors] = True
            ever_here |= just_here
            found.append(np.column_stack([caught, np.full(len(caught), t), detectors, count]))
        dead = np.flatnonzero(death >= 0)
        return Found(np.vstack(found), np.vstack(spots), np.column_stack([dead, death[dead]]))

    def as_data(self, found: Sequence[Found], session: NDArray, records: NDArray, tags: NDArray) -> SpatialCaptures:
        """The data on those seen, among animals with these sessions, records and tags."""
        data = self.data
        detections = np.vstack([own.detections for own in found])
        seen, detections[:, 0] = np.unique(detections[:, 0], return_inverse=True)
        _, renumbered = np.unique(tags[seen], return_inverse=True)
        dead, occasions = np.vstack([own.deaths for own in found]).T
        death = np.full(len(session), -1)
        death[dead] = occasions
        return SpatialCaptures.build(
            data.surveys,
            session[seen],
            detections,
            data.covariates.take(records[seen]),
            renumbered + 1,
            death[seen],
            detector=data.detector,
            exclusive=data.exclusive,
            spots=None if data.spots is None else np.vstack([own.spots for own in found]),
            intervals=data.intervals,
            source="simulated data",
        )


def simulate_captures(
    surveyor: Surveyor, masks: Sequence[Mask], arrays: Arrays, rows: NDArray, rng: np.random.Generator
) -> SpatialCaptures:
    """The captures of one animal like each of the records in `rows`, in its own session."""
    sessions = surveyor.data.session[rows]
    found = []
    for session, mask in enumerate(masks):
        animals = np.flatnonzero(sessions == session)
        log_weight, log_stretch = np.split(arrays[f"cells {session}"], [len(mask.points)])
        cells, centres = activity_centres(mask, log_weight, len(animals), rng)
        own = surveyor.session(session, rows[animals], centres, log_stretch[cells] if len(log_stretch) else None, rng)
        found.append(own.of_animals(animals))
    return surveyor.as_data(found, sessions, rows, np.arange(len(rows)))

"""Each record's sessions as histories on the detectors of the whole study."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import Lives
from bayescr.families.spatial.combinations import Combinations
from bayescr.families.spatial.open.sessions import Ground
from bayescr.families.spatial.plan import Animal

NO_DETECTIONS = np.zeros((0, 3), np.int64)


class Historian:
    """With `from_first`, the likelihood takes an animal's first session as given, so its history there is left out."""

    def __init__(self, data: Lives, ground: Ground, combinations: Combinations, from_first: bool) -> None:
        self.data, self.ground, self.combinations, self.from_first = data, ground, combinations, from_first

    def _on_the_ground(self, session: int, values: NDArray) -> NDArray:
        """An array by a session's detectors and occasions, with a row for every detector of the study."""
        whole = np.zeros((len(self.ground.survey.xy), values.shape[1]), values.dtype)
        whole[self.ground.positions[session]] = values
        return whole

    def history(self, record: int, sessions: Sequence[int]) -> Animal:
        """One record's history through some sessions in a row."""
        data = self.data
        arrays = []
        for session in sessions:
            is_given = self.from_first and session == data.session[record]
            effort = data.surveys[session].effort * (not is_given)
            own, naive = self.combinations.of_record(record, session)
            arrays.append([self._on_the_ground(session, values) for values in (effort, own, naive)])
        effort, own, naive = (np.hstack(by_session) for by_session in zip(*arrays))

        occasion, detector, count = data.by_record[record].T
        of_row = data.session_of(occasion)
        kept = np.isin(of_row, sessions) & ~(self.from_first & (of_row == data.session[record]))
        on_the_ground = np.array([self.ground.positions[s][k] for s, k in zip(of_row, detector)], np.int64)
        start = data.session_starts[sessions[0]]
        detections = np.column_stack([occasion - start, on_the_ground, count])[kept]
        last_occasion = data.death[record] - start if data.death[record] >= 0 else effort.shape[1]
        spots = data.spots_of(record)
        return Animal(effort, own, naive, last_occasion, detections, None if spots is None else spots[kept])

    def misses(self) -> tuple[list[Animal], NDArray]:
        """The distinct sessions with no detection, and which of them each record would have in each session."""
        data = self.data
        found: list[Animal] = []
        which = np.zeros((data.seen_in.shape), int)
        for session, survey in enumerate(data.surveys):
            examples, of_record = self.combinations.naive_kinds(session)
            which[:, session] = len(found) + of_record
            effort = self._on_the_ground(session, survey.effort)
            for record in examples.tolist():
                naive = self._on_the_ground(session, self.combinations.of_record(record, session)[1])
                found.append(Animal(effort, naive, naive, effort.shape[1], NO_DETECTIONS))
        return found, which

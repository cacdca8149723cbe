"""New captures of an open population."""

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import Lives, choice
from bayescr.families.spatial.open.life_sum import Study
from bayescr.families.spatial.open.movement import Moves
from bayescr.families.spatial.open.unseen import Turnover
from bayescr.families.spatial.simulation import Found, Surveyor, activity_centres

CELLS_AT_ONCE = 2_000_000


def _moved(study: Study, moves: Moves, cells: NDArray, kinds: NDArray, t: int, rng: np.random.Generator) -> NDArray:
    """The cell to which each animal moves."""
    place, size = study.detectors.place, study.detectors.size
    found = [cells[:0]]
    at_once = max(1, CELLS_AT_ONCE // size)
    for start in range(0, len(cells), at_once):
        own = slice(start, start + at_once)
        now = 1.0 * (place[cells[own], None] == np.arange(size))
        found.append(choice(rng, moves.onwards(now, kinds[own], t)[:, place]))
    return np.concatenate(found)


def _as_first_found(data: Lives, records: NDArray, session: int) -> Found:
    """The real detections of these records in a session, which spatial CJS takes as given."""
    by_animal = [data.rows_by_record[record] for record in records]
    rows = np.concatenate([np.zeros(0, int), *by_animal])
    detections = data.detections[rows] - [0, data.session_starts[session], 0, 0]
    detections[:, 0] = np.repeat(np.arange(len(records)), [len(own) for own in by_animal])
    kept = data.session_of(data.detections[rows, 1]) == session
    dead = np.flatnonzero((data.death[records] >= 0) & (data.last[records] == session))
    deaths = np.column_stack([dead, data.death[records[dead]] - data.session_starts[session]])
    return Found(detections[kept], np.zeros((0, 2)) if data.spots is None else data.spots[rows[kept]], deaths)


def simulate_lives(
    surveyor: Surveyor, study: Study, of_cells: NDArray, turnover: Turnover, rows: NDArray, rng: np.random.Generator
) -> Lives:
    """The captures of one animal like each of the records in `rows`. `turnover` is by kind of record."""
    data, mask, kinds = surveyor.data, study.mask, study.spans.kind[rows]
    assert isinstance(data, Lives)
    T = len(data.surveys)
    log_pi, log_stretch = np.split(of_cells, [len(mask.points)])
    cells, centres = activity_centres(mask, log_pi, len(rows), rng)
    entry = choice(rng, turnover.pent[kinds]) if study.enters else data.session[rows]
    moves = Moves(study.lattice, turnover.log_move)
    alive = np.zeros(len(rows), bool)
    found = []
    for t in range(T):
        if t:
            alive &= rng.random(len(rows)) < turnover.phi[kinds, t - 1]
        if t and study.moves:
            new_cells = _moved(study, moves, cells[alive], kinds[alive], t - 1, rng)
            centres[alive] += mask.points[new_cells] - mask.points[cells[alive]]
            cells[alive] = new_cells
        animals = np.flatnonzero(alive | ((entry == t) & study.enters))
        stretch = log_stretch[cells[animals]] if len(log_stretch) else None
        parts = [(animals, surveyor.session(t, rows[animals], centres[animals], stretch, rng))]
        if not study.enters:
            new = np.flatnonzero(entry == t)
            parts.append((new, _as_first_found(data, rows[new], t)))
        alive |= entry == t
        for who, own in parts:
            found.append(own.of_animals(t * len(rows) + who))
            alive[who[own.deaths[:, 0]]] = False

    session, animal = np.divmod(np.arange(T * len(rows)), max(len(rows), 1))
    by_session = surveyor.as_data(found, session, rows[animal], animal)
    is_real = by_session.counts > 0
    number = np.full(len(is_real), -1)
    number[is_real] = by_session.ids[is_real].astype(int) - 1
    _, examples = np.unique(number[is_real], return_index=True)
    covariates = by_session.covariates.drop(columns=list(by_session.groups)).take(examples)
    return Lives.of(by_session, number, covariates, data.intervals)

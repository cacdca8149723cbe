"""Signs that the codes in capture histories do not mean what they seem to."""

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.histories import UNSAMPLED
from bayescr.errors import listing
from bayescr.io.options import ReadOptions
from bayescr.io.roles.histories import TAG_CODES


def _strays(states: tuple[str, ...], n_cells: NDArray) -> list[str]:
    """Words among codes of one character, letters among digits, and codes that are all but unique."""
    commonest = states[n_cells.argmax()]
    strays = []
    for state, n in zip(states, n_cells):
        is_unlike = (len(state) > 1 and len(commonest) == 1) or (commonest.isdecimal() and not state.isdecimal())
        if state != commonest and n < n_cells.max() / 2 and (is_unlike or n <= min(2, n_cells.sum() / 50)):
            strays.append(state)
    return strays


def _are_counts(states: tuple[str, ...], n_cells: NDArray) -> bool:
    """Whether the codes are numbers that run high, leave gaps or grow steadily rarer, as counts of sightings do."""
    if len(states) < 2 or not all(state.isdecimal() for state in states):
        return False
    has_gaps = int(states[-1]) > len(states)
    return (has_gaps and states[0] == "1") or len(states) > 4 or (len(states) > 2 and all(np.diff(n_cells) < 0))


def code_doubts(
    y: NDArray, states: tuple[str, ...], counts: NDArray, columns: list[str], options: ReadOptions
) -> list[tuple[str, NDArray | None]]:
    """Notes, each with the records that it concerns. `columns` names the occasions, or else the histories' column."""
    where = columns[0] if len(columns) == 1 else f"{columns[0]} to {columns[-1]}"
    n_cells = np.array([np.abs(counts) @ np.sum(y == code, axis=1) for code in range(1, len(states) + 1)])
    if options.missed is None and y.shape[1] > 1 and not np.any(y == 0):
        codes = [*states, "."] if np.any(y == UNSAMPLED) else list(states)
        if len(codes) > 1:
            note = f"No code in {where} is 0, so no animal is ever missed. If one of {listing(codes)} means not caught,"
            return [(f"{note} list it with missed=[...].", None)]
    if options.state is False or len(states) < 2 or set(states) <= set(TAG_CODES):
        return []

    strays = _strays(states, n_cells)
    if _are_counts(states, n_cells) and options.missed is None:
        note = f"The codes {listing(states)} in {where} were read as states. If they are counts, give state=False."
        return [(note, None)]
    if not strays:
        return []
    cells = np.isin(y, [states.index(stray) + 1 for stray in strays])
    own_columns = columns if len(columns) == 1 else np.array(columns)[cells.any(axis=0)]
    note = (
        f"{listing(map(repr, strays))} in {listing(own_columns)} was read as a state. If it means not caught, give "
        f"missed={strays}; if every code is simply a capture, state=False."
    )
    return [(note, cells.sum(axis=1) > 0)]

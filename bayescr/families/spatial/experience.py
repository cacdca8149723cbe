"""What an animal has been through, as seen from one detector at the start of an occasion."""

import numpy as np
from numpy.typing import NDArray

# The first three are enough unless a formula has a transient response. The others follow a capture on the previous
# occasion: elsewhere by an animal never caught here, elsewhere by one that has been, and here.
NAIVE, ELSEWHERE, HERE, JUST_ELSEWHERE, HERE_AND_JUST_ELSEWHERE, JUST_HERE = range(6)
LASTING = {"b": [0.0, 1, 1, 1, 1, 1], "b_trap": [0.0, 0, 1, 0, 1, 1], "bk": [0.0, 0, 1, 0, 1, 1]}
TRANSIENT = {"last": [0.0, 0, 0, 1, 1, 1], "last_trap": [0.0, 0, 0, 0, 0, 1]}


def earliest_occasions(transient: bool) -> list[int]:
    """The first occasion, counted from 0, on which each experience is possible."""
    return [0, 2, 2, 1, 2, 1] if transient else [0, 1, 1]


def experience(ever_here: NDArray, just_here: NDArray, transient: bool) -> NDArray:
    """Each experience, given where the animal has been caught: at any time, and on the previous occasion.

    The last axis of both runs over the detectors.
    """
    found = np.where(ever_here, HERE, np.where(ever_here.any(-1, keepdims=True), ELSEWHERE, NAIVE))
    if not transient:
        return found
    after_a_capture = np.where(just_here, JUST_HERE, np.where(ever_here, HERE_AND_JUST_ELSEWHERE, JUST_ELSEWHERE))
    return np.where(just_here.any(-1, keepdims=True), after_a_capture, found)

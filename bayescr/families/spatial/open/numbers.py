"""The real numbers present and new in each session, drawn given the histories.

An animal that was seen gets its entry and its last session each from its own distribution. They are related only
through its centre, so each session's number is exact, and their covariance is nearly so.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from bayescr.extend import TINY, multinomial
from bayescr.families.spatial.open.life_sum import Presence


def realised_numbers(
    presences: Iterable[Presence], kind: NDArray, seen: NDArray, unseen: NDArray, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """The animals present, and new, by draw and session. `seen` and `unseen` are by draw and record."""
    entries, exits = [], []
    for presence, own_seen, own_unseen in zip(presences, seen, unseen):
        n_kinds, T, _ = presence.never_seen.shape
        by_kind = np.bincount(kind, own_unseen).astype(np.int64)
        spells = multinomial(rng, by_kind, presence.never_seen.reshape(n_kinds, -1) + TINY).sum(0).reshape(T, T)
        entries.append(spells.sum(1) + multinomial(rng, own_seen, presence.entry + TINY).sum(0))
        exits.append(spells.sum(0) + multinomial(rng, own_seen, presence.exit + TINY).sum(0))
    present = np.cumsum(entries, axis=1) - np.cumsum(exits, axis=1) + exits
    return present, np.array(entries)

"""A Schnabel census: the numbers caught (n), already marked (m) and released with a mark (R) on each occasion.

The marked animals at large before occasion t + 1 number

    M_{t+1} = M_t - m_t + R_t,

whether those that were not released were new or old. So the counts give the likelihood of any closed model in which
capture depends only on the occasion and on being marked. The records made here have those counts and stand in for the
real histories, about which they say nothing more.
"""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.published import Records
from bayescr.errors import DataError
from bayescr.limits import check_limit

CountList: TypeAlias = Iterable[object]  # a list, an array or a Series


def _count(value: object, name: str, occasion: int) -> float:
    """A whole number of animals, or NaN if it is missing."""
    if value is None or value is pd.NA:
        return np.nan
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if np.isnan(number) or (number >= 0 and number.is_integer()):
            return number
        shown = f"{number:.12g}"
    else:
        shown = repr(value)
    raise DataError(f"On occasion {occasion}, {name} is {shown}, but a count is a whole number, 0 or more.")


def _counts(values: CountList, name: str) -> NDArray:
    if not isinstance(values, Iterable) or isinstance(values, str | Mapping | set | pd.DataFrame):
        raise DataError(f"{name} must be a list with one count for each occasion, not {values!r}.")
    counts = np.array([_count(value, name, occasion) for occasion, value in enumerate(values, start=1)])
    check_limit("occasions", len(counts), f"Shorten {name}.")
    return counts


def _first_of(counts: NDArray, wanted: float) -> NDArray:
    """How many of each record are among the first `wanted` animals."""
    before = counts.cumsum() - counts
    return np.clip(wanted - before, 0, counts)


class Census(NamedTuple):
    """The counts on each occasion."""

    caught: NDArray
    recaptured: NDArray
    released: NDArray

    @classmethod
    def checked(cls, caught: CountList, recaptured: CountList, released: CountList | None) -> Self:
        """The counts that a user gave. One may be missing only where it cannot matter."""
        n = _counts(caught, "caught")
        m = _counts(recaptured, "recaptured")
        R = n.copy() if released is None else _counts(released, "released")
        for name, counts in (("recaptured", m), ("released", R)):
            if len(counts) != len(n):
                raise DataError(
                    f"caught has {len(n)} occasions, but {name} has {len(counts)}. Give one count for each occasion; "
                    "the first recaptured and the last released may be None."
                )
            counts[np.isnan(counts) & (n == 0)] = 0
        if not n.any():
            raise DataError("caught has no count above zero: there are no animals.")
        if np.isnan(m[0]):
            m[0] = 0
        if np.isnan(R[-1]):
            R[-1] = n[-1]
        census = cls(n, m, R)
        census._refuse_impossible()
        return census

    def _refuse_impossible(self) -> None:
        for occasion, (n, m, R, M) in enumerate(zip(*self, self.marked), start=1):
            for name, count in (("caught", n), ("recaptured", m), ("released", R)):
                if np.isnan(count):
                    raise DataError(
                        f"On occasion {occasion}, {name} is missing (nan). Fill it in: only the first recaptured and "
                        "the last released may be left out."
                    )
                if count > n:
                    raise DataError(
                        f"On occasion {occasion}, {name} is {count:.0f}, more than the {n:.0f} caught. "
                        "caught counts the whole catch, marked or not."
                    )
            if m > M:
                raise DataError(
                    f"On occasion {occasion}, recaptured is {m:.0f}, but only {M:.0f} marked animals were at large. "
                    "released counts all that went back with a mark, old or new."
                )

    @property
    def new(self) -> NDArray:
        """u, the animals caught for the first time."""
        return self.caught - self.recaptured

    @property
    def lost(self) -> NDArray:
        """The animals caught and not released."""
        return self.caught - self.released

    @property
    def marked(self) -> NDArray:
        """M, the marked animals at large just before each occasion."""
        return np.append(0, (self.released - self.recaptured).cumsum()[:-1])

    def notes(self) -> tuple[str, ...]:
        """What is assumed about the animals that were not released. After the last occasion that cannot matter."""
        n_lost = self.lost[:-1].sum()
        if not n_lost:
            return ()
        removed = (
            f"Before the last occasion, {n_lost:.0f} of the animals caught were not released with a mark. "
            "They are taken as removed from the population, not as returned unmarked."
        )
        if np.array_equal(self.released[:-1], self.new[:-1]):
            only_new = (
                "released equals the number of new animals, so every recaptured animal is taken as removed. "
                "If those went back too, count them in released, or leave released= out."
            )
            return removed, only_new
        return (removed,)

    def records(self) -> Records:
        """Histories with these counts. Each occasion adds at most three records."""
        T = len(self.caught)
        at_large = np.zeros((0, T), bool)
        counts = np.zeros(0)
        removed = []
        removed_counts = []
        for t in range(T):
            again = _first_of(counts, self.recaptured[t])
            in_hand = np.vstack([at_large, np.zeros(T, bool)])  # the last row is the new animals
            in_hand[:, t] = True
            in_hand_counts = np.append(again, self.new[t])
            lost = _first_of(in_hand_counts, self.lost[t])
            removed.append(in_hand[lost > 0])
            removed_counts.append(lost[lost > 0])

            at_large = np.vstack([at_large, in_hand])
            counts = np.concatenate([counts - again, in_hand_counts - lost])
            at_large = at_large[counts > 0]
            counts = counts[counts > 0]
        y = np.vstack([at_large, *removed])
        is_lost = np.arange(len(y)) >= len(at_large)
        return y, np.concatenate([counts, *removed_counts]), is_lost

    def resampled(self, N: float, rng: np.random.Generator) -> Self:
        """Another census of N animals, with each occasion's own rates of first capture, recapture and loss."""
        size = max(N, self.new.sum())
        shares = np.append(self.new / size, 0)  # NumPy gives the last cell, the unseen, what is left
        new = rng.multinomial(round(size), shares)[:-1]
        recapture_rates = self.recaptured / self.marked.clip(1)
        release_rates = 1 - self.lost / self.caught.clip(1)
        recaptured = np.zeros(len(new), int)
        released = np.zeros(len(new), int)
        marked = 0
        for t in range(len(new)):
            recaptured[t] = rng.binomial(marked, recapture_rates[t])
            released[t] = rng.binomial(new[t] + recaptured[t], release_rates[t])
            marked += released[t] - recaptured[t]
        return type(self)(new + recaptured, recaptured, released)

"""Estimators from the share of marked animals in later samples (Seber 1982, chapters 3 and 4)."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import beta

from bayescr.classical.estimate import NO_RECAPTURE, estimate, poisson_variance, usable
from bayescr.encounters.histories import Histories
from bayescr.encounters.summaries import census
from bayescr.errors import DataError


def _two_samples(
    marked: Histories | float, caught: float | None, recaptured: float | None
) -> tuple[float, float, float, float]:
    """Marked, caught, recaptured, and those removed in the first sample."""
    if isinstance(marked, Histories):
        if caught is not None or recaptured is not None:
            warnings.warn("With histories, caught= and recaptured= are not used. Give level= by name.", stacklevel=3)
        counts = census(usable(marked, counts=True))
        if len(counts.caught) != 2:
            raise DataError(f"This needs 2 occasions, but {marked.source} has {len(counts.caught)}. Use schnabel.")
        return counts.released[0], counts.caught[1], counts.recaptured[1], counts.lost[0]
    if caught is None or recaptured is None or not 0 <= recaptured <= min(marked, caught):
        raise DataError(
            "Give the numbers marked, caught and recaptured, with the last no larger than the others; "
            f"not {marked}, {caught}, {recaptured}."
        )
    return float(marked), float(caught), float(recaptured), 0  # products of NumPy integers can overflow


def lincoln_petersen(
    marked: Histories | float, caught: float | None = None, recaptured: float | None = None, *, level: float = 0.95
) -> pd.Series:
    """N = n1 n2 / m, from the three counts or from histories of two occasions."""
    n1, n2, m, removed = _two_samples(marked, caught, recaptured)
    if not m:
        return estimate("Lincoln-Petersen", np.inf, np.nan, n1 + n2 + removed, level, NO_RECAPTURE)
    N = n1 * n2 / m
    variance = n1 * n2 * (n1 - m) * (n2 - m) / m**3
    seen = n1 + n2 - m
    return estimate("Lincoln-Petersen", N + removed, variance, seen + removed, level)


def chapman(
    marked: Histories | float, caught: float | None = None, recaptured: float | None = None, *, level: float = 0.95
) -> pd.Series:
    """N = (n1 + 1)(n2 + 1) / (m + 1) - 1, which is nearly unbiased with 7 or more recaptures.

    Examples
    --------
    >>> round(chapman(50, 40, 10)["N"], 1)
    189.1
    """
    n1, n2, m, removed = _two_samples(marked, caught, recaptured)
    N = (n1 + 1) * (n2 + 1) / (m + 1) - 1
    variance = (n1 + 1) * (n2 + 1) * (n1 - m) * (n2 - m) / ((m + 1) ** 2 * (m + 2))
    seen = n1 + n2 - m
    note = ""
    if not m:
        note = "no recaptures: only a lower bound"
    elif m < 7:
        note = "fewer than 7 recaptures: biased low"
    result = estimate("Chapman", N + removed, variance, seen + removed, level, note)
    if not m:
        result["ci_upper"] = np.inf
    return result


def _loss_of_one_tag(both: float, one: float, level: float) -> list[float | str]:
    """The chance of losing a tag, share / (2 - share), from the share of recaptures that have one tag left."""
    share = one / (both + one)
    se = 2 / (2 - share) ** 2 * np.sqrt(share * (1 - share) / (both + one))
    lower, upper = beta.ppf([(1 - level) / 2, (1 + level) / 2], one + 0.5, both + 0.5)
    lower = min(lower, share)
    upper = max(upper, share)
    return [share / (2 - share), se or np.nan, lower / (2 - lower), upper / (2 - upper), ""]


def tag_loss(marked: float, caught: float, both: float, one: float, *, level: float = 0.95) -> pd.DataFrame:
    """Tag loss from double marking, and N adjusted for the recaptures that had lost both tags.

    Of `marked` animals given two tags, `both` were among the `caught` with both and `one` with one. Tags
    are assumed to be lost independently and at the same rate; if they go together, N is still too large.
    """
    if not (both > 0 and one >= 0 and both + one <= min(marked, caught)):
        raise DataError(
            "Tag loss needs a recapture with both tags, and no more recaptures than animals; "
            f"not both={both}, one={one}."
        )

    marked, caught, both, one = map(float, (marked, caught, both, one))

    def size(counts: NDArray) -> float:
        marked_only, caught_only, with_both, with_one = counts
        n1 = marked_only + with_both + with_one
        n2 = caught_only + with_both + with_one
        return n1 * n2 * 4 * with_both / (with_one + 2 * with_both) ** 2

    cells = np.array([marked - both - one, caught - both - one, both, one], float)
    N = size(cells)
    # An animal that lost both tags is counted in each of the first two cells, so those counts covary.
    lost_both = one**2 / (4 * both)
    variance = poisson_variance(size, cells) + 2 * lost_both * N**2 / (marked * caught) - N
    seen = max(cells.sum() - lost_both, marked, caught)
    rows = {
        "N": estimate("N", N, variance, seen, level).tolist(),
        "N ignoring tag loss": lincoln_petersen(marked, caught, both + one, level=level).tolist(),
        "tag loss": _loss_of_one_tag(both, one, level),
    }
    return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "se", "ci_lower", "ci_upper", "note"])

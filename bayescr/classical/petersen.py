"""Estimators from the share of marked animals in later samples (Seber 1982, chapters 3 and 4)."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import beta

from bayescr.classical.estimate import NO_RECAPTURE, estimate, poisson_variance, usable
from bayescr.encounters.histories import Histories
from bayescr.errors import DataError


def _two_samples(
    marked: Histories | float, caught: float | None, recaptured: float | None
) -> tuple[float, float, float, float]:
    """Marked, caught, recaptured, and those removed in the first sample."""
    if isinstance(marked, Histories):
        if caught is not None or recaptured is not None:
            warnings.warn("With histories, caught= and recaptured= are not used. Give level= by name.", stacklevel=3)
        counts = usable(marked).jolly_seber_counts()
        if len(counts) != 2:
            raise DataError(f"This needs 2 occasions, but {marked.source} has {len(counts)}. Use schnabel.")
        return counts["R"].iloc[0], counts["n"].iloc[1], counts["m"].iloc[1], counts["n"].iloc[0] - counts["R"].iloc[0]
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
    return estimate(
        "Lincoln-Petersen", n1 * n2 / m + removed, n1 * n2 * (n1 - m) * (n2 - m) / m**3, n1 + n2 - m + removed, level
    )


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
    variance = (n1 + 1) * (n2 + 1) * (n1 - m) * (n2 - m) / ((m + 1) ** 2 * (m + 2))
    note = "no recaptures: only a lower bound" if not m else "fewer than 7 recaptures: biased low" * bool(m < 7)
    result = estimate(
        "Chapman", (n1 + 1) * (n2 + 1) / (m + 1) - 1 + removed, variance, n1 + n2 - m + removed, level, note
    )
    result["ci_upper"] = result["ci_upper"] if m else np.inf
    return result


def schnabel(data: Histories, *, level: float = 0.95) -> pd.Series:
    """N = Σ n_t M_t / Σ m_t, where M_t animals are marked before occasion t. Its variance is by the delta method."""
    data = usable(data, losses=False).merged([])[0]
    if not data.jolly_seber_counts()["m"].sum():
        return estimate("Schnabel", np.inf, np.nan, data.n_animals, level, NO_RECAPTURE)
    marked = np.arange(data.n_occasions) > data.first[:, None]

    def size(counts: NDArray) -> float:
        return (counts @ data.caught) @ (counts @ marked) / (counts @ (data.caught & marked)).sum()

    return estimate(
        "Schnabel", size(data.counts), poisson_variance(size, data.counts) - size(data.counts), data.n_animals, level
    )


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

    def size(c: NDArray) -> float:  # marked only, caught only, both tags, one tag
        return (c[0] + c[2] + c[3]) * (c[1] + c[2] + c[3]) * 4 * c[2] / (c[3] + 2 * c[2]) ** 2

    cells = np.array([marked - both - one, caught - both - one, both, one], float)
    share, tails = one / (both + one), [(1 - level) / 2, (1 + level) / 2]
    # An animal that lost both tags is counted in each of the first two cells, so those counts covary.
    N, hidden = size(cells), one**2 / (4 * both)
    variance = poisson_variance(size, cells) + 2 * hidden * N**2 / (marked * caught) - N
    lower, upper = beta.ppf(tails, one + 0.5, both + 0.5)
    limits = np.array([min(lower, share), max(upper, share)])
    loss = [
        share / (2 - share),
        2 / (2 - share) ** 2 * np.sqrt(share * (1 - share) / (both + one)) or np.nan,
        *(limits / (2 - limits)),
        "",
    ]
    rows = [
        estimate("N", N, variance, max(cells.sum() - hidden, marked, caught), level).tolist(),
        lincoln_petersen(marked, caught, both + one, level=level).tolist(),
        loss,
    ]
    return pd.DataFrame(
        rows, ["N", "N ignoring tag loss", "tag loss"], ["estimate", "se", "ci_lower", "ci_upper", "note"]
    )

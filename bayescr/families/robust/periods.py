"""The primary periods of a robust design, and the words that describe them."""

from dataclasses import replace

import numpy as np

from bayescr.extend import (
    TIME,
    Histories,
    HistoryFamily,
    Space,
    Variable,
    Words,
    class_word,
    factor,
    join_words,
    place,
    spread,
    time_words,
)


class Periods:
    """Runs of occasions with no time between them.

    Attributes
    ----------
    K, k, labels
        The number of periods, their positions 0, ..., K - 1, and their labels.
    gaps : (K - 1,)
        The time between them.
    of_occasion : (T,)
        Each occasion's period.
    earlier : (T, T)
        Whether the row's occasion is before the column's, in the same period.
    seen_in : (records, K)
        Whether the animal was caught in the period.
    first, last : (records,)
        The periods of its first and last captures.
    """

    def __init__(self, data: Histories) -> None:
        t = np.arange(data.n_occasions)
        self.of_occasion = np.append(0, (data.intervals > 0).cumsum())
        self.gaps = data.intervals[data.intervals > 0]
        self.K = len(self.gaps) + 1
        self.k = np.arange(self.K)
        self.labels = [str(k + 1) for k in range(self.K)]
        self.earlier = (self.of_occasion[:, None] == self.of_occasion) & (t[:, None] < t)
        self.seen_in = np.column_stack([data.caught[:, self.of_occasion == k].any(1) for k in self.k])
        self.first = self.of_occasion[data.first]
        self.last = self.of_occasion[data.last]


def period_words(family: HistoryFamily, periods: Periods, span: slice) -> Words:
    """Words for records by primary periods, which `time` and `session` both count."""
    times = np.append(0, periods.gaps.cumsum())
    words = time_words(periods.labels, times, span, family.time_covariates)
    assert isinstance(words["time"], Variable)
    words["session"] = replace(words["time"], along=("time",))
    return join_words(spread(family.animals, 0, 2), spread(words, 1, 2))


def capture_space(family: HistoryFamily, periods: Periods, classes: int) -> Space:
    """The cells of p. An occasion covariate may be given for each occasion or for each period."""
    covariates = dict(family.time_covariates)
    for name, values in family.time_covariates.items():
        if len(values) == periods.K:
            covariates[name] = list(np.asarray(values)[periods.of_occasion])
    occasions = time_words(family.data.occasions, family.times, slice(None), covariates)
    occasions["session"] = factor(periods.labels, periods.of_occasion, numbers=periods.k + 1.0, order=TIME - 1)
    b = Variable(place([0.0, 1], 2, 4))
    words = join_words(spread(family.animals, 0, 4), spread(occasions, 1, 4), {"b": b})
    if classes > 1:
        words |= spread({"mixture": class_word(classes)}, 3, 4)

    reachable = np.ones((family.T, 2), bool)
    reachable[:, 1] = periods.earlier.any(0)  # no animal has been caught before on the first occasion of a period
    possible = place(family.sampled[:, :, None] & reachable, 0, 4)
    return Space((family.n_records, family.T, 2, classes), words, possible=possible, alias=("b", "c"))

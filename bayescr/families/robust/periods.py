"""The primary periods of a robust design, and the words that describe them."""

from dataclasses import replace

import numpy as np

from bayescr.extend import (
    TIME,
    Histories,
    HistoryFamily,
    Space,
    TimeCovariates,
    Variable,
    Words,
    age_words,
    class_word,
    factor,
    join_words,
    place,
    session_words,
    spread,
    time_words,
    varying_words,
    words_at,
)


class Periods:
    """Runs of occasions with no time between them.

    Attributes
    ----------
    K, k, labels
        The number of periods, their positions 0, ..., K - 1, and their labels.
    gaps : (K - 1,)
        The time between them.
    times : (K,)
        The time from the first to each.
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
        self.times = np.append(0, self.gaps.cumsum())
        self.K = len(self.gaps) + 1
        self.k = np.arange(self.K)
        self.labels = [str(k + 1) for k in range(self.K)]
        self.earlier = (self.of_occasion[:, None] == self.of_occasion) & (t[:, None] < t)
        self.seen_in = np.column_stack([data.caught[:, self.of_occasion == k].any(1) for k in self.k])
        self.first = self.of_occasion[data.first]
        self.last = self.of_occasion[data.last]


def period_words(family: HistoryFamily, periods: Periods, span: slice, of_sessions: TimeCovariates = None) -> Words:
    """Words for records by primary periods, which `time` and `session` both count."""
    words = time_words(periods.labels, periods.times, span, family.time_covariates)
    assert isinstance(words["time"], Variable)
    words["session"] = replace(words["time"], along=("time",))
    for name, word in words_at(session_words(family.data, periods.labels, of_sessions), span).items():
        words[name] = word if isinstance(word, str) else replace(word, along=("time",))
    all_needed = np.zeros((family.n_records, periods.K), bool)
    varying = varying_words(family.data, periods.labels, span, 2, all_needed)
    return join_words(spread(family.animals, 0, 2), spread(words, 1, 2), varying)


def words_since_marking(family: HistoryFamily, periods: Periods, span: slice) -> Words:
    """`cohort`, `age` and `true_age`, for records by primary periods."""
    return spread(age_words(family.data, periods.labels, periods.times, span, periods.first), 0, 2)


def occasion_words(family: HistoryFamily, periods: Periods, ndim: int, of_sessions: TimeCovariates) -> Words:
    """Words for records by occasions. A covariate may be given for each occasion or for each period."""
    data = family.data
    covariates = dict(family.time_covariates)
    for name, values in family.time_covariates.items():
        if len(values) == periods.K:
            covariates[name] = list(np.asarray(values)[periods.of_occasion])
    occasions = time_words(data.occasions, family.times, slice(None), covariates)
    occasions["session"] = factor(periods.labels, periods.of_occasion, numbers=periods.k + 1.0, order=TIME - 1)
    occasions |= words_at(session_words(data, periods.labels, of_sessions), periods.of_occasion)
    all_needed = np.zeros(data.y.shape, bool)
    varying = varying_words(data, data.occasions, slice(None), ndim, all_needed, periods.of_occasion)
    return join_words(spread(family.animals, 0, ndim), spread(occasions, 1, ndim), varying)


def capture_space(family: HistoryFamily, periods: Periods, classes: int, of_sessions: TimeCovariates) -> Space:
    """The cells of p."""
    b = Variable(place([0.0, 1], 2, 4))
    words = join_words(occasion_words(family, periods, 4, of_sessions), {"b": b})
    if classes > 1:
        words |= spread({"mixture": class_word(classes)}, 3, 4)

    reachable = np.ones((family.T, 2), bool)
    reachable[:, 1] = periods.earlier.any(0)  # no animal has been caught before on the first occasion of a period
    possible = place(family.sampled[:, :, None] & reachable, 0, 4)
    return Space((family.n_records, family.T, 2, classes), words, possible=possible, alias=("b", "c"))

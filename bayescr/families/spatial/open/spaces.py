"""The cells, words and default priors of an open spatial model's rates."""

from dataclasses import replace

import numpy as np

from bayescr.extend import (
    GROUP,
    LOG,
    Lives,
    Space,
    TimeCovariates,
    Variable,
    Words,
    factor,
    join_words,
    spread,
    time_words,
    words_at,
)
from bayescr.families.spatial.spaces import of_sessions

FROM = slice(None, -1)
NO_AGES = dict.fromkeys(("age", "true_age", "cohort"), "this model does not follow the ages of animals.")
CHANGES_BY_RATES = (
    "D is that of all the animals ever present. Its change over time is set by phi, growth or recruitment."
)


def words_of_sessions(data: Lives, covariates: TimeCovariates) -> Words:
    """`session`, `session_trend` and the sessions' covariates, one cell for each session."""
    names = [survey.name for survey in data.surveys]
    words = of_sessions(data, covariates)
    if len(names) > 1:
        words["session"] = factor(names, numbers=np.arange(1.0, len(names) + 1), order=GROUP)
    return words


def not_for_density(covariates: TimeCovariates) -> Words:
    """The words that `SECR` has for D, and an open model has not."""
    return dict.fromkeys(("session", "session_trend", *(covariates or ())), CHANGES_BY_RATES)


def rate_cells(data: Lives, animals: Words, time_covariates: TimeCovariates, sessions: Words) -> Space:
    """Records by intervals. `time` and `session` both name the session at which an interval starts."""
    names = [survey.name for survey in data.surveys]
    words = time_words(names, np.append(0, data.intervals.cumsum()), FROM, time_covariates or {})
    for name, word in words_at(sessions, FROM).items():
        words[name] = replace(word, along=("time",)) if isinstance(word, Variable) else word
    assert isinstance(words["time"], Variable)
    words["session"] = replace(words["time"], along=("time",))
    joined = join_words(NO_AGES, spread(animals, 0, 2), spread(words, 1, 2))
    return Space((len(data.counts), len(data.intervals)), joined, interval=float(np.median(data.intervals)))


def move_space(cells: Space, guess: float, sigma: Space) -> Space:
    """The sd of a move along each axis over the median interval. It has the default prior of σ."""
    return replace(cells, link=LOG, prior=sigma.prior, centre=np.log(guess), interval=1.0)

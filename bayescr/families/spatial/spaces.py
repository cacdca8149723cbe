"""The cells, words, default priors and starting values of density and of the detection parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.extend import (
    GROUP,
    HECTARE,
    LOG,
    Mask,
    Prior,
    Space,
    SpatialCaptures,
    TimeCovariates,
    Variable,
    Words,
    factor,
    from_column,
    join_words,
    place,
    session_words,
    spread,
    time_words,
    words_at,
)
from bayescr.families.spatial.combinations import Visits
from bayescr.families.spatial.detection import DETECTION
from bayescr.families.spatial.experience import LASTING, TRANSIENT, earliest_occasions
from bayescr.families.spatial.hazards import HAZARD_RATE, WITH_Z


def _table_words(tables: Sequence[pd.DataFrame], what: str) -> Words:
    """Words for covariates that come as one table for each session, with one cell for each row."""
    words: Words = {}
    for name, column in pd.concat(tables, ignore_index=True).items():
        if column.isna().any():
            words[name] = f"it is missing for {column.isna().sum()} {what}."
            continue
        if not pd.api.types.is_numeric_dtype(column):
            column = column.astype("category")
        words[name] = from_column(column, origin=f"a column of the {what}")
    return words


def of_sessions(data: SpatialCaptures, covariates: TimeCovariates) -> Words:
    """`session_trend`, the time since the first session, and the sessions' covariates; one cell for each session."""
    names = [survey.name for survey in data.surveys]
    if len(names) == 1:
        return dict.fromkeys(["session_trend", *(covariates or ())], "the data have only one session.")
    gaps = np.ones(len(names) - 1) if data.intervals is None else data.intervals
    trend = Variable(np.append(0, gaps.cumsum()), along=("session",))
    return {"session_trend": trend} | session_words(data, names, covariates)


def habitat_words(data: SpatialCaptures, masks: Sequence[Mask], session_covariates: TimeCovariates) -> Words:
    """For the mask's cells, all sessions in turn: the habitat's covariates, `x`, `y` and the words of the sessions."""
    tables = [mask.covariates.assign(x=mask.points[:, 0], y=mask.points[:, 1]) for mask in masks]
    session = np.repeat(np.arange(len(masks)), [len(mask.points) for mask in masks])
    by_session = words_at(of_sessions(data, session_covariates), session)
    words = join_words(by_session, _table_words(tables, "habitat cells"))
    if len(masks) > 1:
        names = [survey.name for survey in data.surveys]
        words["session"] = factor(names, session, numbers=np.arange(1.0, len(masks) + 1), order=GROUP)
    return words


def density_space(data: SpatialCaptures, masks: Sequence[Mask], words: Words, reported: bool) -> Space:
    """The mask's cells, with their words. Density has no occasions, so its `trend` is over the sessions."""
    words = join_words({"trend": words["session_trend"]}, words)
    areas = np.array([mask.area for mask in masks])
    group, _ = data.grouping
    largest_catch = max(np.bincount(group, data.counts).max(), 1)
    return Space(
        (sum(len(mask.points) for mask in masks),),
        words,
        LOG,
        per_animal=1 / areas.max(),
        role="estimate" if reported else "none",
        centre=np.log(2 * largest_catch / areas.min()),
    )


def detection_cells(data: SpatialCaptures, animals: Words, time_covariates: TimeCovariates, transient: bool) -> Space:
    """Records by kinds of visit by experience.

    A learned response is `b` (caught before) or `b_trap` (caught before at this detector; secr's `bk`). A transient
    one is `last` or `last_trap`, for the previous occasion alone.
    """
    visits = Visits.of(data)
    labels = [str(t + 1) for t in range(data.n_occasions)]
    times = np.arange(data.n_occasions, dtype=float)
    of_occasions = time_words(labels, times, slice(None), time_covariates or {})
    of_detectors = _table_words([survey.covariates for survey in data.surveys], "detectors")
    earliest = earliest_occasions(transient)
    lasting = {name: Variable(place(values[: len(earliest)], 2, 3)) for name, values in LASTING.items()}
    passing: Words = dict.fromkeys(TRANSIENT, "it is not in the formulas for detection.")
    if transient:
        passing = {name: Variable(place(values, 2, 3)) for name, values in TRANSIENT.items()}
    words = join_words(
        passing,
        spread(words_at(of_detectors, visits.detector), 1, 3),
        spread(words_at(of_occasions, visits.occasion), 1, 3),
        spread(animals, 0, 3),
        lasting,
    )

    reachable = visits.occasion[:, None] >= earliest
    in_session = np.array([np.isin(np.arange(len(visits.occasion)), kinds) for kinds in visits.kinds])
    possible = (in_session & visits.active)[..., None] & reachable
    sessions_are_alike = np.all(possible == possible[0])
    possible = possible[:1] if sessions_are_alike else possible[data.session]
    return Space((len(data.counts), len(visits.occasion), len(earliest)), words, possible=possible)


def _plausible_rate(data: SpatialCaptures, masks: Sequence[Mask], effort: NDArray, sigma: float) -> float:
    """A g0 or λ0 at which an animal that lives among the detectors is detected about once."""
    covered = []
    for survey, mask in zip(data.surveys, masks):
        covered.append(max(mask.near(survey.xy, 1.5 * sigma).area, mask.cell_area))
    reach = 2 * np.pi * sigma**2 / HECTARE * effort.sum()  # the area under every visit's half-normal
    detections_at_rate_one = min(reach / np.sum(covered), 1e6)
    return np.clip(1 / detections_at_rate_one, 1e-4, 0.3 / effort.mean())


def detection_spaces(
    data: SpatialCaptures,
    detection: str,
    masks: Sequence[Mask],
    guess: float,
    cells: Space,
) -> dict[str, Space]:
    """g0 or λ0, then σ, then z if the detection function has one. `guess` is a plausible σ."""
    shape, on_rate = DETECTION[detection]
    effort = np.concatenate([survey.effort[survey.effort > 0] for survey in data.surveys])
    log_rate = np.log(_plausible_rate(data, masks, effort, guess))
    spacing = data.spacing if np.isfinite(data.spacing) else guess

    spaces = {}
    if on_rate:
        spaces["lambda0"] = replace(cells, link=LOG, prior=Prior("Exponential", (effort.mean() / 2,)), centre=log_rate)
    else:
        spaces["g0"] = replace(cells, centre=log_rate)
    spaces["sigma"] = replace(cells, link=LOG, prior=Prior("LogNormal", (np.log(spacing), 1.5)), centre=np.log(guess))
    if shape in WITH_Z:
        log_z = np.log(4 if shape == HAZARD_RATE else 1.5)
        spaces["z"] = replace(cells, link=LOG, prior=Prior("LogNormal", (log_z, 0.5)), centre=log_z)
    return spaces

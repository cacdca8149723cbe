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
    Survey,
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


def cell_words(masks: Sequence[Mask]) -> Words:
    """For the cells of some masks in turn: the habitat's covariates, `x` and `y`."""
    tables = [mask.covariates.assign(x=mask.points[:, 0], y=mask.points[:, 1]) for mask in masks]
    return _table_words(tables, "habitat cells")


def habitat_words(data: SpatialCaptures, masks: Sequence[Mask], session_covariates: TimeCovariates) -> Words:
    """Those words for the masks of all the sessions, with the words of the sessions."""
    session = np.repeat(np.arange(len(masks)), [len(mask.points) for mask in masks])
    by_session = words_at(of_sessions(data, session_covariates), session)
    words = join_words(by_session, cell_words(masks))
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


def detection_cells(
    data: SpatialCaptures,
    animals: Words,
    time_covariates: TimeCovariates,
    transient: bool,
    sessions: Words | None = None,
) -> Space:
    """Records by kinds of visit by experience. `sessions` has their words, if they are not the animals'.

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
        spread(words_at(sessions or {}, visits.session), 1, 3),
        spread(words_at(of_detectors, visits.detector), 1, 3),
        spread(words_at(of_occasions, visits.occasion), 1, 3),
        spread(animals, 0, 3),
        lasting,
    )

    reachable = visits.occasion[:, None] >= earliest
    in_session = np.array([np.isin(np.arange(len(visits.occasion)), kinds) for kinds in visits.kinds])
    possible = (in_session & visits.active)[..., None] & reachable
    if data.follows_animals:
        possible = possible.any(0, keepdims=True)
    sessions_are_alike = np.all(possible == possible[0])
    possible = possible[:1] if sessions_are_alike else possible[data.session]
    return Space((len(data.counts), len(visits.occasion), len(earliest)), words, possible=possible)


def _footprints(survey: Survey, sigma: float) -> NDArray:
    """For each detector, its half-normal hazard at a rate of 1, added up over all centres, in hectares."""
    if survey.searched is None:
        return np.full(len(survey.xy), 2 * np.pi * sigma**2 / HECTARE)
    width = 1 if survey.searched.is_area else np.sqrt(2 * np.pi) * sigma
    return width * survey.searched.sizes / HECTARE


def _greatest_share(data: SpatialCaptures, sigma: float) -> float:
    """Roughly the most of a range that one detector covers. Only a small plot or a short line is below 1."""
    footprints = np.concatenate([_footprints(survey, sigma) for survey in data.surveys])
    return min(1.0, float(np.median(footprints) / (2 * np.pi * sigma**2 / HECTARE)))


def _plausible_rate(data: SpatialCaptures, masks: Sequence[Mask], typical_effort: float, sigma: float) -> float:
    """A g0 or λ0 at which an animal that lives among the detectors is detected about once."""
    covered = []
    for survey, mask in zip(data.surveys, masks):
        covered.append(max(mask.near(survey.layout, 1.5 * sigma).area, mask.cell_area))
    reach = sum(_footprints(survey, sigma) @ survey.effort.sum(1) for survey in data.surveys)
    detections_at_rate_one = min(reach / np.sum(covered), 1e6)
    return np.clip(1 / detections_at_rate_one, 1e-4, 0.3 / typical_effort)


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
    typical_effort = effort.mean() * _greatest_share(data, guess)
    log_rate = np.log(_plausible_rate(data, masks, typical_effort, guess))
    spacing = data.spacing if np.isfinite(data.spacing) and data.spots is None else guess

    spaces = {}
    if on_rate:
        spaces["lambda0"] = replace(cells, link=LOG, prior=Prior("Exponential", (typical_effort / 2,)), centre=log_rate)
    else:
        spaces["g0"] = replace(cells, centre=log_rate)
    spaces["sigma"] = replace(cells, link=LOG, prior=Prior("LogNormal", (np.log(spacing), 1.5)), centre=np.log(guess))
    if shape in WITH_Z:
        log_z = np.log(4 if shape == HAZARD_RATE else 1.5)
        spaces["z"] = replace(cells, link=LOG, prior=Prior("LogNormal", (log_z, 0.5)), centre=log_z)
    return spaces

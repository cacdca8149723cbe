"""Spatial captures from a table with one row for each detection, checked against its detectors."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescr.encounters.spatial import SpatialCaptures, Survey
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, natural
from bayescr.io.options import SpatialOptions
from bayescr.io.records.detectors import match_detectors
from bayescr.io.records.surveys import given_occasions, with_effort
from bayescr.io.roles.covariates import covariate_table
from bayescr.io.roles.spatial import DetectionRoles


def _is_no_animal(tag: str) -> bool:
    """secr writes a row with the tag NONE for a session with no captures."""
    return tag.upper() == "NONE"


def row_sessions(table: Table, roles: DetectionRoles) -> pd.Categorical:
    """Each row's session. Every row must have one, and an animal."""
    sessions = table.labels(roles.session) if roles.session else pd.Categorical(["1"] * len(table.lines))
    no_tag = table.columns[roles.animal].where(lambda tag: is_missing(tag) and not _is_no_animal(tag))
    blank = no_tag | (sessions.codes < 0)
    if blank.any():
        table.fail(blank, "the session or the animal is missing. Fill it in.")
    return sessions


def _signed_occasions(table: Table, name: str) -> NDArray:
    """Each row's occasion, from 1, and negative for a death."""
    occasion = table.numbers(name)
    bad = (occasion == 0) | (occasion != np.round(occasion)) | (np.abs(occasion) > 1e9)
    if bad.any():
        table.fail(
            bad.argmax(),
            f"the occasion is {occasion[bad.argmax()]:g}. "
            "Occasions are whole numbers from 1, and negative for a death.",
        )
    return occasion.astype(int)


def _number_animals(session: NDArray, tags: NDArray) -> tuple[list[tuple[int, str]], NDArray]:
    """The animals as pairs of session and tag, in order, and each row's position among them."""

    def order(animal: tuple[int, str]) -> tuple[int, list[int | str], str]:
        own_session, tag = animal
        return own_session, natural(tag), tag

    animals = sorted(set(zip(session.tolist(), tags)), key=order)
    positions = pd.MultiIndex.from_tuples(animals).get_indexer(pd.MultiIndex.from_arrays([session, tags]))
    return animals, positions


def _check_possible(table: Table, rows: pd.DataFrame, surveys: list[Survey], kind: str, tags: NDArray) -> None:
    """Name the first capture that could not have happened, with this kind of detector."""
    session = rows["session"].to_numpy()
    occasion = rows["occasion"].to_numpy()
    detector = rows["detector"].to_numpy()

    def refuse(bad: ArrayLike, message: str) -> None:
        if np.any(bad):
            row = int(np.argmax(bad))
            name = surveys[session[row]].detectors[detector[row]]
            table.fail(row, message.format(animal=tags[row], occasion=occasion[row] + 1, detector=name))

    n_occasions = np.array([survey.effort.shape[1] for survey in surveys])
    refuse(
        occasion >= n_occasions[session],
        "occasion {occasion} is after the last one. Correct it, the usage or occasions=.",
    )

    effort = np.empty(len(rows))
    for position, survey in enumerate(surveys):
        own = session == position
        effort[own] = survey.effort[detector[own], occasion[own]]
    refuse(
        effort == 0,
        "animal {animal} is at detector {detector} on occasion {occasion}, when it was not in use. "
        "Correct the capture or the usage.",
    )

    death = rows["occasion"].where(rows["dead"]).groupby(rows["animal"]).transform("min")
    refuse(
        occasion > death,
        "animal {animal} is caught on occasion {occasion}, after its death. Correct one of its rows.",
    )
    if kind in ("multi", "single"):
        refuse(
            rows.duplicated(["animal", "occasion"]),
            "animal {animal} is caught twice on occasion {occasion}, which a trap does not allow. "
            "Correct it, or use detector='proximity' or 'count'.",
        )
    if kind == "single":
        refuse(
            rows.duplicated(["session", "detector", "occasion"]),
            "single-catch trap {detector} holds a second animal, {animal}, on occasion {occasion}. "
            "Correct it, or use detector='multi'.",
        )


def _counted(rows: pd.DataFrame, kind: str, notes: list[str]) -> NDArray:
    """Rows of animal, occasion, detector and count."""
    detections = rows.groupby(["animal", "occasion", "detector"]).size().reset_index().to_numpy(copy=True)
    n_repeats = len(rows) - len(detections)
    if kind == "proximity" and n_repeats:
        notes.append(f"Merged {n_repeats} repeats at one detector on one occasion. To keep them, use detector='count'.")
        detections[:, 3] = 1
    return detections


def _once_each(table: Table, covariates: pd.DataFrame, animal: NDArray, tags: NDArray) -> pd.DataFrame:
    """Each animal's covariates. A number that changes is taken at first capture; a label may not change."""
    for name in covariates:
        changes = (covariates[name].groupby(animal).transform("nunique") > 1).to_numpy()
        if not changes.any():
            continue
        if covariates[name].dtype == "category":
            row = changes.argmax()
            table.fail(animal == animal[row], f"{name} changes for animal {tags[row]}. Correct it.")
        table.notes.append(f"{name} changes between captures; each animal's first recorded value is used.")
    return covariates.groupby(animal).first()


def from_detection_rows(
    table: Table,
    comment: list[str],
    roles: DetectionRoles,
    sessions: pd.Categorical,
    layouts: list[Survey],
    options: SpatialOptions,
) -> SpatialCaptures:
    """Spatial captures from a table, the comment above it, each row's session and each session's layout."""
    names = list(sessions.categories)
    given = given_occasions(options, names)
    signed = _signed_occasions(table, roles.occasion)
    surveys = []
    for position, layout in enumerate(layouts):
        last_capture = int(np.abs(signed[sessions.codes == position]).max())
        surveys.append(with_effort(layout, names[position], given[position], last_capture))

    real = ~table.columns[roles.animal].where(_is_no_animal)
    table = table.take(real)
    signed = signed[real]
    session = sessions.codes[real].astype(int)
    detector, others = match_detectors(table, roles.rest, surveys, session, options)
    tags = table.columns[roles.animal][:]
    animals, animal = _number_animals(session, tags)
    rows = pd.DataFrame(
        {"session": session, "animal": animal, "occasion": np.abs(signed) - 1, "detector": detector, "dead": signed < 0}
    )
    _check_possible(table, rows, surveys, options.detector, tags)

    detections = _counted(rows, options.detector, table.notes)
    by_row = covariate_table(table, others, options.covariates, comment, "covariates")
    covariates = _once_each(table, by_row, animal, tags)
    return SpatialCaptures.build(
        surveys=[replace(survey, name=name) for survey, name in zip(surveys, names)],
        session=np.array([own_session for own_session, _ in animals]),
        detections=detections,
        covariates=covariates,
        ids=np.array([tag for _, tag in animals]),
        death=rows["occasion"].where(rows["dead"], -1).groupby(animal).max().to_numpy(),
        detector=options.detector,
        source=table.source,
        notes=tuple(dict.fromkeys(table.notes)),
    )


def without_detections(sessions: list[str], layouts: list[Survey], options: SpatialOptions) -> SpatialCaptures:
    """A planned survey, to simulate from."""
    surveys = []
    for name, layout, given in zip(sessions, layouts, given_occasions(options, sessions)):
        survey = with_effort(layout, name, given, last_capture=0)
        surveys.append(replace(survey, name=name))
    return SpatialCaptures.build(
        surveys=surveys,
        session=np.zeros(0, int),
        detections=np.zeros((0, 4), int),
        covariates=pd.DataFrame(),
        ids=np.zeros(0, int),
        detector=options.detector,
        kind="plan",
        source="the planned survey",
    )

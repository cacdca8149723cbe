"""`read_spatial`: captures in secr's and SPACECAP's forms, checked against their detectors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bayescr.encounters.mask import neighbour_spacing
from bayescr.encounters.spatial import DETECTORS, SpatialCaptures, Survey
from bayescr.errors import DataError, choose, listing, suggest
from bayescr.io import layout
from bayescr.io.grid import Column
from bayescr.io.rows import loose_table
from bayescr.io.table import Table, is_missing, natural, number
from bayescr.io.wide import ANIMAL
from bayescr.limits import check_limit

OCCASION = ("occasion", "occ", "so")


def _columns(table: Table) -> tuple[str | None, str, str, list[str]]:
    """The columns of session, animal and occasion, and the others, with a named detector first."""
    names = list(table.columns)
    if not table.headed:
        if len(names) < 4:
            raise DataError(
                f"{table.source} needs session, animal, occasion and detector on each line, but has {len(names)} "
                "columns."
            )
        return names[0], names[1], names[2], names[3:]
    session, animal, occasion = (
        table.find("session", None, ("session",)),
        table.find("animal", None, ANIMAL),
        table.find("occasion", None, OCCASION),
    )
    detector = table.find("detector", None, layout.DETECTOR)
    if not animal or not occasion:
        raise DataError(
            f"{table.source} needs columns animal, occasion and detector (or x and y), but has {listing(names)}. "
            "Rename them."
        )
    place = [detector] if detector else list(layout.coordinate_names(table, 0))
    return (
        session,
        animal,
        occasion,
        place + [name for name in names if name not in (session, animal, occasion, *place)],
    )


def _loosely(name: str) -> str:
    return name.casefold().removesuffix(".0")


def _by_name(column: Column, surveys: list[Survey], session: NDArray) -> NDArray:
    """Each row's detector, or -1. Case, and a spreadsheet's .0, are ignored where that is safe."""
    found = []
    for survey in surveys:
        folded = {_loosely(name): k for k, name in enumerate(survey.detectors)}
        exact = {name: k for k, name in enumerate(survey.detectors)}
        folded = folded if len(folded) == len(exact) else {}
        found.append([exact.get(text, folded.get(_loosely(text), -1)) for text in column.texts])
    return np.array(found)[session, column.codes]


def _by_place(xy: NDArray, surveys: list[Survey], session: NDArray) -> NDArray:
    found = np.full(len(xy), -1)
    for s, survey in enumerate(surveys):
        rows = (session == s) & np.isfinite(xy).all(1)
        distance, nearest = KDTree(survey.xy).query(xy[rows].clip(-1e13, 1e13))
        found[rows] = np.where(distance <= np.nan_to_num(neighbour_spacing(survey.xy), nan=1) / 100, nearest, -1)
    return found


def _detectors(
    table: Table, rest: list[str], surveys: list[Survey], session: NDArray, locations: str | None, units: str | None
) -> tuple[NDArray, list[str]]:
    """Each row's detector, and the columns left as covariates. The layout settles which form the file has."""
    named, placed = _by_name(table.columns[rest[0]], surveys, session), np.full(len(session), -1)
    if table.headed:
        locations = "detector" if table.find("detector", None, layout.DETECTOR) else "xy"
    if len(rest) > 1 and locations != "detector":
        xy = np.column_stack(
            [
                np.array([number(t.replace(",", ".")) for t in table.columns[c].texts])[table.columns[c].codes]
                for c in rest[:2]
            ]
        )
        placed = _by_place(xy * layout.UNITS[units or "m"], surveys, session)
    if locations is None and (named >= 0).all() and (placed >= 0).all():
        raise DataError(
            f"{table.source}: the fourth and fifth columns could be a detector and a covariate, or x and y. "
            "Give locations='detector' or 'xy'."
        )
    by_place = locations == "xy" or (locations is None and np.sum(placed >= 0) > np.sum(named >= 0))
    found, used = (placed, 2) if by_place else (named, 1)
    if (found < 0).any():
        i = (found < 0).argmax()
        value, survey = " ".join(table.columns[name][i] for name in rest[:used]), surveys[session[i]]
        hint = (
            ""
            if by_place
            else " A spreadsheet may have stripped its leading zeros."
            if value and value in (d.lstrip("0") for d in survey.detectors)
            else " " + suggest(value, survey.detectors)
        )
        table.fail(
            i,
            f"there is no detector {'at ' * (used - 1)}{value!r} in {survey.name}. Correct it, or add it there.{hint}",
        )
    return found, rest[used:]


def _per_session(value: Any, sessions: list[str], what: str) -> list[Any]:
    """One item for each session, from one for all, a list, or a dictionary by session."""
    if isinstance(value, Mapping) and set(map(str, value)) >= set(sessions):
        return [{str(k): v for k, v in value.items()}[name] for name in sessions]
    if what == "occasions" and isinstance(value, np.ndarray | pd.Series | range):
        return _per_session(np.asarray(value).tolist(), sessions, what)
    if isinstance(value, list | tuple) and not (value and isinstance(value[0], list | tuple)):
        if len(value) != len(sessions):
            raise DataError(
                f"There are {len(sessions)} sessions ({listing(sessions)}), but {what} has {len(value)} items."
            )
        return list(value)
    return [value] * len(sessions)


def _with_effort(survey: Survey, name: str, given: int | None, latest: int) -> Survey:
    """Usage sets the number of occasions; without it, the argument or the last capture does."""
    T = survey.effort.shape[1]
    if given is not None and (not isinstance(given, int | np.integer) or given < 1 or T not in (0, given)):
        raise DataError(
            f"occasions={given!r} must be a whole number" + f", and the usage in {survey.name} has {T}" * bool(T) + "."
        )
    if not (T or given or latest):
        raise DataError(f"Session {name} has no captures and no usage, so give its number of occasions=.")
    check_limit("occasions", T or given or latest, "Check the occasion numbers.")
    return survey if T else replace(survey, effort=np.ones((len(survey.xy), given or latest)))


def _check(table: Table, rows: pd.DataFrame, surveys: list[Survey], detector: str, tags: NDArray) -> None:
    """Name the first capture that could not have happened."""

    def refuse(bad: Any, message: str) -> None:
        if np.any(bad):
            i = int(np.argmax(bad))
            row = rows.iloc[i]
            table.fail(i, message.format(animal=tags[i], t=row["t"] + 1, k=surveys[row["session"]].detectors[row["k"]]))

    session, t, k = (rows[name].to_numpy() for name in ("session", "t", "k"))
    refuse(
        t >= np.array([s.effort.shape[1] for s in surveys])[session],
        "occasion {t} is after the last one. Correct it, the usage or occasions=.",
    )
    refuse(
        [surveys[s].effort[j, i] == 0 for s, j, i in zip(session, k, t)],
        "animal {animal} is at detector {k} on occasion {t}, when it was not in use. Correct the capture or the usage.",
    )
    refuse(
        t > rows["t"].where(rows["dead"]).groupby(rows["animal"]).transform("min"),
        "animal {animal} is caught on occasion {t}, after its death. Correct one of its rows.",
    )
    if detector in ("multi", "single"):
        refuse(
            rows.duplicated(["animal", "t"]),
            "animal {animal} is caught twice on occasion {t}, which a trap does not allow. "
            "Correct it, or use detector='proximity' or 'count'.",
        )
    if detector == "single":
        refuse(
            rows.duplicated(["session", "k", "t"]),
            "single-catch trap {k} holds a second animal, {animal}, on occasion {t}. "
            "Correct it, or use detector='multi'.",
        )


def _once_each(table: Table, covariates: pd.DataFrame, animal: NDArray, tags: NDArray) -> pd.DataFrame:
    """Each animal's covariates. A number that changes is taken at first capture; a label may not change."""
    for name in covariates:
        if (changes := (covariates[name].groupby(animal).transform("nunique") > 1).to_numpy()).any():
            if covariates[name].dtype == "category":
                table.fail(
                    animal == animal[changes.argmax()],
                    f"{name} changes for animal {tags[changes.argmax()]}. Correct it.",
                )
            table.notes.append(f"{name} changes between captures; each animal's first recorded value is used.")
    return covariates.groupby(animal).first()


def read_spatial(
    captures: Any,
    traps: Any,
    *,
    detector: str | None = None,
    habitat: Any = None,
    cell_area: float | None = None,
    occasions: int | Sequence[int] | None = None,
    covariates: Sequence[str] | None = None,
    trap_covariates: Sequence[str] | None = None,
    locations: str | None = None,
    units: str | None = None,
    sheet: Sequence[str | int | None] = (None, None),
    decimal: str | None = None,
    encoding: str | None = None,
) -> SpatialCaptures:
    """Read spatial captures from secr, DENSITY or SPACECAP files, workbooks or DataFrames.

    Parameters
    ----------
    captures
        Session, animal, occasion (negative for a death), and detector or x and y. None gives a layout
        with no captures yet, to simulate from.
    traps, habitat, occasions
        One for all the sessions, a list, or a dictionary by session. `habitat` is a table of cells
        (x, y, covariates) or a GeoJSON polygon in the traps' coordinates.
    detector
        "multi" or "single" for traps; "proximity" or "count" for cameras and the like.
    cell_area
        The area of a habitat cell in hectares; by default, from their spacing.
    covariates, trap_covariates
        Names for the extra columns of files with no header.
    locations
        "detector" or "xy", where the file could be either.
    units
        "m" (the default), "km" or "ft". Results are always in metres and hectares.
    sheet, decimal, encoding
        The sheets with the captures and the traps, the decimal mark and the text encoding.
    """
    choose("detector", detector, DETECTORS, DataError)
    choose("locations", locations, [None, "detector", "xy"], DataError)
    choose("units", units, [None, *layout.UNITS], DataError)
    notes: list[str] = []
    how, sessions = (
        {"encoding": encoding, "decimal": decimal},
        [str(s + 1) for s in range(len(traps) if isinstance(traps, list) else 1)],
    )
    if captures is not None:
        table, comment = loose_table(
            captures, "captures", ("session", *ANIMAL, *OCCASION, *layout.DETECTOR), notes, sheet[0], **how
        )
        session_name, animal, occasion, rest = _columns(table)
        labels = table.labels(session_name) if session_name else pd.Categorical(["1"] * len(table.lines))
        if (
            blank := table.columns[animal].where(lambda t: is_missing(t) and t.upper() != "NONE") | (labels.codes < 0)
        ).any():
            table.fail(blank, "the session or the animal is missing. Fill it in.")
        sessions = list(labels.categories)
    surveys, cache = [], {}
    for source, place in zip(_per_session(traps, sessions, "traps"), _per_session(habitat, sessions, "habitat")):
        if (id(source), id(place)) not in cache:
            extra = {} if place is None else layout.read_habitat(place, cell_area, units, notes, sheet=None, **how)
            cache[id(source), id(place)] = replace(
                layout.read_traps(source, trap_covariates, units, notes, sheet=sheet[1], **how), **extra
            )
        surveys.append(cache[id(source), id(place)])
    counts = _per_session(occasions, sessions, "occasions")
    if captures is None:
        surveys = [replace(_with_effort(s, name, T, 0), name=name) for s, name, T in zip(surveys, sessions, counts)]
        none = np.zeros((0, 4), int)
        return SpatialCaptures.build(
            surveys,
            none[:, 0],
            none,
            pd.DataFrame(),
            none[:, 0],
            detector=detector,
            kind="plan",
            source="the planned survey",
        )
    t = table.numbers(occasion)
    if (bad := (t == 0) | (t != np.round(t)) | (np.abs(t) > 1e9)).any():
        table.fail(
            bad.argmax(),
            f"the occasion is {t[bad.argmax()]:g}. Occasions are whole numbers from 1, and negative for a death.",
        )
    surveys = [
        _with_effort(s, name, T, int(np.abs(t[labels.codes == i]).max()))
        for i, (s, name, T) in enumerate(zip(surveys, sessions, counts))
    ]
    real = ~table.columns[animal].where(lambda text: text.upper() == "NONE")
    table, t, session = table.take(real), t[real].astype(int), labels.codes[real].astype(int)
    k, others = _detectors(table, rest, surveys, session, locations, units)
    tags = table.columns[animal][:]
    animals = sorted(set(zip(session.tolist(), tags)), key=lambda pair: (pair[0], natural(pair[1]), pair[1]))
    who = pd.MultiIndex.from_tuples(animals).get_indexer(pd.MultiIndex.from_arrays([session, tags]))
    rows = pd.DataFrame({"session": session, "animal": who, "t": np.abs(t) - 1, "k": k, "dead": t < 0})
    _check(table, rows, surveys, str(detector), tags)
    detections = rows.groupby(["animal", "t", "k"]).size().reset_index().to_numpy(copy=True)
    if detector == "proximity" and len(detections) < len(rows):
        notes.append(
            f"Merged {len(rows) - len(detections)} repeats at one detector on one occasion. "
            "To keep them, use detector='count'."
        )
        detections[:, 3] = 1
    return SpatialCaptures.build(
        [replace(s, name=name) for s, name in zip(surveys, sessions)],
        np.array([s for s, _ in animals]),
        detections,
        _once_each(table, layout.covariate_table(table, others, covariates, comment, "covariates"), who, tags),
        np.array([tag for _, tag in animals]),
        rows["t"].where(rows["dead"], -1).groupby(who).max().to_numpy(),
        detector=detector,
        source=table.source,
        notes=tuple(dict.fromkeys(notes)),
    )

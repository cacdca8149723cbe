"""Each session's survey: its detectors, their effort and its habitat."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.spatial import Survey
from bayescr.errors import DataError, listing
from bayescr.io.columns.coordinates import given_places
from bayescr.io.columns.optional_header import table_and_comment
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import key
from bayescr.io.gis.traps import Places
from bayescr.io.options import Source, SpatialOptions
from bayescr.io.records.sites import locate, table_of_points
from bayescr.io.roles import headings
from bayescr.io.roles.covariates import covariate_table
from bayescr.io.roles.spatial import trap_roles, usage_and_covariates
from bayescr.limits import check_limit

Sources: TypeAlias = Source | Sequence[Source] | Mapping[str, Source]  # one for all the sessions, or one for each


def _effort_from_digits(table: Table, name: str) -> NDArray:
    """Usage such as 1101, in which each digit says whether the detector was on or off on an occasion."""
    column = table.columns[name]
    n_occasions = max(map(len, column.texts))
    if n_occasions > 1 and key(name) == "effort":
        table.notes.append(
            f"{name} was read as on or off on each of {n_occasions} occasions. "
            "For one occasion's effort, call it effort1."
        )
    check_limit("occasions", n_occasions, f"Check the usage in {table.source}.")
    short = column.where(lambda text: len(text) < n_occasions)
    if short.any():
        row = short.argmax()
        table.fail(
            row, f"the usage {column[row]!r} is shorter than {n_occasions} occasions. Restore its leading zeros."
        )
    return np.array([list(text) for text in column.texts], float)[column.codes]


def _effort(table: Table, usage: list[str]) -> NDArray:
    """Effort by detector and occasion. It has no occasions if there are no columns of usage."""
    if not usage:
        return np.ones((len(table.lines), 0))
    texts = [text for name in usage for text in table.columns[name].texts]
    on_or_off = all(re.fullmatch(r"[01]+", text) for text in texts)
    if on_or_off and len(usage) == 1:
        leading_zeros = any(re.match("0.", text) for text in texts)
        called_first_occasion = table.headed and re.fullmatch(r"\D*0*1", usage[0])
        if leading_zeros or not called_first_occasion:
            return _effort_from_digits(table, usage[0])
    elif on_or_off and not table.headed and max(map(len, texts)) > 1:
        table.notes.append(
            f"The usage in {table.source} was read as effort on {len(usage)} occasions. "
            "If each digit is an occasion, remove the spaces between them."
        )
    effort = np.column_stack([table.numbers(name) for name in usage])
    negative = effort.min(axis=1) < 0
    if negative.any():
        table.fail(negative, "effort cannot be negative. Covariates go after a '/'.")
    return effort


def _detector_names(table: Table, column: str | None) -> tuple[str, ...]:
    """The names in a column, or else 1, 2 and so on."""
    names = table.columns[column][:] if column else np.arange(1, len(table.lines) + 1).astype(str)
    repeated = pd.Series(names).duplicated(keep=False).to_numpy()
    if repeated.any():
        table.fail(repeated, f"detector {names[repeated][0]!r} is listed more than once. Give each its own name.")
    return tuple(map(str, names))


def _read_survey(traps: Source, options: SpatialOptions, notes: list[str]) -> tuple[Survey, Places]:
    """A layout, named after its source, and its places as they are written."""
    traps, own_crs = table_of_points(traps)
    table, comment = table_and_comment(traps, "traps", headings.OF_TRAPS, options.sheet[1], options, notes)
    roles = trap_roles(table)
    detectors = _detector_names(table, roles.detector)
    places = given_places(table, roles.place, own_crs)
    usage, others = usage_and_covariates(table, roles.rest)
    effort = _effort(table, usage)
    covariates = covariate_table(table, others, options.trap_covariates, comment, "trap_covariates")
    return Survey(table.source, detectors, places.xy, effort, covariates), places


def _per_session(value: Sources | None, sessions: list[str], argument: str) -> list[Any]:
    """One item for each session, from one for all, a list, or a dictionary by session."""
    if isinstance(value, Mapping):
        by_session = {str(name): item for name, item in value.items()}
        if set(by_session) >= set(sessions):
            return [by_session[name] for name in sessions]
    if isinstance(value, list | tuple):
        is_one_table = value and isinstance(value[0], list | tuple)
        if not is_one_table:
            if len(value) != len(sessions):
                raise DataError(
                    f"There are {len(sessions)} sessions ({listing(sessions)}), but {argument} has {len(value)} items."
                )
            return list(value)
    return [value] * len(sessions)


def read_surveys(
    traps: Sources, habitat: Sources | None, sessions: list[str], options: SpatialOptions, notes: list[str]
) -> list[Survey]:
    """Each session's survey. Sources that several sessions share are read once."""
    layouts: list[Source] = _per_session(traps, sessions, "traps")
    habitats: list[Source | None] = _per_session(habitat, sessions, "habitat")
    distinct = {id(layout): layout for layout in layouts}
    already_read = {identity: _read_survey(layout, options, notes) for identity, layout in distinct.items()}
    surveys, places = zip(*(already_read[id(layout)] for layout in layouts))
    return [site.applied_to(survey) for site, survey in zip(locate(places, habitats, options, notes), surveys)]


def given_occasions(options: SpatialOptions, sessions: list[str]) -> list[int | None]:
    """Each session's number of occasions, where occasions= gives it."""
    occasions = options.occasions
    if isinstance(occasions, np.ndarray | pd.Series | range):
        occasions = np.asarray(occasions).tolist()
    return _per_session(occasions, sessions, "occasions")


def with_effort(survey: Survey, session: str, given: int | None, last_capture: int) -> Survey:
    """Usage sets the number of occasions; without it, the argument or the last capture does."""
    in_usage = survey.effort.shape[1]
    if given is not None and (not isinstance(given, int | np.integer) or given < 1 or in_usage not in (0, given)):
        conflict = f", and the usage in {survey.name} has {in_usage}" if in_usage else ""
        raise DataError(f"occasions={given!r} must be a whole number{conflict}.")
    n_occasions = in_usage or given or last_capture
    if not n_occasions:
        raise DataError(f"Session {session} has no captures and no usage, so give its number of occasions=.")
    check_limit("occasions", n_occasions, "Check the occasion numbers.")
    if in_usage:
        return survey
    return replace(survey, effort=np.ones((len(survey.xy), n_occasions)))

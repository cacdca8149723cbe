"""The roles in tables of detections, detectors and habitat: by heading, or by position where there is no header."""

import re
from dataclasses import dataclass

from bayescr.errors import DataError, listing
from bayescr.io.columns.table import Table
from bayescr.io.roles import headings

_USAGE = re.compile(r"(usage|effort)\W*\d*|(x|o|occ|occasion|v|day|night)?[\W_]*\d[\d/.-]*", re.I)


@dataclass(frozen=True)
class DetectionRoles:
    """The columns of a table with one row for each detection."""

    session: str | None
    animal: str
    occasion: str
    rest: list[str]  # the detector, or x and y, and then the covariates


@dataclass(frozen=True)
class TrapRoles:
    """The columns of a table with one row for each detector."""

    detector: str | None
    place: tuple[str, str]
    rest: list[str]  # the usage and the covariates


def coordinate_columns(table: Table, first: int) -> tuple[str, str]:
    """The columns of x and y, by name or else from position `first`."""
    if table.headed:
        x = table.find("x", None, headings.X)
        y = table.find("y", None, headings.Y)
        if x and y:
            return x, y
    elif len(table.columns) >= first + 2:
        names = list(table.columns)
        return names[first], names[first + 1]
    raise DataError(f"{table.source} needs columns x and y, but has {listing(table.columns)}. Add or rename them.")


def detection_roles(table: Table) -> DetectionRoles:
    """The roles in a table of spatial captures."""
    names = list(table.columns)
    if not table.headed:
        if len(names) < 4:
            raise DataError(
                f"{table.source} needs session, animal, occasion and detector on each line, but has {len(names)} "
                "columns."
            )
        return DetectionRoles(session=names[0], animal=names[1], occasion=names[2], rest=names[3:])

    session = table.find("session", None, headings.SESSION)
    animal = table.find("animal", None, headings.ANIMAL)
    occasion = table.find("occasion", None, headings.SPATIAL_OCCASION)
    detector = table.find("detector", None, headings.DETECTOR)
    if not animal or not occasion:
        raise DataError(
            f"{table.source} needs columns animal, occasion and detector (or x and y), but has {listing(names)}. "
            "Rename them."
        )
    place = [detector] if detector else list(coordinate_columns(table, 0))
    covariates = [name for name in names if name not in (session, animal, occasion, *place)]
    return DetectionRoles(session, animal, occasion, rest=place + covariates)


def trap_roles(table: Table) -> TrapRoles:
    """The roles in a layout of detectors."""
    names = list(table.columns)
    place = coordinate_columns(table, first=1 if len(names) > 2 else 0)
    detector = table.find("detector", None, headings.DETECTOR)
    if not detector:
        detector = table.find("detector", None, headings.PERHAPS_DETECTOR)
    if not detector and names[0] not in place:
        detector = names[0]
    return TrapRoles(detector, place, rest=[name for name in names if name not in (detector, *place)])


def _check_numbering(usage: list[str], covariates: list[str], source: str) -> None:
    """Numbered columns of usage must count the occasions, from 0 or from 1."""
    matches = [re.fullmatch(r"\D*(\d{1,3})", name) for name in usage]
    numbers = [int(match[1]) for match in matches if match]
    if len(usage) < 2 or len(numbers) < len(usage):
        return
    if numbers not in (list(range(len(usage))), list(range(1, len(usage) + 1))):
        among = f" among {listing(covariates)}" if covariates else ""
        raise DataError(
            f"{source}: the usage columns ({listing(usage)}) must number the occasions in order from 1. "
            f"Look for a missing or mistyped heading{among}."
        )


def usage_and_covariates(table: Table, rest: list[str]) -> tuple[list[str], list[str]]:
    """Divide a layout's other columns into usage and covariates: at a `/`, or else by their headings."""
    for position, name in enumerate(rest):
        column = table.columns[name]
        if "/" in column.texts:
            astray = ~column.equals("/")
            if astray.any():
                table.fail(
                    astray.argmax(),
                    "the '/' before the covariates is not where other lines have it. "
                    "Give every detector the same number of values.",
                )
            return rest[:position], rest[position + 1 :]
    if not table.headed:
        return rest, []
    usage = [name for name in rest if _USAGE.fullmatch(name)]
    covariates = [name for name in rest if name not in usage]
    _check_numbering(usage, covariates, table.source)
    return usage, covariates

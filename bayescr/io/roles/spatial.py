"""The roles in a table of detections: by heading, or by position where there is no header."""

import re
from dataclasses import dataclass, replace

from bayescr.errors import DataError, listing
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key
from bayescr.io.options import ColumnsChoice, Names, SpatialOptions, as_list
from bayescr.io.roles import headings
from bayescr.io.roles.tags import YEAR_OF_DATE, TagRoles, tag_roles
from bayescr.io.roles.time import TimeRoles, time_roles

_LIKE_A_SESSION = re.compile(
    r"sess|season|year|survey|period|campaign|phase|^trip|^bout|^round|study|project|primary|block"
    r"|^(yr|jahr|saison|temporada|año|ano|année|visit)$"
)


@dataclass(frozen=True, kw_only=True)
class DetectionRoles:
    """The columns of a table with one row for each detection. `time` has none if there is only one occasion."""

    session: list[str]
    tag: TagRoles
    time: TimeRoles
    place: list[str]  # the detector, or x and y; with no header, the next two columns, which could be either
    locations: str | None  # "detector" or "xy", if the table or the user says
    plot: str | None = None  # in a search, any column that names the plot or line


def coordinate_columns(table: Table, first: int, named: Names = None) -> tuple[str, str]:
    """The columns of x and y: those named, or those with the usual names, or else from position `first`."""
    if named is not None:
        if len(as_list(named)) != 2:
            raise DataError(f"coordinates={named!r} must name two columns, as in coordinates=('easting', 'northing').")
        x, y = table.name(named[0]), table.name(named[1])
        is_turned = table.heading(x) in headings.Y and table.heading(y) in headings.X and len(x) > 1
        return (y, x) if is_turned else (x, y)
    if table.headed:
        xs, ys = table.having(headings.X), table.having(headings.Y)
        if len(xs) > 1:  # metres are better than degrees
            xs = [name for name in xs if "lon" not in key(name)]
            ys = [name for name in ys if "lat" not in key(name)]
        if len(xs) == 1 and len(ys) == 1:
            return xs[0], ys[0]
    elif len(table.columns) >= first + 2:
        names = list(table.columns)
        return names[first], names[first + 1]
    raise DataError(
        f"{table.source} needs columns x and y, but has {listing(table.columns, 40)}. "
        "For detectors, name them with coordinates=('x', 'y')."
    )


def session_columns(table: Table, session: ColumnsChoice) -> list[str]:
    """The columns that session= names, if the table has them; or else the one with the usual name."""
    if session is None:
        return list(filter(None, [table.find("session", None, headings.SESSION)]))
    named = as_list(session)
    return [table.name(name) for name in named] if all(map(table.has, named)) else []


def is_like_a_session(heading: str) -> bool:
    """Whether a heading could be that of sessions, in time or in place."""
    return heading in headings.PLACE or _LIKE_A_SESSION.search(heading) is not None


def doubt_sessions(table: Table, unused: list[str], places: bool) -> None:
    """Note a column that may divide the study into surveys. With `places`, a site or the like is one."""
    suspects = []
    for name in unused:
        values = {text for text in table.columns[name].texts if not is_missing(text)}
        is_place = places and table.heading(name) in (*headings.PLACE, *headings.MONTH)
        if re.search("duration|length|days|effort|date", table.heading(name)):
            continue
        if (is_place or _LIKE_A_SESSION.search(table.heading(name))) and 1 < len(values) <= 100:
            suspects.append(name)
    if suspects:
        suspects.sort(key=lambda name: table.heading(name) in headings.PLACE)
        table.doubt(
            "session",
            f"All of {table.source} was read as one survey, whatever the {listing(suspects)}. If that divides it into "
            f"sessions, give session={suspects[0]!r}; if not, session=False.",
        )


def _by_position(table: Table, options: SpatialOptions) -> DetectionRoles:
    """secr's order: session, animal, occasion, and the detector or x and y."""
    names = list(table.columns)
    if len(names) < 4:
        raise DataError(
            f"{table.source} needs session, animal, occasion and detector on each line, but has {len(names)} columns. "
            "Or name them, as in animal='column 1', with occasion= or date=, and trap=."
        )
    if options.is_search and len(names) < 5:
        raise DataError(f"{table.source} needs session, animal, occasion, x and y on each line, but has 4 columns.")
    return DetectionRoles(
        session=[] if options.session is False else [names[0]],
        tag=TagRoles((names[1],), (names[1],)),
        time=TimeRoles(labels=(names[2],)),
        place=names[3:5],
        locations="xy" if options.is_search else options.locations,
    )


def _time(table: Table, options: SpatialOptions) -> TimeRoles | None:
    """A column of occasions comes before one of dates, unless the arguments ask for dates."""
    wants_dates = options.date or options.active or options.by is not None or options.day_starts is not None
    if options.occasion is False and not wants_dates and all(map(table.has, as_list(options.session))):
        return TimeRoles()
    if options.occasion is None and table.having(headings.SPATIAL_OCCASION) and not wants_dates:
        return TimeRoles(labels=(str(table.find("occasion", None, headings.SPATIAL_OCCASION)),))
    if not options.date and not options.occasion and table.having(["datetimeoriginal"]):
        options = replace(options, date=table.name("DateTimeOriginal"))  # camtrapR corrects this one, and not its Date
    time = time_roles(table, options, headings.SPATIAL_OCCASION, perhaps_occasion=())
    return TimeRoles() if time is None and options.occasion is False else time


def _place(table: Table, options: SpatialOptions) -> list[str]:
    """The column of detectors, or else those of x and y."""
    named = as_list(options.trap)
    if named:
        return [table.name(named[0])]
    has_xy = table.having(headings.X) and table.having(headings.Y)
    detector = None if options.locations == "xy" and has_xy else table.find("trap", None, headings.DETECTOR)
    if not detector and not has_xy:
        detector = table.find("trap", None, headings.OTHER_DETECTOR)
    if not detector and not has_xy:
        raise DataError(f"{table.source}: which of {listing(table.columns, 40)} is the detector? Name it with trap=.")
    return [detector] if detector else list(coordinate_columns(table, 0))


def _place_of_find(table: Table, options: SpatialOptions) -> list[str]:
    """The columns of x and y. Those that coordinates= names may be only the plots'."""
    are_named = options.coordinates and all(map(table.has, as_list(options.coordinates)))
    return list(coordinate_columns(table, 3, options.coordinates if are_named else None))


def _plot(table: Table, options: SpatialOptions) -> str | None:
    """The column of plots or lines, if the captures have one."""
    named = as_list(options.trap)
    if named:
        return table.name(named[0]) if len(named) == 2 or table.has(named[0]) else None
    usual = [] if options.trap is False else table.having([*headings.SEARCHED, "detector"])
    return usual[0] if usual else None


def detection_roles(table: Table, options: SpatialOptions) -> DetectionRoles:
    """The roles in a table of spatial captures."""
    if not table.headed and not (options.animal or options.trap or options.date or options.occasion):
        return _by_position(table, options)
    time = _time(table, options)
    tag = tag_roles(table, options, time)
    if not tag or not time:
        fix = "the occasions with occasion= or date= (occasion=False if there is one)" if tag else "them with animal="
        raise DataError(
            f"{table.source} needs columns for the animal, the occasion or date, and the detector, but has "
            f"{listing(table.columns, 40)}. Name {fix}."
        )
    session = session_columns(table, options.session)
    named = as_list(options.session)
    if named and not session and time.date and all(key(name) == YEAR_OF_DATE or table.has(name) for name in named):
        session = [table.name(name) if table.has(name) else YEAR_OF_DATE for name in named]
    if options.is_search:
        return DetectionRoles(
            session=session,
            tag=tag,
            time=time,
            place=_place_of_find(table, options),
            locations="xy",
            plot=_plot(table, options),
        )
    place = _place(table, options)
    return DetectionRoles(
        session=session, tag=tag, time=time, place=place, locations="detector" if len(place) == 1 else "xy"
    )

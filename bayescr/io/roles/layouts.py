"""The roles in a table of detectors: by heading, or by position where there is no header."""

import re
from dataclasses import dataclass, replace

import numpy as np

from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.dates import are_dates, heading_dates
from bayescr.io.columns.moments import DateColumns
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key
from bayescr.io.options import DateChoice, SpatialOptions, as_list
from bayescr.io.roles import headings
from bayescr.io.roles.spatial import coordinate_columns, is_like_a_session, session_columns
from bayescr.io.roles.time import named_date

_USAGE = re.compile(r"(usage|effort)\W*\d*|(x|o|occ|occasion|v|day|night)?[\W_]*\d[\d/.-]*", re.I)
SET_UP = re.compile(r"(date)?(setup|set|start|deploymentstart|deploy(ed|ment)?|install(ed)?|begin)(date)?(time)?")
RETRIEVAL = re.compile(r"(date)?(retriev(al|ed)|end|deploymentend|remov(al|ed)|stop|pulled|pickup)(date)?(time)?")
_FAULT = re.compile(r"(problem|fail(ure)?|fault|malfunction|outoforder|broken|down|inactive)(\d*)(from|start)(\d*)")


@dataclass(frozen=True)
class SpellColumns:
    """The columns with the start and the end of a span of time."""

    first: DateColumns
    last: DateColumns

    @property
    def names(self) -> list[str]:
        """All of them."""
        return [*self.first.of_day, *self.first.of_time, *self.last.of_day, *self.last.of_time]


@dataclass(frozen=True)
class OfCaptures:
    """What the captures show that bears on the roles in a layout."""

    detector: str = ""  # their heading
    sessions: list[str] | None = None  # their names
    dated: bool = False
    has_habitat: bool = False  # then layer= is the habitat's


@dataclass(frozen=True, kw_only=True)
class TrapRoles:
    """The columns of a table with one row for each setting-out of a detector."""

    detector: str | None
    place: tuple[str, str]
    session: list[str]
    usage: list[str]
    total: str | None  # of effort
    active: SpellColumns | None
    out_of_order: list[SpellColumns]
    covariates: list[str]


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
            f"Look for a missing or mistyped heading{among}, or list them with effort=[...]."
        )


def _usage_and_covariates(table: Table, rest: list[str]) -> tuple[list[str], list[str]]:
    """Divide a layout's other columns into usage and covariates: at a `/`, or else by their headings."""
    for position, name in enumerate(rest):
        column = table.columns[name]
        if column.equals("/").mean() > 0.5 or ("/" in column.texts and not table.headed):
            fault = "the '/' before the covariates is not where other lines have it."
            if not column.equals("/").all():
                table.fail((~column.equals("/")).argmax(), f"{fault} Give every detector the same number of values.")
            return rest[:position], rest[position + 1 :]
    if not table.headed:
        return rest, []
    usage = [name for name in rest if _USAGE.fullmatch(table.repeated.get(name, name)) or heading_dates([name])]
    covariates = [name for name in rest if name not in usage]
    _check_numbering(usage, covariates, table.source)
    return usage, covariates


def _detector_column(table: Table, options: SpatialOptions, place: tuple[str, str], like: str) -> str | None:
    """The column that trap= names, or that is called as in the captures, or as is usual; or else the first."""
    named = as_list(options.trap)
    if len(named) == 2:
        return table.name(named[1])
    usual = table.having(headings.DETECTOR)
    if options.is_search and not named and table.having(headings.SEARCHED):
        return table.having(headings.SEARCHED)[0]
    as_in_captures = table.having([key(like)]) if like and (table.headed or named) else []
    if as_in_captures and (named or len(usual) != 1) and as_in_captures[0] not in place:
        return as_in_captures[0]
    detector = table.find("trap", None, headings.DETECTOR) or table.find("trap", None, headings.PERHAPS_DETECTOR)
    first = next(iter(table.columns))
    return detector or (None if first in place else first)


def _with_its_time(table: Table, columns: DateColumns) -> DateColumns:
    """A date such as Setup_date, with any Setup_time."""
    if not columns.date or columns.time:
        return columns
    heading = table.heading(columns.date)
    times = table.having([heading.replace("date", "time") if "date" in heading else f"{heading}time"])
    return replace(columns, time=times[0]) if times else columns


def _spell(table: Table, pair: object, argument: str) -> SpellColumns:
    """The columns of a start and an end. Each may be in parts, such as a date and a time."""
    ends: list[DateChoice] = [[str(name) for name in as_list(end)] for end in as_list(pair)]
    if len(ends) != 2:
        raise DataError(f"{argument}={pair!r} must name two columns of dates, as in {argument}=('start', 'end').")
    return SpellColumns(*(_with_its_time(table, named_date(table, end)) for end in ends))


def holds_dates(table: Table, name: str) -> bool:
    """Whether most of the values in a column are dates."""
    texts = [text for text in table.columns[name].texts[:20] if not is_missing(text)]
    is_named = SET_UP.fullmatch(table.heading(name)) or RETRIEVAL.fullmatch(table.heading(name))
    return sum(bool(heading_dates([text])) if is_named else are_dates([text]) for text in texts) > len(texts) / 2


def _usual_active(table: Table) -> SpellColumns | None:
    dated = [name for name in table.columns if table.headed and holds_dates(table, name)]
    set_up = [name for name in dated if SET_UP.fullmatch(table.heading(name))]
    retrieval = [name for name in dated if RETRIEVAL.fullmatch(table.heading(name))]
    if len(set_up) != 1 or len(retrieval) != 1:
        return None
    table.notes.append(f"Each detector was in use from its {set_up[0]} to its {retrieval[0]}.")
    return _spell(table, [set_up[0], retrieval[0]], "active")


def _out_of_order(table: Table, options: SpatialOptions) -> list[SpellColumns]:
    """The pairs of columns that out_of_order= lists, or else those such as camtrapR's Problem1_from and Problem1_to."""
    if options.out_of_order is not None:
        listed = as_list(options.out_of_order)
        pairs = [listed] if listed and isinstance(listed[0], str) else listed
        return [_spell(table, pair, "out_of_order") for pair in pairs]
    spells = []
    for name in table.columns:
        heading = table.heading(name)
        ends = table.having([heading.replace("from", "to").replace("start", "end")])
        if _FAULT.fullmatch(heading) and ends:
            spells.append(_spell(table, [name, ends[0]], "out_of_order"))
    if spells:
        pairs_found = listing(" to ".join(spell.names) for spell in spells)
        table.notes.append(f"Detectors were out of order from {pairs_found}.")
    return spells


def _sessions(table: Table, options: SpatialOptions, captures: OfCaptures) -> list[str]:
    """The columns of sessions, if the captures have such columns too, or dates, or the user names them."""
    named = as_list(options.session)
    if named and all(map(table.has, named)):
        return [table.name(name) for name in named]
    if options.session is False or not (captures.dated or captures.sessions):
        return []
    usual = session_columns(table, None)
    if usual or captures.sessions is None or len(captures.sessions) < 2:
        return usual
    for name, column in table.columns.items():
        if is_like_a_session(table.heading(name)) and set(captures.sessions) <= set(column.texts):
            table.notes.append(f"Each session has the detectors whose {name} names it.")
            return [name]
    return []


def one_spell_a_row(table: Table, options: SpatialOptions) -> tuple[Table, SpatialOptions]:
    """A row for each pair of dates, where active= lists several pairs of columns and not a date with its time."""
    pairs = [[table.name(name) for name in as_list(pair)] for pair in as_list(options.active)]
    if len(pairs) < 2 or not all(len(pair) == 2 and holds_dates(table, pair[1]) for pair in pairs):
        return table, options
    rows = [np.flatnonzero(~table.columns[start].where(is_missing)) for start, _ in pairs]
    every_row = np.concatenate(rows)
    later = [name for pair in pairs[1:] for name in pair]
    columns = {name: column.take(every_row) for name, column in table.columns.items() if name not in later}
    for end, name in enumerate(pairs[0]):
        columns[name] = Column.of(np.concatenate([table.columns[pair[end]][own] for pair, own in zip(pairs, rows)]))
    return replace(table, columns=columns, lines=table.lines[every_row]), replace(options, active=pairs[0])


def trap_roles(table: Table, options: SpatialOptions, captures: OfCaptures) -> TrapRoles:
    """The roles in a layout."""
    place = coordinate_columns(table, 1 if len(table.columns) > 2 else 0, options.coordinates)
    detector = _detector_column(table, options, place, captures.detector)
    session = _sessions(table, options, captures)
    efforts = [table.name(name) for name in as_list(options.effort)]
    active = _spell(table, options.active, "active") if options.active else None

    taken = [detector, *place, *session, *efforts, *(active.names if active else [])]
    rest = [name for name in table.columns if name not in taken]
    if len(efforts) > 1 or options.effort is False or (active and not table.headed):
        usage, covariates = efforts, [name for name in rest if "/" not in table.columns[name].texts]
    else:
        usage, covariates = _usage_and_covariates(table, rest)
    if active and usage:
        table.notes.append(f"The usage in {table.source} is not used, since active= says when detectors were out.")
        usage = []
    if options.active is None and captures.dated and not usage:
        active = _usual_active(table)
    if options.out_of_order and not active:
        raise DataError("out_of_order= needs the dates of set-up and retrieval too. Name their columns with active=.")

    out_of_order = _out_of_order(table, options) if active else []
    timing = [name for spell in filter(None, [active, *out_of_order]) for name in spell.names]
    return TrapRoles(
        detector=detector,
        place=place,
        session=session,
        usage=usage,
        total=efforts[0] if len(efforts) == 1 else None,
        active=active,
        out_of_order=out_of_order,
        covariates=[name for name in covariates if name not in timing],
    )

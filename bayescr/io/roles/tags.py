"""The columns that say who: a tag, or several columns that together make one."""

from dataclasses import dataclass

from bayescr.io.columns.table import Table
from bayescr.io.columns.values import key
from bayescr.io.options import Options, as_list
from bayescr.io.roles import headings
from bayescr.io.roles.time import TimeRoles

YEAR_OF_DATE = "year"


@dataclass(frozen=True)
class TagRoles:
    """The parts of an identity. The `marks` are on the animal; the others, such as a year, say where they hold."""

    parts: tuple[str, ...]
    marks: tuple[str, ...]
    year_from_date: bool = False  # whether one part is the year of the date, and so has no column yet


def _marks(table: Table, parts: list[str]) -> list[str]:
    """The parts with the usual name for a tag, or else those that are not called a time, a place or a species."""
    context = (*headings.PERIOD, *headings.YEAR, *headings.PLACE, *headings.SPECIES, *headings.CONSTANT)
    usual = [name for name in parts if table.heading(name) in headings.ANIMAL]
    return usual or [name for name in parts if table.heading(name) not in context] or parts


def tag_roles(table: Table, options: Options, time: TimeRoles | None) -> TagRoles | None:
    """The columns that animal= names, or else the one with a usual name for a tag."""
    if options.animal is None or isinstance(options.animal, bool):
        name = table.find("animal", options.animal, headings.ANIMAL)
        if not name and time and options.animal is None:
            name = table.find("animal", None, headings.PERHAPS_ANIMAL)
        return TagRoles((name,), (name,)) if name else None

    listed = as_list(options.animal)
    is_dated = time is not None and time.date is not None
    year_from_date = is_dated and len(listed) > 1 and YEAR_OF_DATE in map(key, listed) and not table.has(YEAR_OF_DATE)
    parts = [YEAR_OF_DATE if year_from_date and key(name) == YEAR_OF_DATE else table.name(name) for name in listed]
    if not parts:
        return None
    marks = _marks(table, [name for name in parts if name in table.columns])
    return TagRoles(tuple(parts), tuple(marks), year_from_date)

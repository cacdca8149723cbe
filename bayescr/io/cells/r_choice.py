"""Which of the objects in an R file is meant."""

import re

import numpy as np

from bayescr.errors import DataError, listing, suggest
from bayescr.io.cells.column import Sheet
from bayescr.io.cells.r_frames import is_table
from bayescr.io.cells.r_values import RValue

Objects = dict[str, RValue]
_DEEPEST = 4


def _holds_data(value: RValue) -> bool:
    """Whether it is a table, or else data that the user may mean but that cannot be read."""
    return is_table(value) or "capthist" in value.classes


def _elements_by_path(value: RValue, path: str) -> Objects:
    """A list's elements, as R would write them: study$captures, or study[[2]]."""
    found = {}
    for position, (name, element) in enumerate(value.elements(), start=1):
        inner = f"{path}${name}" if path else name
        if not name or inner in found:
            inner = f"{path}[[{position}]]"
        found[inner] = element
    return found


def _within(objects: Objects, in_models: bool, depth: int = 0) -> Objects:
    """The objects, and all that their lists hold. Lists with a class, such as fitted models, only if `in_models`."""
    found = {}
    for path, value in objects.items():
        found[path] = value
        is_plain = not value.classes or "list" in value.classes
        if depth < _DEEPEST and (is_plain or in_models) and not _holds_data(value):
            found |= _within(_elements_by_path(value, path), in_models, depth + 1)
    return found


def _tables(objects: Objects) -> Objects:
    return {path: value for path, value in _within(objects, in_models=False).items() if _holds_data(value)}


def _refuse_other(value: RValue, label: str) -> DataError:
    """The refusal of an object that is not a table."""
    if "capthist" in value.classes:
        return DataError(
            f"{label} is a secr capthist, which is not a table. In R, export it with secr::write.capthist(), "
            "and give read_spatial the two files that it writes."
        )
    if len(value.shape) > 2:
        what = f"an array of {len(value.shape)} dimensions"
    else:
        what = f"of class {value.classes[0]}" if value.classes else "not a table"
    return DataError(
        f"{label} is {what}, and cannot be read. In R, make a data frame with one row for each capture, animal or "
        "detector, and save it with saveRDS() or write.csv()."
    )


def _named(objects: Objects, name: str, sheet: Sheet) -> str:
    """The path of the object that sheet= names: in full, by its last part, or by its position among the tables."""
    tables = list(_tables(objects))
    if isinstance(sheet, int | np.integer) and 0 <= sheet < len(tables):
        return tables[sheet]
    paths = list(_within(objects, in_models=True))
    if sheet in paths:
        return str(sheet)
    matches = [path for path in paths if path.endswith(f"${sheet}")]
    if len(matches) > 1:
        raise DataError(f"{name} has several objects called {sheet!r} ({listing(matches)}). Name one with sheet=.")
    if matches:
        return matches[0]
    if tables == [""]:
        raise DataError(f"{name} holds one table, which has no name. Leave out sheet={sheet!r}.")
    raise DataError(f"{name} has no object {sheet!r}. {suggest(sheet, tables)}")


def _only_table(objects: Objects, name: str, prefer: str, notes: list[str]) -> tuple[str, RValue]:
    """The one table that can be meant."""
    tables = _tables(objects)
    if not tables:
        inner = [path for path, value in _within(objects, in_models=True).items() if _holds_data(value)]
        if inner:
            raise DataError(f"{name} has tables only inside other objects ({listing(inner)}). Name one with sheet=.")
        if len(objects) == 1:
            ((path, value),) = objects.items()
            raise _refuse_other(value, f"{path} in {name}" if path else name)
        raise DataError(
            f"{name} has no data frame or matrix among its objects ({listing(objects) or 'none'}). "
            "In R, make a data frame and save it with saveRDS()."
        )
    likely = [path for path in tables if prefer and re.search(prefer, path.rpartition("$")[2], re.I)] or list(tables)
    if len(likely) > 1:
        raise DataError(f"{name} has {len(tables)} tables ({listing(tables, 20)}). Name one with sheet=.")
    (path,) = likely
    if len(objects) > 1 or path not in objects:
        notes.append(f"Read {path!r} from {name}. For another of its objects, give sheet=.")
    return path, tables[path]


def chosen_table(objects: Objects, name: str, sheet: Sheet, prefer: str, notes: list[str]) -> tuple[str, RValue]:
    """The table that is meant, and what to call it in a message."""
    if sheet is None:
        path, value = _only_table(objects, name, prefer, notes)
    else:
        path = _named(objects, name, sheet)
        value = _within(objects, in_models=True)[path]
        if not _holds_data(value):
            path, value = _only_table({path: value}, name, prefer, notes)
    label = f"{path} in {name}" if path else name
    if "capthist" in value.classes:
        raise _refuse_other(value, label)
    return label, value

"""Which rows of a sheet are captures: a roll call also lists the animals that were missed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayescr.errors import DataError, listing, suggest
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing, key, number_with_either_mark
from bayescr.io.options import Options, codes_in, column_and_values
from bayescr.io.roles import headings

YES = {"yes", "y", "true", "t", "x", "seen", "present", "caught", "captured", "detected", "observed", "sighted"}
NO = {"no", "n", "false", "f", "absent", "missed", "unseen", "undetected"} | {f"not{word}" for word in YES}


@dataclass(frozen=True)
class Outcomes:
    """What each row of a sheet says. A row that is no capture still shows that there was a survey."""

    caught: NDArray
    unsampled: NDArray  # the animal was not looked for
    counts: NDArray
    columns: list[str]  # those that said so, and are no covariates

    def take(self, rows: NDArray) -> "Outcomes":
        """The chosen rows."""
        return Outcomes(self.caught[rows], self.unsampled[rows], self.counts[rows], self.columns)


def one_spelling(text: str) -> str:
    """A code in lower case, in which 1.0 is 1, and all that stands for nothing is empty."""
    value = number_with_either_mark(text)
    if np.isfinite(value):
        return f"{value:.15g}"
    return "" if is_missing(text) else text.casefold()


def holds_any(table: Table, name: str, codes: list[str], argument: str) -> NDArray:
    """Whether each row has one of the codes that an argument lists. A code that no row has is noted."""
    column = table.columns[name]
    present = set(map(one_spelling, column.texts))
    absent = [code for code in codes if one_spelling(code) not in present]
    if absent:
        table.notes.append(
            f"{argument}= lists {listing(map(repr, absent))}, which {name} never is. "
            f"Its values are {listing(map(repr, column.texts))}."
        )
    wanted = set(map(one_spelling, codes))
    return column.where(lambda text: one_spelling(text) in wanted)


def says_no(text: str) -> bool:
    """Whether a cell is 0, no, false or the like."""
    return number_with_either_mark(text) == 0 or key(text) in NO


def says_yes(text: str) -> bool:
    """Whether a cell is a positive number, yes, true or the like."""
    return number_with_either_mark(text) > 0 or key(text) in YES


def _roll_call(table: Table, name: str, values: list[str] | None, options: Options) -> tuple[NDArray, NDArray]:
    """Whether each row is a capture, and whether its animal was not looked for, by the column that caught= names."""
    column = table.columns[name]
    empty = column.where(is_missing)
    if values is not None:
        caught = holds_any(table, name, values, "caught")
        return caught, empty & ~caught & (options.blank == "unsampled")

    if options.missed is None:
        missed = column.where(says_no)
        caught = column.where(says_yes)
        table.reject(
            ~(missed | caught | empty),
            "code",
            lambda row: (
                f"{name} is {column[row]!r}, which is neither yes nor no. List the values that mean not caught with "
                f"missed=[...], or those that mean caught with caught=({name!r}, [...])."
            ),
        )
    else:
        missed = holds_any(table, name, codes_in(options.missed), "missed") | column.where(says_no)
        caught = ~missed & ~empty
    if options.blank not in ("missed", "unsampled"):
        table.reject(
            empty & ~missed,
            "blank",
            f"{name} is empty. Give blank='missed' if that means not caught, or blank='unsampled' if the animal was "
            "not looked for.",
        )
    return caught, empty & ~missed & (options.blank == "unsampled")


def _counts(table: Table, name: str, needed: NDArray) -> NDArray:
    """The number of times that each row's animal was seen."""
    column = table.columns[name]
    counts = np.array([number_with_either_mark(text) for text in column.texts])[column.codes]
    sound = (counts >= 0) & (counts == np.round(counts)) & (counts < 1e9)
    table.reject(needed & ~sound, "number", lambda row: f"{name} is {column[row]!r}, which is not a count. Correct it.")
    return np.where(sound, counts, 1).astype(np.int64)


def _species_column(table: Table, wanted: list[str]) -> str:
    """The column with a usual name for the species, or failing that any column, that holds the one wanted."""
    keys = set(map(key, wanted))
    usual = table.having(headings.SPECIES)
    for name in usual or table.columns:
        if keys & set(map(key, table.columns[name].texts)):
            return name
    if not usual:
        raise DataError(f"species= gives {listing(map(repr, wanted))}, which is in no column of {table.source}.")
    present = [text for text in table.columns[usual[0]].texts if text]
    raise DataError(f"{table.source} has no {usual[0]} {wanted[0]!r}. {suggest(wanted[0], present)}")


def of_species(table: Table, options: Options) -> NDArray:
    """Whether each row is of the species that species= names."""
    wanted = codes_in(options.species)
    if not wanted:
        return np.ones(len(table.lines), bool)
    name = _species_column(table, wanted)
    column = table.columns[name]
    for species in wanted:
        if key(species) not in map(key, column.texts):
            raise DataError(f"{table.source} has no {name} {species!r}. {suggest(species, column.texts)}")
    keys = set(map(key, wanted))
    chosen = column.where(lambda text: key(text) in keys)
    if not chosen.all():
        table.notes.append(f"Left out {np.sum(~chosen):,} rows whose {name} is not {listing(wanted)}.")
    return chosen


def doubt_species(table: Table, options: Options, groups: list[str]) -> None:
    """Note several species that are read as one population."""
    if options.species is not None or any(table.heading(name) in headings.SPECIES for name in groups):
        return
    species_columns = table.having(headings.SPECIES)
    if not species_columns:
        return
    name = species_columns[0]
    present = {key(text): text for text in table.columns[name].texts if not is_missing(text)}
    if len(present) > 1:
        table.doubt("species", f"Every {name} is read together ({listing(present.values())}). For one, give species=.")


def outcomes(table: Table, options: Options, state: str | None = None) -> Outcomes:
    """What each row says, by species=, caught=, missed= and count=."""
    wanted = of_species(table, options)
    caught = wanted.copy()
    unsampled = np.zeros(len(caught), bool)
    counts = np.ones(len(caught), np.int64)
    columns = []

    choice, values = column_and_values(options.caught, "caught")
    if choice:
        columns.append(table.name(choice))
        caught[wanted], unsampled[wanted] = _roll_call(table.take(wanted), columns[0], values, options)
    elif state and options.missed is not None:
        caught &= ~holds_any(table, state, codes_in(options.missed), "missed")
    elif codes_in(options.missed):
        raise DataError(
            f"{table.source} has one row for each capture, so name the column that holds the codes of missed= "
            "with caught=."
        )
    if options.count:
        columns.append(table.name(options.count))
        counts = _counts(table, columns[-1], caught)
        caught &= counts > 0

    n_missed = np.sum(wanted & ~caught)
    if n_missed:
        table.notes.append(f"{n_missed:,} rows are not captures, by their {listing(columns or [state])}.")
    if not caught.any():
        raise DataError(f"{table.source} has no captures, by its {listing(columns or [state])}.")
    return Outcomes(caught, unsampled, counts, columns)


def _is_yes_or_no(column: Column) -> bool:
    """Whether a column has nothing but yes, no and counts, and some cells that mean no or are empty."""
    if len(column.texts) > 200 or not any(map(says_yes, column.texts)):
        return False
    noes = [text for text in column.texts if not says_yes(text)]
    return bool(noes) and all(says_no(text) or is_missing(text) for text in noes)


def _says_missed(column: Column) -> bool:
    """Whether some cell of a column says in words that the animal was not seen."""
    return len(column.texts) < 30 and any(len(key(text)) > 5 and key(text) in NO for text in column.texts)


def doubt_roll_call(table: Table, options: Options, unused: list[str], none_missed: bool) -> None:
    """Note a column that may say that some rows are no captures. `none_missed` is how a roll call would be misread."""
    if options.caught is not None or options.count or options.missed is not None:
        return
    suspects = []
    for name in unused:
        column = table.columns[name]
        is_usual = table.heading(name) in (*headings.CAUGHT, *headings.NUMBER_SEEN)
        if _says_missed(column) or ((is_usual or none_missed) and _is_yes_or_no(column)):
            suspects.append(name)
    if none_missed and not suspects:
        suspects = [name for name in unused if 1 < len(table.columns[name].texts) < 6]
        suspects = [name for name in suspects if table.heading(name) not in headings.CONSTANT]
    if suspects:
        table.doubt(
            "roll call",
            f"Every row was read as a capture. If {' or '.join(suspects)} says that some are not, give "
            f"caught={suspects[0]!r}; if not, caught=False.",
        )

"""The readers' arguments, as they travel from stage to stage. `read` and `read_spatial` say what each one means.

An argument that both readers take is a field of `Options`. Any other is a field of that reader's own class.
"""

import datetime
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr.encounters.spatial import DETECTORS, SEARCHES
from bayescr.errors import DataError, choose, suggest
from bayescr.io.cells.column import Sheet, as_text
from bayescr.io.problems import Problems
from bayescr.io.text import FilePath

if TYPE_CHECKING:
    from pyproj import CRS

UNITS = {"m": 1.0, "km": 1000.0, "ft": 0.3048}  # in metres

GivenCRS: TypeAlias = "str | int | CRS"
Source: TypeAlias = FilePath | pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike
ColumnChoice: TypeAlias = str | bool | None  # a heading; False for no such column; None for the usual headings
ColumnsChoice: TypeAlias = ColumnChoice | Sequence[str]
ColumnAndValues: TypeAlias = ColumnChoice | Sequence[object] | Mapping[str, object]  # such as ("fate", ["dead"])
Names: TypeAlias = str | Sequence[str] | None
Codes: TypeAlias = str | float | Sequence[object] | None
DateChoice: TypeAlias = str | Sequence[str | int] | None
By: TypeAlias = str | Sequence[object] | Mapping[str, Sequence[object]] | None
Spell: TypeAlias = Sequence[object] | bool | None  # the columns of a start and an end
DateOrder: TypeAlias = bool | Literal["year"] | None  # whether the day comes before the month, or the year before both
TimeOfDay: TypeAlias = str | float | datetime.time | None
Groups: TypeAlias = Names | int | Mapping[str, Sequence[str]]
Occasions: TypeAlias = int | Sequence[object] | None
Measurements: TypeAlias = Names | Mapping[str, Sequence[str]]
InitialAge: TypeAlias = str | float | Mapping[str, Mapping[object, float]] | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments that both readers take. `problems` is set in an audit."""

    # Which column plays which role.
    animal: ColumnsChoice
    date: DateChoice
    occasion: ColumnsChoice
    count: ColumnChoice
    caught: ColumnAndValues
    dead: ColumnAndValues
    covariates: Names

    # Time.
    by: By
    dayfirst: bool | None
    yearfirst: bool
    day_starts: TimeOfDay
    intervals: Sequence[float] | None

    # What a cell means.
    species: Codes
    missed: Codes
    no_tag: Codes
    any_tag: bool
    tag_separator: str | None
    blank: str | None

    # What to do about slips.
    untagged: str
    tag_case: str | None
    tag_zeros: str | None
    undated: str
    outside: str
    conflicts: str
    after_death: str

    # How the file was saved.
    header: bool | None
    decimal: str | None
    encoding: str | None

    problems: Problems | None = None

    def __post_init__(self) -> None:
        choose("decimal", self.decimal, [None, ".", ","], DataError)
        choose("blank", self.blank, [None, "missed", "unsampled", "mark"], DataError)
        choose("untagged", self.untagged, ["error", "drop"], DataError)
        choose("tag_case", self.tag_case, [None, "ignore", "keep"], DataError)
        choose("tag_zeros", self.tag_zeros, [None, "ignore", "keep"], DataError)
        choose("undated", self.undated, ["error", "drop"], DataError)
        choose("outside", self.outside, ["error", "drop"], DataError)
        choose("conflicts", self.conflicts, ["error", "first", "last", "commonest"], DataError)
        choose("after_death", self.after_death, ["error", "drop", "new"], DataError)
        choose("any_tag", self.any_tag, [True, False], DataError)
        choose("header", self.header, [None, True, False], DataError)
        choose("dayfirst", self.dayfirst, [None, True, False], DataError)

    @property
    def date_order(self) -> DateOrder:
        """What dayfirst= and yearfirst= say together."""
        return "year" if self.yearfirst else self.dayfirst

    @property
    def named_columns(self) -> list[str]:
        """The headings that the user gave, by which a header can be told from a title."""
        return texts_in([self.animal, self.date, self.occasion, self.count])


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """The arguments of `read`."""

    sheet: Sheet
    state: ColumnChoice
    captures: str | None
    groups: Groups
    measurements: Measurements
    varying: Mapping[str, Sequence[str]] | None
    initial_age: InitialAge
    occasions: Occasions
    primary: Names
    unknown: str | None
    live_dead: bool | None
    transposed: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.by, Mapping):
            raise DataError("by= is a unit, such as 'week', or a list of breaks. Only spatial data have sessions.")
        for name in ("groups", "occasions"):
            value = getattr(self, name)
            if isinstance(value, np.integer):
                object.__setattr__(self, name, int(value))
        if self.varying is not None:
            is_by_name = isinstance(self.varying, Mapping)
            if not is_by_name or not all(np.ndim(columns) == 1 for columns in self.varying.values()):
                raise DataError(
                    f"varying={self.varying!r} must list a column for each occasion or interval, as in "
                    "{'mass': ['mass1', 'mass2']}. What is known only at capture goes in measurements=."
                )

    @property
    def age_column(self) -> str | None:
        """The column that initial_age= names."""
        if isinstance(self.initial_age, Mapping) and len(self.initial_age) == 1:
            return next(iter(self.initial_age))
        return self.initial_age if isinstance(self.initial_age, str) else None

    @property
    def varying_columns(self) -> list[str]:
        """The columns that varying= lists."""
        return [str(column) for columns in (self.varying or {}).values() for column in columns]

    @property
    def occasion_labels(self) -> Sequence[object] | None:
        """The labels that occasions= lists, or 1, 2, ... if it is a number."""
        if isinstance(self.occasions, int):
            return range(1, min(self.occasions, 9999) + 1)
        return self.occasions


@dataclass(frozen=True, kw_only=True)
class SpatialOptions(Options):
    """The arguments of `read_spatial`, apart from its tables."""

    sheet: Sheet | Sequence[Sheet]
    detector: str
    exclusive: bool
    snap: float | None
    occasions: int | Sequence[object] | Mapping[str, int | Sequence[object]] | None
    trap: Names
    session: ColumnsChoice
    active: Spell
    out_of_order: Spell
    effort: ColumnsChoice
    trap_covariates: Sequence[str] | None

    # Places.
    coordinates: Names
    locations: str | None
    units: str | None
    crs: "GivenCRS | None"
    habitat_crs: "GivenCRS | None"
    layer: str | None
    cell_area: float | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.detector in ("polygonX", "transectX"):
            raise DataError(f"For secr's {self.detector!r}, give detector={self.detector[:-1]!r} and exclusive=True.")
        choose("detector", self.detector or None, DETECTORS, DataError)
        choose("exclusive", self.exclusive, [False, True], DataError)
        if not self.is_search and (self.exclusive or self.snap is not None):
            raise DataError(
                f"exclusive= and snap= are for searches of plots or lines, not detector={self.detector!r}. Traps that "
                "hold an animal for the occasion are 'multi'."
            )
        if self.snap is not None and not (isinstance(self.snap, int | float) and 0 <= self.snap < float("inf")):
            raise DataError(f"snap={self.snap!r} must be a number of metres, 0 or more.")
        if self.is_search and self.locations == "detector":
            raise DataError("In a search each find has its own x and y. Leave out locations=.")
        choose("locations", self.locations, [None, "detector", "xy"], DataError)
        choose("units", self.units, [None, *UNITS], DataError)
        if self.active is True or len(as_list(self.trap)) > 2:
            raise DataError("active= names two columns, of set-up and retrieval, and trap= one or two.")

    @property
    def is_search(self) -> bool:
        """Whether the detectors are plots or lines."""
        return self.detector in SEARCHES

    @property
    def holds_animals(self) -> bool:
        """Whether an animal can be detected only once on an occasion."""
        return self.exclusive or self.detector in ("multi", "single")

    @property
    def sheets(self) -> Sequence[Sheet]:
        """That of the captures, and that of the traps."""
        return (self.sheet, None) if self.sheet is None or isinstance(self.sheet, str | int) else (*self.sheet, None)

    @property
    def named_columns(self) -> list[str]:
        """The headings that the user gave, in either table."""
        of_captures = [self.trap, self.session, self.caught, self.dead, self.covariates]
        of_traps = [self.coordinates, self.active, self.out_of_order, self.effort, self.trap_covariates]
        return [*super().named_columns, *texts_in([of_captures, of_traps])]


Kind = TypeVar("Kind", bound=Options)


def with_defaults(
    kind: type[Kind], reader: Callable[..., object], arguments: Mapping[str, object], problems: Problems | None
) -> Kind:
    """The options that some of a reader's arguments give, with its defaults for the others."""
    known = [field.name for field in fields(kind) if field.name != "problems"]
    for name in arguments:
        if name not in known:
            raise DataError(f"{reader.__name__} has no argument {name!r}. {suggest(name, known)}")
    parameters = inspect.signature(reader).parameters
    return kind(**{name: arguments.get(name, parameters[name].default) for name in known}, problems=problems)  # type: ignore[arg-type]


def texts_in(value: object) -> list[str]:
    """Every text in a value, or in lists of them however nested."""
    if isinstance(value, str):
        return [value]
    return [text for item in value for text in texts_in(item)] if isinstance(value, Iterable) else []


def as_list(value: object) -> list[object]:
    """One value, or several. None and False are none."""
    if value is None or value is False:
        return []
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [value]
    return list(value)


def codes_in(value: object) -> list[str]:
    """One code or several, each as it would be typed in a cell."""
    return ["0"] if value is False else [as_text(code) for code in as_list(value)]


def names_in(value: Groups, argument: str) -> list[str]:
    """One name, or several."""
    if value is None or isinstance(value, str):
        return [value] if value else []
    if not isinstance(value, Iterable):
        raise DataError(f"{argument}={value!r} must be the name of a column, or a list of names.")
    return [str(name) for name in value]


def column_and_values(value: ColumnAndValues, argument: str) -> tuple[ColumnChoice, list[str] | None]:
    """The column that an argument names, and the values that it lists for that column, if any."""
    if value is None or isinstance(value, str | bool):
        return value, None
    pair = as_list(next(iter(value.items())) if isinstance(value, Mapping) and len(value) == 1 else value)
    if isinstance(value, Mapping) and len(value) != 1 or len(pair) != 2 or not isinstance(pair[0], str):
        raise DataError(
            f"{argument}={value!r} must be a column's name, or that with a list of its values, "
            f"as in {argument}=('column', ['one', 'another'])."
        )
    return pair[0], codes_in(pair[1])

"""The readers' arguments, as they travel from stage to stage. `read` and `read_spatial` say what each one means.

An argument that both readers take is a field of `Options`. Any other is a field of that reader's own class.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from bayescr.errors import DataError
from bayescr.io.text import FilePath

if TYPE_CHECKING:
    from pyproj import CRS

GivenCRS: TypeAlias = "str | int | CRS"
Source: TypeAlias = FilePath | pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike
Sheet: TypeAlias = str | int | None
ColumnChoice: TypeAlias = str | bool | None  # a heading; False for no such column; None for the usual headings
Names: TypeAlias = str | Sequence[str] | None
Groups: TypeAlias = Names | int | Mapping[str, Sequence[str]]
Occasions: TypeAlias = int | Sequence[object] | None
Measurements: TypeAlias = Names | Mapping[str, Sequence[str]]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments that both readers take."""

    covariates: Names
    decimal: str | None
    encoding: str | None


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """The arguments of `read`."""

    sheet: Sheet

    # Which column plays which role.
    animal: ColumnChoice
    date: str | None
    occasion: str | None
    state: ColumnChoice
    dead: ColumnChoice
    count: ColumnChoice
    captures: str | None
    groups: Groups
    measurements: Measurements

    # Time.
    occasions: Occasions
    intervals: Sequence[float] | None
    by: str | Sequence[object]
    dayfirst: bool | None

    # What a cell means.
    unknown: str | None
    blank: str | None
    untagged: str
    tag_case: str | None
    live_dead: bool | None

    @property
    def occasion_labels(self) -> Sequence[object] | None:
        """The labels that occasions= lists, or 1, 2, ... if it is a number."""
        if isinstance(self.occasions, int):
            return range(1, min(self.occasions, 9999) + 1)
        return self.occasions


@dataclass(frozen=True, kw_only=True)
class SpatialOptions(Options):
    """The arguments of `read_spatial`, apart from its tables."""

    sheet: Sequence[Sheet]  # of the captures, and of the traps
    detector: str
    occasions: int | Sequence[int] | None
    trap_covariates: Sequence[str] | None
    locations: str | None
    units: str | None
    cell_area: float | None
    crs: "GivenCRS | None"
    habitat_crs: "GivenCRS | None"
    layer: str | None


def names_in(value: Groups, argument: str) -> list[str]:
    """One name, or several."""
    if value is None or isinstance(value, str):
        return [value] if value else []
    if not isinstance(value, Iterable):
        raise DataError(f"{argument}={value!r} must be the name of a column, or a list of names.")
    return [str(name) for name in value]

"""A table of detectors, in which a row is one setting-out of one detector."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.mask import neighbour_spacing
from bayescr.encounters.searched import Outline, Searched
from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.coordinates import doubt_strays, given_places, table_of_points
from bayescr.io.columns.dates import heading_dates, parse_dates
from bayescr.io.columns.optional_header import table_and_comment
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing
from bayescr.io.gis.outlines import open_outlines
from bayescr.io.gis.traps import Places
from bayescr.io.options import Sheet, Source, SpatialOptions
from bayescr.io.roles import headings
from bayescr.io.roles.covariates import covariate_table
from bayescr.io.roles.layout_doubts import doubt_covariates
from bayescr.io.roles.layouts import OfCaptures, SpellColumns, TrapRoles, one_spell_a_row, trap_roles
from bayescr.io.sheets.primary import period_labels
from bayescr.io.surveys.corners import check_outlines, joined_corners
from bayescr.io.surveys.spells import Spells, days_in_order, read_spells
from bayescr.io.surveys.usage import amounts, between_occasions, read_usage


@dataclass(frozen=True, eq=False)
class Layout:
    """What a table of detectors says of each of its rows."""

    table: Table
    names: Column
    places: Places
    covariates: pd.DataFrame
    sessions: Column | None
    usage: NDArray  # by occasion, of which there are none if the table does not say
    usage_headings: list[str]
    usage_dates: NDArray | None  # the dates that head the columns of usage
    totals: NDArray | None  # of effort
    days_out: NDArray | None  # to which the totals belong, however little of `out` a session keeps
    out: Spells | None  # from set-up to retrieval
    out_of_order: list[Spells]
    outlines: list[Outline] | None = None  # in a search, where a row is a plot or line and its place a first corner

    @property
    def xy(self) -> NDArray:
        """Each row's coordinates, as they are written."""
        return self.places.xy

    def take(self, rows: NDArray) -> "Layout":
        """The rows in a mask."""
        if rows.all():
            return self
        return replace(
            self,
            table=self.table.take(rows),
            names=self.names.take(rows),
            places=replace(self.places, xy=self.xy[rows]),
            covariates=self.covariates[rows].reset_index(drop=True),
            sessions=None if self.sessions is None else self.sessions.take(rows),
            usage=self.usage[rows],
            totals=None if self.totals is None else self.totals[rows],
            days_out=None if self.days_out is None else self.days_out[rows],
            out=None if self.out is None else self.out.take(rows),
            out_of_order=[spells.take(rows) for spells in self.out_of_order],
            outlines=None if self.outlines is None else list(compress(self.outlines, rows)),
        )

    def on_clock(self, ahead: float) -> "Layout":
        """The same layout with its times in one zone."""
        if self.out is None:
            return self
        faults = [spells.on_clock(ahead) for spells in self.out_of_order]
        return replace(self, out=self.out.on_clock(ahead), out_of_order=faults)

    @cached_property
    def detector_of_row(self) -> NDArray:
        """Rows with one name are one detector, unless it was moved by more than a twentieth of the spacing."""
        named = pd.Series(np.arange(len(self.xy))).groupby(self.names.codes)
        first = named.transform("first").to_numpy().copy()
        if named.ngroups < len(first):
            tolerance = np.nan_to_num(neighbour_spacing(self.xy[np.unique(first)]), nan=0) / 20
            for rows in named.indices.values():
                distances = np.linalg.norm(self.xy[rows, None] - self.xy[rows], axis=2)
                for position, nearest in enumerate((distances <= tolerance).argmax(axis=1)):
                    first[rows[position]] = rows[position] if nearest == position else first[rows[nearest]]
        return pd.factorize(first)[0]

    @cached_property
    def first_rows(self) -> NDArray:
        """The first row of each detector."""
        return np.unique(self.detector_of_row, return_index=True)[1]

    @cached_property
    def detectors(self) -> tuple[str, ...]:
        """The detectors' names. One that was moved is another detector, such as 'C1 (2)', at its new place."""
        names = pd.Series(self.names[self.first_rows])
        n_earlier = names.groupby(names).cumcount()
        return tuple(f"{name} ({n + 1})" if n else str(name) for name, n in zip(names, n_earlier))

    @cached_property
    def detector_places(self) -> Places:
        """Each detector's coordinates, or all its corners, as they are written."""
        if self.outlines is not None:
            paths = [path for row in self.first_rows for part in self.outlines[row] for path in part]
            return replace(self.places, xy=np.vstack(paths))
        return replace(self.places, xy=self.xy[self.first_rows])

    def searched(self, corners: NDArray, is_area: bool) -> Searched:
        """The plots or lines, given `detector_places` in metres."""
        assert self.outlines is not None
        outlines = [self.outlines[row] for row in self.first_rows]
        lengths = [len(path) for outline in outlines for part in outline for path in part]
        paths = iter(np.split(corners, np.cumsum(lengths)))
        return Searched.of([[[next(paths) for _ in part] for part in outline] for outline in outlines], is_area)

    def by_detector(self, values: NDArray) -> NDArray:
        """The sum of each detector's rows."""
        sums = np.zeros((len(self.detectors), *values.shape[1:]))
        np.add.at(sums, self.detector_of_row, values)
        return sums

    def detector_covariates(self) -> pd.DataFrame:
        """The covariates that are the same every time a detector is set out."""
        if len(self.first_rows) == len(self.xy):
            return self.covariates
        by_detector = self.covariates.groupby(self.detector_of_row)
        changing = [name for name in self.covariates if by_detector[name].nunique().max() > 1]
        if changing:
            self.table.notes.append(f"{listing(changing, 100)} differs between a detector's rows, and was left out.")
        return by_detector.first().drop(columns=changing).reset_index(drop=True)

    def check_names(self) -> None:
        """Refuse a name that is on several rows, unless dates say which row a capture belongs to."""
        table = self.table
        if self.out is None:
            table.reject(
                np.bincount(self.names.codes)[self.names.codes] > 1,
                "detector",
                lambda row: (
                    f"detector {self.names[row]!r} is listed more than once. Give each its own name; or, if it was set "
                    "out several times, name the columns that say when with session= or active=."
                ),
                related=lambda row: self.names.codes == self.names.codes[row],
            )
            return
        moved = [name for name, row in zip(self.detectors, self.first_rows) if name != self.names[row]]
        if moved:
            table.notes.append(f"Cameras that were moved are further detectors at their new places: {listing(moved)}.")
        for rows in pd.Series(self.names.codes).groupby(self.names.codes).indices.values() if moved else []:
            overlap = self.out.starts[rows, None] + np.timedelta64(1, "D") < self.out.ends[rows]
            apart = self.detector_of_row[rows, None] != self.detector_of_row[rows]
            twice = np.isin(np.arange(len(self.xy)), rows[np.any(overlap & overlap.T & apart, axis=1)])
            fault = "is in two places at one time. Correct it, or name another column with trap=."
            table.reject(twice, "detector", f"detector {self.names[rows[0]]!r} {fault}")


def _names(table: Table, column: str | None) -> Column:
    """The names in a column, or else 1, 2 and so on."""
    return table.columns[column] if column else Column.of(np.arange(1, len(table.lines) + 1))


def _usage_dates(table: Table, roles: TrapRoles, options: SpatialOptions, dated: bool) -> NDArray | None:
    texts = heading_dates(roles.usage) if dated and table.headed else None
    if not texts:
        return None
    parsed = parse_dates(texts, options.date_order)
    if parsed.faults:
        table.fail(0, f"in the headings above it, {next(iter(parsed.faults.values()))}")
    return parsed.moments.at


def _are_occasions(table: Table, active: SpellColumns) -> bool:
    """Whether the set-up and the retrieval are given as the numbers of occasions."""
    texts = [text for name in active.names for text in table.columns[name].texts]
    return len(active.names) == 2 and all(text.isdecimal() and len(text) <= 4 for text in texts)


def read_layout(
    source: Source | Table, sheet: Sheet, options: SpatialOptions, notes: list[str], captures: OfCaptures
) -> Layout:
    """A table of detectors."""
    known = [*headings.OF_TRAPS, *options.named_columns]
    layer = None if captures.has_habitat else options.layer
    drawn = open_outlines(source, options.detector, layer, notes) if options.is_search else None
    source, own_crs = table_of_points(source) if drawn is None else (drawn.table, drawn.system)
    table, comment = table_and_comment(source, "traps", known, sheet, options, notes)
    if drawn is not None:
        table, options = replace(table, source=drawn.name, unit="shape"), replace(options, coordinates=("x", "y"))
    elif options.is_search and layer is not None:
        raise DataError("layer= is that of a map. Give habitat=, or leave it out.")
    if not options.is_search:
        table, options = one_spell_a_row(table, options)
    roles = trap_roles(table, options, captures)
    places = given_places(table, roles.place, own_crs)
    doubt_strays(table, places.xy)
    outlines = None if drawn is None else drawn.outlines
    if options.is_search and drawn is None:
        is_first, outlines = joined_corners(table, roles, places.xy)
        table, places = table.take(is_first), replace(places, xy=places.xy[is_first])
    names, xy = _names(table, roles.detector), places.xy

    out = None
    out_of_order: list[Spells] = []
    usage = amounts(table, roles.usage) if options.effort and roles.usage else read_usage(table, roles.usage)
    if roles.active and not captures.dated and _are_occasions(table, roles.active):
        usage = between_occasions(table, roles.active.names, [spell.names for spell in roles.out_of_order])
    elif roles.active:
        out, out_of_order = read_spells(table, roles.active, roles.out_of_order, names, options.date_order)
    doubt_covariates(table, roles, options)
    layout = Layout(
        table=table,
        names=names,
        places=places,
        covariates=covariate_table(table, roles.covariates, options.trap_covariates, comment, "trap_covariates"),
        sessions=period_labels(table, roles.session) if roles.session else None,
        usage=usage,
        usage_headings=roles.usage,
        usage_dates=_usage_dates(table, roles, options, captures.dated),
        totals=amounts(table, [roles.total])[:, 0] if roles.total else None,
        days_out=None if out is None else days_in_order(out, out_of_order),
        out=out,
        out_of_order=out_of_order,
        outlines=outlines,
    )
    no_session = layout.sessions.where(is_missing) if layout.sessions else np.zeros(len(xy), bool)
    table.reject(no_session, "session", f"{listing(roles.session)} is missing. Fill it in.")
    sound = np.isfinite(xy).all(axis=1) & ~no_session
    if outlines is not None:
        sound &= check_outlines(table, names, outlines, options.detector)
    if out is not None:
        sound &= out.starts <= out.ends
    return layout.take(sound)  # an audit goes on past the others

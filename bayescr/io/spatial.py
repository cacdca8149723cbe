"""`read_spatial`: captures with their places, checked against their detectors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bayescr.encounters.spatial import SpatialCaptures
from bayescr.io.columns.coordinates import table_of_points
from bayescr.io.columns.optional_header import table_and_comment
from bayescr.io.gis import GivenCRS
from bayescr.io.options import (
    By,
    Codes,
    ColumnAndValues,
    ColumnChoice,
    ColumnsChoice,
    DateChoice,
    Names,
    Sheet,
    Source,
    SpatialOptions,
    Spell,
    TimeOfDay,
    with_defaults,
)
from bayescr.io.problems import Problems
from bayescr.io.records.detection_rows import from_detection_rows
from bayescr.io.records.surveys import planned_survey
from bayescr.io.roles import headings
from bayescr.io.surveys.sessions import Sources


def spatial_options(problems: Problems | None = None, **arguments: object) -> SpatialOptions:
    """The options that these arguments of `read_spatial` give."""
    return with_defaults(SpatialOptions, read_spatial, arguments, problems)


def read_detections(
    captures: Source, traps: Sources, habitat: Sources | None, options: SpatialOptions
) -> SpatialCaptures:
    """What `read_spatial` does with captures, once its arguments are gathered."""
    known = [*headings.OF_DETECTIONS, *options.named_columns]
    source, crs = table_of_points(captures) if options.is_search else (captures, None)
    table, comment = table_and_comment(source, "captures", known, options.sheets[0], options, notes=[])
    if crs is not None:
        table = replace(table, crs=str(crs))
    return from_detection_rows(table, comment, traps, habitat, options)


def read_spatial(
    captures: Source | None,
    traps: Sources,
    *,
    detector: str | None = None,
    exclusive: bool = False,
    snap: float | None = None,
    habitat: Sources | None = None,
    cell_area: float | None = None,
    occasions: int | Sequence[object] | Mapping[str, int | Sequence[object]] | None = None,
    covariates: Sequence[str] | None = None,
    trap_covariates: Sequence[str] | None = None,
    animal: ColumnsChoice = None,
    trap: Names = None,
    session: ColumnsChoice = None,
    occasion: ColumnsChoice = None,
    date: DateChoice = None,
    by: By = None,
    dayfirst: bool | None = None,
    yearfirst: bool = False,
    day_starts: TimeOfDay = None,
    intervals: Sequence[float] | None = None,
    active: Spell = None,
    out_of_order: Spell = None,
    effort: ColumnsChoice = None,
    count: ColumnChoice = None,
    species: Codes = None,
    caught: ColumnAndValues = None,
    missed: Codes = None,
    blank: str | None = None,
    dead: ColumnAndValues = None,
    no_tag: Codes = None,
    any_tag: bool = False,
    tag_separator: str | None = None,
    untagged: str = "error",
    tag_case: str | None = None,
    tag_zeros: str | None = None,
    undated: str = "error",
    outside: str = "error",
    conflicts: str = "error",
    after_death: str = "error",
    coordinates: Names = None,
    locations: str | None = None,
    units: str | None = None,
    crs: "GivenCRS | None" = None,
    habitat_crs: "GivenCRS | None" = None,
    layer: str | None = None,
    header: bool | None = None,
    sheet: Sheet | Sequence[Sheet] = (None, None),
    decimal: str | None = None,
    encoding: str | None = None,
) -> SpatialCaptures:
    """Read spatial captures from field sheets, camtrapR's tables, or the files of secr, DENSITY or SPACECAP.

    Each table may be a text file, a workbook, an R file or a DataFrame. The arguments that are not described here
    are as in `read`.

    Parameters
    ----------
    captures
        One row for each detection: session, animal, occasion (negative for a death) or date, and detector or x and y.
        None gives a layout with no captures yet, to simulate from.
    traps, habitat, occasions
        One for all the sessions, a list, or a dictionary by session. `habitat` is a table of cells
        (x, y, covariates) or a map: a shapefile, GeoPackage, GeoTIFF, GeoJSON or GeoDataFrame. `occasions` is their
        number or, with dates, the date of each.
    detector
        "multi" or "single" for traps; "proximity" or "count" for cameras and the like; "polygon" or "transect" for
        searches of plots or lines. In a search, `traps` is a map of them or a table of their corners, and each capture
        has its x and y.
    exclusive, snap
        Whether a search finds an animal at most once an occasion; and how many metres a find may lie off its plot or
        line, onto which it is then moved.
    cell_area
        The area of a habitat cell in hectares; by default, from their spacing.
    covariates, trap_covariates
        The columns to keep; or names for the extra columns of files with no header.
    trap, coordinates
        The column of detectors, or a pair if the captures and the traps call it differently; and the traps' x and y.
    session, intervals
        The column or columns of sessions, in either table or both ("year" may come from the dates), and the times
        between them. False means one survey.
    by
        As in `read`, or a dictionary with each session's breaks.
    active, out_of_order
        The traps' columns with the dates of set-up and retrieval, as a pair; and a pair, or a list of pairs, for spells
        out of order. A detector has one row for each time that it was set out. Effort is then in days.
    effort
        The traps' column with each one's total effort, or a list with one column for each occasion.
    count
        The column with the number of detections in each row.
    outside
        "drop" leaves out captures at a detector that is not listed, or was not in use at the time.
    locations
        "detector" or "xy", where the file could be either.
    units
        "m" (the default), "km" or "ft". Results are always in metres and hectares.
    crs, habitat_crs
        The system of the traps' coordinates, such as "EPSG:32633", or "EPSG:4326" for degrees; and that of a
        habitat that names none.
    layer
        The habitat's layer in a GeoPackage or a zip, or its band in a GeoTIFF. With no habitat, that of the search.
    sheet
        The sheets of a workbook, or the objects in an R file, with the captures and with the traps. The second may be
        a list, with one for each session.
    """
    options = SpatialOptions(
        detector=detector or "",
        exclusive=exclusive,
        snap=snap,
        cell_area=cell_area,
        occasions=occasions,
        covariates=covariates,
        trap_covariates=trap_covariates,
        animal=animal,
        trap=trap,
        session=session,
        occasion=occasion,
        date=date,
        by=by,
        dayfirst=dayfirst,
        yearfirst=yearfirst,
        day_starts=day_starts,
        intervals=intervals,
        active=active,
        out_of_order=out_of_order,
        effort=effort,
        count=count,
        species=species,
        caught=caught,
        missed=missed,
        blank=blank,
        dead=dead,
        no_tag=no_tag,
        any_tag=any_tag,
        tag_separator=tag_separator,
        untagged=untagged,
        tag_case=tag_case,
        tag_zeros=tag_zeros,
        undated=undated,
        outside=outside,
        conflicts=conflicts,
        after_death=after_death,
        coordinates=coordinates,
        locations=locations,
        units=units,
        crs=crs,
        habitat_crs=habitat_crs,
        layer=layer,
        header=header,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    if captures is None:
        return planned_survey(traps, habitat, options)
    return read_detections(captures, traps, habitat, options)

"""`read_spatial`: captures in secr's and SPACECAP's forms, checked against their detectors."""

from collections.abc import Sequence

from bayescr.encounters.spatial import DETECTORS, SpatialCaptures
from bayescr.errors import DataError, choose
from bayescr.io.columns.optional_header import table_and_comment
from bayescr.io.gis import UNITS
from bayescr.io.options import GivenCRS, Source, SpatialOptions
from bayescr.io.records.detection_rows import from_detection_rows, row_sessions, without_detections
from bayescr.io.records.surveys import Sources, read_surveys
from bayescr.io.roles import headings
from bayescr.io.roles.spatial import detection_roles


def read_spatial(
    captures: Source | None,
    traps: Sources,
    *,
    detector: str | None = None,
    habitat: Sources | None = None,
    cell_area: float | None = None,
    occasions: int | Sequence[int] | None = None,
    covariates: Sequence[str] | None = None,
    trap_covariates: Sequence[str] | None = None,
    locations: str | None = None,
    units: str | None = None,
    crs: "GivenCRS | None" = None,
    habitat_crs: "GivenCRS | None" = None,
    layer: str | None = None,
    sheet: Sequence[str | int | None] = (None, None),
    decimal: str | None = None,
    encoding: str | None = None,
) -> SpatialCaptures:
    """Read spatial captures from secr, DENSITY or SPACECAP files, workbooks or DataFrames.

    Parameters
    ----------
    captures
        Session, animal, occasion (negative for a death), and detector or x and y. None gives a layout
        with no captures yet, to simulate from.
    traps, habitat, occasions
        One for all the sessions, a list, or a dictionary by session. `habitat` is a table of cells
        (x, y, covariates) or a map: a shapefile, GeoPackage, GeoTIFF, GeoJSON or GeoDataFrame.
    detector
        "multi" or "single" for traps; "proximity" or "count" for cameras and the like.
    cell_area
        The area of a habitat cell in hectares; by default, from their spacing.
    covariates, trap_covariates
        Names for the extra columns of files with no header.
    locations
        "detector" or "xy", where the file could be either.
    units
        "m" (the default), "km" or "ft". Results are always in metres and hectares.
    crs, habitat_crs
        The system of the traps' coordinates, such as "EPSG:32633", or "EPSG:4326" for degrees; and that of a
        habitat that names none.
    layer
        The habitat's layer in a GeoPackage or a zip, or its band in a GeoTIFF.
    sheet, decimal, encoding
        The sheets with the captures and the traps, the decimal mark and the text encoding.
    """
    choose("detector", detector, DETECTORS, DataError)
    choose("locations", locations, [None, "detector", "xy"], DataError)
    choose("units", units, [None, *UNITS], DataError)
    options = SpatialOptions(
        detector=str(detector),
        cell_area=cell_area,
        occasions=occasions,
        covariates=covariates,
        trap_covariates=trap_covariates,
        locations=locations,
        units=units,
        crs=crs,
        habitat_crs=habitat_crs,
        layer=layer,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    notes: list[str] = []
    if captures is None:
        n_sessions = len(traps) if isinstance(traps, list) else 1
        names = [str(number) for number in range(1, n_sessions + 1)]
        return without_detections(names, read_surveys(traps, habitat, names, options, notes), options)

    table, comment = table_and_comment(captures, "captures", headings.OF_DETECTIONS, options.sheet[0], options, notes)
    roles = detection_roles(table)
    sessions = row_sessions(table, roles)
    layouts = read_surveys(traps, habitat, list(sessions.categories), options, notes)
    return from_detection_rows(table, comment, roles, sessions, layouts, options)

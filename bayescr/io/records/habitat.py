"""A survey's habitat, from polygons, a raster or a table of cells: first opened, and then placed by its traps."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bayescr.encounters.mask import HECTARE, Mask, Polygons, neighbour_spacing
from bayescr.errors import DataError
from bayescr.io.columns.coordinates import given_places
from bayescr.io.columns.optional_header import table_and_comment
from bayescr.io.gis.grids import Grid, PlacedCells, place_grid, steps_of
from bayescr.io.gis.matching import Extent, check_gap, habitat_system
from bayescr.io.gis.plane import Plane
from bayescr.io.gis.polygons import Shapes, gap_to_polygons, place_polygons
from bayescr.io.gis.raster_habitat import raster_mask
from bayescr.io.gis.rasters import Raster
from bayescr.io.gis.sources import open_map
from bayescr.io.gis.systems import DEGREES, as_system, described, is_same
from bayescr.io.gis.vectors import Features
from bayescr.io.options import Source, SpatialOptions
from bayescr.io.roles import headings
from bayescr.io.roles.covariates import covariate_table
from bayescr.io.roles.spatial import coordinate_columns
from bayescr.limits import check_limit

if TYPE_CHECKING:
    from pyproj import CRS

_FLAGS = {"0", "1", "0.0", "1.0", "TRUE", "FALSE"}


@dataclass(frozen=True)
class Habitat:
    """Cells with covariates, or polygons, or neither."""

    cells: Mask | None = None
    polygons: Polygons = ()


@dataclass(frozen=True, eq=False)
class CellTable:
    """The centres of all the cells as they were written, which of them are habitat, and the covariates of those."""

    name: str
    centres: NDArray
    suitable: NDArray
    covariates: pd.DataFrame
    system: "CRS | None"

    @property
    def extent(self) -> Extent:
        """All the centres."""
        return Extent(self.name, self.centres, self.system)


OpenHabitat: TypeAlias = Shapes | Raster | CellTable


def _cell_table(source: Source, system: "CRS | None", options: SpatialOptions, notes: list[str]) -> CellTable:
    table, comment = table_and_comment(source, "habitat", headings.OF_HABITAT, None, options, notes)
    check_limit("mask cells", len(table.lines) / 10, "Use larger cells.")
    place = coordinate_columns(table, first=0)
    flag = table.find("habitat", None, headings.HABITAT)
    places = given_places(table, place, system)
    repeated = pd.DataFrame(places.xy).duplicated(keep=False).to_numpy()
    if repeated.any():
        table.fail(repeated, "the same cell is listed more than once. Keep one.")
    system = places.system
    if system is None and places.are_degrees and (options.units is None or options.crs is not None):
        crs = as_system(options.crs or DEGREES)
        system = crs if crs.is_geographic else as_system(DEGREES)

    others = [name for name in table.columns if name not in place]
    suitable = np.ones(len(table.lines), bool)
    if flag and set(table.columns[flag].texts) <= _FLAGS:
        suitable = table.numbers(flag) > 0
        notes.append(f"{np.sum(~suitable):,} cells with {flag} 0 are not habitat.")
        table = table.take(suitable)
        others = [name for name in others if name != flag]
    covariates = covariate_table(table, others, None, comment, "habitat")
    return CellTable(table.source, places.xy, suitable, covariates, system)


def open_habitat(source: Source, options: SpatialOptions, notes: list[str]) -> OpenHabitat:
    """A habitat in its own coordinates."""
    if options.cell_area is not None and not 0 < options.cell_area < np.inf:
        raise DataError(f"cell_area={options.cell_area!r} must be a positive number of hectares.")
    opened = open_map(source, "the habitat", options.layer, notes)
    habitat: OpenHabitat
    if opened is None:
        habitat = _cell_table(source, None, options, notes)
    elif isinstance(opened, Features):
        habitat = replace(_cell_table(opened.as_table(), opened.system, options, notes), name=opened.name)
    else:
        habitat = opened
    if options.habitat_crs is None:
        return habitat
    system = as_system(options.habitat_crs, "habitat_crs")
    if habitat.system is not None and not is_same(habitat.system, system):
        notes.append(f"The habitat names {described(habitat.system)}, but was read in habitat_crs=.")
    return replace(habitat, system=system)


def _placed_table(
    cells: CellTable, system: "CRS | None", plane: Plane, cell_area: float | None, notes: list[str]
) -> PlacedCells:
    """A table's cells in metres. In another system they need not be square, nor equal."""
    written_in = system or plane.given
    is_transformed = written_in is not None and plane.system is not None and not is_same(written_in, plane.system)
    steps = steps_of(cells.centres) if is_transformed and cell_area is None else None
    if steps is not None:
        placed = place_grid(Grid(cells.name, cells.centres[cells.suitable], steps, system), plane, notes)
    else:
        points = plane.from_system(cells.centres, system)
        if not np.isfinite(points).all():
            raise DataError(f"Some cells of {cells.name} cannot be projected. Check them, crs= and habitat_crs=.")
        area = cell_area or neighbour_spacing(points) ** 2 / HECTARE
        if not area > 0:
            raise DataError(f"{cells.name} has only one cell, so give its cell_area= in hectares.")
        placed = PlacedCells(points[cells.suitable], area, np.arange(cells.suitable.sum()))
    if cell_area is None:
        notes.append(
            f"Each habitat cell is {placed.cell_area:.4g} ha, from the spacing of the cells. "
            "If that is wrong, give cell_area=."
        )
    return placed


def place_habitat(
    habitat: OpenHabitat, plane: Plane, traps: NDArray, cell_area: float | None, notes: list[str]
) -> Habitat:
    """A habitat on the plane of its traps, which are in metres."""
    extent = habitat.extent
    system = habitat_system(extent, plane, traps, notes)
    if system is not None and plane.system is not None and not is_same(system, plane.system):
        notes.append(f"{extent.name} was transformed from {described(system)} to {described(plane.system)}.")
    if isinstance(habitat, Shapes):
        if cell_area is not None:
            notes.append("cell_area= was not used, as the habitat is polygons. Give the model spacing= instead.")
        polygons = place_polygons(habitat.polygons, system, plane, traps)
        check_gap(gap_to_polygons(traps, polygons), extent.name, traps, notes)
        return Habitat(polygons=polygons)

    if isinstance(habitat, Raster):
        mask = raster_mask(habitat, system, plane, traps, cell_area, notes)
    else:
        placed = _placed_table(habitat, system, plane, cell_area, notes)
        mask = Mask(placed.points, placed.cell_area, habitat.covariates.iloc[placed.origins].reset_index(drop=True))
    distances, _ = KDTree(mask.points).query(traps)
    check_gap(distances.min() - mask.spacing, extent.name, traps, notes)
    return Habitat(cells=mask)

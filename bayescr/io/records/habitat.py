"""A survey's habitat, from polygons or from a table of cells."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr.encounters.mask import HECTARE, Mask, Polygons, neighbour_spacing
from bayescr.errors import DataError
from bayescr.io.columns.coordinates import coordinates
from bayescr.io.columns.optional_header import table_and_comment
from bayescr.io.gis import read_polygons
from bayescr.io.options import Source, SpatialOptions
from bayescr.io.roles import headings
from bayescr.io.roles.covariates import covariate_table
from bayescr.io.roles.spatial import coordinate_columns
from bayescr.limits import check_limit

_FLAGS = {"0", "1", "0.0", "1.0", "TRUE", "FALSE"}


@dataclass(frozen=True)
class Habitat:
    """Cells with covariates, or polygons, or neither."""

    cells: Mask | None = None
    polygons: Polygons = ()


def _is_geojson(source: Source) -> bool:
    if hasattr(source, "__geo_interface__"):
        return True
    if isinstance(source, Mapping):
        return "type" in source
    return isinstance(source, str | os.PathLike) and str(source).lower().endswith("json")


def _read_cells(source: Source, options: SpatialOptions, notes: list[str]) -> Mask:
    table, comment = table_and_comment(source, "habitat", headings.OF_HABITAT, None, options, notes)
    check_limit("mask cells", len(table.lines) / 10, "Use larger cells.")
    place = coordinate_columns(table, first=0)
    flag = table.find("habitat", None, headings.HABITAT)
    xy = coordinates(table, place, options.units)
    repeated = pd.DataFrame(xy).duplicated(keep=False).to_numpy()
    if repeated.any():
        table.fail(repeated, "the same cell is listed more than once. Keep one.")

    cell_area = options.cell_area
    if cell_area is None:
        cell_area = neighbour_spacing(xy) ** 2 / HECTARE
        notes.append(
            f"Each habitat cell is {cell_area:.4g} ha, from the spacing of the cells. "
            "If that is wrong, give cell_area=."
        )
    if not 0 < cell_area < np.inf:
        raise DataError(f"cell_area={cell_area!r} must be a positive number of hectares.")

    others = [name for name in table.columns if name not in place]
    if flag and set(table.columns[flag].texts) <= _FLAGS:
        suitable = table.numbers(flag) > 0
        notes.append(f"{np.sum(~suitable):,} cells with {flag} 0 are not habitat.")
        table = table.take(suitable)
        xy = xy[suitable]
        others = [name for name in others if name != flag]
    return Mask(xy, cell_area, covariate_table(table, others, None, comment, "habitat"))


def read_habitat(source: Source | None, options: SpatialOptions, notes: list[str]) -> Habitat:
    """The habitat in a GeoJSON shape or a table of cells, if one is given."""
    if source is None:
        return Habitat()
    if _is_geojson(source):
        return Habitat(polygons=read_polygons(source, options.units, notes))
    return Habitat(cells=_read_cells(source, options, notes))

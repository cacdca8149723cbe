"""Polygons or points from a shapefile, a GeoPackage or a GeoDataFrame."""

import contextlib
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.errors import DataError, listing, suggest
from bayescr.io.gis.files import GisFile, require
from bayescr.io.gis.geojson import geojson_shapes
from bayescr.io.gis.polygons import Shapes
from bayescr.io.gis.systems import could_be_degrees, described, system_on_earth
from bayescr.limits import check_limit

if TYPE_CHECKING:
    from pyproj import CRS


def without_coordinates(attributes: pd.DataFrame) -> pd.DataFrame:
    """A map's attributes, less any that repeat its coordinates."""
    coordinates = attributes.columns.astype(str).str.fullmatch(
        r"(utm)?[\W_]*[xy]([\W_]*coord)?|(east|north)(ing)?|(decimal)?(lon|lat)(g|gitude|itude)?", case=False
    )
    return attributes.loc[:, ~np.asarray(coordinates, bool)]


@dataclass(frozen=True, eq=False)
class Features:
    """Shapely geometries, a row of attributes for each, and any system that they name."""

    name: str
    geometries: NDArray
    attributes: pd.DataFrame
    system: "CRS | None"

    @property
    def are_points(self) -> bool:
        """Whether every one is a point."""
        kinds = {getattr(geometry, "geom_type", None) for geometry in self.geometries}
        return kinds == {"Point"}

    def as_table(self) -> pd.DataFrame:
        """Points as columns x and y, which take the place of any other columns of coordinates."""
        import shapely  # noqa: PLC0415 (slow to import)

        xy = np.array([shapely.bounds(point)[:2] for point in self.geometries])
        return without_coordinates(self.attributes).assign(x=xy[:, 0], y=xy[:, 1])

    def as_shapes(self, notes: list[str]) -> Shapes:
        """The polygons, without those that a column called habitat marks with 0."""
        geometries = self.geometries
        for heading, values in self.attributes.items():
            if str(heading).casefold() == "habitat" and values.isin([0, 1]).all():
                is_habitat = (values == 1).to_numpy(bool)
                geometries = _less(geometries[is_habitat], geometries[~is_habitat])
                notes.append(f"{np.sum(values == 0)} polygons of {self.name} with {heading} 0 are not habitat.")
        if len(geometries) > 1:
            notes.append(f"All {len(geometries):,} shapes in {self.name} were taken together.")
        parts = [None if geometry is None else geometry.__geo_interface__ for geometry in geometries]
        shapes = geojson_shapes({"type": "GeometryCollection", "geometries": parts}, notes, self.name)
        return Shapes(self.name, shapes.polygons, believed(self.system, shapes.extent.points, self.name, notes))


def _less(shapes: NDArray, others: NDArray) -> NDArray:
    """Shapes without the parts that others cover, as a lake drawn over a study area does."""
    import shapely  # noqa: PLC0415 (an extra, with which the shapes were read)

    covered = shapely.union_all(shapely.make_valid(others))
    mended = shapely.make_valid(shapes)
    overlap = shapely.area(shapely.intersection(mended, covered)) > 0
    return np.where(overlap, shapely.difference(mended, covered), shapes)


def believed(system: "CRS | None", points: NDArray, name: str, notes: list[str]) -> "CRS | None":
    """The system that a file names, unless that is for degrees and its coordinates cannot be."""
    if system is not None and system.is_geographic and not could_be_degrees(points * 0.99).all():
        notes.append(f"{name} names {described(system)}, but is not in degrees, so that name was not used.")
        return None
    return system


def frame_features(source: object, name: str) -> Features | None:
    """The features of a GeoDataFrame or a GeoSeries, or None for anything else."""
    if not isinstance(source, pd.DataFrame | pd.Series) or not hasattr(source, "geometry"):
        return None
    geometry = source.geometry
    if not hasattr(geometry, "crs"):
        return None
    attributes = pd.DataFrame(source).drop(columns=geometry.name) if source.ndim == 2 else source.to_frame()[[]]
    return Features(name, geometry.to_numpy(), attributes, system_on_earth(geometry.crs))


def _views(path: Path, name: str) -> list[str]:
    """The views in a GeoPackage, which are stored queries. A file that cannot be opened without one is refused."""
    with contextlib.closing(sqlite3.connect(path)) as database:
        entries = database.execute("SELECT name, type, rootpage, sql FROM sqlite_master").fetchall()
    views = [title for title, kind, _, _ in entries if kind == "view"]
    virtual = [sql for _, kind, page, sql in entries if kind == "table" and not page]
    is_index = [" ".join(sql.lower().split()).endswith("using rtree(id, minx, maxx, miny, maxy)") for sql in virtual]
    if not all(is_index) or any(view.lower().startswith(("gpkg", "rtree")) for view in views):
        raise DataError(f"{name} holds queries or links, which are never run. Export the layer to a new GeoPackage.")
    return views


def _chosen_layer(path: Path, file: GisFile, wanted: str, notes: list[str]) -> str:
    """The layer that layer= names, or else the only one with the `wanted` kind of shape."""
    import pyogrio  # noqa: PLC0415 (slow to import)

    views = _views(path, file.name)
    if views:  # so that listing the layers cannot run one
        notes.append(f"Passed over the stored queries in {file.name} ({listing(views)}).")
        with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
            for view in views:
                quoted = view.replace('"', '""')
                database.execute(f'DROP VIEW "{quoted}"')
    layers = {title: kind for title, kind in pyogrio.list_layers(path) if kind}
    if file.layer is not None:
        if file.layer not in layers:
            raise DataError(f"{file.name} has no layer {file.layer!r}. {suggest(file.layer, layers)}")
        return file.layer
    other, plural = ("Line", "polygons") if wanted == "Polygon" else ("Polygon", "lines")
    likely = [title for title, kind in layers.items() if "Point" not in kind and other not in kind] or list(layers)
    if not likely:
        raise DataError(f"{file.name} has no layer of {plural}. If it holds a raster, export that as a GeoTIFF.")
    if len(likely) > 1:
        raise DataError(f"{file.name} has {len(layers)} layers ({listing(layers)}). Name one with layer=.")
    if len(layers) > 1:
        notes.append(f"Read the layer {likely[0]!r} of {file.name}, its only {plural}. For another, give layer=.")
    return likely[0]


def _check_shapefile(file: GisFile, notes: list[str]) -> None:
    stated_size = 2 * int.from_bytes(file.contents[24:28], "big")
    if len(file.contents) < max(stated_size, 100):
        raise DataError(f"{file.name} is damaged: it has been cut short. Copy or export it again.")
    index = file.companions.get(".shx")
    if index is not None and len(index) < max(2 * int.from_bytes(index[24:28], "big"), 100):
        raise DataError(f"The .shx file of {file.name} is damaged: it has been cut short. Copy it again.")
    if file.layer not in (None, Path(file.name).stem):
        raise DataError(f"{file.name} has only one layer. Leave out layer={file.layer!r}.")
    if ".shx" not in file.companions:
        notes.append(f"{file.name} has no .shx file beside it, so its index was made again.")
    if ".dbf" not in file.companions:
        notes.append(f"{file.name} has no .dbf file beside it, so only its shapes were read.")


@contextlib.contextmanager
def _private_copy(file: GisFile) -> Iterator[Path]:
    """The file and its companions in a folder of their own, where a missing index can be made."""
    import pyogrio  # noqa: PLC0415 (slow to import)

    before = pyogrio.get_gdal_config_option("SHAPE_RESTORE_SHX")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = Path(folder, "map.shp" if file.kind == "shapefile" else "map.gpkg")
        path.write_bytes(file.contents)
        for ending in (".shx", ".dbf", ".prj", ".cpg"):
            if file.kind == "shapefile" and ending in file.companions:
                path.with_suffix(ending).write_bytes(file.companions[ending])
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": ".shx" not in file.companions})
        try:
            yield path
        finally:
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": before})


def file_features(
    file: GisFile,
    notes: list[str],
    wanted: str = "Polygon",
    if_no_system: str = "If it is not in the traps' coordinates, give habitat_crs=.",
) -> Features:
    """The features of a shapefile, or of one layer of a GeoPackage."""
    require(file.name, "pyogrio", "shapely")
    import pyogrio.raw  # noqa: PLC0415 (slow to import)
    import shapely  # noqa: PLC0415 (slow to import)

    if file.kind == "shapefile":
        _check_shapefile(file, notes)
    try:
        with _private_copy(file) as path:
            layer = _chosen_layer(path, file, wanted, notes) if file.kind == "GeoPackage" else None
            facts = pyogrio.read_info(path, layer=layer, force_feature_count=True)
            if facts["driver"] not in ("ESRI Shapefile", "GPKG"):
                raise ValueError(f"it is of the kind {facts['driver']}")
            check_limit("shapes in a GIS file", facts["features"], f"Clip {file.name} to the study area.")
            about, _, shapes, values = pyogrio.raw.read(path, layer=layer, force_2d=True)
            geometries = shapely.from_wkb(shapes)
    except DataError:
        raise
    except Exception as error:  # GDAL, SQLite and GEOS each have errors of their own
        raise DataError(f"{file.name} is damaged ({str(error)[:200]}). Export it again from your GIS.") from None
    n_corners = shapely.get_num_coordinates(geometries).sum()
    check_limit("corners in a GIS file", n_corners, f"Clip {file.name} to the study area, or simplify it.")
    system = system_on_earth(about["crs"])
    if system is None:
        lack = "has no readable .prj file beside it" if file.kind == "shapefile" else "names no coordinate system"
        notes.append(f"{file.name} {lack}. {if_no_system}")
    attributes = pd.DataFrame(dict(zip(about["fields"], values)), index=range(len(geometries)))
    return Features(file.name, geometries, attributes, system)

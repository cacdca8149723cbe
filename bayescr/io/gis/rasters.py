"""The cells of a GeoTIFF: all of a small one, or a sample of a large one around the traps."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayescr.errors import DataError
from bayescr.io.gis.files import GisFile, require
from bayescr.io.gis.matching import Extent
from bayescr.io.gis.systems import system_on_earth
from bayescr.io.gis.vectors import believed
from bayescr.limits import check_limit

if TYPE_CHECKING:
    from pyproj import CRS
    from rasterio import DatasetReader


@contextlib.contextmanager
def _opened(file: GisFile) -> Iterator["DatasetReader"]:
    """The file, in memory and as nothing but a TIFF."""
    require(file.name, "rasterio")
    import rasterio  # noqa: PLC0415 (slow to import)

    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=200_000_000):
            warnings.simplefilter("ignore")
            with rasterio.MemoryFile(file.contents) as memory, memory.open(driver="GTiff") as dataset:
                yield dataset
    except DataError:
        raise
    except Exception as error:  # GDAL has errors of many kinds
        reason = str(error.__cause__ or error)[:200]
        raise DataError(f"{file.name} is damaged ({reason}). Export it again from your GIS.") from None


@dataclass(frozen=True, eq=False)
class Raster:
    """A GeoTIFF whose values have not been read: its outer corner, and the steps to the next column and row."""

    file: GisFile
    corner: NDArray
    steps: NDArray
    size: NDArray  # the numbers of columns and of rows
    system: "CRS | None"

    def places(self, positions: NDArray) -> NDArray:
        """The coordinates of columns and rows, which count from 0 at the outer corner."""
        return self.corner + positions @ self.steps

    def positions(self, places: NDArray) -> NDArray:
        """The reverse of `places`."""
        return (places - self.corner) @ np.linalg.inv(self.steps)

    @property
    def extent(self) -> Extent:
        """Its four corners."""
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * self.size
        return Extent(self.file.name, self.places(corners), self.system)

    def bands(self, columns: NDArray, rows: NDArray, notes: list[str]) -> list[tuple[str, NDArray]]:
        """Each band's description and its values at these columns, row after row, with NaN where it has none."""
        with _opened(self.file) as dataset:
            width = int(columns[-1] - columns[0] + 1)
            fix = f"Clip {self.file.name} to the study area, or make its cells larger."
            check_limit("raster values near the traps", float(width) * (rows[-1] - rows[0] + 1) * dataset.count, fix)
            check_limit("bytes in a block of a raster", 8.0 * width * dataset.count, fix)
            values = np.empty((dataset.count, len(rows), len(columns)))
            n_together = max(1, 1_000_000 // (width * dataset.count)) if rows[-1] - rows[0] < len(rows) else 1
            for start in range(0, len(rows), n_together):
                wanted = rows[start : start + n_together]
                window = ((int(wanted[0]), int(wanted[-1]) + 1), (int(columns[0]), int(columns[-1]) + 1))
                strip = dataset.read(window=window, masked=True)[:, :, columns - columns[0]]
                values[:, start : start + n_together] = strip.astype(float).filled(np.nan)

            bands = []
            for band, stored in enumerate(values.reshape(dataset.count, -1)):
                if dataset.colorinterp[band].name != "alpha":
                    stored = _without_codes(stored, self.file, dataset.nodata is not None, notes)
                    scaled = stored * dataset.scales[band] + dataset.offsets[band]
                    bands.append((dataset.descriptions[band] or "", scaled))
            return bands


def _without_codes(values: NDArray, file: GisFile, has_nodata: bool, notes: list[str]) -> NDArray:
    """Values with NaN for the codes of no data that the file itself does not declare."""
    missing = ~(np.abs(values) < 1e38)
    declared = re.search(rb"<NoDataValue[^>]*>([-+.\deE]+)<", file.companions.get(".aux.xml", b""))
    if declared:
        missing |= np.isclose(values, float(declared[1]), rtol=1e-7, atol=0)
    elif not has_nodata and np.any(values == -9999):
        notes.append(f"In {file.name}, -9999 was read as no value.")
        missing |= values == -9999
    elif not has_nodata and np.any(values == 255) and np.isin(values, [0, 1, 255]).all() and np.any(values == 1):
        notes.append(f"In {file.name}, which otherwise has only 0 and 1, 255 was read as no value.")
        missing |= values == 255
    return np.where(missing, np.nan, values)


def _corner_and_steps(dataset: "DatasetReader", file: GisFile) -> tuple[NDArray, NDArray]:
    """Where a raster lies, from the file itself or from a world file beside it."""
    grid = dataset.transform
    if not grid.is_identity:
        return np.array([grid.c, grid.f]), np.array([[grid.a, grid.d], [grid.b, grid.e]])
    for ending in (".tfw", ".tifw", ".wld"):
        if ending in file.companions:
            numbers = np.array(file.companions[ending].replace(b",", b".").split(), float).reshape(3, 2)
            steps, first_centre = numbers[:2], numbers[2]
            return first_centre - steps.sum(axis=0) / 2, steps
    raise DataError(f"{file.name} is a picture that does not say where its cells lie. Export it as a GeoTIFF.")


def open_raster(file: GisFile, notes: list[str]) -> Raster:
    """A GeoTIFF's layout. Its sizes are checked before any value is read."""
    with _opened(file) as dataset:
        check_limit("bands in a raster", dataset.count, f"Export only the bands of {file.name} that you need.")
        n_values = float(np.prod(dataset.block_shapes[0], dtype=float)) * dataset.count
        block = n_values * np.dtype(dataset.dtypes[0]).itemsize
        check_limit("bytes in a block of a raster", block, f"Export {file.name} again, in tiles.")
        corner, steps = _corner_and_steps(dataset, file)
        if not np.isfinite([corner, *steps]).all() or not np.linalg.det(steps):
            raise ValueError("its cells have no size")
        size = np.array([dataset.width, dataset.height])
        beside = file.companions.get(".prj", b"").decode("latin-1") or None
        system = system_on_earth(dataset.crs.to_wkt() if dataset.crs else beside)
    if ".msk" in file.companions:
        notes.append(f"The .msk file beside {file.name} was not read, so the cells that it hides count as habitat.")
    if system is None:
        notes.append(f"{file.name} names no coordinate system. If it is not in the traps', give habitat_crs=.")
    middle = corner + size / 2 @ steps
    return Raster(file, corner, steps, size, believed(system, middle[None], file.name, notes))

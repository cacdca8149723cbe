"""A raster as habitat: which of its cells are used, and what their values mean."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.encounters.mask import HECTARE, Mask
from bayescr.errors import DataError, listing, suggest
from bayescr.io.gis.grids import Grid, place_grid
from bayescr.io.gis.matching import check_gap, width_of
from bayescr.io.gis.plane import Plane
from bayescr.io.gis.rasters import Raster
from bayescr.limits import LIMITS, check_limit

if TYPE_CHECKING:
    from pyproj import CRS

COARSENED = 200_000  # the most cells that are kept of a raster that is past the limit
WIDEST = 500_000.0  # metres from the traps, past which a raster in any system is cropped


def _positions_around(raster: Raster, system: "CRS | None", plane: Plane, traps: NDArray, margin: float) -> NDArray:
    """Columns and rows that span a box around the traps. They may be off the raster."""
    x, y = np.linspace(traps.min(axis=0) - margin, traps.max(axis=0) + margin, 21).T
    places = plane.to_system(np.column_stack([np.repeat(x, len(y)), np.tile(y, len(x))]), system)
    places = places[np.isfinite(places).all(axis=1)]
    if system is not None and system.is_geographic:
        middle = raster.extent.points[:, 0].mean()
        places[:, 0] = middle + (places[:, 0] - middle + 180) % 360 - 180
    return raster.positions(places)


def _own_area(raster: Raster, system: "CRS | None", plane: Plane, traps: NDArray) -> float:
    """The area in hectares of a cell of the raster at the traps."""
    place = plane.to_system(traps[:1], system)
    one_cell = place_grid(Grid(raster.file.name, place, raster.steps, system), plane, [])
    return one_cell.cell_area * len(one_cell.points)


def _window(
    raster: Raster, system: "CRS | None", plane: Plane, traps: NDArray, is_large: bool, notes: list[str]
) -> tuple[NDArray, NDArray]:
    """The first column and row that are used, and those after the last."""
    width = width_of(traps)
    margin = max(WIDEST, 2 * width)
    if is_large:
        margin = max(2 * width, 1000) if width else 20_000
    positions = _positions_around(raster, system, plane, traps, margin)
    if not len(positions):
        check_gap(np.inf, raster.file.name, traps, notes)
    first = np.floor(positions.min(axis=0)).clip(0, raster.size).astype(int)
    stop = np.ceil(positions.max(axis=0)).clip(0, raster.size).astype(int)
    if np.any(stop <= first):
        check_gap(np.inf, raster.file.name, traps, notes)
    if np.any(stop - first < raster.size):
        fix = " If that is under 4 sigma, give a cell_area= at which all of it is within the limit on mask cells."
        notes.append(f"{raster.file.name} was cropped to {margin:,.0f} m around the traps.{fix if is_large else ''}")
    return first, stop


def _coarsening(own_area: float, n_cells: float, cell_area: float | None, name: str) -> int:
    """How many of the raster's cells make the side of one cell of the mask."""
    if cell_area is None:
        return int(np.ceil(np.sqrt(n_cells / COARSENED))) if n_cells > LIMITS["mask cells"] else 1
    if cell_area < 0.98 * own_area:
        raise DataError(
            f"cell_area={cell_area!r} is less than the {own_area:.5g} ha of a cell of {name}. Leave it out."
        )
    factor = max(1, round(np.sqrt(cell_area / own_area)))
    check_limit("mask cells", n_cells / factor**2, "Give a larger cell_area=.")
    return factor


def _covariate_names(descriptions: list[str], raster: Raster) -> list[str]:
    """Names that a formula can use: each band's description, or else the file's name, or band1, band2."""
    if len(descriptions) == 1:
        descriptions = [raster.file.layer or descriptions[0] or Path(raster.file.name).stem]
    names: list[str] = []
    for number, description in enumerate(descriptions, start=1):
        name = re.sub(r"\W+", "_", description).strip("_")
        is_free = name.isidentifier() and name not in (*names, "x", "y", "session")
        names.append(name if is_free else f"band{number}")
    return names


def _habitat_cells(raster: Raster, bands: list[tuple[str, NDArray]], notes: list[str]) -> pd.DataFrame:
    """The covariates of the cells that are habitat, with each cell's position as the index."""
    name, layer = raster.file.name, raster.file.layer
    names = _covariate_names([description for description, _ in bands], raster)
    cells = pd.DataFrame({heading: values for heading, (_, values) in zip(names, bands)})
    if layer is not None and len(bands) > 1:
        if layer not in names:
            raise DataError(f"{name} has no band {layer!r}. {suggest(layer, names)}")
        cells = cells[[layer]]
    n_partial = np.sum(cells.isna().any(axis=1) & cells.notna().any(axis=1))
    if n_partial:
        notes.append(
            f"{n_partial:,} cells of {name} lack a value in some band, and are not habitat. For one band, give layer=."
        )
    cells = cells.dropna()
    for heading, values in cells.items():
        may_be_flag = layer is None and (len(bands) == 1 or str(heading).casefold() == "habitat")
        if may_be_flag and values.isin([0, 1]).all() and values.any():
            notes.append(
                f"{name} has only 0 and 1 for {heading}, so its {np.sum(values == 0):,} cells with 0 are not habitat. "
                f"To keep them, with a covariate, give layer={heading!r}."
            )
            return cells[values == 1].drop(columns=heading)
    return cells


def raster_mask(
    raster: Raster, system: "CRS | None", plane: Plane, traps: NDArray, cell_area: float | None, notes: list[str]
) -> Mask:
    """The cells that have a value, with the bands as covariates."""
    name = raster.file.name
    own_area = _own_area(raster, system, plane, traps)
    n_cells = np.prod(raster.size, dtype=float) / _coarsening(own_area, 0, cell_area, name) ** 2
    first, stop = _window(raster, system, plane, traps, n_cells > LIMITS["mask cells"], notes)
    factor = _coarsening(own_area, np.prod(stop - first, dtype=float), cell_area, name)
    if factor > (stop - first).min():
        raise DataError(f"{name} is narrower than a cell of {factor**2 * own_area:.5g} ha. Give a smaller cell_area=.")
    if factor > 1:
        notes.append(
            f"{name} was coarsened: each block of {factor} by {factor} cells has the value at its middle. "
            "For another size, give cell_area=."
        )

    starts = first + factor // 2
    columns = np.arange(starts[0], stop[0], factor)
    rows = np.arange(starts[1], stop[1], factor)
    cells = _habitat_cells(raster, raster.bands(columns, rows, notes), notes)
    if not len(cells):
        raise DataError(f"{name} has no cell with a value near the traps. Check that it is for this site, and crs=.")
    row, column = np.divmod(cells.index.to_numpy(), len(columns))
    block_centres = first + factor * (np.column_stack([column, row]) + 0.5)
    placed = place_grid(Grid(name, raster.places(block_centres), raster.steps * factor, system), plane, notes)
    covariates = f", with the covariates {listing(cells.columns)}" if len(cells.columns) else ""
    side = np.sqrt(placed.cell_area * HECTARE)
    notes.append(f"{name} gave {len(placed.points):,} cells of {placed.cell_area:.5g} ha ({side:.4g} m){covariates}.")
    return Mask(placed.points, placed.cell_area, cells.iloc[placed.origins].reset_index(drop=True))

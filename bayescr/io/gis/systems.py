"""Coordinate reference systems: their units, how much they distort, and which one suits a place."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayescr.errors import DataError
from bayescr.io.options import UNITS, GivenCRS

if TYPE_CHECKING:
    from pyproj import CRS

DEGREES = "EPSG:4326"
MARGIN = 3.0  # degrees by which a study may pass its projection's stated area, as at the edge of a UTM zone
TRUE_ENOUGH = 0.002  # the error in distances that is let pass: twice that at the edge of a UTM zone


def known_system(crs: GivenCRS) -> "CRS | None":
    """The pyproj CRS, or None if it is not known."""
    import pyproj  # noqa: PLC0415 (slow to import)

    try:
        return pyproj.CRS.from_user_input(int(crs) if isinstance(crs, np.integer) else crs)
    except (pyproj.exceptions.CRSError, TypeError):
        return None


def system_on_earth(crs: "GivenCRS | None") -> "CRS | None":
    """The system that a file names, without heights. None unless it is a projection, or longitude and latitude."""
    system = None if crs is None else known_system(crs)
    if system is None or not (system.is_projected or system.is_geographic):
        return None
    return system.to_2d() if len(system.axis_info) > 2 else system


def as_system(crs: GivenCRS, argument: str = "crs") -> "CRS":
    """The system that an argument names."""
    system = system_on_earth(crs)
    if system is None:
        raise DataError(
            f"{argument}={str(crs)[:80]!r} is not a known system for maps. "
            "Give a code such as 'EPSG:32633' (UTM zone 33 north), or 'EPSG:4326' for degrees from a GPS."
        )
    return system


def described(system: "CRS") -> str:
    """A system's name for a message, with its code if it has one."""
    code = system.to_string()
    if system.name == "unknown":
        return code[:90]
    return f"{code} ({system.name})" if len(code) < 20 else system.name


def is_same(first: "CRS", second: "CRS") -> bool:
    """Whether two systems give a place the same x and y."""
    return first.equals(second, ignore_axis_order=True)


def metres_in_unit(system: "CRS", units: str | None) -> float:
    """The length of a CRS's unit. A survey foot is taken as the foot of units="ft", so that places match exactly."""
    metres = system.axis_info[0].unit_conversion_factor
    read_as = UNITS[units or "m"]
    return read_as if np.isclose(metres, read_as, rtol=1e-4) else metres


def transformed(xy: NDArray, source: "CRS", target: "CRS") -> NDArray:
    """Places in another system, with x or longitude first. One that has no place there is infinite."""
    import pyproj  # noqa: PLC0415 (slow to import)

    if is_same(source, target):
        return xy
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise DataError(f"There is no way from {described(source)} to {described(target)}. Check crs=.") from None
    return np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))


def in_degrees(xy: NDArray, system: "CRS") -> NDArray:
    """Places as longitude and latitude."""
    return transformed(xy, system, as_system(DEGREES))


def could_be_degrees(xy: NDArray) -> NDArray:
    """Whether each place is within the range of longitude (which may run to 360) and latitude."""
    return (xy[:, 0] >= -181) & (xy[:, 0] <= 361) & (np.abs(xy[:, 1]) <= 90.001)


def middle_of(degrees: NDArray) -> tuple[float, float]:
    """The mean of places on the globe, which is right across the date line and at the poles."""
    longitude, latitude = np.radians(degrees).T
    x = np.mean(np.cos(latitude) * np.cos(longitude))
    y = np.mean(np.cos(latitude) * np.sin(longitude))
    z = np.mean(np.sin(latitude))
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


def is_meant_for(system: "CRS", longitude: float, latitude: float) -> bool:
    """Whether a place is in or near the area for which a CRS is meant."""
    if not np.isfinite([longitude, latitude]).all():
        return False
    area = system.area_of_use
    if area is None:
        return True
    width = (area.east - area.west) % 360 or 360  # the area may cross the date line
    from_the_west = (longitude - area.west + MARGIN) % 360
    return from_the_west <= width + 2 * MARGIN and area.south - MARGIN <= latitude <= area.north + MARGIN


def distortion(system: "CRS", degrees: NDArray) -> float:
    """The largest relative error in a short distance, in any direction, at any of these places."""
    import pyproj  # noqa: PLC0415 (slow to import)

    step = 10.0  # metres on the ground
    globe = pyproj.Geod(ellps="WGS84")
    moved = [degrees]
    for longitude, latitude in degrees:
        east, north, _ = globe.fwd([longitude] * 2, [latitude] * 2, [90, 0], [step] * 2)
        moved.append(np.column_stack([east, north]))
    on_the_map = transformed(np.vstack(moved), as_system(DEGREES), system) * metres_in_unit(system, None)
    if not np.isfinite(on_the_map).all():
        return np.inf
    starts, ends = np.split(on_the_map, [len(degrees)])
    steps = ends.reshape(-1, 2, 2) - starts[:, None]
    scales = np.linalg.svd(steps / step, compute_uv=False)  # the axes of Tissot's ellipse
    return float(np.abs(scales - 1).max())


def utm_zone(longitude: float, north: bool) -> "CRS":
    """The UTM zone of a longitude, on WGS 84."""
    zone = int((longitude + 180) % 360 // 6) + 1
    return as_system((32600 if north else 32700) + zone)


def local_system(degrees: NDArray) -> "CRS":
    """The UTM zone of these places if it is true enough for them all, or else an equal-area map centred on them."""
    longitude, latitude = middle_of(degrees)
    crosses_date_line = np.ptp((degrees[:, 0] + 180) % 360) > 180
    if -80 <= latitude <= 84 and not crosses_date_line:
        zone = utm_zone(longitude, north=latitude >= 0)
        if distortion(zone, degrees) <= TRUE_ENOUGH:
            return zone
    return as_system(f"+proj=laea +lat_0={latitude:.2f} +lon_0={longitude:.2f} +datum=WGS84 +units=m")

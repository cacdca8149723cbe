"""Match each find of a search to its plot or line."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayescr.encounters.searched import Searched
from bayescr.io.columns.coordinates import given_places
from bayescr.io.columns.table import Table
from bayescr.io.gis.systems import DEGREES, as_system
from bayescr.io.options import SpatialOptions
from bayescr.io.records.detectors import by_name
from bayescr.io.records.sites import Site
from bayescr.io.roles.spatial import DetectionRoles
from bayescr.io.surveys.layouts import Layout

ROUNDING = 0.1  # metres; a find that is moved less than this gets no note


class Finds(NamedTuple):
    """Each row's detector or -1, and its place on that detector in metres."""

    detector: NDArray
    spots: NDArray


def _in_metres(table: Table, roles: DetectionRoles, sites: list[Site], session: NDArray, caught: NDArray) -> NDArray:
    """The places of the rows that are captures. They are written as the plots are, unless they say otherwise."""
    xy = np.full((len(session), 2), np.nan)
    if not caught.any():
        return xy
    places = given_places(table.take(caught), (roles.place[0], roles.place[1]))
    xy[caught] = places.xy
    for position, site in enumerate(sites):
        system = places.system
        if system is None and places.are_degrees and site.plane.given and not site.plane.given.is_geographic:
            system = as_system(DEGREES)
        rows = (session == position) & np.isfinite(xy).all(1)
        xy[rows] = site.plane.from_system(xy[rows], system)
    return xy


def _tolerances(searched: Searched, snap: float | None) -> NDArray:
    """How far a find may lie from each detector: by default, 0.1% of a plot's width, or 1% of a line up to 10 m."""
    if snap is not None:
        return np.full(len(searched), snap + 1e-6)
    return np.sqrt(searched.sizes) / 1000 if searched.is_area else np.minimum(searched.sizes / 100, 10)


def match_finds(
    table: Table,
    roles: DetectionRoles,
    layouts: list[Layout],
    sites: list[Site],
    session: NDArray,
    caught: NDArray,
    options: SpatialOptions,
) -> Finds:
    """A find belongs to the plot or line that its row names, or else to the nearest."""
    xy = _in_metres(table, roles, sites, session, caught)
    has_place = np.isfinite(xy).all(1)
    named = None if roles.plot is None else by_name(table.columns[roles.plot], layouts, session)
    if named is not None and roles.plot is not None:
        column = table.columns[roles.plot]
        fix = "Correct it, or give trap=False to go by the places alone."
        unknown = has_place & (named < 0)
        table.reject(unknown, "detector", lambda row: f"there is no {options.detector} {column[row]!r}. {fix}")
        has_place &= ~unknown

    detector, spots = np.full(len(xy), -1), xy.copy()
    distance, tolerance, n_holding = np.full(len(xy), np.inf), np.zeros(len(xy)), np.zeros(len(xy), int)
    for position, site in enumerate(sites):
        assert site.searched is not None
        for k, (own, allowed) in enumerate(zip(site.searched.detectors, _tolerances(site.searched, options.snap))):
            rows = np.flatnonzero(has_place & (session == position) & (named is None or named == k))
            nearest = own.nearest(xy[rows])
            away = np.hypot(*(nearest - xy[rows]).T)
            inside = rows[(away == 0) & own.is_area]
            n_holding[inside] += np.hypot(*(own.nearest_on_edges(xy[inside]) - xy[inside]).T) > allowed
            is_nearer = away < distance[rows] - 1e-9
            rows = rows[is_nearer]
            detector[rows], spots[rows], distance[rows], tolerance[rows] = (
                k,
                nearest[is_nearer],
                away[is_nearer],
                allowed,
            )
    table.reject(n_holding > 1, "detector", "this place is in several plots. Name the column of plots with trap=.")

    def explain(row: int) -> str:
        x, y, tag = (table.columns[name][row] for name in (*roles.place, roles.tag.marks[0]))
        name = f"{options.detector} {layouts[session[row]].detectors[detector[row]]!r}"
        where = f"outside {name}" if options.detector == "polygon" else f"from {name}"
        return (
            f"animal {tag} at ({x}, {y}) is {distance[row]:.4g} m {where}{', the nearest' if named is None else ''}. "
            "Correct it; or give snap=, the metres that a place may be off by, or outside='drop'."
        )

    too_far = has_place & (distance > tolerance)
    if options.outside != "drop":
        table.reject(too_far, "outside", explain)
    elif too_far.any():
        table.notes.append(f"Dropped {too_far.sum():,} rows that lie outside the search ({table.places(too_far)}).")
    moved = has_place & ~too_far & (distance > ROUNDING)
    if moved.any():
        table.notes.append(
            f"Moved {moved.sum():,} finds to the nearest place searched, by up to {distance[moved].max():.3g} m."
        )
    return Finds(np.where(too_far, -1, detector), spots)

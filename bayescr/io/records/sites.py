"""Put each session's traps and habitat on one plane, in metres."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from bayescr.encounters.searched import Searched
from bayescr.encounters.spatial import Survey
from bayescr.errors import DataError
from bayescr.io.gis.matching import system_from_habitat
from bayescr.io.gis.plane import Plane
from bayescr.io.gis.systems import as_system, is_same
from bayescr.io.gis.traps import Places, choose_planes, given_system
from bayescr.io.options import Source, SpatialOptions
from bayescr.io.records.habitat import Habitat, OpenHabitat, open_habitat, place_habitat

if TYPE_CHECKING:
    from pyproj import CRS


@dataclass(frozen=True, eq=False)
class Site:
    """One session's traps and habitat in metres, and the plane that they are on."""

    xy: NDArray
    habitat: Habitat
    plane: Plane
    searched: Searched | None = None

    def applied_to(self, survey: Survey) -> Survey:
        """A survey with these places."""
        system, given = self.plane.system, self.plane.given
        was_projected = system is not None and given is not None and not is_same(system, given)
        return replace(
            survey,
            xy=self.xy if self.searched is None else self.searched.middles,
            searched=self.searched,
            habitat=self.habitat.cells,
            polygons=self.habitat.polygons,
            units=self.plane.units,
            crs=None if system is None else system.to_string(),
            given_crs=given.to_string() if given is not None and was_projected else None,
        )


def _as_given(
    places: Places, habitat: OpenHabitat | None, crs: "CRS | None", units: str | None, notes: list[str]
) -> Plane:
    """How a layout is written, from what it says itself, from crs=, or else from its habitat."""
    system = given_system(places, crs, units, notes)
    if system is None and habitat is not None:
        return system_from_habitat(places, habitat.extent, units, notes)
    return Plane(given=system, units=units)


def locate(
    layouts: Sequence[Places], habitats: Sequence[Source | None], options: SpatialOptions, notes: list[str]
) -> list[Site]:
    """Each session's site, from its traps and its habitat. What several sessions share is worked out once."""
    crs = None if options.crs is None else as_system(options.crs)
    sources = {id(source): source for source in habitats if source is not None}
    if not sources and ((options.layer is not None and not options.is_search) or options.habitat_crs is not None):
        raise DataError("layer= and habitat_crs= describe a habitat. Give habitat=, or leave them out.")
    opened = {identity: open_habitat(source, options, notes) for identity, source in sources.items()}
    pairs = [(places, opened.get(id(source))) for places, source in zip(layouts, habitats, strict=True)]
    distinct = list(dict.fromkeys(pairs))

    as_given = [_as_given(places, habitat, crs, options.units, notes) for places, habitat in distinct]
    planes = choose_planes([places for places, _ in distinct], as_given, crs, notes)
    sites = {}
    for (places, habitat), plane in zip(distinct, planes):
        xy = plane.from_given(places.xy)
        placed = Habitat() if habitat is None else place_habitat(habitat, plane, xy, options.cell_area, notes)
        sites[places, habitat] = Site(xy, placed, plane)
    return [sites[pair] for pair in pairs]

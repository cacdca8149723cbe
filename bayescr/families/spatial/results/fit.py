"""What a spatial fit adds: density in other units, N in a region, activity centres and the map."""

import os
import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.extend import (
    Fit,
    Graph,
    Mask,
    ModelError,
    Quantity,
    SpatialCaptures,
    Tensor,
    choose,
    gis,
    inside,
    labelled,
    log_sum_exp,
)
from bayescr.families.spatial.results.centres import Centres, family_of, mean_centres, means_and_sds, typical_detection
from bayescr.families.spatial.results.mask_check import check_mask
from bayescr.families.spatial.results.plots import plot_density, plot_detection, plot_traps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Session = str | int | None  # its name, which data with one session do not need
UNITS = {"ha": 1.0, "km2": 100.0, "100 km2": 10_000.0}
NEAR = 1.5  # cells, within which a region's corner counts as on the mask


class HasMasks(Protocol):
    """What a spatial fit needs to know of its model."""

    @property
    def data(self) -> SpatialCaptures: ...

    @property
    def masks(self) -> list[Mask]: ...

    @property
    def detection_function(self) -> str: ...

    @property
    def buffer(self) -> float | None: ...


def _reaches_beyond(mask: Mask, corners: NDArray) -> bool:
    """Whether any of a region's corners is far from every cell."""
    as_mask = Mask(corners, 1, pd.DataFrame(index=range(len(corners))))
    on_the_mask = as_mask.near(mask.points, NEAR * mask.spacing)
    return len(on_the_mask.points) < len(corners)


class SpatialFit(Fit[HasMasks]):
    """A fitted `SECR` model."""

    def _rows_of_density(self) -> tuple[str, ...]:
        return "D", "D_mean"

    def density(self, unit: str = "ha", level: float = 0.95, *, c_hat: float = 1.0) -> pd.DataFrame:
        """The rows for density, which in an open model are `D_t`, in animals per "ha", "km2" or "100 km2"."""
        unit = unit.replace("²", "2").replace("100km", "100 km")
        choose("unit", unit, UNITS)
        table = self.estimates.summary(level, c_hat)
        table = labelled(table[[key.name in self._rows_of_density() for key in table.index]])
        densities = table.columns.difference(["ess", "r_hat", "note"])
        table[densities] *= UNITS[unit]
        return table.rename_axis(f"animals per {unit}")

    def _position(self, session: Session) -> int:
        """Where a session comes among the surveys."""
        names = [survey.name for survey in self.model.data.surveys]
        if session is None and len(names) == 1:
            return 0
        name = None if session is None else str(session)
        choose("session", name, names)
        return names.index(str(name))

    def abundance(
        self,
        region: gis.Region,
        session: Session = None,
        level: float = 0.95,
        *,
        units: str | None = None,
        crs: "gis.GivenCRS | None" = None,
        layer: str | None = None,
        c_hat: float = 1.0,
    ) -> pd.DataFrame:
        """The expected number of activity centres in a region: a GIS file, GeoJSON, or a list of corners.

        Only habitat counts. The region must lie within the mask, unless that comes from a habitat file or polygon.
        It is in metres, unless `units` is "km" or "ft", or it or `crs` names a system, or the traps have a system and
        it is in degrees. `layer` chooses among a GeoPackage's layers.
        """
        choose("units", units, [None, *gis.UNITS])
        position = self._position(session)
        survey = self.model.data.surveys[position]
        mask = self.model.masks[position]
        notes: list[str] = []
        polygons = gis.read_region(region, survey, units, crs, layer, notes)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        cells = np.flatnonzero(inside(mask.points, polygons))
        outlines = [rings[0] for rings in polygons]
        habitat_is_given = survey.habitat or survey.polygons
        if not len(cells) or (not habitat_is_given and _reaches_beyond(mask, np.vstack(outlines))):
            raise ModelError(
                "The region lies outside the mask, wholly or in part. "
                "Check its coordinates, or fit with a larger buffer=."
            )
        if self.estimates.setup.kind == "conditional":
            raise ModelError("The conditional likelihood has no density surface. Fit with the default likelihood.")

        def expected(graph: Graph, unseen: Tensor) -> list[Quantity]:
            log_pi, log_N = self._population(graph, unseen, position)
            log_in_region = log_sum_exp(log_pi[cells]) + log_N
            note = f"expected, in {len(cells) * mask.cell_area:,.7g} ha"
            return [Quantity("N_region", log_in_region[None], notes=note)]

        return labelled(self.estimates.derive(expected, level, c_hat))

    def _population(self, graph: Graph, unseen: Tensor, position: int) -> tuple[Tensor, Tensor]:
        """log π, and the logarithm of the number expected on the whole mask, in one session."""
        return family_of(graph).habitat(graph.predictors["D"], position)

    @cached_property
    def _centres(self) -> list[Centres]:
        return mean_centres(self.estimates)

    def activity_centres(self) -> pd.DataFrame:
        """The mean and sd of each animal's centre, in metres."""
        data = self.model.data
        parts = []
        for position, (centres, mask) in enumerate(zip(self._centres, self.model.masks)):
            in_session = data.session == position
            is_real = data.counts[in_session] > 0
            table = means_and_sds(centres.seen[is_real], mask.points)
            parts.append(table.assign(session=data.surveys[position].name, animal=data.ids[in_session][is_real]))
        if len(parts) == 1:
            return parts[0].drop(columns="session").set_index("animal")
        return pd.concat(parts).set_index(["session", "animal"])

    def density_map(self, unit: str = "ha", session: Session = None) -> pd.DataFrame:
        """The posterior mean density of activity centres, of animals seen and unseen, in each cell of the mask."""
        choose("unit", unit, UNITS)
        position = self._position(session)
        mask = self.model.masks[position]
        centres = self._centres[position]
        per_hectare = (centres.seen.sum(0) + centres.unseen) / mask.cell_area
        x, y = mask.points.T
        return pd.DataFrame({"x": x, "y": y, "D": per_hectare * UNITS[unit]})

    def export_map(
        self, path: str | os.PathLike[str], unit: str = "ha", session: Session = None, crs: "gis.GivenCRS | None" = None
    ) -> None:
        """Write `density_map` for GIS: points in a .csv, or cells in a .geojson.

        The map is in the survey's system, or is transformed to `crs`. If the traps were read with no system, `crs`
        says what theirs is, such as "EPSG:32643"; without it, coordinates are in metres.
        """
        position = self._position(session)
        suffix = Path(path).suffix.lower()
        choose("the file's ending", suffix, [".csv", ".geojson", ".json"])
        survey = self.model.data.surveys[position]
        corners = self.model.masks[position].corners()
        gis.export_map(self.density_map(unit, session), corners, unit, path, survey, crs)

    def diagnose(self) -> list[str]:
        """Whether the mask was wide enough, and fine enough."""
        model = self.model
        values = typical_detection(self.estimates)
        return check_mask(model.data.surveys, model.masks, model.detection_function, values, model.buffer)

    def _plot_traps(self, ax: "Axes | None", session: Session = None) -> "Figure":
        return plot_traps(self.model.data, self._position(session), ax)

    def _plot_detection(self, ax: "Axes | None") -> "Figure":
        _, log_sigma, _ = typical_detection(self.estimates).T
        return plot_detection(self.estimates, self.model.detection_function, np.exp(np.median(log_sigma)), ax)

    def _plot_density(self, ax: "Axes | None", unit: str = "ha", session: Session = None) -> "Figure":
        position = self._position(session)
        title = "Posterior mean density" if self.estimates.posterior else "Density at the MLE"
        density = self.density_map(unit, session)["D"]
        return plot_density(self.model.masks[position], density, self.model.data.surveys[position], unit, title, ax)

    def plots(self) -> dict[str, Callable[..., "Figure"]]:
        """The usual plots, and those of the detectors, the detection function and the density."""
        own = {"traps": self._plot_traps, "detection": self._plot_detection, "density": self._plot_density}
        return {**super().plots(), **own}

    def pictures(self) -> dict[str, "Figure"]:
        """The usual figure, and the spatial ones for the first session."""
        session = self.model.data.surveys[0].name
        return super().pictures() | {
            "detection": self.plot("detection"),
            "density": self.plot("density", session=session),
        }

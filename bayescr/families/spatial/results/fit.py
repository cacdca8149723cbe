"""What a spatial fit adds: density in other units, N in a region, activity centres and the map."""

import os
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.extend import Fit, Mask, ModelError, Quantity, SpatialCaptures, choose, gis, inside, labelled, log_sum_exp
from bayescr.families.spatial.results.mask_check import check_mask
from bayescr.families.spatial.results.plots import plot_density, plot_detection, plot_traps

UNITS = {"ha": 1.0, "km2": 100.0, "100 km2": 10_000.0}


class SpatialModel(Protocol):
    """What a spatial fit needs to know of its model."""

    @property
    def data(self) -> SpatialCaptures: ...

    @property
    def masks(self) -> list[Mask]: ...

    @property
    def detection(self) -> str: ...

    @property
    def buffer(self) -> float | None: ...


class SpatialFit(Fit[SpatialModel]):
    """A fitted `SECR` model."""

    def density(self, unit: str = "ha", level: float = 0.95, *, c_hat: float = 1.0) -> pd.DataFrame:
        """The rows for D, in animals per "ha", "km2" or "100 km2"."""
        choose("unit", unit := unit.replace("²", "2").replace("100km", "100 km"), UNITS)
        table = self.estimates.summary(level, c_hat)
        table = labelled(table[[key.name in ("D", "D_mean") for key in table.index]])
        table[table.columns.difference(["ess", "r_hat", "note"])] *= UNITS[unit]
        return table.rename_axis(f"animals per {unit}")

    def _session(self, session: Any) -> int:
        names = [survey.name for survey in self.model.data.surveys]
        if session is not None or len(names) > 1:
            choose("session", session if session is None else str(session), names)
        return 0 if session is None else names.index(str(session))

    def abundance(
        self, region: Any, session: Any = None, level: float = 0.95, *, units: str | None = None, c_hat: float = 1.0
    ) -> pd.DataFrame:
        """The expected number of activity centres in a region: GeoJSON, or a list of corners.

        Only habitat counts. The region must lie within the mask, unless that comes from a habitat file or polygon.
        It is in metres, unless `units` is "km" or "ft" or the GeoJSON names its CRS.
        """
        choose("units", units, [None, *gis.UNITS])
        s = self._session(session)
        survey, mask = self.model.data.surveys[s], self.model.masks[s]
        notes: list[str] = []
        polygons = gis.read_polygons(region, units, notes, survey.units)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        cells = np.flatnonzero(inside(mask.points, polygons))
        corners = np.vstack([rings[0] for rings in polygons])
        beyond = len(
            Mask(corners, 1, pd.DataFrame(index=range(len(corners)))).near(mask.points, 1.5 * mask.spacing).points
        ) < len(corners)
        if not len(cells) or (beyond and not survey.habitat and not survey.polygons):
            raise ModelError(
                "The region lies outside the mask, wholly or in part. "
                "Check its coordinates, or fit with a larger buffer=."
            )
        if self.estimates.setup.kind == "conditional":
            raise ModelError("The conditional likelihood has no density surface. Fit with the default likelihood.")

        def expected(graph: Any, _: Any) -> list[Quantity]:
            log_weight, log_size = graph.family.habitat(graph.predictors["D"], s)
            note = f"expected, in {len(cells) * mask.cell_area:,.7g} ha"
            return [Quantity("N_region", (log_sum_exp(log_weight[cells]) + log_size)[None], notes=note)]

        return labelled(self.estimates.derive(expected, level, c_hat))

    def _states(self, draws: int) -> tuple[Any, Iterator[dict[str, NDArray]]]:
        """The likelihood, and its arrays at evenly spaced posterior draws or else at the MLE."""
        source = self.estimates.readout if self.estimates.posterior else self.estimates.twin
        graph, arrays = source.graph, source.graph.family.arrays(source.graph.predictors)
        arrays["seen"], arrays["unseen"] = graph.by_record(source.unseen)
        states = (
            self.estimates.posterior.state[:: max(1, len(self.estimates.posterior.state) // draws)]
            if self.estimates.posterior
            else [self.estimates.mle.x]
        )
        tape = source.record(list(arrays.values()))
        return graph.likelihood, (dict(zip(arrays, tape.at(state))) for state in states)

    def _detection(self) -> NDArray:
        """log g0, log sigma and z for each combination in use, at the posterior median or the MLE."""
        detection = np.median([a["detection"] for a in self._states(50)[1]], axis=0)
        return detection[detection[:, 1] > -100]

    @cached_property
    def _centres(self) -> list[tuple[NDArray, NDArray]]:
        """For each session: each animal's distribution over the cells, and the expected unseen animals in each cell."""
        likelihood, states = self._states(200)
        family, data, draws = likelihood.family, likelihood.data, 0
        found = [
            (np.zeros((np.sum(data.session == s), len(m.points))), np.zeros(len(m.points)))
            for s, m in enumerate(family.masks)
        ]
        for draws, a in enumerate(states, 1):  # noqa: B007
            for s, (animals, others) in enumerate(found):
                records = np.flatnonzero(family.data.session == s)
                own, missed = family.sums[s].surfaces(a["detection"], a[f"log_weight {s}"])
                animals += (
                    (likelihood.mixing.history[records] == np.flatnonzero(data.session == s)[:, None])
                    * a["seen"][records]
                ) @ own
                others += a["unseen"][records] @ missed
        return [(animals / draws, others / draws) for animals, others in found]

    def activity_centres(self) -> pd.DataFrame:
        """The mean and sd of each animal's centre, in metres."""
        data, parts = self.model.data, []
        for s, ((animals, _), mask) in enumerate(zip(self._centres, self.model.masks)):
            real, origin = data.counts[data.session == s] > 0, mask.points.mean(0)
            mean, square = (animals[real] @ (mask.points - origin) ** power for power in (1, 2))
            table = pd.DataFrame(
                np.hstack([mean + origin, np.sqrt((square - mean**2).clip(0))]), columns=["x", "y", "sd_x", "sd_y"]
            )
            parts.append(table.assign(session=data.surveys[s].name, animal=data.ids[data.session == s][real]))
        return pd.concat(parts).set_index(["session", "animal"] if len(parts) > 1 else "animal")[
            ["x", "y", "sd_x", "sd_y"]
        ]

    def density_map(self, unit: str = "ha", session: Any = None) -> pd.DataFrame:
        """The posterior mean density of activity centres, of animals seen and unseen, in each cell of the mask."""
        choose("unit", unit, UNITS)
        s = self._session(session)
        mask, (animals, others) = self.model.masks[s], self._centres[s]
        return pd.DataFrame(
            {
                "x": mask.points[:, 0],
                "y": mask.points[:, 1],
                "D": (animals.sum(0) + others) / mask.cell_area * UNITS[unit],
            }
        )

    def export_map(self, path: str | os.PathLike[str], unit: str = "ha", session: Any = None, crs: Any = None) -> None:
        """Write `density_map` for GIS: points in a .csv, or cells in a .geojson.

        `crs` is the traps' projection, such as "EPSG:32643". Coordinates are in its units, or else in metres.
        """
        s, suffix = self._session(session), Path(path).suffix.lower()
        choose("the file's ending", suffix, [".csv", ".geojson", ".json"])
        survey = self.model.data.surveys[s]
        metres, name = gis.map_units(crs, suffix, survey.xy.mean(0), survey.units)
        gis.write_map(self.density_map(unit, session), self.model.masks[s].corners(), unit, path, metres, name)

    def diagnose(self) -> list[str]:
        """Whether the mask was wide enough, and fine enough."""
        model = self.model
        return check_mask(model.data.surveys, model.masks, model.detection, self._detection(), model.buffer)

    def _plot_traps(self, ax: Any, session: Any = None) -> Any:
        return plot_traps(self.model.data, self._session(session), ax)

    def _plot_detection(self, ax: Any) -> Any:
        sigma = np.exp(np.median(self._detection()[:, 1]))
        return plot_detection(self.estimates, self.model.detection, sigma, ax)

    def _plot_density(self, ax: Any, unit: str = "ha", session: Any = None) -> Any:
        s = self._session(session)
        title = "Posterior mean density" if self.estimates.posterior else "Density at the MLE"
        density = self.density_map(unit, session)["D"]
        return plot_density(self.model.masks[s], density, self.model.data.surveys[s].xy, unit, title, ax)

    def plots(self) -> dict[str, Callable[..., Any]]:
        """The usual plots, and those of the detectors, the detection function and the density."""
        own = {"traps": self._plot_traps, "detection": self._plot_detection, "density": self._plot_density}
        return {**super().plots(), **own}

    def pictures(self) -> dict[str, Any]:
        """The usual figure, and the spatial ones for the first session."""
        session = self.model.data.surveys[0].name
        return super().pictures() | {
            "detection": self.plot("detection"),
            "traps": self.plot("traps", session=session),
            "density": self.plot("density", session=session),
        }

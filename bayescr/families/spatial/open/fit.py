"""What an open spatial fit adds: each session's density and map, each animal's presence, and checks of movement."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.extend import REMOVED, Graph, Lives, ModelError, Tensor, check_draws, log, style
from bayescr.families.forecast import OpenFit
from bayescr.families.popan.entry import NOT_ENTERED
from bayescr.families.spatial.open.checks import check_moves, check_still
from bayescr.families.spatial.open.likelihood import SpatialCJS, SpatialJollySeber
from bayescr.families.spatial.open.sessions import one_habitat
from bayescr.families.spatial.results.centres import (
    CENTRE_DRAWS,
    DETECTION_DRAWS,
    Centres,
    arrays_at_draws,
    graph_of,
    means_and_sds,
    typical_detection,
)
from bayescr.families.spatial.results.fit import HasMasks, Session, SpatialFit
from bayescr.families.spatial.results.mask_check import chance_of_detection, check_mask
from bayescr.families.spatial.results.plots import plot_density

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class OpenSpatialFit(SpatialFit, OpenFit[HasMasks]):
    """A fitted `OpenSECR` model."""

    @property
    def _family(self) -> SpatialCJS:
        family = graph_of(self.estimates).family
        assert isinstance(family, SpatialCJS)
        return family

    @property
    def _lives(self) -> Lives:
        lives = self.estimates.setup.prepared
        assert isinstance(lives, Lives)
        return lives

    def _require_density(self) -> None:
        if not self._family.abundance:
            raise ModelError("Spatial CJS has no density, and no places for its animals. Fit with recruitment='~ 1'.")

    def _rows_of_density(self) -> tuple[str, ...]:
        self._require_density()
        return ("D_t",) if self._family.T > 1 else super()._rows_of_density()

    def _population(self, graph: Graph, unseen: Tensor, position: int) -> tuple[Tensor, Tensor]:
        self._require_density()
        family = graph.family
        assert isinstance(family, SpatialJollySeber)
        if "move" in family.spaces:
            raise ModelError("With moving centres a region's share changes. Add up its cells in fit.density_map().")
        log_pi, log_N = family.habitat(graph.predictors["D"], 0)
        if family.T == 1:
            return log_pi, log_N
        present, _ = family.numbers(graph.predictors, *graph.by_record(unseen))
        return log_pi, log(present[0, position])

    def _by_animal(self, values: NDArray, weights: NDArray, records: NDArray, animals: NDArray) -> NDArray:
        """Rows for some records as rows for these animals, each a mixture of the records that stand for it."""
        history = graph_of(self.estimates).likelihood.mixing.history
        return np.where(history[records] == animals[:, None], weights[records], 0.0) @ values

    def _known_alive(self, session: int) -> NDArray:
        lives = self._lives
        return np.flatnonzero((lives.session <= session) & (session <= lives.last))

    @cached_property
    def _centres(self) -> list[Centres]:
        self._require_density()
        family = self._family
        seen: list[NDArray | float] = [0.0] * family.T
        others = []
        for arrays in arrays_at_draws(self.estimates, CENTRE_DRAWS):
            found = family.evaluated(arrays)
            others.append(found.others(arrays["seen"], arrays["unseen"]))
            for t, centres in enumerate(found.known.centres()):
                records, place = found.study.spans.alive_in(t), found.study.detectors.place
                seen[t] = seen[t] + self._by_animal(centres[:, place], arrays["seen"], records, self._known_alive(t))
        return [Centres(np.asarray(own) / len(others), rest) for own, rest in zip(seen, np.mean(others, axis=0))]

    def activity_centres(self) -> pd.DataFrame:
        """The mean and sd of each animal's centre, in metres, in each session from its first detection to its last."""
        lives, points = self._lives, self.model.masks[0].points
        parts = [
            means_and_sds(centres.seen, points).assign(session=survey.name, animal=lives.ids[self._known_alive(t)])
            for t, (centres, survey) in enumerate(zip(self._centres, lives.surveys))
        ]
        return pd.concat(parts).set_index(["session", "animal"])

    def states(self, draws: int = 1000) -> pd.DataFrame:
        """Each animal's probability of being yet to enter, alive or dead in each session, given its whole history."""
        check_draws(draws)
        family, lives = self._family, self._lives
        records, animals, t = np.arange(family.n_records), np.arange(len(lives.counts)), np.arange(family.T)
        by_draw = []
        for arrays in arrays_at_draws(self.estimates, draws):
            presence = family.evaluated(arrays).presence()
            chances = np.hstack([1 - presence.entry.cumsum(1), presence.exit.cumsum(1) - presence.exit])
            by_draw.append(self._by_animal(chances, arrays["seen"], records, animals))
        waiting, gone = np.split(np.mean(by_draw, axis=0), 2, axis=1)
        died = lives.death[:, None] >= 0
        columns = {NOT_ENTERED: waiting, "alive": 1 - waiting - gone, "dead": gone * ~died, REMOVED: gone * died}
        levels = [lives.ids, [survey.name for survey in lives.surveys]]
        index = pd.MultiIndex.from_product(levels, names=["animal", "occasion"])
        table = pd.DataFrame({name: own.ravel().clip(0, 1) for name, own in columns.items()}, index)
        if not table[REMOVED].any():
            del table[REMOVED]
        if not family.abundance:
            table = table[(t >= lives.session[:, None]).ravel()].drop(columns=NOT_ENTERED)
        return table.rename_axis(columns="state")

    def diagnose(self) -> list[str]:
        """Whether the mask was wide enough and fine enough, for detection and for movement."""
        model, family = self.model, self._family
        ground, mask = one_habitat(model.data, note=lambda sentence: None), family.masks[0]
        values = typical_detection(self.estimates)
        found = check_mask([ground], [mask], model.detection_function, values, model.buffer) if family.abundance else []
        if "move" not in family.spaces:
            return found + check_still(self._lives)
        log_scales = np.median([own["log_move"] for own in arrays_at_draws(self.estimates, DETECTION_DRAWS)], axis=0)
        p_seen = chance_of_detection(ground, mask, model.detection_function, np.median(values, axis=0))
        return found + check_moves(family.life_sum.study, ground, p_seen, log_scales)

    def _plot_density(self, ax: "Axes | None", unit: str = "ha", session: Session = None) -> "Figure":
        if session is not None or ax is not None:
            return super()._plot_density(ax, unit, session)
        surveys, mask = self.model.data.surveys, self.model.masks[0]
        maps = [self.density_map(unit, survey.name)["D"] for survey in surveys]
        top = max(density.max() for density in maps)
        axes = style.panels(len(surveys), 4.8, 4.2)
        figures = [plot_density(mask, D, own, unit, own.name, ax, top) for D, own, ax in zip(maps, surveys, axes)]
        return figures[0]

    def pictures(self) -> dict[str, "Figure"]:
        """The usual figures, detection, and each session's map."""
        found = OpenFit.pictures(self) | {"detection": self.plot("detection")}
        return found | ({"density": self.plot("density")} if self._family.abundance else {})

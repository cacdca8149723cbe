"""Simulated futures of a population."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr import style
from bayescr.errors import ModelError, choose
from bayescr.fitting.summary import check_level
from bayescr.present import tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BANDS = (0.95, 0.8, 0.5)


def _check_threshold(threshold: object) -> None:
    if isinstance(threshold, bool) or not isinstance(threshold, int | float | np.number) or not 0 < threshold < np.inf:
        raise ModelError(f"threshold={threshold!r} must be a number of animals above 0. For extinction, use 1.")


class Forecast(tables.Shown):
    """The result of `fit.forecast()`. Print it, or use `summary`, `risk` and `plot`.

    Attributes
    ----------
    draws
        For each scenario, the numbers by simulation and future year.
    times
        The future years.
    warnings
        What the forecast assumed, changed or capped.
    """

    def __init__(
        self,
        past_times: NDArray,
        past: NDArray,
        draws: Mapping[str, NDArray],
        unit: str,
        threshold: float | None,
        warnings: list[str],
        step: float = 1,
    ) -> None:
        if threshold is not None:
            _check_threshold(threshold)
        self._past_times, self._past, self._unit = past_times, past, unit
        self.draws, self.threshold, self.warnings = dict(draws), threshold, warnings
        ahead = step * np.arange(1, next(iter(draws.values())).shape[1] + 1)
        self.times = (past_times[-1] + ahead).astype(past_times.dtype)

    def risk(self, threshold: float | None = None) -> pd.DataFrame:
        """By year and scenario, the chance of having been below a threshold in that future year or an earlier one."""
        threshold = self.threshold if threshold is None else threshold
        _check_threshold(threshold)
        risks = {name: (np.minimum.accumulate(own, axis=1) < threshold).mean(0) for name, own in self.draws.items()}
        return pd.DataFrame(risks, pd.Index(self.times, name="time")).rename_axis(columns="scenario")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By scenario and year: the mean, sd, median and limits of the number, and any `risk`."""
        check_level(level)
        found = {}
        for name, own in self.draws.items():
            lower, median, upper = np.quantile(own, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
            columns = {"mean": own.mean(0), "sd": own.std(0), "median": median, "lower": lower, "upper": upper}
            if self.threshold is not None:
                columns["risk"] = self.risk()[name].to_numpy()
            found[name] = pd.DataFrame(columns, self.times)
        return pd.concat(found, names=["scenario", "time"])

    def parts(self) -> tables.Parts:
        """What is printed."""
        heading = f"Forecast of the {self._unit}, from {len(self._past):,} simulations, with 95% limits"
        if self.threshold is not None:
            heading += f"\nrisk: the chance of having fallen below {self.threshold:g} by then"
        return tables.Parts(heading, self.summary(), self.warnings)

    def _fan(self, ax: "Axes", name: str, number: int) -> "Figure":
        times = np.append(self._past_times[-1], self.times)
        future = np.column_stack([self._past[:, -1], self.draws[name]])
        colour = style.PALETTE[number % len(style.PALETTE)]
        for x, values, shade in ((self._past_times, self._past, style.GREY), (times, future, colour)):
            for band in BANDS:
                lower, upper = np.quantile(values, [(1 - band) / 2, (1 + band) / 2], axis=0)
                ax.fill_between(x, lower, upper, color=shade, alpha=0.18, linewidth=0)
            ax.plot(x, np.median(values, axis=0), color=shade)
        if self.threshold is not None:
            label = f"risk of falling below {self.threshold:g}: {self.risk()[name].iloc[-1]:.0%}"
            ax.axhline(self.threshold, color="black", linestyle="--", linewidth=0.8, label=label)
            ax.legend(frameon=False, loc="upper left")
        ax.locator_params("x", integer=True)
        has_years = style.YEAR.fullmatch(f"{self._past_times[0]:g}")
        return style.dress(ax, "year" if has_years else "time", f"{self._unit}: median, 50, 80 and 95%", name)

    def plot(self, scenario: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """A fan chart for each scenario, on one scale. One `scenario` can be drawn on your own `ax`."""
        names = list(self.draws)
        if scenario is not None:
            choose("scenario", scenario, names)
        shown = names if scenario is None else [scenario]
        if ax is not None and len(shown) > 1:
            raise ModelError("Your own axes hold one scenario. Name it.")
        axes = [ax] if ax is not None else style.panels(len(shown))
        figures = [self._fan(own, name, names.index(name)) for own, name in zip(axes, shown)]
        highest = max(own.get_ylim()[1] for own in axes)
        for own in axes:
            own.set_ylim(0, highest)
        return figures[0]

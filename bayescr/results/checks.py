"""The results of checks, as a user reads and plots them."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr import style
from bayescr.checks.overall import NOTE, PROBLEM
from bayescr.checks.predictive import Tally
from bayescr.checks.prior_check import ANIMALS_SEEN, CAPTURES_EACH
from bayescr.checks.sensitivity import OVERLAP
from bayescr.errors import listing
from bayescr.present import tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_TICKS = 24
LABELS_THAT_FIT = 50  # characters side by side along an axis
MOST_OVERLAPS = 12
MOST_RESIDUALS = 10


def _plot_tally(ax: "Axes", name: str, tally: Tally, colour: str) -> None:
    """One statistic's real counts and the range of its simulated ones, in the cells that have either."""
    low, high = np.quantile(tally.replicates, [0.025, 0.975], axis=0)
    cells = np.flatnonzero((high > 0) | (tally.observed > 0))
    at = np.arange(len(cells))
    thickness = min(7, 150 / len(at))
    ax.vlines(at, low[cells], high[cells], color=colour, alpha=0.45, linewidth=thickness, label="simulated, 95%")
    ax.plot(at, tally.observed.to_numpy()[cells], "kx", label="observed")

    stride = math.ceil(len(cells) / MOST_TICKS)
    labels = [style.plain(label) for label in tally.observed.index[cells][::stride]]
    is_crowded = max(len(label) for label in labels) * len(labels) > LABELS_THAT_FIT
    ax.set_xticks(at[::stride], labels, rotation=90 if is_crowded else 0, fontsize=7)
    ax.legend(frameon=False, fontsize=8)
    style.dress(ax, name, "count", f"p = {tally.p_value:.2f}")


def _plot_overlap(ax: "Axes", overlap: pd.Series) -> None:
    """The rows whose posteriors are most like their priors, from the top down."""
    largest = overlap.nlargest(MOST_OVERLAPS)[::-1]
    ax.barh([style.plain(row) for row in largest.index], largest, color=style.GREY, height=0.5)
    ax.axvline(OVERLAP, color="black", linestyle=":")
    ax.set_xlim(0, 1)
    style.dress(ax, "prior-posterior overlap (dotted: weakly informed)")


@dataclass(repr=False)
class Check(tables.Shown):
    """The result of `Fit.check`.

    Attributes
    ----------
    table
        Each check's status ("ok", "note" or "problem") and finding.
    sensitivity
        By row, the prior-posterior overlap and the power-scaling sensitivities.
    """

    table: pd.DataFrame
    tallies: dict[str, Tally]
    sensitivity: pd.DataFrame | None

    @property
    def ok(self) -> bool:
        """Whether no check found a problem."""
        return not (self.table["status"] == PROBLEM).any()

    @property
    def p_values(self) -> pd.Series:
        """The predictive p-values. A small one means that the model fits worse than it would if it were true."""
        return pd.Series({name: tally.p_value for name, tally in self.tallies.items()}, dtype=float)

    @property
    def verdict(self) -> str:
        """The outcome in a sentence."""
        problems = self.table.index[self.table["status"] == PROBLEM]
        notes = self.table.index[self.table["status"] == NOTE]
        if len(problems):
            return f"Do not rely on this fit yet. Problems: {listing(problems)}."
        if len(notes):
            return f"No check found a problem. Read the notes on {listing(notes)}."
        return "No check found a problem."

    def parts(self) -> tables.Parts:
        """What is printed."""
        return tables.Parts(self.verdict, self.table, [])

    def plot(self) -> "Figure":
        """The real counts against those simulated from the fit, and how much of each posterior is prior."""
        n_panels = len(self.tallies)
        look = style.MLE
        if self.sensitivity is not None:
            n_panels += 1
            look = style.POSTERIOR
        axes = style.panels(max(1, n_panels), height=3.2)
        for ax, (name, tally) in zip(axes, self.tallies.items()):
            _plot_tally(ax, name, tally, look["color"])
        if self.sensitivity is not None:
            _plot_overlap(axes[-1], self.sensitivity["overlap"])
        return axes[0].figure.figure


@dataclass(repr=False)
class PriorCheck(tables.Shown):
    """The result of `check_priors`: 95% ranges in `table`, and every draw in `draws`."""

    table: pd.DataFrame
    draws: pd.DataFrame

    def parts(self) -> tables.Parts:
        """What is printed."""
        observed = self.table["observed"]
        outside = self.table.index[(observed < self.table["lower"]) | (observed > self.table["upper"])]
        sentences = [f"The real {name} is outside the range that the priors expect." for name in outside]
        return tables.Parts("What the priors expect", self.table, sentences)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The catches that the priors expect, and the real one."""
        ax = ax or style.panels(1)[0]
        draws, real = self.draws, self.table["observed"]
        ax.plot(draws[ANIMALS_SEEN], draws[CAPTURES_EACH], ".", color=style.GREY, label="simulated from the priors")
        ax.plot(real[ANIMALS_SEEN], real[CAPTURES_EACH], "kx", markersize=11, markeredgewidth=2.5, label="observed")
        ax.legend(frameon=False)
        return style.dress(ax, ANIMALS_SEEN, CAPTURES_EACH)


@dataclass(repr=False)
class GoodnessOfFit(tables.Shown):
    """The result of `Fit.goodness_of_fit`: histories in `table`, Pearson's `statistic`, and its `simulated` values."""

    table: pd.DataFrame
    statistic: float
    simulated: NDArray

    @property
    def failed(self) -> int:
        """The simulated data sets that could not be fitted."""
        return int(np.isnan(self.simulated).sum())

    @property
    def p_value(self) -> float:
        """The share of simulations that fit at least as badly. There is none if they all failed."""
        if self.failed == len(self.simulated):
            return np.nan
        return float((1 + np.sum(self.simulated >= self.statistic)) / (1 + len(self.simulated) - self.failed))

    @property
    def c_hat(self) -> float:
        """The statistic over its mean in the simulations."""
        return float(self.statistic / np.nanmean(self.simulated))

    def parts(self) -> tables.Parts:
        """What is printed."""
        heading = (
            f"Pearson's chi-squared {self.statistic:.1f}, p = {self.p_value:.3f}, c-hat = {self.c_hat:.2f} "
            f"({len(self.simulated)} simulations, {self.failed} failed)"
        )
        largest = self.table["residual"].abs().nlargest(MOST_RESIDUALS).index
        sentences = ["These are the largest residuals; .table has every history."]
        return tables.Parts(heading, self.table.loc[largest], sentences)

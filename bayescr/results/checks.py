"""The results of checks, as a user reads and plots them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr import style
from bayescr.checks.overall import NOTE, PROBLEM
from bayescr.checks.predictive import Tally
from bayescr.checks.sensitivity import OVERLAP
from bayescr.errors import listing
from bayescr.present import tables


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
        problems, notes = (self.table.index[self.table["status"] == status] for status in (PROBLEM, NOTE))
        if len(problems):
            return f"Do not rely on this fit yet. Problems: {listing(problems)}."
        return "No check found a problem." + f" Read the notes on {listing(notes)}." * bool(len(notes))

    def parts(self) -> tables.Parts:
        """What is printed."""
        return tables.Parts(self.verdict, self.table, [])

    def plot(self) -> Any:
        """The real counts against those simulated from the fit, and how much of each posterior is prior."""
        axes = style.panels(max(1, len(self.tallies) + (self.sensitivity is not None)), height=3.2)
        for ax, (name, tally) in zip(axes, self.tallies.items()):
            low, middle, high = np.quantile(tally.replicates, [0.025, 0.5, 0.975], axis=0)
            cells = np.flatnonzero((high > 0) | (tally.observed > 0))
            at, shown = np.arange(len(cells)), slice(None, None, max(1, -(-len(cells) // 24)))
            colour = (style.MLE if self.sensitivity is None else style.POSTERIOR)["color"]
            ax.vlines(
                at,
                low[cells],
                high[cells],
                color=colour,
                alpha=0.45,
                linewidth=min(7, 150 / len(at)),
                label="simulated, 95%",
            )
            ax.plot(at, tally.observed.to_numpy()[cells], "kx", label="observed")
            labels = [style.plain(label) for label in tally.observed.index[cells][shown]]
            ax.set_xticks(at[shown], labels, rotation=90 * (max(map(len, labels)) * len(labels) > 50), fontsize=7)
            ax.legend(frameon=False, fontsize=8)
            style.dress(ax, name, "count", f"p = {tally.p_value:.2f}")
        if self.sensitivity is not None:
            overlap = self.sensitivity["overlap"].nlargest(12)[::-1]
            axes[-1].barh([style.plain(row) for row in overlap.index], overlap, color=style.GREY, height=0.5)
            axes[-1].axvline(OVERLAP, color="black", linestyle=":")
            axes[-1].set_xlim(0, 1)
            style.dress(axes[-1], "prior-posterior overlap (dotted: weakly informed)")
        return axes[0].figure


@dataclass(repr=False)
class PriorCheck(tables.Shown):
    """The result of `check_priors`: 95% ranges in `table`, and every draw in `draws`."""

    table: pd.DataFrame
    draws: pd.DataFrame

    def parts(self) -> tables.Parts:
        """What is printed."""
        outside = self.table.index[
            (self.table["observed"] < self.table["lower"]) | (self.table["observed"] > self.table["upper"])
        ]
        return tables.Parts(
            "What the priors expect",
            self.table,
            [f"The real {name} is outside the range that the priors expect." for name in outside],
        )

    def plot(self, ax: Any = None) -> Any:
        """The catches that the priors expect, and the real one."""
        ax, (x, y) = ax or style.panels(1)[0], self.draws.columns[-2:]
        ax.plot(self.draws[x], self.draws[y], ".", color=style.GREY, label="simulated from the priors")
        ax.plot(
            self.table.loc[x, "observed"],
            self.table.loc[y, "observed"],
            "kx",
            markersize=11,
            markeredgewidth=2.5,
            label="observed",
        )
        ax.legend(frameon=False)
        return style.dress(ax, x, y)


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
        """The share of simulations that fit at least as badly."""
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
        return tables.Parts(
            heading,
            self.table.loc[self.table["residual"].abs().nlargest(10).index],
            ["These are the largest residuals; .table has every history."],
        )

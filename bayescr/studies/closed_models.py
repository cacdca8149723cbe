"""Fit the closed models to one data set, to see how much N depends on the model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayescr import style
from bayescr.encounters.histories import Histories
from bayescr.errors import ModelError
from bayescr.families.closed.model import OTIS, Closed
from bayescr.present import tables
from bayescr.present.forest import forest
from bayescr.progress import track
from bayescr.results.comparison import Comparison, compare
from bayescr.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CLOSE = 4  # models within this much of the best AICc fit about as well
AGREEING = 1.25  # they agree if the largest N is less than this multiple of the smallest


class Variant(NamedTuple):
    """One of Otis's models, and its kind of heterogeneity if that is not the usual one."""

    name: str
    heterogeneity: str | None = None

    @property
    def label(self) -> str:
        """Its name in the table."""
        return f"{self.name} {self.heterogeneity}" if self.heterogeneity else self.name


OTHER_HETEROGENEITY = [
    Variant("Mh", "beta"),
    Variant("Mh", "binomial-beta"),
    Variant("Mh", "logit-normal"),
    Variant("Mth", "logit-normal"),
    Variant("Mbh", "logit-normal"),
]


def _labelled_digits(decades: float) -> str:
    """The first digits of the minor ticks that have room for a label, on a log axis this long."""
    if decades < 0.6:
        return "123456789"
    if decades < 1.2:
        return "2357"
    if decades < 2.5:
        return "3"
    return ""


def _use_log_axis(ax: "Axes") -> None:
    ax.set_xscale("log")
    digits = _labelled_digits(np.ptp(np.log10(ax.get_xlim())))

    def minor_label(value: float, position: float) -> str:
        label = f"{value:g}"
        return label if label[0] in digits else ""

    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(minor_label)


class ClosedModels(Comparison):
    """A comparison with each model's estimate of N."""

    def plot(self, ax: "Axes | None" = None) -> "Figure":  # type: ignore[override]
        """Draw N under each model, best first."""
        ax = ax or style.panels(1, 6.5, 1.4 + 0.3 * len(self))[0]
        labels = [f"{name} (ΔAICc {delta:.1f})" for name, delta in self["delta"].items()]
        forest(ax, pd.DataFrame(self).set_axis(labels))
        _use_log_axis(ax)
        return style.dress(ax, "N (animals), with 95% intervals", title="N depends on the model")

    def parts(self) -> tables.Parts:
        """What is printed."""
        return tables.Parts("N under each closed model", pd.DataFrame(self), self.notes)


def _sizes(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Each fit's row for N, without empty columns or the sampler's diagnostics."""
    sizes = pd.DataFrame([fit.summary().loc["N"] for fit in fits.values()], list(fits))
    sizes = sizes.infer_objects().dropna(axis=1, how="all")
    return sizes.drop(columns=["ess", "r_hat"], errors="ignore")


def _notes(table: pd.DataFrame, sample_size: float, skipped: list[str]) -> list[str]:
    close = table.loc[table["delta"] < CLOSE, "mle"]
    notes = [
        f"Within {CLOSE} of the best AICc (sample size {sample_size:g}), "
        f"N runs from {close.min():.4g} to {close.max():.4g}."
    ]
    models_agree = close.max() < AGREEING * close.min()  # never, if one N is infinite
    if not models_agree:
        notes.append("The data cannot choose among these models, so report the range rather than the best one alone.")
    if skipped:
        notes.append(f"Left out, since they need more than these data hold: {', '.join(skipped)}.")
    return notes


def closed_models(
    data: Histories, method: str = "mle", *, seed: int | None = None, priors: Mapping[str, object] | None = None
) -> ClosedModels:
    """Fit every closed model that the data allow, and tabulate AICc beside N. `method="both"` adds the posteriors.

    Models that fit equally well can disagree widely about N (Link 2003); the notes say when they do.
    """
    if method == "bayes":
        raise ModelError("closed_models ranks by AICc, so method must be 'mle' or 'both'.")
    Closed(data, priors=priors)  # a fault in the data or the priors is an error, not a model that does not apply
    fits: dict[str, Fit] = {}
    skipped = []
    variants = [Variant(name) for name in OTIS] + OTHER_HETEROGENEITY
    for variant in track(variants, len(variants), "fitting closed models"):
        try:
            model = Closed(data, variant.name, heterogeneity=variant.heterogeneity, priors=priors)
        except ModelError:
            skipped.append(variant.label)
        else:
            fits[variant.label] = model.fit(method, seed=seed)

    ranking = compare(fits)
    table = pd.DataFrame(ranking).drop(columns=["loglik", "sample_size"]).join(_sizes(fits))
    result = ClosedModels(table)
    result.fits = fits
    result.c_hat = 1.0
    result.notes = _notes(table, ranking["sample_size"].iloc[0], skipped) + ranking.notes
    return result

"""Fit the closed models to one data set, to see how much N depends on the model."""

from typing import Any

import numpy as np
import pandas as pd

from bayescr import style
from bayescr.encounters.histories import Histories
from bayescr.errors import ModelError
from bayescr.families.closed.model import OTIS, Closed
from bayescr.present import tables
from bayescr.present.plots import forest
from bayescr.progress import track
from bayescr.results.comparison import Comparison, compare

MODELS: dict[str, dict[str, Any]] = {name: {"name": name} for name in OTIS} | {
    f"{name} {kind}": {"name": name, "heterogeneity": kind}
    for name, kind in [
        ("Mh", "beta"),
        ("Mh", "binomial-beta"),
        ("Mh", "logit-normal"),
        ("Mth", "logit-normal"),
        ("Mbh", "logit-normal"),
    ]
}


class ClosedModels(Comparison):
    """A comparison with each model's estimate of N."""

    def plot(self, ax: Any = None) -> Any:  # type: ignore[override]
        """Draw N under each model, best first."""
        ax = ax or style.panels(1, 6.5, 1.4 + 0.3 * len(self))[0]
        labels = [f"{name} (ΔAICc {delta:.1f})" for name, delta in self["delta"].items()]
        forest(ax, pd.DataFrame(self).set_axis(labels))
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        span = np.ptp(np.log10(ax.get_xlim()))
        digits = "123456789" if span < 0.6 else "2357" if span < 1.2 else "3" if span < 2.5 else ""
        ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:g}"[0] in digits else "")
        return style.dress(ax, "N (animals), with 95% intervals", title="N depends on the model")

    def parts(self) -> tables.Parts:
        """What is printed."""
        return tables.Parts("N under each closed model", pd.DataFrame(self), self.notes)


def closed_models(data: Histories, method: str = "mle", *, seed: int | None = None, priors: Any = None) -> ClosedModels:
    """Fit every closed model that the data allow, and tabulate AICc beside N. `method="both"` adds the posteriors.

    Models that fit equally well can disagree widely about N (Link 2003); the notes say when they do.
    """
    if method == "bayes":
        raise ModelError("closed_models ranks by AICc, so method must be 'mle' or 'both'.")
    Closed(data, priors=priors)  # a fault in the data or the priors is an error, not a model that does not apply
    fits, skipped = {}, []
    for label, options in track(MODELS.items(), len(MODELS), "fitting closed models"):
        try:
            model = Closed(data, priors=priors, **options)
        except ModelError:
            skipped.append(label)
        else:
            fits[label] = model.fit(method, seed=seed)
    ranking = compare(fits)
    sizes = (
        pd.DataFrame([fit.summary().loc["N"] for fit in fits.values()], list(fits))
        .infer_objects()
        .dropna(axis=1, how="all")
    )
    result = ClosedModels(
        pd.DataFrame(ranking)
        .drop(columns=["loglik", "sample_size"])
        .join(sizes.drop(columns=["ess", "r_hat"], errors="ignore"))
    )
    close = result.loc[result["delta"] < 4, "mle"]
    result.fits, result.c_hat = fits, 1.0
    result.notes = [
        f"Within 4 of the best AICc (sample size {ranking['sample_size'].iloc[0]:g}), N runs from {close.min():.4g} to "
        f"{close.max():.4g}."
    ]
    if not close.max() < 1.25 * close.min() or np.isinf(close).any():
        result.notes.append(
            "The data cannot choose among these models, so report the range rather than the best one alone."
        )
    result.notes += [f"Left out, since they need more than these data hold: {', '.join(skipped)}."] * bool(skipped)
    result.notes += ranking.notes
    return result

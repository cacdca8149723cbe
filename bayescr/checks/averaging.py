"""Model-averaged estimates, from both twins."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescr.design.keys import Key
from bayescr.design.links import LINKS
from bayescr.errors import ModelError, listing
from bayescr.fitting.estimates import Estimates
from bayescr.posterior.draws import describe
from bayescr.twin.verdict import wald

TOTALS = ("N", "N_t", "B", "residents", "wanderers")  # the whole population's value is not that of one group
MIXED_DRAWS = 20_000


def _answer(wanted: Key, keys: Sequence[Key]) -> Key | None:
    """The row of a model that speaks for this key: phi does for phi[male], but a total N does for no group."""
    rows = [key for key in keys if key == wanted]
    if not rows and wanted.name not in TOTALS:
        rows = [key for key in keys if key.includes(wanted)]
    return rows[0] if len(rows) == 1 else None


def _unlike_meanings(fits: Mapping[str, Estimates], name: str) -> list[str]:
    """What a parameter is for in each model, if they differ. One that all animals share agrees with any other."""
    meanings = {fit.setup.meaning(name) for fit in fits.values()} - {""}
    fullest = [meaning for meaning in meanings if not any(other.startswith(f"{meaning}, ") for other in meanings)]
    return sorted(fullest) if len(fullest) > 1 else []


def _twins(
    rows: Mapping[str, pd.DataFrame], estimates: pd.DataFrame, weights: pd.Series, level: float
) -> tuple[pd.Series, str]:
    """The average of the MLEs, and a note. `rows` are those of each twin's own table.

    The standard error includes the spread between models (Buckland, Burnham and Augustin 1997).
    """
    names = list(weights.index[weights > 1e-4])
    shares = weights[names].to_numpy() / weights[names].sum()
    mle, se = estimates.loc[names, ["mle", "se"]].to_numpy(float).T
    template = min((rows[name] for name in names), key=lambda row: row["floor"].item())
    link = LINKS[template["link"].item()]
    with np.errstate(all="ignore"):
        mean = shares @ mle
        eta = link.apply(mean - template["floor"].item())
        spread = np.sqrt(shares @ (se**2 + (mle - mean) ** 2))
        averaged = wald(template.assign(eta=eta, se=spread / link.slope(eta), status=""), level).iloc[0]
    without = [str(name) for name, error in zip(names, se) if np.isnan(error)]
    return averaged, f"no standard error in {', '.join(without)}" if without else ""


def average(fits: Mapping[str, Estimates], table: pd.DataFrame, level: float, c_hat: float) -> pd.DataFrame:
    """The posteriors mixed by their LOO weights, and the twins by their AICc weights."""
    if "weight" not in table and "loo_weight" not in table:
        raise ModelError("These fits have no weights to average by. The notes of the comparison say why.")
    summaries = {name: fit.summary(level, c_hat=c_hat) for name, fit in fits.items()}
    keys = {name: list(summary.index) for name, summary in summaries.items()}
    candidates = dict.fromkeys(key for own_keys in keys.values() for key in own_keys if key.name != "psi")
    rng, found = np.random.default_rng(0), {}
    for key in candidates:
        own = {name: answer for name in fits if (answer := _answer(key, keys[name])) is not None}
        if len(own) < len(fits):
            continue
        clash = _unlike_meanings(fits, key.name)
        if clash:
            found[key] = {"note": f"not averaged: it has other meanings in these models ({listing(clash)})"}
            continue
        estimates = pd.DataFrame([summaries[name].loc[own[name]] for name in fits], list(fits))
        columns: dict[str, Any] = {}
        note = ""
        if "loo_weight" in table and np.isfinite(estimates["mean"]).all():
            sizes = (MIXED_DRAWS * table["loo_weight"]).round().astype(int)
            draws = np.concatenate(
                [rng.choice(fit.bayes.draws(own[name]).ravel(), sizes[name]) for name, fit in fits.items()]
            )
            columns |= describe(draws[:, None], [key], level).iloc[0].to_dict()
        if "weight" in table and all(own[name] in fit.mle.table.index for name, fit in fits.items()):
            rows = {name: fit.mle.table.loc[[own[name]]] for name, fit in fits.items()}
            averaged, note = _twins(rows, estimates, table["weight"], level)
            columns |= averaged.to_dict()
        if columns:
            found[key] = columns | {"note": note}
    averages = pd.DataFrame(list(found.values()), list(found))
    return averages[sorted(averages, key=lambda column: column == "note")]

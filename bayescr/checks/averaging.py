"""Model-averaged estimates, from both twins."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescr.design.keys import Key, keys_of
from bayescr.design.links import LINKS
from bayescr.errors import ModelError, listing
from bayescr.posterior.sampling import describe
from bayescr.twin.verdict import wald

TOTALS = ("N", "N_t", "B", "residents", "wanderers")  # the whole population's value is not that of one group
MIXED_DRAWS = 20_000


def summary_keys(fit: Any) -> dict[str, Key]:
    """The key of each row of a fit's summary."""
    keys = keys_of(q for q in fit._twin.quantities if q.role == "estimate") if fit._maximum else {}
    for entry in fit._posterior.layout.entries if fit._posterior else []:
        if entry["role"] == "estimate":
            for row, label in zip(entry["rows"], entry["labels"]):
                keys[row] = Key.of(entry["name"], entry["dims"], label)
    return keys


def _answer(wanted: Key, keys: Mapping[str, Key]) -> str | None:
    """The row of a model that speaks for this key: phi does for phi[male], but a total N does for no group."""
    rows = [row for row, key in keys.items() if key == wanted]
    if not rows and wanted.name not in TOTALS:
        rows = [row for row, key in keys.items() if key.includes(wanted)]
    return rows[0] if len(rows) == 1 else None


def _unlike_meanings(fits: Mapping[str, Any], name: str) -> list[str]:
    """What a parameter is for in each model, if they differ. One that all animals share agrees with any other."""
    meanings = {fit.model._meaning(name) for fit in fits.values()} - {""}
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


def average(fits: Mapping[str, Any], table: pd.DataFrame, level: float, c_hat: float) -> pd.DataFrame:
    """The posteriors mixed by their LOO weights, and the twins by their AICc weights."""
    if "weight" not in table and "loo_weight" not in table:
        raise ModelError("These fits have no weights to average by. The notes of the comparison say why.")
    summaries = {name: fit.summary(level, c_hat=c_hat) for name, fit in fits.items()}
    keys = {name: summary_keys(fit) for name, fit in fits.items()}
    candidates: dict[Key, str] = {}
    for own_keys in keys.values():
        for row, key in own_keys.items():
            if key.name != "psi":
                candidates.setdefault(key, row)
    rng, found = np.random.default_rng(0), {}
    for key, row in candidates.items():
        own = {name: _answer(key, keys[name]) for name in fits}
        if None in own.values():
            continue
        clash = _unlike_meanings(fits, key.name)
        if clash:
            found[row] = {"note": f"not averaged: it has other meanings in these models ({listing(clash)})"}
            continue
        estimates = pd.DataFrame([summaries[name].loc[own[name]] for name in fits], list(fits))
        columns: dict[str, Any] = {}
        note = ""
        if "loo_weight" in table and np.isfinite(estimates["mean"]).all():
            sizes = (MIXED_DRAWS * table["loo_weight"]).round().astype(int)
            draws = np.concatenate([rng.choice(fit.draws(own[name]), sizes[name]) for name, fit in fits.items()])
            columns |= describe(draws[:, None], [row], level).iloc[0].to_dict()
        if "weight" in table and all(own[name] in fit._mle.table.index for name, fit in fits.items()):
            rows = {name: fit._mle.table.loc[[own[name]]] for name, fit in fits.items()}
            averaged, note = _twins(rows, estimates, table["weight"], level)
            columns |= averaged.to_dict()
        if columns:
            found[row] = columns | {"note": note}
    averages = pd.DataFrame(list(found.values()), list(found))
    return averages[sorted(averages, key=lambda column: column == "note")]

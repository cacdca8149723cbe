"""Model-averaged estimates, from both twins."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayescr.design.keys import Key, own_name
from bayescr.design.links import LINKS
from bayescr.errors import ModelError, listing
from bayescr.fitting.estimates import Estimates
from bayescr.posterior.draws import Posterior, describe
from bayescr.twin.verdict import wald

TOTALS = ("N", "N_t", "B", "residents", "wanderers")  # the whole population's value is not that of one group
MIXED_DRAWS = 20_000
NEGLIGIBLE_WEIGHT = 1e-4


def _realised_counts(posterior: Posterior) -> set[str]:
    """The quantities that the family realises as whole numbers. A realised ratio, such as growth, is not one."""
    counts = set(posterior.realised)
    for key, draws in zip(posterior.layout.keys, np.moveaxis(posterior.values, 2, 0)):
        if key.name in counts and not np.array_equal(draws, draws.round()):
            counts.remove(key.name)
    return counts


def _totals(models: Iterable[Estimates]) -> set[str]:
    """The quantities that add up over groups."""
    totals = set(TOTALS)
    for estimates in models:
        if estimates.posterior:
            totals |= _realised_counts(estimates.posterior)
    return totals


def _answer(wanted: Key, keys: Sequence[Key], totals: Collection[str]) -> Key | None:
    """The row of a model that speaks for this key: phi does for phi[male], but a total N does for no group."""
    rows = [key for key in keys if key == wanted]
    if not rows and wanted.name not in totals and own_name(wanted.name) not in totals:
        rows = [key for key in keys if key.includes(wanted)]
    return rows[0] if len(rows) == 1 else None


def _shared_rows(keys: Mapping[str, Sequence[Key]], totals: Collection[str]) -> dict[Key, dict[str, Key]]:
    """Each row that every model can speak for, and the row of each model that does so."""
    candidates = dict.fromkeys(key for own_keys in keys.values() for key in own_keys)
    if any(
        own_name(key.name) == "N" for key in candidates
    ):  # then psi depends on M; otherwise it is a name of the user's
        candidates = {key: None for key in candidates if key.name != "psi"}
    shared = {}
    for wanted in candidates:
        answers = {}
        for model, own_keys in keys.items():
            answer = _answer(wanted, own_keys, totals)
            if answer is not None:
                answers[model] = answer
        if len(answers) == len(keys):
            shared[wanted] = answers
    return shared


def _unlike_meanings(models: Iterable[Estimates], name: str) -> list[str]:
    """What a parameter is for in each model, if they differ. One that all animals share agrees with any other."""
    meanings = {estimates.setup.meaning(name) for estimates in models} - {""}
    fullest = []
    for meaning in meanings:
        is_part_of_another = any(other.startswith(f"{meaning}, ") for other in meanings)
        if not is_part_of_another:
            fullest.append(meaning)
    return sorted(fullest) if len(fullest) > 1 else []


def _mixed_draws(
    by_model: Mapping[str, Estimates], answers: Mapping[str, Key], weights: pd.Series, rng: np.random.Generator
) -> np.ndarray:
    """Draws of one row, taken from each model's posterior in proportion to its weight."""
    sizes = (MIXED_DRAWS * weights).round().astype(int)
    parts = []
    for model, estimates in by_model.items():
        draws = estimates.bayes.draws(answers[model]).ravel()
        parts.append(rng.choice(draws, sizes[model]))
    return np.concatenate(parts)


def _averaged_mle(
    rows: Mapping[str, pd.DataFrame], summary: pd.DataFrame, weights: pd.Series, level: float
) -> tuple[pd.Series, str]:
    """The average of the MLEs, and a note. `rows` are those of each twin's own table; `summary` has one for each model.

    The standard error includes the spread between models (Buckland, Burnham and Augustin 1997).
    """
    models = list(weights.index[weights > NEGLIGIBLE_WEIGHT])
    shares = weights[models].to_numpy() / weights[models].sum()
    mle, se = summary.loc[models, ["mle", "se"]].to_numpy(float).T
    template = min((rows[model] for model in models), key=lambda row: row["floor"].item())
    link = LINKS[template["link"].item()]
    with np.errstate(all="ignore"):
        mean = shares @ mle
        eta = link.apply(mean - template["floor"].item())
        spread = np.sqrt(shares @ (se**2 + (mle - mean) ** 2))
        averaged = wald(template.assign(eta=eta, se=spread / link.slope(eta), status=""), level).iloc[0]
    without_error = [str(model) for model, error in zip(models, se) if np.isnan(error)]
    note = f"no standard error in {', '.join(without_error)}" if without_error else ""
    return averaged, note


def average(by_model: Mapping[str, Estimates], table: pd.DataFrame, level: float, c_hat: float) -> pd.DataFrame:
    """The posteriors mixed by their LOO weights, and the twins by their AICc weights."""
    if "weight" not in table and "loo_weight" not in table:
        raise ModelError("These fits have no weights to average by. The notes of the comparison say why.")
    summaries = {model: estimates.summary(level, c_hat=c_hat) for model, estimates in by_model.items()}
    keys = {model: list(summary.index) for model, summary in summaries.items()}
    rng = np.random.default_rng(0)
    found: dict[Key, Mapping[str, float | str]] = {}
    for key, answers in _shared_rows(keys, _totals(by_model.values())).items():
        clash = _unlike_meanings(by_model.values(), key.name)
        if clash:
            found[key] = {"note": f"not averaged: it has other meanings in these models ({listing(clash)})"}
            continue
        summary = pd.DataFrame([summaries[model].loc[answers[model]] for model in by_model], list(by_model))
        columns: dict[str, float] = {}
        note = ""
        if "loo_weight" in table and np.isfinite(summary["mean"]).all():
            draws = _mixed_draws(by_model, answers, table["loo_weight"], rng)
            columns.update(describe(draws[:, None], [key], level).iloc[0].to_dict())
        if "weight" in table and all(answers[model] in by_model[model].mle.table.index for model in by_model):
            rows = {model: estimates.mle.table.loc[[answers[model]]] for model, estimates in by_model.items()}
            averaged, note = _averaged_mle(rows, summary, table["weight"], level)
            columns.update(averaged.to_dict())
        if columns:
            found[key] = {**columns, "note": note}
    averages = pd.DataFrame(list(found.values()), list(found))
    if "note" in averages:
        averages["note"] = averages.pop("note")  # it goes last
    return averages

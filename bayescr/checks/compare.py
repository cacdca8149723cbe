"""The arithmetic of comparing fits: what is comparable, leave-one-out, and averaging."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize
from scipy.special import logsumexp, softmax

from bayescr.design.links import LINKS
from bayescr.errors import ModelError
from bayescr.inference.posterior import describe
from bayescr.inference.verdict import wald


def refuse_unlike(fits: Mapping[str, Any]) -> None:
    """Only likelihoods of the same events can be compared."""

    def traits(fit: Any) -> dict[str, tuple[Any, str]]:
        likelihood, kind = fit.model._likelihood, fit.model._kind
        modelled = sorted(likelihood.covariates) if likelihood.modelled else []
        return {
            "are fitted to different data": (fit.model.data._fingerprint(), "Fit them to the same data"),
            "give probabilities to different events": (likelihood.family.explains, "Compare models of one family"),
            "use different likelihoods": (kind, "Give them all the same likelihood=, such as 'conditional'"),
            "divide the population into different groups": (
                kind != "conditional" and sorted(likelihood.n),
                "Read the data with the same groups for all",
            ),
            "differ in which covariates have a distribution in the likelihood": (
                modelled,
                "Use likelihood='conditional' and animals with complete values",
            ),
        }

    (first, base), *others = ((name, traits(fit)) for name, fit in fits.items())
    for name, own in others:
        for fault, (value, fix) in own.items():
            if value != base[fault][0]:
                raise ModelError(f"{first!r} and {name!r} cannot be compared: they {fault}. {fix}.")


def leave_one_out(fit: Any) -> tuple[NDArray, NDArray]:
    """PSIS-LOO for one animal of each of the user's records, and its Pareto k."""
    from arviz_stats.base import array_stats

    from bayescr.checks.idata import pointwise

    log_likelihood = pointwise(fit._posterior, fit._readout).T
    varies = np.ptp(log_likelihood, axis=1) > 1e-10
    elpd, k = log_likelihood[:, 0].copy(), np.zeros(len(varies))
    with np.errstate(all="ignore"):
        log_weights, k[varies] = array_stats.psislw(log_likelihood[varies])  # it takes log-likelihoods, not ratios
    elpd[varies] = logsumexp(log_weights + log_likelihood[varies], axis=1) - logsumexp(log_weights, axis=1)
    return elpd[fit._readout.likelihood.place], k[fit._readout.likelihood.place]


def stacking(elpd: NDArray, counts: NDArray) -> NDArray:
    """The weights of the mixture of models that predicts best (Yao et al. 2018). `elpd` is models by records."""
    density = np.exp(elpd - elpd.max(0))

    def loss(z: NDArray) -> float:
        return -counts @ np.log(softmax(z) @ density)

    return softmax(optimize.minimize(loss, np.zeros(len(elpd)), method="L-BFGS-B", bounds=[(-15, 15)] * len(elpd)).x)


def _answers(row: str, rows: pd.Index) -> str | None:
    """The row of another model that covers this one: phi covers phi[male]. A total N covers no group."""
    if row in rows:
        return row
    name, _, label = row.rstrip("]").partition("[")
    covering = [
        r
        for r in rows
        if r.partition("[")[0] == name
        and set(filter(None, r.rstrip("]").partition("[")[2].split(", "))) <= set(label.split(", "))
    ]
    return covering[0] if len(covering) == 1 and name not in ("N", "N_t", "B", "psi") else None


def average(fits: Mapping[str, Any], table: pd.DataFrame, level: float, c_hat: float) -> pd.DataFrame:
    """Model-averaged estimates: the posteriors mixed by their LOO weights, and the twins by their AICc weights.

    The twin's standard error includes the spread between models (Buckland, Burnham and Augustin 1997).
    """
    summaries = {name: fit.summary(level, c_hat=c_hat) for name, fit in fits.items()}
    candidates = dict.fromkeys(
        row for summary in summaries.values() for row in summary.index if not row.startswith("psi")
    )
    rng, found = np.random.default_rng(0), {}
    for row in candidates:
        own = {name: _answers(row, summary.index) for name, summary in summaries.items()}
        if None in own.values():
            continue
        parts, note = [], ""
        if "loo_weight" in table and all(np.isfinite(summaries[k].loc[r, "mean"]) for k, r in own.items()):
            draws = np.concatenate(
                [rng.choice(fits[k].draws(r), round(20_000 * table.loc[k, "loo_weight"])) for k, r in own.items()]
            )
            parts.append(describe(draws[:, None], [row], level))
        if "weight" in table and all(r in fits[k]._mle.table.index for k, r in own.items()):
            names = [k for k in own if table.loc[k, "weight"] > 1e-4]
            weights = table.loc[names, "weight"].to_numpy() / table.loc[names, "weight"].sum()
            mle, se = np.array([summaries[k].loc[own[k], ["mle", "se"]] for k in names], float).T
            template = fits[names[0]]._mle.table.loc[[own[names[0]]]].set_axis([row])
            link, mean = LINKS[template["link"].iloc[0]], weights @ mle
            with np.errstate(all="ignore"):
                eta = link.apply(mean - template["floor"].iloc[0])
                parts.append(
                    wald(
                        template.assign(
                            eta=eta, se=np.sqrt(weights @ (se**2 + (mle - mean) ** 2)) / link.slope(eta), status=""
                        ),
                        level,
                    )
                )
            note = (
                ""
                if np.isfinite(se).all()
                else f"no standard error in {', '.join(k for k, s in zip(names, se) if np.isnan(s))}"
            )
        if parts:
            found[row] = pd.concat(parts, axis=1).assign(note=note)
    return pd.concat(found.values()) if found else pd.DataFrame()

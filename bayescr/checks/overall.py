"""Gather every check of a fit into one verdict."""

import numpy as np
import pandas as pd

from bayescr.checks.predictive import Tally, predictive_checks, truths_of
from bayescr.checks.sensitivity import OVERLAP, SENSITIVE, sensitivity
from bayescr.design.keys import Key
from bayescr.errors import listing
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.summary import labelled
from bayescr.posterior.draws import Posterior, troubles
from bayescr.progress import announce, track
from bayescr.twin.maximum import Maximum
from bayescr.twin.verdict import extremes

SURPRISING = 0.03  # with up to five statistics, about one true model in twenty is flagged
OK, NOTE, PROBLEM = "ok", "note", "problem"
CAUSES = {
    "capture frequencies": "animals differ in catchability, or respond to capture",
    "first captures": "capture varies with time or behaviour, or animals arrive",
    "m-array": "survival or capture varies with time, or there is a trap response",
    "returns of new and old animals": "there are transients, or age matters",
    "moves between states": "movement varies with time or with the past",
    "distances moved": "the detection function has the wrong shape, or home ranges differ",
}
Finding = tuple[str, str, str]


def _convergence(posterior: Posterior) -> list[Finding]:
    table = posterior.judged
    text = (
        f"R-hat up to {table['r_hat'].max():.3f}, at least {table['ess'].min():.0f} effective draws, "
        f"{posterior.stats['diverging'].sum()} divergences"
    )
    unbounded = [("bound on N", PROBLEM, "the posterior of N follows M")] * posterior.unbounded
    return [("convergence", PROBLEM if troubles(posterior) else OK, text), *unbounded]


def _estimability(maximum: Maximum) -> Finding:
    shown = maximum.table[maximum.table["role"] == "estimate"]
    runaway, edge = extremes(shown)
    if not maximum.converged:
        return "estimability", PROBLEM, "the MLE did not converge"
    if (loose := runaway | (shown["status"] == "confounded")).any():
        return "estimability", PROBLEM, f"the data do not determine {listing(shown.index[loose], 5)}"
    if edge.any():
        return "estimability", NOTE, f"on a boundary: {listing(shown.index[edge], 5)}"
    return "estimability", OK, "the data determine every estimate"


def _priors(table: pd.DataFrame) -> list[Finding]:
    pulled, weak = table.index[table["prior"] > SENSITIVE], table.index[table["overlap"] > OVERLAP]
    conflict = table.index[(table["prior"] > SENSITIVE) & (table["likelihood"] > SENSITIVE)]
    text = (
        f"the prior moves {listing(pulled, 5)}"
        + f"; it may conflict with the data on {listing(conflict, 3)}" * bool(len(conflict))
    )
    return [
        (
            "prior sensitivity",
            NOTE if len(pulled) else OK,
            text if len(pulled) else "scaling the priors moves no estimate",
        ),
        (
            "prior-posterior overlap",
            NOTE if len(weak) else OK,
            f"over {OVERLAP:.0%} for {listing(weak, 5)}: the data add little to the prior"
            if len(weak)
            else f"at most {table['overlap'].max():.0%}",
        ),
    ]


def _reason(fit: Estimates, row: Key, pulled: pd.Index) -> str:
    draws = fit.bayes.draws(row).ravel()
    if fit.mle.table.loc[row, "status"]:
        return "the MLE is on a boundary or undetermined"
    if row.name in fit.bayes.realised:
        return "the posterior is of the realised number and the MLE of its expectation"
    if row in pulled:
        return "the prior pulls it"
    if abs(np.median(draws) - draws.mean()) > 0.1 * draws.std():
        return "the posterior is skewed, so its mean is not its peak"
    return "the posterior averages over the other parameters, where the MLE takes their best values"


def _twins(fit: Estimates, pulled: pd.Index) -> Finding:
    """Rows whose posterior mean is more than half an sd from the MLE, and the likely reason."""
    reasons: dict[str, list[Key]] = {}
    for row, (mean, sd, mle) in fit.summary()[["mean", "sd", "mle"]].dropna().iterrows():
        if abs(mean - mle) > 0.5 * sd + 1e-9 * abs(mean):
            reasons.setdefault(_reason(fit, row, pulled), []).append(row)
    text = "; ".join(f"{listing(rows, 4)}: {reason}" for reason, rows in reasons.items())
    return "agreement of the twins", NOTE if text else OK, text or "each MLE is within half an sd of its posterior mean"


def examine(
    fit: Estimates, draws: int, diagnosed: list[str]
) -> tuple[pd.DataFrame, dict[str, Tally], pd.DataFrame | None]:
    """The findings, the predictive tallies and the sensitivity table. `diagnosed` are the family's own problems."""
    rng, posterior, table = np.random.default_rng(fit.seed), fit.posterior, None
    findings = (_convergence(posterior) if posterior else []) + ([_estimability(fit.mle)] if fit.maximum else [])
    findings += [
        ("mask" if fit.setup.spec.masks else "the family's own check", PROBLEM, warning) for warning in diagnosed
    ]
    if posterior:
        likelihood, truths = (
            fit.readout.likelihood,
            truths_of(fit.readout.likelihood, rng.choice(posterior.state, draws)),
        )
    else:
        likelihood, truths = fit.twin.likelihood, [fit.twin.truth(fit.mle)] * draws
    sizes = [N.sum() for _, N in truths if N is not None]
    tallies = {}
    if max([*sizes, likelihood.n.sum()]) > 1e6 or (
        not posterior and any(key.name in ("N", "D") for key in fit.mle.table.query("status == 'highest'").index)
    ):
        findings.append(("predictive checks", NOTE, "not run: the population is too large to simulate"))
    else:
        tallies = predictive_checks(
            likelihood, fit.setup.prepared, track(truths, draws, "simulating from the fit"), rng
        )
    for name, tally in tallies.items():
        text = f"{'Bayesian p' if posterior else 'p (simulated at the MLE)'} = {tally.p_value:.3f}"
        findings.append(
            (f"fit: {name}", PROBLEM, f"{text}; perhaps {CAUSES[name]}")
            if tally.p_value < SURPRISING
            else (f"fit: {name}", OK, text)
        )
    if posterior:
        with announce("checking the priors"):
            table = sensitivity(posterior, fit.readout, rng)
        findings += _priors(table)
        if fit.maximum:
            findings.append(_twins(fit, table.index[table["prior"] > SENSITIVE]))
    return (
        pd.DataFrame(findings, columns=["check", "status", "finding"]).set_index("check"),
        tallies,
        None if table is None else labelled(table),
    )

"""Gather every check of a fit into one verdict."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.checks.predictive import Tally, TrueValues, predictive_checks, truths_of
from bayescr.checks.sensitivity import OVERLAP, SENSITIVE, sensitivity
from bayescr.design.keys import Key, own_name
from bayescr.errors import listing
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.summary import labelled
from bayescr.posterior.draws import Posterior, troubles
from bayescr.progress import announce, track
from bayescr.twin.maximum import Maximum
from bayescr.twin.verdict import extremes

SURPRISING = 0.03  # with up to five statistics, about one true model in twenty is flagged
MOST_SIMULATED = 1e6  # animals
APART = 0.5  # posterior sds between the twins
SKEWED = 0.1  # posterior sds between the median and the mean
ROUNDING = 1e-9  # as a share of the estimate
OK, NOTE, PROBLEM = "ok", "note", "problem"
CAUSES = {
    "capture frequencies": "animals differ in catchability, or respond to capture",
    "first captures": "capture varies with time or behaviour, or animals arrive",
    "captures": "capture varies with time, or animals respond to capture",
    "m-array": "survival or capture varies with time, or there is a trap response",
    "returns of new and old animals": "there are transients, or age matters",
    "moves between states": "movement varies with time or with the past",
    "distances moved": "the detection function has the wrong shape, or home ranges differ",
    "new and marked animals": "survival, recruitment or detection varies between sessions, or there are transients",
    "moves between sessions": "activity centres move, or move otherwise than the model has them",
}


class Finding(NamedTuple):
    """One line of the verdict. `status` is OK, NOTE or PROBLEM."""

    check: str
    status: str
    finding: str


class Examination(NamedTuple):
    """The findings, the predictive tallies and, for a posterior, the sensitivity table."""

    table: pd.DataFrame
    tallies: dict[str, Tally]
    sensitivity: pd.DataFrame | None


def _convergence(posterior: Posterior) -> list[Finding]:
    table = posterior.judged
    text = (
        f"R-hat up to {table['r_hat'].max():.3f}, at least {table['ess'].min():.0f} effective draws, "
        f"{posterior.stats['diverging'].sum()} divergences"
    )
    findings = [Finding("convergence", PROBLEM if troubles(posterior) else OK, text)]
    if posterior.unbounded:
        findings.append(Finding("bound on N", PROBLEM, "the posterior of N follows M"))
    return findings


def _estimability(maximum: Maximum) -> Finding:
    if not maximum.converged:
        return Finding("estimability", PROBLEM, "the MLE did not converge")
    shown = maximum.table[maximum.table["role"] == "estimate"]
    runaway, on_edge = extremes(shown)
    undetermined = runaway | (shown["status"] == "confounded")
    if undetermined.any():
        return Finding("estimability", PROBLEM, f"the data do not determine {listing(shown.index[undetermined], 5)}")
    if on_edge.any():
        return Finding("estimability", NOTE, f"on a boundary: {listing(shown.index[on_edge], 5)}")
    return Finding("estimability", OK, "the data determine every estimate")


def _is_too_large(estimates: Estimates, n_seen: float, truths: list[TrueValues]) -> bool:
    """Whether the population has too many animals to simulate, or an MLE that ran off to infinity."""
    sizes = [N.sum() for _, N in truths if N is not None]
    if max([*sizes, n_seen]) > MOST_SIMULATED:
        return True
    if estimates.posterior:
        return False
    table = estimates.mle.table
    infinite = table.index[table["status"] == "highest"]
    return any(own_name(key.name) in ("N", "D") for key in infinite)


def _simulated_tallies(estimates: Estimates, draws: int, rng: np.random.Generator) -> dict[str, Tally] | None:
    """The predictive checks, from the posterior or else at the MLE. None if they cannot be run."""
    if estimates.posterior:
        likelihood = estimates.readout.likelihood
        truths = truths_of(likelihood, rng.choice(estimates.posterior.state, draws))
    else:
        likelihood = estimates.twin.likelihood
        truths = [estimates.twin.truth(estimates.mle)] * draws
    if _is_too_large(estimates, likelihood.n.sum(), truths):
        return None
    tracked = track(truths, draws, "simulating from the fit")
    return predictive_checks(likelihood, estimates.setup.prepared, tracked, rng)


def _misfit(statistic: str, tally: Tally, is_bayesian: bool) -> Finding:
    kind = "Bayesian p" if is_bayesian else "p (simulated at the MLE)"
    text = f"{kind} = {tally.p_value:.3f}"
    is_surprising = tally.p_value < SURPRISING
    if is_surprising and statistic in CAUSES:
        text += f"; perhaps {CAUSES[statistic]}"
    return Finding(f"fit: {statistic}", PROBLEM if is_surprising else OK, text)


def _pull_of_priors(table: pd.DataFrame) -> Finding:
    is_pulled = table["prior"] > SENSITIVE
    if not is_pulled.any():
        return Finding("prior sensitivity", OK, "scaling the priors moves no estimate")
    text = f"the prior moves {listing(table.index[is_pulled], 5)}"
    in_conflict = is_pulled & (table["likelihood"] > SENSITIVE)
    if in_conflict.any():
        text += f"; it may conflict with the data on {listing(table.index[in_conflict], 3)}"
    return Finding("prior sensitivity", NOTE, text)


def _overlap_with_priors(table: pd.DataFrame) -> Finding:
    weak = table.index[table["overlap"] > OVERLAP]
    if weak.empty:
        return Finding("prior-posterior overlap", OK, f"at most {table['overlap'].max():.0%}")
    text = f"over {OVERLAP:.0%} for {listing(weak, 5)}: the data add little to the prior"
    return Finding("prior-posterior overlap", NOTE, text)


def _reason(estimates: Estimates, row: Key, pulled: pd.Index) -> str:
    """The likely reason that a row's twins differ."""
    draws = estimates.bayes.draws(row).ravel()
    if estimates.mle.table.loc[row, "status"]:
        return "the MLE is on a boundary or undetermined"
    if row.name in estimates.bayes.realised:
        return "the posterior is of the realised number and the MLE of its expectation"
    if row in pulled:
        return "the prior pulls it"
    if abs(np.median(draws) - draws.mean()) > SKEWED * draws.std():
        return "the posterior is skewed, so its mean is not its peak"
    return "the posterior averages over the other parameters, where the MLE takes their best values"


def _agreement(estimates: Estimates, pulled: pd.Index) -> Finding:
    """Rows whose posterior mean is more than half an sd from the MLE, and the likely reason."""
    reasons: dict[str, list[Key]] = {}
    for row, mean, sd, mle in estimates.summary()[["mean", "sd", "mle"]].dropna().itertuples():
        if abs(mean - mle) > APART * sd + ROUNDING * abs(mean):
            reasons.setdefault(_reason(estimates, row, pulled), []).append(row)
    if not reasons:
        return Finding("agreement of the twins", OK, "each MLE is within half an sd of its posterior mean")
    text = "; ".join(f"{listing(rows, 4)}: {reason}" for reason, rows in reasons.items())
    return Finding("agreement of the twins", NOTE, text)


def examine(estimates: Estimates, draws: int, diagnosed: list[str]) -> Examination:
    """Run every check. `diagnosed` are the family's own problems."""
    rng = np.random.default_rng(estimates.seed)
    posterior, maximum = estimates.posterior, estimates.maximum
    findings = []
    if posterior:
        findings += _convergence(posterior)
    if maximum:
        findings.append(_estimability(maximum))
    own_check = "mask" if estimates.setup.spec.masks else "the family's own check"
    findings += [Finding(own_check, PROBLEM, problem) for problem in diagnosed]

    tallies = _simulated_tallies(estimates, draws, rng)
    if tallies is None:
        findings.append(Finding("predictive checks", NOTE, "not run: the population is too large to simulate"))
        tallies = {}
    for statistic, tally in tallies.items():
        findings.append(_misfit(statistic, tally, is_bayesian=posterior is not None))

    shown_sensitivity = None
    if posterior:
        with announce("checking the priors"):
            table = sensitivity(posterior, estimates.readout, rng)
        findings += [_pull_of_priors(table), _overlap_with_priors(table)]
        if maximum:
            findings.append(_agreement(estimates, pulled=table.index[table["prior"] > SENSITIVE]))
        shown_sensitivity = labelled(table)
    return Examination(pd.DataFrame(findings).set_index("check"), tallies, shown_sensitivity)

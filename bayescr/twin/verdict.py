"""Fit the twin and make it tell the truth about itself."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.special import ndtri

from bayescr.design.keys import Key, own_name
from bayescr.design.links import LINKS
from bayescr.design.tensors import BIG
from bayescr.encounters.histories import Histories
from bayescr.encounters.studies import Studies, Table
from bayescr.errors import ModelError, listing
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.chains.family import ChainFamily
from bayescr.likelihood.graph import Graph
from bayescr.twin.collapse import collapse_warnings
from bayescr.twin.ends import end_warnings, settle_coefficients
from bayescr.twin.limited import mark_limited_rows
from bayescr.twin.maximum import Twin
from bayescr.twin.narrow import narrow_limits
from bayescr.twin.optimise import Function
from bayescr.twin.result import Maximum
from bayescr.twin.ridges import count_ridges, cross_examine, find_tangles
from bayescr.twin.search import affordable

CLIMBS_IN_A_PROFILE = 10  # a model too costly for these gets a warning in place of profile limits
VAGUE_SE = 1  # of log(N - n)
NEAR_AN_END = 3  # a probability with a logit beyond this, and a standard error too, has Wald limits near both 0 and 1
LARGEST_EXPONENT = 99  # η is cut off here before exp, which could overflow
FIXED_AT_ZERO = 1e-200  # a value fixed at 0 has a finite η, and so comes back as less than this
IMPOSSIBLE = 10 - BIG  # a log-probability as low as this comes from a value fixed at 0 or 1


def joined_notes(*notes: str) -> str:
    """One note from several, some of which may be empty."""
    return "; ".join(note for note in notes if note)


def _in_words(status: str, link: str, floor: float, partners: list[Key]) -> str:
    if status == "lowest":
        return "MLE on the boundary, at the number seen" if floor else f"MLE on the boundary, at {LINKS[link].lower:g}"
    if status == "highest":
        return "MLE on the boundary, at 1" if LINKS[link].upper == 1 else "cannot be estimated: the MLE is infinite"
    if status == "unbounded":
        return "cannot be estimated: the data set no upper limit"
    if status == "confounded":
        return f"confounded with {listing(partners, 3)}" if partners else "confounded: the data do not determine it"
    if status == "limited":
        return "MLE on the boundary, at the limit of what the model allows"
    if status == "pressed":
        return "no standard error: the MLE presses on the end of a link, or on a limit"
    if status == "undefined":
        return "cannot be estimated from these data"
    if status == "implied":
        return "follows from an MLE on a boundary"
    return ""


def annotate(table: pd.DataFrame, tangles: list[list[Key]]) -> pd.DataFrame:
    """Put each row's status into words."""
    notes = []
    for row, link, status, note, floor in table[["link", "status", "note", "floor"]].itertuples():
        partners = []
        for tangle in tangles:
            if row in tangle:
                partners += [other for other in tangle if other != row]
        notes.append(joined_notes(_in_words(status, link, floor, partners), note))
    return table.assign(note=notes)


def extremes(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Which rows run off to infinity, and which lie on a finite boundary."""
    status = table["status"]
    runaway = (status == "unbounded") | ((status == "highest") & (table["link"] == "log"))
    return runaway, status.isin(["lowest", "highest", "limited"]) & ~runaway


def _poorly_determined(table: pd.DataFrame) -> pd.Index:
    """The rows of N with a large standard error, and more animals unseen than seen."""
    regular_n = (table["name"].map(own_name) == "N") & (table["status"] == "")
    unseen = np.exp(table["eta"].clip(upper=LARGEST_EXPONENT))
    return table.index[regular_n & (table["se"] > VAGUE_SE) & (unseen > table["floor"])]


def _mark_near_an_end(table: pd.DataFrame) -> None:
    """Say where Wald's interval of a probability takes in nearly everything, only because its logit is far out."""
    is_regular = (table["link"] == "logit") & (table["role"] == "estimate") & (table["status"] == "")
    for row in table.index[is_regular & (table["eta"].abs() > NEAR_AN_END) & (table["se"] > NEAR_AN_END)]:
        advice = "MLE close to 0 or 1, so its interval may be far too wide: use the profile"
        table.at[row, "note"] = joined_notes(table.at[row, "note"], advice)


def _warnings(table: pd.DataFrame, tangles: list[list[Key]], converged: bool) -> list[str]:
    shown = table[table["role"] == "estimate"]
    runaway, edge = extremes(shown)
    found = []
    if not converged:
        found.append("The search for the MLE did not converge, so it has no standard errors. Try a simpler model.")
    if runaway.any():
        rows = shown.index[runaway]
        cause = ""
        if own_name(rows[0].name) in ("N", "N_t"):
            cause = " There are too few recaptures, the catches do not fall, or the heterogeneity is too flexible."
        found.append(f"{listing(rows)} cannot be estimated by maximum likelihood: the data set no upper limit.{cause}")
    if edge.any():
        found.append(
            f"The MLE of {listing(shown.index[edge])} is on the boundary of its range, so it has no standard error "
            "and the other standard errors take it as known. Use the posterior, or fit.interval(name, 'profile')."
        )
    pressed = shown.index[shown["status"] == "pressed"]
    if len(pressed):
        found.append(
            "The MLE presses on the end of a link, or on a limit, at some value of a covariate, so "
            f"{listing(pressed, 4)} "
            "can have no standard error from its curvature. Use the posterior, fit.bootstrap(), or a link with no ends."
        )
    for tangle in tangles:
        if len(tangle) > 1:
            fact = "are confounded: the data cannot tell them apart"
        else:
            fact = "is confounded: the data do not determine it"
        found.append(
            f"{listing(tangle, 12)} {fact}. Other values fit as well as the MLE shown, and the posterior there "
            "depends on the prior. Simplify a formula or fix a value."
        )
    vague = _poorly_determined(shown)
    if len(vague):
        found.append(
            f"{listing(vague)} is poorly determined, and its usual interval is unreliable. "
            "Use fit.interval('N', 'profile')."
        )
    return found


def _too_narrow(rows: pd.Index) -> list[str]:
    if not len(rows):
        return []
    return [
        f"The usual interval of {listing(rows)} is too narrow, because the likelihood is skewed. "
        "Use the posterior, or fit.interval(name, 'profile')."
    ]


def _n_estimable(twin: Twin, table: pd.DataFrame, flat: NDArray) -> int:
    """The parameters, without random effects, less one for each ridge. An N that runs off still counts."""
    n_effects = twin.likelihood.size - twin.likelihood.n_fixed
    n_parameters = twin.size - n_effects
    n_runs_off = table.loc[table["name"].map(own_name) == "N", "status"].isin(["highest", "unbounded"]).any()
    if n_runs_off:
        return n_parameters
    return n_parameters - count_ridges(flat)


def fit_twin(twin: Twin, starts: list[NDArray] | None = None, function: Function | None = None) -> Maximum:
    """Maximise the twin's function, and fill in the table, the number of estimable parameters and the warnings."""
    function = function or twin.function()
    maximum = twin.maximum_of(function, starts)
    maximum.rivals = twin.rivals(function, maximum)
    maximum.covariance = twin.covariance(maximum)
    table, flat = twin.assess(twin.quantities, maximum)
    if twin.likelihood.spec.fixed:  # such as the entrants on an occasion whose pent is fixed at 0
        table.loc[(table["status"] == "lowest") & (table["eta"] < np.log(FIXED_AT_ZERO)), ["status", "note"]] = "fixed"
    if twin.free_n:
        flat = cross_examine(twin, maximum, table, flat)
    settle_coefficients(twin, function, maximum, table)
    mark_limited_rows(twin.graph, maximum.x, table)
    if not maximum.converged:
        table.loc[table["status"] == "", ["se", "note"]] = np.nan, "no convergence"
    _mark_near_an_end(table)

    n_basic = sum(len(quantity.labels) for quantity in twin.basic)  # these rows come first
    tangles = find_tangles(table.index[:n_basic], flat[:n_basic])
    maximum.n_params = _n_estimable(twin, table, flat[:n_basic])
    maximum.warnings = collapse_warnings(twin.basic, table) + _warnings(table, tangles, maximum.converged)
    maximum.warnings += end_warnings(twin, maximum)

    narrow = narrow_limits(twin, function, maximum, table)
    if affordable(function, twin.size) < CLIMBS_IN_A_PROFILE:
        maximum.warnings += _too_narrow(table.index[narrow.any(axis=1) & (table["status"] == "")])
        narrow[:] = False
    maximum.table = pd.concat([annotate(table, tangles), narrow], axis=1)
    return maximum


def wald(table: pd.DataFrame, level: float = 0.95, inflation: float = 1.0) -> pd.DataFrame:
    """Estimates, standard errors and limits on each row's own scale. `inflation` multiplies the variances."""
    floor = table["floor"].to_numpy()
    status = table["status"].to_numpy()
    eta = table["eta"].to_numpy(float, copy=True)
    eta[status == "lowest"] = -np.inf
    eta[status == "highest"] = np.inf
    eta[status == "undefined"] = np.nan
    se_of_eta = np.where(status == "", table["se"].to_numpy(float) * np.sqrt(inflation), np.nan)
    z = ndtri((1 + level) / 2)
    half_width = z * np.where(table["lognormal"], np.sqrt(np.log1p(se_of_eta**2)), se_of_eta)

    mle, se, lower, upper = np.empty((4, len(table)))
    with np.errstate(all="ignore"):
        for name, link in LINKS.items():
            rows = (table["link"] == name).to_numpy()
            mle[rows] = floor[rows] + link.invert(eta[rows])
            se[rows] = link.slope(eta[rows]) * se_of_eta[rows]
            lower[rows] = floor[rows] + link.invert(eta[rows] - half_width[rows])
            upper[rows] = floor[rows] + link.invert(eta[rows] + half_width[rows])

    mle[(status == "fixed") & (np.abs(mle) < FIXED_AT_ZERO)] = 0
    lower = np.where(table["lognormal"] & (status != ""), floor, lower)
    upper = np.where(np.isin(status, ["highest", "unbounded"]) & (table["link"] == "log"), np.inf, upper)
    return pd.DataFrame({"mle": mle, "se": se, "ci_lower": lower, "ci_upper": upper}, table.index)


def _may_rule_out_a_history(likelihood: Likelihood) -> bool:
    """Whether the model has a fixed value, or an interval in which no time passes."""
    spec, data = likelihood.spec, likelihood.data
    has_number_for_formula = any(not isinstance(formula, str) for formula in spec.formulas.values())
    has_empty_interval = np.any(getattr(data, "intervals", 1) == 0)
    return bool(spec.fixed or has_number_for_formula or has_empty_interval)


def _refuse_dead_ends(likelihood: Likelihood, family: ChainFamily) -> None:
    """Name an animal, and the occasion, from which no path through the hidden states can give its history."""
    trellis = family.trellis(Graph(likelihood, pt.dvector("x")).predictors)
    members = likelihood.mixing.history_members
    dead_ends = np.where(members >= 0, trellis.dead_end[members], 0)
    impossible = np.flatnonzero((dead_ends >= 0).all(1))
    if len(impossible):
        history = impossible[0]
        raise ModelError(family.why_impossible(members[history, 0], dead_ends[history].max()))


def refuse_impossible(likelihood: Likelihood) -> None:
    """Name an animal whose history the model or its fixed values rule out."""
    data = likelihood.data
    if data.kind == "plan":
        return
    if isinstance(likelihood.family, ChainFamily):
        _refuse_dead_ends(likelihood, likelihood.family)
        return
    if not _may_rule_out_a_history(likelihood):
        return
    twin = Twin(likelihood, "conditional")
    log_p = twin.record([twin.graph.log_history]).at(likelihood.start)[0]
    impossible = ~(log_p > IMPOSSIBLE)
    if isinstance(data, Studies):  # a count can be far from the starting values, yet possible
        for name, part in data.parts.items():
            impossible[data.records_of[name]] &= not isinstance(part, Table)
    if not impossible.any():
        return
    fixed_at_an_extreme = any(np.any(np.abs(own.constants) >= BIG) for own in likelihood.parameters.values())
    if fixed_at_an_extreme:
        first = impossible.argmax()
        if data.kind == "schnabel":
            raise ModelError(f"The counts in {data.source} are impossible with the values that are fixed. Free them.")
        what = f"the history {data.strings()[first]}" if isinstance(data, Histories) else "its history"
        raise ModelError(
            f"{data.source}, {data.ids[first]}: {what} is impossible with the values that are fixed or "
            "forbidden. Free them, or correct the record."
        )

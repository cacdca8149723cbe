"""Fit the twin and make it tell the truth about itself."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from bayescr.design.keys import Key
from bayescr.design.links import LINKS
from bayescr.design.tensors import BIG
from bayescr.errors import ModelError, listing
from bayescr.likelihood.assembly import Likelihood
from bayescr.twin.maximum import Maximum, Twin
from bayescr.twin.narrow import narrow_limits
from bayescr.twin.search import affordable

CLIMBS_IN_A_PROFILE = 10  # a model too costly for these gets a warning in place of profile limits


def _rank(flat: NDArray) -> int:
    return int(np.linalg.matrix_rank(flat, tol=1e-2)) if flat.size else 0


def _tangles(names: pd.Index, flat: NDArray) -> list[list[Key]]:
    """Sets of rows that share a flat direction."""
    rows = np.flatnonzero(np.abs(flat).sum(1) > 0)
    if not len(rows):
        return []
    unit = flat[rows] / np.linalg.norm(flat[rows], axis=1, keepdims=True)
    count, which = connected_components(np.abs(unit @ unit.T) > 0.02)
    return [list(names[rows[which == k]]) for k in range(count)]


def _cross_examine(twin: Twin, maximum: Maximum, table: pd.DataFrame, flat: NDArray) -> NDArray:
    """Add what the conditional likelihood says cannot be estimated.

    The term in N! gives the full likelihood a little curvature where the data give none, so it can
    settle on a finite N, or at one end of a ridge, and look sure of it.
    """
    other = Twin(twin.likelihood, "conditional", twin.graph)
    nearby = np.clip(maximum.x[: other.size], -3, 3)
    starts = [nearby] if twin.likelihood.spec.classes > 1 or not maximum.null.size else other.starts()[:1]
    function = other.function()
    second = other.maximum_of(function, starts)
    second.rivals = other.rivals(function, second)
    if not second.null.size:
        return flat
    verdict, ridges = other.assess(other.quantities, second)
    runaway = (verdict["status"] == "highest") & (verdict["link"] == "log") & (table["status"] == "")
    table.loc[runaway, "status"] = "unbounded"
    if runaway.any() or (table.loc[table["name"] == "N", "status"] == "highest").any():
        return flat
    table.loc[(verdict["status"] == "confounded"), "status"] = "confounded"
    return ridges if _rank(ridges) >= _rank(flat) else flat


def _collapsed(twin: Twin, table: pd.DataFrame) -> list[str]:
    """Say so if a mixture uses fewer classes than it was given."""
    rows: dict[str, dict[str | None, list[Key]]] = {"pi": {}, "others": {}}  # by class
    for quantity in twin.basic:
        if "mixture" in quantity.dims and (quantity.name == "pi" or quantity.role == "estimate"):
            own = rows["pi" if quantity.name == "pi" else "others"]
            for key in quantity.keys:
                own.setdefault(key.level("mixture"), []).append(key)
    distinct: list[NDArray] = []
    for name, shares in rows["pi"].items():
        others = table.loc[rows["others"].get(name, [])]
        values = np.where(others["link"] == "logit", LINKS["logit"].invert(others["eta"]), others["eta"])
        is_new = not any(v.shape == values.shape and np.allclose(values, v, rtol=5e-3, atol=1e-5) for v in distinct)
        if is_new and (table.loc[shares, "eta"] > -9).any():
            distinct.append(values)
    if len(distinct) == len(rows["pi"]):
        return []
    return [
        f"The {len(rows['pi'])}-class mixture collapses to {len(distinct)} at the MLE: the other classes are empty "
        f"or alike. Use {f'classes={len(distinct)}' if len(distinct) > 1 else 'no heterogeneity'}."
    ]


def annotate(table: pd.DataFrame, tangles: list[list[Key]]) -> pd.DataFrame:
    """Put each row's status into words."""
    notes = []
    for row, (link, status, note, floor) in zip(table.index, table[["link", "status", "note", "floor"]].to_numpy()):
        partners = [other for tangle in tangles if row in tangle for other in tangle if other != row]
        text = {
            "lowest": "MLE on the boundary, at " + ("the number seen" if floor else "0"),
            "highest": "MLE on the boundary, at 1" if link == "logit" else "cannot be estimated: the MLE is infinite",
            "unbounded": "cannot be estimated: the data set no upper limit",
            "confounded": f"confounded with {listing(partners, 3)}"
            if partners
            else "confounded: the data do not determine it",
            "undefined": "cannot be estimated from these data",
            "implied": "follows from an MLE on a boundary",
        }.get(status, "")
        notes.append("; ".join(filter(None, [text, note])))
    return table.assign(note=notes)


def extremes(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Which rows run off to infinity, and which lie on a finite boundary."""
    status = table["status"]
    runaway = (status == "unbounded") | ((status == "highest") & (table["link"] == "log"))
    return runaway, status.isin(["lowest", "highest"]) & ~runaway


def _warnings(table: pd.DataFrame, tangles: list[list[Key]], converged: bool) -> list[str]:
    shown, found = table[table["role"] == "estimate"], []
    status, (runaway, edge) = shown["status"], extremes(shown)
    if not converged:
        found.append("The search for the MLE did not converge, so it has no standard errors. Try a simpler model.")
    if runaway.any():
        rows = shown.index[runaway]
        cause = ""
        if rows[0].name in ("N", "N_t"):
            cause = " There are too few recaptures, the catches do not fall, or the heterogeneity is too flexible."
        found.append(f"{listing(rows)} cannot be estimated by maximum likelihood: the data set no upper limit.{cause}")
    if edge.any():
        found.append(
            f"The MLE of {listing(shown.index[edge])} is on the boundary of its range, so it has no standard error "
            "and the other standard errors take it as known. Use the posterior, or fit.interval(name, 'profile')."
        )
    for tangle in tangles:
        fact = (
            "are confounded: the data cannot tell them apart"
            if len(tangle) > 1
            else "is confounded: the data do not determine it"
        )
        found.append(
            f"{listing(tangle, 12)} {fact}. Other values fit as well as the MLE shown, and the posterior there "
            "depends on the prior. Simplify a formula or fix a value."
        )
    vague = shown.index[
        (shown["name"] == "N")
        & (status == "")
        & (shown["se"] > 1)
        & (np.exp(shown["eta"].clip(upper=99)) > shown["floor"])
    ]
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


def fit_twin(twin: Twin, starts: list[NDArray] | None = None) -> Maximum:
    """Maximise, and fill in the table, the number of estimable parameters and the warnings."""
    function = twin.function()
    maximum = twin.maximum_of(function, starts)
    maximum.rivals = twin.rivals(function, maximum)
    maximum.covariance = twin.covariance(maximum)
    table, flat = twin.assess(twin.quantities, maximum)
    if twin.free_n:
        flat = _cross_examine(twin, maximum, table, flat)
    if not maximum.converged:
        table.loc[table["status"] == "", ["se", "note"]] = np.nan, "no convergence"
    basic = np.arange(len(table)) < sum(len(q.labels) for q in twin.basic)
    unbounded = table.loc[table["name"] == "N", "status"].isin(["highest", "unbounded"]).any()
    tangles = _tangles(table.index[basic], flat[basic])
    free = twin.size - (twin.likelihood.size - twin.likelihood.n_fixed)
    estimable = free - (0 if unbounded else _rank(flat[basic]))
    maximum.warnings = _collapsed(twin, table) + _warnings(table, tangles, maximum.converged)
    narrow = narrow_limits(twin, function, maximum, table)
    if affordable(function, twin.size) < CLIMBS_IN_A_PROFILE:
        maximum.warnings += _too_narrow(table.index[narrow.any(axis=1) & (table["status"] == "")])
        narrow[:] = False
    maximum.table, maximum.n_params = pd.concat([annotate(table, tangles), narrow], axis=1), estimable
    return maximum


def wald(table: pd.DataFrame, level: float = 0.95, inflation: float = 1.0) -> pd.DataFrame:
    """Estimates, standard errors and limits on each row's own scale. `inflation` multiplies the variances."""
    eta, floor, status = (table[name].to_numpy() for name in ("eta", "floor", "status"))
    se = np.where(status == "", table["se"].to_numpy(float) * np.sqrt(inflation), np.nan)
    width = ndtri((1 + level) / 2) * np.where(table["lognormal"], np.sqrt(np.log1p(se**2)), se)
    eta = np.select([status == "lowest", status == "highest", status == "undefined"], [-np.inf, np.inf, np.nan], eta)
    values = np.empty((4, len(table)))
    with np.errstate(all="ignore"):
        for name, link in LINKS.items():
            at = (table["link"] == name).to_numpy()
            value, lower, upper = floor[at] + link.invert(
                eta[at] + np.array([np.zeros(at.sum()), -width[at], width[at]])
            )
            values[:, at] = value, link.slope(eta[at]) * se[at], lower, upper
    values[0] = np.where((status == "fixed") & (np.abs(values[0]) < 1e-200), 0, values[0])
    values[2] = np.where(table["lognormal"] & (status != ""), floor, values[2])
    values[3] = np.where(np.isin(status, ["highest", "unbounded"]) & (table["link"] == "log"), np.inf, values[3])
    return pd.DataFrame(values.T, table.index, ["mle", "se", "ci_lower", "ci_upper"])


def refuse_impossible(likelihood: Likelihood) -> None:
    """Name an animal whose history the fixed values rule out."""
    spec, data = likelihood.spec, likelihood.data
    if data.kind == "plan" or not (
        spec.fixed
        or any(not isinstance(f, str) for f in spec.formulas.values())
        or np.any(getattr(data, "intervals", 1) == 0)
    ):
        return
    twin = Twin(likelihood, "conditional")
    log_p = twin.record([twin.graph.log_history]).at(likelihood.start)[0]
    if (bad := ~(log_p > 10 - BIG)).any() and any(
        np.any(np.abs(p.constants) >= BIG) for p in likelihood.parameters.values()
    ):
        what = f"the history {data.strings()[bad.argmax()]}" if hasattr(data, "strings") else "its history"
        raise ModelError(
            f"{data.source}, {data.ids[bad.argmax()]}: {what} is impossible with the values that are fixed or "
            "forbidden. Free them, or correct the record."
        )

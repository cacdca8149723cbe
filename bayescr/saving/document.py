"""A whole fit as a document, and back. docs/saved-format.md describes every field."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescr.design.keys import Key
from bayescr.design.quantity import keys_of
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.setup import Conventions, Setup
from bayescr.likelihood.assembly import Likelihood
from bayescr.posterior.draws import Posterior
from bayescr.posterior.layout import Entry, Layout
from bayescr.saving.data import read_mask, write_data, write_mask
from bayescr.saving.design import read_design, stored_positions, write_design
from bayescr.saving.values import Document, read_table, write_argument, write_table
from bayescr.twin.maximum import Maximum, Twin

RULES = 2  # for reading formulas, labels and priors; those of format 1 are in design/format1.py
ESTIMATES = ["role", "link", "eta", "se", "floor", "lognormal", "sampled", "status", "note"]
NARROW = ["narrow_lower", "narrow_upper"]


def _write_twin(maximum: Maximum, likelihood: Likelihood) -> Document:
    table = maximum.table
    return {
        "design": write_design(likelihood),
        "x": maximum.x,
        "covariance": maximum.covariance,
        "flat": maximum.null,
        "rivals": np.reshape(maximum.rivals, (len(maximum.rivals), len(maximum.x))),
        "loglik": maximum.loglik,
        "converged": maximum.converged,
        "n_params": maximum.n_params,
        "rows": [{"name": key.name, "levels": key.levels, "term": key.term} for key in table.index],
        "estimates": write_table(table[[column for column in (*ESTIMATES, *NARROW) if column in table]]),
        "warnings": maximum.warnings,
    }


def _read_keys(rows: list[Document] | list[str], twin: Twin) -> list[Key]:
    """Format 1 kept only the printed names, so its keys are those of the model's rows that print alike."""
    printed = {str(key): key for key in keys_of(twin.quantities)} if isinstance(rows[0], str) else {}
    keys = []
    for row in rows:
        if isinstance(row, str):
            keys.append(printed[row])
        else:
            keys.append(Key(row["name"], tuple((factor, level) for factor, level in row["levels"]), row["term"]))
    return keys


def _read_twin(stored: Document, twin: Twin) -> Maximum:
    order = stored_positions(stored["design"], twin.likelihood, len(stored["x"]))
    keys = _read_keys(stored["rows"], twin)
    table = read_table(stored["estimates"]).set_axis(pd.Index(keys))
    table["name"] = [key.name if key.term is None else f"{key.name}_coefficient" for key in keys]
    return Maximum(
        x=stored["x"][order],
        loglik=stored["loglik"],
        covariance=stored["covariance"][np.ix_(order, order)],
        null=stored["flat"][order],
        converged=stored["converged"],
        table=table,
        n_params=stored["n_params"],
        warnings=stored["warnings"],
        rivals=list(stored["rivals"][:, order]),
    )


def _write_posterior(posterior: Posterior, likelihood: Likelihood) -> Document:
    quantities = []
    for entry in posterior.layout.entries:
        quantities.append(
            {
                "name": entry.name,
                "role": entry.role,
                "factors": entry.dims,
                "labels": entry.labels,
                "notes": entry.notes,
            }
        )
    return {
        "design": write_design(likelihood),
        "theta": posterior.theta,
        "unseen": posterior.unseen,
        "quantities": quantities,
        "values": posterior.values,
        "sample_stats": posterior.stats,
        "log_prior": list(posterior.log_prior.items()),
        "M": posterior.M,
        "unbounded": posterior.unbounded,
        "warnings": posterior.warnings,
    }


def _read_posterior(stored: Document, likelihood: Likelihood) -> Posterior:
    order = stored_positions(stored["design"], likelihood, stored["theta"].shape[2])
    entries = []
    for quantity in stored["quantities"]:
        labels = [tuple(label) for label in quantity["labels"]]
        entries.append(Entry(quantity["name"], tuple(quantity["factors"]), labels, quantity["notes"], quantity["role"]))
    return Posterior(
        theta=stored["theta"][..., order],
        unseen=stored["unseen"],
        values=stored["values"],
        layout=Layout(entries),
        stats=stored["sample_stats"],
        log_prior=dict(stored["log_prior"]),
        M=stored["M"],
        warnings=stored["warnings"],
        unbounded=stored["unbounded"],
    )


def write_document(estimates: Estimates, settings: Mapping[str, object], warnings: list[str]) -> Document:
    """Everything that a fit needs to open as it was."""
    setup, maximum, posterior = estimates.setup, estimates.maximum, estimates.posterior
    model = {
        "family": setup.recipe.family,
        "arguments": {name: write_argument(value, name) for name, value in setup.recipe.arguments.items()},
        "rules": 1 if setup.conventions.legacy else RULES,
        "refinements": setup.conventions.fineness,
        "masks": [write_mask(mask) for mask in setup.spec.masks],
    }
    return {
        "model": model,
        "data": write_data(setup.data),
        "settings": dict(settings),
        "warnings": warnings,
        "twin": None if maximum is None else _write_twin(maximum, estimates.twin.likelihood),
        "posterior": None if posterior is None else _write_posterior(posterior, setup.posterior_likelihood),
    }


def read_conventions(document: Document) -> Conventions:
    """What the saved model must not choose afresh."""
    model, twin, posterior = document["model"], document["twin"], document["posterior"]
    return Conventions(
        legacy=model["rules"] == 1,
        fineness=model["refinements"],
        masks=tuple(read_mask(mask) for mask in model["masks"]),
        twin=None if twin is None else read_design(twin["design"]),
        posterior=None if posterior is None else read_design(posterior["design"]),
    )


def read_estimates(document: Document, setup: Setup) -> Estimates:
    """Both twins, for the model that was built with `read_conventions`."""
    twin = maximum = posterior = None
    if document["twin"] is not None:
        twin = setup.twin()
        maximum = _read_twin(document["twin"], twin)
    if document["posterior"] is not None:
        posterior = _read_posterior(document["posterior"], setup.posterior_likelihood)
    return Estimates(setup, maximum, posterior, document["settings"]["seed"], twin)

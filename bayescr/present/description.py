"""A model in words: its heading, formulas and priors."""

import pandas as pd

from bayescr.encounters.animals import Animals
from bayescr.encounters.lives import Lives
from bayescr.errors import ModelError
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.setup import Setup
from bayescr.present import tables
from bayescr.present.priors import describe_priors


def data_of(setup: Setup) -> Animals:
    """The data to describe: the user's, unless the model has joined each animal's sessions."""
    return setup.prepared if isinstance(setup.prepared, Lives) else setup.data


def heading(setup: Setup) -> str:
    """The family and its data."""
    title = setup.recipe.title
    if setup.estimates_n:
        title += f", {setup.kind} likelihood"
    lines = [f"{title}: {repr(data_of(setup)).splitlines()[0]}"]
    if setup.spec.details:
        lines.append(setup.spec.details)
    return "\n".join(lines)


def formulas(setup: Setup) -> pd.DataFrame:
    """Each parameter's formula and link."""
    rows = {}
    for name, parameter in setup.likelihood.parameters.items():
        space = parameter.space
        formula = parameter.spec if isinstance(parameter.spec, str) else f"fixed at {parameter.spec:g}"
        link = space.link.name if space.reference is None else "multinomial logit"
        if parameter.link is not None:
            link = parameter.link.name
        is_left_out = space.per_animal and space.role == "none"
        rows[name] = ["from the animals seen and esa", ""] if is_left_out else [formula, link]
    for label, value in setup.spec.fixed.items():
        rows[label] = [f"fixed at {value:g}", ""]
    for labels in setup.spec.same:
        rows[" = ".join(labels)] = ["share one value", ""]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["formula", "link"])


def priors(setup: Setup) -> pd.Series:
    """Each prior, by what it is a prior for."""
    try:
        likelihood = setup.posterior_likelihood
    except ModelError as error:
        return pd.Series({"no posterior": str(error)})
    return pd.Series(describe_priors(likelihood), dtype=str)


def as_text(setup: Setup) -> str:
    """The model, for a terminal."""
    lines = [heading(setup), "Formulas"]
    for name, formula, link in formulas(setup).itertuples():
        lines.append(f"  {name} {formula}  ({link})" if link else f"  {name} {formula}")
    lines.append("Priors")
    lines += [f"  {name}: {prior}" for name, prior in priors(setup).items()]
    return "\n".join([*lines, *setup.notes])


def as_html(setup: Setup, short: bool = False) -> str:
    """The model, for a report or, cut `short`, for a notebook."""
    top = tables.as_html(heading(setup), formulas(setup), short=short)
    return top + tables.as_html("Priors", priors(setup).to_frame("prior"), setup.notes, short)


def fit_heading(estimates: Estimates) -> str:
    """The model, the length of its chains and the twin's measures of fit."""
    lines = [heading(estimates.setup)]
    posterior, maximum = estimates.posterior, estimates.maximum
    if posterior:
        chains, draws = posterior.theta.shape[:2]
        line = f"posterior: {chains} chains of {draws} draws"
        if posterior.M:
            line += f", M = {posterior.M}"
        if posterior.M and posterior.realised:
            line += f"; realised {', '.join(posterior.realised)} (the MLE gives expectations)"
        lines.append(line)
    if maximum:
        lines.append(
            f"MLE: -2lnL {-2 * maximum.loglik:.2f}, {maximum.n_params} parameters, AICc {estimates.aicc:.2f} "
            f"(sample size {estimates.setup.likelihood.sample_size:g})"
        )
    return "\n".join(lines)

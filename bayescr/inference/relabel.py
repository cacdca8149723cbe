"""Put mixture classes in order. The likelihood and the default priors do not care which class is which."""

import numpy as np
from numpy.typing import NDArray

from bayescr.design.labels import is_coefficient
from bayescr.design.parameter import Parameter
from bayescr.inference.likelihood import Likelihood


def _told_apart(likelihood: Likelihood, parameter: Parameter, posterior: bool) -> bool:
    """Whether a fixed value, or in the posterior a prior, treats the classes differently."""
    if "mixture" in parameter.pinned_words:
        return True
    keys = likelihood.priors_of(parameter.name) if posterior and "mixture" in parameter.words else {}
    for key in keys:
        if is_coefficient(key):
            term = key.split(":", 1)[1].strip()
            crossed = [name for name in parameter.design.names if "mixture" in name and term in name]
            if term == "Intercept" or crossed or parameter.name == "pi":
                return True
        elif "mixture" in parameter.select(key).words:
            return True
    return False


def _mixed(likelihood: Likelihood, posterior: bool) -> list[Parameter]:
    """The parameters that differ by class, or none if the user has told the classes apart."""
    spec, parameters = likelihood.spec, likelihood.parameters
    mixed = [p for p in parameters.values() if "mixture" in p.words and p.size]
    named = any(_told_apart(likelihood, parameter, posterior) for parameter in parameters.values())
    expression = any(
        "mixture" in a.words and a.text != "mixture" for p in mixed for term in p.formula.terms for a in term
    )
    return [] if named or expression or spec.sticks or "pi" not in [p.name for p in mixed] else mixed


def _matrix(parameter: Parameter, classes: NDArray) -> NDArray:
    """From θ to the predictor, had each cell been in the given class. The class that takes the rest has 0."""
    free = classes <= parameter.cells["mixture"].max()
    cells = {**parameter.cells, "mixture": classes}
    return parameter.design.matrix(cells, parameter.n_cells) @ parameter.basis * free[:, None]


def in_order(likelihood: Likelihood, vectors: NDArray, posterior: bool = False) -> NDArray:
    """Relabel each row of vectors so that the first parameter that differs by class rises with the class."""
    mixed = _mixed(likelihood, posterior)
    if len(mixed) < 2:
        return vectors
    key = next(p for p in mixed if p.name != "pi")
    K, vectors = key.cells["mixture"].max() + 1, vectors.copy()
    means = np.array([_matrix(key, np.full(key.n_cells, k)).mean(0) for k in range(K)])
    orders, which = np.unique(np.argsort(vectors[:, likelihood.at[key.name]] @ means.T), axis=0, return_inverse=True)
    for parameter in mixed:
        classes, at = parameter.cells["mixture"], likelihood.at[parameter.name]
        inverse = np.linalg.pinv(_matrix(parameter, classes))
        for i, order in enumerate(orders):
            target = _matrix(parameter, order[classes])
            if parameter.name == "pi":
                target = target - _matrix(parameter, np.full(len(classes), order[-1]))
            vectors[which == i, at] = vectors[which == i, at] @ (inverse @ target).T
    return vectors

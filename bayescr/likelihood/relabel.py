"""Put mixture classes in order. The likelihood and the default priors do not care which class is which."""

import numpy as np
from numpy.typing import NDArray

from bayescr.design.labels import is_coefficient
from bayescr.design.parameter import Parameter
from bayescr.likelihood.assembly import Likelihood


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


def has_unlike_peaks(likelihood: Likelihood) -> bool:
    """Whether each order of the classes gives the posterior a peak of a different height."""
    return likelihood.has_classes and not likelihood.spec.sticks and not _mixed(likelihood, posterior=True)


def _matrix(parameter: Parameter, classes: NDArray) -> NDArray:
    """From θ to the predictor, had each cell been in the given class. The class that takes the rest has 0."""
    free = classes <= parameter.cells["mixture"].max()
    cells = {**parameter.cells, "mixture": classes}
    return parameter.design.matrix(cells, parameter.n_cells) @ parameter.basis * free[:, None]


def named_by_priors(likelihood: Likelihood) -> str:
    """The parameter by which the classes are ordered, if only the priors tell them apart; or else ""."""
    mixed = _mixed(likelihood, posterior=False)
    if len(mixed) < 2 or _mixed(likelihood, posterior=True) or likelihood.spec.legacy:
        return ""
    return next(parameter.name for parameter in mixed if parameter.name != "pi")


def class_means(likelihood: Likelihood) -> NDArray:
    """The matrix that turns θ into each class's mean of the first parameter that differs by class."""
    key = next(parameter for parameter in _mixed(likelihood, posterior=False) if parameter.name != "pi")
    means = np.zeros((key.cells["mixture"].max() + 1, likelihood.size))
    for k in range(len(means)):
        means[k, likelihood.at[key.name]] = _matrix(key, np.full(key.n_cells, k)).mean(0) / key.scale
    return means


def class_steps(likelihood: Likelihood) -> NDArray:
    """The matrix that turns θ into the rise from each class to the next. It is empty if their order is not ours."""
    if len(_mixed(likelihood, posterior=False)) < 2:
        return np.zeros((0, likelihood.size))
    return np.diff(class_means(likelihood), axis=0)


def in_order(likelihood: Likelihood, vectors: NDArray, posterior: bool = False) -> NDArray:
    """Relabel each row of vectors so that the first parameter that differs by class rises with the class."""
    mixed = _mixed(likelihood, posterior)
    if len(mixed) < 2:
        return vectors
    vectors = vectors.copy()
    by_class = vectors[:, : likelihood.size] @ class_means(likelihood).T
    orders, which = np.unique(np.argsort(by_class), axis=0, return_inverse=True)
    for parameter in mixed:
        classes, at = parameter.cells["mixture"], likelihood.at[parameter.name]
        inverse = np.linalg.pinv(_matrix(parameter, classes))
        for i, order in enumerate(orders):
            target = _matrix(parameter, order[classes])
            if parameter.name == "pi":
                target = target - _matrix(parameter, np.full(len(classes), order[-1]))
            vectors[which == i, at] = vectors[which == i, at] @ (inverse @ target).T
    return vectors

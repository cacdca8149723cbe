"""Put mixture classes in order. The likelihood and the default priors do not care which class is which."""

import numpy as np
from numpy.typing import NDArray

from bayescr.design.keys import own_name
from bayescr.design.labels import coefficient_term, is_coefficient
from bayescr.design.parameter import Parameter
from bayescr.likelihood.assembly import Likelihood


def _prior_tells_apart(parameter: Parameter, key: str) -> bool:
    """Whether a prior on this row or coefficient treats the classes differently."""
    if not is_coefficient(key):
        return "mixture" in parameter.select(key).words
    term = coefficient_term(key)
    involves_classes = any("mixture" in column and term in column for column in parameter.design.names)
    return term == "Intercept" or involves_classes or own_name(parameter.name) == "pi"


def _told_apart(likelihood: Likelihood, parameter: Parameter, posterior: bool) -> bool:
    """Whether a fixed or shared value, or in the posterior a prior, treats the classes differently."""
    if "mixture" in (*parameter.pinned_words, *parameter.tied_words):
        return True
    is_lopsided = parameter.formula.offsets or (parameter.link and parameter.link.name in ("log", "cloglog", "loglog"))
    if own_name(parameter.name) == "pi" and is_lopsided and not parameter.saturated:  # 1 - pi is then another model
        return True
    if parameter.anchored and "mixture" in parameter.words:  # the anchors were chosen with the classes in order
        return True
    if not posterior or "mixture" not in parameter.words:
        return False
    return any(_prior_tells_apart(parameter, key) for key in likelihood.priors_of(parameter.name))


def _computes_with_classes(parameter: Parameter) -> bool:
    """Whether its formula has the classes inside an expression, as in I(mixture == 2)."""
    return any("mixture" in atom.words and atom.text != "mixture" for atom in parameter.formula.atoms)


def _mixed(likelihood: Likelihood, posterior: bool) -> list[Parameter]:
    """The parameters that differ by class, or none if the user has told the classes apart."""
    parameters = likelihood.parameters.values()
    if any(_told_apart(likelihood, parameter, posterior) for parameter in parameters):
        return []
    mixed = [parameter for parameter in parameters if "mixture" in parameter.words and parameter.size]
    shares_are_estimated = any(own_name(parameter.name) == "pi" for parameter in mixed)
    if likelihood.spec.sticks or not shares_are_estimated or any(map(_computes_with_classes, mixed)):
        return []
    return mixed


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
    return next(parameter.name for parameter in mixed if own_name(parameter.name) != "pi")


def class_means(likelihood: Likelihood) -> NDArray:
    """The matrix that turns θ into each class's mean of the first parameter that differs by class."""
    first = next(parameter for parameter in _mixed(likelihood, posterior=False) if own_name(parameter.name) != "pi")
    n_classes = first.cells["mixture"].max() + 1
    means = np.zeros((n_classes, likelihood.size))
    for k in range(n_classes):
        all_in_class = np.full(first.n_cells, k)
        means[k, likelihood.at[first.name]] = _matrix(first, all_in_class).mean(0) / first.scale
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
    orders, order_of_row = np.unique(np.argsort(by_class), axis=0, return_inverse=True)
    for parameter in mixed:
        classes = parameter.cells["mixture"]
        at = likelihood.at[parameter.name]
        inverse = np.linalg.pinv(_matrix(parameter, classes))
        for number, order in enumerate(orders):
            target = _matrix(parameter, order[classes])
            if own_name(parameter.name) == "pi":  # shares are measured against the class that is now last
                target = target - _matrix(parameter, np.full(len(classes), order[-1]))
            rows = order_of_row == number
            vectors[rows, at] = vectors[rows, at] @ (inverse @ target).T
    return vectors

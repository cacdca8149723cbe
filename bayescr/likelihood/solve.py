"""Find the θ, and the N, at which a model's rows have the values that a user asks for."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

from bayescr.design.keys import Key, named_rows, own_name
from bayescr.design.links import IDENTITY, Link
from bayescr.design.quantity import Quantity, keys_of
from bayescr.errors import ModelError, listing, suggest
from bayescr.likelihood.readout import Readout

EDGE = 25  # on the link scale, stands for a value at the edge of its range, such as a probability of 1
PRECISION = 1e-14  # of the search
LARGEST_MISS = 1e-3  # on the link scale, between a value asked for and the nearest that the formulas give
LEAST_SLOPE = 1e-6  # a row that moves more than this, while those asked for stay put, is undetermined


def _on_link(text: str, given: ArrayLike, rows: list[Key], link: Link) -> NDArray:
    """The value that the user gave under one name, for each of its rows and on their link scale."""
    value = np.ravel(given).astype(float)
    if len(value) not in (1, len(rows)):
        raise ModelError(f"{text} needs one value or {len(rows)}, for {listing(rows)}; not {len(value)}.")
    lower = 0 if own_name(rows[0].name) == "N" else link.lower
    if not np.all((value >= lower) & (value <= link.upper)):
        raise ModelError(f"{text}={given!r} is outside its range.")
    with np.errstate(divide="ignore"):
        eta = np.nan_to_num(link.apply(value), posinf=EDGE, neginf=-EDGE)
    return np.broadcast_to(eta, len(rows))


def _asked(values: Mapping[str, ArrayLike], links: Mapping[Key, Link], names: list[str]) -> NDArray:
    """The value asked for each row on its link scale, or NaN. A name for few rows overrides one for many."""
    keys = list(links)
    named = {text: named_rows(text, keys) for text in values}
    widest_first = sorted(values, key=lambda text: (-len(named[text]), "[" in text))
    asked: dict[Key, float] = {}
    for text in widest_first:
        rows = named[text]
        if not rows:
            siblings = [key for key in keys if text.startswith(f"{key.name}[") and key.term is None]
            raise ModelError(f"This model has no {text!r}. {suggest(text, siblings or names)}")
        asked.update(zip(rows, _on_link(text, values[text], rows, links[rows[0]])))
    return np.array([asked.get(key, np.nan) for key in keys])


def _undetermined(keys: NDArray, gradient: NDArray, known: NDArray) -> list[Key]:
    """The rows that can move while the known ones do not. Coefficients are named only if no other row moves."""
    free_directions = np.eye(gradient.shape[1]) - np.linalg.pinv(gradient[known]) @ gradient[known]
    can_move = np.abs(gradient @ free_directions).sum(1) > LEAST_SLOPE
    loose = list(keys[can_move])
    without_coefficients = [key for key in loose if key.term is None]
    return without_coefficients or loose


def _match(readout: Readout, quantities: list[Quantity], eta: NDArray) -> tuple[NDArray, list[Key]]:
    """θ without its random effects, by least squares on the link scale; and the rows that are left undetermined."""
    n_fixed = readout.likelihood.n_fixed
    tape = readout.record([quantity.eta for quantity in quantities])
    rest_of_state = np.zeros(tape.n_inputs - n_fixed)
    keys = np.array(keys_of(quantities), object)
    known = ~np.isnan(eta)
    at_edge = np.abs(eta) == EDGE

    def miss_and_gradient(theta: NDArray) -> tuple[NDArray, NDArray]:
        value, gradient = tape.jacobian(np.append(theta, rest_of_state))
        value = np.where(at_edge, value.clip(-EDGE, EDGE), value)  # to pass the edge is no miss
        return value - eta, gradient[:, :n_fixed]

    def residuals(theta: NDArray) -> NDArray:
        miss, _ = miss_and_gradient(theta)
        return miss[known]

    def jacobian(theta: NDArray) -> NDArray:
        _, gradient = miss_and_gradient(theta)
        return gradient[known]

    theta = readout.likelihood.start[:n_fixed]
    if known.any() and n_fixed:
        theta = optimize.least_squares(residuals, theta, jacobian, xtol=PRECISION, ftol=PRECISION, gtol=PRECISION).x
    miss, gradient = miss_and_gradient(theta)
    wrong = list(keys[known & (np.abs(miss) > LARGEST_MISS) & (np.abs(eta) < EDGE)])
    if wrong:
        raise ModelError(
            f"The model's formulas cannot give the values asked for {listing(wrong)}. Change one or the other."
        )
    return theta, _undetermined(keys, gradient, known)


def _settable(readout: Readout) -> list[Quantity]:
    """The quantities that can be given values: parameters, derived rows that θ alone sets, and coefficients."""
    graph = readout.graph
    derived = [
        quantity
        for quantity in graph.derived(readout.unseen)
        if quantity.name == "c_ratio" or (graph.family.conditional and quantity.variance is None)
    ]
    return [*graph.parameters(), *derived, *graph.coefficients()]


def solve(readout: Readout, values: Mapping[str, ArrayLike]) -> tuple[NDArray, NDArray | None]:
    """θ without its random effects, and each group's N if the model needs it, from values by the names of rows."""
    likelihood = readout.likelihood
    quantities = _settable(readout)
    needs_N = likelihood.family.abundance and not likelihood.sets_size
    sizes = likelihood.abundance_keys if needs_N else []
    links = dict.fromkeys(sizes, IDENTITY)
    for quantity in quantities:
        links.update(dict.fromkeys(quantity.keys, quantity.link))
    names = [key.name for key in sizes] + [quantity.name for quantity in quantities if quantity.role == "estimate"]

    N, eta = np.split(_asked(values, links, names), [len(sizes)])
    theta, undetermined = _match(readout, quantities, eta)
    missing = [key for key, size in zip(sizes, N) if np.isnan(size)] + undetermined
    if missing:
        raise ModelError(f"To simulate, give a value for {listing(missing)} too.")
    return theta, N if sizes else None

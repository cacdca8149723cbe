"""Look for a higher maximum in which one more slope runs off to infinity.

With few deaths in a group, a covariate can part the dead from most of the living. The likelihood then has a maximum at
an infinite slope as well as the ordinary one, and with many such groups no random start finds the best combination.
So each poorly known cell in turn is pushed towards its boundary, with the other elements following, and climbed from.
"""

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.links import LOGIT
from bayescr.design.tensors import Tensor, pick
from bayescr.interpreter import Tape
from bayescr.likelihood.graph import Graph
from bayescr.twin.optimise import FAR, FLAT, Optimum, climb, polish
from bayescr.twin.search import HIGHER, MOST_ROUNDS

PUSHES = (6.0, 15.0)  # on the logit scale
LEAST_SE = 0.5  # of a cell that is worth pushing
ALIKE = 0.9  # the correlation past which two cells are pushed as one
ON_A_RIDGE = 1e-2  # the share of a cell's slope along flat directions, past which it is already on its way
MOST_CELLS = 1000  # of a parameter, evenly spaced
MOST_PUSHED = 40  # in each round
WORK = 2.5e6  # the length of the tape, times the cells pushed in a round


def cells_at_risk(graph: Graph, best: NDArray, plausible: NDArray) -> Tensor | None:
    """The predictors of the probabilities that have a covariate, and some effect that has already run off."""
    found = []
    for name, parameter in graph.likelihood.parameters.items():
        effects = (best - plausible)[graph.likelihood.at[name]][parameter.n_levels :]
        has_covariate = any(word.typical is not None for own, word in parameter.words.items() if own != "individual")
        if parameter.space.link is LOGIT and has_covariate and np.any(np.abs(effects) > FAR):
            cells = np.flatnonzero(parameter.has_data)
            found.append(pick(graph.predictors[name].values, cells[:: len(cells) // MOST_CELLS + 1].copy()))
    return pt.concatenate(found) if found else None


def _moves(cells: Tape, best: Optimum, most: int) -> list[NDArray]:
    """For the least known cells, how x best follows a step of 1 towards the nearer boundary."""
    sizes, directions = np.linalg.eigh(best.information)
    is_curved = sizes > FLAT
    roots = directions[:, is_curved] / np.sqrt(sizes[is_curved])  # of the covariance
    eta, slopes = cells.jacobian(best.x)
    on_a_ridge = np.linalg.norm(slopes @ directions[:, ~is_curved], axis=1) > ON_A_RIDGE * np.linalg.norm(
        slopes, axis=1
    )
    errors = slopes @ roots
    se = np.where(on_a_ridge, 0, np.linalg.norm(errors, axis=1))
    pushed: list[NDArray] = []
    moves = []
    for cell in np.argsort(-se)[: np.sum(se > LEAST_SE)]:
        unit = errors[cell] / se[cell]
        if len(pushed) < most and all(abs(unit @ other) < ALIKE for other in pushed):
            pushed.append(unit)
            moves.append(np.sign(eta[cell]) * roots @ unit / se[cell])
    return moves


def most_separated(function: Tape, cells: Tape, best: Optimum) -> Optimum:
    """The best of `best` and the maxima reached by pushing cells, in rounds until one finds nothing higher."""
    for _ in range(MOST_ROUNDS):
        moves = _moves(cells, best, min(MOST_PUSHED, int(WORK / len(function))))
        ends = [climb(function, best.x + push * move) for move in moves for push in PUSHES]
        higher = [end for end in ends if end.value > best.value + HIGHER]
        if not higher:
            break
        best = polish(function, max(higher, key=lambda end: end.value).x)
    return best

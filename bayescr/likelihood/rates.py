"""From θ to each parameter's predictor, per unit of time, and within any limits, as growth is at least survival.

θ holds the levels of a rate over the study's typical interval (see design/units.py), so that one set of starting
values and limits serves every unit of time. It holds them on the parameter's own link, whichever the user has chosen.
"""

from collections.abc import Mapping
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.anchors import has_ends, past_the_ends
from bayescr.design.given import GivenRows
from bayescr.design.links import LOGIT
from bayescr.design.parameter import Effects, Parameter, Predictor
from bayescr.design.tensors import Tensor, pick
from bayescr.design.units import compound
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.contract import Limits
from bayescr.likelihood.maths import largest, log_complement, log_sigmoid

SOFTNESS = 0.05  # how gently a parameter is bent away from its limit, in units of θ
CLEARANCE = 1e-12  # the least that it is moved, so that it never lies on the limit


def _pairs(parameter: Parameter, other: NDArray) -> tuple[NDArray, NDArray]:
    """The parameter's free cells, each beside every value that another array has there."""
    index, other = np.broadcast_arrays(parameter.index, other)
    cells, values = np.unique(np.stack([index.ravel(), other.ravel()]), axis=1)
    is_free = cells < parameter.n_cells
    return cells[is_free].astype(int), values[is_free]


def log_survival(parameter: Parameter, predictors: Mapping[str, Predictor]) -> Tensor | None:
    """For recruitment, the mean of log φ per unit of time in each of its levels."""
    if parameter.space.adds_to is None or parameter.space.interval == 1:
        return None
    phi = predictors[parameter.space.adds_to]
    cells, phi_cells = _pairs(parameter, phi.index)
    levels = np.arange(max(parameter.n_levels, 1))
    in_level = parameter.level_of_cell[cells] == levels[:, None]
    return (log_sigmoid(phi.values[phi_cells]) * in_level).sum(1) / in_level.sum(1)


def per_unit(parameter: Parameter, theta: Tensor, predictors: Mapping[str, Predictor]) -> Tensor:
    """A parameter's θ with its levels per unit of time, and on the chosen link."""
    space = parameter.space
    n_levels = parameter.n_levels
    if (space.interval == 1 and parameter.link is None) or not n_levels:
        return theta
    log_phi = log_survival(parameter, predictors)
    if log_phi is not None:
        log_phi = log_phi * space.interval
    eta = compound(theta[:n_levels] * space.scale, space.link, 1 / space.interval, log_phi)
    return pt.concatenate([parameter.to_chosen_link(eta) / parameter.scale, theta[n_levels:]])


def over_interval(parameter: Parameter, theta: Tensor, predictors: Mapping[str, Predictor]) -> Tensor:
    """The reverse of `per_unit`."""
    space = parameter.space
    n_levels = parameter.n_levels
    if (space.interval == 1 and parameter.link is None) or not n_levels:
        return theta
    log_phi = log_survival(parameter, predictors)
    eta = compound(parameter.to_own_link(theta[:n_levels] * parameter.scale), space.link, space.interval, log_phi)
    return pt.concatenate([eta / space.scale, theta[n_levels:]])


class Rates:
    """The parameters as the family receives them. `given` rows take the place of a formula's own, and are not bent.

    Attributes
    ----------
    theta, predictors
        Each parameter's elements per unit of time and within its limits, and its predictor.
    overshoot, bent_levels
        For each parameter with a limit, how far past it some levels would have been; and which levels those are.
    """

    def __init__(self, likelihood: Likelihood, vector: Tensor, given: Mapping[str, GivenRows] | None = None) -> None:
        self.likelihood = likelihood
        self.given = given or {}
        self.theta = {part: vector[place] for part, place in likelihood.at.items()}
        self.predictors: dict[str, Predictor] = {}
        self.overshoot: dict[str, Tensor] = {}
        self.bent_levels: dict[str, NDArray] = {}
        self._log_slopes: list[Tensor] = []
        for name, parameter in likelihood.parameters.items():
            self.theta[name] = per_unit(parameter, self.theta[name], self.predictors)
            if parameter.n_levels and name not in self.given:
                self._keep_within_limits(parameter)
            self.predictors[name] = self._predictor(name)

    def _predictor(self, name: str) -> Predictor:
        theta = self.theta[name]
        effects = self.effects(name)
        own = self.likelihood.parameters[name].predictor(theta, effects)
        return self.given[name].predictor(own, theta, effects) if name in self.given else own

    def effects(self, name: str) -> Effects:
        """A parameter's random effects."""
        found = {}
        for (owner, word), sd_name in self.likelihood.random.items():
            if owner == name:
                sd = pt.exp(self._predictor(sd_name).eta[0])
                found[word] = sd if word == "individual" else sd * self.theta[name, word]
        return found

    def _keep_within_limits(self, parameter: Parameter) -> None:
        likelihood = self.likelihood
        if parameter.space.above:
            floor = self.predictors[parameter.space.above]
            own, other = _pairs(parameter, floor.index)
            self._bend(parameter, Limits(own, parameter.to_chosen_link(log_sigmoid(floor.values[other])), None))
        if parameter.space.below:
            own, ceiling = _pairs(parameter, likelihood.ceiling(parameter.name))
            binds = ceiling < 1
            self._bend(parameter, Limits(own[binds], None, LOGIT.apply(ceiling[binds])))
        if parameter.space.limit:
            self._bend(parameter, likelihood.family.limits(parameter.name, likelihood.parameters, self.predictors))

    def _bend(self, parameter: Parameter, limits: Limits) -> None:
        """Move each level smoothly, up or down, until all these cells are inside their limits."""
        if not len(limits.cells):
            return
        name = parameter.name
        eta = pick(parameter.linear(self.theta[name], self.effects(name)), limits.cells)
        level_of_cell = parameter.level_of_cell[limits.cells]
        levels = np.unique(level_of_cell)

        def furthest(past_limit: Tensor) -> Tensor:
            in_levels = [pick(past_limit, np.flatnonzero(level_of_cell == level)) for level in levels]
            return pt.stack([largest(past) for past in in_levels]) / parameter.scale

        past = {}  # by the direction of the move that it calls for
        if limits.lower is not None:
            past[1] = furthest(limits.lower - eta)
        if limits.upper is not None:
            past[-1] = furthest(eta - limits.upper)
        move = pt.zeros(len(levels))
        for direction, distance in past.items():
            move += direction * (SOFTNESS * pt.softplus(distance / SOFTNESS) + CLEARANCE)
            self._log_slopes.append(log_sigmoid(-distance / SOFTNESS))
        if len(past) == 2:  # the slope is also less where the limits are close together
            self._log_slopes.append(log_complement((past[1] + past[-1]) / SOFTNESS))
        self.overshoot[name] = reduce(pt.maximum, past.values())
        self.bent_levels[name] = levels

        places = np.full(parameter.size, len(levels))  # the other elements of θ take the zero
        places[levels] = np.arange(len(levels))
        self.theta[name] += pt.concatenate([move, np.zeros(1)])[places]

    @property
    def past_the_ends(self) -> dict[str, Tensor]:
        """For each parameter whose link has ends that its formula could pass, how far each cell lies past them."""
        found = {}
        for name, parameter in self.likelihood.parameters.items():
            if has_ends(parameter) and not parameter.saturated and name not in self.given:
                found[name] = past_the_ends(parameter, self.theta[name])
        return found

    @property
    def log_jacobian(self) -> Tensor:
        """That of the bends."""
        total = pt.as_tensor(0)
        for log_slope in self._log_slopes:
            total = total + log_slope.sum()
        return total

"""A likelihood's priors as the variables of a PyMC model, and the vector θ that they make."""

from collections.abc import Collection, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.anchors import is_cut_at_the_ends, past_the_ends
from bayescr.design.blocks import UP_TO_M, Block
from bayescr.design.given import GivenRows
from bayescr.design.links import FISHER_Z, LOG, LOGIT
from bayescr.design.parameter import Parameter
from bayescr.design.priors import Prior
from bayescr.design.tensors import Tensor
from bayescr.design.units import compound, log_stretch
from bayescr.likelihood.assembly import Likelihood, Part
from bayescr.likelihood.graph import join
from bayescr.likelihood.maths import TINY, largest, log_sigmoid
from bayescr.likelihood.rates import Rates, log_survival, over_interval
from bayescr.posterior.augmentation import SizePriors

Blocks = Mapping[str, list[Block]]  # by parameter
SOFTNESS = 0.004  # the width of the cut at the end of a link, in units of θ, which keeps the density smooth


def _solve(matrix: NDArray, values: Tensor) -> Tensor:
    """θ, given matrix · θ."""
    if np.all(np.count_nonzero(matrix, axis=0) == 1):
        rows = np.abs(matrix).argmax(0)
        return values[rows] / matrix[rows, np.arange(len(rows))]
    sizes = np.linalg.norm(matrix, axis=1)
    return (np.linalg.inv(matrix / sizes[:, None]) / sizes * values).sum(1)


def _log_density(block: Block, theta: Tensor, parameter: Parameter) -> Tensor:
    """The log-density of a block's prior on the link scale, at θ per unit of time."""
    interval = parameter.space.interval
    eta = (block.matrix * theta).sum(1) + block.at_zero
    log_slope = pt.zeros(())
    if parameter.link is not None and block.is_of_rows:  # only growth is bent and has a link, the identity
        eta = parameter.to_own_link(eta)
        log_slope = -eta
    if block.over_interval:
        log_slope = log_slope + log_stretch(eta, block.link, interval)
        eta = compound(eta, block.link, interval)
    if block.link is LOGIT:
        log_slope -= pt.softplus(eta) + pt.softplus(-eta)
    elif block.link is LOG:
        log_slope += eta
    elif block.link is FISHER_Z:
        log_slope -= pt.softplus(2 * eta) + pt.softplus(-2 * eta)
    return (log_slope + pm.logp(block.prior.dist(), block.link.invert_graph(eta))).sum()


class PriorVariables:
    """Adds variables to a model, with `prefix` in front of their names.

    Attributes
    ----------
    variables
        Those that have priors. The standard normals behind random effects are not among them.
    psi_variables
        The names of the variables that make up ψ, and the groups of each.
    past_the_ends
        For each parameter whose priors are cut at the ends of its link, how far it lies past them.
    """

    def __init__(self, model: pm.Model, likelihood: Likelihood, M: int, prefix: str = "") -> None:
        self.model = model
        self.likelihood = likelihood
        self.M = M
        self.prefix = prefix
        self.variables: list[Tensor] = []
        self.psi_variables: dict[str, list[int]] = {}
        self.past_the_ends: dict[str, Tensor] = {}
        self._parts = {part: pt.zeros(place.stop - place.start) for part, place in likelihood.at.items()}
        self._drawn: dict[str, Tensor] = {}  # each parameter's θ per unit of time, before any bend
        self._given: Mapping[str, GivenRows] = {}

    @property
    def vector(self) -> Tensor:
        """θ, with zeros for what is not drawn."""
        return join([self._parts[part] for part, place in self.likelihood.at.items() if place.stop > place.start])

    def draw(self, blocks: Blocks, given: Mapping[str, GivenRows] | None = None, unused: Collection[Part] = ()) -> None:
        """Add each block's variable, and the random effects that are not `unused`."""
        likelihood = self.likelihood
        self._given = given or {}
        estimated = [parameter for name, parameter in likelihood.parameters.items() if blocks[name]]
        for parameter in estimated:
            if not parameter.space.adds_to:
                self._draw_parameter(parameter, blocks[parameter.name])
        for name, word in likelihood.random:
            if word != "individual" and (name, word) not in unused:
                levels = list(likelihood.parameters[name].random_levels(word))
                effects = self._register(f"{name}_{word}_z", Prior("Normal", (0, 1)), len(levels), levels)
                self._parts[name, word] = pt.atleast_1d(effects)
        for parameter in estimated:  # recruitment over an interval depends on survival
            if parameter.space.adds_to:
                self._draw_parameter(parameter, blocks[parameter.name])

    def keep_within_limits(self, blocks: Blocks, rates: Rates) -> None:
        """Move the prior of a parameter that is bent, as growth is above survival, to its value after the bend."""
        for name in rates.overshoot:
            parameter = self.likelihood.parameters[name]
            for block in blocks[name]:
                after = _log_density(block, rates.theta[name], parameter)
                before = _log_density(block, self._drawn[name], parameter)
                pm.Potential(f"{self.prefix}{block.name}_constraint", after - before)
        if rates.overshoot:
            pm.Potential(f"{self.prefix}constraint", rates.log_jacobian)

    def draw_psi(self, priors: SizePriors) -> Tensor:
        """ψ for each group that has one."""
        parts = []
        for number, (prior, groups) in enumerate(priors.by_prior, 1):
            name = "psi" if len(priors.by_prior) == 1 else f"psi_{number}"
            labels = [", ".join(self.likelihood.group_labels[group]) for group in groups]
            variable = self._register(name, prior, len(groups), labels)
            self.variables.append(variable)
            self.psi_variables[name] = groups
            parts.append(pt.atleast_1d(variable))
        groups_as_drawn = np.concatenate(list(self.psi_variables.values()))
        return join(parts)[np.argsort(groups_as_drawn)]

    def _register(self, name: str, prior: Prior, size: int, labels: list[str]) -> Tensor:
        name = self.prefix + name
        if size == 1:
            return self.model.register_rv(prior.dist(), name)
        dim = self.model.name_for(f"{name}_dim")
        self.model.add_coord(dim, labels or range(1, size + 1))
        return self.model.register_rv(prior.dist((size,)), name, dims=(dim,))

    def _draw_shares(self, block: Block) -> Tensor:
        """The logarithm of each share in a set against the first."""
        name = self.prefix + block.name
        if block.share is None:
            (weight,) = block.prior.numbers
            shares = pm.Dirichlet(name, np.full(block.size + 1, float(weight)))
            self.variables.append(shares)
            log_shares = pt.log(shares if weight >= 1 else shares + TINY)  # with less, a draw can round to 0
        else:
            own = self.model.register_rv(block.prior.dist(), name)
            self.variables.append(own)
            others = pt.ones(1)
            if block.size > 1:
                others = pm.Dirichlet(f"{name}_others", np.ones(block.size))
                self.variables.append(others)
            order = np.insert(np.arange(1, block.size + 1), block.share, 0)
            log_shares = pt.concatenate([pt.log(own)[None], pt.log1p(-own) + pt.log(others)])[order]
        return log_shares[1:] - log_shares[0] - block.offset

    def _draw_block(self, block: Block, parameter: Parameter) -> Tensor:
        """A block's values on the link scale."""
        if block.value is not None:
            return block.value
        if block.offset is not None:
            return self._draw_shares(block)
        prior = block.prior
        if prior is UP_TO_M:
            prior = Prior("Uniform", (0, self.M * (parameter.space.per_animal or 0)))
        variable = self._register(block.name, prior, block.size, block.labels)
        self.variables.append(variable)
        return pt.atleast_1d(block.link.apply_graph(variable))

    def _draw_parameter(self, parameter: Parameter, blocks: list[Block]) -> None:
        space = parameter.space
        predictors = Rates(self.likelihood, self.vector, self._given).predictors if space.adds_to else {}
        log_phi = log_survival(parameter, predictors)
        values = []
        for block in blocks:
            value = self._draw_block(block, parameter)
            if block.over_interval:
                levels = np.abs(block.matrix[:, : parameter.n_levels]).argmax(1)
                log_phi_over_interval = None if log_phi is None else log_phi[levels] * space.interval
                value = compound(value, space.link, 1 / space.interval, log_phi_over_interval)
            if block.is_of_rows:
                value = parameter.to_chosen_link(value)
            values.append(value - block.at_zero if np.any(block.at_zero) else value)
        drawn = _solve(np.vstack([block.matrix for block in blocks]), join(values))
        self._drawn[parameter.name] = drawn
        if is_cut_at_the_ends(parameter, blocks):
            self.past_the_ends[parameter.name] = furthest = largest(past_the_ends(parameter, drawn))
            pm.Potential(f"{self.prefix}{parameter.name}_in_range", log_sigmoid(-furthest / SOFTNESS))
        self._parts[parameter.name] = over_interval(parameter, drawn, predictors)

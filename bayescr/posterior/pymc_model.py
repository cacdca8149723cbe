"""The PyMC model. It is both what `to_pymc` returns and what `fit` samples."""

from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescr.design.blocks import UP_TO_M, Block
from bayescr.design.links import LOGIT
from bayescr.design.parameter import Parameter
from bayescr.design.priors import Prior
from bayescr.design.tensors import Tensor, log_sum_exp
from bayescr.design.units import compound, log_stretch
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.graph import Graph, join
from bayescr.likelihood.rates import Rates, log_survival, over_interval
from bayescr.posterior.augmentation import SizeGrid, SizePriors
from bayescr.posterior.layout import Layout


@dataclass
class Augmented:
    """A PyMC model, with the pieces of its graph that the sampler reads back.

    Attributes
    ----------
    priors
        The variables that have priors; the standard normals behind random effects are not among them.
    psi, inclusion
        ψ for the groups in `augmented`, and each of their unseen pseudo-animals' chance of being real.
    psi_variables
        The names of the variables that make up ψ, and the groups of each.
    grids
        The other groups, whose N has a prior of its own.
    class_order
        The mixture classes from lowest to highest, if the model keeps them so.
    """

    model: pm.Model
    vector: Tensor
    graph: Graph
    priors: list[Tensor]
    psi: Tensor | None = None
    inclusion: Tensor | None = None
    augmented: list[int] = field(default_factory=list)
    psi_variables: dict[str, list[int]] = field(default_factory=dict)
    grids: dict[int, SizeGrid] = field(default_factory=dict)
    class_order: np.ndarray | None = None


def _register(model: pm.Model, name: str, prior: Prior, size: int, labels: list[str]) -> Tensor:
    if size == 1:
        return model.register_rv(prior.dist(), name)
    model.add_coord(f"{name}_dim", labels or range(1, size + 1))
    return model.register_rv(prior.dist((size,)), name, dims=(f"{name}_dim",))


def _draw_shares(model: pm.Model, block: Block) -> tuple[list[Tensor], Tensor]:
    """The variables of a set of shares, and each share's logarithm against the first."""
    if block.share is None:
        variables = [pm.Dirichlet(block.name, np.ones(block.size + 1))]
        log_shares = pt.log(variables[0])
    else:
        variables, others = [model.register_rv(block.prior.dist(), block.name)], pt.ones(1)
        if block.size > 1:
            others = pm.Dirichlet(f"{block.name}_others", np.ones(block.size))
            variables.append(others)
        log_own, log_others = pt.log(variables[0]), pt.log1p(-variables[0]) + pt.log(others)
        order = np.insert(np.arange(1, block.size + 1), block.share, 0)
        log_shares = pt.concatenate([log_own[None], log_others])[order]
    return variables, log_shares[1:] - log_shares[0] - block.offset


def _solve(matrix: np.ndarray, values: Tensor) -> Tensor:
    """θ, given matrix · θ."""
    if np.all(np.count_nonzero(matrix, axis=0) == 1):
        rows = np.abs(matrix).argmax(0)
        return values[rows] / matrix[rows, np.arange(len(rows))]
    sizes = np.linalg.norm(matrix, axis=1)
    return (np.linalg.inv(matrix / sizes[:, None]) / sizes * values).sum(1)


class _Priors:
    """The variables that have priors, and the vector θ that they make."""

    def __init__(self, model: pm.Model, likelihood: Likelihood, M: int) -> None:
        self.model, self.likelihood, self.M = model, likelihood, M
        self.variables: list[Tensor] = []
        self.parts = {key: pt.zeros(at.stop - at.start) for key, at in likelihood.at.items()}
        self.drawn: dict[str, Tensor] = {}  # each parameter's θ per unit of time, before any bend
        estimated = [parameter for parameter in likelihood.parameters.values() if parameter.size]
        for parameter in estimated:
            if not parameter.space.adds_to:
                self._draw(parameter)
        for name, word in likelihood.random:
            if word != "individual":
                levels = list(likelihood.parameters[name].words[word].levels or ())
                effects = _register(model, f"{name}_{word}_z", Prior("Normal", (0, 1)), len(levels), levels)
                self.parts[name, word] = pt.atleast_1d(effects)
        for parameter in estimated:  # recruitment over an interval depends on survival
            if parameter.space.adds_to:
                self._draw(parameter)

    @property
    def vector(self) -> Tensor:
        """θ, with zeros for what is not yet drawn."""
        return join([self.parts[key] for key, at in self.likelihood.at.items() if at.stop > at.start])

    def _draw(self, parameter: Parameter) -> None:
        space, blocks, values = parameter.space, self.likelihood.blocks[parameter.name], []
        x = Rates(self.likelihood, self.vector).predictors if space.adds_to else {}
        log_phi = log_survival(parameter, x)
        for block in blocks:
            if block.offset is not None:
                variables, value = _draw_shares(self.model, block)
            else:
                up_to_m = Prior("Uniform", (0, self.M * (space.per_animal or 0)))
                prior = up_to_m if block.prior is UP_TO_M else block.prior
                variables = [_register(self.model, block.name, prior, block.size, block.labels)]
                value = pt.atleast_1d(block.link.apply_graph(variables[0]))
            if block.over_interval:
                levels = np.abs(block.matrix[:, : parameter.n_levels]).argmax(1)
                over = None if log_phi is None else log_phi[levels] * space.interval
                value = compound(value, space.link, 1 / space.interval, over)
            self.variables += variables
            values.append(value)
        self.drawn[parameter.name] = _solve(np.vstack([block.matrix for block in blocks]), join(values))
        self.parts[parameter.name] = over_interval(parameter, self.drawn[parameter.name], x)


def _log_density(block: Block, theta: Tensor, interval: float) -> Tensor:
    """The log-density of a block's prior on the link scale, at θ per unit of time."""
    eta, total = (block.matrix * theta).sum(1), 0.0
    if block.over_interval:
        eta, total = compound(eta, block.link, interval), log_stretch(eta, block.link, interval)
    if block.link is LOGIT:
        total -= pt.softplus(eta) + pt.softplus(-eta)
    elif block.link.name == "log":
        total += eta
    return (total + pm.logp(block.prior.dist(), block.link.invert_graph(eta))).sum()


def _abundance(built: Augmented, likelihood: Likelihood, M: int) -> Tensor:
    """The log-probability that just these animals were seen, with N summed out."""
    graph, sizes, total = built.graph, SizePriors.of(likelihood), 0.0
    log_q = graph.of_groups(graph.log_unseen)
    for g, prior in sizes.direct.items():
        grid = built.grids[g] = SizeGrid(prior, likelihood.n[g], M)
        total += log_sum_exp(grid.log_weight + grid.f0 * log_q[g])
    groups = built.augmented = [g for g in range(len(likelihood.n)) if g not in sizes.direct]
    if not groups:
        return total
    if likelihood.sets_size:
        built.psi = pt.exp(graph.records.log_expected) / M
    else:
        parts = []
        for number, (prior, members) in enumerate(sizes.by_prior, 1):
            name = "psi" if len(sizes.by_prior) == 1 else f"psi_{number}"
            labels = [", ".join(likelihood.group_labels[g]) for g in members]
            built.priors.append(_register(built.model, name, prior, len(members), labels))
            built.psi_variables[name] = members
            parts.append(pt.atleast_1d(built.priors[-1]))
        built.psi = join(parts)[np.argsort(np.concatenate(list(built.psi_variables.values())))]
    n, log_psi = likelihood.n[groups], pt.log(built.psi)
    log_absent = pt.switch(built.psi > 1, np.nan, pt.log1p(-pt.exp(log_psi + graph.of_groups(graph.log_seen)[groups])))
    built.inclusion = pt.exp(log_psi + log_q[groups] - log_absent)
    return total + (n * log_psi + (M - n) * log_absent).sum()


def build(likelihood: Likelihood, M: int) -> Augmented:
    """Priors on θ, and one potential for the data."""
    with pm.Model(model=None) as model:  # apart from any model that the user has open
        priors = _Priors(model, likelihood, M)
        vector = priors.vector
        built = Augmented(model, vector, Graph(likelihood, vector), priors.variables)
        graph = built.graph
        for name in graph.rates.overshoot:  # move each prior from the free variable to the one within its limit
            interval = likelihood.parameters[name].space.interval
            for block in likelihood.blocks[name]:
                after, before = (_log_density(block, at, interval) for at in (graph.theta[name], priors.drawn[name]))
                pm.Potential(f"{block.name}_constraint", after - before)
        if graph.rates.overshoot:
            pm.Potential("constraint", graph.rates.log_jacobian)
        pm.Potential(
            "captures",
            graph.ell + _abundance(built, likelihood, M) if likelihood.family.abundance else graph.conditional,
        )
    return built


def for_users(built: Augmented, M: int) -> pm.Model:
    """The model with its parameters named, and the mean of N given them."""
    model, graph, likelihood = built.model, built.graph, built.graph.likelihood
    quantities = graph.parameters()
    with model:
        for quantity, variable in zip(quantities, Layout.of(quantities).arrange()):
            if variable.name not in model.named_vars:
                model.add_coords(variable.coords)
                value = quantity.value[pt.as_tensor(variable.order)]
                pm.Deterministic(variable.name, value, dims=tuple(variable.coords) or None)
        if likelihood.family.abundance:
            log_q, unseen = graph.of_groups(graph.log_unseen), {}
            for i, g in enumerate(built.augmented):
                unseen[g] = (M - likelihood.n[g]) * built.inclusion[i]
            for g, grid in built.grids.items():
                log_p = grid.log_weight + grid.f0 * log_q[g]
                unseen[g] = (grid.f0 * pt.exp(log_p - log_sum_exp(log_p))).sum()
            model.add_coord("population", [", ".join(label) or "all" for label in likelihood.group_labels])
            pm.Deterministic(
                "N_expected", likelihood.n + pt.stack([unseen[g] for g in sorted(unseen)]), dims="population"
            )
            pm.Deterministic("p_seen", pt.exp(graph.of_groups(graph.log_seen)), dims="population")
            pm.Deterministic("M", pt.as_tensor(M))
    return model

"""The PyMC model. It is both what `to_pymc` returns and what `fit` samples."""

from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescr.design.blocks import DIRICHLET, UP_TO_M, Block
from bayescr.design.links import Tensor
from bayescr.design.priors import Prior
from bayescr.design.rows import log_sum_exp
from bayescr.inference.augmentation import SizeGrid, SizePriors
from bayescr.inference.graph import Graph, join
from bayescr.inference.layout import Layout
from bayescr.inference.likelihood import Likelihood


@dataclass
class Augmented:
    """A PyMC model, with the pieces of its graph that the sampler reads back.

    Attributes
    ----------
    priors
        The variables that have priors; the standard normals behind random effects are not among them.
    psi, inclusion
        ψ for the groups in `augmented`, and each of their unseen pseudo-animals' chance of being real.
    grids
        The other groups, whose N has a prior of its own.
    """

    model: pm.Model
    vector: Tensor
    graph: Graph
    priors: list[Tensor]
    psi: Tensor = None
    inclusion: Tensor = None
    augmented: list[int] = field(default_factory=list)
    grids: dict[int, SizeGrid] = field(default_factory=dict)


def _register(model: pm.Model, name: str, prior: Prior, size: int, labels: list[str]) -> Tensor:
    if size == 1:
        return model.register_rv(prior.dist(), name)
    model.add_coord(f"{name}_dim", labels or range(1, size + 1))
    return model.register_rv(prior.dist((size,)), name, dims=(f"{name}_dim",))


def _draw(model: pm.Model, block: Block, prior: Prior) -> tuple[Tensor, Tensor]:
    """A block's variable, and its elements of θ."""
    if prior is DIRICHLET:
        shares = pm.Dirichlet(block.name, np.ones(len(block.at) + 1))
        return shares, pt.log(shares[1:]) - pt.log(shares[0]) - block.offset
    variable = _register(model, block.name, prior, len(block.at), block.labels)
    return variable, pt.atleast_1d(block.link.apply_graph(variable) / block.scale)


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
        labels = [", ".join(likelihood.group_labels[g]) for g in groups]
        built.priors.append(_register(built.model, "psi", sizes.psi, len(groups), labels))
        built.psi = pt.atleast_1d(built.priors[-1])
    n, log_psi = likelihood.n[groups], pt.log(built.psi)
    log_absent = pt.switch(built.psi > 1, np.nan, pt.log1p(-pt.exp(log_psi + graph.of_groups(graph.log_seen)[groups])))
    built.inclusion = pt.exp(log_psi + log_q[groups] - log_absent)
    return total + (n * log_psi + (M - n) * log_absent).sum()


def build(likelihood: Likelihood, M: int) -> Augmented:
    """Priors on θ, and one potential for the data."""
    with pm.Model() as model:
        pieces, places, variables, lifted = [], [], [], []
        for name, blocks in likelihood.blocks.items():
            space = likelihood.parameters[name].space
            for block in blocks:
                prior = Prior("Uniform", (0, M * (space.per_animal or 0))) if block.prior is UP_TO_M else block.prior
                variable, piece = _draw(model, block, prior)
                variables.append(variable)
                pieces.append(piece)
                places.append(likelihood.at[name].start + block.at)
                if space.above and block.link is space.link:
                    lifted.append((name, block, piece))
        for (name, word), at in ((key, likelihood.at[key]) for key in likelihood.random if key[1] != "individual"):
            levels = list(likelihood.parameters[name].words[word].levels or ())
            pieces.append(
                pt.atleast_1d(_register(model, f"{name}_{word}_z", Prior("Normal", (0, 1)), len(levels), levels))
            )
            places.append(np.arange(at.start, at.stop))
        vector = join(pieces)[np.argsort(np.concatenate(places))] if places else pt.zeros(0)
        built = Augmented(model, vector, Graph(likelihood, vector), variables)
        graph = built.graph
        for name, block, before in lifted:  # move the prior from the free variable to the constrained one
            after, dist = graph.theta[name][block.at], block.prior.dist()
            change = pm.logp(dist, pt.exp(after)) + after - pm.logp(dist, pt.exp(before)) - before
            pm.Potential(f"{block.name}_constraint", change.sum())
        if lifted:
            pm.Potential("constraint", graph.log_jacobian)
        pm.Potential(
            "captures",
            graph.ell + _abundance(built, likelihood, M) if likelihood.family.abundance else graph.conditional,
        )
    return built


def for_users(likelihood: Likelihood, M: int) -> pm.Model:
    """The model with its parameters named, and the mean of N given them."""
    built = build(likelihood, M)
    model, graph = built.model, built.graph
    layout = Layout.of(graph.parameters())
    with model:
        for quantity, (name, coords, order) in zip(graph.parameters(), layout.arrange()):
            if name not in model.named_vars:
                model.add_coords(coords)
                pm.Deterministic(name, quantity.value[pt.as_tensor(order)], dims=tuple(coords) or None)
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
            pm.Data("M", M)
    return model

"""The PyMC model. It is both what `to_pymc` returns and what `fit` samples."""

from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.tensors import Tensor
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.graph import Graph
from bayescr.posterior.augmentation import Augmentation
from bayescr.posterior.layout import Layout
from bayescr.posterior.prior_variables import PriorVariables


@dataclass
class Augmented:
    """A PyMC model, with the pieces of its graph that the sampler reads back.

    Attributes
    ----------
    priors
        The variables that have priors; the standard normals behind random effects are not among them.
    augmentation, psi
        How N is summed out, if the family has one; and ψ for the groups that are augmented.
    psi_variables
        The names of the variables that make up ψ, and the groups of each.
    past_the_ends
        Where any of these is above 0, the priors are cut off.
    class_order
        The mixture classes from lowest to highest, if the model keeps them so.
    """

    model: pm.Model
    vector: Tensor
    graph: Graph
    priors: list[Tensor]
    augmentation: Augmentation | None
    psi: Tensor
    psi_variables: dict[str, list[int]]
    past_the_ends: list[Tensor]
    class_order: NDArray | None = None

    @property
    def augmented(self) -> list[int]:
        """The groups that have a ψ."""
        return self.augmentation.groups if self.augmentation else []


def build(likelihood: Likelihood, M: int) -> Augmented:
    """Priors on θ, and one potential for the data."""
    with pm.Model(model=None) as model:  # apart from any model that the user has open
        variables = PriorVariables(model, likelihood, M)
        variables.draw(likelihood.blocks)
        vector = variables.vector
        graph = Graph(likelihood, vector)
        variables.keep_within_limits(likelihood.blocks, graph.rates)
        augmentation = Augmentation(likelihood, M) if likelihood.family.abundance else None
        psi = pt.zeros(0)
        if augmentation is None:
            pm.Potential("captures", graph.conditional)
        else:
            if likelihood.sets_size:
                psi = pt.exp(graph.log_expected) / M
            elif augmentation.groups:
                psi = variables.draw_psi(augmentation.priors)
            pm.Potential("captures", graph.ell + augmentation.log_probability(graph, psi))
    past = list(variables.past_the_ends.values())
    return Augmented(model, vector, graph, variables.variables, augmentation, psi, variables.psi_variables, past)


def for_users(built: Augmented, M: int) -> pm.Model:
    """The model with its parameters named, and the mean of N given them."""
    model, graph = built.model, built.graph
    likelihood = graph.likelihood
    quantities = graph.parameters()
    with model:
        for quantity, variable in zip(quantities, Layout.of(quantities).arrange()):
            if variable.name not in model.named_vars:
                model.add_coords(variable.coords)
                value = quantity.value[pt.as_tensor(variable.order)]
                pm.Deterministic(variable.name, value, dims=tuple(variable.coords) or None)
        if built.augmentation is not None:
            model.add_coord("population", [", ".join(label) or "all" for label in likelihood.group_labels])
            unseen = built.augmentation.expected_unseen(graph, built.psi)
            pm.Deterministic("N_expected", likelihood.n + unseen, dims="population")
            pm.Deterministic("p_seen", pt.exp(graph.of_groups(graph.log_seen)), dims="population")
            pm.Deterministic("M", pt.as_tensor(M))
    return model

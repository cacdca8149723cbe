"""The product of the likelihoods of independent data sets.

Each record is one distinct history of one part, with its classes, random effects and missing covariates already summed
out by that part. A parameter is a part's own, under the name `part.name`, or is shared under its plain name.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.parameter import Parameter, Predictor
from bayescr.design.quantity import Quantity
from bayescr.design.space import Space
from bayescr.design.tensors import BIG, Tensor
from bayescr.encounters.animals import Animals
from bayescr.encounters.studies import Studies
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.breach import Breach, Breachable
from bayescr.likelihood.contract import Arrays, Family, Limits, Predictors, Terms
from bayescr.likelihood.drawn import Drawn
from bayescr.likelihood.graph import Graph
from bayescr.likelihood.joined.cells import joined_space, part_of
from bayescr.likelihood.maths import TINY, multinomial
from bayescr.likelihood.readout import share_seen, share_unseen
from bayescr.likelihood.simulate import record_weights, share_marked

STARTS_PER_CLASS = 5


def own_parameters(likelihood: Likelihood) -> dict[str, Parameter]:
    """A part's parameters, without the sds of random effects, which follow from the formulas."""
    return {name: own for name, own in likelihood.parameters.items() if name not in likelihood.random.values()}


def joint_name(part: str, name: str, shared: Collection[str]) -> str:
    """What the whole model calls a part's parameter."""
    return name if name in shared else f"{part}.{name}"


class PartGraph(Graph):
    """A part's graph, on predictors that are given."""

    def __init__(self, likelihood: Likelihood, predictors: Predictors, counts: Tensor | None = None) -> None:
        self.likelihood = likelihood
        self.family = likelihood.family
        self.mixing = likelihood.mixing
        self.counts = pt.as_tensor(likelihood.data.counts) if counts is None else counts
        self.predictors = dict(predictors)


class Joined(Family):
    """`parts` are the likelihoods by name, and `shared` the parameters that all those that have them have in common.

    Attributes
    ----------
    members
        For each parameter, the spaces that it is made of, by part.
    """

    data: Studies

    def __init__(
        self, data: Studies, parts: Mapping[str, Likelihood], shared: Collection[str], fineness: int = 0
    ) -> None:
        super().__init__(data)
        self.shared = shared
        self.parts = {
            name: part.with_fineness(fineness) if part.integrates and fineness != part.spec.fineness else part
            for name, part in parts.items()
        }
        self.explains = "; ".join(sorted(own.family.explains or type(own.family).__name__ for own in parts.values()))
        self.starts = max(
            max(own.family.starts, STARTS_PER_CLASS * own.spec.classes * own.has_classes) for own in parts.values()
        )
        self.sample_size = np.ones(self.n_records)
        self.members: dict[str, dict[str, Space]] = {}
        for name, part in self.parts.items():
            self.sample_size[data.records_of[name]] = part.family.sample_size[part.mixing.history_members[:, 0]]
            for parameter in own_parameters(part).values():
                space = replace(parameter.space, real=parameter.real)
                self.members.setdefault(self.named(name, parameter.name), {})[name] = space
        self.spaces = {name: self.space_of(members) for name, members in self.members.items()}

    def named(self, part: str, name: str) -> str:
        """The name of a part's parameter or row."""
        return joint_name(part, name, self.shared)

    def space_of(self, members: Mapping[str, Space]) -> Space:
        """One space from those of some parts, with the parameters that it refers to under their new names."""
        part, *others = members
        space = members[part]
        if others:
            weights = [self.data.parts[name].counts.sum() + TINY for name in members]
            space = joined_space(list(members.values()), weights)
        referred = {
            key: self.named(part, name) for key in ("above", "below", "adds_to") if (name := getattr(space, key))
        }
        space = replace(space, **referred)  # type: ignore[arg-type]
        if space.alias:
            word, alias = space.alias
            space = replace(space, alias=(word, self.named(part, alias)))
        return space

    def view(self, predictors: Predictors, name: str, member: str) -> Predictor:
        """A parameter in the cells of one of its members."""
        members = self.members[name]
        if len(members) == 1:
            return replace(predictors[name], space=members[member])
        return part_of(predictors[name], list(members.values()), list(members).index(member))

    def of_part(self, part: str, predictors: Predictors) -> dict[str, Predictor]:
        """Those of the predictors that a part has, as it has them."""
        names = {name: self.named(part, name) for name in own_parameters(self.parts[part])}
        return {own: self.view(predictors, name, part) for own, name in names.items() if name in predictors}

    def graphs(self, predictors: Predictors, seen: Tensor | None = None) -> dict[str, Graph]:
        """Each part's graph; with `seen`, for those numbers of animals."""
        found: dict[str, Graph] = {}
        for name, part in self.parts.items():
            counts = None if seen is None else seen[self.data.records_of[name]]
            found[name] = PartGraph(part, self.of_part(name, predictors), counts)
        return found

    def limits(self, name: str, parameters: Mapping[str, Parameter], earlier: Predictors) -> Limits:
        (part,) = self.members[name]
        likelihood = self.parts[part]
        own_name = next(own for own in likelihood.parameters if self.named(part, own) == name)
        as_in_part = {own: parameters[self.named(part, own)] for own in own_parameters(likelihood)}
        return likelihood.family.limits(own_name, as_in_part, self.of_part(part, earlier))

    def integrates(self, parameters: Mapping[str, Parameter]) -> bool:
        return any(part.integrates for part in self.parts.values())

    def terms(self, predictors: Predictors) -> Terms:
        graphs = self.graphs(predictors).values()
        if not self.abundance:
            return Terms(pt.concatenate([graph.log_given_seen for graph in graphs]))
        by_part = []
        for graph in graphs:
            if graph.family.abundance:
                by_part.append((graph.log_history, graph.log_unseen, graph.log_seen))
            else:  # its animals are sure to be in the data
                zeros = pt.zeros(len(graph.likelihood.group))
                by_part.append((graph.log_given_seen, zeros - BIG, zeros))
        return Terms(*(pt.concatenate(tensors) for tensors in zip(*by_part)))

    def derived(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Quantity]:
        found = []
        for name, graph in self.graphs(predictors, seen).items():
            own = graph.derived(unseen[self.data.records_of[name]] if graph.family.abundance else graph.none_unseen)
            found += [replace(quantity, name=f"{name}.{quantity.name}") for quantity in own]
        return found

    def breaches(self, predictors: Predictors, seen: Tensor, unseen: Tensor) -> list[Breach]:
        """Those of each part."""
        found = []
        for name, graph in self.graphs(predictors, seen).items():
            if isinstance(graph.family, Breachable):
                own = graph.family.breaches(graph.predictors, *graph.by_record(unseen[self.data.records_of[name]]))
                found += [replace(breach, sentence=f"In {name}, {breach.sentence}") for breach in own]
        return found

    def arrays(self, predictors: Predictors) -> dict[str, Tensor]:
        found: dict[str, Tensor] = {}
        for name, graph in self.graphs(predictors).items():
            own = {f"own {key}": array for key, array in graph.family.arrays(graph.predictors).items()}
            own["weight"] = record_weights(graph)
            if type(graph.family).realise is not Family.realise:
                one_each = pt.ones_like(graph.counts) if graph.family.abundance else graph.none_unseen
                own["seen"], own["unseen"] = graph.by_record(one_each)
            found |= {f"{name}/{key}": array for key, array in own.items()}
        return found

    def _own_arrays(self, part: str, arrays: Arrays) -> dict[str, NDArray]:
        prefix = f"{part}/own "
        return {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}

    def realise(self, arrays: Drawn, seen: NDArray, unseen: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        found: dict[str, NDArray] = {}
        for name, part in self.parts.items():
            if f"{name}/seen" in arrays.places:
                own = Drawn(arrays.distinct, self._own_arrays(name, arrays.places))
                f0 = unseen[:, self.data.records_of[name]] @ part.membership.T
                animals = (
                    share_seen(part, arrays[f"{name}/seen"], rng),
                    share_unseen(part, f0, arrays[f"{name}/unseen"], rng),
                )
                found |= {f"{name}.{row}": draws for row, draws in part.family.realise(own, *animals, rng).items()}
                arrays.handed_out += own.handed_out
        return found

    def simulate_parts(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> dict[str, Animals]:
        """New data for each part."""
        wanted = np.bincount(rows, minlength=self.n_records)
        found = {}
        for name, part in self.parts.items():
            by_history, weight = wanted[self.data.records_of[name]], arrays[f"{name}/weight"]
            if part.family.abundance:
                numbers = multinomial(rng, part.membership @ by_history, weight * part.family.membership).sum(0)
            else:
                numbers = share_marked(part, by_history, weight, rng)
            records = np.repeat(np.arange(len(numbers)), numbers)
            data = part.family.simulate(self._own_arrays(name, arrays), records, rng)
            found[name] = replace(data, covariates=data.covariates_among(list(part.data.covariates)), notes=())
        return found

    def simulate(self, arrays: Arrays, rows: NDArray, rng: np.random.Generator) -> Studies:
        return Studies.of(self.simulate_parts(arrays, rows, rng))


class JoinedWithN(Joined):
    """The same, where some parts estimate N."""

    abundance = True

"""Sampling at one value of M: θ and ψ by NUTS, and then N and the other latent counts exactly."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayescr.design.keys import own_name
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.readout import Readout
from bayescr.likelihood.relabel import in_order
from bayescr.posterior.class_order import build_in_order
from bayescr.posterior.draws import Posterior
from bayescr.posterior.layout import Entry, Layout
from bayescr.posterior.nuts import Sampler
from bayescr.posterior.settings import Settings

CROWDED = 0.2  # a ψ above this at the mode leaves too little room for the tail of N
DECIMALS_OF_N = 6  # N comes back from its link scale, and rounding makes it whole again


@dataclass(frozen=True)
class _Values:
    """What the sampler's points stand for, one point to a row.

    Attributes
    ----------
    log_q
        The log-chance of never being seen, in every group of a family that has N.
    psi, inclusion
        ψ, and the chance that an unseen pseudo-animal is real, in each augmented group.
    log_prior
        The log-density of each variable's prior, by its name.
    """

    theta: NDArray
    log_q: NDArray
    psi: NDArray
    inclusion: NDArray
    log_prior: dict[str, NDArray]


class Run:
    """The model for one M, ready to be sampled."""

    def __init__(self, likelihood: Likelihood, M: int) -> None:
        self.likelihood, self.M = likelihood, M
        self.built = build_in_order(likelihood, M)
        self.sampler = Sampler(self.built)

        built, graph = self.built, self.built.graph
        outputs = {"theta": built.vector}
        if built.augmentation is not None:
            outputs["log_q"] = graph.of_groups(graph.log_unseen)
            if built.augmented:
                outputs["psi"] = built.psi
                outputs["inclusion"] = built.augmentation.inclusion(graph, built.psi)
        log_priors = []
        if built.priors:
            log_priors = [term.sum() for term in built.model.logp(built.priors, jacobian=False, sum=False)]
        self._output_names = list(outputs)
        self._tape = self.sampler.record(self.sampler.in_values(list(outputs.values())) + log_priors)

    def _read(self, points: NDArray) -> _Values:
        arrays = self._tape.evaluate(points)
        outputs = dict(zip(self._output_names, arrays))
        log_priors = arrays[len(outputs) :]
        no_groups = np.zeros((len(points), 0))
        return _Values(
            theta=outputs["theta"],
            log_q=outputs.get("log_q", no_groups),
            psi=outputs.get("psi", no_groups),
            inclusion=outputs.get("inclusion", no_groups),
            log_prior={str(variable.name): values for variable, values in zip(self.built.priors, log_priors)},
        )

    def crowded(self) -> bool:
        """Whether N at the mode is already near M."""
        if not self.built.augmented:
            return False
        return self._read(self.sampler.mode[None]).psi.max() > CROWDED

    def draw(self, settings: Settings, seed: int) -> Posterior:
        """Sample, and draw N - n given each θ."""
        self._chains = self.sampler.run(settings, seed)
        return self._posterior(*self._chains, seed)

    def draw_more(self, settings: Settings, seed: int) -> Posterior:
        """The last draws, with a second and independent run after those of each chain."""
        points, stats = self._chains
        other_seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        more_points, more_stats = self.sampler.run(settings, other_seed)
        joined = {name: np.concatenate([stats[name], more_stats[name]], axis=1) for name in stats}
        return self._posterior(np.concatenate([points, more_points], axis=1), joined, seed)

    def _posterior(self, points: NDArray, stats: dict[str, NDArray], seed: int) -> Posterior:
        rng = np.random.default_rng(seed)
        chains, draws, size = points.shape
        values = self._read(points.reshape(-1, size))
        unseen = self._draw_unseen(values, rng)
        log_prior = values.log_prior | self._log_priors_of_n(unseen)
        theta = in_order(self.likelihood, values.theta, posterior=True)
        layout, reported = self._report(np.hstack([theta, unseen]), values.psi, rng)
        return Posterior(
            theta=theta.reshape(chains, draws, -1),
            unseen=unseen.reshape(chains, draws, -1),
            values=reported.reshape(chains, draws, -1),
            layout=layout,
            stats=stats,
            log_prior={name: density.reshape(chains, draws) for name, density in log_prior.items()},
            M=self.M if self.likelihood.family.abundance else None,
            warnings=[],
        )

    def _draw_unseen(self, values: _Values, rng: np.random.Generator) -> NDArray:
        """N - n in each group: binomial if the group is augmented, and otherwise from its grid."""
        n, augmentation = self.likelihood.n, self.built.augmentation
        unseen = np.zeros((len(values.theta), len(n)))
        if augmentation is None:
            return unseen
        if augmentation.groups:
            pseudo_animals = np.rint(self.M - n[augmentation.groups]).astype(np.int64)
            unseen[:, augmentation.groups] = rng.binomial(pseudo_animals, values.inclusion.clip(0, 1))
        for group, grid in augmentation.grids.items():
            unseen[:, group] = grid.draw(values.log_q[:, group], rng)
        return unseen

    def _log_priors_of_n(self, unseen: NDArray) -> dict[str, NDArray]:
        """The log-density of each prior that was given for N itself."""
        if self.built.augmentation is None:
            return {}
        found = {}
        for group, prior in self.built.augmentation.priors.direct.items():
            N = np.rint(unseen[:, group] + self.likelihood.n[group]).astype(int)
            found[str(self.likelihood.abundance_keys[group])] = prior.log_density(N)
        return found

    def _report(self, state: NDArray, psi: NDArray, rng: np.random.Generator) -> tuple[Layout, NDArray]:
        """Every row's draws. A count that can be realised is, and its expectation is kept beside it."""
        readout = Readout(self.likelihood)
        graph = readout.graph
        realised = readout.realise(state, rng)
        quantities = [
            *graph.abundance(readout.unseen),
            *graph.parameters(),
            *graph.derived(readout.unseen),
            *graph.coefficients(),
        ]
        tape = readout.record([quantity.value for quantity in quantities])
        entries, columns = [], []
        for quantity, values in zip(quantities, tape.evaluate(state)):
            if quantity.name in realised:
                entries.append(Entry.of(quantity))
                columns.append(realised[quantity.name])
                quantity = replace(quantity, name=f"{quantity.name}_expected", role="extra")
            entries.append(Entry.of(quantity))
            columns.append(values.round(DECIMALS_OF_N) if own_name(quantity.name) == "N" else values)
        if self.built.augmented:
            labels = [self.likelihood.group_labels[group] for group in self.built.augmented]
            entries.append(Entry("psi", self.likelihood.data.groups, labels, notes=["" for _ in labels]))
            columns.append(psi)
        return Layout(entries), np.hstack(columns)

"""The posterior: choose M, sample, and then draw N and the other latent counts exactly."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayescr.design.labels import is_coefficient, owner
from bayescr.design.links import LOG
from bayescr.errors import ModelError, listing
from bayescr.interpreter.untraced import untraced
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.readout import Readout
from bayescr.likelihood.relabel import in_order, named_by_priors
from bayescr.posterior.augmentation import SizePriors
from bayescr.posterior.draws import Posterior, troubles
from bayescr.posterior.layout import Entry, Layout
from bayescr.posterior.settings import CHEAP, COSTLY, Chosen, Settings

if TYPE_CHECKING:
    import pymc as pm

RAISES, FACTOR = 3, 5  # how often, and by how much, M may be raised
BINDS = 0.005  # M binds if more than this share of the draws of N is above M / 2


def _reach_of_density(likelihood: Likelihood) -> list[float]:
    """The numbers of animals that fixed densities, and priors on density, call for."""
    found = []
    for name, parameter in likelihood.parameters.items():
        if parameter.space.per_animal and likelihood.sets_size:
            densities = list(np.exp(parameter.constant[np.isfinite(parameter.constant)]))
            for key, prior in likelihood.priors_of(name).items():
                if not is_coefficient(key):
                    densities.append(np.median(prior.on(LOG, key).draw(400)))
            found += [density / parameter.space.per_animal for density in densities]
    return found


def first_m(likelihood: Likelihood) -> int:
    """Ten times the animals seen, and room for any prior on N or density. A large M costs nothing."""
    reach = [3 * np.quantile(prior.draw(4000), 0.999) for prior in SizePriors.of(likelihood).direct.values()]
    reach = [min(x, 1e7) for x in reach] + [min(20 * x, 1e9) for x in _reach_of_density(likelihood)]
    return int(max([10 * likelihood.n.max() + 100, *reach]))


def check_m(likelihood: Likelihood, M: int | None) -> None:
    """Refuse an M that leaves no room for unseen animals."""
    if M is None or not likelihood.family.abundance:
        return
    if not isinstance(M, int | float | np.number) or not np.isfinite(M) or round(M) != M:
        raise ModelError(f"M={M!r} must be a whole number. Leave it out to have it chosen.")
    seen = likelihood.n.max()
    if not seen < M:
        raise ModelError(f"M={M} must be larger than the {seen:g} animals seen. Leave it out to have it chosen.")


def _may_raise_m(likelihood: Likelihood) -> bool:
    """Whether M is only a ceiling. With a prior on ψ, it is part of the prior on N."""
    stated = any(owner(key) == "psi" for key in likelihood.spec.priors)
    return likelihood.family.abundance and not stated


class _Run:
    """Sampling at one value of M."""

    def __init__(self, likelihood: Likelihood, M: int) -> None:
        from bayescr.posterior.class_order import build_in_order
        from bayescr.posterior.nuts import Sampler

        self.likelihood, self.M = likelihood, M
        self.built = built = build_in_order(likelihood, M)
        self.sampler = sampler = Sampler(built)
        outputs = [built.vector]
        if built.augmentation is not None:
            outputs.append(built.graph.of_groups(built.graph.log_unseen))
            if built.augmented:
                outputs += [built.psi, built.augmentation.inclusion(built.graph, built.psi)]
        priors = (
            [term.sum() for term in built.model.logp(built.priors, jacobian=False, sum=False)] if built.priors else []
        )
        self.tape = sampler.record(sampler.in_values(outputs) + priors)
        self.n_outputs = len(outputs)

    def crowded(self) -> bool:
        """Whether N at the mode is already near M."""
        return bool(self.built.augmented) and self.tape.at(self.sampler.mode)[2].max() > 0.2

    def draw(self, settings: Settings, seed: int) -> Posterior:
        """Sample, and draw N - n given each θ."""
        likelihood, built, rng = self.likelihood, self.built, np.random.default_rng(seed)
        x, stats = self.sampler.run(settings, seed)
        shape, outputs = x.shape[:2], self.tape.evaluate(x.reshape(-1, x.shape[2]))
        theta, *sizes = outputs[: self.n_outputs]
        log_prior = {rv.name: values.reshape(shape) for rv, values in zip(built.priors, outputs[self.n_outputs :])}
        unseen = np.zeros((len(theta), len(likelihood.n)))
        if built.augmented:
            trials = np.rint(self.M - likelihood.n[built.augmented]).astype(np.int64)
            unseen[:, built.augmented] = rng.binomial(trials, sizes[2].clip(0, 1))
        for g, grid in (built.augmentation.grids if built.augmentation else {}).items():
            unseen[:, g] = grid.draw(sizes[0][:, g], rng)
            density = (
                SizePriors.of(likelihood).direct[g].log_density(np.rint(unseen[:, g] + likelihood.n[g]).astype(int))
            )
            log_prior[str(likelihood.abundance_keys[g])] = density.reshape(shape)
        theta = in_order(likelihood, theta, posterior=True)
        layout, values = self._report(np.hstack([theta, unseen]), sizes[1] if built.augmented else None, rng)
        M = self.M if likelihood.family.abundance else None
        theta, unseen, values = (a.reshape(*shape, -1) for a in (theta, unseen, values))
        return Posterior(theta, unseen, values, layout, stats, log_prior, M, [])

    def _report(self, state: NDArray, psi: NDArray | None, rng: np.random.Generator) -> tuple[Layout, NDArray]:
        likelihood, readout = self.likelihood, Readout(self.likelihood)
        graph, realised = readout.graph, readout.realise(state, rng)
        quantities = [
            *graph.abundance(readout.unseen),
            *graph.parameters(),
            *graph.derived(readout.unseen),
            *graph.coefficients(),
        ]
        columns: list[tuple[Entry, NDArray]] = []
        for quantity, values in zip(quantities, readout.record([q.value for q in quantities]).evaluate(state)):
            if quantity.name in realised:
                columns.append((Entry.of(quantity), realised[quantity.name]))
                quantity = replace(quantity, name=f"{quantity.name}_expected", role="extra")
            columns.append((Entry.of(quantity), values.round(6) if quantity.name == "N" else values))
        if psi is not None:
            labels = [likelihood.group_labels[g] for g in self.built.augmented]
            columns.append((Entry("psi", likelihood.data.groups, labels, [""] * len(labels)), psi))
        return Layout([entry for entry, _ in columns]), np.hstack([values for _, values in columns])


def _tail(posterior: Posterior, n: NDArray) -> list[str]:
    """Say whether N follows M (Link 2003)."""
    M, N = posterior.M or 0, posterior.unseen.reshape(-1, len(n)) + n
    if posterior.unbounded:
        return [
            f"The data do not bound N: its posterior follows M = {M} upward, so N cannot be estimated without more "
            "information and its mean and upper limit reflect M. Give N or p a prior, or use a simpler model."
        ]
    trimmed = np.minimum(N, np.quantile(N, 0.99, axis=0))
    if np.any((N.std(0) > 1.5 * trimmed.std(0)) & (N.max(0) > 3 * np.median(N, axis=0))):
        return [
            f"The posterior of N has a long tail that follows M = {M}, so its mean and sd are unstable. Report the "
            f"median ({listing(f'{x:g}' for x in np.median(N, axis=0))}) and the interval."
        ]
    return []


def sample(likelihood: Likelihood, seed: int, M: int | None, chosen: Chosen) -> Posterior:
    """Sample, raising M until it does not bind. With default settings, a poor run is repeated with more care."""
    n, abundance = likelihood.n, likelihood.family.abundance
    check_m(likelihood, M)
    adjustable = M is None and _may_raise_m(likelihood)
    run, raises = _Run(likelihood, int(M or first_m(likelihood))), RAISES * adjustable
    usual, careful = COSTLY if run.sampler.costly else CHEAP
    settings = chosen.applied_to(usual)
    while True:
        if not (raises and run.crowded()):
            posterior = run.draw(settings, seed)
            above = np.mean(posterior.unseen + n > (0.5 if adjustable else 0.95) * run.M, axis=(0, 1)).max()
            posterior.unbounded = bool(abundance and above > BINDS)
            if not (raises and posterior.unbounded):
                if chosen != Chosen() or settings == careful or not troubles(posterior):
                    break
                settings = careful
                continue
        run, raises = _Run(likelihood, run.M * FACTOR), raises - 1
    posterior.warnings = (_tail(posterior, n) if abundance else []) + troubles(posterior)
    order = run.built.class_order
    if order is not None and np.any(np.diff(order) < 0):
        posterior.warnings.append(
            f"The priors put the posterior's classes in another order: from the lowest {named_by_priors(likelihood)} "
            f"to the highest, they are {listing(order + 1, 50)}. The MLE's classes rise, so a row's two estimates are "
            "for different classes. Number the classes of your priors from the lowest."
        )
    if abundance and M is None and not adjustable:
        posterior.warnings.append(
            f"With a prior on psi, the prior on N depends on M, which was set to {run.M} from the number seen. "
            "Give M= yourself, or put the prior on N."
        )
    return posterior


def choose_m(likelihood: Likelihood) -> tuple[int, bool]:
    """The M that a fit would end with, and whether N still follows it. A costly model is judged at its mode alone."""
    M = first_m(likelihood)
    if not _may_raise_m(likelihood) or likelihood.data.kind == "plan":
        return M, False
    run = _Run(likelihood, M)
    if not run.sampler.costly:
        pilot = sample(likelihood, 0, None, Chosen(draws=1000, tune=200, chains=2))
        return pilot.M or M, pilot.unbounded
    for _ in range(RAISES):
        if run.crowded():
            run = _Run(likelihood, run.M * FACTOR)
    return run.M, run.crowded()


def settled_m(likelihood: Likelihood, M: int | None) -> int:
    """The user's M, checked; or else the one that a fit would end with, and a warning if N follows it."""
    check_m(likelihood, M)
    if M is not None:
        return M
    M, unbounded = choose_m(likelihood)
    if unbounded:
        warnings.warn(f"The data do not bound N, so its posterior depends on M = {M}.", stacklevel=5)
    return M


@untraced()
def export(likelihood: Likelihood, M: int | None) -> "pm.Model":
    """The model that is sampled, with its parameters named for a user."""
    from bayescr.posterior.class_order import build_in_order  # noqa: PLC0415 (PyMC is slow to import)
    from bayescr.posterior.pymc_model import for_users  # noqa: PLC0415

    M = settled_m(likelihood, M)
    return for_users(build_in_order(likelihood, M), M)

"""The posterior: choose M, sample, and then draw N and the other latent counts exactly."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.labels import is_coefficient, owner
from bayescr.design.links import LOG, LOGIT
from bayescr.design.quantity import Quantity
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError, listing
from bayescr.interpreter import Tape, record
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.contract import Family
from bayescr.likelihood.graph import Graph
from bayescr.likelihood.maths import multinomial
from bayescr.likelihood.relabel import in_order, named_by_priors
from bayescr.posterior.augmentation import SizePriors
from bayescr.posterior.layout import Layout
from bayescr.posterior.settings import CHEAP, COSTLY, Settings

RAISES, FACTOR = 3, 5  # how often, and by how much, M may be raised
BINDS = 0.005  # M binds if more than this share of the draws of N is above M / 2


@dataclass
class Posterior:
    """Draws, each with chain and draw as its first axes.

    `theta` and `unseen` (N - n by group) are the state of the model, and `values` has a column for each
    row of `layout`.
    """

    theta: NDArray
    unseen: NDArray
    values: NDArray
    layout: Layout
    stats: dict[str, NDArray]
    log_prior: dict[str, NDArray]
    M: int | None
    warnings: list[str]
    unbounded: bool = False

    @property
    def state(self) -> NDArray:
        """θ and N - n, one draw to a row."""
        return np.concatenate([self.theta, self.unseen], axis=2).reshape(self.theta.shape[0] * self.theta.shape[1], -1)

    @property
    def realised(self) -> list[str]:
        """The quantities that are drawn as realised counts, beside their expectations."""
        names = [entry["name"] for entry in self.layout.entries]
        return [name for name in dict.fromkeys(names) if f"{name}_expected" in names]

    def draws(self, row: str) -> NDArray:
        """The draws of one row."""
        return self.values[..., self.layout.column("rows").index(row)]

    def of(self, quantities: list[Quantity], values: NDArray) -> "Posterior":
        """The same draws, reporting other quantities."""
        return replace(self, layout=Layout.of(quantities), values=values.reshape(*self.theta.shape[:2], -1))

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Effective draws and R-hat for each row."""
        return diagnose(self.values, self.layout.column("rows"))

    @property
    def judged(self) -> pd.DataFrame:
        """The diagnostics by which convergence is judged: those of the rows in the summary."""
        return self.diagnostics[np.array(self.layout.column("role")) == "estimate"]


def diagnose(values: NDArray, rows: list[str]) -> pd.DataFrame:
    """Bulk effective draws and rank-normalised R-hat. A constant has neither."""
    from arviz_stats.base import array_stats

    table = pd.DataFrame(np.nan, rows, ["ess", "r_hat"])
    varies = np.isfinite(values).all((0, 1)) & (np.ptp(np.nan_to_num(values, posinf=0, neginf=0), axis=(0, 1)) > 1e-200)
    if varies.any():
        by_row = np.moveaxis(values[..., varies], 2, 0)
        with np.errstate(all="ignore"):
            table.iloc[varies] = np.column_stack([array_stats.ess(by_row), array_stats.rhat(by_row)])
    return table


def describe(values: NDArray, rows: list[str], level: float) -> pd.DataFrame:
    """Means, standard deviations and equal-tailed limits."""
    flat = values.reshape(-1, len(rows))
    with np.errstate(all="ignore"):
        limits = np.quantile(flat, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
        table = np.column_stack([flat.mean(0), flat.std(0, ddof=1), *limits])
    return pd.DataFrame(
        np.where(np.abs(table) < 1e-14 * np.abs(table[:, :1]) + 1e-200, 0, table),
        rows,
        ["mean", "sd", "lower", "upper"],
    )


class Readout:
    """The graph as a function of a posterior's state."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.vector, self.f0 = likelihood, pt.dvector("theta"), pt.dvector("f0")
        self.graph = Graph(likelihood, self.vector)
        self.unseen = self.graph.shared_out(self.f0) if likelihood.family.abundance else None

    def record(self, outputs: list[Tensor]) -> Tape:
        """A tape of outputs as functions of θ and N - n."""
        return record({self.vector: (self.likelihood.size,), self.f0: self.likelihood.n.shape}, outputs)

    def values(self, quantities: list[Quantity], state: NDArray) -> NDArray:
        """The quantities' rows (draws by rows)."""
        return np.concatenate(self.record([q.value for q in quantities]).evaluate(state), axis=1)

    def realise(self, state: NDArray, rng: np.random.Generator) -> dict[str, NDArray]:
        """Give each animal one of the records that stand for it, and let the family draw its latent counts."""
        likelihood, family, graph = self.likelihood, self.likelihood.family, self.graph
        if type(family).realise is Family.realise:
            return {}
        arrays, members, parts = family.arrays(graph.predictors), likelihood.mixing.history_members, []
        shares = graph.by_record(pt.ones_like(graph.counts) if family.abundance else None)
        tape = self.record([shares[0], shares[family.abundance], *arrays.values()])
        for chunk in np.array_split(state, min(len(state), 1 + len(state) * len(tape.outputs) // 4_000_000)):
            as_seen, as_unseen, *values = tape.evaluate(chunk)
            seen, unseen = np.zeros((2, len(chunk), family.n_records), np.int64)
            seen[:, members[members >= 0]] = multinomial(
                rng, likelihood.data.counts, as_seen[:, members] * (members >= 0)
            )[:, members >= 0]
            for g, inside in enumerate(family.membership > 0 if family.abundance else []):
                unseen[:, inside] = multinomial(rng, chunk[:, likelihood.size + g], as_unseen[:, inside])
            parts.append(family.realise(dict(zip(arrays, values)), seen, unseen, rng))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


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
    stated = [prior for key, prior in likelihood.spec.priors.items() if owner(key) == "psi" and prior != "scale"]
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
        if likelihood.family.abundance:
            outputs += [built.graph.of_groups(built.graph.log_unseen)] + [built.psi, built.inclusion] * bool(
                built.augmented
            )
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
        for g, grid in built.grids.items():
            unseen[:, g] = grid.draw(sizes[0][:, g], rng)
            density = (
                SizePriors.of(likelihood).direct[g].log_density(np.rint(unseen[:, g] + likelihood.n[g]).astype(int))
            )
            log_prior[likelihood.abundance_rows[g]] = density.reshape(shape)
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
        columns: list[tuple[Quantity, NDArray]] = []
        for quantity, values in zip(quantities, readout.record([q.value for q in quantities]).evaluate(state)):
            if quantity.name in realised:
                columns.append((quantity, realised[quantity.name]))
                quantity = replace(quantity, name=f"{quantity.name}_expected", role="extra")
            columns.append((quantity, values.round(6) if quantity.name == "N" else values))
        if psi is not None:
            labels = [likelihood.group_labels[g] for g in self.built.augmented]
            columns.append((Quantity("psi", None, LOGIT, likelihood.data.groups, labels), psi))
        return Layout.of([quantity for quantity, _ in columns]), np.hstack([values for _, values in columns])


def troubles(posterior: Posterior) -> list[str]:
    """What is wrong with the chains, and what to try."""
    table = posterior.judged
    found, divergences = [], int(posterior.stats["diverging"].sum())
    cure = "Try more draws (draws=4000), a simpler model or an informative prior."
    if (table["r_hat"] > 1.01).any():
        found.append(
            f"The chains disagree about {listing(table.index[table['r_hat'] > 1.01], 4)} (R-hat up to "
            f"{table['r_hat'].max():.3f}), so the posterior is not reliable. {cure}"
        )
    if (table["ess"] < 400).any():
        found.append(
            f"There are fewer than 400 effective draws of {listing(table.index[table['ess'] < 400], 4)} (as few as "
            f"{table['ess'].min():.0f}). {cure}"
        )
    if divergences:
        found.append(
            f"The sampler had {divergences} divergence{'s' * (divergences > 1)}, "
            "so it may have missed part of the posterior. "
            "Try target_accept=0.99 or an informative prior."
        )
    return found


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


def sample(likelihood: Likelihood, seed: int, M: int | None = None, **chosen: Any) -> Posterior:
    """Sample, raising M until it does not bind. With default settings, a poor run is repeated with more care."""
    n, abundance = likelihood.n, likelihood.family.abundance
    check_m(likelihood, M)
    adjustable = M is None and _may_raise_m(likelihood)
    run, raises = _Run(likelihood, int(M or first_m(likelihood))), RAISES * adjustable
    usual, careful = COSTLY if run.sampler.costly else CHEAP
    settings = replace(usual, **chosen)
    while True:
        if not (raises and run.crowded()):
            posterior = run.draw(settings, seed)
            above = np.mean(posterior.unseen + n > (0.5 if adjustable else 0.95) * run.M, axis=(0, 1)).max()
            posterior.unbounded = bool(abundance and above > BINDS)
            if not (raises and posterior.unbounded):
                if chosen or settings == careful or not troubles(posterior):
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
        pilot = sample(likelihood, 0, draws=1000, tune=200, chains=2)
        return pilot.M or M, pilot.unbounded
    for _ in range(RAISES):
        if run.crowded():
            run = _Run(likelihood, run.M * FACTOR)
    return run.M, run.crowded()

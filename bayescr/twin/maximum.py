"""The maximum-likelihood twin."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from bayescr.design.links import LINKS
from bayescr.design.quantity import Quantity, keys_of
from bayescr.design.tensors import Tensor
from bayescr.errors import ModelError
from bayescr.interpreter import Tape, record
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.graph import Graph
from bayescr.likelihood.relabel import in_order
from bayescr.twin import laplace, search
from bayescr.twin.optimise import FAR, Function, information, maximise, polish


@dataclass
class Maximum:
    """The estimates x, their covariance, and the directions (columns of `null`) in which the likelihood is flat.

    `table` is indexed by the keys of the rows. `rivals` are other values of x that fit exactly as well, though no flat
    direction at x leads to them.
    """

    x: NDArray
    loglik: float
    covariance: NDArray
    null: NDArray
    converged: bool
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    n_params: int = 0
    warnings: list[str] = field(default_factory=list)
    rivals: list[NDArray] = field(default_factory=list)


class Twin:
    """One likelihood ("full", "conditional" or "poisson") as a function of x: θ, then log(N - n) if N is free."""

    def __init__(self, likelihood: Likelihood, kind: str, graph: Graph | None = None) -> None:
        self.likelihood, self.kind = likelihood, kind if likelihood.family.abundance else "conditional"
        self.free_n = self.kind == "full" and not likelihood.sets_size
        self.size = likelihood.size + self.free_n * len(likelihood.n)
        self.graph = graph or Graph(likelihood, pt.dvector("x"), pt.dvector("counts"))
        self.x, self.counts = self.graph.vector, self.graph.counts
        self._idle: dict[bytes, NDArray] = {}

    @cached_property
    def f0(self) -> Tensor:
        """The unseen animals in each group, unless the likelihood is conditional."""
        graph = self.graph
        if self.free_n:
            return pt.exp(self.x[self.likelihood.size :])
        if self.kind == "full":
            return pt.exp(graph.records.log_expected) - graph.n
        return pt.exp(graph.records.log_expected + graph.of_groups(graph.log_unseen))

    @cached_property
    def unseen(self) -> Tensor:
        """The unseen animals like each history."""
        if not self.likelihood.family.abundance:
            return self.graph.none_unseen
        return self.graph.horvitz_thompson if self.kind == "conditional" else self.graph.shared_out(self.f0)

    @cached_property
    def objective(self) -> Tensor:
        """The log-likelihood."""
        if self.kind == "conditional":
            return self.graph.conditional
        return self.graph.full(self.f0) if self.kind == "full" else self.graph.poisson()

    @cached_property
    def basic(self) -> list[Quantity]:
        """N and the parameters."""
        return [
            *self.graph.abundance(self.unseen, self.f0 if self.kind == "poisson" else None),
            *self.graph.parameters(),
        ]

    @cached_property
    def quantities(self) -> list[Quantity]:
        """Everything that a fit reports."""
        return [*self.basic, *self.graph.derived(self.unseen), *self.graph.coefficients()]

    def record(
        self, outputs: Sequence[Tensor | NDArray | float], counts: NDArray | None = None, total: bool = False
    ) -> Tape:
        """A tape of outputs as functions of x."""
        given = {self.counts: self.likelihood.data.counts if counts is None else counts}
        return record({self.x: (self.size,)}, outputs, given, total)

    def function(self, counts: NDArray | None = None) -> Function:
        """The log-likelihood and its gradient; with random effects, of the other elements of x."""
        tape, likelihood = self.record([self.objective], counts, total=True), self.likelihood
        if likelihood.size == likelihood.n_fixed:
            return tape
        return laplace.Laplace(tape, self.size, slice(likelihood.n_fixed, likelihood.size))

    def starts(self) -> list[NDArray]:
        """A plausible x, and others scattered around it. They do not depend on the user's seed."""
        likelihood = self.likelihood
        start = np.append(likelihood.start, np.log(likelihood.n / 2 + 1) if self.free_n else [])
        number = max(likelihood.family.starts, 5 * likelihood.spec.classes if likelihood.spec.classes > 1 else 1)
        scatter = np.random.default_rng(0).normal(0, 1.2, (number, self.size))
        return [start + shift * (0.1 * (number > 1) if i == 0 else 1) for i, shift in enumerate(scatter)]

    def maximise(self, counts: NDArray | None = None, starts: list[NDArray] | None = None) -> Maximum:
        """The highest maximum, for the data or for other counts of the same histories."""
        return self.maximum_of(self.function(counts), starts)

    def maximum_of(self, function: Function, starts: list[NDArray] | None = None) -> Maximum:
        """Search from each start and beyond, and read the covariance and the flat directions off the Hessian."""
        starts, step = starts or self.starts(), 1e-5
        if isinstance(function, laplace.Laplace):
            starts, step = [start[function.outer] for start in starts], laplace.STEP
        best = maximise(function, starts, step)
        if not np.isfinite(best.value):
            raise ModelError("The likelihood is zero at the starting values. Check the fixed values against the data.")
        if not isinstance(function, laplace.Laplace):
            if not self.likelihood.spec.legacy:  # a saved fit must find the number of classes that it found then
                plausible, *others = self.starts()
                best = search.highest(function, best, plausible, suspect=bool(others))
                best = search.innermost(function, best, plausible)
            ordered = in_order(self.likelihood, best.x[None])[0]
            best = best if np.allclose(ordered, best.x) else polish(function, ordered)
        sizes, directions = np.linalg.eigh(best.information)
        flat = sizes < max(1e-4 if step < 1e-4 else 5e-3, 1e-10 * sizes.max(initial=0))
        x, null = best.x, directions[:, flat]
        covariance = directions[:, ~flat] / sizes[~flat] @ directions[:, ~flat].T
        if isinstance(function, laplace.Laplace):
            x, derivative, within = function.extend(x)
            covariance, null = derivative @ covariance @ derivative.T + within, derivative @ null
        return Maximum(x, best.value, covariance, null, best.converged and sizes.min(initial=0) > -1e-2)

    def rivals(self, function: Function, maximum: Maximum) -> list[NDArray]:
        """Other values of x that fit as well as a maximum on a boundary."""
        if isinstance(function, laplace.Laplace):
            return []
        found = search.rivals(function, maximum.x, self.starts()[0])
        return [in_order(self.likelihood, x[None])[0] for x in found]

    def covariance(self, maximum: Maximum) -> NDArray:
        """From the expected information, as in VGAM, at a regular conditional maximum whose family can give it."""
        graph, likelihood = self.graph, self.likelihood
        if self.kind == "conditional" and not (maximum.null.size or likelihood.mixing.weights or likelihood.random):
            expected = graph.family.expected_history(
                graph.predictors, Graph(likelihood, pt.as_tensor(maximum.x)).predictors
            )
            if expected is not None:
                tape = self.record([(self.counts * (expected - graph.log_seen)).sum()], total=True)
                return np.linalg.inv(information(tape, maximum.x))
        return maximum.covariance

    def truth(self, maximum: Maximum) -> tuple[NDArray, NDArray | None]:
        """θ and N at the maximum, to simulate from. A Poisson population has no fixed N."""
        theta = maximum.x[: self.likelihood.size]
        if not self.likelihood.family.abundance or self.kind == "poisson":
            return theta, None
        return theta, self.likelihood.n + self.record([self.graph.group_sums(self.unseen)]).at(maximum.x)[0]

    def _linearise(self, quantities: list[Quantity], x: NDArray) -> tuple[NDArray, ...]:
        """For each row: eta, its gradient, the floor, and the variance that is not due to the parameters."""
        sampled = self.kind == "conditional" and self.likelihood.family.abundance
        counts, sizes = self.likelihood.data.counts, [len(q.labels) for q in quantities]
        extras = [0.0 if v is None else v for q in quantities for v in (q.floor, q.variance)]
        values = self.record(extras + ([self.graph.log_unseen] if sampled else [])).at(x)
        floor, variance = (np.concatenate([np.broadcast_to(v, n) for v, n in zip(values[i::2], sizes)]) for i in (0, 1))
        if not sampled:
            return *self.record([q.eta for q in quantities]).jacobian(x), floor, variance
        # Horvitz and Thompson's variance: each animal seen was a trial that could have failed.
        inputs, point = {self.x: (self.size,), self.counts: counts.shape}, np.append(x, counts)
        eta, gradient = record(inputs, [q.eta for q in quantities]).jacobian(point)
        influence = record(inputs, [q.value for q in quantities]).jacobian(point)[1][:, self.size :]
        poisson = np.repeat([self.likelihood.family.poisson and not q.lognormal for q in quantities], sizes)
        variance = variance + (influence**2 * np.where(poisson[:, None], 1, np.exp(values[-1]))) @ counts
        return eta, gradient[:, : self.size], floor, variance

    def _adrift(self, x: NDArray, gradient: NDArray) -> NDArray:
        """Rows that are extreme for no reason: the likelihood is as high with any one of their elements put back."""
        start = self.starts()[0]
        far = np.flatnonzero(np.abs(x - start) > FAR)
        if len(far) < 2:
            return np.zeros(len(gradient), bool)
        if x.tobytes() not in self._idle:
            tape = self.record([self.objective], total=True)
            put_back = np.array([tape(np.where(np.arange(len(x)) == j, start, x))[0] for j in far])
            self._idle = {x.tobytes(): put_back > tape(x)[0] - 1e-4}
        idle, uses = self._idle[x.tobytes()], np.abs(gradient[:, far]) > 1e-3
        return uses[:, idle].any(1) & ~uses[:, ~idle].any(1)

    def _elsewhere(self, quantities: list[Quantity], rivals: list[NDArray]) -> NDArray:
        """Each row's eta over the typical interval, at each rival."""
        if not rivals:
            return np.zeros((0, sum(len(q.labels) for q in quantities)))
        etas = self.record([q.eta for q in quantities]).evaluate(np.array(rivals))
        return np.hstack([q.over_interval(eta) for q, eta in zip(quantities, etas)])

    def assess(self, quantities: list[Quantity], maximum: Maximum) -> tuple[pd.DataFrame, NDArray]:
        """Each row's estimate and standard error on its link scale, its status, and its flat components."""
        with np.errstate(all="ignore"):
            eta, gradient, floor, variance = self._linearise(quantities, maximum.x)
            gradient = np.nan_to_num(gradient, posinf=0, neginf=0)
            about = {
                k: np.repeat([getattr(q, k) for q in quantities], [len(q.labels) for q in quantities])
                for k in ("name", "centre", "lognormal", "role")
            }
            link = np.array([q.link.name for q in quantities for _ in q.labels])
            slope = np.array([LINKS[name].slope(value) for name, value in zip(link, eta)])
            se = np.sqrt(
                ((gradient @ maximum.covariance) * gradient).sum(1) + np.where(variance > 0, variance / slope**2, 0)
            )
        notes = [note for quantity in quantities for note in quantity.row_notes]
        # Boundaries and flat directions are judged over the typical interval, so the unit of time plays no part.
        parts = np.split(eta, np.cumsum([len(q.labels) for q in quantities])[:-1])
        with np.errstate(all="ignore"):
            judged = np.concatenate([q.over_interval(part) for q, part in zip(quantities, parts)])
            stretch = np.nan_to_num(np.concatenate([q.stretch(part) for q, part in zip(quantities, parts)]), nan=1)
        gradient, judged_se = gradient * stretch[:, None], se * stretch
        size, flat = np.linalg.norm(gradient, axis=1), gradient @ maximum.null
        flat = flat / np.where(size > 0, np.where(link == "identity", size, np.maximum(size, 1)), 1)[:, None]
        loose, distance = np.linalg.norm(flat, axis=1) > 1e-3, judged - about.pop("centre") * (link == "log")
        bounded = (link != "identity") & (loose | (size == 0) | (judged_se > 20) | (np.abs(distance) > 20))
        bounded &= ~(loose & self._adrift(maximum.x, gradient))
        with np.errstate(invalid="ignore"):
            moved = self._elsewhere(quantities, maximum.rivals) - judged
            comes_inside = (np.sign(distance) * (distance + moved) < FAR - 1).any(0)
            differs = (np.abs(moved) > 0.05 * judged_se + 1e-3).any(0)
        disputed = np.where(bounded & (np.abs(distance) > FAR), comes_inside, differs)
        bounded, loose = bounded & ~disputed, loose | disputed
        cases = {
            "fixed": np.array(notes) == "fixed",
            "aliased": np.array([note.startswith("aliased") for note in notes], bool),
            "lowest": bounded & (distance < -FAR),
            "highest": bounded & (distance > FAR),
            "confounded": loose,
            "undefined": ~np.isfinite(eta),
            "implied": (link != "identity") & (judged_se < 1e-6) & bool(maximum.null.size),
        }
        status = np.select(list(cases.values()), list(cases), "")
        columns = {
            "eta": eta,
            "se": se,
            "floor": floor,
            "link": link,
            "sampled": variance > 1e-12 * np.nan_to_num(slope) ** 2,
            "status": status,
            "note": notes,
        }
        return pd.DataFrame(about | columns, index=keys_of(quantities)), flat * (status == "confounded")[:, None]

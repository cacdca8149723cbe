"""Each row's standard error by the delta method, and whether the data determine the row at all.

A row is floor + link⁻¹(η). With g the gradient of η at the maximum and V the covariance of x, se(η)² = g'Vg, plus any
variance that is not due to the parameters. Its status is the first of these that applies, or else "":

    fixed, aliased      the design says so
    lowest, highest     it lies far out on its link scale, where the likelihood has no curvature
    pressed             it depends on a slope whose MLE presses on the end of a link, where curvature misleads
    confounded          it changes along a flat direction, or between points that fit equally well
    undefined           η is not finite
    implied             it follows from other rows that lie on a boundary
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescr.design.links import LINKS
from bayescr.design.quantity import Quantity, keys_of
from bayescr.design.tensors import Tensor
from bayescr.interpreter import Tape, record
from bayescr.likelihood.graph import Graph
from bayescr.twin.laplace import Laplace
from bayescr.twin.optimise import FAR
from bayescr.twin.result import Maximum

NO_SLOPE = 1e-3  # a row with a smaller slope in some direction does not depend on it
NO_LOSS = 1e-4  # a log-likelihood that falls by less is as high as it was
HUGE_SE = 20  # on the link scale; a row with a larger one has no curvature to speak of
HUGE_DISTANCE = 20  # on the link scale; a row that is further out is at the end of its range, whatever its curvature
NO_SE = 1e-6  # on the link scale
NO_VARIANCE = 1e-12  # on the link scale
SHARE_OF_SE, LEAST_DIFFERENCE = 0.05, 1e-3  # two values of a row differ if they are further apart than both together


class Assessment(NamedTuple):
    """A table of rows, and for each confounded row its slope along every flat direction (0 for the other rows)."""

    table: pd.DataFrame
    flat: NDArray


class _Slopes(NamedTuple):
    """Some values, and their derivatives with respect to x and to the count of each history."""

    values: NDArray
    by_x: NDArray
    by_counts: NDArray


@dataclass(frozen=True)
class _Linear:
    """For each row: η, its gradient, the floor, and the variance that is not due to the parameters."""

    eta: NDArray
    gradient: NDArray
    floor: NDArray
    variance: NDArray


@dataclass(frozen=True)
class _Judged:
    """The rows over the typical interval, so that the unit of time plays no part in their status.

    `distance` is from a plausible value, and `flat` holds the slopes along the flat directions.
    """

    link: NDArray
    eta: NDArray
    distance: NDArray
    se: NDArray
    gradient: NDArray
    flat: NDArray


def _by_row(quantities: list[Quantity], values: Sequence[str | float]) -> NDArray:
    """One value for each quantity, repeated for each of its rows."""
    return np.repeat(np.array(values), [len(quantity.labels) for quantity in quantities])


def _joined(quantities: list[Quantity], values: Sequence[NDArray]) -> NDArray:
    """One vector from an array for each quantity, where a single number stands for all its rows."""
    return np.concatenate([np.broadcast_to(own, len(quantity.labels)) for quantity, own in zip(quantities, values)])


def _over_interval(quantities: list[Quantity], linear: _Linear, link: NDArray, se: NDArray, null: NDArray) -> _Judged:
    """The rows as they are judged."""
    ends = np.cumsum([len(quantity.labels) for quantity in quantities])
    parts = np.split(linear.eta, ends[:-1])
    with np.errstate(all="ignore"):
        eta = np.concatenate([quantity.over_interval(part) for quantity, part in zip(quantities, parts)])
        stretch = np.concatenate([quantity.stretch(part) for quantity, part in zip(quantities, parts)])
        stretch = np.nan_to_num(stretch, nan=1)
    gradient = linear.gradient * stretch[:, None]

    # A row with no link has arbitrary units, so only the direction of its gradient counts.
    length = np.linalg.norm(gradient, axis=1)
    unit = np.where(link == "identity", length, np.maximum(length, 1))
    flat = gradient @ null / np.where(length > 0, unit, 1)[:, None]

    centre = _by_row(quantities, [quantity.centre for quantity in quantities])
    distance = eta - np.where(link == "log", centre, 0)
    return _Judged(link, eta, distance, se * stretch, gradient, flat)


class Assessor:
    """Assesses rows at a maximum of the log-likelihood `objective`.

    `plausible` is a value of x well inside its range. `horvitz_thompson` says whether N is estimated from the animals
    caught rather than as a part of the likelihood.
    """

    def __init__(self, graph: Graph, objective: Tensor, plausible: NDArray, horvitz_thompson: bool) -> None:
        self.graph, self.objective = graph, objective
        self.plausible = plausible
        self.horvitz_thompson = horvitz_thompson
        self.counts = graph.likelihood.data.counts
        self._last_idle: dict[bytes, NDArray] = {}

    def assess(self, quantities: list[Quantity], maximum: Maximum) -> Assessment:
        """Each row's estimate and standard error on its link scale, its status, and its flat components."""
        link = np.array([quantity.link.name for quantity in quantities for _ in quantity.labels])
        notes = [note for quantity in quantities for note in quantity.row_notes]
        with np.errstate(all="ignore"):
            linear = self._linearise(quantities, maximum.x)
            slope = np.array([LINKS[name].slope(eta) for name, eta in zip(link, linear.eta)])
            from_parameters = ((linear.gradient @ maximum.covariance) * linear.gradient).sum(1)
            from_sampling = np.where(linear.variance > 0, linear.variance / slope**2, 0)
            se = np.sqrt(from_parameters + from_sampling)

        judged = _over_interval(quantities, linear, link, se, maximum.null)
        bounded, loose = self._bounded_and_loose(quantities, judged, maximum)
        has_flat_direction = maximum.null.size > 0
        cases = {
            "fixed": np.array(notes) == "fixed",
            "aliased": np.array([note.startswith("aliased") for note in notes], bool),
            "lowest": bounded & (judged.distance < -FAR),
            "highest": bounded & (judged.distance > FAR),
            "pressed": self._pressed(judged, maximum, loose),
            "confounded": loose,
            "undefined": ~np.isfinite(linear.eta),
            "implied": (link != "identity") & (judged.se < NO_SE) & has_flat_direction,
        }
        status = np.select(list(cases.values()), list(cases), "")
        columns = {
            "name": _by_row(quantities, [quantity.name for quantity in quantities]),
            "lognormal": _by_row(quantities, [quantity.lognormal for quantity in quantities]),
            "role": _by_row(quantities, [quantity.role for quantity in quantities]),
            "eta": linear.eta,
            "se": se,
            "floor": linear.floor,
            "link": link,
            "sampled": linear.variance > NO_VARIANCE * np.nan_to_num(slope) ** 2,
            "status": status,
            "note": notes,
        }
        flat = np.where((status == "confounded")[:, None], judged.flat, 0)
        return Assessment(pd.DataFrame(columns, index=keys_of(quantities)), flat)

    def _record(self, outputs: Sequence[Tensor | NDArray | float], total: bool = False) -> Tape:
        """A tape of outputs as functions of x."""
        return record({self.graph.vector: self.plausible.shape}, outputs, {self.graph.counts: self.counts}, total)

    def _linearise(self, quantities: list[Quantity], x: NDArray) -> _Linear:
        floors = [quantity.floor for quantity in quantities]
        variances = [0.0 if quantity.variance is None else quantity.variance for quantity in quantities]
        outputs: list[Tensor | NDArray | float] = [*floors, *variances]
        if self.horvitz_thompson:
            outputs.append(self.graph.log_unseen)
        values = self._record(outputs).at(x)
        floor = _joined(quantities, values[: len(floors)])
        variance = _joined(quantities, values[len(floors) : len(floors) + len(variances)])

        etas = [quantity.eta for quantity in quantities]
        if self.horvitz_thompson:
            eta, gradient, _ = self._differentiate(etas, x)
            variance = variance + self._variance_from_capture(quantities, x, log_unseen=values[-1])
        else:
            eta, gradient = self._record(etas).jacobian(x)
        return _Linear(eta, np.nan_to_num(gradient, posinf=0, neginf=0), floor, variance)

    def _differentiate(self, outputs: list[Tensor], x: NDArray) -> _Slopes:
        inputs = {self.graph.vector: x.shape, self.graph.counts: self.counts.shape}
        values, jacobian = record(inputs, outputs).jacobian(np.append(x, self.counts))
        return _Slopes(values, jacobian[:, : len(x)], jacobian[:, len(x) :])

    def _variance_from_capture(self, quantities: list[Quantity], x: NDArray, log_unseen: NDArray) -> NDArray:
        """Horvitz and Thompson's variance: each animal seen was a trial that could have failed."""
        influence = self._differentiate([quantity.value for quantity in quantities], x).by_counts
        poisson = self.graph.likelihood.family.poisson
        is_poisson = _by_row(quantities, [poisson and not quantity.lognormal for quantity in quantities])
        variance_per_animal = np.where(is_poisson[:, None], 1, np.exp(log_unseen))
        return (influence**2 * variance_per_animal) @ self.counts

    def _bounded_and_loose(
        self, quantities: list[Quantity], judged: _Judged, maximum: Maximum
    ) -> tuple[NDArray, NDArray]:
        """Which rows may be on a boundary, and which can change at no cost to the likelihood."""
        loose = np.linalg.norm(judged.flat, axis=1) > NO_SLOPE
        constant = np.linalg.norm(judged.gradient, axis=1) == 0
        no_curvature = loose | constant | (judged.se > HUGE_SE) | (np.abs(judged.distance) > HUGE_DISTANCE)
        adrift = loose & self._adrift(maximum.x, judged.gradient)
        bounded = (judged.link != "identity") & no_curvature & ~adrift

        # A rival disputes a row on a boundary if it has that row inside, and any other row if it differs at all.
        with np.errstate(invalid="ignore"):
            moved = self._at_rivals(quantities, maximum.rivals) - judged.eta
            comes_inside = (np.sign(judged.distance) * (judged.distance + moved) < FAR - 1).any(0)
            differs = (np.abs(moved) > SHARE_OF_SE * judged.se + LEAST_DIFFERENCE).any(0)
        disputed = np.where(bounded & (np.abs(judged.distance) > FAR), comes_inside, differs)
        return bounded & ~disputed, loose | disputed

    def _pressed(self, judged: _Judged, maximum: Maximum, loose: NDArray) -> NDArray:
        """Rows that depend on a formula with a covariate, some value of which is at an end of the formula's link.

        Which value is at the end changes from sample to sample. To take it as known would leave far too small an error.
        """
        likelihood = self.graph.likelihood
        is_far = np.abs(maximum.x - self.plausible) > FAR
        pressed = np.zeros(len(is_far), bool)
        for name, parameter in likelihood.parameters.items():
            has_slope = parameter.anchored and parameter.design.has_slopes
            pressed[likelihood.at[name]] = has_slope and is_far[likelihood.at[name]].any()
        if not pressed.any():
            return np.zeros(len(judged.eta), bool)
        length = np.linalg.norm(judged.gradient, axis=1)
        others = ~(pressed & is_far)
        on_a_ridge = np.linalg.norm(judged.gradient[:, others] @ maximum.null[others], axis=1) > NO_SLOPE * length
        return (np.linalg.norm(judged.gradient[:, pressed], axis=1) > NO_SLOPE * length) & ~(on_a_ridge & loose)

    def _adrift(self, x: NDArray, gradient: NDArray) -> NDArray:
        """Rows that are extreme for no reason: the likelihood is as high with any one of their elements put back."""
        far = np.flatnonzero(np.abs(x - self.plausible) > FAR)
        if len(far) < 2:
            return np.zeros(len(gradient), bool)
        idle = self._idle(x, far)
        uses = np.abs(gradient[:, far]) > NO_SLOPE
        return uses[:, idle].any(1) & ~uses[:, ~idle].any(1)

    def _loglik(self) -> Callable[[NDArray], float]:
        """The log-likelihood, with any random effects integrated out. Held at 0, they would make every sd seem idle."""
        likelihood = self.graph.likelihood
        tape = self._record([self.objective], total=True)
        if likelihood.size == likelihood.n_fixed:
            return lambda x: tape(x)[0]
        marginal = Laplace(tape, len(self.plausible), slice(likelihood.n_fixed, likelihood.size))
        return lambda x: marginal(x[marginal.outer])[0]

    def _idle(self, x: NDArray, far: NDArray) -> NDArray:
        """Whether each far element of x can be put back to its plausible value at no cost. The last answer is kept."""
        if x.tobytes() not in self._last_idle:
            loglik = self._loglik()
            heights = []
            for element in far:
                put_back = x.copy()
                put_back[element] = self.plausible[element]
                heights.append(loglik(put_back))
            self._last_idle = {x.tobytes(): np.array(heights) > loglik(x) - NO_LOSS}
        return self._last_idle[x.tobytes()]

    def _at_rivals(self, quantities: list[Quantity], rivals: list[NDArray]) -> NDArray:
        """Each row's η over the typical interval, at each rival."""
        if not rivals:
            return np.zeros((0, sum(len(quantity.labels) for quantity in quantities)))
        etas = self._record([quantity.eta for quantity in quantities]).evaluate(np.array(rivals))
        return np.hstack([quantity.over_interval(eta) for quantity, eta in zip(quantities, etas)])

"""A recorded tape: its values, gradient and Jacobian."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from joblib import cpu_count
from numpy.typing import NDArray

from bayescr.interpreter import kernels, lanes, points, simd
from bayescr.interpreter.bundles.choice import in_bundles
from bayescr.interpreter.bundles.machine import Machine

Shape = tuple[int, ...]
Pullback = Callable[[NDArray], NDArray]  # from the derivatives of flat outputs to those of flat inputs
LONG = 200_000  # operations in a tape that is worth sharing between threads
WORTH_SORTING = 4000  # operations; a shorter tape would not repay compiling the vector kernels
MEMORY = 150_000_000  # bytes of values in all its copies, at most


def split(flat: NDArray, shapes: list[Shape]) -> list[NDArray]:
    """Cut the last axis into arrays of these shapes."""
    parts = []
    start = 0
    for shape in shapes:
        stop = start + math.prod(shape)
        parts.append(flat[..., start:stop].reshape(flat.shape[:-1] + shape))
        start = stop
    return parts


@dataclass
class Call:
    """Work done outside the interpreter: `run` maps flat inputs to flat outputs and their pullback.

    It reads the nodes `inputs`, and its results fill the nodes from `start` up to `stop`.
    """

    run: Callable[[NDArray], tuple[NDArray, Pullback]]
    inputs: NDArray
    start: int
    stop: int


@dataclass
class Tape:
    """Scalar operations from a vector of inputs (nodes 2 onward) to the `outputs` nodes.

    Node i has the value v[i] = op[i](v[a[i]], v[b[i]]), and g[i] is the derivative with respect to it.
    """

    op: NDArray
    a: NDArray
    b: NDArray
    v: NDArray
    n_inputs: int
    outputs: NDArray
    shapes: list[Shape]
    calls: list[Call]
    runs: NDArray | None = None  # of like operations, if the tape is sorted into them
    machine: Machine | None = None  # for the first output and its gradient, if its terms are in bundles
    g: NDArray = field(init=False)

    def __post_init__(self) -> None:
        self.g = np.zeros(len(self.v))
        if self.runs is not None:  # with a block to spare, which is no part of the tape
            self._padded = np.append(self.v, np.zeros(2 * simd.WIDTH))
            self._slope = np.zeros_like(self._padded)
            self.v = self._padded[: len(self.op)]
        self._first = int(self.outputs[0]) if len(self.outputs) else 0

    def __len__(self) -> int:
        return len(self.op)

    def copy(self) -> "Tape":
        """The same tape with its own working memory, for another thread."""
        if self.machine is not None:
            return replace(self, v=self.v.copy(), machine=self.machine.copy())
        return replace(self, v=self.v.copy())

    def quickened(self) -> "Tape":
        """The same tape in bundles or in runs, if it is long and that makes its gradient quicker."""
        if self.calls or len(self) < WORTH_SORTING:
            return self
        machine = in_bundles(self.op, self.a, self.b, self.v, self.n_inputs, self._first)
        if machine is not None:
            return replace(self, machine=machine)
        order, a, b, runs = lanes.in_runs(self.op, self.a, self.b)
        place = np.empty(len(order), np.uint32)
        place[order] = np.arange(len(order))
        a, b = place[a[order]], place[b[order]]
        return replace(
            self, op=self.op[order], a=a, b=b, v=self.v[order], outputs=place[self.outputs].astype(np.int32), runs=runs
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle only the fields, since a copy of `v` would no longer be a view of the padded values."""
        return Tape, tuple(getattr(self, field.name) for field in fields(self) if field.init)

    def _forward(self, x: NDArray) -> list[Pullback]:
        self.v[2 : 2 + self.n_inputs] = x
        pullbacks = []
        done = 2
        for call in self.calls:
            kernels.forward(self.op, self.a, self.b, self.v, done, call.start)
            self.v[call.start : call.stop], pullback = call.run(self.v[call.inputs])
            pullbacks.append(pullback)
            done = call.stop
        kernels.forward(self.op, self.a, self.b, self.v, done, len(self))
        return pullbacks

    def _reverse(self, node: int, pullbacks: list[Pullback]) -> NDArray:
        self.g[:] = 0
        self.g[node] = 1
        return self._sweep_back(pullbacks, int(node) + 1)

    def _sweep_back(self, pullbacks: list[Pullback], done: int) -> NDArray:
        """Pass back the derivatives of the nodes before `done`."""
        for call, pullback in zip(self.calls[::-1], pullbacks[::-1]):
            kernels.reverse(self.op, self.a, self.b, self.v, self.g, call.stop, done)
            if self.g[call.start : call.stop].any():
                np.add.at(self.g, call.inputs, pullback(self.g[call.start : call.stop]))
            done = min(done, call.start)
        kernels.reverse(self.op, self.a, self.b, self.v, self.g, 2, done)
        return self.g[2 : 2 + self.n_inputs].copy()

    def __call__(self, x: NDArray) -> tuple[float, NDArray]:
        """The first output and its gradient. The value is -inf where either is not finite."""
        if self.machine is not None:
            return self.machine(x)
        if self.runs is not None:
            arrays = (self.op, self.a, self.b, self._padded, self.g, self._slope, self.runs)
            return lanes.value_and_gradient(*arrays, x, self._first), self.g[2 : 2 + self.n_inputs].copy()
        if not self.calls:
            value = kernels.value_and_gradient(self.op, self.a, self.b, self.v, self.g, x, self._first)
            return value, self.g[2 : 2 + self.n_inputs].copy()
        with np.errstate(all="ignore"):
            gradient = self._reverse(self._first, self._forward(x))
            value = self.v[self._first]
            if not np.isfinite(value + gradient.sum()):
                value = -np.inf
        return value, gradient

    @cached_property
    def _values_at_many(self) -> points.ManyPoints:
        return points.ManyPoints(self.op, self.a, self.b, self.v, self.n_inputs)

    @cached_property
    def _gradients_at_many(self) -> points.ManyPoints:
        return points.ManyPoints(self.op, self.a, self.b, self.v, self.n_inputs, self._first)

    def gradients(self, xs: NDArray) -> tuple[NDArray, NDArray]:
        """The first output and its gradient at each row of inputs."""
        if not self.calls and self.machine is None and points.is_worthwhile(len(self), len(xs)):
            return self._gradients_at_many.gradients(xs, self._first)
        xs = np.ascontiguousarray(xs)  # or the kernels would be compiled again for its rows
        values = np.empty(len(xs))
        gradients = np.empty(xs.shape)

        def fill(tape: Tape, row: int) -> None:
            values[row], gradients[row] = tape(xs[row])

        self.share(fill, len(xs))
        return values, gradients

    def flat_values(self, x: NDArray) -> NDArray:
        """All the outputs, flattened, at one vector of inputs."""
        self._forward(x)
        return self.v[self.outputs]

    def jacobian(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """All the outputs, flattened, and their derivatives (outputs by inputs)."""
        pullbacks = self._forward(x)
        rows = [self._reverse(node, pullbacks) for node in self.outputs]
        return self.v[self.outputs], np.reshape(rows, (len(rows), self.n_inputs))

    def weighted_gradient(self, x: NDArray, weights: NDArray) -> NDArray:
        """The gradient of the sum of all the outputs, flattened, each times its weight."""
        pullbacks = self._forward(x)
        self.g[:] = 0
        np.add.at(self.g, self.outputs, weights)
        return self._sweep_back(pullbacks, len(self))

    def share(self, work: Callable[["Tape", int], None], n: int) -> None:
        """Do work(tape, i) for i below n, on several cores if that pays. The kernels release the GIL."""
        costly = len(self) > LONG or (len(self.calls) > 0 and n > 100)
        copies = max(1, MEMORY // self.v.nbytes)
        threads = min(cpu_count(), 4, copies) if costly else 1

        def take_turns(first: int) -> None:
            own = self if first == 0 else self.copy()
            for i in range(first, n, threads):
                work(own, i)

        if threads == 1:
            take_turns(0)
            return
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(take_turns, range(threads)))

    def evaluate(self, xs: NDArray) -> list[NDArray]:
        """Each output at each row of inputs, with the rows as the first axis."""
        if not self.calls and points.is_worthwhile(len(self), len(xs)):
            return split(self._values_at_many.read(np.asarray(xs), self.outputs), self.shapes)
        out = np.empty((len(xs), len(self.outputs)))

        def fill(tape: Tape, row: int) -> None:
            out[row] = tape.flat_values(xs[row])

        if self.calls:
            self.share(fill, len(xs))
        else:
            kernels.evaluate(self.op, self.a, self.b, self.v, np.array(xs, float, order="C"), self.outputs, out)
        return split(out, self.shapes)

    def at(self, x: NDArray) -> list[NDArray]:
        """Each output at one vector of inputs."""
        return [part[0] for part in self.evaluate(x[None])]

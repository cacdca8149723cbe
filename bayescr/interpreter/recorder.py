"""Append array operations to a growing tape, and cut it down to what the outputs need.

Arrays here hold node numbers, stored as floats so that PyTensor's own indexing code can move them.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayescr.errors import ModelError
from bayescr.interpreter import kernels
from bayescr.interpreter.kernels import ADD, CONST, GIVEN, MUL, ONE, ZERO
from bayescr.interpreter.run import Call, Pullback, Tape
from bayescr.limits import check_limit

BLOCK = 1 << 16  # elements handed to the kernel at once, so that broadcast operands are never copied whole
SIMPLIFY = "Use fewer points= or classes=, or round a covariate so that more animals share a value."


def _lengthened(array: NDArray, length: int) -> NDArray:
    return np.concatenate([array, np.zeros(length - len(array), array.dtype)])


class Recorder:
    """A tape being written. Every node carries a trial value, from inputs that are zero."""

    def __init__(self, n_inputs: int) -> None:
        self.op: NDArray = np.full(2, CONST, np.int8)
        self.a: NDArray = np.zeros(2, np.int32)
        self.b: NDArray = np.zeros(2, np.int32)
        self.v: NDArray = np.array([0.0, 1.0])
        self.size = 2
        self.calls: list[Call] = []
        self.inputs = self._given(np.zeros(n_inputs))

    def _grow(self, needed: int) -> None:
        check_limit("operations in a model", needed, SIMPLIFY, ModelError)
        capacity = max(4096, 1 << needed.bit_length())
        self.op = _lengthened(self.op, capacity)
        self.a = _lengthened(self.a, capacity)
        self.b = _lengthened(self.b, capacity)
        self.v = _lengthened(self.v, capacity)
        self.table = np.zeros(2 * capacity, np.int32)
        kernels.rehash(self.op, self.a, self.b, self.table, self.size)

    def _given(self, values: NDArray) -> NDArray:
        start = self.size
        stop = start + len(values)
        if stop >= len(self.op):
            self._grow(stop)
        self.op[start:stop] = GIVEN
        self.v[start:stop] = values
        self.size = stop
        return np.arange(start, stop, dtype=float)

    def emit(self, code: int, x: ArrayLike, y: ArrayLike | None = None) -> NDArray:
        """The nodes of code(x, y), broadcast."""
        if y is None:
            y = x
            shape = np.shape(x)
        else:
            shape = np.broadcast(x, y).shape
        out = np.empty(shape)
        if out.size <= BLOCK:
            left = np.empty(shape)
            right = np.empty(shape)
            left[...] = x
            right[...] = y
            self._fill(code, left.ravel(), right.ravel(), out.ravel())
            return out
        blocks = np.nditer(
            [np.asarray(x), np.asarray(y)],
            flags=["external_loop", "buffered"],
            op_dtypes=[float, float],
            order="C",
            buffersize=BLOCK,
        )
        start = 0
        for left, right in blocks:
            self._fill(code, left.copy(), right.copy(), out.ravel()[start : start + len(left)])
            start += len(left)
        return out

    def _fill(self, code: int, left: NDArray, right: NDArray, out: NDArray) -> None:
        done = 0
        while True:
            self.size, done = kernels.emit(
                self.op, self.a, self.b, self.v, self.table, self.size, code, left, right, out, done
            )
            if done == len(out):
                return
            self._grow(self.size)

    def constant(self, values: ArrayLike) -> NDArray:
        """The nodes that hold these numbers."""
        return self.emit(CONST, values)

    def reduce(self, code: int, x: NDArray) -> NDArray:
        """Reduce the last axis. Sorting first lets sums of the same terms in any order share nodes."""
        if x.shape[-1] == 0:
            return np.full(x.shape[:-1], float(ONE if code == MUL else ZERO))
        x = np.sort(x, axis=-1)
        while x.shape[-1] > 1:
            even = x.shape[-1] // 2 * 2
            pairs = self.emit(code, x[..., 0:even:2], x[..., 1:even:2])
            x = np.concatenate([pairs, x[..., even:]], axis=-1)
        return x[..., 0]

    def call(self, run: Callable[[NDArray], tuple[NDArray, Pullback]], inputs: NDArray) -> NDArray:
        """The nodes that receive the results of outside work."""
        start = self.size
        nodes = inputs.astype(np.intp)
        with np.errstate(all="ignore"):
            try:
                values, _ = run(self.v[nodes])
            except (ValueError, IndexError, ArithmeticError):
                # Only the number of results matters yet, and zero is a bad place for an inverse, say.
                values, _ = run(np.random.default_rng(0).random(len(nodes)))
        outputs = self._given(values)
        self.calls.append(Call(run, nodes, start, self.size))
        return outputs

    def flattened(self, total: NDArray) -> NDArray:
        """The same scalar as one weighted sum, with like terms gathered."""
        weight = np.zeros(self.size)
        weight[int(total)] = 1
        kernels.flatten_sum(self.op, self.a, self.b, self.v, weight)
        terms = np.flatnonzero(weight)
        return self.reduce(ADD, self.emit(MUL, self.constant(weight[terms]), terms))

    def _needed_by(self, nodes: NDArray) -> tuple[NDArray, list[Call]]:
        """Whether each node is needed to work these ones out, and the calls that are."""
        live = np.zeros(self.size, bool)
        live[: 2 + len(self.inputs)] = True
        live[nodes] = True
        calls = []
        stop = self.size
        for call in reversed(self.calls):
            kernels.mark(self.op, self.a, self.b, live, call.stop, stop)
            if live[call.start : call.stop].any():
                live[call.start : call.stop] = True
                live[call.inputs] = True
                calls.append(call)
            stop = call.start
        kernels.mark(self.op, self.a, self.b, live, 0, stop)
        return live, calls[::-1]

    def finish(self, outputs: list[NDArray]) -> Tape:
        """The tape of the nodes that the outputs depend on."""
        nodes = np.concatenate([np.ravel(output) for output in outputs]).astype(np.intp)
        live, calls = self._needed_by(nodes)
        kept = np.flatnonzero(live)
        renumbered = np.cumsum(live, dtype=np.int32) - 1
        op = self.op[kept]

        def operands(old: NDArray) -> NDArray:
            return renumbered[np.where(op > CONST, old[kept], 0)].astype(np.uint32)

        def moved(call: Call) -> Call:
            start = int(renumbered[call.start])
            return Call(call.run, renumbered[call.inputs], start, start + call.stop - call.start)

        return Tape(
            op=op,
            a=operands(self.a),
            b=operands(self.b),
            v=self.v[kept],
            n_inputs=len(self.inputs),
            outputs=renumbered[nodes],
            shapes=[np.shape(output) for output in outputs],
            calls=[moved(call) for call in calls],
        )

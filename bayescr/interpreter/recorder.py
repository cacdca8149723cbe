"""Append array operations to a growing tape, and cut it down to what the outputs need.

Arrays here hold node numbers, stored as floats so that PyTensor's own indexing code can move them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayescr.errors import ModelError
from bayescr.interpreter import kernels
from bayescr.interpreter.kernels import ADD, CONST, GIVEN, MUL, ONE, ZERO
from bayescr.interpreter.run import Call, Pullback, Tape
from bayescr.limits import check_limit

BLOCK = 1 << 16  # elements handed to the kernel at once, so that broadcast operands are never copied whole
SIMPLIFY = "Use fewer points= or classes=, or round a covariate so that more animals share a value."


class Recorder:
    """A tape being written. Every node carries its value when the inputs are zero."""

    def __init__(self, n_inputs: int) -> None:
        self.op, self.v = np.full(2, CONST, np.int8), np.array([0.0, 1.0])
        self.a, self.b = np.zeros(2, np.int32), np.zeros(2, np.int32)
        self.size = 2
        self.calls: list[Call] = []
        self.inputs = self._given(np.zeros(n_inputs))

    def _grow(self, needed: int) -> None:
        check_limit("operations in a model", needed, SIMPLIFY, ModelError)
        capacity = max(4096, 1 << needed.bit_length())
        self.op, self.a, self.b, self.v = (
            np.concatenate([old, np.zeros(capacity - len(old), old.dtype)]) for old in (self.op, self.a, self.b, self.v)
        )
        self.table = np.zeros(2 * capacity, np.int32)
        kernels.rehash(self.op, self.a, self.b, self.table, self.size)

    def _given(self, values: NDArray) -> NDArray:
        start, stop = self.size, self.size + len(values)
        if stop >= len(self.op):
            self._grow(stop)
        self.op[start:stop], self.v[start:stop], self.size = GIVEN, values, stop
        return np.arange(start, stop, dtype=float)

    def emit(self, code: int, x: ArrayLike, y: ArrayLike | None = None) -> NDArray:
        """The nodes of code(x, y), broadcast."""
        shape = np.shape(x) if y is None else np.broadcast(x, y).shape
        out = np.empty(shape)
        if out.size <= BLOCK:
            left, right = np.empty(shape), np.empty(shape)
            left[...], right[...] = x, x if y is None else y
            self._fill(code, left.ravel(), right.ravel(), out.ravel())
            return out
        operands = [np.asarray(x), np.asarray(x if y is None else y)]
        flags: Any = ["external_loop", "buffered"]
        start = 0
        for left, right in np.nditer(operands, flags, op_dtypes=[float, float], order="C", buffersize=BLOCK):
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
            x = np.concatenate([self.emit(code, x[..., 0:even:2], x[..., 1:even:2]), x[..., even:]], axis=-1)
        return x[..., 0]

    def call(self, run: Callable[[NDArray], tuple[NDArray, Pullback]], inputs: NDArray) -> NDArray:
        """The nodes that receive the results of outside work."""
        start, nodes = self.size, inputs.astype(np.intp)
        with np.errstate(all="ignore"):
            outputs = self._given(run(self.v[nodes])[0])
        self.calls.append(Call(run, nodes, start, self.size))
        return outputs

    def flattened(self, total: NDArray) -> NDArray:
        """The same scalar as one weighted sum, with like terms gathered."""
        weight = np.zeros(self.size)
        weight[int(total)] = 1
        kernels.flatten_sum(self.op, self.a, self.b, self.v, weight)
        terms = np.flatnonzero(weight)
        return self.reduce(ADD, self.emit(MUL, self.constant(weight[terms]), terms))

    def finish(self, outputs: list[NDArray]) -> Tape:
        """The tape of the nodes that the outputs depend on."""
        nodes = np.concatenate([np.ravel(output) for output in outputs]).astype(np.intp)
        live = np.zeros(self.size, bool)
        live[: 2 + len(self.inputs)] = live[nodes] = True
        calls, stop = [], self.size
        for call in self.calls[::-1]:
            kernels.mark(self.op, self.a, self.b, live, call.stop, stop)
            if live[call.start : call.stop].any():
                live[call.start : call.stop] = live[call.inputs] = True
                calls.append(call)
            stop = call.start
        kernels.mark(self.op, self.a, self.b, live, 0, stop)
        kept, new = np.flatnonzero(live), np.cumsum(live, dtype=np.int32) - 1
        op = self.op[kept]
        a, b = (new[np.where(op > CONST, operand[kept], 0)].astype(np.uint32) for operand in (self.a, self.b))
        calls = [Call(c.run, new[c.inputs], int(new[c.start]), int(new[c.stop - 1]) + 1) for c in calls[::-1]]
        return Tape(op, a, b, self.v[kept], len(self.inputs), new[nodes], [np.shape(o) for o in outputs], calls)

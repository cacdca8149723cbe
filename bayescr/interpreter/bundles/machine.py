"""The kernel that runs a program of vector instructions on one array of memory.

An instruction works on `count` numbers. An operand is an address: that of a vector, which is padded to whole narrow
blocks, or, if negative, the complement of that of one number that stands for them all. The padding goes through the
same arithmetic as the rest, and is left out of every sum.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter import elementary, kernels, simd
from bayescr.interpreter.jit import inner, jit, whole
from bayescr.interpreter.kernels import ADD, DIV, EQ, GIVEN, KEEP, LE, LT, MAX, MUL, SUB, TOP

KIND, COUNT, TARGET, LEFT, RIGHT, EXTRA = range(6)  # the columns of an instruction

# An operation of the tape is also a kind of instruction, which leaves any slopes that it needs at EXTRA. The others:
FUNCTION = 32  # target = f(left), where RIGHT is the code of f, and its slopes go to EXTRA
PRODUCT = 33  # target = extra + left · right
DOT = 34  # the one number at target += Σ left · right
HIGHEST = 35  # the one number at target = the largest of itself and left
COPY = 36  # target = left, for whole blocks
SET = 37  # the one number at target = that at left
FETCH = 38  # target = the numbers at the addresses in `places` from LEFT
SEND = 39  # the numbers at the addresses in `places` from TARGET += left
FORWARD, BACK = 40, 41  # run the scalar tape from node TARGET, or pass its derivatives back


class Program(NamedTuple):
    """Instructions, and the scalar tape that they call on for the nodes that are in no bundle.

    The memory holds values, then as many derivatives from `half` on, and then constants. The scalar tape's nodes come
    first among the values. The sum is left at `total`.
    """

    instructions: NDArray
    places: NDArray
    op: NDArray
    a: NDArray
    b: NDArray
    half: int
    total: int


@jit(_nrt=False, inline="always")
def _operand(memory: NDArray, address: int, i: int) -> simd.Block:
    if address < 0:
        return simd.narrow(memory[np.uint64(~address)])
    return simd.load(memory, address + i)


@simd.formula
def _product(x: simd.Block, y: simd.Block) -> simd.Block:
    """As in the scalar kernel, a derivative of 0 or a branch not taken passes nothing on, not even NaN."""
    return x.if_equal(0, 0, y.if_equal(0, 0, x * y))


@simd.formula
def _larger(x: simd.Block, y: simd.Block) -> simd.Block:
    """NaN if either is."""
    return y.if_equal(y, x.if_below(y, y, x), y)


@simd.first_number
def _largest(x: simd.Block) -> simd.Block:
    return x.fold(_larger)


@simd.formula
def _equal(x: simd.Block, y: simd.Block) -> simd.Block:
    return x.if_equal(y, 1, 0)


@simd.formula
def _below(x: simd.Block, y: simd.Block) -> simd.Block:
    return x.if_below(y, 1, 0)


@simd.formula
def _first(n: simd.Block, x: simd.Block) -> simd.Block:
    """The first n numbers of a block, and then zeros."""
    return x.places().if_below(n, x, 0)


@inner
def _one_by_one(
    code: int, count: int, target: int, left: int, right: int, slopes: int, memory: NDArray, spare: tuple
) -> None:
    """Any operation, as node 2 of a tape of three nodes. The slopes for the right operand follow those for the left."""
    op, a, b, v, g = spare
    op[2] = code
    b[2] = 0 if code >= kernels.EXP else 1
    padded = -(-count // simd.NARROW) * simd.NARROW
    for i in range(padded):
        v[0] = memory[~left if left < 0 else left + i]
        v[1] = memory[~right if right < 0 else right + i]
        g[0], g[1], g[2] = 0.0, 0.0, 1.0
        kernels.forward(op, a, b, v, whole(2), whole(3))
        kernels.reverse(op, a, b, v, g, whole(2), whole(3))
        memory[slopes + i] = g[0]
        if code < kernels.EXP:
            memory[slopes + padded + i] = g[1]
        memory[target + i] = v[2]


@inner
def _run(program: Program, memory: NDArray, g: NDArray, spare: tuple) -> None:
    instructions, places, op, a, b, _, _ = program
    for row in range(len(instructions)):
        kind, count = whole(instructions[row, KIND]), whole(instructions[row, COUNT])
        target, extra = whole(instructions[row, TARGET]), whole(instructions[row, EXTRA])
        left, right = whole(instructions[row, LEFT]), whole(instructions[row, RIGHT])
        if kind == PRODUCT:
            for i in range(0, count, simd.NARROW):
                product = _product(_operand(memory, left, i), _operand(memory, right, i))
                simd.store(memory, target + i, _operand(memory, extra, i) + product)
        elif kind == ADD:
            for i in range(0, count, simd.NARROW):
                simd.store(memory, target + i, _operand(memory, left, i) + _operand(memory, right, i))
        elif kind == MUL:
            for i in range(0, count, simd.NARROW):
                simd.store(memory, target + i, _operand(memory, left, i) * _operand(memory, right, i))
        elif kind == SUB:
            for i in range(0, count, simd.NARROW):
                simd.store(memory, target + i, _operand(memory, left, i) - _operand(memory, right, i))
        elif kind == DOT:
            total = simd.narrow(0.0)
            for i in range(0, count, simd.NARROW):
                total += _first(count - i, _product(_operand(memory, left, i), _operand(memory, right, i)))
            memory[np.uint64(target)] += simd.total(total)
        elif kind == FUNCTION:
            if not elementary.apply(right, memory, left, target, memory, extra, count):
                _one_by_one(right, count, target, left, left, extra, memory, spare)
        elif kind == FORWARD:
            kernels.forward(op, a, b, memory, target, target + count)
        elif kind == BACK:
            kernels.reverse(op, a, b, memory, g, target, target + count)
        elif kind == HIGHEST:
            highest = simd.narrow(memory[np.uint64(target)])
            for i in range(0, count, simd.NARROW):
                highest = _larger(highest, _operand(memory, left, i))  # the padding repeats a node
            memory[np.uint64(target)] = _largest(highest)
        elif kind == COPY:
            for i in range(0, count, simd.NARROW):
                simd.store(memory, target + i, _operand(memory, left, i))
        elif kind == SET:
            memory[target] = memory[~left]
        elif kind == FETCH:
            for i in range(count):
                memory[np.uint64(target + i)] = memory[places[np.uint64(left + i)]]
        elif kind == SEND:
            for i in range(count):
                g[places[np.uint64(target + i)]] += memory[np.uint64(~left if left < 0 else left + i)]
        elif kind in (DIV, KEEP, MAX, TOP):
            padded = -(-count // simd.NARROW) * simd.NARROW
            for i in range(0, count, simd.NARROW):
                x, y = _operand(memory, left, i), _operand(memory, right, i)
                if kind == DIV:
                    value = x / y
                    by_left, by_right = 1.0 / y, (0.0 - value) / y
                elif kind == KEEP:
                    by_left, by_right = simd.narrow(0.0), 1.0 - _equal(x, 0.0)
                    value = _product(by_right, y)
                else:
                    value = _larger(x, y)
                    by_left = _equal(x, value)
                    by_right = _equal(y, value) if kind == TOP else 1.0 - by_left
                simd.store(memory, target + i, value)
                simd.store(memory, extra + i, by_left)
                simd.store(memory, extra + padded + i, by_right)
        elif kind in (EQ, LT, LE):
            if_below, if_equal = (0.0 if kind == EQ else 1.0), (0.0 if kind == LT else 1.0)
            for i in range(0, count, simd.NARROW):
                x, y = _operand(memory, left, i), _operand(memory, right, i)
                simd.store(memory, target + i, if_below * _below(x, y) + if_equal * _equal(x, y))
        else:
            _one_by_one(kind, count, target, left, right, extra, memory, spare)


@jit()
def run(program: Program, memory: NDArray) -> None:
    """Carry out every instruction."""
    spare = (np.full(3, GIVEN, np.int8), np.zeros(3, np.uint32), np.zeros(3, np.uint32), np.empty(3), np.empty(3))
    _run(program, memory, memory[program.half :], spare)


@jit()
def value_and_gradient(program: Program, memory: NDArray, x: NDArray) -> float:
    """The sum at the inputs x. Its gradient is left among the derivatives; one that is not finite gives -inf."""
    for i in range(len(x)):
        memory[2 + i] = x[i]
    run(program, memory)
    check = memory[program.total]
    for i in range(len(x)):
        check += memory[program.half + 2 + i]
    return memory[program.total] if math.isfinite(check) else -np.inf


class Machine:
    """A program with memory of its own, which serves one thread."""

    def __init__(self, program: Program, memory: NDArray) -> None:
        self.program = program
        self.memory = simd.aligned(len(memory) // simd.WIDTH + 1).ravel()[: len(memory)]
        self.memory[:] = memory

    def copy(self) -> "Machine":
        """The same program, for another thread."""
        return Machine(self.program, self.memory)

    def __call__(self, x: NDArray) -> tuple[float, NDArray]:
        value = value_and_gradient(self.program, self.memory, x)
        start = self.program.half + 2
        return value, self.memory[start : start + len(x)].copy()

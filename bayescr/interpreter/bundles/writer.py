"""Write the instructions for the steps of a search, and for their derivatives.

The shared steps come first, and their derivatives last. Between them each tile is run forward and back, in memory
that the next tile uses again.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayescr.interpreter import elementary, simd
from bayescr.interpreter.bundles.machine import (
    BACK,
    COPY,
    DOT,
    FETCH,
    FORWARD,
    FUNCTION,
    HIGHEST,
    PRODUCT,
    SEND,
    SET,
    Machine,
    Program,
)
from bayescr.interpreter.bundles.search import SHARED, Bundle, Search, Single
from bayescr.interpreter.kernels import ADD, CONST, EQ, EXP, FROZEN, GIVEN, LE, LT, MUL, ONE, SUB, ZERO

# Until the size of the memory is known, these are added to the address of a derivative or a constant.
DERIVATIVE, CONSTANT = 1 << 40, 1 << 41
Step = Bundle | Single


def _padded(count: int) -> int:
    return -(-count // simd.NARROW) * simd.NARROW


def _pad(array: NDArray) -> NDArray:
    """The padding repeats the last element, so that it is in range for any function."""
    return array.take(np.arange(_padded(len(array))), mode="clip")


@dataclass(slots=True)
class _Where:
    """The addresses of a bundle's values and slopes, and of its derivatives once anything has been passed to it."""

    value: int
    slopes: int = 0
    derivative: int | None = None


class Writer:
    """Writes a whole program as it is made."""

    def __init__(self, search: Search, n_inputs: int) -> None:
        self.shapes = search.shapes
        self.rows: list[tuple[int, int, int, int, int, int]] = []
        self.places: list[int] = []
        self.constants: list[NDArray] = []
        self.n_constants = 0
        self.where: dict[Bundle, _Where] = {}
        self.address = {node: node for node in range(2 + n_inputs)}  # of each node that is needed singly
        self.scalars = [(GIVEN, 0, 0)] * (2 + n_inputs)  # the operation and operands of each node of the scalar tape
        self.constant_nodes = {ZERO: ZERO, ONE: ONE}
        self._place_constants(search)
        self.total = self._new_scalar(GIVEN)
        self.free = self.half = _padded(len(self.scalars) + sum(isinstance(step, Single) for step in search.steps))
        self.minus_one, self.minus_infinity = (~self._store(np.array([number])) for number in (-1.0, -np.inf))

        tiles = defaultdict(list)
        for step in reversed(search.steps):
            tiles[step.tile].append(step)
        shared = tiles.pop(SHARED, [])
        self._write(COPY, self.free, DERIVATIVE, ~ZERO)
        self._write(SET, 1, self.total, ~ZERO)
        terms = search.single_terms
        weights = self._store(self.shapes.weight[terms])
        self._write(SEND, len(terms), 0, weights)
        self.places += [0] * _padded(len(terms))  # filled in below, once the terms have their addresses
        self._forward(shared)
        reused_from = self.free
        for steps in tiles.values():
            self.free = reused_from
            self._forward(steps)
            self._back(steps)
        self.free = reused_from
        self._back(shared)
        self.places[: len(terms)] = [self.address[term] for term in terms]
        fetched = self._allocate(len(terms))
        self._write(FETCH, len(terms), fetched, 0)
        self._write(DOT, len(terms), self.total, weights, fetched)

    def _place_constants(self, search: Search) -> None:
        """The constants that single nodes use are nodes of the scalar tape."""
        shapes = self.shapes
        singles = [step.node for step in search.steps if isinstance(step, Single) and step.parts is None]
        used = np.unique(np.concatenate([shapes.a[singles], shapes.b[singles], search.single_terms]).astype(int))
        for node in used[(shapes.op[used] == CONST) & (used > ONE)].tolist():
            self.address[node] = self.constant_nodes[node] = self._new_scalar(CONST)

    def _write(self, kind: int, count: int, target: int, left: int = 0, right: int = 0, extra: int = 0) -> None:
        self.rows.append((kind, count, target, left, right, extra))

    def _new_scalar(self, code: int, left: int = 0, right: int = 0) -> int:
        self.scalars.append((code, left, right))
        return len(self.scalars) - 1

    def _allocate(self, count: int) -> int:
        start = self.free
        self.free += _padded(count)
        self.half = max(self.half, self.free)
        return start

    def _store(self, numbers: NDArray) -> int:
        start = self.n_constants
        self.constants.append(_pad(numbers))
        self.n_constants += _padded(len(numbers))
        return CONSTANT + start

    def _value(self, operand: Bundle | int) -> int:
        """An operand's address. Constants are stored when they are first needed."""
        if isinstance(operand, Bundle):
            if operand not in self.where:
                self.where[operand] = _Where(self._store(self.shapes.v.take(operand.nodes)))
            return self.where[operand].value
        if operand not in self.address:
            self.address[operand] = self._store(self.shapes.v[operand : operand + 1])
        return ~self.address[operand]

    def _run_scalar(self, kind: int, address: int) -> None:
        """Run a node of the scalar tape, with the last instruction if that runs its neighbour."""
        last_kind, count, first, *_ = self.rows[-1]
        if last_kind == kind and address in (first - 1, first + count):
            self.rows.pop()
            self._write(kind, count + 1, min(first, address))
        else:
            self._write(kind, 1, address)

    def _forward(self, steps: list[Step]) -> None:
        shapes = self.shapes
        for step in steps:
            if isinstance(step, Bundle):
                self._forward_bundle(step)
                continue
            code = shapes.op.item(step.node)
            if step.parts is None:
                left, right = self.address[shapes.a.item(step.node)], self.address[shapes.b.item(step.node)]
                self.address[step.node] = self._new_scalar(code, left, right)
                self._run_scalar(FORWARD, self.address[step.node])
                continue
            target = self.address[step.node] = self._new_scalar(GIVEN)
            self._write(SET, 1, target, ~ZERO if code == ADD else self.minus_infinity)
            for part, count in step.parts:
                self._write(DOT if code == ADD else HIGHEST, count, target, self._value(part), ~ONE)

    def _forward_bundle(self, bundle: Bundle) -> None:
        count = len(bundle.nodes)
        code = self.shapes.op.item(bundle.nodes.item(0))
        where = self.where[bundle] = _Where(self._allocate(count))
        operands = [self._value(operand) for operand in bundle.operands]
        if not operands:
            where.slopes = len(self.places)
            self.places += [self.address[node] for node in _pad(bundle.nodes).tolist()]
            self._write(FETCH, _padded(count), where.value, where.slopes)
        elif code in (ADD, SUB, MUL, LT, LE, EQ):
            self._write(code, count, where.value, *operands)
        elif code == FROZEN:
            self._write(COPY, count, where.value, *operands)
        elif code in elementary.FUNCTIONS and operands[0] >= 0:
            where.slopes = where.value if code == EXP else self._allocate(count)
            self._write(FUNCTION, count, where.value, operands[0], code, where.slopes)
        else:
            where.slopes = self._allocate(len(operands) * _padded(count))
            self._write(code, count, where.value, operands[0], operands[-1], where.slopes)

        if bundle.weights is not None:
            where.derivative = self._store(bundle.weights)
            self._write(DOT, count, self.total, where.derivative, where.value)
        if bundle.is_home:
            self.address.update(zip(bundle.nodes.tolist(), range(where.value, where.value + count)))
            self._write(COPY, count, DERIVATIVE + where.value, ~ZERO if where.derivative is None else where.derivative)
            where.derivative = DERIVATIVE + where.value

    def _pass(self, derivative: int, slope: int, count: int, operand: Bundle | int, tile: int) -> None:
        """Add derivative · slope to an operand's derivatives."""
        node = operand.nodes.item(0) if isinstance(operand, Bundle) else operand
        if self.shapes.op.item(node) == CONST:
            return
        if not isinstance(operand, Bundle):
            self._write(DOT, count, DERIVATIVE + self.address[operand], derivative, slope)
            return
        where = self.where[operand]
        if where.derivative is None and slope == ~ONE and operand.tile == tile:
            where.derivative = derivative  # the very same numbers, so they need not be copied
            return
        so_far = ~ZERO if where.derivative is None else where.derivative
        where.derivative = DERIVATIVE + where.value
        self._write(PRODUCT, count, where.derivative, derivative, slope, so_far)

    def _back(self, steps: list[Step]) -> None:
        for step in reversed(steps):
            if isinstance(step, Bundle):
                self._back_bundle(step)
            elif step.parts is None:
                self._run_scalar(BACK, self.address[step.node])
            elif self.shapes.has_derivative.item(step.node):
                address = self.address[step.node]
                for part, count in step.parts:
                    slope = ~ONE
                    if self.shapes.op.item(step.node) != ADD:
                        slope = self._allocate(count)
                        self._write(EQ, count, slope, self._value(part), ~address)
                    self._pass(~(DERIVATIVE + address), slope, count, part, step.tile)

    def _back_bundle(self, bundle: Bundle) -> None:
        where, count = self.where[bundle], len(bundle.nodes)
        code = self.shapes.op.item(bundle.nodes.item(0))
        if where.derivative is None:
            return
        if not bundle.operands:
            self._write(SEND, count, where.slopes, where.derivative)
            return
        if code in (FROZEN, LT, LE, EQ):
            return
        if code in (ADD, SUB):
            slopes = [~ONE, ~ONE if code == ADD else self.minus_one]
        elif code == MUL:
            slopes = [self._value(operand) for operand in reversed(bundle.operands)]
        else:
            slopes = [where.slopes, where.slopes + _padded(count)]
        for operand, slope in zip(bundle.operands, slopes):
            self._pass(where.derivative, slope, count, operand, bundle.tile)

    def machine(self) -> Machine:
        """The program, with the addresses that its memory has in the end, and that memory."""
        rows = np.array(self.rows, np.int64)
        is_one_number = rows < 0
        rows = np.where(is_one_number, ~rows, rows)
        rows = rows % DERIVATIVE + rows // DERIVATIVE * self.half
        instructions = np.where(is_one_number, ~rows, rows).astype(np.int32)
        op, a, b = np.array(self.scalars).T
        scalar_tape = op.astype(np.int8), a.astype(np.uint32), b.astype(np.uint32)

        memory = np.concatenate([np.zeros(2 * self.half), *self.constants])
        memory[list(self.constant_nodes.values())] = self.shapes.v[list(self.constant_nodes)]
        places = np.array(self.places, np.uint32)
        return Machine(Program(instructions, places, *scalar_tape, self.half, self.total), memory)

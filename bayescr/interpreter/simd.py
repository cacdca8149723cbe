"""Blocks of numbers as single values in Numba kernels, on any processor.

Arithmetic on a block is one LLVM vector operation. That runs faster than an inner loop, and compiles in a fraction
of the time, since nothing is left to vectorise. Arrays of blocks have the shape (n, m, WIDTH).
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import NDArray

WIDTH = 32
_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
# exp(r) for |r| up to log(2) / 2: interpolating at Chebyshev points needs two terms fewer than Taylor's series.
_NODES = np.polynomial.chebyshev.chebpts1(10) * math.log(2) / 2
_EXP = np.polynomial.polynomial.polyfit(_NODES, np.exp(_NODES), 9).tolist()


def aligned(*shape: int) -> NDArray:
    """Blocks of zeros that start on a cache line, which wide loads need for their speed."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size].reshape(*shape, WIDTH)


class _BlockType(types.Type):
    pass


_BLOCK = _BlockType("block")
register_model(_BlockType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _binary(instruction: str, swap: bool = False) -> Callable[..., "Block"]:
    def method(self: "Block", other: Any) -> "Block":
        operands = [self.value, self.like(other).value]
        emit = getattr(self.builder, instruction)
        return Block(self.builder, emit(*operands[:: -1 if swap else 1], flags=["contract"]))

    return method


class Block:
    """A block as a `formula` sees it. Each operation writes its own instruction."""

    def __init__(self, builder: Any, value: Any) -> None:
        if value.type == ir.DoubleType():
            first = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        self.builder, self.value = builder, value

    __add__, __sub__, __mul__, __truediv__ = map(_binary, ("fadd", "fsub", "fmul", "fdiv"))
    __radd__, __rsub__, __rmul__, __rtruediv__ = (_binary(name, True) for name in ("fadd", "fsub", "fmul", "fdiv"))

    def like(self, other: Any) -> "Block":
        """A number as a block."""
        return other if isinstance(other, Block) else Block(self.builder, ir.DoubleType()(float(other)))

    def if_below(self, limit: Any, then: Any, otherwise: Any) -> "Block":
        """`then` where this is below the limit, and `otherwise` elsewhere."""
        below = self.builder.fcmp_ordered("<", self.value, self.like(limit).value)
        return Block(self.builder, self.builder.select(below, self.like(then).value, self.like(otherwise).value))

    def at_most(self, limit: Any) -> "Block":
        """The smaller of the two."""
        return self.if_below(limit, self, limit)

    def at_least(self, limit: Any) -> "Block":
        """The larger of the two."""
        return self.like(limit).if_below(self, self, limit)

    def series(self, coefficients: Sequence[float]) -> "Block":
        """The polynomial with these coefficients, lowest power first."""
        return coefficients[0] + self * self.series(coefficients[1:]) if coefficients[1:] else self.like(*coefficients)

    def bits(self, instruction: str, operand: int) -> "Block":
        """The result of an integer instruction on the bit patterns."""
        pattern = getattr(self.builder, instruction)(self.builder.bitcast(self.value, _BITS), _BITS([operand] * WIDTH))
        return Block(self.builder, self.builder.bitcast(pattern, _FLOATS))

    def fold(self, combine: Callable[["Block", "Block"], "Block"]) -> Any:
        """One number from the block, by combining its halves in turn."""
        block, half = self, WIDTH
        while half := half // 2:
            places = ir.VectorType(ir.IntType(32), WIDTH)([i ^ half for i in range(WIDTH)])
            block = combine(block, Block(self.builder, self.builder.shuffle_vector(block.value, block.value, places)))
        return self.builder.extract_element(block.value, ir.IntType(32)(0))


def formula(function: Callable[..., Any], result: Any = _BLOCK, signatures: Any = None) -> Any:
    """Let kernels call a function of blocks. It is expanded in place, and numbers passed to it become blocks."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, _: Any) -> Any:
            if signatures is None or _BLOCK in args:
                return result(*(kind if kind == _BLOCK else types.float64 for kind in args))
            return None

    def expand(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found = function(*(Block(builder, value) for value in args))
        return found.value if result == _BLOCK else found

    infer_global(function, types.Function(Template))
    for signature in signatures or [[types.VarArg(types.Any)]]:
        lower_builtin(function, *signature)(expand)
    return function


for _name in ("add", "sub", "mul", "truediv", "iadd", "imul"):
    formula(getattr(operator, _name), signatures=[(_BLOCK, _BLOCK), (_BLOCK, types.Float), (types.Float, _BLOCK)])

full = formula(lambda x: x)
total = formula(lambda x: x.fold(operator.add), types.float64)
highest = formula(lambda x: x.fold(Block.at_least), types.float64)


@formula
def exp(x: Any) -> Any:
    """Accurate to about 1e-13. It is 0 below -300, and stops growing at 300."""
    y, shift = x.at_most(300), 1.5 * 2**52 + 1023  # adding this leaves the biased exponent in the lowest bits
    rounded = y * math.log2(math.e) + shift
    rest = y - (rounded - shift) * math.log(2)
    return x.if_below(-300, 0, rest.series(_EXP) * rounded.bits("shl", 52))


@formula
def log(x: Any) -> Any:
    """Accurate to about 1e-13, for x above 1e-300."""
    moved = x.bits("add", 0x00095F619980C433)  # so that the mantissa lies between 1/√2 and √2
    mantissa = moved.bits("and_", 0x000FFFFFFFFFFFFF).bits("add", 0x3FE6A09E667F3BCD)
    exponent = moved.bits("lshr", 52).bits("or_", 0x4330000000000000) - (2**52 + 1023)
    s = (mantissa - 1) / (mantissa + 1)
    return s * (s * s).series([2 / n for n in range(1, 18, 2)]) + exponent * math.log(2)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    place = builder.add(builder.mul(args[1], cgutils.unpack_tuple(builder, array.shape)[1]), args[2])
    start = builder.gep(array.data, [builder.mul(place, place.type(WIDTH))])
    return builder.bitcast(start, _FLOATS.as_pointer())


@intrinsic
def get(_: Any, array: Any, i: Any, j: Any) -> Any:
    """array[i, j]."""
    return _BLOCK(array, types.intp, types.intp), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def put(_: Any, array: Any, i: Any, j: Any, block: Any) -> Any:
    """array[i, j] = block."""

    def store(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args), align=8)

    return types.none(array, types.intp, types.intp, _BLOCK), store


@intrinsic
def add(_: Any, array: Any, i: Any, j: Any, block: Any) -> Any:
    """array[i, j] += block."""

    def store(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        builder.store(
            (Block(builder, builder.load(address, align=8)) + Block(builder, args[3])).value, address, align=8
        )

    return types.none(array, types.intp, types.intp, _BLOCK), store

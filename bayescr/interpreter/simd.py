"""Blocks of numbers as single values in Numba kernels, on any processor.

Arithmetic on a block is one LLVM vector operation. That runs faster than an inner loop, and compiles in a fraction
of the time, since nothing is left to vectorise. Arrays of blocks have the shape (n, m, WIDTH). A narrow block is cut
from a plain vector, and suits vectors that are short.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import NDArray

WIDTH, NARROW = 32, 8
_INDEX = ir.IntType(32)
# exp(r) for |r| up to log(2) / 2: interpolating at Chebyshev points needs two terms fewer than Taylor's series.
_NODES = np.polynomial.chebyshev.chebpts1(10) * math.log(2) / 2
_EXP = np.polynomial.polynomial.polyfit(_NODES, np.exp(_NODES), 9).tolist()

Operand: TypeAlias = "Block | float"
# Writes the instructions of one call, given Numba's context, the builder, the signature and the arguments.
Lowering: TypeAlias = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value | None]


def aligned(*shape: int) -> NDArray:
    """Blocks of zeros that start on a cache line, which wide loads need for their speed."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + 8)
    bytes_to_next_line = -memory.ctypes.data % 64
    start = bytes_to_next_line // memory.itemsize
    return memory[start : start + size].reshape(*shape, WIDTH)


def _floats(width: int) -> ir.VectorType:
    return ir.VectorType(ir.DoubleType(), width)


class _BlockType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"block of {width}")


_BLOCK, _NARROW_BLOCK = _BlockType(WIDTH), _BlockType(NARROW)
register_model(_BlockType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _floats(kind.width)))


def _block_among(kinds: Sequence[types.Type]) -> _BlockType:
    """The type of the blocks among some arguments."""
    return _NARROW_BLOCK if _NARROW_BLOCK in kinds else _BLOCK


class Block:
    """A block as a `formula` sees it. Each operation writes its own instruction."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value, width: int = WIDTH) -> None:
        if value.type == ir.DoubleType():  # one number is repeated to fill the block
            first = builder.insert_element(_floats(width)(ir.Undefined), value, _INDEX(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, width)(None))
        self.builder = builder
        self.value = value
        self.width = value.type.count

    def _arithmetic(self, instruction: Callable[..., ir.Value], left: Operand, right: Operand) -> "Block":
        return Block(self.builder, instruction(self.like(left).value, self.like(right).value, flags=["contract"]))

    def __add__(self, other: Operand) -> "Block":
        return self._arithmetic(self.builder.fadd, self, other)

    def __radd__(self, other: float) -> "Block":
        return self._arithmetic(self.builder.fadd, other, self)

    def __sub__(self, other: Operand) -> "Block":
        return self._arithmetic(self.builder.fsub, self, other)

    def __rsub__(self, other: float) -> "Block":
        return self._arithmetic(self.builder.fsub, other, self)

    def __mul__(self, other: Operand) -> "Block":
        return self._arithmetic(self.builder.fmul, self, other)

    def __rmul__(self, other: float) -> "Block":
        return self._arithmetic(self.builder.fmul, other, self)

    def __truediv__(self, other: Operand) -> "Block":
        return self._arithmetic(self.builder.fdiv, self, other)

    def __rtruediv__(self, other: float) -> "Block":
        return self._arithmetic(self.builder.fdiv, other, self)

    def like(self, other: Operand) -> "Block":
        """A number as a block."""
        if isinstance(other, Block):
            return other
        return Block(self.builder, ir.DoubleType()(float(other)), self.width)

    def _choose(self, comparison: str, other: Operand, then: Operand, otherwise: Operand) -> "Block":
        holds = self.builder.fcmp_ordered(comparison, self.value, self.like(other).value)
        return Block(self.builder, self.builder.select(holds, self.like(then).value, self.like(otherwise).value))

    def if_below(self, limit: Operand, then: Operand, otherwise: Operand) -> "Block":
        """`then` where this is below the limit, and `otherwise` elsewhere."""
        return self._choose("<", limit, then, otherwise)

    def if_equal(self, other: Operand, then: Operand, otherwise: Operand) -> "Block":
        """`then` where the two are equal, and `otherwise` elsewhere. NaN is not equal to itself."""
        return self._choose("==", other, then, otherwise)

    def places(self) -> "Block":
        """The block 0, 1, 2 and so on."""
        return Block(self.builder, _floats(self.width)([float(place) for place in range(self.width)]))

    def at_most(self, limit: Operand) -> "Block":
        """The smaller of the two."""
        return self.if_below(limit, self, limit)

    def at_least(self, limit: Operand) -> "Block":
        """The larger of the two."""
        return self.like(limit).if_below(self, self, limit)

    def series(self, coefficients: Sequence[float]) -> "Block":
        """The polynomial with these coefficients, lowest power first, by Horner's rule."""
        result = self.like(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            result = coefficient + self * result
        return result

    def long_series(self, coefficients: Sequence[float]) -> "Block":
        """The same polynomial in pairs of terms (Estrin 1960), so that fewer of its steps wait for one another."""
        terms = [self.like(coefficient) for coefficient in coefficients]
        power = self
        while len(terms) > 1:
            pairs = [low + power * high for low, high in zip(terms[::2], terms[1::2])]
            terms = pairs + terms[2 * len(pairs) :]
            power = power * power
        return terms[0]

    def bits(self, instruction: str, operand: int) -> "Block":
        """The result of an integer instruction on the bit patterns."""
        emit = getattr(self.builder, instruction)
        integers = ir.VectorType(ir.IntType(64), self.width)
        pattern = emit(self.builder.bitcast(self.value, integers), integers([operand] * self.width))
        return Block(self.builder, self.builder.bitcast(pattern, self.value.type))

    def fold(self, combine: Callable[["Block", "Block"], "Block"]) -> "Block":
        """A block whose first number combines all of this one's, by combining its halves in turn."""
        block = self
        half = self.width // 2
        while half > 0:
            partners = ir.VectorType(_INDEX, self.width)([i ^ half for i in range(self.width)])
            swapped = Block(self.builder, self.builder.shuffle_vector(block.value, block.value, partners))
            block = combine(block, swapped)
            half //= 2
        return block


def _register(function: Callable[..., Block], gives_block: bool, overloads_operator: bool = False) -> None:
    """Tell Numba the type of a call to a function of blocks, and to expand it in place."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Sequence[types.Type], keywords: dict[str, types.Type]) -> Signature | None:
            block = _block_among(args)
            if overloads_operator and block not in args:
                return None
            result = block if gives_block else types.float64
            return result(*(block if kind == block else types.float64 for kind in args))

    def expand(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        width = _block_among(signature.args).width
        found = function(*(Block(builder, value, width) for value in args))
        if gives_block:
            return found.value
        return builder.extract_element(found.value, _INDEX(0))

    infer_global(function, types.Function(Template))
    if overloads_operator:
        for kinds in [(_BlockType, _BlockType), (_BlockType, types.Float), (types.Float, _BlockType)]:
            lower_builtin(function, *kinds)(expand)
    else:
        lower_builtin(function, types.VarArg(types.Any))(expand)


for _operator in (operator.add, operator.sub, operator.mul, operator.truediv, operator.iadd, operator.imul):
    _register(_operator, gives_block=True, overloads_operator=True)


def formula(function: Callable[..., Block]) -> Callable[..., Block]:
    """Let kernels call a function of blocks. It is expanded in place, and numbers passed to it become blocks."""
    _register(function, gives_block=True)
    return function


def first_number(function: Callable[[Block], Block]) -> Callable[[Block], float]:
    """Like `formula`, but a kernel gets only the first number of the result."""
    _register(function, gives_block=False)
    return function  # type: ignore[return-value]  # the type is the one that kernels see


@formula
def full(x: Block) -> Block:
    """The block that repeats a number."""
    return x


@first_number
def total(x: Block) -> Block:
    """The sum of a block's numbers."""
    return x.fold(operator.add)


@first_number
def highest(x: Block) -> Block:
    """The largest of a block's numbers."""
    return x.fold(Block.at_least)


@formula
def exp(x: Block) -> Block:
    """Accurate to about 1e-13. It is 0 below -300, and stops growing at 300."""
    y = x.at_most(300)
    shift = 1.5 * 2**52 + 1023  # adding this leaves the biased exponent in the lowest bits
    rounded = y * math.log2(math.e) + shift
    rest = y - (rounded - shift) * math.log(2)
    return x.if_below(-300, 0, rest.series(_EXP) * rounded.bits("shl", 52))


@formula
def log(x: Block) -> Block:
    """Accurate to about 1e-13, for x above 1e-300."""
    moved = x.bits("add", 0x00095F619980C433)  # so that the mantissa lies between 1/√2 and √2
    mantissa = moved.bits("and_", 0x000FFFFFFFFFFFFF).bits("add", 0x3FE6A09E667F3BCD)
    exponent = moved.bits("lshr", 52).bits("or_", 0x4330000000000000) - (2**52 + 1023)
    s = (mantissa - 1) / (mantissa + 1)
    return s * (s * s).series([2 / n for n in range(1, 18, 2)]) + exponent * math.log(2)


def _address(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
    """Where array[i, j] starts, for a call whose first arguments are array, i and j."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    i, j = args[1:3]
    n_columns = cgutils.unpack_tuple(builder, array.shape)[1]
    place = builder.add(builder.mul(i, n_columns), j)
    start = builder.gep(array.data, [builder.mul(place, place.type(WIDTH))])
    return builder.bitcast(start, _floats(WIDTH).as_pointer())


@intrinsic
def get(_: Context, array: types.Array, i: types.Integer, j: types.Integer) -> tuple[Signature, Lowering]:
    """array[i, j]."""

    def load(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _BLOCK(array, types.intp, types.intp), load


@intrinsic
def put(
    _: Context, array: types.Array, i: types.Integer, j: types.Integer, block: _BlockType
) -> tuple[Signature, Lowering]:
    """array[i, j] = block."""

    def store(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> None:
        builder.store(args[3], _address(context, builder, signature, args), align=8)

    return types.none(array, types.intp, types.intp, _BLOCK), store


@intrinsic
def add(
    _: Context, array: types.Array, i: types.Integer, j: types.Integer, block: _BlockType
) -> tuple[Signature, Lowering]:
    """array[i, j] += block."""

    def store(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> None:
        address = _address(context, builder, signature, args)
        updated = Block(builder, builder.load(address, align=8)) + Block(builder, args[3])
        builder.store(updated.value, address, align=8)

    return types.none(array, types.intp, types.intp, _BLOCK), store


def _place(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
    """Where array[i] is, for a call whose first arguments are a vector and i."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(array.data, [args[1]]), _floats(NARROW).as_pointer())


@intrinsic
def load(_: Context, array: types.Array, i: types.Integer) -> tuple[Signature, Lowering]:
    """array[i : i + NARROW]."""

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        return builder.load(_place(context, builder, signature, args), align=8)

    return _NARROW_BLOCK(array, types.intp), lower


@intrinsic
def store(_: Context, array: types.Array, i: types.Integer, block: _BlockType) -> tuple[Signature, Lowering]:
    """array[i : i + NARROW] = block."""

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> None:
        builder.store(args[2], _place(context, builder, signature, args), align=8)

    return types.none(array, types.intp, _NARROW_BLOCK), lower


@intrinsic
def narrow(_: Context, number: types.Float) -> tuple[Signature, Lowering]:
    """The narrow block that repeats a number."""

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        return Block(builder, args[0], NARROW).value

    return _NARROW_BLOCK(types.float64), lower

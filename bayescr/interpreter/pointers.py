"""Arrays by their addresses, for a C function that has one pointer to all its data and is called by several threads."""

from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numpy.typing import NDArray

from bayescr.interpreter.jit import inner
from bayescr.interpreter.simd import Lowering

_this_thread = types.ExternalFunction("PyThread_get_thread_ident", types.ulong())  # which needs no lock on Python


def directory(arrays: Sequence[NDArray]) -> NDArray:
    """The address and the length of each flat array, which must outlive them."""
    return np.array([(array.ctypes.data, array.size) for array in arrays], np.int64)


@intrinsic
def entry(
    _: Context, data: types.RawPointer, row: types.Integer, dtype: types.NumberClass
) -> tuple[Signature, Lowering]:
    """The array in one row of the directory at `data`."""
    kind = types.Array(dtype.instance_type, 1, "C")

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        word = ir.IntType(64)
        own_row = builder.gep(builder.bitcast(args[0], word.as_pointer()), [builder.mul(args[1], word(2))])
        address, length = builder.load(own_row), builder.load(builder.gep(own_row, [word(1)]))
        array = context.make_array(kind)(context, builder)
        size = word(dtype.instance_type.bitwidth // 8)
        start = builder.inttoptr(address, array.data.type)
        context.populate_array(array, data=start, shape=[length], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()  # noqa: SLF001 (Numba's way to finish a structure)

    return kind(types.voidptr, types.int64, dtype), lower


@intrinsic
def _take_if_free(
    _: Context, owners: types.Array, place: types.Integer, thread: types.Integer
) -> tuple[Signature, Lowering]:
    """Set owners[place] to the thread if it is 0, in one step that no other thread can interrupt."""

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> None:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        builder.cmpxchg(builder.gep(array.data, [args[1]]), args[2].type(0), args[2], "seq_cst")

    return types.none(owners, types.intp, types.int64), lower


@inner
def own_part(owners: NDArray, memories: NDArray, first_values: NDArray) -> int:
    """Where this thread's equal part of the memories starts, or -1 if none is left. It is given the first values."""
    thread = np.int64(_this_thread())
    size = len(memories) // len(owners)
    for place in range(len(owners)):
        if owners[place] == 0:
            _take_if_free(owners, place, thread)
            for i in range(len(first_values) if owners[place] == thread else 0):
                memories[place * size + i] = first_values[i]
        if owners[place] == thread:
            return place * size
    return -1

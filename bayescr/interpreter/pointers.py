"""Arrays by their addresses, for a C function that has one pointer to all its data and is called by several threads."""

from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numpy.typing import NDArray

from bayescr.interpreter.jit import jit
from bayescr.interpreter.simd import Lowering

ADDRESS, LENGTH = range(2)  # the columns of a directory
_this_thread = types.ExternalFunction("PyThread_get_thread_ident", types.ulong())  # which needs no lock on Python


def directory(arrays: Sequence[NDArray]) -> NDArray:
    """A row for each flat array, which must outlive it."""
    return np.array([(array.ctypes.data, array.size) for array in arrays], np.int64)


@intrinsic
def pointer(_: Context, address: types.Integer) -> tuple[Signature, Lowering]:
    """An address as `numba.carray` takes it."""

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), lower


@intrinsic
def _take_if_free(
    _: Context, owners: types.Array, place: types.Integer, thread: types.Integer
) -> tuple[Signature, Lowering]:
    """Set owners[place] to the thread if it is 0, in one step that no other thread can interrupt."""

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> None:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        builder.cmpxchg(builder.gep(array.data, [args[1]]), args[2].type(0), args[2], "seq_cst")

    return types.none(owners, types.intp, types.int64), lower


@jit()
def own_memory(owners: NDArray, memories: NDArray, first_values: NDArray) -> NDArray:
    """This thread's equal part of the memories, which starts with the first values. With none left, it is new."""
    thread = np.int64(_this_thread())
    size = len(memories) // len(owners)
    memory = memories[:0]
    for place in range(len(owners)):
        if owners[place] == thread:
            return memories[place * size : (place + 1) * size]
        if owners[place] == 0:
            _take_if_free(owners, place, thread)
        if owners[place] == thread:
            memory = memories[place * size : (place + 1) * size]
            break
    if len(memory) == 0:
        memory = np.empty(size)
    for i in range(len(first_values)):
        memory[i] = first_values[i]
    return memory

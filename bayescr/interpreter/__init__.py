"""Run a PyTensor graph, and its gradient, without compiling it.

`record` unrolls a graph with its data into a list of scalar operations. Constants fold and repeated
work is shared while it is recorded, so the list holds little more than the sufficient statistics.
One small Numba interpreter, compiled once per installation, runs every such list.

Values and gradients are PyTensor's. As after PyTensor's own rewrites, 0 * x, 0 / x and x - x are 0 for every x, and
a branch that is not taken passes no gradient, even a NaN. Arithmetic is always in double precision.
"""

from bayescr.interpreter.run import Tape
from bayescr.interpreter.trace import record

__all__ = ["Tape", "record"]

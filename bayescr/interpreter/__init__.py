"""Run a PyTensor graph, and its gradient, without compiling it.

`record` unrolls a graph with its data into a list of scalar operations. Constants fold and repeated
work is shared while it is recorded, so the list holds little more than the sufficient statistics.
One small Numba interpreter, compiled once per installation, runs every such list.

`operations.py` lists what the interpreter runs itself and what it refuses. PyTensor runs everything else.
docs/interpreter.md states the whole contract, with the few deliberate differences from PyTensor.
"""

from bayescr.interpreter.run import Tape
from bayescr.interpreter.trace import record

__all__ = ["Tape", "record"]

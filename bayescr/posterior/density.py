"""A tape as the log-density that nutpie samples, along given axes."""

from collections.abc import Callable
from dataclasses import MISSING, fields

import numpy as np
from numpy.typing import NDArray
from nutpie.compile_pymc import CompiledPyMCModel
from nutpie.compiled_pyfunc import from_pyfunc
from nutpie.sample import CompiledModel

from bayescr.interpreter import Tape
from bayescr.interpreter.callback import along_axes
from bayescr.posterior.axes import along

Start = Callable[[int], NDArray]  # from a chain's seed to its first point
SPARE_THREADS = 4  # nutpie has one more than it has cores; memory that no thread takes is never touched


def _through_python(tape: Tape, origin: NDArray, axes: NDArray, start: Start, draws: NDArray) -> CompiledModel:
    def keep(z: NDArray) -> dict[str, NDArray]:
        draws[0] += 1
        return {"z": z}

    return from_pyfunc(
        ndim=len(origin),
        make_logp_fn=lambda: along(tape.copy(), origin, axes),
        make_expand_fn=lambda *_seeds_and_chain: keep,
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[origin.shape],
        expanded_names=["z"],
        make_initial_point_fn=start,
    )


def _without_python(
    tape: Tape, origin: NDArray, axes: NDArray, start: Start, cores: int, draws: NDArray
) -> CompiledModel:
    """As nutpie takes a compiled PyMC model: two C functions and their data. It needs none of the other fields."""
    callback = along_axes(tape, origin, axes, cores + SPARE_THREADS, draws)
    size = len(origin)
    unused = {field.name: None for field in fields(CompiledPyMCModel) if field.default is MISSING}
    used = {
        "compiled_logp_func": callback.density,
        "compiled_expand_func": callback.copy,
        "initial_point_func": start,
        "user_data": callback.directory,
        "logp_func": callback,  # which keeps the arrays of the directory alive
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "dims": {},
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
    }
    return CompiledPyMCModel(**(unused | used))


def for_nutpie(tape: Tape, origin: NDArray, axes: NDArray, start: Start, cores: int, draws: NDArray) -> CompiledModel:
    """The density of z, where the tape's inputs are origin + axes · z. `draws` counts the steps of all chains."""
    if tape.calls:
        return _through_python(tape, origin, axes, start, draws)
    return _without_python(tape, origin, axes, start, cores, draws)

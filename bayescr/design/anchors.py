"""Keep a predictor within the range of a link that has ends, such as the identity for a probability.

If θ is an average and effects, some cell may pass an end. The posterior's priors are cut off there. In the twin a
penalty holds the cell near the end, which shows where the maximum presses on it. θ is then made the value in such
cells, the anchors, on the parameter's own link. There the end lies at infinity, and is a boundary like any other.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import linalg

from bayescr.design.blocks import Block, independent
from bayescr.design.parameter import Parameter
from bayescr.design.tensors import Tensor, pick

PRESSING = -1e-3  # a cell presses on an end if it is within this of it, in units of θ


def has_ends(parameter: Parameter) -> bool:
    """Whether its cells must be kept inside a range. Growth is kept above survival, which is enough."""
    return bool(parameter.size and parameter.link and parameter.link.has_ends and not parameter.space.above)


def is_cut_at_the_ends(parameter: Parameter, blocks: list[Block]) -> bool:
    """Whether its priors reach past the ends of its link, as they do unless each is on one of its values."""
    all_on_values = parameter.saturated and all(block.is_of_rows for block in blocks)
    return bool(blocks) and has_ends(parameter) and not all_on_values


def past_the_ends(parameter: Parameter, theta: Tensor) -> Tensor:
    """How far each cell of the data lies past the nearer end, in units of θ. It is negative inside the range."""
    link = parameter.link
    assert link is not None
    eta = pick(parameter.linear(theta, {}), np.flatnonzero(parameter.has_data))
    if np.isinf(link.lowest):
        return (eta - link.highest) / parameter.scale
    if np.isinf(link.highest):
        return (link.lowest - eta) / parameter.scale
    return pt.maximum(eta - link.highest, link.lowest - eta) / parameter.scale


def _loadings(parameter: Parameter) -> NDArray:
    """The matrix that turns θ into the predictor of each cell of the data, in units of θ."""
    return (parameter.design.X @ parameter.basis)[parameter.has_data] / parameter.scale


def choose_anchors(parameter: Parameter, past: NDArray) -> tuple[int, ...]:
    """The cells that press hardest on the ends, and then those that lie furthest from these and from each other."""
    loadings = _loadings(parameter)
    chosen: list[int] = []
    for cell in np.argsort(-past, kind="stable")[: np.sum(past > PRESSING)].tolist():
        if len(chosen) < parameter.size and independent(loadings[[*chosen, cell]]):
            chosen.append(cell)
    left_open = linalg.null_space(loadings[chosen]) if chosen else np.eye(parameter.size)
    if left_open.size:
        furthest = linalg.qr((loadings @ left_open).T, mode="r", pivoting=True)[-1]
        chosen += furthest[: left_open.shape[1]].tolist()
    return tuple(sorted(chosen))


def anchor(parameter: Parameter, cells: Sequence[int]) -> None:
    """Make θ the predictor in these cells, which are counted among those of the data."""
    cells = list(cells)
    parameter.basis = parameter.basis @ np.linalg.pinv(_loadings(parameter)[cells])
    if parameter.formula.offsets:
        at_zero = parameter.at_zero(parameter.cells, parameter.n_cells)[parameter.has_data][cells]
        origin = 0 if parameter.origin is None else parameter.origin
        parameter.origin = origin - parameter.basis @ at_zero / parameter.scale
    parameter.roles = ["anchor"] * parameter.size
    parameter.level_of_cell = np.abs(parameter.design.X @ parameter.basis).argmax(1)

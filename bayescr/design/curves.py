"""Curves and surfaces: the columns of bs, cr, poly and s.

Each is laid over the distinct values that its covariates have in the data, so that it is the same however the animals
are listed. What that settles (the knots, say) is its `state`, which predictions and saved fits use again.

A thin-plate regression spline (Wood 2003) of d covariates starts from E_ij = r³ for d = 1, or r² log r for d = 2, where
r is the distance between the points i and j. With U the k leading eigenvectors of E, and Z the directions in which UZ
has no part of a plane, its columns at a new point x are E(x, ·) U Z and the d covariates themselves.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, linalg
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from bayescr.design.calls import Call
from bayescr.errors import ModelError, listing

State = Mapping[str, NDArray]
MOST_POINTS = 2000  # on which a thin-plate spline is built; more are thinned at random, as in Wood's own program
FEW_POINTS = 300  # up to this many, every eigenvector is found
AT_ONCE = 2000  # new points whose distances are held in memory


def _knots(call: Call, text: str, x: NDArray) -> State:
    """The ends of the data, and between them the knots given, or else evenly spaced quantiles."""
    if call.marks and not x[0] < call.marks[0] <= call.marks[-1] < x[-1]:
        raise ModelError(
            f"{text}: the knots must lie inside the range of the data, {x[0]:.6g} to {x[-1]:.6g}, and "
            f"{listing(f'{knot:g}' for knot in call.marks)} do not. Give only inner knots."
        )
    if call.marks:
        return {"knots": np.array([x[0], *call.marks, x[-1]])}
    n_inner = call.columns - (call.degree if call.function == "bs" else 1)
    return {"knots": np.quantile(x, np.linspace(0, 1, n_inner + 2))}


def _b_spline(knots: NDArray, degree: int, x: NDArray) -> NDArray:
    """All but the first B-spline. Past the ends, the outer pieces go on."""
    each_alone = np.eye(len(knots) + degree - 1)
    return interpolate.BSpline(np.pad(knots, degree, "edge"), each_alone, degree)(x)[:, 1:]


def _natural_spline(knots: NDArray, x: NDArray) -> NDArray:
    """For each knot but the first, the natural cubic spline that is 1 there and 0 at the others."""
    splines = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = x.clip(knots[0], knots[-1])
    return (splines(inside) + (x - inside)[:, None] * splines(inside, 1))[:, 1:]


def _orthogonal_powers(degree: int, x: NDArray) -> State:
    """Combinations of Legendre's polynomials that are uncorrelated over x, each with a sum of squares of 1."""
    ends = x[[0, -1]]
    triangle = np.asarray(np.linalg.qr(_legendre(ends, degree, x), mode="r"))
    return {"ends": ends, "weights": (np.linalg.pinv(triangle) * np.sign(np.diag(triangle)))[:, 1:]}


def _legendre(ends: NDArray, degree: int, x: NDArray) -> NDArray:
    return np.polynomial.legendre.legvander((2 * x - ends.sum()) / np.ptp(ends), degree)


def _radial(points: NDArray, centres: NDArray) -> NDArray:
    """E between two sets of points."""
    squares = cdist(points, centres, "sqeuclidean")
    return squares**1.5 if points.shape[1] == 1 else xlogy(squares, squares) / 2


def _thin_plate(k: int, points: NDArray) -> State:
    """Each covariate is first divided by its own sd, so that its unit makes no difference."""
    middle, sd = points.mean(0), points.std(0, ddof=1)
    centres = (points - middle) / sd
    rng = np.random.default_rng(0)
    if len(centres) > MOST_POINTS:
        centres = centres[np.sort(rng.choice(len(centres), MOST_POINTS, replace=False))]
    E = _radial(centres, centres)
    sizes, U = np.linalg.eigh(E) if len(E) <= FEW_POINTS else eigsh(E, k, v0=rng.normal(size=len(E)))
    U = U[:, np.argsort(-np.abs(sizes), kind="stable")[:k]]
    U = U * np.sign(rng.normal(size=len(E)) @ U)  # an eigenvector's sign is otherwise up to the library
    plane = np.column_stack([np.ones(len(centres)), centres])
    weights = U @ linalg.qr(U.T @ plane)[0][:, plane.shape[1] :]
    return {"middle": middle, "sd": sd, "centres": centres, "weights": weights / (E @ weights).std(0)}


def _thin_plate_columns(state: State, points: NDArray) -> NDArray:
    distinct, which = np.unique((points - state["middle"]) / state["sd"], axis=0, return_inverse=True)
    parts = np.array_split(distinct, len(distinct) // AT_ONCE + 1)
    bends = np.vstack([_radial(part, state["centres"]) @ state["weights"] for part in parts])
    return np.hstack([bends, distinct])[which.ravel()]


class Curve:
    """A curve with its state settled."""

    def __init__(self, call: Call, state: State) -> None:
        self.call = call
        self.state = state
        self._last: tuple[bytes, NDArray] | None = None  # its columns are asked for one at a time

    @classmethod
    def over(cls, call: Call, text: str, points: NDArray) -> "Curve":
        """The curve for the data's points (cells, covariates). `text` is the term as it was written."""
        points = np.unique(points, axis=0)
        too_few = ModelError(
            f"{text} needs {call.columns + 1} coefficients with the intercept, which is more than the {len(points)} "
            "distinct values in the data can settle. Ask for fewer, or move the knots."
        )
        if len(points) <= call.columns or not np.ptp(points, axis=0).all():
            raise too_few
        if call.function == "s":
            curve = cls(call, _thin_plate(call.columns + 1, points))
        elif call.function == "poly":
            curve = cls(call, _orthogonal_powers(call.columns, points[:, 0]))
        else:
            curve = cls(call, _knots(call, text, points[:, 0]))
        columns = curve.columns(points)
        if np.linalg.matrix_rank(columns - columns.mean(0)) < call.columns:
            raise too_few
        return curve

    def columns(self, points: NDArray) -> NDArray:
        """Its columns (cells, coefficients) at any points."""
        last = self._last
        if last is None or last[0] != points.tobytes():
            last = self._last = points.tobytes(), self._worked_out(points)
        return last[1]

    def _worked_out(self, points: NDArray) -> NDArray:
        call, state = self.call, self.state
        if call.function == "s":
            return _thin_plate_columns(state, points)
        if call.function == "poly":
            return _legendre(state["ends"], call.columns, points[:, 0]) @ state["weights"]
        if call.function == "bs":
            return _b_spline(state["knots"], call.degree, points[:, 0])
        return _natural_spline(state["knots"], points[:, 0])

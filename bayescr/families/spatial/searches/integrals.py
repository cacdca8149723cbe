"""The share of an animal's kernel that a search covers (Royle and Young 2008; Efford 2011).

The kernel is k(r) = exp(-c (r / σ)^z). Its integral is V σ^d Γ(1 + d/z) c^(-d/z): over the plane, with d = 2 and V = π,
and along an endless line through the centre, with d = 1 and V = 2. A share is the integral over a plot or a line,
divided by that.

Seen from a centre, an edge is at the distance p, and runs from t₁ to t₂ along its own line. With S(r) the share of the
kernel that lies beyond r, and the sign + where the centre is on the plot's side of the edge,

    plot:  1 if the centre is inside, or else 0,  less  Σ ± ∫ S(r) dθ / 2π;        line:  Σ ∫ k(r) dt, scaled.

For the half-normal, with h = p / σ, those integrals are T(h, t₂/p) - T(h, t₁/p), in Owen's (1956) function, and
exp(-h²/2) (Φ(t₂/σ) - Φ(t₁/σ)). For other kernels they are taken by Gauss's rule in u = asinh(t / p), and the function
of r is interpolated on a grid of log r, so that every σ and z needs only one product with a fixed matrix.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import sparse, special

from bayescr.extend import ModelError, Searched, check_limit, cross
from bayescr.families.spatial.hazards import EXPONENTIAL, HALFNORMAL

FAR = 8.5  # in σ; an edge beyond this changes a half-normal's share by less than 1e-15
MOST_FOR_EXACT = 1_000_000  # edges times cells; past this the matrix is far quicker
SPAN, TERMS = 0.5, 16  # a series in log σ is this wide, and has so many terms
DIFFERENTIATION = chebyshev.chebder(np.eye(TERMS))
MOST_SPANS = 12  # that are kept
PANEL, NODES = 0.6, 5  # Gauss's rule has this many nodes in each panel of u
GRID_STEP = 0.03  # in log r
PAIRS_AT_ONCE = 200_000
NUDGE = 1e-5  # of log σ and z, for their derivatives on the grid


class Kernel(NamedTuple):
    """A kernel's shape, and the dimension d of what is searched."""

    shape: int
    d: int

    @property
    def c(self) -> float:
        """The constant in the exponent."""
        return 0.5 if self.shape == HALFNORMAL else 1.0

    @property
    def known_power(self) -> float | None:
        """z, unless it is a parameter."""
        return {HALFNORMAL: 2.0, EXPONENTIAL: 1.0}.get(self.shape)

    def power(self, z: NDArray) -> NDArray:
        """z, given the parameter of that name."""
        return z if self.known_power is None else np.full(np.shape(z), self.known_power)

    def exponent(self, log_r: NDArray, log_sigma: NDArray, z: NDArray) -> NDArray:
        """c (r / σ)^z."""
        return self.c * np.exp(np.minimum(z * (log_r - log_sigma), 50))

    def log_integral(self, log_sigma: NDArray, z: NDArray) -> NDArray:
        """Over the plane, or along an endless line."""
        ratio = self.d / z
        volume = np.pi if self.d == 2 else 2.0
        return np.log(volume) + self.d * log_sigma + special.gammaln(1 + ratio) - ratio * np.log(self.c)

    def integrand(self, log_r: NDArray, log_sigma: NDArray, z: NDArray) -> NDArray:
        """-S(r) for a plot, or the scaled kernel for a line."""
        exponent = self.exponent(log_r, log_sigma, z)
        if self.d == 2:
            return -special.gammaincc(2 / z, exponent)
        return np.exp(-exponent - self.log_integral(log_sigma, z))


class _Views(NamedTuple):
    """Edges as they are seen from cells, one pair to an element. `row` numbers the detector and the cell."""

    row: NDArray
    sign: NDArray
    p: NDArray
    t1: NDArray
    t2: NDArray

    @classmethod
    def of(cls, searched: Searched, cells: NDArray, edges: slice = slice(None)) -> "_Views":
        """Of some edges, from every cell."""
        lengths = searched.lengths[edges, None]
        along = ((searched.ends - searched.starts)[edges] / lengths)[:, None]
        to_start = searched.starts[edges, None] - cells
        side, t1 = cross(to_start, along), (to_start * along).sum(2)
        row = searched.owner[edges, None] * len(cells) + np.arange(len(cells))
        p = np.maximum(np.abs(side), 1e-9 * lengths)
        return cls(row.ravel(), np.where(side < 0, -1.0, 1.0).ravel(), p.ravel(), t1.ravel(), (t1 + lengths).ravel())

    @property
    def turns(self) -> NDArray:
        """The signed share of the horizon that each edge fills."""
        return self.sign * (np.arctan2(self.t2, self.p) - np.arctan2(self.t1, self.p)) / (2 * np.pi)


def _whole(turns: NDArray) -> NDArray:
    """Sums of turns, without their rounding errors. Only a centre on a corner has a fraction."""
    return np.where(np.abs(turns - turns.round()) < 1e-11, turns.round(), turns)


class _Exact:
    """The half-normal's closed forms."""

    def __init__(self, searched: Searched, cells: NDArray) -> None:
        views = _Views.of(searched, cells)
        self.is_area, self.size = searched.is_area, len(searched) * len(cells)
        self.inside = _whole(np.bincount(views.row, views.turns))
        distance = np.hypot(views.p, np.clip(0, views.t1, views.t2))
        order = np.argsort(distance)
        self.distance, self.views = distance[order], _Views(*(column[order] for column in views))

    def __call__(self, log_sigma: float) -> NDArray:
        sigma = np.exp(log_sigma)
        n_near = np.searchsorted(self.distance, FAR * sigma)
        row, sign, p, t1, t2 = (column[:n_near] for column in self.views)
        h = p / sigma
        if self.is_area:
            beyond = special.owens_t(h, t2 / p) - special.owens_t(h, t1 / p)
            return self.inside - np.bincount(row, sign * beyond, self.size)
        along = np.exp(-h * h / 2) * (special.ndtr(t2 / sigma) - special.ndtr(t1 / sigma))
        return np.bincount(row, along, self.size)


class _Series:
    """The closed forms as Chebyshev series in log σ, which agree with them to 1e-12 and are far quicker to evaluate.

    Each span of log σ has a series of its own, which is made when it is first needed.
    """

    def __init__(self, exact: _Exact) -> None:
        self.exact = exact
        self.coefficients: dict[int, NDArray] = {}  # by span

    def _of_span(self, span: int) -> NDArray:
        coefficients = self.coefficients.get(span)
        if coefficients is None:
            points = chebyshev.chebpts1(TERMS)
            shares = [self.exact(SPAN * (span + point / 2)) for point in points]
            coefficients = np.linalg.inv(chebyshev.chebvander(points, TERMS - 1)) @ shares
            if len(self.coefficients) >= MOST_SPANS:
                self.coefficients = {}
            self.coefficients[span] = coefficients
        return coefficients

    def __call__(self, log_sigma: float, z: float) -> NDArray:
        span = round(log_sigma / SPAN)
        polynomials = np.cos(np.arange(TERMS) * np.arccos(2 * (log_sigma / SPAN - span)))
        slopes = polynomials[:-1] @ DIFFERENTIATION * 2 / SPAN
        return np.array([polynomials, slopes, np.zeros(TERMS)]) @ self._of_span(span)


def _nodes(views: _Views, is_area: bool) -> tuple[NDArray, NDArray, NDArray]:
    """The row, the distance and the weight of each node of Gauss's rule."""
    u1, u2 = np.arcsinh(views.t1 / views.p), np.arcsinh(views.t2 / views.p)
    n_panels = np.ceil((u2 - u1) / PANEL).astype(int).clip(1)
    pair = np.repeat(np.arange(len(u1)), n_panels)
    panel = np.arange(len(pair)) - (n_panels.cumsum() - n_panels)[pair]
    width = ((u2 - u1) / n_panels)[pair, None]
    x, w = np.polynomial.legendre.leggauss(NODES)
    cosh = np.cosh(u1[pair, None] + width * (panel[:, None] + (x + 1) / 2))
    r = views.p[pair, None] * cosh
    weight = width * w / 2 * (1 / cosh if is_area else r)
    if is_area:  # so that the weights of an edge add up to its turns exactly
        weight *= (views.turns / (np.bincount(pair, weight.sum(1)) + 1e-300))[pair, None]
    return np.repeat(views.row[pair], NODES), r.ravel(), weight.ravel()


class _Tabulated:
    """Any kernel, as a fixed matrix times its values on a grid of log r."""

    def __init__(self, searched: Searched, cells: NDArray, kernel: Kernel) -> None:
        self.kernel = kernel
        everything = np.vstack([searched.corners, cells])
        furthest = 2 * np.linalg.norm(everything - everything.mean(0), axis=1).max()
        self.log_r = np.log(furthest) + GRID_STEP * np.arange(-700, 4)
        by_detector = [self._weights(detector, cells) for detector in searched.detectors]
        self.matrix = sparse.vstack([matrix for matrix, _ in by_detector], format="csr")
        self.inside = np.concatenate([inside for _, inside in by_detector])

    def _weights(self, detector: Searched, cells: NDArray) -> tuple[sparse.csr_array, NDArray]:
        """One detector's matrix, by cubic interpolation from each node; and whether each cell is inside it."""
        shape = (len(cells), len(self.log_r))
        matrix, turns = sparse.csr_array(shape), np.zeros(len(cells))
        at_once = max(1, PAIRS_AT_ONCE // len(cells))
        for first in range(0, len(detector.owner), at_once):
            views = _Views.of(detector, cells, slice(first, first + at_once))
            turns += np.bincount(views.row, views.turns)
            row, r, weight = _nodes(views, detector.is_area)
            below, s = np.divmod(((np.log(r) - self.log_r[0]) / GRID_STEP).clip(1), 1)
            cubic = [-s * (s - 1) * (s - 2) / 6, (s + 1) * (s - 1) * (s - 2) / 2]
            cubic += [-(s + 1) * s * (s - 2) / 2, (s + 1) * s * (s - 1) / 6]
            for shift, share in enumerate(cubic, start=-1):
                matrix += sparse.csr_array((weight * share, (row, below.astype(int) + shift)), shape)
        return matrix, _whole(turns) * detector.is_area

    def __call__(self, log_sigma: float, z: float) -> NDArray:
        log_sigmas = log_sigma + NUDGE * np.array([0, 1, -1, 0, 0])
        powers = z * (1 + NUDGE * np.array([0, 0, 0, 1, -1]))
        at, wider, narrower, steeper, flatter = self.kernel.integrand(self.log_r[:, None], log_sigmas, powers).T
        found = np.zeros((3, len(self.inside)))
        found[0] = self.inside + self.matrix @ at
        found[1] = self.matrix @ (wider - narrower) / (2 * NUDGE)
        if self.kernel.known_power is None:
            found[2] = self.matrix @ (steeper - flatter) / (2 * NUDGE * z)
        return found


class Shares:
    """The share that each detector covers, for a centre in each cell."""

    def __init__(self, searched: Searched, cells: NDArray, shape: int) -> None:
        self.kernel = Kernel(shape, 2 if searched.is_area else 1)
        self.shape = (3, len(searched), len(cells))
        size = len(searched.owner) * len(cells)
        check_limit("edges times mask cells", size, "Simplify the plots or lines, or use larger cells.", ModelError)
        is_exact = shape == HALFNORMAL and size <= MOST_FOR_EXACT
        self._method = _Series(_Exact(searched, cells)) if is_exact else _Tabulated(searched, cells, self.kernel)

    def at(self, log_sigma: float, z: float) -> NDArray:
        """The shares by detector and cell, and then their derivatives for log σ and for z."""
        found = self._method(float(np.clip(log_sigma, -99, 99)), self.kernel.known_power or z)
        found[0] = found[0].clip(0)
        return found.reshape(self.shape)

"""The parts of a life that come before its first detection and after its last. Animals of one kind share them.

With q_t(m) the chance of being missed throughout session t from cell m, and K a move (which may be to stay),

    u_1 = pent_1 π,    u_{t+1} = φ_t K(u_t q_t) + pent_{t+1} π       (present in a cell, and not yet detected)
    χ_T = 1,           χ_t = 1 - φ_t + φ_t K'(q_{t+1} χ_{t+1})       (never detected again, from a cell)
    p* = Σ_t Σ_m u_t (1 - q_t).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayescr.families.spatial.open.movement import Moves


class Turnover(NamedTuple):
    """By kind of animal: φ, 1 - φ and the log of the scale of moves, by interval; and pent, by session."""

    phi: NDArray
    death: NDArray
    log_move: NDArray
    pent: NDArray


@dataclass
class Slopes:
    """Derivatives, which each stage adds to. The arrays are by kind, session and cell, apart from π."""

    turnover: Turnover
    pi: NDArray
    u: NDArray
    chi: NDArray
    q: NDArray


class Unseen:
    """u and χ, by kind, session and cell, as q is."""

    def __init__(self, q: NDArray, pi: NDArray, turnover: Turnover, moves: Moves) -> None:
        self.q, self.pi, self.turnover, self.moves = q, pi, turnover, moves
        n_kinds, self.T, _ = q.shape
        self.kinds = np.arange(n_kinds)
        phi, death, _, pent = (values[..., None] for values in turnover)
        self.u, self.chi = pent * pi, np.ones(q.shape)
        self.arriving, self.hiding = {}, {}  # by interval: K(u q), and K'(q χ)
        for t in range(self.T - 1):
            self.arriving[t] = moves.onwards(self.u[:, t] * q[:, t], self.kinds, t)
            self.u[:, t + 1] += phi[:, t] * self.arriving[t]
        for t in reversed(range(self.T - 1)):
            self.hiding[t] = moves.backwards(q[:, t + 1] * self.chi[:, t + 1], self.kinds, t)
            self.chi[:, t] = death[:, t] + phi[:, t] * self.hiding[t]

    def no_slopes(self) -> Slopes:
        """Derivatives that are all 0."""
        of_turnover = Turnover(*(np.zeros(values.shape) for values in self.turnover))
        return Slopes(of_turnover, np.zeros(self.pi.shape), *(np.zeros(self.q.shape) for _ in range(3)))

    def pull_back(self, d: Slopes) -> None:
        """Carry the derivatives for u and χ back to all that those depend on."""
        q, u, chi, moves, kinds = self.q, self.u, self.chi, self.moves, self.kinds
        phi = self.turnover.phi[..., None]
        for t in reversed(range(self.T - 1)):
            d.turnover.phi[:, t] += (d.u[:, t + 1] * self.arriving[t]).sum(1)
            before, by_scale = moves.pullback(u[:, t] * q[:, t], phi[:, t] * d.u[:, t + 1], kinds, t)
            d.turnover.log_move[:, t] += by_scale
            d.u[:, t] += before * q[:, t]
            d.q[:, t] += before * u[:, t]
        d.turnover.pent[:] += d.u @ self.pi
        d.pi += np.tensordot(self.turnover.pent, d.u)
        for t in range(self.T - 1):
            d.turnover.death[:, t] += d.chi[:, t].sum(1)
            d.turnover.phi[:, t] += (d.chi[:, t] * self.hiding[t]).sum(1)
            surviving = phi[:, t] * d.chi[:, t]
            d.turnover.log_move[:, t] += moves.pullback(surviving, q[:, t + 1] * chi[:, t + 1], kinds, t)[1]
            after = moves.onwards(surviving, kinds, t)
            d.chi[:, t + 1] += after * q[:, t + 1]
            d.q[:, t + 1] += after * chi[:, t + 1]

    def _each(self, values: NDArray) -> tuple[NDArray, NDArray]:
        """An array by kind, session and cell as rows of cells, and their kinds."""
        return values.reshape(-1, values.shape[2]), np.repeat(self.kinds, values.shape[1])

    def by_entry(self) -> list[NDArray]:
        """For each session, u divided by the session of entry: by kind, that session and cell."""
        phi, pent = self.turnover.phi[..., None, None], self.turnover.pent[..., None, None]
        parts = [pent[:, 0] * self.pi]
        for t in range(self.T - 1):
            moved = self.moves.onwards(*self._each(parts[t] * self.q[:, t, None]), t).reshape(parts[t].shape)
            parts.append(np.concatenate([phi[:, t] * moved, pent[:, t + 1] * self.pi], axis=1))
        return parts

    def by_exit(self) -> list[NDArray]:
        """For each session, χ divided by the last session alive, from that session on."""
        phi, death = self.turnover.phi[..., None, None], self.turnover.death[..., None, None]
        ones = np.ones_like(self.q[:, :1])
        parts = [ones]
        for t in reversed(range(self.T - 1)):
            hiding = self.moves.backwards(*self._each(parts[0] * self.q[:, t + 1, None]), t).reshape(parts[0].shape)
            parts.insert(0, np.concatenate([death[:, t] * ones, phi[:, t] * hiding], axis=1))
        return parts

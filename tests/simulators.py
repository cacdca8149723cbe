"""Simulated studies, written without the library's own simulators so that they can check it."""

import numpy as np
import pandas as pd

import bayescr as bcr

QUICK = {"seed": 1, "draws": 500, "tune": 300}


def sheet(y, **columns):
    """A table of the animals that were seen, with their histories as text."""
    y = np.asarray(y, int)
    table = pd.DataFrame({"ch": ["".join(map(str, row)) for row in y], **columns})
    return table[y.any(1)].reset_index(drop=True)


def closed(rng, N, T, p, c=None):
    """Captures in a closed population. p and c are numbers, or one for each animal."""
    y = np.zeros((N, T), bool)
    recapture = p if c is None else c
    for t in range(T):
        y[:, t] = rng.random(N) < np.where(y.any(1), recapture, p)
    return y


def alive(rng, entry, T, phi):
    """Who is alive when. phi broadcasts to animals by intervals."""
    entered = np.arange(T) >= entry[:, None]
    dies = (rng.random((len(entry), T - 1)) > phi) & entered[:, :-1]
    deaths_so_far = np.column_stack([np.zeros(len(entry)), dies]).cumsum(1)
    return entered & (deaths_so_far == 0)


def released(rng, n, T, phi, p):
    """Captures of n animals, marked in equal batches on all the occasions but the last."""
    first = np.arange(n) % (T - 1)
    living = alive(rng, first, T, phi)
    return living & ((rng.random((n, T)) < p) | (np.arange(T) == first[:, None]))


def entering(rng, N, T, phi, p, pent=None):
    """Captures of a superpopulation of N."""
    living = alive(rng, rng.choice(T, N, p=pent), T, phi)
    return living & (rng.random((N, T)) < p)


def robust(rng, N, periods, within, phi, p, c=None):
    """Captures in a robust design in which nobody is ever away, and its intervals."""
    entry = rng.choice(periods, N, p=[0.6] + [0.4 / (periods - 1)] * (periods - 1))
    here = alive(rng, entry, periods, phi)
    y = np.hstack([closed(rng, N, within, p, c) & here[:, [k]] for k in range(periods)])
    return y, np.tile([0] * (within - 1) + [1], periods)[:-1]


def ringed(rng, n, K, phi, r):
    """Live-dead pairs over K years. phi and r are numbers, or one for each year."""
    first = np.arange(n) % K
    living = alive(rng, first, K + 1, phi)
    found = living[:, :-1] & ~living[:, 1:] & (rng.random((n, K)) < r)
    return np.stack([np.arange(K) == first[:, None], found], axis=2).reshape(n, -1)


def moving(rng, N, T, p, stay, labels="AB"):
    """Histories of a closed population that moves between two states, each with its own p."""
    state, y = rng.integers(2, size=N), np.zeros((N, T), int)
    for t in range(T):
        y[:, t] = (state + 1) * (rng.random(N) < np.array(p)[state])
        state = np.where(rng.random(N) < stay, state, 1 - state)
    symbols = "0" + labels
    return ["".join(symbols[k] for k in row) for row in y if row.any()]


def unsampled(table, columns, rows=slice(None)):
    """The table with `.` in these positions of the histories, less the animals that are then never seen."""

    def dotted(history):
        return "".join("." if t in columns else code for t, code in enumerate(history))

    table = table.copy()
    table.loc[rows, "ch"] = table.loc[rows, "ch"].map(dotted)
    return table[table["ch"].str.contains("1")].reset_index(drop=True)


def cameras(rng, densities, origin=(0, 0), peak=None):
    """A session on 6 by 6 cameras for each density per hectare, with g0 = 0.2 and sigma = 20 m.

    With `peak`, density falls away to the north and south of the middle, over that many metres.
    """
    xy, rows = 30.0 * np.array([(i, j) for i in range(6) for j in range(6)]), []
    for session, D in enumerate(densities, 1):
        centres = rng.uniform(-80, 230, (rng.poisson(D * 9.61), 2))
        if peak:
            centres = centres[rng.random(len(centres)) < np.exp(-(((centres[:, 1] - 75) / peak) ** 2) / 2)]
        chance = 0.2 * np.exp(-((centres[:, None] - xy) ** 2).sum(2) / (2 * 20**2))
        for animal, camera, t in np.argwhere(rng.random((*chance.shape, 5)) < chance[..., None]):
            rows.append((f"s{session}", f"a{animal}", t + 1, f"k{camera}"))
    traps = pd.DataFrame(xy + origin, columns=["x", "y"]).assign(detector=[f"k{k}" for k in range(36)])
    captures = pd.DataFrame(rows, columns=["session", "animal", "occasion", "detector"])
    return bcr.read_spatial(captures, traps, detector="proximity", occasions=5)

"""POPAN's numbers alive match a simulation, and the fit says when it expects too few."""

import numpy as np
import simulators
from common import SHORT, known_alive
from scipy import stats
from simulators import sheet

import bayescr as bcr


def test_realised_numbers_match_an_explicit_latent_simulation():
    """Keep the simulated populations that give exactly these histories, and compare their sizes."""
    rng, histories, N, draws = np.random.default_rng(0), ["010", "101"], 4, 1_500_000
    entry = rng.choice(3, (draws, N), p=[0.5, 0.25, 0.25])
    alive = (np.arange(3) >= entry[..., None]) & (np.arange(3) < (entry + rng.geometric(0.3, (draws, N)))[..., None])
    codes = np.sort((alive & (rng.random(alive.shape) < 0.4)) @ [4, 2, 1], axis=1)
    explicit = alive[(codes == [0, 0, 2, 5]).all(1)].sum(1)
    readout = bcr.POPAN(bcr.read(histories), 0.7, 0.4, 0.25).fit("mle").estimates.readout
    ours = readout.realise(np.full((20_000, 1), 2.0), rng)["N_t"].astype(int)
    tables = [np.bincount(x @ [25, 5, 1], minlength=125) for x in (explicit, ours)]
    assert stats.chi2_contingency(np.array(tables)[:, np.sum(tables, axis=0) > 20]).pvalue > 0.001
    assert np.all(ours >= [1, 2, 1])


def test_popan_says_when_it_expects_fewer_animals_than_were_known_to_be_alive():
    y = simulators.entering(np.random.default_rng(2), 200, 5, 0.6, 0.9, [0.2, 0.05, 0.6, 0.05, 0.1])
    fit = bcr.POPAN(bcr.read(sheet(y)), growth="~ 1").fit(**SHORT)
    rows, known = [f"N_t[{t}]" for t in range(1, 6)], known_alive(y)
    assert all(fit.draws(row).min() >= least for row, least in zip(rows, known))
    below = (fit.summary().loc[rows, "mle"] < known).tolist()
    (warning,) = [warning for warning in fit.warnings if "known to be alive" in warning]
    assert any(below) and [row in warning for row in rows] == below

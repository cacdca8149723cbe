"""Each animal's states, in every family that has any. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from cases import simulated
from common import SHORT
from numpy.testing import assert_allclose
from paths import every_path, state_shares
from sweep import every_case

import bayescr as bcr

WITH_NONE = ("Closed", "Counts", "Residents", "LogLinear", "Transients", "SECR")


@pytest.mark.parametrize("name", [case for case in every_case() if not case.marks])
def test_the_states_of_every_family_sum_to_one_or_are_refused(name):
    model = simulated(name)
    fit = model.fit("mle")
    if type(model).__name__ in WITH_NONE:
        with pytest.raises(bcr.ModelError, match="no chain of hidden states"):
            fit.states()
        return
    table = fit.states()
    assert table.index.is_unique and table.index.names == ["animal", "occasion"]
    assert_allclose(table.sum(axis=1), 1)
    n_animals = len(set(model.data.ids)) if name == "OpenSECR" else model.data.n_animals
    assert table.index.unique("animal").size == n_animals


def test_uncertain_states_against_every_path():
    histories = ["A?0B0", "0?000", "B0000"]
    psi = {"A": {"A": 0.7, "B": 0.3}, "B": {"A": 0.3, "B": 0.7}}

    def goes(t, path):
        return {"dead": 1} if path[-1] == "dead" else {to: 0.8 * x for to, x in psi[path[-1]].items()} | {"dead": 0.2}

    def shows(t, path):
        p = 1 if len(path) == 1 else 0.5 * (path[-1] != "dead")
        delta = 0.9 if path[-1] == "A" else 0.4
        return {"0": 1 - p, path[-1]: p * delta, "?": p * (1 - delta)}

    fixed = {"recorded[A]": 0.9, "recorded[B]": 0.4}
    data = bcr.read(histories)
    table = bcr.Multistate(data, 0.8, 0.5, 0.3, alpha=0.25, recorded="~ state", fixed=fixed).fit("mle").states()
    for animal, h in zip(data.ids, histories):
        start = len(h) - len(h.lstrip("0"))
        paths = every_path(h, start, {"A": 0.25, "B": 0.75}, goes, shows)
        expected = pd.DataFrame([state_shares(paths, t) for t in range(5 - start)], columns=table.columns).fillna(0)
        assert_allclose(table.loc[animal], expected, atol=1e-12)


def test_the_posterior_is_averaged_over_draws_and_classes():
    data = simulated("CJS mixture").data
    fit = bcr.CJS(data, p="~ mixture").fit(**SHORT)
    phi, share = fit.draws("phi"), fit.draws("pi[class 1]")
    record = data.strings().index("000000110")
    alive = dead = 0
    for weight, p in ((share, fit.draws("p[class 1]")), (1 - share, fit.draws("p[class 2]"))):
        alive, dead = alive + weight * p * phi * (1 - p), dead + weight * p * (1 - phi)
    assert fit.states().loc[(f"record {record + 1}", "9"), "alive"] == pytest.approx(np.mean(alive / (alive + dead)))
    assert len(fit.plot("states", animals=[0, "record 5"]).axes) == 3


def test_an_animal_lost_on_capture_is_removed():
    data = bcr.read(pd.DataFrame({"ch": ["0110", "1010"], "freq": [-1, 1]}))
    table = bcr.POPAN(data, 0.8, 0.5, 0.25).fit("mle").states()
    assert table.loc[data.ids[0], "removed"].tolist() == [0, 0, 0, 1]
    assert table.loc[(data.ids[0], "1"), "alive"] == pytest.approx(0.25 * 0.5 * 0.8 / (0.25 * 0.5 * 0.8 + 0.25))

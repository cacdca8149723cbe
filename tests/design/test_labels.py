"""A label finds its row by factor and level, whatever the levels are called."""

import numpy as np
import pytest
from cases import plan
from pytest import approx
from simulators import QUICK, released, sheet

import bayescr as bcr


def test_simulate_reads_labels_as_factors_and_levels():
    model = bcr.CJS(plan(4, releases=10, groups={"site": ["1", "2"]}), "~ site * time")
    simulator, values = model.setup.simulator, {"phi[1, 2]": 0.2, "phi[time=2]": 0.5, "phi": 0.8, "p": 0.6}
    truth = simulator.truth(*simulator.solve(values, np.random.default_rng(0)))
    truth = {str(key): value for key, value in truth.items()}
    assert [truth[f"phi[{label}]"] for label in ("1, 2", "2, 2", "2, 1")] == approx([0.2, 0.5, 0.8])
    with pytest.raises(bcr.ModelError, match=r"ambiguous.*phi\[site=2\], phi\[time=2\]"):
        model.simulate({"phi": 0.8, "phi[2]": 0.5, "p": 0.6})


def test_a_prior_finds_its_row_when_sites_and_occasions_are_both_numbered():
    y = released(np.random.default_rng(33), 120, 4, 0.8, 0.7)
    data = bcr.read(sheet(y, site=np.repeat(["1", "2"], 60)), groups="site")
    model = bcr.CJS(data, phi="~ group * time", priors={"phi[1, 2]": bcr.between(0.19, 0.21)})
    means = model.fit("bayes", **QUICK).summary()["mean"]
    assert means["phi[1, 2]"] == approx(0.2, abs=0.01) and means["phi[2, 1]"] > 0.5
    with pytest.raises(bcr.ModelError, match=r"ambiguous.*phi\[site=2\].*phi\[time=2\]"):
        bcr.CJS(data, phi="~ group * time", fixed={"phi[2]": 0.5})


def test_a_group_whose_name_looks_like_a_class_is_not_taken_for_one():
    rng = np.random.default_rng(2)
    y = rng.random((400, 10)) < np.where(rng.random(400) < 0.5, 0.15, 0.6)[:, None]
    data = bcr.read(sheet(y, size=rng.choice(["class 7", "class 8"], 400)), groups="size")
    assert bcr.Closed(data, p="~ size", heterogeneity="mixture").fit("mle").warnings == []

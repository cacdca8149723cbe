"""A group that was sampled less often has that share of the rate."""

import numpy as np
import simulators
from common import rng
from pytest import approx
from simulators import sheet, unsampled

import bayescr as bcr


def test_counts_give_a_group_the_share_of_the_rate_for_which_it_was_sampled():
    table = sheet(simulators.closed(rng(), 1600, 20, 0.1), site=np.repeat(["a", "b"], 800))
    table = unsampled(table, range(5, 20), table["site"] == "b")
    fit = bcr.Counts(bcr.read(table, groups="site")).fit("mle")
    assert fit.summary().loc["N[b]", "mle"] == approx(800, abs=3 * fit.summary().loc["N[b]", "se"])
    again = fit.model.with_data(fit.simulate(1))
    assert set(again.setup.likelihood.family.exposure) == {1, 0.25}
    assert again.fit("mle").summary().loc["rate", "mle"] == approx(fit.summary().loc["rate", "mle"], rel=0.1)
    assert fit.goodness_of_fit(9, jobs=1).table["expected"].sum() == approx(len(table))

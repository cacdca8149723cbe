"""A family that leaves out part of its contract is told which part."""

import numpy as np
import pytest

import bayescr as bcr
from bayescr import extend
from bayescr.errors import ModelError
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.readout import Readout


class Coins(extend.HistoryFamily):
    """Every occasion is a toss of the same coin. It gives no `log_unseen`."""

    def __init__(self, data):
        super().__init__(data)
        self.spaces = {"p": extend.Space((self.n_records, self.T))}
        self.sample_size = np.ones(self.n_records)

    def tosses(self, predictors):
        return extend.log_bernoulli(predictors["p"].eta, self.data.caught)

    def terms(self, predictors):
        return extend.Terms(self.tosses(predictors).sum(1))

    def arrays(self, predictors):
        return {}

    def simulate(self, arrays, rows, rng):
        raise NotImplementedError


def log_likelihood(family):
    """At p = 1/2, for four histories of three occasions."""
    likelihood = Likelihood(extend.Specification(family, {"p": "~ 1"}), bcr.read(["101", "110", "001", "111"]))
    readout = Readout(likelihood)
    return readout.record([readout.graph.conditional]).at(np.zeros(2))[0]


def test_a_family_that_keeps_its_contract_is_accepted():
    assert log_likelihood(Coins) == pytest.approx(12 * np.log(0.5))


@pytest.mark.parametrize("flag", ["abundance", "conditional"])
def test_a_family_whose_animals_go_unseen_needs_log_unseen(flag):
    family = type("Flagged", (Coins,), {flag: True})
    with pytest.raises(ModelError, match=f"Flagged sets `{flag}`, but its terms have no `log_unseen`"):
        log_likelihood(family)


@pytest.mark.parametrize(("axes", "shape"), [((), "(4, 3)"), ((0,), "(3,)"), ((0, 1), "()")])
def test_log_history_needs_one_element_for_each_record(axes, shape):
    class WrongSum(Coins):
        def terms(self, predictors):
            return extend.Terms(self.tosses(predictors).sum(axes))

    with pytest.raises(ModelError, match="one element for each record") as refusal:
        log_likelihood(WrongSum)
    assert f"of shape {shape}," in str(refusal.value)


@pytest.mark.parametrize("attribute", ["spaces", "sample_size"])
def test_a_family_must_set_its_attributes(attribute):
    class Forgetful(Coins):
        def __init__(self, data):
            super().__init__(data)
            delattr(self, attribute)

    with pytest.raises(ModelError, match=f"Forgetful never set `{attribute}`"):
        log_likelihood(Forgetful)

"""What is given to `observe` is used, or refused by name before the user's model is changed. The data are simulated."""

import numpy as np
import pymc as pm
import pytest
from saved.kinds import birds, mice, voles

import bayescr as bcr
from bayescr.design.priors import PLAIN

REFUSED = {
    "Did you mean 'phi'": lambda: (bcr.CJS(birds()), {"phy": 0.5}),
    "'N' is not a parameter": lambda: (bcr.CJS(birds()), {"N": 500}),
    "'N_t' is not a parameter": lambda: (bcr.POPAN(voles()), {"N_t": 500}),
    "each of its 4 rows": lambda: (bcr.CJS(birds(), "~ time"), {"phi": [0.5, 0.6]}),
    "each of its 1 rows": lambda: (bcr.CJS(birds()), {"phi": pm.Beta.dist(2, 2, shape=4)}),
    r"shape \(4, 2\)": lambda: (bcr.CJS(birds(), "~ sex * time"), {"phi": np.full((4, 2), 0.5)}),
    "natural scale": lambda: (bcr.CJS(birds()), {"phi": 1.5}),
    "a PyMC variable or numbers": lambda: (bcr.CJS(birds()), {"phi": "~ time"}),
    "add up to 1": lambda: (bcr.POPAN(voles()), {"pent": pm.Beta.dist(2, 2, shape=5)}),
    "give them all": lambda: (bcr.POPAN(voles()), {"pent[2]": 0.3}),
    "both give": lambda: (bcr.CJS(birds(), "~ sex"), {"phi": 0.5, "phi[f]": 0.6}),
    "is fixed in this model": lambda: (bcr.CJS(birds(), 0.8), {"phi": pm.Beta.dist(2, 2)}),
    r"p\[3\] is fixed": lambda: (bcr.CJS(birds(), p="~ time", fixed={"p[3]": 0.5}), {"p": 0.6}),
    r"priors\['phi'\] would have no effect": lambda: (bcr.CJS(birds(), priors={"phi": "Beta(2, 2)"}), {"phi": 0.5}),
    r"phi:sex\[m\]= would have no effect": lambda: (bcr.CJS(birds(), "~ sex"), {"phi": 0.5, "phi:sex[m]": 1}),
    "phi_sd_time= would have no effect": lambda: (bcr.CJS(birds(), "~ (1 | time)"), {"phi": 0.5, "phi_sd_time": 1}),
    "all of its rows or none": lambda: (bcr.CJS(birds(), "~ (1 | time)"), {"phi[2]": 0.5}),
    "not free to vary apart": lambda: (bcr.CJS(birds(), "~ sex + trend"), {"phi[f]": 0.5}),
    "animals were seen": lambda: (bcr.Closed(mice()), {"N": 3}),
    "add up to the total": lambda: (bcr.Closed(mice(groups="sex")), {"N": [100, 100, 300]}),
    "likelihood='full'": lambda: (bcr.Closed(mice(), p="~ mass"), {"N": 300}),
    r"priors\['N'\] would have no effect": lambda: (bcr.Closed(mice(), p="~ mass", priors={"N": "scale"}), {}),
    "Give only one": lambda: (bcr.Closed(mice(), priors={"N": "scale"}), {"N": 300}),
    "give M= too": lambda: (bcr.Closed(mice()), {"psi": 0.5}),
    "M=3 must be larger": lambda: (bcr.Closed(mice()), {"M": 3}),
    "nothing to observe": lambda: (bcr.CJS(bcr.Histories.planned(4, releases=5)), {}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused_and_the_model_is_left_alone(message):
    model, given = REFUSED[message]()
    with pm.Model() as own, pytest.raises(bcr.ModelError, match=message):
        model.observe("study", **given)
    assert not own.named_vars and not own.coords


def test_it_needs_an_open_model_and_a_new_name():
    model = bcr.CJS(birds())
    with pytest.raises(bcr.ModelError, match="with pm.Model"):
        model.observe("study")
    with pm.Model():
        model.observe("study")
        with pytest.raises(bcr.ModelError, match="already has"):
            model.observe("study")


def test_a_variable_on_the_wrong_scale_is_pointed_out_and_impossible_there():
    with pm.Model() as own, pytest.warns(UserWarning, match="natural scale"):
        bcr.CJS(birds()).observe("study", phi=pm.Normal("phi"), p=0.5)
    logp = own.compile_logp(mode=PLAIN)
    assert np.isfinite(logp({"phi": 0.5})) and logp({"phi": 1.2}) == logp({"phi": -0.1}) == -np.inf


def test_n_below_the_catch_and_growth_below_survival_are_impossible():
    with pm.Model() as own:
        model = bcr.POPAN(voles(), growth="~ 1")
        model.observe("study", N=pm.Flat("N"), growth=pm.Flat("growth"), phi=0.6, p=0.5)
    logp, seen = own.compile_logp(mode=PLAIN), float(model.data.n_animals)
    assert np.isfinite(logp({"N": seen, "growth": 0.7}))
    assert logp({"N": seen - 0.5, "growth": 0.7}) == logp({"N": seen, "growth": 0.5}) == -np.inf


def test_what_is_not_used_is_pointed_out():
    with pm.Model(), pytest.warns(UserWarning, match=r"p\[3\] is fixed"):
        bcr.CJS(birds(), p="~ time", fixed={"p[3]": 0.5}).observe("study", p=pm.Beta("p", 2, 2, shape=4))
    with pm.Model(), pytest.warns(UserWarning, match="M= has no effect"):
        bcr.CJS(birds()).observe("study", M=500)

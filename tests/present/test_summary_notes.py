"""A summary says when a row stands at a covariate value that its group never has."""

import numpy as np
from common import said
from scipy import special
from simulators import released, sheet

import bayescr as bcr


def test_a_row_at_a_mass_that_its_group_never_has_says_so():
    rng = np.random.default_rng(45)
    male, extra = np.arange(400) >= 200, rng.normal(0, 2, 400).round(1)
    y = released(rng, 400, 5, special.expit(0.85 + 0.3 * extra)[:, None], 0.7)
    data = bcr.read(sheet(y, sex=np.where(male, "male", "female"), mass=20 + 20 * male + extra), groups="sex")
    fit = bcr.CJS(data, phi="~ sex + mass").fit("mle")
    assert "outside this group's range of mass" in fit.summary().loc["phi[male]", "note"]
    assert "phi[female]" in said(fit) and "predict" in said(fit)

"""The likelihood of counts against SciPy's distributions."""

import pytest
from common import check
from scipy import stats

import bayescr as bcr


@pytest.mark.parametrize(
    ("name", "law"), [("poisson", stats.poisson(2.5)), ("negative-binomial", stats.nbinom(2, 2 / 4.5))]
)
def test_counts(name, law):
    values = {"N": 1, "rate": 2.5} | ({} if name == "poisson" else {"dispersion": 0.5})
    check(bcr.Counts(bcr.Histories.from_frequencies([1] * 45), name), values, lambda h: law.pmf(h.count("1")))

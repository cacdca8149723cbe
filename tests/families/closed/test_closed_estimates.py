"""Closed-population estimates agree with removal estimators and with each group fitted alone."""

import pytest
from cases import plan
from common import mle

import bayescr as bcr
from bayescr.datasets import load


def test_removal_matches_zippin_and_first_captures_of_mb():
    assert mle(bcr.Closed(load("hare_first_captures"))).summary().loc["N", "mle"] == pytest.approx(79.06, abs=0.01)
    catches = bcr.Histories.from_removals([60, 37, 20, 14])
    zippin = bcr.classical.generalised_removal(catches)
    assert zippin["note"] == "k = 1" and mle(bcr.Closed(catches)).summary().loc["N", "mle"] == pytest.approx(
        zippin["N"]
    )


def test_groups_have_their_own_n():
    data = bcr.Closed(plan(4, groups={"site": "ab"}), p="~ site").simulate({"N": [80, 200], "p": [0.3, 0.2]}, 1)
    table = mle(bcr.Closed(data, p="~ site")).summary()
    alone = mle(bcr.Closed(data.take(data.covariates["site"] == "b").pooled())).summary()
    assert table.loc["N[b]", ["mle", "se"]].tolist() == pytest.approx(alone.loc["N", ["mle", "se"]].tolist(), rel=1e-4)
    assert table.loc["N", "mle"] == pytest.approx(table.loc[["N[a]", "N[b]"], "mle"].sum())

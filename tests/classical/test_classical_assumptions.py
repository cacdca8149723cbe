"""Tests of closure and of fit, and the data that the classical methods accept."""

import numpy as np
import pandas as pd
import pytest
from cases import simulated
from open_studies import open_histories, with_occasion

import bayescr as bcr
from bayescr import classical
from bayescr.datasets import load


def test_closure_tests_find_an_open_population():
    assert classical.closure_tests(simulated("POPAN", 3).data).loc[["Otis", "Stanley-Burnham"], "p_value"].max() < 0.01
    assert classical.closure_tests(load("deermice")).loc[
        "Stanley-Burnham", ["statistic", "df"]
    ].tolist() == pytest.approx([11.668, 7], abs=0.002)


def test_groups_may_be_sampled_on_different_occasions():
    histories = open_histories(3)
    both = with_occasion(histories, 1, ".") + with_occasion(histories, 4, ".")
    data = bcr.read({"ch": both, "site": np.repeat(["all", "b"], len(histories))}, groups="site")
    for method in (classical.estimates, classical.cjs_tests):
        for site in ("all", "b"):
            pd.testing.assert_frame_equal(method(data).loc[site], method(bcr.read(histories)), check_names=False)
    with pytest.raises(bcr.DataError, match="not sampled .* on occasion 2, 5"):
        classical.jolly_seber(data)


def test_recoveries_are_not_taken_for_live_captures():
    with pytest.raises(bcr.DataError, match="recoveries of dead animals"):
        classical.cjs_tests(simulated("Recovery").data)

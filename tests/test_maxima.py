"""The twin finds the highest maximum, and names what other points fit as well, in small samples too."""

import numpy as np
import pytest
from simulators import entering, moving, released, sheet

import bayescr as bcr


@pytest.mark.parametrize("seed", range(15))
def test_the_first_p_of_a_small_popan_is_named_as_confounded(seed):
    data = bcr.read(sheet(entering(np.random.default_rng(seed), 40, 5, 0.7, 0.4)))
    note = bcr.POPAN(data, "~ time", "~ time").fit("mle").summary().loc["p[1]", "note"]
    if "confounded" not in note:  # then it must really matter
        models = [bcr.POPAN(data, "~ time", "~ time", fixed={"p[1]": p}, likelihood="conditional") for p in (0.6, 0.99)]
        assert models[1].fit("mle").loglik > models[0].fit("mle").loglik + 1e-5


def test_with_no_recaptures_neither_survival_nor_capture_is_said_to_be_zero():
    notes = bcr.CJS(bcr.read(["100"] * 12 + ["010"] * 9)).fit("mle").summary()["note"]
    assert notes.str.contains("confounded").all()


@pytest.mark.parametrize("seed", [6, 7, 8])
def test_holding_a_row_never_finds_a_higher_maximum(seed):
    data = bcr.read(moving(np.random.default_rng(seed), 60, 4, [0.35, 0.2], 0.7))
    free = bcr.ClosedMultistate(data, "Mh").fit("mle").loglik
    for fixed in ({"p[B]": 0.9}, {"p[A]": 0.9}, {"p[B]": 0.05}):
        assert free >= bcr.ClosedMultistate(data, "Mh", fixed=fixed).fit("mle").loglik - 1e-4


@pytest.mark.parametrize("days", [1, 365, 1 / 365])
def test_a_boundary_is_judged_alike_in_any_unit_of_time(days):
    everyone_returns = bcr.read(["1111", "1011", "1101", "0111", "0101"] * 4, intervals=[days] * 3)
    assert "boundary, at 1" in bcr.CJS(everyone_returns).fit("mle").summary().loc["phi", "note"]
    ordinary = sheet(released(np.random.default_rng(0), 120, 5, 0.9, 0.6))
    fit, yearly = (bcr.CJS(bcr.read(ordinary, intervals=[gap] * 4)).fit("mle") for gap in (days, 1))
    assert fit.warnings == []
    limits = [x.interval("phi")[["mle", "ci_lower", "ci_upper"]].to_numpy(float) for x in (fit, yearly)]
    assert limits[0] ** days == pytest.approx(limits[1], rel=1e-3)


def test_a_group_whose_name_looks_like_a_class_is_not_taken_for_one():
    rng = np.random.default_rng(2)
    y = rng.random((400, 10)) < np.where(rng.random(400) < 0.5, 0.15, 0.6)[:, None]
    data = bcr.read(sheet(y, size=rng.choice(["class 7", "class 8"], 400)), groups="size")
    assert bcr.Closed(data, p="~ size", heterogeneity="mixture").fit("mle").warnings == []

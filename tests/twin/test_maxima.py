"""The twin finds the highest maximum, and names what other points fit as well, in small samples too."""

import numpy as np
import pytest
from common import HARES, mle
from scipy import stats
from simulators import entering, moving, sheet

import bayescr as bcr


@pytest.mark.parametrize("seed", range(15))
def test_the_first_p_of_a_small_popan_is_named_as_confounded(seed):
    """No animal is marked before the first occasion, so only the product of p[1] and the number then present is known.

    A lower p[1] with more animals present at the start, and fewer entering just after it, fits exactly as well.
    """
    data = bcr.read(sheet(entering(np.random.default_rng(seed), 40, 5, 0.7, 0.4)))
    note = bcr.POPAN(data, "~ time", "~ time").fit("mle").summary().loc["p[1]", "note"]
    assert note.startswith("confounded with")
    low = bcr.POPAN(data, "~ time", "~ time", fixed={"p[1]": 0.6}, likelihood="conditional").fit("mle")
    high = bcr.POPAN(data, "~ time", "~ time", fixed={"p[1]": 0.99}, likelihood="conditional").fit("mle")
    assert low.loglik == pytest.approx(high.loglik, abs=1e-5)


def test_with_no_recaptures_neither_survival_nor_capture_is_said_to_be_zero():
    notes = bcr.CJS(bcr.read(["100"] * 12 + ["010"] * 9)).fit("mle").summary()["note"]
    assert notes.str.contains("confounded").all()


@pytest.mark.parametrize("seed", [6, 7, 8])
def test_holding_a_row_never_finds_a_higher_maximum(seed):
    data = bcr.read(moving(np.random.default_rng(seed), 60, 4, [0.35, 0.2], 0.7))
    free = bcr.ClosedMultistate(data, "Mh").fit("mle").loglik
    for fixed in ({"p[B]": 0.9}, {"p[A]": 0.9}, {"p[B]": 0.05}):
        assert free >= bcr.ClosedMultistate(data, "Mh", fixed=fixed).fit("mle").loglik - 1e-4


def test_mixtures_do_not_depend_on_the_seed_and_say_when_they_collapse():
    assert len({bcr.Closed(HARES, "Mh").fit("mle", seed=seed).loglik for seed in range(10)}) == 1
    alike = bcr.Histories.from_frequencies(stats.binom.pmf(range(1, 9), 8, [[0.2], [0.7]]).sum(0) * 100, 8)
    assert any(
        "3-class mixture collapses to 2" in warning for warning in mle(bcr.Closed(alike, "Mh", classes=3)).warnings
    )
    assert mle(bcr.Closed(alike, heterogeneity="dirichlet")).loglik == pytest.approx(
        mle(bcr.Closed(alike, "Mh")).loglik, abs=1e-3
    )


def test_the_best_mixture_is_found_from_other_starting_points():
    twin = bcr.Closed(HARES, "Mh").setup.twin()
    best = twin.maximise().loglik
    assert all(
        twin.maximise(starts=list(np.random.default_rng(seed).normal(0, 1.5, (10, 4)))).loglik < best + 1e-6
        for seed in range(10)
    )

"""A dot means not sampled: the same as leaving the occasion out, or as fixing its rate at 0."""

import numpy as np
import pytest
import simulators
from common import MICE, SHORTEST, assert_same, mle, rng, zeros
from pytest import approx
from simulators import sheet, unsampled

import bayescr as bcr

PERIODS = [0, 0, 1] * 3 + [0, 0]


def left_out(table):
    return table.assign(ch=table["ch"].str.replace(".", ""))


def closed_table():
    return unsampled(sheet(simulators.closed(rng(), 150, 5, 0.3)), [2])


def moving_table():
    table = bcr.read(simulators.moving(rng(), 150, 5, [0.5, 0.4], 0.7)).to_frame()
    table["ch"] = table["ch"].str[:2] + "." + table["ch"].str[3:]
    return table[table["ch"] != "00.00"]


@pytest.mark.parametrize(
    ("make", "rows"),
    [
        (lambda data: bcr.Closed(data, "Mb"), ["N", "p", "c"]),
        (lambda data: bcr.Closed(data, "Mt", response="proportional"), ["N", "c_ratio"]),
        (lambda data: bcr.Counts(data), ["N", "rate"]),
        (lambda data: bcr.LogLinear(data, ["1:2"]), ["N", "interaction[1:2]"]),
    ],
)
def test_in_a_closed_population_a_dot_equals_leaving_the_occasion_out(make, rows):
    dotted, short = (make(bcr.read(table)).fit("mle") for table in (closed_table(), left_out(closed_table())))
    assert_same(dotted, short, rows)
    assert dotted.aicc == approx(short.aicc)


def open_table():
    return unsampled(sheet(simulators.entering(rng(), 300, 6, 0.8, 0.5)), [2])


def robust_table(columns):
    return unsampled(sheet(simulators.robust(rng(), 150, 4, 3, 0.85, 0.4)[0]), columns)


OPEN = {
    "CJS": (open_table, {}, bcr.CJS, ["phi"]),
    "POPAN": (open_table, {}, lambda data, **o: bcr.POPAN(data, growth="~ 1", **o), ["N", "N_t[3]", "B[2]"]),
    "Pradel": (open_table, {}, bcr.Pradel, ["phi", "growth", "seniority"]),
    "Multistate": (moving_table, {}, bcr.Multistate, ["transition[A, B]"]),
    "ClosedMultistate": (moving_table, {}, bcr.ClosedMultistate, ["N", "N_t[A, 3]"]),
    "RobustDesign": (lambda: robust_table([2]), {"intervals": PERIODS}, bcr.RobustDesign, ["phi", "N_t[1]"]),
}


@pytest.mark.parametrize("name", OPEN)
def test_a_dot_equals_fixing_p_at_zero_and_is_kept_in_simulations(name):
    table, options, make, rows = OPEN[name]
    dotted = make(bcr.read(table(), **options)).fit("mle")
    assert_same(dotted, make(bcr.read(zeros(table()), **options), fixed={"p[time=3]": 0}).fit("mle"), rows)
    assert np.all((dotted.simulate(1).y == -1) == (np.arange(dotted.model.data.n_occasions) == 2))


@pytest.mark.parametrize("model", [bcr.Counts, bcr.Residents, bcr.LogLinear, bcr.POPAN, bcr.Pradel])
def test_a_dot_for_one_animal_is_refused_where_the_unseen_matter(model):
    with pytest.raises(bcr.ModelError, match="not sampled"):
        model(bcr.read(["1.01", "1101", "0110", "0011"]))


@pytest.mark.parametrize("dots", [True, False])
def test_a_period_that_was_not_sampled_has_no_estimate_of_its_numbers(dots):
    table = robust_table([6, 7, 8])
    data = bcr.read(table if dots else zeros(table), intervals=PERIODS)
    fit = bcr.RobustDesign(data, fixed=None if dots else {"p[session=3]": 0}).fit(**SHORTEST)
    summary = fit.summary()
    assert summary.loc[["N_t[3]", "growth[2]", "growth[3]"], ["mean", "mle", "se"]].isna().all(axis=None)
    assert sum("N_t[3] is left empty" in warning for warning in fit.warnings) == 1
    short = bcr.RobustDesign(bcr.read(left_out(table), intervals=[0, 0, 1, 0, 0, 2, 0, 0])).fit("mle").summary()
    for column in ("mle", "se"):
        assert summary.loc[["phi", "N_t[2]", "N_t[4]"], column].tolist() == approx(
            short.loc[["phi", "N_t[2]", "N_t[3]"], column].tolist(), rel=1e-3
        )
    assert len(fit.check(5).p_values) and fit.plot("population").axes


def test_dots_after_a_loss_are_not_passed_on_to_simulated_animals():
    table = sheet(simulators.closed(rng(), 120, 4, 0.4), freq=1)
    lost = table["ch"] == "1000"
    table.loc[lost, "freq"] = -1
    dotted = unsampled(table, [1, 2, 3], lost)
    for model in (bcr.Closed, bcr.CJS):
        plain, fit = (model(bcr.read(t)).fit("mle") for t in (table, dotted))
        assert not np.any(fit.simulate(1).y == -1)
        assert fit.goodness_of_fit(2, jobs=1).statistic == approx(plain.goodness_of_fit(2, jobs=1).statistic)


def test_an_unsampled_occasion_is_not_a_miss():
    gap = bcr.read([h[:2] + "." + h[2:] for h in MICE.strings()])
    assert mle(bcr.Closed(gap, "Mb")).loglik == pytest.approx(mle(bcr.Closed(MICE, "Mb")).loglik)
    assert mle(bcr.CJS(gap)).loglik == pytest.approx(
        mle(bcr.CJS(bcr.read(MICE.strings(), intervals=[1, 2, 1, 1, 1]))).loglik
    )

"""A dot means not sampled: the same as leaving the occasion out, or as fixing its rate at 0."""

import numpy as np
import pytest
import simulators
from pytest import approx
from simulators import sheet, unsampled

import bayescr as bcr

SHORT = {"seed": 1, "draws": 100, "tune": 150, "chains": 2}


def rng():
    return np.random.default_rng(1)


def zeros(table):
    return table.assign(ch=table["ch"].str.replace(".", "0"))


def left_out(table):
    return table.assign(ch=table["ch"].str.replace(".", ""))


def assert_same(first, second, rows):
    assert first.loglik == approx(second.loglik, abs=1e-5) and first.n_params == second.n_params
    for column in ("mle", "se"):
        ours, theirs = (fit.summary().loc[rows, column].tolist() for fit in (first, second))
        assert ours == approx(theirs, rel=1e-3)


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


PERIODS = [0, 0, 1] * 3 + [0, 0]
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


def rings():
    return sheet(simulators.ringed(rng(), 1000, 5, 0.6, 0.4))


@pytest.mark.parametrize("form", ["f", "r"])
def test_a_year_with_no_search_for_rings_has_no_recoveries(form):
    table = unsampled(rings(), [3])
    dotted = bcr.Recovery(bcr.read(table), **{form: "~ 1"}).fit(**SHORT)
    fixed = bcr.Recovery(bcr.read(zeros(table)), **{form: "~ 1"}, fixed={f"{form}[2]": 0}).fit("mle")
    assert dotted.loglik == approx(fixed.loglik)
    phi = dotted.summary().loc["phi"]
    assert phi["mle"] == approx(fixed.summary().loc["phi", "mle"]) and abs(phi["mean"] - phi["mle"]) < phi["se"] / 2
    again = dotted.simulate(1)
    assert np.all(again.y[:, 3] == -1) and again.caught[:, 5].any()
    assert dotted.goodness_of_fit(9, jobs=1).table.loc["all others", "expected"] < 5


def test_dots_after_a_recovery_only_mean_that_the_bird_was_dead():
    table = rings()
    dead = table["ch"].str[1] == "1"
    fits = [bcr.Recovery(bcr.read(t)).fit("mle") for t in (table, unsampled(table, range(2, 10), dead))]
    assert_same(*fits, ["phi", "f"])
    assert not np.any(fits[1].simulate(1).y == -1)


def test_counts_give_a_group_the_share_of_the_rate_for_which_it_was_sampled():
    table = sheet(simulators.closed(rng(), 1600, 20, 0.1), site=np.repeat(["a", "b"], 800))
    table = unsampled(table, range(5, 20), table["site"] == "b")
    fit = bcr.Counts(bcr.read(table, groups="site")).fit("mle")
    assert fit.summary().loc["N[b]", "mle"] == approx(800, abs=3 * fit.summary().loc["N[b]", "se"])
    again = fit.model.with_data(fit.simulate(1))
    assert set(again._likelihood.family.exposure) == {1, 0.25}
    assert again.fit("mle").summary().loc["rate", "mle"] == approx(fit.summary().loc["rate", "mle"], rel=0.1)
    assert fit.goodness_of_fit(9, jobs=1).table["expected"].sum() == approx(len(table))


@pytest.mark.parametrize("model", [bcr.Counts, bcr.Residents, bcr.LogLinear, bcr.POPAN, bcr.Pradel])
def test_a_dot_for_one_animal_is_refused_where_the_unseen_matter(model):
    with pytest.raises(bcr.ModelError, match="not sampled"):
        model(bcr.read(["1.01", "1101", "0110", "0011"]))


@pytest.mark.parametrize("dots", [True, False])
def test_a_period_that_was_not_sampled_has_no_estimate_of_its_numbers(dots):
    table = robust_table([6, 7, 8])
    data = bcr.read(table if dots else zeros(table), intervals=PERIODS)
    fit = bcr.RobustDesign(data, fixed=None if dots else {"p[session=3]": 0}).fit(**SHORT)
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

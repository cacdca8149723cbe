"""States that are unrecorded, misread or unobservable; memory; stays; and entry. All data are simulated."""

import itertools

import numpy as np
import pytest
from cases import every_history, plan, probabilities, simulated
from common import GAPS, check, first
from numpy.testing import assert_allclose
from paths import assert_equal_fits, every_path, state_shares, total
from scipy import stats

import bayescr as bcr

PHI, P = {"A": 0.8, "B": 0.6, "C": 0.7}, {"A": 0.5, "B": 0.3, "C": 0.6}
DELTA, WRONG = {"A": 0.7, "B": 0.4, "C": 0.9}, {"A": 0.1, "B": 0.25, "C": 0.05}
PSI = {"A": {"A": 0.5, "B": 0.3, "C": 0.2}, "B": {"A": 0.15, "B": 0.6, "C": 0.25}, "C": {"A": 0.1, "B": 0.2, "C": 0.7}}
ALPHA = {"A": 0.5, "B": 0.2, "C": 0.3}
TWO = {"A": {"A": 0.7, "B": 0.3}, "B": {"A": 0.2, "B": 0.8}}


def by_state(name, values, states="ABC"):
    return {f"{name}[{state}]": values[state] for state in states}


def moves(psi):
    return {f"transition[{a}, {b}]": psi[a][b] for a in psi for b in psi[a] if a != b}


def survives(psi, gaps=GAPS):
    def goes(t, path):
        if path[-1] == "dead":
            return {"dead": 1}
        phi = PHI[path[-1]] ** gaps[t]
        return {state: phi * chance for state, chance in psi(path).items()} | {"dead": 1 - phi}

    return goes


def seen_plainly(t, path):
    p = 1 if len(path) == 1 else P.get(path[-1], 0) * (path[-1] in "AB")
    return {"0": 1 - p, path[-1]: p}


def seen_uncertainly(state, p):
    if state not in P:
        return {"0": 1}
    readings = dict.fromkeys("ABC", WRONG[state] / 2) | {state: 1 - WRONG[state]}
    return {code: p * DELTA[state] * chance for code, chance in readings.items()} | {
        "?": p * (1 - DELTA[state]),
        "0": 1 - p,
    }


UNCERTAIN = {"p": "~ state", "recorded": "~ state", "misread": "~ state"}
VALUES = by_state("p", P) | by_state("recorded", DELTA) | by_state("misread", WRONG) | moves(PSI)
VALUES |= by_state("alpha", ALPHA, "AB")


def uncertain_paths(h):
    def shows(t, path):
        return seen_uncertainly(path[-1], 1 if len(path) == 1 else P.get(path[-1]))

    return every_path(h, first(h), ALPHA, survives(lambda path: PSI[path[-1]]), shows)


def test_unrecorded_and_misread_states():
    model = bcr.Multistate(bcr.read(every_history(4, "0ABC?"), intervals=GAPS), "~ state", **UNCERTAIN)
    check(model, VALUES | by_state("phi", PHI), lambda h: sum(uncertain_paths(h).values()), totals=first)


def test_the_same_in_a_closed_population():
    def exact(h):
        return total(
            h, 0, ALPHA, lambda t, path: PSI[path[-1]], lambda t, path: seen_uncertainly(path[-1], P[path[-1]])
        )

    check(bcr.ClosedMultistate(bcr.read(every_history(3, "0ABC?")), **UNCERTAIN), VALUES | {"N": 1}, exact)


PENT = {"A": [0.4, 0.3, 0.3], "B": [0.1, 0.6, 0.3], "C": [0.7, 0.1, 0.2]}
OPEN = VALUES | by_state("phi", PHI) | {f"pent[{s}, {t}]": PENT[s][t - 1] for s in "ABC" for t in (2, 3)} | {"N": 1}


def open_paths(h):
    """Each path, from the first occasion."""
    found = {}
    for entry in range(3):
        if set(h[:entry]) <= {"0"}:
            begins = {state: ALPHA[state] * PENT[state][entry] for state in "ABC"}
            goes = survives(lambda path: PSI[path[-1]])
            paths = every_path(h, entry, begins, goes, lambda t, path: seen_uncertainly(path[-1], P.get(path[-1])))
            found |= {("not entered",) * entry + path: weight for path, weight in paths.items()}
    return found


def open_model(histories):
    return bcr.OpenMultistate(bcr.read(histories, intervals=GAPS[:2]), "~ state", pent="~ state * time", **UNCERTAIN)


def test_an_open_population():
    check(open_model(every_history(3, "0ABC?")), OPEN, lambda h: sum(open_paths(h).values()))


def test_realised_numbers_follow_each_animals_own_states():
    histories = ["A?0", "0B0", "00C", "?0A"] * 5
    setup = open_model(histories).setup
    theta, _ = setup.simulator.solve(OPEN, np.random.default_rng(0))
    drawn = setup.simulator.readout.realise(np.tile(np.append(theta, 12), (4000, 1)), np.random.default_rng(1))
    shares = [[state_shares(open_paths(h), t) for t in range(3)] for h in histories + ["000"] * 12]
    for name, chances in {
        "N_t": [[own[t][state] for state in "ABC" for t in range(3)] for own in shares],
        "B": [[own[t]["not entered"] - own[t + 1]["not entered"] for t in range(2)] for own in shares],
    }.items():
        variance = np.sum(np.multiply(chances, np.subtract(1, chances)), axis=0)
        assert np.all(np.abs(drawn[name].mean(0) - np.sum(chances, axis=0)) < 4 * np.sqrt(variance / 4000))
        assert_allclose(drawn[name].var(0), variance, rtol=0.1)


def test_an_unobservable_state():
    data = bcr.read(every_history(4, "0AB"), intervals=GAPS)
    model = bcr.Multistate(data, "~ state", "~ state", unobservable=["C"])
    goes = survives(lambda path: PSI[path[-1]])
    check(
        model,
        by_state("phi", PHI) | by_state("p", P, "AB") | moves(PSI),
        lambda h: total(h, first(h), {h[first(h)]: 1}, goes, seen_plainly),
        totals=lambda h: h[: first(h) + 1],
    )


def test_memory():
    leaves = dict(zip(itertools.product(["just marked", "A", "B"], "AB"), [0.3, 0.4, 0.1, 0.7, 0.6, 0.2]))
    other = {"A": "B", "B": "A"}

    def psi(path):
        chance = leaves[path[-2] if len(path) > 1 else "just marked", path[-1]]
        return {path[-1]: 1 - chance, other[path[-1]]: chance}

    values = {f"transition[previous={was}, {now}, {other[now]}]": chance for (was, now), chance in leaves.items()}
    gaps = [*GAPS, 1]
    check(
        bcr.Multistate(bcr.read(every_history(5, "0AB"), intervals=gaps), "~ state", "~ state", "~ move * previous"),
        values | by_state("phi", PHI, "AB") | by_state("p", P, "AB"),
        lambda h: total(h, first(h), {h[first(h)]: 1}, survives(psi, gaps), seen_plainly),
        totals=lambda h: h[: first(h) + 1],
    )


@pytest.mark.parametrize(("mean", "dispersion"), [(1.5, 0.4), (60, 3), (0.05, 0.01)])
def test_stays_with_a_distribution_of_their_own(mean, dispersion):
    d = np.arange(1, 20_000)
    lengths = {"A": stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean), loc=1), "B": stats.poisson(2, loc=1)}
    lasts = {state: law.sf(d - 1) for state, law in lengths.items()}  # at least d occasions
    destination = {"A": {"B": 0.3, "C": 0.7}, "B": {"C": 1}}

    def psi(path):
        state = path[-1]
        if state == "C":
            return PSI["C"]
        so_far = len(list(itertools.takewhile(state.__eq__, path[::-1])))
        if so_far == len(path):  # it may have been there for any time before its first capture
            stays = lasts[state][so_far:].sum() / lasts[state][so_far - 1 :].sum()
        else:
            stays = lasts[state][so_far] / lasts[state][so_far - 1]
        return {state: stays} | {to: (1 - stays) * chance for to, chance in destination[state].items()}

    def shows(t, path):
        p = 1 if len(path) == 1 else P.get(path[-1], 0)
        return {"0": 1 - p, path[-1]: p}

    data = bcr.read([h for h in every_history(5, "0ABC") if "BA" not in h])
    dwell = {"A": "negative-binomial", "B": "poisson", "C": "geometric"}
    model = bcr.Multistate(data, "~ state", "~ state", dwell=dwell, forbidden=[("B", "A")])
    values = {"stay": [mean, 2], "stay_dispersion": dispersion, "destination[A, B]": 0.3}
    check(
        model,
        values | by_state("phi", PHI) | by_state("p", P) | moves({"C": PSI["C"]}),
        lambda h: total(h, first(h), {h[first(h)]: 1}, survives(psi, [1] * 4), shows),
        totals=lambda h: h[: first(h) + 1],
        rtol=1e-6,
    )


@pytest.fixture(scope="module")
def birds():
    return simulated("Multistate", 6).data


def test_each_new_model_contains_the_plain_one(birds):
    plain = bcr.Multistate(birds, "~ state").fit("mle")
    rows = {row: row for row in ["phi[A]", "phi[B]", "p", "transition[B, A]"]}
    geometric = bcr.Multistate(birds, "~ state", dwell={"A": "negative-binomial"}, stay_dispersion=1).fit("mle")
    assert_equal_fits(geometric, plain, rows)
    assert geometric.summary().at["mean_stay[A]", "mle"] == pytest.approx(
        1 / plain.summary().at["transition[A, B]", "mle"], 1e-4
    )
    never_away = bcr.Multistate(
        birds, "~ I(state == 'A')", unobservable=["X"], forbidden=[(s, "X") for s in "AB"] + [("X", s) for s in "AB"]
    )
    assert_equal_fits(never_away.fit("mle"), plain, rows)
    with_alpha = bcr.Multistate(birds, "~ state", alpha="~ 1").fit("mle")
    assert_equal_fits(bcr.Multistate(birds, "~ state", recorded=1, misread=0).fit("mle"), with_alpha, rows)
    assert_allclose(with_alpha.summary().loc[list(rows), "mle"], plain.summary().loc[list(rows), "mle"], rtol=1e-4)
    forgetful = bcr.Multistate(birds, "~ state", transition="~ move + I(0 * (previous == 'A'))").fit("mle")
    assert forgetful.loglik == pytest.approx(plain.loglik, abs=1e-5)
    with pytest.raises(bcr.ModelError, match="different events.*alpha="):
        bcr.compare([plain, with_alpha])


def test_with_one_state_the_open_model_is_popan_even_with_losses():
    data = simulated("POPAN", 2).data
    lost = np.random.default_rng(0).random(len(data.y)) < 0.1
    data = bcr.Histories.build(data.y, lost=lost, intervals=data.intervals)
    rows = {row: row for row in ["N", "phi", "p", "pent[2]", "B[2]"]} | {
        f"N_t[1, {t}]": f"N_t[{t}]" for t in range(1, 6)
    }
    assert_equal_fits(bcr.OpenMultistate(data).fit("mle"), bcr.POPAN(data).fit("mle"), rows)


def test_two_states_are_never_read_with_their_names_exchanged():
    model = bcr.Multistate(plan(6, releases=60, states="AB"), "~ state", misread="~ 1")
    truth = {
        "phi": [0.9, 0.6],
        "p": 0.7,
        "misread": 0.25,
        "alpha[A]": 0.5,
        "transition[A, B]": 0.1,
        "transition[B, A]": 0.1,
    }
    fit = model.with_data(model.simulate(truth, seed=0)).fit(seed=1, draws=150, tune=150, chains=4)
    assert fit.draws("misread").max() < 0.5 and fit.summary().at["phi[A]", "r_hat"] < 1.05
    assert fit.summary().at["misread", "mle"] == pytest.approx(0.25, abs=0.08)


def test_a_long_history_of_uncertain_states_does_not_underflow():
    values = {"phi": 0.5, "p": 0.02, "recorded": 0.5, "alpha[A]": 0.5} | moves(TWO)
    model = bcr.Multistate(bcr.read(["?" * 200, "A" * 100 + "B" * 100]), recorded="~ 1")
    simulator = model.setup.simulator
    theta, _ = simulator.solve(values, np.random.default_rng(0))
    (log_p,) = simulator.readout.record([simulator.readout.graph.log_history]).at(np.append(theta, 0))
    assert log_p[simulator.likelihood.place[0]] == pytest.approx(199 * np.log(0.01) + 200 * np.log(0.5))
    assert probabilities(model, values)[0][0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unobservable": ["B"]}, "caught in B on occasion 2, but that state is unobservable"),
        ({"unobservable": "away"}, "must be a list"),
        ({"dwell": {"C": "poisson"}}, "dwell='C' is not known"),
        ({"dwell": {"A": "gamma"}}, "negative-binomial"),
        ({"dwell": {"A": "poisson"}, "transition": "~ previous"}, "two kinds of memory"),
        ({"dwell": {"A": "poisson"}, "forbidden": [("A", "B")]}, "a stay in A must be able"),
        ({"forbidden": [("A", "B")]}, "history AB0 is impossible on occasion 2"),
        ({"misread": "~ (1 | individual)"}, "misread is cut so that a reading is better than a guess"),
        ({"misread": "~ 1", "links": {"misread": "probit"}}, "only its own link"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(bcr.ModelError, match=message):
        bcr.Multistate(bcr.read(["AB0", "A0A", "0AA"]), **options)


def test_too_many_hidden_states_are_refused():
    with pytest.raises(bcr.ModelError, match="601 hidden states is past the limit"):
        bcr.Multistate(bcr.read(["AB" * 150]), dwell={"A": "poisson", "B": "poisson"})

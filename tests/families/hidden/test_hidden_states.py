"""Pattern matrices against brute force and against the named families. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from cases import CJS_PATTERNS, every_history, plan, simulated
from common import GAPS, check, first
from numpy.testing import assert_allclose
from paths import assert_equal_fits, total
from scipy import stats

import bayescr as bcr

SURVIVE = [["phi", 0, "*"], [0, "phi", "*"], [0, 0, 1]]
MOVE = [["*", "skip", 0], ["resume", "*", 0], [0, 0, 1]]
SEEN = [["*", "p", 0], ["*", 0, "p"], [1, 0, 0]]
STATES = ["A", "B", "dead"]
THREE = {
    "states": ["A", "B", "C", "dead"],
    "transitions": [
        [["phi", 0, 0, "*"], [0, "phi", 0, "*"], [0, 0, "phi", "*"], [0, 0, 0, 1]],
        [["*", "ab", "ac", 0], [0, "*", "bc", 0], [0, "bc", "*", 0], [0, 0, 0, 1]],
    ],
    "events": [["*", "p", 0, 0], ["*", 0, "p", 0], ["*", 0, 0, "p"], [1, 0, 0, 0]],
}


def test_steps_numbers_and_rows_with_several_names():
    transitions = [
        [["s", 0, 0, "*"], [0, "s", 0.1, "*"], [0, 0, 0, 1]],
        [["*", "go", 0], ["go", "*", 0], [0.5, 0.5, 0], [0, 0, 1]],
    ]
    events = [
        [["*", "p", 0], ["*", 0, "p"], [1, 0, 0]],
        [[1, 0, 0, 0], [0, "right", "wrong", "*"], [0, "wrong", "right", "*"]],
    ]
    moves = np.array([[0.8, 0, 0, 0.2], [0, 0.6, 0.1, 0.3], [0, 0, 0, 1]]) @ [
        [0.7, 0.3, 0],
        [0.3, 0.7, 0],
        [0.5, 0.5, 0],
        [0, 0, 1],
    ]
    reading = [{"1": 0.6, "2": 0.15, "?": 0.25}, {"1": 0.15, "2": 0.6, "?": 0.25}]

    def shows(t, path):
        if path[-1] == 2:
            return {"0": 1}
        p = 1 if len(path) == 1 else [0.5, 0.3][path[-1]]
        return {"0": 1 - p} | {code: p * chance for code, chance in reading[path[-1]].items()}

    model = bcr.HiddenStates(
        bcr.read(every_history(4, "012?")),
        STATES,
        transitions=transitions,
        events=events,
        initial=["pi", "*", 0],
        formulas={"s": "~ state", "p": "~ state"},
    )
    check(
        model,
        {"s[A]": 0.8, "s[B]": 0.6, "go": 0.3, "p[A]": 0.5, "p[B]": 0.3, "right": 0.6, "wrong": 0.15, "pi": 0.4},
        lambda h: total(h, first(h), {0: 0.4, 1: 0.6}, lambda t, path: dict(enumerate(moves[path[-1]])), shows),
        totals=first,
    )


def test_it_reproduces_cjs_with_intervals_losses_and_gaps():
    rng = np.random.default_rng(0)
    data = simulated("CJS", 6).data
    y = np.where((data.y == 0) & (rng.random(data.y.shape) < 0.05), -1, data.y)
    data = bcr.Histories.build(y, lost=rng.random(len(y)) < 0.05, intervals=data.intervals)
    formulas = {"phi": "~ I(age > 0)", "p": "~ trend"}
    ours = bcr.HiddenStates(data, **CJS_PATTERNS, formulas=formulas, per_unit_time=["phi"]).fit("mle")
    theirs = bcr.CJS(data, **formulas).fit("mle")
    assert_equal_fits(ours, theirs, {row: row for row in theirs.summary().index})
    assert bcr.compare([ours, theirs])["delta"].max() < 1e-4
    pd.testing.assert_frame_equal(ours.states(), theirs.states(), atol=1e-4)
    assert "per_unit_time=" in repr(bcr.HiddenStates(data, **CJS_PATTERNS))


def test_it_reproduces_multistate_with_names_or_with_shares():
    model = bcr.Multistate(plan(5, releases=80, states="ABC"))
    moves = {f"transition[{a}, {b}]": 0.1 + 0.03 * i for i, (a, b) in enumerate(["AB", "AC", "BA", "BC", "CA", "CB"])}
    data = model.simulate(moves | {"phi": 0.8, "p": 0.6}, seed=0)
    theirs = model.with_data(data).fit("mle")
    survive, _ = THREE["transitions"]
    for cells, formulas, rows in [
        ("* ab ac ba * bc ca cb *", None, {"ac": "transition[A, C]", "cb": "transition[C, B]"}),
        (
            "* psi psi psi * psi psi psi *",
            {"psi": "~ move"},
            {"psi[A, C]": "transition[A, C]", "psi[B, B]": "transition[B, B]"},
        ),
    ]:
        move = [[*row, 0] for row in np.reshape(cells.split(), (3, 3)).tolist()] + [[0, 0, 0, 1]]
        ours = bcr.HiddenStates(data, **THREE | {"transitions": [survive, move]}, formulas=formulas).fit("mle")
        assert_equal_fits(ours, theirs, rows | {"phi": "phi"})


def test_it_reproduces_live_dead():
    pairs = simulated("LiveDead", 4).data
    y = np.zeros((len(pairs.y), pairs.n_occasions + 1), int)
    y[:, :-1] += pairs.y[:, ::2]
    y[:, 1:] += 2 * pairs.y[:, 1::2]
    survive = [["phi", 0, "*", 0], [0, "phi", "*", 0], [0, 0, 0, 1], [0, 0, 0, 1]]
    stay = [["fidelity", "*", 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    ours = bcr.HiddenStates(
        bcr.Histories.build(y, states=("1", "2"), intervals=pairs.intervals),
        ["here", "away", "just died", "dead"],
        transitions=[survive, stay],
        events=[["*", "p", 0], [1, 0, 0], ["*", 0, "r"], [1, 0, 0]],
        fixed={f"p[{y.shape[1]}]": 0},
        per_unit_time=["phi", "fidelity"],
    )
    rows = {"phi": "phi", "fidelity": "fidelity", "r": "r", "p[2]": "p"}
    assert_equal_fits(ours.fit("mle"), bcr.LiveDead(pairs).fit("mle"), rows)


def test_a_row_that_is_used_up_is_a_boundary_and_has_a_dirichlet_posterior():
    """Every animal is seen, and none stays in A: 12 go to B and 6 to C."""
    data = bcr.read(["AB"] * 12 + ["AC"] * 6 + ["BB", "BC", "CC"])
    fit = bcr.HiddenStates(data, **THREE, formulas={"phi": 1, "p": 1}).fit(seed=1)
    table = fit.summary()
    assert_allclose(table.loc[["ab", "ac"], "mle"], [2 / 3, 1 / 3], atol=1e-4)
    assert table.at["ab", "se"] == pytest.approx(np.sqrt(2 / 9 / 18), rel=1e-3) and fit.n_params == 3
    assert "at the limit" in table.at["ac", "note"] and np.isnan(table.at["ac", "se"])
    for row, exact in {"ab": stats.beta(13, 8), "ac": stats.beta(7, 14)}.items():
        assert table.at[row, "mean"] == pytest.approx(exact.mean(), abs=4 * exact.std() / np.sqrt(table.at[row, "ess"]))
        assert table.at[row, "sd"] == pytest.approx(exact.std(), rel=0.1)
    assert np.max(fit.draws("ab") + fit.draws("ac")) <= 1


def test_a_fixed_name_leaves_the_others_only_the_rest():
    data = bcr.read(["AB"] * 12 + ["AC"] + ["BB", "BC", "CC"])
    fit = bcr.HiddenStates(data, **THREE, formulas={"phi": 1, "p": 1, "ac": 0.3}).fit("mle")
    assert fit.summary().at["ab", "mle"] == pytest.approx(0.7, abs=1e-5)


def test_capture_has_no_row_for_the_first_occasion_unless_the_first_event_depends_on_it():
    data = bcr.read(every_history(3, "0AB?"), intervals=GAPS[:2])
    events = [SEEN, [[1, 0, 0, 0], [0, "delta", 0, "*"], [0, 0, "delta", "*"]]]
    formulas = dict.fromkeys(["p", "delta"], "~ time")
    model = bcr.HiddenStates(
        data, STATES, transitions=[SURVIVE, MOVE], events=events, initial=["pi", "*", 0], formulas=formulas
    )
    names = [name for parameter in ("p", "delta") for name in model.setup.likelihood.rows(parameter).names]
    assert names == ["p[2]", "p[3]", "delta[1]", "delta[2]", "delta[3]"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": [["phi", 0, 0.2], *SURVIVE[1:]]}, r"Row 1 of transitions, \['phi', 0, 0.2\], cannot sum to 1"),
        ({"transitions": [SURVIVE, [[0.7, 0.4, 0], *MOVE[1:]]]}, "Row 1 of step 2 .* add up to 1.1"),
        ({"transitions": [["*", "phi", "*"], *SURVIVE[1:]]}, "2 cells with '\\*'"),
        ({"transitions": [["1 - phi", 0, "*"], *SURVIVE[1:]]}, "column 1, is '1 - phi'"),
        ({"transitions": SURVIVE[:2]}, "2 rows in transitions, but it needs 3"),
        ({"transitions": SURVIVE}, "row 2: the history AB0 is impossible on occasion 2"),
        ({"transitions": [SURVIVE, SURVIVE]}, "phi is in step 1 of transitions and in step 2"),
        ({"events": [["*", "p"], ["*", "p"], [1, 0]]}, "occasion 2: the code B has no event"),
        ({"events": [["*", "p", 0], ["*", "p", 0], [1, 0, 0]], "initial": [0.5, 0.5, 0]}, "the code B has no event"),
        (
            {"events": [["*", "p", 0], ["*", "q", "p"], [1, 0, 0]]},
            "uncertain among A, B. Give their shares in initial=",
        ),
        ({"events": [[*row, 0] for row in SEEN]}, "list them all in codes="),
        ({"codes": ["A", "C"]}, "the code B is not among codes="),
        ({"initial": ["a", "b", "*"]}, "share to dead"),
        ({"formulas": {"ph": "~ time"}}, "Did you mean 'phi'"),
        ({"per_unit_time": ["p"]}, "per_unit_time='p' is not known"),
        ({"transitions": [["a", "b", "*"], *SURVIVE[1:]], "formulas": {"a": 0.7, "b": 0.5}}, "values fixed for a, b"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(bcr.ModelError, match=message):
        bcr.HiddenStates(
            bcr.read(["A0A", "AB0", "0AA"]), STATES, **{"transitions": [SURVIVE, MOVE], "events": SEEN} | changes
        )


@pytest.mark.parametrize("first_row", [["*", 0, "leave"], [0, "*", "leave"], ["*", "leave", 0]])
def test_a_chance_of_dying_or_leaving_cannot_be_per_unit_of_time(first_row):
    data = bcr.read({"ch": ["A0B", "AB0", "0BB"]}, intervals=[1, 2])
    with pytest.raises(bcr.ModelError, match="chance of dying or leaving"):
        bcr.HiddenStates(
            data, STATES, transitions=[first_row, [0, "phi", "*"], [0, 0, 1]], events=SEEN, per_unit_time=["leave"]
        )


def test_the_removal_of_animals_found_dead_does_not_remove_live_ones_from_simulations():
    data = bcr.read({"ch": ["1200", "1120", "1100", "1011", "1000", "0112"], "freq": [-40, -20, 30, 20, 60, -10]})
    transitions = [["phi", "*", 0], [0, 0, 1], [0, 0, 1]]
    events = [["*", "p", 0], ["*", 0, "r"], [1, 0, 0]]
    again = (
        bcr.HiddenStates(data, ["alive", "new", "old"], transitions=transitions, events=events).fit("mle").simulate(1)
    )
    assert again.lost.any()
    assert np.array_equal(again.lost, (again.y == 2).any(1))


def test_states_that_are_crossed_with_their_codes_are_pointed_out():
    model = bcr.HiddenStates(
        bcr.read({"ch": ["A0B", "AB0", "0BB"]}), ["B", "A", "dead"], transitions=[SURVIVE, MOVE], events=SEEN
    )
    assert "code A from B" in repr(model)
    assert "never from the state A" in " ".join(model.fit("mle").warnings)

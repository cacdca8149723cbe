"""Rows that share a value."""

import numpy as np
import pytest
from cases import plan, simulated
from common import SHORT
from pytest import approx
from scipy import optimize
from simulators import released, sheet

import bayescr as bcr

PAIRS = [("A", "B"), ("A", "C"), ("B", "C")]
MOVES = {"A, B": 0.3, "A, C": 0.1, "B, A": 0.2, "B, C": 0.4, "C, A": 0.15, "C, B": 0.25}


@pytest.fixture(scope="module")
def birds():
    rng = np.random.default_rng(0)
    columns = {"sex": rng.choice(["f", "m"], 400), "mass": rng.normal(size=400)}
    return bcr.read(sheet(released(rng, 400, 5, 0.7, 0.6), **columns))


@pytest.fixture(scope="module")
def sites():
    model = bcr.Multistate(plan(4, releases=40, states=["A", "B", "C"]))
    return model.simulate({"phi": 0.9, "p": 0.8} | {f"transition[{move}]": x for move, x in MOVES.items()}, seed=0)


@pytest.mark.parametrize("formula", ["time", "time + sex", "time * sex", "time * mass"])
def test_it_is_the_model_with_the_levels_joined(birds, formula):
    tied = bcr.CJS(birds, f"~ {formula}", same=[["phi[3]", "phi[4]"]]).fit("mle")
    joined = bcr.CJS(birds, f"~ {formula.replace('time', 'span')}", time_covariates={"span": list("abcc")}).fit("mle")
    assert tied.loglik == approx(joined.loglik, abs=1e-6) and tied.n_params == joined.n_params
    assert tied.summary()[["mle", "se"]].to_numpy() == approx(joined.summary()[["mle", "se"]].to_numpy(), rel=1e-3)


def test_capture_and_recapture_can_be_tied_and_one_label_ties_its_own_rows(birds):
    mice = bcr.datasets.load("deermice")
    assert bcr.Closed(mice, "Mb", same=[["p", "c"]]).fit("mle").loglik == approx(bcr.Closed(mice).fit("mle").loglik)
    rows = bcr.CJS(birds, "~ sex * time", same=[["phi[m]"]]).fit("mle").summary()["mle"].round(9)
    assert rows.filter(like="[m").nunique() == 1 and rows.filter(like="[f").nunique() == 4


@pytest.mark.parametrize("pairs", [PAIRS[:1], PAIRS])
def test_moves_among_three_states_share_the_probability_itself(sites, pairs, tmp_path):
    same = [[f"transition[{a}, {b}]", f"transition[{b}, {a}]"] for a, b in pairs]
    fit = bcr.Multistate(sites, same=same).fit(**SHORT)
    rows = fit.summary()["mle"]
    for one, other in same:
        assert fit.draws(one) == approx(fit.draws(other)) and rows[one] == approx(rows[other])
    assert fit.n_params == 8 - len(pairs)
    assert fit.coefficients().loc[["transition:Intercept", "transition:move[B to A]"], "mle"].sum() == approx(
        np.log(rows["transition[B, A]"] / rows["transition[B, B]"])
    )

    free = [move for move in MOVES if (move[3], move[0]) not in pairs]

    def loglik(x):
        moves = dict(zip(free, x[2:]))
        psi = np.array([[moves.get(f"{a}, {b}", moves.get(f"{b}, {a}", 0)) for b in "ABC"] for a in "ABC"])
        psi += np.diag(1 - psi.sum(1))
        total = 0.0
        for y, count in zip(sites.y, sites.counts):
            start = (y > 0).argmax()
            alive, dead = np.eye(3)[y[start] - 1], 0.0
            for code in y[start + 1 :]:
                dead = 0.0 if code else dead + alive.sum() * (1 - x[0])
                alive = x[0] * alive @ psi * (x[1] * np.eye(3)[code - 1] if code else 1 - x[1])
            total += count * np.log(alive.sum() + dead)
        return total

    x = rows[["phi", "p", *(f"transition[{move}]" for move in free)]].to_numpy()
    assert loglik(x) == approx(fit.loglik) and np.abs(optimize.approx_fprime(x, loglik)).max() < 0.05
    fit.save(tmp_path / "fit.nc")
    assert bcr.load(tmp_path / "fit.nc").interval(same[0][0]).equals(fit.interval(same[0][0]))


def test_entries_over_unequal_intervals_share_the_share_itself():
    model = bcr.POPAN(simulated("POPAN", 3).data, same=[["pent[3]", "pent[4]"]], priors={"p": "Beta(2, 2)"})
    rows = model.fit("mle").summary()["mle"].filter(like="pent")
    assert rows["pent[3]"] == approx(rows["pent[4]"]) and rows.sum() == approx(1)


def test_a_prior_on_one_row_is_on_all_that_share_its_value(birds, sites):
    tight = bcr.between(0.199, 0.201)
    for family, data, rows in [
        (bcr.CJS, birds, ["phi[2]", "phi[3]"]),
        (bcr.Multistate, sites, ["transition[A, B]", "transition[B, A]"]),
    ]:
        model = family(data, "~ time", same=[rows], priors={rows[1]: tight})
        assert model.fit("bayes", **SHORT).draws(rows[0]).mean() == approx(0.2, abs=0.002)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"same": [["phi[1]", "phi[9]"]]}, "has no '9'"),
        ({"same": [["p[2]", "p[3]"]]}, "no such row"),
        ({"same": [["phi[1]", "phi[2]"]], "fixed": {"phi[2]": 0.5}}, "also fixed"),
        ({"same": [["phi[1]", "p"]]}, "rows of one parameter"),
        ({"same": [["phi[1]", "S[2]"]]}, "no row of a parameter"),
        ({"same": [["phi[1]"]]}, "no two rows"),
        ({"same": ["phi[1]", "phi[2]"]}, "list of lists"),
    ],
)
def test_mistakes(birds, options, message):
    with pytest.raises(bcr.ModelError, match=message):
        bcr.CJS(birds, "~ time", **options)

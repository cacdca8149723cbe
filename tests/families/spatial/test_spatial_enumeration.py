"""The spatial likelihood against a sum over every activity centre."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cases import probabilities
from numpy.testing import assert_allclose
from scipy import stats

import bayescr as bcr
from bayescr.families.spatial.combinations import Visits
from bayescr.families.spatial.detection import DETECTION

SHAPES = {
    "halfnormal": lambda r: np.exp(-r * r / 2),
    "exponential": lambda r: np.exp(-r),
    "rate": lambda r: 1 - np.exp(-(r**-3.0)),
    "power": lambda r: np.exp(-(r**3.0)),
}


@pytest.mark.parametrize("detector", ["multi", "proximity", "count"])
@pytest.mark.parametrize("detection", DETECTION)
@pytest.mark.parametrize("sigma", ["~ 1", "~ cover"])
def test_secr(detector, detection, sigma):
    traps = pd.DataFrame({"id": ["a", "b"], "x": [0, 30], "y": [0, 10], "1": [1, 0.5], "2": [2, 1]})
    cells = pd.DataFrame(itertools.product(range(-200, 230, 20), range(-190, 200, 20)), columns=["x", "y"]).assign(
        cover=lambda c: c.x / 100
    )
    on_rate = detection not in ("halfnormal", "exponential", "hazard-rate")
    of_sigma = {"sigma": 25} if sigma == "~ 1" else {"sigma:Intercept": np.log(25), "sigma:cover": 0.3}
    distance = np.hypot(*(cells[["x", "y"]].to_numpy()[:, None] - traps[["x", "y"]].to_numpy()).T)
    shape, weight = (
        SHAPES[detection.split("-")[-1]](
            distance / 25 / np.exp(of_sigma.get("sigma:cover", 0) * cells.cover.to_numpy())
        ),
        np.exp(0.5 * cells.cover) / np.exp(0.5 * cells.cover).sum(),
    )
    nights = [(0, 0), (1, 0), (0, 1)] + [(1, 1)] * (detector != "multi") + [(2, 0), (1, 3)] * (detector == "count")
    histories = list(itertools.product(nights, repeat=2))

    def exact(history):
        term = weight.to_numpy()
        for t, y in enumerate(history):
            g = np.array([0.5 if t and history[0][k] else 0.3 for k in (0, 1)])[:, None] * shape
            h = traps[str(t + 1)].to_numpy()[:, None] * (g if on_rate else -np.log(1 - g))
            if detector == "multi":
                term = term * (
                    -np.expm1(-h.sum(0)) * h[np.argmax(y)] / (h.sum(0) + 1e-300) if any(y) else np.exp(-h.sum(0))
                )
            else:
                law = stats.poisson(h) if detector == "count" else stats.bernoulli(-np.expm1(-h))
                term = term * law.pmf(np.array(y)[:, None]).prod(0)
        return term.sum()

    rows = [
        (i, t + 1, "ab"[k]) for i, h in enumerate(histories) for t in (0, 1) for k in (0, 1) for _ in range(h[t][k])
    ]
    data = bcr.read_spatial(
        pd.DataFrame(rows, columns=["animal", "occasion", "detector"]), traps, detector=detector, habitat=cells
    )
    name = "lambda0" if on_rate else "g0"
    values = {"D:Intercept": 0, "D:cover": 0.5, name: [0.3, 0.5]} | of_sigma
    values |= {"z": 3} if detection.endswith(("rate", "power")) else {}
    model = bcr.SECR(data, detection, D="~ cover", sigma=sigma, **{name: "~ b_trap"})
    ours, q = probabilities(model, values)
    assert_allclose([q, *ours], [exact(h) for h in histories], rtol=1e-6)
    assert detector == "count" or ours.sum() + q == pytest.approx(1)
    twin = model.setup.twin()
    function, x = twin.function(), twin.starts()[0] + 0.1
    numeric = [(function(x + e)[0] - function(x - e)[0]) / 2e-6 for e in 1e-6 * np.eye(len(x))]
    assert_allclose(function(x)[1], numeric, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("detector", ["multi", "proximity", "count"])
@pytest.mark.parametrize(
    "formulas, groups",
    [
        ({"D": "~ session"}, [[0, 2, 3], [1]]),
        ({"D": "~ x", "g0": "~ session + b", "sigma": "~ sex"}, [[0, 2, 3], [1]]),
        ({"D": "~ session * x", "g0": "~ b_trap + trend"}, [[0], [1], [2], [3]]),
    ],
)
def test_sessions_that_share_a_layout_keep_their_own_probabilities(detector, formulas, groups):
    rng = np.random.default_rng(3)
    traps, rows = {}, []
    for session, n_occasions, shift in zip("abcd", (3, 4, 5, 3), (0, 7, 0, 0)):
        effort = {str(t + 1): rng.uniform(0.5, 2, 4) for t in range(n_occasions)}
        traps[session] = pd.DataFrame({"id": list("pqrs"), "x": [shift, 30, 0, 30], "y": [0, 0, 30, 30], **effort})
        for animal in range(6):
            for t in rng.choice(n_occasions, 2, replace=False):
                rows.append((session, f"{session}{animal}", t + 1, rng.choice(list("pqrs")), "fm"[animal % 2]))
    captures = pd.DataFrame(rows, columns=["session", "animal", "occasion", "detector", "sex"]).sample(
        frac=1, random_state=1
    )
    model = bcr.SECR(bcr.read_spatial(captures, traps, detector=detector), buffer=100, spacing=10, **formulas)
    readout = model.setup.simulator.readout
    graph, likelihood = readout.graph, readout.likelihood
    family = likelihood.family
    assert family.alike_sessions(graph.predictors) == groups

    state = np.append(model.setup.twin().starts()[0][: likelihood.size], np.zeros(4))
    state[: likelihood.size] += rng.normal(0, 0.3, likelihood.size)
    wanted = [
        graph.records.log_history,
        graph.records.log_seen,
        *(graph.predictors[n].eta for n in ("g0", "sigma", "D")),
    ]
    log_history, log_seen, logit_g0, log_sigma, log_D = readout.record(wanted).at(state)
    data = family.data
    first_cell = np.cumsum([0] + [len(mask.points) for mask in family.masks])
    for record, session in enumerate(data.session):
        survey, cells = data.surveys[session], family.masks[session].points
        weight = np.exp(log_D[first_cell[session] : first_cell[session + 1]])
        squared = ((survey.xy[:, None] - cells) ** 2).sum(2)
        visits = Visits.of(data).kinds[session]
        seen, unseen = weight / weight.sum(), weight / weight.sum()
        experience = np.zeros(4, int)
        for t in range(survey.effort.shape[1]):
            hazards = []
            for state_of_animal in (experience, 0):
                g0 = 1 / (1 + np.exp(-logit_g0[record, visits[:, t], state_of_animal]))
                sigma = np.exp(log_sigma[record, visits[:, t], state_of_animal])
                g = g0[:, None] * np.exp(-squared / (2 * sigma[:, None] ** 2))
                hazards.append(-survey.effort[:, t, None] * np.log1p(-g))
            h, naive = hazards
            unseen = unseen * np.exp(-naive.sum(0))
            seen = seen * np.exp(-h.sum(0))
            for _, k, _ in data.by_record[record][data.by_record[record][:, 0] == t]:
                rivals = h.sum(0) if detector == "multi" else h[k]
                seen = seen * h[k] * (1 if detector == "count" else np.expm1(rivals) / rivals)
                experience = np.maximum(experience, 1)
                experience[k] = 2
        assert log_history[record] == pytest.approx(np.log(seen.sum()), abs=1e-6)
        assert log_seen[record] == pytest.approx(np.log1p(-unseen.sum()), abs=1e-6)


@pytest.mark.parametrize("detector", ["multi", "proximity"])
def test_transient_responses_beside_a_surface_of_sigma(detector):
    traps = pd.DataFrame({"id": ["a", "b"], "x": [0, 30], "y": [0, 10]})
    cells = pd.DataFrame(itertools.product(range(-100, 130, 20), range(-90, 100, 20)), columns=["x", "y"])
    distance = np.hypot(*(cells.to_numpy()[:, None] - traps[["x", "y"]].to_numpy()).T)
    nights = [(0, 0), (1, 0), (0, 1)] + [(1, 1)] * (detector != "multi")
    histories = np.array(list(itertools.product(nights, repeat=3)))

    def exact(y):
        term = np.full(len(cells), 1 / len(cells))
        for t in range(3):
            just = y[t - 1] if t else np.zeros(2)
            rate = np.exp(-1 + 0.4 * just.any() + 0.5 * just - 0.3 * y[:t].any(0) + 0.2 * y[:t].any())
            sigma = 25 * np.exp(0.004 * cells["y"].to_numpy() - 0.1 * just.any())
            h = rate[:, None] * np.exp(-((distance / sigma) ** 2) / 2)
            if detector == "proximity":
                term = term * stats.bernoulli(-np.expm1(-h)).pmf(y[t][:, None]).prod(0)
            else:
                term = term * (-np.expm1(-h.sum(0)) * (y[t] @ h) / h.sum(0) if y[t].any() else np.exp(-h.sum(0)))
        return term.sum()

    rows = pd.DataFrame(
        [(i, t + 1, "ab"[k]) for i, t, k in np.argwhere(histories)], columns=["animal", "occasion", "detector"]
    )
    data = bcr.read_spatial(rows, traps, detector=detector, habitat=cells)
    model = bcr.SECR(data, "hazard-halfnormal", lambda0="~ last + last_trap + bk + b", sigma="~ y + last")
    effects = {"Intercept": -1, "last": 0.4, "last_trap": 0.5, "bk": -0.3, "b": 0.2}
    values = {f"lambda0:{term}": effect for term, effect in effects.items()}
    ours, q = probabilities(
        model, values | {"D": 1, "sigma:Intercept": np.log(25), "sigma:y": 0.004, "sigma:last": -0.1}
    )
    assert_allclose([q, *ours], [exact(y) for y in histories], rtol=1e-6)
    assert ours.sum() + q == pytest.approx(1)
    with pytest.raises(bcr.ModelError, match="separate terms"):
        bcr.SECR(data, sigma="~ y * last")


def test_a_trend_and_a_covariate_of_sessions_are_formulas_in_them():
    rng = np.random.default_rng(0)
    traps = pd.DataFrame({"id": list("pqrs"), "x": [0, 30, 0, 30], "y": [0, 0, 30, 30]})
    rows = [
        (year, f"{year}-{rng.integers(9)}", t + 1, rng.choice(list("pqrs")))
        for year in (1, 2, 3)
        for t in range(4)
        for _ in range(5)
    ]
    captures = pd.DataFrame(rows, columns=["session", "animal", "occasion", "detector"]).drop_duplicates()
    data = bcr.read_spatial(captures, traps, detector="proximity", intervals=[3, 5])
    square = "~ I(session**2 - 1)"
    expected = bcr.SECR(data, buffer=100, spacing=15, D=square, g0=square).fit("mle")
    rain = {"session_covariates": {"rain": [0, 3, 8]}}
    for options in ({"D": "~ trend", "g0": "~ session_trend"}, {"D": "~ rain", "g0": "~ rain"} | rain):
        fit = bcr.SECR(data, buffer=100, spacing=15, **options).fit("mle")
        assert_allclose(fit.coefficients()["mle"], expected.coefficients()["mle"], atol=1e-4)
        assert fit.simulate(0).intervals.tolist() == [3, 5]
        assert list(fit.summary().index) == list(expected.summary().index)
    with pytest.raises(bcr.ModelError, match="each of the 3 sessions"):
        bcr.SECR(data, D="~ rain", session_covariates={"rain": [1, 2]})

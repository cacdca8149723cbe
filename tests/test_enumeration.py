"""Each likelihood against a sum over every hidden path, written here without the library's recursions."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cases import every_history, probabilities
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit, logit

import bayescr as bcr

chance = st.floats(0.05, 0.95)
few = settings(max_examples=6)


def bernoulli(p, y):
    return p if y != "0" else 1 - p


def check(model, values, exact, unseen=None, totals=None, rtol=1e-7):
    """Compare with the exact probabilities, which must sum to 1 with the unseen, or within each of `totals`."""
    histories = model.data.strings()
    ours, q = probabilities(model, values)
    assert_allclose(ours, [exact(h) for h in histories], rtol=rtol, atol=1e-14)
    if totals:
        assert_allclose(pd.Series(ours).groupby([totals(h) for h in histories]).sum(), 1)
    else:
        assert q == pytest.approx(exact(unseen or "0" * len(histories[0])), rel=rtol)
        assert ours.sum() + q == pytest.approx(1)


def first(h):
    return len(h) - len(h.lstrip("0"))


def closed(h, eta, b=0.0):
    return np.prod([bernoulli(expit(eta[t] + b * ("1" in h[:t])), y) for t, y in enumerate(h)])


ETA, B = np.array([-1, -0.3, 0.4, -0.6]), 0.7
TIME = {"p:Intercept": ETA[0], "p:b": B} | {f"p:time[{t + 1}]": ETA[t] - ETA[0] for t in (1, 2, 3)} | {"N": 1}
ALL = bcr.read(every_history(4))


def test_time_and_behaviour():
    check(bcr.Closed(ALL, "Mtb"), TIME, lambda h: closed(h, ETA, B))


def test_proportional_response():
    p = expit(ETA)
    check(
        bcr.Closed(ALL, "Mtb", response="proportional"),
        {"N": 1, "p": p, "c_ratio": 1.4},
        lambda h: np.prod([bernoulli(p[t] * (1.4 if "1" in h[:t] else 1), y) for t, y in enumerate(h)]),
    )


def test_mixture():
    values = TIME | {"p:mixture[class 2]": 0.8, "p:mixture[class 3]": 2.0, "pi": [0.5, 0.3, 0.2]}
    check(
        bcr.Closed(ALL, "Mtbh", classes=3),
        values,
        lambda h: sum(w * closed(h, ETA + d, B) for w, d in [(0.5, 0), (0.3, 0.8), (0.2, 2)]),
    )


@pytest.mark.parametrize("sd", [0.5, 2.5])
def test_logit_normal(sd):
    def exact(h):
        return integrate.quad(lambda z: stats.norm.pdf(z) * closed(h, ETA + sd * z, B), -10, 10)[0]

    check(bcr.Closed(ALL, "Mtbh", heterogeneity="logit-normal"), TIME | {"p_sd": sd}, exact, rtol=1e-6)


def beta_mean(h, eta, b, rho):
    mu, shift = expit(eta.mean()), eta - eta.mean()
    density = stats.beta(mu * (1 / rho - 1), (1 - mu) * (1 / rho - 1)).pdf
    return integrate.quad(lambda p: density(p) * closed(h, logit(p) + shift, b), 0, 1)[0]


def test_beta():
    flat = np.full(4, logit(0.3))
    check(bcr.Closed(ALL, heterogeneity="beta"), {"N": 1, "p": 0.3, "rho": 0.2}, lambda h: beta_mean(h, flat, 0, 0.2))
    check(
        bcr.Closed(ALL, "Mtbh", heterogeneity="beta"),
        TIME | {"rho": 0.3},
        lambda h: beta_mean(h, ETA, B, 0.3),
        rtol=1e-6,
    )
    check(
        bcr.Closed(ALL, heterogeneity="binomial-beta"),
        {"N": 1, "p": 0.3, "rho": 0.2, "p_binomial": 0.6, "pi": 0.25},
        lambda h: 0.25 * closed(h, np.full(4, logit(0.6))) + 0.75 * beta_mean(h, flat, 0, 0.2),
    )


@pytest.mark.parametrize(
    ("name", "law"), [("poisson", stats.poisson(2.5)), ("negative-binomial", stats.nbinom(2, 2 / 4.5))]
)
def test_counts(name, law):
    values = {"N": 1, "rate": 2.5} | ({} if name == "poisson" else {"dispersion": 0.5})
    check(bcr.Counts(bcr.Histories.from_frequencies([1] * 45), name), values, lambda h: law.pmf(h.count("1")))


def test_residents():
    def exact(h):
        return 0.7 * stats.geom(0.4).pmf(first(h) + 1) + 0.3 / 4 if "1" in h else 0.7 * 0.6**4

    check(bcr.Residents(bcr.Histories.from_removals([1] * 4)), {"N": 1, "p": 0.4, "resident_share": 0.7}, exact)


def test_log_linear():
    def weight(h):
        y = np.array(list(h), int)
        return np.exp(y @ ETA + 0.5 * y[0] * y[1] - 0.8 * y[2] * y[3])

    total = sum(map(weight, ["0000", *every_history(4)]))
    check(
        bcr.LogLinear(ALL, ["1:2", (3, 4)]),
        {"N": 1, "p": expit(ETA), "interaction": [0.5, -0.8]},
        lambda h: weight(h) / total,
    )


GAPS = np.array([1, 2, 0.5])


def lifetime(start, end, phi):
    """The chance of being alive on exactly the occasions from start to end."""
    return np.prod(phi[start:end]) * (1 - phi[end] if end < len(phi) else 1)


@few
@given(st.lists(chance, min_size=3, max_size=3), chance, chance)
def test_cjs_with_trap_response(phi, missed, caught):
    def exact(h):
        return sum(
            lifetime(first(h), end, np.array(phi) ** GAPS)
            * np.prod([bernoulli(caught if h[t - 1] == "1" else missed, h[t]) for t in range(first(h) + 1, end + 1)])
            for end in range(h.rindex("1"), 4)
        )

    model = bcr.CJS(bcr.read(every_history(4), intervals=GAPS), "~ time", "~ last")
    check(model, {"phi": phi, "p": [missed, caught]}, exact, totals=first)


def test_cjs_with_age_a_gap_and_a_loss():
    data = bcr.read(pd.DataFrame({"ch": ["1.11", "1.00", "1.10", "0.11", "1.10"], "freq": [1, 1, 1, 1, -1]}))
    ours = probabilities(bcr.CJS(data, "~ I(age > 0)"), {"phi[age=0]": 0.4, "phi[age=1]": 0.8, "p": 0.6})[0]
    never = 0.6 + 0.4 * 0.2 + 0.4 * 0.8 * 0.4 * (1 - 0.8 * 0.6)
    assert_allclose(ours, [0.32 * 0.6 * 0.8 * 0.6, never, 0.32 * 0.6 * (1 - 0.48), 0.4 * 0.6, 0.32 * 0.6])


def open_population(h, pent, phi, p):
    return sum(
        pent[start] * lifetime(start, end, phi) * np.prod([bernoulli(p[t], h[t]) for t in range(start, end + 1)])
        for start, end in itertools.combinations_with_replacement(range(len(h)), 2)
        if "1" not in h[:start] + h[end + 1 :]
    )


@pytest.mark.parametrize("entry", ["time", "constant", "growth"])
def test_popan(entry):
    phi, p, times = np.array([0.8, 0.6, 0.7]), expit(ETA), np.append(0, GAPS.cumsum())
    options, values, pent = {
        "time": ({"pent": "~ time"}, {"pent": [0.4, 0.3, 0.2, 0.1]}, np.array([4.0, 3, 2, 1])),
        "constant": ({"pent": "~ 1"}, {"pent[1]": 0.3}, np.append(0.3, 0.7 * GAPS / GAPS.sum())),
        "growth": ({"growth": "~ 1"}, {"growth": 0.85}, np.append(1, 0.85 ** times[:-1] * (0.85**GAPS - phi**GAPS))),
    }[entry]
    model = bcr.POPAN(bcr.read(every_history(4), intervals=GAPS), "~ time", "~ time", **options)
    check(model, {"N": 1, "phi": phi, "p": p} | values, lambda h: open_population(h, pent / pent.sum(), phi**GAPS, p))


@pytest.mark.parametrize("values", [{"growth": 1.1}, {"recruitment": 0.4}, {"seniority": 0.7 / 1.1}])
def test_pradel_against_his_reverse_time_formula(values):
    phi, gamma, p, xi = 0.7**GAPS, (0.7 / 1.1) ** GAPS, 0.45, [1.0]
    for g in gamma:
        xi.append(1 - g + g * (1 - p) * xi[-1])
    new = np.append(1, np.cumprod(phi / gamma)) * xi * p

    def exact(h):
        later = sum(
            lifetime(first(h), end, phi) * np.prod([bernoulli(p, y) for y in h[first(h) + 1 : end + 1]])
            for end in range(h.rindex("1"), 4)
        )
        return new[first(h)] / new.sum() * later

    model = bcr.Pradel(bcr.read(every_history(4), intervals=GAPS), **dict.fromkeys(values, "~ 1"))
    ours, q = probabilities(model, {"phi": 0.7, "p": p} | values)
    assert_allclose(ours / (1 - q), [exact(h) for h in every_history(4)])
    assert ours.sum() == pytest.approx(1 - q)


def test_robust_design():
    def within(y):
        return sum(w * closed(y, [eta] * 2, B) for w, eta in [(0.3, -1), (0.7, 0.5)])

    def exact(h):
        periods, start, total = [h[:2], h[2:4], h[4:]], first(h) // 2, 0
        for path in itertools.product("HAD", repeat=2 - start):
            term = within(periods[start])
            for k, (was, now) in enumerate(zip(("H", *path), path), start):
                phi, away = 0.8 ** (1, 2)[k], {"H": 0.2, "A": 0.6, "D": 0}[was]
                term *= float(now == "D") if was == "D" else {"H": phi * (1 - away), "A": phi * away, "D": 1 - phi}[now]
                term *= within(periods[k + 1]) if now == "H" else periods[k + 1] == "00"
            total += term
        return total

    histories = every_history(6)
    model = bcr.RobustDesign(bcr.read(histories, intervals=[0, 1, 0, 2, 0]), p="~ b + mixture", emigration="markovian")
    values = {
        "phi": 0.8,
        "emigration": 0.2,
        "stay_away": 0.6,
        "pi": [0.3, 0.7],
        "p:Intercept": -1,
        "p:b": B,
        "p:mixture[class 2]": 1.5,
    }
    ours, q = probabilities(model, values)
    assert_allclose(ours, [exact(h) for h in histories])
    assert_allclose(pd.Series(ours).groupby([first(h) // 2 for h in histories]).sum(), 1 - q)


@pytest.mark.parametrize("form", ["f", "r"])
def test_recovery(form):
    def exact(h):
        i, phi = first(h) // 2, [0.4, 0.7, 0.7]
        found = [np.prod(phi[:age]) * 0.2 * (1 if form == "f" else 1 - phi[age]) for age in range(3 - i)]
        return found[h.rindex("1") // 2 - i] if h.count("1") == 2 else 1 - sum(found)

    histories = [h for h in every_history(6) if first(h) % 2 == 0 and h[::2].count("1") == 1 and h[1::2].count("1") < 2]
    model = bcr.Recovery(bcr.read(histories), "~ I(age > 0)", **{form: "~ 1"})
    check(model, {"phi[age=0]": 0.4, "phi[age=1]": 0.7, form: 0.2}, exact, totals=first)


def seen_as(y, state, p):
    return 1 - p if y == "0" else p * (y in (state, "?"))


def moves(a, b):
    return {"AA": 1 - a, "AB": a, "BA": b, "BB": 1 - b}, {"transition[A, B]": a, "transition[B, A]": b}


@few
@given(chance, chance, chance, chance)
def test_multistate(a, b, phi_b, p_b):
    (psi, values), phi, p = moves(a, b), {"A": 0.8, "B": phi_b}, {"A": 0.5, "B": p_b, "D": 0}

    def exact(h):
        total = 0
        for path in itertools.product("ABD", repeat=3 - first(h)):
            term = 1
            for t, (was, now) in enumerate(zip((h[first(h)], *path), path), first(h)):
                term *= (
                    float(now == "D")
                    if was == "D"
                    else 1 - phi[was] ** GAPS[t]
                    if now == "D"
                    else phi[was] ** GAPS[t] * psi[was + now]
                )
                term *= seen_as(h[t + 1], now, p[now])
            total += term
        return total

    values |= {"phi": [0.8, phi_b], "p": [0.5, p_b]}
    model = bcr.Multistate(bcr.read(every_history(4, "0AB"), intervals=GAPS), "~ state", "~ state")
    check(model, values, exact, totals=lambda h: h[: first(h) + 1])
    unknown = ["A?0B", "B0?0", "A0??", "0AB?"]
    assert_allclose(
        probabilities(model.with_data(bcr.read(unknown, intervals=GAPS)), values)[0], [exact(h) for h in unknown]
    )
    ours = probabilities(model.with_data(bcr.read(["?0BA", "A00B"], intervals=GAPS)), values | {"alpha[A]": 0.3})[0]
    assert_allclose(ours, [0.3 * exact("A0BA") + 0.7 * exact("B0BA"), 0.3 * exact("A00B")])


@few
@given(chance, chance, chance, st.floats(-2, 2))
def test_closed_multistate(a, b, alpha, effect):
    psi, values = moves(a, b)

    def exact(h):
        return sum(
            (alpha if path[0] == "A" else 1 - alpha)
            * np.prod([psi[was + now] for was, now in zip(path, path[1:])])
            * np.prod(
                [seen_as(h[t], s, expit(ETA[t] + B * (first(h) < t) + effect * (s == "B"))) for t, s in enumerate(path)]
            )
            for path in itertools.product("AB", repeat=4)
        )

    model = bcr.ClosedMultistate(bcr.read(every_history(4, "0AB")), "Mtbh")
    check(model, TIME | values | {"alpha[A]": alpha, "p:state[B]": effect}, exact)


def test_changing_covariate_against_integration():
    rows = [
        ("111", 20, 21, 23),
        ("111", 18, 17, 19),
        ("101", 19, None, 22),
        ("100", 22, None, None),
        ("110", 21, None, None),
    ]
    data = bcr.read(pd.DataFrame(rows, columns=["ch", "a", "b", "c"]), measurements={"mass": ["a", "b", "c"]})
    centre = np.nanmean(data.measurements["mass"])
    values = {
        "phi:Intercept": -5,
        "phi:mass": 0.3,
        "p:Intercept": 4,
        "p:mass": -0.2,
        "mass_drift": 0.4,
        "mass_persistence": 0.8,
        "mass_sd": 1.2,
    }

    def step(z, to):
        return expit(-5 + 0.3 * z) * stats.norm.pdf(to, centre + 0.8 * (z - centre) + 0.4, 1.2)

    z = np.linspace(5, 35, 601)
    dz, p, dies = z[1] - z[0], lambda x: expit(4 - 0.2 * x), lambda x: expit(5 - 0.3 * x)
    unseen_after = dies(z) + step(z[:, None], z) @ (1 - p(z)) * dz
    exact = [
        step(20, 21) * p(21) * step(21, 23) * p(23),
        step(18, 17) * p(17) * step(17, 19) * p(19),
        np.sum(step(19, z) * (1 - p(z)) * step(z, 22)) * dz * p(22),
        dies(22) + np.sum(step(22, z) * (1 - p(z)) * unseen_after) * dz,
        np.sum(step(21, z) * p(z) * unseen_after) * dz,
    ]
    assert_allclose(probabilities(bcr.CJS(data, "~ mass", "~ mass"), values)[0], exact, rtol=1e-4)


SHAPES = {
    "halfnormal": lambda r: np.exp(-r * r / 2),
    "exponential": lambda r: np.exp(-r),
    "rate": lambda r: 1 - np.exp(-(r**-3.0)),
}


@pytest.mark.parametrize("detector", ["multi", "proximity", "count"])
@pytest.mark.parametrize(
    "detection", ["halfnormal", "exponential", "hazard-rate", "hazard-halfnormal", "hazard-exponential"]
)
def test_secr(detector, detection):
    traps = pd.DataFrame({"id": ["a", "b"], "x": [0, 30], "y": [0, 10], "1": [1, 0.5], "2": [2, 1]})
    cells = pd.DataFrame(itertools.product(range(-200, 230, 20), range(-190, 200, 20)), columns=["x", "y"]).assign(
        cover=lambda c: c.x / 100
    )
    on_rate = detection in ("hazard-halfnormal", "hazard-exponential")
    distance = np.hypot(*(cells[["x", "y"]].to_numpy()[:, None] - traps[["x", "y"]].to_numpy()).T)
    shape, weight = (
        SHAPES[detection.split("-")[-1]](distance / 25),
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
    values = {"D:Intercept": 0, "D:cover": 0.5, name: [0.3, 0.5], "sigma": 25} | (
        {"z": 3} if detection == "hazard-rate" else {}
    )
    model = bcr.SECR(data, detection, D="~ cover", **{name: "~ b_trap"})
    ours, q = probabilities(model, values)
    assert_allclose([q, *ours], [exact(h) for h in histories], rtol=1e-6)
    assert detector == "count" or ours.sum() + q == pytest.approx(1)
    twin = model._twin()
    function, x = twin.function(), twin.starts()[0] + 0.1
    numeric = [(function(x + e)[0] - function(x - e)[0]) / 2e-6 for e in 1e-6 * np.eye(len(x))]
    assert_allclose(function(x)[1], numeric, rtol=1e-5, atol=1e-5)

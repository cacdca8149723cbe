"""Links that the user chooses, against likelihoods written here."""

import numpy as np
import pymc as pm
import pytest
from common import SHORT, said
from pytest import approx
from scipy import optimize, special
from simulators import sheet

import bayescr as bcr
from bayescr.posterior.prior_draws import prior_draws

INVERSES = {
    "probit": special.ndtr,
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
    "loglog": lambda eta: np.exp(-np.exp(-eta)),
    "log": np.exp,
    "identity": lambda eta: eta,
    "sin": lambda eta: (np.sin(eta) + 1) / 2,
}
T = 6


def birds(phi, seed=0, each=60):
    """Two sexes, whose survival is given by sex and interval."""
    rng = np.random.default_rng(seed)
    first = np.repeat(np.arange(T - 1), each)
    male = rng.integers(2, size=len(first))
    caught = np.arange(T) == first[:, None]
    alive = first == 0
    for t in range(T - 1):
        alive &= rng.random(len(first)) < np.broadcast_to(phi, (2, T - 1))[male, t]
        caught[:, t + 1] |= alive & (rng.random(len(first)) < 0.7)
        alive |= first == t + 1
    return caught, male


def loglik(caught, male, phi, p, gaps=1):
    phi = np.broadcast_to(phi, (2, T - 1))[male] ** gaps
    chi = np.ones(caught.shape)
    for t in reversed(range(T - 1)):
        chi[:, t] = 1 - phi[:, t] + phi[:, t] * (1 - p) * chi[:, t + 1]
    first, last = caught.argmax(1), T - 1 - caught[:, ::-1].argmax(1)
    between = (np.arange(T - 1) >= first[:, None]) & (np.arange(T - 1) < last[:, None])
    steps = np.log(phi * np.where(caught[:, 1:], p, 1 - p))
    return (steps * between).sum() + np.log(chi[np.arange(len(last)), last]).sum()


def standard_errors(function, x, sizes):
    steps, corners = np.diag(sizes), [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    hessian = [[sum(c * function(x + a * u + b * v) for a, b, c in corners) / 4 for u in steps] for v in steps]
    return sizes * np.sqrt(np.diag(np.linalg.inv(-np.array(hessian))))


def read(caught, male, **options):
    return bcr.read(sheet(caught, sex=np.where(male, "m", "f")), **options)


@pytest.mark.parametrize("gaps", [np.ones(5), np.array([2, 3, 2, 4, 3.0])])
@pytest.mark.parametrize("link", INVERSES)
def test_the_coefficients_are_on_the_link_and_maximise_the_likelihood(link, gaps):
    caught, male = birds(np.linspace(0.4, 0.7, 5) + [[0], [0.08]])
    fit = bcr.CJS(read(caught, male, intervals=gaps), "~ trend + sex", links={"phi": link}).fit("mle")
    trend = np.append(0, gaps.cumsum())[:-1]

    def exact(x):
        return loglik(caught, male, INVERSES[link](x[0] + x[1] * trend + x[2] * np.c_[:2]), special.expit(x[3]), gaps)

    x, se = fit.coefficients()[["mle", "se"]].to_numpy().T
    assert exact(x) == approx(fit.loglik, abs=1e-6)
    steps = np.diag(se / 50)
    assert [exact(x + step) - exact(x - step) for step in steps] == approx(np.zeros(4), abs=2e-4)
    assert standard_errors(exact, x, se / 50) == approx(se, rel=0.01)
    assert fit.summary().loc["phi[m, 2]", "mle"] == approx(INVERSES[link](x[0] + x[1] * trend[1] + x[2]))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("link", ["log", "identity", "sin"])
def test_a_maximum_at_the_end_of_a_link_is_the_constrained_one(link, seed):
    caught, male = birds([[0.5, 0.97, 0.6, 0.99, 0.7], [0.75, 1, 0.85, 1, 0.9]], seed)
    fit = bcr.CJS(read(caught, male), "~ time + sex", links={"phi": link}).fit("mle")
    top, start = {"log": (0, -0.5), "identity": (1, 0.6), "sin": (np.pi / 2, 0.3)}[link]

    def eta(x):
        return x[:5] + x[5] * np.c_[:2]

    best = optimize.minimize(
        lambda x: -loglik(caught, male, INVERSES[link](eta(x)).clip(1e-9, 1), special.expit(x[6])) / 100,
        [start] * 5 + [0, 1],
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: top - eta(x).ravel()},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    table = fit.summary().filter(like="phi", axis=0)
    assert fit.loglik == approx(-100 * best.fun, abs=1e-4) and fit.n_params == 7
    assert table["mle"].to_numpy() == approx(INVERSES[link](eta(best.x)).ravel(), abs=1e-3)
    assert table["note"].str.contains("boundary").tolist() == (table["mle"] == 1).tolist()
    assert "approximate" not in said(fit)


@pytest.mark.parametrize("link", ["log", "identity"])
def test_no_probability_passes_1_in_either_twin_or_in_a_saved_fit(link, tmp_path):
    data = read(*birds([0.6, 0.8, 0.95, 1, 1]))
    fit = bcr.CJS(data, "~ trend + sex", links={"phi": link}).fit(seed=1)
    fit.save(tmp_path / "fit.nc")
    new = {"trend": [-100, 2, 100]}
    assert bcr.load(tmp_path / "fit.nc").predict(new).equals(fit.predict(new))
    for table in (fit.summary(), fit.predict(new)):
        limits = table[["lower", "upper", "mle", "ci_lower", "ci_upper"]]
        assert limits.max(axis=None) <= 1 and limits.min(axis=None) >= 0
    assert fit.summary()["mle"].max() == 1 and "divergence" not in said(fit) and "disagree" not in said(fit)
    assert "stays within its range" in repr(fit.model)


@pytest.mark.parametrize("link", INVERSES)
def test_a_prior_on_a_row_or_a_coefficient_is_on_its_own_scale(link):
    data = read(*birds(0.6, each=10))
    priors = {"phi[1]": bcr.between(0.399, 0.401), "phi:trend": "Normal(0.05, 0.0005)"}
    fit = bcr.CJS(data, "~ trend", links={"phi": link}, priors=priors).fit("bayes", **SHORT)
    assert fit.draws("phi[1]").mean() == approx(0.4, abs=0.001)
    assert fit.draws("phi:trend").mean() == approx(0.05, abs=0.001)


@pytest.mark.parametrize("link", INVERSES)
def test_the_default_prior_is_much_the_same_under_every_link(link):
    model = bcr.CJS(read(*birds(0.6, each=10)), "~ trend", links={"phi": link})
    thetas, _ = prior_draws(model.setup.posterior_likelihood, 300, np.random.default_rng(0))
    phi = np.array([list(model.setup.simulator.truth(theta, None).values())[:5] for theta in thetas])
    assert 0.3 < phi.mean() < 0.6 and 0.15 < phi.std() < 0.35 and 0.05 < phi.std(1).mean() < 0.25


def test_rows_given_in_pymc_move_with_a_covariate_on_the_link():
    caught, male = birds(0.6, each=20)
    data = bcr.read(sheet(caught, mass=np.random.default_rng(0).normal(size=len(male))))
    model = bcr.CJS(data, "~ mass", links={"phi": "probit"})
    fit = model.fit("mle")
    rows = fit.summary()["mle"]
    with pm.Model() as own:
        model.observe("birds", phi=rows["phi"], p=rows["p"], **{"phi:mass": fit.coefficients().loc["phi:mass", "mle"]})
    assert own.compile_logp(mode="FAST_COMPILE")({}) == approx(fit.loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"links": {"phi": "sine"}}, "Did you mean 'sin'"),
        ({"links": {"S": "sin"}}, "links='S' is not known"),
        ({"links": "sin"}, "must be a dictionary"),
        ({"links": {"phi": "log"}, "phi": "~ (1 | time)"}, "has ends"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(bcr.ModelError, match=message):
        bcr.CJS(read(*birds(0.6, each=5)), **options)


def test_a_link_must_suit_its_parameter():
    data = bcr.read(["ABC", "CA0", "0BB"])
    with pytest.raises(bcr.ModelError, match="does not suit rate"):
        bcr.Counts(data.without_states(), links={"rate": "probit"})
    with pytest.raises(bcr.ModelError, match="add up to 1"):
        bcr.Multistate(data, links={"transition": "sin"})


@pytest.fixture(scope="module")
def heavy_are_caught():
    rng = np.random.default_rng(8)
    mass = rng.uniform(0, 10, 300).round(1)
    caught = rng.random((300, 4)) < special.expit(-2.5 + 0.8 * mass)[:, None]
    return bcr.read(sheet(caught, mass=mass)), mass[caught.any(1)], caught.sum(1)[caught.any(1)]


def test_a_curve_that_touches_an_end_gets_no_standard_error_from_the_curvature(heavy_are_caught):
    fit = bcr.Closed(heavy_are_caught[0], p="~ poly(mass, 2)", links={"p": "identity"}).fit("mle")
    table = fit.predict({"mass": [1, 5, 8]})
    assert table["se"].isna().all() and table["note"].str.contains("presses").all() and "presses" in said(fit)
    assert fit.n_params == 3


@pytest.mark.parametrize("link", ["sin", "probit", "cloglog"])
def test_the_conditional_likelihood_has_the_standard_errors_of_its_link(heavy_are_caught, link):
    data, mass, captures = heavy_are_caught
    fit = bcr.Closed(data, p="~ mass + I(mass**2)", links={"p": link}).fit("mle")
    x, se = fit.coefficients()[["mle", "se"]].to_numpy().T

    def exact(x):
        p = INVERSES[link](np.polyval(x[::-1], mass))
        return np.sum(captures * np.log(p) + (4 - captures) * np.log1p(-p) - np.log1p(-((1 - p) ** 4)))

    assert exact(x) == approx(fit.loglik) and standard_errors(exact, x, se / 500) == approx(se, rel=0.01)

"""The kinds of fit that are stored in every format, all to simulated data, and what is kept beside each."""

import numpy as np
import pandas as pd
from cases import layout, plan, weighed

import bayescr as bcr

RAIN = {"rain": [310, 280, 450, 390]}
MASSES = {"mass": [17, 20, 24]}
PLACES = {"y": [6_000_020, 6_000_060, 6_000_110]}
PERIODS = [0, 0, 3, 0, 0, 3, 0, 0]


def described(model, values, **options):
    """Simulated histories, with a mass, a size class, a count, a sex and a site named by a number."""
    rng, table = np.random.default_rng(1), model.simulate(values, 1).to_frame()[["ch"]]
    n = len(table)
    table["mass"] = rng.normal(20, 2, n).round(1)
    table["size"] = rng.integers(1, 4, n).astype(float)
    table["ticks"] = rng.poisson(2, n).astype(float)
    table["patchy"] = np.where(rng.random(n) < 0.15, np.nan, table["mass"].round())
    table["sex"] = rng.choice(["f", "m"], n)
    table["site"] = rng.choice(["1", "2"], n)
    return bcr.read(table, **options)


def birds(**options):
    return described(bcr.CJS(plan(5, releases=30)), {"phi": 0.75, "p": 0.6}, **options)


def mice(**options):
    return described(bcr.Closed(plan(6), "Mh"), {"N": 80, "p": [0.2, 0.6], "pi": [0.6, 0.4]}, **options)


def voles(**options):
    return described(bcr.POPAN(plan(5), growth="~ 1"), {"N": 150, "phi": 0.6, "p": 0.6, "growth": 0.9}, **options)


def newts(**options):
    values = {"phi": 0.8, "p": 0.6, "transition[1, 2]": 0.3, "transition[2, 1]": 0.2}
    return described(bcr.Multistate(plan(5, releases=15, states="12")), values, **options)


def rodents():
    model = bcr.RobustDesign(plan(9, releases=10, intervals=PERIODS))
    return described(model, {"phi": 0.9, "p": 0.5}, intervals=PERIODS)


def rings_with_a_gap():
    table = bcr.Recovery(plan(4, releases=150)).simulate({"phi": 0.6, "f": 0.15}, 1).to_frame()
    return bcr.read(table.assign(ch=[history[:3] + "." + history[4:] for history in table["ch"]]))


def cameras(sessions=1, origin=(0, 0)):
    survey, rows, rng = layout("proximity", 4).surveys[0], [], np.random.default_rng(1)
    for session in range(1, sessions + 1):
        centres = rng.uniform(-60, 150, (35 * session, 1, 2))
        chance = 0.25 * np.exp(-((centres - survey.xy) ** 2).sum(2) / 800)
        for animal, trap, occasion in np.argwhere(rng.random((*chance.shape, 5)) < chance[..., None]):
            rows.append((session, animal, occasion + 1, survey.detectors[trap], "fm"[animal % 2], animal % 4))
    captures = pd.DataFrame(rows, columns=["session", "animal", "occasion", "detector", "sex", "scars"])
    traps = pd.DataFrame(survey.xy + origin, columns=["x", "y"]).assign(detector=survey.detectors)
    return bcr.read_spatial(captures, traps, detector="proximity", occasions=5)


def spatial(data, **options):
    return bcr.SECR(data, buffer=60, spacing=15, **options)


# Each gives a model, and the values at which it predicts.
KINDS = {
    "covariates": lambda: (bcr.CJS(birds(), "~ mass + rain", "~ sex", time_covariates=RAIN), MASSES | {"rain": 300}),
    "covariates-closed": lambda: (bcr.Closed(mice(), "Mb", p="~ mass", priors={"p": bcr.between(0.2, 0.4)}), MASSES),
    "covariate-as-factor": lambda: (bcr.Closed(mice(), p="~ C(size) + (1 | time)"), {"size": [1, 2, 3]}),
    "covariate-count": lambda: (bcr.Counts(mice(), rate="~ ticks"), {"ticks": [0, 3]}),
    "covariate-missing": lambda: (bcr.CJS(birds(), "~ patchy"), {"patchy": [18, 22]}),
    "covariate-changing": lambda: (bcr.CJS(weighed(birds().take(slice(0, 60))), "~ mass"), MASSES),
    "age-and-group": lambda: (bcr.CJS(birds().grouped("sex"), "~ I(age > 0) + group"), {"age": [0, 1]}),
    "polynomial": lambda: (bcr.CJS(birds(), "~ mass + I(mass**2) + I(mass**3)", "~ trend + I(trend**2)"), MASSES),
    "interaction": lambda: (bcr.CJS(birds(groups="sex"), "~ sex * mass", "~ sex * time"), MASSES),
    "aliased": lambda: (bcr.CJS(birds(), "~ rain + time", "~ mass", time_covariates=RAIN), MASSES),
    "coefficient-priors": lambda: (
        bcr.CJS(birds(), "~ sex + mass", "~ sex", priors={"phi:Intercept": "Normal(0,9)", "p:sex[m]": "Normal(0,1)"}),
        MASSES | {"sex": "m"},
    ),
    "random-time": lambda: (bcr.CJS(birds(), "~ mass + (1 | time)"), MASSES),
    "random-without-intercept": lambda: (bcr.CJS(birds(), "~ 0 + mass + (1 | time)"), MASSES),
    "random-in-a-product": lambda: (bcr.CJS(birds(), "~ mass:(1 | time)"), MASSES),
    "random-individual": lambda: (bcr.Closed(mice(), p="~ sex", heterogeneity="logit-normal"), {"sex": ["f", "m"]}),
    "mixture-by-time": lambda: (bcr.Closed(mice(), "Mth"), {"time": [1, 4]}),
    "mixture-dirichlet": lambda: (bcr.Closed(mice(), heterogeneity="dirichlet"), None),
    "mixture-beta": lambda: (bcr.Closed(mice(), "Mt", heterogeneity="beta", fixed={"p[2]": 0.3}), {"time": [1, 2]}),
    "mixture-robust": lambda: (bcr.RobustDesign(rodents(), "~ mass", "~ mixture"), MASSES),
    "fixed": lambda: (bcr.CJS(birds(), "~ time + mass", "~ time", fixed={"p[5]": 0.7, "phi[2]": 0.8}), MASSES),
    "fixed-growth": lambda: (bcr.Pradel(voles(), "~ sex", growth=0.9), {"sex": ["f", "m"]}),
    "fixed-recapture": lambda: (bcr.Closed(mice(), "Mt", response="proportional", fixed={"c": 0.2}), {"time": [1, 2]}),
    "numbered-groups": lambda: (
        bcr.CJS(birds(groups="site"), "~ group * time", "~ site + time", fixed={"phi[1, 2]": 0.6, "p[2]": 0.5}),
        {"time": [2, 3]},
    ),
    "numbered-groups-scale": lambda: (
        bcr.Closed(mice(groups="site"), p="~ site", priors={"N[3]": "scale"}),
        {"site": ["1", "2"]},
    ),
    "numbered-states": lambda: (
        bcr.Multistate(newts(groups="site"), "~ state + site", transition="~ mass", fixed={"phi[2]": 0.8}),
        MASSES,
    ),
    "intervals": lambda: (
        bcr.POPAN(voles(intervals=[7, 14, 7, 7], groups="sex"), "~ sex + rain", growth="~ sex", time_covariates=RAIN),
        {"rain": [300, 400], "sex": "m"},
    ),
    "unsampled-recoveries": lambda: (bcr.Recovery(rings_with_a_gap(), f="~ time"), {"time": [1, 2, 3]}),
    "sessions": lambda: (spatial(cameras(2), D="~ session", sigma="~ sex"), {"session": ["1", "2"], "sex": "f"}),
    "surface": lambda: (spatial(cameras(), D="~ x + y + I(y**2) + x:y"), {"x": [10, 50, 80], "y": [20, 60, 110]}),
    "surface-far-origin": lambda: (spatial(cameras(origin=(500_000, 6_000_000)), D="~ y + I(y**2)"), PLACES),
    "spatial-count-covariate": lambda: (spatial(cameras(), g0="~ scars"), {"scars": [0, 2]}),
    "spatial-fixed-density": lambda: (spatial(cameras(), D=9.0, g0="~ b", likelihood="full"), {"b": [0, 1]}),
}


def tables(fit, new_values):
    """What must be the same whenever the fit is opened, by the ending of its file."""
    found = {".csv": fit.summary(), ".coefficients.csv": fit.coefficients()}
    if new_values:
        found[".predictions.csv"] = fit.predict(new_values)
    if hasattr(fit, "density_map"):
        sessions = [survey.name for survey in fit.model.data.surveys]
        found[".map.csv"] = pd.concat([fit.density_map(session=name) for name in sessions], ignore_index=True)
    return found

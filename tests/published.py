"""Our answer to each row of the table of reference values."""

import re
from functools import cache

import numpy as np

import bayescr as bcr
from bayescr.datasets import load, path

FLOOD = {"flood": [0, 1, 1, 0, 0, 0]}
UNIFORM = "posterior under uniform"


def shared(name, **options):
    return bcr.read(path("dipper.inp").parent / name, **options)


def hares(detector="multi"):
    return bcr.read_spatial(path("hareCH6capt.txt"), path("hareCH6trap.txt"), detector=detector)


def model(data, text):
    formulas = {name: f"~ {terms}" for name, terms in re.findall(r"(\w+)~([\w+]+)", text)}
    if text.startswith("SECR"):
        source = hares() if data == "hare" else load(data)
        buffer = re.search(r"buffer ([\d.]+)", text)
        return bcr.SECR(
            source, "hazard-halfnormal" if "hazard" in text else "halfnormal", buffer and float(buffer[1]), **formulas
        )
    source = {
        "hare": lambda: hares().histories(),
        "indcov1": lambda: shared("indcov1.inp", covariates=["mass", "mass2"]),
        "deer-mouse-nogroup": lambda: shared("deer-mouse-nogroup.inp"),
    }.get(data, lambda: load(data.split()[0]))()
    if "intervals" in text:
        source = shared("dipper.inp", groups=2, intervals=[1, 2, 1, 0.5, 1, 3])
    source, family = source.pooled() if "pooled" in text else source, text.split()[0]
    if family == "Closed":
        name, kind = re.search(r"M\w+", text), re.search("beta|logit-normal", text)
        return bcr.Closed(source, name and name[0], heterogeneity=kind and kind[0], **formulas)
    more = {"time_covariates": FLOOD} if "flood" in text else {"emigration": "random"} if "emigration" in text else {}
    return getattr(bcr, family)(source, **formulas, **more)


@cache
def fitted(data, text):
    return model(data, text).fit("bayes" if "posterior" in text else "mle", seed=1)


def from_fit(fit, quantity, bayes):
    table = fit.summary()
    mle, n = table["mle"], fit.model.data.n_animals
    special = {
        "-2lnL": lambda: -2 * fit.loglik,
        "lnL": lambda: fit.loglik,
        "AIC": lambda: fit.aic,
        "animals": lambda: n,
        "estimable parameters": lambda: fit.n_params,
        "phi[6]*p[7]": lambda: mle["phi[6]"] * mle["p[7]"],
        "phi in flood": lambda: mle["phi[2]"],
        "phi otherwise": lambda: mle["phi[1]"],
        "N (boundary)": lambda: mle["N"],
        "logit p": lambda: np.log(mle["p"] / (1 - mle["p"])),
        "logit c": lambda: np.log(mle["c"] / (1 - mle["c"])),
        "log(N - n)": lambda: np.log(mle["N"] - n),
        "D per ha": lambda: mle["D"],
        "sigma m": lambda: mle["sigma"],
    }
    if quantity in special:
        return special[quantity]()
    if quantity.startswith("AICc"):
        assert "sample size" not in quantity or f"size {fit.sample_size:g})" in quantity
        return fit.aicc
    if quantity in table.index:
        return mle[quantity]
    row, column = quantity.split()[0], quantity.split()[-1]
    table = fit.density("100 km2") if bayes and row == "D" else table
    return table.loc[row, column if bayes or column == "se" else f"ci_{column}"]


@cache
def inverse_prediction():
    return bcr.SECR(hares("single"), buffer=254.6).inverse_prediction(seed=1)["mle"]


def ours(data, text, quantity):
    c, column = bcr.classical, "se" if quantity.endswith(" se") else "N"
    if text.startswith("goodness"):
        test = c.cjs_tests(load("dipper")).loc["male", quantity.split()[0]]
    elif text.startswith("closure"):
        tests = c.closure_tests(shared("deer-mouse-nogroup.inp"))
        test = tests[tests.index.str.contains(re.sub(r" (z$|chi2|\().*", "", quantity))].iloc[0]
    elif "closed form" in text:
        return c.jolly_seber(load("dipper")).loc[quantity, "estimate"]
    elif "inverse" in text:
        return inverse_prediction()[quantity.split()[0]]
    elif text.startswith("RPSV"):
        return hares().rpsv
    elif estimator := {"jack": c.jackknife, "Chao": c.chao, "samp": c.sample_coverage}.get(text[:4]):
        return estimator(hares().histories())[column]
    else:
        return from_fit(fitted(data, text), quantity, "posterior" in text)
    assert "df)" not in quantity or f"({test['df']:g} df)" in quantity
    return test["statistic"]

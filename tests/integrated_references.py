"""Three integrated models of Schaub and Kéry's (2022) data, with the priors under which JAGS fitted them."""

import numpy as np
import pandas as pd
from populations import JUVENILE
from references import DATA
from scipy.special import expit

import bayescr as bcr

YOUNG, BY_AGE = "cut(true_age, [0, 1])", "cut(true_age, [1, 2])"


def histories(species, **options):
    return bcr.read(DATA / f"{species}_histories.csv", initial_age={"age": {"juvenile": 0, "adult": 1}}, **options)


def woodchat(phi, fecundity, priors, **options):
    broods = pd.read_csv(DATA / "woodchat_broods.csv").set_axis(["time", "true_age", "young"], axis=1).assign(broods=1)
    priors |= {"fecundity": "Uniform(0, 10)", "count_sd": "Uniform(0.5, 100)", "N_start": "Triangular(0, 600, 300)"}
    survival = bcr.CJS(histories("woodchat"), phi)
    return bcr.IPM(DATA / "woodchat_counts.csv", survival, broods, fecundity, priors=priors, **options)


def woodchat_deterministic():
    return woodchat(f"~ {YOUNG}", f"~ {BY_AGE}", {}, demography="deterministic")


def woodchat_yearly():
    phi = f"~ {YOUNG} + (0 + I(true_age < 1) | time) + (0 + I(true_age >= 1) | time)"
    fecundity = f"~ {BY_AGE} + (0 + I(true_age < 2) | time) + (0 + I(true_age >= 2) | time)"
    sds = [f"{rate}_sd_time_{age}" for rate in ("phi", "fecundity") for age in (1, 2)]
    return woodchat(phi, fecundity, dict.fromkeys(sds, "Uniform(0, 3)"))


def hoopoe_immigration():
    sheet = pd.read_csv(DATA / "hoopoe_counts.csv")
    by_age = [
        {"time": sheet["year"], "true_age": age, "broods": sheet[f"mothers{age}"], "young": sheet[f"fledglings{age}"]}
        for age in (1, 2)
    ]
    return bcr.IPM(
        sheet[["year", "count"]],
        bcr.CJS(histories("hoopoe", occasions=range(2002, 2018)), f"~ {YOUNG}", f"~ {BY_AGE}"),
        pd.concat(map(pd.DataFrame, by_age)),
        f"~ {BY_AGE}",
        immigration="~ 1",
        observation="poisson",
        priors={"fecundity": "Uniform(0, 10)", "immigration": "Uniform(0, 50)", "N_start": "Triangular(0, 100, 50)"},
    )


WOODCHATS = ("woodchat_deterministic", "woodchat_yearly")
ROWS = {
    "s_juv": "phi[true_age=0]",
    "s_ad": "phi[true_age=1]",
    "f[1]": "fecundity[true_age=1]",
    "f[2]": "fecundity[true_age=2]",
    "sd_s_juv": "phi_sd_time_1",
    "sd_s_ad": "phi_sd_time_2",
    "sd_f[1]": "fecundity_sd_time_1",
    "sd_f[2]": "fecundity_sd_time_2",
    "sigma": "count_sd",
    "omega": "immigration",
}
HOOPOES = {
    "p_juv": "p[true_age=1]",
    "p": "p[true_age=2]",
    "N[1]": "N_t[2002]",
    "N[8]": "N_t[2009]",
    "N[16]": "N_t[2017]",
}


def with_typical_rates(fit):
    """The summary; with random years, also each rate in a year whose effect is 0."""
    if JUVENILE in fit.summary().index:
        return fit.summary()
    typical = {
        JUVENILE: lambda rows: expit(rows["phi:Intercept"]),
        "phi[true_age=1]": lambda rows: expit(rows["phi:Intercept"] + rows[f"phi:{YOUNG}[1+]"]),
        "fecundity[true_age=1]": lambda rows: np.exp(rows["fecundity:Intercept"]),
        "fecundity[true_age=2]": lambda rows: np.exp(rows["fecundity:Intercept"] + rows[f"fecundity:{BY_AGE}[2+]"]),
    }
    return pd.concat([fit.summary(), fit.derive(**typical)])


def misses(name, fit):
    """The reference's means and sds that a summary does not match within their tolerances."""
    reference = pd.read_csv(DATA.parent / "reference.csv").query("id == @name")
    assert len(reference)
    table = with_typical_rates(fit)
    rows = ROWS | (HOOPOES if name.startswith("hoopoe") else {"N[1]": "N_t[1]", "N[20]": "N_t[20]"})
    found = {}
    for quantity, value, tolerance in reference[["quantity", "value", "tolerance"]].to_numpy():
        row, column = quantity.split()
        ours = table.at[rows.get(row, row), column]
        if not abs(ours - float(value)) <= float(tolerance):
            found[quantity] = (ours, value, tolerance)
    return found

"""Published analyses, each as a user would write it. Each function gives its printed quantities by name."""

import os
from functools import cache
from pathlib import Path

import pandas as pd

import bayescr as bcr

PUBLIC = Path(os.environ["BAYESCR_DATA"])
FOLDER = PUBLIC.parent / "published"
ANALYSES = {}
SEXES, COLONIES = {"sex": ["male", "female"]}, {"colony": ["poor", "good"]}
QUADRATIC = "~ x + y + I(x**2) + I(y**2) + x:y"


def analysis(function):
    ANALYSES[function.__name__.replace("_", "-")] = function
    return function


def read(name, **options):
    file = FOLDER / "data" / name
    return bcr.read(file if file.exists() else PUBLIC / name, **options)


def spatial(name, traps="traps", masked=True, **options):
    captures, detectors, mask = (FOLDER / "data" / f"{name}_{part}.csv" for part in ("captures", traps, "mask"))
    return bcr.read_spatial(captures, detectors, detector="multi", habitat=mask if masked else None, **options)


def printed(model):
    """The rows and coefficients of a model's MLE, their standard errors, and its measures of fit."""
    fit = model.fit("mle")
    table = pd.concat([fit.summary(), fit.coefficients()])
    found = dict(table["mle"]) | {f"{row} se": se for row, se in table["se"].items()}
    found |= {"-2lnL": -2 * fit.loglik, "AIC": fit.aic, "AICc": fit.aicc, "K": fit.n_params, "n": fit.sample_size}
    return found


def renamed(found, names):
    return found | {new + part: found[old + part] for new, old in names.items() for part in ("", " se")}


@analysis
def swifts_colony():
    def qaicc(p):
        fit = printed(bcr.CJS(read("swifts.inp", groups=COLONIES), "~ colony", p))
        return fit["-2lnL"] / 1.127 + 2 * fit["K"] * fit["n"] / (fit["n"] - fit["K"] - 1)

    return {"QAICc of p(time)": qaicc("~ time"), "QAICc of p(.)": qaicc("~ 1")}


@analysis
def young_by_time():
    formulas = {"young:time": "~ I(true_age < 1):time", "young": "~ cut(true_age, [0, 1])"}
    data = read("age.inp", initial_age=0)
    return {f"AICc of Phi({name})": printed(bcr.CJS(data, phi))["AICc"] for name, phi in formulas.items()}


def workshop():
    return read("workshop.csv", initial_age={"ageclass": {"young": 0, "adult": 1}})


@analysis
def workshop_true_age():
    found = printed(bcr.CJS(workshop(), "~ cut(true_age, [0, 1])", "~ time"))
    return renamed(found, {"phi:adult": "phi:cut(true_age, [0, 1])[1+]"})


@analysis
def transients():
    return printed(bcr.CJS(read("abundance2.inp"), "~ cut(age, [0, 1])"))


@analysis
def sex_and_colony():
    data = read("multi_group.inp", groups={"sex": ["female", "male"], "colony": ["good", "poor"]})
    formulas = ["sex*time + colony", "sex + colony"]
    return {f"AICc of Phi({phi})": printed(bcr.CJS(data, f"~ {phi}", "~ time"))["AICc"] for phi in formulas}


@analysis
def dipper_age_bins():
    effort = {"effort": [10, 5, 2, 8, 1, 2, 3]}
    data = read("dipper.inp", groups=SEXES)
    return printed(bcr.CJS(data, "~ cut(age, [0, 1, 3]) + sex", "~ effort + sex", time_covariates=effort))


@analysis
def random_capture():
    return printed(bcr.CJS(read("abundance1.inp"), p="~ (1 | individual)"))


def smolts(phi):
    data = read(
        "smolts.inp",
        groups={"year": ["2010", "2011", "2012"], "origin": ["hatchery", "wild"]},
        covariates=["dis"],
        intervals=[1.9, 6.91, 8.33, 7.7, 5.79, 3.87, 6.43, 3.7, 16, 22.99],
    )
    return printed(bcr.CJS(data, phi, "~ time + year", fixed={"p[11]": 0.99}))


@analysis
def smolts_origin():
    return smolts("~ time * origin")


@analysis
def smolts_131_coefficients():
    found = smolts("~ time * origin * dis * year")
    return found | {"-2lnL at most": found["-2lnL"]}


@analysis
def mallards_trend():
    return printed(bcr.Recovery(read("california_mallards.inp"), "~ trend", "~ time"))


@analysis
def recoveries_two_ages():
    data = read("ld1.inp", groups={"marked": ["young", "adult"]}, live_dead=True)
    return printed(bcr.Recovery(data, "~ young", r="~ 1", young={"marked": "young"}))


@analysis
def deer_breeding():
    return printed(bcr.Multistate(read("deer.inp"), "~ state", "~ state"))


@analysis
def breeders_quality():
    return printed(bcr.Multistate(read("breeders.inp", groups={"quality": ["bad", "good"]}), "~ quality * state"))


def five_periods():
    return read("rd_simple1.inp", intervals=[0, 0, 1] * 4 + [0, 0])


@analysis
def robust_markovian():
    same = [["emigration[3]", "emigration[4]"], ["stay_away[3]", "stay_away[4]"]]
    return printed(
        bcr.RobustDesign(
            five_periods(), "~ time", "~ session", "markovian", leave="~ time", stay_away="~ time", same=same
        )
    )


@analysis
def robust_random():
    return printed(bcr.RobustDesign(five_periods(), "~ time", "~ session", "random", leave="~ time"))


def salmon():
    return read("chase_adult.inp", intervals=[1.5, 1, 1, 1, 1, 1, 1.5])


@analysis
def chase_popan():
    return printed(bcr.POPAN(salmon(), "~ time"))


@analysis
def chase_link_barker():
    return printed(bcr.Pradel(salmon(), "~ time", recruitment="~ time"))


@analysis
def dipper_popan_sex():
    return printed(bcr.POPAN(read("dipper.inp", groups=SEXES), "~ sex * time", "~ sex", "~ sex * time"))


@analysis
def voles_seniority():
    found = printed(bcr.Pradel(read("voles_male.inp"), "~ time", "~ time", seniority="~ time"))
    return renamed(found, {"seniority on occasion 3": "seniority[2]"})


@analysis
def capsid_recruitment():
    return printed(bcr.Pradel(read("capsid.inp"), "~ time", recruitment="~ time"))


@analysis
def kanha_tigers():
    return printed(bcr.Closed(read("kanha_tigers.inp"), "Mb"))


@analysis
def rabbits_trend():
    data = read("edwardsandeberhardt.inp")
    found = printed(bcr.Closed(data, p="~ trend * b"))
    return found | {"N - n": found["N"] - data.n_animals}


@analysis
def iguanas():
    data = read("iguanas.inp", groups={"sex": ["female", "male"]}).pooled()
    return {f"-2lnL of {name}": printed(bcr.Closed(data, name))["-2lnL"] for name in ("M0", "Mt")}


def deermice(g0):
    return printed(bcr.SECR(spatial("deermouse", masked=False), buffer=80, g0=g0))


@analysis
def deermouse_learned():
    b, bk = deermice("~ b"), deermice("~ bk")
    return {"D under b": b["D"], "D under bk": bk["D"], "AIC of b less that of bk": b["AIC"] - bk["AIC"]}


@analysis
def deermouse_transient():
    return deermice("~ last")


@analysis
def deermouse_transient_local():
    return deermice("~ last_trap")


@cache
def possums(**options):
    return printed(bcr.SECR(spatial("orongorongo"), **options))


def possum_density(D):
    found = possums(D=D)
    return found | {"AIC less that of constant D": found["AIC"] - possums()["AIC"]}


@analysis
def orongorongo_forest():
    return possum_density("~ forest")


@analysis
def orongorongo_quadratic():
    return possum_density(QUADRATIC)


@analysis
def orongorongo_river_spline():
    return possum_density("~ s(river, k=3)")


@analysis
def orongorongo_sigma_surface():
    found, constant = possums(detection="hazard-halfnormal", sigma=QUADRATIC), possums(detection="hazard-halfnormal")
    return found | {"AIC less that of constant sigma": found["AIC"] - constant["AIC"]}


@analysis
def ovenbird_trend():
    days = {"2005": 9, "2006": 10, "2007": 10, "2008": 10, "2009": 10}
    found = printed(bcr.SECR(spatial("ovenbird", "nets", occasions=days), D="~ trend"))
    return renamed(found, {"D:Session": "D:trend"})


@analysis
def housemouse_mixture():
    two, one = (printed(bcr.SECR(spatial("housemouse"), "hazard-exponential", sigma=s)) for s in ("~ mixture", "~ 1"))
    return two | {"AIC less that of one class": two["AIC"] - one["AIC"]}


@analysis
def hare_hazard_hazard_rate():
    hares = bcr.read_spatial(PUBLIC / "hareCH6capt.txt", PUBLIC / "hareCH6trap.txt", detector="multi")
    found, plain = (printed(bcr.SECR(hares, f"hazard-{shape}", 250)) for shape in ("hazard-rate", "halfnormal"))
    return found | {"AIC less that of HHN": found["AIC"] - plain["AIC"]}


@analysis
def workshop_sin_link():
    found = printed(bcr.CJS(workshop(), "~ 0 + cut(true_age, [0, 1]):sex", links={"phi": "sin"}))
    names = {"young females": "[0 to 1]:sex[Female]", "adult males": "[1+]:sex[Male]"}
    return renamed(found, {f"beta of {who}": f"phi:cut(true_age, [0, 1]){level}" for who, level in names.items()})


@analysis
def colony_identity_link():
    found = printed(bcr.CJS(read("effect_size.inp", groups=COLONIES), "~ colony", links={"phi": "identity"}))
    return renamed(found, {"phi:Intercept (poor)": "phi:Intercept"})


@analysis
def starlings_loglog_link():
    data = read("starlings.inp", groups={"dose": ["treated", "control"]})
    return printed(bcr.CJS(data, "~ time + dose", "~ time", links={"phi": "loglog"}))


@analysis
def dipper_log_link():
    return printed(bcr.CJS(read("dipper.inp", groups=SEXES).pooled(), "~ trend", links={"phi": "log"}))


def by_class(found, name):
    names = {
        f"{own} of the {word} class": f"{own}[class {k}]"
        for own in (name, "pi")
        for k, word in enumerate(["lower", "higher"], 1)
    }
    return renamed(found, names)


@analysis
def capture_mixture():
    return by_class(printed(bcr.CJS(read("abundance2.inp"), p="~ mixture", classes=2)), "p")


@analysis
def survival_mixture():
    return by_class(printed(bcr.CJS(read("frailty_mixture.inp"), "~ mixture", classes=2)), "phi")


@analysis
def robust_full_random():
    data = read("robust.inp", intervals=[0, 1, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0])
    return printed(bcr.RobustDesign(data, emigration="random", likelihood="full"))


@analysis
def moves_by_mass():
    masses = [f"mass{interval}" for interval in range(1, 30)]
    data = read("jcr_mass.inp", covariates=masses, varying={"mass": masses})
    return printed(bcr.Multistate(data, transition="~ 0 + move + mass"))


@analysis
def deer_shared_transition():
    same = [["transition[B, N]", "transition[N, B]"]]
    models = {"S(stratum)": "~ state", "S(.)": "~ 1"}
    fits = {name: printed(bcr.Multistate(read("deer.inp"), phi, "~ state", same=same)) for name, phi in models.items()}
    return {f"AICc of {name}": fit["AICc"] for name, fit in fits.items()}


@analysis
def voles_robust_recruitment():
    data = read("voles_robust.inp", intervals=[0, 0, 0, 0, 1] * 5 + [0, 0, 0, 0])
    return printed(bcr.Pradel(data, p="~ session", recruitment="~ 1"))


@analysis
def leatherbacks_spline():
    return printed(bcr.CJS(read("leatherbacks.inp"), "~ bs(trend, df=4)"))


@analysis
def live_and_dead():
    ages = {"marked": {"young": 0, "adult": 1}}
    data = read("ld1.inp", groups={"marked": ["young", "adult"]}, live_dead=True, initial_age=ages)
    by_age = "~ cut(true_age, [0, 1])"
    names = {"S young": "phi[true_age=0]", "S adult": "phi[true_age=1]", "F young": "fidelity[true_age=0]"}
    return renamed(printed(bcr.LiveDead(data, by_age, fidelity=by_age)), names)

"""The reference models with hidden states, each as a user would write it. Each gives its quantities by name."""

import itertools
import math
from functools import cache

import numpy as np
import pandas as pd
from analyses import PUBLIC

import bayescr as bcr

DATA = PUBLIC.parent / "families" / "data"
BY_AGE = "~ cut(true_age, [0, 1])"
REFERENCES = {}  # a function that builds the model, and one from its fit to the quantities


def quantities(fit, names, **functions):
    """Rows under the reference's names, with their standard errors, and functions of the rows."""
    table = pd.concat([fit.summary(), fit.coefficients(), *([fit.derive(**functions)] if functions else [])])
    found = {"-2lnL": -2 * fit.loglik}
    for theirs, ours in (dict(zip(table.index, table.index)) | names).items():
        if ours in table.index:
            found[theirs], found[f"{theirs} se"] = table.loc[ours, ["mle", "se"]]
    return found


def reference(name, build, names=None, **functions):
    REFERENCES[name] = build, lambda fit: quantities(fit, names or {}, **functions)


def banded():
    ages = {"marked": {"young": 0, "adult": 1}}
    return bcr.read(PUBLIC / "ld1.inp", groups={"marked": ["young", "adult"]}, live_dead=True, initial_age=ages)


OF_BURNHAM = {"S": "phi", "F": "fidelity"}
OF_BURNHAM |= {
    f"{x}_{stage}": f"{y}[true_age={age}]"
    for x, y in OF_BURNHAM.items()
    for age, stage in enumerate(["young", "adult"])
}
reference("burnham_age", lambda: bcr.LiveDead(banded(), BY_AGE, fidelity=BY_AGE), OF_BURNHAM)
reference("burnham_young", lambda: bcr.LiveDead(banded().take(banded().initial_age == 0), BY_AGE), OF_BURNHAM)
reference("burnham_constant", lambda: bcr.LiveDead(banded()), OF_BURNHAM)


def ducks(phi):
    return bcr.KnownFate(
        bcr.read(DATA / "blckduck.inp", covariates=["adult", "mass", "wing", "condition"], live_dead=True), phi
    )


def grouse(phi):
    """A row for each bird and month. Its age changes, so each row is read as a record."""
    table = pd.read_csv(DATA / "grouse.csv")
    return bcr.KnownFate(
        bcr.read(
            table.assign(ch=np.where(table["survived"], "10", "11"))[["ch", "sex", "age", "season"]].rename(
                columns={"age": "stage"}
            ),
            live_dead=True,
        ),
        phi,
    )


def grouse_sheet():
    table = pd.read_csv(DATA / "grouse.csv")
    seasons = table.groupby("month")["season"].first().tolist()
    data = bcr.read(table[["id", "month", "survived"]], animal="id", occasion="month", dead=("survived", [0]))
    return bcr.KnownFate(data, "~ season", each_row="interval", time_covariates={"season": seasons})


OF_DUCKS = {"S": "phi", "S_8_weeks": "survival[8]"} | {f"S[{week}]": f"phi[{week}]" for week in range(1, 9)}
SEASONS = {"spring": 1, "summer": 3, "autumn": 6, "winter": 8}  # a month of each
reference("duck_constant", lambda: ducks("~ 1"), OF_DUCKS)
reference("duck_time", lambda: ducks("~ time"), OF_DUCKS)
reference(
    "duck_condition",
    lambda: ducks("~ condition"),
    {"intercept": "phi:Intercept", "slope": "phi:condition", "S_at_condition_4.5": "at"},
    at=lambda rows: 1 / (1 + np.exp(-rows["phi:Intercept"] - 4.5 * rows["phi:condition"])),
)
reference(
    "grouse_season",
    grouse_sheet,
    {f"S_{season}": f"phi[{month}]" for season, month in SEASONS.items()} | {"S_year": "survival[12]"},
)
reference(
    "grouse_additive",
    lambda: grouse("~ sex + stage + season"),
    {f"S_{season}": f"phi[female, adult, {season}]" for season in SEASONS}
    | {"b_male": "phi:sex[male]", "b_juvenile": "phi:stage[juvenile]"},
)


def trinomial(phi, others):
    """The file has a line for each release, which is put on its own occasion of five."""
    lines = bcr.read(DATA / "trinomial.inp", groups={"release": ["1", "2", "3", "4"]}, covariates=["z"], live_dead=True)
    t = lines.covariates["release"].cat.codes.to_numpy()
    table = pd.DataFrame(np.where(t[:, None] == np.arange(5), lines.covariates[["z"]], np.nan)).add_prefix("z")
    histories = [("00" * release + ch).ljust(10, "0") for release, ch in zip(t, lines.strings())]
    data = bcr.read(table.assign(ch=histories, freq=lines.counts), live_dead=True, measurements={"z": list(table)})
    return bcr.LiveDead(data, phi, others, others)


SLOPE = {"intercept": "phi:Intercept", "slope": "phi:z"}
reference("trinomial_cov_time", lambda: trinomial("~ z", "~ time"), SLOPE)
reference("trinomial_cov_constant", lambda: trinomial("~ z", "~ 1"), SLOPE)
reference(
    "trinomial_no_cov",
    lambda: trinomial("~ I(0 * z)", "~ time"),
    {f"S*p[{t + 1}]": f"seen[{t + 1}]" for t in range(1, 5)} | {f"(1-S)*r[{t}]": f"found[{t}]" for t in range(1, 5)},
    seen=lambda rows: rows["phi"] * rows["p"],
    found=lambda rows: (1 - rows["phi"]) * rows["r"],
)


def tags(name, formula, permanent="perm"):
    def build():
        data = bcr.read(DATA / "tagloss.csv", missed=None if permanent else ["--"])
        return bcr.CJS(data, tag_loss=formula, permanent=permanent)

    def chances(rows):
        loss = np.reshape(rows["tag_loss"], (1 + ("tag" in formula), -1))
        odds = np.broadcast_to(loss / (1 - loss), (2, 2))  # by tag, and whether the other is lost
        from_both = np.array([odds[1, 0], odds[0, 0], odds[0, 0] * odds[1, 1]])
        return np.append(from_both / (1 + from_both.sum()), odds[:, 1] / (1 + odds[:, 1]))

    moves = ["++ to +-", "++ to -+", "++ to --", "+- to --", "-+ to --"]
    reference(name, build, {move: f"chance[{number}]" for number, move in enumerate(moves, 1)}, chance=chances)


tags("tag_equal", "~ 1")
tags("tag_dependent", "~ tag + other_lost")
tags("tag_no_permanent", "~ tag", None)


@cache
def shearwaters():
    return bcr.read(DATA / "titis2.txt", header=False, unknown="3")


def titis(name, formula="~ state", **options):
    names = {"pi_N": "alpha[1]", "psi_NB": "transition[1, 2]", "psi_BN": "transition[2, 1]"}
    for theirs, ours in {"delta": "recorded", "phi": "phi", "p": "p", "mean_stay": "mean_stay"}.items():
        names |= {f"{theirs}_N": f"{ours}[1]", f"{theirs}_B": f"{ours}[2]"}
    reference(name, lambda: bcr.Multistate(shearwaters(), formula, formula, recorded="~ state", **options), names)


titis("titis_state")
titis("titis_common", "~ 1")
titis("titis_poisson_both", dwell={"1": "poisson", "2": "poisson"})
titis("titis_poisson_B", dwell={"2": "poisson"})


def geese(name, phi, transition):
    names, products = {}, []
    for was, now, to in itertools.product("*123", "123", "123"):
        previous = f"previous={'just marked' if was == '*' else was}, {now}"
        names |= {
            f"psi[{now}{to}]": f"transition[{now}, {to}]",
            f"psi[{was}{now}{to}]": f"transition[{previous}, {to}]",
        }
        if "previous" in phi:
            products.append((f"phi[{previous}]", f"transition[{previous}, {to}]"))
            names[f"phi[{was}{now}{to}]"] = f"joint[{len(products)}]"
    joint = {"joint": lambda rows: np.array([rows[a] * rows[b] for a, b in products])} if products else {}
    reference(name, lambda: bcr.Multistate(bcr.read(PUBLIC / "geese.inp"), phi, "~ state", transition), names, **joint)


geese("geese_first_order", "~ state", "~ 1")
geese("geese_memory", "~ state * previous", "~ move * previous")
geese("geese_memory_psi", "~ state", "~ move * previous")


def given_the_catch(name, build, names):
    """The reference's errors of numbers take the catch as fixed. Ours have Horvitz and Thompson's variance too."""

    def found(fit):
        rows = quantities(fit, names | {"N_super": "N"})
        n, N = fit.model.data.counts.sum(), rows["N"]
        for row in [row for row in [*names, "N_super"] if row.startswith("N_")]:
            rows[f"{row} se"] = np.sqrt(rows[f"{row} se"] ** 2 - rows[row] ** 2 * (1 - n / N) / n)
        return rows

    REFERENCES[name] = build, found


def jolly_seber(name, **options):
    names = {"S": "phi"}
    for state in "EFG":
        names |= {f"pi_{state}": f"alpha[{state}]", f"S_{state}": f"phi[{state}]", f"p_{state}": f"p[{state}]"}
        names |= {
            f"psi_{state}{to}{t}": f"transition[{state}, {to}{', ' * bool(t)}{t}]" for to in "EFG" for t in ("", 1)
        }
        for (theirs, ours), t in itertools.product(
            {"N": "N_t", "S": "phi", "p": "p", "pent": "pent"}.items(), range(1, 5)
        ):
            names[f"{theirs}_{state}{t}"] = f"{ours}[{state}, {t}]"
    data = DATA / "MSJS3state.inp"
    given_the_catch(name, lambda: bcr.OpenMultistate(bcr.read(data), likelihood="conditional", **options), names)


BOTH = "~ state * time"
jolly_seber(
    "msjs_global", phi=BOTH, p="~ state * half", transition="~ time", pent=BOTH, time_covariates={"half": list("aabb")}
)
jolly_seber("msjs_common", p="~ state")
jolly_seber("msjs_equal_start", phi="~ state", alpha=1 / 3)


def newts(name, phi, **options):
    def build():
        data = bcr.read(DATA / "newt-stopover.txt", occasions=[f"X{week}" for week in range(2, 13)])
        return bcr.Stopover(data, phi, likelihood="conditional", **options)

    names = {
        "mean_stay": "duration",
        "intercept": "phi:Intercept",
        "b_age": "phi:I(residence)",
        "arrival_sd": "arrival_sd[wave 1]",
    }
    given_the_catch(name, build, names | {f"beta[{week}]": f"pent[{week + 1}]" for week in range(1, 12)})


newts("newt_constant", "~ 1")
newts("newt_age", "~ I(residence)")
newts("newt_normal", "~ I(residence)", waves=1)


def ovenbirds():
    files = [DATA / f"oven_{part}.txt" for part in ("capt", "trap", "mask")]
    return bcr.read_spatial(*files[:2], detector="proximity", habitat=files[2], occasions=[9, 10, 10, 10, 10])


def searched(name, shapes, **options):
    files = [DATA / f"{name}_{part}.txt" for part in ("capt", shapes, "mask")]
    return bcr.read_spatial(*files[:2], habitat=files[2], **options)


def spatial_reference(name, build):
    """The references' Poisson likelihoods have the constant 1 / n!, which ours leave out."""

    def of_fit(fit):
        constant = math.lgamma(fit.sample_size + 1) if fit.model.setup.kind == "poisson" else 0
        return quantities(fit, {"f": "recruitment", "superD": "D"}) | {"lnL": fit.loglik - constant}

    REFERENCES[name] = build, of_fit


GIVEN_THE_CATCH = {"recruitment": "~ 1", "likelihood": "conditional"}
spatial_reference("oven_cjs", lambda: bcr.OpenSECR(ovenbirds()))
spatial_reference("oven_plb", lambda: bcr.OpenSECR(ovenbirds(), **GIVEN_THE_CATCH))
spatial_reference("oven_jssa", lambda: bcr.OpenSECR(ovenbirds(), recruitment="~ 1"))
spatial_reference("oven_move_uncut", lambda: bcr.OpenSECR(ovenbirds(), movement="normal", **GIVEN_THE_CATCH))
for kernel in ("halfnormal", "exponential"):
    spatial_reference(
        f"lizard_{kernel}",
        lambda kernel=kernel: bcr.SECR(searched("lizard", "polygon", detector="polygon", exclusive=True), kernel),
    )
    spatial_reference(
        f"transect_{kernel}", lambda kernel=kernel: bcr.SECR(searched("transect", "line", detector="transect"), kernel)
    )

"""Known fates, from pairs and from dated checks. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from cases import probabilities, simulated
from common import GAPS, check, first
from numpy.testing import assert_allclose
from paths import assert_equal_fits

import bayescr as bcr

PHI = np.array([0.8, 0.6, 0.7])


def test_every_fate_with_late_entry():
    histories = [
        "00" * late + "10" * lived + "11" + "00" * (2 - late - lived) for late in range(3) for lived in range(3 - late)
    ]
    histories += ["00" * late + "10" * (3 - late) for late in range(3)]

    def exact(h):
        return np.prod([{"00": 1, "10": phi, "11": 1 - phi}[h[2 * t : 2 * t + 2]] for t, phi in enumerate(PHI**GAPS)])

    model = bcr.KnownFate(bcr.read(histories, live_dead=True, intervals=GAPS), "~ time")
    check(model, {"phi": PHI}, exact, totals=first)
    censored = ["100010", "001000", "1.1011"]
    model = model.with_data(bcr.read(censored, live_dead=True, intervals=GAPS))
    assert_allclose(probabilities(model, {"phi": PHI})[0], [exact(h.replace("1.", "00")) for h in censored])


def checks(*rows):
    return bcr.read(pd.DataFrame(rows, columns=["animal", "date", "fate"]), dead=("fate", ["dead"]))


def test_a_death_between_dated_checks_is_in_any_of_the_days():
    data = checks(
        *[("a", f"2020-05-{day}", "alive") for day in (10, 13)],
        ("a", "2020-05-20", "dead"),
        *[("b", f"2020-05-{day}", "alive") for day in (11, 15, 18)],
        *[("c", "2020-05-13", "alive"), ("c", "2020-05-15", "dead")],
    )
    assert_allclose(probabilities(bcr.KnownFate(data), {"phi": 0.9})[0], [0.9**3 * (1 - 0.9**7), 0.9**7, 1 - 0.9**2])
    fit = bcr.KnownFate(data, 0.9).fit("mle")
    alive = fit.states().loc["animal a", "alive"]
    assert alive["2020-05-15"] == pytest.approx(0.9**2 * (1 - 0.9**5) / (1 - 0.9**7)) and alive["2020-05-20"] == 0
    assert fit.summary().at["survival[2020-05-20]", "mle"] == pytest.approx(0.9**10)


def test_the_curve_is_kaplan_and_meiers_with_greenwoods_error():
    histories = ["101010"] * 9 + ["110000"] * 2 + ["101100"] * 3 + ["100000"] * 4 + ["001011"] * 5
    fit = bcr.KnownFate(bcr.read(histories, live_dead=True), "~ time").fit("mle")
    at_risk, deaths = np.array([18, 17, 14]), np.array([2, 3, 5])
    curve = np.cumprod(1 - deaths / at_risk)
    rows = fit.summary().filter(like="survival", axis=0)
    assert_allclose(rows["mle"], curve, rtol=1e-5)
    assert_allclose(rows["se"], curve * np.sqrt(np.cumsum(deaths / at_risk / (at_risk - deaths))), rtol=1e-4)
    assert fit.sample_size == at_risk.sum() and fit.plot("survival").axes


def test_a_curve_ends_where_no_animal_is_at_risk():
    table = pd.DataFrame({"ch": ["100010", "110000", "001010", "001100"], "sex": list("ffmm")})
    rows = bcr.KnownFate(bcr.read(table, live_dead=True, groups="sex")).fit("mle").summary().index
    assert list(rows) == ["phi", "survival[f, 1]", "survival[m, 2]", "survival[m, 3]"]


def test_it_is_the_live_and_dead_model_with_everything_seen():
    data = simulated("KnownFate", 4).data
    joint = bcr.LiveDead(data, "~ time", p=1, r=1, fidelity=1)
    assert_equal_fits(bcr.KnownFate(data, "~ time").fit("mle"), joint.fit("mle"), {"phi[2]": "phi[2]"})


def test_simulated_studies_have_as_many_deaths_as_the_real_one():
    """Animals that died might otherwise have been censored, or checked only now and then."""
    rng = np.random.default_rng(0)
    rows = []
    for animal in range(600):
        entry, dies, leaves = rng.integers(1, 5), rng.exponential(6), rng.exponential(8)
        days = [day for day in range(entry + 1, 16) if day - entry < leaves and rng.random() < 0.6]
        for day in [entry, *days]:
            rows.append((animal, f"2020-05-{day:02}", "alive" if day - entry < dies else "dead"))
            if rows[-1][2] == "dead":
                break
    data = checks(*rows)
    fit = bcr.KnownFate(data).fit("mle")
    assert fit.summary().at["phi", "mle"] == pytest.approx(np.exp(-1 / 6), abs=0.025)
    studies = [fit.simulate(seed) for seed in range(20)]
    assert np.mean([study.lost.sum() for study in studies]) == pytest.approx(data.lost.sum(), rel=0.05)
    refitted = [bcr.KnownFate(study).fit("mle").summary().at["phi", "mle"] for study in studies[:5]]
    assert np.mean(refitted) == pytest.approx(fit.summary().at["phi", "mle"], abs=0.015)


def test_mistakes_are_named():
    with pytest.raises(bcr.ModelError, match="dies in interval 2, in which it was not at risk"):
        bcr.KnownFate(bcr.read(["1001", "1010"], live_dead=True))
    with pytest.raises(bcr.ModelError, match="animal b: the animal is dead at its first check"):
        bcr.KnownFate(checks(("a", "2020-05-10", "alive"), ("a", "2020-05-12", "alive"), ("b", "2020-05-12", "dead")))
    with pytest.raises(bcr.ModelError, match="is known to have died"):
        bcr.KnownFate(bcr.read(["110", "011"]))


@pytest.mark.parametrize("phi", ["~ mixture", "~ (1 | individual)", "~ sex"])
def test_the_curve_keeps_its_error_when_something_about_the_animals_is_hidden(phi):
    """With no censoring the final share alive is binomial, and a model that fits can hardly do much better."""
    rng = np.random.default_rng(0)
    is_male = rng.random(1000) < 0.5
    lived = rng.geometric(np.where(is_male, 0.4, 0.05)) - 1
    sheet = pd.DataFrame({"ch": [("10" * n + "11" + "00" * 6)[:12] for n in lived], "sex": np.where(is_male, "m", "f")})
    sheet.loc[:899, "sex"] = None
    row = bcr.KnownFate(bcr.read(sheet, live_dead=True), phi).fit("mle").summary().loc["survival[6]"]
    alive = np.mean(lived >= 6)
    assert row["mle"] == pytest.approx(alive, abs=0.02)
    assert row["se"] == pytest.approx(np.sqrt(alive * (1 - alive) / 1000), rel=0.1)


@pytest.mark.parametrize("fate", ["missing", ""])
def test_a_fate_that_is_not_known_is_not_taken_for_life_in_silence(fate):
    sheet = {"id": list("aabb"), "occasion": [1, 2, 1, 2], "fate": ["alive", "dead", "alive", fate]}
    assert "read as seen alive" in " ".join(bcr.read(pd.DataFrame(sheet), dead=("fate", ["dead"])).notes)

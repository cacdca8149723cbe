"""In every family, both twins depend on the science and not on how the data are written."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest
from cases import mapped
from numpy.testing import assert_allclose
from sweep import changed, every_case, formula_arguments, formula_of, posterior_mode, study

import bayescr as bcr

DAYS, STRETCH, SCALE = 365.0, 40.0, 1000.0
PER_UNIT_OF_TIME = ("phi", "growth", "seniority", "mass_persistence", "fidelity")


@dataclass
class Spelling:
    """The same model of the same study, written another way, and how to read its rows as the first one's."""

    model: bcr.Closed
    labels: dict = field(default_factory=dict)
    days: float = 1.0
    stretch: float = 1.0
    scale: float = 1.0

    def level(self, level):
        word, _, value = level.partition("=")
        if word in ("age", "residence"):
            return f"{word}={float(value) / self.days:.9g}"
        return f"previous={self.labels.get(value, value)}" if word == "previous" else self.labels.get(level, level)

    def label(self, row):
        name, _, levels = row.rstrip("]").partition("[")
        levels = [self.level(level) for level in levels.split(", ")]
        return f"{name}[{', '.join(levels)}]" if "[" in row else name

    def converted(self, values):
        values = values.rename(self.label)
        names = values.index.str.replace(r"\[.*", "", regex=True)
        powers = np.where(names.isin(PER_UNIT_OF_TIME), self.days, 1)
        factors = {"sigma": 1 / self.stretch, "D": self.stretch**2, "esa": self.stretch**-2}
        factors |= {"move": 1 / self.stretch, "D_t": self.stretch**2}
        factors |= {"mass_drift": self.days / self.scale, "mass_sd": self.days**0.5 / self.scale}
        factors |= dict.fromkeys(("duration", "arrival_mean", "arrival_gap", "arrival_sd", "wave_mean"), 1 / self.days)
        found = values**powers * [factors.get(name, 1) for name in names]
        for row in values.index[names == "recruitment"]:
            phi = values.get(row.replace("recruitment", "phi"), values.get("phi"))
            found[row] = (values[row] + phi) ** self.days - phi**self.days
        return found


def with_columns(data, **columns):
    return replace(data, covariates=data.covariates.assign(**columns))


def rescaled(spelling):
    """Sizes from another origin and in another unit. Measured masses change their unit."""
    data = spelling.model.data
    data = with_columns(data, size=(data.covariates["size"] - 31.7) * SCALE)
    if getattr(data, "measurements", None):
        data = replace(data, measurements={"mass": data.measurements["mass"] * SCALE + 5})
    return replace(spelling, model=changed(spelling.model, data), scale=SCALE)


def in_other_units(spelling):
    """Days for years, or a landscape 40 times as wide with its origin far away."""
    model, data = spelling.model, spelling.model.data
    if isinstance(data, bcr.Histories):
        return replace(spelling, model=changed(model, replace(data, intervals=data.intervals * DAYS)), days=DAYS)
    data = mapped(data, lambda xy: xy * STRETCH + [5e5, 6e6])
    lengths = {name: model.arguments[name] * STRETCH for name in ("buffer", "spacing")}
    return replace(spelling, model=changed(model, data, **lengths), stretch=STRETCH)


def renamed(spelling):
    """Sites and states with numbers for names, in the opposite order."""
    data = spelling.model.data
    sites = data.covariates["site"].cat.rename_categories({"east": "200", "west": "100"})
    data, labels = with_columns(data, site=sites.cat.reorder_categories(["100", "200"])), {"200": "east", "100": "west"}
    names_states = any(spelling.model.arguments.get(argument) for argument in ("codes", "dwell"))
    if getattr(data, "states", ()) == ("A", "B") and not names_states:
        data = replace(data, y=np.where(data.y > 0, 3 - data.y, data.y).astype(np.int8), states=("30", "40"))
        labels |= {"30": "B", "40": "A"}
    return replace(spelling, model=changed(spelling.model, data), labels=labels)


def reordered(spelling):
    """The records shuffled, and with like ones counted together if the data can hold counts."""
    data = spelling.model.data
    data = data.take(np.random.default_rng(2).permutation(len(data.counts)))
    if isinstance(data, bcr.Histories):
        data = data.merged(["site", "size", "mass", "pair", "occasion of marking"])[0]
    return replace(spelling, model=changed(spelling.model, data))


def with_covariates(name):
    """The case with its sites as groups, and effects of site and size on a parameter that has no unit of time."""
    model = study(name)
    arguments = formula_arguments(model)
    argument = next(name for name in ("p", "rate", "f", "r", "g0", "lambda0", "phi") if name in arguments)
    has_effects_on_phi = argument == "phi" or name == "trinomial"
    links = {"links": {"phi": "loglog"}} if has_effects_on_phi else {}  # there, effects do not depend on the unit
    formula = formula_of(model, argument)
    data = model.data.grouped("site") if isinstance(model.data, bcr.Histories) else model.data
    return changed(
        model, data, **{argument: f"{formula if isinstance(formula, str) else '~ 1'} + site + size"}, **links
    )


def estimates(model):
    fit = model.fit("mle")
    table = fit.summary()
    return fit.loglik, table.loc[table["se"].notna(), "mle"]


def assert_same(found, expected, tolerance):
    assert sorted(found.index) == sorted(expected.index)
    assert_allclose(found[expected.index], expected, rtol=tolerance, atol=tolerance / 10)


@pytest.mark.parametrize("name", every_case(turn=3))
def test_units_origins_names_and_order_leave_both_twins_unchanged(name):
    model = with_covariates(name)
    other = reordered(renamed(in_other_units(rescaled(Spelling(model)))))
    data = model.data
    measured = np.isfinite(data.measurements["mass"]).sum() - data.n_animals if name == "changing covariate" else 0
    dimensions = {"polygon": 2, "transect": 1}.get(getattr(data, "detector", ""), 0)  # of the density of a find's place
    finds = dimensions and dimensions * data.detections[:, 3].sum()

    (loglik, rows), (other_loglik, other_rows) = estimates(model), estimates(other.model)
    sizes = (
        model.setup.prepared.n_animals if model.setup.likelihood.modelled else 0
    )  # a density is per unit of what it describes
    other_loglik += finds * np.log(STRETCH)
    assert other_loglik + (sizes + measured) * np.log(SCALE) == pytest.approx(loglik, abs=1e-3)
    assert_same(other.converted(other_rows), rows, 2e-3)

    (rows, evidence), (other_rows, other_evidence) = posterior_mode(model), posterior_mode(other.model)
    sizes = model.setup.prepared.n_animals if model.setup.posterior_likelihood.modelled else 0
    other_evidence += finds * np.log(STRETCH)
    assert other_evidence + (sizes + measured) * np.log(SCALE) == pytest.approx(evidence, abs=1e-2)
    if model.setup.spec.classes > 1:  # the posterior has a mode for each order of the classes
        rows, other_rows = (x[[not re.search("class", row) for row in x.index]] for x in (rows, other_rows))
    assert_same(other.converted(other_rows), rows, 2e-3)


@pytest.mark.parametrize("name", ["Multistate", "ClosedMultistate", "CJS", "POPAN"])
def test_groups_states_and_occasions_may_all_be_called_1_and_2(name):
    model = study(name)
    data = with_columns(model.data, site=model.data.covariates["site"].cat.rename_categories(["1", "2"]))
    has_states = len(data.states) > 1
    data = replace(data, states=("1", "2")) if has_states else data
    p = "~ site * state * time" if has_states else "~ site * time"
    named, numbered = (changed(model, x.grouped("site"), p=p) for x in (model.data, data))
    rows = [pd.Index(x.setup.simulator.readout.graph.rows("p")[0].rows) for x in (named, numbered)]
    for position in (1, len(rows[0]) // 2, len(rows[0]) - 1):
        held = [changed(x, fixed={labels[position]: 0.123}) for x, labels in zip((named, numbered), rows)]
        constants = [x.setup.likelihood.parameters["p"].constant for x in held]
        np.testing.assert_array_equal(*constants)

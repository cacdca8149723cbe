"""Plots, checks and averages serve a family whose rows and statistics have names of their own."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytensor.tensor as pt
import pytest
from cases import plan

import bayescr as bcr
from bayescr import extend
from bayescr.checks.overall import CAUSES
from bayescr.families.closed.likelihood import ClosedLikelihood

SHORT = {"seed": 1, "draws": 100, "tune": 100, "chains": 2}


class WithMoreRows(ClosedLikelihood):
    """A closed population, with a count, a ratio and a chance that bayescr does not know by name."""

    def derived(self, predictors, seen, unseen):
        missed = self.total(unseen)
        odds = pt.log(missed / self.total(seen))
        return [
            self.count("missed", missed, {}),
            self.per_group("odds", odds, {}),
            self.per_group("hidden", odds, {}, link=extend.LOGIT),
        ]

    def realise(self, arrays, seen, unseen, rng):
        missed = self.group_totals(unseen)
        return {"missed": missed, "odds": missed / self.group_totals(seen)}


class MoreRows(bcr.Closed):
    def specify(self):
        spec = super().specify()
        return replace(spec, family=partial(WithMoreRows, *spec.family.args, **spec.family.keywords))


@pytest.fixture(scope="module")
def mice():
    table = bcr.Closed(plan(5)).simulate({"N": 120, "p": 0.25}, 1).to_frame()[["ch"]]
    return bcr.read(table.assign(sex=np.resize(["f", "m"], len(table))))


@pytest.mark.parametrize("method", ["mle", "bayes"])
def test_a_derived_row_on_the_logit_is_plotted_as_a_probability(mice, method):
    fit = MoreRows(mice).fit(method, **SHORT)
    assert fit.plot("estimates", names="hidden").axes[0].get_xlabel().startswith("probability")
    assert fit.plot("estimates", names="odds").axes[0].get_xlabel().startswith("value of odds")


def test_a_misfit_with_no_known_cause_is_still_a_problem(monkeypatch):
    monkeypatch.delitem(CAUSES, "capture frequencies")
    varied = bcr.Closed(plan(8), "Mh").simulate({"N": 400, "p": [0.1, 0.7], "pi": [0.6, 0.4]}, 1)
    status, finding = bcr.Closed(varied).fit("mle", seed=1).check().table.loc["fit: capture frequencies"]
    assert (status, finding) == ("problem", "p (simulated at the MLE) = 0.000")


def test_a_realised_count_of_all_animals_does_not_speak_for_one_group(mice):
    studies = {"pooled": mice, "by sex": mice.grouped("sex")}
    fits = {name: MoreRows(data, likelihood="conditional").fit(**SHORT) for name, data in studies.items()}
    rows = bcr.compare(fits).average().index
    assert "missed[f]" in fits["by sex"].summary().index
    assert "missed[f]" not in rows
    assert "odds[f]" in rows

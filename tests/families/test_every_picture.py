"""Every family's fit goes through each of ArviZ's usual calls, and gives each of our pictures."""

from dataclasses import replace
from functools import cache

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import simulated
from matplotlib.figure import Figure
from populations import population
from sweep import changed, every_case, formula_arguments, formula_of, study

import bayescr as bcr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning", "ignore::FutureWarning")
SHORT = {"seed": 1, "chains": 2, "draws": 60, "tune": 100}
IS_OLD = az.__version__.startswith("0.")


def with_gaps():
    """A period that was not sampled has no N_t, and a fixed row is a constant among others that vary."""
    data = study("RobustDesign").data
    data = data.take(data.caught[:, np.r_[:3, 6:12]].any(1))
    y = np.where(np.isin(np.arange(12), [3, 4, 5]), -1, data.y).astype(np.int8)
    return bcr.RobustDesign(replace(data, y=y), "~ size", p="~ session", fixed={"p[session=4]": 0.4})


OTHERS = {
    "gaps": with_gaps,
    "Joint": lambda: bcr.Joint({"open": simulated("POPAN"), "marked": bcr.CJS(study("CJS").data, "~ size")}, ["p"]),
    "IPM": lambda: population(60),
}
QUICK = ("CJS",)  # `make pictures` runs them all
FAMILIES = [case.values[0] for case in every_case() if not case.marks] + ["SECR polygon", *OTHERS]
EVERY_FAMILY = [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in FAMILIES]


@cache
def fitted(name):
    """With a covariate in one of its formulas, if it takes any."""
    if name in OTHERS:
        return OTHERS[name]().fit(**SHORT)
    model = study(name)
    for argument in formula_arguments(model):
        try:
            word = "x" if argument == "D" else "size"
            return changed(model, **{argument: f"{formula_of(model, argument)} + {word}"}).fit(**SHORT)
        except bcr.ModelError:
            continue
    return model.fit(**SHORT)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def total(loo):
    return loo.elpd_loo if IS_OLD else loo.elpd


@pytest.mark.parametrize("name", EVERY_FAMILY)
def test_arviz_takes_the_fit(name):
    fit = fitted(name)
    idata = fit.idata
    for group in ("prior", "observed_data", "posterior_predictive", "log_likelihood", "log_prior"):
        assert len(idata[group].data_vars) and set(idata[group].dims) <= set(idata[group].coords)
    assert az.summary(idata)["mean"].astype(float).notna().all()
    assert total(az.loo(idata)) == pytest.approx(total(fit.loo()), abs=0.5)
    assert list(az.compare({"one": idata, "same": idata}).index) in (["one", "same"], ["same", "one"])
    assert az.compare({"one": fit.loo(), "same": fit.loo()})["weight"].sum() == pytest.approx(1)
    first_two = list(idata["posterior"].data_vars)[:2]
    if IS_OLD:
        assert np.isfinite(az.psens(idata, component="likelihood")[first_two[0]]).all()
        plots = [az.plot_trace, az.plot_forest, az.plot_dist_comparison, az.plot_ppc]
    else:
        assert np.isfinite(az.psense_summary(idata)[["prior", "likelihood"]]).any(axis=None)
        plots = [az.plot_trace, az.plot_forest, az.plot_prior_posterior, az.plot_ppc_dist, az.plot_ppc_interval]
    with az.rc_context({"plot.max_subplots": 500}):
        for plot in plots:
            assert plot(idata) is not None
        assert az.plot_pair(idata, var_names=first_two) is not None


def assert_labelled(figure):
    assert isinstance(figure, Figure)
    figure.draw_without_rendering()
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    assert panels and all(ax.has_data() and ax.get_xlabel() and ax.get_ylabel() for ax in panels)


@pytest.mark.parametrize("name", EVERY_FAMILY)
def test_each_picture_is_drawn(name):
    fit = fitted(name)
    assert_labelled(fit.model.data.plot())
    assert_labelled(bcr.compare({"one": fit}).plot(ax=plt.subplots()[1]))
    priors = fit.plot("priors")
    assert_labelled(priors)
    assert {"prior", "posterior", "likelihood"} == {text.get_text() for text in priors.legends[0].texts}
    assert_labelled(fit.plot("effects"))
    if name in ("Counts", "Residents"):
        with pytest.raises(bcr.ModelError, match="no time to plot"):
            fit.plot("time")
    else:
        assert_labelled(fit.plot("time"))

"""The pictures show the fit's own numbers, on the right axes, and stay legible when a study is large."""

import itertools
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import plan
from matplotlib import dates
from numpy.testing import assert_allclose
from scipy import stats

import bayescr as bcr

SHORT = {"seed": 1, "chains": 2, "draws": 500, "tune": 200}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def line(ax, label):
    return next(own for own in ax.lines if own.get_label() == label).get_xydata().T


def test_the_prior_posterior_and_likelihood_of_a_known_fate_are_three_beta_curves():
    data = bcr.read({"ch": ["10", "11"], "freq": [14, 6]}, live_dead=True)
    (ax,) = bcr.KnownFate(data, priors={"phi": "Beta(4, 8)"}).fit(**SHORT).plot("priors").axes
    x, height = line(ax, "likelihood")
    assert_allclose(height / height.max(), stats.beta(15, 7).pdf(x) / stats.beta(15, 7).pdf(0.7), atol=0.02)
    x, height = line(ax, "posterior")
    assert_allclose(height, stats.beta(18, 14).pdf(x), atol=0.7)
    x, height = ax.collections[0].get_paths()[0].vertices.T
    assert_allclose(height[height > 0], stats.beta(4, 8).pdf(x[height > 0]), atol=0.15)


@pytest.mark.parametrize(
    "method, labels", [("mle", {"prior", "likelihood"}), ("bayes", {"prior", "posterior", "likelihood"})]
)
def test_priors_are_drawn_with_either_twin_alone(method, labels):
    figure = bcr.Closed(bcr.datasets.load("deermice")).fit(method, seed=1).plot("priors", names="p")
    assert {text.get_text() for text in figure.legends[0].texts} == labels


def test_an_effect_is_the_prediction_over_the_range_of_the_data():
    mice = bcr.datasets.load("deermice")
    fit = bcr.Closed(mice, p="~ weight").fit(**SHORT)
    (ax,) = fit.plot("effects").axes
    x, mle = line(ax, "MLE")
    assert [x[0], x[-1]] == [mice.covariates["weight"].min(), mice.covariates["weight"].max()]
    expected = fit.predict({"weight": x})
    assert_allclose([mle, line(ax, "posterior")[1]], expected[["mle", "mean"]].T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("weight", "probability")
    with pytest.raises(bcr.ModelError, match="No formula has a covariate"):
        bcr.Closed(mice).fit("mle").plot("effects")


def test_rates_lie_on_their_real_dates():
    days = ["2021-03-01", "2021-03-08", "2021-05-03", "2021-05-10"]
    data = replace(bcr.CJS(plan(4, releases=80)).simulate({"phi": 0.8, "p": 0.6}, seed=0), occasions=tuple(days))
    fit = bcr.CJS(data, p="~ time").fit("mle")
    ax = fit.plot("time").axes[0]
    x, mle = line(ax, "MLE")
    assert_allclose(x, dates.date2num(pd.to_datetime(days[1:])), atol=1)
    assert_allclose(mle, fit.summary()["mle"].filter(like="p["))
    assert (ax.get_xlabel(), ax.get_title("left")) == ("date", "p")


def test_the_scale_prior_is_drawn_as_one_over_n():
    fit = bcr.Closed(bcr.datasets.load("deermice"), priors={"N": "scale"}).fit(M=400, **SHORT)
    N = fit.idata["prior"]["N"].to_numpy().ravel()
    below = np.cumsum(1 / np.arange(1, 401)) / np.sum(1 / np.arange(1, 401))
    assert_allclose([np.mean(k >= N) for k in (1, 10, 100)], below[[0, 9, 99]], atol=0.05)
    assert N.min() == 1 and np.corrcoef(N, fit.idata["prior"]["psi"].to_numpy().ravel())[0, 1] > 0.95


def test_each_group_has_its_own_range_and_equal_curves_are_drawn_once():
    data = bcr.CJS(plan(5, releases=40, groups={"site": "AB"})).simulate({"phi": 0.7, "p": 0.5}, seed=0)
    in_a = (data.covariates["site"] == "A").to_numpy()
    mass = np.random.default_rng(0).uniform(10, 30, len(in_a)) + 15 * in_a
    data = replace(data, covariates=data.covariates.assign(mass=mass))
    panels = bcr.CJS(data, phi="~ site * mass").fit("mle").plot("effects", names="mass").axes
    for ax, own in zip(panels, [mass[in_a], mass[~in_a]], strict=True):
        assert_allclose(line(ax, "MLE")[0][[0, -1]], [own.min(), own.max()])
    by_age = bcr.CJS(data, phi="~ cut(age, [0, 1]) + mass").fit("mle")
    assert len(by_age.plot("effects", names="mass").axes) == len(by_age.plot("time", names=None).axes) - 1 == 2


def test_daily_survival_names_its_unit_fills_its_axis_and_spans_the_study():
    days = ("2021-03-01", "2021-03-21", "2021-04-10", "2021-04-30")
    data = bcr.CJS(plan(4, releases=80)).simulate({"phi": 0.8, "p": 0.6}, seed=0)
    fit = bcr.CJS(replace(data, occasions=days, intervals=np.full(3, 20.0))).fit("mle")
    (ax,) = fit.plot("time", names="phi").axes
    assert ax.get_ylabel() == "probability per day"
    assert 0.9 < ax.get_ylim()[0] < fit.summary().at["phi", "ci_lower"]
    assert line(ax, "MLE")[0][-1] > dates.date2num(pd.Timestamp(days[-1]))


def test_the_curve_of_a_horvitz_thompson_n_has_the_summarys_interval():
    fit = bcr.Closed(bcr.datasets.load("deermice"), p="~ b + weight + sex").fit("mle")
    x, height = line(fit.plot("priors", names="N").axes[0], "likelihood")
    assert x[height > np.exp(-1.92) * height.max()].max() == pytest.approx(fit.summary().at["N", "ci_upper"], abs=0.5)


def assert_legible(figure):
    """It is of a size to read, and no two labels of an axis overlap."""
    figure.draw_without_rendering()
    assert figure.get_figwidth() < 14 and figure.get_figheight() < 40
    for ax in figure.axes:
        for axis, limits in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
            ticks = zip(axis.get_ticklocs(), axis.get_ticklabels())
            boxes = [text.get_window_extent() for at, text in ticks if min(limits) <= at <= max(limits)]
            assert not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))


@pytest.mark.parametrize("occasions, groups", [(300, 1), pytest.param(6, 20, marks=pytest.mark.slow)])
def test_large_studies_stay_legible(occasions, groups):
    sites = {"site": [f"site {number}" for number in range(groups)]} if groups > 1 else None
    model = bcr.CJS(plan(occasions, releases=30 if sites else 4, groups=sites))
    data = model.simulate({"phi": 0.8, "p": 0.5}, seed=0)
    fit = bcr.CJS(data, p="~ site + time" if sites else "~ cr(trend, df=4)").fit("mle")
    for figure in [data.plot(), *(fit.plot(kind) for kind in ("summary", "time", "effects"))]:
        assert_legible(figure)
    page = fit._repr_html_()
    assert page.count("<tr>") == 40 and "<th>phi</th>" in page and "rows are shown" in page
    assert data._repr_html_().count("<tr") < 30


def test_tables_with_a_picture_still_plot_as_dataframes():
    table = bcr.fit_all(bcr.Closed, bcr.datasets.load("deermice"), p=["~ 1", "~ b"], method="mle")
    assert_allclose(table.plot().axes[0].lines[0].get_xdata(), table["delta"])
    assert_allclose([bar.get_height() for bar in table.plot.bar(y="weight").patches], table["weight"])
    assert isinstance(table.plot(y="weight"), plt.Axes)


def test_power_and_a_study_are_drawn_from_their_tables():
    power = bcr.power({"yearly": [0, 1, 2]}, [0.3, 0.6], N=80, phi=0.7, growth=0.8, replicates=4, jobs=1)
    assert_allclose(power.plot().axes[0].lines[0].get_ydata().astype(float), 100 * power["power"])
    study = bcr.study(bcr.Closed(plan(4)), {"N": 50, "p": 0.3}, 4, method="mle", jobs=1)
    bias, coverage = study.plot().axes
    assert_allclose(line(bias, "MLE")[0], 100 * study.table["bias"] / study.table["truth"])
    assert_allclose(line(coverage, "MLE")[0], 100 * study.table["coverage"])


def test_labels_stay_text_in_every_picture_and_page(tmp_path):
    names = ["<script>$x^$", r"$\b & c"]
    data = bcr.CJS(plan(4, releases=30, groups={"site": names})).simulate({"phi": 0.7, "p": 0.5}, seed=0)
    fit = bcr.CJS(data, phi="~ site").fit("mle")
    fit.report(tmp_path / "page.html")
    comparison = bcr.compare({names[0]: fit, names[1]: fit})
    comparison.plot().draw_without_rendering()
    pages = [
        (tmp_path / "page.html").read_text("utf-8"),
        *(own._repr_html_() for own in (data, fit.model, fit, comparison)),
    ]
    assert not any("<script>" in page for page in pages) and pages[0].count("<figure>") == 6

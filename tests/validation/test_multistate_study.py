"""The simulation study of Worthington et al. (2018, section 4)."""

import pytest
from cases import plan

import bayescr as bcr

pytestmark = pytest.mark.slow
TWO, THREE = {"alpha": [0.4, 0.6], "p": [0.15, 0.4]}, {"alpha": [0.33, 0.4, 0.27], "p": [0.15, 0.25, 0.4]}
SCENARIOS = {
    "2 states, low": TWO | {"transition": [0.7, 0.3, 0.2, 0.8]},
    "2 states, high": TWO | {"transition": [0.1, 0.9, 0.6, 0.4]},
    "3 states, low": THREE | {"transition": [0.76, 0.12, 0.12, 0.1, 0.8, 0.1, 0.15, 0.15, 0.7]},
    "3 states, high": THREE | {"transition": [0.28, 0.36, 0.36, 0.3, 0.4, 0.3, 0.45, 0.45, 0.1]},
}


def frequencies(data):
    return bcr.Histories.from_frequencies(data.f, 6)


MODELS = {
    "true": lambda data: bcr.ClosedMultistate(data, "Mh"),
    "M0": lambda data: bcr.Closed(frequencies(data)),
    "Mt": lambda data: bcr.Closed(data.without_states(), "Mt"),
    "Mb": lambda data: bcr.Closed(data.without_states(), "Mb"),
    "Mh, 2 classes": lambda data: bcr.Closed(frequencies(data), "Mh"),
    "Mh, 3 classes": lambda data: bcr.Closed(frequencies(data), "Mh", classes=3),
    "beta": lambda data: bcr.Closed(frequencies(data), heterogeneity="beta"),
    "binomial-beta": lambda data: bcr.Closed(frequencies(data), heterogeneity="binomial-beta"),
}


def test_the_papers_findings_hold(row):
    estimates = {}
    for name, values in SCENARIOS.items():
        truth = bcr.ClosedMultistate(plan(6, states="123"[: len(values["p"])]), "Mh")
        fits = bcr.study(truth, values | {"N": 100}, 1000, models=MODELS, level=None).replicates
        estimates[name] = fits.query("quantity == 'N'").pivot(index="replicate", columns="model", values="estimate")
    for model in MODELS:
        limits = {name: N[model].quantile([0.5, 0.025, 0.975], "nearest") for name, N in estimates.items()}
        cells = {name: "{:.1f} ({:.0f} to {:.0f})".format(*values) for name, values in limits.items()}
        failed = sum(1000 - N[model].count() for N in estimates.values())
        row("The multistate study", {"model": model} | cells | {"failed": failed})
    for name, N in estimates.items():
        assert N["true"].median() == pytest.approx(100, abs=2)
        assert "high" in name or (N[["M0", "Mt", "Mb"]].median() < 98).all()
        low, middle, high = N["Mh, 2 classes"].quantile([0.025, 0.5, 0.975], "nearest")
        assert high > N["true"].quantile(0.975) and high - middle > middle - low

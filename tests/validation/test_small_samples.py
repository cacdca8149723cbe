"""What a prior does to a small study."""

import pytest
from cases import plan

import bayescr as bcr

pytestmark = pytest.mark.slow
PRIORS = {"flat": None, "good": {"p": bcr.between(0.1, 0.35)}, "wrong": {"p": bcr.between(0.4, 0.7)}}


def test_a_good_prior_helps_and_a_wrong_one_harms(row):
    models = {name: bcr.Closed(plan(4), priors=priors) for name, priors in PRIORS.items()}
    result = bcr.study(models["flat"], {"N": 30, "p": 0.2}, 200, models=models, chains=2, draws=500)
    table, fits = result.table.xs("N", level="quantity"), result.replicates.query("quantity == 'N'")
    width = (fits["upper"] - fits["lower"]).groupby([fits["model"], fits["twin"]]).median()
    error = (fits["estimate"] - fits["truth"]).abs().groupby([fits["model"], fits["twin"]]).median()
    for key in [("flat", "mle"), *((name, "posterior") for name in PRIORS)]:
        row(
            "A small study",
            {
                "estimate": "MLE" if key[1] == "mle" else f"posterior mean, {key[0]} prior",
                "median bias": f"{table.loc[key, 'median_bias']:.1f}",
                "median absolute error": f"{error[key]:.1f}",
                "coverage": f"{table.loc[key, 'coverage']:.2f}",
                "median width": f"{width[key]:.0f}",
                "no finite estimate": table.loc[key, "failed"],
            },
        )
    assert width["good", "posterior"] < width["flat", "posterior"] and error["good", "posterior"] < error["flat", "mle"]
    assert table.loc[("wrong", "posterior"), "coverage"] < 0.8 < table.loc[("good", "posterior"), "coverage"]

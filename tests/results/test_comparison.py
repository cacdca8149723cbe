"""A comparison ranks and tests fits of the same data, and refuses unlike ones."""

import pandas as pd
import pytest
from common import HARES, MICE

import bayescr as bcr


def test_compare_ranks_tests_and_averages():
    fits = {name: bcr.Closed(MICE, name).fit(seed=1, draws=300) for name in ("M0", "Mb", "Mtb")}
    table = bcr.compare(fits)
    assert (
        table.index[0] == "Mb"
        and table["aicc"].iloc[0] == pytest.approx(104.09462, abs=1e-3)
        and set(table["sample_size"]) == {228}
    )
    assert table[["weight", "loo_weight"]].sum().tolist() == pytest.approx([1, 1]) and "Mtb" in repr(table)
    assert table.likelihood_ratio("M0", "Mb")["statistic"] == pytest.approx(109.50685 - 97.987475, abs=1e-3)
    estimates = pd.Series({name: fit.summary().loc["N", "mle"] for name, fit in fits.items()})
    assert table.average().loc["N", "mle"] == pytest.approx((estimates * table["weight"]).sum())
    quasi = bcr.compare(fits, c_hat=2)
    assert quasi.loc["Mb", "qaicc"] == pytest.approx(97.987475 / 2 + 2 * 4 * 228 / 223, abs=1e-3)
    assert fits["Mb"].summary(c_hat=4)["se"].dropna().tolist() == pytest.approx(
        (2 * fits["Mb"].summary()["se"]).dropna().tolist()
    )


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: bcr.Closed(MICE.take(slice(1, None))), "different data"),
        (lambda: bcr.CJS(MICE), "different events"),
        (lambda: bcr.Closed(MICE, p="~ weight"), "different likelihoods"),
        (lambda: bcr.Closed(MICE.grouped("sex")), "different groups"),
    ],
)
def test_compare_refuses_unlike_fits(other, message):
    with pytest.raises(bcr.ModelError, match=message):
        bcr.compare({"a": bcr.Closed(MICE).fit("mle"), "b": other().fit("mle")})


def test_closed_models_shows_how_n_depends_on_the_model():
    table = bcr.closed_models(HARES)
    assert table.loc[["M0", "Mh", "Mh beta"], "mle"].tolist() == pytest.approx([74.7, 76.71, 90.82], abs=0.02)
    assert "Left out" in repr(table) and table.plot().axes

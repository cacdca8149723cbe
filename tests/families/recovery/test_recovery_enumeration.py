"""The likelihood of dead recoveries against a sum over the years of death."""

import numpy as np
import pytest
from cases import every_history
from common import check, first

import bayescr as bcr


@pytest.mark.parametrize("form", ["f", "r"])
def test_recovery(form):
    def exact(h):
        i, phi = first(h) // 2, [0.4, 0.7, 0.7]
        found = [np.prod(phi[:age]) * 0.2 * (1 if form == "f" else 1 - phi[age]) for age in range(3 - i)]
        return found[h.rindex("1") // 2 - i] if h.count("1") == 2 else 1 - sum(found)

    histories = [h for h in every_history(6) if first(h) % 2 == 0 and h[::2].count("1") == 1 and h[1::2].count("1") < 2]
    model = bcr.Recovery(bcr.read(histories), "~ I(age > 0)", **{form: "~ 1"})
    check(model, {"phi[age=0]": 0.4, "phi[age=1]": 0.7, form: 0.2}, exact, totals=first)
